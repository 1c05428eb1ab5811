"""How many failures a model expected of each unit in each past period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import gather
from bayesrepair.inference.draws import Source, in_blocks
from bayesrepair.model import arrays as xp
from bayesrepair.model.evidence import GapExposure
from bayesrepair.model.timeline import Timeline
from bayesrepair.prediction.distributions import Accuracy, count_distributions, exact_means
from bayesrepair.prediction.posterior import Branch, UnitPosterior, posteriors

_PATHS = 20_000  # for a simulated mean of a fleet's total: its units times their failures
_MOST_FAILURES = 2**12


@np.errstate(all="ignore")
def expected_between(source: Source, records: Records, ages: np.ndarray) -> np.ndarray:
    """Over (unit, period), from each unit's `ages` at the periods' edges. `source` has one member.

    It is the integral of the intensity, given all that had happened up to each moment, and given
    the frailty that the unit's whole record points to. Under the right model, a fleet's count then
    differs from it as a Poisson count would. Where a repair cannot give that integral, it is a
    forecast of each period from its start.
    """
    if records.windows is not None:
        return _in_windows(source, records, ages)
    total = np.zeros((records.n_units, ages.shape[1] - 1))
    for units in posteriors(source, records):
        parts = list(_by_class(units))
        if len(parts) < len(units.branches):
            return _forecast_each(source, records, ages)
        for share, exposure in parts:
            total += _integrated(
                units.block.data.timeline, exposure, share, ages - records.entry[:, None]
            )
    return total / len(source)


def _mean_frailty(branch: Branch) -> tuple[np.ndarray, np.ndarray]:
    """Over (draw, unit): the chance of this class, and the mean of z within it."""
    share = branch.weight.sum(axis=0)
    return share, np.where(share > 0, (branch.weight * branch.z).sum(axis=0) / share, 1.0)


def _by_class(units: UnitPosterior) -> Iterator[tuple[np.ndarray, GapExposure]]:
    for branch in units.branches if units.block.data.alternatives is None else ():
        if branch.evidence.gap_exposure is not None:
            share, z = _mean_frailty(branch)
            yield share, branch.evidence.gap_exposure(z)


def _in_windows(source: Source, records: Records, ages: np.ndarray) -> np.ndarray:
    """Each window's mean is spread evenly over it, as its count is."""
    windows, owner = records.windows, np.arange(records.n_units)[:, None]
    assert windows is not None
    if not windows.grouped:
        windows = windows.cut_at(np.repeat(owner, ages.shape[1]), ages.ravel())
    total = np.zeros(len(windows.start))
    for units in posteriors(source, replace(records, windows=windows)):
        rows = units.block.data.intervals
        assert rows is not None
        # With an unknown initial age, each unit has several rows, and each row all its windows.
        window = gather(windows.offsets, units.row_unit)[0]
        for branch in units.branches:
            if branch.evidence.interval_means is None:
                return _forecast_each(source, records, ages)
            share, z = _mean_frailty(branch)
            means = (share[:, rows.unit] * branch.evidence.interval_means(z)).sum(axis=0)
            total += np.bincount(window, means, len(total))
    return np.maximum(np.diff(windows.so_far(total / len(source), owner, ages)), 0.0)


def _integrated(
    timeline: Timeline, exposure: GapExposure, share: np.ndarray, watched: np.ndarray
) -> np.ndarray:
    """Summed over the draws. `watched` is each unit's time since entry, at each edge."""
    gaps, last = timeline.gaps, timeline.units.last_gap
    lengths, first = gaps.stop - gaps.start, np.append(0, last[:-1] + 1)
    offsets = np.append(first, len(lengths))
    before = xp.sum_earlier(exposure(np.arange(len(lengths)), lengths), offsets)
    starts, reached = np.cumsum(lengths) - lengths, np.empty(watched.shape)  # all gaps, end to end
    for some in in_blocks(len(watched), watched.shape[1] * len(share)):
        position = starts[first[some], None] + watched[some]
        gap = np.searchsorted(starts, position, "right") - 1
        gap = np.clip(gap, first[some, None], last[some, None]).ravel()
        length = np.clip(position.ravel() - starts[gap], 0.0, lengths[gap])
        values = (before[..., gap] + exposure(gap, length)) * share[:, gaps.unit[gap]]
        reached[some] = values.sum(axis=0).reshape(position.shape)
    return np.where(np.diff(watched) > 0, np.maximum(np.diff(reached), 0.0), 0.0)


def _forecast_each(source: Source, records: Records, ages: np.ndarray) -> np.ndarray:
    found = np.zeros((records.n_units, ages.shape[1] - 1))
    for period, (start, stop) in enumerate(zip(ages.T, ages.T[1:], strict=False)):
        if len(live := np.flatnonzero(stop > start)):
            earlier = records.take(live).until(start[live])
            means = mean_counts(source.thinned(2), earlier, (stop - start)[live])
            found[live, period] = means.mean(axis=0)
    return found


@np.errstate(all="ignore")
def mean_counts(
    source: Source,
    records: Records,
    horizon: np.ndarray,
    work_every: np.ndarray | None = None,
    paths: int | None = None,
) -> np.ndarray:
    """Over (draw, unit): the mean failures ahead, exactly or from a few paths."""
    if source.is_exact:
        blocks = posteriors(source, records, horizon, work_every=work_every)
        return np.vstack([exact_means(units).failures for units in blocks])
    each = records.counts.mean() * horizon.mean() / max(records.span.mean(), horizon.mean())
    paths = paths or int(np.clip(_PATHS / (len(source) * records.n_units * (1 + each)), 2, 500))
    accuracy, rng = Accuracy(paths, _MOST_FAILURES, 1e-4), np.random.default_rng(0)
    means = np.empty((len(source), records.n_units))
    for units in posteriors(source, records, horizon, values_per_unit=paths, work_every=work_every):
        for found in count_distributions(units, rng, accuracy):
            means[units.block.rows.start + found.draws] = found.means.failures
    return means
