"""One log's effects. Each is worked out when it is first asked for, beside all the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import special

from bayesrepair._lanes import in_two_lanes, lanes_only
from bayesrepair.checks.effects.columns import Design, offered_terms
from bayesrepair.checks.effects.dates import Season, Series
from bayesrepair.checks.effects.effect import Effect
from bayesrepair.checks.effects.repeats import RepeatsFinding, repeats_finding
from bayesrepair.checks.effects.work import WorkFinding, work_finding
from bayesrepair.fleet.details import OTHER, UNRECORDED, cause_groups
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.hindsight import usable_columns
from bayesrepair.inference.like_dates import ageing
from bayesrepair.inference.like_dates.ageing import AgeCurve, CalendarEffect
from bayesrepair.inference.like_dates.panel import FEWEST_FAILURES, Panel, manageable
from bayesrepair.inference.like_dates.regression import Levels, Regression
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.model.terms.drift import usual_period

_FEWEST_UNITS = 10  # to judge by their scatter what can also be judged within each
_CAUSES_DIFFER = np.geomspace(0.1, 4, 12)  # standard deviations of the causes' log ratios for age
# A space keeps such a name apart from the log's own.
_DATE, _STRETCH, _RELIEF = " date", " stretch", " relief"


class Study:
    """It takes these `terms` and `groups`, and unless `only` those, the log's other columns."""

    def __init__(
        self,
        fleet: Fleet,
        probability: float,
        seed: int,
        terms: Sequence[str] = (),
        groups: Sequence[str] = (),
        *,
        only: bool = False,
    ) -> None:
        self.probability, self.seed, rng = probability, seed, np.random.default_rng(seed)
        self.only = only
        self.calendar = calendar = calendar_of(manageable(fleet, rng))
        self.records, self.panel = calendar.records, Panel.of(calendar, rng)
        taken = {*terms, *map(column_of, terms), *groups}
        offered = () if only else offered_terms(self.panel, usable_columns(self.records))
        others = [x for x in offered if not taken & {x, column_of(x)}]
        self.design = Design(self.panel, [*terms, *others], groups)
        self.period, self.year = usual_period(calendar)
        self.periods = self.panel.periods(self.period)
        self._stretch = max(calendar.span / ageing.STRETCHES, self.period)
        self.stretches = self.panel.periods(self._stretch)

    @cached_property
    def work(self) -> WorkFinding | None:
        """None if the log has no preventive work, or only counts of failures."""
        if not len(self.records.pms) or self.records.grouped:
            return None
        age, design = AgeCurve.of(self.panel, ageing.present_ages(self.panel)), self.design
        rng = np.random.default_rng([self.seed, 1])
        return work_finding(
            self.panel, age, design.columns, design.groups, self.period, self.probability, rng
        )

    @cached_property
    def ages(self) -> np.ndarray:
        """Each row's. Where preventive work makes units younger, they are what it leaves."""
        if self.work is not None and self.work.takes_age is not None:
            return ageing.virtual_ages(self.panel, self.work.takes_age)
        return ageing.present_ages(self.panel)

    @cached_property
    def age_curve(self) -> AgeCurve:
        return AgeCurve.of(self.panel, self.ages)

    @cached_property
    def calendar_effect(self) -> CalendarEffect:
        return CalendarEffect.of(self.panel, self.ages)

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        columns, work = self.design.columns | self.age_curve.columns, self.work
        if work is not None and work.effect.is_shown and work.takes_age is None:
            columns[_RELIEF] = work.relief
        return columns

    @cached_property
    def _at_like_dates(self) -> Regression:
        levels = self.design.groups | {_DATE: Levels(self.periods)}
        return Regression(self.panel, self._columns, levels)

    def _between_units(self, fit: Regression, weights: dict[str, float]) -> Effect:
        return Effect.of(fit.estimate(weights, [self.panel.unit]), self.probability)

    @cached_property
    def age(self) -> Effect | None:
        """None unless units of different ages were watched at the same time."""
        if not (self.age_curve.columns and ageing.differ_at_one_date(self.panel, self.ages)):
            return None
        return self._between_units(self._at_like_dates, self.age_curve.weights)

    @cached_property
    def age_or_date(self) -> Effect:
        """The same ratio if the date made no difference, which is all that some logs can give."""
        fit = Regression(
            self.panel, self._columns, self.design.groups | {"": Levels(0 * self.periods)}
        )
        many = self.records.n_units >= _FEWEST_UNITS
        pieces = self.panel.unit if many else self.periods
        return Effect.of(fit.estimate(self.age_curve.weights, [pieces]), self.probability)

    @cached_property
    def age_by_cause(self) -> dict[str, Effect]:
        """Each cause's departure from the fleet's ageing, drawn in as far as the causes agree."""
        causes, panel, curve = cause_groups(self.records), self.panel, self.age_curve
        own = {
            name: panel.failures * np.pad(causes.of_failure == i, (panel.n_points, 0))
            for i, name in enumerate(causes.names)
            if name not in (OTHER, UNRECORDED)
        }
        own = {name: x for name, x in own.items() if x.sum() >= FEWEST_FAILURES}
        if self.age is None or not own or len(causes.names) < 2:
            return {}
        dates = {_DATE: Levels(self.stretches)}
        fits = (Regression(panel, self._columns, dates, x) for x in [None, *own.values()])
        whole, *parts = (fit.estimate(curve.weights, [panel.unit]) for fit in fits)
        usual, score = np.log(self.age.ratio), special.ndtri((1 + self.probability) / 2)
        gaps = np.array([x.value - whole.value for x in parts])
        noise = np.array([min(x.reach(self.probability) / score, 1e3) ** 2 for x in parts])
        spreads = _CAUSES_DIFFER[:, None] ** 2
        weights = special.softmax(
            -np.sum(gaps**2 / (spreads + noise) + np.log(spreads + noise), axis=1) / 2
        )
        kept = spreads / (spreads + noise)
        # What a cause borrows from the whole is as uncertain as the whole.
        of_whole = (np.log(self.age.upper / self.age.ratio) / score) ** 2
        means = weights @ kept * gaps
        variances = weights @ (kept * noise + (1 - kept) * of_whole + (kept * gaps - means) ** 2)
        rows = zip(own, usual + means, score * np.sqrt(variances), strict=True)
        return {name: Effect.about(value, reach) for name, value, reach in rows}

    @cached_property
    def repeats(self) -> RepeatsFinding | None:
        """None where only counts are known. A free level for each period would soak up bursts."""
        if self.records.grouped:
            return None
        dates = {_STRETCH: Levels(self.stretches, True), _DATE: Levels(self.periods, True)}
        fit = Regression(self.panel, self._columns, self.design.groups | dates)
        rng = np.random.default_rng([self.seed, 2])
        records, onward = self.records, partial(self._onward, fit)
        resets = self.panel.along(records.renewal_owners, records.renewals)
        if self.work is not None and self.work.effect.is_shown:
            resets = np.append(resets, self.panel.along(records.pm_owners, records.pms))
        return repeats_finding(fit, onward, np.sort(resets), self.probability, rng)

    def _onward(self, fit: Regression, lags: np.ndarray) -> np.ndarray:
        """How the date, the age and any relief move the rate, over so long from each failure."""
        panel, records = self.panel, self.records
        lags = np.vstack([0 * lags[0], lags])
        logs = np.zeros(lags.shape)
        for name, length in ((_STRETCH, self._stretch), (_DATE, self.period)):
            periods = panel.periods_at(records.owners, records.ages + lags, length)
            logs += fit.coefficients[fit.places[name]].take(periods, mode="clip")
        for name, values in self.age_curve.at(self.ages[panel.n_points :] + lags).items():
            logs += fit.coefficient(name) * values
        if self.work is not None and _RELIEF in fit.columns:
            since = panel.since(records.pm_owners, records.pms)[panel.n_points :]
            logs += fit.coefficient(_RELIEF) * self.work.shape.at(since + lags)
        return np.exp(logs[1:] - logs[0])

    @cached_property
    def _series(self) -> Series:
        shared = self.records.conditions is not None and self.records.conditions.shared
        rows = [x for x in self.design.covariates.values() if x.changes and shared]
        columns = {name: self.design.columns[name] for row in rows for name in row.weights}
        return Series(self._at_like_dates, _DATE, self.period, self.year, columns)

    @cached_property
    def season(self) -> Season | None:
        """None for a record of under two years.

        A log with no dates can show one, if its records do end together, but cannot rule one out.
        """
        if np.isnan(self.year) or not self.calendar.shows_time:
            return None
        found = self._series.season(self.probability)
        return found if self.calendar.dated or found.effect.is_shown else None

    def work_out_all(self) -> None:
        """The two longest parts share nothing but the columns, so each gets a core."""
        _ = self._columns

        def work(lane: int, parts: Iterator[Callable[[], object]]) -> list[object]:
            return [part() for part in parts]

        with lanes_only():
            in_two_lanes([lambda: (self.age_by_cause, self.season), lambda: self.repeats], work, "")

    def covariate(self, name: str) -> Effect:
        """For its usual change, or against its column's reference level."""
        row, fit, known = self.design.covariates[name], self._at_like_dates, self.records.conditions
        if not row.changes or known is None:
            return self._between_units(fit, row.weights)
        pieces = self.panel.unit
        if self.records.n_units < _FEWEST_UNITS:
            pieces = pieces * (self.stretches.max() + 1) + self.stretches
        found = fit.estimate(row.weights, [self.periods, self.stretches, pieces])
        if known.shared:
            return self._series.with_periods(found, row.weights, self.probability)
        return Effect.of(found, self.probability)
