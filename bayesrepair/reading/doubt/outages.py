"""Signs that several rows are parts of one outage, or that its length is read as its time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from bayesrepair.fleet.calendar import LENGTHS
from bayesrepair.reading.apply.details import downtime_column
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.outages import outages_of, restored_ages
from bayesrepair.reading.layout import FAILURE, JOINED, NO_COLUMN, RUNNING
from bayesrepair.reading.questions import choice, ignoring
from bayesrepair.reading.values.amounts import hours_in, stated_hours
from bayesrepair.reading.values.dates import looks_dated, looks_like_time_of_day, possible_dates
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import is_explained, mentions, time_unit_of

_MANY_JOINED, _MOST_JOINED = 0.05, 0.25  # shares of the failures: to warn of, and to ask about
_FEWEST_TURNS = 8  # which two codes would take by chance once in 256 logs
_SMALL_HOURS, _FEWEST_EARLY = 5, 6  # so many of 11 times of day come before 5:00 in one log of 70
_BRIEF = 0.2  # the most of its time that a unit is likely to be down


class _Ending(NamedTuple):
    """A column that could end each row's outage, and the log as it would then be timed."""

    name: str
    log: Log
    ages: np.ndarray


def _is_clock_or_duration(column: Column) -> bool:
    if mentions(column.name, "duration") and hours_in(time_unit_of(column.name)) <= 1:
        return True
    return looks_like_time_of_day(column) and not is_explained(column.name)


def _by_clock(log: Log) -> Iterator[_Ending]:
    downtime, unit = downtime_column(log)
    if downtime is not None:
        yield _Ending(str(log.layout.downtime), log, restored_ages(log, downtime, unit))
    if log.codes is not None and log.rows(RUNNING).any():
        yield _Ending(log.codes.name, log, restored_ages(log, log.codes))
    for column in log.unused():
        if mentions(column.name, "paperwork") or not log.records.varies(column):
            continue
        if looks_dated(column):
            dates = np.fmin.reduce(possible_dates(column, log.table, log.dates))
            ages = log.ages_at(dates, log.owner)
            if np.mean((ages < log.age)[log.failed]) < _MANY_JOINED:
                yield _Ending(column.name, log, ages)
        elif _is_clock_or_duration(column):
            yield _Ending(column.name, log, restored_ages(log, column))


def _by_times_of_day(log: Log) -> Iterator[_Ending]:
    """Beside a date, two times of day are likeliest a start and an end with little between."""
    clocks = {c: stated_hours(c) for c in log.unused() if looks_like_time_of_day(c)}
    pairs = {(a, b): (clocks[b] - clocks[a]) % 24 for a, b in permutations(clocks, 2)}
    if pairs:
        start, end = min(pairs, key=lambda pair: np.nansum(pairs[pair]))
        hour = LENGTHS["hours"] / log.length
        timed = log.changed(age=log.age + np.nan_to_num(clocks[start]) * hour)
        timed = timed.under(time=f"{log.layout.time}{JOINED}{start.name}")
        yield _Ending(end.name, timed, timed.age + pairs[start, end] * hour)


def alternating_states(log: Log) -> None:
    """Two codes that take turns, of which one never lasts long, are going down and coming up."""
    if log.layout.restored is not None or log.codes or not log.dated or log.layout.grouped:
        return
    for column in (c for c in log.unused() if len(c.sample()) == 2 == len(c.distinct[1])):
        pairs, codes = log.pairs(log.rows(FAILURE), log.age), column.distinct[0]
        turns = pairs.steps(codes) != 0
        stays = np.bincount(codes[pairs.before], pairs.steps(log.age), 2)
        if len(turns) >= _FEWEST_TURNS and turns.all() and 0 < stays.min() < _BRIEF * stays.sum():
            log.findings.ask(
                f"{log.table.name}: each row is read as a failure, and {quoted(column.name)} is "
                f"{' and '.join(map(quoted, column.distinct[1]))} by turns.",
                choice("those are the unit's states", restored=column.name),
                ignoring(column),
            )


def durations_as_clocks(log: Log) -> None:
    """Beside a date, 1:30 may be how long a repair took. Those seldom fill a whole day evenly."""
    *dates, last = str(log.layout.time).split(JOINED)
    if "time" in log.layout.given or log.layout.downtime or log.layout.restored:
        return
    if not dates or (column := log.table.find(last)) is None:
        return
    hours = stated_hours(column)
    hours, early = hours[hours > 0], np.sum((hours > 0) & (hours < _SMALL_HOURS))
    if early >= _FEWEST_EARLY and 2 * early > len(hours):
        log.findings.doubt(
            (hours > 24).any(),
            f"{log.table.name}: {quoted(last)} is read as the time of day, and {early:,} of its "
            f"{len(hours):,} times are before {_SMALL_HOURS}:00.",
            choice("it is how long each repair took", time=JOINED.join(dates), downtime=last),
            choice("not", time=log.layout.time),
            presumed=True,
        )


def overlapping_outages(log: Log) -> None:
    """Failures that start before the one before has ended, or just as it does."""
    if log.layout.restored is not None or not log.dated or log.layout.grouped or log.layout.start:
        return
    offer, downtime = "", log.layout.downtime
    for name, timed, ages in _by_clock(log) if log.has_clock else _by_times_of_day(log):
        rows, spans, slack = outages_of(timed, ages, by_clock=True)
        joined = ~spans.opens(slack)
        follow_on = joined & (np.abs(spans.start - np.roll(spans.stop, 1)) <= slack)
        retimed = {} if timed is log else {"time": timed.layout.time}
        way = choice("those are parts of one outage", **retimed, restored=name)
        # A column by which no unit would ever be up has the next failure's date, or the like.
        if name != downtime and (~joined[1:] & (np.diff(spans.owner) == 0)).any():
            sure, offer = follow_on.sum(), offer or str(way)
        else:
            sure = joined.sum() * (name == downtime)
        if joined.sum() > max(not follow_on.any(), _MANY_JOINED * len(rows)):
            log.findings.doubt(
                sure > _MOST_JOINED * len(rows),
                f"{log.table.name}: by {quoted(name)}, {joined.sum():,} of the "
                f"{len(rows):,} failures start while their unit is still down, or just as it "
                "comes up.",
                way,
                choice("not", restored=NO_COLUMN),
                plain=f"{joined.mean():.0%} of the failures may be parts of earlier outages.",
                presumed=bool(offer) and joined.mean() > _MOST_JOINED,
            )
            return
    if offer and downtime_column(log)[0] is None:
        log.findings.note(f"If the log says when each outage ended, give {offer} for its downtime.")
