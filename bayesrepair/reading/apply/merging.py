"""`merge`: several lines of one job, or failures in quick succession, as one failure."""

from __future__ import annotations

import numbers
import re

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.calendar import length_of
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.layout import FAILURE, bare
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted


def with_parents(log: Log, job: Column) -> Column:
    """In a column of each order's parent, the parent's own row is blank. It gets its own number."""
    parents = set(job.distinct[1]) - {""} if job.blank.any() else set()
    for own in log.table.columns if parents else ():
        numbers = own.distinct[1]
        if len(numbers) == len(log.table) and 2 * len(parents.intersection(numbers)) > len(parents):
            return Column.of_cells(job.name, np.where(job.blank, own.each(), job.each()).tolist())
    return job


def first_lines(log: Log, job: Column) -> np.ndarray:
    """For each row, its unit's earliest failure with the same job, or else the row itself."""
    order, (cells, labels) = log.in_order(log.rows(FAILURE) & ~job.blank, log.age), job.distinct
    keys = log.owner[order] * len(labels) + cells[order]
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    heads = np.arange(len(cells))
    heads[order] = order[first][group]
    return heads


def _time(log: Log, rule: object) -> float:
    """In the log's time unit, from a number or from words such as "4 hours"."""
    if isinstance(rule, numbers.Real) and not isinstance(rule, bool) and 0 <= float(rule) < np.inf:
        return float(rule)
    if isinstance(rule, str) and (words := re.fullmatch(r"(\d+\.?\d*) ?([A-Za-z]*)", rule.strip())):
        factor = length_of(words[2]) / log.length if words[2] not in ("", log.time_unit) else 1.0
        if np.isfinite(factor):
            return float(words[1]) * factor
    raise BayesRepairError(
        f"{bare('merge')} must be a column's name, or a time in the log's own unit, not {rule!r}. "
        f"The columns are {log.table.header}."
    )


def with_merged_failures(log: Log) -> Log:
    """The earliest row of each group stands for it."""
    every = np.arange(len(log.table))
    for rule in log.layout.merge:
        if isinstance(rule, str) and (job := log.table.find(rule)) is not None:
            rows, heads = every, first_lines(log, with_parents(log, job))
            reason = f"a further line of one {quoted(job.name)}"
        else:
            within, rows = _time(log, rule), log.in_order(log.rows(FAILURE), log.age)
            opens = np.diff(log.owner[rows], prepend=-1) != 0
            opens[1:] |= ~(np.diff(log.age[rows]) <= within * (1 + 1e-9))
            heads, unit = rows[opens][np.cumsum(opens) - 1], log.time_unit or "time units"
            reason = f"within {within:g} {unit} of its unit's failure before"
        log = merged(log, rows, heads, reason)
    return log


def merged(log: Log, rows: np.ndarray, heads: np.ndarray, reason: str) -> Log:
    """With each of these rows a part of its head's failure."""
    later = rows != heads
    log.findings.set_aside(log.table, np.isin(np.arange(len(log.table)), rows[later]), reason)
    return log.changed(merged=[*log.merged, (rows[later], heads[later])])
