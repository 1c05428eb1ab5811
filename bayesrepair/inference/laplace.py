"""A posterior with hundreds of pooled effects, as one of its few other parameters.

Given those, the effects of groups and periods have a nearly normal posterior, so Laplace's method
integrates them out, as it does in INLA and TMB. They act on a unit through one number, the log of a
factor on its whole exposure. Its likelihood as a function of that is all that is asked of a repair
or a frailty.

The column with the most groups has a diagonal block in the Hessian, since a unit is in one group.
That block is eliminated first, so the work grows only in proportion to the units and the groups.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from bayesrepair.inference.density import Density
from bayesrepair.model import likelihood
from bayesrepair.model.likelihood import LikelihoodData
from bayesrepair.model.model import (
    Model,
    class_baselines,
    linked_values,
    pooled_parameters,
    stepping_terms,
    with_no_effects,
)
from bayesrepair.model.process import Process
from bayesrepair.model.terms.groups import Groups

_STEP = 0.02  # of the finite differences, in a unit's log factor
_CONVERGED = 1e-4  # twice the rise that one more Newton step would give
_MOST_STEPS, _BORROWED_STEPS = 40, 6
_DRAWS_EACH = 8  # at a point, which is about as often as resampling takes one


def can_integrate(process: Process, data: LikelihoodData) -> bool:
    """Groups go with any model. Drift needs each unit's exposure to be one sum over its periods."""
    if process.model.drift is None:
        return True
    if data.intervals or data.alternatives or class_baselines(process.model):
        return False
    with np.errstate(all="ignore"):
        return next(likelihood.evidence_by_class(process, data))[1].multiplier is not None


class _Design:
    """How the coefficients reach the units. All but those of the largest column are `dense`."""

    def __init__(self, model: Model, data: LikelihoodData) -> None:
        self.n_units = n_units = int(data.n_units[0])
        self.copies = np.ones(n_units) if data.copies is None else data.copies
        rows = np.arange(n_units) if data.alternatives is None else data.alternatives.unit
        self.row_unit, first_row = rows, np.searchsorted(rows, np.arange(n_units))
        pooled = {each.name: each for each in pooled_parameters(model)}
        self.sizes = {name: len(x.pooling.weights(x.owner)) for name, x in pooled.items()}
        terms = stepping_terms(model)
        members = {
            f"{term.name}_effect": sparse.csr_array(
                (np.ones(n_units), (np.arange(n_units), own.group[first_row])),
                (n_units, len(term.labels)),
            )
            for term, own in zip(terms, data.terms, strict=True)
            if isinstance(term, Groups)
        }
        largest = max(members, key=self.sizes.__getitem__, default=None)
        self.members = members.pop(largest) if largest else sparse.csr_array((n_units, 0))
        self.others = np.hstack([np.zeros((n_units, 0)), *(x.toarray() for x in members.values())])
        drifting = [name for name in pooled if name not in members and name != largest]
        self.names = [*drifting, *members, *([largest] if largest else [])]
        self.groups = sparse.csr_array(self.members.T)
        # With no drift there is one period, which has no effect.
        self.basis, self.counts = np.zeros((1, 0)), np.zeros(n_units)
        self.failures: np.ndarray = np.zeros(1)
        self.cell: np.ndarray | None = None
        if model.drift is not None and (segments := data.segments) is not None:
            dating, level = (
                segments.terms[[x is model.drift for x in terms].index(True)],
                pooled[drifting[0]],
            )
            cosines = level.pooling.combined(np.eye(self.sizes[level.name]))
            # A last period, which has no effect, holds the units that have no place in time.
            self.basis = np.pad(np.vstack([cosines, *dating.waves]).T, [(0, 1), (0, 0)])
            placed = True if dating.placed is None else dating.placed > 0
            period = np.where(placed, dating.period, len(self.basis) - 1)
            self.cell = segments.unit * len(self.basis) + period
            self.failures = 1.0 * np.bincount(period[segments.of_failure], None, len(self.basis))
            self.counts = data.timeline.units.failures
        self.n_dense = self.basis.shape[1] + self.others.shape[1]

    def by_group(self, weights: np.ndarray) -> sparse.csr_array:
        """What sums the units of each group, with these weights."""
        units, offsets = self.groups.indices, self.groups.indptr
        return sparse.csr_array((weights[units], units, offsets), self.groups.shape)

    def gathered(self, by_unit: np.ndarray, by_period: np.ndarray) -> np.ndarray:
        """Slopes in the coefficients, from those in each unit's log factor and each period's."""
        return np.concatenate(
            [by_period @ self.basis, by_unit @ self.others, self.groups @ by_unit]
        )

    def named(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """From rows of all the coefficients."""
        ends = np.cumsum([self.sizes[name] for name in self.names])[:-1]
        return dict(zip(self.names, np.split(coefficients, ends, axis=-1), strict=True))


@dataclass(frozen=True)
class _Curvature:
    """Minus the Hessian, with its diagonal block eliminated."""

    diagonal: np.ndarray
    pull: np.ndarray  # over (group, dense): the cross terms, over the diagonal
    root: np.ndarray  # the upper Cholesky factor of what is left

    @cached_property
    def inverse_root(self) -> np.ndarray:
        return np.linalg.inv(self.root)

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        dense, own = np.split(gradient, [len(self.root)])
        dense = dense - own @ self.pull
        dense = self.inverse_root @ (dense @ self.inverse_root)
        return np.append(dense, own / self.diagonal - self.pull @ dense)

    def noise(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Rows from the normal distribution with this precision."""
        dense = rng.standard_normal((size, len(self.root))) @ self.inverse_root.T
        own = rng.standard_normal((size, len(self.diagonal))) / np.sqrt(self.diagonal)
        return np.hstack([dense, own - dense @ self.pull.T])

    @property
    def log_root_determinant(self) -> float:
        return float(np.log(self.diagonal).sum() / 2 + np.log(np.diag(self.root)).sum())


class _Peak(NamedTuple):
    mode: np.ndarray
    curvature: _Curvature | None = None
    log_marginal: float = -np.inf
    draws: np.ndarray | None = None
    mean: np.ndarray | None = None  # about which they are drawn


class _Point(NamedTuple):
    """Some coefficients, and what follows from them."""

    x: np.ndarray
    level: np.ndarray  # the log factor of each period
    drifted: np.ndarray  # these three are for each unit: the drift's part in its log factor,
    whole: np.ndarray  # the whole of that,
    by_unit: np.ndarray  # and its log-likelihood
    height: float  # the log posterior, but for the prior's constant


class _Slopes(NamedTuple):
    gradient: np.ndarray
    bend: np.ndarray  # minus each unit's second derivative
    expected: np.ndarray  # its failures, given its record
    by_period: np.ndarray  # the same, for each period


class _Given:
    """The posterior of the coefficients, under one draw in which they are all 0."""

    def __init__(self, design: _Design, process: Process, data: LikelihoodData) -> None:
        self.design, self._process, self._data = design, process, data
        found = list(likelihood.courses_by_class(process, data))
        self._classes = [(group, evidence) for group, _, evidence in found]
        pooled = {x.name: x for x in pooled_parameters(process.model)}
        each = (pooled[name] for name in design.names)
        spreads = [x.pooling.spread(x.owner, x.pooling.weights(x.owner))[0] for x in each]
        self.precision = 1 / (np.concatenate(spreads) ** 2 + 1e-14)
        # The share of each unit's exposure that lies in each period.
        self.shares: np.ndarray = np.ones((design.n_units, 1))
        _, course, evidence = found[0]
        if design.cell is not None and (rates := course.by_segment) is not None:
            weight = rates.exposure[0]
            if isinstance(evidence.multiplier, np.ndarray):
                weight = weight * evidence.multiplier.ravel()[rates.segments.scored_in]
            cells = np.bincount(design.cell, weight, design.n_units * len(design.basis))
            self.shares = cells.astype(float, copy=False).reshape(design.n_units, -1)
            self.shares[:, -1] += 1e-300
            self.shares /= self.shares.sum(axis=1, keepdims=True)

    def _by_unit(self, log_factor: np.ndarray) -> np.ndarray:
        moved = [(x, own.times(log_factor[self.design.row_unit])) for x, own in self._classes]
        return self.design.copies * likelihood.by_unit(self._process, self._data, moved)[0]

    def _at(self, x: np.ndarray) -> _Point:
        design = self.design
        drifting, others, own = np.split(x, [design.basis.shape[1], design.n_dense])
        drifted = np.log(self.shares @ np.exp(level := design.basis @ drifting))
        by_unit = self._by_unit(whole := drifted + design.others @ others + design.members @ own)
        # A failure has its own period's factor, and not its unit's average.
        height = by_unit.sum() + design.failures @ level - design.counts @ drifted
        return _Point(x, level, drifted, whole, by_unit, height - self.precision @ (x * x) / 2)

    def _slopes(self, at: _Point) -> _Slopes:
        below, above = (self._by_unit(at.whole + step) for step in (-_STEP, _STEP))
        slope = (above - below) / (2 * _STEP)
        # A unit that may be of either of two classes can curve upward, which Newton's step ignores.
        bend = np.maximum(2 * at.by_unit - above - below, 0.0) / _STEP**2
        expected = self.design.counts - slope
        by_period = (expected * np.exp(-at.drifted)) @ self.shares * np.exp(at.level)
        gradient = self.design.gathered(slope, self.design.failures - by_period)
        return _Slopes(gradient - self.precision * at.x, bend, expected, by_period)

    def _curvature(self, at: _Point, slopes: _Slopes) -> _Curvature:
        design, bend, scale = self.design, slopes.bend, np.exp(-at.drifted)
        basis = np.exp(at.level)[:, None] * design.basis
        # What a unit's frailty could explain as well is taken from what its periods say.
        shared = self.shares * (scale * np.sqrt(np.maximum(slopes.expected - bend, 0)))[:, None]
        drifting = (design.basis.T * slopes.by_period) @ design.basis
        drifting -= basis.T @ (shared.T @ shared) @ basis
        across = basis.T @ (self.shares.T @ ((bend * scale)[:, None] * design.others))
        dense = np.block([[drifting, across], [across.T, (design.others.T * bend) @ design.others]])
        cross = np.hstack(
            [
                design.by_group(bend * scale) @ self.shares @ basis,
                design.by_group(bend) @ design.others,
            ]
        )
        diagonal = design.groups @ bend + self.precision[design.n_dense :]
        pull = cross / diagonal[:, None]
        dense += np.diag(self.precision[: design.n_dense]) - cross.T @ pull
        return _Curvature(diagonal, pull, np.linalg.cholesky(dense).T)

    def _higher(self, at: _Point, step: np.ndarray) -> _Point:
        """Along this step, or else where it was."""
        for halvings in range(20):
            if (found := self._at(at.x + step / 2**halvings)).height > at.height:
                return found
        return at

    def peak(self, start: _Peak, rng: np.random.Generator | None) -> _Peak:
        """By Newton's method. Its first steps take the curvature of the `start`, which is free."""
        at, curvature, borrowed = self._at(start.mode), start.curvature, _BORROWED_STEPS
        for _ in range(_MOST_STEPS):
            gradient = (slopes := self._slopes(at)).gradient
            if (
                curvature is None
                or not borrowed
                or gradient @ curvature.solve(gradient) < _CONVERGED
            ):
                curvature, borrowed = self._curvature(at, slopes), 0
            step, borrowed = curvature.solve(gradient), max(borrowed - 1, 0)
            if gradient @ step < _CONVERGED or (higher := self._higher(at, step)) is at:
                break
            at = higher
        assert curvature is not None
        volume = np.log(self.precision).sum() / 2 - curvature.log_root_determinant
        if rng is None:
            return _Peak(at.x, curvature, at.height + volume)
        mean = at.x + self._to_mean(at, slopes, curvature)
        draws = mean + curvature.noise(_DRAWS_EACH, rng)
        return _Peak(at.x, curvature, at.height + volume, draws, mean)

    def _to_mean(self, mode: _Point, slopes: _Slopes, curvature: _Curvature) -> np.ndarray:
        """From the mode to the mean, by the third derivatives.

        With few failures an effect's posterior leans to the left, and draws about its mode would
        forecast too many.
        """
        design, step = self.design, 5 * _STEP
        ahead, behind = (self._by_unit(mode.whole + x) for x in (step, -step))
        slope = design.counts - slopes.expected
        third = (ahead - behind - 2 * step * slope) * 3 / (step**3 - step * _STEP**2)
        by_period, others = np.split(curvature.inverse_root, [design.basis.shape[1]])
        own = 1 / curvature.diagonal + ((curvature.pull @ curvature.inverse_root) ** 2).sum(axis=1)
        by_unit = design.members @ own + design.others @ (others**2).sum(axis=1)
        lean = -slopes.by_period * ((design.basis @ by_period) ** 2).sum(axis=1)
        return curvature.solve(design.gathered(third * by_unit, lean) / 2)


class LaplaceDensity(Density):
    """Its log-likelihood is the marginal one, with every pooled vector integrated out."""

    def __init__(self, model: Model, data: LikelihoodData, size: float) -> None:
        super().__init__(model, data, size, is_costly=True)
        self._full, self._design, self._outline = data, _Design(model, data), with_no_effects(model)
        self._start, self._best = _Peak(np.zeros(sum(self._design.sizes.values()))), -np.inf
        self._threads = ThreadpoolController()
        self._peaks: dict[bytes, _Peak] = {}  # by the values of the other parameters

    def process(self, quantities: Mapping[str, np.ndarray]) -> Process:
        return Process.of_draws(self._outline, linked_values(self.model, quantities))

    def log_likelihood(self, process: Process, quantities: Mapping[str, np.ndarray]) -> np.ndarray:
        found = np.full(len(process), -np.inf)
        for i, values in enumerate(np.column_stack(list(quantities.values()))):
            rng = np.random.default_rng(values.view(np.uint64)) if self.for_draws else None
            with suppress(np.linalg.LinAlgError, ValueError):  # a number has overflowed
                given = _Given(self._design, process.draws(slice(i, i + 1)), self._full)
                peak = given.peak(self._start, rng)
                kept = peak._replace(curvature=None) if self.for_draws else peak  # which is large
                found[i], self._peaks[values.tobytes()] = peak.log_marginal, kept
        return found

    def terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """While the mode is sought, each search starts from the best point of the earlier calls."""
        with self._threads.limit(limits=1):  # the two lanes are the threads
            heights = np.add(*(found := super().terms(points)))
        if not self.for_draws:
            if heights.max() > self._best:
                self._best, (self._start,) = heights.max(), self._at(points[[heights.argmax()]])
            self._peaks.clear()
        return found

    def _at(self, points: np.ndarray) -> list[_Peak]:
        quantities = np.column_stack(list(self.quantities(points)[0].values()))
        return [self._peaks[values.tobytes()] for values in quantities]

    def sampled(self, points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        rows = [x.draws[rng.integers(_DRAWS_EACH)] for x in self._at(points) if x.draws is not None]
        return super().sampled(points, rng) | self._design.named(np.array(rows))

    def in_pairs(self, points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        draws, means = (
            np.array([getattr(x, y) for x in self._at(points)]) for y in ("draws", "mean")
        )
        draws = draws.swapaxes(0, 1)
        rows = np.vstack([*draws, *(2 * means - draws)])
        rounds = np.tile(points, (2 * _DRAWS_EACH, 1))
        return super().sampled(rounds, rng) | self._design.named(rows)
