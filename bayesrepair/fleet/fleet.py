"""The Fleet: every unit's failure history, in flat arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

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


def _gather(offsets: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elements of the chosen segments, and their new offsets."""
    counts = np.diff(offsets)[chosen]
    new = offsets_of(counts)
    return np.arange(new[-1]) + np.repeat(offsets[chosen] - new[:-1], counts), new


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """The failure histories of a set of units. `read` and `simulate` make one.

    `units` holds the identifiers, as text. `covariates` has a row for each unit. `time_unit` is a
    label such as "days", or None. `notes` says how the source was read.
    """

    # Unit i is watched from _entry[i] to _end[i] and fails at _ages[_offsets[i]:_offsets[i + 1]],
    # in order. Preventive renewals lie on the same clock; one at a failure's age comes after it.
    units: np.ndarray
    _entry: np.ndarray
    _end: np.ndarray
    _offsets: np.ndarray
    _ages: np.ndarray
    _repairs: np.ndarray
    _renewal_offsets: np.ndarray
    _renewals: np.ndarray
    _covariates: pd.DataFrame
    time_unit: str | None = None
    notes: tuple[str, ...] = ()
    _whole: Fleet | None = field(default=None)  # the fleet that this is a part of
    _set_aside: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @classmethod
    def _build(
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
        covariates: pd.DataFrame | None = None,
        time_unit: str | None = None,
        notes: tuple[str, ...] = (),
    ) -> Fleet:
        """A fleet from valid events in any order. Tied events keep the order given."""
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
            table.reset_index(drop=True),
            time_unit,
            tuple(notes),
        )

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_failures(self) -> int:
        return len(self._ages)

    @property
    def covariates(self) -> pd.DataFrame:
        return self._covariates.set_axis(pd.Index(self.units, name="unit")).copy()

    @property
    def set_aside(self) -> pd.DataFrame:
        """The rows that `read` left out: their `source`, `row` and `reason`."""
        if self._set_aside is None:
            return pd.DataFrame(columns=["source", "row", "reason"])
        return self._set_aside.copy()

    def to_frame(self) -> pd.DataFrame:
        """The tidy layout: a row for each failure, renewal and end of observation."""
        owner = np.concatenate(
            [self._owners, owners_of(self._renewal_offsets), np.arange(self.n_units)]
        )
        time = np.concatenate([self._ages, self._renewals, self._end])
        event = np.repeat([0, 1, 2], [self.n_failures, len(self._renewals), self.n_units])
        order = np.lexsort((time, owner))
        owner = owner[order]
        frame = pd.DataFrame(
            {
                "unit": self.units[owner],
                "time": time[order],
                "event": np.array(["failure", "renewal", "end"], dtype=object)[event[order]],
            }
        )
        if self._repairs.any():
            repairs = np.pad(self._repairs, (0, len(time) - self.n_failures))
            frame["repair"] = np.array(REPAIR_TYPES, dtype=object)[repairs[order]]
        if self._entry.any():
            frame["entry"] = self._entry[owner]
        return pd.concat([frame, self._covariates.iloc[owner].reset_index(drop=True)], axis=1)

    def __repr__(self) -> str:
        units = f"{self.n_units:,} unit{'s' * (self.n_units != 1)}"
        failures = f"{self.n_failures:,} failure{'s' * (self.n_failures != 1)}"
        age = f"{self._end.max(initial=0):,.6g} {self.time_unit or ''}".rstrip()
        return f"Fleet: {units}, {failures}, watched up to age {age}"

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.diff(self._offsets)

    @cached_property
    def _owners(self) -> np.ndarray:
        """The unit of each failure."""
        return owners_of(self._offsets)

    @cached_property
    def _present_age(self) -> np.ndarray:
        """At the end of each record, counted from the unit's last preventive renewal."""
        renewed = np.diff(self._renewal_offsets) > 0
        return self._end - renewed * np.append(0.0, self._renewals)[self._renewal_offsets[1:]]

    @cached_property
    def _resolution(self) -> float:
        """The step in which ages were recorded: their common divisor, or their closest spacing."""
        if self._whole is not None:
            return self._whole._resolution
        steps = np.diff(np.unique(np.concatenate([[0.0], self._ages, self._end, self._renewals])))
        steps = np.unique(steps[steps > 1e-12 * self._end.max(initial=0)])
        if not len(steps):
            return 1.0
        divisors = steps[0] / np.arange(1, 1001)
        multiples = steps[:200, None] / divisors
        exact = np.all(np.abs(multiples - np.round(multiples)) < 1e-6, axis=0)
        return float(divisors[np.argmax(exact)])

    def _take(self, chosen: np.ndarray) -> Fleet:
        """The units at these positions, which may repeat."""
        failures, offsets = _gather(self._offsets, chosen)
        renewals, renewal_offsets = _gather(self._renewal_offsets, chosen)
        return Fleet(
            self.units[chosen],
            self._entry[chosen],
            self._end[chosen],
            offsets,
            self._ages[failures],
            self._repairs[failures],
            renewal_offsets,
            self._renewals[renewals],
            self._covariates.iloc[chosen].reset_index(drop=True),
            self.time_unit,
            (),
            self._whole or self,
        )

    def _until(self, age: float | np.ndarray) -> Fleet:
        """What was known when each unit reached `age`. Every unit stays, if only as its entry."""
        end = np.clip(age, self._entry, self._end)
        renewed = owners_of(self._renewal_offsets)
        failures, renewals = self._ages <= end[self._owners], self._renewals <= end[renewed]
        return replace(
            self,
            _end=end,
            _offsets=offsets_of(failures)[self._offsets],
            _ages=self._ages[failures],
            _repairs=self._repairs[failures],
            _renewal_offsets=offsets_of(renewals)[self._renewal_offsets],
            _renewals=self._renewals[renewals],
            notes=(),
            _whole=self._whole or self,
        )

    def _beginnings(self, chosen: np.ndarray, failures: np.ndarray, end: np.ndarray) -> Fleet:
        """The chosen units, each with only its first so many failures, watched until `end`."""
        part = self._take(chosen)._until(end)
        keep = np.arange(part.n_failures) - part._offsets[part._owners] < failures[part._owners]
        return replace(
            part,
            _offsets=offsets_of(keep)[part._offsets],
            _ages=part._ages[keep],
            _repairs=part._repairs[keep],
        )

    def _older(self, by: float | np.ndarray) -> Fleet:
        """The same records, on units that had already run for `by` when their clocks started."""
        by = np.broadcast_to(by, self.n_units)
        return replace(
            self,
            _entry=self._entry + by,
            _end=self._end + by,
            _ages=self._ages + by[self._owners],
            _renewals=self._renewals + by[owners_of(self._renewal_offsets)],
            _whole=self._whole or self,
        )

    def _same_histories(self, other: Fleet) -> bool:
        names = "units _entry _end _offsets _ages _repairs _renewal_offsets _renewals".split()  # noqa: SIM905
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)
