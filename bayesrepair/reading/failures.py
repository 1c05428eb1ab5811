"""What a failure's row says beside its time: how many failures, and which type of repair."""

from __future__ import annotations

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.fleet.records import REPAIR_TYPES
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.log import Log
from bayesrepair.reading.names import key
from bayesrepair.reading.options import END, FAILURE, NO_COLUMN
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.table import Column

_UNRECORDED = {"", "na", "nan", "null", "unknown", "unrecorded"}


def failure_counts(log: Log, roles: Roles) -> np.ndarray | None:
    """How many failures each row stands for, or None if each stands for one."""
    if (column := roles.count) is None:
        return None
    counts, failed, ended = log.numbers(column), log.rows(FAILURE), log.rows(END)
    if log.options.count is None:
        at_ends = counts[ended]
        filled = np.isfinite(at_ends).all() and (at_ends != 1).any()
        if filled and roles.event and not log.records.varies(column):
            log.table.used.remove(column)  # it describes the unit
            roles.count = None
            return None
        _question(log, column, counts, failed)
    otherwise = f"If the column is no count of failures, give {option('count', NO_COLUMN)}."
    log.reject(
        failed & ~((counts >= 1) & (counts == np.round(counts))),
        "a bad count",
        lambda row: (
            f"{log.who(row)} fails with {quoted(column.cell(row))} in {quoted(column.name)}. Write "
            f"a whole number, 1 or more. {otherwise}"
        ),
    )
    log.reject(
        ended & (counts > 1),
        "an end with a count",
        lambda row: (
            f"the end of {log.who(row)} has {column.cell(row)} in {quoted(column.name)}. Give each "
            f"unit its own end row, and its failures theirs. {otherwise}"
        ),
    )
    return counts


def _question(log: Log, column: Column, counts: np.ndarray, failed: np.ndarray) -> None:
    """A running number or a unit's total goes by the same names as a count."""
    order = log.in_order(failed, log.time)
    owner, values = log.owner[order], counts[order]
    if not (values > 1).any():
        return
    running = np.arange(len(order)) - np.searchsorted(owner, owner) + 1
    if np.array_equal(values, running):
        other = "the failure's number"
    elif np.array_equal(values, log.records.tally(failed)[owner]) or (
        not log.records.varies(column) and not log.rows(END).any() and np.mean(values > 1) > 0.5
    ):
        other = "a figure for the whole unit"
    else:
        return
    log.findings.ask(
        f"{log.table.name}: {quoted(column.name)} could be the number of failures at that time, "
        f"or {other}. Give {option('count', column.name)} or {option('count', NO_COLUMN)}."
    )


def repair_types(log: Log, column: Column | None) -> np.ndarray | None:
    """Each row's index into REPAIR_TYPES."""
    if column is None:
        return None
    known = dict.fromkeys(_UNRECORDED, 0) | {name: i for i, name in enumerate(REPAIR_TYPES)}
    types = column.each(lambda text: known.get(key(text), -1), np.int8)
    log.reject(
        log.rows(FAILURE) & (types < 0),
        "an unknown type of repair",
        lambda row: (
            f"{log.who(row)} has the repair {quoted(column.cell(row))}. Write minimal, harmful or "
            "perfect, or leave it blank."
        ),
    )
    return types
