"""A unit for each cycle between preventive renewals."""

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import Fleet, owners_of
from bayesrepair.fleet.reading.covariates import free_name


def split_at_renewals(fleet: Fleet) -> Fleet:
    """Cycle 2 of unit A is the unit "A-2". A cycle with no length and no failure is left out."""
    renewed = owners_of(fleet._renewal_offsets)
    offsets = fleet._renewal_offsets + np.arange(fleet.n_units + 1)
    parent = owners_of(offsets)
    closed = np.arange(len(renewed)) + renewed  # the cycle that each renewal closes
    start, stop = np.zeros(len(parent)), fleet._end[parent]
    start[closed + 1] = stop[closed] = fleet._renewals
    entry = np.maximum(fleet._entry[parent], start)

    # Complex numbers sort by unit and then by age. A failure at a renewal's age comes before it.
    earlier = np.searchsorted(renewed + 1j * fleet._renewals, fleet._owners + 1j * fleet._ages)
    cycle = earlier + fleet._owners
    kept = (stop > entry) | (np.bincount(cycle, minlength=len(parent)) > 0)
    if not kept.any():
        raise BayesRepairError("No renewal cycle has any length. Check the ends of observation.")
    number = np.arange(len(parent)) - offsets[parent] + 1
    covariates = fleet._covariates.iloc[parent[kept]].copy()
    for name, values in (("parent_unit", fleet.units[parent]), ("cycle", number)):
        covariates[free_name(name, list(covariates))] = values[kept]
    return Fleet._build(
        (fleet.units[parent] + "-" + number.astype(str).astype(object))[kept],
        (stop - start)[kept],
        (np.cumsum(kept) - 1)[cycle],
        fleet._ages - start[cycle],
        entry=(entry - start)[kept],
        repairs=fleet._repairs,
        covariates=covariates,
        time_unit=fleet.time_unit,
    )
