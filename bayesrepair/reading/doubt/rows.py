"""Signs that a row is not what it is read as: a count among more units, a verdict, or a line."""

from __future__ import annotations

import numpy as np

from bayesrepair.reading.apply.intervals import are_alike
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.windows import full_test
from bayesrepair.reading.detect.spare import spare_amounts
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.layout import LISTING, as_list
from bayesrepair.reading.questions import choice, ignoring
from bayesrepair.reading.values.joined_dates import holds_years
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import is_explained, key, mentions, says_ages, time_unit_of

_FEWEST_ALIKE = 12  # rows of one length, that look like periods


def numbers_beside_counts(log: Log) -> None:
    """Such a column may be the count's usage, its number of units, or another count."""
    if log.counts is None or log.count is None or log.start_age is None:
        return
    rows = log.rows(LISTING)
    for column, numbers, values in spare_amounts(log, rows):
        name, whole = column.name, not (values % 1).any()
        measure = time_unit_of(name) in ("hours", "miles", "km", "cycles")
        of_work = any(word in key(name) for word in ("down", "lab", "repair"))
        plain = whole and not mentions(name, "amount", "identifier", "kind", "place")
        if measure and not of_work and log.counts.exposure is None:
            if are_alike((numbers / (log.age - log.start_age))[rows & np.isfinite(numbers)]):
                continue
            use = choice("it is the usage in each interval", exposure=name)
            if says_ages(name) and (np.diff(values) > 0).all():
                use = choice("it is the running total of the usage", time=name)
        elif plain and _could_be_counts(log, column, values):
            use = choice("it is a count of failures too", count=[*as_list(log.layout.count), name])
        elif (
            plain
            and log.counts.at_risk is None
            and _could_be_sizes(
                log, column, values, (numbers >= np.maximum(log.counts.failures, 2))[rows]
            )
        ):
            use = choice("it is the number of units that each count is for", at_risk=name)
        else:
            continue
        evidence = (
            f"{quoted(name)} runs from {values.min():g} to {values.max():g}, and is not used."
        )
        ways = [use]
        if "at_risk" in use.options and log.dated and log.records.varies(column):
            ways.append(choice("it has the units that were new in each period", shipped=name))
        log.findings.warn(f"{log.table.name}: {evidence}", *ways, ignoring(column))


def _could_be_counts(log: Log, column: Column, values: np.ndarray) -> bool:
    """By its name, or since it is often 0, as a count of another kind of failure would be."""
    unexplained = not (log.tidy_intervals or is_explained(column.name))
    often_none = unexplained and bool(np.mean(values == 0) > 0.1)
    return (mentions(column.name, "failures") or often_none) and log.records.varies(column)


def _could_be_sizes(log: Log, column: Column, values: np.ndarray, enough: np.ndarray) -> bool:
    """In the tidy layout a size would have its own name, and a steady number is a covariate."""
    steady = log.tidy_intervals and not mentions(column.name, "number")
    large = np.mean(enough) > 0.95 and np.median(values) >= 5
    return bool(large and not steady and not holds_years(column) and log.layout.at_risk is None)


def rows_of_one_length(log: Log) -> None:
    if log.start_age is None or log.counts is not None or "grouped" in log.layout.given:
        return
    rows = log.table.live & ~np.isnan(log.start_age)
    if (
        rows.sum() >= _FEWEST_ALIKE
        and log.failed.any()
        and are_alike((log.age - log.start_age)[rows])
    ):
        log.findings.warn(
            f"{log.table.name}: the rows are of one length, and each failure is read as "
            "coming just at its row's stop.",
            choice("it came at some time within the row", grouped=True),
            choice("not", grouped=False),
        )


def verdicts_as_failures(log: Log) -> None:
    if not log.of_test or (full := full_test(log)) is None:
        return
    if (at_end := int(np.sum(log.failed & (log.age == full)))) >= max(3, 0.1 * log.failed.sum()):
        log.findings.warn(
            f"{log.table.name}: {at_end:,} failures are at {full:g}, where the test ends, and are "
            "read as coming just then. If such a row is a verdict, or a failure that was only "
            "found then, give the time of the failure itself."
        )


def failures_under_one_date(log: Log) -> None:
    """Rows under one merged date may be the lines of one job, such as its parts."""
    if log.clock.sharers is None:
        return
    pairs = log.pairs(log.failed & (log.clock.sharers > 1), log.age)
    if len(again := pairs.after[pairs.steps(log.age) == 0]):
        log.findings.warn(
            f"{log.table.name}: a further failure of one unit is read under one merged "
            f"{quoted(log.clock.name)}, in {row_list(log.table.rows[again])}.",
            choice("such rows are lines of one failure", merge=[0]),
            serious=True,
        )
