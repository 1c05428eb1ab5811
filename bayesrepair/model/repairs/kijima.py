"""Kijima's virtual age: a repair takes away, or adds, a share of the unit's age."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.model.arrays import Array
from bayesrepair.model.course import AgeKept, Course
from bayesrepair.model.evidence import Evidence, UnitState, known_path
from bayesrepair.model.parts import NON_NEGATIVE, WEAK_POSITIVE, Role, Value, numeric
from bayesrepair.model.repairs.base import Refusal, Repair
from bayesrepair.model.repairs.capabilities import MovesAge
from bayesrepair.model.spec import assign
from bayesrepair.model.timeline import Timeline


@dataclass(frozen=True, repr=False)
class Kijima(Repair):
    """Imperfect repair that lowers a unit's virtual age: the generalized renewal process.

    Args:
        q: The share of age that a repair leaves, which is 1 less the restoration factor. 0 is
            perfect repair and 1 is minimal. Under wear-out, above 1 is worse than minimal.
        kind: 1 if a repair acts on the age gained since the last one, or 2 if on the whole virtual
            age.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Kijima(q=8.776113), br.PowerLaw(shape=1.332451, scale=657.990))
        >>> round(float(br.log_likelihood(known, br.dataset("valve_seats")).sum()), 4)
        -344.2169
    """

    q: Value = Role(
        NON_NEGATIVE,
        WEAK_POSITIVE,
        "The share of age that a repair keeps: 0 is as new, 1 is as before",
    ).field()
    kind: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind not in (1, 2):
            raise BayesRepairError(f"Kijima's kind must be 1 or 2, not {self.kind!r}.")
        assign(self, "kind", int(self.kind))

    @property
    def internal(self) -> KijimaRule:
        return KijimaRule(numeric(self.q), self.kind)


@dataclass(frozen=True)
class KijimaState(UnitState):
    age_after_event: Array  # the last repair, or preventive work


@dataclass(frozen=True)
class KijimaRule(MovesAge[Timeline, KijimaState]):
    q: Array
    kind: int
    assumption = "a repair changes a unit's effective age"

    @property
    def variant(self) -> str:
        return "I" if self.kind == 1 else "II"

    @property
    def age_kept(self) -> AgeKept:
        return AgeKept(1.0 if self.kind == 1 else self.q, self.q)

    def evidence(self, data: Timeline, course: Course) -> Evidence[KijimaState]:
        def end_state() -> KijimaState:
            return KijimaState(course.end_age, course.end_age - course.since_event)

        return known_path(course, end_state)

    def new_state(self, size: int, rng: np.random.Generator) -> KijimaState:
        return KijimaState(np.zeros(size), np.zeros(size))

    def mend(self, state: KijimaState, rng: np.random.Generator) -> tuple[KijimaState, bool]:
        kept_whole = state.age_after_event if self.kind == 1 else 0.0
        age = kept_whole + self.q * (state.age - kept_whole)
        return KijimaState(age, age), False

    def service(self, state: KijimaState, kept: Array) -> KijimaState:
        age = super().service(state, kept).age
        return KijimaState(age, age)

    def late_entry_refusal(self) -> Refusal:
        reason = "the virtual age at entry depends on when the unseen failures happened"
        return Refusal(reason, "Minimal, GPP or Perfect")
