"""Breaks in observation, from start/stop rows that leave holes, or from a table of windows."""

from __future__ import annotations

import numpy as np

from bayesrepair._spelling import option
from bayesrepair._trees import pick
from bayesrepair._wording import counted
from bayesrepair.reading.apply.log import Log, UnitRows
from bayesrepair.reading.apply.spans import Spans
from bayesrepair.reading.layout import FAILURE, RENEWAL, bare
from bayesrepair.reading.values.dates import looks_dated
from bayesrepair.reading.values.numerals import is_numeric
from bayesrepair.reading.values.table import named
from bayesrepair.reading.values.text import quoted


def _in_table(log: Log, source: UnitRows) -> Spans:
    table, ages = source.table, []
    free = [column for column in table.columns if column not in source.keys]
    pair = [*named(free, "start", "register_start")[:1], *named(free, "stop", "register_end")[:1]]
    if len(pair) < 2:
        pair = [c for c in free if looks_dated(c) or is_numeric(c)]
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
            values = log.ages_at(log.dates.parse(column, table), source.owner, closing)
        ages.append(np.where(column.blank & closing, np.inf, values))  # it is still being watched
    log.findings.reject(
        table,
        ~(ages[0] <= ages[1]) & log.kept[source.owner],
        "no window",
        lambda row: f"{log.name(source.owner[row])} needs a start, and a stop that is no earlier.",
    )
    return pick(Spans(source.owner, *ages), table.live & log.kept[source.owner]).in_order()


def with_table_of_windows(log: Log) -> Log:
    """With when the log or its table of windows says that units were watched. That moves ends."""
    if (source := log.watches) is None:
        if log.start_age is None or log.counts is not None:
            return log
        spans = pick(Spans(log.owner, log.start_age, log.age), log.start_age <= log.age)
        return log.changed(spans=spans.in_order())
    if log.start_age is not None:
        log.findings.refuse(
            f"{log.table.name} has intervals already, so leave out {bare('windows')}."
        )
    spans = _in_table(log, source)
    own = UnitRows(source.table, spans.owner, source.size, [])
    last = own.greatest(spans.stop)
    entry = np.fmax(log.window.entry, np.maximum(own.least(spans.start), 0.0))
    end = np.fmin(log.window.end, np.where(np.isinf(last), np.nan, last))
    log.findings.note(f"Units were watched in the windows of {source.table.name}.")
    if (others := np.isnan(last) & log.kept).any():
        log.findings.note(f"With no window there, and so no break: {log.names(others)}.")
    return log.changed(spans=spans, window=log.window._replace(entry=entry, end=end))


def with_breaks(log: Log) -> Log:
    """Once every unit's entry and end are known. It keeps its spans only if some unit has one."""
    spans, window = log.spans, log.window
    if spans is None or not log.kept.any():
        return log.changed(spans=None)
    plain = np.flatnonzero(np.bincount(spans.owner, minlength=len(log.units)) == 0)
    owner, start, stop = spans.plus(Spans(plain, window.entry[plain], window.end[plain])).joined()
    found = Spans(owner, np.fmax(start, window.entry[owner]), np.fmin(stop, window.end[owner]))
    found = pick(found, log.kept[owner] & (found.start <= found.stop))
    if not len(breaks := found.holes(window.entry, window.end, log.kept).owner):
        return log.changed(spans=None)
    unseen = found.windows(len(log.units)).holding(log.owner, np.nan_to_num(log.age)) < 0
    log.reject(
        log.rows(FAILURE) & unseen,
        "in a break in its unit's observation",
        lambda row: (
            f"{log.who(row)} fails at {log.when(log.owner[row], log.age[row])}, which is in none "
            "of its windows. Correct one of the two."
        ),
    )
    if log.rows(RENEWAL).any():
        log.findings.refuse(
            f"{log.table.name} has renewals and also breaks, in which a renewal could have passed "
            f"unseen, as for unit {quoted(log.units[breaks[0]])}. No model allows for that. Make "
            "a unit of each cycle."
        )
    log.findings.note(
        f"{counted(len(breaks), 'break')} in observation, whose failures are unknown, in "
        f"{counted(len(np.unique(breaks)), 'unit')}."
    )
    return log.changed(spans=found)
