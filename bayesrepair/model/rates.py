"""The formulas of the baselines: a failure rate λ(t), and its integral Λ(t)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import ClassVar

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.faded_power import faded_power


class Rate(ABC):
    """A baseline with numbers for its parameters. Every method works element by element."""

    assumption: ClassVar[str]  # what it says of the units, for the report

    @abstractmethod
    def cumulative(self, age: Array) -> Array:
        """Λ(age)."""

    @abstractmethod
    def log_rate(self, age: Array, resolution: Numeric) -> Array:
        """The log rate that scores a failure at this age, when ages are recorded in such steps."""

    @abstractmethod
    def inverse(self, cumulative: Array) -> Array:
        """The age at which Λ reaches this value, or infinity if it never does."""

    @abstractmethod
    def faded(self, start: Array, length: Array, decay: Array) -> Array:
        """The integral of λ(start + x)·exp(-decay·x), for x up to `length`."""

    def between(self, start: Array, stop: Array) -> Array:
        """Λ(stop) - Λ(start)."""
        return self.cumulative(stop) - self.cumulative(start)

    def over(self, start: Array, length: Array) -> Array:
        """The same, where `start` may be so great that adding `length` is lost in rounding."""
        brief, plain = length < 1e-6 * start, self.between(start, start + length)
        if not xp.is_symbolic(brief, plain) and not np.any(brief):
            return plain
        return xp.where(brief, length * xp.exp(self.log_rate(start + 0.5 * length, 1e-100)), plain)

    def rate(self, age: Array) -> Array:
        """λ(age). At age 0 it is the limit, which may be 0 or infinite."""
        log_rate = self.log_rate(age, 1e-300)
        if np.all(age > 0):
            return np.exp(log_rate)
        nearest, near = (self.log_rate(np.array(tiny), 1e-300) for tiny in (1e-300, 1e-200))
        limit = np.where(abs(nearest - near) < 1e-9, near, np.copysign(np.inf, nearest - near))
        return np.exp(np.where(age > 0, log_rate, limit))

    def breaks(self) -> tuple[float, ...]:
        """The ages at which the rate jumps."""
        return ()

    def weibull(self) -> tuple[Numeric, Array] | None:
        """The shape and scale, if Λ is a power of age."""
        return None


@dataclass(frozen=True)
class PowerLawRate(Rate):
    shape: Array
    scale: Array
    assumption = "the failure rate rises or falls smoothly with age"

    def cumulative(self, age: Array) -> Array:
        # Λ(0) is 0. The scale stands in for that age, to keep the gradient finite.
        positive = age > 0
        log_ratio = (xp.log(age + (age <= 0)) - xp.log(self.scale)) * positive
        return xp.exp(self.shape * log_ratio) * positive

    def log_rate(self, age: Array, resolution: Numeric) -> Array:
        # The rate at age 0 is zero or infinite, so a failure there is scored by the mean rate over
        # the first step. Ages within that step, which only a zero gap gives, join the two smoothly.
        log_age = xp.log(xp.maximum(age, resolution))
        mean_rate = self.shape * (log_age - xp.log(self.scale)) - log_age
        return mean_rate + xp.log(self.shape) * (xp.minimum(age, resolution) / resolution)

    def rate(self, age: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self.shape / self.scale * np.power(age / self.scale, self.shape - 1.0)

    def inverse(self, cumulative: Array) -> Array:
        return self.scale * cumulative ** (1 / self.shape)

    def faded(self, start: Array, length: Array, decay: Array) -> Array:
        first, *others = xp.alike(start, self.shape, decay, xp.log(self.scale), length)
        return faded_power(first, *map(xp.as_rows, others))

    def weibull(self) -> tuple[Array, Array]:
        return self.shape, self.scale


@dataclass(frozen=True)
class ConstantRate(Rate):
    level: Array
    assumption = "the failure rate does not change with age"

    def cumulative(self, age: Array) -> Array:
        return self.level * age

    def log_rate(self, age: Array, resolution: Numeric) -> Array:
        return xp.log(self.level) + 0.0 * age

    def inverse(self, cumulative: Array) -> Array:
        return cumulative / self.level

    def faded(self, start: Array, length: Array, decay: Array) -> Array:
        return self.level * length * xp.exprel(-decay * length)

    def weibull(self) -> tuple[float, Array]:
        return 1.0, 1.0 / self.level


@dataclass(frozen=True)
class LogLinearRate(Rate):
    intercept: Array
    slope: Array
    assumption = "the failure rate changes by a fixed percentage for each unit of age"

    def cumulative(self, age: Array) -> Array:
        return xp.exp(self.intercept) * age * xp.exprel(self.slope * age)

    def log_rate(self, age: Array, resolution: Numeric) -> Array:
        return self.intercept + self.slope * age

    def inverse(self, cumulative: Array) -> Array:
        if_flat = cumulative * np.exp(-self.intercept)
        with np.errstate(divide="ignore", invalid="ignore"):
            age = np.log1p(np.maximum(self.slope * if_flat, -1.0)) / self.slope
        return np.where(self.slope == 0, if_flat, age)

    def faded(self, start: Array, length: Array, decay: Array) -> Array:
        return xp.exp(self.log_rate(start, 0.0)) * length * xp.exprel((self.slope - decay) * length)


@dataclass(frozen=True)
class PiecewiseRate(Rate):
    knots: tuple[float, ...]
    levels: tuple[Array, ...]  # before the first knot, and after each
    assumption = "the failure rate changes with age in steps"

    def breaks(self) -> tuple[float, ...]:
        return self.knots

    def cumulative(self, age: Array) -> Array:
        starts = (0.0, *self.knots)
        total = self.levels[-1] * xp.maximum(age - starts[-1], 0.0)
        for start, stop, level in zip(starts, self.knots, self.levels, strict=False):
            total = total + level * xp.maximum(xp.minimum(age, stop) - start, 0.0)
        return total

    def log_rate(self, age: Array, resolution: Numeric) -> Array:
        result = xp.log(self.levels[0])
        for knot, level in zip(self.knots, self.levels[1:], strict=True):
            result = xp.where(age > knot, xp.log(level), result)
        return result

    def inverse(self, cumulative: Array) -> Array:
        age = cumulative / self.levels[0]
        for knot, level in zip(self.knots, self.levels[1:], strict=True):
            beyond = cumulative - self.cumulative(np.array(knot))
            age = np.where(beyond >= 0, knot + beyond / level, age)
        return age

    def faded(self, start: Array, length: Array, decay: Array) -> Array:
        reached = (xp.minimum(xp.maximum(knot - start, 0.0), length) for knot in self.knots)
        return xp.total(
            xp.exp(-decay * first) * ConstantRate(level).faded(start, last - first, decay)
            for (first, last), level in zip(
                pairwise([0.0 * length, *reached, length]), self.levels, strict=True
            )
        )


@dataclass(frozen=True)
class SumRate(Rate):
    terms: tuple[Rate, ...]
    assumption = "several causes of failure act at once"

    def breaks(self) -> tuple[float, ...]:
        return tuple(knot for term in self.terms for knot in term.breaks())

    def cumulative(self, age: Array) -> Array:
        return xp.total(term.cumulative(age) for term in self.terms)

    def faded(self, start: Array, length: Array, decay: Array) -> Array:
        return xp.total(term.faded(start, length, decay) for term in self.terms)

    def log_rate(self, age: Array, resolution: Numeric) -> Array:
        return reduce(xp.logaddexp, (term.log_rate(age, resolution) for term in self.terms))

    def inverse(self, cumulative: Array) -> Array:
        def first_to_reach(value: Array) -> Array:
            first = reduce(xp.minimum, (term.inverse(value) for term in self.terms))
            return np.clip(first, 1e-150, 1e150)

        low, high = first_to_reach(cumulative / len(self.terms)), first_to_reach(cumulative)
        for _ in range(60):
            middle = np.sqrt(low * high)
            short = self.cumulative(middle) < cumulative
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(high > 1e149, np.inf, high)
