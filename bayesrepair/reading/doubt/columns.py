"""Columns of the log that are not used, and could change the answer.

Each is judged by what it holds. Strong evidence stops the reading. The rest is a warning, since
the log may be right as it is read.
"""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayesrepair._wording import counted, listed
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.merging import first_lines, with_parents
from bayesrepair.reading.apply.second_key import joining
from bayesrepair.reading.apply.selection import is_selected_by, selecting
from bayesrepair.reading.detect.spare import is_a_series, numbers_in
from bayesrepair.reading.detect.standards import is_tidy
from bayesrepair.reading.detect.units import rivals_as_unit
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layout import FAILURE, LISTING, NO_COLUMN
from bayesrepair.reading.questions import Choice, choice, ignoring
from bayesrepair.reading.values.amounts import hours_in, names_currencies
from bayesrepair.reading.values.dates import looks_dated, looks_like_time_of_day
from bayesrepair.reading.values.numerals import is_missing
from bayesrepair.reading.values.table import Column, names_of
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import (
    EVENT_WORDS,
    FINISHED,
    JOB_STATES,
    MAYBE,
    PLANNED,
    SURELY,
    code_of,
    is_named,
    key,
    mentions,
    says_failure,
    says_no_failure,
)

_FEW_CODES, _MOST_CODES = 12, 60  # with more, a column is an account of the work
_TIDY = {"cause", "cost", "downtimehours", "lot"}
_MOST_SHOWN = 3
_TOO_FEW = 0.02  # of the failures. Whatever so few rows are, it would change no answer.


def unused_columns(log: Log) -> None:
    """Each gets the doubt of the first rule that knows what it may be."""
    of_counts = log.counts is not None and log.count is not None
    if (failed := log.rows(LISTING) if of_counts else log.failed).sum() < 2:
        return
    vague = []
    for column in log.unused():
        tidy = key(column.name) in _TIDY and is_tidy(log.table)
        if tidy or log.findings.is_doubted(column) or is_missing(column)[failed].all():
            continue
        if looks_dated(column) or looks_like_time_of_day(column):
            _question_marks(log, column, failed)
            continue
        numbers = numbers_in(column, failed)
        if numbers is not None and (of_counts or (np.nan_to_num(numbers[failed]) % 1).any()):
            continue
        chosen = is_selected_by(log, column)
        rules = [] if chosen else [_question_place, _question_jobs]
        if any(rule(log, column, failed) for rule in (*rules, _question_marks, _question_results)):
            continue
        many = len(column.distinct[1]) > _MOST_CODES
        tally = {} if many else column.tally(failed)
        if many or (len(tally) > _FEW_CODES and not mentions(column.name, "kind")):
            _question_text(log, column, failed)
            _question_units(log, column)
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
        f"{failed.sum():,} rows that are read as failures.",
        selecting("those are none", column.name, [""]),
        ignoring(column),
    )
    return True


def _question_results(log: Log, column: Column, failed: np.ndarray) -> bool:
    """In a dated log, FAIL and PASS may be those of a test, or of a check on each repair."""
    if not log.dated or log.codes is not None or len(labels := column.distinct[1]) > _FEW_CODES:
        return False
    passes = {text for text in labels if code_of(text) in FINISHED}
    others = {EVENT_WORDS.get(code_of(text)) for text in set(labels) - passes - {""}}
    passed = log.records.tally(column.where(lambda text: text in passes))
    if others != {FAILURE} or passed.max() != 1:
        return False
    log.findings.ask(
        f"{log.table.name}: {quoted(column.name)} holds {shown(column.tally(failed))}.",
        choice(
            "this is the log of a test",
            event=column.name,
            codes=dict.fromkeys(sorted(passes), "end"),
        ),
        choice("every row is a failure", ignore=[column.name]),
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
        f"the rows that are read as failures, as in {quoted(texts[0])}.",
        selecting("those are none", column.name + "!", patterns),
        ignoring(column),
        plain=f"{marked.sum():,} of the entries that count as failures may be planned work.",
    )


def _as_units(log: Log, column: Column) -> list[Choice]:
    """The answer that it names the units, if it fits that role as well as their column does."""
    keys = log.records.keys
    vouched = log.register or "unit" in log.layout.given or len(keys) != 1 or is_tidy(log.table)
    if vouched or not rivals_as_unit(column, keys[0]) or not log.records.varies(column):
        return []
    return [choice(f"{quoted(column.name)} names the units", unit=column.name)]


def _question_units(log: Log, column: Column) -> None:
    if ways := _as_units(log, column):
        log.findings.warn(
            f"{log.table.name}: {names_of(log.records.keys)} is taken to name the units, and "
            f"{quoted(column.name)} has {len(column.distinct[1]):,} values that could as well.",
            *ways,
            ignoring(column),
        )


def _question_place(log: Log, column: Column, failed: np.ndarray) -> bool:
    """A unit may move to another site. One that is at two by turns is two units."""
    if not mentions(column.name, "place") or mentions(column.name, "account", "kind"):
        return False
    if SURELY in map(says_no_failure, column.sample()):  # its name means work in some language
        return False
    rows = log.table.live & ~column.blank & ~np.isnan(log.age)
    order, (cells, labels) = log.in_order(rows, log.age), column.distinct
    pairs = log.owner[order] * len(labels) + cells[order]
    places = len(pd.unique(pairs))
    if places == len(pd.unique(log.owner[order])) or not log.records.keys:
        return True
    by_turns = np.count_nonzero(np.diff(pairs)) + 1 > places
    text = (
        f"{log.table.name}: one name stands under several values of {quoted(column.name)}, which "
        f"holds {shown(column.tally(rows))}."
    )
    log.findings.doubt(by_turns, text, joining(log, column), ignoring(column))
    return True


def _question_jobs(log: Log, column: Column, failed: np.ndarray) -> bool:
    """A number that is each unit's own, and stands on a few rows in a run, is a job's."""
    by_name, orders = mentions(column.name, "job"), with_parents(log, column)
    rows, (cells, labels) = failed & ~orders.blank, orders.distinct
    jobs = np.count_nonzero(np.bincount(cells[rows]))
    if (
        log.layout.grouped
        or log.layout.merge
        or mentions(column.name, "kind", "amount", "account", "week", "month")
    ):
        return False
    numbered = all(any(map(str.isdigit, x)) for x in column.sample())
    if not rows.sum() / 5 <= jobs < rows.sum() or not numbered:
        return False
    later = first_lines(log, orders) != np.arange(len(cells))
    pairs = log.pairs(rows, log.age)
    if jobs + later.sum() > rows.sum() + 0.05 * jobs * by_name or not later.any():
        return False  # they are shared by several units
    if not by_name and 2 * np.sum(pairs.steps(cells) == 0) <= later.sum():
        return False  # a job's lines are next to each other
    steps = pairs.steps(log.age)
    between = steps[~later[pairs.after] & ~np.isnan(steps)]
    usual = np.median(between) if len(between) else 0.0
    if not by_name and not np.median(steps[later[pairs.after]]) <= 0.2 * usual:
        return False  # a job's lines are close in time
    row = int(later.argmax())
    text = (
        f"{log.table.name}, row {log.table.rows[row]}: {log.who(row)} has "
        f"{quoted(labels[cells[row]])} in {quoted(column.name)} again "
        f"({counted(later.sum(), 'such row')})."
    )
    one = choice("the lines of one job are one failure", merge=column.name)
    log.findings.doubt(by_name, text, one, ignoring(column))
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
    none = (
        f"{listed(map(quoted, doubted), 6)} {'are no failures' if doubted[1:] else 'is no failure'}"
    )
    sure = (firmest == SURELY or beside_failures) and not account and log.layout.event != NO_COLUMN
    selected = is_selected_by(log, column)
    if not selected or (
        firmest == SURELY and is_selected_by(log, column, "!")
    ):  # a new code, perhaps
        log.findings.doubt(
            sure and not selected,
            f"{log.table.name}: {quoted(column.name)} holds {shown(tally, _FEW_CODES)} in the rows "
            "that are read as failures.",
            selecting(none, column.name + "!", doubted),
            choice("every row is one", ignore=[column.name]),
        )
    return True


def _is_account(column: Column) -> bool:
    """Whether its name says that it tells what failed, or what was done."""
    return mentions(column.name, "account") and not re.search("status|state", key(column.name))


def _is_vague(log: Log, column: Column, tally: dict[str, int]) -> bool:
    """Whether it has a few short codes that repeat, under a name that does not explain them."""
    by_name = _is_account(column) or mentions(column.name, "amount", "incidental")
    numbers = numbers_in(column, log.failed)
    by_name |= is_named(column.name, "remark") or (
        numbers is not None and is_a_series(log, numbers, log.failed)
    )
    of_jobs = set(map(code_of, tally)) <= JOB_STATES
    if (
        of_jobs
        or names_currencies(column)
        or all(hours_in(text) > 0 for text in tally if text)
        or max(tally.values()) > (1 - _TOO_FEW) * sum(tally.values())
    ):
        return False
    few = 1 < len(tally) <= _FEW_CODES and max(tally.values()) > 1 and max(map(len, tally)) <= 40
    remarks = 2 * tally.get("", 0) > sum(tally.values()) and max(map(len, tally)) > 8
    return few and not remarks and not by_name and log.records.marks_rows(column, log.failed)


def _warn_of_codes(log: Log, vague: list[tuple[Column, dict[str, int]]]) -> None:
    (first, tally), columns = vague[0], [column for column, _ in vague]
    held = "; ".join(f"{quoted(c.name)} holds {shown(x, 6)}" for c, x in vague[:_MOST_SHOWN])
    if len(vague) > _MOST_SHOWN:
        held += f"; and so on for {counted(len(vague) - _MOST_SHOWN, 'more column')}"
    ways = [selecting("only some are failures, such as the commonest", first.name, list(tally)[:1])]
    if log.records.keys and not mentions(first.name, "kind"):
        ways.append(joining(log, first)._replace(when="they tell apart units of one name"))
    ways += [way for column in columns[:_MOST_SHOWN] for way in _as_units(log, column)]
    ways.append(ignoring(*columns)._replace(when="they do not matter"))
    log.findings.warn(f"{log.table.name} has codes that are not used: {held}.", *ways)
