"""Langston, Finkelstein and Cha's Type I process: only the first k repairs do harm."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import gather, offsets_of, owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import IMPOSSIBLE, TINY, Array
from bayesrepair.model.count_kernels import add_capped_births, capped_birth_means
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import EndStates, Evidence, Exposure
from bayesrepair.model.intervals import Intervals
from bayesrepair.model.parts import COUNT, Role, Value, numeric
from bayesrepair.model.priors import Geometric, Prior, distribution
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs import birth_chain
from bayesrepair.model.repairs.base import Preparation
from bayesrepair.model.repairs.capabilities import Means, ScoresIntervals
from bayesrepair.model.repairs.finite_memory import FiniteMemory, FiniteMemoryRule, MemoryData
from bayesrepair.model.repairs.harmful import ALPHA, POOLED, HarmState
from bayesrepair.model.scenarios import Scenarios
from bayesrepair.model.timeline import Timeline, timeline_of

# P(k or more failures before entry) is summed term by term this far past k, because 1 less the
# earlier terms loses a small probability to rounding.
_TERMS = 16


@dataclass(frozen=True, repr=False)
class CountMemory(FiniteMemory):
    """Only a unit's first k repairs do harm (Type I of Langston, Finkelstein and Cha).

    After j repairs the rate is (beta + alpha·min(j, k)) times the baseline.

    Args:
        alpha: What each harmful repair adds to the rate, as a share of the baseline.
        k: How many repairs do harm. An unknown one is shared by the fleet.
        beta: The papers' factor for a new unit. It only rescales the baseline and alpha, so it is a
            fixed number.
        per_unit: Whether each unit draws its own k from the distribution given as `k`.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.CountMemory(alpha=1, k=3), br.PowerLaw(shape=2, scale=2))
        >>> br.counts(known, age=2).pmf.values[:3].round(4)
        array([0.3679, 0.2325, 0.147 ])
    """

    alpha: Value = ALPHA.field()
    k: Value = Role(
        COUNT,
        lambda parameter, scales: Geometric(max(3.0, scales.failures)),
        "How many of a unit's repairs do harm",
        "repairs",
    ).field()
    beta: float = 1.0
    per_unit: bool = False

    @property
    def internal(self) -> CountMemoryRule:
        prior = self.k if isinstance(self.k, Prior) else None
        return CountMemoryRule(
            numeric(self.alpha), self.beta, numeric(self.k), prior, self.per_unit
        )


@dataclass(frozen=True, kw_only=True)
class _LateData(MemoryData):
    """A case for each number of failures before a unit's entry, and one for all larger numbers."""

    cases: Timeline  # whose units are the cases
    unit: Array  # of each case
    unit_offsets: Array
    before: Array  # its number of failures before entry
    is_rest: Array  # 1 if it stands for the larger numbers too
    failures_so_far: Array  # for each gap of `cases`, with those before entry
    gap: Array  # and the unit's own gap that it copies


@dataclass(frozen=True, kw_only=True)
class _CountsData(MemoryData):
    chain: birth_chain.Chain


class CountMemoryRule(FiniteMemoryRule, ScoresIntervals[MemoryData, HarmState]):
    assumption = "a unit's first few repairs make later failures more likely"
    limit_name = "k"

    def keys(self, timeline: Timeline) -> Array:
        return timeline.gaps.earlier_failures + 1.0

    def prepare(self, timeline: Timeline, preparation: Preparation) -> MemoryData:
        if not timeline.late:
            return super().prepare(timeline, preparation)
        most = int(np.max(self.limit)) + _TERMS
        offsets = offsets_of(np.where(timeline.units.entry > 0, most + 1, 1))
        unit = owners_of(offsets)
        before = (np.arange(len(unit)) - offsets[unit]).astype(float)
        cases = timeline_of(preparation.records.take(unit))
        gaps = cases.gaps
        in_first_spell = gaps.spell == cases.units.first_spell[gaps.unit]
        return _LateData(
            timeline,
            cases=cases,
            unit=unit,
            unit_offsets=offsets,
            before=before,
            is_rest=1.0 * (before == most),
            failures_so_far=gaps.earlier_failures + in_first_spell * before[gaps.unit],
            gap=gather(np.append(0, timeline.units.last_gap + 1), unit)[0],
        )

    def late_evidence(self, data: MemoryData, course: Course) -> Evidence[HarmState]:
        assert isinstance(data, _LateData)
        timeline, cases, unit, alpha = data.timeline, data.cases, data.unit, self.alpha + TINY
        units, harm = timeline.units, xp.minimum(data.failures_so_far, self.limit)
        multiplier = self.multiplier_after(harm)
        raised = cases.per_unit(cases.gaps.failed * xp.log(multiplier))
        seen = cases.per_unit(multiplier * xp.take(course.exposure, data.gap))
        unseen = course.baseline.cumulative(units.entry)
        rising = xp.log((self.beta + alpha * data.before) / (data.before + 1.0))
        rising = xp.sum_earlier(rising, data.unit_offsets)

        def by_case(z: Array) -> Array:
            before = xp.take(z * unseen, unit)
            chance = -xp.expm1(-alpha * before) / alpha + 1e-300
            log_prior = rising + data.before * xp.log(chance) - self.beta * before
            listed = xp.sum_by(xp.exp(log_prior) * (1.0 - data.is_rest), unit, units.size)
            rest = xp.take(1.0 - listed, unit)
            log_rest = xp.where(rest > 1e-11, xp.log(xp.maximum(rest, 1e-11)), IMPOSSIBLE)
            log_prior = xp.where(data.is_rest > 0, log_rest, log_prior)
            return log_prior + raised - xp.take(z, unit) * seen

        def log_likelihood(z: Array) -> Array:
            known = course.log_rates()
            mixed = xp.logsumexp_by(by_case(z), unit, units.size)
            return mixed + known + units.failures * xp.log(z)

        def end_states(z: Array, horizon: Array) -> EndStates[HarmState]:
            joint = by_case(z)
            chance = np.exp(joint - xp.logsumexp_by(joint, unit, units.size)[..., unit])
            state = self.end_state(course, harm[..., cases.units.last_gap], unit=unit)
            return EndStates(unit, chance, state)

        def exposure() -> Exposure:
            low = -xp.max_by(-seen, unit, units.size)
            high = xp.max_by(seen, unit, units.size) + self.beta * unseen
            return Exposure(low, high, low, rough=True)

        return Evidence(units.failures, log_likelihood, cache(exposure), end_states)

    def interval_refusal(self, records: Records) -> str | None:
        if records.pooled:
            return POOLED
        if records.entry.any() or not np.allclose(records.watched, records.span, rtol=1e-9, atol=0):
            return "it does not know how many repairs came while a unit was not watched"
        if not records.grouped or records.usage_name is not None:
            return "it takes only counts by age, with no usage"
        if records.window_counts.max(initial=0) > birth_chain.MOST_IN_INTERVAL:
            return f"its sum is accurate only up to {birth_chain.MOST_IN_INTERVAL} in one interval"
        return None

    def prepare_intervals(self, intervals: Intervals, preparation: Preparation) -> MemoryData:
        records = preparation.records.one_by_one()  # any failure may be the last to do harm
        rows = super().prepare(timeline_of(records), preparation._replace(records=records))
        return _CountsData(**vars(rows), chain=birth_chain.chain_of(records, intervals))

    def interval_evidence(self, data: _CountsData, course: Course) -> Evidence[HarmState]:
        chain, known, units = data.chain, data.rows is None, data.chain.intervals

        def by_row(by_unit: Array) -> Array:
            return by_unit if known else xp.take(by_unit, chain.unit)

        def log_likelihood(z: Array) -> Array:
            z = z if known else xp.take(z, chain.first)  # the rows of a unit share their values
            each = birth_chain.log_likelihood(chain, self.alpha + TINY, self.beta, course, z)
            if not known:
                return each
            harm = xp.minimum(xp.take(units.unit_failures, chain.unit), self.limit)
            return xp.sum_by(
                xp.where(abs(chain.harm - harm) < 0.5, each, 0.0), chain.unit, units.size
            )

        def exposure() -> Exposure:
            whole = units.per_unit(units.exposure(course))
            low, high = (
                by_row(self.multiplier_after(n) * whole) for n in (0.0, units.unit_failures)
            )
            return Exposure(low, high, low, rough=True)

        def end_states(z: Array, horizon: Array) -> EndStates[HarmState]:
            if not known:
                return self.states_by_limit(data, course, chain.harm, horizon)
            harm = np.minimum(units.unit_failures, self.limit)
            return EndStates.certain(self.end_state(course, harm))

        return Evidence(by_row(units.unit_failures), log_likelihood, cache(exposure), end_states)

    def limit_nodes(
        self, prior: Prior, low: Array, high: Array, age: Array, horizon: Array
    ) -> tuple[Array, Array]:
        values = np.arange(max(distribution(prior).isf(1e-12), low.max()) + 1)[:, None]
        inside = (low <= values) & (values < high)
        return np.broadcast_to(values, inside.shape), inside * distribution(prior).pmf(values)

    def mend(self, state: HarmState, rng: np.random.Generator) -> tuple[HarmState, Array | bool]:
        return self.after_repair(state, state.harmful_repairs < state.limit)

    def table_effort(self) -> float:
        return 10.0

    def growth(self, baseline: Rate, age: Array, horizon: Array) -> float:
        return 0.0

    def _birth_chain(self, scenarios: Scenarios[HarmState]) -> tuple[Array, Array, Array]:
        """Over the horizon: its first rate, the jump at a harmful repair, and the jumps left."""
        clock, state = scenarios.exposure, scenarios.state
        jumps = state.limit - state.harmful_repairs
        return self.multiplier(state) * clock, self.alpha * clock, jumps

    def add_probabilities(self, table: np.ndarray, scenarios: Scenarios[HarmState]) -> None:
        add_capped_births(table, scenarios.row, scenarios.weight, *self._birth_chain(scenarios))

    def means(self, scenarios: Scenarios[HarmState]) -> Means:
        failures, harmful = capped_birth_means(*self._birth_chain(scenarios))
        multiplier = self.multiplier(scenarios.state) + self.alpha * harmful
        return Means(failures, harmful, multiplier * scenarios.final_rate())
