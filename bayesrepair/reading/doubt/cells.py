"""Cells that can be read, and still do not mean what they say."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from bayesrepair.fleet.calendar import DAY, LENGTHS
from bayesrepair.reading.apply.details import cost_columns, downtime_column, hours_of
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.selection import selecting
from bayesrepair.reading.findings import row_list, shown
from bayesrepair.reading.layout import UNKNOWN_AGE
from bayesrepair.reading.questions import choice, ignoring
from bayesrepair.reading.values.amounts import in_thousands, without_currency
from bayesrepair.reading.values.dates import spelled
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import MEASURES, key

# What spreadsheets, SQL Server and Unix make of an empty date.
_DAYS_ZERO = ("1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01")
_APART = 10 * LENGTHS["years"]  # from any other unit's date, for such a day to be no real one
_FEW_CREDITS = 0.01  # of the failures. So few would move no answer by as much as its doubt.
_FEWEST_RISES = 10  # amounts in no order would make so many less than once in a thousand logs
_LEAP = 20  # a little under the hours in a day, which is the least change of a unit of time


def placeholder_dates(log: Log) -> None:
    if log.origin is None or not log.ages_known:
        return
    blank = np.isin(log.origin, np.array(_DAYS_ZERO, "datetime64[D]").astype(float) * DAY)
    others = log.origin[log.kept & ~blank]
    for day in np.unique(log.origin[log.kept & blank]) if len(others) else ():
        if np.abs(others - day).min() > _APART:
            log.findings.warn(
                f"Age 0 is {spelled(day)} for {log.names(log.kept & (log.origin == day))}. That "
                "is what a program writes for an empty date. Give each a likely date.",
                choice("the ages are not to be used", in_service=UNKNOWN_AGE),
                serious=True,
                plain=f"Some units count as in service since {spelled(day)}, which is likely to "
                "stand for an unknown date. What is said of age may be wrong.",
            )


def mixed_measures(log: Log) -> None:
    """A column beside the ages may say that some are in miles and others in kilometres."""
    for column in () if log.dated else log.unused():
        units = {MEASURES.get(key(text)) for text in column.sample(2000)}
        if len(units) > 1 and None not in units:
            log.findings.warn(
                f"{log.table.name}: {quoted(column.name)} holds "
                f"{shown(column.tally(log.table.live))}. If those are the units of "
                f"{quoted(log.clock.name)}, convert it to one of them.",
                ignoring(column),
                serious=True,
            )


def unusual_costs(log: Log) -> None:
    """Those in thousands, and credits, whose rows are read as failures too."""
    for column in cost_columns(log):
        title = f"{log.table.name}: {quoted(column.name)}"
        if in_thousands(column):
            log.findings.warn(
                f"{title} seems to be in thousands or millions, and is used as it stands. So are "
                "the answers, and any price that you give must be too."
            )
        credits = log.failed & (log.likely_numbers(without_currency(column)) < 0)
        many = credits.sum() > _FEW_CREDITS * log.failed.sum()
        if many and log.counts is None and len(cost_columns(log)) == 1:
            cell = column.cell(int(credits.argmax()))
            spelling = re.sub(r"\d[\d.,\s]*\d|\d", "*", cell)
            log.findings.warn(
                f"{title} is negative in {row_list(log.table.rows[credits])}, and each such row "
                "is read as a failure.",
                selecting("they are refunds or reversals", column.name + "!", [spelling]),
            )


def _amounts(log: Log) -> Iterator[tuple[Column, np.ndarray]]:
    for column in cost_columns(log):
        yield column, log.likely_numbers(without_currency(column))
    downtime, unit = downtime_column(log)
    if downtime is not None:
        yield downtime, hours_of(log, downtime, unit)


def amounts_over_time(log: Log) -> None:
    """Costs or downtimes that only ever rise are totals. A leap is a change of their unit."""
    for column, values in _amounts(log):
        rows, title = log.failed & (values > 0), f"{log.table.name}: {quoted(column.name)}"
        steps = log.pairs(rows, log.age).steps(values)
        if np.count_nonzero(steps) >= _FEWEST_RISES and steps.min() >= 0:
            log.findings.warn(
                f"{title} never falls from one of a unit's failures to the next. If it is a "
                "running total, give each failure its own amount, since they are added up."
            )
        order = np.flatnonzero(rows)[np.argsort(log.written[rows], kind="stable")]
        if log.dated and (at := _leap(np.log(values[order]))) is not None:
            log.findings.warn(
                f"{title} is usually {np.median(values[order[:at]]):,.3g} before "
                f"{spelled(log.written[order[at]])[:10]}, and {np.median(values[order[at:]]):,.3g} "
                "from then on. If its unit changed, convert it."
            )


def _leap(logs: np.ndarray) -> int | None:
    """Where the two sides differ the most, if nearly all of one then lie above all the other."""
    if len(logs) < 2 * _FEWEST_RISES:
        return None
    at = int(np.abs(np.cumsum(logs - logs.mean())).argmax()) + 1
    if min(at, len(logs) - at) < _FEWEST_RISES:
        return None
    low, high = sorted((logs[:at], logs[at:]), key=np.mean)
    apart = np.quantile(low, 0.9) < np.quantile(high, 0.1)
    return at if apart and np.median(high) - np.median(low) > np.log(_LEAP) else None
