"""Langston, Finkelstein and Cha's Type II process: only repairs up to age c do harm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import Evidence
from bayesrepair.model.parts import NON_NEGATIVE, Role, Value, numeric
from bayesrepair.model.priors import Exponential, Prior, at_least, distribution
from bayesrepair.model.quadrature import legendre
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs.finite_memory import FiniteMemory, FiniteMemoryRule, MemoryData
from bayesrepair.model.repairs.harmful import ALPHA, HarmState
from bayesrepair.model.scenarios import Scenarios
from bayesrepair.model.timeline import Timeline


@dataclass(frozen=True, repr=False)
class TimeMemory(FiniteMemory):
    """Only the repairs up to an age c do harm (Type II of Langston, Finkelstein and Cha).

    The rate is (beta + alpha·j) times the baseline, after j failures up to that age.

    Args:
        alpha: What each harmful repair adds to the rate, as a share of the baseline.
        c: That age, in the log's time unit. An unknown one is shared by the fleet.
        beta: The papers' factor for a new unit. It only rescales the baseline and alpha, so it is a
            fixed number.
        per_unit: Whether each unit draws its own c from the distribution given as `c`.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.TimeMemory(alpha=1, c=1), br.Constant(rate=1))
        >>> round(float(br.counts(known, age=2).expected), 4)  # (e - 1) + e
        4.4366
    """

    alpha: Value = ALPHA.field()
    c: Value = Role(
        NON_NEGATIVE,
        lambda parameter, scales: Exponential(1 / scales.age),
        "The age up to which repairs do harm",
        "{times}",
    ).field()
    beta: float = 1.0
    per_unit: bool = False

    @property
    def internal(self) -> TimeMemoryRule:
        prior = self.c if isinstance(self.c, Prior) else None
        return TimeMemoryRule(numeric(self.alpha), self.beta, numeric(self.c), prior, self.per_unit)


class TimeMemoryRule(FiniteMemoryRule):
    assumption = "repairs early in a unit's life make later failures more likely"
    limit_name = "c"

    def keys(self, timeline: Timeline) -> Array:
        return xp.maximum(timeline.gaps.stop, 1e-300)  # so that c = 0 spares a failure at age 0 too

    def harmful_exposure(self, baseline: Rate, start: Array, stop: Array) -> Array:
        limit = self.limit if self.prior is None else distribution(self.prior).support()[1]
        return baseline.between(xp.minimum(start, limit), xp.minimum(stop, limit))

    def late_evidence(self, data: MemoryData, course: Course) -> Evidence[HarmState]:
        timeline = data.timeline
        harmful = timeline.gaps.failed * (self.keys(timeline) <= self.limit)
        return self.hidden_evidence(course, harmful, timeline.gaps.failed - harmful)

    def limit_nodes(
        self, prior: Prior, low: Array, high: Array, age: Array, horizon: Array
    ) -> tuple[Array, Array]:
        # Only a limit within the horizon needs more than one value.
        start, stop = np.clip(age, low, high), np.clip(age + horizon, low, high)
        from_low, from_start, from_stop, from_high = at_least(
            prior, np.array([low, start, stop, high])
        )
        nodes, weights = (x[:, None] for x in legendre(24))
        # Nodes crowd toward both ends, where a quantile function is steep.
        shares, weights = nodes**2 * (3 - 2 * nodes), weights * 6 * nodes * (1 - nodes)
        within = distribution(prior).isf(from_start + shares * (from_stop - from_start))
        limits = np.vstack([low, np.clip(within, start, stop), stop])
        mass = [from_low - from_start, weights * (from_start - from_stop), from_stop - from_high]
        return limits, np.vstack(mass)

    def mend(self, state: HarmState, rng: np.random.Generator) -> tuple[HarmState, Array | bool]:
        return self.after_repair(state, state.true_age <= state.limit)

    def stages(self, scenarios: Scenarios[HarmState]) -> tuple[Array, Array]:
        state, horizon = scenarios.state, scenarios.horizon
        before = scenarios.integral(np.clip(state.limit - state.true_age, 0.0, horizon))
        after = np.maximum(scenarios.integral(horizon) - before, 0.0)
        return np.array([before, after]), np.array([before, 0.0 * after])
