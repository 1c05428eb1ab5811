"""What every format of workbook is read into."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel

from bayesrepair.reading.limits import within_limit, within_shape

USUAL_EPOCH = datetime.datetime(1899, 12, 30)


class Merge(NamedTuple):
    """A merged cell. Rows and columns count from 0."""

    row: int
    column: int
    height: int
    width: int


class Unsaved:
    """A formula that no spreadsheet has worked out."""

    def __str__(self) -> str:
        return ""


@dataclass
class Grid:
    """A sheet's cells, with None for an empty one. It refuses to grow past the limits."""

    name: str
    taken: Counter[str] = field(default_factory=Counter)  # shared by grids that are held at once
    rows: list[list[object]] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    struck_rows: set[int] = field(default_factory=set)  # with a line through their first cell
    width: int = 0

    def put(self, index: int, row: list[object], times: int = 1, hidden: bool = False) -> None:
        """Rows come in order. Empty ones cost nothing, unless there is data below them."""
        while row and row[-1] is None:
            row.pop()
        if not row:
            return
        if index < len(self.rows):
            raise ValueError("its rows are out of order")
        self.width = max(self.width, len(row))
        within_shape(self.name, index + times, self.width)
        # A file stores a text once, however many cells hold it.
        text = sum(len(cell) for cell in row if isinstance(cell, str))
        added = index + times - len(self.rows)
        for what, more in (("rows", added), ("cells", times * len(row)), ("bytes", times * text)):
            self.taken[what] += more
            within_limit(self.name, what, self.taken[what])
        self.rows += [[]] * (added - times) + [row] * times
        if hidden:
            self.hidden_rows.update(range(index, index + times))


class Sheet(NamedTuple):
    title: str
    hidden: bool
    grid: Callable[[int | None], Grid]  # given a number, it need hold only so many rows
    epoch: datetime.datetime = USUAL_EPOCH  # the day that a date's serial number counts from

    @classmethod
    def of(
        cls, title: str, hidden: bool, grid: Grid, epoch: datetime.datetime = USUAL_EPOCH
    ) -> Sheet:
        """One that is read already."""
        return cls(title, hidden, lambda _: grid, epoch)


def place(name: str, row: list[object], column: int, value: object, times: int = 1) -> None:
    """Add a value to a row, at or beyond its end."""
    if value is None:
        return
    if column < len(row):
        raise ValueError("its cells are out of order")
    within_limit(name, "columns", column + times)
    row += [None] * (column - len(row)) + [value] * times


def shown(value: object, number_format: str | None = None) -> object:
    """A number formatted as 007 is an identifier, and keeps its zeros."""
    if isinstance(value, str) and "_x0" in value:  # how control characters are stored
        return re.sub(r"_x(00[01][0-9A-F]|005F)_", lambda code: chr(int(code[1], 16)), value)
    if type(value) is int and number_format and re.fullmatch("00+", number_format):
        return str(value).zfill(len(number_format))
    if isinstance(value, datetime.timedelta):  # with its seconds, 5:00 cannot pass for 5 minutes
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return value


def formatted(number: float, number_format: str | None, epoch: datetime.datetime) -> object:
    """A number as the date, duration or identifier that its format makes of it in an xlsx file."""
    is_date, is_duration = _is_date_or_duration(number_format)
    if not is_date:
        return shown(int(number) if number.is_integer() else number, number_format)
    try:
        return shown(from_excel(number, epoch, timedelta=is_duration))
    except (OverflowError, ValueError):
        return "#VALUE!"


@lru_cache
def _is_date_or_duration(number_format: str | None) -> tuple[bool, bool]:
    return is_date_format(number_format), is_timedelta_format(number_format)
