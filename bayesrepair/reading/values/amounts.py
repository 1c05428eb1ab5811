"""Money and lengths of time, with the signs and units that people type beside them."""

from __future__ import annotations

import re
from collections import Counter
from functools import partial

import numpy as np
import pyarrow.compute as pc

from bayesrepair.fleet.calendar import LENGTHS, length_of
from bayesrepair.reading.values.numerals import parse_numbers
from bayesrepair.reading.values.table import Column, once_per_column
from bayesrepair.reading.vocabulary import CURRENCIES, MEASURES, key, time_unit_of, unaccented

# In a cell, any three capitals are a code. A heading has other abbreviations, so it needs a list.
_IN_A_CELL = r"[A-Z]{0,2}\p{Sc}|\b[A-Z]{3}\b|\b(?:kr|Fr|Rp|Rs|Ft|Bs|TL|lei)\b\.?|S/\.?|zł|Kč|[円元]"
_IN_A_HEADING = re.compile(rf"\b[A-Z]{{1,2}}\$|[$€£¥₹₩]|(?i:(?<![a-z]){CURRENCIES}(?![a-z]))")
_THOUSANDS = re.compile(  # but not the M of O&M, or of M.O.
    rf"(?i)(?<![&./])\b(k|m|mn|mio|tsd|000s?|thousands?|millions?|miles de|[ktm]{CURRENCIES})\b"
    r"(?![&/]|\.\w)"
)
_CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"
_PART = r"(\d+(?:[.,]\d+)?) ?([a-z]+)\.?,? ?"
# These are too short, or too like other words, to be looked for in a heading.
_BRIEF = {"m": "minutes", "mn": "minutes", "s": "seconds", "hs": "hours", "hora": "hours"}
_BRIEF |= {"heure": "hours", "stunde": "hours", "dia": "days", "j": "days", "jour": "days"}
_BRIEF |= {"tag": "days"}


def currencies_of(column: Column, rows: np.ndarray) -> Counter[str]:
    """Those that the amounts in these rows name, each with its number of rows."""
    if column.text is not None and column.plain_numbers is None:
        amounts = column.text.filter(
            rows & np.asarray(pc.match_substring_regex(column.text, r"\d"))
        )
        signs = pc.extract_regex(amounts, f"(?P<sign>{_IN_A_CELL})").drop_null().field("sign")
        if len(signs):
            return Counter(signs.to_pylist())
    # "Cost (k$)" is in thousands, which a sign on the figures would hide.
    if (found := _IN_A_HEADING.search(column.name)) and not in_thousands(column):
        return Counter({found[0].upper(): int(rows.sum())})
    return Counter()


def in_thousands(column: Column) -> bool:
    """Whether its heading says so, or in millions."""
    return _THOUSANDS.search(f"{column.name} {column.measure}") is not None


def names_currencies(column: Column) -> bool:
    """Whether each of its cells is the sign or the code of one."""
    return bool(column.sample()) and all(map(_IN_A_HEADING.fullmatch, column.sample(2000)))


def without_currency(column: Column) -> Column:
    """As plain numbers, with a minus for a credit that is in brackets."""
    if column.text is None or column.plain_numbers is not None:
        return column
    text = pc.replace_substring_regex(column.text, _IN_A_CELL, "")
    text = pc.replace_substring_regex(text, r"(\d[.,])[-–]+\s*$", r"\100")  # whole euros
    text = pc.replace_substring_regex(text, r"^\s*(?:\((.*)\)|(.*\d)-|-\s*(.*))\s*$", r"-\1\2\3")
    return Column(column.name, pc.utf8_trim_whitespace(text), column.typed)


def zeros(column: Column) -> np.ndarray:
    """The cells that say 0, with or without a currency."""
    if column.text is None:
        return np.asarray(column.identities == 0) & column.holds("biuf")
    return np.asarray(pc.match_substring_regex(column.text, r"^\D*0+([.,]0*)?\D*$"))


def hours_in(unit: str | None) -> float:
    """How many hours one of this unit of time is, however that is spelled. NaN for other words."""
    word = key(unit or "")
    return length_of(MEASURES.get(word) or _BRIEF.get(word)) / LENGTHS["hours"]


def _spelled_hours(text: str, in_minutes: bool) -> float:
    if parts := re.fullmatch(r"(\d+) ?h ?([0-5]\d)", text := unaccented(text).lower()):
        return int(parts[1]) + int(parts[2]) / 60
    clock = re.search(f"{_CLOCK}$", text)
    words = text[: clock.start()] if clock else text
    if not re.fullmatch(f"({_PART})*", words) or not text:
        return np.nan
    hours = sum(float(x.replace(",", ".")) * hours_in(unit) for x, unit in re.findall(_PART, words))
    if clock:
        shown = sum(float(x or 0) / 60**i for i, x in enumerate(clock.groups()))
        hours += shown / 60 if in_minutes and clock[3] is None else shown
    return hours


def is_duration(text: str) -> bool:
    """Whether it spells out its unit, as "45 min" does and a name such as "12H" does not."""
    return " " in text and _spelled_hours(text, in_minutes=False) >= 0


@once_per_column
def stated_hours(column: Column) -> np.ndarray:
    """For the cells that have their own unit, such as 2.5 Hrs, 1h 30m or 4:30. Others are NaN."""
    if column.typed is not None and column.holds("m"):
        return column.typed / np.timedelta64(1, "h")
    if re.search(r"(?i)\bhh?[.,]mm\b", column.name):  # 1.30 is an hour and a half
        hours, minutes = np.divmod(np.fmin(*(parse_numbers(column, x) for x in ".,")), 1)
        return hours + minutes / 0.6
    if column.text is None or column.plain_numbers is not None:
        return np.full(len(column.blank), np.nan)
    in_minutes = time_unit_of(column.name) == "minutes" or "(mm:ss" in column.name.lower()
    return column.each(partial(_spelled_hours, in_minutes=in_minutes), float)
