"""The data of a fleet with counts over intervals or with breaks, as its likelihood reads them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrepair.fleet.records import Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import TINY, Array, Numeric
from bayesrepair.model.course import Course, SegmentRates
from bayesrepair.model.rates import Rate
from bayesrepair.model.rising import Rising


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
    exact: bool  # whether the ages of the failures are known, and not only their counts
    by_usage: bool  # whether a unit runs only in its intervals, and not in the breaks between

    def per_unit(self, values: Array) -> Array:
        """Each unit's sum."""
        return xp.sum_by(values, self.unit, self.size)

    def _by_span(self, baseline: Rate) -> Array:
        return xp.maximum(baseline.between(self.span_start, self.span_stop), 0.0) + TINY

    def exposure(self, course: Course) -> Array:
        """The failures that the course expects in each. It is never quite 0."""
        if course.by_segment is not None:
            return self.pace * (xp.maximum(course.exposure, 0.0) + TINY)
        return self.pace * xp.take(self._by_span(course.baseline), self.span)

    def log_exposure(self, course: Course) -> Array:
        """Its logarithm, at the cost of one for each distinct span where there are no segments."""
        if course.by_segment is not None:
            return xp.log(self.exposure(course))
        return self.log_pace + xp.take(xp.log(self._by_span(course.baseline)), self.span)

    def before(self, course: Course, exposure: Array) -> tuple[Array, Array]:
        """The same from new, watched or not: to each one's start, and to each unit's end."""
        if self.by_usage:
            return xp.sum_earlier(exposure, self.offsets), self.per_unit(exposure)
        baseline = course.baseline
        start = xp.take(baseline.cumulative(self.span_start), self.span)
        end = baseline.cumulative(self.unit_age)
        if (rates := course.by_segment) is None:
            return start, end
        added = xp.sum_by(_added(rates), rates.segments.scored_in, rates.segments.n_scored)
        return start + xp.sum_earlier(added, self.offsets), end + self.per_unit(added)

    def reached_at_failures(self, course: Course) -> Array:
        """Each unit's sum of the same, up to each of its failures."""
        failures = course.timeline.failures
        each = course.baseline.cumulative(failures.age)
        if (rates := course.by_segment) is not None:
            so_far = xp.sum_earlier(added := _added(rates), rates.segments.offsets) + added
            each = each + xp.take(so_far, rates.segments.of_failure)
        return xp.sum_by(each, failures.unit, self.size)

    def log_multipliers(self, alpha: Array, beta: Numeric, repairs: Array) -> Array:
        """The sum of log(beta + alpha·j) over so many harmful repairs."""
        return repairs * xp.log(beta) + self.rising.log_product(alpha / beta, repairs)

    def log_placings(self, course: Course, log_means: Array) -> Array:
        """For each unit, the part of a Poisson log-likelihood that says where its failures fell.

        For counts that takes the log mean of each interval. For exact ages, it takes the course.
        """
        if self.exact:
            return course.log_rates()
        return self.per_unit(self.count * log_means) - self.unit_log_orderings


def _added(rates: SegmentRates) -> Array:
    """What the terms add to each segment's exposure. They do nothing while it is not watched."""
    plain, watched = rates.baseline.over(rates.age, rates.segments.length), rates.segments.watched
    return rates.exposure - (plain if watched is None else plain * watched)


def intervals_of(records: Records) -> Intervals:
    """For records that have windows."""
    windows, counts = records.windows, records.window_counts.astype(float)
    assert windows is not None
    spans, span = np.unique(windows.start + 1j * windows.stop, return_inverse=True)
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
        exact=not windows.grouped,
        by_usage=windows.usage_name is not None,
    )
