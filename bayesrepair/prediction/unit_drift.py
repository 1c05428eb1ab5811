"""Units that drift on their own: a gamma frailty that trusts recent failures more than old ones.

This is Harvey and Fernandes's discounted gamma posterior, drawn toward the fleet's mean. How fast
it forgets is chosen by forecasts of the units' shares of the fleet's failures.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

_HALF_LIVES = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32)  # as shares of the record's length
# A whole record averages a unit's changes away, so units may differ more at any one time.
_ADDED_VARIANCE = (0.0, 0.15, 0.6)
_TESTS, _TEST_SHARE = 4, 1 / 8  # the last half of the record is forecast, in eighths
_LEAST_GAIN = 4.0  # in log score, over a frailty that never forgets


class UnitDrift(NamedTuple):
    """For each unit, its frailty's mean and squared relative spread at the present."""

    mean: np.ndarray
    spread: np.ndarray
    half_life: float  # in periods


def _posterior(
    actual: np.ndarray, expected: np.ndarray, half_life: float, variance: float
) -> UnitDrift:
    weights = 0.5 ** (np.arange(actual.shape[1])[::-1] / half_life)
    shape = 1 / variance + np.einsum("up,p->u", actual, weights)
    return UnitDrift(
        shape / (1 / variance + np.einsum("up,p->u", expected, weights)), 1 / shape, half_life
    )


def log_negative_binomial(count: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The log probability, where the variance is mean × (1 + spread × mean)."""
    shape = 1 / np.maximum(spread, 1e-7)
    ways = special.gammaln(count + shape) - special.gammaln(shape) - special.gammaln(count + 1)
    return ways + special.xlogy(count, mean / (mean + shape)) - shape * np.log1p(mean / shape)


def unit_drift(actual: np.ndarray, expected: np.ndarray, variance: float) -> UnitDrift | None:
    """None if forgetting does not forecast better.

    The arrays are over (unit, period). `expected` is for a frailty of 1, with the fleet's drift.
    """
    periods = actual.shape[1]
    step = max(1, round(periods * _TEST_SHARE))
    cuts = [cut for cut in periods - step * np.arange(1, _TESTS + 1) if cut > 0]
    tests = [(c, *(x[:, c : c + step].sum(axis=1) for x in (actual, expected))) for c in cuts]

    def score(settings: tuple[float, float]) -> float:
        total = 0.0
        for cut, count, exposure in tests:
            frailty = _posterior(actual[:, :cut], expected[:, :cut], *settings)
            mean = frailty.mean * exposure + 1e-12
            mean *= count.sum() / mean.sum()
            total += log_negative_binomial(count, mean, frailty.spread).sum()
        return total

    variances = variance + np.array(_ADDED_VARIANCE)
    scores = {each: score(each) for each in product(periods * np.array(_HALF_LIVES), variances)}
    best = max(scores, key=scores.__getitem__)
    steady = max(score((np.inf, each)) for each in variances)
    return _posterior(actual, expected, *best) if scores[best] > steady + _LEAST_GAIN else None
