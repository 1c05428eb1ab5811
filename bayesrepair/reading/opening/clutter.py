"""Rows that are no records: repeated headers, comments, totals and footers."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrepair.reading.findings import Findings, row_list
from bayesrepair.reading.opening.header import is_value
from bayesrepair.reading.opening.sums import rows_of_sums
from bayesrepair.reading.values.dates import looks_dated
from bayesrepair.reading.values.numerals import (
    is_missing,
    is_number,
)
from bayesrepair.reading.values.table import Column, Table, names_of
from bayesrepair.reading.values.text import DITTOS, quoted
from bayesrepair.reading.vocabulary import (
    CURRENCIES,
    MEASURES,
    PAGE,
    TOTALS,
    is_named,
    key,
    unaccented,
    words_of,
)

_MEASURE = rf"(?i)[-–%]+|[kt]?([$€£]+|{CURRENCIES})|[(\[]\D*[)\]]"
_FOOT = 10  # rows searched for totals and footers


def without_clutter(table: Table, is_log: bool, findings: Findings) -> Table:
    if table.overlong is not None:
        findings.reject(
            table,
            table.overlong,
            "more cells than the header",
            lambda _: (
                f"more cells than the header ({names_of(table.columns)}). Put quotation marks "
                "around any cell that holds the separator."
            ),
        )
    if table.is_file:
        findings.set_aside(table, _repeated_headers(table, findings), "a repeat of the header")
        findings.set_aside(table, _comments(table), "a comment")
        if (units_row := _units_row(table)).any():
            findings.set_aside(table, units_row, "units of measure")
            for column in table.columns:
                column.measure = column.cell(0)
        findings.set_aside(table, _page_feet(table), "the foot of a page")
        findings.set_aside(table, _subtotals(table), "a row of totals")
        _set_foot_aside(table, findings)
        if len(table := table.compact()):
            table.columns[0] = _filled_down(table, is_log, findings)
            findings.set_aside(table, rows_of_sums(table), "it adds up the rows above it")
    return table.compact()


def warn_of_holes(table: Table, column: Column, findings: Findings) -> None:
    """In a column that is a whole history, a blank above the last value may be a lost failure."""
    last = np.flatnonzero(~is_missing(column)).max(initial=0)
    if len(holes := table.rows[:last][column.blank[:last]]):
        findings.warn(
            f"{table.name}: {quoted(column.name)} is blank in {row_list(holes)}, which is taken as "
            "no failure. Fill in any time that is missing."
        )


def _repeated_headers(table: Table, findings: Findings) -> np.ndarray:
    """An export that is pasted below another may have its columns in another order."""
    names = [column.name for column in table.columns]
    words = (c for c in table.columns if c.text is not None and not is_value(c.name))
    only_numbers = any(c.name and c.plain_numbers is not None for c in words)  # quick to see
    same = np.full(len(table), not (only_numbers or all(map(is_value, names))))
    for column in table.columns:
        if column.text is None or not same.any():
            return np.zeros(len(table), dtype=bool)
        same &= np.asarray(pc.is_in(column.text, pa.array(names)))
    for row in np.flatnonzero(same).tolist():
        same[row] = (again := [column.cell(row) for column in table.columns]) == names
        if not same[row] and sorted(again) == sorted(names) and not any(map(is_value, names)):
            findings.refuse(
                f"{table.name}, row {table.rows[row]}: the header comes again, with its columns in "
                "another order. Put them in one order all the way down."
            )
    return same


def _units_row(table: Table) -> np.ndarray:
    """A second header row, such as "-, (hours), -"."""
    cells = [text for column in table.columns if (text := column.cell(0))]
    found = np.zeros(len(table), dtype=bool)
    found[0] = all(key(text) in MEASURES or re.fullmatch(_MEASURE, text) for text in cells)
    return found


def _comments(table: Table) -> np.ndarray:
    first, *others = table.columns
    if first.text is None:
        return np.zeros(len(table), dtype=bool)
    lone = np.ones(len(table), dtype=bool)
    for column in others:
        lone &= column.blank
    return lone & np.asarray(pc.starts_with(first.text, "# ")) if lone.any() else lone


def _subtotals(table: Table) -> np.ndarray:
    """Among dated rows, those with no date, a label such as "Pump 1 Total", and only figures."""
    found = np.zeros(len(table), dtype=bool)
    first = table.columns[0]
    dates = [c.blank for c in table.columns[1:] if c.blank.any() and looks_dated(c)]
    if first.text is None or not dates:
        return found
    rows = np.flatnonzero(np.logical_and.reduce(dates))
    ends = first.take(rows).where(lambda x: TOTALS.intersection(words_of(x)[:1] + words_of(x)[-1:]))
    for row in rows[ends]:
        cells = [text for column in table.columns[1:] if (text := column.cell(row))]
        found[row] = bool(cells) and all(map(is_number, cells))
    return found


def _filled_down(table: Table, is_log: bool, findings: Findings) -> Column:
    """The first column, without its ditto marks, or the blanks below a unit that heads its rows."""
    column, *others = table.columns
    if DITTOS.intersection(column.sample()):
        lacking = column.where(DITTOS.__contains__)
    else:
        lacking = column.blank
        heads = is_log and is_named(column.name, "unit") and not lacking[0] and lacking.mean() > 0.5
        once = heads and len(column.distinct[1]) > (~lacking).sum()
        if not (once and any(map(looks_dated, others))):
            return column
        findings.warn(
            f"{table.name}: {quoted(column.name)} names each unit once, and is blank in the other "
            f"{lacking.sum():,} rows. Those are taken to be of the unit above them."
        )
    return column.take(np.maximum.accumulate(np.where(lacking, 0, np.arange(len(table)))))


def _page_feet(table: Table) -> np.ndarray:
    first, is_foot = table.columns[0], re.compile(PAGE, re.IGNORECASE).fullmatch
    if first.text is None or not any(is_foot(unaccented(x)) for x in first.sample(2000)):
        return np.zeros(len(table), dtype=bool)
    feet = first.where(lambda text: is_foot(unaccented(text)))
    return feet & (feet.mean() < 0.25)  # with more, the units are pages


def _set_foot_aside(table: Table, findings: Findings) -> None:
    """A row of totals could pass for a failure, and a closing remark for a unit."""
    first = table.columns[0]
    body = first.take(np.arange(min(200, max(len(table) - _FOOT, len(table) // 2))))
    spaces = max((text.count(" ") for text in body.sample()), default=np.inf)
    for row in range(len(table) - 1, max(len(table) - 1 - _FOOT, 0), -1):
        cells = [text for column in table.columns if (text := column.cell(row))]
        if not cells:
            return
        total = key(cells[0]) in TOTALS and all(map(is_value, cells[1:]))
        sentence = cells[0].count(" ") > spaces + 1 and len(table.columns) > 1
        rule = re.fullmatch(r"[-=_*`~]{3,}", cells[0])
        if not (total or (cells == [first.cell(row)] and (sentence or rule))):
            return
        reason = "a row of totals" if total else "a remark below the table"
        findings.set_aside(table, np.arange(len(table)) == row, reason)
