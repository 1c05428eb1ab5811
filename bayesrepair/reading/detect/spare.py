"""Columns of numbers that have no role, and might need one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.selection import is_selected_by
from bayesrepair.reading.values.numerals import is_missing, is_numeric, parse_numbers
from bayesrepair.reading.values.table import Column, named


def numbers_in(column: Column, rows: np.ndarray) -> np.ndarray | None:
    """Its values in all rows, if nearly all of these that are filled hold a number."""
    if not is_numeric(column) or not (filled := rows & ~is_missing(column)).any():
        return None
    values = parse_numbers(column, ".")
    return None if np.isnan(values[filled]).mean() > 0.05 else values


def is_a_series(log: Log, numbers: np.ndarray, rows: np.ndarray) -> bool:
    """Whether they number each unit's failures, or the rows or jobs all the way down the table."""
    steps = log.pairs(rows, log.written).steps(numbers)  # as they stand, before there are times
    down = np.diff(numbers[rows])
    by_row = len(down) > 2 and (down >= 0).all() and np.mean(down == 1) >= 0.5
    return bool((len(steps) > 1 and (steps == 1).all()) or by_row)


def spare_amounts(log: Log, rows: np.ndarray) -> Iterator[tuple[Column, np.ndarray, np.ndarray]]:
    """The unused columns with no negative number: each with all its values, and those in `rows`."""
    for column in log.unused():
        if not is_selected_by(log, column) and (numbers := numbers_in(column, rows)) is not None:
            values = numbers[rows & np.isfinite(numbers)]
            if len(values) > 1 and values.min() >= 0:
                yield column, numbers, values


def lacks_end(log: Log) -> bool:
    """Whether a log of ages with no events states no end. It must be asked about in any case."""
    stated = log.layout.end is not None or log.layout.as_of is not None or log.dated
    return not (stated or any(named(log.unused(source), "end") for source in log.sources))
