"""What each row means: a failure, the end of observation, a renewal or a start."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrepair._spelling import option
from bayesrepair._wording import counted
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.times import marked_as_ends, reject_bad_times
from bayesrepair.reading.layout import (
    ANY_OTHER,
    END,
    FAILURE,
    IGNORE,
    LISTING,
    MEANINGS,
    RENEWAL,
    RUNNING,
    START,
    UNKNOWN,
)
from bayesrepair.reading.values.amounts import zeros
from bayesrepair.reading.values.numerals import is_missing
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import EVENT_WORDS, code_of, is_named


def with_kinds(log: Log) -> Log:
    """Rows that have no meaning, or no time where they need one, are bad."""
    log, table = log.changed(kind=row_kinds(log)), log.table
    chosen = table.live.copy()  # the rows that were not left out on request
    if (listing := log.rows(LISTING)).any():
        log.findings.note(f"No time and no event, so no failure: {counted(listing.sum(), 'row')}.")
    if (column := log.column("event")) is not None:
        remedy = f"Correct it, or say which of {', '.join(MEANINGS)} it is, with {option('codes')}."
        log.reject_cells(log.rows(UNKNOWN), "an unknown event", column, remedy)
    timeless = [LISTING] if log.layout.gaps or log.column("start") else [LISTING, IGNORE]
    reject_bad_times(log, log.clock, log.written, ~np.isin(log.kind, timeless))
    if chosen.any() and not table.live.any() and np.isnan(log.written).all():
        log.findings.refuse(f"{table.name} has no time that can be read.")
    if not table.live[chosen].all():
        log.drop_damaged(
            chosen & (np.isin(log.kind, (END, START, RENEWAL)) | bool(log.layout.gaps))
        )
        if log.register is None:
            emptied = (log.records.tally(table.live) == 0) & (log.records.tally(chosen) > 0)
            log.drop_units(emptied, "its unit has only bad rows", lost=True)
    return log


def by_codes(column: Column, codes: Mapping[str, int]) -> np.ndarray:
    """Each row's kind. The usual words have their usual meanings, unless they are given others."""
    given = {code_of(code): kind for code, kind in codes.items()}
    other = given.get(ANY_OTHER, UNKNOWN)
    if is_named(column.name, "cost") and given.keys() == {"0", ANY_OTHER}:
        return np.where(zeros(column), given["0"], other).astype(np.int8)
    known = {"": UNKNOWN} | EVENT_WORDS | given
    return column.each(lambda text: known.get(code_of(text), other), np.int8)


def row_kinds(log: Log) -> np.ndarray:
    layout, table, column = log.layout, log.table, log.column("event")
    kind = (
        np.full(len(table), FAILURE, np.int8) if column is None else by_codes(column, layout.codes)
    )
    if column is None and layout.codes:
        log.findings.refuse(
            f"{table.name}: name the column that holds the codes, with {option('event')}."
        )
    if (no_time := np.isnan(log.written)).any():
        no_time &= is_missing(log.clock)
        if (codes := log.codes) is None:
            kind[no_time & (log.records.tally(table.live)[log.owner] == 1)] = LISTING
        else:
            kind[no_time & (kind == UNKNOWN) & is_missing(codes)] = LISTING
    if column is None and log.count is not None and not layout.grouped:
        _mark_zero_counts(log, log.count, kind)
    if (marked := marked_as_ends(log)).any():
        log.findings.note("A time followed by + is the end of observation.")
        kind[marked] = END
    if table.unwanted is not None:  # a row that says when its unit was watched holds all the same
        kind[table.unwanted & ~np.isin(kind, (END, START, RUNNING, LISTING))] = IGNORE
    if log.of_test:  # a unit that passes several readouts was on test until the last of its rows
        latest = log.records.greatest(log.written, table.live & np.isin(kind, (FAILURE, END)))
        if (early := table.live & (kind == END) & (log.written < latest[log.owner])).any():
            kind[early] = IGNORE
            log.findings.note(
                f"A pass before a unit's last row is a readout: {early.sum():,} of them."
            )
    if layout.at_zero and not (log.dated or layout.grouped):
        zero, opens = table.live & (kind == FAILURE) & (log.written == 0), layout.at_zero == "start"
        kind[zero] = START if opens else FAILURE
        if zero.any():
            what = "the start of its unit's record, and no failure" if opens else "a failure"
            log.findings.note(f"A row at time 0 is {what} ({counted(zero.sum(), 'row')}).")
    return kind


def _mark_zero_counts(log: Log, count: Column, kind: np.ndarray) -> None:
    """As in JMP, a count of 0 on each unit's last row is its end."""
    if (zero := zeros(count)).any():
        intervals = log.column("start") is not None
        kind[zero] = END if intervals or final_ends(log, zero).all() else RUNNING
        what = "no event" if intervals else "the end of observation"
        what = f"is {what}" if kind[zero][0] == END else "says that its unit was running"
        log.findings.note(f"A row with 0 in {quoted(count.name)} {what}.")


def final_ends(log: Log, ends: np.ndarray) -> np.ndarray:
    """For each unit that has timed rows, whether just one is among `ends`, and none is later."""
    records, timed = log.records, ~np.isnan(log.written)
    latest = records.greatest(log.written, timed)
    early = records.tally(ends & (log.written < latest[log.owner])) > 0
    # An end row that is entered twice is still one end.
    several = records.tally(ends) > 1
    if several.any() and 2 * several.sum() < len(several):
        several &= records.tally(ends & ~timed) > 0
    return ((records.tally(ends) > 0) & ~several & ~early)[~np.isnan(latest)]
