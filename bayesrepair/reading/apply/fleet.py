"""The end of Apply: a Log whose rows all have their ages becomes a Fleet."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrepair._wording import counted
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.records import CAUSE, COST, Records
from bayesrepair.reading.apply.conditions import with_conditions
from bayesrepair.reading.apply.covariates import covariates_of
from bayesrepair.reading.apply.details import details_of, failure_counts, for_failures, repair_types
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.renewals import split_at_renewals
from bayesrepair.reading.apply.service import Service, service_of
from bayesrepair.reading.layout import FAILURE, PM, RENEWAL
from bayesrepair.reading.limits import within_limit
from bayesrepair.reading.values.table import Table


def fleet_records(log: Log, conditions: Table | None) -> Records:
    """Any rows that are bad must be skipped by now, or it asks."""
    layout, findings, kept = log.layout, log.findings, np.flatnonzero(log.kept)
    counts, repairs, details = failure_counts(log), repair_types(log), details_of(log)
    if not log.kept.any():
        findings.refuse("No unit is left once the rows that cannot be used are set aside.")
    findings.settle()
    service = service_of(log)
    records = _with_events(log, service, counts, repairs, details)
    if log.intervals is not None and log.counts is not None:
        (windows, rows, interval), failures = log.intervals, log.counts.failures
        each = for_failures(details, rows, failures)
        records = records.with_counts(windows.take(kept), failures[rows], interval, each)
    elif log.spans is not None:
        records = records.within(log.spans.windows(len(log.units)).take(kept))
    covariates = covariates_of(log, records, service.columns)
    records = replace(records, covariates=covariates, ages_known=service.ages_known)
    if conditions is not None:
        calendar = Calendar(records, log.time_unit)
        records = with_conditions(calendar, conditions, layout, findings, log.records.keys)
    if layout.split_renewals and records.windows is None:
        records = split_at_renewals(records, log.length)
        findings.note("Each cycle between renewals is a unit of its own.")
    log.set_ignored_aside(every=True)
    _sum_up(log, records)
    headings = {"unit": next(iter(log.records.keys), None), CAUSE: log.column("cause")}
    return replace(
        records,
        timezone=layout.timezone,
        set_aside=findings.set_aside_frame(),
        ages_known=service.ages_known,
        currency=layout.currency,
        headings={role: x.name for role, x in headings.items() if x is not None},
    )


def _with_events(
    log: Log,
    service: Service,
    counts: np.ndarray | None,
    repairs: np.ndarray | None,
    details: dict[str, np.ndarray],
) -> Records:
    failures = log.in_order(log.rows(FAILURE), log.age)
    weights = None if counts is None else counts[failures]
    position, renewals, pms = np.cumsum(log.kept) - 1, log.rows(RENEWAL), log.rows(PM)
    owner = log.owner if log.kept.all() else position[log.owner]
    totals = np.bincount(failing := owner[failures], weights)
    within_limit(log.table.name, "failures for one unit", float(totals.max(initial=0)))
    within_limit(log.table.name, "failures", float(totals.sum()))
    if weights is not None:
        failures, failing = (np.repeat(x, weights.astype(int)) for x in (failures, failing))
    records = Records.build(
        log.units[log.kept],
        log.window.end[log.kept],
        failing,
        log.age[failures],
        entry=log.window.entry[log.kept],
        repairs=None if repairs is None else repairs[failures],
        renewal_unit=owner[renewals],
        renewals=log.age[renewals],
        in_service=service.in_service[log.kept],
        retirement=service.retirement[log.kept],
        details=for_failures(details, failures, counts),
    )
    return records.with_pms(
        owner[pms], log.age[pms], details[COST][pms] if COST in details else None
    )


def _sum_up(log: Log, records: Records) -> None:
    if log.dated:
        since = "each unit entered service" if log.ages_known else "each record began"
        log.findings.note(f"Ages are {log.time_unit} since {since}.")
        log.dates.note_zones()
    if late := np.count_nonzero(records.entry):
        log.findings.note(f"Watched only from some age on: {counted(late, 'unit')}.")
    for source in filter(None, (*reversed(log.sources), log.watches)):
        log.findings.account_for(source.table)
