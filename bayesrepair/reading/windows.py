"""When each unit was watched. The end of observation is never assumed."""

from __future__ import annotations

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._wording import counted
from bayesrepair.fleet.calendar import DAY
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import mentions
from bayesrepair.reading.dates import spelled
from bayesrepair.reading.facts import Fact, find_fact
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.keys import hint_at_second_key
from bayesrepair.reading.log import Log, Window
from bayesrepair.reading.names import GONE, key
from bayesrepair.reading.options import (
    END,
    FAILURE,
    FIRST_ROW,
    IGNORE,
    LAST_FAILURE,
    LAST_ROW,
    LISTING,
    PM,
    RENEWAL,
    START,
    bare,
    says,
)
from bayesrepair.reading.silences import warn_of_silent_end, warn_of_silent_start
from bayesrepair.reading.table import first_of


def _or(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), others, values)


def _ages(log: Log, name: str, fact: Fact | None, closing: bool = False) -> np.ndarray:
    if fact is None or not fact.dated:
        return np.full(len(log.units), np.nan) if fact is None else fact.values
    if log.origin is None:
        raise BayesRepairError(f"{log.table.name} has ages, so {bare(name)} must be an age too.")
    return log.ages_at(fact.values, closing=closing)


def _from_rows(log: Log, kind: int, word: str) -> np.ndarray:
    """The age in each unit's start row, or in its end row."""
    rows = log.rows(kind)
    first = first_of(log.owner, len(log.units), rows)
    ages = np.where(first >= 0, log.time[first], np.nan)
    if rows.sum() > (first >= 0).sum():
        hint_at_second_key(log, log.records, rows, log.table.rows)

        def explain(row: int) -> str:
            unit = log.owner[row]
            return (
                f"{log.who(row)} {word}s at {log.when(unit, log.time[row])}, and also at "
                f"{log.when(unit, ages[unit])} (row {log.table.rows[first[unit]]}). Keep one."
            )

        log.reject(rows & (log.time != ages[log.owner]), f"a second {word}", explain)
        log.drop_damaged(rows)
    return ages


def find_entry(log: Log, window: Window) -> np.ndarray:
    """Fill in each unit's entry, and return the part of it that no row of the log gave."""
    known = _or(window.entry, _from_rows(log, START, "start"))
    given = _ages(log, "entry", None if log.aged_by == "entry" else find_fact(log, "entry"))
    window.entry = np.fmax(known, given)
    return np.where(np.isnan(known), np.nan_to_num(given), 0)


def find_stated_end(log: Log, window: Window) -> None:
    """Fill in the ends that rows, columns and options state."""
    window.end = _or(window.end, _from_rows(log, END, "end"))
    lacking = bool((np.isnan(window.end) & log.kept).any())
    if not lacking and log.options.end is not None:
        log.findings.warn(f"The log gives every unit's end, so {bare('end')} is not used.")
        return
    if log.aged_by != "end":
        window.end = _or(
            window.end, _ages(log, "end", find_fact(log, "end", lacking), closing=True)
        )
    if log.options.as_of is None and not np.isnan(window.last_seen[np.isnan(window.end)]).all():
        window.end = _or(window.end, window.last_seen)
        log.findings.note("Observation ends with the last row.")
    if log.origin is not None:
        if (retired := find_fact(log, "retired")) is not None:
            window.retirement = _ages(log, "retired", retired, closing=True)
            window.retirement[_still_in_service(log)] = np.nan
            window.end = np.fmin(window.end, window.retirement)
        _warn_of_undated_retirements(log, window)


def _still_in_service(log: Log) -> np.ndarray:
    """Where a register dates each unit's status, only a status such as scrapped ends a service."""
    name, register = log.options.retired, log.register
    dated = register is not None and isinstance(name, str) and register.table.find(name)
    if register is not None and dated and not mentions(dated.name, "leaving"):
        for column in register.table.named("event"):
            gone = column.where(lambda text: key(text) in GONE)
            if gone.any() and (~gone & ~dated.blank).any():
                log.findings.note(
                    f"Only units that have left by {quoted(column.name)} are retired."
                )
                return register.tally(gone) == 0
    return np.zeros(len(log.units), dtype=bool)


def _warn_of_undated_retirements(log: Log, window: Window) -> None:
    for source in log.sources:
        for column in source.table.named("event"):
            gone = column.where(lambda text: key(text) in GONE)
            if (rows := gone & source.table.live & np.isnan(window.end)[source.owner]).any():
                log.findings.warn(
                    f"{source.table.name}: {quoted(column.name)} says that a unit has left service "
                    f"in {row_list(source.table.rows[rows])}, but not when, so it counts as still "
                    f"running. Give a column of dates as {option('retired')}."
                )


def close(log: Log, window: Window) -> None:
    """Finish each unit's window, and find the rows that lie outside it."""
    window.entry = np.nan_to_num(window.entry)
    _end_at_last_row(log, window)
    if log.origin is not None:
        _keep_to_period(log, window)
    if (lacking := np.isnan(window.end) & log.kept).any():
        if lacking[log.kept].all():
            ask_for_end(log)
        else:
            log.reject_units(lacking, "its unit has no end", lambda unit: _no_end(log, unit))
    log.reject_units(
        (window.end < window.entry) | (window.entry < 0),
        "its unit's observation ends before it starts",
        lambda unit: (
            f"{log.name(unit)} is watched from {log.when(unit, window.entry[unit])} to "
            f"{log.when(unit, window.end[unit])}, and enters service at {log.when(unit, 0)}. "
            "Correct one of them."
        ),
    )
    _reject_outside(log, window)


def _end_at_last_row(log: Log, window: Window) -> None:
    if not isinstance(rule := log.options.end, str) or rule not in (LAST_FAILURE, LAST_ROW):
        return
    rows = log.rows(FAILURE, RENEWAL)
    if log.grouped:
        rows = log.failed if rule == LAST_FAILURE else log.rows(LISTING) & (log.time > 0)
    if rule == LAST_ROW:  # one that is ignored still shows that its unit was watched
        rows |= np.isin(log.kind, (IGNORE, PM)) & ~np.isnan(log.time) & log.kept[log.owner]
    order = log.in_order(rows & np.isnan(window.end)[log.owner], log.time)
    last = order[np.diff(log.owner[order], append=-1) != 0]
    window.end[log.owner[last]] = log.time[last]
    if rule == LAST_ROW:
        log.kind[changed := last[log.kind[last] == FAILURE]] = END
        if log.codes is not None and len(changed):
            log.findings.warn(
                f"{counted(len(changed), 'row')} marked as a failure became an end. To keep "
                f"every failure, give {option('end', LAST_FAILURE)}."
            )
    event = "failure or renewal" if (log.kind[last] == RENEWAL).any() else "failure"
    where = f"last {event}" if rule == LAST_FAILURE else "latest row, which is no failure"
    if len(last):
        log.findings.note(f"Observation ends at the unit's {where} ({counted(len(last), 'unit')}).")


def _keep_to_period(log: Log, window: Window) -> None:
    """Set aside what lies outside the dates for which the log is complete."""
    since = _ages(log, "since", find_fact(log, "since", search=False))
    if says(log.options.since, FIRST_ROW) and log.begin is None:
        since = log.records.least(log.time, log.kind != LISTING)
        opening = log.rows(FAILURE) & (log.time == since[log.owner])
        log.findings.set_aside(
            log.table, opening, "it opens its unit's record, and so had to be there"
        )
    as_of = _ages(log, "as_of", find_fact(log, "as_of"), closing=True)
    if (since > as_of).any():
        raise BayesRepairError(f"{bare('since')} is later than {bare('as_of')}. Correct one.")
    log.drop_units(as_of < window.entry, "its unit entered service after the as-of date")
    log.drop_units(window.end < since, "its unit left service before the log begins")
    events, limit = log.rows(FAILURE, RENEWAL), as_of[log.owner]
    late = log.time > limit
    if log.has_clock:  # midnight belongs to the day that it starts
        late |= (log.time == limit) & log.calendar.is_midnight(log.dates_at(as_of))[log.owner]
    if log.options.saved_as_of and (newer := late & log.table.live).any():
        log.findings.ask(
            f"{log.table.name} has {counted(newer.sum(), 'row')} after {log.options.as_of}, the "
            f"as-of date in the settings. Give this log's own, as in {_up_to_last_row(log)}."
        )
    elif log.options.saved_as_of:
        log.findings.note("The as-of date is that in the settings. Change it for a later export.")
    log.findings.set_aside(log.table, events & late, "after the as-of date")
    early = (log.rows(FAILURE) if log.ages_known else events) & (log.time < since[log.owner])
    log.findings.set_aside(log.table, early, "before the log begins")
    if events.any() and not log.rows(FAILURE, RENEWAL).any():
        log.findings.warn(
            f"No failure lies between {bare('since')} and {bare('as_of')}. Check both."
        )
    window.entry, window.end = np.fmax(window.entry, since), np.fmin(window.end, as_of)
    if log.dated and np.isnan(since).all():
        warn_of_silent_start(log, window)
    if log.dated and not np.isnan(as_of).all():
        warn_of_silent_end(log, window)


def likely_start(moments: np.ndarray) -> float:
    """The first, unless a few stragglers come long before the log gets going."""
    moments, few = np.sort(moments), len(moments) // 20
    usual_gap = (moments[-1] - moments[few]) / (len(moments) - few)
    first = int(np.argmax(moments[: few + 1] - 10 * usual_gap * np.arange(few + 1)))
    return float(moments[first if moments[first] - moments[0] > 20 * usual_gap else 0])


def _up_to_last_row(log: Log) -> str:
    """The option that says the log is complete up to its last row, but for stragglers."""
    dates = log.time if log.origin is None else log.dates_at(log.time, log.owner)
    if not log.dated or np.isnan(dates).all():
        return option("as_of")
    last = -likely_start(-dates[~np.isnan(dates)])
    return option("as_of", spelled((last + 1e3 - DAY * log.grouped) // DAY * DAY))


def ask_for_end(log: Log) -> None:
    ways = (
        f"{option('end')} for a common age or a column, or {option('end', LAST_FAILURE)} if each "
        "unit was watched until its last failure. If each unit's latest row is its end and no "
        f"failure, give {option('end', LAST_ROW)}."
    )
    by_date = f"{option('as_of')} for the date up to which a dated log is complete"
    if log.dated:
        by_date = f"the date up to which it is complete ({_up_to_last_row(log)} is where rows end)"
    log.findings.ask(
        f"{log.table.name} does not say when observation ended, and the time since each last "
        f"failure matters. Add an end row for each unit, or give {by_date}, {ways}"
    )


def _no_end(log: Log, unit: int) -> str:
    return (
        f"{log.name(unit)} has no end of observation. Add its end row, or give {option('end')} "
        "for the units that lack one."
    )


def _ask_if_gaps(log: Log, late: np.ndarray) -> None:
    """When most units fail after their end rows, single rows are unlikely to be at fault."""
    units = np.count_nonzero(log.records.tally(late) * log.records.tally(log.rows(END)))
    failing = np.count_nonzero(log.records.tally(log.rows(FAILURE)))
    if units > max(1, failing / 2) and log.options.gaps is None and not log.dated:
        log.findings.ask(
            f"{log.table.name}: most units fail after their end. If times are gaps between "
            f"events, give {option('gaps', True)}, and otherwise {option('gaps', False)}."
        )


def _reject_outside(log: Log, window: Window) -> None:
    events, early = log.rows(FAILURE, RENEWAL), log.time < window.entry[log.owner]

    def explain(row: int, words: str, ages: np.ndarray, kind: int) -> str:
        unit = log.owner[row]
        stated = log.table.rows[log.rows(kind) & (log.owner == unit)]
        place = f" (row {stated[0]})" if len(stated) else ""
        verb = "fails" if log.kind[row] == FAILURE else "is renewed"
        return (
            f"{log.who(row)} {verb} at {log.when(unit, log.time[row])}, {words} at "
            f"{log.when(unit, ages[unit])}{place}. Correct one of the two."
        )

    log.reject(
        events & (log.time < 0),
        "before its unit entered service",
        lambda row: explain(row, "before it enters service", np.zeros(len(log.units)), START),
    )
    log.reject(
        events & early,
        "before its unit's observation starts",
        lambda row: explain(row, "before its observation starts", window.entry, START),
    )
    if (late := events & (log.time > window.end[log.owner])).any():
        _ask_if_gaps(log, late)
    log.reject(
        late,
        "after its unit's observation ends",
        lambda row: explain(row, "after its observation ends", window.end, END),
    )
    # A renewal before entry sets the age at which the unit is then watched.
    log.drop_damaged(events & (log.kind == RENEWAL) & early & (log.time >= 0))
