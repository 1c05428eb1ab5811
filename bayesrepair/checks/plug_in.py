"""The usual rivals of a Bayesian forecast: Poisson processes at their maximum likelihood."""

from __future__ import annotations

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.model.baselines import Baseline, Constant, PowerLaw
from bayesrepair.model.course import Course
from bayesrepair.model.intervals import Intervals, intervals_of
from bayesrepair.model.rates import Rate
from bayesrepair.model.timeline import Timeline, timeline_of

_LOG_SHAPES = np.log([0.02, 50.0])  # with one failure, or all at the end, there is no maximum


def constant_rate(records: Records) -> Constant:
    """The failures over the time watched."""
    return Constant(records.n_failures / float(records.exposure.sum()))


def power_law(records: Records) -> PowerLaw:
    """The scale follows from the shape, as the expected failures then equal those observed."""
    from scipy import optimize

    timeline = timeline_of(records)
    intervals = None if records.windows is None else intervals_of(records)
    oldest = float(timeline.spells.end.max())

    def best_for(log_shape: float) -> PowerLaw:
        shape = float(np.exp(log_shape))
        exposure = _by_unit(PowerLaw(shape, oldest).internal, timeline, intervals).sum()
        return PowerLaw(shape, oldest * float(exposure / records.n_failures) ** (1 / shape))

    def loss(log_shape: float) -> float:
        rate = best_for(log_shape).internal
        if intervals is not None:
            course = Course(timeline, rate)
            return -float(intervals.log_placings(course, intervals.log_exposure(course)).sum())
        return -float(rate.log_rate(timeline.failures.age, timeline.resolution).sum())

    found = optimize.minimize_scalar(loss, bounds=_LOG_SHAPES, options={"xatol": 1e-9})
    return best_for(found.x)


def _by_unit(rate: Rate, timeline: Timeline, intervals: Intervals | None) -> np.ndarray:
    if intervals is not None:
        return intervals.per_unit(intervals.exposure(Course(timeline, rate)))
    return timeline.spells_per_unit(rate.between(timeline.spells.entry, timeline.spells.end))


def expected_so_far(baseline: Baseline, records: Records) -> np.ndarray:
    """Each unit's mean count over its record, under minimal repair."""
    intervals = None if records.windows is None else intervals_of(records)
    return _by_unit(baseline.internal, timeline_of(records), intervals)


def expected(baseline: Baseline, records: Records, horizon: np.ndarray) -> np.ndarray:
    """The same, over each unit's horizon."""
    age = records.present_age
    return records.pace * baseline.internal.between(age, age + horizon)
