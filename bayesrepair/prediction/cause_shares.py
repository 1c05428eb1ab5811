"""Each cause's share of the failures ahead. Causes come and go, so their shares drift."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy  # its stats load on first use, since a plot must not need their temporary file

from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.details import CauseGroups
from bayesrepair.fleet.records import Records
from bayesrepair.inference.own_drift import FEWEST_FAILURES
from bayesrepair.inference.part_levels import Curves, PartLevels, as_shares, up_to
from bayesrepair.prediction.drift_fitting import FEWEST_PERIODS, period_at, periods_of
from bayesrepair.prediction.totals import stratified, trimmed

# A cause is measured against its share so far, which must not count as known.
_LASTING = 1.0
_HALF_LIFE = 0.25  # of a failure's say in the shares so far, as a share of the record
_ROUNDS = 10  # of scaling, which bring a sample's mean shares close to the true ones
_CELLS = 200  # of a total's range, and of its probability. A share's own noise hides their steps.
_MOST_COUNTS = 2000  # that stand for a part's table, which is then exact up to a count of 1,000
NEGLIGIBLE = 1e-8  # the chance beyond a part's table, well under that of any service level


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


def share_spreads(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The squared relative spread of each of these gamma variables over their sum."""
    return np.maximum((1 - 2 * mean) * spread + mean**2 @ spread, 0.0)


def share_of(total_pmf: np.ndarray, share: float, spread: float, batch: float) -> np.ndarray:
    """The distribution of one part of a total, whose share is a beta variable.

    `spread` is that share's, squared and relative, and `batch` the part's from `batch_sizes`.
    """
    counts = np.arange(len(total_pmf))
    if share > 1 - 1e-9:
        return total_pmf
    if not (expected := share * (total_pmf @ counts)) > 0:
        return total_pmf.sum(keepdims=True)  # what lies beyond the table stays beyond
    chance, totals = _coarse(total_pmf)
    worth = (1 - share) / (share * (spread + (batch - 1) / expected) + 1e-9)  # in failures
    shapes = share * worth, (1 - share) * worth
    # Most parts are a small share, and need little of the table.
    most = scipy.stats.poisson.isf(
        NEGLIGIBLE, 1 + len(counts) * scipy.stats.beta.isf(NEGLIGIBLE, *shapes)
    )
    own = counts[: int(most) + 1]
    # A count's noise grows as its root, and so may the steps between those that are worked out.
    some = np.unique(np.round(np.linspace(0, own[-1] ** 0.5, _MOST_COUNTS) ** 2))
    pmf = np.interp(own, some, chance @ scipy.stats.betabinom.pmf(some, totals[:, None], *shapes))
    return trimmed(pmf * chance.sum() / pmf.sum(), NEGLIGIBLE / 100)


def _coarse(pmf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance and the mean count of each of some cells, none of which is wide or likely."""
    counts = np.arange(len(pmf))
    cell = counts * _CELLS // len(pmf) + (_CELLS * (np.cumsum(pmf) - pmf / 2)).astype(int)
    chance, sums = np.bincount(cell, pmf), np.bincount(cell, pmf * counts)
    return chance[chance > 0], np.round(sums[chance > 0] / chance[chance > 0])


def batch_sizes(records: Records, part: np.ndarray, size: int) -> np.ndarray:
    """By how much each part's variance is raised where one job takes several of it.

    That is the size of the batch that a typical one of its failures came in, less the ties that
    chance would give. `part` is each failure's.
    """
    if records.grouped or not len(part):
        return np.ones(size)
    _, pair, in_unit = np.unique(
        records.owners * size + part, return_inverse=True, return_counts=True
    )
    _, job, in_job = np.unique(pair + 1j * records.ages, return_inverse=True, return_counts=True)
    steps = np.maximum(records.span[records.owners] / records.resolution, 1)
    tied = in_job[job] - 1 - (in_unit[pair] - 1) / steps
    failures = np.bincount(part, minlength=size)
    return 1 + np.maximum(np.bincount(part, tied, size), 0) / np.maximum(failures, 1)


def cause_pmfs(
    total_pmf: np.ndarray, shares: CauseShares, records: Records, causes: CauseGroups
) -> list[np.ndarray]:
    """The distribution of each cause's failures."""
    batches = batch_sizes(records, causes.of_failure, len(causes.names))
    each = zip(shares.mean, share_spreads(shares.mean, shares.spread), batches, strict=True)
    return [share_of(total_pmf, *own) for own in each]


def counts_by_period(calendar: Calendar, part: np.ndarray, size: int) -> np.ndarray:
    """Over (part, period), from each failure's part. A record that hides the time has no period."""
    if not (calendar.shows_time and calendar.span > 0):
        return np.zeros((size, 0))
    edges, moments = periods_of(calendar)[0], calendar.failure_moments
    periods, placed = len(edges) - 1, calendar.records.multiplicity * np.isfinite(moments)
    cells = part * periods + period_at(calendar, edges, moments)
    return np.bincount(cells, placed, size * periods).reshape(size, periods)


def moving_levels(actual: np.ndarray, expected: np.ndarray, lasting: float) -> Curves | None:
    """From arrays over (part, period). None unless the record shows that the parts' levels move."""
    parts, periods = actual.shape
    if parts == 1 or periods < FEWEST_PERIODS or actual.sum() < FEWEST_FAILURES:
        return None
    levels = PartLevels(actual, expected, lasting)
    return None if levels.gain(over_lasting=True) < 0 else levels.ahead()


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
    counts = _recent_counts(calendar, causes)
    steady = CauseShares(counts / counts.sum(), 1 / counts, horizon, counts / counts.sum())
    actual = counts_by_period(calendar, causes.of_failure, len(causes.names))
    levels = moving_levels(actual, np.outer(steady.mean, actual.sum(axis=0)), _LASTING)
    if levels is None:
        return steady
    factors, spreads = as_shares(levels, steady.mean)
    edges = periods_of(calendar)[0]
    reach, usual = horizon / np.ptp(edges), calendar.usual_horizon / np.ptp(edges)
    return CauseShares(
        steady.mean * up_to(factors, reach),
        up_to(spreads, reach),
        horizon,
        steady.mean * up_to(factors, usual),
    )
