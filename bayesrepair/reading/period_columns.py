"""The column that names each row's month, week, quarter or year, however it is spelled."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress

import numpy as np

from bayesrepair.reading.log import Log, Periods
from bayesrepair.reading.months import MONTHS
from bayesrepair.reading.names import is_named, key
from bayesrepair.reading.table import Column

_YEAR = r"(19|20)\d\d"


def has_counts(log: Log) -> bool:
    """Whether a column of counts is named, by the user or by its heading."""
    return bool(log.options.count or log.table.named("count"))


def period_of_counts(log: Log) -> Column | None:
    """That of a table with a count for each period. Its hours or miles are then no ages."""
    table = log.table
    if not has_counts(log) or table.named("event") or log.options.event not in (None, "none"):
        return None
    found = [column for column in table.named("period") if log.records.varies(column)]
    if len(found) > 1:
        return next((column for column in found if not _holds_years(column)), None)
    for column in found:
        cells, labels = column.distinct
        if len(np.unique(log.owner * len(labels) + cells)) == len(cells):
            return column
    return None


def _holds_years(column: Column) -> bool:
    named = "year" in key(column.name) and is_named(column.name, "period")
    return named and all(re.fullmatch(_YEAR, text) for text in column.sample())


def _month(text: str) -> int | None:
    return MONTHS.get(text.lower().rstrip("."))


def _as_date(year: str, part: str, name: str) -> str:
    """Such as 2024-3, 2024-Q1, or an ISO week's Monday. What is none of those stays unreadable."""
    number = part.lower().lstrip("wq")
    if not (year and part):
        return ""
    if "week" in name or part[0] in "Ww":
        with suppress(ValueError):
            return str(datetime.date.fromisocalendar(int(year), int(number), 1))
    elif "quarter" in name or part[0] in "Qq":
        return f"{year}-Q{number}"
    elif "month" in name or "period" in name:
        return f"{year}-{part}"
    return f"{part} of {year}"


def as_dates(log: Log, column: Column) -> Column:
    """With its year in each cell, where the table gives one. Other columns stay as they are."""
    if not is_named(column.name, "period") or not (sample := column.sample()):
        return column
    name = key(column.name)
    if _holds_years(column):
        if not has_counts(log):
            return column
        log.periods = Periods(12, 0, by_months=True)
        return Column.of_cells(column.name, [x and f"{x}-01" for x in column.each()])
    joined = rf"({_YEAR})(?:-?(W\d\d?)|(\d\d))"
    if all(re.fullmatch(joined, text) for text in sample):
        parts = ((x, re.fullmatch(joined, x)) for x in column.each())
        dates = [_as_date(m[1], m[3] or m[4], name) if m else x for x, m in parts]
        return Column.of_cells(column.name, dates)
    named = all(map(_month, sample))
    if not named and not all(re.fullmatch(r"[WQwq]?[0-5]?\d", text) for text in sample):
        return column
    for year in filter(_holds_years, log.table.unused):
        if named or log.records.varies(year):  # one that never changes may be a year of make
            pairs = zip(log.table.claim(year).each(), column.each(), strict=True)
            return Column.of_cells(column.name, [_as_date(*pair, name) for pair in pairs])
    if not named:
        return column
    # Months with no year are counted from the table's first, and say nothing of age.
    log.ages_known, first = False, _month(sample[0]) or 1
    months = map(_month, column.each())
    return Column.of_cells(column.name, [x and (x - first) % 12 + 1 for x in months])
