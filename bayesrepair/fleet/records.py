"""The records that a Fleet holds, and the ways to make them, cut them and join them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair.fleet.record_arrays import RecordArrays
from bayesrepair.fleet.segments import gather, is_in_order, offsets_of, sorting
from bayesrepair.fleet.windows import Windows

# A failure's repair type is stored as its index here.
REPAIR_TYPES = ("", "minimal", "harmful", "perfect")
UNRECORDED, MINIMAL, HARMFUL, PERFECT = range(4)
CAUSE, COST, DOWNTIME = "cause", "cost", "downtime_hours"  # what a log may say of each failure
# Where rows with other causes were merged into a failure, each one's (cause, cost, downtime).
# Those amounts are a part of the failure's own.
PORTIONS = "portions"
_OFFSETS = {"failure": "offsets", "renewal": "renewal_offsets", "pm": "pm_offsets"}


@dataclass(frozen=True, eq=False, repr=False)
class Records(RecordArrays):
    """Each method gives new records, and leaves these as they are."""

    whole: Records | None = None  # the records that these are a part of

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
            order = slice(None) if is_in_order(owner, at) else sorting(owner, at)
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
        order = sorting(owner, ages)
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
