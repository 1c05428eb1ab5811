"""A unit for each cycle between preventive renewals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import owners_of
from bayesrepair.reading.apply.covariates import free_name


def split_at_renewals(records: Records, length: float) -> Records:
    """Cycle 2 of unit A is the unit "A-2". A cycle with no length and no failure is left out.

    One that a renewal closed is out of service. `length` is the time unit's, in microseconds.
    """
    renewed = records.renewal_owners
    offsets = records.renewal_offsets + np.arange(records.n_units + 1)
    parent = owners_of(offsets)
    closed = np.arange(len(renewed)) + renewed  # the cycle that each renewal closes
    start, stop = np.zeros(len(parent)), records.end[parent]
    start[closed + 1] = stop[closed] = records.renewals
    retirement = records.retirement[parent]
    retirement[closed] = records.renewals
    entry = np.maximum(records.entry[parent], start)

    # Complex numbers sort by unit and then by age. A failure at a renewal's age comes before it.
    cycle, pm_cycle = (
        owner + np.searchsorted(renewed + 1j * records.renewals, owner + 1j * ages)
        for owner, ages in ((records.owners, records.ages), (records.pm_owners, records.pms))
    )
    kept = (stop > entry) | (np.bincount(cycle, minlength=len(parent)) > 0)
    if not kept.any():
        raise BayesRepairError("No renewal cycle has any length. Check the ends of observation.")
    number = np.arange(len(parent)) - offsets[parent] + 1
    covariates = records.covariates.iloc[parent[kept]].copy()
    conditions = records.conditions
    taken = [*covariates, *(conditions.values if conditions else ())]
    for name, values in (("parent_unit", records.units[parent]), ("cycle", number)):
        covariates[free_name(name, taken)] = values[kept]
    found = Records.build(
        (records.units[parent] + "-" + number.astype(str).astype(object))[kept],
        (stop - start)[kept],
        (np.cumsum(kept) - 1)[cycle],
        records.ages - start[cycle],
        entry=(entry - start)[kept],
        repairs=records.repairs,
        in_service=(records.in_service[parent] + start * length)[kept],
        retirement=(retirement - start)[kept],
        covariates=covariates,
        details=records.details,
    )
    if conditions is not None:  # a cycle that was closed has nothing ahead
        reach = np.where(np.isin(np.arange(len(parent)), closed), stop, np.inf)
        conditions = conditions.take(parent).until(reach).moved(1.0, -start)
        found = replace(found, conditions=conditions.take(np.flatnonzero(kept)))
    own = kept[pm_cycle]
    ages = records.pms - start[pm_cycle]
    return found.with_pms((np.cumsum(kept) - 1)[pm_cycle[own]], ages[own], records.pm_costs[own])
