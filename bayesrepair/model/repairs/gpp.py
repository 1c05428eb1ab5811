"""The generalized Polya process: every repair does harm."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesrepair._errors import positive
from bayesrepair.fleet.records import Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import TINY, Array
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import EndStates, Evidence
from bayesrepair.model.intervals import Intervals
from bayesrepair.model.parts import Value, numeric
from bayesrepair.model.repairs.base import Repair
from bayesrepair.model.repairs.capabilities import DrawsCounts, Means, NegativeBinomialCounts
from bayesrepair.model.repairs.gamma_twin import GammaTwin
from bayesrepair.model.repairs.harmful import ALPHA, POOLED, HarmfulRule, HarmState
from bayesrepair.model.scenarios import Scenarios
from bayesrepair.model.spec import assign
from bayesrepair.model.timeline import Timeline


@dataclass(frozen=True, repr=False)
class GPP(Repair):
    """Every repair does harm, and leaves the unit worse than old: the generalized Polya process.

    After j repairs the rate is (beta + alpha·j) times the baseline.

    Args:
        alpha: What each repair adds to the rate, as a share of the baseline. At 0, repair is
            minimal.
        beta: The papers' factor for a new unit. It only rescales the baseline and alpha, so it is a
            fixed number.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.GPP(alpha=1), br.Constant(rate=1))
        >>> round(float(br.counts(known, age=1).expected), 4)  # e - 1
        1.7183
    """

    alpha: Value = ALPHA.field()
    beta: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, "beta", positive("beta", self.beta))

    @property
    def internal(self) -> GPPRule:
        return GPPRule(numeric(self.alpha), self.beta)


class GPPRule(
    NegativeBinomialCounts[Timeline, HarmState],
    HarmfulRule[Timeline],
    DrawsCounts[Timeline, HarmState],
):
    assumption = "every repair makes later failures more likely"

    def known_harm(self, data: Timeline) -> Array | None:
        return None if data.late else data.gaps.failed

    def evidence(self, data: Timeline, course: Course) -> Evidence[HarmState]:
        gaps, units = data.gaps, data.units
        if not data.late:
            return self.known_evidence(course, gaps.failed)

        multiplier = 1.0 + self.alpha / self.beta * gaps.earlier_failures

        def log_likelihood(z: Array) -> Array:
            known = course.log_rates() + data.per_unit(gaps.failed * xp.log(multiplier))
            unseen = self.unseen_harm(course, z)
            each = gaps.failed * unseen.log_boost - multiplier * unseen.exposure
            return known + units.failures * xp.log(z * self.beta) + data.per_unit(each)

        def end_states(z: Array, horizon: Array) -> EndStates[HarmState]:
            odds = np.expm1(self.unseen_harm(course, z).log_boost[..., units.last_gap])
            seen = gaps.earlier_failures[units.last_gap]
            return EndStates.certain(self.end_state(course, seen, odds))

        return Evidence(
            units.failures,
            log_likelihood,
            cache(lambda: self.exposure_range(course)),
            end_states,
            gap_exposure=lambda z: self.exposure_by_gap(course, z, multiplier),
        )

    def interval_refusal(self, records: Records) -> str | None:
        return POOLED if records.pooled else None

    def interval_evidence(self, data: Intervals, course: Course) -> Evidence[HarmState]:
        return GammaTwin(self.alpha + TINY, self.beta, data, course).evidence()

    def poisson_means(
        self, data: Intervals, course: Course, z: Array, rng: np.random.Generator
    ) -> Array:
        return GammaTwin(self.alpha + TINY, self.beta, data, course).poisson_means(z, rng)

    def mend(self, state: HarmState, rng: np.random.Generator) -> tuple[HarmState, Array | bool]:
        return self.after_repair(state, True)

    def table_effort(self) -> float:
        return 1.0

    def _mean_and_growth(self, scenarios: Scenarios[HarmState]) -> tuple[Array, Array]:
        """The mean count, and the share by which it raises the mean multiplier."""
        alpha = self.alpha + TINY
        growth = np.expm1(alpha * scenarios.exposure)
        growth[np.isnan(growth)] = np.inf
        return self.multiplier(scenarios.state) * growth / alpha, growth

    def mean_and_spread(self, scenarios: Scenarios[HarmState]) -> tuple[Array, Array]:
        mean, _ = self._mean_and_growth(scenarios)
        return mean, self.alpha / self.multiplier_after(scenarios.state.harmful_repairs)

    def means(self, scenarios: Scenarios[HarmState]) -> Means:
        mean, growth = self._mean_and_growth(scenarios)
        rate = self.multiplier(scenarios.state) * (1.0 + growth) * scenarios.final_rate()
        return Means(mean, mean, np.where(np.isnan(rate), np.inf, rate))
