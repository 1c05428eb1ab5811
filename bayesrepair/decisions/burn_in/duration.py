"""The shortest test that meets a target, and the cheapest one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesrepair._errors import BayesRepairError, non_negative, open_probability, positive
from bayesrepair._notes import Note
from bayesrepair._progress import tracked
from bayesrepair._spelling import option
from bayesrepair._wording import duration, rounded
from bayesrepair.decisions.burn_in import rivals
from bayesrepair.decisions.burn_in.cohorts import shows_age_alone
from bayesrepair.decisions.burn_in.notes import NOTHING_TO_SCREEN, each_once
from bayesrepair.decisions.burn_in.results import BurnInDuration
from bayesrepair.decisions.burn_in.rule import rule_of
from bayesrepair.decisions.burn_in.trials import TooLong, Trial, TrialRunner
from bayesrepair.decisions.common import closer, priced
from bayesrepair.decisions.disagreement import COSTLY, View, disagreement, rival_models
from bayesrepair.inference.clocks import model_ages

# A rough search can miss a step in the rule by some way, so full trials try these multiples too.
_LONGER, _SHORTER = (1.03, 1.08, 1.2, 1.5), (0.97, 0.92, 0.85, 0.75, 0.6)


class Prices(NamedTuple):
    """The costs of `burn_in_duration`."""

    test: float
    test_repair: float
    scrap: float
    failure: float


def plan_of(
    runner: TrialRunner,
    prices: Prices | None,
    min_pass_rate: float | None,
    longest: float | None,
    probability: float,
) -> BurnInDuration:
    """For the arguments of `burn_in_duration`."""
    goal, typical = runner.mission, runner.typical_duration
    runner, left_out = (runner, []) if prices is None else rivals.without_runaways(runner)
    source = runner.source
    mission = runner.age_after(0.0) / float(model_ages(source, np.ones(()), 0))
    longest = max(5 * typical, 2 * mission) if longest is None else positive("longest", longest)
    search = _DurationSearch(runner, prices, longest)
    search.sweep(min(mission, typical, longest) / 100)
    shortest = None if min_pass_rate is None else search.shortest(min_pass_rate)
    cheapest, cost, rule = None if prices is None else search.cheapest(), None, None
    if cheapest is not None:
        cost, strict = search.cost(cheapest)
        stricter = replace(runner, mission=goal._replace(confidence=strict))
        rule = rule_of(stricter, cheapest, probability)
    quickest = None if shortest is None else rule_of(runner, shortest, probability)
    chosen, notes = rule or quickest, []
    if cheapest is not None and prices is not None:
        notes = _on_rival_durations(runner, prices, cheapest.duration, search.longest)
    notes += left_out + ([] if search.screens or shows_age_alone(source) else [NOTHING_TO_SCREEN])
    notes += chosen.notes if chosen else ()
    curve = search.curve()
    shown = chosen or rule_of(runner, runner.run(float(curve.pass_rate.idxmax())), probability)
    return BurnInDuration(
        shortest=None if shortest is None else shortest.duration,
        cheapest=None if cheapest is None else cheapest.duration,
        cost=cost,
        cost_without_burn_in=None if prices is None else search.cost_untested,
        min_pass_rate=min_pass_rate,
        confidence=goal.confidence,
        longest=search.longest,
        shortest_rule=quickest,
        cheapest_rule=rule,
        curve=curve,
        time_unit=source.time_unit,
        notes=each_once(notes),
        internal=shown,
    )


def _on_rival_durations(
    runner: TrialRunner, prices: Prices, advised: float, longest: float
) -> list[Note]:
    """A note, if the advised duration costs much more than its own best under some model."""
    lengths = np.geomspace(0.15, 6, 9) * (advised or runner.typical_duration / 3)
    lengths = np.array([advised, 0.0, *lengths[lengths <= longest]])
    views = []
    for model in rival_models(runner.source, rivals.WORTH_HEARING):
        rough, costs = runner.rough(model.source), np.full(len(lengths), np.inf)
        with suppress(TooLong):
            for i, length in enumerate(lengths):
                costs[i] = _least_cost(rough.run(length), runner.mission.confidence, prices)[0]
        if np.isfinite(least := costs.min()):
            best = lengths[np.argmax(costs <= 1.03 * least)]  # the advised one, if that is as good
            about = duration(rounded(best), runner.source.time_unit)
            clause = f"a test of about {about} is cheapest" if best else "no test is cheapest"
            views.append(View(model, clause, costs[0] / least - 1))
    reach = runner.age_after(advised)
    return disagreement("how long to test", views, lambda _, high: high.figure >= COSTLY, reach)


def prices_of(min_pass_rate: float | None, *costs: float | None) -> Prices | None:
    """From a user's arguments, in the order of `Prices`. None if no cost was given."""
    if min_pass_rate is not None:
        open_probability("min_pass_rate", min_pass_rate)
    names = [f"{name}_cost" for name in Prices._fields]
    missing = [name for name, cost in zip(names, costs, strict=True) if cost is None]
    if not missing:
        return Prices(*map(non_negative, names, costs))
    if len(missing) < 3 or costs[1]:
        raise BayesRepairError(
            f"The cheapest duration needs {option(missing[0])} too. It may be 0."
        )
    return None


def _least_cost(trial: Trial, confidence: float, prices: Prices) -> tuple[float, float]:
    """The least cost of a delivered unit, and the confidence that gives it: this one or higher."""
    found, passing = trial.outcomes, np.flatnonzero(trial.passes(confidence) & (trial.mass > 0))
    if not len(passing):
        return np.inf, confidence
    order = passing[np.argsort(-found.chance[passing], kind="stable")]
    chance, rate = found.chance[order], np.cumsum(trial.mass[order])
    repairs = prices.test_repair * (trial.mass @ trial.histories.counts)
    field = priced(prices.failure, np.cumsum(trial.mass[order] * found.expected[order]))
    with np.errstate(over="ignore"):
        cost = (prices.test * trial.duration + repairs + prices.scrap * (1 - rate) + field) / rate
    cost[:-1][chance[:-1] - chance[1:] < 1e-9] = np.inf  # no rule can part equal histories
    best = int(cost.argmin())
    if cost[-1] <= cost[best] * (1 + 1e-6) or trial.matters == "nothing":
        return float(cost[-1]), confidence
    above, below = chance[best : best + 2]
    middles = (round(float(above + below) / 2, digits) for digits in range(2, 13))
    return float(cost[best]), next(middle for middle in middles if below < middle <= above)


class _Row(NamedTuple):
    pass_rate: float
    cost: float
    threshold: float | None
    reached: np.ndarray  # the chance of at most each count


class _DurationSearch:
    """Rough trials to find each answer, then full ones to confirm it."""

    def __init__(self, runner: TrialRunner, prices: Prices | None, longest: float) -> None:
        self._runner, self._prices, self.longest = runner, prices, longest
        self._confidence = runner.mission.confidence
        self._rows: dict[float, _Row] = {}
        self._noisy = self.screens = False
        self._untested: dict[int, float] = {}  # the cost with no test, by the number of draws used
        self.cost_untested = self._untested_beside(runner.run(0.0))

    def _untested_beside(self, trial: Trial) -> float:
        if self._prices is not None and len(trial.draws) not in self._untested:
            expected = self._runner.untested(trial).outcomes.expected[0]
            self._untested[len(trial.draws)] = float(priced(self._prices.failure, expected))
        return self._untested.get(len(trial.draws), np.nan)

    def cost(self, trial: Trial) -> tuple[float, float]:
        """As `_least_cost`, less the error that comes from which draws the trial used."""
        if self._prices is None:
            return np.nan, self._confidence
        cost, confidence = _least_cost(trial, self._confidence, self._prices)
        shift = self.cost_untested - self._untested_beside(trial)
        return cost + (shift if abs(shift) < 0.2 * cost else 0.0), confidence

    def _row(self, trial: Trial) -> _Row:
        self._noisy |= trial.matters == "history" or len(trial.draws) > 1
        self.screens |= trial.matters != "nothing"
        level, reached = self._confidence, np.bincount(trial.histories.counts, trial.mass).cumsum()
        return _Row(trial.pass_rate(level), self.cost(trial)[0], trial.threshold(level), reached)

    def _rough(self, length: float) -> _Row:
        if length not in self._rows:
            effort = 0.04 if length else 1.0
            self._rows[length] = self._row(replace(self._runner, effort=effort).run(length))
        return self._rows[length]

    def sweep(self, first: float) -> None:
        self._scan(np.append(0, np.geomspace(first, self.longest, 24)))
        if not self._noisy and self.longest:  # each threshold has its own dip; these are quick
            self._scan(np.geomspace(first, self.longest, 116))

    def _scan(self, lengths: np.ndarray) -> None:
        for length in tracked(list(lengths), "Trying each duration"):
            try:
                self._rough(float(length))
            except TooLong:
                self.longest = max(tried for tried in self._rows if tried < length)
                return

    def _confirmed(self, length: float) -> Trial:
        """A full trial at this duration, rounded up to three figures."""
        if length:
            step = 10.0 ** (math.floor(math.log10(length)) - 2)
            length = min(float(f"{math.ceil(length / step - 1e-9) * step:.3g}"), self.longest)
        trial = self._runner.run(length)
        self._rows[length] = self._row(trial)
        return trial

    def shortest(self, target: float) -> Trial | None:
        if self._rough(0.0).pass_rate >= target:
            return self._confirmed(0.0)
        lengths, attempts = sorted(self._rows), 0
        for low, high in pairwise(lengths):
            if (found := self._first_within(low, high, target)) is None:
                continue
            if (trial := self._settled(found, target)) or (attempts := attempts + 1) == 3:
                return trial
        return None

    def _settled(self, length: float, target: float) -> Trial | None:
        """The shortest full trial near this duration that meets the target."""

        def meeting(nudges: tuple[float, ...]) -> Iterator[Trial | None]:
            for nudge in nudges:
                trial = self._confirmed(length * nudge)
                yield trial if trial.pass_rate(self._confidence) >= target else None

        first = next(meeting((1,)))
        if not self._noisy:
            return first
        if first is None:
            return next(filter(None, meeting(_LONGER)), None)
        return [first, *takewhile(bool, meeting(_SHORTER))][-1]

    def _first_within(self, low: float, high: float, target: float) -> float | None:
        """The pass rate falls with duration, and steps up whenever the threshold does."""
        before, after = self._rough(low), self._rough(high)
        if high - low < (0.02 if self._noisy else 2e-4) * high or high < 1e-9 * self.longest:
            return high if after.pass_rate >= target else None
        most = after.pass_rate
        if after.threshold is not None and after.threshold != before.threshold:
            most = max(most, before.reached[int(min(after.threshold, len(before.reached) - 1))])
        if most < target:
            return None
        middle = (low + high) / 2
        return self._first_within(low, middle, target) or self._first_within(middle, high, target)

    def cheapest(self) -> Trial | None:
        def costs() -> tuple[np.ndarray, np.ndarray]:
            lengths = np.array(sorted(self._rows))
            return lengths, np.array([self._rows[length].cost for length in lengths])

        if np.isinf(self.cost_untested) and len(self._runner.source) > 1:
            return None  # a finite cost would only mean that a trial had missed those draws
        for _ in range(2 if self._noisy else 5):
            lengths, cost = costs()
            if not np.isfinite(cost.min()):
                return None
            if cost.argmin():
                self._scan(closer(lengths, int(cost.argmin()), 6))
        lengths, cost = costs()
        best = float(lengths[cost.argmin()])
        nudges = (1, 0.85, 1.08, 1.2) if self._noisy and best else (1,)
        trials = [self._confirmed(best * nudge) for nudge in nudges]
        found = min(trials, key=lambda trial: self._rows[trial.duration].cost)
        # A saving within the noise is no reason to test.
        if self._rows[0.0].cost <= self._rows[found.duration].cost * (1.005 if self._noisy else 1):
            found = self._confirmed(0.0)
        return found if np.isfinite(self._rows[found.duration].cost) else None

    def curve(self) -> xr.Dataset:
        lengths = sorted(self._rows)
        names = ["pass_rate"] if self._prices is None else ["pass_rate", "cost"]
        columns = {n: ("duration", [getattr(self._rows[d], n) for d in lengths]) for n in names}
        return xr.Dataset(columns, {"duration": lengths})
