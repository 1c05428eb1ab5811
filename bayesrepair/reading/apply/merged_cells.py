"""A merged cell is copied into each of its rows. An amount in one must still count only once."""

from __future__ import annotations

import numpy as np

from bayesrepair.reading.apply.shapes import unit_columns
from bayesrepair.reading.findings import Findings, row_list
from bayesrepair.reading.layout import Layout, as_list
from bayesrepair.reading.values.table import Column, Table
from bayesrepair.reading.values.text import quoted


def shared(table: Table, column: Column, amounts: np.ndarray, findings: Findings) -> np.ndarray:
    """Each row's equal share of a cost or a downtime."""
    if column.sharers is None or not (merged := column.sharers > 1).any():
        return amounts
    findings.warn(
        f"{table.name}: {quoted(column.name)} is merged over {row_list(table.rows[merged])}. Each "
        "amount counts once, and its rows share it equally. If it is for each row, unmerge it."
    )
    return amounts / column.sharers


def refuse_merged_counts(table: Table, layout: Layout, findings: Findings) -> None:
    """Failures, and the time between them, cannot be shared out without a guess."""
    names = [*as_list(layout.count), layout.shipped, layout.exposure]
    names += layout.shape.columns if layout.shape else []
    names += as_list(layout.time) if layout.gaps else []
    named = filter(None, map(table.find, filter(None, names)))
    for column in unit_columns(table, layout) if layout.wide else named:
        if column.sharers is not None and (merged := column.sharers > 1).any():
            findings.refuse(
                f"{table.name}: {quoted(column.name)} is merged over "
                f"{row_list(table.rows[merged])}, and could be for each row or for them together. "
                "Unmerge it, and give each row its own number."
            )
