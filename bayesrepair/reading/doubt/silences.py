"""Signs that units were not watched for all the time that they are taken to be."""

from __future__ import annotations

import numpy as np

from bayesrepair._wording import counted
from bayesrepair.reading.apply.log import Log, UnitRows, Window
from bayesrepair.reading.apply.unstated import first_day, last_day
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.layout import END, FAILURE, FIRST_ROW, NO_COLUMN, says
from bayesrepair.reading.questions import choice, ignoring
from bayesrepair.reading.values.dates import could_be_dated, names_dates, possible_dates, spelled
from bayesrepair.reading.values.table import Column, named
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import GONE, key, mentions

_TELLING = 3.0  # failures that the log's rate would have put after some dates
_STRAYS = 0.1  # the share of those that may be there, as late paperwork
_FEWEST_FAILURES, _CHANCE = 20, 1e-9  # of one unit, and of so long a silence beside them
_MOST = 0.85  # of a record. A shorter silence may be a lull.
_BURST = 0.02  # of the mean gap. Only one chance gap in fifty is shorter.
_MOST_NAMED = 8
# Failures that the log's own rate would have put before its first one.
_SUSPICIOUS, _HARDLY_POSSIBLE = 20, 50


def dates_of_leaving(log: Log) -> None:
    if log.origin is None or not log.failed.any() or says(log.layout.retired, NO_COLUMN):
        return
    for source in log.sources:
        for column in log.unused(source):
            dated = could_be_dated if mentions(column.name, "leaving") else names_dates
            if dated(column) and not column.blank.all() and not source.varies(column):
                _question_dates(log, log.window, source, column)


def undated_retirements(log: Log) -> None:
    in_service = np.isnan(log.window.retirement) & (log.records.tally(log.rows(END)) == 0)
    for source in log.sources if log.origin is not None and log.layout.end is None else ():
        for column in named(log.unused(source), "event"):
            gone = column.where(lambda text: key(text) in GONE)
            if (rows := gone & source.table.live & in_service[source.owner]).any():
                log.findings.warn(
                    f"{source.table.name}: {quoted(column.name)} says that a unit has left service "
                    f"in {row_list(source.table.rows[rows])}, but not when, so it counts "
                    "as still running.",
                    choice("a column has the dates", retired=...),
                )


def _question_dates(log: Log, window: Window, source: UnitRows, column: Column) -> None:
    """A date after which a unit never fails may be the end of its service."""
    failed, leaving = log.failed, mentions(column.name, "leaving")
    dates = np.fmax.reduce(possible_dates(column, source.table, log.dates))
    ages = log.ages_at(source.greatest(dates, source.table.live))
    early = log.kept & (ages > 0) & (ages < window.end)
    own = source is log.records and (log.records.tally(failed) <= 1).all()  # it may be the job's
    if not early.any() or (own and not leaving):
        return
    after = np.sum((window.end - np.maximum(ages, window.entry))[early])
    before = max(np.nansum((window.end - window.entry)[log.kept]) - after, 1e-300)
    times = log.age if log.start_age is None else log.start_age
    strays = np.count_nonzero(failed & early[log.owner] & (times > ages[log.owner]))
    expected = (failed.sum() - strays) * after / before
    if strays > _STRAYS * expected and not leaving:
        return
    unit = int(early.argmax())
    text = (
        f"{source.table.name}: {quoted(column.name)} gives {counted(early.sum(), 'unit')} a date, "
        f"such as {spelled(log.dates_at(ages)[unit])} for {log.name(unit)}, "
        f"after which they have {counted(strays, 'failure') if strays else 'no failure'} and still "
        "count as in service."
    )
    sure = strays <= _STRAYS * expected and (expected >= _TELLING or leaving)
    ends = choice("it ends their service", retired=column.name)
    log.findings.doubt(sure and log.layout.retired is None, text, ends, ignoring(column))


def _apart(gaps: np.ndarray) -> np.ndarray:
    """Which of these gaps part one burst of failures from the next. A burst is one sign of life."""
    return gaps > _BURST * gaps.mean() if len(gaps) else gaps > 0


def silent_units(log: Log) -> None:
    """A busy unit with no failure for years was more likely out of the log than sound."""
    if not log.dated or not log.failed.any() or log.rows(END).any():
        return
    window = log.window
    failed, length = log.rows(FAILURE), np.maximum(window.end - window.entry, 1e-300)
    first, last = log.records.least(log.age, failed), log.records.greatest(log.age, failed)
    pairs = log.pairs(failed, log.age)
    counts = log.records.tally(pairs.after[_apart(pairs.steps(log.age))]) + 1

    def silent(share: np.ndarray) -> np.ndarray:
        """The units whose failures all lie in such a share of their records."""
        return log.kept & (counts >= _FEWEST_FAILURES) & (share < _MOST) & (share**counts < _CHANCE)

    if (ended := silent((last - window.entry) / length)).any() and log.layout.retired is None:
        days = {log.units[i]: log.when(i, last[i])[:10] for i in np.flatnonzero(ended).tolist()}
        log.findings.warn(
            f"The failures of {log.names(ended)} stop long before the end, and such a unit still "
            "counts as in service.",
            choice("it left then", retired=days if len(days) <= _MOST_NAMED else ...),
            presumed=len(days) <= _MOST_NAMED,
            plain=f"The figures count {log.names(ended)} as in service, though the failures "
            "stopped long ago.",
        )
    if (late := silent((window.end - first) / length)).any() and not log.ages_known:
        log.findings.warn(
            f"The failures of {log.names(late)} start long after the log does.",
            choice("units joined it at different times", since=FIRST_ROW),
        )


def _failure_dates(log: Log) -> np.ndarray:
    """Those that open a burst."""
    dates = np.sort(log.dates_at(log.age, log.owner)[log.failed])
    return (
        dates[np.append(True, _apart(np.diff(dates)))]
        if log.counts is None and len(dates)
        else dates
    )


def _watched_before(log: Log, date: float) -> float:
    window = log.window
    reached = np.clip(log.ages_at(np.array(date)), window.entry, window.end)
    return float(np.nansum((reached - window.entry)[log.kept]))


def silent_start(log: Log) -> None:
    """A log that began long after its units did would make them look reliable when young."""
    if not log.dated or log.layout.since is not None or not len(dates := _failure_dates(log)):
        return
    before = _watched_before(log, dates[0])
    after = _watched_before(log, np.inf) - before
    if before * len(dates) > _SUSPICIOUS * after and before > 0.1 * after:
        log.findings.warn(
            f"The first failure is on {spelled(dates[0])}, long after units entered service. The "
            "log is taken as complete for all that time, which makes them look sound when young.",
            choice("it began then", since=first_day(log)),
            plain="The log seems to begin long after the units did, which makes young units look "
            "better than they were.",
            serious=(sure := before * len(dates) > _HARDLY_POSSIBLE * after),
            presumed=sure,
        )


def silent_end(log: Log) -> None:
    """An as-of date that is too late would look like a fleet that has been cured."""
    if not log.dated or log.layout.as_of is None or log.layout.grouped:
        return
    if (recent := len(dates := _failure_dates(log)) // 4) < 5:
        return
    start, last, end = (_watched_before(log, x) for x in (dates[-recent - 1], dates[-1], np.inf))
    # The chance of so long a silence, at the rate of the last quarter of the failures.
    if (
        end > last > start
        and ((last - start) / (end - start)) ** recent < 1e-4
        and not says(log.layout.as_of, str(last_day(log)))
    ):
        log.findings.warn(
            f"The last failure is on {spelled(dates[-1])}, long before the log is said to end.",
            choice("the export stops earlier", as_of=last_day(log)),
            plain=f"The log has no failure after {spelled(dates[-1])}. If it is not up to date, "
            "the forecast is too low.",
        )
