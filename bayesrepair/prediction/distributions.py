"""Each unit's count over the horizon under each draw: exactly, or else by simulation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._trees import pick
from bayesrepair.fleet.segments import gather
from bayesrepair.inference.draws import BLOCK_VALUES
from bayesrepair.model import arrays as xp
from bayesrepair.model import paths
from bayesrepair.model.arrays import Numeric
from bayesrepair.model.repairs.base import RepairRule
from bayesrepair.model.repairs.capabilities import ExactCounts, Means
from bayesrepair.model.scenarios import Scenarios
from bayesrepair.prediction.posterior import UnitPosterior

_MOST_ENTRIES = 2**23  # in one draw's table of units by counts


class Accuracy(NamedTuple):
    """How much work a distribution gets."""

    paths: int  # for each draw and unit, where counts are simulated
    longest: int  # the most counts in a table
    tolerance: float  # a table runs on until it lacks less probability than this
    shortest: int = 1  # the length of table to try first
    drawn: bool = False  # whether counts are drawn, `paths` at a time, in the place of exact tables


class CountDistribution(NamedTuple):
    """For some draws of a block. Arrays are over (draw, unit), and `pmf` over counts too."""

    draws: np.ndarray  # their positions in the block
    pmf: np.ndarray  # what a row lacks of 1 lies beyond its last count
    means: Means
    variance: np.ndarray  # of the mean failures, from simulation


def _exact(units: UnitPosterior) -> Iterator[tuple[ExactCounts[Any, Any], Scenarios[Any]]]:
    for repair, scenarios in units.scenarios:
        assert isinstance(repair, ExactCounts)
        yield repair, scenarios


def exact_means(units: UnitPosterior) -> Means:
    """Over (draw, unit), for a process with exact counts."""
    totals = np.zeros((3, *units.shape))
    for repair, scenarios in _exact(units):
        totals += [units.mean(scenarios, values) for values in repair.means(scenarios)]
    totals[:, units.unbounded()] = np.inf
    return Means(*totals)


def _first_exposure(repair: RepairRule[Any, Any], scenarios: Scenarios[Any]) -> np.ndarray:
    """The integral of the intensity over the horizon, were there no failure."""
    return repair.multiplier(scenarios.state) * scenarios.exposure


def rough_means(units: UnitPosterior) -> np.ndarray:
    """The mean failures, or where that needs simulation, a measure that ranks the draws alike."""
    if units.process.exact_counts:
        return exact_means(units).failures
    return first_exposures(units)


def first_exposures(units: UnitPosterior) -> np.ndarray:
    """Over (draw, unit): the mean failures, if repairs changed nothing from now on."""
    return xp.total(units.mean(part, _first_exposure(rule, part)) for rule, part in units.scenarios)


def exact_pmf(
    units: UnitPosterior, size: int, draws: np.ndarray | None = None, least: float = 1e-14
) -> np.ndarray:
    """P(count = 0, 1, ...) up to `size` terms, for some draws of the block or all.

    A scenario whose weight is not above `least` is left out.
    """
    n_draws, n_units = units.shape
    table = np.zeros(((n_draws if draws is None else len(draws)) * n_units, size))
    for repair, part in _exact(units):
        if draws is not None and len(draws) < n_draws:
            chosen, offsets = gather(np.searchsorted(part.draw, np.arange(n_draws + 1)), draws)
            repair, part = pick((repair, part), chosen)
            moved = np.repeat((np.arange(len(draws)) - draws) * n_units, np.diff(offsets))
            part = replace(part, row=part.row + moved)
        if (part.weight <= least).any():
            repair, part = pick((repair, part), part.weight > least)
        if len(part):
            repair.add_probabilities(table, part)
    return table.reshape(-1, n_units, size)


def longest_table(wanted: int, n_units: int) -> int:
    """The most counts in a table, which the memory budget lowers for a large fleet."""
    return min(wanted, max(16, _MOST_ENTRIES // n_units))


def count_distributions(
    units: UnitPosterior, rng: np.random.Generator, accuracy: Accuracy
) -> Iterator[CountDistribution]:
    """Every draw of the block once, in groups whose tables have one length."""
    accuracy = accuracy._replace(longest=longest_table(accuracy.longest, len(units.horizon)))
    return (
        _tabled(units, accuracy) if units.process.exact_counts else _simulated(units, rng, accuracy)
    )


def _groups(lengths: np.ndarray, n_units: int) -> Iterator[tuple[np.ndarray, int]]:
    """Draws whose tables have one length, as many at a time as the memory budget allows."""
    for length in np.unique(lengths[lengths > 0]):
        alike, most = np.flatnonzero(lengths == length), max(1, BLOCK_VALUES // (n_units * length))
        yield from ((alike[i : i + most], int(length)) for i in range(0, len(alike), most))


def power_of_two(at_least: Numeric) -> np.ndarray:
    """The least that is not smaller."""
    return 2 ** np.ceil(np.log2(at_least)).astype(int)


def _tabled(units: UnitPosterior, accuracy: Accuracy) -> Iterator[CountDistribution]:
    means = exact_means(units)
    most = np.minimum(np.max(means.failures, 1, where=np.isfinite(means.failures), initial=0), 1e9)
    lengths = np.maximum(power_of_two(most + 8 * np.sqrt(most) + 12), accuracy.shortest)
    while lengths.any():
        for draws, length in _groups(np.minimum(lengths, accuracy.longest), len(units.horizon)):
            pmf = exact_pmf(units, length, draws, accuracy.tolerance / 1e3)
            mass = np.einsum("duc->du", pmf)  # quicker than sum(), and starts no BLAS threads
            if not np.isfinite(mass).all():  # an overflow puts all of a row beyond the table
                mass = np.nan_to_num(pmf, copy=False).sum(axis=2)
            lacking = 1 - mass.min(axis=1)
            done = (lacking < accuracy.tolerance) | (length == accuracy.longest)
            longer = np.where(lacking < 100 * accuracy.tolerance, length + length // 4, 2 * length)
            lengths[draws] = np.where(done, 0, longer)
            if done.any():
                draws, pmf = (draws, pmf) if done.all() else (draws[done], pmf[done])
                yield CountDistribution(draws, pmf, pick(means, draws), np.zeros(pmf.shape[:2]))


def _simulated(
    units: UnitPosterior, rng: np.random.Generator, accuracy: Accuracy
) -> Iterator[CountDistribution]:
    """The chance of no failure is exact, so paths are spent only on units that do fail."""
    none, intensity, expected, square, special = np.zeros((5, *units.shape))
    failing, tallies = [], []
    for repair, part in units.scenarios:
        exposure = _first_exposure(repair, part)
        survives, rate = np.exp(-exposure), repair.multiplier(part.state) * part.final_rate()
        none += units.mean(part, survives)
        intensity += units.mean(part, np.where(survives > 0, survives * rate, 0.0))
        failing.append((repair, replace(part, weight=-part.weight * np.expm1(-exposure))))
    most = min(accuracy.longest, paths.MOST_FAILURES)
    for repair, part in paths.sampled(failing, accuracy.paths, rng):
        first = -np.log1p(rng.random(len(part)) * np.expm1(-_first_exposure(repair, part)))
        run = paths.run(repair, part, rng, first, most, "counts")
        count = np.where(run.capped, np.inf, run.failures)
        expected += units.mean(part, count)
        square += units.mean(part, count**2)
        special += units.mean(part, np.where(run.capped & (run.special > 0), np.inf, run.special))
        intensity += units.mean(part, run.final_rate)
        tallies.append(
            pick((part.row, run.failures.astype(int), part.weight), count < accuracy.longest)
        )
    variance = np.maximum(np.nan_to_num((1 - none) * square - expected**2, nan=np.inf), 0)
    row, count, weight = map(np.concatenate, zip(*tallies, strict=True))
    (n_draws, n_units), means = units.shape, Means(expected, special, intensity)
    draw, unit = np.divmod(row, n_units)
    needed = np.ones(n_draws, int)
    np.maximum.at(needed, draw, count + 1)
    for draws, _ in _groups(power_of_two(needed), n_units):
        place, length = np.full(n_draws, -1), needed[draws].max()
        place[draws] = np.arange(len(draws))
        own = np.flatnonzero(place[draw] >= 0)
        entry = (place[draw[own]] * n_units + unit[own]) * length + count[own]
        flat = np.bincount(entry, weight[own], len(draws) * n_units * length).astype(float)
        pmf = flat.reshape(len(draws), n_units, length)
        pmf[..., 0] += none[draws]
        yield CountDistribution(draws, pmf, pick(means, draws), variance[draws] / accuracy.paths)
