"""Each unit's age 0 as a date: given, found from its age on some day, or unknown."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._wording import listed
from bayesrepair.fleet.calendar import DAY, LENGTHS
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.dates import spelled
from bayesrepair.reading.facts import find_fact
from bayesrepair.reading.log import Log, Window
from bayesrepair.reading.months import Month, heading_month, start_of
from bayesrepair.reading.names import time_unit_of, words_of
from bayesrepair.reading.numerals import is_numeric
from bayesrepair.reading.options import END, FIRST_ROW, NO_COLUMN, START, UNKNOWN_AGE, bare, says
from bayesrepair.reading.windows import ask_for_end, likely_start

_DAY_OF = {"entry": "since", "end": "as_of"}  # the date on which a unit had each of these ages


def start_clocks(log: Log, window: Window) -> None:
    """Find each unit's date of age 0, if any is needed, and turn dates into ages."""
    options = log.options
    log.ages_known &= not says(options.in_service, UNKNOWN_AGE)
    in_service = options.in_service if log.ages_known else None
    dates = (in_service, options.as_of, options.since, options.retired)
    if not log.dated and all(x is None or says(x, NO_COLUMN) for x in dates):
        return
    if log.dated:
        log.has_clock |= not log.calendar.is_midnight(log.time[~np.isnan(log.time)]).all()
    elif np.isnan(log.length):
        raise BayesRepairError(
            f"{log.table.name} has ages, so dates need {option('time_unit')}, one of "
            f"{', '.join(LENGTHS)}. If ages are not calendar time, give {option('end')} instead."
        )
    origin = _given(log, window) if log.ages_known else _first_watched(log, window)
    if np.isnan(origin).all():
        origin = _from_ages(log)
    if np.isnan(origin).all():
        _ask_for_origin(log)
    log.reject_units(
        np.isnan(origin),
        "its unit has no in-service date",
        lambda unit: f"{log.name(unit)} has no in-service date. Add it.",
    )
    log.origin = origin
    if log.dated:
        log.time = log.ages_at(log.time, log.owner)
        log.begin = None if log.begin is None else log.ages_at(log.begin, log.owner)
        for name in ("entry", "end", "last_seen"):
            setattr(window, name, log.ages_at(getattr(window, name)))
    if log.grouped:  # a unit may enter service within a period
        window.entry = np.maximum(window.entry, 0.0)


def _given(log: Log, window: Window) -> np.ndarray:
    fact = find_fact(log, "in_service")
    origin = np.full(len(log.units), np.nan) if fact is None else fact.values
    if not log.dated:
        return origin
    if log.grouped and fact is None and (sold := _months_of_cohorts(log)) is not None:
        return _first_periods(log, sold)
    started = log.records.least(log.time, log.rows(START))
    if log.grouped and fact is None and log.options.entry is None and np.isnan(started).all():
        log.ages_known = bool(np.isnan(window.entry).all())
        return origin if log.ages_known else _first_watched(log, window)
    started = started if log.grouped else np.fmin(window.entry, started)
    if (np.isnan(origin) & ~np.isnan(started)).any():
        log.findings.note("Age 0 is the date on which a unit's rows start.")
    return np.where(np.isnan(origin), started, origin)


def _months_of_cohorts(log: Log) -> list[Month] | None:
    """Where every unit is named by a month, as in a Nevada chart."""
    months = [month for month in map(heading_month, log.units[:1000]) if month is not None]
    return months if len(months) == len(log.units) and log.options.in_service is None else None


def _first_periods(log: Log, sold: list[Month]) -> np.ndarray:
    """A chart's returns start in the month of sale, or else in the next one."""
    first, length = np.array(sold, dtype=float).T
    assert log.begin is not None
    at_once = (log.failed & (log.begin == start_of(first)[log.owner])).any()
    origin = start_of(first if at_once else first + length)
    log.findings.note(
        f"Each {quoted(log.records.keys[0].name)} is a cohort, whose age 0 is the start of "
        f"{'that' if at_once else 'the next'} period. A returned unit stays at risk."
    )
    if (late := log.kept & (origin >= np.nanmax(log.time))).any():
        names = listed(map(quoted, log.units[late]), 5)
        log.findings.warn(
            f"No period is on record yet for {names}, so a forecast leaves those units out."
        )
        log.drop_units(late, "its cohort has no period on record")
    return origin


def _first_watched(log: Log, window: Window) -> np.ndarray:
    """Where the ages are unknown, this stands in for age 0."""
    log.findings.note(
        "The units' ages are unknown, so an age is only the time since a record began, and says "
        f"nothing of wear. To use their ages, give {option('in_service')} or {option('entry')}."
    )
    timed = log.table.live & ~np.isnan(log.time)
    if says(log.options.since, FIRST_ROW):
        return np.fmin(window.entry, log.records.least(log.time, timed))
    if (since := find_fact(log, "since", search=False)) is not None:
        return since.values
    started = np.fmin(window.entry, log.records.least(log.time, log.rows(START)))
    if np.isnan(started).all() or not log.dated:
        moments = (
            log.time if log.periods is None or log.begin is None else np.fmin(log.time, log.begin)
        )
        first = likely_start(moments[timed]) if log.dated and timed.any() else None
        day = ... if first is None else spelled(first // DAY * DAY)
        _refuse(
            log,
            f"{log.table.name} does not say when it began. If every unit was watched from its "
            f"first day, give {option('since', day)}. If units joined at different times, give "
            f"{option('since', FIRST_ROW)}.",
        )
    return np.where(np.isnan(started), np.nanmin(started), started)


def _from_ages(log: Log) -> np.ndarray:
    """From each unit's age at the start of the log, or at its end."""
    options = log.options
    for name, day in _DAY_OF.items() if log.dated else ():
        given = getattr(options, name)
        if given is None or (age := find_fact(log, name)) is None or age.dated:
            continue
        if options.time_unit is None and not (isinstance(given, str) and time_unit_of(given)):
            _refuse(
                log,
                f"Say what the ages of {bare(name)} are in, as in {option('time_unit', 'years')}.",
            )
        if (date := find_fact(log, day, search=False)) is None:
            _refuse(log, f"Give the date on which the units had those ages, as {option(day)}.")
        log.aged_by = name
        log.findings.note(f"Age 0 is found from each unit's age on the date of {bare(day)}.")
        return date.values - age.values * log.length
    return np.full(len(log.units), np.nan)


def _ask_for_origin(log: Log) -> NoReturn:
    ages = [
        column
        for source in log.sources
        for column in source.table.unused
        if "age" in words_of(column.name) and is_numeric(column) and not source.varies(column)
    ]
    ways = ""
    if ages and log.dated:
        ways = (
            f" If {quoted(ages[0].name)} is each unit's age when the log began, give "
            f"{option('entry', ages[0].name)}, and if at its end, {option('end', ages[0].name)}."
        )
    if log.dated:
        ways += f" If the units' ages are not known, give {option('in_service', UNKNOWN_AGE)}."
    _refuse(
        log,
        f"{log.table.name} does not say when units entered service, which is age 0. Give "
        f"{option('in_service')} as a date or a column, or {option('register')}.{ways}",
    )


def _refuse(log: Log, question: str) -> NoReturn:
    log.findings.ask(question)
    given = (log.options.end, log.options.as_of, log.options.retired)
    columns = any(source.table.named("end", "as_of") for source in log.sources)
    in_rows = log.rows(END).any() or log.begin is not None
    if not columns and not in_rows and all(x is None for x in given):
        ask_for_end(log)
    log.findings.refuse()
