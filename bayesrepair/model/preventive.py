"""Preventive work: at the virtual age v, it leaves (1 - effect)·v."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayesrepair._errors import BayesRepairError, finite, positive
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.evidence import Evidence, UnitState, known_path
from bayesrepair.model.parts import Domain, Part, Role, Value, numeric
from bayesrepair.model.priors import Between, Uniform
from bayesrepair.model.rates import Rate
from bayesrepair.model.spec import assign
from bayesrepair.model.timeline import Failures, Timeline, timeline_of

OLDEST = 1e100  # harmful work multiplies the age each time, which must not overflow
MOST_VISITS = 2000  # in one horizon


def _at_most_one(name: str, value: object) -> float:
    if (number := finite(name, value)) > 1:
        raise BayesRepairError(f"{name} can be at most 1, which is a renewal, not {number:g}.")
    return number


@dataclass(frozen=True, repr=False)
class Preventive(Part):
    """Preventive maintenance that takes away a share of a unit's virtual age.

    Args:
        effect: That share. 1 renews the unit, 0 does nothing, and below 0 the work ages it.
        every: The interval at which forecasts assume that the work goes on, in the log's time unit.
            By default it is the log's own mean interval, and `math.inf` is no more work.

    Examples:
        >>> import bayesrepair as br
        >>> upkeep = br.Preventive(effect=1, every=100)
        >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=100), preventive=upkeep)
        >>> round(float(br.counts(known, age=350).expected), 6)  # 1 + 1 + 1 + 0.25
        3.25
    """

    effect: Value = Role(
        Domain(_at_most_one, -math.inf, 1, "Beta, or a Uniform up to 1"),
        Uniform(-1, 1),
        "The share of age that preventive work takes away: 1 renews, and 0 does nothing",
    ).field()
    every: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.effect, Between):
            raise BayesRepairError("Give the effect's prior as a Beta, or as a Uniform up to 1.")
        super().__post_init__()
        if self.every is not None and self.every != math.inf:
            assign(self, "every", positive("every", self.every))

    @property
    def internal(self) -> Array:
        """The share of the age that the work leaves."""
        return 1.0 - numeric(self.effect)


@dataclass(frozen=True)
class Stretches:
    """The times from one piece of work to the next. The timeline's gaps are cut at them too."""

    timeline: Timeline
    length: Array  # of each stretch; a spell's first counts from age 0
    offsets: Array  # where each spell's start
    of_gap: Array  # these two are for each gap
    into: Array  # how far into its stretch it starts
    since_last: Array  # for each unit: the time since its last work

    def start_ages(self, kept: Array) -> Array:
        """The virtual age at which each gap starts."""
        after_work = xp.minimum(kept * xp.sum_earlier(self.length, self.offsets, kept), OLDEST)
        return xp.take(after_work, self.of_gap) + self.into

    def evidence(self, baseline: Rate, kept: Array) -> Evidence[UnitState]:
        """Under minimal repair."""
        start, gaps, last = self.start_ages(kept), self.timeline.gaps, self.timeline.units.last_gap

        def end_state() -> UnitState:
            return UnitState(start[..., last] + (gaps.stop - gaps.start)[last])

        return known_path(self.timeline, baseline, end_state, start_age=start)


def stretches_of(records: Records) -> Stretches:
    """Work at a failure's age comes after that failure."""
    owner, ages = np.append(records.owners, records.pm_owners), np.append(records.ages, records.pms)
    order = np.lexsort((ages, owner))
    is_work, offsets = order >= records.n_failures, records.offsets + records.pm_offsets
    ones = np.ones_like(order)
    both = replace(
        records, offsets=offsets, ages=ages[order], repairs=0 * ones, multiplicity=ones, details={}
    )
    cut = timeline_of(replace(both, whole=records.whole or records))
    gaps, spells, failed = cut.gaps, cut.spells, cut.gaps.failed.copy()
    failed[cut.failures.gap[is_work]] = 0.0
    after_work = np.zeros(len(failed), dtype=bool)
    after_work[cut.failures.gap[is_work] + 1] = True
    opens = after_work.copy()
    opens[spells.gap_offsets[:-1]] = True
    of_gap, begun = np.cumsum(opens) - 1, (gaps.start * after_work)[opens]
    length = gaps.stop[np.roll(opens, -1)] - begun
    timeline = replace(
        cut,
        units=replace(cut.units, failures=records.counts.astype(float)),
        gaps=replace(
            gaps, failed=failed, earlier_failures=xp.sum_earlier(failed, spells.gap_offsets)
        ),
        failures=Failures(*(x[~is_work] for x in vars(cut.failures).values())),
    )
    into, since_last = gaps.start - begun[of_gap], length[of_gap[cut.units.last_gap]]
    return Stretches(
        timeline, length, offsets_of(opens)[spells.gap_offsets], of_gap, into, since_last
    )


@dataclass(frozen=True)
class WorkAhead:
    """A schedule of work. Its arrays have an element for each scenario."""

    wait: Array  # until the first; work that is overdue is done at once
    kept: Numeric
    every: float

    def run(self, baseline: Rate, age: Array, horizon: Array) -> tuple[Array, Array]:
        """The baseline's integral over the horizon, and the virtual age at its end."""
        if np.max(horizon, initial=0) > MOST_VISITS * self.every:
            raise BayesRepairError(
                f"That is more than {MOST_VISITS:,} pieces of preventive work for a unit. Ask "
                "about a shorter time, or a longer interval."
            )
        step = np.minimum(self.wait, horizon)
        total, age, left = baseline.over(age, step), age + step, horizon - step
        while (goes_on := left > 1e-12 * horizon).any():
            step = np.minimum(self.every, left) * goes_on
            age = np.where(goes_on, np.minimum(self.kept * age, OLDEST), age)
            total, age, left = total + baseline.over(age, step), age + step, left - step
        return total, age
