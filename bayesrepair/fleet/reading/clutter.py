"""Rows that are no records: repeated headers, comments, totals and footers."""

import numpy as np
import pyarrow.compute as pc

from bayesrepair.fleet.reading.findings import Findings
from bayesrepair.fleet.reading.header import is_value
from bayesrepair.fleet.reading.names import TOTALS, key
from bayesrepair.fleet.reading.table import Table, names_of

_FOOT = 10  # rows searched for totals and footers


def without_clutter(table: Table, findings: Findings) -> Table:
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
        findings.set_aside(table, _repeated_headers(table), "a repeat of the header")
        findings.set_aside(table, _comments(table), "a comment")
        _set_foot_aside(table, findings)
    return table.compact()


def _repeated_headers(table: Table) -> np.ndarray:
    same = np.full(len(table), not all(is_value(column.name) for column in table.columns))
    for column in table.columns:
        if column.text is None or not same.any():
            return np.zeros(len(table), dtype=bool)
        same &= np.asarray(pc.equal(column.text, column.name))
    return same


def _comments(table: Table) -> np.ndarray:
    first, *others = table.columns
    if first.text is None:
        return np.zeros(len(table), dtype=bool)
    lone = np.array(pc.starts_with(first.text, "# "))
    for column in others:
        lone &= column.blank
    return lone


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
        remark = cells == [first.cell(row)] and cells[0].count(" ") > spaces + 1
        if not (total or (remark and len(table.columns) > 1)):
            return
        reason = "a row of totals" if total else "a remark below the table"
        findings.set_aside(table, np.arange(len(table)) == row, reason)
