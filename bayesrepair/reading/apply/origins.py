"""Each unit's age 0 as a date: given, found from its age on some day, or unknown."""

from __future__ import annotations

import numpy as np

from bayesrepair._spelling import option
from bayesrepair._wording import listed
from bayesrepair.fleet.calendar import LENGTHS
from bayesrepair.reading.apply.facts import fact_of
from bayesrepair.reading.apply.log import Log, Window
from bayesrepair.reading.apply.unstated import (
    ask_for_beginning,
    ask_for_origin,
    first_day,
    last_day,
)
from bayesrepair.reading.layout import FIRST_ROW, NO_COLUMN, START, UNKNOWN_AGE, bare, says
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.months import Month, heading_month, start_of
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import time_unit_of

_DAY_OF = {"entry": "since", "end": "as_of"}  # the date on which a unit had each of these ages


def needs_dates(log: Log) -> bool:
    """Whether the units' ages must be placed on the calendar."""
    given = [getattr(log.layout, name) for name in ("as_of", "since", "retired", "in_service")]
    unplaced = (
        x is None or says(x, NO_COLUMN) or says(x, UNKNOWN_AGE) for x in given[: 3 + log.ages_known]
    )
    return log.dated or not all(unplaced)


def with_ages(log: Log) -> Log:
    """With each unit's date of age 0, if any is needed, and every time as an age."""
    log.set_ignored_aside(every=False)
    unknown = says(log.layout.in_service, UNKNOWN_AGE) or log.column("shipped") is not None
    log = log.changed(ages_known=log.ages_known and not unknown)
    log = log.changed(age=log.written, start_age=log.written_start, window=log.written_window)
    if not needs_dates(log):
        return log
    if not log.dated and np.isnan(log.length):
        log.findings.ask(
            f"{log.table.name} has ages, and dates need their unit: one of {', '.join(LENGTHS)}. "
            f"If ages are not calendar time, give {option('end')} in the place of the dates.",
            choice(time_unit=...),
        )
    # A closing date takes in its whole day where events have times, and where they are counted.
    timed = log.dated and not log.dates.is_midnight(log.written[~np.isnan(log.written)]).all()
    log = _with_origin(log.changed(has_clock=timed or log.counts is not None))
    assert log.origin is not None
    log.reject_units(
        np.isnan(log.origin),
        "its unit has no in-service date",
        lambda unit: f"{log.name(unit)} has no in-service date. Add it.",
    )
    if log.dated:
        start = None if log.written_start is None else log.ages_at(log.written_start, log.owner)
        window = Window(*map(log.ages_at, log.written_window))
        log = log.changed(age=log.ages_at(log.written, log.owner), start_age=start, window=window)
    if log.counts is not None:  # a unit may enter service within a period
        log = log.changed(window=log.window._replace(entry=np.maximum(log.window.entry, 0.0)))
    return log


def _with_origin(log: Log) -> Log:
    if not log.ages_known:
        return log.changed(origin=_first_watched(log))
    fact, entry = fact_of(log, "in_service"), log.written_window.entry
    origin = np.full(len(log.units), np.nan) if fact is None else fact.values
    if log.dated:
        started = log.records.least(log.written, log.rows(START))
        if log.counts is None:
            started = np.fmin(entry, started)
        elif fact is None and (sold := _months_of_cohorts(log)) is not None:
            return log.changed(origin=_first_periods(log, sold))
        elif (
            fact is None
            and log.layout.entry is None
            and np.isnan(started).all()
            and not np.isnan(entry).all()
        ):
            return log.changed(origin=_first_watched(log), ages_known=False)
        if (np.isnan(origin) & ~np.isnan(started)).any():
            log.findings.note("Age 0 is the date on which a unit's rows start.")
        origin = np.where(np.isnan(origin), started, origin)
    if not np.isnan(origin).all():
        return log.changed(origin=origin)
    if fact is not None and "in_service" in log.layout.given:
        log.findings.refuse(f"{bare('in_service')} gives no unit a date that can be read.")
    return _from_ages(log)


def _months_of_cohorts(log: Log) -> list[Month] | None:
    """Where every unit is named by a month, as in a Nevada chart."""
    months = [month for month in map(heading_month, log.units[:1000]) if month is not None]
    return months if len(months) == len(log.units) and log.layout.in_service is None else None


def _first_periods(log: Log, sold: list[Month]) -> np.ndarray:
    """A chart's returns start in the month of sale, or else in the next one."""
    first, length = np.array(sold, dtype=float).T
    assert log.written_start is not None
    at_once = (log.failed & (log.written_start == start_of(first)[log.owner])).any()
    origin = start_of(first if at_once else first + length)
    log.findings.note(
        f"Each {quoted(log.records.keys[0].name)} is a cohort, whose age 0 is the start of "
        f"{'that' if at_once else 'the next'} period. A returned unit stays at risk."
    )
    if (late := log.kept & (origin >= np.nanmax(log.written))).any():
        names = listed(map(quoted, log.units[late]), 5)
        log.findings.warn(
            f"No period is on record yet for {names}, so a forecast leaves those units out."
        )
        log.drop_units(late, "its cohort has no period on record")
    return origin


def _first_watched(log: Log) -> np.ndarray:
    """Where the ages are unknown, this stands in for age 0."""
    log.findings.note(
        "The units' ages are unknown, so an age is only the time since a record began, and says "
        f"nothing of wear. To use their ages, give {option('in_service')} or {option('entry')}."
    )
    entry = log.written_window.entry
    if says(log.layout.since, FIRST_ROW):
        return np.fmin(entry, log.records.least(log.written, log.table.live))
    if (since := fact_of(log, "since")) is not None:
        return since.values
    started = np.fmin(entry, log.records.least(log.written, log.rows(START)))
    if np.isnan(started).all() or not log.dated:
        ask_for_beginning(log)
    return np.where(np.isnan(started), np.nanmin(started), started)


def _from_ages(log: Log) -> Log:
    """From each unit's age at the start of the log, or at its end."""
    layout = log.layout
    for name, day in _DAY_OF.items() if log.dated else ():
        if name not in layout.given or (age := fact_of(log, name)) is None or age.dated:
            continue
        if layout.time_unit is None and not time_unit_of(str(getattr(layout, name))):
            ways = (choice(time_unit=unit) for unit in ("years", "months", "days"))
            log.findings.ask(f"The ages of {bare(name)} have no unit.", *ways)
        if (date := fact_of(log, day)) is None:
            likely = first_day(log) if day == "since" else last_day(log)
            log.findings.ask(
                "No date is given on which the units had those ages.", choice(**{day: likely})
            )
        log.findings.note(f"Age 0 is found from each unit's age on the date of {bare(day)}.")
        return log.changed(origin=date.values - age.values * log.length, aged_by=name)
    ask_for_origin(log)
