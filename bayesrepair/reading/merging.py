"""`merge`: several lines of one job, or failures in quick succession, as one failure."""

from __future__ import annotations

import numbers
import re

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.calendar import length_of
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.log import Log
from bayesrepair.reading.options import FAILURE, bare
from bayesrepair.reading.table import Column


def later_lines(log: Log, job: Column) -> np.ndarray:
    """The failures' rows whose unit has an earlier one with the same job."""
    order, cells = log.in_order(log.rows(FAILURE) & ~job.blank, log.time), job.distinct[0]
    later = np.zeros(len(cells), dtype=bool)
    later[order] = True
    keys = log.owner[order] * len(job.distinct[1]) + cells[order]
    later[order[np.unique(keys, return_index=True)[1]]] = False
    return later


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


def merge_failures(log: Log) -> None:
    """The earliest row of each group stands for it."""
    for rule in log.options.merge:
        if isinstance(rule, str) and (job := log.table.find(rule)) is not None:
            reason = f"a further line of one {quoted(log.table.claim(job).name)}"
            later, keys = later_lines(log, job), log.owner + 1j * job.distinct[0]
            heads = np.flatnonzero(log.rows(FAILURE) & ~later)
            heads = heads[np.argsort(keys[heads], kind="stable")]
            log.merged.append(
                (np.flatnonzero(later), heads[np.searchsorted(keys[heads], keys[later])])
            )
            log.findings.set_aside(log.table, later, reason)
            continue
        within, order = _time(log, rule), log.in_order(log.rows(FAILURE), log.time)
        close = (np.diff(log.owner[order]) == 0) & (np.diff(log.time[order]) <= within * (1 + 1e-9))
        later = np.zeros(len(log.table), dtype=bool)
        later[order[1:][close]] = True
        heads = order[~later[order]][np.cumsum(~later[order]) - 1]
        log.merged.append((order[later[order]], heads[later[order]]))
        reason = f"within {within:g} {log.time_unit or 'time units'} of its unit's failure before"
        log.findings.set_aside(log.table, later, reason)
