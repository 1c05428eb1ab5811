"""Every unit's failure history, in flat arrays. A Fleet holds one of these."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

# A failure's repair type is stored as its index here.
REPAIR_TYPES = ("", "minimal", "harmful", "perfect")
UNRECORDED, MINIMAL, HARMFUL, PERFECT = range(4)


def offsets_of(counts: np.ndarray) -> np.ndarray:
    """Where each of a run of segments starts, and where the last one stops."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def owners_of(offsets: np.ndarray) -> np.ndarray:
    """The segment that each element belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def is_in_order(owner: np.ndarray, at: np.ndarray) -> bool:
    """Whether events are sorted by their owner, and then by their time."""
    same = owner[1:] == owner[:-1]
    return bool(np.all((owner[1:] > owner[:-1]) | (same & (at[1:] >= at[:-1]))))


def gather(offsets: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elements of the chosen segments, and their new offsets."""
    counts = np.diff(offsets)[chosen]
    new = offsets_of(counts)
    return np.arange(new[-1]) + np.repeat(offsets[chosen] - new[:-1], counts), new


def _over(axis: str, history: bool = True) -> Any:
    """An array with an element for each "unit", "failure" or "renewal", or their "offsets".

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
    """

    units: np.ndarray = _over("unit")
    entry: np.ndarray = _over("unit")
    end: np.ndarray = _over("unit")
    offsets: np.ndarray = _over("offsets")
    ages: np.ndarray = _over("failure")
    repairs: np.ndarray = _over("failure")
    renewal_offsets: np.ndarray = _over("offsets")
    renewals: np.ndarray = _over("renewal")
    in_service: np.ndarray = _over("unit", history=False)
    retirement: np.ndarray = _over("unit", history=False)
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each unit
    set_aside: pd.DataFrame | None = None  # the rows of the log that were left out
    whole: Records | None = None  # the records that these are a part of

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
            renewal_offsets,
            np.array(renewals, dtype=float)[renewal_order],
            np.full(size, np.nan) if in_service is None else np.array(in_service, dtype=float),
            np.full(size, np.inf) if retirement is None else np.array(retirement, dtype=float),
            table.reset_index(drop=True),
        )

    def arrays(self, axis: str | None = None) -> dict[str, np.ndarray]:
        """By name: every array, or those over one axis."""
        marks = {f.name: f.metadata["over"] for f in fields(self) if f.metadata}
        return {name: getattr(self, name) for name, over in marks.items() if axis in (None, over)}

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_failures(self) -> int:
        return len(self.ages)

    @cached_property
    def counts(self) -> np.ndarray:
        """Each unit's number of failures."""
        return np.diff(self.offsets)

    @cached_property
    def owners(self) -> np.ndarray:
        """The unit of each failure."""
        return owners_of(self.offsets)

    @cached_property
    def renewal_owners(self) -> np.ndarray:
        """The unit of each preventive renewal."""
        return owners_of(self.renewal_offsets)

    @property
    def watched(self) -> np.ndarray:
        """How long each unit was under observation."""
        return self.end - self.entry

    def were_tested_for(self, duration: float) -> np.ndarray:
        """Whether each unit was watched from new to just this age."""
        return np.isclose(self.end, duration, rtol=1e-9, atol=0) & (self.entry == 0)

    @property
    def retired(self) -> np.ndarray:
        """Whether each unit has left service."""
        return self.retirement <= self.end

    @cached_property
    def present_age(self) -> np.ndarray:
        """Each unit's age at the end of its record, counted from its last preventive renewal."""
        renewed = np.diff(self.renewal_offsets) > 0
        return self.end - renewed * np.append(0.0, self.renewals)[self.renewal_offsets[1:]]

    @cached_property
    def resolution(self) -> float:
        """The step in which ages were recorded: their common divisor, or their closest spacing."""
        if self.whole is not None:
            return self.whole.resolution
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
        return replace(self, whole=self.whole or self, **changes)

    def take(self, chosen: np.ndarray) -> Records:
        """The units at these positions, which may repeat."""
        failures, offsets = gather(self.offsets, chosen)
        renewals, renewal_offsets = gather(self.renewal_offsets, chosen)
        return self._part(
            {"unit": chosen, "failure": failures, "renewal": renewals},
            offsets=offsets,
            renewal_offsets=renewal_offsets,
            covariates=self.covariates.iloc[chosen].reset_index(drop=True),
            set_aside=None,
        )

    def spread_of_units(self, most: int) -> np.ndarray:
        """The positions of at most so many units, evenly spread over the fleet."""
        return np.linspace(0, self.n_units - 1, min(most, self.n_units)).astype(int)

    def until(self, age: float | np.ndarray) -> Records:
        """What was known when each unit reached `age`. Every unit stays, if only as its entry."""
        end = np.clip(age, self.entry, self.end)
        failures = self.ages <= end[self.owners]
        renewals = self.renewals <= end[self.renewal_owners]
        return self._part(
            {"failure": failures, "renewal": renewals},
            end=end,
            offsets=offsets_of(failures)[self.offsets],
            renewal_offsets=offsets_of(renewals)[self.renewal_offsets],
        )

    def first_failures(self, most: np.ndarray) -> Records:
        """Each unit with only its first so many failures."""
        keep = np.arange(self.n_failures) - self.offsets[self.owners] < most[self.owners]
        return self._part({"failure": keep}, offsets=offsets_of(keep)[self.offsets])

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
        )

    def stretched(self, factor: float) -> Records:
        """The same records, on a clock that runs so many times as fast."""
        if factor == 1:
            return self
        names = ("entry", "end", "ages", "renewals", "retirement")
        changes: dict[str, Any] = {name: factor * getattr(self, name) for name in names}
        found = replace(self, whole=None, **changes)
        vars(found)["resolution"] = factor * self.resolution  # which is slow to find again
        return found

    def same_histories(self, other: Records) -> bool:
        """Whether the two hold the same units with the same events, in the same order."""
        names = [f.name for f in fields(self) if f.metadata.get("history")]
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def joined(self, other: Records) -> Records:
        """These units, and then the other's."""
        arrays = {
            name: np.concatenate([ours, getattr(other, name)])
            for name, ours in self.arrays().items()
        }
        for name, ours in self.arrays("offsets").items():
            arrays[name] = np.concatenate([ours, ours[-1] + getattr(other, name)[1:]])
        covariates = pd.concat([self.covariates, other.covariates], ignore_index=True)
        return self._part({}, covariates=covariates, **arrays)
