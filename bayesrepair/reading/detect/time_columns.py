"""Which column holds each row's time, or which columns do together."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.detect.roles import count_candidates, standard_role, the_only, varying
from bayesrepair.reading.detect.spare import is_a_series, numbers_in
from bayesrepair.reading.detect.standards import is_tidy
from bayesrepair.reading.layout import JOINED, NO_COLUMN
from bayesrepair.reading.questions import Options, choice
from bayesrepair.reading.values.dates import (
    could_be_dated,
    has_times_of_day,
    holds_dates,
    looks_dated,
    looks_like_time_of_day,
    possible_dates,
)
from bayesrepair.reading.values.joined_dates import clock_beside, holds_years, month_number
from bayesrepair.reading.values.months import looks_monthly
from bayesrepair.reading.values.numerals import is_numeric
from bayesrepair.reading.values.table import Column, named
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import (
    code_of,
    is_explained,
    is_named,
    mentions,
    says_ages,
    time_unit_of,
)

_MOST_OFFERED = 3
_PARTS = ("year", "month", "day")


def start_and_stop(log: Log) -> Options | None:
    """The two columns of start/stop rows. A unit's own start and end are not those."""
    time, varies = log.layout.time and log.table.find(log.layout.time), log.records.varies
    if log.layout.start is not None or (
        is_tidy(log.table) and not any(map(varies, log.named("start")))
    ):
        return None
    # Without 0/1 codes or counts beside them, a start date and an end date are those of a job.
    coded = any(set(map(code_of, column.sample())) == {"0", "1"} for column in log.named("event"))
    with_counts = bool(log.layout.grouped) or any(map(is_numeric, log.named("count")))
    coded |= with_counts and not time and not log.named("event") and not _dates(log)

    def timed(*roles: str) -> list[Column]:
        return [c for c in log.named(*roles) if is_numeric(c) or (coded and looks_dated(c))]

    if not (starts := timed("start")):
        return None
    stops, ages = ([time], []) if time else (timed("stop"), timed("age", "gap"))
    if not any(map(varies, starts if time else starts + stops)):
        other_clock = any(map(varies, ages)) or (ages and not log.named("event"))
        if time or other_clock or not stops:
            return None
    start = the_only(log, starts, "start", "each row's start")
    stop = the_only(log, stops or ages, "time", "each row's stop")
    return start and stop and {**start, **stop}


def time_column(log: Log) -> Options | None:
    layout = log.layout
    if layout.time is not None:
        return None
    if standard := standard_role(log, "time"):
        return standard
    gaps, dates = log.named("gap"), _dates(log)
    parts = date_in_parts(log)
    if (
        parts
        and mentions(parts[2].name, "day")
        and all(mentions(c.name, "paperwork") for c in dates)
    ):
        return {"time": parts[2].name}
    if not dates and (period := _period_of_counts(log)):
        return {"time": period.name}
    ages = [column for column in log.named("age") if column not in dates]
    if dates or _other_dates(log):
        ages = [column for column in ages if not looks_like_time_of_day(column)]
    if not (dates or ages or gaps):
        dates = log.named("date") or _other_dates(log) or log.named("period")
        dates = dates or [c for c in log.unused() if looks_monthly(c) and log.records.varies(c)]
    if layout.in_service is not None or layout.as_of is not None:
        # Beside the dates of events, a column of hours is more often the job's than the unit's.
        dates = dates or list(filter(log.records.varies, _other_dates(log)))
        ages, gaps = ([], []) if dates else (ages, gaps)
    found = varying(log, ages + gaps + _earliest_first(log, dates))
    if found[1:]:
        found.sort(key=lambda c: (not says_ages(c.name), c in ages and not _rises(log, c)))
    if set(found) & set(gaps) and set(found) - set(gaps):
        found = [column for column in found if (column in gaps) == bool(layout.gaps)]
    if not found and len(log.table.columns) == 1:
        found = log.unused()
    return the_only(log, found, "time", "the age or date of each event") or _without_a_name(log)


def _rises(log: Log, column: Column) -> bool:
    """Whether its numbers seldom fall from one of a unit's rows to the next, as ages do."""
    if (numbers := numbers_in(column, log.table.live)) is None:
        return False
    steps = log.pairs(log.table.live).steps(numbers)
    return bool(np.sum(steps < 0) <= 0.1 * len(steps))


def _dates(log: Log) -> list[Column]:
    return [*filter(looks_dated, log.named("age")), *filter(could_be_dated, log.named("date"))]


def _other_dates(log: Log) -> list[Column]:
    """Those that are not a unit's own, such as its date of installation."""
    facts = [c for c in log.named("in_service", "retired", "as_of") if not log.records.varies(c)]
    return [column for column in log.unused() if column not in facts and holds_dates(column)]


def _earliest_first(log: Log, columns: list[Column]) -> list[Column]:
    """A failure comes before its report and its repair. If its name agrees, it has no rival."""
    if len(columns) < 2:
        return columns
    dates = pd.DataFrame([possible_dates(column, log.table, log.dates)[0] for column in columns])
    lateness = (dates - dates.min()).median(axis=1).fillna(np.inf)
    ranked = sorted(columns, key=lambda c: (c.blank.mean() > 0.5, lateness[columns.index(c)]))
    return ranked[:1] if named(ranked, "failure_date") == ranked[:1] else ranked


def _has_counts(log: Log) -> bool:
    return bool(log.layout.count or count_candidates(log))


def _period_of_counts(log: Log) -> Column | None:
    """That of a table with a count for each period. Its hours or miles are then no ages."""
    if not _has_counts(log) or log.named("event") or log.layout.event not in (None, NO_COLUMN):
        return None
    found = list(filter(log.records.varies, log.named("period")))
    if len(found) > 1:
        return next((column for column in found if not holds_years(column)), None)
    for column in found:
        cells, labels = column.distinct
        if len(np.unique(log.owner * len(labels) + cells)) == len(cells):
            return column
    return None


def _without_a_name(log: Log) -> Options:
    """A table of each unit's total needs no time. For another, ask, the likeliest columns first."""
    if _has_counts(log) and log.records.tally(log.table.live).max() == 1:
        if isinstance(log.layout.as_of, str | datetime.date):
            return {"grouped": True}
        log.findings.ask(
            f"{log.table.name} has a total for each unit, and no time.",
            choice("they count up to a date", as_of=...),
            choice("a column has their ages", time=...),
        )
    numbers = {c: x for c in log.unused() if (x := numbers_in(c, log.table.live)) is not None}
    spare = [c for c, x in numbers.items() if not is_a_series(log, x, log.table.live)]
    # A name such as "Elapsed (h)" may be that of a duration, but durations do not keep rising.
    rising = [x for x in spare if time_unit_of(x.name) and log.records.varies(x) and _rises(log, x)]
    spare = [column for column in spare if not is_explained(column.name)] or [
        column
        for column in spare
        if time_unit_of(column.name) and not mentions(column.name, "duration")
    ]

    def likeness(column: Column) -> tuple[bool, bool, int]:
        """To ages, which change within a unit, rise from row to row, and seldom repeat."""
        return log.records.varies(column), _rises(log, column), len(column.distinct[1])

    spare = list(dict.fromkeys([*spare, *rising]))
    ways = [choice(time=c.name) for c in sorted(spare, key=likeness, reverse=True)[:_MOST_OFFERED]]
    if parts := date_in_parts(log):
        ways.insert(0, choice(time=JOINED.join(column.name for column in parts)))
    log.findings.ask(
        f"{log.table.name} has no column with a usual name for the time of each event, such as "
        f"time, age, hours or date. Its columns are {log.table.header}.",
        *(ways or [choice(time=...)]),
        choice("each row is a unit's total", count=...),
    )


def _holds_part(column: Column, part: str) -> bool:
    if part == "year":
        short = mentions(column.name, part) and all(
            re.fullmatch(r"\d\d", x) for x in column.sample()
        )
        return holds_years(column) or (short and bool(column.sample()))
    most, texts = 12 if part == "month" else 31, column.sample(2000)
    return bool(texts) and all(
        (x.isdecimal() and 1 <= int(x) <= most) or (most == 12 and month_number(x)) for x in texts
    )


def _date_part(log: Log, part: str) -> Column | None:
    found = [c for c in log.unused() if mentions(c.name, part) and _holds_part(c, part)]
    return next(iter(varying(log, found)), None)


def date_in_parts(log: Log) -> Sequence[Column]:
    """A year, a month and a day: by their names, or else three neighbours that could be those."""
    if all(by_name := [_date_part(log, part) for part in _PARTS]):
        return list(filter(None, by_name))
    columns = log.unused()
    for first in range(len(columns) - 2):
        a, b, c = columns[first : first + 3]
        for parts in ((a, b, c), (c, b, a), (c, a, b)):
            if all(map(_holds_part, parts, _PARTS)):
                return parts
    return ()


def date_parts(log: Log) -> Options | None:
    """Other columns may hold the year and month of the time's column, or its time of day."""
    if log.layout.time is None or (column := log.table.find(log.layout.time)) is None:
        return None
    parts, year, sample = [column], _date_part(log, "year"), column.sample()
    if year and mentions(column.name, "day") and _holds_part(column, "day"):
        parts = [year, month, column] if (month := _date_part(log, "month")) else parts
    elif (
        year
        and holds_years(year)
        and sample
        and is_named(column.name, "period")
        and is_named(year.name, "period")
    ):
        numbered = all(re.fullmatch(r"[WQwq]?[0-5]?\d", text) for text in sample)
        # A year that never changes may be a year of make.
        of_rows = log.records.varies(year) or log.layout.shipped or log.named("shipped")
        if all(map(month_number, sample)) or (numbered and of_rows):
            return {"time": JOINED.join([year.name, column.name])}
    clocks = [c for c in log.named("age") if looks_like_time_of_day(c)]
    ends = [*log.named("restored"), *filter(None, [log.table.find(log.layout.restored or "")])]
    if any(clock_beside(log.table, end) for end in ends):
        clocks = list(filter(None, [clock_beside(log.table, column)]))
    elif not clocks and any(looks_dated(end) and has_times_of_day(end) for end in ends):
        clocks = [c for c in [clock_beside(log.table, column)] if c and c in log.unused()]
    dated = parts[1:] or holds_dates(column) or is_named(column.name, "date")
    if dated and len(clocks) == 1 and not has_times_of_day(column):
        log.findings.note(f"{quoted(clocks[0].name)} is the time of day.")
        parts += clocks
    return {"time": JOINED.join(part.name for part in parts)}
