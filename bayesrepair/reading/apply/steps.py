"""Following a Layout, one step after another. Each step takes a Log and gives a fuller one."""

from __future__ import annotations

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.reading.apply.breaks import with_breaks, with_table_of_windows
from bayesrepair.reading.apply.counts import with_counts
from bayesrepair.reading.apply.grouping import with_counted_intervals
from bayesrepair.reading.apply.intervals import with_joined_rows, with_starts
from bayesrepair.reading.apply.kinds import with_kinds
from bayesrepair.reading.apply.log import Log, Window
from bayesrepair.reading.apply.merging import with_merged_failures
from bayesrepair.reading.apply.origins import with_ages
from bayesrepair.reading.apply.outages import with_outages
from bayesrepair.reading.apply.periods import with_periods
from bayesrepair.reading.apply.times import with_clock, with_times
from bayesrepair.reading.apply.units import log_of
from bayesrepair.reading.apply.windows import (
    with_closed_window,
    with_preventive_work,
    with_stated_window,
)
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import (
    END,
    FAILURE,
    IGNORE,
    LISTING,
    NO_COLUMN,
    RENEWAL,
    RUNNING,
    START,
    Layout,
    bare,
)
from bayesrepair.reading.opening.sources import Cells


def with_intervals(log: Log) -> Log:
    """With what the rows themselves say of when each unit was watched."""
    window, start = Window.unknown(len(log.units)), log.column("start")
    log = log.changed(written_window=window)
    if log.layout.grouped:
        return with_counts(with_periods(log) if start is None else with_starts(log, start))
    for name in ("at_risk", "shipped", "exposure", "missing"):
        if getattr(log.layout, name) not in (None, NO_COLUMN):
            log.findings.refuse(
                f"{bare(name)} is for counts over intervals, and {log.table.name} is read as the "
                f"times of single failures. Leave it out, or give {option('grouped', True)}."
            )
    if start is not None:
        log = with_joined_rows(with_starts(log, start))
        log.findings.note("Each row is an interval, with any event at its stop.")
        only_watched = np.isin(log.kind, (END, START, RUNNING, IGNORE))
        return log.changed(kind=np.where(only_watched, LISTING, log.kind))
    if log.rows(RUNNING).any():
        seen = log.records.greatest(log.written, log.rows(RUNNING, FAILURE, RENEWAL))
        return log.changed(written_window=window._replace(last_seen=seen))
    return log


_STEPS = (
    with_clock,
    with_times,
    with_kinds,
    with_intervals,
    with_ages,
    with_stated_window,
    with_outages,
    with_table_of_windows,
    with_closed_window,
    with_merged_failures,
    with_breaks,
    with_counted_intervals,
    with_preventive_work,
)


def applied(cells: Cells, layout: Layout, findings: Findings) -> Log:
    """Where the layout leaves open what no column states, such as the end, it asks."""
    log = log_of(cells, layout, findings)
    for step in _STEPS:
        log = step(log)
    return log
