"""One column for each system, turned into one row for each event."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa

from bayesrepair._spelling import option
from bayesrepair.reading.clutter import warn_of_holes
from bayesrepair.reading.dates import looks_dated
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.names import has_role
from bayesrepair.reading.numerals import is_missing, is_numeric
from bayesrepair.reading.options import Options
from bayesrepair.reading.roles import standard_columns
from bayesrepair.reading.table import Column, Table, cell_text, names_of, quoted


def _systems(table: Table) -> list[Column]:
    """All columns but those that number the rows or hold remarks."""
    others = table.named("remark")
    return [c for c in table.columns if c not in others or len(c.name) == 1] or table.columns


def is_wide(table: Table, options: Options, findings: Findings) -> bool:
    if options.wide is not None:
        return options.wide
    columns = _systems(table)
    if len(columns) < 2 or options.unit or options.time or options.event:
        return False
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
    systems = _systems(table)
    if others := [column for column in table.columns if column not in systems]:
        findings.note(f"Not used, being no unit: {names_of(others)}.")
    names = [column.name for column in systems]
    twice, most = Counter(names).most_common(1)[0]
    if most > 1:
        findings.refuse(f"{table.name} has two columns named {quoted(twice)}. Rename one.")
    rows, texts, numbers = [], [], []
    for column in systems:
        warn_of_holes(table, column, findings)
        length = np.flatnonzero(~is_missing(column)).max(initial=-1) + 1  # below that is padding
        filled = np.flatnonzero(~column.blank[:length])
        part = column.take(filled) if len(filled) else Column.of_cells("", [None])
        rows.append(table.rows[filled] if len(filled) else table.rows[:1])
        codes, labels = part.distinct
        texts.append(pa.array(map(cell_text, labels), pa.string()).take(codes))
        typed = part.typed is not None and part.typed.dtype.kind in "iuf"
        numbers.append(np.asarray(part.typed, float) if typed else np.full(len(codes), np.nan))
    owner = np.repeat(np.arange(len(names)), [len(part) for part in rows])
    time = Column("time", pa.concat_arrays(texts), np.concatenate(numbers))
    findings.note(f"{table.name}: each column is a unit.")
    columns = [Column.of_text("unit", pa.array(names)).take(owner), time]
    return replace(table, columns=columns, rows=np.concatenate(rows), overlong=None, is_wide=True)
