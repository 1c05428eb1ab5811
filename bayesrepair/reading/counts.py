"""Rows of counts: how many failures, among how many units at risk, and with how much usage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.reading import intervals
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import mentions
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.keys import hint_at_second_key
from bayesrepair.reading.log import Log, Window
from bayesrepair.reading.numerals import is_missing
from bayesrepair.reading.options import END, FAILURE, IGNORE, LISTING, RENEWAL, RUNNING
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.selection import is_selected_by
from bayesrepair.reading.table import Column


@dataclass
class CountRows:
    """Arrays are over all the rows of the log."""

    at_risk: np.ndarray | None
    exposure: np.ndarray | None
    usage_name: str | None
    fills: bool  # whether a time with no row had no failure
    may_be_sparse: bool  # whether the table may have left out its zeros


def _numbers(
    log: Log, column: Column, needed: np.ndarray, whole: bool, more: str = ""
) -> np.ndarray:
    values = log.numbers(column)
    sound = (values >= 0) & np.isfinite(values) & ((values % 1 == 0) | (not whole))
    remedy = f"Write a {'whole ' if whole else ''}number, 0 or more.{more}"
    log.reject_cells(needed & ~sound, f"a bad {quoted(column.name)}", column, remedy)
    return np.where(sound, values, 0.0)


def _counts(log: Log, column: Column | None) -> np.ndarray:
    failed = log.kind == FAILURE
    if column is None:
        return 1.0 * failed
    blank, more = failed & is_missing(column), ""
    if log.options.missing == "break":
        log.findings.set_aside(log.table, blank, "it has no count")
    elif log.options.missing is None and blank.any():
        more = f" {missing_question('A blank')}"
    return failed * _numbers(log, column, failed & ~(blank & (not more)), True, more)


def _differences(log: Log, totals: np.ndarray) -> np.ndarray:
    """A total that falls has started again, as one for the year to date does."""
    before = intervals.earlier_rows(log.records, log.rows(FAILURE), log.time, log.time)
    earlier = np.where(before >= 0, totals[before], 0.0)
    if (falls := totals < earlier).any():
        log.findings.warn(
            f"{log.table.name}: the running total falls in {row_list(log.table.rows[falls])}, and "
            "is taken to start again there. A new start with no fall cannot be seen."
        )
    return totals - earlier * ~falls


def missing_question(what: str) -> str:
    return (
        f"{what} may mean no failure, or that the unit was not watched. Give "
        f"{option('missing', 'zero')} or {option('missing', 'break')}."
    )


def _optional(log: Log, name: str) -> Column | None:
    if (given := getattr(log.options, name)) is not None:
        return log.table.chosen(given)
    return next(map(log.table.claim, log.table.named(name)), None)


def count_rows(log: Log, roles: Roles, window: Window) -> CountRows:
    """Once the rows have a start and a stop, and before dates become ages."""
    assert log.begin is not None
    if log.rows(RENEWAL).any():
        log.findings.refuse(
            f"{log.table.name} has renewals among counts, which do not say whether a failure came "
            "before or after one. Make a unit of each cycle, or ignore the renewals."
        )
    of_events = roles.start is None and (roles.count is None or roles.event is not None)
    count, values = _counts(log, roles.count), {}
    if log.options.cumulative:
        count = _differences(log, count)
    if not of_events:
        if log.codes is not None or _selects_causes(log):
            log.kind[log.kind == IGNORE] = RUNNING  # its interval was watched, whatever it counts
        intervals.join(log, window)
        _question_repeats(log)
    rows = log.table.live & ~np.isnan(log.begin)
    columns = {name: _optional(log, name) for name in ("at_risk", "exposure")}
    for name, column in columns.items():
        if column is not None:
            values[name] = _numbers(log, column, rows & (log.kind != IGNORE), name == "at_risk")
            _reject_impossible(log, column, (count > 0) & (values[name] == 0))
            log.findings.note(
                f"Each row's {name.replace('at_', 'number at ')} is in {quoted(column.name)}."
            )
    fills = of_events or log.options.missing == "zero"
    sparse = bool(count[rows].all())
    if fills and not of_events and log.periods is not None and (log.dated or sparse) and rows.any():
        _span_of_table(log, window, rows)
    window.entry[np.isinf(window.entry)] = np.nan
    # The steps that follow know only of events, and leave these rows alone.
    watched = (FAILURE, RUNNING) if roles.start is None else (FAILURE, RUNNING, END)
    log.kind[np.isin(log.kind, watched)] = LISTING
    log.counts = count
    log.has_clock = True  # so that a closing date takes in its whole day
    usage_name = None if columns["exposure"] is None else columns["exposure"].name
    sparse &= not roles.tidy_intervals
    return CountRows(values.get("at_risk"), values.get("exposure"), usage_name, fills, sparse)


def _selects_causes(log: Log) -> bool:
    """Whether `where` keeps some of the failures in each interval, and not some intervals."""
    chosen = (column for column in log.table.columns if is_selected_by(log, column))
    repeats = len(np.unique(log.owner + 1j * log.time)) < len(log.table)
    return any(repeats or mentions(column.name, "account") for column in chosen)


def _reject_impossible(log: Log, column: Column, rows: np.ndarray) -> None:
    log.reject(
        rows,
        f"failures with 0 in {quoted(column.name)}",
        lambda row: f"{log.who(row)} has failures, and 0 in {quoted(column.name)}. Correct one.",
    )


def _span_of_table(log: Log, window: Window, rows: np.ndarray) -> None:
    """Where zeros are left out, a unit's own rows do not show when it was watched."""
    assert log.begin is not None
    window.entry[:] = window.end[:] = np.nan
    if log.dated:
        window.last_seen[:] = log.time[rows].max()
        if log.options.since is None:
            window.entry[:] = log.begin[rows].min()
        log.findings.note("The table is complete from its first period to its last.")


def _question_repeats(log: Log) -> None:
    """Rows for one interval are added up where they are those of its causes, or on request."""
    assert log.begin is not None
    rows = log.rows(FAILURE) & (log.begin < log.time)
    before = intervals.earlier_rows(log.records, rows, log.begin, log.time)
    if not (again := np.flatnonzero((before >= 0) & (log.begin == log.begin[before]))).size:
        return
    by_cause = any(
        mentions(column.name, "account")
        and (column.identities[again] != column.identities[before[again]]).all()
        for column in log.table.unused
    )
    if by_cause or log.options.merge:
        log.findings.note("The counts of one unit in one interval are added up.")
        return
    hint_at_second_key(log, log.records, rows & (log.begin == log.begin[again[0]]), log.table.rows)
    log.findings.ask(
        f"{log.table.name}: {log.who(again[0])} has the same interval in "
        f"{row_list(log.table.rows[[before[again[0]], again[0]]])}. Remove any row that was "
        f"entered twice, or to add such rows up, give {option('merge', 0)}."
    )
