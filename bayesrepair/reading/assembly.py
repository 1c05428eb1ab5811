"""The steps of a reading, in order, from a source to a Fleet."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._notes import remark
from bayesrepair._spelling import option
from bayesrepair._wording import counted
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import COST, Records
from bayesrepair.reading import breaks, intervals, periods, selection, times, windows
from bayesrepair.reading.across import unfolded
from bayesrepair.reading.amounts import question_counts
from bayesrepair.reading.bench_logs import end_unfinished
from bayesrepair.reading.codes import find_kinds
from bayesrepair.reading.conditions import with_conditions
from bayesrepair.reading.counts import CountRows, count_rows
from bayesrepair.reading.covariates import covariates_of
from bayesrepair.reading.details import details_of, for_failures
from bayesrepair.reading.doubts import question_columns
from bayesrepair.reading.failures import failure_counts, repair_types
from bayesrepair.reading.findings import Findings, row_list
from bayesrepair.reading.grouping import grouped
from bayesrepair.reading.limits import within_limit
from bayesrepair.reading.log import Log, Window
from bayesrepair.reading.merging import merge_failures
from bayesrepair.reading.meters import check_meter
from bayesrepair.reading.options import (
    END,
    FAILURE,
    IGNORE,
    LISTING,
    NO_COLUMN,
    PM,
    RENEWAL,
    RUNNING,
    START,
    Options,
    bare,
)
from bayesrepair.reading.origins import start_clocks
from bayesrepair.reading.renewals import split_at_renewals
from bayesrepair.reading.roles import Roles, find_roles
from bayesrepair.reading.service import service_of
from bayesrepair.reading.silences import question_service
from bayesrepair.reading.sources import load
from bayesrepair.reading.table import names_of
from bayesrepair.reading.units import log_of, units_in
from bayesrepair.reading.wide import is_wide, lengthened

_NONE_LEFT = "No unit is left once the rows that cannot be used are set aside."
_MANY_FAILURES = 5  # where every unit has so many, one with none is hardly to be expected
_FREQUENT_TIES = 0.05  # as a share of all failures


def fleet_from(source: Any, options: Options, findings: Findings) -> Fleet:
    log = _open(source, options, findings)
    roles = find_roles(log)
    place = len(findings.notes)
    window, with_counts = _histories(log, roles)
    counts = None if log.grouped else failure_counts(log, roles)
    repairs, spans = repair_types(log, roles.repair_type), breaks.watched_spans(log, window)
    windows.close(log, window)
    merge_failures(log)
    spans, in_intervals = breaks.with_breaks(log, window, spans), None
    if with_counts is not None and not findings.questions:
        in_intervals = grouped(log, window, with_counts)
    _keep_pms_watched(log, window, spans)
    details = details_of(log)
    question_columns(log, roles, log.rows(LISTING) if log.grouped and roles.count else log.failed)
    question_service(log, window)
    if not log.kept.any():
        findings.refuse(None if findings.problems and not options.skip_bad_rows else _NONE_LEFT)
    findings.settle()
    if not log.table.is_wide:
        unit = f"unit in {names_of(log.records.keys)}" if log.records.keys else "one system"
        findings.notes.insert(place, remark(f"{log.table.name}: {unit}, {roles}.", "reading"))
    if log.options is options:  # so the table was read in the shape that it has
        _record_decisions(log, roles)
    records, kept = _build(log, window, counts, repairs, details), np.flatnonzero(log.kept)
    if in_intervals is not None:
        intervals_used, rows, interval = in_intervals
        each = for_failures(details, rows, log.counts)
        records = records.with_counts(intervals_used.take(kept), log.counts[rows], interval, each)
    elif spans is not None:
        records = records.within(spans.windows(len(log.units)).take(kept))
    records = replace(records, covariates=covariates_of(log, records), ages_known=log.ages_known)
    if options.conditions is not None:
        calendar = Calendar(records, log.time_unit)
        records = with_conditions(calendar, options, findings, log.records.keys)
    if options.split_renewals and records.windows is None:
        records = split_at_renewals(records, log.length)
        findings.note("Each cycle between renewals is a unit of its own.")
    log.set_ignored_aside(every=True)
    _sum_up(log, records)
    records = replace(records, set_aside=findings.set_aside_frame(), ages_known=log.ages_known)
    headings = log.headings | ({"unit": log.records.keys[0].name} if log.records.keys else {})
    records = replace(records, currency=options.currency or log.currency, headings=headings)
    return Fleet(records, log.time_unit, tuple(findings.notes))


def _open(source: Any, options: Options, findings: Findings) -> Log:
    table, register = load(source, options, findings), None
    if options.has_register:
        if options.register is None and hasattr(source, "seek"):
            source.seek(0)
        holder = source if options.register is None else options.register
        register = load(holder, options, findings, beside=table)
    selection.mark(table, register, options, findings)
    table, options = unfolded(table, options, findings)
    if is_wide(table, options, findings):
        if not table.wanted.any():
            findings.refuse(f"No row of {table.name} meets all the conditions. Leave one out.")
        table = lengthened(table.take(np.flatnonzero(table.wanted)), findings)
        options = options.changed(where={})
    log = log_of(table, register, options, findings)
    if options.windows is not None:
        alone = options.changed(register_sheet=None)
        log.watches = units_in(log, load(options.windows, alone, findings, beside=table))
    selection.choose_units(log)
    return log


def _histories(log: Log, roles: Roles) -> tuple[Window, CountRows | None]:
    """Give each row an age and a kind, and each unit the entry and end that are stated."""
    column, marked = times.without_plus_signs(roles.time)
    column = times.without_suffix(column)
    times.settle_time_unit(log, column)
    log.time = times.values_of(log, column)
    log.grouped = periods.holds_counts(log, roles)
    if gaps := times.holds_gaps(log, roles):
        times.add_up_gaps(log)
    elif not log.dated and roles.start is None:
        check_meter(log, roles)
    chosen = log.table.live.copy()  # the rows that were not left out on request
    find_kinds(log, roles, marked)
    question_counts(log, roles)
    timeless = [LISTING] if gaps or roles.start else [LISTING, IGNORE]
    times.reject_bad_times(log, roles.time, log.time, ~np.isin(log.kind, timeless))
    if not log.table.live[chosen].all():
        log.drop_damaged(chosen & (np.isin(log.kind, (END, START, RENEWAL)) | bool(gaps)))
        if log.register is None:
            emptied = (log.records.tally(log.table.live) == 0) & (log.records.tally(chosen) > 0)
            log.drop_units(emptied, "its unit has only bad rows", lost=True)
    window, with_counts = _intervals(log, roles)
    log.set_ignored_aside(every=False)

    start_clocks(log, window)
    entry = windows.find_entry(log, window)
    if gaps and entry.any():
        log.time = log.time + entry[log.owner]
        log.findings.note("A unit's first gap counts from its entry.")
    windows.find_stated_end(log, window)
    if log.of_test:
        end_unfinished(log, window.end)
    if gaps is None:
        times.confirm_ages(log, roles, window.end)
    return window, with_counts


def _intervals(log: Log, roles: Roles) -> tuple[Window, CountRows | None]:
    """What the rows themselves say of when each unit was watched."""
    window = Window.unknown(len(log.units))
    if roles.start is not None:
        intervals.read_starts(log, roles.start)
    elif log.grouped:
        periods.find_periods(log, roles)
    elif log.rows(RUNNING).any():
        seen = log.rows(RUNNING, FAILURE, RENEWAL)
        window.last_seen = log.records.greatest(log.time, seen)
    if log.grouped:
        return window, count_rows(log, roles, window)
    if roles.start is not None:
        intervals.join(log, window)
    for name in ("at_risk", "exposure", "missing"):
        if getattr(log.options, name) not in (None, NO_COLUMN):
            log.findings.refuse(
                f"{bare(name)} is for counts over intervals, and {log.table.name} is read as the "
                f"times of single failures. Leave it out, or give {option('grouped', True)}."
            )
    return window, None


def _keep_pms_watched(log: Log, window: Window, spans: breaks.Spans | None) -> None:
    if not (pms := log.rows(PM)).any():
        return
    seen = (log.time >= window.entry[log.owner]) & (log.time <= window.end[log.owner])
    if spans is not None:
        seen &= spans.windows(len(log.units)).holding(log.owner, np.nan_to_num(log.time)) >= 0
    reason = "preventive work among counts, or outside the time watched"
    log.findings.set_aside(log.table, pms & (~seen | log.grouped), reason)
    if count := np.count_nonzero(log.rows(PM)):
        log.findings.note(f"Preventive work, which is no failure: {counted(count, 'row')}.")


def _record_decisions(log: Log, roles: Roles) -> None:
    """As the options that would give this reading again, whatever a later export holds."""
    columns = {
        name: getattr(roles, name) for name in ("time", "start", "event", "count", "repair_type")
    }
    found: dict[str, Any] = {name: c.name for name, c in columns.items() if c is not None}
    found = {name: x for name, x in found.items() if log.table.find(x) is not None}
    found |= {"unit": [column.name for column in log.records.keys] or None}
    found |= {"time_unit": log.time_unit, "grouped": log.grouped or None}
    found |= {"date_order": log.calendar.orders.get(log.table)}
    log.findings.decided |= {name: value for name, value in found.items() if value is not None}


def _build(
    log: Log,
    window: Window,
    counts: np.ndarray | None,
    repairs: np.ndarray | None,
    details: dict[str, np.ndarray],
) -> Records:
    failures = log.in_order(log.rows(FAILURE), log.time)
    owner, ages = log.owner[failures], log.time[failures]
    advice = f" Each counts as a failure. To count such rows once, give {option('merge', 0)}."
    _warn_of_copies(log, failures, _tied(owner, ages), advice)
    if log.records.tally(others := log.rows(END, START, RENEWAL)).max() > 1:
        order = log.in_order(others, log.time)
        _warn_of_copies(log, order, _tied(log.owner[order], log.time[order]))
    weights = None if counts is None else counts[failures]
    totals = np.bincount(owner, weights)
    within_limit(log.table.name, "failures for one unit", float(totals.max(initial=0)))
    within_limit(log.table.name, "failures", float(totals.sum()))
    if weights is not None:
        failures, owner, ages = (np.repeat(x, weights.astype(int)) for x in (failures, owner, ages))
    renewals = log.rows(RENEWAL)
    position, pms = np.cumsum(log.kept) - 1, log.rows(PM)
    in_service, retirement = service_of(log, window)
    records = Records.build(
        log.units[log.kept],
        window.end[log.kept],
        owner if log.kept.all() else position[owner],
        ages,
        entry=window.entry[log.kept],
        repairs=None if repairs is None else repairs[failures],
        renewal_unit=position[log.owner[renewals]],
        renewals=log.time[renewals],
        in_service=in_service[log.kept],
        retirement=retirement[log.kept],
        details=for_failures(details, failures, counts),
    )
    costs = details[COST][pms] if COST in details else None
    return records.with_pms(position[log.owner[pms]], log.time[pms], costs)


def _tied(owner: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Of events in order, those at the age of the one before."""
    return np.flatnonzero((owner[1:] == owner[:-1]) & (ages[1:] == ages[:-1])) + 1


def _warn_of_copies(log: Log, order: np.ndarray, tied: np.ndarray, advice: str = "") -> None:
    """Only rows that are tied can be exact copies, so only those are compared."""
    if not len(tied):
        return
    rows = np.sort(order[np.union1d(tied - 1, tied)])
    cells = pd.DataFrame(dict(enumerate(c.take(rows).identities for c in log.table.columns)))
    if len(copies := log.table.rows[rows[cells.duplicated().to_numpy()]]):
        verb = "repeats an earlier row" if len(copies) == 1 else "repeat earlier rows"
        log.findings.warn(f"{log.table.name}: {row_list(copies)} {verb} exactly.{advice}")


def _sum_up(log: Log, records: Records) -> None:
    findings = log.findings
    if log.dated:
        since = "each unit entered service" if log.ages_known else "each record began"
        findings.note(f"Ages are {log.time_unit} since {since}.")
        log.calendar.note_zones()
    if late := np.count_nonzero(records.entry):
        findings.note(f"Watched only from some age on: {counted(late, 'unit')}.")
    for source in filter(None, (*reversed(log.sources), log.watches)):
        findings.account_for(source.table)
    findings.warn_of_losses(log.table)
    others = log.rows(END, LISTING, RUNNING) & ~log.failed
    only_failures = log.register is None and log.watches is None and not others.any()
    only_failures &= not records.pooled
    if only_failures and log.dated and records.n_units > 1 and records.counts.all():
        findings.warn(
            "Every unit here has failed. If others never did, rates will come out too high "
            f"without them: list all units with {option('register')}.",
            plain="The log lists only units that have failed. If there are others, the rates are "
            "too high and their failures are not forecast."
            if records.counts.min() < _MANY_FAILURES
            else "",
        )
    ties = len(_tied(records.owners, records.ages))
    if not records.grouped and ties > max(2, _FREQUENT_TIES * records.n_failures):
        findings.warn(
            f"{ties:,} of {records.n_failures:,} failures are at the same age as their unit's one "
            "before. Such ties look like harmful repair. If they are parts of one event, give "
            f"{option('merge', 0)}. If the log only counts failures by period, give "
            f"{option('grouped', True)}.",
            plain=f"{ties / records.n_failures:.0%} of the failures were logged at the same time "
            "as another of the same unit. If those are parts of one job, there are fewer failures "
            "than it says here, and each is dearer.",
        )
