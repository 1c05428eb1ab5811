"""Columns of the log that are not used, and could change the answer.

Each is judged by what it holds. Strong evidence stops the reading. The rest is a warning, since
the log may be right as it is read.
"""

from __future__ import annotations

import numpy as np

from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import MAYBE, SURELY, mentions, says_failure, says_no_failure
from bayesrepair.reading.dates import looks_dated
from bayesrepair.reading.findings import shown
from bayesrepair.reading.intervals import are_alike
from bayesrepair.reading.keys import joining
from bayesrepair.reading.log import Log
from bayesrepair.reading.merging import later_lines
from bayesrepair.reading.names import code_of, is_named, key, time_unit_of
from bayesrepair.reading.numerals import is_missing, is_numeric, parse_numbers
from bayesrepair.reading.options import END, NO_COLUMN
from bayesrepair.reading.periods import steps_of
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.selection import ignoring, is_selected_by, keeping
from bayesrepair.reading.table import Column, first_of

_FEW_CODES, _MOST_CODES = 12, 60  # with more, a column is an account of the work
_SMALL = 20  # the most failures that one row is likely to stand for
_TIDY = {"cause", "cost", "downtimehours", "lot"}
_MOST_SHOWN = 3


def question_columns(log: Log, roles: Roles, failed: np.ndarray) -> None:
    """`failed` marks the rows that are read as failures, or as counts."""
    if failed.sum() < 2:
        return
    vague = []
    for column in log.table.unused:
        explained = is_selected_by(log, column) or (roles.tidy and key(column.name) in _TIDY)
        if explained or is_missing(column)[failed].all() or looks_dated(column):
            continue
        numbers = parse_numbers(column, ".")[failed] if is_numeric(column) else None
        if numbers is not None and np.isnan(numbers[~is_missing(column)[failed]]).mean() > 0.05:
            numbers = None
        if numbers is not None and _question_numbers(log, roles, column, numbers, failed):
            continue
        if numbers is not None and (numbers[np.isfinite(numbers)] % 1).any():
            continue
        if _question_place(log, column, failed) or _question_jobs(log, column, failed):
            continue
        if len(column.distinct[1]) > _MOST_CODES:
            continue
        if len(tally := column.tally(failed)) > _FEW_CODES and not mentions(column.name, "kind"):
            continue
        if not _question_codes(log, column, tally) and _is_vague(log, column, tally):
            vague.append((column, tally))
    if vague:
        _warn_of_codes(log, vague)


def _question_numbers(
    log: Log, roles: Roles, column: Column, numbers: np.ndarray, failed: np.ndarray
) -> bool:
    """Whether they may be counts or usage, and so have been spoken of, or need not be."""
    values, title = numbers[np.isfinite(numbers)], quoted(column.name)
    if not len(values) or values.min() < 0 or values.min() == values.max():
        return True
    if log.grouped and roles.count is not None:
        _question_usage(log, column, numbers, failed)
        return True
    if mentions(column.name, "amount") or _numbers_the_rows(log, numbers, failed):
        return True
    periodic = log.grouped or is_named(roles.time.name, "period")
    steps = steps_of(log, failed)
    periodic &= len(steps) >= 3 and bool(steps.min() > 0) and are_alike(steps)
    small = values.max() <= _SMALL and values.min() <= 2 and values.max() > 1
    if roles.count or log.options.count or (values % 1).any() or not (small or periodic):
        return False
    if mentions(column.name, "place", "identifier", "kind", "account") and not periodic:
        return False
    if not log.records.varies(column) and (
        log.rows(END).any() or log.records.tally(failed).max() > 1
    ):
        return True  # it describes the unit
    text = (
        f"{log.table.name}: each row is read as one failure, and {title} holds "
        f"{shown(column.tally(failed), 6)}. If it counts the row's failures, give "
        f"{option('count', column.name)}, and otherwise {ignoring(log, column)}."
    )
    (log.findings.ask if periodic else log.findings.warn)(text)
    return True


def _numbers_the_rows(log: Log, numbers: np.ndarray, failed: np.ndarray) -> bool:
    """Whether they rise by one at each of a unit's failures, or all the way down the table."""
    values = np.full(len(failed), np.nan)
    values[failed] = numbers
    order = log.in_order(failed, log.time)
    steps = np.diff(values[order])[np.diff(log.owner[order]) == 0]
    return bool((len(steps) > 1 and (steps == 1).all()) or (np.diff(numbers) > 0).all())


def _question_usage(log: Log, column: Column, numbers: np.ndarray, failed: np.ndarray) -> None:
    measure = time_unit_of(column.name) in ("hours", "miles", "km", "cycles")
    if (
        log.options.exposure
        or not measure
        or any(x in key(column.name) for x in ("down", "lab", "repair"))
    ):
        return
    if log.begin is not None and not are_alike(numbers / (log.time - log.begin)[failed]):
        log.findings.warn(
            f"{log.table.name}: {quoted(column.name)} runs from {np.nanmin(numbers):g} to "
            f"{np.nanmax(numbers):g}, and is not used. If it is the usage in each interval, give "
            f"{option('exposure', column.name)}, and otherwise {ignoring(log, column)}."
        )


def _question_place(log: Log, column: Column, failed: np.ndarray) -> bool:
    """A unit may move to another site. One that is at two by turns is two units."""
    if not mentions(column.name, "place") or mentions(column.name, "account", "kind"):
        return False
    rows = log.table.live & ~column.blank & ~np.isnan(log.time)
    order, (cells, labels) = log.in_order(rows, log.time), column.distinct
    pairs = log.owner[order] * len(labels) + cells[order]
    if (places := len(np.unique(pairs))) == len(
        np.unique(log.owner[order])
    ) or not log.records.keys:
        return True
    by_turns = np.count_nonzero(np.diff(pairs)) + 1 > places
    text = (
        f"{log.table.name}: one name stands under several values of {quoted(column.name)}, which "
        f"holds {shown(column.tally(rows))}. If those are different units, give "
        f"{joining(log.records, column)}, and otherwise {ignoring(log, column)}."
    )
    (log.findings.ask if by_turns else log.findings.warn)(text)
    return True


def _question_jobs(log: Log, column: Column, failed: np.ndarray) -> bool:
    """A number that is each unit's own, and stands on a few rows in a run, is a job's."""
    named, (cells, labels) = mentions(column.name, "job"), column.distinct
    rows = failed & ~column.blank
    jobs = len(np.unique(cells[rows]))
    if log.grouped or log.options.merge or mentions(column.name, "kind", "amount", "account"):
        return False
    if not rows.sum() / 5 <= jobs < rows.sum() or not all(
        any(map(str.isdigit, x)) for x in column.sample()
    ):
        return False
    later = later_lines(log, column)
    order = log.in_order(rows, log.time)
    tied = (np.diff(log.time[order], prepend=np.nan) == 0)[later[order]]
    if jobs + later.sum() > rows.sum() + 0.05 * jobs * named or not later.any():
        return False  # they are shared by several units
    if not named and not tied.all():
        return False
    row = int(later.argmax())
    text = (
        f"{log.table.name}, row {log.table.rows[row]}: {log.who(row)} has "
        f"{quoted(labels[cells[row]])} in {quoted(column.name)} again "
        f"({counted(later.sum(), 'such row')}). If the lines of one job are one failure, give "
        f"{option('merge', column.name)}, and otherwise {ignoring(log, column)}."
    )
    (log.findings.ask if named else log.findings.warn)(text)
    return True


def _question_codes(log: Log, column: Column, tally: dict[str, int]) -> bool:
    """Whether its words, or its name over yes and no, say that some rows are no failures."""
    signs = {text: says_no_failure(text) for text in tally}
    if set(map(code_of, tally)) <= {"0", "1", "", "x"}:
        signs = {x: says_no_failure(column.name) * (code_of(x) in ("1", "x")) for x in tally}
    if min(signs.values()) == (firmest := max(signs.values())):
        if firmest == SURELY and len(tally) == 1 and is_named(column.name, "event"):
            log.findings.warn(
                f"{log.table.name}: {quoted(column.name)} says {quoted(next(iter(tally)))} in "
                "every row that is read as a failure. Check that this is the log of failures."
            )
        return False
    account = mentions(column.name, "account") and not mentions(column.name, "kind")
    if account and firmest == MAYBE:
        return True
    beside_failures = any(map(says_failure, tally)) and log.codes is None
    doubted = [text for text in tally if signs[text] > min(signs.values())]
    text = (
        f"{log.table.name}: {quoted(column.name)} holds {shown(tally, _FEW_CODES)} in the rows "
        f"that are read as failures. If {listed(map(quoted, doubted), 6)} "
        f"{'is no failure' if len(doubted) == 1 else 'are no failures'}, give "
        f"{keeping(log, column, (x for x in column.distinct[1] if x not in doubted))}. If every "
        f"row is one, give {ignoring(log, column)}."
    )
    sure = (firmest == SURELY or beside_failures) and not account and log.options.event != NO_COLUMN
    (log.findings.ask if sure else log.findings.warn)(text)
    return True


def _is_vague(log: Log, column: Column, tally: dict[str, int]) -> bool:
    """Whether it has a few short codes that repeat, under a name that does not explain them."""
    named = mentions(column.name, "account", "amount") or is_named(column.name, "remark")
    few = 1 < len(tally) <= _FEW_CODES and max(tally.values()) > 1 and max(map(len, tally)) <= 40
    remarks = 2 * tally.get("", 0) > sum(tally.values()) and max(map(len, tally)) > 8
    # What describes a unit may be written in its first row alone.
    first = first_of(log.owner, len(log.units), log.table.live)[log.owner]
    uneven = (log.failed & (column.blank != column.blank[first])).any()
    marks = uneven and (~column.blank & (first != np.arange(len(first))) & log.failed).any()
    return few and not remarks and not named and (bool(marks) or log.records.varies(column))


def _warn_of_codes(log: Log, vague: list[tuple[Column, dict[str, int]]]) -> None:
    (first, tally), columns = vague[0], [column for column, _ in vague]
    held = "; ".join(f"{quoted(c.name)} holds {shown(x, 6)}" for c, x in vague[:_MOST_SHOWN])
    more = f"; and so on for {counted(len(vague) - _MOST_SHOWN, 'more column')}" * (
        len(vague) > _MOST_SHOWN
    )
    second_key = ""
    if log.records.keys:
        second_key = f" If they tell apart units of one name, give {joining(log.records, first)}."
    log.findings.warn(
        f"{log.table.name} has codes that are not used: {held}{more}. If only some are failures, "
        f"keep those, as in {keeping(log, first, list(tally)[:1])}.{second_key} If they do not "
        f"matter, give {ignoring(log, *columns)}."
    )
