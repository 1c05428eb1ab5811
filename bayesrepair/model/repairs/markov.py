"""Lee and Seoh's Markov repair, and Brown and Proschan's special case of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.records import MINIMAL, PERFECT
from bayesrepair.fleet.segments import offsets_of, owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import TINY, Array, Numeric
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import EndStates, Evidence, Exposure, UnitState
from bayesrepair.model.parts import PROBABILITY, Role, Value, numeric
from bayesrepair.model.priors import Beta
from bayesrepair.model.refusals import HIDDEN_RENEWALS
from bayesrepair.model.repairs import reset_recursion
from bayesrepair.model.repairs.base import Preparation, Refusal, Repair
from bayesrepair.model.repairs.capabilities import Means, RecordedTypes, RenewalCycle
from bayesrepair.model.repairs.reset_recursion import NO_FAILURE
from bayesrepair.model.scenarios import Scenarios
from bayesrepair.model.timeline import Timeline

_MOST_CELLS = 30_000_000


def _chance_that(event: str) -> Role:
    return Role(PROBABILITY, Beta(1.5, 1.5), f"The chance that {event}", "probability")


@dataclass(frozen=True, repr=False)
class Markov(Repair):
    """Each repair is perfect or minimal, and its type depends on the one before (Lee and Seoh).

    A new unit counts as just perfectly repaired. The types may be recorded, unrecorded or partly
    recorded.

    Args:
        stay_perfect: The probability that a perfect repair follows a perfect one.
        stay_minimal: The probability that a minimal repair follows a minimal one.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Markov(stay_perfect=0, stay_minimal=0), br.Constant(rate=1))
        >>> br.simulate(known, units=1, until=9, seed=1).to_frame().repair.tolist()[:4]
        ['minimal', 'perfect', 'minimal', 'perfect']
    """

    stay_perfect: Value = _chance_that("a perfect repair follows a perfect one").field()
    stay_minimal: Value = _chance_that("a minimal repair follows a minimal one").field()

    @property
    def internal(self) -> MarkovRule:
        return MarkovRule(numeric(self.stay_perfect), numeric(self.stay_minimal))


@dataclass(frozen=True, repr=False)
class BrownProschan(Repair):
    """Each repair is perfect by chance, and otherwise minimal.

    Args:
        p: The probability that a repair is perfect.

    Examples:
        >>> import bayesrepair as br
        >>> model = br.Model(br.BrownProschan(p=0.25), br.Constant(0.01))
        >>> round(br.repair_cycle(model).length)
        400
    """

    p: Value = _chance_that("a repair is perfect").field()

    @property
    def internal(self) -> MarkovRule:
        return BrownProschanRule(numeric(self.p), 1.0 - numeric(self.p))


@dataclass(frozen=True)
class MarkovState(UnitState):
    after_minimal: Array  # 1 if the last repair was minimal, and else 0


@dataclass(frozen=True)
class _Cells:
    """An element for each cell: a gap, with one of the repairs that may be the last perfect one."""

    gap: Array
    unit: Array
    start: Array  # the gap's ages, counted from that repair
    stop: Array
    failed: Array
    after_minimal: Array


@dataclass(frozen=True)
class MarkovData:
    cells: _Cells
    n_gaps: Array
    cell_offsets: Array  # where each gap's cells start
    gap_ending: Array  # for each gap: its recorded repair type, or NO_FAILURE


@dataclass(frozen=True)
class MarkovRule(RenewalCycle[MarkovData, MarkovState], RecordedTypes[MarkovData, MarkovState]):
    stay_perfect: Array
    stay_minimal: Array
    assumption = "a repair renews a unit or changes nothing, depending on the repair before it"
    special_type = PERFECT
    for_other_types = "Combined"

    def stay_chances(self) -> tuple[Array, Array]:
        return self.stay_perfect, self.stay_minimal

    def _perfect_chance(self, after_minimal: Numeric) -> Array:
        return after_minimal * (1.0 - self.stay_minimal) + (1.0 - after_minimal) * self.stay_perfect

    def lifetimes(self, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
        gaps = timeline.gaps
        ages = np.minimum(2 * (gaps.stop - gaps.start), gaps.stop)  # as if half were perfect
        return ages, ages[timeline.failures.gap]

    def meets(self, began_unseen: bool) -> str:
        return HIDDEN_RENEWALS

    def late_entry_refusal(self) -> Refusal:
        reason = "both the age and the last repair's type at entry are unknown"
        return Refusal(reason, "Perfect or Minimal")

    def prepare(self, timeline: Timeline, preparation: Preparation) -> MarkovData:
        gaps = timeline.gaps
        ending = np.where(gaps.failed > 0, gaps.repair_type, NO_FAILURE)
        before = np.concatenate([[NO_FAILURE], ending[:-1]])
        origins = np.flatnonzero(before != MINIMAL)  # the gaps that may begin as new
        latest = np.cumsum(before != MINIMAL) - 1
        earliest = np.maximum.accumulate(
            np.where(np.isin(before, (PERFECT, NO_FAILURE)), latest, 0)
        )
        offsets = offsets_of(latest - earliest + 1)
        if offsets[-1] > _MOST_CELLS:
            raise BayesRepairError(
                f"Summing over the unrecorded repair types takes {offsets[-1]:,} terms, past the "
                f"limit of {_MOST_CELLS:,}. Record some perfect repairs, fit fewer units, or use "
                "Kijima."
            )
        gap = owners_of(offsets)
        origin = origins[earliest[gap] + np.arange(len(gap)) - offsets[gap]]
        start, stop = gaps.start[gap] - gaps.start[origin], gaps.stop[gap] - gaps.start[origin]
        cells = _Cells(gap, gaps.unit[gap], start, stop, gaps.failed[gap], 1.0 * (origin != gap))
        return MarkovData(cells, xp.size_of(ending), offsets, ending)

    def evidence(self, data: MarkovData, course: Course) -> Evidence[MarkovState]:
        baseline = course.baseline
        timeline, cells, spells = course.timeline, data.cells, course.timeline.spells
        exposure = baseline.between(cells.start, cells.stop)
        log_rate = cells.failed * baseline.log_rate(cells.stop, timeline.resolution)
        reset = self._perfect_chance(cells.after_minimal)

        def inputs(z: Array) -> list[Array]:
            rows = log_rate - xp.take(z, cells.unit) * exposure, 1.0 - reset, reset
            return [*map(xp.as_rows, rows), data.cell_offsets, data.gap_ending, spells.gap_offsets]

        def log_likelihood(z: Array) -> Array:
            by_spell = xp.from_rows(reset_recursion.forward(*inputs(z)), z)
            return timeline.spells_per_unit(by_spell) + timeline.units.failures * xp.log(z)

        def end_states(z: Array, horizon: Array) -> EndStates[MarkovState]:
            last = np.flatnonzero(cells.gap == timeline.units.last_gap[cells.unit])
            chance = xp.from_rows(reset_recursion.forward.results(*inputs(z))[1], z)
            state = MarkovState(cells.stop[last], cells.after_minimal[last])
            return EndStates(cells.unit[last], chance[..., last], state)

        def special_chance(z: Array, weight: Array) -> Array:
            by_spell = xp.as_rows(weight[..., spells.unit])
            d_reset = reset_recursion.backward.results(*inputs(z), by_spell)[2]
            return xp.sum_by(reset * d_reset, cells.gap, data.n_gaps)[..., timeline.failures.gap]

        def most(values: Array) -> Array:
            return timeline.per_unit(xp.max_by(values, cells.gap, data.n_gaps))

        def bounds() -> Exposure:
            low = -most(-exposure)
            return Exposure(low, most(exposure), low)

        count = timeline.units.failures
        return Evidence(count, log_likelihood, cache(bounds), end_states, None, special_chance)

    def new_state(self, size: int, rng: np.random.Generator) -> MarkovState:
        return MarkovState(np.zeros(size), np.zeros(size))

    def mend(self, state: MarkovState, rng: np.random.Generator) -> tuple[MarkovState, Array]:
        perfect = rng.random(len(state.age)) < self._perfect_chance(state.after_minimal)
        return MarkovState(np.where(perfect, 0.0, state.age), 1.0 - perfect), perfect

    def means(self, scenarios: Scenarios[MarkovState]) -> Means:
        # The types form a two-state chain that moves at each of a Poisson number of failures.
        means = super().means(scenarios)
        after_perfect, after_minimal = self._perfect_chance(0.0), self._perfect_chance(1.0)
        mixing = 1.0 - after_perfect + after_minimal + TINY
        steady, spread = after_minimal / mixing, scenarios.spread + TINY
        moved = -np.expm1(-np.log1p(spread * mixing * means.failures) / spread) / mixing
        early = (self._perfect_chance(scenarios.state.after_minimal) - steady) * moved
        return means._replace(special=steady * means.failures + early)


class BrownProschanRule(MarkovRule):
    assumption = "some repairs renew a unit, and the rest change nothing"
