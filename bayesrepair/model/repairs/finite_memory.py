"""What the two finite-memory repairs share: repairs do harm up to a limit, and are minimal after.

Each failure has a key (its number, or its age), and its repair is harmful if the key is at most
the limit. An unknown limit matters only through how many of a unit's failures it takes in, so a
unit with n failures has n + 1 rows, and cumulative sums give them all in linear time.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesrepair._errors import BayesRepairError, positive
from bayesrepair.fleet.segments import owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model import parts
from bayesrepair.model.arrays import IMPOSSIBLE, Array, Numeric
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import EndStates, Evidence
from bayesrepair.model.parts import Parameter, Value
from bayesrepair.model.priors import Prior, at_least, distribution
from bayesrepair.model.repairs.base import Preparation, Refusal, Repair
from bayesrepair.model.repairs.capabilities import Alternatives, HiddenParameter
from bayesrepair.model.repairs.harmful import HarmfulRule, HarmState
from bayesrepair.model.spec import assign
from bayesrepair.model.timeline import Timeline


@dataclass(frozen=True, repr=False)
class FiniteMemory(Repair):
    """Subclasses have the fields `alpha`, their limit, `beta` and `per_unit`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        rule = self.internal
        assign(self, "beta", positive("beta", rule.beta))
        if xp.is_symbolic(rule.limit):
            raise BayesRepairError(
                f"{rule.limit_name} cannot be a PyMC variable: the likelihood is a step function "
                "of it, which a gradient sampler cannot explore. Give a prior, and it is summed "
                "out."
            )
        if rule.per_unit and rule.prior is None:
            raise BayesRepairError(
                f"per_unit=True draws {rule.limit_name} anew for each unit, so give its "
                "distribution."
            )

    @property
    @abstractmethod
    def internal(self) -> FiniteMemoryRule:
        """Its formulas."""


@parts.visit_parameters.register
def _visit_shared(repair: FiniteMemory, visit: parts.Visit, pattern: str = "{}") -> FiniteMemory:
    """The distribution of each unit's own limit is part of a known model, and no parameter."""
    rule = repair.internal

    def shared(parameter: Parameter) -> Value:
        own = rule.per_unit and parameter.field == rule.limit_name
        return parameter.value if own else visit(parameter)

    return parts.visit_own_parameters(repair, shared, pattern)


@dataclass(frozen=True)
class _Rows:
    """An element for each row: a unit, with a range of the limit that takes in so many failures."""

    alternatives: Alternatives
    size: Array
    unit_offsets: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class _Switches:
    """An element for each failure, by unit and key: what changes when its repair turns harmful."""

    row: Array  # the last in which it is minimal
    gap: Array
    earlier_failures: Array  # in its spell
    later_failures: Array


@dataclass(frozen=True)
class _SharedLimit:
    """The fleet's failures in order of key, which cut a limit that it shares into ranges."""

    row_before: Array  # for each failure; the last is a filler, which no sum reaches
    row_after: Array
    offsets: Array
    first_rows: Array  # for each unit
    edges: Array  # of every range
    possible: Array  # the ranges that the prior allows
    log_prior: Array  # of each of those


@dataclass(frozen=True)
class MemoryData:
    """With a known limit, the timeline alone."""

    timeline: Timeline
    rows: _Rows | None = None
    switches: _Switches | None = None
    shared: _SharedLimit | None = None


@dataclass(frozen=True)
class FiniteMemoryRule(HarmfulRule[MemoryData], HiddenParameter[MemoryData, HarmState]):
    limit: Array  # where it is known
    prior: Prior | None  # where it is not
    per_unit: bool
    limit_name: ClassVar[str]

    @abstractmethod
    def keys(self, timeline: Timeline) -> Array:
        """The key of the failure that ends each gap."""

    @abstractmethod
    def late_evidence(self, data: MemoryData, course: Course) -> Evidence[HarmState]:
        """The evidence when the limit is known and some records start late."""

    @abstractmethod
    def limit_nodes(
        self, prior: Prior, low: Array, high: Array, age: Array, horizon: Array
    ) -> tuple[Array, Array]:
        """Values that stand for a limit from `low` up to `high`, in rows, and their masses."""

    @property
    def summed_out(self) -> str | None:
        return self.limit_name if self.prior is not None and not self.per_unit else None

    def late_entry_refusal(self) -> Refusal | None:
        if self.prior is None:
            return None
        reason = f"with {self.limit_name} unknown, the repairs before entry have no finite sum"
        return Refusal(reason, f"a known {self.limit_name}, or GPP")

    def end_state(
        self, course: Course, harmful_repairs: Array, odds: Numeric = 0.0, unit: Any = slice(None)
    ) -> HarmState:
        return replace(super().end_state(course, harmful_repairs, odds, unit), limit=self.limit)

    def new_state(self, size: int, rng: np.random.Generator) -> HarmState:
        limit = self.limit
        if self.prior is not None:
            limit = distribution(self.prior).rvs(size=size, random_state=rng)
        return replace(super().new_state(size, rng), limit=limit)

    def prepare(self, timeline: Timeline, preparation: Preparation) -> MemoryData:
        if (prior := self.prior) is None:
            return MemoryData(timeline)
        gaps, failures, keys = timeline.gaps, timeline.failures, self.keys(timeline)
        gap = failures.gap[np.lexsort((keys[failures.gap], failures.unit))]
        key, row = keys[gap], np.arange(len(gap)) + failures.unit
        offsets = preparation.records.offsets + np.arange(preparation.records.n_units + 1)
        unit = owners_of(offsets)
        low, high = np.zeros(len(unit)), np.full(len(unit), np.inf)
        low[row + 1] = high[row] = key
        log_prior = _log_mass(prior, low, high) if self.per_unit else np.zeros(len(unit))
        alternatives = Alternatives(unit, timeline.units.age[unit], log_prior)
        later = (timeline.spells.gap_offsets[gaps.spell[gap] + 1] - gap - 2).astype(float)
        return MemoryData(
            timeline,
            _Rows(alternatives, xp.size_of(unit), offsets, low, high),
            _Switches(row, gap, gaps.earlier_failures[gap], later),
            None if self.per_unit else _shared_limit(prior, key, row, offsets[:-1]),
        )

    def alternatives(self, data: MemoryData) -> Alternatives | None:
        return None if data.rows is None else data.rows.alternatives

    def known_harm(self, data: MemoryData) -> Array | None:
        if data.timeline.late or data.rows is not None:
            return None
        return data.timeline.gaps.failed * (self.keys(data.timeline) <= self.limit)

    def evidence(self, data: MemoryData, course: Course) -> Evidence[HarmState]:
        timeline, rows, switches = data.timeline, data.rows, data.switches
        if (harmful := self.known_harm(data)) is not None:
            return self.known_evidence(course, harmful)
        if rows is None or switches is None:
            return self.late_evidence(data, course)
        gaps, unit = timeline.gaps, rows.alternatives.unit
        harmless = self.known_evidence(course, 0.0 * gaps.failed)

        def accumulated(change: Array) -> Array:
            """For each row, the sum of a change at each repair that is harmful in it."""
            return xp.sum_earlier(xp.sum_by(change, switches.row, rows.size), rows.unit_offsets)

        def log_rates() -> Array:
            assert harmless.log_rates is not None
            rise = xp.log1p(self.alpha / self.multiplier_after(switches.earlier_failures))
            return xp.take(harmless.log_rates(), unit) + accumulated(switches.later_failures * rise)

        def exposure() -> Array:
            reached = xp.sum_earlier(course.exposure, timeline.spells.gap_offsets) + course.exposure
            at_end = xp.take(xp.take(reached, timeline.spells.gap_offsets[1:] - 1), gaps.spell)
            remaining = xp.take(at_end - reached, switches.gap)
            return xp.take(harmless.exposure().low, unit) + accumulated(self.alpha * remaining)

        def end_states(z: Array, horizon: Array) -> EndStates[HarmState]:
            last_spell = timeline.units.last_spell[timeline.failures.unit]
            harm = accumulated(1.0 * (gaps.spell[switches.gap] == last_spell))
            return self.states_by_limit(data, course, harm, horizon)

        count = xp.take(timeline.units.failures, unit)
        return Evidence.single(count, log_rates, exposure, end_states)

    def states_by_limit(
        self, data: MemoryData, course: Course, harm: Array, horizon: Array
    ) -> EndStates[HarmState]:
        """Where the limit is unknown, from each row's number of harmful repairs."""
        assert self.prior is not None
        assert data.rows is not None
        rows, age = data.rows, data.rows.alternatives.age
        limits, mass = self.limit_nodes(self.prior, rows.low, rows.high, age, horizon)
        row, node = np.nonzero(mass.T > 0)
        state = self.end_state(course, harm[row], unit=rows.alternatives.unit[row])
        state = replace(state, limit=limits[node, row])
        return EndStates(row, mass[node, row] / mass.sum(axis=0)[row], state)

    def pool(self, by_row: Array, data: MemoryData) -> Array:
        shared = data.shared
        assert shared is not None
        change = xp.take(by_row, shared.row_after) - xp.take(by_row, shared.row_before)
        totals = xp.take(xp.sum_earlier(change, shared.offsets), shared.possible)
        harmless = xp.take(by_row, shared.first_rows).sum(axis=-1, keepdims=True)
        return harmless + totals + shared.log_prior

    def draw_within(self, ranges: Array, data: MemoryData, rng: np.random.Generator) -> Array:
        assert data.shared is not None
        assert self.prior is not None
        chosen = data.shared.possible[ranges]
        most, least = at_least(self.prior, data.shared.edges[[chosen, chosen + 1]])
        tail = least + (most - least) * (1 - rng.random(len(most)))
        return np.asarray(distribution(self.prior).isf(tail))


def _shared_limit(prior: Prior, key: Array, row: Array, first_rows: Array) -> _SharedLimit:
    order = np.argsort(key, kind="stable")
    edges = np.concatenate([[0.0], key[order], [np.inf]])
    log_mass = _log_mass(prior, edges[:-1], edges[1:])
    possible = np.flatnonzero(log_mass > IMPOSSIBLE)
    return _SharedLimit(
        np.append(row[order], 0),
        np.append(row[order] + 1, 0),
        np.array([0, len(key) + 1]),
        first_rows,
        edges,
        possible,
        log_mass[possible],
    )


def _log_mass(prior: Prior, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    mass = at_least(prior, low) - at_least(prior, high)
    return np.where(mass > 0, np.log(np.maximum(mass, 1e-300)), IMPOSSIBLE)
