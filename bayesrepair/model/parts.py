"""What baselines, repairs and frailties share: parameters that are known, given or left out.

A part is a description, which users write and fits save. Its formulas are in a separate object, its
`internal`, in which every parameter is a number, an array over draws or a PyTensor variable.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, field, fields
from functools import singledispatch
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar, cast

import numpy as np

from bayesrepair._errors import BayesRepairError, finite, non_negative, positive, whole
from bayesrepair._trees import altered
from bayesrepair.fleet.records import Records
from bayesrepair.model import priors
from bayesrepair.model.arrays import Array, Numeric, is_symbolic
from bayesrepair.model.priors import Gamma, Normal, Prior, Relative, brief
from bayesrepair.model.spec import Plain, assign


class Variable(Protocol):
    """A PyMC variable, or an array of draws."""

    @property
    def ndim(self) -> int: ...


Value: TypeAlias = float | Prior | Variable | None  # None asks for the default prior
PartT = TypeVar("PartT", bound="Part")

# For α, a frailty variance and Kijima's q: 6% lies below 0.01, half below 0.9, and 8% above 6.
WEAK_POSITIVE = Gamma(0.5, 0.25)


def numeric(value: Value) -> Array:
    """A parameter, for a formula. One that is not known yet is NaN, which spoils any number."""
    return cast(Array, math.nan if value is None or isinstance(value, Prior) else value)


def _probability(name: str, value: object) -> float:
    if not 0 <= (number := finite(name, value)) <= 1:
        raise BayesRepairError(f"{name} must lie from 0 to 1, not {number:g}.")
    return number


class Domain(NamedTuple):
    """The values that a parameter may take."""

    number: Callable[[str, object], float]  # checks one, given its name
    least: float
    most: float
    suitable_priors: str
    discrete: bool = False

    def check(self, name: str, value: Value) -> Value:
        """The value, if it is a number or a prior within the domain."""
        if value is None or isinstance(value, Relative):
            return value
        if is_symbolic(value):
            if numeric(value).ndim:
                raise BayesRepairError(f"{name} must be a scalar variable: the units share it.")
            return value
        if not isinstance(value, Prior):
            return self.number(name, value)
        return priors.within(
            value, name, self.least, self.most, self.suitable_priors, self.discrete
        )


REAL = Domain(finite, -math.inf, math.inf, "Between, Normal or Uniform")
POSITIVE = Domain(positive, 0, math.inf, priors.ON_POSITIVE)
NON_NEGATIVE = Domain(non_negative, 0, math.inf, priors.ON_POSITIVE)
PROBABILITY = Domain(_probability, 0, 1, "Between, Beta or a Uniform within 0 to 1")
COUNT = Domain(whole, 0, math.inf, "Geometric, Poisson, DiscreteUniform or Categorical", True)


class Scales(NamedTuple):
    """What default priors take from the data, so that they follow its time unit."""

    age: float  # the typical age that the baseline is followed to
    failures: float  # about how many failures a unit has by then
    failure_ages: np.ndarray
    resolution: float  # the step in which ages were recorded
    work_interval: float  # the usual time between pieces of preventive work
    stacked: bool = False  # whether this baseline must lie above the one before it


@dataclass
class Heights:
    """Log rates that a baseline's default prior is relative to. Linking updates them in order."""

    average_unit: Numeric = 0.0  # its covariates' log rate ratio
    last_baseline: Numeric = 0.0  # the log of its expected failures by the typical age


class Parameter(NamedTuple):
    """One scalar of a model, or one vector that is pooled."""

    name: str  # as in a posterior: "shape_2", "coef[load]"
    value: Value
    role: Role
    owner: Part  # with its earlier parameters already visited
    field: str
    position: int = 0  # within a field that is a vector

    @property
    def anchor(self) -> float:
        """The age or spread that its Relative prior refers to."""
        return cast(Relative, self.value).anchor

    @property
    def pooling(self) -> Pooling:
        """That of a vector."""
        assert self.role.pooling is not None
        return self.role.pooling


Visit: TypeAlias = Callable[[Parameter], Value]


def _per_anchor(parameter: Parameter, sampled: Array, heights: Heights) -> Array:
    return sampled / parameter.anchor


def slope_prior(parameter: Parameter, scales: Scales) -> Prior:
    """For a change with age, on a log or logit scale."""
    return Relative(Normal(0, 3), "slope × {anchor} ~ {base}", scales.age)


class Pooling(ABC):
    """A vector, made from coefficients that are independent and normal about 0.

    Their spreads depend on the part's other parameters, which is how one element learns from the
    rest. In NumPy the vector has a row for each draw.
    """

    @abstractmethod
    def axis(self, term: Any) -> tuple[str, Sequence[Any]]:
        """The name of its dimension in the posterior, and the labels of its elements."""

    @abstractmethod
    def spread(self, term: Any, weights: Array) -> Array:
        """Each coefficient's standard deviation."""

    @abstractmethod
    def information(self, term: Any, records: Records) -> np.ndarray:
        """About what the records add to each one's precision. Only speed depends on it."""

    def weights(self, term: Any) -> np.ndarray:
        """What `spread` reads, for each coefficient."""
        return np.ones(len(self.axis(term)[1]))

    def combined(self, coefficients: Array) -> Array:
        """The vector. It is linear in them."""
        return coefficients


@dataclass(frozen=True)
class Role:
    """All that the package knows of a parameter: `shape: Value = Role(...).field()`."""

    domain: Domain
    default: Prior | Callable[[Parameter, Scales], Prior] | None
    meaning: str  # for the report
    unit: str = ""  # "{time}" and "{times}" stand for the data's time unit
    dimension: str | None = None  # in the posterior, for a field that is a vector
    label: Callable[[Any, int], str] = lambda owner, position: str(position)  # of its elements
    # Under a Relative prior, the value from the quantity that was sampled.
    link: Callable[[Parameter, Array, Heights], Array] = _per_anchor
    # For a parameter that sets a baseline's height: its value once that is raised by a log ratio.
    at_ratio: Callable[[Parameter, Array], Array] | None = None
    linked_last: bool = False  # whether that needs the part's other parameters
    fixed_with: str | None = None  # a parameter whose product with this one the data fixes well
    pooling: Pooling | None = None
    part: type[Part] | tuple[()] = ()  # the kind of part that may stand in the place of a value

    def field(self, default: object = None) -> Any:
        """A dataclass field that plays this role."""
        return field(default=default, metadata={"role": self})


def pooled(pooling: Pooling, meaning: str) -> Role:
    """That of a vector. It is no parameter until its term has met a fleet, and given it a prior."""

    def link(parameter: Parameter, coefficients: Array, heights: Heights) -> Array:
        return pooling.combined(coefficients)

    return Role(REAL, None, meaning, "log ratio", link=link, pooling=pooling)


def roles_of(part: Part) -> dict[str, Role]:
    """The parameters of a part, by field, in the order in which they are sampled and saved."""
    roles = [(f.name, f.metadata["role"]) for f in fields(part) if "role" in f.metadata]
    return dict(sorted(roles, key=lambda item: item[1].linked_last))


@dataclass(frozen=True, repr=False)
class Part(Plain):
    """A piece of a model, as its user describes it."""

    def __post_init__(self) -> None:
        for name, role in roles_of(self).items():
            value = getattr(self, name)
            if role.dimension is None and not isinstance(value, role.part):
                assign(self, name, role.domain.check(name, value))
            elif isinstance(value, tuple):
                assign(self, name, tuple(role.domain.check(name, item) for item in value))

    def __repr__(self) -> str:
        given = [
            f"{f.name}={brief(value)}"
            for f in fields(self)
            if (value := getattr(self, f.name)) is not None
            and (f.default is MISSING or is_symbolic(value) or value != f.default)
        ]
        return f"{type(self).__name__}({', '.join(given)})"


def visit_own_parameters(part: PartT, visit: Visit, pattern: str = "{}") -> PartT:
    """A copy with each parameter replaced by what `visit` makes of it. `pattern` names them."""
    new = altered(part)
    for field_name, role in roles_of(part).items():
        name, value = pattern.format(field_name), getattr(part, field_name)
        if value is None and role.default is None and (role.pooling or role.part):
            continue
        if isinstance(value, Part):
            assign(new, field_name, visit_parameters(value, visit, name + "_{}"))
        elif isinstance(value, tuple):
            for i, item in enumerate(value):
                element = f"{name}[{role.label(part, i)}]"
                item = visit(Parameter(element, item, role, new, field_name, i))
                done = getattr(new, field_name)
                assign(new, field_name, (*done[:i], item, *done[i + 1 :]))
        else:
            assign(new, field_name, visit(Parameter(name, value, role, new, field_name)))
    return new


@singledispatch
def visit_parameters(part: Part, visit: Visit, pattern: str = "{}") -> Any:
    """The same, for any part. One that holds other parts registers how to reach theirs."""
    return visit_own_parameters(part, visit, pattern)


def parameters_of(part: Part) -> list[Parameter]:
    """Every parameter of a part or a model, known or not."""
    found: list[Parameter] = []

    def note(parameter: Parameter) -> Value:
        found.append(parameter)
        return parameter.value

    visit_parameters(part, note)
    return found


def fill_in_priors(part: PartT, scales: Scales) -> PartT:
    """A copy in which each parameter that was left out has its role's default prior."""

    def fill(parameter: Parameter) -> Value:
        if parameter.value is not None:
            return parameter.value
        default = parameter.role.default
        return default(parameter, scales) if callable(default) else default

    return visit_parameters(part, fill)


@singledispatch
def with_default_priors(part: Part, scales: Scales) -> Any:
    """The same, for any part. One whose defaults depend on each other registers its own way."""
    return fill_in_priors(part, scales)
