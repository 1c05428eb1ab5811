"""One column for each system, turned into one row for each event."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrepair._spelling import option
from bayesrepair.reading.cells import cell_text, quoted
from bayesrepair.reading.clutter import warn_of_holes
from bayesrepair.reading.dates import looks_dated
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.names import EVENT_WORDS, has_role, key
from bayesrepair.reading.numerals import is_missing, is_numeric
from bayesrepair.reading.options import END, FAILURE, Options
from bayesrepair.reading.roles import standard_columns
from bayesrepair.reading.table import Column, Table, names_of


def _labels(table: Table) -> Column | None:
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


def stacked(name: str, columns: list[Column]) -> Column:
    """The cells of each in turn."""
    texts, numbers = [], []
    for column in columns:
        codes, labels = column.distinct
        texts.append(pa.array(map(cell_text, labels), pa.string()).take(codes))
        typed = column.typed is not None and column.typed.dtype.kind in "iuf"
        numbers.append(np.asarray(column.typed, float) if typed else np.full(len(codes), np.nan))
    return Column(name, pa.concat_arrays(texts), np.concatenate(numbers))


def _systems(table: Table) -> list[Column]:
    """All columns but those that number the rows or hold remarks."""
    others = [*table.named("remark"), *table.used]
    if (labels := _labels(table)) is not None:
        return [c for c in table.columns if c is not labels and c not in others]
    return [c for c in table.columns if c not in others or len(c.name) == 1] or table.columns


def is_wide(table: Table, options: Options, findings: Findings) -> bool:
    if options.wide is not None:
        return options.wide
    columns = _systems(table)
    if len(columns) < 2 or options.unit or options.time or options.event:
        return False
    if _labels(table) is not None:
        return True
    if any(has_role(c.name) for c in columns) or standard_columns(table):
        return False
    if not all(is_numeric(c) or looks_dated(c) for c in columns):
        return False
    # Two columns of numbers could as well be a unit and an age, under names that we do not know.
    filled = [np.flatnonzero(~is_missing(column)) for column in columns]
    from_the_top = all(len(rows) == 0 or rows[-1] == len(rows) - 1 for rows in filled)
    ragged = from_the_top and len({len(rows) for rows in filled}) > 2
    stems = {re.sub(r"\d+|\b[A-Z]$", "#", column.name) for column in columns}
    unnamed = options.header_row == 0
    if unnamed or not (ragged or len(stems) == 1):
        findings.refuse(
            f"{table.name} has the columns {table.header}. If each is a unit, give "
            f"{option('wide', True)}. If each row is an event, name its columns with "
            f"{option('unit')} and {option('time')}."
        )
    return True


def lengthened(table: Table, findings: Findings) -> Table:
    """A row for each filled cell. A column with none gets a row that only names its unit."""
    systems, labels = _systems(table), _labels(table)
    if others := [column for column in table.unused if column not in (*systems, labels)]:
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
    marks: Any = {"overlong": None, "unwanted": None, "used": [], "is_wide": True}
    return replace(table, columns=columns, rows=table.rows[row], **marks)
