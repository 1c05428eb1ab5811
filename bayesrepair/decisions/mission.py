"""A mission, and each unit's prospects on it given its history."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError, open_probability, positive, whole
from bayesrepair._progress import tracked
from bayesrepair._results import counted, duration
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction import outlook, totals
from bayesrepair.prediction.present import Present
from bayesrepair.prediction.weights import Weights

_MOST_FAILURES = 4000  # that a mission may allow
AT_ONCE = 5e7  # the most work under one draw, which bounds the memory used
_PATHS = 1e6  # to simulate for one answer, where there is no closed form


class Mission(NamedTuple):
    length: float
    max_failures: int
    confidence: float

    @classmethod
    def checked(cls, length: float, max_failures: int, confidence: float) -> Mission:
        if whole("max_failures", max_failures) > _MOST_FAILURES:
            raise BayesRepairError(f"max_failures can be at most {_MOST_FAILURES:,}.")
        return cls(
            positive("mission", length),
            int(max_failures),
            open_probability("confidence", confidence),
        )

    @property
    def table(self) -> int:
        """How many terms of a law over the mission are kept."""
        return max(16, 2 * (self.max_failures + 1))

    def text(self, time_unit: str | None) -> str:
        most = f"at most {counted(self.max_failures, 'failure')}"
        return (
            f"{most if self.max_failures else 'no failure'} in {duration(self.length, time_unit)}"
        )


@dataclass(frozen=True)
class Prospects:
    """Posterior means for each unit. `error` is the Monte Carlo standard error of `chance`."""

    chance: np.ndarray
    error: np.ndarray
    pmf: np.ndarray
    expected: np.ndarray
    intensity: np.ndarray
    frailty: np.ndarray
    expected_by_draw: np.ndarray  # summed over the units, by `mass`


def work(draws: Draws, fleet: Fleet, mission: Mission) -> float:
    """About how many table entries the prospects of this fleet take under one draw."""
    some = fleet._take(np.linspace(0, fleet.n_units - 1, min(100, fleet.n_units)).astype(int))
    data = draws.prepare(some)
    with np.errstate(all="ignore"):
        present = Present.of(draws[0], data, np.full(some.n_units, mission.length))
        futures = sum(len(part.z) for _, part in present.futures)
        effort = draws[0].repair._effort() * mission.table if outlook.is_exact(present) else 30
    nodes = max(len(branch.z) for branch in present.branches)
    reading = (5 + nodes) * max(np.size(values) for values in data.values())
    tables = 20 * mission.table * some.n_units
    return float((futures * effort + 4 * reading + tables) * fleet.n_units / some.n_units)


def prospects(
    draws: Draws,
    fleet: Fleet,
    mission: Mission,
    weights: Any,
    rng: np.random.Generator,
    mass: Any = 1.0,
    effort: float = 1.0,
) -> Prospects:
    """`weights[i]` is draw i's weight for each unit; over the draws, they sum to 1."""
    size, data = fleet.n_units, draws.prepare(fleet)
    each = int(np.clip(effort * _PATHS / (size * len(draws)), 4, 200_000 // len(draws)))
    pmf, sums, spread = np.zeros((size, 1)), np.zeros((4, size)), np.zeros((3, size))
    by_draw, table = np.empty(len(draws)), mission.table
    for i in tracked(range(len(draws)), "Judging each history"):
        with np.errstate(all="ignore"):
            present = Present.of(draws[i], data, np.full(size, mission.length))
            if i == 0:
                present.require_possible(fleet.units)
            exact, weight = outlook.is_exact(present), np.broadcast_to(weights[i], size)
            one = outlook.outlook(present, rng, each, table if exact else 16 * table, 1e-10)
            chance = np.minimum(one.pmf[:, : mission.max_failures + 1].sum(axis=1), 1.0)
            values = np.array([chance, one.expected, one.intensity, present.frailty()])
            values = np.where(weight > 0, weight * values, 0.0)
            by_draw[i] = np.sum(np.where(mass > 0, mass * values[1], 0.0))
        pmf = totals.added(pmf, weight[:, None] * one.pmf[:, :table])
        sums += values
        spread += weight**2 * np.array([chance**2, chance, np.ones(size)])
    chance = sums[0]
    variance = spread[0] - 2 * chance * spread[1] + chance**2 * spread[2]
    if len(draws) == 1:  # the chance of no failure is exact, and paths share out the rest
        variance = (chance - pmf[:, 0]) * (1 - chance) / each * (not exact)
    return Prospects(chance, np.sqrt(np.abs(variance)), pmf, sums[1], sums[2], sums[3], by_draw)


def judged(
    draws: Draws, fleet: Fleet, mission: Mission, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Real units' chances, the errors of those, their mean frailties, and any reservations."""
    count = min(int(np.ceil(work(draws, fleet, mission) / AT_ONCE)), fleet.n_units)
    rng, found, notes = np.random.default_rng([seed, 2]), [], []
    for chosen in tracked(np.array_split(np.arange(fleet.n_units), count), "Judging each unit"):
        part = fleet._take(chosen)
        with np.errstate(all="ignore"):
            weights = Weights(draws, part)
        each = prospects(draws, part, mission, weights, rng)
        found.append([each.chance, each.error, each.frailty])
        notes += weights.notes
    chance, error, frailty = np.hstack(found)
    return chance, error, frailty, notes[:1]
