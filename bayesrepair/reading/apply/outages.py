"""Outages: failures that last. Rows of one unit that overlap or follow on are one outage."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

from bayesrepair.fleet.calendar import DAY, LENGTHS
from bayesrepair.reading.apply.details import downtime_column, hours_of
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.merging import merged
from bayesrepair.reading.apply.spans import Spans
from bayesrepair.reading.apply.times import values_of
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.layout import END, FAILURE, NO_COLUMN, PM, RENEWAL, RUNNING, bare
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.amounts import stated_hours
from bayesrepair.reading.values.dates import (
    could_be_dated,
    has_times_of_day,
    looks_dated,
    looks_like_time_of_day,
)
from bayesrepair.reading.values.joined_dates import column_of_times
from bayesrepair.reading.values.numerals import is_missing
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import is_named

_MINUTE = LENGTHS["minutes"]  # a row that ends at 23:59 is followed on by one at midnight
_WILD = 100  # a slip of a year is a thousand times a shift


def restored_ages(log: Log, column: Column, unit: str = "") -> np.ndarray:
    """For each row, from its restoration, its duration, or its unit's next change of state."""
    if unit:
        return log.age + hours_of(log, column, unit) * LENGTHS["hours"] / log.length
    if column is log.codes:
        order = log.in_order(log.rows(FAILURE, RUNNING, PM, RENEWAL, END), log.age)
        up = pd.Series(np.where(log.kind[order] == FAILURE, np.nan, log.age[order]))
        ages = np.full(len(log.table), np.nan)
        ages[order] = up.groupby(log.owner[order]).bfill().fillna(np.inf)
        return ages
    if not log.dated:
        return values_of(log, column)
    if looks_like_time_of_day(column) and not is_named(column.name, "downtime"):  # the next such
        hours = (stated_hours(column) - log.written % DAY / LENGTHS["hours"]) % 24
    elif could_be_dated(column) and not is_named(column.name, "downtime"):
        return log.ages_at(log.dates.parse(column, log.table), log.owner)
    else:
        hours = hours_of(log, column)
    return log.age + hours * LENGTHS["hours"] / log.length


def outages_of(log: Log, restored: np.ndarray, by_clock: bool) -> tuple[np.ndarray, Spans, float]:
    """The failures in order, the time that each lasts, and the gap within which they follow on."""
    rows = log.in_order(log.rows(FAILURE), log.age)
    spans = Spans(log.owner[rows], log.age[rows], np.fmax(restored[rows], log.age[rows]))
    return rows, spans, 1.001 * _MINUTE / log.length if by_clock else 0.0


def _without_wild_ends(log: Log, restored: np.ndarray, column: Column) -> np.ndarray:
    """An end such as 2099-12-31, or one with a slip in its year, would swallow later failures."""
    pairs, lasted = log.pairs(log.rows(FAILURE), log.age), restored - log.age
    covering = pairs.before[restored[pairs.before] > log.age[pairs.after]]
    if not len(covering) or not len(usual := lasted[log.rows(FAILURE) & (lasted > 0)]):
        return restored
    tomorrow = time.time() * 1e6 + DAY
    ahead = covering[log.dates_at(restored, log.owner)[covering] > tomorrow]
    longest = _WILD * np.quantile(usual, 0.9, method="lower")
    if len(wild := np.setdiff1d(covering[lasted[covering] > longest], ahead)):
        log.findings.warn(
            f"{log.table.name}: by {quoted(column.name)}, the outage of "
            f"{row_list(log.table.rows[wild])} lasts over {_WILD} times as long as nine in ten do, "
            "and later failures are read as parts of it. Check when it ended.",
            serious=True,
        )
    return np.where(np.isin(np.arange(len(restored)), ahead), np.nan, restored)


def with_outages(log: Log) -> Log:
    """An outage is one failure, at its first row, and is down until the last of its rows ends."""
    if (name := log.layout.restored) is None or (name == NO_COLUMN and not log.table.find(name)):
        return log
    column, unit = downtime_column(log) if name == log.layout.downtime else (None, "")
    column = column or column_of_times(log.table, name)
    if log.counts is not None or log.start_age is not None:
        log.findings.refuse(
            f"{log.table.name} has intervals already, so leave out {bare('restored')}."
        )
    restored = restored_ages(log, column, unit)
    if log.dated and column is not log.codes:
        restored = _without_wild_ends(log, restored, column)
    rows, spans, slack = outages_of(log, restored, log.has_clock)
    if (bad := log.rows(FAILURE) & ~(restored >= log.age) & ~is_missing(column)).any():
        log.findings.warn(
            f"{log.table.name}: {quoted(column.name)} is no time between the failure and today in "
            f"{row_list(log.table.rows[bad])}, and counts as blank there."
        )
    if log.dated and not log.has_clock and looks_dated(column) and has_times_of_day(column):
        log.findings.warn(
            f"{log.table.name}: {quoted(name)} has times of day, and the failures have none. So "
            "each outage is taken to start at midnight, and its downtime is too long.",
            choice("another column has them, as in 'Date + Time'", time=...),
        )
    if not len(rows):
        return log
    opens, whole = spans.opens(slack), spans.joined(slack)
    outage, hours = np.cumsum(opens) - 1, np.full(len(log.table), np.nan)
    known = np.bincount(outage, restored[rows] >= log.age[rows]) > 0
    hours[rows[opens]] = (
        np.where(known, whole.stop - whole.start, np.nan) * log.length / LENGTHS["hours"]
    )
    joined = np.isin(np.arange(len(hours)), rows[np.bincount(outage)[outage] > 1])
    by = "its unit's next state" if column is log.codes else quoted(name)
    log.findings.note(f"Each outage ends by {by}. Rows that overlap or follow on are one outage.")
    heads, own = np.arange(len(hours)), np.zeros(len(hours))
    heads[rows] = rows[opens][outage]
    stop = spans.stop
    if column is log.codes:  # a state lasts until the next one
        stop = np.where(np.roll(opens, -1), stop, np.roll(spans.start, -1))
    own[rows] = (stop - spans.start) * log.length / LENGTHS["hours"]
    log = merged(log, rows, heads[rows], "a further part of one outage")
    return log.changed(outage_hours=hours, in_joined_outage=joined, outage_parts=(heads, own))
