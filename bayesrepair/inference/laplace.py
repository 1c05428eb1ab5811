"""A posterior with hundreds of pooled effects, as one of its few other parameters.

Given those, the effects of groups and periods have a nearly normal posterior, so Laplace's method
integrates them out, as it does in INLA and TMB. They act on a unit through one number, the log of a
factor on its whole exposure. Its likelihood as a function of that is all that is asked of a repair
or a frailty.

The column with the most groups has a diagonal block in the Hessian, since a unit is in one group.
That block is eliminated first, so the work grows only in proportion to the units and the groups.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayesrepair.inference.density import Density
from bayesrepair.model import likelihood
from bayesrepair.model.likelihood import LikelihoodData
from bayesrepair.model.model import Model, class_baselines, groups_of, pooled_parameters
from bayesrepair.model.process import Process

_STEP = 0.02  # of the finite differences, in a unit's log factor
_CONVERGED = 1e-4  # twice the rise that one more Newton step would give
_MOST_STEPS = 40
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
        members = {
            f"{term.name}_effect": sparse.csr_array(
                (np.ones(n_units), (np.arange(n_units), own.group[first_row])),
                (n_units, len(term.labels)),
            )
            for term, own in zip(groups_of(model), data.terms[1:], strict=False)
        }
        largest = max(members, key=self.sizes.__getitem__, default=None)
        self.members = members.pop(largest) if largest else sparse.csr_array((n_units, 0))
        self.others = np.hstack([np.zeros((n_units, 0)), *(x.toarray() for x in members.values())])
        drifting = [name for name in pooled if name not in members and name != largest]
        self.names = [*drifting, *members, *([largest] if largest else [])]
        self.basis, self.failures = np.zeros((0, 0)), np.zeros(0)
        if model.drift is not None and (segments := data.segments) is not None:
            dating, level = segments.terms[-1], pooled[drifting[0]]
            cosines = level.pooling.combined(np.eye(self.sizes[level.name]))
            # A last period, which has no effect, holds the units that have no place in time.
            self.basis = np.pad(np.vstack([cosines, *dating.waves]).T, [(0, 1), (0, 0)])
            placed = True if dating.placed is None else dating.placed > 0
            period = np.where(placed, dating.period, len(self.basis) - 1)
            self.cell = segments.unit * len(self.basis) + period
            self.failures = np.bincount(period[segments.of_failure], minlength=len(self.basis))
            self.counts = data.timeline.units.failures
        self.n_dense = self.basis.shape[1] + self.others.shape[1]

    def named(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """From rows of all the coefficients."""
        ends = np.cumsum([self.sizes[name] for name in self.names])[:-1]
        return dict(zip(self.names, np.split(coefficients, ends, axis=-1), strict=True))


class _Curvature(NamedTuple):
    """Minus the Hessian, with its diagonal block eliminated."""

    diagonal: np.ndarray
    pull: np.ndarray  # over (group, dense): the cross terms, over the diagonal
    root: np.ndarray  # the upper Cholesky factor of what is left

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        dense, own = np.split(gradient, [len(self.root)])
        dense = dense - own @ self.pull
        dense = linalg.cho_solve((self.root, False), dense) if len(dense) else dense
        return np.append(dense, own / self.diagonal - self.pull @ dense)

    def noise(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Rows from the normal distribution with this precision."""
        dense = rng.standard_normal((size, len(self.root))) @ np.linalg.inv(self.root).T
        own = rng.standard_normal((size, len(self.diagonal))) / np.sqrt(self.diagonal)
        return np.hstack([dense, own - dense @ self.pull.T])

    @property
    def log_root_determinant(self) -> float:
        return float(np.log(self.diagonal).sum() / 2 + np.log(np.diag(self.root)).sum())


class _Given:
    """The posterior of the coefficients, under one draw in which they are all 0."""

    def __init__(self, design: _Design, process: Process, data: LikelihoodData) -> None:
        self.design, found = design, list(likelihood.courses_by_class(process, data))
        self.by_unit: Callable[[np.ndarray], np.ndarray] = lambda log_factor: likelihood.by_unit(
            process, data, [(x, own.times(log_factor[design.row_unit])) for x, _, own in found]
        )[0]
        pooled = {x.name: x for x in pooled_parameters(process.model)}
        each = (pooled[name] for name in design.names)
        spreads = [x.pooling.spread(x.owner, x.pooling.weights(x.owner))[0] for x in each]
        self.precision = 1 / (np.concatenate(spreads) ** 2 + 1e-14)
        self.exposure = np.zeros((design.n_units, 0))  # the share of each unit's in each period
        _, course, evidence = found[0]
        if len(design.basis) and (rates := course.by_segment) is not None:
            weight = np.ravel(evidence.multiplier * np.ones(len(data.timeline.gaps.unit)))
            weight = weight[rates.segments.scored_in] * rates.exposure[0]
            cells = np.bincount(design.cell, weight, design.n_units * len(design.basis))
            cells = cells.reshape(design.n_units, -1)
            cells[:, -1] += 1e-300
            self.exposure = cells / cells.sum(axis=1, keepdims=True)

    def _factors(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log factor of each period, its part in each unit's, and the whole of that."""
        design = self.design
        drifting, others, own = np.split(x, [design.basis.shape[1], design.n_dense])
        level = design.basis @ drifting
        drifted = np.log(self.exposure @ np.exp(level)) if len(level) else np.zeros(design.n_units)
        return level, drifted, drifted + design.others @ others + design.members @ own

    def height(self, x: np.ndarray) -> float:
        """The log posterior, but for the prior's constant."""
        design, (level, drifted, whole) = self.design, self._factors(x)
        found = design.copies @ self.by_unit(whole) - self.precision @ (x * x) / 2
        # A failure has its own period's factor, and not its unit's average.
        return float(
            found + design.failures @ level - design.counts @ drifted if len(level) else found
        )

    def _through_units(self, by_unit: np.ndarray, by_period: np.ndarray) -> np.ndarray:
        design = self.design
        return np.concatenate(
            [by_period @ design.basis, by_unit @ design.others, by_unit @ design.members]
        )

    def slopes(self, x: np.ndarray) -> tuple[np.ndarray, _Curvature]:
        design, (level, drifted, whole) = self.design, self._factors(x)
        below, here, above = (design.copies * self.by_unit(whole + h) for h in (-_STEP, 0, _STEP))
        slope = (above - below) / (2 * _STEP)
        # A unit that may be of either of two classes can curve upward, which Newton's step ignores.
        bend = np.maximum(2 * here - above - below, 0.0) / _STEP**2
        shares = self.exposure * np.exp(level)
        shares *= np.exp(-drifted)[:, None]
        expected = design.counts - slope if len(level) else 0.0 * slope
        self.by_period = expected @ shares
        gradient = self._through_units(slope, design.failures - self.by_period) - self.precision * x

        periods = np.diag(self.by_period) - (shares.T * np.maximum(expected - bend, 0)) @ shares
        across = design.basis.T @ (shares.T @ (bend[:, None] * design.others))
        dense = np.block([
            [design.basis.T @ periods @ design.basis, across],
            [across.T, (design.others.T * bend) @ design.others],
        ])  # fmt: skip
        weighted = design.members.T * bend
        cross = np.hstack([(weighted @ shares) @ design.basis, weighted @ design.others])
        diagonal = bend @ design.members + self.precision[design.n_dense :]
        pull = cross / diagonal[:, None]
        dense += np.diag(self.precision[: design.n_dense]) - cross.T @ pull
        return gradient, _Curvature(diagonal, pull, np.linalg.cholesky(dense).T)

    def peak(self, x: np.ndarray) -> tuple[np.ndarray, _Curvature, float]:
        """By Newton's method from here: the mode, its curvature, and the log marginal likelihood."""
        height = self.height(x)
        for _ in range(_MOST_STEPS):
            gradient, curvature = self.slopes(x)
            if not (rise := gradient @ (step := curvature.solve(gradient))) > _CONVERGED:
                break
            while not (higher := self.height(x + step)) >= height and abs(step).max() > 1e-9:
                step = step / 2
            if not higher > height:
                break
            x, height = x + step, higher
        volume = np.log(self.precision).sum() / 2 - curvature.log_root_determinant
        return x, curvature, height + min(rise, _CONVERGED) / 2 + volume

    def to_mean(self, mode: np.ndarray, curvature: _Curvature) -> np.ndarray:
        """From the mode to the mean, by the third derivatives.

        With few failures an effect's posterior leans to the left, and draws about its mode would
        forecast too many. `slopes` must last have been asked about that mode.
        """
        design, whole, h = self.design, self._factors(mode)[2], 5 * _STEP
        far, near = (self.by_unit(whole + x) - self.by_unit(whole - x) for x in (2 * h, h))
        root, drifting = np.linalg.inv(curvature.root), design.basis.shape[1]
        spread = design.others @ root[drifting:] - design.members @ (curvature.pull @ root)
        by_period = design.basis @ root[:drifting]
        spread += self.exposure @ by_period
        variance = (spread * spread).sum(axis=1) + design.members @ (1 / curvature.diagonal)
        skew = design.copies * (far - 2 * near) / (2 * h**3) * variance
        lean = self._through_units(skew, -self.by_period * (by_period * by_period).sum(axis=1))
        return curvature.solve(lean / 2)


class LaplaceDensity(Density):
    """Its log-likelihood is the marginal one, with every pooled vector integrated out."""

    def __init__(self, model: Model, data: LikelihoodData, size: float) -> None:
        super().__init__(model, data, size)
        self._full, self._design = data, _Design(model, data)
        self._start = np.zeros(sum(self._design.sizes.values()))
        self._best = -np.inf
        self._peaks: dict[bytes, np.ndarray] = {}  # at each point: the mode, and any draws

    def process(self, quantities: Mapping[str, np.ndarray]) -> Process:
        size = len(next(iter(quantities.values())))
        zeros = self._design.named(np.zeros((size, len(self._start))))
        return super().process(zeros | dict(quantities))

    def log_likelihood(self, process: Process, quantities: Mapping[str, np.ndarray]) -> np.ndarray:
        found = np.full(len(process), -np.inf)
        for i, values in enumerate(np.column_stack(list(quantities.values()))):
            try:
                given = _Given(self._design, process.draws(slice(i, i + 1)), self._full)
                mode, curvature, found[i] = given.peak(self._start)
                rows = mode[None]
                if self.for_draws:
                    rng = np.random.default_rng(values.view(np.uint64))
                    draws = (
                        mode + given.to_mean(mode, curvature) + curvature.noise(_DRAWS_EACH, rng)
                    )
                    rows = np.vstack([rows, draws])
            except (np.linalg.LinAlgError, ValueError):  # a number has overflowed
                found[i] = -np.inf
            else:
                self._peaks[values.tobytes()] = rows
        return found

    def terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each search starts from the mode at the best point of the earlier calls."""
        found = super().terms(points)
        if (heights := np.add(*found)).max() > self._best:
            self._best, self._start = heights.max(), self._at(points[[heights.argmax()]])[0][0]
        return found

    def _at(self, points: np.ndarray) -> list[np.ndarray]:
        quantities = np.transpose(list(self.quantities(points)[0].values()))
        return [self._peaks[values.tobytes()] for values in quantities]

    def sampled(self, points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        rows = [own[rng.integers(1, len(own))] for own in self._at(points)]
        return super().sampled(points, rng) | self._design.named(np.array(rows))
