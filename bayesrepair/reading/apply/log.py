"""A log on its way from a table to a Fleet: a unit, a meaning and an age for each row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from types import EllipsisType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesrepair._trees import altered
from bayesrepair._wording import listed, plural
from bayesrepair.fleet.calendar import DAY
from bayesrepair.fleet.segments import is_in_order, sorting
from bayesrepair.fleet.windows import Windows
from bayesrepair.reading.apply.spans import Spans
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import END, FAILURE, IGNORE, LISTING, Layout
from bayesrepair.reading.values.dates import DateReader, spelled
from bayesrepair.reading.values.numerals import (
    decimal_mark,
    from_hours_and_minutes,
    likely_mark,
    parse_numbers,
)
from bayesrepair.reading.values.table import Column, Table, first_of, named
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import FINISHED, code_of, is_named

UNWANTED = "it has another value than those asked for"
Some: TypeAlias = np.ndarray | EllipsisType  # units or rows, or ... for all
_NOT_YET: Any = None


@dataclass(frozen=True, eq=False)
class UnitRows:
    """A table whose rows each belong to a unit: the log, or the register."""

    table: Table
    owner: np.ndarray
    size: int  # the number of units
    keys: list[Column]  # the columns that name the unit

    def first_rows(
        self, column: Column, rows: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's first row that has a value, or -1, and the rows that differ from that one.

        It looks among these rows, or else all that are not set aside.
        """
        values = column.identities
        filled = (self.table.live if rows is None else rows) & ~column.blank
        first = first_of(self.owner, self.size, filled)
        return first, filled & (values != values[first][self.owner])

    def varies(self, column: Column) -> bool:
        """Whether the column has more than one value within some unit."""
        return bool(self.first_rows(column)[1].any())

    def marks_rows(self, column: Column, rows: np.ndarray) -> bool:
        """The same, or whether it is filled in only some of these rows of a unit.

        A unit's own value may stand in its first row alone, which is no such mark.
        """
        first = first_of(self.owner, self.size, self.table.live)[self.owner]
        uneven = (rows & (column.blank != column.blank[first])).any()
        later = (rows & ~column.blank & (first != np.arange(len(first)))).any()
        return bool(uneven and later) or self.varies(column)

    def tally(self, rows: np.ndarray) -> np.ndarray:
        """How many of these rows each unit has."""
        return np.bincount(self.owner[rows], minlength=self.size)

    def greatest(self, values: np.ndarray, rows: Some = ...) -> np.ndarray:
        """Each unit's greatest value in these rows, or NaN."""
        found = np.full(self.size, np.nan)
        np.fmax.at(found, self.owner[rows], values[rows])
        return found

    def least(self, values: np.ndarray, rows: Some = ...) -> np.ndarray:
        """The same for the least."""
        return -self.greatest(-values, rows)


class Pairs(NamedTuple):
    """Rows, each with the one that follows it in its unit."""

    before: np.ndarray
    after: np.ndarray

    @classmethod
    def within_units(cls, order: np.ndarray, owner: np.ndarray) -> Pairs:
        same = np.diff(owner[order]) == 0
        return cls(order[:-1][same], order[1:][same])

    def steps(self, values: np.ndarray) -> np.ndarray:
        """How much these change within each pair."""
        return values[self.after] - values[self.before]


class Window(NamedTuple):
    """A time for each unit, and NaN where none is known."""

    entry: np.ndarray
    end: np.ndarray
    last_seen: np.ndarray  # its end, if nothing else gives one
    retirement: np.ndarray

    @classmethod
    def unknown(cls, size: int) -> Window:
        return cls(*np.full((4, size), np.nan))


class Periods(NamedTuple):
    """Periods of one length, on the clock that the log is written in."""

    length: float
    edge: float  # where one of them starts
    by_months: bool = False  # whether both are counted in the calendar's months


class Counts(NamedTuple):
    """For a table of counts. Arrays are over all its rows."""

    failures: np.ndarray
    at_risk: np.ndarray | None
    exposure: np.ndarray | None
    fills: bool  # whether a time with no row had no failure
    may_be_sparse: bool  # whether the table may have left out its zeros


@dataclass(frozen=True, eq=False)
class Log:
    """No step changes one. Only the account of rows set aside grows, in `kept` and the tables."""

    records: UnitRows
    register: UnitRows | None
    units: np.ndarray
    layout: Layout
    findings: Findings
    dates: DateReader
    kept: np.ndarray  # the units that are not set aside
    watches: UnitRows | None = None  # the table that `windows` gives
    row_selectors: Sequence[Column] = ()  # by which `where` keeps rows
    # The log's own clock. Times on it are as they are written: dates, or numbers.
    clock: Column = _NOT_YET
    dated: bool = False
    time_unit: str | None = None
    length: float = np.nan  # of the time unit, in microseconds
    periods: Periods | None = None  # where rows are months, weeks or the like
    written: np.ndarray = _NOT_YET  # each row's time, or its stop
    written_start: np.ndarray | None = None  # where rows are intervals
    written_window: Window = _NOT_YET  # as far as those intervals give it
    # What each row means.
    kind: np.ndarray = _NOT_YET  # FAILURE, END and so on
    counts: Counts | None = None
    # The units' ages.
    ages_known: bool = True
    origin: np.ndarray | None = None  # each unit's date of age 0
    aged_by: str | None = None  # "entry" or "end", where that age and a date gave the origin
    has_clock: bool = False  # whether the log's dates have times of day
    age: np.ndarray = _NOT_YET
    start_age: np.ndarray | None = None
    window: Window = _NOT_YET
    # What is found from those.
    outage_hours: np.ndarray | None = None  # at the row that opens each outage
    in_joined_outage: np.ndarray | None = None  # the rows of outages that have several
    outage_parts: tuple[np.ndarray, np.ndarray] | None = None  # each row's opening row; its hours
    merged: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # rows, and those they are merged into
    spans: Spans | None = None  # when units were watched, where that has breaks
    intervals: tuple[Windows, np.ndarray, np.ndarray] | None = None  # of counts; rows; their places

    @classmethod
    def of(
        cls,
        records: UnitRows,
        register: UnitRows | None,
        units: np.ndarray,
        layout: Layout,
        findings: Findings,
    ) -> Log:
        reader = DateReader(layout, findings)
        return cls(records, register, units, layout, findings, reader, np.ones(len(units), bool))

    def changed(self, **changes: object) -> Log:
        return altered(self, **changes)

    def under(self, **options: object) -> Log:
        """With more of its layout decided."""
        return self.changed(layout=self.layout.changed(**options))

    @property
    def table(self) -> Table:
        return self.records.table

    @property
    def owner(self) -> np.ndarray:
        return self.records.owner

    @property
    def sources(self) -> list[UnitRows]:
        return [self.records] if self.register is None else [self.register, self.records]

    def column(self, role: str) -> Column | None:
        """The log's column that has this role in the layout."""
        return self.table.chosen(getattr(self.layout, role))

    def unused(self, source: UnitRows | None = None) -> list[Column]:
        """The columns of the log, or of the register, that have no role."""
        source, names = source or self.records, self.layout.unit_columns
        if source is self.records:
            elsewhere = self.register.table.find if self.register else lambda name: None
            names = [x for x in names if x in self.layout.ignore or not elsewhere(x)]
            names += self.layout.log_columns
        return [column for column in source.table.others(names) if column not in source.keys]

    def named(self, *roles: str) -> list[Column]:
        """The log's unused columns that have a usual name for one of these roles."""
        return named(self.unused(), *roles)

    @cached_property
    def count(self) -> Column | None:
        """The column of each row's failures. Those of several kinds are added up."""
        if not isinstance(self.layout.count, list):
            return self.column("count")
        parts = [self.numbers(self.table.require(name)) for name in self.layout.count]
        return Column(" + ".join(self.layout.count), typed=np.sum(parts, axis=0))

    @property
    def codes(self) -> Column | None:
        """The column of event codes. One of costs, whose 0 marks the end, is none."""
        column = self.column("event")
        return None if column is None or is_named(column.name, "cost") else column

    @property
    def of_test(self) -> bool:
        """Whether its rows are the results of a test."""
        ends = {code_of(code) for code, kind in self.layout.codes.items() if kind == END}
        return bool(ends & FINISHED) and not self.dated and self.column("start") is None

    @property
    def tidy_intervals(self) -> bool:
        """Whether its intervals are named as the tidy layout names them."""
        return (self.layout.start, self.layout.time) == ("start", "stop")

    def rows(self, *kinds: int) -> np.ndarray:
        """The mask of rows of these kinds that are not set aside."""
        return self.table.live & reduce(np.logical_or, (self.kind == kind for kind in kinds))

    @property
    def failed(self) -> np.ndarray:
        """The rows that hold a failure, whether as an event or in a count."""
        if self.counts is None:
            return self.rows(FAILURE)
        return self.rows(LISTING) & (self.counts.failures > 0)

    def numbers(self, column: Column, table: Table | None = None) -> np.ndarray:
        if self.time_unit == "hours":
            column = from_hours_and_minutes(column)
        mark = decimal_mark(table or self.table, column, self.layout.decimal, self.findings)
        return parse_numbers(column, mark)

    def likely_numbers(self, column: Column, table: Table | None = None) -> np.ndarray:
        """The same, for a column that is only looked at, and so is not asked about."""
        mark = self.layout.decimal or likely_mark(table or self.table, column)[0]
        return parse_numbers(column, mark or ".")

    def name(self, unit: int) -> str:
        text = self.units[unit]
        return f"unit {text if text.isprintable() and len(text) <= 60 else quoted(text)}"

    def names(self, units: np.ndarray) -> str:
        """Such as "units 'A', 'B' and 7 more", from a mask."""
        return f"{plural(units.sum(), 'unit')} {listed(map(quoted, self.units[units]), 8)}"

    def who(self, row: int) -> str:
        return self.name(self.owner[row])

    def when(self, unit: int, age: float) -> str:
        """An age as the log would write it."""
        if self.dated and self.origin is not None and abs(age) < 1e17 / self.length:
            return spelled(self.origin[unit] + age * self.length)
        return f"{age:.15g}"

    def dates_at(self, ages: np.ndarray, units: Some = ...) -> np.ndarray:
        """The dates on which these units had these ages."""
        assert self.origin is not None
        return self.origin[units] + ages * self.length

    def ages_at(self, dates: np.ndarray, units: Some = ..., closing: bool = False) -> np.ndarray:
        """The reverse. Where events have times of day, a `closing` date lasts until midnight."""
        assert self.origin is not None
        if closing and self.has_clock:
            dates = np.where(self.dates.is_midnight(dates), self.dates.later(dates, DAY), dates)
        return (dates - self.origin[units]) / self.length

    def reject_cells(self, rows: np.ndarray, reason: str, column: Column, remedy: str) -> None:
        """Mark these rows as bad for what they hold in this column."""

        def explain(row: int) -> str:
            held = quoted(cell) if (cell := column.cell(row)) else "nothing"
            return f"{self.who(row)} has {held} in {quoted(column.name)}. {remedy}"

        self.reject(rows, reason, explain)

    def reject(self, rows: np.ndarray, reason: str, explain: Callable[[int], str]) -> None:
        self.findings.reject(self.table, rows, reason, explain)

    def reject_units(self, units: np.ndarray, reason: str, explain: Callable[[int], str]) -> None:
        """Mark whole units as bad, at their first rows. `explain` is given a unit."""
        if not (units := units & self.kept).any():
            return
        source = self.sources[0]
        first = first_of(source.owner, source.size, source.table.live)[units]
        rows = np.zeros(len(source.table), dtype=bool)
        rows[first[first >= 0]] = True
        self.findings.reject(source.table, rows, reason, lambda row: explain(source.owner[row]))
        self.drop_units(units, reason, lost=True)

    def drop_units(self, units: np.ndarray, reason: str, lost: bool = False) -> None:
        if (units := units & self.kept).any():
            self.findings.note(f"Left out ({reason}): {self.names(units)}.")
            self.kept[units] = False
            for source in self.sources:
                self.findings.set_aside(source.table, units[source.owner], reason, lost)

    def set_ignored_aside(self, *, every: bool) -> None:
        """Until `every` one goes, a unit with no other row keeps them, for its dates."""
        ignored, table = self.rows(IGNORE), self.table
        if not every and ignored.any():
            ignored &= (self.records.tally(table.live & ~ignored) > 0)[self.owner]
        self.findings.set_aside(table, ignored & ~table.wanted, UNWANTED)
        self.findings.set_aside(table, ignored, "its event is one to ignore")

    def drop_damaged(self, rows: np.ndarray) -> None:
        """Set aside the units that have lost one of these rows, and make no sense without it."""
        lost = self.records.tally(rows & ~self.table.live) > 0
        self.drop_units(lost, "its unit cannot be read without a row that is bad", lost=True)

    def in_order(self, rows: np.ndarray, by: np.ndarray | None = None) -> np.ndarray:
        """The positions of these rows, by unit and then by `by`. Ties keep the file's order."""
        chosen, values = np.flatnonzero(rows), np.zeros(len(rows)) if by is None else by
        if is_in_order(self.owner, values):
            return chosen
        return chosen[sorting(self.owner[chosen], values[chosen])]

    def pairs(self, rows: np.ndarray, by: np.ndarray | None = None) -> Pairs:
        """Each of these rows with its unit's next, in that order."""
        return Pairs.within_units(self.in_order(rows, by), self.owner)
