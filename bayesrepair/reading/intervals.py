"""Rows with a start and a stop: each unit's must not overlap, and may leave breaks."""

from __future__ import annotations

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.fleet.calendar import DAY
from bayesrepair.reading.keys import hint_at_second_key
from bayesrepair.reading.log import Log, Records, Window
from bayesrepair.reading.options import END, FAILURE, IGNORE, LISTING, RUNNING, START
from bayesrepair.reading.table import Column
from bayesrepair.reading.times import reject_bad_times, values_of

_FEWEST_ALIKE = 12  # rows of one length, that look like periods


def earlier_rows(
    source: Records, rows: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """For each of these rows, its unit's row before it in time, or -1."""
    order = np.flatnonzero(rows)
    order = order[np.lexsort((stop[order], start[order], source.owner[order]))]
    before, follows = np.full(len(rows), -1), np.diff(source.owner[order]) == 0
    before[order[1:][follows]] = order[:-1][follows]
    return before


def include_both_ends(before: np.ndarray, start: np.ndarray, stop: np.ndarray, one: float) -> bool:
    """Whether most rows start `one` after the row before them stops, as 101 follows 100."""
    holes = (start - stop[before])[before >= 0]
    long = len(holes) > 1 and np.median((stop - start)[before >= 0]) >= 5 * one
    return bool(long and holes.min() == one and np.mean(holes == one) > 0.5)


def reject_backward(log: Log, start: np.ndarray, stop: np.ndarray) -> None:
    log.reject(
        start > stop,
        "stops before it starts",
        lambda row: f"{log.who(row)} stops before it starts. Correct one of the two times.",
    )


def read_starts(log: Log, column: Column) -> None:
    """Rows that are written as 1 to 100 and 101 to 200, or by first and last day, follow on."""
    start, stop = values_of(log, column), log.time
    needed = log.kind != LISTING
    reject_bad_times(log, column, start, needed)
    reject_backward(log, start, stop)
    log.drop_damaged(needed)
    before = earlier_rows(log.records, log.table.live & needed, start, stop)
    if include_both_ends(before, start, stop, one := DAY if log.dated else 1.0):
        log.findings.note("Each interval includes both its start and its stop.")
        if log.dated:
            log.time = stop + one
        else:
            start = np.maximum(start - one, 0.0)
    log.begin = start


def join(log: Log, window: Window) -> None:
    """Find each unit's first start and last stop. Rows of counts may repeat an interval."""
    assert log.begin is not None
    start, stop, needed = log.begin, log.time, log.kind != LISTING
    if log.grouped:  # a count that is left out is a break
        needed &= log.table.live & (log.kind != IGNORE)
    rows = log.table.live & needed & ((stop > start) | (not log.grouped))
    before = earlier_rows(log.records, rows, start, stop)
    touching = (before >= 0) & np.isclose(start, stop[before], rtol=1e-13, atol=0)
    start[touching] = stop[before][touching]
    overlaps = (before >= 0) & (start < stop[before])
    if log.grouped:
        overlaps &= (start != start[before]) | (stop != stop[before])
    if overlaps.any():
        hint_at_second_key(
            log, log.records, rows & (start == np.nanmin(start)), np.arange(len(rows))
        )
    log.reject(
        overlaps,
        "starts before the row before it stops",
        lambda row: (
            f"{log.who(row)} has an interval that overlaps row {log.table.rows[before[row]]}. "
            "Correct one of the two."
        ),
    )
    log.drop_damaged(needed)
    rows &= log.table.live
    window.entry, window.end = log.records.least(start, rows), log.records.greatest(stop, rows)
    log.begin = np.where(needed, start, np.nan)
    if log.grouped:
        return
    _warn_of_periods(log, rows)
    log.kind[np.isin(log.kind, (END, START, RUNNING, IGNORE))] = LISTING  # it was only watched
    log.findings.note("Each row is an interval, with any event at its stop.")


def _warn_of_periods(log: Log, rows: np.ndarray) -> None:
    enough = rows.sum() >= _FEWEST_ALIKE and log.rows(FAILURE).any()
    if log.options.grouped is None and enough and are_alike((log.time - log.begin)[rows]):
        log.findings.warn(
            f"{log.table.name}: the rows are of one length, and each failure is read as coming "
            f"just at its row's stop. If it came at some time within the row, give "
            f"{option('grouped', True)}, and otherwise {option('grouped', False)}."
        )


def are_alike(lengths: np.ndarray) -> bool:
    """Whether nearly all are the same, as nearly as months are."""
    usual = np.median(lengths) if len(lengths) else 0.0
    return bool(usual > 0 and np.mean(np.abs(lengths - usual) <= 0.1 * usual) >= 0.8)
