"""Signs that units were not watched for all the time that they are taken to be."""

from __future__ import annotations

import numpy as np

from bayesrepair._spelling import option
from bayesrepair._wording import counted
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import mentions
from bayesrepair.reading.dates import could_be_dated, names_dates, possible_dates, spelled
from bayesrepair.reading.log import Log, Records, Window
from bayesrepair.reading.options import END, FAILURE, FIRST_ROW, NO_COLUMN, bare, says
from bayesrepair.reading.selection import ignoring
from bayesrepair.reading.table import Column

_TELLING = 3.0  # failures that the log's rate would have put after some dates
_STRAYS = 0.1  # the share of those that may be there, as late paperwork
_FEWEST_FAILURES, _CHANCE = 20, 1e-9  # of one unit, and of so long a silence beside them
_MOST = 0.85  # of a record. A shorter silence may be a lull.
_MOST_NAMED = 8
# Failures that the log's own rate would have put before its first one.
_SUSPICIOUS, _HARDLY_POSSIBLE = 20, 50


def question_service(log: Log, window: Window) -> None:
    if log.origin is None or not log.failed.any():
        return
    questions = len(log.findings.questions)
    for source in log.sources if not says(log.options.retired, NO_COLUMN) else ():
        for column in source.table.unused:
            dated = could_be_dated if mentions(column.name, "leaving") else names_dates
            if dated(column) and not column.blank.all() and not source.varies(column):
                _question_dates(log, window, source, column)
    if log.dated and len(log.findings.questions) == questions and not log.rows(END).any():
        _warn_of_silences(log, window)


def _question_dates(log: Log, window: Window, source: Records, column: Column) -> None:
    """A date after which a unit never fails may be the end of its service."""
    failed, leaving = log.failed, mentions(column.name, "leaving")
    dates = np.fmax.reduce(possible_dates(column, source.table, log.calendar))
    ages = log.ages_at(source.greatest(dates, source.table.live))
    early = log.kept & (ages > 0) & (ages < window.end)
    own = source is log.records and (log.records.tally(failed) <= 1).all()  # it may be the job's
    if not early.any() or (own and not leaving):
        return
    after = np.sum((window.end - np.maximum(ages, window.entry))[early])
    before = max(np.nansum((window.end - window.entry)[log.kept]) - after, 1e-300)
    times = log.time if log.begin is None else log.begin
    strays = np.count_nonzero(failed & early[log.owner] & (times > ages[log.owner]))
    expected = (failed.sum() - strays) * after / before
    if strays > _STRAYS * expected and not leaving:
        return
    unit = int(early.argmax())
    text = (
        f"{source.table.name}: {quoted(column.name)} gives {counted(early.sum(), 'unit')} a date, "
        f"such as {spelled(log.dates_at(ages)[unit])} for {log.name(unit)}, "
        f"after which they have {counted(strays, 'failure') if strays else 'no failure'} and still "
        f"count as in service. If it ends their service, give {option('retired', column.name)}, "
        f"and otherwise {ignoring(log, column)}."
    )
    sure = strays <= _STRAYS * expected and (expected >= _TELLING or leaving)
    (log.findings.ask if sure and window.retirement is None else log.findings.warn)(text)


def _warn_of_silences(log: Log, window: Window) -> None:
    """A busy unit with no failure for years was more likely out of the log than sound."""
    failed, length = log.rows(FAILURE), np.maximum(window.end - window.entry, 1e-300)
    first, last = log.records.least(log.time, failed), log.records.greatest(log.time, failed)
    counts = log.records.tally(failed)

    def silent(share: np.ndarray) -> np.ndarray:
        """The units whose failures all lie in such a share of their records."""
        return log.kept & (counts >= _FEWEST_FAILURES) & (share < _MOST) & (share**counts < _CHANCE)

    if (ended := silent((last - window.entry) / length)).any() and window.retirement is None:
        days = {log.units[i]: log.when(i, last[i])[:10] for i in np.flatnonzero(ended).tolist()}
        log.findings.warn(
            f"The failures of {log.names(ended)} stop long before the end, and such a unit still "
            "counts as in service. If it left, give the date, as in "
            f"{option('retired', days) if len(days) <= _MOST_NAMED else option('retired')}.",
            plain=f"The figures count {log.names(ended)} as in service, though the failures "
            "stopped long ago.",
        )
    if (late := silent((window.end - first) / length)).any() and not log.ages_known:
        log.findings.warn(
            f"The failures of {log.names(late)} start long after the log does. If units joined it "
            f"at different times, give {option('since', FIRST_ROW)}."
        )


def _failure_dates(log: Log) -> np.ndarray:
    return np.sort(log.dates_at(log.time, log.owner)[log.failed])


def _watched_before(log: Log, window: Window, date: float) -> float:
    reached = np.clip(log.ages_at(np.array(date)), window.entry, window.end)
    return float(np.nansum((reached - window.entry)[log.kept]))


def warn_of_silent_start(log: Log, window: Window) -> None:
    """A log that began long after its units did would make them look reliable when young."""
    if not len(dates := _failure_dates(log)):
        return
    before = _watched_before(log, window, dates[0])
    after = _watched_before(log, window, np.inf) - before
    if before * len(dates) > _SUSPICIOUS * after and before > 0.1 * after:
        log.findings.warn(
            f"The first failure is on {spelled(dates[0])}, long after units entered service. The "
            "log is taken as complete for all that time, which makes them look sound when young. "
            f"Give the date on which it began, as {option('since')}.",
            plain="The log seems to begin long after the units did, which makes young units look "
            "better than they were.",
            serious=before * len(dates) > _HARDLY_POSSIBLE * after,
        )


def warn_of_silent_end(log: Log, window: Window) -> None:
    """An as-of date that is too late would look like a fleet that has been cured."""
    if log.grouped or (recent := len(dates := _failure_dates(log)) // 4) < 5:
        return
    start, last, end = (
        _watched_before(log, window, x) for x in (dates[-recent - 1], dates[-1], np.inf)
    )
    # The chance of so long a silence, at the rate of the last quarter of the failures.
    if end > last > start and ((last - start) / (end - start)) ** recent < 1e-4:
        log.findings.warn(
            f"The last failure is on {spelled(dates[-1])}, long before the log is said to end. If "
            f"the export stops earlier, correct {bare('as_of')}.",
            plain=f"The log has no failure after {spelled(dates[-1])}. If it is not up to date, "
            "the forecast is too low.",
        )
