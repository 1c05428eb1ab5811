"""What a forecast averages over: each unit's possible frailties and states, under each draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeAlias

import numpy as np

from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.course import SegmentRates
from bayesrepair.model.evidence import StateT
from bayesrepair.model.rates import Rate

_ByTime: TypeAlias = Callable[[np.ndarray, np.ndarray, np.ndarray], Array]


class Route:
    """The segments that lie before some units, and their rates for as long as none fails.

    It is no dataclass, so that picking some of the scenarios leaves it whole.
    """

    def __init__(self, rates: SegmentRates) -> None:
        self.rates = rates

    def each(self, formula: _ByTime, draw: np.ndarray, unit: np.ndarray, time: Numeric) -> Array:
        """A formula of the rates. It is worked out once for a unit that has many scenarios."""
        times = np.zeros(len(self.rates.segments.last))
        times[unit] = time
        if np.any(times[unit] != time):
            return formula(draw, unit, np.asarray(time))
        grid = np.arange(draw.max(initial=0) + 1)[:, None], np.arange(len(times))
        return np.broadcast_to(formula(*grid, times), (len(grid[0]), len(times)))[draw, unit]


@dataclass(frozen=True)
class Scenarios(Generic[StateT]):
    """Weighted possibilities for the units' present, as flat arrays in order of draw.

    The baseline's parameters are such arrays too, or scalars where there is one draw. So are those
    of a repair that is asked about scenarios: see `course.at_draws`.
    """

    draw: np.ndarray
    row: np.ndarray  # of the table that each adds to: its draw × the number of units + its unit
    weight: np.ndarray  # its probability; over all classes, it sums to 1 for each row
    z: np.ndarray  # the frailty, times the covariates' rate ratio
    spread: np.ndarray  # 0, or z is the mean of a gamma with this squared relative spread
    state: StateT
    horizon: np.ndarray
    baseline: Rate
    route: Route | None = None  # None where nothing but the age changes between failures
    unit: Any = None  # each one's, in the route

    def __len__(self) -> int:
        return len(self.z)

    def integral(self, time: Array) -> Array:
        """That of the baseline and the terms over so long from now, were there no failure."""
        if self.route is None:
            return self.baseline.over(self.state.age, time)
        return self.route.each(self.route.rates.until, self.draw, self.unit, time)

    def rate(self, time: Numeric) -> Array:
        """z times their rate at the end of that time."""
        if self.route is None:
            return self.z * self.baseline.rate(self.state.age + time)
        return self.z * self.route.each(self.route.rates.rate, self.draw, self.unit, time)

    @cached_property
    def exposure(self) -> Array:
        """z times the integral over the horizon."""
        return self.z * self.integral(self.horizon)

    def final_rate(self) -> Array:
        """The `rate` at the horizon."""
        return self.rate(self.horizon)
