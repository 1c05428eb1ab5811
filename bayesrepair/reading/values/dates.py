"""Dates, as microseconds since 1970. A float holds those exactly, and NaN marks no date."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.calendar import DAY
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.months import (
    full_year,
    looks_monthly,
    month_of,
    months_at,
    start_of,
    year_of,
)
from bayesrepair.reading.values.table import Column, Table, once_per_column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import MONTHS, time_unit_of, unaccented

_CLOCK = r"(?:(?:T|,? +|:)(?P<clock>\d{1,2}:\d\d.*))?$"
_YEAR_FIRST = r"^(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)日?" + _CLOCK
_COMPACT = r"^(?P<y>(?:18|19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)" + _CLOCK
_UNORDERED = r"^(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?(?P<c>\d{4}|\d\d)" + _CLOCK
_WEEKDAY, _MONTH = r"^(?:[A-Za-z]{3,10},? )?", r"(?P<m>[A-Za-z]{3,10})\.?"
_NTH, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<y>\d{4}|\d\d)"
_DAY_MONTH = f"{_WEEKDAY}{_NTH}[- /]?{_MONTH},?[- /]?{_YEAR}{_CLOCK}"
_MONTH_DAY = f"{_WEEKDAY}{_MONTH}[- /]{_NTH}(?:, ?|[- /]){_YEAR}{_CLOCK}"
_SPELLINGS = (_YEAR_FIRST, _COMPACT, _DAY_MONTH, _MONTH_DAY)
_TIME_OF_DAY = (
    r"^(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))? ?(?:(?P<half>[AaPp])\.?[Mm]\.?)? ?"
    r"(?P<zone>(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?)"
    r"(?:[A-Z]{1,3}T)?$"  # a name such as CST is that of several zones, so the time stays local
)
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_OF = " de "  # as in 3 de mayo de 2024
_SERIAL = r"^(?P<serial>[1-7]\d{4}(?:[.,]\d+)?)$"
_UNIX = r"^(?P<seconds>1\d{9})(?:\d{3}|\.\d+)?$"  # from 2001 to 2033, perhaps in milliseconds
_FEWEST_SWAPPED = 4  # of each kind, which would part at the 12th by chance once in 300 logs


@once_per_column
def looks_dated(column: Column) -> bool:
    """Whether most of the first cells are written as dates."""
    if column.text is None:
        return column.holds("M")
    patterns = (_YEAR_FIRST, _UNORDERED, _DAY_MONTH, _MONTH_DAY)
    plain = (re.sub(_OF, " ", unaccented(text)) for text in column.sample())
    return 2 * sum(any(re.match(x, text) for x in patterns) for text in plain) > len(
        column.sample()
    )


def names_dates(column: Column) -> bool:
    """The same, where months will do."""
    return looks_dated(column) or looks_monthly(column)


def could_be_dated(column: Column) -> bool:
    """The same, where numbers that stand for dates will do, such as 20240131 and 45322."""
    return names_dates(column) or column.mostly(re.compile(f"{_COMPACT}|{_SERIAL}|{_UNIX}").match)


def looks_like_time_of_day(column: Column) -> bool:
    return column.mostly(re.compile(rf"{_TIME_OF_DAY}|^[0-2]\dh[0-5]\d$").match)


def holds_dates(column: Column) -> bool:
    """Ages of eight figures would not all be days of the calendar, as 20240131 is."""
    compact, sample = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", column.sample()
    coded = len(sample) > 1 and all(re.fullmatch(compact, text) for text in sample)
    return looks_dated(column) or (coded and not time_unit_of(column.name))


def counts_from_1970(column: Column) -> bool:
    """Whether all its numbers are Unix times. Serial numbers may be too, but ages are not."""
    sample = column.sample()
    return (
        bool(sample) and all(re.match(_UNIX, x) for x in sample) and not time_unit_of(column.name)
    )


def has_times_of_day(column: Column) -> bool:
    return any(":" in text.removesuffix(" 00:00:00") for text in column.sample())


def spelled(moment: float) -> str:
    text = str(np.datetime64(round(moment / 1e6), "s").astype("datetime64[m]"))
    return text.replace("T", " ").removesuffix(" 00:00")


def _fields(text: pa.Array, pattern: str) -> tuple[np.ndarray, dict[str, pa.Array]]:
    """Which texts match, and the named groups of those."""
    found = pc.extract_regex(text, pattern)
    matches = found.drop_null()
    return np.flatnonzero(found.is_valid()), {f.name: matches.field(f.name) for f in found.type}


def _figures(text: pa.Array) -> np.ndarray:
    return np.array(pc.if_else(pc.equal(text, ""), "0", text).cast(pa.float64()))


def _midnights(year: pa.Array, month: pa.Array, day: pa.Array) -> np.ndarray:
    names = month.dictionary_encode()
    numbers = [
        int(name) if name.isdigit() else MONTHS.get(name.lower(), 0)
        for name in names.dictionary.to_pylist()
    ]
    y, m, d = _figures(year), np.array(numbers, int)[np.asarray(names.indices)], _figures(day)
    y = np.where(np.asarray(pc.utf8_length(year)) <= 2, full_year(y), y)
    months = (y - 1970) * 12 + m - 1
    midnights = start_of(months) + (d - 1) * DAY
    valid = (y >= 1700) & (y <= 2200) & (m >= 1) & (m <= 12) & (d >= 1)
    return np.where(valid & (midnights < start_of(months + 1)), midnights, np.nan)


def _times_of_day(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Microseconds after midnight, less the zone's offset, and whether a zone is named."""
    after = np.where(np.asarray(pc.equal(text, "")), 0, np.nan)
    zoned = np.zeros(len(text), bool)
    rows, part = _fields(text, _TIME_OF_DAY)
    hour, minute, second = (_figures(part[name]) for name in ("h", "min", "s"))
    half = np.asarray(pc.utf8_lower(part["half"]))
    valid = (hour <= np.where(half == "", 24, 12)) & (minute < 60) & (second < 61)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    offset = _figures(part["zh"]) * 60 + _figures(part["zm"])
    offset *= np.where(np.asarray(part["sign"]) == "-", -1, 1)
    seconds = (hour * 60 + minute - offset) * 60 + second
    after[rows] = np.where(valid & (np.abs(offset) <= 15 * 60), np.round(seconds * 1e6), np.nan)
    zoned[rows] = np.asarray(part["zone"]) != ""
    return after, zoned


def _in_order(part: dict[str, pa.Array], order: str) -> np.ndarray:
    year, month, day = (part["abc"[order.index(letter)]] for letter in "ymd")
    return _midnights(year, month, day)


@once_per_column
def _labels(column: Column) -> pa.Array:
    text = pc.utf8_normalize(column.labels, "NFKD")
    return pc.replace_substring_regex(
        pc.replace_substring_regex(text, r"\p{Mn}", ""), rf"{_OF}|\s+", " "
    )


@once_per_column
def _in_any_order(column: Column) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The labels whose day and month could be in either order, and their days in each order."""
    labels, part = _fields(_labels(column), _UNORDERED)
    days = {order: _in_order(part, order) for order in _FIRST}
    # Year first, the year has two digits and does not lie ahead.
    short = np.asarray(pc.utf8_length(part["a"])) < 2
    days["ymd"][short | (_figures(part["a"]) + 2000 > datetime.date.today().year)] = np.nan
    return labels, days


@once_per_column
def _moments(column: Column, order: str | None) -> tuple[np.ndarray, np.ndarray]:
    """For each label: its moment, and whether it names a time zone."""
    text = _labels(column)
    moments, zoned = np.full(len(text), np.nan), np.zeros(len(text), bool)
    for pattern in (*_SPELLINGS, _UNORDERED):
        if not len(left := np.flatnonzero(np.isnan(moments))):
            break
        rows, part = _fields(text.take(left), pattern)
        if pattern != _UNORDERED:
            days = _midnights(part["y"], part["m"], part["d"])
        elif order:
            days = _in_order(part, order)
        else:  # an option's date stands only if it can be read in one way
            first, second = _in_order(part, "dmy"), _in_order(part, "mdy")
            days = np.where(np.abs(first - second) > 0, np.nan, np.fmax(first, second))
        after, zoned[left[rows]] = _times_of_day(part["clock"])
        moments[left[rows]] = days + after
    return moments, zoned


def _half_converted(column: Column, moments: np.ndarray) -> np.ndarray | None:
    """The true moments, if a spreadsheet swapped the day and the month wherever it could."""
    text = np.isin(np.arange(len(moments)), _in_any_order(column)[0]) & ~np.isnan(moments)
    converted = ~text & ~np.isnan(moments)
    if min(text.sum(), converted.sum()) < _FEWEST_SWAPPED:
        return None
    months = months_at(moments)
    day, rest = np.divmod(moments - start_of(months), DAY)
    if day[converted].max() >= 12 or day[text].min() < 12:
        return None
    year, month = np.divmod(months, 12)
    return np.where(converted, start_of(12 * year + day) + month * DAY + rest, moments)


@dataclass
class DateReader:
    """Reads the dates of one log, its register and its options, all in the same way."""

    layout: Layout
    findings: Findings
    orders: dict[Table | None, str] = field(default_factory=dict)
    zoned: list[str] = field(default_factory=list)  # names of columns that have such dates
    local: list[str] = field(default_factory=list)

    def _settle_order(self, table: Table, columns: list[Column]) -> str:
        """Find the one order of day, month and year that fits every date of a table."""
        texts = [column for column in columns if column.text is not None]
        cells = [(column, _in_any_order(column)[0]) for column in texts]
        dates = {x: np.concatenate([_in_any_order(c)[1][x] for c in texts]) for x in _FIRST}
        possible = np.any([~np.isnan(found) for found in dates.values()], axis=0)
        fits = [order for order, found in dates.items() if not np.isnan(found[possible]).any()]

        def example(chosen: np.ndarray) -> str:
            every = [(column, label) for column, labels in cells for label in labels]
            column, label = every[chosen.argmax()]
            row = int(np.argmax(column.distinct[0] == label))
            return f"row {table.rows[row]}: {quoted(column.cell(row))}"

        if not fits:
            self.findings.ask(
                f"{table.name}, {example(possible & np.isnan(dates['mdy']))} is not month first, "
                f"and {example(possible & np.isnan(dates['dmy']))} is not day first. Write all "
                "dates alike, or say which are right.",
                *(
                    choice(date_order=x)
                    for x in sorted(("dmy", "mdy"), key=lambda x: np.isnan(dates[x]).sum())
                ),
            )
        differ = possible & np.any([dates[order] != dates[fits[0]] for order in fits], axis=0)
        if differ.any():
            # A log is usually in the order of its dates, or in the reverse. A table by month may
            # be in both orders, and has the first of each month.
            fits.sort(key=lambda x: np.abs(np.diff(dates[x][possible])).sum())
            fits.sort(key=lambda x: (start_of(months_at(dates[x])) != dates[x])[possible].any())
            self.findings.ask(
                f"{table.name}, {example(differ)} can be read as more than one date, and no other "
                "date settles the order of day and month.",
                *(choice(date_order=order) for order in fits),
            )
        self.orders[table] = fits[0]
        self.findings.note(f"{table.name}: dates have the {_FIRST[fits[0]]} first.")
        return fits[0]

    def parse(self, column: Column, table: Table | None = None) -> np.ndarray:
        """A column of a table, or with no table a date that the user gave as an option."""
        if column.typed is not None and column.holds("M"):
            moments = column.typed.astype("datetime64[us]").astype(float)
            moments[column.blank | (np.abs(moments) > 100_000 * DAY)] = np.nan
            zoned = np.full(len(moments), column.zoned)
        else:
            moments, zoned = (each[column.distinct[0]] for each in self._parse_text(column, table))
        known = ~np.isnan(moments)
        if table is not None:
            for names, rows in ((self.zoned, zoned), (self.local, ~zoned)):
                if (known & rows).any():
                    names.append(column.name)
        if self.layout.timezone and (local := known & ~zoned).any():
            moments[local] = self._to_utc(moments[local])
        return moments

    def parse_loosely(
        self, column: Column, table: Table | None, closing: bool = False, quietly: bool = False
    ) -> np.ndarray:
        """The same, where a month or a year stands for its first day, or if `closing` its last."""
        moments = self.parse(column, table)
        if column.holds("M") or not (left := np.isnan(moments) & ~column.blank).any():
            return moments
        cells, labels = column.distinct
        months = np.full(len(labels), np.nan)
        for i in np.unique(cells[left]):
            if month := month_of(labels[i]) or year_of(labels[i]):
                months[i] = month.first + closing * month.length
        if np.isnan(months).all():
            return moments
        day = "last" if closing else "first"
        if not quietly:
            self.findings.note(
                f"A month or a year in {quoted(column.name)} stands for its {day} day."
            )
        return np.where(left, start_of(months)[cells] - closing * DAY, moments)

    def _parse_text(self, column: Column, table: Table | None) -> tuple[np.ndarray, np.ndarray]:
        order = self.layout.date_order or self.orders.get(table)
        if not order and table is not None and len(_in_any_order(column)[0]):
            others = (
                other for other in table.columns if other is not column and looks_dated(other)
            )
            order = self._settle_order(table, [column, *others])
        moments, zoned = _moments(column, order)
        if table is not None and (swapped := _half_converted(column, moments)) is not None:
            moments = swapped
            self.findings.warn(
                f"{table.name}: {quoted(column.name)} has dates up to the 12th of a month, and "
                "text for all later days. A spreadsheet does that when it takes days for months, "
                "so those dates are swapped back. Check them against the source."
            )
        left = np.flatnonzero(np.isnan(moments))
        rows, part = _fields(unread := _labels(column).take(left), _SERIAL)
        if len(rows) and table is not None:
            moments, rows = moments.copy(), left[rows]
            serial = _figures(pc.replace_substring(part["serial"], ",", "."))
            moments[rows] = table.day_zero * DAY + np.round(serial * 86_400) * 1e6
            self.findings.note(
                f"{table.name}: numbers in {quoted(column.name)} are read as spreadsheet dates, "
                f"so that {serial[0]:g} is {spelled(moments[rows[0]])}."
            )
        rows, part = _fields(unread, _UNIX)
        if len(rows) and table is not None:
            moments, zoned, rows = moments.copy(), zoned.copy(), left[rows]
            moments[rows], zoned[rows] = _figures(part["seconds"]) * 1e6, True
        return moments, zoned

    def _to_utc(self, moments: np.ndarray) -> np.ndarray:
        """The hour that a change of clocks repeats is taken as its first."""
        local = pd.DatetimeIndex(moments.astype(np.int64).astype("datetime64[us]"))
        aware = local.tz_localize(
            self.layout.timezone, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward"
        )
        return np.asarray(aware.tz_convert(None), dtype="datetime64[us]").astype(float)

    def is_midnight(self, moments: np.ndarray) -> np.ndarray:
        """Whether each moment is the start of a day, as a date with no time of day is."""
        if not self.layout.timezone:
            return moments == np.round(moments / DAY) * DAY
        midnight = np.zeros(len(moments), bool)
        known = np.isfinite(moments)
        utc = pd.DatetimeIndex(moments[known].astype(np.int64).astype("datetime64[us]"), tz="UTC")
        wall = utc.tz_convert(self.layout.timezone).tz_localize(None)
        midnight[known] = wall == wall.normalize()
        return midnight

    def later(self, moments: np.ndarray, by: float) -> np.ndarray:
        """So much later. Whole days lead from midnight to midnight, though the clocks change."""
        moved = moments + by
        for change in (-DAY / 24, DAY / 24) if self.layout.timezone and by % DAY == 0 else ():
            moved[self.is_midnight(moments) & self.is_midnight(moved + change)] += change
        return moved

    def note_zones(self) -> None:
        if self.layout.timezone:
            self.findings.note(f"Dates that name no time zone are in {self.layout.timezone}.")
        elif self.zoned and self.local:
            self.findings.warn(
                f"Dates in {quoted(self.zoned[0])} name a time zone, and some in "
                f"{quoted(self.local[0])} do not. Those are taken as UTC, which can move an age by "
                "hours.",
                choice("you know their zone", timezone=...),
            )
        elif self.zoned:
            self.findings.note("Dates are converted to UTC.")


def possible_dates(column: Column, table: Table, reader: DateReader) -> list[np.ndarray]:
    """For a column that is only looked at: one reading, or two if day and month could be either."""

    def read(orders: dict[Table | None, str]) -> np.ndarray:
        return DateReader(reader.layout, Findings(), orders).parse_loosely(column, table)

    try:
        return [read(dict(reader.orders))]
    except BayesRepairError:
        return [read({table: order}) for order in ("dmy", "mdy")]
