"""A new unit's expected repairs as a function of age, under each draw."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrepair._trees import pick
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model import arrays as xp
from bayesrepair.model import paths
from bayesrepair.model.repairs.base import RepairRule
from bayesrepair.model.repairs.capabilities import RenewalCycle
from bayesrepair.model.scenarios import Scenarios
from bayesrepair.model.terms import fading
from bayesrepair.prediction.distributions import exact_means
from bayesrepair.prediction.posterior import posteriors

_MOST_FAILURES = 2000  # for one path; a curve is infinite from where any path passes that


@np.errstate(all="ignore")
def mean_curves(
    source: Source, unit: Records, ages: np.ndarray, each: int, rng: np.random.Generator
) -> np.ndarray:
    """Over (2, draw, age): the failures of this one new unit, and its repairs that are not minimal.

    Either may be infinite. Where there is no closed form, it simulates `each` paths to the last
    age for every draw.
    """
    found = []
    for member in source.members:
        own, label = Source((member,), source.fleet), "Costing each age"
        if own.is_exact:
            copies = unit.take(np.zeros(len(ages), int))
            for units in posteriors(own, copies, ages, label=label):
                found.append(np.array(exact_means(units)[:2]))
            continue
        size = each * len(ages) / 4
        for units in posteriors(own, unit, ages.max(), values_per_unit=size, label=label):
            classes = paths.sampled(units.scenarios, each, rng)
            found.append(xp.total(_integrated(*x, len(units.process), ages, rng) for x in classes))
    return np.concatenate(found, axis=1)


def _integrated(
    repair: RepairRule[Any, Any],
    scenarios: Scenarios[Any],
    n_draws: int,
    ages: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The paths' mean integrated intensity, which is smooth in age and less noisy than counts."""
    run, size = paths.run(repair, scenarios, rng, None, _MOST_FAILURES, "pieces"), len(scenarios)
    events, pieces, rank = run.events, run.pieces, np.argsort(ages)
    assert pieces is not None
    grid = ages[rank]

    def by_age(draw: np.ndarray, point: np.ndarray, values: np.ndarray) -> np.ndarray:
        width = len(grid) + 1  # the last column is for what comes after every age
        return np.bincount(draw * width + point, values, n_draws * width).reshape(-1, width)[:, :-1]

    path, start, stop = pieces.path, pieces.start, pieces.start + pieces.length
    stop = np.where(np.isclose(stop, grid[-1], rtol=1e-12, atol=0), grid[-1], stop)
    weight, draw = scenarios.weight[path] * pieces.speed, scenarios.draw[path]
    # A piece counts whole at the ages after it, and in part at those within it.
    first, after = np.searchsorted(grid, start, "right"), np.searchsorted(grid, stop, "right")
    piece = np.repeat(np.arange(len(path)), after - first)
    point = np.arange(len(piece)) + np.repeat(after - np.cumsum(after - first), after - first)
    formulas = pick(scenarios.baseline, path), pieces.age, pieces.fades
    whole = fading.integral(*formulas[:2], pieces.length, pieces.fades)
    baseline, age, fades = pick(formulas, piece)
    partial = fading.integral(baseline, age, grid[point] - start[piece], fades)

    def curve(weight: np.ndarray) -> np.ndarray:
        passed = by_age(draw, after, weight * whole).cumsum(axis=1)
        return passed + by_age(draw[piece], point, weight[piece] * partial)

    failures = curve(weight)
    if isinstance(repair, RenewalCycle):
        # A repair's type does not depend on when the failure comes, so an open piece has one too.
        next_type = np.broadcast_to(repair.mend(run.final, rng)[1], size)
        types = next_type[path]
        types[pieces.failed] = events.special
        special = curve(weight * types)
    else:  # the share of the failures so far whose repairs were special
        where = scenarios.draw[events.path], np.searchsorted(grid, events.time)
        mass = scenarios.weight[events.path]
        some, every = (by_age(*where, x).cumsum(axis=1) for x in (mass * events.special, mass))
        special = np.where(some > 0, failures * some / every, 0.0)
    stopped = np.full(n_draws, np.inf)
    last_start = np.zeros(size)
    np.maximum.at(last_start, path, start)
    np.minimum.at(stopped, scenarios.draw[run.capped], last_start[run.capped])
    return np.where(grid > stopped[:, None], np.inf, [failures, special])[..., np.argsort(rank)]
