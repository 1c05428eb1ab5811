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

from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.drift import FittedDrift
from bayesrepair.prediction.posterior import Adjustment
from bayesrepair.prediction.schedule import Schedule

_PATHS = 4000
_MOST_STEPS = 120


@dataclass(frozen=True, eq=False)
class DriftFactors:
    """Each draw stands for a stratum of the paths, which are sorted by their effect on the total.

    Its units get the stratum's mean path. Its total is then spread by the `ratios` of the paths to
    that mean, so that even a few draws give the total all of the drift's spread.
    """

    schedule: Schedule
    unit_factor: np.ndarray  # from each unit's own drift
    unit_spread: np.ndarray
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
        start, horizon = self.schedule.start, self.schedule.horizon
        found, place = np.unique(start + 1j * (start + horizon), return_inverse=True)
        return found.real, found.imag, place

    def averages(self, rows: slice | np.ndarray) -> np.ndarray:
        """Over (draw, unit): the fleet-wide factor over its horizon."""
        start, stop, place = self._windows
        return self.between(self.mean_paths[rows], start, stop)[:, place]

    def adjustment(self, rows: slice, units: slice | np.ndarray = slice(None)) -> Adjustment:
        """For these draws, and for these units or all."""
        factor = self.averages(rows) * self.unit_factor
        return Adjustment(factor[:, units], self.unit_spread[units])

    def relative(self, rows: slice | np.ndarray, *, at_end: bool) -> np.ndarray:
        """Over (draw, unit): the factor at its horizon's start or end, over its average."""
        moments = self.schedule.start + (self.schedule.horizon if at_end else 0.0)
        return self.mean_paths[rows][:, self._step_at(moments)] / self.averages(rows)


def drift_factors(
    draws: Source, schedule: Schedule, seed: int, effort: float
) -> DriftFactors | None:
    """For the draws of one model. None if it has no drift, or no unit has any time ahead."""
    drift, start, horizon = draws.members[0].drift, schedule.start, schedule.horizon
    longest = float((start + horizon).max())
    if drift is None or draws.fleet is None or not longest > 0:
        return None
    fitted, asked, size = calendar_of(draws.fleet), schedule.calendar, len(draws)
    lead = 0.0  # how long after the fitted fleet's present theirs is
    if fitted.present is not None and asked.present is not None:
        lead = max(fitted.moment_at(asked.present), 0.0)
    steps = min(math.ceil(longest / np.fmin(drift.period, drift.year / 12)), _MOST_STEPS)
    edges, each = np.linspace(0, longest, steps + 1), max(2, int(_PATHS * effort**0.5) // size)
    paths = drift.paths(lead + edges, size * each, np.random.default_rng([seed, 2]))
    rate = np.exp(drift.trend_at(lead + (edges[1:] + edges[:-1]) / 2))
    watched = np.diff([np.clip(edge - start, 0, horizon).sum() for edge in edges])
    overall = np.einsum("ps,s->p", paths, rate * watched + 1e-300) / (rate @ watched + 1e-300)
    # Neighbouring draws get far-apart strata, since draws may come in order of their means.
    strata = np.argsort(overall).reshape(size, each)[np.argsort(np.arange(size) * 0.618034 % 1)]
    ratios = overall[strata] / (overall[strata].mean(axis=1, keepdims=True) + 1e-300)
    factor, spread = _own_drift(drift, fitted.records, asked.records, len(start))
    return DriftFactors(schedule, factor, spread, edges, rate, paths[strata], ratios)


def _own_drift(
    drift: FittedDrift, fitted: Records, asked: Records, n_units: int
) -> tuple[np.ndarray, np.ndarray]:
    """A unit keeps its own drift if its record was fitted. Arrivals follow those `asked` about."""
    factor, spread = np.ones(n_units), np.zeros(n_units)
    if len(drift.unit_factor):
        match = pd.Index(fitted.units).get_indexer(pd.Index(asked.units))
        same = (fitted.end[match] == asked.end) & (fitted.counts[match] == asked.counts)
        own = np.flatnonzero(same & (match >= 0))
        factor[own] = drift.unit_factor[match[own]]
        spread[own] = drift.unit_spread[match[own]]
    return factor, spread
