"""Totals and subtotals in any language: each has a label of its own, and the figures add up."""

from __future__ import annotations

import numpy as np

from bayesrepair.reading.opening.header import is_value
from bayesrepair.reading.values.dates import looks_dated
from bayesrepair.reading.values.numerals import is_numeric, parse_numbers
from bayesrepair.reading.values.table import Column, Table

# By chance, a figure is the sum of those above it less than once in the number of its steps.
_NO_CHANCE = 50
_ROUNDING = 1e-4


def rows_of_sums(table: Table) -> np.ndarray:
    """A table that has any ends with one."""
    first, *others = table.columns
    found, last = np.zeros(len(table), dtype=bool), len(table) - 1
    if first.text is None or last < 3 or is_value(first.cell(last)):
        return found
    if first.cell(last) == first.cell(last - 1) or not (lone := _is_lone(first))[last]:
        return found
    words = [c for c in others if not is_numeric(c) and not looks_dated(c)]
    if any(not (c.blank[last] or _is_lone(c)[last]) for c in words):
        return found  # it has a code, as the records do
    figures = [_figures(column) for column in others if is_numeric(column)]
    for values in figures:
        found |= _subtotals(values, first, lone)
    found[last] |= np.prod([_steps_in_total(x[~found]) for x in figures]) > _NO_CHANCE
    return found


def _is_lone(column: Column) -> np.ndarray:
    codes = column.distinct[0]
    return (np.bincount(codes) == 1)[codes]


def _figures(column: Column) -> np.ndarray:
    """By the decimal mark that reads the most of them. A blank is 0."""
    readings = (parse_numbers(column, mark) for mark in ".,")
    values = max(readings, key=lambda values: np.isfinite(values).sum())
    return np.where(np.isfinite(values), values, 0.0)


def _subtotals(values: np.ndarray, labels: Column, lone: np.ndarray) -> np.ndarray:
    """The rows that add up the run of one label above them, if most such runs have one."""
    run = np.cumsum(np.diff(labels.distinct[0], prepend=-1) != 0) - 1
    agrees = lone & (run > 0) & np.isclose(values, np.bincount(run, values)[run - 1], _ROUNDING)
    after_several = lone & np.append(False, ~lone[:-1])
    found = np.zeros(len(values), dtype=bool)
    if np.count_nonzero(agrees & after_several & (values > 0)) > max(2, after_several.sum() / 2):
        for row in np.flatnonzero(agrees):  # the next unit's one row may agree by chance
            found[row] = not found[row - 1]
    return found


def _steps_in_total(values: np.ndarray) -> float:
    """The last value in steps of their common divisor, if it is the others' sum. Otherwise 1."""
    cents = np.round(100 * values)
    above, total = cents[:-1], cents[-1]
    if np.count_nonzero(above) < 2 or not 0 < total < 2**53:
        return 1.0
    agrees = np.isclose(total, above.sum(), _ROUNDING)
    return total / np.gcd.reduce(above.astype(np.int64)) if agrees else 1.0
