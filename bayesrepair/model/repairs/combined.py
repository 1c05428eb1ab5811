"""Cha and Finkelstein's combined process: each repair is harmful by chance, and else minimal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesrepair.fleet.records import HARMFUL, MINIMAL
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import TINY, Array, Numeric
from bayesrepair.model.count_kernels import circle, coefficients
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import Evidence
from bayesrepair.model.parts import PROBABILITY, REAL, Part, Role, Value, numeric, slope_prior
from bayesrepair.model.priors import Beta, Normal
from bayesrepair.model.quadrature import legendre
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs.base import Preparation, Repair
from bayesrepair.model.repairs.capabilities import HarmByChance
from bayesrepair.model.repairs.harmful import ALPHA, HarmfulRule, HarmState
from bayesrepair.model.scenarios import Scenarios
from bayesrepair.model.timeline import Timeline


@dataclass(frozen=True, repr=False)
class Logistic(Part):
    """A probability that changes with age t: logit p = intercept + slope·t.

    Args:
        intercept: The log odds for a new unit. In a posterior it is `p_intercept`.
        slope: What each unit of time adds to the log odds. In a posterior it is `p_slope`.

    Examples:
        >>> import bayesrepair as br
        >>> br.Combined(p=br.Logistic())
        Combined(p=Logistic())
    """

    intercept: Value = Role(
        REAL, Normal(0, 2), "The log odds of a harmful repair when new", "log odds"
    ).field()
    slope: Value = Role(
        REAL, slope_prior, "How fast the log odds of a harmful repair grow", "per {time}"
    ).field()


@dataclass(frozen=True, repr=False)
class Combined(Repair):
    """Some repairs do harm, and the rest are minimal (Cha and Finkelstein).

    After K harmful repairs the rate is (1 + alpha·K) times the baseline. The types of the repairs
    may be recorded, unrecorded or partly recorded.

    Args:
        alpha: What each harmful repair adds to the rate, as a share of the baseline.
        p: The probability that a repair is harmful. It may be a `Logistic` function of age.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Combined(alpha=0.6, p=0.4), br.Constant(rate=1))
        >>> round(float(br.counts(known, age=1.5).joint_pmf.sel(harmful=0, minimal=1)), 4)
        0.2008
    """

    alpha: Value = replace(ALPHA, fixed_with="p").field()
    p: Value | Logistic = Role(
        PROBABILITY,
        Beta(1.5, 1.5),
        "The chance that a repair is harmful",
        "probability",
        part=Logistic,
    ).field()

    @property
    def internal(self) -> CombinedRule:
        alpha, p = numeric(self.alpha), self.p
        if isinstance(p, Logistic):
            return LogisticCombinedRule(alpha, 1.0, numeric(p.intercept), numeric(p.slope))
        return SteadyCombinedRule(alpha, 1.0, numeric(p))


@dataclass(frozen=True)
class CombinedData:
    may_harm: Array  # for each gap: 1 if it ends in a repair that is not recorded as minimal
    may_spare: Array  # the same, not recorded as harmful
    all_known: bool  # whether every type is recorded, from new


def log_chance(chance: Array, harmful: Array, minimal: Array) -> Array:
    """The log probability of so many recorded repairs of each type."""
    return harmful * xp.log(xp.where(harmful > 0, chance, 1.0)) + minimal * xp.log1p(
        -xp.where(minimal > 0, chance, 0.0)
    )


class CombinedRule(HarmfulRule[CombinedData], HarmByChance[CombinedData, HarmState]):
    assumption = "some repairs make later failures more likely, and the rest change nothing"
    for_other_types = "Markov or BrownProschan"

    def prepare(self, timeline: Timeline, preparation: Preparation) -> CombinedData:
        gaps = timeline.gaps
        return CombinedData(
            gaps.failed * (gaps.repair_type != MINIMAL),
            gaps.failed * (gaps.repair_type != HARMFUL),
            bool(preparation.records.repairs.all()) and not timeline.late,
        )

    def evidence(self, data: CombinedData, course: Course) -> Evidence[HarmState]:
        harmful, minimal = data.may_harm, data.may_spare
        p = self.harm_chance(course.timeline.gaps.stop)
        if data.all_known:
            return self.known_evidence(course, harmful, log_chance(p, harmful, minimal))
        return self.hidden_evidence(course, p * harmful, (1.0 - p) * minimal)

    def mend(self, state: HarmState, rng: np.random.Generator) -> tuple[HarmState, Array | bool]:
        return self.after_repair(
            state, rng.random(len(state.age)) < self.harm_chance(state.true_age)
        )

    def add_joint_probabilities(self, table: np.ndarray, scenarios: Scenarios[HarmState]) -> None:
        rows, size, _ = table.shape
        points, values = circle(size), np.empty((rows, 2 * size, size + 1), dtype=complex)
        for i, x in enumerate(points):
            values[:, i] = self.mixed_by_row(
                scenarios, rows, np.full(size + 1, x), points[: size + 1]
            )
        damping = points[0].real ** np.arange(size)[:, None]
        table += np.maximum(
            coefficients(np.fft.ifft(values, axis=1)[:, :size] / damping, size), 0.0
        )


@dataclass(frozen=True)
class SteadyCombinedRule(CombinedRule):
    """The chance of harm is the same at every age."""

    p: Array

    def harm_chance(self, age: Numeric) -> Array:
        return self.p

    def harmful_exposure(self, baseline: Rate, start: Array, stop: Array) -> Array:
        return self.p * baseline.between(start, stop)

    def stages(self, scenarios: Scenarios[HarmState]) -> tuple[Array, Array]:
        whole, _ = super().stages(scenarios)
        return whole, self.p * whole

    def known_harm(self, data: CombinedData) -> Array | None:
        return data.may_harm if data.all_known else None


@dataclass(frozen=True)
class LogisticCombinedRule(CombinedRule):
    """The log odds of harm are linear in age."""

    intercept: Array
    slope: Array

    def harm_chance(self, age: Numeric) -> Array:
        return xp.sigmoid(self.intercept + self.slope * age)

    def harmful_exposure(
        self, baseline: Rate, start: Array, stop: Array, points: int = 48
    ) -> Array:
        # By parts, because Λ is smooth where λ may be infinite or jump.
        at_stop = self.harm_chance(stop) * baseline.between(start, stop)
        nodes, weights = (xp.in_front(x, at_stop) for x in legendre(points))
        ages = start + nodes * (stop - start)
        p = self.harm_chance(ages)
        inner = (weights * baseline.between(start, ages) * p * (1.0 - p)).sum(axis=0)
        return at_stop - self.slope * (stop - start) * inner

    def stages(self, scenarios: Scenarios[HarmState]) -> tuple[Array, Array]:
        # Each stage has its exact share of harm, so the error falls as the square of their number.
        # Where logit p is beyond ±20, p is steady and one stage serves.
        now, then = scenarios.state.true_age, scenarios.state.true_age + scenarios.horizon
        slope = np.where(self.slope == 0, TINY, self.slope)
        edges = np.sort((np.array([[-20.0], [20.0]]) - self.intercept) / slope, axis=0)
        first, last = np.clip(edges, now, then)
        needed = np.ones(scenarios.draw.max() + 1)  # by draw, so that blocks do not matter
        np.maximum.at(needed, scenarios.draw, np.ceil(40 * np.sqrt(abs(slope) * (last - first))))
        shares = np.minimum(np.arange(needed.max() + 1)[:, None] / needed[scenarios.draw], 1.0)
        ages = np.vstack([now, first + shares * (last - first), then])
        baseline, start, stop = scenarios.baseline, ages[:-1], ages[1:]
        whole, harmful = (
            baseline.between(start, stop),
            self.harmful_exposure(baseline, start, stop, 3),
        )
        if scenarios.route is None:
            return whole, harmful
        # A stage is short, so the terms hardly change its share of harm.
        with_terms = np.diff([scenarios.integral(age - now) for age in ages], axis=0)
        return with_terms, with_terms * harmful / (whole + TINY)

    def table_effort(self) -> float:
        return 20 * super().table_effort()

    def known_harm(self, data: CombinedData) -> None:
        return None
