"""Which units are in service over a horizon, and from when to when."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._errors import BayesRepairError, whole
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair._wording import counted, duration
from bayesrepair.fleet.calendar import LENGTHS, Calendar, When, is_words_or_date
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.records import Records
from bayesrepair.prediction import subjects
from bayesrepair.prediction.usage import Usage, at_pace
from bayesrepair.prediction.what_if import Scenario, under_scenario

PLANNED = "planned-change"  # the code of a note on retirements or arrivals
OUT_OF_SERVICE = "out-of-service"  # the code of the note that says how many units were left out
# When each of some units leaves service.
Retirements: TypeAlias = Mapping[Any, When]
# How many new units enter service at each time; or a table with a row for each, which has the
# column in_service, and may have unit and covariates.
Arrivals: TypeAlias = Mapping[When, int] | pd.DataFrame
_MOST_ARRIVALS = 1_000_000


class Schedule(NamedTuple):
    """Arrays are over the units of `fleet`, which ends with those still to come."""

    fleet: Fleet
    calendar: Calendar  # of the units that have records
    asked: np.ndarray  # the horizon
    start: np.ndarray  # the moment at which it enters service, or 0
    horizon: np.ndarray  # how long it then runs
    enters: np.ndarray  # when it enters and leaves service, whether or not that is in the horizon
    leaves: np.ndarray
    notes: tuple[Note, ...]

    def take(self, units: np.ndarray) -> Schedule:
        """For the units at these positions."""
        arrays: Any = {k: x[units] for k, x in self._asdict().items() if isinstance(x, np.ndarray)}
        fleet = replace(self.fleet, internal=self.fleet.internal.take(units))
        return self._replace(fleet=fleet, **arrays)

    @property
    def in_service(self) -> np.ndarray:
        """Whether it runs at all, from the present or from later on."""
        records = self.fleet.internal
        return ~records.retired & ((self.horizon > 0) | (self.asked == 0))

    def hours_by(self, moment: float = np.inf) -> np.ndarray:
        """For which it will have been in service by then, with a cohort's units added up.

        They are NaN if ages are not times.
        """
        time = np.clip(moment - self.start, 0, self.horizon) * self.fleet.internal.members_now
        return time * self.calendar.length / LENGTHS["hours"]

    @property
    def runs_to_the_end(self) -> np.ndarray:
        """Whether it is still in service at the horizon."""
        return self.in_service & np.isclose(self.start + self.horizon, self.asked, 1e-9, 0)


def schedule_of(
    fleet: Fleet,
    horizon: ArrayLike | When,
    retirements: Retirements | None = None,
    arrivals: Arrivals | None = None,
    usage: Usage | None = None,
    scenario: Scenario | None = None,
) -> Schedule:
    """From the arguments of `forecast`."""
    calendar, records = calendar_of(fleet), fleet.internal
    given: Any = calendar.time_ahead("horizon", horizon) if is_words_or_date(horizon) else horizon
    asked, start = subjects.spans("horizon", given, fleet.n_units), np.zeros(fleet.n_units)
    notes = _on_stale_records(calendar, float(asked.max()))
    if arrivals is not None:
        new, later = _new_units(calendar, arrivals)
        records, start = records.joined(new), np.append(start, later)
        if (known := records.conditions) is not None:  # they meet those of their own dates
            records = replace(records, conditions=known.moved(1.0, -start))
        asked = np.append(asked, np.full(len(later), asked.max()))
    leaves = np.maximum(records.retirement - records.end, 0.0)
    if retirements is not None:
        units, when = _planned(calendar, records, retirements)
        leaves[units] = np.where(records.retired[units], 0.0, when)
    stop = np.minimum(asked, leaves)
    notes += _on_changes(
        records, (leaves < asked) & ~records.retired, start[fleet.n_units :], asked
    )
    enters, start = start, np.minimum(start, stop)
    records, on_pace = at_pace(records, stop - start, usage)
    notes += on_pace
    if scenario is not None:
        records, on_scenario = under_scenario(records, calendar, scenario, float(asked.max()))
        notes += on_scenario
    if records is not fleet.internal:
        fleet = replace(fleet, internal=records)
    return Schedule(fleet, calendar, asked, start, stop - start, enters, leaves, tuple(notes))


def _planned(
    calendar: Calendar, records: Records, retirements: Retirements
) -> tuple[np.ndarray, list[float]]:
    if not isinstance(retirements, (Mapping, pd.Series)):
        raise BayesRepairError(
            f"retirements must map each unit to when it leaves service, unlike {retirements!r}."
        )
    given = {str(unit): when for unit, when in retirements.items()}
    positions = subjects.positions_of(records, list(given), "to retire")
    return positions, [calendar.time_ahead(f"Unit {x}'s retirement", given[x]) for x in given]


def _new_units(calendar: Calendar, arrivals: Arrivals) -> tuple[Records, np.ndarray]:
    """Their empty records, and when each enters service."""
    if isinstance(arrivals, Mapping):
        counts = [whole("A number of arrivals", count) for count in arrivals.values()]
        if sum(counts) > _MOST_ARRIVALS:
            raise BayesRepairError(f"There can be at most {_MOST_ARRIVALS:,} arrivals.")
        times, table = list(arrivals), pd.DataFrame(index=pd.RangeIndex(sum(counts)))
    elif isinstance(arrivals, pd.DataFrame) and "in_service" in arrivals:
        times, table = arrivals["in_service"].tolist(), arrivals.drop(columns="in_service")
        counts = [1] * len(table)
    else:
        raise BayesRepairError(
            "arrivals must map each time to a number of new units, as {'2025-03-01': 4} does, or "
            "be a DataFrame with a column in_service."
        )
    conditions = calendar.records.conditions
    if given := [name for name in table if conditions and name in conditions.values]:
        raise BayesRepairError(
            f"An arrival cannot have its own {given[0]}, which is one of the fleet's conditions. "
            "Leave that column out, and it meets the fleet's usual ones. Or ask counts() about a "
            f"new unit, with {option('covariates')}."
        )
    start = np.repeat([calendar.time_ahead("An arrival", x, opening=True) for x in times], counts)
    names = np.array([f"new {i + 1}" for i in range(len(start))], dtype=object)
    if "unit" in table:
        names = table.pop("unit").astype(str).to_numpy(dtype=object)
    if len(set(calendar.records.units) | set(names)) < calendar.records.n_units + len(names):
        raise BayesRepairError(
            "Each arrival needs a name that no other unit has, in a column unit."
        )
    none = np.zeros(0, int)
    new = Records.build(names, 0.0 * start, none, none, covariates=table)
    pace = np.full(len(start), calendar.records.usual_usage)
    return replace(new, pace=pace, origin=calendar.records.present + start), start


def _on_changes(
    records: Records, leaving: np.ndarray, arriving: np.ndarray, asked: np.ndarray
) -> list[Note]:
    notes, gone = [], int(records.retired.sum())
    if gone == records.n_units:
        text = "Every unit is out of service, so no failure lies ahead."
        notes.append(Note(text, OUT_OF_SERVICE, plain=text))
    elif gone:
        text = (
            f"It leaves out {counted(gone, 'unit')} that {'is' if gone == 1 else 'are'} out of "
            f"service, and covers the other {records.n_units - gone - len(arriving):,}."
        )
        notes.append(remark(text, OUT_OF_SERVICE))
    if leaving.any():
        text = f"It follows {counted(leaving.sum(), 'unit')} only up to a planned retirement."
        notes.append(remark(text, PLANNED))
    if coming := int(np.sum(arriving < asked.max())):
        notes.append(remark(f"It includes {counted(coming, 'unit')} still to come.", PLANNED))
    return notes


def _on_stale_records(calendar: Calendar, horizon: float) -> list[Note]:
    records, long_ago = calendar.records, max(horizon, calendar.span / 8)
    if not (stale := ~records.retired & (calendar.birth + records.end < -long_ago)).any():
        return []
    text = (
        f"The records of {counted(stale.sum(), 'unit')} stop more than "
        f"{duration(long_ago, calendar.time_unit)} before the log does. Such a unit counts as "
        f"still in service. If it is not, say so with {option('retired')} or a column of that name."
    )
    plain = f"The figures include {counted(stale.sum(), 'unit')} that may no longer be in service."
    return [Note(text, "stale-records", plain=plain)]
