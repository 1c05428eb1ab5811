"""What baselines, repairs and frailties share: parameters that are known, given or left out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayesrepair._errors import BayesRepairError, finite, non_negative, positive, whole
from bayesrepair.model.arrays import Array, is_symbolic
from bayesrepair.model.priors import Between, Dirichlet, Gamma, Prior, Relative, brief
from bayesrepair.model.spec import Plain

Value = Any  # a number, a Prior, None for the default prior, or a PyMC variable

# For α, a frailty variance and Kijima's q: 6% lies below 0.01, half below 0.9, and 8% above 6.
WEAK_POSITIVE = Gamma(0.5, 0.25)


def _probability(name: str, value: object) -> float:
    if not 0 <= (number := finite(name, value)) <= 1:
        raise BayesRepairError(f"{name} must lie from 0 to 1, not {number:g}.")
    return number


class Domain(NamedTuple):
    number: Callable[[str, Any], float]
    least: float
    most: float
    advice: str
    discrete: bool = False

    def check(self, name: str, value: Value) -> Value:
        if value is None or isinstance(value, Relative):
            return value
        if is_symbolic(value):
            if value.ndim:
                raise BayesRepairError(f"{name} must be a scalar variable: the units share it.")
            return value
        if not isinstance(value, Prior):
            return self.number(name, value)
        if isinstance(value, Between) and not self.discrete:
            return value._on(name, self.least, self.most)
        if self.discrete == value._DISCRETE and not isinstance(value, Dirichlet):
            least, most = value._law.support()
            if self.least <= least and most <= self.most:
                return value
        raise BayesRepairError(
            f"{value} allows values that {name} cannot take. Use {self.advice} instead."
        )


_ON_POSITIVE = "Between, LogNormal, Gamma, HalfNormal, Exponential or a Uniform above 0"
REAL = Domain(finite, -math.inf, math.inf, "Between, Normal or Uniform")
POSITIVE = Domain(positive, 0, math.inf, _ON_POSITIVE)
NON_NEGATIVE = Domain(non_negative, 0, math.inf, _ON_POSITIVE)
PROBABILITY = Domain(_probability, 0, 1, "Between, Beta or a Uniform within 0 to 1")
COUNT = Domain(whole, 0, math.inf, "Geometric, Poisson, DiscreteUniform or Categorical", True)


class Scales(NamedTuple):
    """What default priors take from the data, so that they follow its time unit."""

    age: float  # the typical age that the baseline is followed to
    failures: float  # about how many failures a unit has by then
    failure_ages: np.ndarray
    stacked: bool = False  # whether this baseline must lie above the one before it


@dataclass
class Links:
    """What one parameter's link leaves for the next."""

    shift: Array = 0.0  # the log rate ratio of the average unit
    level: Array = 0.0  # the log level of the last baseline


class Parameter(NamedTuple):
    name: str
    value: Value
    owner: Part  # with its earlier parameters already visited
    field: str
    position: int = 0


Visit = Callable[[Parameter], Value]


@dataclass(frozen=True, repr=False)
class Part(Plain):
    """A piece of a model. Its formulas read parameters from fields, as numbers or as tensors."""

    _DOMAINS: ClassVar[dict[str, Domain]] = {}
    _VECTORS: ClassVar[dict[str, str]] = {}  # the fields that are vectors, and their dimensions

    def __post_init__(self) -> None:
        for name, domain in self._DOMAINS.items():
            value = getattr(self, name)
            if name not in self._VECTORS:
                self._set(name, domain.check(name, value))
            elif isinstance(value, tuple):
                self._set(name, tuple(domain.check(name, item) for item in value))

    def __repr__(self) -> str:
        given = [
            f"{f.name}={brief(value)}"
            for f in fields(self)
            if (value := getattr(self, f.name)) is not None
            and (f.default is MISSING or is_symbolic(value) or value != f.default)
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def _copy(self, **changes: Any) -> Self:
        """A copy that skips the checks, which tensors and posterior draws do not need."""
        new = object.__new__(type(self))
        new.__dict__.update(self.__dict__, **changes)
        return new

    def _label(self, position: int) -> str:
        return str(position)

    def _map(self, visit: Visit, pattern: str = "{}") -> Self:
        """A copy with each parameter replaced by what `visit` makes of it."""
        new = self._copy()
        for field in self._DOMAINS:
            name, value = pattern.format(field), getattr(self, field)
            if isinstance(value, Part):
                new._set(field, value._map(visit, name + "_{}"))
            elif isinstance(value, tuple):
                for i, item in enumerate(value):
                    item = visit(Parameter(f"{name}[{self._label(i)}]", item, new, field, i))
                    done = getattr(new, field)
                    new._set(field, (*done[:i], item, *done[i + 1 :]))
            else:
                new._set(field, visit(Parameter(name, value, new, field)))
        return new

    def _resolve(self, scales: Scales) -> Self:
        """A copy with a default prior for each parameter that was left out."""

        def fill(parameter: Parameter) -> Value:
            if parameter.value is not None:
                return parameter.value
            return parameter.owner._default(parameter.field, parameter.position, scales)

        return self._map(fill)

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        raise NotImplementedError

    def _link(self, parameter: Parameter, raw: Array, links: Links) -> Array:
        """The value of a parameter with a Relative prior, from the quantity that was sampled."""
        return raw / parameter.value.anchor
