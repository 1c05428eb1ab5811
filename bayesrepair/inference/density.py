"""The posterior's log density on the array likelihood, which needs no compiling, and its modes.

Its coordinates are normal scores, in which each prior is standard normal. No tail is then heavier
than a normal's, whatever the parameter's range and the time unit.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair._lanes import in_two_lanes
from bayesrepair.inference import graph
from bayesrepair.inference.draws import in_blocks
from bayesrepair.model.model import Model, linked_values, sampled_priors
from bayesrepair.model.parts import parameters_of
from bayesrepair.model.priors import Prior, distribution, from_score
from bayesrepair.model.process import Process

_STEP = 0.3  # of the finite differences, in posterior standard deviations
_WIDEST = 1.5  # the largest standard deviation that a mode's curvature may imply
_SLOW_POINT = 100_000  # terms in a likelihood, past which a point takes 10 ms or more to weigh
_ROUNDS = 8  # of draws at a stand-in's points, which makes some 500 in all
_NEGLIGIBLE = 12.0  # a mode with less log mass than the best by this much is left out


def to_score(prior: Prior, value: np.ndarray) -> np.ndarray:
    """The normal score of this value."""
    return -special.ndtri(np.clip(distribution(prior).sf(value), 1e-15, 1 - 1e-15))


class Density:
    """Points are rows of scores, with a column for each of the model's `sampled_priors`."""

    for_draws = False  # whether the points that it is now asked about may go to `sampled`

    def __init__(
        self, model: Model, data: graph.GraphData, size: float, is_costly: bool = False
    ) -> None:
        """`size` is about the most values in an array of one draw's likelihood."""
        self.model, self.priors, self._data, self._size = model, sampled_priors(model), data, size
        self.is_costly = is_costly  # whether to spare points in the search for its modes
        self.is_slow = is_costly and size > _SLOW_POINT  # and whether to try a `StandIn`
        # Where the data fixes a product, that is scored in place of its first factor.
        self._partners = {
            each.name: each.role.fixed_with
            for each in parameters_of(model)
            if each.name in self.priors and each.role.fixed_with in self.priors
            if distribution(self.priors[each.name]).support()[0] == 0
        }

    def quantities(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The sampled quantities at these points, and the prior's log density there."""
        found = {
            n: from_score(x, s) for (n, x), s in zip(self.priors.items(), points.T, strict=True)
        }
        log_prior = -0.5 * (points**2).sum(axis=1)
        for name, partner in self._partners.items():
            product, log_pdf = found[name], distribution(self.priors[name]).logpdf
            found[name] = product / found[str(partner)]
            log_prior += log_pdf(found[name]) - log_pdf(product) - np.log(found[str(partner)])
        return found, log_prior

    def sampled(self, points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """All that is sampled, as a draw at each of these points."""
        return self.quantities(points)[0]

    def in_pairs(self, points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Whole rounds of such draws. Where it can, a subclass pairs them about their mean."""
        return self.sampled(np.tile(points, (_ROUNDS, 1)), rng)

    def points(self, quantities: Mapping[str, np.ndarray]) -> np.ndarray:
        """The inverse of `quantities`."""
        values = dict(quantities)
        for name, partner in self._partners.items():
            values[name] = values[name] * values[str(partner)]
        return np.transpose([to_score(prior, values[name]) for name, prior in self.priors.items()])

    def process(self, quantities: Mapping[str, np.ndarray]) -> Process:
        """The model, with a draw for each."""
        return Process.of_draws(self.model, linked_values(self.model, quantities))

    def log_likelihood(self, process: Process, quantities: Mapping[str, np.ndarray]) -> np.ndarray:
        """For a block of draws. A subclass may have `quantities` that are no part of the model."""
        return graph.total(process, self._data)

    @np.errstate(all="ignore")
    def terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior and the log-likelihood. Where either is not finite, both are -inf."""
        quantities, log_prior = self.quantities(points)
        process, total = self.process(quantities), np.empty(len(points))

        def work(lane: int, blocks: Iterator[slice]) -> None:
            with np.errstate(all="ignore"):
                for rows in blocks:
                    some = {name: x[rows] for name, x in quantities.items()}
                    total[rows] = self.log_likelihood(process.draws(rows), some)

        in_two_lanes(in_blocks(len(points), 4 * self._size), work, "Weighing draws")
        good = np.isfinite(log_prior + total) & (total > -1e29)
        return np.where(good, log_prior, -np.inf), np.where(good, total, -np.inf)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The log posterior, up to a constant."""
        return np.add(*self.terms(points))


class Mode(NamedTuple):
    """A peak of the posterior, and the normal distribution with its curvature."""

    point: np.ndarray
    axes: np.ndarray  # its columns are one standard deviation long: the covariance is axes @ axes.T
    height: float

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, up to a constant."""
        return self.height + float(np.linalg.slogdet(self.axes)[1])


def _derivatives(density: Density, at: Mode) -> tuple[np.ndarray, np.ndarray] | None:
    """The gradient and the curvature in scores, by differences along the axes and their pairs."""
    size = len(at.point)
    steps, (first, second) = _STEP * at.axes.T, np.triu_indices(size, 1)
    pairs = steps[first] + steps[second]
    rises = density(at.point + np.vstack([steps, pairs, -steps, -pairs])) - at.height
    if not np.isfinite(rises).all():
        return None
    ahead, behind = np.split(rises, 2)
    bends, curvature = -(ahead + behind), np.zeros((size, size))
    curvature[first, second] = (bends[size:] - bends[first] - bends[second]) / 2
    curvature += curvature.T + np.diag(bends[:size])
    inverse = np.linalg.inv(steps)
    return inverse @ (ahead - behind)[:size] / 2, inverse @ curvature @ inverse.T


def _approach(density: Density, at: Mode) -> Mode:
    """Toward a peak by the BFGS method, whose steps take far fewer points than Newton's.

    Differences along the axes give each one's curvature too, which sets its length.
    """
    size, before = len(at.point), None
    for _ in range(40):
        rises = density(at.point + _STEP * np.vstack([at.axes.T, -at.axes.T])) - at.height
        if not np.isfinite(rises).all():
            at = at._replace(axes=at.axes / 4)
            continue
        ahead, behind = np.split(rises, 2)
        gradient = np.linalg.solve(at.axes.T, (ahead - behind) / (2 * _STEP))
        widest = _WIDEST / np.linalg.norm(at.axes, axis=0)
        axes = at.axes * np.minimum(_STEP / np.sqrt(abs(ahead + behind) + 1e-12), widest)
        if before is not None:
            moved, turned = at.point - before[0], before[1] - gradient
            if (bend := moved @ turned) > 0:
                kept = (np.eye(size) - np.outer(moved, turned) / bend) @ axes
                axes = np.linalg.cholesky(kept @ kept.T + np.outer(moved, moved) / bend)
        before, step = (at.point, gradient), axes @ (gradient @ axes)
        if (higher := _higher(density, at._replace(axes=axes), step)) is None:
            return at._replace(axes=axes)
        if higher.height - at.height < 0.1:
            return higher
        at = higher
    return at


def _higher(density: Density, at: Mode, step: np.ndarray) -> Mode | None:
    """A higher point along this step, if there is one."""
    step = step * min(1, 1.5 / np.linalg.norm(step))
    for shares in ([1.0, 2.0], [0.5, 0.25], [0.1, 0.03, 0.01, 0.001]):
        tried = at.point + np.outer(shares, step)
        if (heights := density(tried)).max() > at.height:
            return Mode(tried[heights.argmax()], at.axes, float(heights.max()))
    return None


def _climb(density: Density, at: Mode, known: list[Mode]) -> Mode | None:
    """Newton's method, with a search along each step. None if it leads to a mode that is known."""
    for _ in range(40):
        if any(np.linalg.norm(np.linalg.solve(x.axes, at.point - x.point)) < 2 for x in known):
            return None
        if density.is_slow:  # a stand-in finds the curvature from points that it needs anyway
            return at
        if (found := _derivatives(density, at)) is None:
            at = at._replace(axes=at.axes / 4)
            continue
        gradient, (bends, directions) = found[0], np.linalg.eigh(found[1])
        axes = directions / np.sqrt(np.maximum(np.abs(bends), _WIDEST**-2))
        step = axes @ (gradient @ axes)
        if gradient @ step < 0.02:  # within a seventh of a standard deviation of the peak
            return at._replace(axes=axes)
        if (higher := _higher(density, at._replace(axes=axes), step)) is not None:
            at = higher
            if density.is_costly and gradient @ step < 1:  # the curvature has hardly changed
                return at
        elif np.linalg.norm(at.axes) < 0.1 * np.linalg.norm(axes):
            return at._replace(axes=axes)
        else:
            at = at._replace(axes=at.axes / 8)  # the differences were too wide to show the slope
    return at


def modes_of(density: Density, near: np.ndarray | None = None) -> list[Mode]:
    """The peaks that matter, the greatest first: none, if the data is impossible everywhere tried.

    `near` holds points from a posterior like this one. Without it, the search starts from the
    middle of the priors, and from either side of the first parameter that is the repair's. That
    often has a peak of its own very near 0, so one start is there.
    """
    size = len(density.priors)
    if near is None:
        starts, axes = np.zeros((1, size)), 0.05 * np.eye(size)
        own = [each.name for each in parameters_of(density.model.repair)]
        for column in np.flatnonzero(np.isin(list(density.priors), own))[:1]:
            starts = np.outer([0.0, -2.0, 1.5, -3.5], np.eye(size)[column])
    else:
        starts = np.median(near, axis=0, keepdims=True)
        axes = np.linalg.cholesky(np.atleast_2d(np.cov(near.T)) + 1e-12 * np.eye(size)) / 2
    found: list[Mode] = []
    for start, height in zip(starts, density(starts), strict=True):
        if not np.isfinite(height):
            continue
        at = Mode(start, axes, height)
        if mode := _climb(density, _approach(density, at) if density.is_costly else at, found):
            found.append(mode)
    found.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in found if mode.log_mass > found[0].log_mass - _NEGLIGIBLE]
