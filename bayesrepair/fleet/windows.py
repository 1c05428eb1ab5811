"""The stretches of age in which each unit was watched, where one stretch does not say it all."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrepair.fleet.segments import gather, last_of, offsets_of, owners_of, runs

ARRAYS = ("start", "stop", "at_risk", "usage")  # those with an element for each window
_NEARLY_OVER = 0.1  # months differ in length, so a cut this near an interval's stop keeps it
_RECENT = 0.25  # the share of a unit's record whose usage is carried forward
# So many stand-ins draw a unit's mean cumulative function to within half a percent, even from one
# total. With more windows, a few in each show how the counts vary from one to the next.
_STAND_INS_PER_UNIT, _FEWEST_STAND_INS = 128, 4


class StandIns(NamedTuple):
    """Evenly spread ages for counted failures. One stands for several, where counts are large."""

    row: np.ndarray  # the count that each is a part of
    owner: np.ndarray
    ages: np.ndarray
    multiplicity: np.ndarray


@dataclass(frozen=True, eq=False)
class Windows:
    """Unit i has the windows `offsets[i]:offsets[i+1]`. They are in order, and may leave breaks.

    If they are `grouped`, only the number of failures in each is known. `StandIns` then give
    those failures ages, which serve for counting and drawing, and which no likelihood reads.
    """

    offsets: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    at_risk: np.ndarray  # how many like units the row stands for
    usage: np.ndarray  # in each unit of age, such as miles per day; 1 where none was given
    grouped: bool = False
    usage_name: str | None = None

    @classmethod
    def of(
        cls, size: int, owner: np.ndarray, start: np.ndarray, stop: np.ndarray, **more: Any
    ) -> Windows:
        """For so many units, from windows in order. `more` has the other fields."""
        ones: Any = {"at_risk": np.ones(len(owner)), "usage": np.ones(len(owner))}
        offsets = offsets_of(np.bincount(owner, minlength=size))
        return cls(offsets, 1.0 * start, 1.0 * stop, **ones | more)

    @cached_property
    def owners(self) -> np.ndarray:
        """The unit of each."""
        return owners_of(self.offsets)

    @property
    def length(self) -> np.ndarray:
        return self.stop - self.start

    @property
    def pace(self) -> np.ndarray:
        """What each one's failure rate is multiplied by."""
        return self.at_risk * self.usage

    @property
    def pooled(self) -> bool:
        """Whether some stand for a cohort of units."""
        return bool((self.at_risk != 1).any())

    @property
    def usual_length(self) -> float:
        """The mean of the commonest lengths, which for months is about 30.4 days."""
        if not len(self.start):
            return 1.0
        middle = np.quantile(self.length, 0.5, method="lower")
        return float(self.length[np.abs(self.length - middle) <= 0.11 * middle].mean())

    def per_unit(self, values: np.ndarray) -> np.ndarray:
        """Each unit's sum of a value for each window."""
        return np.bincount(self.owners, values, len(self.offsets) - 1)

    def last(self, values: np.ndarray, otherwise: float | np.ndarray) -> np.ndarray:
        """Each unit's value in its last window, or `otherwise` if it has none."""
        return last_of(self.offsets, values, otherwise)

    def pace_ahead(self, otherwise: np.ndarray) -> np.ndarray:
        """Each unit's last number at risk, times its usage over the last part of its record."""
        total = self.per_unit(self.length)
        later = np.cumsum(total)[self.owners] - np.cumsum(self.length)
        weight = self.length * (later < _RECENT * total[self.owners])
        time = self.per_unit(weight)
        usage = np.divide(self.per_unit(weight * self.usage), time, 1.0 * otherwise, where=time > 0)
        return self.last(self.at_risk, 1.0) * usage

    @property
    def show_time(self) -> bool:
        """False for counts whose intervals are too long, or too unlike, to show the time."""
        if not self.grouped:
            return True
        fine = self.length <= 3.2 * self.usual_length
        several = np.diff(self.offsets)[self.owners] > 1
        return bool(self.length[fine & several].sum() > 0.8 * self.length.sum())

    def holding(self, owner: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The window that each of these ages lies in, or -1. A shared edge is the earlier one's."""
        # Complex numbers sort by unit and then by age.
        found = np.searchsorted(self.owners + 1j * self.stop, owner + 1j * ages)
        within = (found < self.offsets[owner + 1]) & (np.append(self.start, np.inf)[found] <= ages)
        return np.where(within, found, -1)

    def spread_out(self, counts: np.ndarray, window: np.ndarray) -> StandIns:
        """For so many failures in each of these windows, which are in order and may repeat."""
        owner, totals = self.owners[window], np.bincount(window, counts, len(self.start))
        most = np.maximum(_STAND_INS_PER_UNIT // np.diff(self.offsets)[owner], _FEWEST_STAND_INS)
        few = self.per_unit(totals)[owner] <= _STAND_INS_PER_UNIT
        pieces = np.where(few, counts, np.minimum(counts, most))
        row, piece = runs(0, pieces)
        first, after = (x * counts[row] // pieces[row] for x in (piece, piece + 1))
        earlier = offsets_of(counts)[:-1] - offsets_of(totals)[window]  # in its window's other rows
        share = (earlier[row] + (first + after) / 2) / totals[window[row]]
        ages = self.start[window[row]] + share * self.length[window[row]]
        return StandIns(row, owner[row], ages, after - first)

    def so_far(self, values: np.ndarray, owner: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """What these units have gathered by these ages, if each window's value builds up evenly."""
        owner, ages = np.broadcast_arrays(owner, ages)
        if not len(values):
            return np.zeros(ages.shape)
        over = np.searchsorted(self.owners + 1j * self.stop, owner + 1j * ages, "right")
        reached, own = np.append(0.0, np.cumsum(values)), np.minimum(over, len(values) - 1)
        share = np.clip((ages - self.start[own]) / np.maximum(self.length[own], 1e-300), 0, 1)
        current = np.where(over < self.offsets[owner + 1], share * values[own], 0.0)
        return reached[over] - reached[self.offsets[owner]] + current

    def _some(self, index: np.ndarray, offsets: np.ndarray) -> Windows:
        arrays: Any = {name: getattr(self, name)[index] for name in ARRAYS}
        return replace(self, offsets=offsets, **arrays)

    def take(self, chosen: np.ndarray) -> Windows:
        """Those of the units at these positions, which may repeat."""
        return self._some(*gather(self.offsets, chosen))

    def until(self, end: np.ndarray) -> Windows:
        """Up to each unit's age `end`. A count cannot be cut, so an unfinished one is left out."""
        limit = end[self.owners]
        needed = self.stop - _NEARLY_OVER * self.length if self.grouped else self.start
        kept = needed <= limit
        found = self._some(kept, offsets_of(kept)[self.offsets])
        return found if self.grouped else replace(found, stop=np.minimum(self.stop, limit)[kept])

    def cut_at(self, owner: np.ndarray, ages: np.ndarray) -> Windows:
        """The same time watched, with an edge at each of these ages too."""
        inside = self.holding(owner, ages)
        window = np.append(np.arange(len(self.start)), inside[inside >= 0])
        edges = np.unique(window + 1j * np.append(self.stop, ages[inside >= 0]))
        window, first = edges.real.astype(int), np.diff(edges.real, prepend=-1) > 0
        start = np.where(first, self.start[window], np.roll(edges.imag, 1))
        found = self._some(window, np.searchsorted(window, self.offsets))
        return replace(found, start=start, stop=edges.imag)

    def moved(self, factor: float, shift: np.ndarray | float = 0.0) -> Windows:
        """With every age multiplied by the factor, and then its unit's shift added."""
        shift = np.broadcast_to(shift, len(self.offsets) - 1)[self.owners]
        usage = self.usage if self.usage_name is None else self.usage / factor
        start, stop = factor * self.start + shift, factor * self.stop + shift
        return replace(self, start=start, stop=stop, usage=usage)

    def with_new_units(self, count: int) -> Windows:
        """They have not been watched yet."""
        return replace(self, offsets=np.pad(self.offsets, (0, count), "edge"))

    def same_as(self, other: Windows) -> bool:
        """Whether the two say the same."""
        pairs = ((getattr(self, x), getattr(other, x)) for x in ("offsets", "grouped", *ARRAYS))
        return all(np.array_equal(*pair) for pair in pairs)
