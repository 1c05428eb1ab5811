"""A fleet's records cut into spells and gaps, the form that every likelihood reads.

A spell runs from entry or a preventive renewal to the next renewal or the end, and has its own
clock. Its failures cut it into gaps: one that ends in each failure, and a last one that does not.

Here and in all data for a likelihood, an array is data, which a compiled model takes afresh for
each fit. Anything else, such as a bool or None, is structure, and is compiled in.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of, owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array


@dataclass(frozen=True)
class Units:
    """An element for each unit."""

    size: Array  # their number, as `xp.size_of` gives it
    failures: Array  # how many it had
    age: Array  # at the end of its record, on the clock of its last spell
    entry: Array
    first_spell: Array
    last_spell: Array
    last_gap: Array


@dataclass(frozen=True)
class Spells:
    """An element for each spell."""

    unit: Array
    entry: Array
    end: Array
    gap_offsets: Array  # where each one's gaps start, and where the last one's stop


@dataclass(frozen=True)
class Gaps:
    """An element for each gap. Ages are on its spell's clock."""

    unit: Array
    spell: Array
    start: Array
    stop: Array
    failed: Array  # 1 if it ends in a failure, and else 0
    repair_type: Array  # as recorded for that failure
    earlier_failures: Array  # those seen in its spell before it


@dataclass(frozen=True)
class Failures:
    """An element for each failure."""

    unit: Array
    gap: Array  # the one that ends in it
    age: Array


@dataclass(frozen=True)
class Timeline:
    """The same records at four levels. A field named for a level holds positions in it."""

    units: Units
    spells: Spells
    gaps: Gaps
    failures: Failures
    resolution: Array  # the step in which ages were recorded
    late: bool  # whether any record starts after age 0

    def per_unit(self, by_gap: Array) -> Array:
        """Each unit's sum of a value for each gap."""
        return xp.sum_by(by_gap, self.gaps.unit, self.units.size)

    def spells_per_unit(self, by_spell: Array) -> Array:
        """Each unit's sum of a value for each spell."""
        return xp.sum_by(by_spell, self.spells.unit, self.units.size)


def _spell_of_failures(records: Records) -> np.ndarray:
    if not len(records.renewals):
        return records.owners
    owner = np.concatenate([records.owners, records.renewal_owners])
    order = np.lexsort((np.concatenate([records.ages, records.renewals]), owner))
    renewal = order >= len(records.ages)
    return records.owners + np.cumsum(renewal)[~renewal]


def timeline_of(records: Records) -> Timeline:
    """Cut each unit's record at its renewals and failures."""
    unit_spells = records.renewal_offsets + np.arange(records.n_units + 1)
    spell_unit = owners_of(unit_spells)
    first, last = unit_spells[:-1], unit_spells[1:] - 1
    origin = np.insert(records.renewals, records.renewal_offsets[:-1], 0.0)
    spell_end = np.insert(records.renewals, records.renewal_offsets[1:], records.end) - origin
    spell_entry = np.zeros(len(origin))
    spell_entry[first] = records.entry

    failure_spell = _spell_of_failures(records)
    failure_age = records.ages - origin[failure_spell]
    offsets = offsets_of(np.bincount(failure_spell, minlength=len(origin)) + 1)
    spell = owners_of(offsets)
    failure_gap = np.arange(len(records.ages)) + failure_spell
    start, stop = spell_entry[spell], spell_end[spell]
    start[failure_gap + 1] = stop[failure_gap] = failure_age
    failed, repair_type = np.zeros(len(spell)), np.zeros(len(spell), dtype=np.int64)
    failed[failure_gap], repair_type[failure_gap] = 1.0, records.repairs
    earlier = (np.arange(len(spell)) - offsets[spell]).astype(float)
    return Timeline(
        Units(
            size=xp.size_of(records.units),
            failures=records.counts.astype(float),
            age=spell_end[last],
            entry=records.entry,
            first_spell=first,
            last_spell=last,
            last_gap=offsets[last + 1] - 1,
        ),
        Spells(spell_unit, spell_entry, spell_end, offsets),
        Gaps(spell_unit[spell], spell, start, stop, failed, repair_type, earlier),
        Failures(records.owners, failure_gap, failure_age),
        np.array(records.resolution),
        bool(records.entry.any()),
    )
