"""Dates that are spread over several columns, and periods that are spelled in other ways."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from bayesrepair.reading.layout import JOINED
from bayesrepair.reading.values.dates import has_times_of_day, looks_dated, looks_like_time_of_day
from bayesrepair.reading.values.months import full_year
from bayesrepair.reading.values.table import Column, Table
from bayesrepair.reading.vocabulary import MONTHS, key, mentions

_YEAR = r"(19|20)\d\d"


def holds_years(column: Column) -> bool:
    return bool(column.sample()) and all(re.fullmatch(_YEAR, text) for text in column.sample())


def month_number(text: str) -> int | None:
    """That of a month's name."""
    return MONTHS.get(key(text))


def _text(column: Column, spell: Callable[[str], str] = str) -> pa.Array:
    cells, labels = column.distinct
    return pa.array(map(spell, labels), pa.string()).take(cells)


def _period(year: str, part: str, name: str) -> str:
    """Such as 2024-3, 2024-Q1, or an ISO week's Monday. What is none of those stays unreadable."""
    number = part.lower().lstrip("wq")
    if not (year and part):
        return ""
    if mentions(name, "week") or "week" in key(name) or part[0] in "Ww":
        with suppress(ValueError):
            return str(datetime.date.fromisocalendar(int(year), int(number), 1))
    elif mentions(name, "quarter") or "quarter" in key(name) or part[0] in "Qq":
        return f"{year}-Q{number}"
    elif mentions(name, "month") or re.search("month|period", key(name)):
        return f"{year}-{part}"
    return f"{part} of {year}"


def joined_date(parts: Sequence[Column]) -> Column:
    """From a year and its period; or a date, or its year, month and day, and any time of day."""
    if len(parts) > 1 and looks_like_time_of_day(parts[-1]):
        day = joined_date(parts[:-1])
        days = _text(day, lambda text: text.removesuffix(" 00:00:00"))
        clocks = _text(parts[-1], lambda text: text.replace("h", ":"))
        return Column.of_text(day.name, pc.binary_join_element_wise(days, clocks, " "))
    if len(parts) == 2:
        pairs = zip(parts[0].each(), parts[1].each(), strict=True)
        return Column.of_cells(parts[1].name, [_period(*pair, parts[1].name) for pair in pairs])
    if len(parts) == 1:
        return parts[0]
    texts = [_text(part, lambda text: str(month_number(text) or text)) for part in parts]
    if mentions(parts[0].name, "year"):
        texts[0] = _text(
            parts[0], lambda x: str(full_year(int(x))) if re.fullmatch(r"\d\d", x) else x
        )
    dates = pc.replace_substring_regex(pc.binary_join_element_wise(*texts, "-"), "^-+$", "")
    return Column.of_text(JOINED.join(part.name for part in parts), dates)


def column_of_times(table: Table, name: str) -> Column:
    """The column of this name, or the date that several make up, such as "Date + Time"."""
    return table.find(name) or joined_date([table.require(part) for part in name.split(JOINED)])


def clock_beside(table: Table, column: Column) -> Column | None:
    """The times of day in the next column, for one of dates that have none."""
    after = table.columns[table.columns.index(column) + 1 :][:1]
    plain = looks_dated(column) and not has_times_of_day(column)
    return next(filter(looks_like_time_of_day, after), None) if plain else None


def with_its_year_apart(column: Column) -> Column:
    """Periods such as 202403 and 2024-W07, as dates. Other columns stay as they are."""
    joined = rf"({_YEAR})(?:-?(W\d\d?)|(\d\d))"
    if not all(re.fullmatch(joined, text) for text in column.sample()):
        return column
    parts = ((text, re.fullmatch(joined, text)) for text in column.each())
    dates = [_period(m[1], m[3] or m[4], column.name) if m else text for text, m in parts]
    return Column.of_cells(column.name, dates)
