"""Baselines: the failure rate of a unit that no repair has changed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, Self

import numpy as np

from bayesrepair._errors import BayesRepairError, positive, whole
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.parts import POSITIVE, REAL, Links, Parameter, Part, Scales, Value, Visit
from bayesrepair.model.priors import Beta, Gamma, LogNormal, Normal, Prior, Relative, sequence


@dataclass(frozen=True, repr=False)
class Baseline(Part):
    """A rate λ(t) and its integral Λ(t). Baselines add with `+`."""

    def __add__(self, other: Baseline) -> Baseline:
        if not isinstance(other, Baseline):
            return NotImplemented
        return Sum((*self._terms(), *other._terms()))

    def _terms(self) -> tuple[Baseline, ...]:
        return (self,)

    def _cumulative(self, age: Array) -> Array:
        raise NotImplementedError

    def _log_rate(self, age: Array, step: Array) -> Array:
        """The log rate that scores a failure at this age, when ages are recorded to `step`."""
        raise NotImplementedError

    def _inverse(self, cumulative: np.ndarray) -> np.ndarray:
        """The age at which Λ reaches this value, or infinity if it never does."""
        raise NotImplementedError

    def _between(self, start: Array, stop: Array) -> Array:
        return self._cumulative(stop) - self._cumulative(start)

    def _over(self, start: Array, length: Array) -> Array:
        """The same, where `start` may be so great that adding `length` is lost in rounding."""
        brief = length < 1e-6 * start
        middle = start + 0.5 * length
        steady = length * xp.exp(self._log_rate(middle, 1e-100))
        return xp.where(brief, steady, self._between(start, start + length))

    def _rate(self, age: np.ndarray) -> np.ndarray:
        """λ(age). At age 0 it is the limit, which may be 0 or infinite."""
        if np.all(age > 0):
            return np.exp(self._log_rate(age, 1e-300))
        nearest, near = self._log_rate(np.array([1e-300, 1e-200]), 1e-300)
        at_zero = near if abs(nearest - near) < 1e-9 else math.copysign(math.inf, nearest - near)
        return np.exp(np.where(age > 0, self._log_rate(age, 1e-300), at_zero))

    def _breaks(self) -> tuple[float, ...]:
        """The ages at which the rate jumps."""
        return ()

    def _weibull(self) -> tuple[Array, Array] | None:
        """The shape and scale, if Λ is a power of age."""
        return None

    @staticmethod
    def _level_prior(scales: Scales) -> Relative:
        # The sampler moves the baseline's height at a typical age. Unlike the scale, the data
        # fixes that almost apart from the shape.
        if scales.stacked:
            text = "log of its height at age {anchor} over the class before ~ {base}"
            return Relative(Gamma(2, 1.3), text, scales.age, stacked=True)
        text = "log expected failures by age {anchor} ~ {base}"
        return Relative(Normal(math.log(scales.failures), 3), text, scales.age)

    def _link(self, parameter: Parameter, raw: Array, links: Links) -> Array:
        prior = parameter.value
        if parameter.field == "slope":
            return super()._link(parameter, raw, links)
        links.level = links.level + raw if prior.stacked else raw
        return self._with_level(links.level - links.shift, prior.anchor)

    def _with_level(self, level: Array, age: Array) -> Array:
        """The value of the height parameter at which Λ(age) is about exp(level)."""
        return xp.exp(level) / age


@dataclass(frozen=True, repr=False)
class PowerLaw(Baseline):
    """Λ(t) = (t/scale)^shape. A shape above 1 is wear-out; `scale` is in the data's time unit.

    >>> import bayesrepair as br
    >>> br.PowerLaw(shape=0.5) + br.PowerLaw(shape=3)  # a bathtub
    PowerLaw(shape=0.5) + PowerLaw(shape=3)
    """

    shape: Value = None
    scale: Value = None
    _DOMAINS: ClassVar = {"shape": POSITIVE, "scale": POSITIVE}

    def _cumulative(self, age: Array) -> Array:
        log_age = xp.log(xp.where(age > 0, age, self.scale))
        return xp.where(age > 0, xp.exp(self.shape * (log_age - xp.log(self.scale))), 0.0)

    def _log_rate(self, age: Array, step: Array) -> Array:
        # The rate at age 0 is zero or infinite, so a failure there is scored by the mean rate over
        # the first step. Ages within that step, which only a zero gap gives, join the two smoothly.
        log_age = xp.log(xp.maximum(age, step))
        mean_rate = self.shape * (log_age - xp.log(self.scale)) - log_age
        return mean_rate + xp.log(self.shape) * xp.minimum(age, step) / step

    def _inverse(self, cumulative: np.ndarray) -> np.ndarray:
        return self.scale * cumulative ** (1 / self.shape)

    def _weibull(self) -> tuple[Array, Array]:
        return self.shape, self.scale

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        return LogNormal(0.2, 0.8) if field == "shape" else self._level_prior(scales)

    def _with_level(self, level: Array, age: Array) -> Array:
        return age * xp.exp(-level / self.shape)


@dataclass(frozen=True, repr=False)
class Constant(Baseline):
    """A rate that does not change with age, in failures per unit of time."""

    rate: Value = None
    _DOMAINS: ClassVar = {"rate": POSITIVE}

    def _cumulative(self, age: Array) -> Array:
        return self.rate * age

    def _log_rate(self, age: Array, step: Array) -> Array:
        return xp.log(self.rate) + 0.0 * age

    def _inverse(self, cumulative: np.ndarray) -> np.ndarray:
        return cumulative / self.rate

    def _weibull(self) -> tuple[Array, Array]:
        return 1.0, 1.0 / self.rate

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        return self._level_prior(scales)


@dataclass(frozen=True, repr=False)
class LogLinear(Baseline):
    """λ(t) = exp(intercept + slope·t)."""

    intercept: Value = None
    slope: Value = None
    _DOMAINS: ClassVar = {"slope": REAL, "intercept": REAL}

    def _cumulative(self, age: Array) -> Array:
        return xp.exp(self.intercept) * age * xp.exprel(self.slope * age)

    def _log_rate(self, age: Array, step: Array) -> Array:
        return self.intercept + self.slope * age

    def _inverse(self, cumulative: np.ndarray) -> np.ndarray:
        flat = cumulative * np.exp(-self.intercept)
        if self.slope == 0:
            return flat
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(self.slope * flat, -1.0)) / self.slope

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        if field == "slope":
            return Relative(Normal(0, 3), "slope × {anchor} ~ {base}", scales.age)
        return self._level_prior(scales)

    def _with_level(self, level: Array, age: Array) -> Array:
        return level - xp.log(age * xp.exprel(self.slope * age))


@dataclass(frozen=True, repr=False)
class Piecewise(Baseline):
    """A rate that is constant between `knots`, which are ages. There is one more rate than knots.

    With no knots, a fit places them so that each of the `pieces` holds as many failures; by
    default there is a piece for every 15 failures, from 2 to 6. The last rate holds for ever.

    >>> import bayesrepair as br
    >>> steps = br.Model(br.Minimal(), br.Piecewise(knots=[10], rates=[0.1, 0.5]))
    >>> round(float(br.counts(steps, age=20).expected), 6)
    6.0
    """

    knots: Sequence[float] | None = None
    rates: Sequence[Value] | None = None
    pieces: int | None = None
    _DOMAINS: ClassVar = {"rates": POSITIVE}
    _VECTORS: ClassVar = {"rates": "piece"}

    def __post_init__(self) -> None:
        if self.knots is None:
            if self.rates is not None:
                raise BayesRepairError("Piecewise rates need knots: the ages where they change.")
            if self.pieces is not None:
                self._set("pieces", whole("pieces", self.pieces, 2))
            return
        knots = tuple(positive("A knot", knot) for knot in sequence("knots", self.knots))
        size = len(knots) + 1
        rates = (None,) * size if self.rates is None else sequence("rates", self.rates)
        if np.any(np.diff(knots) <= 0):
            raise BayesRepairError(f"knots must increase, unlike {list(knots)}.")
        if len(rates) != size or self.pieces not in (None, size):
            raise BayesRepairError(f"{len(knots)} knots make {size} pieces, each with one rate.")
        self._set("knots", knots)
        self._set("rates", rates)
        super().__post_init__()

    def _breaks(self) -> tuple[float, ...]:
        return tuple(self.knots or ())

    def _steps(self) -> list[tuple[Array, Array, Array]]:
        """Each knot, with the rates before and after it."""
        assert self.rates is not None
        return list(zip(self._breaks(), self.rates[:-1], self.rates[1:], strict=True))

    def _cumulative(self, age: Array) -> Array:
        total, start = 0.0, 0.0
        for knot, before, _ in self._steps():
            total = total + before * xp.maximum(xp.minimum(age, knot) - start, 0.0)
            start = knot
        return total + self._steps()[-1][2] * xp.maximum(age - start, 0.0)

    def _log_rate(self, age: Array, step: Array) -> Array:
        result = xp.log(self._steps()[0][1])
        for knot, _, after in self._steps():
            result = xp.where(age > knot, xp.log(after), result)
        return result

    def _inverse(self, cumulative: np.ndarray) -> np.ndarray:
        starts = np.array([0.0, *self._breaks()])
        reached = self._cumulative(starts)
        piece = np.searchsorted(reached, cumulative, side="right") - 1
        return starts[piece] + (cumulative - reached[piece]) / np.array(self.rates)[piece]

    def _resolve(self, scales: Scales) -> Self:
        if self.knots is not None:
            return super()._resolve(scales)
        ages = scales.failure_ages
        distinct = np.unique(ages)
        if len(distinct) < 2:
            raise BayesRepairError(
                "Piecewise needs failures at two or more ages to place its knots. Give knots."
            )
        pieces = self.pieces or int(np.clip(len(ages) // 15, 2, 6))
        after = np.searchsorted(distinct, np.quantile(ages, np.arange(1, pieces) / pieces), "right")
        after = np.unique(np.clip(after, 1, len(distinct) - 1))
        return type(self)(list((distinct[after - 1] + distinct[after]) / 2))._resolve(scales)

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        assert self.rates is not None
        if position and isinstance(self.rates[position - 1], Relative):
            text = "log of its ratio to the rate before ~ {base}"
            return Relative(Normal(0, 1.25), text, scales.age, stacked=True)
        return self._level_prior(scales)


@dataclass(frozen=True, repr=False)
class Sum(Baseline):
    """Several baselines at once. Their parameters are numbered: shape_1, scale_1, shape_2..."""

    terms: tuple[Baseline, ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def _terms(self) -> tuple[Baseline, ...]:
        return self.terms

    def _cumulative(self, age: Array) -> Array:
        return sum(term._cumulative(age) for term in self.terms)

    def _log_rate(self, age: Array, step: Array) -> Array:
        return reduce(xp.logaddexp, (term._log_rate(age, step) for term in self.terms))

    def _inverse(self, cumulative: np.ndarray) -> np.ndarray:
        def first_to_reach(value: np.ndarray) -> np.ndarray:
            return np.clip(np.min([term._inverse(value) for term in self.terms], 0), 1e-150, 1e150)

        low, high = first_to_reach(cumulative / len(self.terms)), first_to_reach(cumulative)
        for _ in range(60):
            middle = np.sqrt(low * high)
            short = self._cumulative(middle) < cumulative
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(high > 1e149, np.inf, high)

    def _breaks(self) -> tuple[float, ...]:
        return tuple(knot for term in self.terms for knot in term._breaks())

    def _map(self, visit: Visit, pattern: str = "{}") -> Self:
        named = ((term, pattern.format(f"{{}}_{i}")) for i, term in enumerate(self.terms, 1))
        return self._copy(terms=tuple(term._map(visit, name) for term, name in named))

    def _resolve(self, scales: Scales) -> Self:
        terms = list(self.terms)
        free = [i for i, t in enumerate(terms) if isinstance(t, PowerLaw) and t.shape is None]
        # Power laws with one prior could swap places. The first takes the early failures.
        for rank, i in enumerate(free if len(free) > 1 else []):
            prior = LogNormal(math.log(3 * rank), 0.4) if rank else Beta(3, 2)
            terms[i] = terms[i]._copy(shape=prior)
        rest = scales._replace(stacked=False)
        return self._copy(
            terms=tuple(term._resolve(rest if i else scales) for i, term in enumerate(terms))
        )
