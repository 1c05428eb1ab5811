"""The columns with a usual name for a unit's dates, and a failure's cause, cost and downtime."""

from __future__ import annotations

import re
from collections import Counter
from itertools import permutations, product

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.fleet.calendar import LENGTHS
from bayesrepair.reading.apply.details import cost_columns, downtime_column
from bayesrepair.reading.apply.facts import AGES
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.origins import needs_dates
from bayesrepair.reading.detect.codes import holds_states
from bayesrepair.reading.detect.times import question_thousands
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layout import END, FAILURE, JOINED, NO_COLUMN, PM, RUNNING, bare
from bayesrepair.reading.questions import Options, choice
from bayesrepair.reading.values.amounts import (
    currencies_of,
    hours_in,
    names_currencies,
    stated_hours,
    without_currency,
)
from bayesrepair.reading.values.dates import (
    could_be_dated,
    has_times_of_day,
    looks_dated,
    looks_like_time_of_day,
    possible_dates,
)
from bayesrepair.reading.values.joined_dates import clock_beside
from bayesrepair.reading.values.numerals import is_numeric
from bayesrepair.reading.values.table import Column, named
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import TOTALS, key, mentions, time_unit_of, words_of

_IN_REGISTER = {"in_service": "register_start", "retired": "register_end"}
_AGREES = 0.1  # how near a downtime must be to the time between two dates, to be that time
_LONG = 15  # most repairs take more minutes than this, and fewer hours


def unit_facts(log: Log) -> Options:
    """Each unit's entry and end, and where it is on the calendar, its dates."""
    by_rows = log.column("start") or (
        log.layout.grouped and log.count and log.layout.missing != "zero"
    )
    ended = by_rows or log.records.tally(log.rows(END))[log.kept].all()
    names = ["entry"] if ended else ["entry", "end"]
    if needs_dates(log):
        names = ["in_service", *names, "retired", "as_of"]
    found: dict[str, str] = {}
    for name in (name for name in names if getattr(log.layout, name) is None):
        if column := _fact(log.under(**found), name):
            found[name] = column.name
    return found


def _fact(log: Log, name: str) -> Column | None:
    for source in log.sources:
        roles = [name, "start"] if name == "entry" else [name]
        roles += [_IN_REGISTER[name]] if source is log.register and name in _IN_REGISTER else []
        found = named(log.unused(source), *roles)
        found = [
            c
            for c in found
            if (is_numeric(c) if name in AGES else could_be_dated(c) or c.blank.all())
        ]
        found = [column for column in found if key(column.name) == key(name)] or found
        if column := log.findings.only(source.table, found, f"be {bare(name)}", name):
            return column
    return None


def _of_events(log: Log, name: str, role: str) -> Column | None:
    # A cost of 0 may mark the end of observation, and the other rows still hold costs.
    free = log.unused() if log.codes else [*log.unused(), *filter(None, [log.column("event")])]
    found = [column for column in named(free, role) if _is_of_events(log, column)]
    found.sort(key=lambda column: (key(column.name) != name, "total" not in key(column.name)))
    return next(iter(found), None)


def _is_of_events(log: Log, column: Column) -> bool:
    """A unit's own price, with one value in all of its rows, is a covariate."""
    filled = log.table.live & ~column.blank
    if not (filled & log.failed).any() or log.records.varies(column):
        return bool((filled & log.failed).any())
    if (ends := log.rows(END)).any():
        return not (filled & ends).any()
    return (
        log.register is not None
        or log.records.tally(filled).max() == 1
        or (bool(log.layout.merge) and log.records.marks_rows(column, log.table.live))
        or len(column.tally(filled)) == 1
    )


def cause_column(log: Log) -> Options | None:
    column = _of_events(log, "cause", "cause") if log.layout.cause is None else None
    return None if column is None else {"cause": column.name}


def cost_and_currency(log: Log) -> Options:
    if log.layout.cost is None and (column := _of_events(log, "cost", "amount")):
        log = log.under(cost=column.name)
    if log.layout.cost is None:
        _note_costs(log)
    paid = log.rows(FAILURE, PM)
    signs = sum((currencies_of(c, paid & ~c.blank) for c in cost_columns(log)), Counter[str]())
    if not signs and cost_columns(log) and (beside := list(filter(names_currencies, log.unused()))):
        signs = Counter(beside[0].tally(paid & ~beside[0].blank))
    if len(signs) > 1 and not log.layout.currency:
        ways = [choice("they are one currency", currency=signs.most_common()[0][0])]
        # Two codes are two currencies, where $ and USD may be one.
        unlike = sum(len(sign) == 3 and sign.isalpha() for sign in signs) > 1
        ways.insert(0 if unlike else 1, choice("the costs can be left out", cost=NO_COLUMN))
        log.findings.ask(
            f"{log.table.name}: the costs are in {shown(dict(signs.most_common()))}, which "
            "cannot be added up. Convert them.",
            *ways,
        )
    for column in cost_columns(log):
        question_thousands(log, without_currency(column), sure=bool(signs))
    return {"cost": log.layout.cost, "currency": log.layout.currency or next(iter(signs), None)}


def _note_costs(log: Log) -> None:
    """It suggests the one that is the sum of the others, and never both a net and a gross one."""

    def is_money(column: Column) -> bool:
        head = Column.of_cells(column.name, column.sample())
        by_name = mentions(column.name, "cost") and not mentions(column.name, "job", "identifier")
        # In a key such as OPS-104, three capitals are no currency.
        by_sign = currencies_of(head, ~head.blank) and not head.mostly(re.compile("[A-Z]+-").match)
        figures = (by_name or by_sign) and not mentions(column.name, "not_paid")
        return bool(figures) and is_numeric(without_currency(head)) and log.records.varies(column)

    if not (found := [column for column in log.unused() if column.sample() and is_money(column)]):
        return
    totals = [column for column in found if "total" in key(column.name)]
    totals += [c for c in log.unused() if key(c.name) in TOTALS and is_numeric(without_currency(c))]
    amounts = np.array([log.likely_numbers(without_currency(column)) for column in found])
    ratios = (amounts[1:] / amounts[0])[:, (amounts > 0).all(axis=0)]
    if ratios.shape[1] > 2 and np.allclose(ratios, ratios[:, :1], rtol=0.01):
        found = found[:1]
    example = option("cost", [column.name for column in totals[:1] or found])
    log.findings.note(f"To use the costs, name the columns that add up to them, as in {example}.")


def end_of_outages(log: Log) -> Options | None:
    """A date of restoration takes the time of day beside it, where the failures have theirs."""
    if not log.dated or log.layout.grouped or log.layout.start:
        return None
    if log.layout.restored is not None:
        column = log.table.find(log.layout.restored)
    elif log.codes is not None and holds_states(log, log.codes) and log.rows(RUNNING).any():
        column = log.codes
    else:
        found = [c for c in log.named("restored") if could_be_dated(c) or looks_like_time_of_day(c)]
        found = [c for c in found if c not in [clock_beside(log.table, x) for x in found]]
        column = log.findings.only(log.table, found, "say when each outage ended", "restored")
    if column is None or (clock := clock_beside(log.table, column)) is None:
        return None if column is None else {"restored": column.name}
    timed = has_times_of_day(log.clock) and clock in log.unused()
    return {"restored": JOINED.join([column.name, clock.name])} if timed else None


def downtime_and_unit(log: Log) -> Options | None:
    """Its unit is in its heading, in its cells or in a column beside it, or shows in two times."""
    column, unit = downtime_column(log)
    if log.layout.downtime is None and "restored" not in log.layout.given:
        column = _of_events(log, "downtime", "downtime")
        if column is not None and (minutes := _minutes_beside(log, column)):
            return {"downtime": JOINED.join([column.name, minutes.name])}
    if column is None and log.layout.downtime is None and log.layout.restored is None:
        for other in log.unused():
            lasted = mentions(other.name, "duration") and not mentions(other.name, "not_paid")
            if lasted and time_unit_of(other.name):
                log.findings.note(f"For the downtime, try {option('downtime', other.name)}.")
    if column is None or unit:
        return None
    if time_unit_of(column.name) or not np.isnan(stated_hours(column)).all():
        return {"downtime": column.name}
    beside = [
        c.name for c in log.unused() if c.sample() and all(hours_in(x) > 0 for x in c.sample())
    ]
    beside += [word for word in words_of(column.name)[1:][-1:] if hours_in(word) > 0]  # as in (mn)
    lengths = log.likely_numbers(column)
    by_times, large = _unit_by_times(log, lengths), np.mean(lengths[log.failed] >= _LONG) > 0.5
    if found := next(iter(beside), "") or (log.layout.downtime and by_times):
        return {"downtime": f"{column.name} ({found})"}
    ways = [choice(downtime=f"{column.name} ({x})") for x in ("minutes", "hours", "seconds")]
    evidence = f"{quoted(column.name)} names no unit of time that is known"
    if log.layout.downtime is None and log.layout.restored in (None, NO_COLUMN):
        likely = f"{column.name} ({by_times or ('minutes' if large else 'hours')})"
        log.findings.note(
            f"{evidence}. To use it, give {option('downtime', likely)}, or another unit."
        )
    elif log.layout.downtime and not time_unit_of(column.measure) and large:
        log.findings.warn(f"{evidence}, and its figures are large for hours.", *ways)
    return None


def _minutes_beside(log: Log, column: Column) -> Column | None:
    """For whole hours: the column of the minutes left over. One that repeats them is none."""
    rests = [c for c in log.named("downtime") if time_unit_of(c.name) == "minutes"]
    if not rests or time_unit_of(column.name) != "hours":
        return None
    hours, minutes = (np.nan_to_num(log.likely_numbers(c)) for c in (column, rests[0]))
    rounded = hours.any() and (np.abs(hours - minutes / 60) < 1).all()
    return rests[0] if not ((hours % 1).any() or rounded) and 0 < minutes.max() < 60 else None


def _unit_by_times(log: Log, lengths: np.ndarray) -> str:
    """That in which these are the times up to a later date, or between two times of day."""
    dates = filter(looks_dated, log.table.columns) if log.dated else ()
    spans = [possible_dates(other, log.table, log.dates)[0] - log.written for other in dates]
    clocks = [stated_hours(c) for c in log.table.columns if looks_like_time_of_day(c)]
    spans += [(b - a) % 24 * LENGTHS["hours"] for a, b in permutations(clocks, 2)]
    for span, unit in product(spans, ("hours", "minutes", "seconds", "days")):
        if np.mean(np.abs(span / lengths / LENGTHS[unit] - 1) < _AGREES) > 0.5:
            return unit
    return ""
