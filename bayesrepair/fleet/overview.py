"""What a fleet holds, at a glance, so that someone who knows the plant can see a misreading.

An `Overview` is plain data, which goes into JSON as it is. `in_words` lays it out as text.
"""

from __future__ import annotations

import math
import textwrap
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._wording import counted, duration, listed, money, number, time_name
from bayesrepair.fleet.calendar import DAY, Calendar, round_number
from bayesrepair.fleet.details import AMOUNTS, PastDowntime, amounts_of, has_amounts
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.records import CAUSE, COST, DOWNTIME

# With so many of each, the whole fits on about one screen.
_MOST_EVENTS, _MOST_UNITS, _MOST_YEARS, _PERIODS, _WIDTH = 4, 5, 6, 6, 100
_LONGEST_LABEL = 40
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_LONGEST_MONTH = 31.1 * DAY  # with a change of clocks


class Overview(NamedTuple):
    """Dates are local, and written year first. What the log does not give is None."""

    units: int
    cohorts: int
    intervals: int
    ages_known: bool
    failures: int
    renewals: int
    preventive_work: int
    units_without_failure: int
    most_failures: int
    time_watched: float
    time_unit: str | None
    covariates: list[str]
    conditions: list[str]
    history: dict[str, Any]  # of a typical unit
    failures_by: str | None  # "month", "year" or "age"
    failures_by_period: dict[str, int]
    units_with_most: dict[str, int]
    total_cost: float | None
    currency: str | None
    total_downtime_hours: float | None
    blank_amounts: dict[str, int]  # the failures with no cost, and with no downtime
    mttr_hours: float | None
    past_availability: float | None
    notes: list[str]  # the gravest last; they say which rows were set aside, and why


def overview_of(fleet: Fleet) -> Overview:
    """It needs no model."""
    records, calendar = fleet.internal, calendar_of(fleet)
    amounts = {of: amounts_of(records, of)[0] for of in AMOUNTS if has_amounts(records, of)}
    past = PastDowntime.of(calendar) if "downtime" in amounts else None
    worst = np.argsort(-records.counts, kind="stable")[:_MOST_UNITS]
    failures_by, by_period = _by_period(calendar)
    return Overview(
        units=int(records.members.sum()),
        cohorts=fleet.n_units if records.pooled else 0,
        intervals=len(records.window_counts) if records.grouped else 0,
        ages_known=records.ages_known,
        failures=fleet.n_failures,
        renewals=len(records.renewals),
        preventive_work=len(records.pms),
        units_without_failure=int((records.counts == 0).sum()),
        most_failures=int(records.counts.max()),
        time_watched=float(records.watched.sum()),
        time_unit=fleet.time_unit,
        covariates=list(records.covariates),
        conditions=list(records.conditions.values) if records.conditions else [],
        history=_history(calendar),
        failures_by=failures_by,
        failures_by_period=by_period,
        units_with_most={records.units[i]: int(n) for i in worst if (n := records.counts[i])},
        total_cost=amounts["cost"].total if "cost" in amounts else None,
        currency=fleet.currency,
        total_downtime_hours=amounts["downtime"].total if "downtime" in amounts else None,
        blank_amounts={of: fleet.n_failures - x.failures for of, x in amounts.items()},
        mttr_hours=None if past is None else past.mttr,
        past_availability=None if past is None else past.availability,
        notes=[*sorted(fleet.notes, key=lambda note: note.severity)],
    )


def _dates(calendar: Calendar, moments: np.ndarray) -> pd.DatetimeIndex:
    """As the log has them, where the calendar takes a day at its end."""
    return calendar.dates(moments) - pd.Timedelta(days=int(calendar.whole_days))


def _stretch(calendar: Calendar, unit: int, start: float, stop: float) -> dict[str, Any]:
    """Its ages, and its first and last days."""
    first = last = None
    if calendar.dated:
        birth = calendar.birth[unit]
        first = f"{_dates(calendar, np.array([birth + start]))[0]:%Y-%m-%d}"
        last = f"{calendar.last_day(birth + stop):%Y-%m-%d}"
    return {"start": float(start), "stop": float(stop), "first_day": first, "last_day": last}


def _history(calendar: Calendar) -> dict[str, Any]:
    """That of the middle one of the units that failed, with its first events."""
    records = calendar.records
    failed = np.flatnonzero(records.counts) if records.n_failures else np.zeros(1, int)
    unit = failed[np.argsort(records.counts[failed], kind="stable")[len(failed) // 2]]
    events = _counts(calendar, unit) if records.grouped else _failures(calendar, unit)
    return {
        "unit": records.units[unit],
        **_stretch(calendar, unit, records.entry[unit], records.end[unit]),
        "retired": bool(records.retired[unit]),
        "failures": int(records.counts[unit]),
        "events": events,
    }


def _failures(calendar: Calendar, unit: int) -> list[dict[str, Any]]:
    records, events = calendar.records, []
    for i in range(*records.offsets[unit : unit + 2])[:_MOST_EVENTS]:
        event: dict[str, Any] = {"failures": 1, "age": float(records.ages[i]), "date": None}
        if calendar.dated:
            date = _dates(calendar, calendar.birth[[unit]] + records.ages[i])[0]
            event["date"] = f"{date:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
        for name in (x for x in (CAUSE, COST, DOWNTIME) if x in records.details):
            value = records.details[name][i]
            event[name] = None if pd.isna(value) or value == "" else value
        events.append(event)
    return events


def _counts(calendar: Calendar, unit: int) -> list[dict[str, Any]]:
    """Of its first intervals that had any."""
    windows, counts = calendar.records.windows, calendar.records.window_counts
    assert windows is not None
    return [
        {"failures": int(counts[i]), "at_risk": float(windows.at_risk[i])}
        | _stretch(calendar, unit, windows.start[i], windows.stop[i])
        for i in np.flatnonzero((windows.owners == unit) & (counts > 0))[:_MOST_EVENTS]
    ]


def _by_period(calendar: Calendar) -> tuple[str | None, dict[str, int]]:
    """No period is finer than the log's counts, and totals have none."""
    records = calendar.records
    if not records.n_failures or not calendar.shows_time:
        return None, {}
    step = records.resolution if records.grouped else 0.0
    if not calendar.dated or step * calendar.length > 12 * _LONGEST_MONTH:
        return "age", _by_age(calendar, step)
    by_month = step * calendar.length <= _LONGEST_MONTH
    ends = [*_dates(calendar, np.array([-calendar.span])), calendar.last_day(0)]
    dates = np.append(_dates(calendar, calendar.failure_moments), pd.DatetimeIndex(ends))
    periods = dates.astype("datetime64[M]" if by_month else "datetime64[Y]")
    counts = np.bincount((periods - periods.min()).astype(int), [*records.multiplicity, 0, 0])
    labels = np.arange(periods.min(), periods.max() + 1).astype(str).tolist()
    return "month" if by_month else "year", dict(zip(labels, map(int, counts), strict=True))


def _by_age(calendar: Calendar, least: float) -> dict[str, int]:
    records = calendar.records
    youngest, oldest = records.entry.min(), records.end.max()
    step = round_number((oldest - youngest) / _PERIODS or 1.0)
    if least:
        step = least * max(round(step / least), 1)
    first = math.floor(youngest / step)
    edges = step * np.arange(first, max(math.ceil(oldest / step), first + 1) + 1)
    period = np.searchsorted(edges[1:-1], records.ages)
    counts = np.bincount(period, records.multiplicity, len(edges) - 1)
    edges[[0, -1]] = youngest, oldest
    labels = (" to ".join(number(x, 4) for x in pair) for pair in pairwise(edges))
    return dict(zip(labels, map(int, counts), strict=True))


def in_words(overview: Overview) -> list[str]:
    """Its lines, with the warnings last."""
    parts = [
        about_totals(overview),
        about_history(overview),
        _about_periods(overview),
        overview.notes,
    ]
    return [line for part in parts if part for line in ("", *part)][1:]


def _short(label: str) -> str:
    label = " ".join(label.split())
    return label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}..."


def about_totals(overview: Overview) -> list[str]:
    unit = overview.time_unit
    if overview.cohorts:
        unit = f"unit-{unit}" if unit else "time units, over all the units"
    lines = [f"Time watched, in all: {duration(overview.time_watched, unit)}"]
    if overview.units > 1 and not overview.cohorts:
        lines.append(f"Units with no failure: {overview.units_without_failure:,}")
    if (overview.cohorts or overview.units) > 1 and overview.failures:
        worst = (f"{_short(name)} ({n:,})" for name, n in overview.units_with_most.items())
        lines.append(f"Most failures: {listed(worst)}")
    if overview.renewals:
        lines.append(f"Preventive renewals: {overview.renewals:,}")
    if overview.preventive_work:
        lines.append(f"Preventive visits: {overview.preventive_work:,}")
    blanks = {
        of: f", with none given for {counted(n, 'failure')}" if n else ""
        for of, n in overview.blank_amounts.items()
    }
    if overview.total_cost is not None:
        cost = money(overview.total_cost, overview.currency, exact=True)
        lines.append(f"Cost of failures, in all: {cost}{blanks['cost']}")
    if overview.total_downtime_hours is not None and overview.mttr_hours is not None:
        hours = duration(overview.total_downtime_hours, "hours")
        lines.append(f"Downtime, in all: {hours}{blanks['downtime']}")
        lines.append(PastDowntime(overview.mttr_hours, overview.past_availability).in_words())
    return lines


def _from_to(stretch: dict[str, Any], overview: Overview) -> str:
    if stretch["first_day"]:
        return f"from {stretch['first_day']} to {stretch['last_day']}"
    start, stop = number(stretch["start"], 4), duration(stretch["stop"], overview.time_unit)
    return f"from {'age ' if overview.ages_known else ''}{start} to {stop}"


def _about_event(event: dict[str, Any], overview: Overview) -> str:
    if "at_risk" in event:
        among = f" among {counted(event['at_risk'], 'unit')}" if overview.cohorts else ""
        return f"{event['failures']:,}{among} {_from_to(event, overview)}"
    age = duration(event["age"], overview.time_unit)
    words = [f"on {event['date']}"] if event["date"] else []
    if overview.ages_known or not words:
        words.append(f"at age {age}" if overview.ages_known else f"after {age}")
    if event.get(CAUSE):
        words.append(f"cause {_short(event[CAUSE])}")
    if event.get(COST) is not None:
        words.append(f"cost {money(event[COST], overview.currency, exact=True)}")
    if event.get(DOWNTIME) is not None:
        words.append(f"down {duration(event[DOWNTIME], 'hours')}")
    return ", ".join(words)


def about_history(overview: Overview) -> list[str]:
    history, several = overview.history, (overview.cohorts or overview.units) > 1
    who = f"{'Cohort' if overview.cohorts else 'Unit'} {_short(history['unit'])}"
    who += ", for example," if several else ""
    watched = f"{who} was watched {_from_to(history, overview)}"
    watched += ", when it left service" if history["retired"] else ""
    if not (failures := history["failures"]):
        return [f"{watched}, and had no failure."]
    lines = [f"{watched}, and had {counted(failures, 'failure')}:"]
    lines += [f"  {_about_event(event, overview)}" for event in history["events"]]
    if more := failures - sum(event["failures"] for event in history["events"]):
        lines.append(f"  and {more:,} more")
    return lines


def _about_periods(overview: Overview) -> list[str]:
    """Months are a grid with a row for each year, unless there are too many years."""
    by, counts = overview.failures_by, overview.failures_by_period
    if by == "month":
        years = pd.Series(counts).groupby(lambda month: month[:4]).sum()
        if len(years) <= _MOST_YEARS:
            return ["Failures by month:", *_grid(counts, list(years.index))]
        by, counts = "year", {str(year): int(n) for year, n in years.items()}
    if by is None:
        return []
    if by == "age":
        clock = "age" if overview.ages_known else "time watched"
        by = f"{clock}, in {time_name(overview.time_unit)}"
    # A line may break between periods, and never within one.
    text = "; ".join(f"{period}: {n:,}".replace(" ", "_") for period, n in counts.items())
    lines = textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="  ")
    return [f"Failures by {by}:", *(line.replace("_", " ") for line in lines)]


def _grid(counts: dict[str, int], years: list[str]) -> list[str]:
    """A month outside the record is blank."""
    rows = {"": list(_MONTHS)}
    for year in years:
        months = (f"{year}-{month:02}" for month in range(1, 13))
        rows[year] = [f"{counts[x]:,}" if x in counts else "" for x in months]
    width = 2 + max(len(cell) for row in rows.values() for cell in row)
    lines = (f"  {year:4}" + "".join(x.rjust(width) for x in row) for year, row in rows.items())
    return [line.rstrip() for line in lines]
