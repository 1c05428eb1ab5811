"""A mission, and how each unit will do on it given its history."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair._errors import BayesRepairError, open_probability, positive, whole
from bayesrepair._progress import tracked
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.arrays import Numeric
from bayesrepair.prediction.averaging import Average
from bayesrepair.prediction.distributions import Accuracy, count_distributions
from bayesrepair.prediction.posterior import first_posteriors, posteriors, require_possible

_MOST_FAILURES = 4000  # that a mission may allow
AT_ONCE = 5e7  # the most work under one draw, which bounds the memory used
_PATHS = 1e6  # to simulate for one answer, where there is no closed form


class Mission(NamedTuple):
    """A unit must have at most `max_failures` within `length`, with probability `confidence`."""

    length: float
    max_failures: int
    confidence: float

    @classmethod
    def checked(cls, length: float, max_failures: int, confidence: float) -> Mission:
        """From a user's arguments."""
        if whole("max_failures", max_failures) > _MOST_FAILURES:
            raise BayesRepairError(f"max_failures can be at most {_MOST_FAILURES:,}.")
        return cls(
            positive("mission", length),
            int(max_failures),
            open_probability("confidence", confidence),
        )

    @property
    def table(self) -> int:
        """How many probabilities of counts over the mission are kept."""
        return max(16, 2 * (self.max_failures + 1))


@dataclass(frozen=True)
class MissionOutcomes:
    """Posterior means for each unit."""

    chance: np.ndarray  # of meeting the mission
    error: np.ndarray  # the Monte Carlo standard error of that
    pmf: np.ndarray
    expected: np.ndarray
    intensity: np.ndarray
    frailty: np.ndarray
    expected_by_draw: np.ndarray  # summed over the units, by `mass`


@np.errstate(all="ignore")
def work(source: Source, records: Records, mission: Mission) -> float:
    """About how many table entries the outcomes of these units take under one draw."""
    some, each = records.take(records.spread_of_units(100)), []
    for units in first_posteriors(source, some, mission.length):
        exact = units.process.exact_counts
        effort = units.n_scenarios()[0] * (exact.table_effort() * mission.table if exact else 30)
        reading = (5 + max(len(branch.z) for branch in units.branches)) * units.block.data.size
        each.append(effort + 4 * reading + 20 * mission.table * some.n_units)
    return float(max(each) * records.n_units / some.n_units)


@np.errstate(all="ignore")
def outcomes(
    source: Source,
    records: Records,
    mission: Mission,
    weights: np.ndarray,
    rng: np.random.Generator,
    mass: Numeric = 1.0,
    effort: float = 1.0,
) -> MissionOutcomes:
    """`weights` are over (draw, unit), or else a column for all the units."""
    require_possible(source, records)
    paths = int(
        np.clip(effort * _PATHS / (records.n_units * len(source)), 4, 200_000 // len(source))
    )
    accuracy = Accuracy(paths, mission.table * (1 if source.is_exact else 16), 1e-10)
    chance, by_draw = Average(with_error=True), np.empty(len(source))
    pmf, expected, intensity, frailty = (Average() for _ in range(4))
    size, label = 1 if source.is_exact else paths, "Judging each history"
    for units in posteriors(source, records, mission.length, values_per_unit=size, label=label):
        weight = weights[units.block.rows]
        frailty.add(units.frailty(), weight)
        for found in count_distributions(units, rng, accuracy):
            own, failures = weight[found.draws], found.means.failures
            chance.add(np.minimum(found.pmf[..., : mission.max_failures + 1].sum(axis=2), 1.0), own)
            pmf.add(found.pmf[..., : mission.table], own)
            expected.add(failures, own)
            intensity.add(
                found.means.intensity * source.members[units.block.member].field_clock, own
            )
            by_unit = np.where(mass * own > 0, mass * own * failures, 0.0)
            by_draw[units.block.rows.start + found.draws] = by_unit.sum(axis=1)
    error = chance.error
    if len(source) == 1:  # the chance of no failure is exact, and paths share out the rest
        variance = (chance.mean - pmf.mean[:, 0]) * (1 - chance.mean) / paths
        error = np.zeros_like(error) if source.is_exact else np.sqrt(np.abs(variance))
    means = pmf.mean, expected.mean, intensity.mean, frailty.mean
    return MissionOutcomes(chance.mean, error, *means, by_draw)


def outcomes_of_lot(
    source: Source, records: Records, mission: Mission, seed: int, learns: bool
) -> np.ndarray:
    """Real units' chances, the errors of those, and their mean frailties.

    If it `learns`, each unit's own record weighs the draws.
    """
    count = min(int(np.ceil(work(source, records, mission) / AT_ONCE)), records.n_units)
    rng, found = np.random.default_rng([seed, 2]), []
    for chosen in tracked(np.array_split(np.arange(records.n_units), count), "Judging each unit"):
        part, weights = records.take(chosen), source.weights[:, None]
        if learns and len(source) > 1:
            weights = special.softmax(np.log(weights) + source.log_likelihood(part), axis=0)
        each = outcomes(source, part, mission, weights, rng)
        found.append([each.chance, each.error, each.frailty])
    return np.hstack(found)
