"""`forecast`: what each unit and the whole fleet will do next."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrepair._errors import BayesRepairError, open_probability, seed_of
from bayesrepair._notes import Note
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._spelling import option
from bayesrepair._wording import counted, interval, listed, stretch
from bayesrepair.fleet.calendar import Calendar, When, spelled_date
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.lots import group_labels
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike
from bayesrepair.prediction import hidden, subjects
from bayesrepair.prediction.averaging import weighted_limits
from bayesrepair.prediction.mixed import applying_to, predict_mix
from bayesrepair.prediction.next_failures import next_failures
from bayesrepair.prediction.opening import about_units, on_terms_ahead
from bayesrepair.prediction.periods import PeriodCounts
from bayesrepair.prediction.schedule import Arrivals, Retirements, Schedule, schedule_of
from bayesrepair.prediction.totals import median_and_limits
from bayesrepair.prediction.usage import Usage
from bayesrepair.prediction.what_if import Scenario, require_use_of

_LIMITS = ["median", "lower", "upper"]
_COLUMNS = (
    *("median", "lower", "upper", "expected", "expected_error", "p_no_failure"),
    *("current_intensity", "intensity", "frailty"),
)


class ForecastBasis(NamedTuple):
    """The part of a Forecast that is not public."""

    source: Source
    schedule: Schedule
    every: float | str | None
    edges: np.ndarray | None  # of the periods, as moments
    by_member: dict[str, np.ndarray]  # for a mix: each model's median total, and its two limits
    period_counts: PeriodCounts | None
    group_pmfs: dict[str, np.ndarray]  # of each group's total, by its label
    draws: Source  # those that it took of one model, or the whole of a mix

    @property
    def calendar(self) -> Calendar:
        return self.schedule.calendar


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """Failures over the horizon. Arrays are over `unit`, and each `pmf` over `count` too.

    `lower` and `upper` bound an equal-tailed interval with `probability`. `intensity` is the
    expected failure rate at the horizon, and `current_intensity` the rate now. `frailty` is the
    posterior mean. `expected_error` is the Monte Carlo standard error of `expected`. Where
    `mean_is_stable` is False, use the medians. The `total_` fields are for the whole fleet.

    `in_service` is False for a unit that adds nothing. `until` is the horizon's last date, if the
    log has dates. With `every`, `periods` has a row for each period: its `start` and `stop`, and
    the fleet's `median`, `lower`, `upper` and `expected` count. With `by`, `groups` has the same
    four for each value of that column, and its `units` in service.

    `next_failure`, if asked for, has each unit's `p_failure` within the horizon, and the `median`,
    `lower` and `upper` time to its next failure. A dated log adds `date`, `date_lower` and
    `date_upper`. A time that is further off than the record is long is infinite, and has no date.
    """

    fleet: Fleet
    horizon: float | xr.DataArray
    probability: float
    pmf: xr.DataArray
    median: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    expected: xr.DataArray
    expected_error: xr.DataArray
    p_no_failure: xr.DataArray
    current_intensity: xr.DataArray
    intensity: xr.DataArray
    frailty: xr.DataArray
    total_pmf: xr.DataArray
    total_median: float
    total_lower: float
    total_upper: float
    total_expected: float
    total_expected_error: float
    mean_is_stable: bool
    notes: tuple[Note, ...]
    in_service: xr.DataArray
    until: pd.Timestamp | None
    periods: pd.DataFrame | None
    internal: ForecastBasis
    groups: pd.DataFrame | None = None
    next_failure: pd.DataFrame | None = None

    @cached_property
    def frailty_law(self) -> hidden.FrailtyLaw:
        """The whole posterior of each unit's frailty, as `frailty()` gives it."""
        return hidden.frailty(self.internal.source, self.fleet, probability=self.probability)

    def to_frame(self) -> pd.DataFrame:
        """A row for each unit, with its age and its failures so far."""
        past = {"age": self.fleet.internal.end, "failures": self.fleet.internal.counts}
        columns = past | {name: getattr(self, name).values for name in _COLUMNS}
        if not self.in_service.all():
            columns["in_service"] = self.in_service.values
        table = pd.DataFrame(columns, index=pd.Index(self.fleet.units, name="unit"))
        if (coming := self.next_failure) is None:
            return table
        return table.join(coming.drop(columns="p_failure").add_prefix("next_failure_"))


def period_of(ahead: Forecast) -> str:
    """Such as "in the next 365 days"."""
    if not isinstance(ahead.horizon, float):
        return "over the units' horizons"
    return f"in the next {stretch(ahead.horizon, ahead.internal.calendar.time_unit)}"


def dates_of(ahead: Forecast) -> list[str]:
    """A sentence that gives the horizon's dates, where the log has them."""
    if ahead.until is None or (present := ahead.internal.calendar.present) is None:
        return []
    return [f"That is from {spelled_date(present)} to {spelled_date(ahead.until)}."]


@brief_table.register
def _main_columns(ahead: Forecast) -> pd.DataFrame:
    if ahead.groups is not None:
        return ahead.groups
    if ahead.periods is not None:
        return ahead.periods
    if (coming := ahead.next_failure) is not None:
        soonest = coming[ahead.in_service.values].sort_values("median", kind="stable")
        return soonest.drop(columns=_LIMITS) if "date" in soonest else soonest
    shown = ["age", "failures", "median", "lower", "upper", "expected", "p_no_failure"]
    return ahead.to_frame()[shown][ahead.in_service.values]


@sentences.register
def _about_forecast(ahead: Forecast) -> list[str]:
    limits = interval(ahead.total_lower, ahead.total_upper, ahead.probability)
    count = counted(ahead.total_median, "failure")
    return [f"Expect {count} {period_of(ahead)} {limits}.", *dates_of(ahead), *ahead.notes]


def forecast(
    source: SourceLike,
    horizon: ArrayLike | When,
    fleet: Fleet | None = None,
    *,
    every: float | str | None = None,
    by: str | None = None,
    next_failure: bool = False,
    retirements: Retirements | None = None,
    arrivals: Arrivals | None = None,
    usage: Usage | None = None,
    scenario: Scenario | None = None,
    pm_every: float | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> Forecast:
    """How many failures each unit, and the fleet, will have in the time ahead.

    Each unit is taken on from the end of its record, given its own history. A unit that is out of
    service has zeros.

    Args:
        source: An Analysis or its folder, whose forecast mixes its models and carries the fleet's
            drift; a Fit or its file; or a Model whose parameters are all numbers.
        horizon: How far ahead, in the log's time unit: one number, or one for each unit. It can
            also be words such as "next quarter" or "18 months", or for a dated log the last date to
            cover.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        every: Splits the horizon into periods: "day", "week", "month", "quarter", "year", or a
            length of time.
        by: A column of the units, such as their site. Each of its values gets its own total.
        next_failure: Whether to add when each unit is likely to fail next.
        retirements: A mapping from units to when they will leave service, written as the horizon
            is.
        arrivals: A mapping from such times to the number of new units that enter service then. For
            units with names or covariates, give a DataFrame with the column in_service.
        usage: Each unit's exposure over the horizon, where the log gave one for each row: a number,
            one for each unit, or a mapping from some of the units. By default it is as in the last
            quarter of the unit's record. A cohort's is that of all its units. Text such as "+20%"
            changes that default.
        scenario: What the conditions that the model uses will be. It is a year on record to be
            repeated, such as 2014; or a mapping from a column to the value that it will keep, or to
            a change such as "+20%" or "usual-2". By default their path is drawn from the record's.
        pm_every: The interval of `Preventive` work from now on, or `math.inf` for none.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
        >>> seats = br.dataset("valve_seats")
        >>> ahead = br.forecast(known, horizon=365, fleet=seats, every="quarter")
        >>> print(repr(ahead).splitlines()[0])
        Expect 30 failures in the next 365 days (90% interval: 21 to 39).
        >>> ahead.periods["expected"].round(1).tolist()
        [7.5, 7.5, 7.5, 7.5]
    """
    source, fleet, assumed = about_units(
        source, "forecast", fleet, pm_every=pm_every, with_optional=True
    )
    open_probability("probability", probability)
    named = fleet if fleet.time_unit else replace(fleet, time_unit=source.time_unit)
    plan = schedule_of(named, horizon, retirements, arrivals, usage, scenario)
    fleet = fleet if plan.fleet is named else plan.fleet
    assumed += on_terms_ahead(source, fleet.internal)
    calendar, longest, running = plan.calendar, float(plan.asked.max()), plan.in_service
    if every is not None and not longest:
        raise BayesRepairError("A horizon of 0 has no periods. Leave out every, or look further.")
    edges = None if every is None else calendar.edges(0.0, longest, every)
    usable = applying_to(source, fleet.internal)
    require_use_of(usable, fleet.internal, scenario)
    group, labels = (None, []) if by is None else groups_by(fleet.internal, by)
    found, by_member = predict_mix(usable, plan, edges, group, seed_of(seed))
    groups = coming = None
    if group is not None:
        limits = [median_and_limits(pmf, probability) for pmf in found.group_pmfs]
        groups = pd.DataFrame(limits, pd.Index(labels, name=by), dtype=float)
        members = running * fleet.internal.members_now
        groups.insert(0, "units", np.bincount(group, members).round().astype(int))
        groups["expected"] = _in_all(np.bincount(group, found.expected), found.total_expected)
        groups = groups.sort_values("expected", ascending=False, kind="stable")
    if next_failure:
        coming = next_failures(usable, plan, probability, seed_of(seed))
        coming.insert(0, "p_failure", 1 - found.pmf[:, 0])
    template = xr.DataArray(plan.asked, coords={"unit": fleet.units}, name="horizon")
    total = median_and_limits(found.total_pmf, probability)
    columns = median_and_limits(found.pmf, probability) | {
        "expected": found.expected,
        "expected_error": found.error,
        "p_no_failure": found.pmf[:, 0],
        "current_intensity": np.where(running & (plan.start == 0), found.current_intensity, 0.0),
        "intensity": np.where(plan.runs_to_the_end, found.intensity, 0.0),
        "frailty": found.frailty,
        "in_service": running,
    }
    coords = {"unit": template.unit, "count": np.arange(found.pmf.shape[1])}
    reached = np.where(running, fleet.internal.present_age + plan.horizon, 0.0)
    totals = {
        name: np.array(list(median_and_limits(each.total_pmf, probability).values()))
        for name, each in by_member.items()
    }
    by_label = dict(zip(labels, found.group_pmfs, strict=True))
    draws = usable if by_member else found.used
    return Forecast(
        fleet=fleet,
        horizon=template if np.ndim(np.asarray(horizon)) else longest,
        probability=probability,
        pmf=xr.DataArray(found.pmf, coords, ("unit", "count"), "pmf"),
        **{name: template.copy(data=x).rename(name) for name, x in columns.items()},
        total_pmf=xr.DataArray(found.total_pmf, {"count": np.arange(len(found.total_pmf))}),
        total_median=float(total["median"]),
        total_lower=float(total["lower"]),
        total_upper=float(total["upper"]),
        total_expected=found.total_expected,
        total_expected_error=found.total_error,
        mean_is_stable=found.stable,
        notes=(*plan.notes, *assumed, *found.notes, *subjects.beyond_data(source, reached)),
        until=calendar.last_day(longest) if calendar.reaches(longest) and longest else None,
        periods=_by_period(found.periods, calendar, edges, probability),
        internal=ForecastBasis(usable, plan, every, edges, totals, found.periods, by_label, draws),
        groups=groups,
        next_failure=coming,
    )


def groups_by(records: Records, column: str) -> tuple[np.ndarray, list[str]]:
    """Each unit's group for the argument `by`, and the groups' labels."""
    if not isinstance(column, str) or column not in records.covariates:
        offered = listed(map(repr, records.covariates), 12) or "none"
        raise BayesRepairError(
            f"{option('by')} must name a column that describes the units, unlike {column!r}. These "
            f"units have {offered}. For a forecast by cause, use causes."
        )
    return group_labels(records.covariates[column])


def _in_all(parts: np.ndarray, total: float) -> np.ndarray:
    """Units that the fit has not seen learn one at a time, and the total from all of them."""
    return parts * total / parts.sum() if 0 < parts.sum() < np.inf and total < np.inf else parts


def _by_period(
    counts: PeriodCounts | None, calendar: Calendar, edges: np.ndarray | None, probability: float
) -> pd.DataFrame | None:
    if counts is None or edges is None:
        return None
    limits = weighted_limits(counts.samples, counts.weights, probability)
    columns = dict(zip(_LIMITS, limits, strict=True))
    return calendar.table(edges[:-1], edges[1:]).assign(**columns, expected=counts.expected)
