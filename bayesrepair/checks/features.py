"""Features of a fleet's failures, measured alike on the real fleet and on its replicates."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair._trees import pick
from bayesrepair.checks.mean_cumulative import RiskSet
from bayesrepair.checks.replicates import History, grid_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source

_ROBUST_UNITS = 10  # failed units, from which the trend's variance is taken from their spread


class Features(NamedTuple):
    """Of one fleet, or with a first axis over replicates."""

    total: np.ndarray
    curve: np.ndarray  # the mean cumulative function on the grid
    spread: np.ndarray  # pairs of failures within a unit, over the number that equal units give
    clustering: np.ndarray  # a sum that is high where gaps are uneven, and its number of terms
    trend: np.ndarray  # the same, high where failures lie late in their windows
    counts: np.ndarray  # the units with 0, 1, ... failures; the last is "or more"


class FeatureMeter:
    """Measures histories that share a fleet's windows."""

    def __init__(self, records: Records, replicates: list[History]) -> None:
        self.records, self.windows, self.grid = records, RiskSet(records), grid_of(records)
        self._exposure = np.maximum(records.exposure, 1e-300)
        self.bins = int(np.clip(records.counts.max() + 2, 4, 400))
        # Gaps are measured in expected failures, so that a trend does not pass for clustering.
        curves = np.array([h.curve(self.windows, self.grid) for h in replicates[::4]])
        self._clock = (curves / np.maximum(curves[:, -1:], 1e-300)).mean(axis=0)
        self._clock += 1e-9 * np.arange(len(self.grid))
        self._span = np.maximum(self._expected(np.arange(records.n_units), records.end), 1e-300)

    def _expected(self, owner: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The failures of these units up to these ages, but for a common factor."""
        return _since_entry(
            self.records, owner, ages, lambda x: np.interp(x, self.grid, self._clock)
        )

    def measure(self, history: History) -> Features:
        """The features of the real fleet, or of one replicate."""
        counts = history.counts(self.records.n_units)
        expected = self._span * max(counts.sum(), 1) / self._span.sum()
        inside = within_windows(self.records, history)
        position = (
            _since_entry(self.records, inside.owner, inside.ages) / self._exposure[inside.owner]
        )
        return Features(
            np.asarray(counts.sum()),
            history.curve(self.windows, self.grid),
            counts @ (counts - 1.0) / (expected @ expected),
            self._clustering(inside),
            np.array([np.sum(position * inside.multiplicity), inside.multiplicity.sum()]),
            np.bincount(np.minimum(counts, self.bins - 1), minlength=self.bins),
        )

    def shape_gaps(
        self, draws: Source, curves: np.ndarray, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far each curve, scaled to end at 1, lies from the rest, in standard deviations.

        A fit bends its baseline toward the real curve and not toward the replicates, which would
        hide a misfit. So whatever such a bend could explain is first taken out of every curve.
        The second array is the first curve's gaps as shares of its end.
        """
        shapes = curves / np.maximum(curves[:, -1:], 1e-300)
        middles = (self.grid[1:] + self.grid[:-1]) / 2
        failures = np.diff(curves) * self.windows.at_risk(middles)
        shares = failures / np.maximum(failures.sum(axis=1, keepdims=True), 1e-300)
        leanings = shares @ _fitted_bends(draws, middles, self.records.resolution).T
        weight = np.sqrt(totals)[:, None]
        design = weight * np.column_stack([np.ones(len(curves)), leanings])
        gaps = weight * shapes - design @ np.linalg.lstsq(design, weight * shapes)[0]
        # The floor keeps one early failure, where hardly any is expected, from deciding the check.
        spread = gaps.std(axis=0)
        return gaps / np.maximum(spread, 0.5 * spread.max() + 1e-12), gaps[0] / max(weight[0, 0], 1)

    def _clustering(self, history: History) -> np.ndarray:
        # Of n points spread at random over a window, a gap exceeds a share x with chance (1 - x)^n.
        owner, multiplicity = history.owner, history.multiplicity
        same = np.diff(owner) == 0
        unit, gaps = owner[1:][same], (multiplicity[1:] + multiplicity[:-1])[same] / 2
        share = np.diff(self._expected(owner, history.ages))[same] / self._span[unit] / gaps
        longer = (1 - np.minimum(share, 1.0)) ** history.counts(self.records.n_units)[unit]
        return np.array([np.sum(longer * gaps), gaps.sum()])


def _since_entry(
    records: Records,
    owner: np.ndarray,
    ages: np.ndarray,
    clock: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> np.ndarray:
    """How far a clock has moved while these units were watched, times any usage."""
    if (windows := records.windows) is None:
        return clock(ages) - clock(records.entry[owner])
    return windows.so_far(windows.pace * (clock(windows.stop) - clock(windows.start)), owner, ages)


def within_windows(records: Records, history: History) -> History:
    """Without a failure that ends its unit's record, which did not fall there by chance."""
    return pick(history, history.ages < records.end[history.owner])


def scores(seen: np.ndarray, made: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sums about the replicates' mean term, scaled so that the number of terms does not matter."""
    sums, terms = np.vstack([seen, made]).T
    each = (sums - terms * sums[1:].sum() / max(terms[1:].sum(), 1)) / np.sqrt(np.maximum(terms, 1))
    return each[0], each[1:]


def _fitted_bends(source: Source, ages: np.ndarray, step: float) -> np.ndarray:
    """The ways in which the unknown parameters can bend the log baseline, as rows over `ages`."""
    processes = source.thinned(40).processes
    rates = [each.baseline.log_rate(ages, step) for p in processes for each in p.classes]
    bends = np.concatenate([rate - rate.mean(axis=0) for rate in rates])
    _, sizes, rows = np.linalg.svd(bends - bends.mean(axis=1, keepdims=True), full_matrices=False)
    return rows[sizes > max(1e-9, 0.05 * sizes[0])]


def trend_test(records: Records) -> tuple[float, float]:
    """The score and two-sided p-value for a rate that changes with age, with no model assumed.

    It is Laplace's test, with its variance taken from the spread between units. Where few units
    failed, it is scaled by the gaps' coefficient of variation instead (Lewis and Robinson).
    """
    inside = within_windows(records, History.of(records))
    owner, counts, length = inside.owner, inside.counts(records.n_units), records.exposure
    ages = _since_entry(records, owner, inside.ages)
    each = np.bincount(owner, (ages - length[owner] / 2) * inside.multiplicity, records.n_units)
    if np.count_nonzero(counts) >= _ROBUST_UNITS:
        variance = each @ each
    else:
        same = np.diff(owner) == 0
        gaps = (np.diff(ages) * ((counts + 1)[owner] / length[owner])[1:])[same]
        known = len(gaps) >= 10 and gaps.any() and not records.grouped
        variation = gaps.var(ddof=1) / gaps.mean() ** 2 if known else 1.0
        variance = variation * (counts @ length**2) / 12
    score = float(each.sum() / np.sqrt(variance)) if variance > 0 else 0.0
    return score, float(2 * special.ndtr(-abs(score)))
