"""Each part's own failure rate, whether or not the source's models tell the parts apart.

The log gives the parts' rates, pooled, for each unit of exposure. Exposure is the number installed
times the time watched, weighted by how the source says that units age. The source's forecast then
says how the whole fleet's future differs from its past.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source, in_blocks
from bayesrepair.inference.part_levels import Curves, up_to
from bayesrepair.inference.pooled_rates import Rates, pooled_rates
from bayesrepair.prediction.cause_shares import batch_sizes, counts_by_period, moving_levels
from bayesrepair.prediction.drift_fitting import periods_of
from bayesrepair.prediction.expected_past import expected_between

_DRAWS = 20  # enough for a mean, whose error is then a fifth of the posterior's spread
_LASTING = 0.01  # spells are measured against the pooled rate, whose doubt is added apart
_STEADY = 10.0  # in failures: a period with far fewer says little of the fleet's level in it
_ROUNDS = 30  # of fitting the parts' levels and the periods' in turn


class PartRates(NamedTuple):
    """Arrays are over the parts."""

    steady: Rates
    spells: Curves | None
    length: float  # of the record, in which spells count their time
    batch: np.ndarray

    def over(self, horizon: np.ndarray | float) -> Rates:
        """Each part's average over so long."""
        if self.spells is None:
            return self.steady
        factor, spread = (up_to(x, horizon / self.length) for x in self.spells)
        return Rates(self.steady.mean * factor, (1 + self.steady.spread) * (1 + spread) - 1)


def part_rates(
    calendar: Calendar,
    part: np.ndarray,
    exposure: np.ndarray,
    by_period: np.ndarray,
    *,
    drifts: bool,
) -> PartRates:
    """From each failure's `part`, and the parts' exposure in all and over (part, period).

    If the fleet's rate `drifts`, each part is compared with the others at the same dates.
    """
    records, size = calendar.records, len(exposure)
    failures = np.bincount(part, records.multiplicity, size)
    actual, batch = counts_by_period(calendar, part, size), batch_sizes(records, part, size)
    adjusted, half = exposure, 0.5 * exposure.sum() / failures.sum()
    for _ in range(_ROUNDS if drifts else 0):
        due = (failures + 0.5) / (adjusted + half) @ by_period
        adjusted = exposure + by_period @ ((actual.sum(axis=0) + _STEADY) / (due + _STEADY) - 1)
    # A part that is taken in batches has shown its rate less often than it has failed.
    jobs = pooled_rates(failures / batch, np.maximum(adjusted, 0.0))
    steady = jobs._replace(mean=jobs.mean * batch)
    expected = steady.mean[:, None] * by_period
    expected *= actual.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
    spells = moving_levels(actual / batch[:, None], expected / batch[:, None], _LASTING)
    length = 1.0 if spells is None else float(np.ptp(periods_of(calendar)[0]))
    return PartRates(steady, spells, length, batch)


def has_poisson_units(source: Source) -> bool:
    """Whether under every model a unit's rate is the same whatever its failures were."""
    return all(x.is_poisson(x.classes[0].baseline) for x in source.processes)


def expected_so_far(source: Source, records: Records) -> np.ndarray:
    """The failures that the source expected of each unit over its whole record."""
    ages, total = np.column_stack([records.entry, records.end]), np.zeros(records.n_units)
    for member in source.members:
        alone = Source((replace(member, share=1.0),), None).thinned(_DRAWS)
        total += member.share * expected_between(alone, records, ages)[:, 0]
    return total


def rates_assumed(source: Source, records: Records, ageing: Ageing) -> np.ndarray:
    """The same for each unit of its exposure. A unit with no past has the fleet's."""
    expected, exposure = expected_so_far(source, records), ageing.exposure(records)
    usual = np.full(records.n_units, expected.sum() / exposure.sum())
    return np.divide(expected, exposure, usual, where=exposure > 0)


class Ageing:
    """The source's baseline as a weight on time, which is 1 on average over the log.

    It is flat for a model in which repairs or preventive work move a unit's age.
    """

    def __init__(self, source: Source, records: Records, oldest: float) -> None:
        # Steps of 2% follow a power of age to a part in 10,000.
        self._ages = np.append(0.0, np.geomspace(1e-6 * oldest, oldest, 700))
        self._cumulative = np.zeros(len(self._ages))
        few = source.thinned(_DRAWS)
        for member, process in zip(few.members, few.processes, strict=True):
            baseline, curve = process.classes[0].baseline, self._ages
            is_reset = len(records.renewals) or member.model.preventive is not None
            if process.is_poisson(baseline) and not is_reset:
                curve = np.median(np.atleast_2d(baseline.cumulative(self._ages[None])), axis=0)
            watched = np.diff(np.interp([records.entry, records.end], self._ages, curve), axis=0)
            self._cumulative += member.share * curve * records.span.sum() / watched.sum()

    def between(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The average weight from each of these ages to the other, or 0 where they are equal."""
        first, last = (np.interp(x, self._ages, self._cumulative) for x in (start, stop))
        return (last - first) / np.maximum(stop - start, 1e-300)

    def exposure(self, records: Records) -> np.ndarray:
        """Each unit's, over its record."""
        return records.exposure * self.between(records.entry, records.end)

    def exposure_ahead(self, records: Records, running: np.ndarray) -> np.ndarray:
        """Each unit's, if it runs on for so long."""
        return records.pace * running * self.between(records.end, records.end + running)

    def exposure_by_period(self, calendar: Calendar, part: np.ndarray, size: int) -> np.ndarray:
        """Over (part, period), from each unit's part."""
        if not (calendar.shows_time and calendar.span > 0):
            return np.zeros((size, 0))
        edges, units = periods_of(calendar)[0], np.arange(len(part))
        total = np.zeros((size, len(edges) - 1))
        for some in in_blocks(len(units), len(edges)):
            ages = calendar.ages_at(edges, some)
            weights = self.between(ages[:, :-1], ages[:, 1:])
            np.add.at(total, part[some], weights * calendar.worked_between(edges, units[some]))
        return total
