"""The questions on when units were watched, which a log often leaves unsaid. None is assumed."""

from __future__ import annotations

from collections.abc import Iterator
from types import EllipsisType
from typing import NoReturn

import numpy as np

from bayesrepair.fleet.calendar import DAY
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.layout import FIRST_ROW, LAST_FAILURE, LAST_ROW, UNKNOWN_AGE
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.dates import names_dates, possible_dates, spelled
from bayesrepair.reading.values.joined_dates import holds_years
from bayesrepair.reading.values.numerals import is_numeric
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import is_explained, is_named, words_of

_LATE, _UNLIKELY = 0.15, 1e-9  # a share of the log with no row of some unit, and its chance
_MOST_ROWS = 0.8  # must lie on one side of such a time. The rest may be slips, or older units.


def _likely_start(moments: np.ndarray) -> float:
    """The first, unless a few stragglers come long before the log gets going."""
    moments, few = np.sort(moments), len(moments) // 20
    usual_gap = (moments[-1] - moments[few]) / (len(moments) - few)
    first = int(np.argmax(moments[: few + 1] - 10 * usual_gap * np.arange(few + 1)))
    return float(moments[first if moments[first] - moments[0] > 20 * usual_gap else 0])


def _dates(log: Log, starts: np.ndarray | None = None) -> np.ndarray:
    dates = log.written if starts is None else np.fmin(log.written, starts)
    return dates[~np.isnan(dates) & log.dated]


def first_day(log: Log) -> str | EllipsisType:
    """That of the log's rows, but for stragglers."""
    dates = _dates(log, None if log.periods is None else log.written_start)
    return spelled(_likely_start(dates) // DAY * DAY) if len(dates) else ...


def last_day(log: Log) -> str | EllipsisType:
    """The same for the last."""
    if not len(dates := _dates(log)):
        return ...
    return spelled((1e3 - _likely_start(-dates) - DAY * (log.counts is not None)) // DAY * DAY)


def _own_columns(log: Log, side: int) -> Iterator[Column]:
    """Those with one time for each unit, which lies before nearly all its rows, or after."""
    timed = log.table.live & ~np.isnan(log.written)
    for source in log.sources:
        for column in log.unused(source):
            years = log.dated and side < 0 and holds_years(column)
            dated = names_dates(column) or years
            if dated != log.dated or source.varies(column) or column.blank.mean() > 0.1:
                continue
            if log.dated:
                values = np.fmin.reduce(possible_dates(column, source.table, log.dates))
                values += years * 365 * DAY  # or a row's own year would pass for its unit's
            elif is_numeric(column) and (
                is_named(column.name, "age") or not is_explained(column.name)
            ):
                values = log.likely_numbers(column, source.table)
            else:
                continue
            own = source.greatest(values)[log.owner]
            if np.mean(side * (own - log.written)[timed] >= 0) > _MOST_ROWS:
                yield column


def ask_for_origin(log: Log) -> NoReturn:
    dates = _own_columns(log, -1) if log.dated else ()
    ways = [choice(f"{quoted(c.name)} holds that date", in_service=c.name) for c in dates]
    for source in log.sources if log.dated else ():
        for column in log.unused(source):
            if "age" in words_of(column.name) and is_numeric(column) and not source.varies(column):
                when = f"{quoted(column.name)} is each unit's age when the log began"
                ways += [choice(when, entry=column.name), choice("at its end", end=column.name)]
    ways += [choice("the units' ages are not known", in_service=UNKNOWN_AGE)] if log.dated else []
    ways += [
        choice("you know the date", in_service=...),
        choice("another table has it", register=...),
    ]
    log.findings.ask(
        f"{log.table.name} does not say when units entered service, which is age 0.", *ways
    )


def ask_for_beginning(log: Log) -> NoReturn:
    ways = [
        choice("every unit was watched from its first day", since=first_day(log)),
        choice("units joined at different times", since=FIRST_ROW),
    ]
    if len(dates := _dates(log)):
        start, stop = _likely_start(dates), -_likely_start(-dates)
        share = (stop - log.records.least(log.written, log.table.live)) / (stop - start)
        if (
            (share < 1 - _LATE)
            & (share.clip(0.01) ** log.records.tally(log.table.live) < _UNLIKELY)
        ).any():
            ways.reverse()
    evidence = f"{log.table.name} does not say when it began."
    log.findings.ask(evidence, *ways)


def ask_for_end(log: Log) -> NoReturn:
    ways = [
        choice(f"{quoted(c.name)} holds each unit's end", end=c.name) for c in _own_columns(log, 1)
    ]
    if log.dated:
        ways.append(choice("it is complete up to where its rows end", as_of=last_day(log)))
    ways += [
        choice("each unit was watched until its last failure", end=LAST_FAILURE),
        choice("each unit's latest row is its end and no failure", end=LAST_ROW),
        choice("all were watched to one age", end=...),
    ]
    ways += [] if log.dated else [choice("they were watched to a date", as_of=...)]
    log.findings.ask(
        f"{log.table.name} does not say when observation ended, and the time since each last "
        "failure matters.",
        *ways,
    )
