"""What can happen to a new unit on test: weighted histories, and the prospects of each.

Where the count is all that matters there is one history for each count, with its exact probability.
Elsewhere the histories are simulated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from scipy import special

from bayesrepair._errors import BayesRepairError
from bayesrepair.decisions.mission import AT_ONCE, Mission, Prospects, prospects, work
from bayesrepair.fleet.fleet import Fleet, offsets_of
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction import outlook, subjects
from bayesrepair.prediction.cycles import typical_age
from bayesrepair.prediction.present import Present
from bayesrepair.prediction.simulation import replicate

Matters = Literal["nothing", "count", "history"]
WORK = 1.5e8  # table entries that one answer may compute
_MOST_UNITS = 400_000  # to simulate


class TooLong(BayesRepairError):
    """Most units would fail too often on this test for their histories to be followed."""


@dataclass(frozen=True)
class Trial:
    duration: float
    matters: Matters
    draws: Draws
    histories: Fleet
    joint: np.ndarray  # draw by history; what it lacks of 1 are units that fail too often to follow
    prospects: Prospects

    @cached_property
    def mass(self) -> np.ndarray:
        return self.joint.sum(axis=0)  # type: ignore[no-any-return]

    def passes(self, confidence: float) -> np.ndarray:
        return self.prospects.chance >= confidence

    def pass_rate(self, confidence: float) -> float:
        rate = float(self.mass[self.passes(confidence)].sum())
        return 1.0 if rate > 1 - 1e-8 else rate

    def threshold(self, confidence: float) -> float | None:
        """The most failures that pass, where that is the whole rule."""
        passes = self.passes(confidence)
        if self.matters == "history" or not passes[0]:
            return None
        if passes.all():
            return np.inf
        first = int(passes.argmin())
        return None if self.mass[first:] @ passes[first:] > 1e-6 else first - 1

    def mean(self, values: np.ndarray, chosen: Any = True) -> np.ndarray:
        """Over the chosen histories; missing if there are none."""
        keep = chosen & (self.mass > 0)
        with np.errstate(invalid="ignore"):
            return self.mass[keep] @ values[keep] / self.mass[keep].sum()  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Bench:
    """Runs trials of any duration. An `effort` below 1 gives rougher and quicker ones."""

    source: Draws
    mission: Mission
    covariates: Any
    record_repairs: bool
    seed: int
    effort: float = 1.0

    def run(self, duration: float) -> Trial:
        matters = self._what_matters(duration)
        if matters == "history":
            return self._simulated(duration)
        trial = self._counted(duration, matters, 8 if duration else 1)
        if matters == "count" and self.effort == 1 and trial.passes(self.mission.confidence).all():
            # The limit may lie at counts that the model hardly expects, and real units can show.
            return self._counted(duration, matters, 256)
        return trial

    def untested(self, beside: Trial) -> Trial:
        """No test, under the same draws as another trial, so that their noise cancels."""
        return replace(self, source=beside.draws, effort=1.0).run(0.0)

    @property
    def _most_failures(self) -> int:
        """For one history. Summing over unrecorded types takes the square of its length."""
        return 128 if self.source.model.repair._READS_TYPES else 1024

    def _units(self, duration: float, counts: Any, ages: Any = (), repairs: Any = None) -> Fleet:
        units = subjects.unfailed(self.source, np.full(len(counts), duration), self.covariates)
        return replace(
            units,
            _offsets=offsets_of(counts),
            _ages=np.array(ages, dtype=float),
            _repairs=np.zeros(len(ages), np.int8) if repairs is None else repairs,
        )

    def _what_matters(self, duration: float) -> Matters:
        """Found by trying histories, so that it holds for any model."""
        if not duration:
            return "nothing"
        if not self._is_exact():
            return "history"
        law = self._count_laws(self.source.thinned(8), duration, self._most_failures).mean(axis=0)
        likely = np.searchsorted(np.cumsum(law), [0.5, 0.9, 1 - 1e-6])
        found = [self._tried(duration, np.union1d([1, 3], likely[likely > 0]))]
        # After a long test, most histories leave no doubt of a unit's class, and so look alike.
        if (short := typical_age(self.source, self.covariates)) < duration:
            found.append(self._tried(short, np.array([1, 3])))
        return max(found, key=get_args(Matters).index)

    def _is_exact(self) -> bool:
        model = self.source[0]
        return all(model.repair._exact(group.baseline) for group in model._classes())

    def _tried(self, duration: float, counts: np.ndarray) -> Matters:
        """Compare no failure with so many that come early, evenly and late."""
        even = [np.arange(1, count + 1) / count for count in counts]
        ages = np.concatenate([[1e-3 * x, x - x[0] / 2, 0.999 + 1e-3 * x] for x in even], axis=None)
        fleet = self._units(duration, [0, *np.repeat(counts, 3)], duration * np.minimum(ages, 1))
        draws, data, seen = self.source.thinned(16), self.source.prepare(fleet), []
        for i in range(len(draws)):
            with np.errstate(all="ignore"):
                present = Present.of(draws[i], data, np.full(fleet.n_units, self.mission.length))
                seen += [outlook.current_intensity(present), outlook.exact_means(present)[0]]

        def alike(some: np.ndarray) -> bool:
            return np.allclose(some, some[..., :1], rtol=1e-6, atol=0, equal_nan=True)

        if alike(values := np.array(seen)):
            return "nothing"
        return "count" if alike(values[:, 1:].reshape(-1, 3)) else "history"

    def _count_laws(self, draws: Draws, duration: float, size: int) -> np.ndarray:
        if not duration:
            return np.ones((len(draws), 1))
        data, horizon = draws.prepare(self._units(0.0, [0])), np.array([duration])
        with np.errstate(all="ignore"):
            presents = (Present.of(draws[i], data, horizon) for i in range(len(draws)))
            return np.array([outlook.exact_pmf(present, size)[0] for present in presents])

    def _counted(self, duration: float, matters: Matters, fewest: int) -> Trial:
        most = 16 if matters == "nothing" else self._most_failures
        pilot = self._count_laws(self.source.thinned(40), duration, most).mean(axis=0)
        tolerance = 1e-10 if len(self.source) == 1 == self.effort else 1e-7
        size = min(max(fewest, 1 + int(np.sum(np.cumsum(pilot) < 1 - tolerance))), most)
        size = min(size, int(AT_ONCE / 20 / self.mission.table))
        counts = np.arange(size)
        ages = np.concatenate([np.arange(1, count + 1) / (count + 1) for count in counts])
        histories = self._units(duration, counts, duration * ages)
        draws = self.affordable(histories) if duration else self.source.thinned(1000)
        joint = self._count_laws(draws, duration, size) / len(draws)
        if matters == "nothing":  # a count then speaks of the whole lot, and not of its unit
            law = joint.sum(axis=0)
            law[-1] += max(1 - law.sum(), 0.0)
            joint = np.tile(law / len(draws), (len(draws), 1))
        return self._judged(duration, matters, draws, histories, joint)

    def affordable(self, fleet: Fleet) -> Draws:
        """As many draws as judging this fleet allows."""
        most = self.effort * WORK / (work(self.source, fleet, self.mission) + 1e5)
        return self.source.thinned(int(np.clip(most, 32, 1000)))

    def _simulated(self, duration: float) -> Trial:
        rng = np.random.default_rng(self.seed)
        draws = self.source.thinned(100 if self.effort == 1 else 16)
        none = np.exp(draws.log_likelihood(self._units(duration, [0])))[:, 0]
        failing = max(1 - none.mean(), 1e-12)
        pilot, _ = self._sample(draws.thinned(8), duration, min(64 / failing, 20_000), rng)
        each = work(draws, pilot, self.mission) / pilot.n_units
        wanted = min(self.effort * 2 * WORK / len(draws), AT_ONCE) / each
        if not self._is_exact():
            wanted = min(wanted, 3000 * self.effort)  # each history needs many paths of its own
        wanted = np.clip(wanted, 200, 20_000 * self.effort)
        histories, followed = self._sample(draws, duration, min(wanted / failing, _MOST_UNITS), rng)
        joint = np.zeros((len(draws), histories.n_units))
        joint[:, 0] = none / len(draws)
        if histories.n_units > 1:
            posterior = special.softmax(draws.log_likelihood(histories)[:, 1:], axis=0)
            joint[:, 1:] = posterior * failing * followed / (histories.n_units - 1)
        return self._judged(duration, "history", draws, histories, joint)

    def _sample(
        self, draws: Draws, duration: float, units: float, rng: np.random.Generator
    ) -> tuple[Fleet, float]:
        """No failure, then histories with some; and the share of those that were followed."""
        like = self._units(duration, np.zeros(int(np.ceil(units / len(draws))), int))
        parts, lost = [], 0
        for i in range(len(draws)):
            made = replicate(draws[i], like, rng, self._most_failures)
            parts.append(made.fleet._take(np.flatnonzero((made.fleet._counts > 0) & ~made.capped)))
            lost += int(made.capped.sum())
        counts, ages, repairs = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("_counts", "_ages", "_repairs")
        )
        kept = repairs if self.record_repairs else None
        followed = 1 - lost / max(lost + len(counts), 1)
        return self._units(duration, np.append(0, counts), ages, kept), followed

    def _judged(
        self, duration: float, matters: Matters, draws: Draws, histories: Fleet, joint: np.ndarray
    ) -> Trial:
        mass = joint.sum(axis=0)
        if mass.sum() < 0.5:
            raise TooLong(
                f"In a test of length {duration:g}, most units would fail more than "
                f"{self._most_failures:,} times. Shorten it, or check that it is in the model's "
                "time unit."
            )
        weights = (joint + 1e-300) / (joint + 1e-300).sum(axis=0)
        rng = np.random.default_rng([self.seed, 1])
        found = prospects(draws, histories, self.mission, weights, rng, mass, self.effort)
        return Trial(duration, matters, draws, histories, joint, found)
