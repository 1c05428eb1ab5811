"""A date or an age for each unit, such as its end: from an option, the log or the register."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair.fleet.calendar import length_of
from bayesrepair.reading.apply.log import Log, UnitRows
from bayesrepair.reading.apply.second_key import question_second_key
from bayesrepair.reading.layout import (
    FIRST_ROW,
    LAST_FAILURE,
    LAST_ROW,
    NO_COLUMN,
    UNKNOWN_AGE,
    bare,
)
from bayesrepair.reading.values.dates import names_dates
from bayesrepair.reading.values.numerals import is_missing, parse_numbers
from bayesrepair.reading.values.table import SEQUENCES, Column, names_of
from bayesrepair.reading.values.text import cell_text, quoted
from bayesrepair.reading.vocabulary import time_unit_of

AGES = ("entry", "end")  # the other facts are always dates
_CLOSING = ("end", "retired", "as_of")
_RULES = {"end": (LAST_FAILURE, LAST_ROW), "since": (FIRST_ROW,), "in_service": (UNKNOWN_AGE,)}
_WORDS = {
    "entry": "Observation starts at",
    "end": "Observation ends at",
    "in_service": "Age 0 is",
    "retired": "Service ends on",
    "since": "The log begins on",
    "as_of": "The log is complete up to",
}


@dataclass
class Fact:
    values: np.ndarray  # for each unit, and NaN where there is none
    dated: bool


def fact_of(log: Log, name: str) -> Fact | None:
    """What the layout's option of that name gives."""
    if (given := getattr(log.layout, name)) is None:
        return None
    if isinstance(given, str):
        for source in log.sources:
            if (column := source.table.find(given)) is not None:
                return _from_column(log, name, source, column)
        if given in (NO_COLUMN, *_RULES.get(name, ())):
            return None
    if isinstance(given, str) and all("=" in pair for pair in given.split(",")):
        given = dict(pair.rpartition("=")[::2] for pair in given.split(","))
    if isinstance(given, Mapping | pd.Series):
        return _by_unit(log, name, dict(given.items()))
    if isinstance(given, SEQUENCES) and getattr(given, "ndim", 1) == 1:
        if len(given) != len(log.units):
            raise BayesRepairError(
                f"{bare(name)} has {len(given)} values for {len(log.units)} units. Give one value, "
                "or one for each unit."
            )
        return _by_unit(log, name, dict(zip(log.units, given, strict=True)))
    fact = _from_values(log, name, [given])
    log.findings.note(f"{_WORDS[name]} {cell_text(given).removesuffix(' 00:00:00')}.")
    return Fact(np.repeat(fact.values, len(log.units)), fact.dated)


def _by_unit(log: Log, name: str, given: dict[Any, Any]) -> Fact:
    names = [cell_text(unit) for unit in given]
    positions = pd.Index(log.units).get_indexer(names)
    if (positions < 0).any():
        raise BayesRepairError(
            f"{bare(name)} names the unit {quoted(names[positions.argmin()])}, which the log does "
            f"not have. To add units that never failed, give {option('register')}."
        )
    fact = _from_values(log, name, list(given.values()))
    values = np.full(len(log.units), np.nan)
    values[positions] = fact.values
    return Fact(values, fact.dated)


def _from_values(log: Log, name: str, given: list[Any]) -> Fact:
    column = Column.of_cells(name, given)
    if dated := name not in AGES or names_dates(column):
        values = log.dates.parse_loosely(column, None, name in _CLOSING)
    else:
        values = parse_numbers(column, log.layout.decimal or ".")
        if not log.layout.decimal:  # 1,234 could be either of two numbers
            values = np.where(["," in cell_text(value) for value in given], np.nan, values)
    sorts = str | numbers.Real | datetime.date | np.datetime64
    for value, parsed, blank in zip(given, values, column.blank, strict=True):
        sound = isinstance(value, sorts) and np.isfinite(parsed) and (dated or parsed >= 0)
        if not sound and not (blank and len(given) > 1):
            choices = "a date such as 2024-06-30" if dated else "an age of 0 or more"
            choices = ", ".join([choices, *_RULES.get(name, ())])
            raise BayesRepairError(
                f"{bare(name)} must be {choices} or a column's name, not {value!r}. The columns "
                f"are {names_of((c for s in log.sources for c in s.table.columns), 20)}."
            )
    return Fact(values, dated)


def _from_column(log: Log, name: str, source: UnitRows, column: Column) -> Fact:
    table, title = source.table, quoted(column.name)
    if dated := name not in AGES or names_dates(column):
        values = log.dates.parse_loosely(column, table, name in _CLOSING)
    elif column.typed is not None and column.holds("m"):
        values = column.typed / np.timedelta64(1, "us") / log.length
    else:
        values = log.numbers(column, table)
        own = time_unit_of(column.name)
        if log.dated and np.isfinite(length_of(own)):
            values = values * (length_of(own) / log.length)
        elif own and log.time_unit not in (None, own):
            log.findings.refuse(
                f"{table.name}: {title} is in {own}, and the log's ages are in {log.time_unit}. "
                "Convert one of the two."
            )
    bad = ~np.isfinite(values) | ((values < 0) & (not dated))
    unreadable = bad & ~is_missing(column) & table.live
    what = "a date" if dated else "an age of 0 or more"
    log.findings.reject(
        table,
        unreadable,
        f"no readable {title}",
        lambda row: f"{quoted(column.cell(row))} in {title} is not {what}. Correct it.",
    )
    first, differs = source.first_rows(Column(column.name, typed=np.where(bad, np.nan, values)))
    if differs.any() and source is log.records:
        question_second_key(log, source, table.live & ~bad, values)
    log.findings.reject(
        table,
        differs,
        f"its unit has more than one {title}",
        lambda row: (
            f"{log.name(source.owner[row])} has {column.cell(row)} in {title}, and another value "
            f"in row {table.rows[first[source.owner[row]]]}. Give it one, or give "
            f"{option(name, NO_COLUMN)} if the column means something else."
        ),
    )
    log.drop_units(source.tally(unreadable | differs) > 0, f"its unit has a bad {title}", lost=True)
    log.findings.note(f"{_WORDS[name]} the {'date' if dated else 'age'} in {title}.")
    return Fact(np.where(first >= 0, values[first], np.nan), dated)
