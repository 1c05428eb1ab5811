"""Minimal repair: the non-homogeneous Poisson process."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import EndStates, Evidence, UnitState, known_path
from bayesrepair.model.intervals import Intervals
from bayesrepair.model.repairs.base import Repair
from bayesrepair.model.repairs.capabilities import Compressible, DrawsCounts, PoissonCounts
from bayesrepair.model.timeline import Timeline


@dataclass(frozen=True, repr=False)
class Minimal(Repair):
    """A repair leaves the unit as bad as old, which gives a non-homogeneous Poisson process (NHPP).

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=100))
        >>> round(float(br.counts(known, age=200).expected), 6)
        4.0
    """

    @property
    def internal(self) -> MinimalRule:
        return MinimalRule()


@dataclass(frozen=True)
class MinimalRule(
    PoissonCounts[Timeline, UnitState],
    Compressible[Timeline, UnitState],
    DrawsCounts[Timeline, UnitState],
):
    assumption = "a repair leaves a unit as it was before the failure"

    def evidence(self, data: Timeline, course: Course) -> Evidence[UnitState]:
        return known_path(course, lambda: UnitState(course.end_age))

    def interval_evidence(self, data: Intervals, course: Course) -> Evidence[UnitState]:
        found = Evidence.single(
            data.unit_failures,
            lambda: data.log_placings(course, data.log_exposure(course)),
            lambda: data.per_unit(data.exposure(course)),
            lambda z, horizon: EndStates.certain(UnitState(data.unit_age)),
        )
        return replace(found, interval_means=lambda z: self._means(data, course, z))

    def _means(self, data: Intervals, course: Course, z: Array) -> Array:
        return xp.take(z, data.unit) * data.exposure(course)

    def poisson_means(
        self, data: Intervals, course: Course, z: Array, rng: np.random.Generator
    ) -> Array:
        return self._means(data, course, z)

    def new_state(self, size: int, rng: np.random.Generator) -> UnitState:
        return UnitState(np.zeros(size))

    def mend(self, state: UnitState, rng: np.random.Generator) -> tuple[UnitState, bool]:
        return state, False

    def late_entry_refusal(self) -> None:
        return None

    def multiplier_after(self, harmful_repairs: Numeric) -> Numeric:
        return 1.0

    def known_harm(self, data: Timeline) -> Array:
        return 0.0 * data.gaps.failed
