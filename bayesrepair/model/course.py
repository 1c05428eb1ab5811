"""The course of the baseline along each record, as repairs, preventive work and terms leave it.

A repair reads each gap's exposure and each unit's log rates from here, and adds only its own
multiplier. So it need not know of any term, and no term need know of it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from bayesrepair._trees import map_arrays
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.rates import Rate
from bayesrepair.model.segments import Segments
from bayesrepair.model.terms import fading
from bayesrepair.model.terms.fading import Fade
from bayesrepair.model.timeline import Timeline

T = TypeVar("T")
OLDEST = 1e100  # harmful work multiplies the age each time, which must not overflow


class AgeKept(NamedTuple):
    """The shares of the virtual age that an event leaves."""

    earlier: Numeric  # of the age after the event before
    gained: Numeric  # of the age gained since


class Influences(NamedTuple):
    """What a model's terms and preventive work do along some segments. None is nothing."""

    log_step: Array | None = None  # for each segment
    repeats: Fade | None = None
    relief: Fade | None = None
    kept_by_work: Array | None = None

    def fades(self, since_failure: Array, since_work: Array) -> list[Fade]:
        """Those that the model has, from so long after their events."""
        pairs = (self.repeats, since_failure), (self.relief, since_work)
        return [fade.after(since) for fade, since in pairs if fade is not None]


@dataclass(frozen=True)
class SegmentRates:
    """The rate along each segment, but for the frailty and the repair's multiplier."""

    segments: Segments
    baseline: Rate
    influences: Influences
    opening_age: Array  # each unit's virtual age, where its first segment starts
    kept_by_repair: AgeKept | None = None
    from_record: bool = True  # whether those are the ages on record

    @cached_property
    def age(self) -> Array:
        """The virtual age at which each starts."""
        segments, stretches, work = self.segments, self.segments.stretches, self.influences
        if self.from_record and self.kept_by_repair is None and work.kept_by_work is None:
            return segments.age
        by_work = stretches.worked * (1.0 if work.kept_by_work is None else work.kept_by_work)
        earlier, gained = (
            by_work + (1.0 - stretches.worked) * kept for kept in self.kept_by_repair or (1.0, 1.0)
        )
        opening = xp.sum_by(self.opening_age, stretches.first, stretches.size)
        later = xp.carried(
            earlier * opening + gained * stretches.length, earlier, stretches.offsets
        )
        return (
            xp.take(xp.minimum(opening + later, OLDEST), segments.stretch) + segments.into_stretch
        )

    @cached_property
    def _fades(self) -> list[Fade]:
        return self.influences.fades(self.segments.since_failure, self.segments.since_work)

    @cached_property
    def exposure(self) -> Array:
        """The integral over each."""
        found = fading.integral(self.baseline, self.age, self.segments.length, self._fades)
        if self.influences.log_step is not None:
            found = found * xp.exp(self.influences.log_step)
        return found if self.segments.watched is None else found * self.segments.watched

    def end_ages(self, segment: Array) -> Array:
        """The virtual ages at which these end."""
        return xp.take(self.age, segment) + xp.take(self.segments.length, segment)

    def log_terms(self, segment: Array) -> Array:
        """The log of the terms' factor, at the ends of these."""
        segments, step = self.segments, self.influences.log_step
        length = xp.take(segments.length, segment)
        since = (
            xp.take(x, segment) + length for x in (segments.since_failure, segments.since_work)
        )
        faded = xp.total(xp.log1p(fade.excess) for fade in self.influences.fades(*since))
        return faded + (0.0 * length if step is None else xp.take(step, segment))

    @cached_property
    def _earlier(self) -> Array:
        """The exposure of the segments before each in its gap."""
        offsets = np.searchsorted(self.segments.scored_in, np.arange(self.segments.n_scored[0] + 1))
        return xp.sum_earlier(self.exposure, offsets)

    def _within(
        self, draw: np.ndarray, gap: np.ndarray, time: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Rate, Array, list[Fade], Array]:
        """The segment that holds this time into each gap, the time into that, and its formulas."""
        segments = self.segments
        first, after = (np.searchsorted(segments.scored_in, gap, x) for x in ("left", "right"))
        stops = segments.scored_in + 1j * (segments.elapsed + segments.length)
        elapsed = segments.elapsed[first] + time
        found = np.clip(np.searchsorted(stops, gap + 1j * elapsed * (1 - 1e-13)), first, after - 1)
        baseline, fades, age, step = at_draws(
            (self.baseline, tuple(self._fades), self.age, self.influences.log_step), draw, found
        )
        into = np.maximum(elapsed - segments.elapsed[found], 0.0)
        return found, into, baseline, age, list(fades), np.exp(0.0 if step is None else step)

    def until(self, draw: np.ndarray, gap: np.ndarray, time: np.ndarray) -> Array:
        """The integral over the first so long of these gaps, under these draws."""
        found, into, baseline, age, fades, step = self._within(draw, gap, time)
        earlier = at_draws(self._earlier, draw, found)
        return earlier + step * fading.integral(baseline, age, into, fades)

    def rate(self, draw: np.ndarray, gap: np.ndarray, time: np.ndarray) -> Array:
        """The rate at the end of that time."""
        _, into, baseline, age, fades, step = self._within(draw, gap, time)
        return step * fading.factor_of(fades, into) * baseline.rate(age + into)


def at_draws(formulas: T, draw: np.ndarray, element: np.ndarray | int = 0) -> T:
    """Formulas whose parameters are columns, made into ones with an element for each of `draw`.

    An array that is over some data as well gives each of these `element`s of that.
    """

    def chosen(values: np.ndarray) -> np.ndarray:
        rows = np.atleast_2d(values)
        return rows[draw if len(rows) > 1 else 0, element if rows.shape[1] > 1 else 0]

    return map_arrays(formulas, chosen)


@dataclass(frozen=True)
class Course:
    """With no `by_segment`, nothing changes within a gap but the age."""

    timeline: Timeline
    baseline: Rate
    kept_by_repair: AgeKept | None = None
    by_segment: SegmentRates | None = None

    @cached_property
    def _gap_age(self) -> Array:
        gaps, kept = self.timeline.gaps, self.kept_by_repair
        if kept is None:
            return gaps.start
        offsets = self.timeline.spells.gap_offsets
        return kept.gained * xp.sum_earlier(gaps.stop - gaps.start, offsets, kept.earlier)

    @cached_property
    def exposure(self) -> Array:
        """The integral over each gap or, with segments and windows, over each window."""
        gaps = self.timeline.gaps
        if (rates := self.by_segment) is not None:
            return xp.sum_by(rates.exposure, rates.segments.scored_in, rates.segments.n_scored)
        if self.kept_by_repair is None:
            return self.baseline.between(gaps.start, gaps.stop)
        return self.baseline.over(self._gap_age, gaps.stop - gaps.start)

    def unit_exposure(self) -> Array:
        """Each unit's sum of that. Where nothing changes, it need not go gap by gap."""
        timeline = self.timeline
        if self.by_segment is not None or self.kept_by_repair is not None:
            return timeline.per_unit(self.exposure)
        each = self.baseline.cumulative(timeline.spells.end)
        if timeline.late:
            each = each - self.baseline.cumulative(timeline.spells.entry)
        return timeline.spells_per_unit(each)

    def first_part(self, gap: np.ndarray, length: np.ndarray) -> Array:
        """Over (draw, gap): the integral over the first so long of these gaps."""
        if (rates := self.by_segment) is not None:
            return rates.until(np.arange(len(rates.exposure))[:, None], gap, length)
        return self.baseline.over(self._gap_age[..., gap], length)

    def log_rates(self) -> Array:
        """Each unit's sum of the log rate at its failures."""
        timeline, failures, gaps = self.timeline, self.timeline.failures, self.timeline.gaps
        ages, terms = failures.age, None
        if (rates := self.by_segment) is not None:
            ages, terms = (x(rates.segments.of_failure) for x in (rates.end_ages, rates.log_terms))
        elif self.kept_by_repair is not None:
            ages = xp.take(self._gap_age + (gaps.stop - gaps.start), failures.gap)
        each = self.baseline.log_rate(ages, timeline.resolution)
        return xp.sum_by(
            each if terms is None else each + terms, failures.unit, timeline.units.size
        )

    @cached_property
    def since_event(self) -> Array:
        """For each unit: the time from the last event that may have moved its age, to its end."""
        if (rates := self.by_segment) is not None:
            return (rates.segments.into_stretch + rates.segments.length)[rates.segments.last]
        return (self.timeline.gaps.stop - self.timeline.gaps.start)[self.timeline.units.last_gap]

    @cached_property
    def end_age(self) -> Array:
        """Each unit's virtual age at the end of its record."""
        if (rates := self.by_segment) is not None:
            return rates.end_ages(rates.segments.last)
        if self.kept_by_repair is None:
            return self.timeline.units.age
        return self._gap_age[..., self.timeline.units.last_gap] + self.since_event
