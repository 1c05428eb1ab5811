"""Prior distributions, as plain data."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesrepair._errors import BayesRepairError, finite, open_probability, positive, whole
from bayesrepair.model.spec import Plain


def _stats() -> Any:
    from scipy import stats  # slow to import, and a model of known numbers does without it

    return stats


@dataclass(frozen=True, repr=False)
class Prior(Plain):
    """A distribution for a parameter."""

    _CHECKS: ClassVar[dict[str, Callable[[str, Any], Any]]] = {}  # `positive` for other fields
    _PYMC: ClassVar[tuple[str, ...]] = ()  # PyMC's names for the fields
    _DISCRETE: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for field in fields(self):
            check = self._CHECKS.get(field.name, positive)
            label = f"The {field.name} of {type(self).__name__}"
            self._set(field.name, check(label, getattr(self, field.name)))
        if hasattr(self, "lower") and hasattr(self, "upper") and self.lower >= self.upper:
            raise BayesRepairError(f"In {self}, lower must be less than upper.")

    def __repr__(self) -> str:
        shown = ", ".join(f"{f.name}={brief(getattr(self, f.name))}" for f in fields(self))
        return f"{type(self).__name__}({shown})"

    def _scipy(self) -> Any:
        raise NotImplementedError

    @cached_property
    def _law(self) -> Any:
        return self._scipy()

    def _at_least(self, x: np.ndarray) -> np.ndarray:
        """P(X >= x)."""
        return np.asarray(self._law.sf(x - 1 if self._DISCRETE else x))

    def _variable(self, name: str) -> Any:
        """This distribution as a random variable of the open PyMC model."""
        import pymc

        values = [getattr(self, field.name) for field in fields(self)]
        return getattr(pymc, type(self).__name__)(
            name, **dict(zip(self._PYMC, values, strict=True))
        )


def brief(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(brief, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """A normal prior, with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float
    _CHECKS: ClassVar = {"mu": finite}
    _PYMC = ("mu", "sigma")

    def _scipy(self) -> Any:
        return _stats().norm(self.mu, self.sigma)


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """A prior whose natural logarithm is normal, with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float
    _CHECKS: ClassVar = {"mu": finite}
    _PYMC = ("mu", "sigma")

    def _scipy(self) -> Any:
        return _stats().lognorm(self.sigma, scale=math.exp(self.mu))


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The size of a normal variable with mean 0 and standard deviation `sigma`."""

    sigma: float
    _PYMC = ("sigma",)

    def _scipy(self) -> Any:
        return _stats().halfnorm(scale=self.sigma)


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """A gamma prior, with mean shape/rate."""

    shape: float
    rate: float
    _PYMC = ("alpha", "beta")

    def _scipy(self) -> Any:
        return _stats().gamma(self.shape, scale=1 / self.rate)


@dataclass(frozen=True, repr=False)
class Exponential(Prior):
    """An exponential prior, with mean 1/rate."""

    rate: float
    _PYMC = ("lam",)

    def _scipy(self) -> Any:
        return _stats().expon(scale=1 / self.rate)


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """A beta prior for a probability, with mean a/(a + b)."""

    a: float
    b: float
    _PYMC = ("alpha", "beta")

    def _scipy(self) -> Any:
        return _stats().beta(self.a, self.b)


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """Every value from `lower` to `upper` is equally likely, and no other is possible."""

    lower: float
    upper: float
    _CHECKS: ClassVar = {"lower": finite, "upper": finite}
    _PYMC = ("lower", "upper")

    def _scipy(self) -> Any:
        return _stats().uniform(self.lower, self.upper - self.lower)


@dataclass(frozen=True, repr=False)
class Between(Prior):
    """The parameter lies from `lower` to `upper` with this probability, and the tails are equal.

    It becomes a log-normal for a positive parameter, a beta for a probability, and else a normal.

    >>> import bayesrepair as br
    >>> br.PowerLaw(shape=br.Between(1, 3, 0.9)).shape
    LogNormal(mu=0.549306, sigma=0.333954)
    """

    lower: float
    upper: float
    probability: float = 0.9
    _CHECKS: ClassVar = {"lower": finite, "upper": finite, "probability": open_probability}

    def _on(self, name: str, least: float, most: float) -> Prior:
        """The named distribution that says this about a parameter with these bounds."""
        tail = (1 - self.probability) / 2
        width = 2 * float(_stats().norm.isf(tail))
        if not least < self.lower < self.upper < most:
            raise BayesRepairError(
                f"{name} lies from {least:g} to {most:g}, so {self} must lie strictly inside "
                "that range, to leave a tail on each side. Move its ends in, or use Uniform."
            )
        if least == -math.inf:
            return Normal((self.lower + self.upper) / 2, (self.upper - self.lower) / width)
        if most == math.inf:
            low, high = math.log(self.lower), math.log(self.upper)
            return LogNormal((low + high) / 2, (high - low) / width)
        from scipy import optimize, special

        def b_for(a: float) -> float:
            return float(special.btdtrib(a, tail, self.lower))

        def miss(log_a: float) -> float:
            a = math.exp(log_a)
            return float(special.betaincc(a, b_for(a), self.upper)) - tail

        a = math.exp(optimize.brentq(miss, -6, 20))
        return Beta(a, b_for(a))


@dataclass(frozen=True, repr=False)
class Geometric(Prior):
    """A prior on 0, 1, 2, ... that falls by the same factor at each step."""

    mean: float
    _DISCRETE = True

    def _scipy(self) -> Any:
        return _stats().geom(1 / (1 + self.mean), loc=-1)


@dataclass(frozen=True, repr=False)
class Poisson(Prior):
    """A Poisson prior on 0, 1, 2, ..."""

    mean: float
    _DISCRETE = True

    def _scipy(self) -> Any:
        return _stats().poisson(self.mean)


@dataclass(frozen=True, repr=False)
class DiscreteUniform(Prior):
    """Every whole number from `lower` to `upper`, both included, is equally likely."""

    lower: int
    upper: int
    _CHECKS: ClassVar = {"lower": whole, "upper": whole}
    _DISCRETE = True

    def _scipy(self) -> Any:
        return _stats().randint(self.lower, self.upper + 1)


def sequence(name: str, values: Any) -> tuple[Any, ...]:
    if not isinstance(values, (list, tuple, range, np.ndarray)) or not len(values):
        raise BayesRepairError(f"{name} must be a list of one or more values, not {values!r}.")
    return tuple(values)


def shares(name: str, values: Any) -> tuple[float, ...]:
    numbers = tuple(finite(name, value) for value in sequence(name, values))
    if min(numbers) < 0 or abs(sum(numbers) - 1) > 1e-6:
        raise BayesRepairError(f"{name} must be 0 or more and sum to 1, unlike {brief(numbers)}.")
    return tuple(number / math.fsum(numbers) for number in numbers)


@dataclass(frozen=True, repr=False)
class Categorical(Prior):
    """The probabilities of 0, 1, 2, ..., in that order."""

    probabilities: Sequence[float]
    _CHECKS: ClassVar = {"probabilities": shares}
    _DISCRETE = True

    def _scipy(self) -> Any:
        possible = np.flatnonzero(self.probabilities)
        return _stats().rv_discrete(values=(possible, np.array(self.probabilities)[possible]))


@dataclass(frozen=True, repr=False)
class Dirichlet(Prior):
    """A prior for the weights of subpopulations, as if so many units of each had been seen."""

    concentration: Sequence[float]
    _CHECKS: ClassVar = {
        "concentration": lambda name, values: tuple(
            positive(name, value) for value in sequence(name, values)
        )
    }


@dataclass(frozen=True, repr=False)
class Relative(Prior):
    """A prior on a quantity free of the time unit, from which the part's `_link` gets the value.

    With no `base`, the value follows from the part's other parameters. A `stacked` quantity is a
    step from the one before it.
    """

    base: Prior | None
    text: str
    anchor: float = 1.0
    stacked: bool = False

    def __post_init__(self) -> None:
        self._set("anchor", float(self.anchor))

    def __repr__(self) -> str:
        return self.text.format(base=self.base, anchor=f"{self.anchor:.4g}")


def sampled(prior: Prior) -> Prior | None:
    """The distribution that the sampler sees for a parameter with this prior."""
    return prior.base if isinstance(prior, Relative) else prior
