"""Dates that name only a month or a quarter, such as Dec-96 and 2024-Q1."""

from __future__ import annotations

import datetime
import re
from typing import NamedTuple

import numpy as np

from bayesrepair.fleet.calendar import as_dates
from bayesrepair.reading.values.table import Column, once_per_column
from bayesrepair.reading.vocabulary import MONTHS, unaccented

_SPELLINGS = (
    r"(?P<m>[a-z]{3,10}|q[1-4](?=\W))\.?[-/ ,'’]{0,2}(?P<y>\d{4}|\d\d)",
    r"(?P<y>\d{4}|[4-9]\d)[-/ ]?(?P<m>[a-z]{3,10}|q[1-4])",
    r"(?P<y>\d{4})[-/m](?P<m>\d\d?)",
    r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
)


class Month(NamedTuple):
    first: int  # counted from January 1970
    length: int  # 3 for a quarter, and 12 for a year


def full_year(year: np.ndarray | int) -> np.ndarray | int:
    """A year of two digits is the last such year, up to the next one."""
    latest = datetime.date.today().year + 1
    return latest - (latest - year) % 100


def month_of(text: str) -> Month | None:
    """None unless the text names a month or a quarter, and nothing more."""
    text = unaccented(text).lower()
    for found in filter(None, (re.fullmatch(x, text) for x in _SPELLINGS)):
        name, year = found["m"], int(found["y"])
        year, length = int(full_year(year)) if year < 100 else year, 3 if name[0] == "q" else 1
        month = int(name) if name.isdigit() else MONTHS.get(name, 0)
        month = 3 * int(name[1]) - 2 if re.fullmatch(r"q\d", name) else month
        if 1 <= month <= 12 and 1700 <= year <= 2200:
            return Month(12 * (year - 1970) + month - 1, length)
    return None


def year_of(text: str) -> Month | None:
    return Month(12 * (int(text) - 1970), 12) if re.fullmatch(r"(18|19|20)\d\d", text) else None


def heading_month(text: str) -> Month | None:
    """The same, or a month's first day, as which a spreadsheet holds a month."""
    return month_of(re.sub(r"^(\d{4}-\d\d)-01( 00:00:00)?$", r"\1", text))


def spelled_month(month: Month) -> str:
    """Such as 2024-01 or 2024-Q1."""
    year, index = divmod(month.first, 12)
    return f"{1970 + year}-" + (f"Q{index // 3 + 1}" if month.length == 3 else f"{index + 1:02}")


@once_per_column
def looks_monthly(column: Column) -> bool:
    """Whether most of the first cells name a month or a quarter."""
    return column.text is not None and column.mostly(month_of)


def start_of(months: np.ndarray) -> np.ndarray:
    """The moments at which these months start, and NaN for NaN."""
    first = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]")
    return np.where(np.isnan(months), np.nan, first.astype("datetime64[us]").astype(float))


def months_at(moments: np.ndarray) -> np.ndarray:
    """The months in which these moments lie, and NaN for NaN."""
    months = as_dates(np.nan_to_num(moments)).astype("datetime64[M]").astype(float)
    return np.where(np.isnan(moments), np.nan, months)
