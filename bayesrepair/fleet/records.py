"""Every unit's failure history, in flat arrays. A Fleet holds one of these."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair.fleet.conditions import Conditions
from bayesrepair.fleet.segments import gather, is_in_order, last_of, offsets_of, owners_of
from bayesrepair.fleet.windows import Windows

# A failure's repair type is stored as its index here.
REPAIR_TYPES = ("", "minimal", "harmful", "perfect")
UNRECORDED, MINIMAL, HARMFUL, PERFECT = range(4)
CAUSE, COST, DOWNTIME = "cause", "cost", "downtime_hours"  # what a log may say of each failure
# Where rows with other causes were merged into a failure, each one's (cause, cost, downtime).
# Those amounts are a part of the failure's own.
PORTIONS = "portions"
_OFFSETS = {"failure": "offsets", "renewal": "renewal_offsets", "pm": "pm_offsets"}


def _over(axis: str, history: bool = True) -> Any:
    """An array with an element for each "unit", "failure", "renewal" or "pm", or their "offsets".

    Taking some units, cutting the record, comparing and saving all go by this mark. No likelihood
    reads an array that is not part of the `history`.
    """
    return field(metadata={"over": axis, "history": history})


@dataclass(frozen=True, eq=False, repr=False)
class Records:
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
    whole: Records | None = None  # the records that these are a part of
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

    @classmethod
    def build(
        cls,
        units: np.ndarray,
        end: np.ndarray,
        failure_unit: np.ndarray,
        ages: np.ndarray,
        *,
        entry: np.ndarray | None = None,
        repairs: np.ndarray | None = None,
        renewal_unit: np.ndarray | None = None,
        renewals: np.ndarray | None = None,
        in_service: np.ndarray | None = None,
        retirement: np.ndarray | None = None,
        covariates: pd.DataFrame | None = None,
        details: Mapping[str, np.ndarray] | None = None,
    ) -> Records:
        """Records from valid events in any order. Tied events keep the order given."""
        size = len(units)

        def ordered(owner: np.ndarray, at: np.ndarray) -> tuple[np.ndarray | slice, np.ndarray]:
            owner = np.asarray(owner, dtype=np.int64)
            order = slice(None) if is_in_order(owner, at) else np.lexsort((at, owner))
            return order, offsets_of(np.bincount(owner, minlength=size))

        ages = np.array(ages, dtype=float)
        repairs = np.zeros(len(ages), np.int8) if repairs is None else np.array(repairs, np.int8)
        if renewal_unit is None or renewals is None:
            renewal_unit, renewals = np.zeros(0, int), np.zeros(0)
        order, offsets = ordered(failure_unit, ages)
        renewal_order, renewal_offsets = ordered(renewal_unit, renewals)
        table = pd.DataFrame(index=pd.RangeIndex(size)) if covariates is None else covariates
        return cls(
            np.array(units, dtype=object),
            np.zeros(size) if entry is None else np.array(entry, dtype=float),
            np.array(end, dtype=float),
            offsets,
            ages[order],
            repairs[order],
            np.ones(len(ages), np.int64),
            renewal_offsets,
            np.array(renewals, dtype=float)[renewal_order],
            np.full(size, np.nan) if in_service is None else np.array(in_service, dtype=float),
            np.full(size, np.inf) if retirement is None else np.array(retirement, dtype=float),
            np.ones(size),
            np.zeros(size + 1, np.int64),
            np.zeros(0),
            np.zeros(0),
            np.full(size, np.nan),
            table.reset_index(drop=True),
            details={name: values[order] for name, values in (details or {}).items()},
        )

    def with_pms(
        self, owner: np.ndarray, ages: np.ndarray, costs: np.ndarray | None = None
    ) -> Records:
        """With this preventive work, in any order."""
        order = np.lexsort((ages, owner))
        return replace(
            self,
            pm_offsets=offsets_of(np.bincount(owner, minlength=self.n_units)),
            pms=1.0 * ages[order],
            pm_costs=np.full(len(ages), np.nan) if costs is None else costs[order],
        )

    def within(self, windows: Windows) -> Records:
        """As seen through these windows."""
        window = windows.holding(self.owners, self.ages)
        if windows.grouped:
            counts = np.bincount(window + 1, self.multiplicity, len(windows.start) + 1)[1:]
            return self.with_counts(windows, counts)
        seen = self._events({"failure": window >= 0})
        return replace(seen, pace=windows.pace_ahead(self.pace), windows=windows, whole=None)

    def with_counts(
        self,
        windows: Windows,
        counts: np.ndarray,
        window: np.ndarray | None = None,
        details: Mapping[str, np.ndarray] | None = None,
    ) -> Records:
        """With these in the place of its failures: a count for each window, or for each `window`.

        `details` are those of any one failure in each count.
        """
        window = np.arange(len(counts)) if window is None else window
        made = windows.spread_out(counts.astype(np.int64), window)
        return replace(
            self,
            offsets=offsets_of(np.bincount(made.owner, minlength=self.n_units)),
            ages=made.ages,
            repairs=np.zeros(len(made.ages), np.int8),
            multiplicity=made.multiplicity,
            pace=windows.pace_ahead(self.pace),
            windows=windows,
            whole=None,
            details={name: values[made.row] for name, values in (details or {}).items()},
        )

    def one_by_one(self) -> Records:
        """With a stand-in for every failure, for a formula that needs a row for each."""
        each = np.repeat(np.arange(len(self.ages)), self.multiplicity)
        found = self._part({"failure": each}, offsets=offsets_of(self.counts))
        return replace(found, multiplicity=np.ones(len(each), np.int64))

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

    @cached_property
    def resolution(self) -> float:
        """The step in which ages were recorded: their common divisor, or their closest spacing."""
        if self.whole is not None:
            return self.whole.resolution
        if self.windows is not None and self.grouped:
            return self.windows.usual_length
        steps = np.diff(np.unique(np.concatenate([[0.0], self.ages, self.end, self.renewals])))
        steps = np.unique(steps[steps > 1e-12 * self.end.max(initial=0)])
        if not len(steps):
            return 1.0
        divisors = steps[0] / np.arange(1, 1001)
        multiples = steps[:200, None] / divisors
        exact = np.all(np.abs(multiples - np.round(multiples)) < 1e-6, axis=0)
        return float(divisors[np.argmax(exact)])

    def _part(self, kept: dict[str, np.ndarray], **changes: Any) -> Records:
        """With the `kept` elements along each of those axes."""
        for axis, index in kept.items():
            changes |= {name: values[index] for name, values in self.arrays(axis).items()}
        if "failure" in kept:
            changes["details"] = {name: x[kept["failure"]] for name, x in self.details.items()}
        return replace(self, whole=self.whole or self, **changes)

    def _events(self, kept: dict[str, np.ndarray], **changes: Any) -> Records:
        """With the events that these masks keep."""
        for axis, mask in kept.items():
            changes[_OFFSETS[axis]] = offsets_of(mask)[getattr(self, _OFFSETS[axis])]
        return self._part(kept, **changes)

    def take(self, chosen: np.ndarray) -> Records:
        """The units at these positions, which may repeat."""
        kept, offsets = {"unit": chosen}, dict[str, Any]()
        for axis, name in _OFFSETS.items():
            kept[axis], offsets[name] = gather(getattr(self, name), chosen)
        return self._part(
            kept,
            **offsets,
            covariates=self.covariates.iloc[chosen].reset_index(drop=True),
            set_aside=None,
            windows=self.windows and self.windows.take(chosen),
            conditions=self.conditions and self.conditions.take(chosen),
        )

    def spread_of_units(self, most: int) -> np.ndarray:
        """The positions of at most so many units, evenly spread over the fleet."""
        return np.linspace(0, self.n_units - 1, min(most, self.n_units)).astype(int)

    def until(self, age: float | np.ndarray) -> Records:
        """What was known when each unit reached `age`. Every unit stays, if only as its entry.

        A record of counts ends with the last interval that was over by then.
        """
        end, windows, pace = np.clip(age, self.entry, self.end), self.windows, self.pace
        if windows is not None:
            windows = windows.until(end)
            end = windows.last(windows.stop, self.entry) if windows.grouped else end
            pace = windows.pace_ahead(pace)
        kept = {
            "failure": self.ages <= end[self.owners],
            "renewal": self.renewals <= end[self.renewal_owners],
            "pm": self.pms <= end[self.pm_owners],
        }
        known = self.conditions and self.conditions.until(np.where(age < self.end, end, np.inf))
        return self._events(kept, end=end, windows=windows, pace=pace, conditions=known)

    def first_failures(self, most: np.ndarray) -> Records:
        """Each unit with only its first so many failures."""
        place = np.arange(len(self.ages)) - self.offsets[self.owners]
        return self._events({"failure": place < most[self.owners]})

    def future(self, horizon: np.ndarray | float = 0.0) -> Records:
        """The same units from their ends on, with no event yet."""
        none = np.zeros(0, np.int64)
        empty: Any = dict.fromkeys(self.arrays("offsets"), 0 * self.offsets)
        kept = dict.fromkeys(_OFFSETS, none)
        empty["conditions"] = self.conditions and self.conditions.ahead
        return self._part(kept, entry=self.end, end=self.end + horizon, windows=None, **empty)

    def older(self, by: float | np.ndarray) -> Records:
        """The same records, on units that had already run for `by` when their clocks started."""
        by = np.broadcast_to(by, self.n_units)
        return self._part(
            {},
            entry=self.entry + by,
            end=self.end + by,
            ages=self.ages + by[self.owners],
            renewals=self.renewals + by[self.renewal_owners],
            retirement=self.retirement + by,
            pms=self.pms + by[self.pm_owners],
            origin=self.origin - by,
            windows=self.windows and self.windows.moved(1.0, by),
            conditions=self.conditions and self.conditions.moved(1.0, by),
        )

    def stretched(self, factor: float) -> Records:
        """The same records, on a clock that runs so many times as fast."""
        if factor == 1:
            return self
        names = ("entry", "end", "ages", "renewals", "retirement", "pms", "origin")
        changes: dict[str, Any] = {name: factor * getattr(self, name) for name in names}
        windows = self.windows and self.windows.moved(factor)
        changes["pace"] = self.pace / factor if self.usage_name else self.pace
        changes["conditions"] = self.conditions and self.conditions.moved(factor)
        found = replace(self, whole=None, windows=windows, **changes)
        vars(found)["resolution"] = factor * self.resolution  # which is slow to find again
        return found

    def same_histories(self, other: Records) -> bool:
        """Whether the two hold the same units with the same events, in the same order."""
        names = {f.name for f in fields(self) if f.metadata.get("history")}
        ours, theirs = self.windows, other.windows
        alike = ours.same_as(theirs) if ours and theirs else ours is theirs
        if alike and self.grouped:  # the same counts may have other stand-ins
            alike = np.array_equal(self.window_counts, other.window_counts)
            names -= {"offsets", *self.arrays("failure")}
        return alike and all(np.array_equal(getattr(self, x), getattr(other, x)) for x in names)

    def joined(self, other: Records) -> Records:
        """These units, and then the other's. Beside windows or conditions, those must be new."""
        arrays: dict[str, Any] = {
            name: np.concatenate([ours, getattr(other, name)])
            for name, ours in self.arrays().items()
        }
        for name, ours in self.arrays("offsets").items():
            arrays[name] = np.concatenate([ours, ours[-1] + getattr(other, name)[1:]])
        covariates = pd.concat([self.covariates, other.covariates], ignore_index=True)
        windows = self.windows and self.windows.with_new_units(other.n_units)
        details = {} if other.n_failures else self.details
        if self.conditions is not None:
            arrays["conditions"] = self.conditions.with_new_units(other.n_units, self.end)
        return self._part({}, covariates=covariates, windows=windows, details=details, **arrays)
