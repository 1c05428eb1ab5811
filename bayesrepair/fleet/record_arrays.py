"""Every unit's failure history in flat arrays, and what can be read off them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair.fleet.conditions import Conditions
from bayesrepair.fleet.segments import last_of, offsets_of, owners_of
from bayesrepair.fleet.windows import Windows

# Visits are on a schedule if their gaps vary by under a quarter, where random ones vary by their
# whole mean and would seldom do so five times, and if nine in ten of those that fell due were made.
_REGULAR, _FEWEST_GAPS, _KEPT = 0.25, 5, 0.9


def _over(axis: str, history: bool = True) -> Any:
    """An array with an element for each "unit", "failure", "renewal" or "pm", or their "offsets".

    Taking some units, cutting the record, comparing and saving all go by this mark. No likelihood
    reads an array that is not part of the `history`.
    """
    return field(metadata={"over": axis, "history": history})


@dataclass(frozen=True, eq=False, repr=False)
class RecordArrays:
    """Unit i is watched from `entry[i]` to `end[i]`, and fails at `ages[offsets[i]:offsets[i+1]]`.

    Its failures are in order. Its preventive `renewals` are laid out alike, on the same clock; one
    at a failure's age comes after that failure. `repairs` indexes REPAIR_TYPES.

    `in_service` is the date of age 0, in microseconds since 1970, or NaN. `retirement` is the age
    at which a unit leaves service: its end if it has left, and infinity if that is not planned.
    Where the ages are not known, age 0 is only where a unit's record starts. `origin` is where it
    lies on a clock that the units share, which stays put when records are cut. A Fleet sets it.

    Each of the `ages` stands for `multiplicity` failures. That is 1 unless only counts are known,
    where a few stand-ins for each count keep the cost of a table from growing with its counts.

    `windows` is None unless there are counts over intervals, or breaks in observation. `pace`
    multiplies a unit's rate wherever no window does: it is its usage, times the size of a cohort.

    `pms` are the ages of preventive work whose effect is not known, laid out as the renewals are.
    `details` has the failures' causes, costs and downtimes, with "" or NaN where one is blank,
    and any `PORTIONS`.
    """

    units: np.ndarray = _over("unit")
    entry: np.ndarray = _over("unit")
    end: np.ndarray = _over("unit")
    offsets: np.ndarray = _over("offsets")
    ages: np.ndarray = _over("failure")
    repairs: np.ndarray = _over("failure")
    multiplicity: np.ndarray = _over("failure")
    renewal_offsets: np.ndarray = _over("offsets")
    renewals: np.ndarray = _over("renewal")
    in_service: np.ndarray = _over("unit", history=False)
    retirement: np.ndarray = _over("unit", history=False)
    pace: np.ndarray = _over("unit", history=False)
    pm_offsets: np.ndarray = _over("offsets")
    pms: np.ndarray = _over("pm")
    pm_costs: np.ndarray = _over("pm", history=False)
    origin: np.ndarray = _over("unit", history=False)
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each unit
    set_aside: pd.DataFrame | None = None  # the rows of the log that were left out
    windows: Windows | None = None
    ages_known: bool = True
    details: Mapping[str, np.ndarray] = field(default_factory=dict)
    conditions: Conditions | None = None
    currency: str | None = None  # of the costs
    timezone: str | None = None  # if there is one, `in_service` is in UTC, and is shown in this
    headings: Mapping[str, str] = field(default_factory=dict)  # the log's, for "unit" and "cause"

    def __post_init__(self) -> None:
        for values in self.arrays().values():
            values.flags.writeable = False

    def arrays(self, axis: str | None = None) -> dict[str, np.ndarray]:
        """By name: every array, or those over one axis."""
        marks = {f.name: f.metadata["over"] for f in fields(self) if f.metadata}
        return {name: getattr(self, name) for name, over in marks.items() if axis in (None, over)}

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_failures(self) -> int:
        return int(self.counts.sum()) if self.grouped else len(self.ages)

    @cached_property
    def counts(self) -> np.ndarray:
        """Each unit's number of failures."""
        reached = offsets_of(self.multiplicity)[self.offsets] if self.grouped else self.offsets
        return np.diff(reached)

    @cached_property
    def owners(self) -> np.ndarray:
        """The unit of each failure."""
        return owners_of(self.offsets)

    @cached_property
    def renewal_owners(self) -> np.ndarray:
        """The unit of each preventive renewal."""
        return owners_of(self.renewal_offsets)

    @cached_property
    def pm_owners(self) -> np.ndarray:
        """The unit of each piece of preventive work."""
        return owners_of(self.pm_offsets)

    @property
    def usual_pm_interval(self) -> float:
        """The time watched for each piece of preventive work."""
        return float(self.watched.sum()) / len(self.pms) if len(self.pms) else np.inf

    @property
    def scheduled_pm_interval(self) -> float:
        """The same, unless all the units keep to a schedule: then it is the gap between visits.

        A new unit has yet to have the visit that ends its last gap, so the first would be too long.
        """
        gaps = np.diff(self.pms)[np.diff(self.pm_owners) == 0]
        if len(gaps) < _FEWEST_GAPS or not gaps.std() < _REGULAR * gaps.mean():
            return self.usual_pm_interval
        due = np.floor(self.watched / gaps.mean()).sum()
        return float(gaps.mean()) if len(self.pms) >= _KEPT * due else self.usual_pm_interval

    @property
    def size(self) -> int:
        """Its units, ages and windows, as a measure of the work that it takes."""
        return self.n_units + len(self.ages) + (len(self.windows.start) if self.windows else 0)

    @property
    def grouped(self) -> bool:
        """Whether only the number of failures in each interval is known, and not their ages."""
        return self.windows is not None and self.windows.grouped

    @property
    def are_like_totals(self) -> bool:
        """Whether every count is over the same ages, so that none shows what age does."""
        if (windows := self.windows) is None or not windows.grouped:
            return False
        return len(np.unique(windows.start + 1j * windows.stop)) == 1

    @property
    def pooled(self) -> bool:
        """Whether some of its "units" are cohorts."""
        return self.windows is not None and self.windows.pooled

    @property
    def usage_name(self) -> str | None:
        """What measures the units' use, if anything does."""
        return None if self.windows is None else self.windows.usage_name

    @cached_property
    def failure_windows(self) -> np.ndarray:
        """The window of each of the ages."""
        assert self.windows is not None
        return self.windows.holding(self.owners, self.ages)

    @cached_property
    def window_counts(self) -> np.ndarray:
        """The failures in each window."""
        assert self.windows is not None
        size = len(self.windows.start)
        return np.bincount(self.failure_windows, self.multiplicity, size).astype(np.int64)

    @property
    def span(self) -> np.ndarray:
        """How long each unit's record is, with any breaks."""
        return self.end - self.entry

    @property
    def watched(self) -> np.ndarray:
        """How long each unit was under observation. A cohort's units are added up."""
        if (windows := self.windows) is None:
            return self.span
        return windows.per_unit(windows.length * windows.at_risk)

    @property
    def exposure(self) -> np.ndarray:
        """The same, in its usage where that is given."""
        if (windows := self.windows) is None:
            return self.span
        return windows.per_unit(windows.length * windows.pace)

    @property
    def usual_usage(self) -> float:
        """That of the average unit, in each unit of time. It is 1 where none is given."""
        return float(self.exposure.sum() / self.watched.sum()) if self.usage_name else 1.0

    @property
    def members_now(self) -> np.ndarray:
        """How many units each record stands for at its end."""
        windows = self.windows
        return np.ones(self.n_units) if windows is None else windows.last(windows.at_risk, 1.0)

    @property
    def members(self) -> np.ndarray:
        """The most units that each record stands for, which is 1 unless it is a cohort's."""
        most = np.ones(self.n_units)
        if self.windows is not None:
            np.maximum.at(most, self.windows.owners, self.windows.at_risk)
        return most

    def were_tested_for(self, duration: float) -> np.ndarray:
        """Whether each unit was watched from new to just this age."""
        return np.isclose(self.end, duration, rtol=1e-9, atol=0) & (self.entry == 0)

    @property
    def retired(self) -> np.ndarray:
        """Whether each unit has left service."""
        return self.retirement <= self.end

    @property
    def present(self) -> float:
        """The latest end of any record, on the clock of `origin`."""
        return float(np.max(self.origin + self.end))

    @property
    def last_failure(self) -> np.ndarray:
        """The age of each unit's latest, or minus infinity."""
        return last_of(self.offsets, self.ages, -np.inf)

    @property
    def last_pm(self) -> np.ndarray:
        """The same for its preventive work."""
        return last_of(self.pm_offsets, self.pms, -np.inf)

    @property
    def ends_at_failure(self) -> np.ndarray:
        """Whether each unit's last failure is at the very end of its record."""
        return self.last_failure == self.end

    @cached_property
    def present_age(self) -> np.ndarray:
        """Each unit's age at the end of its record, counted from its last preventive renewal."""
        return self.end - last_of(self.renewal_offsets, self.renewals, 0.0)
