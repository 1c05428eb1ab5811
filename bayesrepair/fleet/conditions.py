"""Covariates that change with time, such as load or weather."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair.fleet.segments import owners_of, runs

ROW_ARRAYS, UNIT_ARRAYS = ("start", "stop"), ("track", "shift", "reach")
NO_TRACK = -1
_FEWEST_ROWS = 8  # in a unit's track. Fewer are a list of changes, and no series of readings.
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
    # A scenario, for the time past each unit's record: the values that the rows would then have,
    # and how far back the time lies that is to be repeated.
    values_ahead: pd.DataFrame | None = None
    lag: float | None = None
    is_ahead: bool = False  # whether they are those of a future, in which the scenario holds

    @cached_property
    def drawn(self) -> list[str]:
        """The columns whose path ahead is drawn from the record. The rest stay as they last were.

        All of the fleet's are. A unit's own are, if its mean so far would have told the next
        quarter of its record better than its last value did. So a load is, and a refit is not.
        """
        if self.shared or self.lag:
            return list(self.values)
        track, sizes = owners_of(self.offsets), np.diff(self.offsets)
        place, found = np.arange(len(track)) - self.offsets[track], []
        later = np.minimum(place + np.maximum(sizes[track] // 4, 1), sizes[track] - 1)
        tested = (sizes[track] >= _FEWEST_ROWS) & (2 * place >= sizes[track]) & (later > place)
        for name, column in self.values.items() if tested.any() else ():
            x = pd.get_dummies(column) if column.dtype.kind not in "biuf" else column.to_frame()
            x = x.astype(float)
            so_far = x.groupby(track).cumsum().to_numpy()
            next_mean = (so_far[self.offsets[track] + later] - so_far)[tested] / (later - place)[
                tested, None
            ]
            by_mean, by_last = (
                np.sum((guess[tested] - next_mean) ** 2)
                for guess in (so_far / (place[:, None] + 1), x.to_numpy())
            )
            found += [str(name)] if by_mean < by_last else []
        return found

    @cached_property
    def ahead(self) -> Conditions:
        """As a future meets them."""
        return replace(self, is_ahead=True)

    @property
    def _keys(self) -> np.ndarray:
        """Complex numbers sort by track, and then by time."""
        return owners_of(self.offsets) + 1j * self.stop

    def rows_of(self, track: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The row of each track that holds up to its time. Beyond it, its nearest row does."""
        found = np.searchsorted(self._keys, track + 1j * times)
        return np.clip(found, self.offsets[track], self.offsets[track + 1] - 1)

    def rows_at(self, owner: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The same, for these ages of these units."""
        track, shift = self.track[owner], self.shift[owner]
        slack = _ROUNDING * (np.abs(ages) + np.abs(shift))
        return self.rows_of(track, ages + shift - slack)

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
            lag=self.lag and factor * self.lag,
        )

    def with_new_units(self, count: int, ends: np.ndarray) -> Conditions:
        """They are of age 0 at the present, when the others have reached their `ends`."""
        present = np.max(self.shift + ends, initial=self.start[0])
        known = np.max(self.shift + self.reach, initial=present) - present
        new = (0, present, known) if self.shared else (NO_TRACK, 0.0, 0.0)
        pairs = zip(UNIT_ARRAYS, new, strict=True)
        longer: Any = {name: np.append(getattr(self, name), np.full(count, x)) for name, x in pairs}
        return replace(self, **longer)
