"""Each cause's share of the failures ahead. Causes come and go, so their shares drift."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.details import CauseGroups
from bayesrepair.inference.own_drift import FEWEST_FAILURES
from bayesrepair.inference.part_levels import PartLevels, as_shares, up_to
from bayesrepair.prediction.drift_fitting import FEWEST_PERIODS, period_at, periods_of
from bayesrepair.prediction.totals import stratified

# A cause is measured against its share so far, which must not count as known.
_LASTING = 1.0
_HALF_LIFE = 0.25  # of a failure's say in the shares so far, as a share of the record
_ROUNDS = 10  # of scaling, which bring a sample's mean shares close to the true ones


class CauseShares(NamedTuple):
    """They are gamma variables over their sum."""

    mean: np.ndarray
    spread: np.ndarray  # each gamma's, squared and relative
    horizon: float
    usual: np.ndarray  # the mean shares over the log's usual horizon

    def counts(self, total_pmf: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        """Over (sample, cause): so many totals from this table, each shared out."""
        totals = stratified(total_pmf, size, rng)
        shares = rng.gamma(1 / self.spread, self.spread, (size, len(self.mean))) + 1e-100
        for _ in range(_ROUNDS):
            shares *= self.mean / shares.mean(axis=0)
            shares /= shares.sum(axis=1, keepdims=True)
        finite = np.isfinite(totals)
        counts = rng.multinomial(np.where(finite, totals, 0).astype(np.int64), shares)
        return np.where(finite[:, None], counts, np.inf)


def _recent_counts(calendar: Calendar, causes: CauseGroups) -> np.ndarray:
    """Each cause's failures, with more weight on the later ones."""
    each = np.ones(len(causes.of_failure))
    if calendar.shows_time and calendar.span > 0:
        each = 0.5 ** np.minimum(-calendar.failure_moments / (_HALF_LIFE * calendar.span), 4)
    weights = each * calendar.records.multiplicity
    # So that they count as many failures as such a weighted share is worth.
    weights = weights * weights.sum() / (weights @ each)
    return np.bincount(causes.of_failure, weights, len(causes.names)) + 0.5 / len(causes.names)


def cause_shares(calendar: Calendar, causes: CauseGroups, horizon: float) -> CauseShares:
    """Over so long from the present. Where the record shows no drift, they are Dirichlet."""
    multiplicity, size = calendar.records.multiplicity, len(causes.names)
    counts = _recent_counts(calendar, causes)
    steady = CauseShares(counts / counts.sum(), 1 / counts, horizon, counts / counts.sum())
    if size == 1 or not (calendar.shows_time and calendar.span > 0):
        return steady
    edges, moments = periods_of(calendar)[0], calendar.failure_moments
    if (periods := len(edges) - 1) < FEWEST_PERIODS or multiplicity.sum() < FEWEST_FAILURES:
        return steady
    period = period_at(calendar, edges, moments)
    cells, placed = causes.of_failure * periods + period, np.isfinite(moments)
    actual = np.bincount(cells, multiplicity * placed, size * periods).reshape(size, periods)
    levels = PartLevels(actual, np.outer(steady.mean, actual.sum(axis=0)), _LASTING)
    if levels.gain(over_lasting=True) < 0:
        return steady
    factors, spreads = as_shares(levels.ahead(), steady.mean)
    reach, usual = horizon / np.ptp(edges), calendar.usual_horizon / np.ptp(edges)
    return CauseShares(
        steady.mean * up_to(factors, reach),
        up_to(spreads, reach),
        horizon,
        steady.mean * up_to(factors, usual),
    )
