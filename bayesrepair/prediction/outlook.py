"""Each unit's count over the horizon under one known model: exactly, or else by simulation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrepair.model.repairs.base import exposure, final_rate
from bayesrepair.prediction import paths
from bayesrepair.prediction.present import Present

_MOST_ENTRIES = 2**23  # in the table of units by counts


class Outlook(NamedTuple):
    pmf: np.ndarray  # unit by count; what a row lacks of 1 lies beyond its last count
    expected: np.ndarray
    special: np.ndarray  # the expected repairs that are not minimal
    intensity: np.ndarray  # at the horizon
    variance: np.ndarray  # of `expected`, from simulation


def is_exact(present: Present) -> bool:
    return all(present.model.repair._exact(branch.baseline) for branch in present.branches)


def exact_means(present: Present) -> list[np.ndarray]:
    """Expected failures, expected repairs that are not minimal, and the final intensity."""
    totals = np.zeros((3, len(present.horizon)))
    for baseline, futures in present.futures:
        for total, values in zip(
            totals, present.model.repair._means(baseline, futures), strict=True
        ):
            total += present.per_unit(futures.unit, futures.weight * values)
    totals[:, present.unbounded] = np.inf
    return list(totals)


def current_intensity(present: Present) -> np.ndarray:
    total = np.zeros(len(present.horizon))
    for baseline, futures in present.futures:
        rate = futures.z * baseline._rate(futures.state.age)
        multiplier = present.model.repair._multiplier(futures.state)
        total += present.per_unit(futures.unit, futures.weight * rate * multiplier)
    return total


def exact_pmf(present: Present, size: int) -> np.ndarray:
    """The first `size` terms of each unit's law."""
    pmf = np.zeros((len(present.horizon), size))
    for baseline, futures in present.futures:
        if (futures.weight <= 1e-14).any():
            futures = futures.pick(futures.weight > 1e-14)
        if len(futures.z):
            present.model.repair._add_law(pmf, baseline, futures)
    # An overflow puts all of a law beyond the table.
    return pmf if np.isfinite(pmf.sum()) else np.nan_to_num(pmf, copy=False)


def outlook(
    present: Present, rng: np.random.Generator, each: int, longest: int, tolerance: float
) -> Outlook:
    """`each` is the number of paths for a unit. Laws run until `tolerance` or `longest`."""
    longest = min(longest, max(16, _MOST_ENTRIES // len(present.horizon)))
    if not is_exact(present):
        return _simulated(present, rng, each, longest)
    expected, special, intensity = exact_means(present)
    most = float(np.max(expected, where=np.isfinite(expected), initial=0))
    size = min(longest, 2 ** int(np.ceil(np.log2(min(most, 1e9) + 8 * np.sqrt(most) + 12))))
    while True:
        pmf = exact_pmf(present, size)
        if size >= longest or pmf.sum(axis=1).min() > 1 - tolerance:
            return Outlook(pmf, expected, special, intensity, 0.0 * pmf[:, 0])
        size = min(2 * size, longest)


def _simulated(present: Present, rng: np.random.Generator, each: int, longest: int) -> Outlook:
    """The chance of no failure is exact, so paths are spent only on units that do fail."""
    repair, units = present.model.repair, len(present.horizon)
    none, intensity, expected, square, special = np.zeros((5, units))
    failing = []
    for baseline, futures in present.futures:
        clock = repair._multiplier(futures.state) * exposure(baseline, futures)
        survives = futures.weight * np.exp(-clock)
        rate = repair._multiplier(futures.state) * final_rate(baseline, futures)
        none += present.per_unit(futures.unit, survives)
        intensity += present.per_unit(futures.unit, np.where(survives > 0, survives * rate, 0.0))
        failing.append((baseline, futures._replace(weight=-futures.weight * np.expm1(-clock))))
    tallies = []
    for baseline, futures in paths.chosen(failing, each, rng):
        clock = repair._multiplier(futures.state) * exposure(baseline, futures)
        first = -np.log1p(rng.random(len(clock)) * np.expm1(-clock))
        most = min(longest, paths.MOST_FAILURES)
        run = paths.run(repair, baseline, futures, rng, first, most, record=False)
        count = np.where(run.capped, np.inf, run.failures)
        marked = np.where(run.capped & (run.marked > 0), np.inf, run.marked)
        rate = repair._multiplier(run.final) * futures.z * baseline._rate(run.final.age)
        for total, x in (
            (expected, count),
            (square, count**2),
            (special, marked),
            (intensity, rate),
        ):
            total += present.per_unit(futures.unit, futures.weight * x)
        done = ~run.capped & (count < longest)
        tallies.append((futures.unit[done], count[done].astype(int), futures.weight[done]))
    unit, count, weight = map(np.concatenate, zip(*tallies, strict=True))
    size = count.max(initial=0) + 1
    pmf = np.bincount(unit * size + count, weight, units * size).reshape(units, size).astype(float)
    pmf[:, 0] += none
    variance = np.maximum(np.nan_to_num((1 - none) * square - expected**2, nan=np.inf), 0) / each
    return Outlook(pmf, expected, special, intensity, variance)
