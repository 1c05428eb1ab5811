"""The Fleet, as users see it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, remark
from bayesrepair._wording import counted
from bayesrepair.fleet.calendar import Calendar, as_dates, on_the_wall
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.tidy import conditions_frame, tidy_frame

WARNING = "Warning: "  # how a fleet's notes show that they are more than remarks
SIMULATED = "simulated"  # the code of the note that marks made-up failures


class _Prior(Protocol):
    """A prior, as this layer knows one."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def internal(self) -> Any: ...

    def __hash__(self) -> int: ...


# How many units of time in the field one on test stands for: a number, or a prior.
Acceleration: TypeAlias = float | _Prior


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """The failure histories of a set of units. `read`, `dataset` and `simulate` make one.

    In a log of cohorts, each of the `units` is a cohort.

    Attributes:
        time_unit: A label such as "days", or None.
        notes: How the log was read.
        acceleration: None, unless the log was taken under stress. Ages are then those in the field.

    Examples:
        >>> import bayesrepair as br
        >>> fleet = br.dataset("valve_seats")
        >>> fleet.n_units, fleet.n_failures, fleet.time_unit
        (41, 48, 'days')
    """

    internal: Records
    time_unit: str | None = None
    notes: tuple[Note, ...] = ()
    acceleration: Acceleration | None = None

    def __post_init__(self) -> None:
        notes = tuple(note if isinstance(note, Note) else remark(note) for note in self.notes)
        object.__setattr__(self, "notes", notes)
        if np.isnan(self.internal.origin).all():
            placed = replace(self.internal, origin=calendar_of(self).origin)
            object.__setattr__(self, "internal", placed)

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
    def currency(self) -> str | None:
        """The sign or the code of the costs' currency, if the log or its reader gave one."""
        return self.internal.currency

    @property
    def covariates(self) -> pd.DataFrame:
        """A row for each unit."""
        return self.internal.covariates.set_axis(pd.Index(self.units, name="unit")).copy()

    @property
    def conditions(self) -> pd.DataFrame | None:
        """The covariates that change with time, as `read` takes them, or None."""
        conditions = self.internal.conditions
        return None if conditions is None else conditions_frame(conditions, calendar_of(self))

    @property
    def in_service(self) -> pd.Series:
        """Each unit's date of age 0, which is NaT where the log gives none."""
        dates = np.where(self.internal.ages_known, self.internal.in_service, np.nan)
        return self._by_unit("in_service", as_dates(on_the_wall(dates, self.internal.timezone)))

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
        """The tidy layout: a row for each failure, preventive action and end of observation.

        With counts over intervals, or breaks in observation, there is a row for each interval.
        """
        return tidy_frame(self.internal)

    def __repr__(self) -> str:
        records = self.internal
        oldest = f"{records.end.max(initial=0):,.6g} {self.time_unit or ''}".rstrip()
        failures = counted(self.n_failures, "failure") + (" as counts" if records.grouped else "")
        reach = f"up to age {oldest}" if records.ages_known else f"for up to {oldest}"
        return f"Fleet: {units_in_words(records)}, {failures}, watched {reach}"


def units_in_words(records: Records) -> str:
    """Such as "41 units", or "1,000 units in 4 cohorts"."""
    units = counted(records.members.sum(), "unit")
    return f"{units} in {counted(records.n_units, 'cohort')}" if records.pooled else units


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
