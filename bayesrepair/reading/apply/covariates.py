"""The columns that are left: those with one value for each unit become covariates."""

from __future__ import annotations

from collections.abc import Container

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayesrepair._wording import listed
from bayesrepair.fleet import records as fleet
from bayesrepair.fleet.hindsight import doubt_about, gives_away_failures
from bayesrepair.reading.apply.log import Log, UnitRows
from bayesrepair.reading.apply.summaries import sums_up_events
from bayesrepair.reading.layout import END, IGNORE, LISTING, RUNNING, START
from bayesrepair.reading.values.numerals import is_missing, is_numeric, likely_mark, parse_numbers
from bayesrepair.reading.values.table import Column, Table, names_of
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import key

_TIDY = ("unit", "time", "event", "repair", "entry")


def covariates_of(log: Log, records: fleet.Records, taken: Container[Column]) -> pd.DataFrame:
    """A row for each unit that is kept. Nothing that is made from a unit's own events is one."""
    found: dict[str, np.ndarray] = {}
    varying, derived = [], []
    states = log.rows(END, START, RUNNING, LISTING)  # a unit has these whether or not it fails
    events = log.records.tally(log.table.sound & ~states)[log.kept]
    for source in log.sources:
        joined = source.keys if len(source.keys) > 1 and source is log.sources[0] else []
        for column in joined + [c for c in log.unused(source) if c not in taken]:
            first = _first_rows(log, source, column)
            if first is None:
                varying.append(column)
            elif (first >= 0).any():
                part = column.take(np.maximum(first, 0))
                values = _text(part) if column in joined else typed_values(log, source.table, part)
                if (first < 0).any():
                    blank = None if values.dtype.kind in "bO" else np.nan
                    values = np.where(first < 0, np.array(blank), values)
                on_events = source is log.records and not (states & ~column.blank).any()
                if column not in joined and (
                    column in log.row_selectors
                    or sums_up_events(column.name, pd.Series(values), records, events, on_events)
                ):
                    derived.append(column)
                else:
                    found[free_name(column.name, list(found))] = values
    table = pd.DataFrame(found, index=pd.RangeIndex(log.kept.sum()))
    if found:
        log.findings.note(f"Covariates: {listed(map(quoted, found), 20)}.")
    for name in (name for name in found if gives_away_failures(records, table[name])):
        log.findings.warn(f"{doubt_about(name)} It is used only where you name it.")
    if varying:
        log.findings.note(f"Not used, having no one value for each unit: {names_of(varying, 20)}.")
    if derived:
        log.findings.note(
            f"Not used, since they describe a unit's events and not the unit: "
            f"{names_of(derived, 20)}."
        )
    return table


def _first_rows(log: Log, source: UnitRows, column: Column) -> np.ndarray | None:
    """The row with each kept unit's value, or -1. None if some unit has no one value."""
    choices = [source.table.live]
    if source is log.records:
        # A unit with no failure may have only rows that are left out, such as its planned work. If
        # those describe it, then the other units' must describe them too, or else the column would
        # say which units have failed.
        choices = [log.table.live & (log.kind != IGNORE), log.table.sound]
    for rows in choices:
        first, differs = source.first_rows(column, rows)
        if complete := (first[log.kept] >= 0).all():
            break
    if differs.any() and column.text is not None and is_numeric(column):  # 1.0 is 1 too
        values = log.likely_numbers(column, source.table)
        differs &= values != values[first][source.owner]
    # Beside a register, a log's column says nothing about the units that never failed.
    if (differs & log.kept[source.owner]).any() or not (complete or source is log.sources[0]):
        return None
    return first[log.kept]


def free_name(name: str, taken: list[str]) -> str:
    """A name that neither another covariate nor the tidy layout has."""
    candidate, number = name, 1
    while candidate in taken or key(candidate) in _TIDY:
        candidate = f"{name}_{(number := number + 1)}"
    return candidate


def _text(column: Column) -> np.ndarray:
    return column.each(lambda text: text or None)


def typed_values(log: Log, table: Table, column: Column) -> np.ndarray:
    """Numbers, if the source typed them so or every cell spells one, and otherwise text."""
    if column.typed is not None and column.holds("biuf"):
        return column.typed
    if column.text is None or not (table.is_file or column.typed is not None):
        return _text(column)
    if set(map(str.lower, column.distinct[1])) <= {"true", "false"}:
        return np.asarray(pc.equal(pc.ascii_lower(column.text), "true"))
    missing = is_missing(column)
    coded = pc.any(pc.match_substring_regex(column.text, r"^0\d|^\d{16,}$")).as_py()
    if coded or missing.all() or not is_numeric(column.take(np.flatnonzero(~missing))):
        return _text(column)
    mark = log.layout.decimal or likely_mark(table, column)[0] or table.usual_decimal
    if mark is None:
        log.findings.warn(
            f"{quoted(column.name)} is kept as text, since its decimal mark is not clear."
        )
        return _text(column)
    values = parse_numbers(column, mark)
    if not np.isfinite(values[~missing]).all():
        return _text(column)
    whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    return values.astype(np.int64) if whole else values
