"""The time of each row as it is written: an age, a date, or a gap since the last event."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._wording import counted
from bayesrepair.fleet.calendar import LENGTHS, length_of
from bayesrepair.reading.apply.log import Log, Pairs, Periods
from bayesrepair.reading.layout import JOINED, bare
from bayesrepair.reading.values.dates import (
    could_be_dated,
    counts_from_1970,
    holds_dates,
    looks_dated,
    possible_dates,
)
from bayesrepair.reading.values.joined_dates import (
    column_of_times,
    holds_years,
    month_number,
    with_its_year_apart,
)
from bayesrepair.reading.values.months import looks_monthly
from bayesrepair.reading.values.table import Column, once_per_column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import MEASURES, is_meter, is_named, key, time_unit_of

_RANGE = r"(\d+(?:\.\d+)?) ?[-–] ?(\d+(?:\.\d+)?)"
_RESET = 0.5  # a reading below this share of the one before is a new start, and no slip


def with_clock(log: Log) -> Log:
    """With the one column that holds the rows' times, and the unit of its ages."""
    table, name = log.table, log.layout.time
    if name is None:  # each row is a unit's total, up to the as-of date
        column = table.find(str(log.layout.as_of)) or Column.of_cells(
            "as-of date", [log.layout.as_of] * len(table)
        )
    else:
        column = column_of_times(table, name)
    if is_named(column.name, "period") and (sample := column.sample()):
        if holds_years(column) and log.count is not None:
            log = log.changed(periods=Periods(12, 0, by_months=True))
            column = Column.of_cells(column.name, [x and f"{x}-01" for x in column.each()])
        elif all(map(month_number, sample)):
            # Months with no year are counted from the table's first, and say nothing of age.
            first, months = month_number(sample[0]) or 1, map(month_number, column.each())
            column = Column.of_cells(column.name, [x and (x - first) % 12 + 1 for x in months])
            log = log.changed(ages_known=False)
        else:
            column = with_its_year_apart(column)
    by_name = is_named(column.name, "date") and (
        key(column.name) != "data" or could_be_dated(column)
    )
    by_cells = holds_dates(column) or looks_monthly(column) or counts_from_1970(column)
    dated = by_cells or by_name or JOINED in column.name
    return _with_time_unit(log.changed(clock=column, dated=dated))


def _with_time_unit(log: Log) -> Log:
    column, given = _bare_times(log.clock)[0], log.layout.time_unit or None
    standard, own = MEASURES.get((given or "").lower(), given), time_unit_of(column.name)
    if log.dated or column.holds("m"):
        unit = standard or ("months" if looks_monthly(column) else "days")
        if unit not in LENGTHS:
            raise BayesRepairError(
                f"With dates, {bare('time_unit')} must be one of {', '.join(LENGTHS)}, not "
                f"{given!r}."
            )
        return log.changed(time_unit=unit, length=length_of(unit))
    if own and standard and standard != own:
        log.findings.warn(
            f"The name {quoted(column.name)} says {own}. Its ages are called {given}, and "
            "are not converted."
        )
    return log.changed(time_unit=given or own, length=length_of(given or own))


def with_times(log: Log) -> Log:
    """Gaps are added up, and so are the readings of a meter that was reset."""
    layout = log.layout
    log = log.changed(written=values_of(log, _bare_times(log.clock)[0]))
    if layout.gaps and (log.dated or log.column("start")):
        raise BayesRepairError(
            f"{log.table.name} has {'dates' if log.dated else 'start/stop rows'}, which cannot "
            f"be gaps. Leave out {option('gaps', True)}."
        )
    if layout.gaps:
        return log.changed(written=_added_up(log))
    if layout.meter_resets and not log.dated and log.column("start") is None:
        return log.changed(written=_past_resets(log))
    return log


def values_of(log: Log, column: Column) -> np.ndarray:
    """A column of the log, as dates or as numbers. NaN marks a cell that is neither."""
    if log.dated:
        if looks_monthly(column):
            return log.dates.parse_loosely(column, log.table, quietly=True)
        return log.dates.parse(column, log.table)
    if column.typed is not None and column.holds("m"):
        return column.typed / np.timedelta64(1, "us") / log.length
    values = log.numbers(column) + 0.0  # a copy, with -0 turned into 0
    values[np.isinf(values)] = np.nan
    return values


def holds_ranges(column: Column) -> bool:
    """Such as 0-2, 2-4 and 4-8, which follow on from 0."""
    if not column.mostly(re.compile(_RANGE).fullmatch):
        return False
    found = [re.fullmatch(_RANGE, text) for text in column.sample(2000)]
    starts, stops = ({float(x[i]) for x in found if x} for i in (1, 2))
    return len(found) > 1 and all(found) and starts - stops == {0}


@once_per_column
def _bare_times(column: Column) -> tuple[Column, np.ndarray]:
    """Less the + of "1200+", the h of "120 h" and the 0 of "0-2", and the rows that had a +."""
    marked = np.zeros(len(column.blank), dtype=bool)
    if column.text is None or column.plain_numbers is not None or looks_dated(column):
        return column, marked
    if holds_ranges(column):
        return Column(column.name, pc.replace_substring_regex(column.text, _RANGE, r"\2")), marked
    if (marked := np.asarray(pc.ends_with(column.text, "+"))).any():
        column = Column(column.name, pc.utf8_rtrim(column.text, "+ "), column.typed)
    found = re.fullmatch(r"[\d.,\s]+([A-Za-z]+)", next(iter(column.sample(5)), ""))
    if found is None or (unit := MEASURES.get(found[1].lower())) is None:
        return column, marked
    words = "|".join(word for word in MEASURES if MEASURES[word] == unit)
    text = pc.replace_substring_regex(column.text, rf"(?i)(\d)[\s\pZ]*({words})$", r"\1")
    return Column(f"{column.name} ({unit})", text, column.typed), marked


def marked_as_ends(log: Log) -> np.ndarray:
    """The rows whose time has a plus sign after it."""
    return _bare_times(log.clock)[1]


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


def _added_up(log: Log) -> np.ndarray:
    if log.findings.problems:  # rows so bad that we cannot tell whose gaps they are
        log.findings.refuse(
            "With gaps, a row that is left out moves all later ages. Correct these:"
        )
    sums = pd.Series(log.written).groupby(log.owner).cumsum().to_numpy()
    # Twelve figures, so that gaps of 0.1 and 0.2 do not come after an end at 0.3.
    largest = np.nanmax(np.abs(sums), initial=0)
    if 1e-100 < largest < 1e12:
        sums = np.round(sums, 12 - math.ceil(math.log10(largest)))
    log.findings.note("Times are gaps between events, and are added up in the order of the rows.")
    return np.where(log.written < 0, log.written, sums)


class MeterSteps(NamedTuple):
    """From each row to its unit's next, by a column of dates or else by the order of the rows."""

    dates: Column | None
    before: np.ndarray
    after: np.ndarray
    falls: np.ndarray
    resets: np.ndarray


def dates_beside(log: Log) -> list[Column]:
    """In a log of ages: the unused columns that could date each row."""
    return [column for column in log.unused() if looks_dated(column) and log.records.varies(column)]


def meter_steps(log: Log) -> MeterSteps | None:
    """By the column of dates that agrees best with the ages."""

    def by(column: Column | None, dates: np.ndarray) -> MeterSteps:
        ages, rows = log.written, np.flatnonzero(log.table.live & ~np.isnan(log.written + dates))
        order = rows[np.lexsort((ages[rows], dates[rows], log.owner[rows]))]
        before, after = Pairs.within_units(order, log.owner)
        falls, resets = ages[after] < ages[before], ages[after] < _RESET * ages[before]
        return MeterSteps(column, before, after, falls, resets)

    dated = dates_beside(log)
    found = [by(c, dates) for c in dated for dates in possible_dates(c, log.table, log.dates)]
    if found := [steps for steps in found if len(steps.falls)]:
        return min(found, key=lambda steps: steps.falls.mean())
    by_rows = log.layout.meter_resets or is_meter(log.clock.name)
    return by(None, np.arange(len(log.table))) if by_rows else None


def _past_resets(log: Log) -> np.ndarray:
    steps, ages = meter_steps(log), log.written.copy()
    if steps is not None and steps.resets.any():
        lost = pd.Series(np.where(steps.resets, ages[steps.before], 0.0))
        ages[steps.after] += lost.groupby(log.owner[steps.after]).cumsum().to_numpy()
        units = log.records.tally(steps.after[steps.resets]) > 0
        log.findings.warn(
            f"{counted(steps.resets.sum(), 'reset')} of a meter, in {log.names(units)}. Each is "
            "taken to come just after the reading before it, so later ages may be too low. An end "
            "that is given apart from the rows must be a total too."
        )
    return ages
