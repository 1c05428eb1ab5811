"""Prior distributions, as plain data."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from bayesrepair._errors import BayesRepairError, finite, open_probability, positive, whole
from bayesrepair.model.spec import Plain, assign

ON_POSITIVE = "Between, LogNormal, Gamma, HalfNormal, Exponential or a Uniform above 0"


@dataclass(frozen=True, repr=False)
class Prior(Plain):
    """A distribution for a parameter."""

    _CHECKS: ClassVar[dict[str, Callable[[str, Any], Any]]] = {}  # `positive` for other fields

    def __post_init__(self) -> None:
        for field in fields(self):
            check = self._CHECKS.get(field.name, positive)
            label = f"The {field.name} of {type(self).__name__}"
            assign(self, field.name, check(label, getattr(self, field.name)))
        if hasattr(self, "lower") and hasattr(self, "upper") and self.lower >= self.upper:
            raise BayesRepairError(f"In {self}, lower must be less than upper.")

    def __repr__(self) -> str:
        shown = ", ".join(f"{f.name}={brief(getattr(self, f.name))}" for f in fields(self))
        return f"{type(self).__name__}({shown})"

    @property
    def internal(self) -> PriorFacts:
        return PriorFacts(self)


@dataclass(frozen=True)
class PriorFacts:
    """What the Fleet, which is a layer below, asks of a prior that it is given."""

    prior: Prior

    def median_acceleration(self) -> float:
        return float(distribution(acceleration_prior(self.prior)).median())


def brief(value: object) -> str:
    """A parameter or a prior, as a model prints it."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(brief, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """A normal prior.

    Args:
        mu: Its mean, in the parameter's unit.
        sigma: Its standard deviation.
    """

    mu: float
    sigma: float
    _CHECKS: ClassVar = {"mu": finite}


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """A prior for a positive parameter, whose natural logarithm is normal.

    Args:
        mu: The mean of that logarithm, which is the log of the prior's median.
        sigma: Its standard deviation.
    """

    mu: float
    sigma: float
    _CHECKS: ClassVar = {"mu": finite}


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """A prior for a positive parameter: the size of a normal variable with mean 0.

    Args:
        sigma: That normal's standard deviation, in the parameter's unit.
    """

    sigma: float


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """A gamma prior for a positive parameter, with mean shape/rate.

    Args:
        shape: Above 0. The larger it is, the firmer the prior.
        rate: In the inverse of the parameter's unit.
    """

    shape: float
    rate: float


@dataclass(frozen=True, repr=False)
class Exponential(Prior):
    """An exponential prior for a positive parameter.

    Args:
        rate: 1 over its mean.
    """

    rate: float


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """A beta prior for a probability, with mean a/(a + b).

    Args:
        a: Above 0. It acts as a number of earlier cases in which the thing happened.
        b: The same, for cases in which it did not.
    """

    a: float
    b: float


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """A prior under which every value in a range is equally likely, and no other is possible.

    Args:
        lower: The range's lower end, in the parameter's unit.
        upper: Its upper end.
    """

    lower: float
    upper: float
    _CHECKS: ClassVar = {"lower": finite, "upper": finite}


@dataclass(frozen=True, repr=False)
class Between(Prior):
    """A prior stated as a range that you believe, with equal tails outside it.

    It becomes a log-normal for a positive parameter, a beta for a probability, and else a normal.

    Args:
        lower: The range's lower end, in the parameter's own unit.
        upper: Its upper end.
        probability: How sure you are that the parameter lies in the range.

    Examples:
        >>> import bayesrepair as br
        >>> br.PowerLaw(shape=br.Between(1, 3, 0.9)).shape
        LogNormal(mu=0.549306, sigma=0.333954)
    """

    lower: float
    upper: float
    probability: float = 0.9
    _CHECKS: ClassVar = {"lower": finite, "upper": finite, "probability": open_probability}


@dataclass(frozen=True, repr=False)
class Geometric(Prior):
    """A prior on 0, 1, 2 and so on, which falls by the same factor at each step.

    Args:
        mean: Its mean.
    """

    mean: float


@dataclass(frozen=True, repr=False)
class Poisson(Prior):
    """A Poisson prior on 0, 1, 2 and so on.

    Args:
        mean: Its mean.
    """

    mean: float


@dataclass(frozen=True, repr=False)
class DiscreteUniform(Prior):
    """A prior under which every whole number in a range is equally likely.

    Args:
        lower: The least, which is included.
        upper: The greatest, which is included.
    """

    lower: int
    upper: int
    _CHECKS: ClassVar = {"lower": whole, "upper": whole}


def sequence(name: str, values: Any) -> tuple[Any, ...]:
    """The argument `name` as a tuple, if it is a list that is not empty."""
    if not isinstance(values, (list, tuple, range, np.ndarray)) or not len(values):
        raise BayesRepairError(f"{name} must be a list of one or more values, not {values!r}.")
    return tuple(values)


def shares(name: str, values: Any) -> tuple[float, ...]:
    """The same, if they are probabilities that sum to 1."""
    numbers = tuple(finite(name, value) for value in sequence(name, values))
    if min(numbers) < 0 or abs(sum(numbers) - 1) > 1e-6:
        raise BayesRepairError(f"{name} must be 0 or more and sum to 1, unlike {brief(numbers)}.")
    return tuple(number / math.fsum(numbers) for number in numbers)


@dataclass(frozen=True, repr=False)
class Categorical(Prior):
    """A prior for a whole number, given value by value.

    Args:
        probabilities: Those of 0, 1, 2 and so on, in that order.
    """

    probabilities: Sequence[float]
    _CHECKS: ClassVar = {"probabilities": shares}


@dataclass(frozen=True, repr=False)
class Dirichlet(Prior):
    """A prior for the weights of subpopulations.

    Args:
        concentration: A number for each class, as if so many units of it had been seen.
    """

    concentration: Sequence[float]
    _CHECKS: ClassVar = {
        "concentration": lambda name, values: tuple(
            positive(name, value) for value in sequence(name, values)
        )
    }


@dataclass(frozen=True, repr=False)
class Relative(Prior):
    """A prior on a quantity free of the time unit, from which a `Role.link` gets the value.

    With no `base`, the value follows from the part's other parameters. A `stacked` quantity is a
    step from the one before it.
    """

    base: Prior | None
    text: str
    anchor: float = 1.0
    stacked: bool = False

    def __post_init__(self) -> None:
        assign(self, "anchor", float(self.anchor))

    def __repr__(self) -> str:
        return self.text.format(base=self.base, anchor=f"{self.anchor:.4g}")


def sampled(prior: Prior) -> Prior | None:
    """The distribution that the sampler sees for a parameter with this prior."""
    return prior.base if isinstance(prior, Relative) else prior


def spelled_out(between: Between, name: str, least: float, most: float) -> Prior:
    """The named distribution that says this about a parameter with these bounds."""
    from scipy import optimize, special

    tail = (1 - between.probability) / 2
    width = 2 * float(-special.ndtri(tail))
    if not least < between.lower < between.upper < most:
        raise BayesRepairError(
            f"{name} lies from {least:g} to {most:g}, so {between} must lie strictly inside "
            "that range, to leave a tail on each side. Move its ends in, or use Uniform."
        )
    if least == -math.inf:
        return Normal((between.lower + between.upper) / 2, (between.upper - between.lower) / width)
    if most == math.inf:
        low, high = math.log(between.lower), math.log(between.upper)
        return LogNormal((low + high) / 2, (high - low) / width)

    def b_for(a: float) -> float:
        return float(special.btdtrib(a, tail, between.lower))

    def miss(log_a: float) -> float:
        a = math.exp(log_a)
        return float(special.betaincc(a, b_for(a), between.upper)) - tail

    a = math.exp(optimize.brentq(miss, -6, 20))
    return Beta(a, b_for(a))


def within(
    prior: Prior, name: str, least: float, most: float, suitable: str, discrete: bool = False
) -> Prior:
    """The prior as a named distribution, if it keeps to the values that `name` may take."""
    if isinstance(prior, Between) and not discrete:
        return spelled_out(prior, name, least, most)
    if discrete == is_discrete(prior) and not isinstance(prior, Dirichlet):
        lowest, highest = distribution(prior).support()
        if least <= lowest and highest <= most:
            return prior
    raise BayesRepairError(
        f"{prior} allows values that {name} cannot take. Use {suitable} instead."
    )


def acceleration_prior(prior: Prior) -> Prior:
    """The named distribution for an acceleration that was given as this prior."""
    return within(prior, "acceleration", 0, math.inf, ON_POSITIVE)


def is_discrete(prior: Prior | None) -> bool:
    """Whether its values are whole numbers."""
    return isinstance(prior, (Geometric, Poisson, DiscreteUniform, Categorical))


@lru_cache(maxsize=256)
def distribution(prior: Prior) -> Any:
    """The prior as a frozen SciPy distribution."""
    from scipy import stats  # slow to import, and a model of known numbers does without it

    match prior:
        case Normal(mu, sigma):
            return stats.norm(mu, sigma)
        case LogNormal(mu, sigma):
            return stats.lognorm(sigma, scale=math.exp(mu))
        case HalfNormal(sigma):
            return stats.halfnorm(scale=sigma)
        case Gamma(shape, rate):
            return stats.gamma(shape, scale=1 / rate)
        case Exponential(rate):
            return stats.expon(scale=1 / rate)
        case Beta(a, b):
            return stats.beta(a, b)
        case Uniform(lower, upper):
            return stats.uniform(lower, upper - lower)
        case Geometric(mean):
            return stats.geom(1 / (1 + mean), loc=-1)
        case Poisson(mean):
            return stats.poisson(mean)
        case DiscreteUniform(lower, upper):
            return stats.randint(lower, upper + 1)
        case Categorical(probabilities):
            possible = np.flatnonzero(probabilities)
            return stats.rv_discrete(values=(possible, np.array(probabilities)[possible]))
    raise TypeError(f"{prior} is not the distribution of one number.")


def from_score(prior: Prior, score: np.ndarray) -> np.ndarray:
    """The value with this normal score. The commonest priors skip SciPy's slow general route."""
    from scipy import special

    if isinstance(prior, Normal):
        return prior.mu + prior.sigma * score
    if isinstance(prior, LogNormal):
        return np.exp(prior.mu + prior.sigma * score)
    tail = special.ndtr(-np.abs(score))
    if isinstance(prior, Gamma):
        lower, upper = (x(prior.shape, tail) for x in (special.gammaincinv, special.gammainccinv))
        return np.where(score < 0, lower, upper) / prior.rate
    values = distribution(prior)
    return np.where(score < 0, values.ppf(tail), values.isf(tail))


def at_least(prior: Prior, x: np.ndarray) -> np.ndarray:
    """P(X >= x)."""
    return np.asarray(distribution(prior).sf(x - 1 if is_discrete(prior) else x))


def pymc_variable(prior: Prior, name: str) -> Any:
    """A continuous prior as a random variable of the open PyMC model."""
    import pymc

    theirs = {"shape": "alpha", "a": "alpha", "b": "beta"}
    theirs["rate"] = "lam" if isinstance(prior, Exponential) else "beta"
    values = {theirs.get(f.name, f.name): getattr(prior, f.name) for f in fields(prior)}
    return getattr(pymc, type(prior).__name__)(name, **values)
