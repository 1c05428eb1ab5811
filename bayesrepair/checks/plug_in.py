"""The usual rivals of a Bayesian forecast: Poisson processes at their maximum likelihood."""

from __future__ import annotations

import numpy as np

from bayesrepair.fleet.fleet import Fleet
from bayesrepair.model.baselines import Baseline, Constant, PowerLaw
from bayesrepair.model.gaps import gaps_of

_LOG_SHAPES = np.log([0.02, 50.0])  # with one failure, or all at the end, there is no maximum


def constant_rate(fleet: Fleet) -> Constant:
    return Constant(fleet.n_failures / float((fleet._end - fleet._entry).sum()))


def power_law(fleet: Fleet) -> PowerLaw:
    """The scale follows from the shape, as the expected failures then equal those observed."""
    from scipy import optimize

    gaps = gaps_of(fleet)
    oldest = float(gaps["spell_end"].max())

    def best_for(log_shape: float) -> PowerLaw:
        shape = float(np.exp(log_shape))
        exposure = PowerLaw(shape, oldest)._between(gaps["spell_entry"], gaps["spell_end"]).sum()
        return PowerLaw(shape, oldest * float(exposure / fleet.n_failures) ** (1 / shape))

    def loss(log_shape: float) -> float:
        return -float(best_for(log_shape)._log_rate(gaps["failure_age"], gaps["step"]).sum())

    found = optimize.minimize_scalar(loss, bounds=_LOG_SHAPES, options={"xatol": 1e-9})
    return best_for(found.x)


def expected(baseline: Baseline, fleet: Fleet, horizon: np.ndarray) -> np.ndarray:
    """Each unit's mean count over its horizon, under minimal repair."""
    age = gaps_of(fleet)["age"]
    return np.asarray(baseline._between(age, age + horizon))
