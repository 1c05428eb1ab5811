"""Repeats: whether a unit that has just failed is likelier to fail than at its other times.

It fits `Repeats` and a gamma frailty beside a regression's rates, which hold the unit's age and
the date. Its placebos give each unit the same number of failures at other times. No difference
between units, of whatever kind, can then pass for repeats.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import interpolate, optimize, special

from bayesrepair.checks.effects.effect import Effect
from bayesrepair.inference.like_dates.regression import Regression, log_counts
from bayesrepair.prediction.averaging import median_and_tails

_HALF_LIVES, _DRAWS = 10, 2000
_FEWEST_PLACEBOS, _MOST_PLACEBOS, _PLACEBO_FAILURES = 20, 200, 500_000
_PRIOR_SPREADS = np.array([1.5, 3.0, 4.0])  # of the logs of the ratio, the scale and the shape
_UNITS_FOR_SCATTER = 10
# For each failure: the regression's rate so much later, over its rate at that failure.
Onward: TypeAlias = Callable[[np.ndarray], np.ndarray]
_SHARES = (np.arange(6) + 0.5) / 6  # of a rise, at which the rate beneath it is looked up


class RepeatsFinding(NamedTuple):
    """Each is an estimate and its two limits. `effect` is the factor just after a failure."""

    effect: Effect
    share: np.ndarray  # of the failures, that would not have come without the one before
    half_life: np.ndarray
    ties: int  # failures at the same age as another of their unit's, which were counted once


class _Gaps:
    """The time since each failure's forerunner, and the time that follows each.

    Neither runs past one of the `resets`, the places on the panel's line where the rate jumps.
    """

    def __init__(self, fit: Regression, onward: Onward, resets: np.ndarray) -> None:
        panel, records = fit.panel, fit.panel.records
        first = np.diff(records.owners + 1j * records.ages, prepend=-1) != 0
        self.unit, self.ages, self.n_units = (
            records.owners[first],
            records.ages[first],
            len(fit.frailty),
        )
        self.step, self.ties = records.resolution, int(np.sum(~first))
        self.span = records.span
        self.counts = np.bincount(self.unit, minlength=self.n_units)
        self.means = np.bincount(panel.unit, fit.mean, self.n_units) * first.mean()
        self.rates = (fit.rate * panel.pace)[panel.n_points :][first] * first.mean()
        until = records.end[self.unit]
        if records.windows is not None:
            until = records.windows.stop[records.failure_windows[first]]
        self._first, self._onward, self._panel, self._resets = first, onward, panel, resets
        to_reset = np.append(resets, np.inf)[self._spells(self.ages)]
        until = np.minimum(
            until, self.ages + np.maximum(to_reset - panel.along(self.unit, self.ages), 0)
        )
        self.before = self.between(self.ages)
        self.after = np.minimum(np.roll(self.before, -1), until - self.ages)

    def _spells(self, ages: np.ndarray) -> np.ndarray:
        """How many resets come before each of these failures."""
        return np.searchsorted(self._resets, self._panel.along(self.unit, ages) - self._panel.slack)

    def between(self, ages: np.ndarray) -> np.ndarray:
        opens = np.diff(self.unit + self._spells(ages), prepend=-1) > 0
        return np.where(opens, np.inf, np.diff(ages, prepend=0))

    def fitted(self, half_life: float, shape: float) -> tuple[float, float, float, float]:
        """The log ratio, its variance, the log evidence, and how far the units scatter."""
        decay = math.log(2) / half_life
        left = np.exp(-decay * self.before)
        # The sum over the steps in which ages are recorded, which is an integral if they are fine.
        passed = -np.expm1(-decay * self.after)
        raised = passed * self.step / np.expm1(decay * self.step)
        lags = np.zeros((len(_SHARES), len(self._first)))
        lags[:, self._first] = -np.log1p(-_SHARES[:, None] * passed) / decay
        by_clock = np.bincount(self.unit, raised, self.n_units) / np.maximum(self.span, 1e-300)
        raised *= self._onward(lags).mean(axis=0)[self._first]
        raised = np.bincount(self.unit, self.rates * raised, self.n_units)
        # The two sums are rough. Were a busy unit left no usual time, a ratio of 0 would fit best.
        raised = np.minimum(raised, self.means * (1 + by_clock) / 2)

        def by_unit(logs: np.ndarray) -> np.ndarray:
            ratio, scale, shape = np.exp(logs)
            rates = np.bincount(self.unit, np.log1p((ratio - 1) * left), self.n_units)
            means = scale * (self.means + (ratio - 1) * raised)
            return rates + self.counts * logs[1] + log_counts(self.counts, means, shape)

        def loss(logs: np.ndarray) -> float:
            return float(np.sum((logs / _PRIOR_SPREADS) ** 2) / 2 - by_unit(logs).sum())

        start = np.array([0.0, 0.0, math.log(shape)])
        best = optimize.minimize(loss, start, bounds=[(-8, 8)] * 3, options={"eps": 1e-6}).x
        steps = 0.01 * np.eye(3)
        bends = [
            [loss(best + a + b) - loss(best + a - b) for b in steps] for a in (*steps, *-steps)
        ]
        curvature = np.subtract(*np.split(np.array(bends), 2)) / 0.02**2
        sizes, axes = np.linalg.eigh(curvature)
        direction = axes / np.maximum(sizes, _PRIOR_SPREADS.max() ** -2) @ axes[0]
        scores = direction @ [(by_unit(best + x) - by_unit(best - x)) / 0.02 for x in steps]
        evidence = math.log(direction[0]) / 2 - loss(best)
        return best[0], direction[0], evidence, scores @ scores / direction[0]


def _is_matched(
    fit: Regression,
    gaps: _Gaps,
    half_lives: np.ndarray,
    probability: float,
    rng: np.random.Generator,
) -> bool:
    """Whether the placebos' failures are as close together, or as evenly spread, as the real."""
    panel, points = fit.panel, slice(fit.panel.n_points)
    reached = np.append(0.0, np.cumsum(fit.mean[points]))
    ends = reached[np.searchsorted(panel.unit[points], [gaps.unit, gaps.unit + 1])]

    def closeness(ages: np.ndarray) -> np.ndarray:
        # Two placebo failures may fall in one step, where the real ones were counted once.
        apart = np.maximum(gaps.between(ages), gaps.step)
        return np.exp2(-apart[np.isfinite(apart)] / half_lives[:, None]).sum(axis=1)

    def placebo() -> np.ndarray:
        at = np.sort(rng.uniform(*ends))
        point = np.minimum(np.searchsorted(reached, at, "right"), panel.n_points) - 1
        share = (at - reached[point]) / np.maximum(fit.mean[point], 1e-300)
        ages = panel.start[point] + share * (panel.stop - panel.start)[point]
        return gaps.step * np.ceil(ages / gaps.step)

    count = np.clip(_PLACEBO_FAILURES // len(gaps.ages), _FEWEST_PLACEBOS, _MOST_PLACEBOS)
    chance = np.array([closeness(placebo()) for _ in range(count)])
    middle, spread = chance.mean(axis=0), np.maximum(chance.std(axis=0), 0.3)
    by_chance = np.abs((chance - middle) / spread).max(axis=1)
    real = np.abs((closeness(gaps.ages) - middle) / spread).max()
    return bool(real <= np.quantile(by_chance, probability, method="higher"))


def repeats_finding(
    fit: Regression,
    onward: Onward,
    resets: np.ndarray,
    probability: float,
    rng: np.random.Generator,
) -> RepeatsFinding:
    """A rise that lasts as long as the usual gap, or much of a record, is no longer a repeat."""
    gaps, records = _Gaps(fit, onward, resets), fit.panel.records
    # Quiet units lengthen the fleet's mean gap, and say nothing of what follows a failure.
    usual_gap = np.median(gaps.span[gaps.unit] / gaps.counts[gaps.unit])
    longest = max(min(usual_gap / 2, np.median(records.span[gaps.unit]) / 12), 2 * gaps.step)
    half_lives = np.geomspace(max(longest / 300, gaps.step), longest, _HALF_LIVES)
    logs, variances, evidence, scatter = np.transpose(
        [gaps.fitted(x, fit.shape) for x in half_lives]
    )
    enough = np.count_nonzero(gaps.counts > 1) >= _UNITS_FOR_SCATTER
    inflation = max(scatter[evidence.argmax()], 1.0) if enough else 1.0
    # The half-life lies anywhere between those that were tried, and the ratio goes with it.
    fine = np.linspace(0, _HALF_LIVES - 1, 200)
    weights = special.softmax(_smoothly(evidence, fine) / inflation)
    drawn = rng.choice(fine, _DRAWS, p=weights)
    errors = np.sqrt(inflation * np.exp(_smoothly(np.log(variances), drawn)))
    ratios = np.exp(_smoothly(logs, drawn) + errors * rng.standard_normal(_DRAWS))
    lives = np.exp(_smoothly(np.log(half_lives), drawn))
    some = np.quantile(gaps.before, (np.arange(500) + 0.5) / 500, method="nearest")
    chances = np.maximum(1 - 1 / (1 + (ratios - 1) * np.exp2(-some[:, None] / lives)), 0)
    doubt = np.sqrt(np.mean(chances * (1 - chances), axis=0) / len(gaps.ages))
    shares = chances.mean(axis=0) + doubt * rng.standard_normal(_DRAWS)
    levels = median_and_tails(probability)
    effect = Effect(*np.quantile(ratios, levels).tolist())
    if effect.is_shown and _is_matched(fit, gaps, half_lives, probability, rng):
        effect = effect.withheld("The same failures on made-up dates often show as much.")
    share, half_life = (np.quantile(x, levels) for x in (np.maximum(shares, 0), lives))
    return RepeatsFinding(effect, share, half_life, gaps.ties)


def _smoothly(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    return interpolate.CubicSpline(np.arange(len(values)), values)(at)
