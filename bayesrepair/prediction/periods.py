"""A fleet's total, split among the periods of its horizon.

Where counts are exact, a draw's total is shared out by each period's part of the mean. That is
exact for a unit under minimal repair or the GPP, and close for the other such repairs. Elsewhere
the fleet is simulated. Drift then thins each period's count, or adds to it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesrepair.inference.draws import Source
from bayesrepair.model import paths
from bayesrepair.model.repairs.capabilities import ExactCounts
from bayesrepair.prediction.drift_ahead import DriftFactors
from bayesrepair.prediction.posterior import UnitPosterior, posteriors
from bayesrepair.prediction.schedule import Schedule

SAMPLES = 20_000  # of the counts in all the periods, for a whole forecast
_MEANS_WORK = 6e6  # draws by units by periods. Past that, a spread of the units gives the shares.
_FEWEST_UNITS = 1000
_PATHS_WORK = 1.5e6  # simulated units and failures
_LARGE = 1e12


class PeriodCounts(NamedTuple):
    """The fleet's count in each period."""

    expected: np.ndarray  # these add up to the total's
    samples: np.ndarray  # over (sample, period); infinite where the total is beyond its table
    weights: np.ndarray  # of the samples


def period_counts(
    used: Source,
    schedule: Schedule,
    edges: np.ndarray,
    factors: DriftFactors | None,
    totals: np.ndarray,
    weights: np.ndarray,
    total_expected: float,
    seed: int,
) -> PeriodCounts:
    """Between these moments, from a row of sampled `totals` and a weight for each draw."""
    records = schedule.fleet.internal
    rng, shape = np.random.default_rng([seed, 3]), (*totals.shape, len(edges) - 1)
    means, samples = np.empty(shape[::2]), np.empty(shape, dtype=np.int64)
    finite = np.isfinite(totals)
    whole = np.where(finite, totals, 0).astype(np.int64)
    kept, each = np.arange(records.n_units), 1
    if used.is_exact:
        kept = records.spread_of_units(max(int(_MEANS_WORK / means.size), _FEWEST_UNITS))
    else:
        each = int(np.clip(_PATHS_WORK / len(used) / (len(kept) + whole.mean()), 1, shape[1]))
    start, horizon = schedule.start[kept], schedule.horizon[kept]
    part = records if len(kept) == records.n_units else records.take(kept)
    adjust = None if factors is None else partial(factors.adjustment, units=kept)
    for units in posteriors(used, part, horizon, values_per_unit=each, adjust=adjust):
        rows = units.block.rows
        if units.process.exact_counts:
            means[rows] = _exact_means(units, start, edges)
            samples[rows] = rng.multinomial(whole[rows], _shares(means[rows])[:, None])
        else:
            made = _simulated(units, start, edges, each, rng)
            means[rows], samples[rows] = made.mean(axis=1), made[:, np.arange(shape[1]) % each]
    if factors is not None:
        means, samples = _drifted(factors, edges, means, samples, rng)
    expected = np.where(weights[:, None] > 0, weights[:, None] * means, 0.0).sum(axis=0)
    if np.isfinite(total_expected):
        expected = total_expected * _shares(expected)
    return PeriodCounts(
        np.nan_to_num(expected, nan=np.inf, posinf=np.inf),
        np.where(finite[..., None], samples, np.inf).reshape(-1, shape[2]),
        np.repeat(weights / shape[1], shape[1]),
    )


def _exact_means(units: UnitPosterior, start: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Over (draw, period). Each unit's horizon opens at its `start`."""
    reached = np.zeros((units.shape[0], len(edges)))
    for repair, part in units.scenarios:
        assert isinstance(repair, ExactCounts)
        opens = start[part.row % len(start)]
        for i, edge in enumerate(edges[1:], 1):
            so_far = replace(part, horizon=np.clip(edge - opens, 0.0, part.horizon))
            reached[:, i] += units.mean(part, repair.means(so_far).failures).sum(axis=1)
    return np.diff(reached)


def _simulated(
    units: UnitPosterior, start: np.ndarray, edges: np.ndarray, each: int, rng: np.random.Generator
) -> np.ndarray:
    """Over (draw, copy of the fleet, period)."""
    parts, periods = list(paths.sampled(units.scenarios, each, rng)), len(edges) - 1
    row = np.concatenate([part.row for _, part in parts])
    copy = np.empty(len(row), dtype=int)  # a unit's paths are in strata, so they are dealt out
    copy[np.lexsort((rng.random(len(row)), row))] = np.arange(len(row)) % each
    counts, done = np.zeros(units.shape[0] * each * periods, dtype=np.int64), 0
    for repair, part in parts:
        path, time, _ = paths.run(repair, part, rng).events
        moment = time + start[part.row[path] % len(start)]
        period = np.clip(np.searchsorted(edges, moment) - 1, 0, periods - 1)
        cell = (part.draw[path] * each + copy[done + path]) * periods + period
        counts, done = counts + np.bincount(cell, minlength=len(counts)), done + len(part)
    return counts.reshape(-1, each, periods)


def _drifted(
    factors: DriftFactors,
    edges: np.ndarray,
    means: np.ndarray,
    samples: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """From those under each draw's average factor, to those under its paths."""
    edges, shares = np.minimum(edges, factors.edges[-1]), _shares(means)[:, None]
    by_period = factors.between(factors.paths, edges[:-1], edges[1:])
    ratio = by_period / (by_period * shares).sum(axis=2, keepdims=True) * factors.ratios[..., None]
    own = ratio[:, rng.integers(ratio.shape[1], size=samples.shape[1])]
    more = np.maximum(own - 1, 0) * shares * samples.sum(axis=2, keepdims=True)
    samples = rng.binomial(samples, np.minimum(own, 1)) + rng.poisson(np.minimum(more, _LARGE))
    return means * ratio.mean(axis=1), samples


def _shares(means: np.ndarray) -> np.ndarray:
    """Along the last axis. Where a mean is infinite, its first such period takes nearly all."""
    means = np.clip(np.nan_to_num(means, nan=0.0, posinf=_LARGE), 1e-200, _LARGE)
    return means / means.sum(axis=-1, keepdims=True)
