"""The usual rivals of a Bayesian forecast: Poisson processes at their maximum likelihood."""

from __future__ import annotations

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.model.baselines import Baseline, Constant, PowerLaw
from bayesrepair.model.timeline import timeline_of

_LOG_SHAPES = np.log([0.02, 50.0])  # with one failure, or all at the end, there is no maximum


def constant_rate(records: Records) -> Constant:
    """The failures over the time watched."""
    return Constant(records.n_failures / float(records.watched.sum()))


def power_law(records: Records) -> PowerLaw:
    """The scale follows from the shape, as the expected failures then equal those observed."""
    from scipy import optimize

    timeline = timeline_of(records)
    spells, oldest = timeline.spells, float(timeline.spells.end.max())

    def best_for(log_shape: float) -> PowerLaw:
        shape = float(np.exp(log_shape))
        exposure = PowerLaw(shape, oldest).internal.between(spells.entry, spells.end).sum()
        return PowerLaw(shape, oldest * float(exposure / records.n_failures) ** (1 / shape))

    def loss(log_shape: float) -> float:
        rate = best_for(log_shape).internal
        return -float(rate.log_rate(timeline.failures.age, timeline.resolution).sum())

    found = optimize.minimize_scalar(loss, bounds=_LOG_SHAPES, options={"xatol": 1e-9})
    return best_for(found.x)


def expected(baseline: Baseline, records: Records, horizon: np.ndarray) -> np.ndarray:
    """Each unit's mean count over its horizon, under minimal repair."""
    return baseline.internal.between(records.present_age, records.present_age + horizon)
