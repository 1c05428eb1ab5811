"""The data of a fleet with counts over intervals or with breaks, as its likelihood reads them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrepair.fleet.records import Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import TINY, Array, Numeric
from bayesrepair.model.rates import Rate
from bayesrepair.model.rising import Rising


@dataclass(frozen=True)
class ExactFailures:
    """An element for each failure, where their ages are known."""

    unit: Array
    age: Array
    resolution: Array


@dataclass(frozen=True)
class Intervals:
    """An element for each interval in which a unit was watched, unless it says otherwise."""

    size: Array  # the number of units, as `xp.size_of` gives it
    offsets: Array  # where each unit's intervals start
    unit: Array
    span: Array  # its position among the distinct pairs of ages, of which there are often few
    span_start: Array
    span_stop: Array
    pace: Array  # the factor on the baseline, for units at risk and usage
    log_pace: Array
    count: Array
    earlier: Array  # the failures seen in the unit's intervals before it
    rising: Rising
    unit_failures: Array  # these three are for each unit
    unit_age: Array
    unit_log_orderings: Array  # the sum of log(count!)
    failures: ExactFailures | None  # None where only the counts are known
    by_usage: bool  # whether a unit runs only in its intervals, and not in the breaks between

    def per_unit(self, values: Array) -> Array:
        """Each unit's sum."""
        return xp.sum_by(values, self.unit, self.size)

    def _by_span(self, baseline: Rate) -> Array:
        return xp.maximum(baseline.between(self.span_start, self.span_stop), 0.0) + TINY

    def exposure(self, baseline: Rate) -> Array:
        """The failures that the baseline expects in each. It is never quite 0."""
        return self.pace * xp.take(self._by_span(baseline), self.span)

    def log_exposure(self, baseline: Rate) -> Array:
        """Its logarithm, at the cost of one for each distinct span."""
        return self.log_pace + xp.take(xp.log(self._by_span(baseline)), self.span)

    def before(self, baseline: Rate, exposure: Array) -> tuple[Array, Array]:
        """The same from new, watched or not: to each one's start, and to each unit's end."""
        if self.by_usage:
            return xp.sum_earlier(exposure, self.offsets), self.per_unit(exposure)
        return xp.take(baseline.cumulative(self.span_start), self.span), baseline.cumulative(
            self.unit_age
        )

    def log_multipliers(self, alpha: Array, beta: Numeric, repairs: Array) -> Array:
        """The sum of log(beta + alpha·j) over so many harmful repairs."""
        return repairs * xp.log(beta) + self.rising.log_product(alpha / beta, repairs)

    def log_placings(self, baseline: Rate, log_means: Array) -> Array:
        """For each unit, the part of a Poisson log-likelihood that says where its failures fell.

        For counts that takes the log mean of each interval. For exact ages, it takes the baseline.
        """
        if (failures := self.failures) is None:
            return self.per_unit(self.count * log_means) - self.unit_log_orderings
        each = baseline.log_rate(failures.age, failures.resolution)
        return xp.sum_by(each, failures.unit, self.size)


def intervals_of(records: Records) -> Intervals:
    """For records that have windows."""
    windows, counts = records.windows, records.window_counts.astype(float)
    assert windows is not None
    spans, span = np.unique(windows.start + 1j * windows.stop, return_inverse=True)
    exact = ExactFailures(records.owners, records.ages, np.array(records.resolution))
    return Intervals(
        size=xp.size_of(records.units),
        offsets=windows.offsets,
        unit=windows.owners,
        span=span,
        span_start=spans.real.copy(),
        span_stop=spans.imag.copy(),
        pace=windows.pace + TINY,
        log_pace=np.log(windows.pace + TINY),
        count=counts,
        earlier=xp.sum_earlier(counts, windows.offsets),
        rising=Rising.up_to(records.counts.max(initial=0)),
        unit_failures=records.counts.astype(float),
        unit_age=records.end,
        unit_log_orderings=windows.per_unit(special.gammaln(counts + 1)),
        failures=None if windows.grouped else exact,
        by_usage=windows.usage_name is not None,
    )
