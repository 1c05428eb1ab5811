"""Every result that bears on one answer, gathered from the layers below. A report shows one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesrepair._errors import BayesRepairError, positive
from bayesrepair._notes import Note
from bayesrepair._results import Result
from bayesrepair.analysis.drift_summary import DriftSummary, drift_summary
from bayesrepair.checks.backtesting import Backtest
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.checks.mean_cumulative import MeanCumulative, mcf
from bayesrepair.checks.model_check import Check
from bayesrepair.checks.replicates import Band, predictive_mcf
from bayesrepair.checks.track_record import TrackRecord, track_record_of
from bayesrepair.fleet.calendar import Calendar, When, is_words_or_date, round_number
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.inference.draws import Source
from bayesrepair.inference.mix import Mix
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.inference.sources import SourceLike
from bayesrepair.model.model import Model
from bayesrepair.prediction.forecasts import Forecast, forecast
from bayesrepair.prediction.schedule import Arrivals, Retirements

_YEAR = {"days": 365.0, "weeks": 52.0, "months": 12.0, "years": 1.0}
_MOST_PAST, _FAILURES_EACH = 48, 4  # periods in a plot of the record, and in each of them
_RIVAL_DRAWS = 400
_MOST_RIVALS = 4
_MOST_RIVAL_UNITS = 5000


def default_horizon(fleet: Fleet) -> float:
    """A year, where that suits the record, or else a round quarter of a typical unit's record.

    For counts, it is at least one interval.
    """
    spans = fleet.internal.span
    typical = float(np.median(spans[spans > 0])) if spans.any() else 1.0
    year = _YEAR.get(fleet.time_unit or "", math.inf)
    if year <= typical <= 50 * year:
        return year
    least = (
        fleet.internal.resolution if fleet.internal.grouped and calendar_of(fleet).shows_time else 0
    )
    return max(round_number(typical / 4), float(f"{least:.3g}"))


def length_of_horizon(fleet: Fleet | None, horizon: When | None) -> float | None:
    """The argument `horizon` of a report or a backtest, as a checked number."""
    if fleet is not None and is_words_or_date(horizon):
        horizon = calendar_of(fleet).time_ahead("horizon", horizon)
    return None if horizon is None else positive("horizon", horizon)


def period_for(calendar: Calendar, horizon: float) -> float | str:
    """One that shows the shape of both the record and the horizon, and has a few failures."""
    failures = max(calendar.records.n_failures, 1)
    shortest = max(
        calendar.span / _MOST_PAST, calendar.span * _FAILURES_EACH / failures, horizon / 24
    )
    length = min(shortest, horizon / 2)
    if calendar.records.grouped and calendar.shows_time:  # a period is no finer than the counts
        step = calendar.records.resolution
        named = calendar.natural_period(max(length, step))
        return named if isinstance(named, str) else step * max(1, round(length / step))
    return calendar.natural_period(length)


def limits_of(ahead: Forecast) -> np.ndarray:
    """The median of its total, and the two ends of the interval."""
    return np.array([ahead.total_median, ahead.total_lower, ahead.total_upper])


@dataclass(frozen=True, eq=False)
class Assessment:
    """A known model has no `fit`, and may have no `fleet`: then it shows only its decisions."""

    source: Fit | Model
    fleet: Fleet | None
    horizon: float | None  # as the user gave it
    probability: float
    seed: int
    title: str | None = None
    check: Check | None = None
    comparison: Comparison | None = None
    backtest: Backtest | None = None
    decisions: tuple[Result, ...] = ()
    skipped: Mapping[str, str] = field(default_factory=dict)  # candidates, and why
    misfits: tuple[str, ...] = ()  # candidates that failed their checks against the record
    notes: tuple[Note, ...] = ()  # on what could not be done
    mix: Mix | None = None  # of an analysis, whose best fit is the `source`
    retirements: Retirements | None = None
    arrivals: Arrivals | None = None
    decision_leads: bool = False  # whether the first decision is the answer, and not the forecast

    @property
    def fit(self) -> Fit | None:
        return self.source if isinstance(self.source, Fit) else None

    @property
    def lead(self) -> Result | None:
        """The decision that the page is about, if it is not about the forecast."""
        return self.decisions[0] if self.decision_leads or self.fleet is None else None

    @property
    def model(self) -> Model:
        return self.source.model if isinstance(self.source, Fit) else self.source

    @property
    def time_unit(self) -> str | None:
        fleets = (self.fleet, self.fit.fleet if self.fit else None)
        return next((f.time_unit for f in fleets if f is not None and f.time_unit), None)

    @cached_property
    def name(self) -> str | None:
        """What the comparison calls this fit."""
        fits = self.comparison.fits if self.comparison else {}
        same = [name for name, fit in fits.items() if fit is self.source]
        return next(iter(same or [n for n, fit in fits.items() if fit.model == self.model]), None)

    def _forecast(self, source: SourceLike, by_period: bool = False) -> Forecast:
        assert self.fleet is not None
        horizon = default_horizon(self.fleet) if self.horizon is None else self.horizon
        every = period_for(calendar_of(self.fleet), horizon) if by_period else None
        shared: Any = {"probability": self.probability, "seed": self.seed}
        shared |= {"retirements": self.retirements, "arrivals": self.arrivals}
        return forecast(source, horizon, self.fleet, every=every, **shared)

    @cached_property
    def forecast(self) -> Forecast | None:
        if self.fleet is None:
            return None
        if self.mix is None or self.fit is None:
            return self._forecast(self.source, by_period=True)
        return self._forecast(Source(self.mix.members, self.fit.fleet), by_period=True)

    @cached_property
    def drift(self) -> DriftSummary | None:
        if self.mix is None or self.fit is None:
            return None
        return drift_summary(self.mix, calendar_of(self.fit.fleet), self.probability)

    @cached_property
    def track_record(self) -> TrackRecord | None:
        if self.mix is None or self.fit is None or not self.mix.replays:
            return None
        return track_record_of(self.mix.replays, calendar_of(self.fit.fleet))

    @property
    def weights(self) -> dict[str, float]:
        """Of the models in the mix, the heaviest first."""
        return {member.name: member.share for member in self.mix.members} if self.mix else {}

    @cached_property
    def rivals(self) -> dict[str, np.ndarray]:
        """The median total and its limits, by other sound fits that the data cannot rule out."""
        if self.mix is not None and self.forecast is not None:
            return self.forecast.internal.by_member
        if self.comparison is None or self.fleet is None or self.fleet.n_units > _MOST_RIVAL_UNITS:
            return {}
        fits, tied = self.comparison.fits, self.comparison.tied.to_series()
        names = [n for n in tied.index[tied] if n != self.name and fits[n].diagnostics.passed]
        names = [name for name in names if name not in self.misfits]
        found = {}
        for name in names[:_MOST_RIVALS]:
            with suppress(BayesRepairError):  # its counts are too large to give
                found[name] = limits_of(self._forecast(draws_of(fits[name]).thinned(_RIVAL_DRAWS)))
        return found

    @cached_property
    def observed(self) -> MeanCumulative | None:
        """The record's mean cumulative function."""
        return None if self.fleet is None else mcf(self.fleet, probability=self.probability)

    @cached_property
    def band(self) -> Band | None:
        """Where the model expects that curve to lie."""
        if self.fleet is None:
            return None
        if (check := self.check) is not None and check.probability == self.probability:
            whole = check.counts["observed"].sum() == self.fleet.n_units  # and not a sample
            if whole:
                return check.mcf
        source = self.source if self.fit is None else draws_of(self.fit)
        return predictive_mcf(source, self.fleet, probability=self.probability, seed=self.seed)

    @cached_property
    def riskiest(self) -> np.ndarray:
        """The units' positions, the likeliest to fail first. Among the sure, the most failures."""
        assert self.forecast is not None
        found = self.forecast
        safe = np.maximum(found.p_no_failure.values, 0.005)
        return np.lexsort(
            (-found.expected.values, -found.median.values, safe, ~found.in_service.values)
        )
