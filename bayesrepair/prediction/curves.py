"""A new unit's expected repairs as a function of age, under one known model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesrepair.inference.draws import Draws
from bayesrepair.model import likelihood
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Futures
from bayesrepair.model.model import Model
from bayesrepair.model.repairs.base import Repair
from bayesrepair.prediction import outlook, paths, subjects
from bayesrepair.prediction.present import Present

Curve = Callable[[Model], tuple[np.ndarray, np.ndarray]]


def mean_curve(
    draws: Draws, ages: np.ndarray, covariates: Any = None, each: int = 2000, seed: int = 0
) -> Curve:
    """A function from any of the draws to its expected failures by each age, and to the expected
    repairs among them that are not minimal. Either may be infinite.

    Where there is no closed form it simulates `each` paths to the last age, and averages their
    integrated intensity. That is smooth in age, and has less noise than their counts.
    """
    model = draws[0]
    many = likelihood.prepare(model, subjects.unfailed(draws, 0.0 * ages, covariates))
    one = likelihood.prepare(model, subjects.unfailed(draws, np.zeros(1), covariates))

    def curve(model: Model) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            if all(model.repair._exact(group.baseline) for group in model._classes()):
                failures, special, _ = outlook.exact_means(Present.of(model, many, ages))
                return failures, special
            rng, total = np.random.default_rng(seed), np.zeros((2, len(ages)))
            futures = Present.of(model, one, np.array([ages.max()])).futures
            for baseline, some in paths.chosen(futures, each, rng):
                total += _integrated(model.repair, baseline, some, ages, rng)
            return total[0], total[1]

    return curve


def _integrated(
    repair: Repair, baseline: Baseline, futures: Futures, ages: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For repairs that move the age and leave the multiplier alone."""
    run, size = paths.run(repair, baseline, futures, rng, most=2000), len(futures.z)
    # A piece of a path runs from its start, or a repair, to the next failure or the last age.
    path = np.concatenate([np.arange(size), run.path])
    order = np.argsort(path, kind="stable")
    path, start = path[order], np.concatenate([np.zeros(size), run.time])[order]
    age = np.concatenate([futures.state.age, run.age_after])[order]
    ends = np.argsort(np.concatenate([run.path, np.arange(size)]), kind="stable")
    stop = np.concatenate([run.time, futures.horizon])[ends]
    # A repair's type does not depend on when the failure comes, so an open piece has one too.
    special = np.concatenate([run.special, np.broadcast_to(repair._mend(run.final, rng)[1], size)])
    weights = (futures.weight * futures.z)[path] * np.array([np.ones(len(path)), special[ends]])

    rank = np.argsort(ages)
    grid, found = ages[rank], np.zeros((2, len(ages)))
    first, after = np.searchsorted(grid, start, "right"), np.searchsorted(grid, stop, "right")
    piece = np.repeat(np.arange(len(path)), after - first)
    point = np.arange(len(piece)) + np.repeat(after - np.cumsum(after - first), after - first)
    whole = baseline._over(age, stop - start)
    partial = baseline._over(age[piece], grid[point] - start[piece])
    for row, weight in zip(found, weights, strict=True):
        row[rank] = np.cumsum(np.bincount(after, weight * whole, len(grid) + 1))[:-1]
        row[rank] += np.bincount(point, weight[piece] * partial, len(grid))
    if run.capped.any():
        found[:, ages > start[ends >= len(run.path)][run.capped].min()] = np.inf
    return found
