"""Numbers, with either decimal mark and any thousands separator."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrepair.reading.findings import Findings
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.table import Column, Table, once_per_column
from bayesrepair.reading.values.text import quoted

_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "-", ".", "*"]


def _grammar(mark: str, other: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+"
    if mark == ".":
        grouped += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    digits = rf"(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    return rf"^[-+]?{digits}(?:[eE][-+]?[0-9]+)?$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_number(text: str) -> bool:
    text = re.sub(r"\s", " ", text.strip().strip('"'))
    return any(re.match(grammar, text) for grammar in _GRAMMARS.values())


@once_per_column
def is_numeric(column: Column) -> bool:
    """Whether most of the first cells are numbers."""
    if column.text is None:
        return not column.holds("M")
    sample = column.sample()
    return 2 * sum(map(is_number, sample)) >= len(sample)


@once_per_column
def is_missing(column: Column) -> np.ndarray:
    """The cells that are blank, or that hold one of the usual signs for no value."""
    if column.text is None:
        return column.blank
    return np.asarray(pc.is_in(pc.ascii_lower(column.text), pa.array(_MISSING)))


def parse_numbers(column: Column, mark: str) -> np.ndarray:
    """The cells as numbers, and NaN where they are none."""
    if column.text is None:
        numeric = column.typed is not None and column.holds("biuf")
        return np.asarray(column.typed, float) if numeric else np.full(len(column.blank), np.nan)
    values = column.plain_numbers if mark == "." else None
    if values is None:
        text = pc.replace_substring(pc.utf8_normalize(column.text, "NFKD"), "−", "-")
        text = pc.replace_substring_regex(text, "^'|[\u200b\ufeff]", "")
        text = pc.if_else(pc.match_substring_regex(text, _GRAMMARS[mark]), text, None)
        text = pc.replace_substring_regex(text, f"[^-0-9eE{mark}]", "")
        values = np.array(pc.replace_substring(text, ",", ".").cast(pa.float64()))
    return (
        values if column.typed is None else np.where(np.isnan(column.typed), values, column.typed)
    )


def from_hours_and_minutes(column: Column) -> Column:
    """The column with cells such as 1234:30, which hour meters show, as numbers of hours."""
    if column.text is None or not any(":" in text for text in column.sample()):
        return column
    parts = pc.extract_regex(column.text, r"^(?P<h>\d+):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?$")
    rows, parts = np.flatnonzero(parts.is_valid()), parts.drop_null()
    h, m, s = (np.asarray(pc.utf8_lpad(parts.field(k), 1, "0").cast(pa.float64())) for k in "hms")
    hours = np.full(len(column.text), np.nan) if column.typed is None else column.typed.copy()
    hours[rows] = h + m / 60 + s / 3600
    return Column(column.name, column.text, hours)


def _shown_mark(columns: Sequence[Column]) -> tuple[str | None, tuple[Column, int] | None]:
    """The decimal mark that the cells prove, if any, and a cell whose value depends on it."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for column in columns:
        if column.text is None:
            continue
        rows = np.flatnonzero(pc.match_substring_regex(column.text, "[.,]"))
        if column.typed is not None:  # a workbook's own numbers have no spelling
            rows = rows[np.isnan(column.typed[rows])]
        marked = column.take(rows)
        point, comma = parse_numbers(marked, "."), parse_numbers(marked, ",")
        votes["."] += int((~np.isnan(point) & np.isnan(comma)).sum())
        votes[","] += int((np.isnan(point) & ~np.isnan(comma)).sum())
        if (differ := np.isfinite(point) & np.isfinite(comma) & (point != comma)).any():
            doubtful = doubtful or (column, int(rows[differ.argmax()]))
    if all(votes.values()) and doubtful:  # both are in use, so neither settles it
        return None, doubtful
    return (max(votes, key=votes.__getitem__) if any(votes.values()) else None), doubtful


def likely_mark(table: Table, column: Column) -> tuple[str | None, int | None]:
    """The mark that a column shows, or else its neighbours, and a row that depends on it."""
    if column.text is None or (table.usual_decimal == "." and column.plain_numbers is not None):
        return ".", None
    mark, doubtful = _shown_mark([column])
    if doubtful is None:
        return mark or ".", None
    others = [other for other in table.columns if other is not column and is_numeric(other)]
    return mark or _shown_mark([column, *others])[0], doubtful[1]


def decimal_mark(table: Table, column: Column, given: str | None, findings: Findings) -> str:
    """The column's decimal mark. If 1,234 could be either of two numbers, ask."""
    mark, row = (given, None) if given else likely_mark(table, column)
    if mark is None and row is not None:
        place = f"{table.name}, row {table.rows[row]}: {quoted(column.cell(row))}"
        evidence = (
            f"{place} in {quoted(column.name)} could have a decimal mark or a thousands separator."
        )
        if table.usual_decimal is None:
            findings.ask(evidence, choice(decimal=","), choice(decimal="."))
        findings.warn(
            f"{place} is read with a point as the decimal mark and commas between thousands.",
            choice("that is wrong", decimal=","),
        )
    if mark == "," and not given:
        findings.note(f"{table.name}: numbers have a decimal comma.")
    return mark or "."
