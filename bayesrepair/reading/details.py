"""Each event's cause, cost and downtime."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from bayesrepair._spelling import option
from bayesrepair.fleet.calendar import LENGTHS, length_of
from bayesrepair.fleet.records import CAUSE, COST, DOWNTIME
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.currency import IN_A_CELL, currencies_of
from bayesrepair.reading.findings import row_list, shown
from bayesrepair.reading.log import Log
from bayesrepair.reading.names import is_named, key, time_unit_of
from bayesrepair.reading.numerals import (
    from_hours_and_minutes,
    is_missing,
    likely_mark,
    parse_numbers,
)
from bayesrepair.reading.options import END, NO_COLUMN, PM
from bayesrepair.reading.table import Column, names_of


def details_of(log: Log) -> dict[str, np.ndarray]:
    """For every row. The amounts of rows that were merged into one are added up."""
    found = {}
    if (cause := _column(log, "cause", "cause")) is not None:
        found[CAUSE] = np.where(is_missing(cause), "", cause.each())
        log.headings[CAUSE] = cause.name
        log.findings.note(f"Each failure's cause is in {quoted(cause.name)}.")
    if costs := _cost_columns(log):
        parts = np.array([_amounts(log, column) for column in costs])
        total = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
        found[COST] = _added_up(log, total)
        place = "the sum of" if len(costs) > 1 else "in"
        log.findings.note(f"Each event's cost is {place} {names_of(costs)}.")
        log.currency = log.options.currency or _currency(log, costs)
    if (down := _column(log, "downtime", "downtime")) is not None:
        unit = time_unit_of(log.options.downtime or down.name) or "hours"
        hours = _amounts(log, from_hours_and_minutes(down)) * length_of(unit) / LENGTHS["hours"]
        found[DOWNTIME] = _added_up(log, np.where(hours < 0, np.nan, hours))
        log.findings.note(f"Each failure's downtime is in {quoted(down.name)}, in {unit}.")
    return found


def _currency(log: Log, costs: list[Column]) -> str | None:
    paid = log.failed | log.rows(PM)
    named = sum((currencies_of(column, paid & ~column.blank) for column in costs), Counter[str]())
    if len(named) > 1:
        log.findings.ask(
            f"{log.table.name}: the costs are in {shown(dict(named.most_common()))}, which cannot "
            f"be added up. Convert them, or if they are one currency, give "
            f"{option('currency', named.most_common()[0][0])}."
        )
    return next(iter(named), None)


def _cost_columns(log: Log) -> list[Column]:
    if isinstance(log.options.cost, list):
        return [log.table.claim(x) for x in dict.fromkeys(map(log.table.require, log.options.cost))]
    column = _column(log, "cost", "amount")
    return [] if column is None else [column]


def _column(log: Log, name: str, role: str) -> Column | None:
    table, given = log.table, getattr(log.options, name)
    if given is not None:
        if (column := table.find(given)) is None and given != NO_COLUMN:
            column = table.require(re.sub(r" \(\w+\)$", "", given) if name == "downtime" else given)
        return column and table.claim(column)
    # A cost of 0 may mark the end of observation, and the other rows still hold costs.
    free = [
        c for c in table.columns if c in table.unused or (name == "cost" and is_named(c.name, name))
    ]
    found = [c for c in free if is_named(c.name, role) and c.name not in log.options.ignore]
    found = [column for column in found if _is_of_events(log, column)]
    found.sort(key=lambda column: (key(column.name) != name, "total" not in key(column.name)))
    if found and name == "downtime" and not found[0].holds("m") and not time_unit_of(found[0].name):
        log.findings.note(
            f"{quoted(found[0].name)} names no unit of time. To use it, give "
            f"{option(name, found[0].name + ' (hours)')}, or another unit."
        )
        return None
    return table.claim(found[0]) if found else None


def _is_of_events(log: Log, column: Column) -> bool:
    """A unit's own price, with one value in all of its rows, is a covariate."""
    filled = log.table.live & ~column.blank
    if not (filled & log.failed).any() or log.records.varies(column):
        return bool((filled & log.failed).any())
    if (ends := log.rows(END)).any():
        return not (filled & ends).any()
    return (
        log.register is not None
        or log.records.tally(filled).max() == 1
        or len(column.tally(filled)) == 1
    )


def _amounts(log: Log, column: Column) -> np.ndarray:
    """A currency's sign is dropped, and brackets mark a credit. What is no number is a blank."""
    if column.typed is not None and column.holds("m"):
        return column.typed / np.timedelta64(1, "h")
    plain = column
    if column.text is not None and column.plain_numbers is None:
        text = pc.replace_substring_regex(column.text, IN_A_CELL, "")
        text = pc.replace_substring_regex(
            text, r"^\s*(?:\((.*)\)|(.*\d)-|-\s*(.*))\s*$", r"-\1\2\3"
        )
        plain = Column(column.name, pc.utf8_trim_whitespace(text), column.typed)
    mark = log.options.decimal or likely_mark(log.table, plain)[0] or log.table.usual_decimal
    if mark is None:
        log.findings.warn(
            f"{log.table.name}: {quoted(column.name)} is read with a point as the decimal mark. If "
            f"that is wrong, give {option('decimal', ',')}."
        )
    values = parse_numbers(plain, mark or ".")
    if (bad := ~np.isfinite(values) & ~is_missing(column) & (log.failed | log.rows(PM))).any():
        log.findings.warn(
            f"{log.table.name}: {quoted(column.name)} is no number in "
            f"{row_list(log.table.rows[bad])}, and counts as blank there."
        )
    return np.where(np.isfinite(values), values, np.nan)


def _added_up(log: Log, values: np.ndarray) -> np.ndarray:
    for merged, into in log.merged:
        known = ~np.isnan(values[merged])
        values[into[known]] = np.nan_to_num(values[into[known]])
        np.add.at(values, into[known], values[merged[known]])
    return values


def for_failures(
    details: dict[str, np.ndarray], rows: np.ndarray, counts: np.ndarray | None
) -> dict[str, np.ndarray]:
    """From the row of each failure. Several in one row share its amounts equally."""
    shares = 1.0 if counts is None else counts[rows]
    return {name: x[rows] if name == CAUSE else x[rows] / shares for name, x in details.items()}
