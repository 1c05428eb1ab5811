"""What can happen to a new unit on test: weighted histories, and how each does on the mission.

Where the count is all that matters there is one history for each count, with its exact probability.
Elsewhere the histories are simulated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesrepair._errors import BayesRepairError
from bayesrepair.decisions.burn_in.cohorts import speaks_of_unfailed_only
from bayesrepair.decisions.burn_in.mission import AT_ONCE, Mission, MissionOutcomes, outcomes, work
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of
from bayesrepair.inference.clocks import model_ages
from bayesrepair.inference.draws import Source, in_blocks
from bayesrepair.model.repairs.capabilities import RecordedTypes
from bayesrepair.model.replication import Replicates, replicate
from bayesrepair.prediction.distributions import exact_means, exact_pmf
from bayesrepair.prediction.long_run import typical_age
from bayesrepair.prediction.posterior import posteriors

Matters = Literal["nothing", "count", "history"]
_WORK = 1.5e8  # table entries that one answer may compute
_MOST_UNITS = 400_000  # to simulate


class TooLong(BayesRepairError):
    """Most units would fail too often on this test for their histories to be followed."""


@dataclass(frozen=True)
class Trial:
    """A test of one duration."""

    duration: float
    matters: Matters
    draws: Source
    histories: Records
    joint: np.ndarray  # draw by history; what it lacks of 1 are units that fail too often to follow
    outcomes: MissionOutcomes  # of a further unit with each history, which informs the draws
    verdicts: MissionOutcomes  # the same, or those of a unit that the draws have seen already
    unfailed_only: bool  # whether a unit that fails is rejected, whatever the model says of it

    @cached_property
    def mass(self) -> np.ndarray:
        """Each history's probability."""
        return self.joint.sum(axis=0)

    def passes(self, confidence: float) -> np.ndarray:
        """Whether each history passes."""
        barred = self.unfailed_only & (self.histories.counts > 0)
        return (self.verdicts.chance >= confidence) & ~barred

    def pass_rate(self, confidence: float) -> float:
        """The share of tested units that pass."""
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

    def mean(self, values: np.ndarray, chosen: np.ndarray | bool = True) -> np.ndarray:
        """Over the chosen histories; missing if there are none."""
        keep = chosen & (self.mass > 0)
        with np.errstate(invalid="ignore"):
            return self.mass[keep] @ values[keep] / self.mass[keep].sum()


def replicates_on_test(
    draws: Source, like: Records, rng: np.random.Generator, most: int
) -> Iterator[Replicates]:
    """Copies of these units under each draw, a block of draws at a time, in time on test."""
    for member in draws.members:
        on_clock = like.stretched(member.test_clock)
        for rows in in_blocks(len(member), 10 * like.n_units):
            made = replicate(member.process.draws(rows), on_clock, rng, most)
            yield made._replace(records=made.records.stretched(1 / member.test_clock))


@dataclass(frozen=True)
class TrialRunner:
    """Runs trials of any duration. An `effort` below 1 gives rougher and quicker ones."""

    source: Source
    mission: Mission
    unit: Records  # a new one, with its covariates
    record_repairs: bool
    seed: int
    effort: float = 1.0
    learns: bool = True  # whether a history weighs the draws, which a fitted lot's has done already

    @property
    def typical_duration(self) -> float:
        """About the time on test by which the baseline expects one failure."""
        return typical_age(self.source, self.unit) / float(model_ages(self.source, np.ones(()), 0))

    def age_after(self, duration: float) -> float:
        """The model's age of a unit at the end of its mission, after a test of this duration."""
        return float(model_ages(self.source, np.array(duration), self.mission.length))

    def rough(self, source: Source, effort: float = 0.04) -> TrialRunner:
        """For quick trials under these draws."""
        return replace(self, source=source, effort=effort)

    def run(self, duration: float) -> Trial:
        """A test of this duration."""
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
        typed = any(isinstance(each.repair, RecordedTypes) for each in self.source.processes)
        return 128 if typed else 1024

    def _units(
        self,
        duration: float,
        counts: ArrayLike,
        ages: ArrayLike = (),
        repairs: np.ndarray | None = None,
    ) -> Records:
        """Copies of the new unit, with these failures on a test of this duration."""
        counts, ages = np.asarray(counts), np.minimum(ages, duration)
        return replace(
            self.unit.take(np.zeros(len(counts), int)),
            end=np.full(len(counts), duration),
            offsets=offsets_of(counts),
            ages=ages,
            repairs=np.zeros(len(ages), np.int8) if repairs is None else repairs,
            multiplicity=np.ones(len(ages), np.int64),
            whole=None,
        )

    def _what_matters(self, duration: float) -> Matters:
        """Found by trying histories, so that it holds for any model."""
        if not duration:
            return "nothing"
        if not self.source.is_exact:
            return "history"
        pmf = self._count_pmf(self.source.thinned(8), duration, self._most_failures).mean(axis=0)
        likely = np.searchsorted(np.cumsum(pmf), [0.5, 0.9, 1 - 1e-6])
        found = [self._tried(duration, np.union1d([1, 3], likely[likely > 0]))]
        # After a long test, most histories leave no doubt of a unit's class, and so look alike.
        if (short := self.typical_duration) < duration:
            found.append(self._tried(short, np.array([1, 3])))
        return max(found, key=get_args(Matters).index)

    def _tried(self, duration: float, counts: np.ndarray) -> Matters:
        """Compare no failure with so many that come early, evenly and late."""
        even = [np.arange(1, count + 1) / count for count in counts]
        ages = np.concatenate([[1e-3 * x, x - x[0] / 2, 0.999 + 1e-3 * x] for x in even], axis=None)
        records = self._units(duration, [0, *np.repeat(counts, 3)], duration * np.minimum(ages, 1))
        with np.errstate(all="ignore"):
            blocks = posteriors(self.source.thinned(16), records, self.mission.length)
            seen = [x for units in blocks for x in (units.intensity(), exact_means(units).failures)]

        def alike(some: np.ndarray) -> bool:
            return np.allclose(some, some[..., :1], rtol=1e-6, atol=0, equal_nan=True)

        if alike(values := np.concatenate(seen)):
            return "nothing"
        return "count" if alike(values[:, 1:].reshape(-1, 3)) else "history"

    def _count_pmf(self, draws: Source, duration: float, size: int) -> np.ndarray:
        if not duration:
            return np.ones((len(draws), 1))
        members = tuple(replace(x, field_clock=x.test_clock) for x in draws.members)
        with np.errstate(all="ignore"):
            draws = replace(draws, members=members)  # the horizon is here on test too
            never = np.full(1, np.inf)  # as in the histories, which have no preventive work
            blocks = posteriors(draws, self.unit, duration, values_per_unit=size, work_every=never)
            return np.nan_to_num(np.concatenate([exact_pmf(units, size)[:, 0] for units in blocks]))

    def _counted(self, duration: float, matters: Matters, fewest: int) -> Trial:
        most = 16 if matters == "nothing" else self._most_failures
        pilot = self._count_pmf(self.source.thinned(40), duration, most).mean(axis=0)
        tolerance = 1e-10 if len(self.source) == 1 == self.effort else 1e-7
        size = min(max(fewest, 1 + int(np.sum(np.cumsum(pilot) < 1 - tolerance))), most)
        size = min(size, int(AT_ONCE / 20 / self.mission.table))
        counts = np.arange(size)
        ages = np.concatenate([np.arange(1, count + 1) / (count + 1) for count in counts])
        histories = self._units(duration, counts, duration * ages)
        # A few counts are quick to judge, and a search is smooth if every trial has the same draws.
        thorough = replace(self, effort=max(self.effort, 0.2))
        draws = thorough.affordable(histories) if duration else self.source.thinned(1000)
        joint = self._count_pmf(draws, duration, size) * draws.weights[:, None]
        if matters == "nothing":  # a count then speaks of the whole lot, and not of its unit
            pmf = joint.sum(axis=0)
            pmf[-1] += max(1 - pmf.sum(), 0.0)
            joint = np.outer(draws.weights, pmf)
        return self._judged(duration, matters, draws, histories, joint)

    def affordable(self, records: Records) -> Source:
        """As many draws as judging these units allows."""
        most = self.effort * _WORK / (work(self.source, records, self.mission) + 1e4)
        return self.source.thinned(int(np.clip(most, 32, 1000)))

    def _simulated(self, duration: float) -> Trial:
        rng = np.random.default_rng(self.seed)
        draws = self.source.thinned(100 if self.effort == 1 else 16)
        none = np.exp(draws.log_likelihood(self._units(duration, [0])))[:, 0]
        failing = max(1 - none @ draws.weights, 1e-12)
        pilot, _ = self._sample(draws.thinned(8), duration, min(64 / failing, 20_000), rng)
        each = work(draws, pilot, self.mission) / pilot.n_units
        wanted = min(self.effort * 2 * _WORK / len(draws), AT_ONCE) / each
        if not self.source.is_exact:
            wanted = min(wanted, 3000 * self.effort)  # each history needs many paths of its own
        wanted = np.clip(wanted, 200, 20_000 * self.effort)
        histories, followed = self._sample(draws, duration, min(wanted / failing, _MOST_UNITS), rng)
        joint = np.zeros((len(draws), histories.n_units))
        joint[:, 0] = none * draws.weights
        if histories.n_units > 1:
            posterior = special.softmax(draws.log_likelihood(histories)[:, 1:], axis=0)
            joint[:, 1:] = posterior * failing * followed / (histories.n_units - 1)
        return self._judged(duration, "history", draws, histories, joint)

    def _sample(
        self, draws: Source, duration: float, units: float, rng: np.random.Generator
    ) -> tuple[Records, float]:
        """No failure, then histories with some; and the share of those that were followed."""
        like = self._units(duration, np.zeros(int(np.ceil(units / len(draws))), int))
        parts, lost = [], 0
        for made in replicates_on_test(draws, like, rng, self._most_failures):
            parts.append(
                made.records.take(np.flatnonzero((made.records.counts > 0) & ~made.capped))
            )
            lost += int(made.capped.sum())
        counts, ages, repairs = map(
            np.concatenate, zip(*((x.counts, x.ages, x.repairs) for x in parts), strict=True)
        )
        kept = repairs if self.record_repairs else None
        followed = 1 - lost / max(lost + len(counts), 1)
        return self._units(duration, np.append(0, counts), ages, kept), followed

    def _judged(
        self,
        duration: float,
        matters: Matters,
        draws: Source,
        histories: Records,
        joint: np.ndarray,
    ) -> Trial:
        mass = joint.sum(axis=0)
        if mass.sum() < 0.5:
            raise TooLong(
                f"In a test of length {duration:g}, most units would fail more than "
                f"{self._most_failures:,} times. Shorten it, or check that it is in the model's "
                "time unit."
            )

        def judged(weights: np.ndarray) -> MissionOutcomes:
            rng = np.random.default_rng([self.seed, 1])
            return outcomes(draws, histories, self.mission, weights, rng, mass, self.effort)

        found = judged((joint + 1e-300) / (joint + 1e-300).sum(axis=0))
        seen = not self.learns and matters == "count"
        return Trial(
            duration,
            matters,
            draws,
            histories,
            joint,
            found,
            judged(draws.weights[:, None]) if seen else found,
            speaks_of_unfailed_only(self.source),
        )
