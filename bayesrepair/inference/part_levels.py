"""How the parts of a fleet's count move about it: its units, its groups or its causes.

In each period a part's count is Poisson, with the mean that was expected of it times a factor. The
log of the factor is the sum of a lasting level, a slow spell, a fast spell and a shock for that
period alone. Spells fade, so a part that has had a burst returns toward its lasting level. The four
variances are common to the parts, and are those under which the record was best forecast.

The filter is West, Harrison and Migon's: a normal log factor of mean m and variance q is read as a
gamma of shape 1/q + 1/2 and rate exp(-m)/q, which a count updates exactly, however small it is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesrepair.model.arrays import jit

# In shares of the record's length. Forecasts of real logs hardly changed with half or twice these.
_FADING = np.array([np.inf, 1 / 3, 1 / 24])  # the time in which each state falls to 1/e
_MEMORY = 0.5  # and that for evidence about the variances, since they change too
# The variances' log-normal priors. Real logs' own run from about 0.01 to 1.
_USUAL, _PRIOR_SPREAD, _BOUNDS = np.array([0.3, 0.1, 0.1, 0.1]), 1.5, (-8.0, 2.0)
_CELLS = 16_000  # parts by periods, that set the variances. Five times as many did no better.
_NONE = 1e-4  # a variance that stands for 0
# Forecasts are kept for these shares of the record's length ahead, and interpolated between them.
AHEAD = 2.0 ** np.arange(-7, 3)


class Curves(NamedTuple):
    """Over (part, time ahead): the average factor up to then, and its squared relative spread."""

    factor: np.ndarray
    spread: np.ndarray


@jit
def _filtered(
    actual: np.ndarray, expected: np.ndarray, sizes: np.ndarray, kept: np.ndarray, recall: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log evidence but for a constant, and the mean and covariance of each part's states."""
    parts, periods = actual.shape
    means, covariances, pull = np.zeros((parts, 3)), np.zeros((parts, 3, 3)), np.zeros(3)
    offset = -math.log1p((sizes[0] + sizes[1] + sizes[2] + sizes[3]) / 2)  # for a prior mean of 1
    total = 0.0
    for part in range(parts):
        mean, covariance, evidence = means[part], covariances[part], 0.0
        for i in range(3):
            covariance[i, i] = sizes[i]
        for t in range(periods):
            centre, variance = offset, sizes[3]
            for i in range(3):
                mean[i] *= kept[i]
                for j in range(3):
                    covariance[i, j] *= kept[i] * kept[j]
                covariance[i, i] += sizes[i] * (1 - kept[i] * kept[i])
                pull[i] = covariance[i, 0] + covariance[i, 1] + covariance[i, 2]
                centre, variance = centre + mean[i], variance + pull[i]
            evidence *= recall
            if not expected[part, t] > 0:
                continue
            count, shape = actual[part, t], 1 / variance + 0.5
            odds = variance * expected[part, t] * math.exp(centre)
            moved = -math.log1p(odds)
            evidence += (shape + count) * moved
            if count > 0:
                evidence += math.lgamma(shape + count) - math.lgamma(shape) + count * math.log(odds)
                moved += math.log1p(variance * count)
            narrowed = count / (1 + variance * count)
            for i in range(3):
                mean[i] += pull[i] * moved / variance
                for j in range(3):
                    covariance[i, j] -= pull[i] * pull[j] * narrowed
        total += evidence
    return total, means, covariances


class PartLevels:
    """From arrays over (part, period). The `lasting` level's variance is fitted, unless given."""

    def __init__(
        self, actual: np.ndarray, expected: np.ndarray, lasting: float | None = None
    ) -> None:
        self._record = np.ascontiguousarray(actual, float), np.ascontiguousarray(expected, float)
        parts, self._periods = actual.shape
        some = np.linspace(0, parts - 1, min(parts, _CELLS // self._periods)).astype(int)
        chosen = np.argsort(actual.sum(axis=1), kind="stable")[some]
        self._sample = self._record[0][chosen], self._record[1][chosen]
        self._given = given = [] if lasting is None else [lasting]
        usual = np.log(_USUAL[len(given) :])

        def cost(logs: np.ndarray) -> float:
            surprise = np.sum((logs - usual) ** 2) / (2 * _PRIOR_SPREAD**2)
            return surprise - self._evidence(np.append(given, np.exp(logs)))

        search = {"maxiter": 8, "eps": 1e-4, "ftol": 1e-4}
        best = optimize.minimize(cost, usual, bounds=[_BOUNDS] * len(usual), options=search)
        self.sizes = np.append(given, np.exp(best.x))

    def _filter(
        self, record: tuple[np.ndarray, np.ndarray], sizes: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        kept = np.exp(-1 / (self._periods * _FADING))
        return _filtered(*record, sizes, kept, math.exp(-1 / (self._periods * _MEMORY)))

    def _evidence(self, sizes: np.ndarray) -> float:
        return self._filter(self._sample, sizes)[0]

    def gain(self, *, over_lasting: bool) -> float:
        """In log evidence: over parts that never change, or else over those that do not differ."""
        others = self.sizes.sum() * np.array([0.25, 0.5, 1, 2]) if over_lasting else []
        lasting = self._given or (_NONE, *others)
        plain = (self._evidence(np.array([x, _NONE, _NONE, _NONE])) for x in lasting)
        return self._evidence(self.sizes) - max(plain)

    def half_life(self) -> float:
        """That of a typical departure from the lasting level, as a share of the record's length."""
        times = np.geomspace(_FADING[2], _FADING[1], 50) * math.log(2)
        left = np.exp(-times[:, None] / _FADING[1:]) @ self.sizes[1:3] / self.sizes[1:3].sum()
        return float(np.interp(-0.5, -left, times))

    def ahead(self, lasts: float = np.inf) -> Curves:
        """Each part's factor, up to each of the times `AHEAD`.

        From now on, the lasting level falls to 1/e in the time that it `lasts`.
        """
        _, mean, covariance = self._filter(self._record, self.sizes)
        states, shock = self.sizes[:3], self.sizes[3]
        fading = np.append(lasts, _FADING[1:])
        # A step runs from one time to the next, and the states stand in mid-period.
        length = np.diff(AHEAD, prepend=0.0)
        start = AHEAD - length + 0.5 / self._periods
        decay = np.maximum(length[:, None] / fading, 1e-5)
        over_step = -np.expm1(-decay) / decay
        left = np.exp(-start[:, None] / fading) * over_step
        apart = np.maximum(np.abs(start[:, None] - start) - np.minimum.outer(length, length), 0)
        usual = (np.exp(-apart[..., None] / fading) * over_step[:, None] * over_step) @ states
        np.fill_diagonal(usual, (2 * (1 - over_step) / decay) @ states)
        learnt = left @ (covariance - np.diag(states)) @ left.T  # over (part, step, step)
        at_one_time = np.einsum("pss->ps", learnt) + self.sizes.sum()
        by_step = length * np.exp(mean @ left.T) * (2 + at_one_time) / (2 + self.sizes.sum())
        total = by_step.cumsum(axis=1)
        products = (by_step[:, :, None] * (learnt + usual) * by_step[:, None]).cumsum(1).cumsum(2)
        variance = np.einsum("pss->ps", products) / total**2
        variance = np.maximum(variance, 0) + shock / np.maximum(AHEAD * self._periods, 1)
        return Curves(total / AHEAD, variance / (1 + variance / 2))


def as_shares(curves: Curves, weights: np.ndarray) -> Curves:
    """For parts that were measured against their own sum, with these weights in it.

    A large part carries that sum along with it, so it has moved more than it seemed to.
    """
    factor = curves.factor * weights.sum() / (weights @ curves.factor)
    others = 1 - factor * weights[:, None] / weights.sum()
    return Curves(factor, curves.spread / np.maximum(others, 0.3))  # or it would have no bound


def up_to(curves: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    """Each row's value so far ahead, as one share of the record's length or one for each."""
    place = np.interp(shares, AHEAD, np.arange(len(AHEAD)))
    below, rows = np.minimum(place, len(AHEAD) - 2).astype(int), np.arange(len(curves))
    return curves[rows, below] + (place - below) * (curves[rows, below + 1] - curves[rows, below])


def at_moment(factors: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each row's factor at that moment, from its averages up to each time."""
    rows, step = np.arange(len(factors)), np.searchsorted(AHEAD[:-1], shares)
    before = np.append(0.0, AHEAD)[step]
    rise = factors[rows, step] * AHEAD[step] - factors[rows, step - 1] * before
    return rise / (AHEAD[step] - before)
