"""Rows with a start and a stop: each unit's must not overlap, and may leave breaks."""

from __future__ import annotations

import numpy as np

from bayesrepair.fleet.calendar import DAY
from bayesrepair.reading.apply.log import Log, Pairs, UnitRows
from bayesrepair.reading.apply.second_key import question_second_key
from bayesrepair.reading.apply.times import reject_bad_times, values_of
from bayesrepair.reading.layout import IGNORE, LISTING
from bayesrepair.reading.values.table import Column


def earlier_rows(
    source: UnitRows, rows: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """For each of these rows, its unit's row before it in time, or -1."""
    order = np.flatnonzero(rows)
    order = order[np.lexsort((stop[order], start[order], source.owner[order]))]
    before, pairs = np.full(len(rows), -1), Pairs.within_units(order, source.owner)
    before[pairs.after] = pairs.before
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


def are_alike(lengths: np.ndarray) -> bool:
    """Whether nearly all are the same, as nearly as months are."""
    usual = np.median(lengths) if len(lengths) else 0.0
    return bool(usual > 0 and np.mean(np.abs(lengths - usual) <= 0.1 * usual) >= 0.8)


def with_starts(log: Log, column: Column) -> Log:
    """Rows that are written as 1 to 100 and 101 to 200, or by first and last day, follow on."""
    start, stop, needed = values_of(log, column), log.written, log.kind != LISTING
    reject_bad_times(log, column, start, needed)
    reject_backward(log, start, stop)
    log.drop_damaged(needed)
    before = earlier_rows(log.records, log.table.live & needed, start, stop)
    if include_both_ends(before, start, stop, one := DAY if log.dated else 1.0):
        log.findings.note("Each interval includes both its start and its stop.")
        start, stop = (start, stop + one) if log.dated else (np.maximum(start - one, 0.0), stop)
    return log.changed(written=stop, written_start=start)


def with_joined_rows(log: Log) -> Log:
    """With each unit's first start and last stop. Rows of counts may repeat an interval."""
    assert log.written_start is not None
    start, stop = log.written_start, log.written
    needed, grouped = log.kind != LISTING, log.layout.grouped
    if grouped:  # a count that is left out is a break
        needed &= log.table.live & (log.kind != IGNORE)
    rows = log.table.live & needed & ((stop > start) | (not grouped))
    before = earlier_rows(log.records, rows, start, stop)
    touching = (before >= 0) & np.isclose(start, stop[before], rtol=1e-13, atol=0)
    start = np.where(touching, stop[before], start)
    overlaps = (before >= 0) & (start < stop[before])
    if grouped:
        overlaps &= (start != start[before]) | (stop != stop[before])
    if overlaps.any():
        question_second_key(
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
    entry, end = log.records.least(start, rows), log.records.greatest(stop, rows)
    window = log.written_window._replace(entry=np.where(np.isinf(entry), np.nan, entry), end=end)
    return log.changed(written_start=np.where(needed, start, np.nan), written_window=window)
