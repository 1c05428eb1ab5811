"""Tables that have a column for each unit, or for each failure or period, made long."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import END, FAILURE, Layout
from bayesrepair.reading.opening.clutter import warn_of_holes
from bayesrepair.reading.values.dates import looks_dated
from bayesrepair.reading.values.numerals import is_missing, is_numeric
from bayesrepair.reading.values.table import Column, Table, names_of, stacked
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import EVENT_WORDS, has_role, is_named, key


def in_long_form(table: Table, layout: Layout, findings: Findings) -> Table:
    """With a row for each event or count. The layout names the new columns."""
    if layout.wide:
        return _from_units(table, layout, findings)
    if layout.shape is None:
        return table
    columns, periods = [table.require(name) for name in layout.shape.columns], layout.shape.periods
    filled = np.column_stack([~is_missing(column) for column in columns])
    filled[~filled.any(axis=1), 0] = True  # an empty row still names its unit
    rows, position = np.nonzero(filled)
    new = [
        stacked(layout.count if periods else layout.time, columns).take(
            position * len(table) + rows
        )
    ]
    if periods:
        times = np.where(new[0].blank, "", np.array(periods, dtype=object)[position])
        new.append(Column.of_cells(layout.time, times.tolist()))
        first = quoted(columns[0].name)
        findings.note(f"{table.name}: each column from {first} on counts a period's failures.")
    else:
        findings.note(
            f"{table.name}: each row is a unit, with its failures in {names_of(columns, 3)}."
        )
    rest = replace(table, columns=[c for c in table.columns if c not in columns]).take(rows)
    return replace(rest, columns=[*rest.columns, *new])


def row_labels(table: Table) -> Column | None:
    """A first column that heads its rows with Start, End and Failures, each of them once."""
    first, *rest = table.columns
    if first.text is None or len(first.distinct[1]) > 5 or not rest:
        return None
    tally = first.tally(~first.blank)
    kinds = [EVENT_WORDS.get(_label(text)) for text in tally]
    once = all(n == 1 for n, kind in zip(tally.values(), kinds, strict=True) if kind != FAILURE)
    plain = not any(has_role(c.name) for c in rest) and all(
        is_numeric(c) or looks_dated(c) for c in rest
    )
    return first if END in kinds and None not in kinds and once and plain else None


def _label(text: str) -> str:
    return re.sub(r"(time|age|date)s?$|\d+$", "", key(text))


def unit_columns(table: Table, layout: Layout) -> list[Column]:
    """Of a wide table: all columns but those that number the rows or hold remarks."""
    free, labels = table.others(layout.ignore), row_labels(table)
    found = [c for c in free if c is not labels and not is_named(c.name, "remark")]
    if labels is not None:
        return found
    return [c for c in free if c in found or len(c.name) == 1] or table.columns


def _from_units(table: Table, layout: Layout, findings: Findings) -> Table:
    """A row for each filled cell. A column with none gets a row that only names its unit."""
    systems, labels = unit_columns(table, layout), row_labels(table)
    if others := [
        column for column in table.others(layout.ignore) if column not in (*systems, labels)
    ]:
        findings.note(f"Not used, being no unit: {names_of(others)}.")
    names = [column.name for column in systems]
    twice, most = Counter(names).most_common(1)[0]
    if most > 1:
        findings.refuse(f"{table.name} has two columns named {quoted(twice)}. Rename one.")
    rows = []
    for column in systems:
        if labels is None:
            warn_of_holes(table, column, findings)
        length = np.flatnonzero(~is_missing(column)).max(initial=-1) + 1  # below that is padding
        rows.append(np.flatnonzero(~column.blank[:length]))
    empty = Column.of_cells("", [None])
    time = stacked(
        "time", [c.take(own) if len(own) else empty for c, own in zip(systems, rows, strict=True)]
    )
    rows = [own if len(own) else np.zeros(1, int) for own in rows]
    owner, row = np.repeat(np.arange(len(names)), list(map(len, rows))), np.concatenate(rows)
    findings.note(f"{table.name}: each column is a unit.")
    columns = [Column.of_text("unit", pa.array(names)).take(owner), time]
    if labels is not None:
        words = pd.Series([_label(labels.cell(i)) or None for i in range(len(table))]).ffill()
        columns.append(Column.of_cells("kind", words[row].mask(time.blank).tolist()))
    return replace(table, columns=columns, rows=table.rows[row], overlong=None, unwanted=None)
