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
from scipy import special

from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.fleet.lots import group_labels
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.drift import FittedDrift
from bayesrepair.inference.part_levels import AHEAD, at_moment, up_to
from bayesrepair.prediction.posterior import Adjustment
from bayesrepair.prediction.schedule import Schedule

_PATHS = 4000
_MOST_STEPS = 120
_RATIOS = 200  # that stand for the distribution of a part's drift


class UnitsAhead:
    """The units' own drift. One whose record was not fitted has only that of its groups."""

    def __init__(self, drift: FittedDrift, fitted: Records, asked: Records) -> None:
        self._own, self._span = drift.own, drift.span
        self._factor = np.ones((asked.n_units, len(AHEAD)))
        self._spread = np.zeros(self._factor.shape)
        if (own := drift.own) is None:
            return
        self._group = np.full((len(own.columns), asked.n_units), -1)
        names = fitted.covariates.columns[own.columns]
        for name, numbers, theirs in zip(names, own.group, self._group, strict=True):
            if name in asked.covariates:
                codes, labels = group_labels(fitted.covariates[name])
                number_of = dict(
                    zip(labels, numbers[np.unique(codes, return_index=True)[1]], strict=True)
                )
                codes, labels = group_labels(asked.covariates[name])
                theirs[:] = np.array([number_of.get(label, -1) for label in labels])[codes]
                self._factor[theirs >= 0] *= own.group_factor[theirs[theirs >= 0]]
        match = pd.Index(fitted.units).get_indexer(pd.Index(asked.units))
        same = (
            (match >= 0) & (fitted.end[match] == asked.end) & (fitted.counts[match] == asked.counts)
        )
        self._factor[same] = own.unit_factor[match[same]]
        self._spread[same] = own.unit_spread[match[same]]

    def over(self, horizon: np.ndarray) -> Adjustment:
        """Over the units, for these horizons."""
        return Adjustment(*(up_to(x, horizon / self._span) for x in (self._factor, self._spread)))

    def at(self, moments: np.ndarray) -> np.ndarray:
        """Each unit's factor at its moment."""
        return at_moment(self._factor, moments / self._span)

    def in_common(self, expected: np.ndarray, part: np.ndarray, horizon: float) -> np.ndarray:
        """The squared relative spread that the groups' drift adds to each part's total."""
        if self._own is None or not len(self._own.columns):
            return np.zeros(part.max() + 1)
        expected = np.nan_to_num(expected, posinf=0.0)
        return self._own.shared_spread(self._group, expected, part, horizon / self._span)


@dataclass(frozen=True, eq=False)
class DriftFactors:
    """Each draw stands for a stratum of the paths, which are sorted by their effect on the total.

    Its units get the stratum's mean path. Its total is then spread by the `ratios` of the paths to
    that mean, so that even a few draws give the total all of the drift's spread.
    """

    schedule: Schedule
    units: UnitsAhead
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

    def averages(self, rows: slice | np.ndarray, share: float = 1.0) -> np.ndarray:
        """Over (draw, unit): the fleet-wide factor over its horizon, or the first share of it."""
        start, stop, place = self._windows
        return self.between(self.mean_paths[rows], start, start + share * (stop - start))[:, place]

    @cached_property
    def _own(self) -> Adjustment:
        return self.units.over(self.schedule.horizon)

    def adjustment(self, rows: slice, units: slice | np.ndarray = slice(None)) -> Adjustment:
        """For these draws, and for these units or all."""
        factor = self.averages(rows) * self._own.factor
        return Adjustment(factor[:, units], np.asarray(self._own.spread)[units])

    def relative(self, rows: slice | np.ndarray, *, at_end: bool) -> np.ndarray:
        """Over (draw, unit): the factor at its horizon's start or end, over its average."""
        moments = self.schedule.start + (self.schedule.horizon if at_end else 0.0)
        own = self.units.at(moments) / self._own.factor
        return self.mean_paths[rows][:, self._step_at(moments)] / self.averages(rows) * own

    def part_ratios(self, expected: np.ndarray, part: np.ndarray, *, pooled: bool) -> np.ndarray:
        """Over (part, ratio): equally likely ratios by which its groups' drift spreads its total.

        If its total is `pooled` over the draws, they hold the spread within each draw too.
        """
        spread = self.units.in_common(expected, part, self.edges[-1])[:, None] + 1e-12
        levels = (np.arange(_RATIOS) + 0.5) / _RATIOS
        ratios = np.maximum(special.gammaincinv(1 / spread, levels) * spread, 1e-6)
        if pooled:
            ratios *= np.quantile(self.ratios, levels)[_scattered(_RATIOS)]
        return ratios / ratios.mean(axis=1, keepdims=True)


def _scattered(size: int) -> np.ndarray:
    """An order in which neighbours are far apart."""
    return np.argsort(np.arange(size) * 0.618034 % 1)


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
    units = UnitsAhead(drift, fitted.records, schedule.fleet.internal)
    # Neighbouring draws get far-apart strata, since draws may come in order of their means.
    strata = np.argsort(overall).reshape(size, each)[_scattered(size)]
    ratios = overall[strata] / (overall[strata].mean(axis=1, keepdims=True) + 1e-300)
    return DriftFactors(schedule, units, edges, rate, paths[strata], ratios)
