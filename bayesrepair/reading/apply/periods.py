"""The interval of a row of counts that has one time: its month, its period, or the time since."""

from __future__ import annotations

import numpy as np

from bayesrepair.fleet.calendar import DAY, length_of
from bayesrepair.reading.apply.intervals import are_alike
from bayesrepair.reading.apply.log import Log, Periods
from bayesrepair.reading.layout import END, LISTING, START
from bayesrepair.reading.values.months import looks_monthly, month_of, months_at, start_of
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import is_named, key


def are_by_months(moments: np.ndarray) -> bool:
    """Whether there are several dates, all of which are the first of a month, or all the last."""
    edges = (moments, moments + DAY) if len(np.unique(moments)) > 2 else ()
    return any((start_of(months_at(x)) == x).all() for x in edges)


def _step(values: np.ndarray) -> float:
    steps = np.diff(np.unique(np.round(values, 9)))
    return float(steps.min()) if len(steps) else 1.0


def with_periods(log: Log) -> Log:
    """With a start and a stop for each such row."""
    written, kind, name = log.written, log.kind, log.clock.name
    if not (rows := log.table.live & ~np.isnan(written) & (kind != LISTING)).any():
        log.findings.refuse(f"{log.table.name} has no row with a time in {quoted(name)}.")
    pairs = log.pairs(rows, written)
    times, steps, numbered = written[rows], pairs.steps(written), is_named(name, "period")
    if log.dated and (looks_monthly(log.clock) or are_by_months(times)):
        log, start, stop = _calendar_months(log, rows)
    elif numbered or log.count is None or (log.dated and are_alike(steps)):
        step = _step(times[kind[rows] != END] if log.dated else np.append(0, times))
        step = 1.0 if numbered and not log.dated else step
        # A date opens its period, and a number closes it, unless the numbers start at 0.
        opens = "end" not in key(name) if log.dated else times.min() == 0
        start = written if opens else written - step + DAY * log.dated
        stop = np.where(kind == END, written, start + step)
        log = log.changed(periods=Periods(step, float(np.nanmin(start[rows]))))
        log.findings.note(f"Each row is about one period, which {quoted(name)} names.")
    else:
        start, stop = np.full(len(written), -np.inf if log.dated else 0.0), written
        start[pairs.after] = written[pairs.before]
        since = "since its unit's row before" if len(steps) else "up to its age"
        log.findings.note(f"Each row counts the failures {since}.")
    start = np.where(np.isin(kind, (END, START, LISTING)), np.nan, start)
    return log.changed(written=np.where(kind == START, written, stop), written_start=start)


def _calendar_months(log: Log, rows: np.ndarray) -> tuple[Log, np.ndarray, np.ndarray]:
    months, spelled = months_at(log.written), month_of(log.clock.cell(int(rows.argmax())))
    length = spelled.length if spelled else _step(months[rows])
    length = log.periods.length if log.periods else length if length in (3, 12) else 1
    if not spelled and (start_of(months) != log.written)[rows].any():  # each date closes its period
        months = months + 1 - length
    log = log.changed(periods=Periods(length, float(months[rows].min()), by_months=True))
    if log.layout.time_unit is None:
        log = log.changed(time_unit="months", length=length_of("months"))
    kind = {1: "month", 3: "quarter", 12: "year"}[int(length)]
    log.findings.note(
        f"{quoted(log.clock.name)} names a {kind}, so failures are counted by {kind}."
    )
    return log, start_of(months), start_of(months + length)
