"""What every repair provides: enough to score a history, and to simulate one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

import numpy as np

from bayesrepair.fleet.records import MINIMAL, Records
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.course import OLDEST, AgeKept, Course
from bayesrepair.model.evidence import Evidence, StateT
from bayesrepair.model.parts import Part
from bayesrepair.model.timeline import Timeline

DataT = TypeVar("DataT")


@dataclass(frozen=True, repr=False)
class Repair(Part, ABC):
    """What a repair does to a unit, as its user describes it."""

    @property
    @abstractmethod
    def internal(self) -> RepairRule[Any, Any]:
        """Its formulas."""


class Preparation(NamedTuple):
    """What `RepairRule.prepare` may need beside the timeline."""

    records: Records
    refine: int  # a factor on the number of nodes in any integral
    steady: bool  # whether the units have been failing and repaired for ever
    same_z: bool  # whether every unit is scored at the same values of z


class Refusal(NamedTuple):
    """Why a repair cannot model some records, and the models that can."""

    reason: str
    instead: str


class RepairRule(ABC, Generic[DataT, StateT]):
    """A repair's formulas: a frozen dataclass whose fields are its parameters.

    A unit's intensity is z × `multiplier(state)` × λ(state.age) × the terms. The age grows with
    time. At a failure `mend` changes the state, and at preventive work `service` does.

    With the four abstract methods alone, every question is answered by simulation, or refused. The
    classes in `capabilities` add shortcuts. `DataT` is what `evidence` reads: the Timeline, unless
    `prepare` makes more of it.
    """

    assumption: ClassVar[str] = ""  # what it says of the units, for the report
    special_type: ClassVar[int] = MINIMAL  # the type of those of its repairs that are not minimal

    @abstractmethod
    def evidence(self, data: DataT, course: Course) -> Evidence[StateT]:
        """Each history's likelihood, and the state that it ends in. See `evidence.known_path`."""

    @abstractmethod
    def new_state(self, size: int, rng: np.random.Generator) -> StateT:
        """The state of so many new units. All are of age 0, and have the same multiplier."""

    @abstractmethod
    def multiplier(self, state: StateT) -> Numeric:
        """The factor on the baseline in each state."""

    @abstractmethod
    def mend(self, state: StateT, rng: np.random.Generator) -> tuple[StateT, Array | bool]:
        """The state after repairing a failure at `state.age`, and whether that was not minimal."""

    @property
    def variant(self) -> str:
        """What follows the class's name in a model's name, such as Kijima's "II"."""
        return ""

    @property
    def age_kept(self) -> AgeKept | None:
        """What `mend` does to the age, if it does anything and the record says what."""
        return None

    def service(self, state: StateT, kept: Array) -> StateT:
        """The state after preventive work that leaves this share of the age."""
        return replace(state, age=np.minimum(kept * state.age, OLDEST))

    def meets(self, began_unseen: bool) -> str | None:
        """Its name in `refusals`, if its evidence reads the baseline and not the course."""
        return None

    def prepare(self, timeline: Timeline, preparation: Preparation) -> DataT:
        """The data for `evidence`, worked out once for all draws."""
        return cast(DataT, timeline)

    def late_entry_refusal(self) -> Refusal | None:
        """None only if `evidence` allows for the failures before a record starts."""
        return Refusal("the repairs before entry are unknown", "Minimal, GPP or Perfect")

    def settle(self, state: StateT, rng: np.random.Generator) -> StateT:
        """Before a simulation: the state, with whatever `evidence` left uncertain in it drawn."""
        return state

    def lifetimes(self, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
        """For default priors: the ages that the baseline is followed to, and those of failures."""
        return timeline.spells.end, timeline.failures.age
