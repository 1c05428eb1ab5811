"""What a repair makes of each history: its likelihood given the frailty, and the state it ends in.

This is all that a frailty or a forecast learns of a history, so neither needs to know the repair.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Generic, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.course import Course


@dataclass(frozen=True)
class UnitState:
    """All that a unit's future depends on, beside its frailty. A repair may add fields."""

    age: Array  # the age that the baseline sees, which is the virtual age

    def map(self, change: Callable[[Array], Array]) -> Self:
        """With the same change made to every field."""
        return type(self)(**{name: change(values) for name, values in vars(self).items()})


StateT = TypeVar("StateT", bound=UnitState)


@dataclass(frozen=True)
class EndStates(Generic[StateT]):
    """The states that the histories may have ended in, along the last axis."""

    row: np.ndarray  # the history that each belongs to
    probability: Numeric  # given the frailty; it sums to 1 over the states of a row
    state: StateT

    @classmethod
    def certain(cls, state: StateT) -> EndStates[StateT]:
        """One state for each row."""
        return cls(np.arange(np.shape(state.age)[-1]), 1.0, state)


class Exposure(NamedTuple):
    """The range of a row's exposure H, over all that may have happened unseen.

    H is the integral of its intensity at z = 1. Quadrature over z places its nodes by this.
    """

    low: Array
    high: Array
    far: Array  # the H that holds for large z
    rough: bool = False  # whether the mixture itself changes with z, so that nodes must be closer


# From some gaps and a length for each: the integral of the intensity over that first part of it.
GapExposure: TypeAlias = Callable[[np.ndarray, np.ndarray], Array]


@dataclass(frozen=True)
class Evidence(Generic[StateT]):
    """The likelihood of each row as a function of its frailty z.

    A row is a unit, or one of several alternatives for a unit. Its likelihood is a mixture of terms
    e^A z^count e^(-zH). The fields are functions, so that a question computes only what it needs.
    """

    count: Array
    log_likelihood: Callable[[Array], Array]  # from z, whose first axis is over its values
    exposure: Callable[[], Exposure]
    end_states: Callable[[Array, Array], EndStates[StateT]]  # from z and each row's horizon
    log_rates: Callable[[], Array] | None = None  # A, where there is only one term
    # From z and its posterior weights: the chance that each failure's repair was not minimal.
    special_chance: Callable[[Array, Array], Array] | None = None
    # From one z for each draw and unit, with unrecorded repairs averaged over. Drift is found
    # from this where a repair has it, and otherwise from a forecast of each past period.
    gap_exposure: Callable[[Array], GapExposure] | None = None
    # The same for records with windows: each one's mean count, given those before it.
    interval_means: Callable[[Array], Array] | None = None
    multiplier: Numeric | None = None  # of each gap, where the record fixes that

    @classmethod
    def single(
        cls,
        count: Array,
        log_rates: Callable[[], Array],
        exposure: Callable[[], Array],
        end_states: Callable[[Array, Array], EndStates[StateT]],
        gap_exposure: Callable[[Array], GapExposure] | None = None,
    ) -> Evidence[StateT]:
        """Where nothing is hidden, so that there is one term."""
        log_rates, exposure = cache(log_rates), cache(exposure)
        return cls(
            count,
            lambda z: log_rates() + count * xp.log(z) - z * exposure(),
            lambda: Exposure(exposure(), exposure(), exposure()),
            end_states,
            log_rates,
            gap_exposure=gap_exposure,
        )

    def times(self, log_ratio: Array) -> Evidence[StateT]:
        """The evidence when each row's intensity is multiplied by exp(log_ratio)."""
        ratio, log_rates, special = xp.exp(log_ratio), self.log_rates, self.special_chance
        by_gap, by_interval = self.gap_exposure, self.interval_means

        def exposure() -> Exposure:
            low, high, far, rough = self.exposure()
            return Exposure(low * ratio, high * ratio, far * ratio, rough)

        return Evidence(
            self.count,
            lambda z: self.log_likelihood(z * ratio),
            cache(exposure),
            lambda z, horizon: self.end_states(z * ratio, horizon),
            None if log_rates is None else lambda: log_rates() + self.count * log_ratio,
            None if special is None else lambda z, weight: special(z * ratio, weight),
            None if by_gap is None else lambda z: by_gap(z * ratio),
            None if by_interval is None else lambda z: by_interval(z * ratio),
            self.multiplier,
        )


def known_path(
    course: Course,
    end_state: Callable[[], StateT],
    multiplier: Array | None = None,
    log_chance: Array | None = None,
) -> Evidence[StateT]:
    """The evidence when the record fixes what every repair did. Most repairs need no other.

    For each gap, `multiplier` is the factor on the baseline, and `log_chance` the log probability
    of the repair type that ends it. `end_state` gives each unit's state at the end of its record.
    """
    timeline, gaps = course.timeline, course.timeline.gaps

    def log_rates() -> Array:
        total = course.log_rates()
        if multiplier is not None:
            total = total + timeline.per_unit(xp.log(xp.where(gaps.failed > 0, multiplier, 1.0)))
        return total if log_chance is None else total + timeline.per_unit(log_chance)

    def exposure() -> Array:
        if multiplier is None:
            return course.unit_exposure()
        return timeline.per_unit(multiplier * course.exposure)

    def gap_exposure(z: Array) -> GapExposure:
        speed = xp.take(z, gaps.unit) * (1.0 if multiplier is None else multiplier)
        return lambda gap, length: speed[..., gap] * course.first_part(gap, length)

    found = Evidence.single(
        timeline.units.failures,
        log_rates,
        exposure,
        lambda z, horizon: EndStates.certain(end_state()),
        gap_exposure,
    )
    return replace(found, multiplier=1.0 if multiplier is None else multiplier)
