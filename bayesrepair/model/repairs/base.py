"""What every repair provides."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import MINIMAL, REPAIR_TYPES, Fleet
from bayesrepair.model.arrays import Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Futures, State
from bayesrepair.model.laws import add_negative_binomial
from bayesrepair.model.parts import Part


class Means(NamedTuple):
    failures: np.ndarray
    special: np.ndarray  # the repairs among them that are not minimal
    intensity: np.ndarray  # at the horizon


class Marks(NamedTuple):
    """A likelihood in which each repair is known to raise the multiplier by a step, or not to."""

    harmful: Array  # for each gap: 1 if it ends in a harmful repair
    chance: Array = None  # of a harmful repair, where the record of types is part of the data


@dataclass(frozen=True, repr=False)
class Repair(Part):
    """What a repair does to a unit.

    A new repair gives `_evidence` for the likelihood and `_mend` for simulation. Forecasts
    simulate, unless it also gives `_add_law` and `_means` and says so in `_exact`.
    """

    _TYPE: ClassVar[int] = MINIMAL  # its repairs that are not minimal are of this type
    _READS_TYPES: ClassVar[bool] = False  # whether recorded repair types enter the likelihood
    _RESETS_AGE: ClassVar[bool] = False
    # Pairs of parameters whose product the data fixes much better than either.
    _PRODUCTS: ClassVar[dict[str, str]] = {}

    # The likelihood

    def _prepare(self, fleet: Fleet, gaps: Data, refine: int) -> Data:
        """More data for `_evidence`, worked out once. It refuses a fleet that it cannot model."""
        return {}

    def _evidence(self, data: Data, baseline: Baseline) -> Evidence:
        raise NotImplementedError

    def _marks(self, data: Data) -> Marks | None:
        """The likelihood in the form that can be compressed, if it has that form."""
        return None

    def _first(self) -> Array:
        """The multiplier of a new unit."""
        return getattr(self, "beta", 1.0)

    def _step(self) -> Array:
        """What a harmful repair adds to the multiplier."""
        return 0.0

    def _harm_chance(self, age: Array) -> Array:
        """The chance that a repair at this age is harmful, where chance decides that."""
        return None

    def _lifetimes(self, gaps: Data) -> tuple[np.ndarray, np.ndarray]:
        """The ages that the baseline is typically followed to, and those at which units failed."""
        return gaps["spell_end"], gaps["failure_age"]

    def _summed_out(self) -> str | None:
        """A parameter that the likelihood sums out, so that the sampler never sees it."""
        return None

    def _pool(self, by_row: Array, data: Data) -> Array:
        """The fleet's log-likelihood plus log prior, for each range of that parameter."""
        raise NotImplementedError

    def _draw(self, cases: np.ndarray, data: Data, rng: np.random.Generator) -> np.ndarray:
        """A value of that parameter within each of these ranges."""
        raise NotImplementedError

    def _refuse_late_entry(self, fleet: Fleet, reason: str, instead: str) -> None:
        if fleet._entry.any():
            raise BayesRepairError(
                f"{type(self).__name__} cannot model a record that starts late, as that of unit "
                f"{fleet.units[fleet._entry > 0][0]} does: {reason}. Use {instead}, or only the "
                "units that were watched from new."
            )

    def _refuse_other_types(self, fleet: Fleet, instead: str) -> None:
        if (foreign := np.flatnonzero(~np.isin(fleet._repairs, (0, MINIMAL, self._TYPE)))).size:
            first = foreign[0]
            raise BayesRepairError(
                f"Unit {fleet.units[fleet._owners[first]]} has a "
                f"{REPAIR_TYPES[fleet._repairs[first]]} repair at age {fleet._ages[first]:g}, and "
                f"{type(self).__name__} knows only minimal and {REPAIR_TYPES[self._TYPE]} ones. "
                f"Use {instead}, or leave that type blank."
            )

    # Simulation

    def _new(self, size: int, rng: np.random.Generator) -> State:
        return State(*np.zeros((4, size)))

    def _multiplier(self, state: State) -> Array:
        return (self._first() + self._step() * state.harm) * (1.0 + state.odds)

    def _settle(self, state: State, rng: np.random.Generator) -> State:
        """The state with whatever it leaves uncertain drawn."""
        return state

    def _mend(self, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        """The state after repairing a failure at `state.age`, and whether that was not minimal."""
        raise NotImplementedError

    def _steady_age(self, baseline: Baseline, z: np.ndarray, rng: np.random.Generator) -> Array:
        """The age of units that have been failing and repaired for ever."""
        raise NotImplementedError

    def _steady(self, data: Data, baseline: Baseline) -> Evidence:
        """The evidence of such units."""
        raise NotImplementedError

    def _stay(self) -> tuple[Array, Array] | None:
        """The chances that a perfect and a minimal repair are followed by their like, if any."""
        return None

    # Forecasts

    def _poisson(self, baseline: Baseline) -> bool:
        """Whether repairs change nothing, so that counts given z are Poisson."""
        weibull = baseline._weibull()
        return self._RESETS_AGE and weibull is not None and weibull[0] == 1

    def _exact(self, baseline: Baseline) -> bool:
        return self._poisson(baseline)

    def _effort(self) -> float:
        """The cost of `_add_law` for each entry, relative to the Poisson law's."""
        return 1.0

    def _growth(self, baseline: Baseline, age: np.ndarray, horizon: np.ndarray) -> Array:
        """The c for which the mean count grows as exp(cz)."""
        return 0.0

    def _add_law(self, out: np.ndarray, baseline: Baseline, futures: Futures) -> None:
        """Add the weighted law of each future's count to its unit's row."""
        mean = exposure(baseline, futures)
        add_negative_binomial(out, futures.unit, futures.weight, mean, futures.spread)

    def _joint_law(self, baseline: Baseline, futures: Futures, size: int) -> np.ndarray | None:
        """The law of (harmful, minimal) repairs for one unit, where the repair mixes the two."""
        return None

    def _means(self, baseline: Baseline, futures: Futures) -> Means:
        mean = exposure(baseline, futures)
        return Means(mean, mean * (self._TYPE != MINIMAL), final_rate(baseline, futures))


def exposure(baseline: Baseline, futures: Futures) -> np.ndarray:
    """z times the baseline's integral over the horizon."""
    return futures.z * baseline._over(futures.state.age, futures.horizon)


def final_rate(baseline: Baseline, futures: Futures) -> np.ndarray:
    return futures.z * baseline._rate(futures.state.age + futures.horizon)
