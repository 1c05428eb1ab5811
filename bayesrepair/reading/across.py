"""Tables with a row for each unit or cohort, whose failures or periods run across the columns."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Container
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.dates import could_be_dated, looks_dated
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.months import MONTHS, full_year, heading_month, month_of, spelled_month
from bayesrepair.reading.names import TOTALS, is_named, key
from bayesrepair.reading.numerals import is_missing, is_numeric
from bayesrepair.reading.options import NO_COLUMN, Options
from bayesrepair.reading.table import Column, Table, names_of
from bayesrepair.reading.wide import stacked

_NUMBERED = r"(\D*?)[\s_.#-]*(\d+)(\D*)"
_OF_FAILURES = (
    r"(failure|fail|f|repair|event|breakdown|break|fault|t|time|age|date)s?(no|time|age|date)?"
)


def unfolded(table: Table, options: Options, findings: Findings) -> tuple[Table, Options]:
    """For such a table: a row for each filled cell, and the options that read those rows."""
    if isinstance(options.time, list) or (options.time and table.find(options.time) is None):
        patterns = options.time if isinstance(options.time, list) else [options.time]
        columns = [
            c for c in table.unused if any(fnmatchcase(c.name, x) for x in patterns if "*" in x)
        ]
        columns = columns or [table.require(name) for name in patterns]
        return _by_failure(table, columns, options, findings)
    if options.time or options.event or options.count or options.wide:
        return table, options
    if len(periods := _period_columns(table, options)) > 1:
        return _by_period(table, periods, options, findings)
    for stem, numbered in _numbered(table).items():
        columns = list(numbered)
        timed = re.fullmatch(_OF_FAILURES, key(stem)) or is_named(stem, "age", "gap", "date")
        several = timed and len(columns) > 1
        # R's time1 and time2 are a start and a stop.
        if several and not table.named("event") and _rows_are_units(table, columns):
            return _by_failure(table, columns, options, findings)
    return table, options


def _numbered(table: Table) -> dict[str, dict[Column, int]]:
    """The columns of numbers or dates whose names differ only in a number, by what they share."""
    found: dict[str, dict[Column, int]] = defaultdict(dict)
    for column in table.unused:
        if (parts := re.fullmatch(_NUMBERED, column.name)) and (
            is_numeric(column) or looks_dated(column)
        ):
            found[f"{parts[1]} {parts[3]}".strip()][column] = int(parts[2])
    return found


def _rows_are_units(table: Table, across: Container[Column]) -> bool:
    others = (c for c in table.unused if c not in across and not is_named(c.name, "remark"))
    return any(len(c.distinct[1]) == len(table) and not c.blank.any() for c in others)


def _lengthened(table: Table, columns: list[Column], name: str) -> tuple[Table, np.ndarray]:
    """With the cells in one column, and the position of each one's own. An empty row stays."""
    filled = np.column_stack([~is_missing(column) for column in columns])
    filled[~filled.any(axis=1), 0] = True
    rows, position = np.nonzero(filled)
    cells = stacked(name, columns).take(position * len(table) + rows)
    rest = replace(table, columns=[c for c in table.columns if c not in columns]).take(rows)
    return replace(rest, columns=[*rest.columns, cells]), position


def _free(table: Table, name: str) -> str:
    return name if table.find(name) is None else f"{name} (across)"


def _by_failure(
    table: Table, columns: list[Column], options: Options, findings: Findings
) -> tuple[Table, Options]:
    stem = re.sub(r"[\s_.#-]*\d+", "", columns[0].name).strip()
    name = _free(table, stem if is_named(stem, "age", "gap", "date") else "time")
    findings.note(f"{table.name}: each row is a unit, with its failures in {names_of(columns, 3)}.")
    return _lengthened(table, columns, name)[0], options.changed(time=name, event=NO_COLUMN)


def _period_columns(table: Table, options: Options) -> dict[Column, str]:
    """Those that are headed by months, years or such names as Month 1, with their periods."""
    found = {
        c: spelled_month(m) for c in table.unused if (m := heading_month(c.name)) and is_numeric(c)
    }
    bare = {c: c.name for c in table.unused if key(c.name) in MONTHS and is_numeric(c)}
    found = found or (bare if len(bare) > 2 else {})
    for stem, columns in () if found else _numbered(table).items():
        if key(stem) in ("fy", "cy") and _rows_are_units(table, columns):
            return {c: str(n if n > 1900 else full_year(n)) for c, n in columns.items()}
        years = not stem and all(1900 < number < 2100 for number in columns.values())
        plain = not stem and (options.grouped or table.named("at_risk"))
        if (years or plain or is_named(stem, "period")) and _rows_are_units(table, columns):
            return {column: str(number) for column, number in columns.items()}
    return found


def _by_period(
    table: Table, periods: dict[Column, str], options: Options, findings: Findings
) -> tuple[Table, Options]:
    columns, labels = list(periods), list(periods.values())
    for total in (c for c in table.unused if key(c.name) in TOTALS):
        table.claim(total)
    others = [c for c in table.unused if c not in periods]
    stem = re.sub(r"[\s_.#-]*\d+", "", columns[0].name).strip()
    kind = stem if is_named(stem, "period") else "period"
    if month_of(labels[0]) or key(labels[0]) in MONTHS:
        kind = "month"
    elif int(labels[0]) > 1900:
        kind = "year"
    count, time, unit = _free(table, "count"), _free(table, kind), options.unit
    at_risk = options.at_risk or next((c.name for c in table.named("at_risk")), None)
    sold = next((c for c in others if could_be_dated(c) and len(c.distinct[1]) == len(table)), None)
    cohorts = sold is not None and others[0] is sold and not options.unit
    if cohorts and at_risk is None:
        sizes = [c.name for c in others if c is not sold and is_numeric(c)]
        findings.refuse(
            f"{table.name} has a row for each {quoted(others[0].name)}. Name the column with its "
            f"number of units, as in {option('at_risk', *sizes[:1])}."
        )
    if not options.unit and not table.named("unit") and others:
        unit = [others[0].name]
    findings.note(
        f"{table.name}: each column from {quoted(columns[0].name)} on counts a period's failures."
    )
    table, position = _lengthened(table, columns, count)
    times = np.where(table.columns[-1].blank, "", np.array(labels, dtype=object)[position])
    table.columns.append(Column.of_cells(time, times.tolist()))
    return table, options.changed(
        count=count, time=time, event=NO_COLUMN, unit=unit, at_risk=at_risk
    )
