"""What moves the whole fleet at once: the season, the fleet's conditions, and drift.

The units share each date, so here the evidence is one series of periods, however many units there
are. It is taken to be a random walk with shocks, as `Drift` has it, beside whatever is in question.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayesrepair.checks.effects.effect import Effect
from bayesrepair.inference.like_dates.regression import Estimate, Regression
from bayesrepair.model.terms.drift import harmonics

# Standard deviations of the walk over the whole record, and of one period's shock.
_WALKS, _SHOCKS = np.geomspace(0.03, 8, 9), np.geomspace(0.01, 1.5, 8)
_STEPS_IN_A_YEAR = 48


class Season(NamedTuple):
    """`effect` is the rate at the `peak` over that at the `trough`. Those are moments."""

    effect: Effect
    peak: float
    trough: float


class Series:
    """The fleet's log rate in each period, as a regression with a free level for each leaves it."""

    def __init__(
        self,
        fit: Regression,
        dates: str,
        length: float,
        year: float,
        columns: Mapping[str, np.ndarray],
    ) -> None:
        """`dates` names those levels, and `columns` are the shared conditions."""
        periods = fit.levels[dates].codes
        size = int(np.ceil(fit.panel.calendar.span / length - 1e-6))
        levels = np.exp(fit.coefficients[fit.places[dates]])[periods]
        seen, due = (
            np.bincount(periods, x, size)[:size]
            for x in (fit.panel.failures, fit.expected / levels)
        )
        kept, self.year, self.names = np.flatnonzero(due > 0), year, list(columns)
        seen, due = seen[kept], due[kept] * seen.sum() / due.sum()
        waves = harmonics(-length * np.arange(size + 1), year)[kept]
        totals = np.bincount(periods, fit.expected)[kept]
        means = [np.bincount(periods, fit.expected * x)[kept] / totals for x in columns.values()]
        self._design = np.column_stack([np.ones(len(kept)), waves, *means])
        self._walk = np.minimum.outer(kept, kept) / size
        self.freedom = max(len(kept) - self._design.shape[1], 1)
        smooth = np.log((seen + 1) / (due + 1))
        for _ in range(3):  # each count is taken as normal about the last round's mean
            mean = due * np.exp(smooth)
            smooth = self._fit(smooth + np.clip(seen / mean - 1, -1, 3), 1 / mean)

    def _fit(self, logs: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Averaged over the sizes of the walk and the shocks. It gives the smoothed series."""
        design, evidence, fits = self._design, [], []
        prior = 3.0**2 * design @ design.T
        for walk, shock in itertools.product(_WALKS, _SHOCKS):
            root = linalg.cho_factor(prior + walk**2 * self._walk + np.diag(shock**2 + noise))
            solved = linalg.cho_solve(root, np.column_stack([logs, 3.0**2 * design]))
            evidence.append(-np.log(np.diag(root[0])).sum() - logs @ solved[:, 0] / 2)
            covariance = 3.0**2 * (np.eye(design.shape[1]) - design.T @ solved[:, 1:])
            fits.append((logs @ solved[:, 1:], covariance, logs - noise * solved[:, 0]))
        weights = special.softmax(evidence)
        means, covariances, smooth = map(np.array, zip(*fits, strict=True))
        self._mean = weights @ means
        self._covariance = np.tensordot(weights, covariances, 1)
        self._covariance += np.cov(means.T, aweights=weights, ddof=0)
        return weights @ smooth

    def season(self, probability: float) -> Season:
        """The peak and the trough are picked from the whole year, so the limits are Scheffé's."""
        edges = np.linspace(0, self.year, _STEPS_IN_A_YEAR + 1)
        waves, own = harmonics(edges, self.year), slice(1, 5)
        heights, middles = waves @ self._mean[own], (edges[1:] + edges[:-1]) / 2
        contrast = waves[heights.argmax()] - waves[heights.argmin()]
        error = np.sqrt(contrast @ self._covariance[own, own] @ contrast)
        reach = np.sqrt(4 * special.fdtri(4, self.freedom, probability)) * error
        return Season(
            Effect.about(np.ptp(heights), reach),
            middles[heights.argmax()],
            middles[heights.argmin()],
        )

    def with_periods(
        self, within: Estimate, weights: Mapping[str, float], probability: float
    ) -> Effect:
        """A condition's effect from within the periods, joined by what lies between them."""
        contrast = np.append(np.zeros(5), [weights.get(name, 0.0) for name in self.names])
        error = np.sqrt(contrast @ self._covariance @ contrast)
        near = within.reach(probability)
        far = Estimate(0.0, ((error, self.freedom),)).reach(probability)
        share = near**2 / (near**2 + far**2)
        return Effect.about(within.value + share * contrast @ self._mean, far * np.sqrt(share))
