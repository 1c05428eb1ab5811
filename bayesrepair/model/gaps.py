"""A fleet cut into gaps, the form that every likelihood reads.

A spell runs from entry or a preventive renewal to the next renewal or the end, and has its own
clock. Its failures cut it into gaps: one that ends in each failure, and a last one that does not.
"""

from __future__ import annotations

import numpy as np

from bayesrepair.fleet.fleet import Fleet, offsets_of, owners_of
from bayesrepair.model.evidence import Data


def size_of(values: np.ndarray) -> np.ndarray:
    return np.array([len(values)], dtype=np.int64)


def _spell_of_failures(fleet: Fleet) -> np.ndarray:
    if not len(fleet._renewals):
        return fleet._owners
    owner = np.concatenate([fleet._owners, owners_of(fleet._renewal_offsets)])
    order = np.lexsort((np.concatenate([fleet._ages, fleet._renewals]), owner))
    renewal = order >= fleet.n_failures
    return fleet._owners + np.cumsum(renewal)[~renewal]


def gaps_of(fleet: Fleet) -> Data:
    unit_spells = fleet._renewal_offsets + np.arange(fleet.n_units + 1)
    spell_unit = owners_of(unit_spells)
    first, last = unit_spells[:-1], unit_spells[1:] - 1
    origin = np.insert(fleet._renewals, fleet._renewal_offsets[:-1], 0.0)
    spell_end = np.insert(fleet._renewals, fleet._renewal_offsets[1:], fleet._end) - origin
    spell_entry = np.zeros(len(origin))
    spell_entry[first] = fleet._entry

    failure_spell = _spell_of_failures(fleet)
    failure_age = fleet._ages - origin[failure_spell]
    offsets = offsets_of(np.bincount(failure_spell, minlength=len(origin)) + 1)
    spell = owners_of(offsets)
    failure = np.arange(fleet.n_failures) + failure_spell  # the gap that ends in each failure
    start, stop = spell_entry[spell], spell_end[spell]
    start[failure + 1] = stop[failure] = failure_age
    failed, kind = np.zeros(len(spell)), np.zeros(len(spell), dtype=np.int64)
    failed[failure], kind[failure] = 1.0, fleet._repairs
    return {
        "n_units": size_of(fleet.units),
        "count": fleet._counts.astype(float),
        "age": spell_end[last],
        "first_spell": first,
        "last_spell": last,
        "last_gap": offsets[last + 1] - 1,
        "spell_unit": spell_unit,
        "spell_entry": spell_entry,
        "spell_end": spell_end,
        "offsets": offsets,
        "unit": spell_unit[spell],
        "spell": spell,
        "start": start,
        "stop": stop,
        "failed": failed,
        "kind": kind,
        "index": (np.arange(len(spell)) - offsets[spell]).astype(float),
        "failure": failure,
        "failure_unit": fleet._owners,
        "failure_age": failure_age,
        "step": np.array(fleet._resolution),
        "late": bool(fleet._entry.any()),
    }
