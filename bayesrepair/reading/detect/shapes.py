"""Whether a table has a row for each event, or its units, failures or periods run across."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Container
from fnmatch import fnmatchcase

import numpy as np

from bayesrepair.reading.apply.shapes import row_labels, unit_columns
from bayesrepair.reading.detect.standards import standard_columns
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import JOINED, NO_COLUMN, Layout, Shape, as_list
from bayesrepair.reading.questions import Options, choice
from bayesrepair.reading.values.dates import could_be_dated, looks_dated
from bayesrepair.reading.values.months import full_year, heading_month, month_of, spelled_month
from bayesrepair.reading.values.numerals import is_missing, is_numeric
from bayesrepair.reading.values.table import Column, Table, named
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import MONTHS, TOTALS, has_role, is_explained, is_named, key

_NUMBER = r"[\s_.#-]*(\d+)(?:(?:st|nd|rd|th|º|ª)\b)?"
_NUMBERED = rf"(\D*?){_NUMBER}(\D*)"
_OF_FAILURES = (
    r"(failure|fail|f|repair|event|breakdown|break|fault|t|time|age|date)s?(no|time|age|date)?"
)


def shape_of(table: Table, layout: Layout, findings: Findings) -> Options:
    """For any but a long table: its shape, and names for the columns that it gets once long."""
    free, time = table.others(layout.ignore), layout.time
    if isinstance(time, list) or (time and JOINED not in time and table.find(time) is None):
        matched = [
            c for c in free if any(fnmatchcase(c.name, x) for x in as_list(time) if "*" in x)
        ]
        return _by_failure(table, matched or [table.require(name) for name in as_list(time)])
    if layout.time or layout.event or layout.wide:
        return {}
    if not layout.count and len(periods := _period_columns(free, layout)) > 1:
        return _by_period(table, free, periods, layout, findings)
    for stem, columns in () if layout.count else _numbered(free).items():
        timed = re.fullmatch(_OF_FAILURES, key(stem)) or is_named(stem, "age", "gap", "date")
        # R's time1 and time2 are a start and a stop.
        if (
            timed
            and len(columns) > 1
            and not named(free, "event")
            and _rows_are_units(free, columns)
        ):
            return _by_failure(table, list(columns))
    return {"wide": True} if layout.wide is None and _is_wide(table, layout, findings) else {}


def _numbered(free: list[Column]) -> dict[str, dict[Column, int]]:
    """The columns of numbers or dates whose names differ only in a number, by what they share."""
    found: dict[str, dict[Column, int]] = defaultdict(dict)
    for column in free:
        if (parts := re.fullmatch(_NUMBERED, column.name)) and (
            is_numeric(column) or looks_dated(column)
        ):
            found[f"{parts[1]} {parts[3]}".strip()][column] = int(parts[2])
    return found


def _rows_are_units(free: list[Column], across: Container[Column]) -> bool:
    others = (c for c in free if c not in across and not is_named(c.name, "remark"))
    return any(len(c.distinct[1]) == len(c.blank) and not c.blank.any() for c in others)


def _free(table: Table, name: str) -> str:
    return name if table.find(name) is None else f"{name} (across)"


def _period_columns(free: list[Column], layout: Layout) -> dict[Column, str]:
    """Those that are headed by months, years or such names as Month 1, with their periods."""
    found = {c: spelled_month(m) for c in free if (m := heading_month(c.name)) and is_numeric(c)}
    bare = {c: c.name for c in free if key(c.name) in MONTHS and is_numeric(c)}
    found = found or (bare if len(bare) > 2 else {})
    for stem, columns in () if found else _numbered(free).items():
        if key(stem) in ("fy", "cy") and _rows_are_units(free, columns):
            return {c: str(n if n > 1900 else full_year(n)) for c, n in columns.items()}
        years = not stem and all(1900 < number < 2100 for number in columns.values())
        plain = not stem and (layout.grouped or named(free, "at_risk"))
        if (years or plain or is_named(stem, "period")) and _rows_are_units(free, columns):
            return {column: str(number) for column, number in columns.items()}
    return found


def _stem(column: Column) -> str:
    return re.sub(_NUMBER, "", column.name).strip()


def _by_failure(table: Table, columns: list[Column]) -> Options:
    name = _free(
        table, stem if is_named(stem := _stem(columns[0]), "age", "gap", "date") else "time"
    )
    return {"shape": Shape([column.name for column in columns]), "time": name, "event": NO_COLUMN}


def _by_period(
    table: Table, free: list[Column], periods: dict[Column, str], layout: Layout, findings: Findings
) -> Options:
    labels, totals = list(periods.values()), [c.name for c in free if key(c.name) in TOTALS]
    others = [c for c in free if c not in periods and c.name not in totals]
    kind = stem if is_named(stem := _stem(next(iter(periods))), "period") else "period"
    if month_of(labels[0]) or key(labels[0]) in MONTHS:
        kind = "month"
    elif int(labels[0]) > 1900:
        kind = "year"
    at_risk = layout.at_risk or next((c.name for c in named(free, "at_risk")), None)
    sold = bool(others) and could_be_dated(others[0]) and len(others[0].distinct[1]) == len(table)
    if sold and not layout.unit and at_risk is None:
        sizes = [choice(at_risk=c.name) for c in others[1:] if is_numeric(c)] or [
            choice(at_risk=...)
        ]
        evidence = (
            f"{table.name} has a row for each {quoted(others[0].name)}, and no column with a usual "
            "name for its number of units."
        )
        findings.ask(evidence, *sizes)
    return {
        "shape": Shape([column.name for column in periods], labels),
        "unit": layout.unit or ([] if named(free, "unit") else [c.name for c in others[:1]]),
        "time": _free(table, kind),
        "count": _free(table, "count"),
        "event": NO_COLUMN,
        "at_risk": at_risk,
        "ignore": [*layout.ignore, *totals],
    }


def _is_wide(table: Table, layout: Layout, findings: Findings) -> bool:
    if len(columns := unit_columns(table, layout)) < 2 or layout.unit:
        return False
    if row_labels(table) is not None:
        return True
    if any(has_role(c.name) for c in columns) or standard_columns(table):
        return False
    if not all(is_numeric(c) or looks_dated(c) for c in columns):
        return False
    # Two columns of numbers could as well be a unit and an age, under names that we do not know.
    filled = [np.flatnonzero(~is_missing(column)) for column in columns]
    from_the_top = all(len(rows) == 0 or rows[-1] == len(rows) - 1 for rows in filled)
    lengths = {len(rows) for rows in filled}
    stems = {re.sub(r"\d+|\b[A-Z]$", "#", column.name) for column in columns}
    if layout.header_row == 0 or not ((from_the_top and len(lengths) > 2) or len(stems) == 1):
        if layout.header_row != 0 and sum(is_explained(c.name) for c in columns) > 1:
            return False
        ways = [
            choice("each column is a unit", wide=True),
            choice("each row is an event", wide=False),
        ]
        likely = from_the_top and len(lengths) > 1
        findings.ask(
            f"{table.name} has the columns {table.header}.", *(ways if likely else ways[::-1])
        )
    return True
