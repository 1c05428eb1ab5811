"""A record as rows: its failures, and points that stand for the time that was watched.

Anything that can be worked out for a unit at an age is then a column, however often it changes. A
sum over the points stands for an integral over the record, as in Berman and Turner's method.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import runs
from bayesrepair.fleet.windows import Windows

# Each point lies at random in its own stretch. With ten for each failure, they add under a tenth
# to an estimate's variance, and the limits include that.
_POINTS_EACH, _FEWEST_POINTS, _MOST_POINTS = 10, 20_000, 250_000
_LAGS = np.array(
    [0, 1 / 16, 1 / 64, 1 / 4, 1 / 256]
)  # of the work's interval, the most needed first
FEWEST_FAILURES = 5
_FEWEST_UNDATED = (
    10  # units. A few with no dates are often on one test, which started them together.
)
_MOST_SIZE = 200_000  # units and failures. So many fix a ratio to about 1%, in a few seconds.


def can_be_compared(records: Records) -> bool:
    """Whether they have enough failures for any rate to be set against another."""
    return records.n_failures >= FEWEST_FAILURES and bool(records.exposure.any())


def manageable(fleet: Fleet, rng: np.random.Generator) -> Fleet:
    """The fleet, or a random sample of its units if it is very large."""
    records = fleet.internal
    if (size := max(int(records.n_units * _MOST_SIZE / records.size), 100)) >= records.n_units:
        return fleet
    some = records.take(np.sort(rng.choice(records.n_units, size, replace=False)))
    return Fleet(some, fleet.time_unit) if can_be_compared(some) else fleet


@dataclass(frozen=True, eq=False)
class Panel:
    """The points come first, in the order of the units and of age, and then the failures."""

    calendar: Calendar
    unit: np.ndarray
    age: np.ndarray  # on the record's clock, which runs on through renewals
    pace: np.ndarray  # the usage, times the number at risk
    start: np.ndarray  # of each point's stretch
    stop: np.ndarray

    @classmethod
    def of(cls, calendar: Calendar, rng: np.random.Generator) -> Panel:
        """Half of the points go by time, and half to where the failures are."""
        records = calendar.records
        windows = records.windows or Windows.of(
            records.n_units, np.arange(records.n_units), records.entry, records.end
        )
        size = np.clip(_POINTS_EACH * len(records.ages), _FEWEST_POINTS, _MOST_POINTS)
        if len(records.pms) and not records.grouped:
            # The work may have been sent after failures, so the time just after those is needed.
            lags = records.usual_pm_interval * _LAGS[: max(size // len(records.ages) // 2, 2)]
            cuts = (records.ages + lags[:, None]).ravel()
            windows, size = windows.cut_at(np.tile(records.owners, len(lags)), cuts), size / 2
        held = windows.holding(records.owners, records.ages)
        failures = np.bincount(held, records.multiplicity, len(windows.start))
        shares = windows.length / windows.length.sum() + failures / failures.sum()
        parts = np.ceil(size * shares / 2) * (windows.length > 0)
        window, place = runs(0, parts)
        width = windows.length[window] / parts[window]
        start = windows.start[window] + width * place
        ages = start + width * rng.random(len(window))
        if not records.grouped:  # a failure that is logged on a day came at any time in that day
            step = records.resolution
            ages = np.minimum(step * np.ceil(ages / step), windows.stop[window])
        return cls(
            calendar,
            np.append(windows.owners[window], records.owners),
            np.append(ages, records.ages),
            windows.pace[np.append(window, held)],
            start,
            start + width,
        )

    @property
    def records(self) -> Records:
        return self.calendar.records

    @property
    def n_points(self) -> int:
        return len(self.start)

    @cached_property
    def exposure(self) -> np.ndarray:
        """What each row stands for, which is 0 for a failure."""
        return self.pace * np.pad(self.stop - self.start, (0, len(self.records.ages)))

    @cached_property
    def failures(self) -> np.ndarray:
        """Those of each row, which is 0 for a point."""
        return np.pad(1.0 * self.records.multiplicity, (self.n_points, 0))

    @cached_property
    def birth(self) -> np.ndarray:
        """The moment of each unit's age 0, or minus infinity if nothing says when it ran.

        With no dates, every record is taken to end at the present. That will not do for records
        that end because of a failure, or where most end at one oldest age, as from one start.
        """
        calendar, records = self.calendar, self.records
        together = records.span[records.end == records.end.max()].sum() > records.span.sum() / 2
        plausible = calendar.is_fair and not together and records.n_units >= _FEWEST_UNDATED
        placed = calendar.shows_time and (calendar.dated or plausible)
        return calendar.birth if placed else np.full(records.n_units, -np.inf)

    def periods(self, length: float) -> np.ndarray:
        """Each row's period of this length, where the last one is 0 and the one before it 1."""
        return self.periods_at(self.unit, self.age, length)

    def periods_at(self, unit: np.ndarray, age: np.ndarray, length: float) -> np.ndarray:
        """The same, for these units at these ages.

        Units that have no place in time are taken to have started together, long ago, so that they
        do not pass for evidence of ageing.
        """
        span, oldest = self.calendar.span, self.records.end.max()
        moments = self.birth[unit] + age
        unplaced = np.ceil(span / length) + (oldest - age) / (length * max(oldest / span, 1))
        found = np.where(np.isfinite(moments), -moments / length, unplaced)
        return np.floor(found + 1e-7).astype(np.int64).clip(0)

    @cached_property
    def _origins(self) -> np.ndarray:
        records = self.records
        room = records.span + 1e-3 * records.span.mean()
        return np.cumsum(room) - room - records.entry

    def along(self, unit: np.ndarray, age: np.ndarray) -> np.ndarray:
        """Positions on one line, on which the units' records lie end to end."""
        return self._origins[unit] + age

    @property
    def slack(self) -> float:
        """Positions that differ by less than this are the same but for rounding."""
        return 1e-13 * float(self.records.span.sum())

    def latest(self, unit: np.ndarray, age: np.ndarray) -> np.ndarray:
        """For each row, the last of these events that its unit had before it, or -1."""
        found = np.searchsorted(self.along(unit, age), self.along(self.unit, self.age) - self.slack)
        return np.where(np.append(-1, unit)[found] == self.unit, found - 1, -1)

    def since(self, unit: np.ndarray, age: np.ndarray) -> np.ndarray:
        """The time from that event, which is infinite if there is none."""
        return self.age - np.append(age, -np.inf)[self.latest(unit, age)]

    def means_by(self, codes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each row, the mean over the time watched of the rows with its code."""
        totals = np.bincount(codes, self.exposure)
        means = np.bincount(codes, self.exposure * values) / np.maximum(totals, 1e-300)
        return np.where(totals > 0, means, np.average(values, weights=self.exposure))[codes]

    def spread(self, values: np.ndarray) -> float:
        """A column's standard deviation, over the time watched."""
        if not np.ptp(values[self.exposure > 0]):
            return 0.0
        return float(np.sqrt(np.cov(values, aweights=self.exposure, ddof=0)))

    def explained(self, codes: np.ndarray, values: np.ndarray) -> float:
        """The share of a column's variance that lies between the codes."""
        return (self.spread(self.means_by(codes, values)) / (self.spread(values) or 1.0)) ** 2

    def quantiles(self, values: np.ndarray, levels: list[float]) -> np.ndarray:
        """Those of a column, over the time watched."""
        # The default sort orders ties differently on different processors.
        order = np.argsort(values[: self.n_points], kind="stable")
        reached = np.cumsum(self.exposure[order])
        return np.interp(levels, reached / reached[-1], values[order])
