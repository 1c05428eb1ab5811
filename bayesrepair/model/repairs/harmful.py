"""What the repairs that do harm share: the multiplier is β + αK after K harmful repairs.

Before a late entry K is unknown. It is then i plus a negative binomial count of shape β/α + i, and
that family is closed under survival, failure and repair. So the recursion for a unit watched from
new serves, with i in place of K and changed exposures and branch weights.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from bayesrepair._trees import pick
from bayesrepair.fleet.records import HARMFUL
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import TINY, Array, Numeric
from bayesrepair.model.count_kernels import circle, coefficients
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import (
    EndStates,
    Evidence,
    Exposure,
    GapExposure,
    UnitState,
    known_path,
)
from bayesrepair.model.parts import NON_NEGATIVE, WEAK_POSITIVE, Role
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs import harm_recursion
from bayesrepair.model.repairs.base import DataT, Refusal
from bayesrepair.model.repairs.capabilities import Compressible, ExactCounts, Means
from bayesrepair.model.scenarios import Scenarios

_SHORTEST = 32  # counts, in the first table that is tried for a row
_LACKING = 2e-11  # the probability that a row may lack, a little above the transform's rounding
POOLED = "a cohort's count does not say which of its units were repaired, and so harmed"
ALPHA = Role(
    NON_NEGATIVE,
    WEAK_POSITIVE,
    "What a harmful repair adds to the rate, as a share of the baseline",
)


@dataclass(frozen=True)
class HarmState(UnitState):
    harmful_repairs: Array
    # The odds of the negative binomial count of harmful repairs before a late entry. Their mean
    # effect is to multiply the intensity by 1 + odds.
    unseen_odds: Numeric = 0.0
    limit: Numeric = np.inf  # the k or c of a finite memory
    age_taken: Numeric = 0.0  # by preventive work. Whether a repair does harm goes by the true age.

    @property
    def true_age(self) -> Array:
        return self.age + self.age_taken


class UnseenHarm(NamedTuple):
    """For each gap, what the harmful repairs before entry come to."""

    exposure: Array  # of the gap, with their effect
    log_boost: Array  # their effect on the intensity at its end


@dataclass(frozen=True)
class HarmfulRule(ExactCounts[DataT, HarmState], Compressible[DataT, HarmState]):
    alpha: Array
    beta: Numeric
    special_type = HARMFUL

    def multiplier_after(self, harmful_repairs: Numeric) -> Array:
        return self.beta + self.alpha * harmful_repairs

    def multiplier(self, state: HarmState) -> Array:
        return self.multiplier_after(state.harmful_repairs) * (1.0 + state.unseen_odds)

    def harmful_exposure(self, baseline: Rate, start: Array, stop: Array) -> Array:
        """The integral of λ times the chance that a repair is harmful."""
        return baseline.between(start, stop)

    def late_entry_refusal(self) -> Refusal | None:
        return None

    # The likelihood

    def end_state(
        self, course: Course, harmful_repairs: Array, odds: Numeric = 0.0, unit: Any = slice(None)
    ) -> HarmState:
        """The state of these units, with such records."""
        age = course.end_age[..., unit]
        taken = 0.0 if course.by_segment is None else course.timeline.units.age[unit] - age
        return HarmState(age, harmful_repairs, odds, age_taken=taken)

    def known_evidence(
        self, course: Course, harmful: Array, log_chance: Array | None = None
    ) -> Evidence[HarmState]:
        """The evidence when it is known which gaps end in a harmful repair."""
        timeline = course.timeline
        so_far = xp.sum_earlier(harmful, timeline.spells.gap_offsets)
        return known_path(
            course,
            lambda: self.end_state(course, so_far[..., timeline.units.last_gap]),
            self.multiplier_after(so_far),
            log_chance,
        )

    def unseen_harm(
        self, course: Course, z: Array, first_parts: tuple[np.ndarray, np.ndarray] | None = None
    ) -> UnseenHarm:
        """For records that start late, at these values of z for each unit.

        It is for every gap, or else for the first so long of some gaps.
        """
        alpha, gaps, spells = self.alpha + TINY, course.timeline.gaps, course.timeline.spells
        unseen = self.harmful_exposure(course.baseline, 0.0 * spells.entry, spells.entry)
        z, unseen, each = xp.take(z, gaps.unit), xp.take(unseen, gaps.spell), course.exposure
        earlier = xp.sum_earlier(each, spells.gap_offsets)
        if first_parts is not None:
            z, unseen, earlier = (x[..., first_parts[0]] for x in (z, unseen, earlier))
            each = course.first_part(*first_parts)
        before = alpha * z * unseen

        def log_boost(since_entry: Array) -> Array:
            """-log(1 - q), for the negative binomial's q, accurate at both ends."""
            since = alpha * z * xp.maximum(since_entry, 0.0)
            q = -xp.expm1(-before) * xp.exp(-since)
            rest = xp.exp(-since - before) - xp.expm1(-since) + 1e-300
            return -xp.where(q < 0.5, xp.log1p(-xp.minimum(q, 0.5)), xp.log(rest))

        boost = log_boost(earlier + each)
        return UnseenHarm(self.beta * (z * each + (log_boost(earlier) - boost) / alpha), boost)

    def exposure_by_gap(self, course: Course, z: Array, multiplier: Array) -> GapExposure:
        """`multiplier` is each gap's factor from the harm done since entry, relative to β."""

        def first_part(gap: np.ndarray, length: np.ndarray) -> Array:
            if course.timeline.late:
                return multiplier[..., gap] * self.unseen_harm(course, z, (gap, length)).exposure
            speed = xp.take(z, course.timeline.gaps.unit[gap]) * self.beta
            return multiplier[..., gap] * speed * course.first_part(gap, length)

        return first_part

    def exposure_range(self, course: Course) -> Exposure:
        """The least and most exposure that the hidden repairs allow."""
        timeline, units = course.timeline, course.timeline.units
        low = self.beta * timeline.per_unit(course.exposure)
        high = low + self.alpha * timeline.per_unit(
            timeline.gaps.earlier_failures * course.exposure
        )
        if not timeline.late:
            return Exposure(low, high, low)
        before = self.harmful_exposure(course.baseline, 0.0 * units.entry, units.entry)
        unseen = self.multiplier_after(units.failures + 1.0) * before
        far = low + xp.where(low > 0, self.beta, -self.alpha) * before
        return Exposure(xp.minimum(low, far), 3.0 * high + unseen, far, rough=True)

    def hidden_evidence(
        self, course: Course, harmful: Array, minimal: Array
    ) -> Evidence[HarmState]:
        """The evidence when each gap's repair is harmful or minimal with these weights."""
        timeline, gaps, units = course.timeline, course.timeline.gaps, course.timeline.units
        settings = xp.per_draw(self.alpha / self.beta), timeline.spells.gap_offsets

        def inputs(z: Array) -> tuple[list[Array], Array | None]:
            """Those of the recursion, and for late records the boost from before entry."""
            if timeline.late:
                exposure, log_boost = self.unseen_harm(course, z)
                up = harmful - minimal * xp.expm1(-log_boost)
                rows = exposure, up, minimal * xp.exp(-log_boost)
                return [*map(xp.as_rows, rows), *settings], log_boost
            exposure = xp.take(z, gaps.unit) * (self.beta * course.exposure)
            return [*map(xp.as_rows, (exposure, harmful, minimal)), *settings], None

        def log_likelihood(z: Array) -> Array:
            arguments, log_boost = inputs(z)
            total = timeline.spells_per_unit(xp.from_rows(harm_recursion.forward(*arguments), z))
            if log_boost is not None:
                total = total + timeline.per_unit(gaps.failed * log_boost)
            return total + course.log_rates() + units.failures * xp.log(z * self.beta)

        def end_states(z: Array, horizon: Array) -> EndStates[HarmState]:
            arguments, log_boost = inputs(z)
            final = xp.from_rows(harm_recursion.forward.results(*arguments)[1], z)
            slots = np.flatnonzero(gaps.spell == units.last_spell[gaps.unit])
            unit = gaps.unit[slots]
            odds = 0.0 if log_boost is None else np.expm1(log_boost[..., units.last_gap[unit]])
            state = self.end_state(course, gaps.earlier_failures[slots], odds, unit)
            return EndStates(unit, final[..., slots], state)

        def special_chance(z: Array, weight: Array) -> Array:
            by_spell = xp.as_rows(weight[..., timeline.spells.unit])
            d_up = harm_recursion.backward.results(*inputs(z)[0], by_spell)[1]
            return (harmful * d_up.reshape(-1, *harmful.shape).sum(0))[..., timeline.failures.gap]

        def gap_exposure(z: Array) -> GapExposure:
            # The slope of the log-likelihood in a gap's exposure is minus its mean multiplier.
            by_spell = np.ones((len(z), len(timeline.spells.unit)))
            slopes = harm_recursion.backward.results(*inputs(z)[0], by_spell)[0]
            return self.exposure_by_gap(course, z, -slopes)

        exposure = cache(lambda: self.exposure_range(course))
        return Evidence(
            units.failures, log_likelihood, exposure, end_states, None, special_chance, gap_exposure
        )

    # Simulation

    def new_state(self, size: int, rng: np.random.Generator) -> HarmState:
        return HarmState(np.zeros(size), np.zeros(size))

    def settle(self, state: HarmState, rng: np.random.Generator) -> HarmState:
        shape = self.beta / (self.alpha + TINY) + state.harmful_repairs
        unseen = rng.poisson(np.minimum(rng.gamma(shape) * state.unseen_odds, 1e15))
        return replace(state, harmful_repairs=state.harmful_repairs + unseen, unseen_odds=0.0)

    def service(self, state: HarmState, kept: Array) -> HarmState:
        serviced = super().service(state, kept)
        return replace(serviced, age_taken=state.true_age - serviced.age)

    def after_repair(
        self, state: HarmState, harmful: Array | bool
    ) -> tuple[HarmState, Array | bool]:
        """What `mend` returns, given which repairs are harmful."""
        return replace(state, harmful_repairs=state.harmful_repairs + harmful), harmful

    # Forecasts

    def table_effort(self) -> float:
        return 30.0

    def mean_effort(self, scenarios: Scenarios[HarmState]) -> int:
        return self.stages(scenarios)[0].size

    def growth(self, baseline: Rate, age: Array, horizon: Array) -> Numeric:
        return self.alpha * self.harmful_exposure(baseline, age, age + horizon)

    def stages(self, scenarios: Scenarios[HarmState]) -> tuple[Array, Array]:
        """The horizon in stages of a steady chance of harm: their exposures, all and harmful."""
        whole = scenarios.integral(scenarios.horizon)[None]
        return whole, whole

    def _distinct_stages(
        self, scenarios: Scenarios[HarmState]
    ) -> tuple[Array, Array, Array, np.ndarray | slice]:
        """α, and `stages` times z, once for each run of scenarios that differ only in K.

        The last result takes those back to the scenarios.
        """
        state, fresh = scenarios.state, np.zeros(len(scenarios), dtype=bool)
        fresh[:1] = True
        keys = scenarios.draw, scenarios.z, scenarios.horizon, state.age, state.limit
        for key in keys if scenarios.route is None else (*keys, scenarios.unit):
            fresh[1:] |= np.not_equal(np.asarray(key)[1:], np.asarray(key)[:-1])
        run: np.ndarray | slice = slice(None)
        rule = self
        if not fresh.all():
            (rule, scenarios), run = pick((self, scenarios), fresh), np.cumsum(fresh) - 1
        whole, harmful = rule.stages(scenarios)
        return rule.alpha, whole * scenarios.z, harmful * scenarios.z, run

    def generating_function(
        self, scenarios: Scenarios[HarmState], x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        """E[x^harmful y^minimal] for each scenario, at each pair of points."""
        alpha, whole, harmful, run = self._distinct_stages(scenarios)
        alpha = np.reshape(alpha + TINY, (-1, 1))
        log_v = np.zeros((whole.shape[1], len(x)), dtype=complex)
        for all_, harm in zip(whole[::-1, :, None], harmful[::-1, :, None], strict=True):
            rate = all_ - (all_ - harm) * y + 1e-300
            grown = harm * x / rate * np.exp(-log_v) * special.expm1(-alpha * rate)
            log_v += alpha * rate + special.log1p(grown)
        log_v, state = log_v[run], scenarios.state
        if np.any(state.unseen_odds):
            log_v += special.log1p(-np.reshape(state.unseen_odds, (-1, 1)) * special.expm1(-log_v))
        return np.exp(-(self.beta / (self.alpha + TINY) + state.harmful_repairs)[:, None] * log_v)

    def mixed_by_row(
        self, scenarios: Scenarios[HarmState], rows: int, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        """The weighted sum of that over the scenarios of each row."""
        values, length = np.zeros((rows, len(x)), dtype=complex), max(1, 500_000 // len(x))
        for start in range(0, len(scenarios), length):
            rule, part = pick((self, scenarios), slice(start, start + length))
            present, row = np.unique(part.row, return_inverse=True)
            weights = sparse.csr_array((part.weight, (row, np.arange(len(part)))))
            values[present] += weights @ rule.generating_function(part, x, y)
        return values

    def add_probabilities(self, table: np.ndarray, scenarios: Scenarios[HarmState]) -> None:
        # The table is as long as its busiest row needs. Most rows are whole in a far shorter one.
        rows, longest = table.shape
        mass, most = np.bincount(scenarios.row, scenarios.weight, rows), np.zeros(rows)
        if longest > 2 * _SHORTEST:
            np.fmax.at(most, scenarios.row, self.means(scenarios).failures)
        waiting, size = mass > 0, _SHORTEST
        while waiting.any():
            size = size if 2 * size < longest else longest
            tried = np.flatnonzero(waiting & ((3 * most < size) | (size == longest)))
            rule, part = pick((self, scenarios), np.isin(scenarios.row, tried))
            part, points = replace(part, row=tried.searchsorted(part.row)), circle(size)[: size + 1]
            found = coefficients(rule.mixed_by_row(part, len(tried), points, points), size)
            whole = (mass[tried] - found.sum(axis=1) < _LACKING) | (size == longest)
            table[tried[whole], :size] += np.maximum(found[whole], 0.0)
            waiting[tried[whole]], size = False, 3 * size

    def means(self, scenarios: Scenarios[HarmState]) -> Means:
        alpha, whole, harmful, run = self._distinct_stages(scenarios)
        multiplier, growth = self.multiplier(scenarios.state), np.cumsum(alpha * harmful, axis=0)
        each = np.exp(growth - alpha * harmful) * special.exprel(alpha * harmful)

        def mean(exposure: np.ndarray) -> np.ndarray:
            terms = np.where(exposure == 0, 0.0, each * exposure)
            return multiplier * np.where(np.isnan(terms), np.inf, terms).sum(axis=0)[run]

        rate = multiplier * np.exp(growth[-1])[run] * scenarios.final_rate()
        return Means(mean(whole), mean(harmful), np.where(np.isnan(rate), np.inf, rate))
