"""Breaks in observation, from start/stop rows that leave holes, or from a table of windows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrepair._spelling import option
from bayesrepair._trees import pick
from bayesrepair._wording import counted
from bayesrepair.fleet.windows import Windows
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.dates import looks_dated
from bayesrepair.reading.log import Log, Records, Window
from bayesrepair.reading.numerals import is_numeric
from bayesrepair.reading.options import FAILURE, RENEWAL, bare


class Spans(NamedTuple):
    """Stretches of age, each of one of the log's units."""

    owner: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    def in_order(self) -> Spans:
        return pick(self, np.lexsort((self.stop, self.start, self.owner)))

    def plus(self, others: Spans) -> Spans:
        return Spans(*map(np.concatenate, zip(self, others, strict=True))).in_order()

    def joined(self) -> Spans:
        """With one span for those that touch or overlap. They must be in order."""
        reach = np.maximum.accumulate(self.owner + 1j * self.stop).imag  # within each unit
        first = (np.diff(self.owner, prepend=-1) > 0) | (self.start > np.roll(reach, 1))
        return Spans(self.owner[first], self.start[first], reach[np.roll(first, -1)])

    def holes(self, window: Window, units: np.ndarray) -> Spans:
        """What they leave out of these units' records."""
        own = np.flatnonzero(units)
        ends = (Spans(own, x[own], x[own]) for x in (window.entry, window.end))
        owner, start, stop = self.plus(next(ends)).plus(next(ends)).joined()
        found = Spans(owner[1:], stop[:-1], start[1:])
        return pick(found, (np.diff(owner) == 0) & (found.stop > found.start * (1 + 1e-9)))

    def windows(self, size: int) -> Windows:
        return Windows.of(size, *self)


def _in_table(log: Log, source: Records) -> Spans:
    table, ages = source.table, []
    pair = [*table.named("start", "register_start")[:1], *table.named("stop", "register_end")[:1]]
    if len(pair) < 2:
        pair = [c for c in table.unused if looks_dated(c) or is_numeric(c)]
    if len(pair) != 2:
        log.findings.refuse(
            f"{table.name} needs a column named start and one named stop. Its columns are "
            f"{table.header}."
        )
    for column, closing in zip(pair, (False, True), strict=True):
        if not looks_dated(column):
            values = log.numbers(column, table)
        elif log.origin is None:
            log.findings.refuse(f"{table.name} has dates, so give {option('in_service')} too.")
        else:
            values = log.ages_at(log.calendar.parse(column, table), source.owner, closing)
        ages.append(np.where(column.blank & closing, np.inf, values))  # it is still being watched
    log.findings.reject(
        table,
        ~(ages[0] <= ages[1]) & log.kept[source.owner],
        "no window",
        lambda row: f"{log.name(source.owner[row])} needs a start, and a stop that is no earlier.",
    )
    return pick(Spans(source.owner, *ages), table.live & log.kept[source.owner]).in_order()


def watched_spans(log: Log, window: Window) -> Spans | None:
    """When the log or its table of windows says that units were watched. The latter moves ends."""
    if (source := log.watches) is None:
        if log.begin is None or log.grouped:
            return None
        return pick(Spans(log.owner, log.begin, log.time), log.begin <= log.time).in_order()
    if log.begin is not None:
        log.findings.refuse(
            f"{log.table.name} has intervals already, so leave out {bare('windows')}."
        )
    spans = _in_table(log, source)
    own = Records(source.table, spans.owner, source.size, [])
    last = own.greatest(spans.stop)
    window.entry = np.fmax(window.entry, np.maximum(own.least(spans.start), 0.0))
    window.end = np.fmin(window.end, np.where(np.isinf(last), np.nan, last))
    log.findings.note(f"Units were watched in the windows of {source.table.name}.")
    if (others := np.isnan(last) & log.kept).any():
        log.findings.note(f"With no window there, and so no break: {log.names(others)}.")
    return spans


def with_breaks(log: Log, window: Window, spans: Spans | None) -> Spans | None:
    """Once every unit's entry and end are known. None if no unit has a break."""
    if spans is None or not log.kept.any():
        return None
    plain = np.flatnonzero(np.bincount(spans.owner, minlength=len(log.units)) == 0)
    owner, start, stop = spans.plus(Spans(plain, window.entry[plain], window.end[plain])).joined()
    found = Spans(owner, np.fmax(start, window.entry[owner]), np.fmin(stop, window.end[owner]))
    found = pick(found, log.kept[owner] & (found.start <= found.stop))
    if not len(breaks := found.holes(window, log.kept).owner):
        return None
    unseen = found.windows(len(log.units)).holding(log.owner, np.nan_to_num(log.time)) < 0
    log.reject(
        log.rows(FAILURE) & unseen,
        "in a break in its unit's observation",
        lambda row: (
            f"{log.who(row)} fails at {log.when(log.owner[row], log.time[row])}, which is in none "
            "of its windows. Correct one of the two."
        ),
    )
    if log.rows(RENEWAL).any():
        log.findings.ask(
            f"{log.table.name} has renewals and also breaks, in which a renewal could have passed "
            f"unseen, as for unit {quoted(log.units[breaks[0]])}. No model allows for that. Make "
            "a unit of each cycle."
        )
    log.findings.note(
        f"{counted(len(breaks), 'break')} in observation, whose failures are unknown, in "
        f"{counted(len(np.unique(breaks)), 'unit')}."
    )
    return found
