"""Covariates that change with time, such as load or weather."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair.fleet.segments import owners_of, runs

ROW_ARRAYS, UNIT_ARRAYS = ("start", "stop"), ("track", "shift", "reach")
NO_TRACK = -1
_ROUNDING = 1e-11  # of an age and its shift: a failure this near to a change is at that change


@dataclass(frozen=True, eq=False)
class Conditions:
    """Rows that each hold from just after their `start` up to their `stop`, in tracks.

    A track's rows are in order and leave no hole. Each unit follows one track, whose clock reads
    the unit's age plus its `shift`. Where they are `shared`, as weather is, there is one track and
    its clock is the calendar. A unit's conditions are known up to the age `reach`, which lies past
    the end of its record if the table says what is to come.

    Taking some of the units, or cutting their records, leaves the rows as they are.
    """

    values: pd.DataFrame  # no cell is blank
    offsets: np.ndarray  # where each track's rows start
    start: np.ndarray
    stop: np.ndarray
    track: np.ndarray
    shift: np.ndarray
    reach: np.ndarray
    shared: bool

    @property
    def _keys(self) -> np.ndarray:
        """Complex numbers sort by track, and then by time."""
        return owners_of(self.offsets) + 1j * self.stop

    def rows_at(self, owner: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The row that holds up to each of these ages. Beyond a track, its nearest row does."""
        track, shift = self.track[owner], self.shift[owner]
        slack = _ROUNDING * (np.abs(ages) + np.abs(shift))
        found = np.searchsorted(self._keys, track + 1j * (ages + shift - slack))
        return np.clip(found, self.offsets[track], self.offsets[track + 1] - 1)

    def changes(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit and age of every change of row, between these two ages of each unit."""
        units = np.arange(len(self.track))
        first, last = self.rows_at(units, start), self.rows_at(units, stop)
        owner, row = runs(first, (last - first) * (self.track != NO_TRACK))
        return owner, np.maximum(self.stop[row] - self.shift[owner], start[owner])

    def take(self, chosen: np.ndarray) -> Conditions:
        """For the units at these positions, which may repeat."""
        return replace(self, **{name: getattr(self, name)[chosen] for name in UNIT_ARRAYS})

    def until(self, ages: np.ndarray) -> Conditions:
        """As they were known when each unit reached this age."""
        return replace(self, reach=np.minimum(self.reach, ages))

    def moved(self, factor: float, older_by: np.ndarray | float = 0.0) -> Conditions:
        """With every age multiplied by the factor, and then its unit's `older_by` added."""
        return replace(
            self,
            start=factor * self.start,
            stop=factor * self.stop,
            shift=factor * self.shift - older_by,
            reach=factor * self.reach + older_by,
        )

    def with_new_units(self, count: int, ends: np.ndarray) -> Conditions:
        """They are of age 0 at the present, when the others have reached their `ends`."""
        present = np.max(self.shift + ends, initial=self.start[0])
        known = np.max(self.shift + self.reach, initial=present) - present
        new = (0, present, known) if self.shared else (NO_TRACK, 0.0, 0.0)
        pairs = zip(UNIT_ARRAYS, new, strict=True)
        longer: Any = {name: np.append(getattr(self, name), np.full(count, x)) for name, x in pairs}
        return replace(self, **longer)
