"""Perfect repair: the renewal process, watched from new, from a known age, or in steady state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesrepair.fleet.records import PERFECT
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.course import AgeKept, Course
from bayesrepair.model.evidence import EndStates, Evidence, Exposure, UnitState, known_path
from bayesrepair.model.rates import Rate
from bayesrepair.model.refusals import UNSEEN_RENEWALS
from bayesrepair.model.repairs.base import Preparation, Repair
from bayesrepair.model.repairs.capabilities import RenewalCycle, SteadyState
from bayesrepair.model.repairs.renewal import RenewalGrid
from bayesrepair.model.timeline import Timeline

# A double-exponential rule for the integral of f(x)e^(-x) over x > 0, with f singular at 0.
_STEP = 0.2
_STEPS = np.arange(-6.0, 4.7, _STEP)
_LOG_X = _STEPS - np.exp(-_STEPS)
_LOG_DX = _LOG_X - np.exp(_LOG_X) + np.log1p(np.exp(-_STEPS))


@dataclass(frozen=True, repr=False)
class Perfect(Repair):
    """A repair makes the unit as good as new, which gives a renewal process. It keeps its frailty.

    Where a record starts late, the age at entry is summed out. `Model(initial_age=s)` says that the
    process began s before every record, and s may be `math.inf`.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Perfect(), br.PowerLaw(shape=2, scale=1))
        >>> round(float(br.counts(known, age=1).pmf[0]), 4)  # 1/e
        0.3679
    """

    @property
    def internal(self) -> PerfectRule:
        return PerfectRule()


@dataclass(frozen=True)
class _LateUnits:
    """An element for each unit whose age at entry is unknown, with its first gap."""

    size: Array
    unit: Array
    entry: Array
    length: Array  # of that gap
    failed: Array
    is_last: Array  # whether it runs to the end of the record


@dataclass(frozen=True)
class PerfectData:
    length: Array  # of each gap that begins as new, and else 0
    failed: Array  # the same, for whether it ends in a failure
    late: _LateUnits | None = None
    grid: RenewalGrid | None = None  # None in the steady state


class _FirstGaps(NamedTuple):
    """What is known of the late units' first gaps. Both functions take their z."""

    log_likelihood: Callable[[Array], Array]
    # Had a unit not failed yet: whose each possible age is, that age, and its weight.
    ages: Callable[[Array], tuple[Array, Array, Array]]
    most_exposure: Array


@dataclass(frozen=True)
class PerfectRule(RenewalCycle[PerfectData, UnitState], SteadyState[PerfectData, UnitState]):
    assumption = "a repair makes a unit as good as new"
    special_type = PERFECT

    def stay_chances(self) -> tuple[float, float]:
        return 1.0, 0.0

    @property
    def age_kept(self) -> AgeKept:
        return AgeKept(0.0, 0.0)

    def meets(self, began_unseen: bool) -> str | None:
        return UNSEEN_RENEWALS if began_unseen else None

    def lifetimes(self, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
        lengths = timeline.gaps.stop - timeline.gaps.start
        return lengths, lengths[timeline.failures.gap]

    def late_entry_refusal(self) -> None:
        return None

    def new_state(self, size: int, rng: np.random.Generator) -> UnitState:
        return UnitState(np.zeros(size))

    def mend(self, state: UnitState, rng: np.random.Generator) -> tuple[UnitState, bool]:
        return UnitState(0.0 * state.age), True

    def steady_age(self, baseline: Rate, z: np.ndarray, rng: np.random.Generator) -> Array:
        weibull = baseline.weibull()
        assert weibull is not None
        return baseline.inverse(rng.gamma(1 / weibull[0], size=len(z)) / z)

    def prepare(self, timeline: Timeline, preparation: Preparation) -> PerfectData:
        units, gaps = timeline.units, timeline.gaps
        unit, length = (
            np.flatnonzero((units.entry > 0) | preparation.steady),
            gaps.stop - gaps.start,
        )
        if not len(unit):
            return PerfectData(length, gaps.failed)
        first, entry = timeline.spells.gap_offsets[units.first_spell[unit]], units.entry[unit]
        from_new, is_last = np.ones(len(length)), first == units.last_gap[unit]
        from_new[first] = 0.0
        late = _LateUnits(xp.size_of(unit), unit, entry, length[first], gaps.failed[first], is_last)
        grid = None
        if not preparation.steady:
            grid = RenewalGrid.of(entry, entry if preparation.same_z else unit, preparation.refine)
        return PerfectData(length * from_new, gaps.failed * from_new, late, grid)

    def evidence(self, data: PerfectData, course: Course) -> Evidence[UnitState]:
        timeline, late, units = course.timeline, data.late, course.timeline.units
        if late is None:
            return known_path(course, lambda: UnitState(course.end_age))
        baseline = course.baseline
        first = _steady(late, baseline) if data.grid is None else _begun(late, data.grid, baseline)
        exposure = timeline.per_unit(baseline.cumulative(data.length))

        def log_likelihood(z: Array) -> Array:
            log_rates = data.failed * baseline.log_rate(data.length, timeline.resolution)
            rest = timeline.per_unit(log_rates) + timeline.per_unit(data.failed) * xp.log(z)
            each = first.log_likelihood(xp.take(z, late.unit))
            return xp.sum_by(each, late.unit, units.size) + rest - z * exposure

        def end_states(z: Array, horizon: Array) -> EndStates[UnitState]:
            owner, age, weight = first.ages(z[..., late.unit])
            weight = weight / xp.sum_by(weight, owner, late.size)[..., owner]
            unsure = late.is_last[owner]
            sure = np.setdiff1d(np.arange(z.shape[-1]), late.unit[late.is_last])
            since = np.zeros((*age.shape[:-1], 1)) + data.length[units.last_gap[sure]]
            return EndStates(
                np.concatenate([sure, late.unit[owner[unsure]]]),
                np.concatenate([np.ones((*z.shape[:-1], len(sure))), weight[..., unsure]], -1),
                UnitState(np.concatenate([since, age[..., unsure]], -1)),
            )

        def bounds() -> Exposure:
            # The unseen renewals act on z as up to 1/shape more failures do: widen the range.
            high = exposure + xp.sum_by(first.most_exposure, late.unit, units.size)
            return Exposure(0.5 * exposure, high, 0.5 * exposure, rough=True)

        return Evidence(units.failures, log_likelihood, bounds, end_states)


def _begun(late: _LateUnits, grid: RenewalGrid, baseline: Rate) -> _FirstGaps:
    """For a process that began at age 0, a known time before entry."""
    owner = grid.node_unit
    floor = baseline.cumulative(late.length)  # taken out of every term, so that none underflows
    node_age, full_age = grid.node_age + xp.take(late.length, owner), late.entry + late.length

    def term(z: Array, age: Array, floor: Array, failed: Array) -> Array:
        log_rate = xp.log(z) + baseline.log_rate(age, 1e-300)
        return xp.exp(failed * log_rate - z * (baseline.cumulative(age) - floor))

    def terms(z: Array) -> tuple[Array, Array]:
        """The weights of each age at entry, and of never having failed before it."""
        each = term(xp.take(z, owner), node_age, xp.take(floor, owner), xp.take(late.failed, owner))
        return grid.renewals(baseline, z) * each, term(z, full_age, floor, late.failed) + 1e-300

    def log_likelihood(z: Array) -> Array:
        renewed, never = terms(z)
        return xp.log(xp.sum_by(renewed, owner, late.size) + never) - z * floor

    def ages(z: Array) -> tuple[Array, Array, Array]:
        owners = np.concatenate([owner, np.arange(len(full_age))])
        return owners, np.concatenate([node_age, full_age]), np.concatenate(terms(z), -1)

    return _FirstGaps(log_likelihood, ages, baseline.cumulative(full_age))


def _steady(late: _LateUnits, baseline: Rate) -> _FirstGaps:
    """For a process that began infinitely long ago."""
    weibull = baseline.weibull()
    assert weibull is not None
    power, scale, floor = 1.0 / weibull[0], weibull[1], baseline.cumulative(late.length)

    def terms(exposure: Array) -> tuple[Array, Array]:
        """zΛ at each possible age of a unit that has not failed yet, and its log weight."""
        reached = exposure + np.exp(xp.in_front(_LOG_X, exposure))
        return reached, xp.in_front(_LOG_DX, exposure) + (power - 1.0) * xp.log(reached)

    def log_likelihood(z: Array) -> Array:
        log_gamma = xp.logsumexp(terms(0.0 * floor.sum(axis=-1, keepdims=True))[1])
        per_mean_life = power * xp.log(z) - xp.log(scale * power * _STEP)
        survived = xp.logsumexp(terms(z * floor)[1])
        return xp.where(late.failed > 0, per_mean_life, survived) - log_gamma - z * floor

    def ages(z: Array) -> tuple[Array, Array, Array]:
        reached, log_weight = terms(z * floor)
        weight = np.exp(log_weight - log_weight.max(axis=0))
        owner = np.tile(np.arange(len(late.unit)), len(_STEPS))
        return owner, np.concatenate(baseline.inverse(reached / z), -1), np.concatenate(weight, -1)

    return _FirstGaps(log_likelihood, ages, 4.0 * floor)
