"""Unused columns of numbers that may be counts, numbers at risk or usage."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import mentions
from bayesrepair.reading.findings import shown
from bayesrepair.reading.intervals import are_alike
from bayesrepair.reading.log import Log
from bayesrepair.reading.months import looks_monthly
from bayesrepair.reading.names import is_named, key, time_unit_of
from bayesrepair.reading.numerals import is_missing, is_numeric, parse_numbers
from bayesrepair.reading.options import END, FAILURE, NO_COLUMN
from bayesrepair.reading.periods import steps_of
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.selection import ignoring, is_selected_by
from bayesrepair.reading.table import Column

_SMALL = 20  # the most failures that one row of an event log is likely to stand for


def numbers_in(column: Column, rows: np.ndarray) -> np.ndarray | None:
    """Its values in all rows, if nearly all of these that are filled hold a number."""
    if not is_numeric(column) or not (filled := rows & ~is_missing(column)).any():
        return None
    values = parse_numbers(column, ".")
    return None if np.isnan(values[filled]).mean() > 0.05 else values


def _amounts(log: Log, rows: np.ndarray) -> Iterator[tuple[Column, np.ndarray, np.ndarray]]:
    """The unused columns with no negative number: each with all its values, and those in `rows`."""
    for column in log.table.unused:
        named = column.name in log.options.named_columns or is_selected_by(log, column)
        if not named and (numbers := numbers_in(column, rows)) is not None:
            values = numbers[rows & np.isfinite(numbers)]
            if len(values) > 1 and values.min() >= 0:
                yield column, numbers, values


def question_counts(log: Log, roles: Roles) -> None:
    """Where each row is read as one failure. It comes before other questions, which it may end."""
    rows = log.rows(FAILURE) & ~np.isnan(log.time)
    if roles.count is not None or log.options.count == NO_COLUMN or roles.start is not None:
        return
    alone = log.records.tally(log.table.live).max() == 1
    for column, numbers, values in _amounts(log, rows):
        explained = mentions(column.name, "amount", "place", "identifier", "kind", "account", "job")
        if mentions(column.name, "number"):
            explained = mentions(column.name, "amount")
        if explained or (values % 1).any() or values.min() == values.max():
            continue
        steps = steps_of(log, rows)
        periodic = len(steps) >= 2 and bool(steps.min() > 0) and are_alike(steps)
        by_name = is_named(roles.time.name, "period") or looks_monthly(roles.time)
        periodic &= roles.event is None and (by_name or values.min() == 0)
        small = 1 < values.max() <= _SMALL and values.min() <= 2
        totals = alone and roles.event is None and values.min() <= _SMALL and values.max() > 1
        varies = log.records.varies(column) or (alone and not log.rows(END).any())
        if not ((periodic or small or totals) and varies) or _is_a_series(log, numbers, rows):
            continue
        text = (
            f"{log.table.name}: each row is read as one failure, and {quoted(column.name)} holds "
            f"{shown(column.tally(rows), 6)}. If it counts the row's failures, give "
            f"{option('count', column.name)}, and otherwise {ignoring(log, column)}."
        )
        if periodic:
            log.findings.refuse(text)
        log.findings.hint(text)
        log.doubted.append(column)


def _is_a_series(log: Log, numbers: np.ndarray, rows: np.ndarray) -> bool:
    """Whether they number each unit's failures, or the rows or jobs all the way down the table."""
    order = log.in_order(rows, log.time)
    steps = np.diff(numbers[order])[np.diff(log.owner[order]) == 0]
    down = np.diff(numbers[rows])
    by_row = len(down) > 2 and (down >= 0).all() and np.mean(down == 1) >= 0.5
    return bool((len(steps) > 1 and (steps == 1).all()) or by_row)


def question_beside_counts(log: Log, roles: Roles, rows: np.ndarray) -> None:
    """Beside a count, a column may be its usage, its number of units, or another count."""
    assert log.begin is not None
    assert roles.count is not None
    given = log.options.count if isinstance(log.options.count, list) else [roles.count.name]
    sized = log.options.at_risk or any(is_named(c.name, "at_risk") for c in log.table.used)
    for column, numbers, values in _amounts(log, rows):
        name, whole = column.name, not (values % 1).any()
        measure = time_unit_of(name) in ("hours", "miles", "km", "cycles")
        of_work = any(word in key(name) for word in ("down", "lab", "repair"))
        plain = whole and not mentions(name, "amount", "identifier", "kind", "place")
        if measure and not of_work and not log.options.exposure:
            if are_alike((numbers / (log.time - log.begin))[rows & np.isfinite(numbers)]):
                continue
            what, remedy = "the usage in each interval", option("exposure", name)
        elif plain and mentions(name, "failures") and log.records.varies(column):
            what, remedy = "a count of failures too", option("count", [*given, name])
        elif plain and not sized and _could_be_sizes(log, roles, column, numbers, rows):
            what, remedy = "the number of units that each count is for", option("at_risk", name)
        else:
            continue
        log.findings.warn(
            f"{log.table.name}: {quoted(name)} runs from {values.min():g} to {values.max():g}, and "
            f"is not used. If it is {what}, give {remedy}, and otherwise {ignoring(log, column)}."
        )


def _could_be_sizes(
    log: Log, roles: Roles, column: Column, numbers: np.ndarray, rows: np.ndarray
) -> bool:
    """In the tidy layout a size would have its own name, and a steady number is a covariate."""
    values = numbers[rows]
    years = ((values > 1900) & (values < 2100)).all()
    large = np.mean(values >= np.maximum(log.counts[rows], 2)) > 0.95 and np.median(values) >= 5
    steady = roles.tidy_intervals and not mentions(column.name, "number")
    return bool(large and not years and not steady)


def numbers_failures(log: Log, column: Column) -> bool:
    """Whether it is only a running number."""
    numbers = numbers_in(column, log.failed)
    return numbers is not None and _is_a_series(log, numbers, log.failed)
