"""The time of each row: as an age, a date, a gap since the last event, or a start and a stop."""

from __future__ import annotations

import math
import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair.fleet.calendar import LENGTHS, TIME_UNITS, length_of
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.dates import looks_dated
from bayesrepair.reading.log import Log
from bayesrepair.reading.months import looks_monthly
from bayesrepair.reading.names import is_named, key, says_ages, time_unit_of
from bayesrepair.reading.options import END, FAILURE, PM, RENEWAL, RUNNING, START, bare
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.table import Column

_CONVINCING = math.log(100)  # odds against gaps falling by chance into the order that ages have


def settle_time_unit(log: Log, column: Column) -> None:
    given, named = log.options.time_unit or None, time_unit_of(column.name)
    standard = TIME_UNITS.get((given or "").lower(), given)
    if log.dated or column.holds("m"):
        log.time_unit = standard or ("months" if looks_monthly(column) else "days")
        if log.time_unit not in LENGTHS:
            raise BayesRepairError(
                f"With dates, {bare('time_unit')} must be one of {', '.join(LENGTHS)}, not "
                f"{given!r}."
            )
    else:
        log.time_unit = given or named
        if named and standard and standard != named:
            log.findings.warn(
                f"The name {quoted(column.name)} says {named}. Its ages are called {given}, and "
                "are not converted."
            )
    log.length = length_of(log.time_unit)


def values_of(log: Log, column: Column) -> np.ndarray:
    """A column of the log, as dates or as numbers. NaN marks a cell that is neither."""
    if log.dated:
        if looks_monthly(column):
            return log.calendar.parse_loosely(column, log.table, quietly=True)
        return log.calendar.parse(column, log.table)
    if column.typed is not None and column.holds("m"):
        return column.typed / np.timedelta64(1, "us") / log.length
    values = log.numbers(column)
    values = values + 0.0  # a copy, with -0 turned into 0
    values[np.isinf(values)] = np.nan
    return values


def without_suffix(column: Column) -> Column:
    """Times such as "120 h" as plain numbers, with their one unit moved to the column's name."""
    found = [re.fullmatch(r"[\d.,\s]+([A-Za-z]+)", text) for text in column.sample(5)]
    if column.text is None or not found or found[0] is None:
        return column
    if (unit := TIME_UNITS.get(found[0][1].lower())) is None:
        return column
    words = "|".join(word for word in TIME_UNITS if TIME_UNITS[word] == unit)
    text = pc.replace_substring_regex(column.text, rf"(?i)(\d)[\s\pZ]*({words})$", r"\1")
    return Column(f"{column.name} ({unit})", text, column.typed)


def without_plus_signs(column: Column) -> tuple[Column, np.ndarray]:
    """The column less the sign in "1200+", which marks an end, and the rows that had it."""
    if column.text is None or column.plain_numbers is not None or looks_dated(column):
        return column, np.zeros(len(column.blank), dtype=bool)
    marked = np.asarray(pc.ends_with(column.text, "+"))
    bare_times = Column(column.name, pc.utf8_rtrim(column.text, "+ "), column.typed)
    return (bare_times if marked.any() else column), marked


def reject_bad_times(log: Log, column: Column, values: np.ndarray, needed: np.ndarray) -> None:
    what = "a date, such as 2024-01-31" if log.dated else "a number"
    log.reject_cells(needed & np.isnan(values), "no readable time", column, f"Write {what}.")
    if not log.dated:
        log.reject(
            needed & (values < 0),
            "a negative time",
            lambda row: (
                f"{log.who(row)} has the negative time {values[row]:g} in {quoted(column.name)}. "
                "Count from 0, when the unit entered service."
            ),
        )


def holds_gaps(log: Log, roles: Roles) -> bool | None:
    """Whether times are gaps, as far as the options and the column's name say."""
    if log.grouped and not log.options.gaps:
        return False
    if log.dated or roles.start is not None:
        if log.options.gaps:
            raise BayesRepairError(
                f"{log.table.name} has {'dates' if log.dated else 'start/stop rows'}, which cannot "
                f"be gaps. Leave out {option('gaps', True)}."
            )
        return False
    if log.options.gaps is not None:
        return log.options.gaps
    if is_named(roles.time.name, "gap"):
        return True
    surpyval = roles.standard and key(roles.time.name) == "x"
    return False if surpyval or says_ages(roles.time.name) else None


def add_up_gaps(log: Log) -> None:
    if log.findings.problems:  # rows so bad that we cannot tell whose gaps they are
        log.findings.ask("With gaps, a row that is left out moves all later ages. Correct these:")
    sums = pd.Series(log.time).groupby(log.owner).cumsum().to_numpy()
    # Twelve figures, so that gaps of 0.1 and 0.2 do not come after an end at 0.3.
    largest = np.nanmax(np.abs(sums), initial=0)
    if 1e-100 < largest < 1e12:
        sums = np.round(sums, 12 - math.ceil(math.log10(largest)))
    log.time = np.where(log.time < 0, log.time, sums)
    log.findings.note("Times are gaps between events, and are added up in the order of the rows.")


def confirm_ages(log: Log, roles: Roles, end: np.ndarray) -> None:
    """Ask about a column that could be ages or gaps. `end` is what is known apart from end rows."""
    if roles.tidy and log.rows(END).any():
        return
    rows = log.rows(FAILURE, RENEWAL, END, START, RUNNING, PM)
    order = log.in_order(rows)
    same = np.diff(log.owner[order]) == 0
    steps = np.diff(log.time[order])[same]
    sizes = log.records.tally(rows & (log.time > 0))
    if sizes.max(initial=0) < 2:
        return  # both readings give the same ages
    in_order = (steps >= 0).all() or (steps <= 0).all()
    if (ends := log.rows(END)).any():
        if ends[order[:-1]][same].any():
            return  # as a gap, the end would be its unit's last row
        final = log.records.greatest(log.time, ends) >= log.records.greatest(log.time, rows)
        ended = (log.records.tally(ends) > 0) & (sizes > 1)
        evidence = np.log(sizes[ended & final]).sum()
        mostly_final = 2 * final[ended].sum() >= ended.sum()
        if in_order or (mostly_final and (roles.standard or evidence > _CONVINCING)):
            return
    else:
        evidence = sum(map(math.lgamma, sizes[sizes > 1][:100] + 1))
        totals = np.bincount(log.owner[rows], log.time[rows], len(sizes))
        too_long = (totals > end * (1 + 1e-9))[sizes > 1]
        convincing = in_order and evidence > _CONVINCING
        if convincing or too_long.mean() > (0 if in_order else 0.5):
            why = "are in order" if convincing else "would add up to more than the end"
            log.findings.note(f"Times are ages, not gaps, since each unit's times {why}.")
            return
    log.findings.ask(
        f"{log.table.name}: the times in {quoted(roles.time.name)} could be ages, or gaps between "
        f"events. Give {option('gaps', False)} for ages, or {option('gaps', True)} for gaps."
    )
