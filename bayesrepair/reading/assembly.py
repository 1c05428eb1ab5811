"""The steps of a reading, in order, from a source to a Fleet."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._notes import remark
from bayesrepair._spelling import option
from bayesrepair._wording import counted
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.reading import times, windows
from bayesrepair.reading.bench_logs import end_unfinished
from bayesrepair.reading.codes import find_kinds, warn_of_other_codes
from bayesrepair.reading.covariates import covariates_of
from bayesrepair.reading.failures import failure_counts, repair_types
from bayesrepair.reading.findings import Findings, row_list
from bayesrepair.reading.limits import within_limit
from bayesrepair.reading.log import Log
from bayesrepair.reading.options import END, FAILURE, IGNORE, LISTING, RENEWAL, START, Options
from bayesrepair.reading.renewals import split_at_renewals
from bayesrepair.reading.roles import Roles, find_roles
from bayesrepair.reading.service import service_of
from bayesrepair.reading.sources import load
from bayesrepair.reading.table import names_of
from bayesrepair.reading.units import log_of
from bayesrepair.reading.wide import is_wide, lengthened
from bayesrepair.reading.windows import Window

_NONE_LEFT = "No unit is left once the rows that cannot be used are set aside."
_FREQUENT_TIES = 0.05  # as a share of all failures


def fleet_from(source: Any, options: Options) -> Fleet:
    findings = Findings(options.skip_bad_rows)
    log = _open(source, options, findings)
    roles = find_roles(log)
    place = len(findings.notes)
    window = _histories(log, roles)
    counts, repairs = failure_counts(log, roles), repair_types(log, roles.repair_type)
    windows.close(log, window)
    if not log.kept.any():
        findings.refuse(None if findings.problems and not options.skip_bad_rows else _NONE_LEFT)
    findings.settle()
    if not log.table.is_wide:
        unit = f"unit in {names_of(log.records.keys)}" if log.records.keys else "one system"
        findings.notes.insert(place, remark(f"{log.table.name}: {unit}, {roles}.", "reading"))
    records = _build(log, window, counts, repairs)
    if options.split_renewals:
        records = split_at_renewals(records, log.length)
        findings.note("Each cycle between renewals is a unit of its own.")
    _sum_up(log, records)
    records = replace(records, set_aside=findings.set_aside_frame())
    return Fleet(records, log.time_unit, tuple(findings.notes))


def _open(source: Any, options: Options, findings: Findings) -> Log:
    table = load(source, options, findings)
    if is_wide(table, options, findings):
        table = lengthened(table, findings)
    register = None
    if options.has_register:
        if options.register is None and hasattr(source, "seek"):
            source.seek(0)
        holder = source if options.register is None else options.register
        register = load(holder, options, findings, beside=table)
    return log_of(table, register, options, findings)


def _histories(log: Log, roles: Roles) -> Window:
    """Give each row an age and a kind, and each unit the entry and end that are stated."""
    column, marked = times.without_plus_signs(roles.time)
    column = times.without_suffix(column)
    times.settle_time_unit(log, column)
    log.time = times.values_of(log, column)
    if gaps := times.holds_gaps(log, roles):
        times.add_up_gaps(log)
    find_kinds(log, roles, marked)
    timeless = [LISTING] if gaps or roles.start else [LISTING, IGNORE]
    times.reject_bad_times(log, roles.time, log.time, ~np.isin(log.kind, timeless))
    if not log.table.live.all():
        log.drop_damaged(np.isin(log.kind, (END, START, RENEWAL)) | bool(gaps))
        if log.register is None:
            log.kept &= log.records.tally(log.table.live) > 0
    window = Window(*times.join_intervals(log, roles.start)) if roles.start else Window.unknown(log)
    log.findings.set_aside(log.table, log.kind == IGNORE, "its event is one to ignore")

    windows.start_clocks(log, window)
    entry = windows.find_entry(log, window)
    if gaps and entry.any():
        log.time = log.time + entry[log.owner]
        log.findings.note("A unit's first gap counts from its entry.")
    windows.find_stated_end(log, window)
    if log.of_test:
        end_unfinished(log, window.end)
    if gaps is None:
        times.confirm_ages(log, roles, window.end)
    return window


def _build(
    log: Log, window: Window, counts: np.ndarray | None, repairs: np.ndarray | None
) -> Records:
    failures = log.in_order(log.rows(FAILURE), log.time)
    owner, ages = log.owner[failures], log.time[failures]
    tied = _tied(owner, ages)
    _warn_of_copies(log, failures, tied, " Each counts as a failure. Remove any entered twice.")
    if log.records.tally(others := log.rows(END, START, RENEWAL)).max() > 1:
        order = log.in_order(others, log.time)
        _warn_of_copies(log, order, _tied(log.owner[order], log.time[order]))
    weights = None if counts is None else counts[failures]
    totals = np.bincount(owner, weights)
    within_limit(log.table.name, "failures for one unit", totals.max(initial=0))
    within_limit(log.table.name, "failures", totals.sum())
    if weights is not None:
        failures, owner, ages = (np.repeat(x, weights.astype(int)) for x in (failures, owner, ages))
    renewals = log.rows(RENEWAL)
    position, service = np.cumsum(log.kept) - 1, service_of(log, window)
    return Records.build(
        log.units[log.kept],
        window.end[log.kept],
        owner if log.kept.all() else position[owner],
        ages,
        entry=window.entry[log.kept],
        repairs=None if repairs is None else repairs[failures],
        renewal_unit=position[log.owner[renewals]],
        renewals=log.time[renewals],
        in_service=service.in_service[log.kept],
        retirement=service.retirement[log.kept],
        covariates=covariates_of(log),
    )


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
        findings.note(f"Ages are {log.time_unit} since each unit entered service.")
        log.calendar.note_zones()
    if late := np.count_nonzero(records.entry):
        findings.note(f"Watched only from some age on: {counted(late, 'unit')}.")
    for source in reversed(log.sources):
        findings.account_for(source.table)
    warn_of_other_codes(log)
    only_failures = log.register is None and not log.rows(END, LISTING).any()
    if only_failures and log.dated and records.n_units > 1 and records.counts.all():
        findings.warn(
            "Every unit here has failed. If others never did, rates will come out too high "
            f"without them: list all units with {option('register')}."
        )
    ties = len(_tied(records.owners, records.ages))
    if ties > max(2, _FREQUENT_TIES * records.n_failures):
        findings.warn(
            f"{ties:,} of {records.n_failures:,} failures are at the same age as their unit's one "
            "before. Such ties look like harmful repair. If they are parts of one event, count "
            "each event once."
        )
