"""The Fleet, as users see it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, remark
from bayesrepair._wording import counted
from bayesrepair.fleet.calendar import Calendar, as_dates
from bayesrepair.fleet.records import REPAIR_TYPES, Records

WARNING = "Warning: "  # how a fleet's notes show that they are more than remarks
SIMULATED = "simulated"  # the code of the note that marks made-up failures


class _Prior(Protocol):
    """A prior, as this layer knows one."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __hash__(self) -> int: ...


# How many units of time in the field one on test stands for: a number, or a prior.
Acceleration: TypeAlias = float | _Prior


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """The failure histories of a set of units. `read` and `simulate` make one.

    `time_unit` is a label such as "days", or None. `notes` says how the source was read.
    `acceleration` is None unless the log was taken under stress. Ages are then those in the field.
    """

    internal: Records
    time_unit: str | None = None
    notes: tuple[Note, ...] = ()
    acceleration: Acceleration | None = None

    def __post_init__(self) -> None:
        notes = tuple(note if isinstance(note, Note) else remark(note) for note in self.notes)
        object.__setattr__(self, "notes", notes)

    @property
    def units(self) -> np.ndarray:
        """The units' identifiers, as text."""
        return self.internal.units

    @property
    def n_units(self) -> int:
        return self.internal.n_units

    @property
    def n_failures(self) -> int:
        return self.internal.n_failures

    @property
    def covariates(self) -> pd.DataFrame:
        """A row for each unit."""
        return self.internal.covariates.set_axis(pd.Index(self.units, name="unit")).copy()

    @property
    def in_service(self) -> pd.Series:
        """Each unit's date of age 0, which is NaT where the log gives none."""
        return self._by_unit("in_service", as_dates(self.internal.in_service))

    @property
    def retired(self) -> pd.Series:
        """Whether each unit has left service. One that has adds nothing to a forecast."""
        return self._by_unit("retired", self.internal.retired)

    def _by_unit(self, name: str, values: np.ndarray) -> pd.Series:
        return pd.Series(values, pd.Index(self.units, name="unit"), name=name)

    @property
    def set_aside(self) -> pd.DataFrame:
        """The rows that `read` left out: their `source`, `row` and `reason`."""
        if self.internal.set_aside is None:
            return pd.DataFrame(columns=["source", "row", "reason"])
        return self.internal.set_aside.copy()

    def to_frame(self) -> pd.DataFrame:
        """The tidy layout: a row for each failure, renewal and end of observation."""
        records = self.internal
        owner = np.concatenate([records.owners, records.renewal_owners, np.arange(self.n_units)])
        time = np.concatenate([records.ages, records.renewals, records.end])
        event = np.repeat([0, 1, 2], [self.n_failures, len(records.renewals), self.n_units])
        order = np.lexsort((time, owner))
        owner = owner[order]
        frame = pd.DataFrame(
            {
                "unit": self.units[owner],
                "time": time[order],
                "event": np.array(["failure", "renewal", "end"], dtype=object)[event[order]],
            }
        )
        if records.repairs.any():
            repairs = np.pad(records.repairs, (0, len(time) - self.n_failures))
            frame["repair"] = np.array(REPAIR_TYPES, dtype=object)[repairs[order]]
        if records.entry.any():
            frame["entry"] = records.entry[owner]
        if np.isfinite(records.in_service).any() and "in_service" not in records.covariates:
            frame["in_service"] = as_dates(records.in_service)[owner]
        if (
            leaves := np.isfinite(records.retirement)
        ).any() and "retired" not in records.covariates:
            frame["retired"] = np.where(leaves, records.retirement, np.nan)[owner]
        return pd.concat([frame, records.covariates.iloc[owner].reset_index(drop=True)], axis=1)

    def __repr__(self) -> str:
        age = f"{self.internal.end.max(initial=0):,.6g} {self.time_unit or ''}".rstrip()
        return (
            f"Fleet: {counted(self.n_units, 'unit')}, {counted(self.n_failures, 'failure')}, "
            f"watched up to age {age}"
        )


def calendar_of(fleet: Fleet) -> Calendar:
    """Where its ages fall in time."""
    return Calendar(fleet.internal, fleet.time_unit)


def require_fleet(fleet: object) -> Fleet:
    """The argument, if it is a Fleet."""
    if not isinstance(fleet, Fleet):
        raise BayesRepairError(
            f"Expected a Fleet, not {type(fleet).__name__}. Make one with bayesrepair.read()."
        )
    return fleet
