"""When each unit was watched. The end of observation is never assumed."""

from __future__ import annotations

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed
from bayesrepair.fleet.calendar import LENGTHS
from bayesrepair.reading.apply.facts import fact_of
from bayesrepair.reading.apply.log import Log, Window
from bayesrepair.reading.apply.second_key import question_second_key
from bayesrepair.reading.apply.unstated import ask_for_end, last_day
from bayesrepair.reading.layout import (
    END,
    FAILURE,
    FIRST_ROW,
    IGNORE,
    LAST_FAILURE,
    LAST_ROW,
    LISTING,
    PM,
    RENEWAL,
    START,
    bare,
    says,
)
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.dates import spelled
from bayesrepair.reading.values.table import first_of, named
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import GONE, key, mentions

_FURTHEST_ZONE = 14 * LENGTHS["hours"]  # from UTC


def _or(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), others, values)


def _ages(log: Log, name: str, closing: bool = False) -> np.ndarray:
    """Those that an option gives."""
    if (fact := None if name == log.aged_by else fact_of(log, name)) is None:
        return np.full(len(log.units), np.nan)
    if fact.dated and log.origin is None:
        raise BayesRepairError(f"{log.table.name} has ages, so {bare(name)} must be an age too.")
    return log.ages_at(fact.values, closing=closing) if fact.dated else fact.values


def _from_rows(log: Log, kind: int, word: str) -> np.ndarray:
    """The age in each unit's start row, or in its end row."""
    rows = log.rows(kind)
    first = first_of(log.owner, len(log.units), rows)
    ages = np.where(first >= 0, log.age[first], np.nan)
    if rows.sum() > (first >= 0).sum():
        question_second_key(log, log.records, rows, log.table.rows)

        def explain(row: int) -> str:
            unit = log.owner[row]
            return (
                f"{log.who(row)} {word}s at {log.when(unit, log.age[row])}, and also at "
                f"{log.when(unit, ages[unit])} (row {log.table.rows[first[unit]]}). Keep one."
            )

        log.reject(rows & (log.age != ages[log.owner]), f"a second {word}", explain)
        log.drop_damaged(rows)
    return ages


def with_stated_window(log: Log) -> Log:
    """With the entries and the ends that rows, columns and options state."""
    known, given = _or(log.window.entry, _from_rows(log, START, "start")), _ages(log, "entry")
    if log.layout.gaps and (late := np.where(np.isnan(known), np.nan_to_num(given), 0)).any():
        log = log.changed(age=log.age + late[log.owner])
        log.findings.note("A unit's first gap counts from its entry.")
    window = log.window._replace(
        entry=np.fmax(known, given), end=_or(log.window.end, _from_rows(log, END, "end"))
    )
    if log.layout.end is not None and not np.isnan(window.end[log.kept]).any():
        log.findings.warn(f"The log gives every unit's end, so {bare('end')} is not used.")
        return log.changed(window=window)
    end = _or(window.end, _ages(log, "end", closing=True))
    if log.layout.as_of is None and not np.isnan(window.last_seen[np.isnan(end)]).all():
        end = _or(end, window.last_seen)
        log.findings.note("Observation ends with the last row.")
    if log.origin is not None and log.layout.retired is not None:
        retirement = np.where(_still_in_service(log), np.nan, _ages(log, "retired", closing=True))
        end, window = np.fmin(end, retirement), window._replace(retirement=retirement)
    return log.changed(
        window=window._replace(end=_with_unfinished(log, end) if log.of_test else end)
    )


def _still_in_service(log: Log) -> np.ndarray:
    """Where a register dates each unit's status, only a status such as scrapped ends a service."""
    name, register = log.layout.retired, log.register
    dated = register is not None and isinstance(name, str) and register.table.find(name)
    if register is not None and dated and not mentions(dated.name, "leaving"):
        for column in named(log.unused(register), "event"):
            gone = column.where(lambda text: key(text) in GONE)
            if gone.any() and (~gone & ~dated.blank).any():
                log.findings.note(
                    f"Only units that have left by {quoted(column.name)} are retired."
                )
                return register.tally(gone) == 0
    return np.zeros(len(log.units), dtype=bool)


def _with_unfinished(log: Log, end: np.ndarray) -> np.ndarray:
    """In the log of a test: with an end for the units that failed and have no row for finishing."""
    failures = log.records.tally(log.rows(FAILURE))
    lacking = np.isnan(end) & log.kept & (failures > 0)
    if not lacking.any() or log.layout.end or (full := full_test(log)) is None:
        return end
    if not np.array_equal(lacking, log.kept & (failures > 0)) or failures.max() > 1:
        log.findings.ask(
            f"{log.table.name}: no row says that these units finished the test: "
            f"{listed(log.units[lacking], 5)}.",
            choice("they ran to its end", end=full),
            choice("they came off at their last failure", end=LAST_FAILURE),
        )
    log.findings.note(
        f"A unit that failed has no other row, so it came off test then "
        f"({counted(lacking.sum(), 'unit')}). If they ran on, give {option('end', full)}."
    )
    return np.where(lacking, log.records.greatest(log.age, log.rows(FAILURE)), end)


def full_test(log: Log) -> float | None:
    """The age at which most units finish, if any does."""
    lengths, tally = np.unique(log.age[log.rows(END)], return_counts=True)
    full = lengths[tally.argmax()].item() if len(lengths) else None
    return int(full) if full is not None and full.is_integer() else full


def with_closed_window(log: Log) -> Log:
    """With every unit's window finished. The rows that lie outside it are set aside, or bad."""
    log = _ended_at_last_row(
        log.changed(window=log.window._replace(entry=np.nan_to_num(log.window.entry)))
    )
    log = log if log.origin is None else _within_the_log(log)
    entry, end = log.window.entry, log.window.end
    # A date of retirement ends one unit's record, and says nothing of when the log ends.
    unstated = log.dated and log.layout.as_of is None and not log.rows(END).any()
    lacking = np.isnan(end[log.kept])
    asks = unstated and log.layout.retired and not log.layout.skip_bad_rows
    if log.table.live.any() and lacking.any() and (lacking.all() or asks):
        ask_for_end(log)
    remedy = f"Add its end row, or give {option('end')} for the units that lack one."
    log.reject_units(
        np.isnan(end),
        "its unit has no end",
        lambda unit: f"{log.name(unit)} has no end of observation. {remedy}",
    )
    log.reject_units(
        (end < entry) | (entry < 0),
        "its unit's observation ends before it starts",
        lambda unit: (
            f"{log.name(unit)} is watched from {log.when(unit, entry[unit])} to "
            f"{log.when(unit, end[unit])}, and enters service at {log.when(unit, 0)}. "
            "Correct one of them."
        ),
    )
    _reject_outside(log, log.window)
    return log


def _ended_at_last_row(log: Log) -> Log:
    if not isinstance(rule := log.layout.end, str) or rule not in (LAST_FAILURE, LAST_ROW):
        return log
    rows, end, kind = log.rows(FAILURE, RENEWAL), log.window.end.copy(), log.kind.copy()
    if log.counts is not None:
        rows = log.failed if rule == LAST_FAILURE else log.rows(LISTING) & (log.age > 0)
    if rule == LAST_ROW:  # one that is ignored still shows that its unit was watched
        rows |= np.isin(kind, (IGNORE, PM)) & ~np.isnan(log.age) & log.kept[log.owner]
    order = log.in_order(rows & np.isnan(end)[log.owner], log.age)
    last = order[np.diff(log.owner[order], append=-1) != 0]
    end[log.owner[last]] = log.age[last]
    if rule == LAST_ROW:
        kind[changed := last[kind[last] == FAILURE]] = END
        if log.codes is not None and len(changed):
            evidence = f"{counted(len(changed), 'row')} marked as a failure became an end."
            log.findings.warn(evidence, choice("every failure is to be kept", end=LAST_FAILURE))
    event = "failure or renewal" if (kind[last] == RENEWAL).any() else "failure"
    where = f"last {event}" if rule == LAST_FAILURE else "latest row, which is no failure"
    if len(last):
        log.findings.note(f"Observation ends at the unit's {where} ({counted(len(last), 'unit')}).")
    return log.changed(kind=kind, window=log.window._replace(end=end))


def _within_the_log(log: Log) -> Log:
    """Set aside what lies outside the dates for which the log is complete."""
    since, window = _ages(log, "since"), log.window
    if says(log.layout.since, FIRST_ROW) and log.start_age is None:
        since = log.records.least(log.age, log.kind != LISTING)
        opening = log.rows(FAILURE) & (log.age == since[log.owner])
        log.findings.set_aside(
            log.table, opening, "it opens its unit's record, and so had to be there"
        )
    if (since > (as_of := _ages(log, "as_of", closing=True))).any():
        raise BayesRepairError(f"{bare('since')} is later than {bare('as_of')}. Correct one.")
    log.drop_units(as_of < window.entry, "its unit entered service after the as-of date")
    log.drop_units(window.end < since, "its unit left service before the log begins")
    events, limit = log.rows(FAILURE, RENEWAL), as_of[log.owner]
    late = log.age > limit
    if log.has_clock:  # midnight belongs to the day that it starts
        late |= (log.age == limit) & log.dates.is_midnight(log.dates_at(as_of))[log.owner]
    _question_saved_date(log, late & log.table.live)
    log.findings.set_aside(log.table, events & late, "after the as-of date")
    early = (log.rows(FAILURE) if log.ages_known else events) & (log.age < since[log.owner])
    log.findings.set_aside(log.table, early, "before the log begins")
    if log.dates.zoned and not log.layout.timezone:
        beyond = np.fmax(since[log.owner] - log.age, log.age - limit)
        _warn_of_days_in_utc(log, beyond[early | (events & late)])
    if events.any() and not log.rows(FAILURE, RENEWAL).any():
        log.findings.warn(
            f"No failure lies between {bare('since')} and {bare('as_of')}. Check both."
        )
    return log.changed(
        window=window._replace(entry=np.fmax(window.entry, since), end=np.fmin(window.end, as_of))
    )


def _warn_of_days_in_utc(log: Log, beyond: np.ndarray) -> None:
    """The rows that were set aside lie so far `beyond` the log's dates."""
    if (beyond * log.length < _FURTHEST_ZONE).any():
        log.findings.warn(
            f"{log.table.name} names time zones, so {bare('since')} and {bare('as_of')} are days "
            "in UTC. That leaves out a row which may be within them by the local clock.",
            choice("you know its zone", timezone=...),
        )


def latest_row(log: Log) -> str:
    """When the log's last row is, by which a later export can be told from this one."""
    latest = np.nanmax(log.written, initial=0)
    return spelled(latest) if log.dated else f"{latest:.15g}"


class LaterExport(Exception):
    """The settings let their as-of date move to this day, so the reading must start again."""


def _question_saved_date(log: Log, late: np.ndarray) -> None:
    """An as-of date in a file of settings may be that of an earlier export."""
    if log.layout.last_row is None:
        return
    if late.any() and latest_row(log) != log.layout.last_row:
        saved = str(log.layout.as_of)
        is_one_date = log.dated and saved[:1].isdigit() and "=" not in saved
        if log.layout.as_of_moves and is_one_date and saved != last_day(log):
            raise LaterExport(last_day(log))
        log.findings.ask(
            f"{log.table.name} has {counted(late.sum(), 'row')} after {log.layout.as_of}, "
            "the as-of date in the settings.",
            choice("it is complete up to where its rows end", as_of=last_day(log)),
        )
    log.findings.note("The as-of date is that in the settings. Change it for a later export.")


def _ask_if_gaps(log: Log, late: np.ndarray) -> None:
    """When most units fail after their end rows, single rows are unlikely to be at fault."""
    units = np.count_nonzero(log.records.tally(late) * log.records.tally(log.rows(END)))
    failing = np.count_nonzero(log.records.tally(log.rows(FAILURE)))
    if (
        not log.layout.gaps
        and units > max(1, failing / 2)
        and "gaps" not in log.layout.given
        and not log.dated
    ):
        log.findings.ask(
            f"{log.table.name}: most units fail after their end.",
            choice("times are gaps between events", gaps=True),
            choice("they are ages", gaps=False),
        )


def _reject_outside(log: Log, window: Window) -> None:
    entry = window.entry[log.owner] if window.entry.any() else 0.0
    events, early = log.rows(FAILURE, RENEWAL), log.age < entry

    def explain(row: int, words: str, ages: np.ndarray, kind: int) -> str:
        unit = log.owner[row]
        stated = log.table.rows[log.rows(kind) & (log.owner == unit)]
        place = f" (row {stated[0]})" if len(stated) else ""
        verb = "fails" if log.kind[row] == FAILURE else "is renewed"
        return (
            f"{log.who(row)} {verb} at {log.when(unit, log.age[row])}, {words} at "
            f"{log.when(unit, ages[unit])}{place}. Correct one of the two."
        )

    log.reject(
        events & (log.age < 0),
        "before its unit entered service",
        lambda row: explain(row, "before it enters service", np.zeros(len(log.units)), START),
    )
    log.reject(
        events & early,
        "before its unit's observation starts",
        lambda row: explain(row, "before its observation starts", window.entry, START),
    )
    if (late := events & (log.age > window.end[log.owner])).any():
        _ask_if_gaps(log, late)
    log.reject(
        late,
        "after its unit's observation ends",
        lambda row: explain(row, "after its observation ends", window.end, END),
    )
    # A renewal before entry sets the age at which the unit is then watched.
    log.drop_damaged(events & (log.kind == RENEWAL) & early & (log.age >= 0))


def with_preventive_work(log: Log) -> Log:
    """That which lies outside the time watched is set aside."""
    if not (pms := log.rows(PM)).any():
        return log
    seen = (log.age >= log.window.entry[log.owner]) & (log.age <= log.window.end[log.owner])
    if log.spans is not None:
        seen &= log.spans.windows(len(log.units)).holding(log.owner, np.nan_to_num(log.age)) >= 0
    reason = "preventive work among counts, or outside the time watched"
    log.findings.set_aside(log.table, pms & (~seen | (log.counts is not None)), reason)
    if count := np.count_nonzero(log.rows(PM)):
        log.findings.note(f"Preventive work, which is no failure: {counted(count, 'row')}.")
    return log
