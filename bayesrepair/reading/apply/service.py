"""Each unit's date of age 0, and the age at which it leaves service."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrepair._spelling import option
from bayesrepair._wording import counted
from bayesrepair.fleet.calendar import follows_the_calendar
from bayesrepair.fleet.tidy import WATCHED_FROM
from bayesrepair.reading.apply.log import Log, UnitRows
from bayesrepair.reading.layout import END, NO_COLUMN
from bayesrepair.reading.values.dates import could_be_dated, looks_dated, possible_dates
from bayesrepair.reading.values.numerals import is_missing
from bayesrepair.reading.values.table import Column, named
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import GONE, code_of, key


class Service(NamedTuple):
    """As `Records` holds them, with the columns of the tidy layout that gave them."""

    in_service: np.ndarray
    retirement: np.ndarray
    ages_known: bool
    columns: list[Column]


def service_of(log: Log) -> Service:
    """Once all ends are known. Nothing here moves one, or refuses."""
    window, origin, taken = log.window, log.origin, list[Column]()
    if origin is None:
        origin, taken = _dates_beside_ages(log)
    stated = window.retirement
    if log.layout.retired is None:
        stated, columns = _in_tidy_column(log, origin, window.end)
        taken += columns
    retirement = np.fmin(stated, np.where(_ended_as_retired(log), window.end, np.inf))
    # Rounding must not leave a unit that was retired at its end a moment more to run.
    retirement = np.where(retirement <= window.end * (1 + 1e-9), window.end, retirement)
    if gone := np.count_nonzero((retirement <= window.end) & log.kept):
        log.findings.note(
            f"Out of service: {counted(gone, 'unit')}. They inform a fit, and add nothing to a "
            "forecast."
        )
    known = log.ages_known and all(column.name != WATCHED_FROM for column in taken)
    return Service(origin, retirement, known, taken)


def _by_unit(source: UnitRows, column: Column, values: np.ndarray) -> np.ndarray | None:
    """None unless every cell is blank or read, and each unit's rows agree."""
    first, differs = source.first_rows(Column(column.name, typed=values))
    if differs.any() or (np.isnan(values) & ~is_missing(column) & source.table.live).any():
        return None
    return np.where(first >= 0, values[first], np.nan)


def _dates(log: Log, source: UnitRows, column: Column) -> np.ndarray | None:
    dates, *others = possible_dates(column, source.table, log.dates)
    return None if others else _by_unit(source, column, dates)


def _dates_beside_ages(log: Log) -> tuple[np.ndarray, list[Column]]:
    """The tidy column in_service, or one named like it where ages are in days or longer."""
    unknown = np.full(len(log.units), np.nan)
    by_calendar = follows_the_calendar(log.length)
    watched_from = next((c for c in log.unused() if c.name == WATCHED_FROM), None)
    if watched_from and (dates := _dates(log, log.records, watched_from)) is not None:
        return dates, [watched_from]
    for source in log.sources if log.layout.in_service is None else ():
        found = list(filter(could_be_dated, named(log.unused(source), "in_service")))
        tidy = [column for column in found if key(column.name) == "inservice"]
        if len(found := tidy or (found if by_calendar else [])) != 1:
            continue
        dates, title = _dates(log, source, found[0]), quoted(found[0].name)
        if dates is None or np.isnan(dates[log.kept]).any():
            log.findings.note(
                f"{title} does not give every unit one clear date, so the log counts as undated. "
                f"Fill it in, with the year first or with {option('date_order')}."
            )
            return unknown, []
        log.findings.note(f"Age 0 is the date in {title}.")
        if np.isnan(log.length):
            log.findings.note(
                f"Ages can be turned into dates only with a {option('time_unit')} such as days."
            )
        return dates, tidy
    return unknown, []


def _in_tidy_column(
    log: Log, origin: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, list[Column]]:
    """From a column named retired, beside ages. One that makes no sense stays a covariate."""
    for source in log.sources:
        for column in (each for each in log.unused(source) if key(each.name) == "retired"):
            if (ages := _retirement_ages(log, source, column, origin, end)) is not None:
                return ages, [column]
    return np.full(len(log.units), np.inf), []


def _retirement_ages(
    log: Log, source: UnitRows, column: Column, origin: np.ndarray, end: np.ndarray
) -> np.ndarray | None:
    """The column holds yes or no, the date of leaving service, or the age."""
    flags = {"1": 0.0, "0": np.inf, "": np.nan}
    if set(map(code_of, column.distinct[1])) <= flags.keys():
        return _by_unit(source, column, column.each(lambda text: flags[code_of(text)], float))
    if looks_dated(column):
        if (dates := _dates(log, source, column)) is None:
            return None
        ages = (dates - origin) / log.length
        return np.where(np.isnan(ages), 0 * dates, ages)  # with no calendar, it is simply gone
    ages = _by_unit(source, column, log.likely_numbers(column, source.table))
    if ages is None or (ages < end * (1 - 1e-9)).any():
        return None
    could_be_years = np.isin(ages[ages > end], np.arange(1900, 2100))
    return None if len(could_be_years) and could_be_years.all() else ages


def _ended_as_retired(log: Log) -> np.ndarray:
    """The units whose end row says so. Minitab calls every end "retired", which says nothing."""
    if (codes := log.codes) is None or codes.text is None or log.layout.retired == NO_COLUMN:
        return np.zeros(len(log.units), dtype=bool)

    def ended_as(words: set[str]) -> np.ndarray:
        return log.records.tally(log.rows(END) & codes.where(lambda text: key(text) in words)) > 0

    retired = ended_as({"retired", "retirement"})
    return ended_as(GONE - {"retired"}) | (retired & ~retired[log.kept].all())
