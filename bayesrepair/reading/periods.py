"""Whether rows count failures in intervals, and the interval of a row that has one time."""

from __future__ import annotations

import re

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.fleet.calendar import DAY, length_of
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.codes import final_ends
from bayesrepair.reading.intervals import are_alike, earlier_rows
from bayesrepair.reading.log import Log, Periods
from bayesrepair.reading.months import looks_monthly, month_of, months_at, start_of
from bayesrepair.reading.names import is_named, key
from bayesrepair.reading.options import END, LISTING, START
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.table import Column
from bayesrepair.reading.times import values_of


def holds_counts(log: Log, roles: Roles) -> bool:
    """Where the rows do not settle it, ask. Rows that start where they stop are points in time."""
    given, rows = log.options.grouped, log.table.live & ~np.isnan(log.time)
    start = None if roles.start is None else values_of(log, roles.start)
    if start is not None and (start == log.time)[rows].all():
        roles.start = start = None
        log.findings.note("Each row starts where it stops, so it is one moment.")
        return False
    counts = np.ones(len(rows)) if roles.count is None else log.numbers(roles.count)
    if roles.count is not None and roles.event is None and given is not False:
        _question_running_totals(log, roles.count, rows, counts)
    if given is not None or looks_monthly(roles.time) or log.options.cumulative:
        return given is not False
    if roles.count is None or roles.event is not None:
        return False
    if start is None:
        return _one_time_counts(log, roles, rows, counts)
    lengths = (log.time - start)[rows]
    last = log.time == log.records.greatest(log.time, rows)[log.owner]
    if not counts[rows][lengths > 0].any():
        return bool(not counts[rows].any())
    tidy = roles.tidy_intervals and roles.count.name == "count"
    # Rows that are cut at each failure have one apiece, or now and then two, and unlike lengths.
    cut_at_failures = (counts[rows] <= 1).all() or (
        np.mean(counts[rows & ~last] == 1 if (rows & ~last).any() else 0) > 0.7
    )
    alike = are_alike(lengths) and len(lengths) > 3
    return tidy or alike or not cut_at_failures


def steps_of(log: Log, rows: np.ndarray) -> np.ndarray:
    """The time from each of these rows to its unit's next."""
    before = earlier_rows(log.records, rows, log.time, log.time)
    return (log.time - log.time[before])[before >= 0]


def _one_time_counts(log: Log, roles: Roles, rows: np.ndarray, counts: np.ndarray) -> bool:
    assert roles.count is not None
    options, steps, zero = log.options, steps_of(log, rows), rows & (counts == 0)
    ended = zero.any() and final_ends(log, zero).all()
    periodic = is_named(roles.time.name, "period") or (log.dated and _by_months(log.time[rows]))
    regular = len(steps) >= (2 if periodic else 3) and are_alike(steps)
    if ended and not regular:
        return False
    if periodic:
        return True
    if not len(steps):
        stated = options.end or options.as_of or any(x.table.named("end") for x in log.sources)
        if stated or log.dated or rows.sum() < 2:
            return False
        return bool((counts[rows] > 1).any() or zero.any())
    if regular and zero.any() and not ended:
        return True
    if (regular and len(steps) >= 6) or (zero.any() and not ended):
        log.findings.ask(
            f"{log.table.name}: {quoted(roles.count.name)} could count the failures since the "
            f"unit's row before, or those at that very time. Give {option('grouped', True)} for "
            f"the first, or {option('grouped', False)} for the second."
        )
    return False


def _question_running_totals(
    log: Log, column: Column, rows: np.ndarray, counts: np.ndarray
) -> None:
    before = earlier_rows(log.records, rows, log.time, log.time)
    rises = (counts - counts[before])[before >= 0]
    named = re.search("cum|ytd|todate|running|sofar", key(column.name)) is not None
    steady = np.count_nonzero(rises) >= 7 and (rises >= 0).all() and not (rises == 1).all()
    if log.options.cumulative is None and len(rises) and (named or steady):
        log.findings.refuse(
            f"{log.table.name}: {quoted(column.name)} may be each unit's total so far. If it is, "
            f"give {option('cumulative', True)}, and otherwise {option('cumulative', False)}."
        )


def _by_months(moments: np.ndarray) -> bool:
    """Whether there are several dates, all of which are the first of a month, or all the last."""
    edges = (moments, moments + DAY) if len(np.unique(moments)) > 2 else ()
    return any((start_of(months_at(x)) == x).all() for x in edges)


def _step(values: np.ndarray) -> float:
    steps = np.diff(np.unique(np.round(values, 9)))
    return float(steps.min()) if len(steps) else 1.0


def find_periods(log: Log, roles: Roles) -> None:
    """Give a start and a stop to each row of counts that has one time."""
    rows, name = log.table.live & ~np.isnan(log.time) & (log.kind != LISTING), roles.time.name
    if not rows.any():
        log.findings.refuse(f"{log.table.name} has no row with a time in {quoted(name)}.")
    times, steps, start = log.time[rows], steps_of(log, rows), log.time
    if log.dated and (looks_monthly(roles.time) or _by_months(times)):
        start, stop = _calendar_months(log, roles, rows)
    elif is_named(name, "period") or roles.count is None or (log.dated and are_alike(steps)):
        step = _step(times[log.kind[rows] != END] if log.dated else np.append(0, times))
        step = 1.0 if is_named(name, "period") and not log.dated else step
        # A date opens its period, and a number closes it, unless the numbers start at 0.
        opens = "end" not in key(name) if log.dated else times.min() == 0
        start = log.time if opens else log.time - step + DAY * log.dated
        stop, log.periods = start + step, Periods(step, float(np.nanmin(start[rows])))
        log.findings.note(f"Each row is about one period, which {quoted(name)} names.")
    else:
        before = earlier_rows(log.records, rows, log.time, log.time)
        first = -np.inf if log.dated else 0.0
        start, stop = np.where(before >= 0, log.time[before], first), log.time
        since = "since its unit's row before" if len(steps) else "up to its age"
        log.findings.note(f"Each row counts the failures {since}.")
    if log.periods is not None and not log.periods.by_months:
        stop = np.where(np.isin(log.kind, (END, START)), log.time, stop)
    log.time = np.where(log.kind == START, log.time, stop)
    log.begin = np.where(np.isin(log.kind, (END, START, LISTING)), np.nan, start)


def _calendar_months(log: Log, roles: Roles, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    months, named = months_at(log.time), month_of(roles.time.cell(int(rows.argmax())))
    length = named.length if named else _step(months[rows])
    length = log.periods.length if log.periods else length if length in (3, 12) else 1
    if not named and (start_of(months) != log.time)[rows].any():  # each date closes its period
        months = months + 1 - length
    log.periods = Periods(length, float(months[rows].min()), by_months=True)
    if log.options.time_unit is None:
        log.time_unit, log.length = "months", length_of("months")
    kind = {1: "month", 3: "quarter", 12: "year"}[int(length)]
    log.findings.note(
        f"{quoted(roles.time.name)} names a {kind}, so failures are counted by {kind}."
    )
    return start_of(months), start_of(months + length)
