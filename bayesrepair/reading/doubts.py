"""Columns of the log that are not used, and could change the answer.

Each is judged by what it holds. Strong evidence stops the reading. The rest is a warning, since
the log may be right as it is read.
"""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed
from bayesrepair.reading.amounts import numbers_failures, numbers_in, question_beside_counts
from bayesrepair.reading.bench_logs import FINISHED
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import (
    MAYBE,
    PLANNED,
    SURELY,
    mentions,
    says_failure,
    says_no_failure,
)
from bayesrepair.reading.dates import looks_dated
from bayesrepair.reading.findings import shown
from bayesrepair.reading.keys import joining
from bayesrepair.reading.log import Log
from bayesrepair.reading.merging import first_lines
from bayesrepair.reading.names import EVENT_WORDS, code_of, is_named, key
from bayesrepair.reading.numerals import is_missing
from bayesrepair.reading.options import FAILURE, NO_COLUMN
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.selection import ignoring, is_selected_by, selecting
from bayesrepair.reading.table import Column

_FEW_CODES, _MOST_CODES = 12, 60  # with more, a column is an account of the work
_TIDY = {"cause", "cost", "downtimehours", "lot"}
_MOST_SHOWN = 3


def question_columns(log: Log, roles: Roles, failed: np.ndarray) -> None:
    """`failed` marks the rows that are read as failures, or as counts."""
    if failed.sum() < 2:
        return
    of_counts = log.grouped and roles.count is not None
    if of_counts:
        question_beside_counts(log, roles, failed)
    vague = []
    for column in log.table.unused:
        tidy = roles.tidy and key(column.name) in _TIDY
        if tidy or column in log.doubted or is_missing(column)[failed].all():
            continue
        if looks_dated(column):
            _question_marks(log, column, failed)
            continue
        numbers = numbers_in(column, failed)
        if numbers is not None and (of_counts or (np.nan_to_num(numbers[failed]) % 1).any()):
            continue
        chosen = is_selected_by(log, column)
        if not chosen and (
            _question_place(log, column, failed) or _question_jobs(log, column, failed)
        ):
            continue
        if _question_marks(log, column, failed) or _question_results(log, column):
            continue
        many = len(column.distinct[1]) > _MOST_CODES
        tally = {} if many else column.tally(failed)
        if many or (len(tally) > _FEW_CODES and not mentions(column.name, "kind")):
            _question_text(log, column, failed)
        elif (
            not _question_codes(log, column, tally) and not chosen and _is_vague(log, column, tally)
        ):
            vague.append((column, tally))
    if vague:
        _warn_of_codes(log, vague)


def _question_marks(log: Log, column: Column, failed: np.ndarray) -> bool:
    """A date of cancellation, or the number of a PM schedule, marks the rows that have one."""
    filled = failed & ~is_missing(column)
    of_pm = re.fullmatch(r"pm(num|no|id|number|code)", key(column.name)) is not None
    of_schedule = re.search("sched|plan", key(column.name))
    planned = says_no_failure(column.name) == SURELY and not of_schedule
    flags = set(map(code_of, column.sample())) <= {"0", "1", "x"}
    if not (of_pm or planned) or flags or filled.sum() == failed.sum():
        return False
    log.findings.warn(
        f"{log.table.name}: {quoted(column.name)} is filled in {filled.sum():,} of the "
        f"{failed.sum():,} rows that are read as failures. If those are none, give "
        f"{selecting(log, column.name, [''])}, and otherwise {ignoring(log, column)}."
    )
    return True


def _question_results(log: Log, column: Column) -> bool:
    """In a dated log, FAIL and PASS may be those of a test, or of a check on each repair."""
    if not log.dated or log.codes is not None or len(labels := column.distinct[1]) > _FEW_CODES:
        return False
    passes = {text for text in labels if code_of(text) in FINISHED}
    others = {EVENT_WORDS.get(code_of(text)) for text in set(labels) - passes - {""}}
    passed = log.records.tally(column.where(lambda text: text in passes))
    if others != {FAILURE} or passed.max() != 1:
        return False
    log.findings.ask(
        f"{log.table.name}: {quoted(column.name)} holds {shown(column.tally(log.table.live))}. If "
        f"this is the log of a test, give {option('event', column.name)} and "
        f"{option('codes', dict.fromkeys(sorted(passes), 'end'))}. If every row is a failure, give "
        f"{ignoring(log, column)}."
    )
    return True


def _question_text(log: Log, column: Column, failed: np.ndarray) -> None:
    """Free text that often speaks of planned work."""
    if column.text is None:
        return
    marked = np.asarray(pc.match_substring_regex(column.text, PLANNED, ignore_case=True)) & failed
    texts = [text for text in column.tally(marked) if not says_failure(text)][:_MOST_CODES]
    if marked.sum() < max(2, 0.05 * failed.sum()) or not texts:
        return
    words = Counter(found[0].lower() for x in texts if (found := re.search(PLANNED, x, re.I)))
    patterns = [f"* {word} *" for word in words]
    log.findings.warn(
        f"{log.table.name}: {quoted(column.name)} speaks of planned work in {marked.sum():,} of "
        f"the rows that are read as failures, as in {quoted(texts[0])}. If those are none, give "
        f"{selecting(log, column.name + '!', patterns)}, and otherwise {ignoring(log, column)}.",
        plain=f"{marked.sum():,} of the entries that count as failures may be planned work.",
    )


def _question_place(log: Log, column: Column, failed: np.ndarray) -> bool:
    """A unit may move to another site. One that is at two by turns is two units."""
    if not mentions(column.name, "place") or mentions(column.name, "account", "kind"):
        return False
    rows = log.table.live & ~column.blank & ~np.isnan(log.time)
    order, (cells, labels) = log.in_order(rows, log.time), column.distinct
    pairs = log.owner[order] * len(labels) + cells[order]
    places = len(np.unique(pairs))
    if places == len(np.unique(log.owner[order])) or not log.records.keys:
        return True
    by_turns = np.count_nonzero(np.diff(pairs)) + 1 > places
    text = (
        f"{log.table.name}: one name stands under several values of {quoted(column.name)}, which "
        f"holds {shown(column.tally(rows))}. If those are different units, give "
        f"{joining(log, column)}, and otherwise {ignoring(log, column)}."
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
    numbered = all(any(map(str.isdigit, x)) for x in column.sample())
    if not rows.sum() / 5 <= jobs < rows.sum() or not numbered:
        return False
    later = first_lines(log, column) != np.arange(len(cells))
    order = log.in_order(rows, log.time)
    if jobs + later.sum() > rows.sum() + 0.05 * jobs * named or not later.any():
        return False  # they are shared by several units
    steps = np.where(np.diff(log.owner[order]) == 0, np.diff(log.time[order]), np.nan)
    between = steps[~later[order][1:] & ~np.isnan(steps)]
    usual = np.median(between) if len(between) else 0.0
    if not named and not np.median(steps[later[order][1:]]) <= 0.2 * usual:
        return False  # a job's lines are close in time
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
    if "am" in map(key, tally):  # beside it, PM is the afternoon
        return True
    if set(map(code_of, tally)) <= {"0", "1", "", "x"}:
        signs = {x: says_no_failure(column.name) * (code_of(x) in ("1", "x")) for x in tally}
    if min(signs.values()) == (firmest := max(signs.values())):
        if firmest == SURELY and len(tally) == 1 and is_named(column.name, "event"):
            log.findings.warn(
                f"{log.table.name}: {quoted(column.name)} says {quoted(next(iter(tally)))} in "
                "every row that is read as a failure. Check that this is the log of failures."
            )
        return False
    account = _is_account(column) and not re.search("type|class|kind|categ", key(column.name))
    if account and firmest == MAYBE:
        return True
    beside_failures = any(map(says_failure, tally)) and log.codes is None
    doubted = [text for text in tally if signs[text] > min(signs.values())]
    text = (
        f"{log.table.name}: {quoted(column.name)} holds {shown(tally, _FEW_CODES)} in the rows "
        f"that are read as failures. If {listed(map(quoted, doubted), 6)} "
        f"{'is no failure' if len(doubted) == 1 else 'are no failures'}, give "
        f"{selecting(log, column.name + '!', doubted)}. If every "
        f"row is one, give {ignoring(log, column)}."
    )
    sure = (firmest == SURELY or beside_failures) and not account and log.options.event != NO_COLUMN
    if not is_selected_by(log, column):
        (log.findings.ask if sure else log.findings.warn)(text)
    elif firmest == SURELY and column.name + "!" in log.options.where:  # a new code, perhaps
        log.findings.warn(text)
    return True


def _is_account(column: Column) -> bool:
    """Whether its name says that it tells what failed, or what was done."""
    return mentions(column.name, "account") and not re.search("status|state", key(column.name))


def _is_vague(log: Log, column: Column, tally: dict[str, int]) -> bool:
    """Whether it has a few short codes that repeat, under a name that does not explain them."""
    named = _is_account(column) or mentions(column.name, "amount")
    named |= is_named(column.name, "remark") or numbers_failures(log, column)
    few = 1 < len(tally) <= _FEW_CODES and max(tally.values()) > 1 and max(map(len, tally)) <= 40
    remarks = 2 * tally.get("", 0) > sum(tally.values()) and max(map(len, tally)) > 8
    return few and not remarks and not named and log.records.marks_rows(column, log.failed)


def _warn_of_codes(log: Log, vague: list[tuple[Column, dict[str, int]]]) -> None:
    (first, tally), columns = vague[0], [column for column, _ in vague]
    held = "; ".join(f"{quoted(c.name)} holds {shown(x, 6)}" for c, x in vague[:_MOST_SHOWN])
    if len(vague) > _MOST_SHOWN:
        held += f"; and so on for {counted(len(vague) - _MOST_SHOWN, 'more column')}"
    second_key = ""
    if log.records.keys and not mentions(first.name, "kind"):
        second_key = f" If they tell apart units of one name, give {joining(log, first)}."
    log.findings.warn(
        f"{log.table.name} has codes that are not used: {held}. If only some are failures, "
        f"keep those, as in {selecting(log, first.name, list(tally)[:1])}.{second_key} If they do "
        f"not matter, give {ignoring(log, *columns)}."
    )
