"""Rows of counts: how many failures, among how many units at risk, and with how much usage."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
import pandas as pd

from bayesrepair.reading.apply.intervals import earlier_rows, with_joined_rows
from bayesrepair.reading.apply.log import Counts, Log, Window
from bayesrepair.reading.apply.second_key import question_second_key
from bayesrepair.reading.apply.selection import is_selected_by
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.layout import END, FAILURE, IGNORE, LISTING, RENEWAL, RUNNING
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.numerals import is_missing
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import mentions


def with_counts(log: Log) -> Log:
    """Once the rows have a start and a stop."""
    if log.rows(RENEWAL).any():
        log.findings.refuse(
            f"{log.table.name} has renewals among counts, which do not say whether a failure came "
            "before or after one. Make a unit of each cycle, or ignore the renewals."
        )
    has_starts, failures = log.column("start") is not None, _failures(log)
    of_events = not has_starts and (log.count is None or log.codes is not None)
    if not of_events:
        if log.codes is not None or _selects_causes(log):  # its interval was watched all the same
            log = log.changed(kind=np.where(log.kind == IGNORE, RUNNING, log.kind))
        log = with_joined_rows(log)
        _question_repeats(log)
    assert log.written_start is not None
    rows = log.table.live & ~np.isnan(log.written_start)
    at_risk, exposure = (_measure(log, role, rows, failures) for role in ("at_risk", "exposure"))
    if (column := log.column("shipped")) is not None:
        at_risk = _shipped_so_far(log, column, rows)
    fills, sparse = of_events or log.layout.missing == "zero", bool(failures[rows].all())
    if fills and not of_events and log.periods is not None and (log.dated or sparse) and rows.any():
        log = log.changed(written_window=_span_of_table(log, rows))
    # The steps that follow know only of events, and leave these rows alone.
    watched = np.isin(log.kind, (FAILURE, RUNNING, END) if has_starts else (FAILURE, RUNNING))
    counts = Counts(failures, at_risk, exposure, fills, sparse and not log.tidy_intervals)
    return log.changed(kind=np.where(watched, LISTING, log.kind), counts=counts)


def _numbers(log: Log, column: Column, needed: np.ndarray, whole: bool) -> np.ndarray:
    values = log.numbers(column)
    sound = (values >= 0) & np.isfinite(values) & ((values % 1 == 0) | (not whole))
    remedy = f"Write a {'whole ' if whole else ''}number, 0 or more."
    log.reject_cells(needed & ~sound, f"a bad {quoted(column.name)}", column, remedy)
    return np.where(sound, values, 0.0)


def _failures(log: Log) -> np.ndarray:
    failed, column, missing = log.kind == FAILURE, log.count, log.layout.missing
    if column is None:
        return 1.0 * failed
    blank = failed & is_missing(column)
    if missing == "break":
        log.findings.set_aside(log.table, blank, "it has no count")
    elif missing is None and (blank & log.table.live).any() and not log.layout.skip_bad_rows:
        where = row_list(log.table.rows[blank])
        ask_about_missing(log, f"{log.table.name} has nothing in {quoted(column.name)} in {where}.")
    counts = failed * _numbers(log, column, failed & ~(blank & bool(missing)), whole=True)
    return _differences(log, counts) if log.layout.cumulative else counts


def _differences(log: Log, totals: np.ndarray) -> np.ndarray:
    """A total that falls has started again, as one for the year to date does."""
    pairs, earlier = log.pairs(log.rows(FAILURE), log.written), np.zeros(len(totals))
    earlier[pairs.after] = totals[pairs.before]
    if (falls := totals < earlier).any():
        log.findings.warn(
            f"{log.table.name}: the running total falls in {row_list(log.table.rows[falls])}, and "
            "is taken to start again there. A new start with no fall cannot be seen."
        )
    return totals - earlier * ~falls


def _selects_causes(log: Log) -> bool:
    """Whether `where` keeps some of the failures in each interval, and not some intervals."""
    chosen = (column for column in log.table.columns if is_selected_by(log, column))
    repeats = len(np.unique(log.owner + 1j * log.written)) < len(log.table)
    return any(repeats or mentions(column.name, "account") for column in chosen)


def ask_about_missing(log: Log, evidence: str) -> NoReturn:
    ways = (
        choice("there was no failure", missing="zero"),
        choice("the unit was not watched", missing="break"),
    )
    log.findings.ask(evidence, *ways)


def _measure(log: Log, role: str, rows: np.ndarray, failures: np.ndarray) -> np.ndarray | None:
    if (column := log.column(role)) is None:
        return None
    values, title = (
        _numbers(log, column, rows & (log.kind != IGNORE), role == "at_risk"),
        quoted(column.name),
    )
    log.reject(
        (failures > 0) & (values == 0),
        f"failures with 0 in {title}",
        lambda row: f"{log.who(row)} has failures, and 0 in {title}. Correct one.",
    )
    log.findings.note(f"Each row's {role.replace('at_', 'number at ')} is in {title}.")
    return values


def _shipped_so_far(log: Log, column: Column, rows: np.ndarray) -> np.ndarray:
    new = _numbers(log, column, rows & ~column.blank, whole=True)
    order, so_far = log.in_order(rows, log.written), np.zeros(len(rows))
    so_far[order] = pd.Series(new[order]).groupby(log.owner[order]).cumsum()
    log.findings.note(
        f"{quoted(column.name)} has the units that entered service in each period. All so far are "
        "at risk, from the start of that period, and the counts are of units of any age."
    )
    return so_far


def _span_of_table(log: Log, rows: np.ndarray) -> Window:
    """Where zeros are left out, a unit's own rows do not show when it was watched."""
    assert log.written_start is not None
    window = Window.unknown(len(log.units))
    if log.dated:
        window.last_seen[:] = log.written[rows].max()
        if log.layout.since is None:
            window.entry[:] = log.written_start[rows].min()
        log.findings.note("The table is complete from its first period to its last.")
    return window


def _question_repeats(log: Log) -> None:
    """Rows for one interval are added up where they are those of its causes, or on request."""
    assert log.written_start is not None
    rows = log.rows(FAILURE) & (log.written_start < log.written)
    before = earlier_rows(log.records, rows, log.written_start, log.written)
    if not (
        again := np.flatnonzero((before >= 0) & (log.written_start == log.written_start[before]))
    ).size:
        return
    by_cause = any(
        mentions(column.name, "account")
        and (column.identities[again] != column.identities[before[again]]).all()
        for column in log.table.others(log.layout.unit_columns)
    )
    if by_cause or log.layout.merge:
        log.findings.note("The counts of one unit in one interval are added up.")
        return
    question_second_key(
        log, log.records, rows & (log.written_start == log.written_start[again[0]]), log.table.rows
    )
    log.findings.ask(
        f"{log.table.name}: {log.who(again[0])} has the same interval in "
        f"{row_list(log.table.rows[[before[again[0]], again[0]]])}. Remove any row that was "
        "entered twice.",
        choice("such rows are to be added up", merge=0),
    )
