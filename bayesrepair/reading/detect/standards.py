"""The layouts of R, SurPyval and this package, whose names settle the main columns."""

from __future__ import annotations

from bayesrepair.reading.values.table import Column, Table
from bayesrepair.reading.vocabulary import key

_STANDARDS = (
    {"unit": "unit", "time": "time", "event": "event"},
    {"unit": "id", "time": "time", "event": "status"},
    {"unit": "i", "time": "x", "event": "c", "count": "n"},
    {"unit": "i", "time": "x", "event": "c"},
    {"unit": "i", "time": "x", "count": "n"},
    {"unit": "i", "time": "x"},
    {"time": "x", "event": "c", "count": "n"},
    {"time": "x", "event": "c"},
)


def standard_columns(table: Table) -> dict[str, Column]:
    present = {key(column.name) for column in table.columns}
    for names in _STANDARDS:
        if present.issuperset(names.values()):
            return {role: table.require(name) for role, name in names.items()}
    return {}


def is_tidy(table: Table) -> bool:
    """Whether its columns are named as `Fleet.to_frame` names them."""
    return {key(column.name) for column in standard_columns(table).values()} == set(_STANDARDS[0])
