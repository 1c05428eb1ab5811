"""Carrying a fitted drift into a forecast: a factor on each unit's intensity, under each draw.

A unit gets the average of a path over its own horizon. That is exact where the factor only speeds
up a clock, as under minimal or harmful repair, and close where a repair moves the age.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrepair.fleet.calendar import Calendar
from bayesrepair.inference.drift import FittedDrift
from bayesrepair.prediction.posterior import Adjustment

_PATHS = 4000
_MOST_STEPS = 120


@dataclass(frozen=True, eq=False)
class DriftAhead:
    """A drift, and the units that it is to be applied to. Arrays are over them."""

    drift: FittedDrift
    lead: float  # how long after the fitted fleet's present theirs is
    start: np.ndarray  # when each one's horizon starts, and how long it is
    horizon: np.ndarray
    unit_factor: np.ndarray
    unit_spread: np.ndarray

    @classmethod
    def of(
        cls,
        drift: FittedDrift,
        fitted: Calendar,
        asked: Calendar,
        start: np.ndarray,
        horizon: np.ndarray,
    ) -> DriftAhead:
        """`asked` holds those with records. A unit keeps its own drift if its record was fitted."""
        lead = 0.0
        if fitted.present is not None and asked.present is not None:
            lead = max(fitted.moment_at(asked.present), 0.0)
        factor, spread = np.ones(len(start)), np.zeros(len(start))
        if len(drift.unit_factor):
            ours, theirs = fitted.records, asked.records
            match = pd.Index(ours.units).get_indexer(pd.Index(theirs.units))
            same = (
                (match >= 0)
                & (ours.end[match] == theirs.end)
                & (ours.counts[match] == theirs.counts)
            )
            factor[own := np.flatnonzero(same)] = drift.unit_factor[match[same]]
            spread[own] = drift.unit_spread[match[same]]
        return cls(drift, lead, start, horizon, factor, spread)

    def for_draws(self, size: int, seed: int, effort: float) -> DriftFactors | None:
        """Paths for so many draws, or None if no unit has any time ahead."""
        if not (longest := float((self.start + self.horizon).max())) > 0:
            return None
        steps = min(
            math.ceil(longest / np.fmin(self.drift.period, self.drift.year / 12)), _MOST_STEPS
        )
        edges, each = np.linspace(0, longest, steps + 1), max(2, int(_PATHS * effort**0.5) // size)
        rng = np.random.default_rng([seed, 2])
        paths = self.drift.paths(self.lead + edges, size * each, rng)
        rate = np.exp(self.drift.trend_at(self.lead + (edges[1:] + edges[:-1]) / 2))
        watched = np.diff([np.clip(edge - self.start, 0, self.horizon).sum() for edge in edges])
        overall = np.einsum("ps,s->p", paths, rate * watched + 1e-300) / (rate @ watched + 1e-300)
        # Neighbouring draws get far-apart strata, since draws may come in order of their means.
        strata = np.argsort(overall).reshape(size, each)[np.argsort(np.arange(size) * 0.618034 % 1)]
        ratios = overall[strata] / (overall[strata].mean(axis=1, keepdims=True) + 1e-300)
        return DriftFactors(self, edges, rate, paths[strata], ratios)


@dataclass(frozen=True, eq=False)
class DriftFactors:
    """Each draw stands for a stratum of the paths, which are sorted by their effect on the total.

    Its units get the stratum's mean path. Its total is then spread by the `ratios` of the paths to
    that mean, so that even a few draws give the total all of the drift's spread.
    """

    ahead: DriftAhead
    edges: np.ndarray
    rate: np.ndarray  # the model's in each step, up to a constant
    paths: np.ndarray  # over (draw, path, step)
    ratios: np.ndarray  # over (draw, path)

    @cached_property
    def mean_paths(self) -> np.ndarray:
        return self.paths.mean(axis=1)

    def between(self, paths: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The average of these paths from each start to its stop, along the last axis."""
        stop = np.maximum(stop, start + 1e-6 * self.edges[1])

        def integral(values: np.ndarray, moments: np.ndarray) -> np.ndarray:
            step = self._step_at(moments)
            before = (np.cumsum(values, axis=-1) - values)[..., step]
            return before + values[..., step] * (moments / self.edges[1] - step)

        weighted, whole = (
            integral(x, stop) - integral(x, start) for x in (paths * self.rate, self.rate)
        )
        return weighted / whole

    def _step_at(self, moments: np.ndarray) -> np.ndarray:
        return np.minimum(moments / self.edges[1], len(self.rate) - 1).astype(int)

    @cached_property
    def _windows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct starts and stops, and each unit's place among them."""
        start, horizon = self.ahead.start, self.ahead.horizon
        found, place = np.unique(start + 1j * (start + horizon), return_inverse=True)
        return found.real, found.imag, place

    def averages(self, rows: slice | np.ndarray) -> np.ndarray:
        """Over (draw, unit): the fleet-wide factor over its horizon."""
        start, stop, place = self._windows
        return self.between(self.mean_paths[rows], start, stop)[:, place]

    def __call__(self, rows: slice) -> Adjustment:
        return Adjustment(self.averages(rows) * self.ahead.unit_factor, self.ahead.unit_spread)

    def relative(self, rows: slice | np.ndarray, *, at_end: bool) -> np.ndarray:
        """Over (draw, unit): the factor at its horizon's start or end, over its average."""
        moments = self.ahead.start + (self.ahead.horizon if at_end else 0.0)
        return self.mean_paths[rows][:, self._step_at(moments)] / self.averages(rows)
