"""Which columns hold each row's event, its count and its type of repair."""

from __future__ import annotations

import re
from functools import cache

from bayesrepair.fleet.records import REPAIR_TYPES
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.selection import is_selected_by
from bayesrepair.reading.detect.codes import holds_results, holds_states
from bayesrepair.reading.detect.standards import standard_columns
from bayesrepair.reading.layout import FAILURE, IGNORE, PM
from bayesrepair.reading.questions import Options
from bayesrepair.reading.values.dates import looks_dated
from bayesrepair.reading.values.numerals import is_numeric
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import (
    EVENT_WORDS,
    FLAGS,
    JOB_STATES,
    NO_FAILURE,
    code_of,
    key,
    says_no_failure,
)


def the_only(log: Log, found: list[Column], role: str, what: str) -> Options | None:
    column = log.findings.only(log.table, varying(log, found), f"hold {what}", role)
    return None if column is None else {role: column.name}


def varying(log: Log, found: list[Column]) -> list[Column]:
    """Of several candidates, those that change within a unit, as a covariate does not."""
    return found if len(found) < 2 else list(filter(log.records.varies, found)) or found


def standard_role(log: Log, role: str) -> Options | None:
    column = standard_columns(log.table).get(role)
    return {role: column.name} if column is not None and column in log.unused() else None


def count_candidates(log: Log) -> list[Column]:
    roles = ["count", "returns"] if log.named("shipped") else ["count"]
    return [column for column in log.named(*roles) if is_numeric(column) and not column.blank.all()]


def count_column(log: Log) -> Options | None:
    if log.layout.count is not None:
        return None
    return standard_role(log, "count") or the_only(
        log, count_candidates(log), "count", "the number of failures in each row"
    )


def repair_column(log: Log) -> Options | None:
    for column in log.named("repair_type") if log.layout.repair_type is None else ():
        words = set(map(key, column.distinct[1])) - {""}
        if not words or words.intersection(REPAIR_TYPES):
            return {"repair_type": column.name}
        if key(column.name) == "repair":
            log.findings.warn(
                f"{quoted(column.name)} holds none of minimal, harmful and perfect, so the types "
                "of repair count as unrecorded."
            )
    return None


def _few_codes(column: Column) -> bool:
    """Whether it has states, and no times or durations."""
    codes = set(map(code_of, column.sample(2000)))
    return codes == {"0", "1"} or not any(map(str.isdigit, "".join(codes)))


def event_column(log: Log) -> Options | None:
    if log.layout.event is not None:
        return None
    if standard := standard_role(log, "event"):
        return standard
    if (states := log.table.find(log.layout.restored or "")) and log.dated and _few_codes(states):
        return {"event": states.name}
    if not log.layout.codes and (verdict := _verdict_on_totals(log)):
        log.findings.note(f"{quoted(verdict.name)} is a verdict, and is not used.")
        return {"ignore": [*log.layout.ignore, verdict.name]}
    given = {code_of(code) for code in log.layout.codes}

    @cache
    def codes(column: Column) -> set[str]:
        return set(map(code_of, column.sample(2000)))

    def in_words(column: Column) -> bool:
        meanings = [EVENT_WORDS.get(code) for code in codes(column) - {"s"} - NO_FAILURE]
        return FAILURE in meanings and None not in meanings and log.records.varies(column)

    def chosen_already(column: Column) -> bool:
        """Whether `where` picks the failures from it, and it has nothing else to say."""
        meanings = {EVENT_WORDS.get(code, FAILURE) for code in codes(column)}
        plain = meanings <= {FAILURE, IGNORE, PM} and not codes(column) & (FLAGS | given)
        return plain and is_selected_by(log, column)

    def names_causes(column: Column) -> bool:
        """Under the name "failure", words that we do not know say what failed."""
        words = not codes(column) & (EVENT_WORDS.keys() | FLAGS | given) and len(codes(column)) > 1
        plain = not column.blank.any() and not any(re.match("no|ok", x) for x in codes(column))
        return key(column.name) == "failure" and words and plain

    def tracks_jobs(column: Column) -> bool:
        """Such a column is not used, and so is asked about if some of its jobs were cancelled."""
        others = codes(column) - JOB_STATES - {""}
        states = bool(codes(column) & JOB_STATES) and all(map(says_no_failure, others))
        return log.dated and states and not given

    usual = [c for c in log.named("event") if not looks_dated(c) and not c.blank.all()]
    usual = [
        c for c in usual if not chosen_already(c) and not names_causes(c) and not tracks_jobs(c)
    ]
    found = [c for c in usual if codes(c) & given]
    found = found or [c for c in usual if codes(c) & EVENT_WORDS.keys() or codes(c) <= FLAGS]
    others = [c for c in log.unused() if c.text is not None and not chosen_already(c)]
    found = found or [c for c in others if in_words(c) or holds_states(log, c)]
    found = found or [c for c in log.unused() if holds_results(log, c)]
    # Codes that we do not know must be asked about, unless they only describe the unit.
    found = found or [c for c in usual if key(c.name) == "event" or log.records.varies(c)]
    return the_only(log, found, "event", "the kind of each event")


def _verdict_on_totals(log: Log) -> Column | None:
    """Where each unit has one row, PASS or FAIL is a verdict on its count of failures."""
    if log.count is None or log.records.tally(log.table.live).max() > 1:
        return None
    results = (column for column in log.unused() if holds_results(log, column))
    return next(results, None) if (log.numbers(log.count) > 1).any() else None
