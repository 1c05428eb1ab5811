"""Shortcuts that a repair may add, by deriving its rule from these classes.

A caller asks with `isinstance`. Without the capability, it takes a route that is right for every
repair, or refuses.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesrepair.fleet.records import MINIMAL, Records
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.count_kernels import add_negative_binomial
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import Evidence, StateT
from bayesrepair.model.intervals import Intervals
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs.base import DataT, Preparation, RepairRule
from bayesrepair.model.scenarios import Scenarios


class Means(NamedTuple):
    """What is expected over the horizon."""

    failures: Array
    special: Array  # the repairs among them that are not minimal
    intensity: Array  # at the horizon


class ExactCounts(RepairRule[DataT, StateT]):
    """Future counts have a distribution that needs no simulation."""

    @abstractmethod
    def add_probabilities(self, table: np.ndarray, scenarios: Scenarios[StateT]) -> None:
        """Add each scenario's weight × P(count = 0, 1, ...) to its row of the table."""

    @abstractmethod
    def means(self, scenarios: Scenarios[StateT]) -> Means:
        """For each scenario."""

    def is_exact(self, baseline: Rate) -> bool:
        """Whether those two hold under this baseline."""
        return True

    def growth(self, baseline: Rate, age: Array, horizon: Array) -> Numeric:
        """The c for which the mean count grows as exp(cz). It tells when a mean is infinite."""
        return 0.0

    def table_effort(self) -> float:
        """The cost of `add_probabilities` for each entry, relative to a Poisson count's."""
        return 1.0

    def mean_effort(self, scenarios: Scenarios[StateT]) -> int:
        """About how many terms `means` has."""
        return len(scenarios)


class NegativeBinomialCounts(ExactCounts[DataT, StateT]):
    """Each scenario's count is negative binomial, so it can be drawn at once, however large."""

    @abstractmethod
    def mean_and_spread(self, scenarios: Scenarios[StateT]) -> tuple[Array, Array]:
        """The count is Poisson about a gamma with this mean and squared relative spread."""

    def add_probabilities(self, table: np.ndarray, scenarios: Scenarios[StateT]) -> None:
        mean, spread = self.mean_and_spread(scenarios)
        add_negative_binomial(table, scenarios.row, scenarios.weight, mean, spread)


class PoissonCounts(NegativeBinomialCounts[DataT, StateT]):
    """Where `is_exact`, repairs leave the intensity as it was, so counts given z are Poisson."""

    def multiplier(self, state: StateT) -> Numeric:
        return 1.0

    def mean_and_spread(self, scenarios: Scenarios[StateT]) -> tuple[Array, Array]:
        return scenarios.exposure, scenarios.spread

    def means(self, scenarios: Scenarios[StateT]) -> Means:
        mean = scenarios.exposure
        special = np.zeros_like(mean) if self.special_type == MINIMAL else mean
        return Means(mean, special, scenarios.final_rate())


def changes_nothing(repair: RepairRule[Any, Any], baseline: Rate) -> bool:
    """Whether a unit's future, given z, is the same whatever its failures were."""
    return isinstance(repair, PoissonCounts) and repair.is_exact(baseline)


class MovesAge(PoissonCounts[DataT, StateT]):
    """A repair changes the virtual age alone, which does not matter under a constant rate."""

    def is_exact(self, baseline: Rate) -> bool:
        weibull = baseline.weibull()
        return weibull is not None and bool(np.all(weibull[0] == 1))


class RenewalCycle(MovesAge[DataT, StateT]):
    """Each repair is perfect or minimal by a Markov chain, whenever the failure comes."""

    @abstractmethod
    def stay_chances(self) -> tuple[Numeric, Numeric]:
        """The chances that a perfect and a minimal repair are followed by their like."""


class SteadyState(RepairRule[DataT, StateT]):
    """The process settles down, and `evidence` covers `Preparation.steady`."""

    @abstractmethod
    def steady_age(self, baseline: Rate, z: np.ndarray, rng: np.random.Generator) -> Array:
        """The virtual age of units that have been failing and repaired for ever."""


class RecordedTypes(RepairRule[DataT, StateT]):
    """Chance decides each repair's type, and a recorded type is part of the data.

    Its evidence has a `special_chance` wherever a type is not recorded.
    """

    for_other_types: ClassVar[str]  # the models to suggest for a log with a third type


class HarmByChance(RecordedTypes[DataT, StateT], ExactCounts[DataT, StateT]):
    """Each repair is harmful or minimal, with a chance that depends on age alone."""

    @abstractmethod
    def harm_chance(self, age: Numeric) -> Array:
        """For a repair at this age."""

    @abstractmethod
    def add_joint_probabilities(self, table: np.ndarray, scenarios: Scenarios[StateT]) -> None:
        """As `add_probabilities`, for P(harmful = i, minimal = j) in the table's last two axes."""


class Compressible(RepairRule[DataT, StateT]):
    """The likelihood can be a few weighted sums, whose cost does not grow with the fleet."""

    @abstractmethod
    def multiplier_after(self, harmful_repairs: Numeric) -> Numeric:
        """The factor on the baseline. It must be linear in their number."""

    @abstractmethod
    def known_harm(self, data: DataT) -> Array | None:
        """For each gap, 1 if it ends in a harmful repair; None if that cannot be compressed."""


class ScoresIntervals(RepairRule[DataT, StateT]):
    """There is a likelihood for counts over intervals, or for records with breaks."""

    @abstractmethod
    def interval_evidence(self, data: Any, course: Course) -> Evidence[StateT]:
        """As `evidence`, for records that have windows. It reads what `prepare_intervals` made."""

    def prepare_intervals(self, intervals: Intervals, preparation: Preparation) -> object:
        """As `prepare`."""
        return intervals

    def interval_refusal(self, records: Records) -> str | None:
        """The reason, if `interval_evidence` does not hold for these records."""
        return None


class DrawsCounts(ScoresIntervals[DataT, StateT]):
    """Counts over intervals can be simulated without the ages of the failures."""

    @abstractmethod
    def poisson_means(
        self, data: Intervals, course: Course, z: Array, rng: np.random.Generator
    ) -> Array:
        """Over (draw, interval): a random mean, given which the counts are Poisson."""


@dataclass(frozen=True)
class Alternatives:
    """Several rows for each unit: one for each value of something that is hidden."""

    unit: Array
    age: Array  # at the end of the record
    log_prior: Array  # 0 where the fleet shares the hidden value


class HiddenParameter(RepairRule[DataT, StateT]):
    """The likelihood sums over a parameter, so that the sampler never sees it."""

    @property
    @abstractmethod
    def summed_out(self) -> str | None:
        """Its name, if it is unknown and shared by the fleet."""

    @abstractmethod
    def alternatives(self, data: DataT) -> Alternatives | None:
        """The rows of its evidence, where those are not the units."""

    @abstractmethod
    def pool(self, by_row: Array, data: DataT) -> Array:
        """The fleet's log-likelihood plus log prior, for each range of the parameter."""

    @abstractmethod
    def draw_within(self, ranges: np.ndarray, data: DataT, rng: np.random.Generator) -> np.ndarray:
        """A value of the parameter from its prior, within each of these ranges."""


def summed_out(repair: RepairRule[Any, Any]) -> str | None:
    """The name of a parameter that the likelihood sums out across the fleet, if there is one."""
    return repair.summed_out if isinstance(repair, HiddenParameter) else None
