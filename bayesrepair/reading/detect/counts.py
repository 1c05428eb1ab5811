"""Whether rows count failures, what a count is, and what it is among."""

from __future__ import annotations

import re

import numpy as np

from bayesrepair.reading.apply.intervals import are_alike
from bayesrepair.reading.apply.kinds import final_ends
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.periods import are_by_months
from bayesrepair.reading.apply.times import holds_ranges, values_of
from bayesrepair.reading.detect.spare import is_a_series, lacks_end, spare_amounts
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layout import END, FAILURE, NO_COLUMN
from bayesrepair.reading.questions import Options, choice, ignoring
from bayesrepair.reading.values.months import looks_monthly
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import is_named, key, mentions

_SMALL = 20  # the most failures that one row of an event log is likely to stand for


def points_or_counts(log: Log) -> Options:
    """Whether rows count the failures in intervals. Those that start where they stop are points."""
    given, rows, count = log.layout.grouped, log.table.live & ~np.isnan(log.written), log.count
    start = None if (column := log.column("start")) is None else values_of(log, column)
    if column is not None and start is not None and (start == log.written)[rows].all():
        log.findings.note("Each row starts where it stops, so it is one moment.")
        return {"grouped": False, "start": NO_COLUMN, "ignore": [*log.layout.ignore, column.name]}
    counts = None if count is None or log.column("event") else log.numbers(count)
    if count is not None and counts is not None and given is not False:
        _question_running_totals(log, count, rows, counts)
    if (
        given is not None
        or looks_monthly(log.clock)
        or holds_ranges(log.clock)
        or log.layout.cumulative
    ):
        return {"grouped": given is not False}
    if count is None or counts is None:
        return {"grouped": False}
    if start is None:
        return {"grouped": _one_time_counts(log, count, rows, counts)}
    lengths = (log.written - start)[rows]
    if not counts[rows][lengths > 0].any():
        return {"grouped": not counts[rows].any()}
    # Rows that are cut at each failure have one apiece, or now and then two, and unlike lengths.
    inner = rows & (log.written != log.records.greatest(log.written, rows)[log.owner])
    cut_at_failures = (counts[rows] <= 1).all() or (
        inner.any() and np.mean(counts[inner] == 1) > 0.7
    )
    tidy, alike = (
        log.tidy_intervals and count.name == "count",
        are_alike(lengths) and len(lengths) > 3,
    )
    return {"grouped": tidy or alike or not cut_at_failures}


def _one_time_counts(log: Log, count: Column, rows: np.ndarray, counts: np.ndarray) -> bool:
    steps, zero = log.pairs(rows, log.written).steps(log.written), rows & (counts == 0)
    ended = zero.any() and final_ends(log, zero).all()
    periodic = is_named(log.clock.name, "period") or (
        log.dated and are_by_months(log.written[rows])
    )
    regular = len(steps) >= (2 if periodic else 3) and are_alike(steps)
    if ended and not regular:
        return False
    if periodic or ((log.layout.at_risk or log.named("at_risk")) and lacks_end(log)):
        return True
    if not len(steps):  # each unit has one row: a failure at an age, or a total up to one
        return lacks_end(log) and bool(rows.sum() == 1 or (counts[rows] != 1).any())
    if regular and zero.any() and not ended:
        return True
    if (regular and len(steps) >= 6) or (zero.any() and not ended):
        log.findings.ask(
            f"{log.table.name}: {quoted(count.name)} could count the failures since the unit's row "
            "before, or those at that very time.",
            choice("the first", grouped=True),
            choice("the second", grouped=False),
        )
    return False


def _question_running_totals(
    log: Log, column: Column, rows: np.ndarray, counts: np.ndarray
) -> None:
    rises = log.pairs(rows, log.written).steps(counts)
    by_name = re.search("[ck]um|ytd|todate|running|sofar", key(column.name)) is not None
    steady = np.count_nonzero(rises) >= 7 and (rises >= 0).all() and not (rises == 1).all()
    if log.layout.cumulative is None and len(rises) and (by_name or steady):
        log.findings.ask(
            f"{log.table.name}: {quoted(column.name)} may be each unit's total so far.",
            choice("it is", cumulative=True),
            choice("not", cumulative=False),
        )


def meaning_of_count(log: Log) -> Options | None:
    """A running number or a unit's total goes by the same names as a count."""
    if (column := log.count) is None:
        _question_unnamed_counts(log)
        return None
    if log.layout.grouped or "count" in log.layout.given:
        return None
    counts, failed, constant = (
        log.numbers(column),
        log.rows(FAILURE),
        not log.records.varies(column),
    )
    at_ends = counts[log.rows(END)]
    if log.codes and constant and np.isfinite(at_ends).all() and (at_ends != 1).any():
        return {"count": NO_COLUMN}  # it describes the unit
    order = log.in_order(failed, log.written)
    owner, values = log.owner[order], counts[order]
    running = np.array_equal(values, np.arange(len(order)) - np.searchsorted(owner, owner) + 1)
    total = np.array_equal(values, log.records.tally(failed)[owner])
    if (values > 1).any() and (
        running or total or (constant and not len(at_ends) and np.mean(values > 1) > 0.5)
    ):
        other = "the failure's number" if running else "a figure for the whole unit"
        log.findings.ask(
            f"{log.table.name}: {quoted(column.name)} could be {other}, or the number of "
            "failures at that time.",
            choice("the first", count=NO_COLUMN),
            choice("the second", count=column.name),
        )
    return None


def _question_unnamed_counts(log: Log) -> None:
    """Where each row is read as one failure."""
    if log.layout.count is not None or log.column("start") is not None:
        return
    rows, coded = log.rows(FAILURE) & ~np.isnan(log.written), log.codes is not None
    for column, numbers, values in sorted(
        spare_amounts(log, rows), key=lambda x: (not mentions(x[0].name, "failures"), x[2].sum())
    ):
        topics = ["place", "identifier", "kind", "account", "incidental", "job", "week", "month"]
        explained = mentions(
            column.name, "amount", *([] if mentions(column.name, "number") else topics)
        )
        if explained or (values % 1).any() or values.min() == values.max():
            continue
        steps = log.pairs(rows, log.written).steps(log.written)
        alone = log.records.tally(log.table.live).max() == 1
        by_name = is_named(log.clock.name, "period") or looks_monthly(log.clock)
        periodic = len(steps) >= 2 and steps.min() > 0 and are_alike(steps)
        periodic = periodic and not coded and (by_name or values.min() == 0)
        small = 1 < values.max() <= _SMALL and values.min() <= 2
        totals = alone and not coded and values.min() <= _SMALL and values.max() > 1
        varies = log.records.varies(column) or (alone and not log.rows(END).any())
        if (periodic or small or totals) and varies and not is_a_series(log, numbers, rows):
            log.findings.doubt(
                periodic or (not coded and lacks_end(log)),
                f"{log.table.name}: each row is read as one failure, and {quoted(column.name)} "
                f"holds {shown(column.tally(rows), 6)}.",
                choice("it counts the row's failures", count=column.name),
                ignoring(column),
            )


def measures(log: Log) -> Options | None:
    """Beside a count: its number of units, or those shipped in its period, and its usage."""
    if not log.layout.grouped:
        return None
    free = [role for role in ("at_risk", "exposure") if getattr(log.layout, role) is None]
    found = {role: columns[0] for role in free if (columns := log.named(role))}
    column = found.pop("at_risk", None) if log.layout.shipped else found.get("at_risk")
    if (
        column
        and not log.layout.shipped
        and is_named(column.name, "shipped")
        and log.records.varies(column)
    ):
        pairs = log.pairs(log.table.live, log.written)
        if not log.dated or (pairs.steps(log.numbers(column)) >= 0).all():
            log.findings.ask(
                f"{log.table.name}: {quoted(column.name)} changes from one period to the next.",
                choice("it has the units that were new in each", shipped=column.name),
                choice("all that were at risk in it", at_risk=column.name),
            )
        found["shipped"] = found.pop("at_risk")
    return {role: column.name for role, column in found.items()}
