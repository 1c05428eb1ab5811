"""Which column holds what: as the user says, or by its name and its cells."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.fleet.records import REPAIR_TYPES
from bayesrepair.reading.bench_logs import holds_results
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import says_no_failure
from bayesrepair.reading.dates import (
    could_be_dated,
    looks_dated,
    looks_like_time_of_day,
    with_time_of_day,
)
from bayesrepair.reading.log import Log
from bayesrepair.reading.months import looks_monthly
from bayesrepair.reading.names import (
    EVENT_WORDS,
    FLAGS,
    JOB_STATES,
    NO_FAILURE,
    code_of,
    is_named,
    key,
    time_unit_of,
)
from bayesrepair.reading.numerals import is_numeric
from bayesrepair.reading.options import FAILURE, IGNORE, NO_COLUMN, PM
from bayesrepair.reading.period_columns import as_dates, has_counts, period_of_counts
from bayesrepair.reading.selection import is_selected_by
from bayesrepair.reading.table import Column, Table

# Layouts whose names settle the main columns, whatever else the table holds.
_STANDARDS = (
    {"unit": "unit", "time": "time", "event": "event"},
    {"unit": "id", "time": "time", "event": "status"},
    {"unit": "i", "time": "x", "event": "c", "count": "n"},
    {"unit": "i", "time": "x", "event": "c"},
    {"unit": "i", "time": "x", "count": "n"},
    {"unit": "i", "time": "x"},
    {"time": "x", "event": "c", "count": "n"},
    {"time": "x", "event": "c"},
)


@dataclass
class Roles:
    time: Column
    start: Column | None
    event: Column | None
    count: Column | None
    repair_type: Column | None
    standard: bool  # named as R, SurPyval or the tidy layout name them
    tidy: bool

    @property
    def tidy_intervals(self) -> bool:
        """Whether its intervals are named as the tidy layout names them."""
        return self.start is not None and (self.start.name, self.time.name) == ("start", "stop")

    def __str__(self) -> str:
        roles = [
            (name, column) for name, column in vars(self).items() if isinstance(column, Column)
        ]
        return ", ".join(f"{name.replace('_', ' ')} in {quoted(c.name)}" for name, c in roles)


def standard_columns(table: Table) -> dict[str, Column]:
    present = {key(column.name) for column in table.columns}
    for names in _STANDARDS:
        if present.issuperset(names.values()):
            return {role: table.require(name) for role, name in names.items()}
    return {}


def find_roles(log: Log) -> Roles:
    table, options = log.table, log.options
    chosen: dict[str, Column | None] = {}
    for role in ("time", "start", "event", "count", "repair_type"):
        if isinstance(name := getattr(options, role), list):
            chosen[role] = _added_up(log, [table.claim(table.require(each)) for each in name])
        elif name is not None:
            chosen[role] = table.chosen(table.require(name).name if role == "time" else name)
    reserved = [found for name in options.named_columns if (found := table.find(name))]
    reserved = [column for column in reserved if column not in table.used]
    table.used += reserved  # while we search, so that none is taken for something else

    standard = standard_columns(table)
    tidy = key(standard["event"].name) == "event" if "event" in standard else False
    if "start" not in chosen and (not tidy or any(map(log.records.varies, table.named("start")))):
        chosen |= _interval(log, chosen.get("time"))
    for role in ("time", "event", "count"):
        if role not in chosen and standard.get(role) in table.unused:
            chosen[role] = table.claim(standard[role])
    for role, find in _FINDERS.items():
        if role not in chosen:
            chosen[role] = (found := find(log)) and table.claim(found)
        if role == "time" and (time := chosen[role]) is not None:
            time = chosen[role] = as_dates(log, time)
            log.dated = _holds_dates(time) or looks_monthly(time) or is_named(time.name, "date")
    table.used = [column for column in table.used if column not in reserved]

    time = chosen["time"]
    assert time is not None
    return Roles(
        _with_clock(log, time) if log.dated else time,
        chosen.get("start"),
        chosen["event"],
        chosen["count"],
        chosen["repair_type"],
        standard=time is standard.get("time"),
        tidy=tidy and time is standard["time"],
    )


def _added_up(log: Log, columns: list[Column]) -> Column:
    """Counts of several kinds of failure, as one."""
    total = np.sum([log.numbers(column) for column in columns], axis=0)
    return Column(" + ".join(column.name for column in columns), typed=total)


def _only(log: Log, found: list[Column], role: str, what: str) -> Column | None:
    return log.findings.only(log.table, _varying(log, found), f"hold {what}", role)


def _varying(log: Log, found: list[Column]) -> list[Column]:
    """Of several candidates, those that change within a unit, as a covariate does not."""
    return found if len(found) < 2 else list(filter(log.records.varies, found)) or found


def _interval(log: Log, time: Column | None) -> dict[str, Column | None]:
    """The two columns of start/stop rows. A unit's own start and end are not those."""
    table = log.table
    # Without 0/1 codes or counts beside them, a start date and an end date are those of a job.
    coded = any(set(map(code_of, column.sample())) == {"0", "1"} for column in table.named("event"))
    counted = bool(log.options.grouped) or any(map(is_numeric, table.named("count")))
    coded |= counted and time is None and not table.named("event") and not _dates(log)

    def timed(*roles: str) -> list[Column]:
        return [c for c in table.named(*roles) if is_numeric(c) or (coded and looks_dated(c))]

    starts = timed("start")
    if not starts:
        return {}
    stops = [time] if time else timed("stop")
    ages = [] if time else timed("age", "gap")
    if not any(map(log.records.varies, starts if time else starts + stops)):
        other_clock = any(map(log.records.varies, ages)) or (ages and not table.named("event"))
        if time or other_clock or not stops:
            return {}
    start = _only(log, starts, "start", "each row's start")
    stop = _only(log, stops or ages, "time", "each row's stop")
    if start is None or stop is None:
        return {}
    return {"start": table.claim(start), "time": table.claim(stop)}


def _time(log: Log) -> Column:
    table, options = log.table, log.options
    if (period := period_of_counts(log)) is not None and not _dates(log):
        return period
    gaps, dates = table.named("gap"), _dates(log)
    ages = [column for column in table.named("age") if column not in dates]
    if dates:
        ages = [column for column in ages if not looks_like_time_of_day(column)]
    elif not ages and not gaps:
        dates = table.named("date") or _other_dates(log) or table.named("period")
    if options.in_service is not None or options.as_of is not None:
        # Beside the dates of events, a column of hours is more often the job's than the unit's.
        dates = dates or list(filter(log.records.varies, _other_dates(log)))
        ages, gaps = ([], []) if dates else (ages, gaps)
    found = _varying(log, ages + gaps + dates)
    if set(found) & set(gaps) and set(found) - set(gaps):
        found = [column for column in found if (column in gaps) == bool(options.gaps)]
    if not found and len(table.columns) == 1:
        found = table.unused
    time = _only(log, found, "time", "the age or date of each event") or _end_of_totals(log)
    if time is None:
        log.findings.refuse(
            f"{table.name} has no column with a usual name for the time of each event, such as "
            f"time, age, hours or date. Its columns are {table.header}. Name it with "
            f"{option('time')}. If each row is a unit's total, name that with {option('count')}."
        )
    return time


def _holds_dates(column: Column) -> bool:
    """Ages of eight figures would not all be days of the calendar, as 20240131 is."""
    compact = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    sample = column.sample()
    coded = len(sample) > 1 and all(re.fullmatch(compact, text) for text in sample)
    return looks_dated(column) or (coded and not time_unit_of(column.name))


def _dates(log: Log) -> list[Column]:
    named = filter(could_be_dated, log.table.named("date"))
    return [*filter(looks_dated, log.table.named("age")), *named]


def _other_dates(log: Log) -> list[Column]:
    """Those that are not a unit's own, such as its date of installation."""
    facts = [
        c for c in log.table.named("in_service", "retired", "as_of") if not log.records.varies(c)
    ]
    return [column for column in log.table.unused if column not in facts and _holds_dates(column)]


def _end_of_totals(log: Log) -> Column | None:
    """For a table with no time, and each unit's total up to the as-of date."""
    if not has_counts(log) or log.records.tally(log.table.live).max() > 1:
        return None
    if not isinstance(date := log.options.as_of, str | datetime.date):
        log.findings.refuse(
            f"{log.table.name} has a total for each unit, and no time. Give the date up to which "
            f"they count, as {option('as_of')}, or a column of ages, as {option('time')}."
        )
    log.options = log.options.changed(grouped=True)
    return log.table.find(str(date)) or Column.of_cells("as-of date", [date] * len(log.table))


def _with_clock(log: Log, dates: Column) -> Column:
    clocks = [column for column in log.table.named("age") if looks_like_time_of_day(column)]
    if len(clocks) != 1 or any(":" in text.removesuffix(" 00:00:00") for text in dates.sample()):
        return dates
    log.findings.note(f"{quoted(clocks[0].name)} is the time of day.")
    return with_time_of_day(dates, log.table.claim(clocks[0]))


def _only_totals(log: Log) -> bool:
    """Whether each unit has one row, whose PASS or FAIL is a verdict on its count of failures."""
    if log.options.count == NO_COLUMN:
        return False
    counts = list(filter(is_numeric, log.table.named("count")))
    if log.options.count is not None:
        counts = [c for c in log.table.used if c.name == log.options.count]
    if len(counts) != 1 or log.records.tally(log.table.live).max() > 1:
        return False
    results = [c for c in log.table.unused if holds_results(log, c)]
    if not results or not (log.numbers(counts[0]) > 1).any():
        return False
    log.findings.note(f"{quoted(log.table.claim(results[0]).name)} is a verdict, and is not used.")
    return True


def _event(log: Log) -> Column | None:
    table = log.table
    if not log.options.codes and _only_totals(log):
        return None
    given = {code_of(code) for code in log.options.codes}

    def codes(column: Column) -> set[str]:
        return set(map(code_of, column.sample(2000)))

    def in_words(column: Column) -> bool:
        meanings = [EVENT_WORDS.get(code) for code in codes(column) - {"s"} - NO_FAILURE]
        return FAILURE in meanings and None not in meanings and log.records.varies(column)

    def chosen_already(column: Column) -> bool:
        """Whether `where` picks the failures from it, and it has nothing else to say."""
        meanings = {EVENT_WORDS.get(code, FAILURE) for code in codes(column)}
        plain = meanings <= {FAILURE, IGNORE, PM} and not codes(column) & (FLAGS | given)
        return plain and is_selected_by(log, column)

    def names_causes(column: Column) -> bool:
        """Under the name "failure", words that we do not know say what failed."""
        words = not codes(column) & (EVENT_WORDS.keys() | FLAGS | given) and len(codes(column)) > 1
        plain = not column.blank.any() and not any(re.match("no|ok", x) for x in codes(column))
        return key(column.name) == "failure" and words and plain

    def tracks_jobs(column: Column) -> bool:
        """Such a column is not used, and so is asked about if some of its jobs were cancelled."""
        others = codes(column) - JOB_STATES - {""}
        states = bool(codes(column) & JOB_STATES) and all(map(says_no_failure, others))
        return log.dated and states and not given

    named = [c for c in table.named("event") if not looks_dated(c) and not c.blank.all()]
    named = [
        c for c in named if not chosen_already(c) and not names_causes(c) and not tracks_jobs(c)
    ]
    found = [c for c in named if codes(c) & given]
    found = found or [c for c in named if codes(c) & EVENT_WORDS.keys() or codes(c) <= FLAGS]
    others = [c for c in table.unused if c.text is not None and not chosen_already(c)]
    found = found or [c for c in others if in_words(c)]
    found = found or [c for c in table.unused if holds_results(log, c)]
    # Codes that we do not know must be asked about, unless they only describe the unit.
    found = found or [c for c in named if key(c.name) == "event" or log.records.varies(c)]
    return _only(log, found, "event", "the kind of each event")


def _count(log: Log) -> Column | None:
    found = [c for c in log.table.named("count") if is_numeric(c) and not c.blank.all()]
    return _only(log, found, "count", "the number of failures in each row")


def _repair_type(log: Log) -> Column | None:
    for column in log.table.named("repair_type"):
        words = set(map(key, column.distinct[1])) - {""}
        if not words or words.intersection(REPAIR_TYPES):
            return column
        if key(column.name) == "repair":
            log.findings.warn(
                f"{quoted(column.name)} holds none of minimal, harmful and perfect, so the types "
                "of repair count as unrecorded."
            )
    return None


_FINDERS = {"time": _time, "event": _event, "count": _count, "repair_type": _repair_type}
