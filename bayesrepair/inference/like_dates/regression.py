"""A regression of the mean failure rate on a panel's columns, and limits that do not trust it.

It says how often units fail, and nothing of how one failure leads to the next. So an effect is a
whole one, with any repeats that it brings on. A gamma frailty weights the units, and the estimate
holds whether or not that is how they differ. The limits come from how the evidence scatters between
units, or between stretches of time, as in Lin, Wei, Yang and Ying's proportional rates.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse, special

from bayesrepair.inference.like_dates.panel import Panel

# The prior's standard deviation for a column's coefficient, or a free level. It lets through any
# ratio that a real log shows, and keeps a level with no failure from running off.
_WIDE = 3.0
_MOST_STEPS = 30
_USUAL_SPREAD = 0.5  # of units' log rates: real fleets' frailties are mostly this wide, or wider


class Levels(NamedTuple):
    """A level for each value of a code, such as a period or a site. `pooled` ones fit a spread."""

    codes: np.ndarray
    pooled: bool = False


class Estimate(NamedTuple):
    """A log ratio, and its standard error and degrees of freedom by each way of judging it."""

    value: float
    errors: tuple[tuple[float, float], ...]

    def reach(self, probability: float) -> float:
        """From the value to either limit, by the way that gives the widest."""
        return max(special.stdtrit(free, (1 + probability) / 2) * x for x, free in self.errors)


def _indicators(codes: np.ndarray, size: int) -> sparse.csr_array:
    rows = len(codes)
    return sparse.csr_array((np.ones(rows), codes, np.arange(rows + 1)), (rows, size))


def _gram(dense: np.ndarray, levels: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    weighted = weights[:, None] * dense
    scaled = levels.data * np.repeat(weights, np.diff(levels.indptr))
    cross = levels.T @ weighted
    own = levels.T @ sparse.csr_array((scaled, levels.indices, levels.indptr), levels.shape)
    return np.block([[dense.T @ weighted, cross.T], [cross, own.toarray()]])


def _inverse(information: np.ndarray) -> np.ndarray:
    """By Cholesky's factor, which takes a third of the time, unless rounding has spoilt that."""
    root, failed = linalg.lapack.dpotrf(information, lower=True)
    if failed:
        return linalg.inv(information)
    lower = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    return lower + np.tril(lower, -1).T


def log_counts(counts: np.ndarray, means: np.ndarray, shape: float) -> np.ndarray:
    """What a unit adds to the log-likelihood beside its failures' rates, with a gamma frailty."""
    place, distinct = pd.factorize(counts)  # which are few, however large the fleet
    ways = special.gammaln(distinct + shape) - special.gammaln(shape) - distinct * np.log(shape)
    return ways[place] - (counts + shape) * np.log1p(means / shape)


def _unseen_differences(responses: np.ndarray) -> float:
    """The variance that an estimate gets from differences between units too few to show them.

    `responses` says how far it moves with each unit's log rate. A contrast uses up two units, and
    the usual spread counts as one more beside the rest.
    """
    if not (total := responses @ responses) > 1e-12:
        return 0.0
    units = total**2 / np.sum(responses**4)
    return float(total * _USUAL_SPREAD**2 / (1 + max(units - 2, 0)))


@dataclass(eq=False)
class Regression:
    """Each column is on a scale on which a change of 1 is a large one."""

    panel: Panel
    columns: Mapping[str, np.ndarray]
    levels: Mapping[str, Levels]
    failures: np.ndarray | None = None  # for each row, if only some of them count

    def __post_init__(self) -> None:
        panel, n_units = self.panel, self.panel.records.n_units
        self._failures = panel.failures if self.failures is None else self.failures
        self._counts = np.bincount(panel.unit, self._failures, n_units)
        self._scale = self._failures.sum() / panel.exposure.sum()
        centred = (x - np.average(x, weights=panel.exposure) for x in self.columns.values())
        self._dense = np.column_stack([np.ones(len(panel.unit)), *centred])
        sizes = [int(x.codes.max()) + 1 for x in self.levels.values()]
        each = (_indicators(x.codes, n) for x, n in zip(self.levels.values(), sizes, strict=True))
        self._sparse = sparse.csr_array(sparse.hstack(list(each)))
        ends = self._dense.shape[1] + np.cumsum([0, *sizes])
        self.places = dict(zip(self.levels, map(slice, ends, ends[1:]), strict=True))
        self._by_unit = sparse.csr_array(_indicators(panel.unit, n_units).T)
        self.coefficients, self._precision = np.zeros(ends[-1]), np.full(ends[-1], _WIDE**-2)
        self.shape = 1.0  # of the frailty: 1 over its variance
        self._fit()

    def _linear(self, coefficients: np.ndarray) -> np.ndarray:
        own, levels = np.split(coefficients, [self._dense.shape[1]])
        return self._dense @ own + self._sparse @ levels

    def _move_to(self, coefficients: np.ndarray) -> float:
        """It gives the log posterior there."""
        linear = np.minimum(self._linear(coefficients), 50)
        self.coefficients, self.rate = coefficients, self._scale * np.exp(linear)
        self.mean = self.rate * self.panel.exposure
        self._means = self._by_unit @ self.mean
        by_unit = log_counts(self._counts, self._means, self.shape)
        self.log_likelihood = float(self._failures @ linear + by_unit.sum())
        return self.log_likelihood - float(self._precision @ coefficients**2) / 2

    @property
    def frailty(self) -> np.ndarray:
        """Each unit's, given its record."""
        return (self.shape + self._counts) / (self.shape + self._means)

    @property
    def expected(self) -> np.ndarray:
        """Each row's failures, with its unit's frailty."""
        return self.mean * self.frailty[self.panel.unit]

    def _fit(self) -> None:
        """By Newton's method. The frailty and the pooled levels' spreads move between its steps."""
        for name in (name for name, x in self.levels.items() if x.pooled):
            self._precision[self.places[name]] = 0.3**-2
        self._move_to(self.coefficients)
        for _ in range(_MOST_STEPS):
            self.shape = self._best_shape()
            before, height = self.coefficients, self._move_to(self.coefficients)
            surprise = self._failures - self.expected
            gradient = np.append(surprise @ self._dense, self._sparse.T @ surprise)
            self.covariance = self._covariance()
            step = self.covariance @ (gradient - self._precision * before)
            rise = step @ (gradient - self._precision * before)
            while self._move_to(before + step) < height - 1e-6 * abs(height):
                step /= 2
            if self._fit_spreads() < 0.05 and rise < 0.01:
                break

    def _best_shape(self) -> float:
        def loss(log_shape: float) -> float:
            return -float(log_counts(self._counts, self._means, np.exp(log_shape)).sum())

        found = optimize.minimize_scalar(loss, bounds=(-5, 7), options={"xatol": 0.02})
        return float(np.exp(found.x))

    def _covariance(self) -> np.ndarray:
        """What a unit's frailty could explain as well is taken from what its rows say."""
        rows = self._by_unit
        sums = sparse.csr_array((self.mean[rows.indices], rows.indices, rows.indptr), rows.shape)
        shared = self.frailty / (self.shape + self._means)
        information = _gram(self._dense, self._sparse, self.expected)
        information -= _gram(sums @ self._dense, sums @ self._sparse, shared)
        return _inverse(information + np.diag(self._precision))

    def _fit_spreads(self) -> float:
        """By Fellner and Schall's step. It gives the largest change in a log variance."""
        changes = [0.0]
        for place in (self.places[name] for name, x in self.levels.items() if x.pooled):
            values, precision = self.coefficients[place], self._precision[place][0]
            free = len(values) - precision * np.diag(self.covariance)[place].sum()
            # It counts one more level, at 0.1, so that a spread never settles at exactly 0.
            self._precision[place] = (free + 1) / (values @ values + 0.01)
            changes.append(abs(np.log(self._precision[place][0] / precision)))
        return max(changes)

    @property
    def log_evidence(self) -> float:
        """By Laplace's approximation, at the fitted spreads."""
        volume = np.log(self._precision).sum() + np.linalg.slogdet(self.covariance)[1]
        return self.log_likelihood + float(volume - self._precision @ self.coefficients**2) / 2

    def coefficient(self, name: str) -> float:
        """That of one column."""
        return float(self.coefficients[1 + list(self.columns).index(name)])

    @cached_property
    def _is_pooled(self) -> np.ndarray:
        found = np.zeros(len(self.coefficients), bool)
        for name, place in self.places.items():
            found[place] = self.levels[name].pooled
        return found

    def estimate(self, weights: Mapping[str, float], clusters: Sequence[np.ndarray]) -> Estimate:
        """A weighted sum of the columns' coefficients.

        Each of the `clusters` has a code for every row, and parts the record into pieces that may
        be taken as independent. The limits are never narrower than the regression's own.
        """
        contrast = np.zeros(len(self.coefficients))
        contrast[1 : 1 + len(self.columns)] = [weights.get(name, 0.0) for name in self.columns]
        direction = self.covariance @ contrast
        influence, unit = self._linear(direction), self.panel.unit
        usual = self._by_unit @ (self.mean * influence) / (self.shape + self._means)
        influence, expected = influence - usual[unit], self.expected
        # A unit's rows share what its frailty's prior contributes.
        share = self.mean / np.maximum(self._means, 1e-300)[unit]
        frailty, shape = self.frailty, self.shape
        scores = influence * (self._failures - expected)
        scores += share * (shape * (frailty - 1) * usual)[unit]
        information = influence**2 * expected + share * (shape * frailty * usual**2)[unit]
        of_priors = self._precision * direction**2
        variance = float(contrast @ direction)
        unseen = _unseen_differences(shape * frailty * usual)
        errors = [((variance + unseen) ** 0.5, self._freedom(of_priors / variance))]
        for codes in clusters:
            leverage = np.bincount(codes, information) / max(information.sum(), 1e-300)
            # The fit leans toward a piece that counts for much, and the jackknife undoes that.
            left_out = np.bincount(codes, scores) / np.maximum(1 - leverage, 1e-6)
            free = max(1 / max(float(leverage @ leverage), 1e-9) - 1, 0.5)
            own, total = left_out @ left_out, left_out @ left_out + of_priors.sum()
            errors.append(
                (float(np.sqrt(total + unseen)), free * (total / max(own, 1e-9 * total)) ** 2)
            )
        return Estimate(float(contrast @ self.coefficients), tuple(errors))

    def _freedom(self, shares: np.ndarray) -> float:
        """Where an effect is judged between a few pooled levels, their spread is hardly known.

        It is Satterthwaite's, from each coefficient's share in the effect's variance.
        """
        pooled = shares[self._is_pooled]
        return max(1 / (pooled @ pooled) - 1, 1) if pooled.any() else np.inf
