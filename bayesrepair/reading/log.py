"""A log on its way from a table to a Fleet: a unit, a time and a meaning for each row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from types import EllipsisType
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesrepair._wording import listed, plural
from bayesrepair.fleet.calendar import DAY
from bayesrepair.fleet.segments import is_in_order
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.dates import Calendar, spelled
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.numerals import decimal_mark, from_hours_and_minutes, parse_numbers
from bayesrepair.reading.options import FAILURE, IGNORE, LISTING, Options
from bayesrepair.reading.table import Column, Table, first_of

UNWANTED = "it has another value than those asked for"
Some: TypeAlias = np.ndarray | EllipsisType  # units or rows, or ... for all


@dataclass(eq=False)
class Records:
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


@dataclass
class Window:
    """Ages for each unit, and NaN where none is known yet."""

    entry: np.ndarray
    end: np.ndarray
    last_seen: np.ndarray  # its end, if nothing else gives one
    retirement: np.ndarray | None = None  # where dates give it

    @property
    def retires(self) -> np.ndarray:
        """The retirements, which are all NaN where dates give none."""
        return np.full(len(self.end), np.nan) if self.retirement is None else self.retirement

    @classmethod
    def unknown(cls, size: int) -> Window:
        return cls(*np.full((3, size), np.nan))


class Periods(NamedTuple):
    """Periods of one length, on the clock that the log is written in."""

    length: float
    edge: float  # where one of them starts
    by_months: bool = False  # whether both are counted in the calendar's months


@dataclass(eq=False)
class Log:
    records: Records
    register: Records | None
    units: np.ndarray
    options: Options
    findings: Findings

    time: np.ndarray = field(init=False)  # of each row: as written at first, and in the end an age
    kind: np.ndarray = field(init=False)  # of each row: FAILURE, END and so on
    codes: Column | None = field(default=None, init=False)  # the column that says so, if any
    kept: np.ndarray = field(init=False)  # units not set aside
    calendar: Calendar = field(init=False)
    dated: bool = False
    of_test: bool = False  # whether its rows are the results of a test
    has_clock: bool = False  # whether the log's dates have times of day
    origin: np.ndarray | None = None  # each unit's in-service date
    length: float = np.nan  # of the time unit, in the calendar's microseconds
    time_unit: str | None = None
    currency: str | None = None  # as the costs name it
    headings: dict[str, str] = field(default_factory=dict)  # by role
    ages_known: bool = True
    aged_by: str | None = None  # "entry" or "end", where that age and a date gave the origin
    begin: np.ndarray | None = None  # of each row that is an interval, on the clock of `time`
    grouped: bool = False  # whether those rows count the failures within them
    counts: np.ndarray = field(init=False)  # if so, of each row
    periods: Periods | None = None  # where they are months, weeks or the like
    doubted: list[Column] = field(default_factory=list)  # columns that a warning has named
    row_selectors: list[Column] = field(default_factory=list)  # by which `where` keeps rows
    merged: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # rows, into rows
    watches: Records | None = None  # the table that `windows` gives

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.units), dtype=bool)
        self.calendar = Calendar(self.options, self.findings)

    @property
    def table(self) -> Table:
        return self.records.table

    @property
    def owner(self) -> np.ndarray:
        return self.records.owner

    @property
    def sources(self) -> list[Records]:
        return [self.records] if self.register is None else [self.register, self.records]

    def rows(self, *kinds: int) -> np.ndarray:
        """The mask of rows of these kinds that are not set aside."""
        return self.table.live & reduce(np.logical_or, (self.kind == kind for kind in kinds))

    @property
    def failed(self) -> np.ndarray:
        """The rows that hold a failure, whether as an event or in a count."""
        return self.rows(LISTING) & (self.counts > 0) if self.grouped else self.rows(FAILURE)

    def numbers(self, column: Column, table: Table | None = None) -> np.ndarray:
        if self.time_unit == "hours":
            column = from_hours_and_minutes(column)
        mark = decimal_mark(table or self.table, column, self.options.decimal, self.findings)
        return parse_numbers(column, mark)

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
            dates = dates + DAY * self.calendar.is_midnight(dates)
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
            self.kept &= ~units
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
        chosen = np.flatnonzero(rows)
        owner, values = self.owner[chosen], np.zeros(len(chosen)) if by is None else by[chosen]
        if is_in_order(owner, values):
            return chosen
        return chosen[_sorting(owner, values)]


def _sorting(owner: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What `np.lexsort((values, owner))` gives, about ten times sooner.

    One integer holds the owner, the value's leading bits and the position, and is sorted as it is.
    Only rows whose leading bits agree need the slow sort.
    """
    low, span = values.min(), np.ptp(values)
    if not np.isfinite(span):
        return np.lexsort((values, owner))
    tail = len(owner).bit_length()
    bits = min(62 - tail - int(owner.max()).bit_length(), 50)
    coarse = ((values - low) / (span or 1) * (2**bits - 1)).astype(np.int64)
    keys = np.sort((owner << bits | coarse) << tail | np.arange(len(owner)))
    order, keys = keys & (2**tail - 1), keys >> tail
    alike = keys[1:] == keys[:-1]
    close = np.flatnonzero(np.append(alike, False) | np.append(False, alike))
    order[close] = order[close][np.lexsort((values[order[close]], keys[close]))]
    return order
