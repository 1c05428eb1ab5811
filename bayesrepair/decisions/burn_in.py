"""`burn_in`: which tested units to send into the field (Cha, 2013, section 3.2)."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair import _results
from bayesrepair._errors import BayesRepairError, non_negative, open_probability
from bayesrepair._files import csv_text, write_text
from bayesrepair._results import Result, counted, number, percent
from bayesrepair.decisions.common import share
from bayesrepair.decisions.mission import Mission, judged
from bayesrepair.decisions.populations import mistakes, populations
from bayesrepair.decisions.trials import Bench, Trial
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.spelling import option
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction import subjects
from bayesrepair.prediction.average import dominated
from bayesrepair.prediction.cycles import interval


@dataclass(frozen=True, eq=False, repr=False)
class BurnIn(Result):
    """A burn-in rule, and what it achieves. Times are in the data's time unit.

    `depends_on` says what about a test tells one unit from another: "nothing", its "count" of
    failures, or its whole "history". `threshold` is n*, the most failures that pass. It is infinite
    if every unit passes, and None if none does or if no count decides.

    `by_count` holds, over `count`, the `share` of tested units, their `mission_probability`, their
    mean `frailty` and their `pass_rate`. `populations` compares the `passed` units with the
    `unscreened` (all that were tested) and the `untested`: `mission_probability`, `p_no_failure`,
    `expected` failures, final `intensity` and the start of the `pmf`; and `frailty`, `frailty_cdf`
    and `class_probability`. `weak_passed` and `strong_scrapped` are shares of those kinds.
    Weak means any class but the strongest, or the frailest tenth of a continuous frailty.

    `verdicts` is over the `unit`s of the fleet given, best first. The pass rate has an equal-tailed
    interval with `probability`, and a Monte Carlo standard error.
    """

    duration: float
    mission: float
    max_failures: int
    confidence: float
    depends_on: str
    threshold: float | None
    pass_rate: float
    pass_rate_lower: float
    pass_rate_upper: float
    pass_rate_error: float
    probability: float
    best_mission_probability: float
    weak_passed: float | None
    strong_scrapped: float | None
    by_count: xr.Dataset
    populations: xr.Dataset
    time_unit: str | None
    notes: tuple[str, ...]
    verdicts: xr.Dataset | None = None

    @property
    def mission_probability(self) -> xr.DataArray:
        """The chance of meeting the mission, over the `count` of failures on test."""
        return self.by_count.mission_probability

    def to_frame(self) -> pd.DataFrame:
        """The verdicts, best unit first; or with no fleet, a row for each count."""
        return (self.by_count if self.verdicts is None else self.verdicts).to_dataframe()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame()` as CSV."""
        write_text(path, csv_text(self.to_frame().reset_index()))

    def _table(self) -> pd.DataFrame:
        table = self.to_frame()
        if self.verdicts is not None:
            return table[["rank", "verdict", "failures", "mission_probability", "frailty"]]
        return table[table.share.cumsum().shift(fill_value=0) < 0.999].dropna()

    def _sentences(self) -> list[str]:
        return [*self._on_lot(), *self._on_rule(), *self._on_effect(), *self.notes]

    def _goal(self) -> str:
        return Mission(self.mission, self.max_failures, self.confidence).text(self.time_unit)

    def _on_lot(self) -> list[str]:
        if self.verdicts is None:
            return []
        passed, size = int((self.verdicts.verdict == "pass").sum()), self.verdicts.sizes["unit"]
        return [
            f"Pass {passed:,} of the {counted(size, 'tested unit')} and eliminate "
            f"{size - passed:,}. To pass, a unit needs a chance of {percent(self.confidence)} or "
            f"more of {self._goal()}."
        ]

    def _on_rule(self) -> list[str]:
        test, asked = _results.duration(self.duration, self.time_unit), percent(self.confidence)
        best = f"a {share(self.best_mission_probability)} chance of {self._goal()}"
        if self.depends_on == "nothing":
            why = "With no test, there is nothing to screen on."
            if self.duration:
                why = (
                    "This model gives screening nothing to work on: a unit's failures on test say "
                    "nothing of its future."
                )
            outcome = "every unit passes" if self.pass_rate else "no unit can pass"
            return [f"{why} Each unit has {best}, against the {asked} asked for, so {outcome}."]
        if not self.pass_rate:
            return [
                f"No unit can pass. After a test of {test}, even the best record gives {best}, "
                f"against the {asked} asked for. Try another duration, or ease the mission."
            ]
        rate = share(self.pass_rate)
        if self.pass_rate_upper - self.pass_rate_lower > 1e-6:
            low, high = share(self.pass_rate_lower), share(self.pass_rate_upper)
            rate += f" ({percent(self.probability)} interval: {low} to {high})"
        if self.pass_rate == 1 and self.threshold in (None, np.inf):
            return [f"Every unit passes a test of {test}, so it eliminates nothing."]
        if self.threshold is None or np.isinf(self.threshold):
            rule = "judge each by its whole history, since no count of failures decides"
        else:
            most = f"at most {counted(self.threshold, 'failure')}"
            rule = f"pass those with {most if self.threshold else 'no failure'}"
        passed, _, new = self.populations.mission_probability.values
        if 1 - passed > 0.95 * (1 - new):  # it prevents under a twentieth of the failed missions
            return [
                f"A test of {test} is of little or no use: {share(passed)} of passed units meet "
                f"the mission, against {share(new)} with no burn-in. If you run it, {rule}. The "
                f"pass rate is {rate}."
            ]
        return [f"Test units for {test}, and {rule}. The pass rate is {rate}."]

    def _on_effect(self) -> list[str]:
        if not self.pass_rate or not self.duration:
            return []
        passed, tested, new = self.populations.mission_probability.values
        found = [
            f"Of the passed units, {share(passed)} will have {self._goal()}, against "
            f"{share(tested)} of all tested units and {share(new)} with no burn-in."
        ]
        if new > passed + 1e-3:
            found.append(
                "So this burn-in makes things worse: it ages units more than it sorts them."
            )
        if self.weak_passed is not None and self.strong_scrapped is not None and self.pass_rate < 1:
            weak = "weak units" if "class" in self.populations.dims else "frailest tenth"
            strong = "strong ones" if "class" in self.populations.dims else "rest"
            found.append(
                f"It lets through {share(self.weak_passed)} of the {weak}, and scraps "
                f"{share(self.strong_scrapped)} of the {strong}."
            )
        return found


def burn_in(
    source: Any,
    *,
    duration: float | None = None,
    mission: float,
    max_failures: int,
    confidence: float,
    fleet: Fleet | None = None,
    covariates: Mapping[str, Any] | None = None,
    record_repairs: bool | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> BurnIn:
    """Which units to eliminate after a test of `duration`, and what that screening achieves.

    A unit passes if, given its test, it has at most `max_failures` in a further `mission` with
    probability `confidence` or more. `source` is a Fit or a known Model, and times are in its time
    unit. Each unit of `fleet` gets a verdict on its whole record; `duration` is then by default
    their median age. The planning figures are for new units with these `covariates`, whose repair
    types are on record if `record_repairs`: by default, if the data's are.

    >>> import bayesrepair as br
    >>> lot = br.Subpopulations(weights=[0.85, 0.15], levels=[1, 8])
    >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=1, scale=100), lot)
    >>> rule = br.burn_in(known, duration=50, mission=60, max_failures=1, confidence=0.8)
    >>> rule.threshold, round(rule.pass_rate, 3)
    (1, 0.787)
    """
    draws = Draws.of(source, "burn_in")
    goal, notes = Mission.checked(mission, max_failures, confidence), []
    open_probability("probability", probability)
    if fleet is not None:
        fleet = subjects.fleet_of(draws, fleet, "burn_in")
        duration = float(np.median(fleet._end)) if duration is None else duration
        if covariates is None and draws.model.covariates:
            covariates = _most_common(draws, fleet)
            values = ", ".join(f"{name} = {value}" for name, value in covariates.items())
            notes.append(f"The rule and its pass rate are for units with {values}.")
    if duration is None:
        raise BayesRepairError(
            f"burn_in needs the test's length, as {option('duration')}, or the tested units, as "
            f"{option('fleet')}. To choose the length, use burn_in_duration."
        )
    bench = bench_for(draws, goal, covariates, record_repairs, seed, fleet)
    result = rule_of(bench, bench.run(non_negative("duration", duration)), probability)
    if fleet is None:
        return result
    verdicts, reservations = _verdicts(bench, fleet, result)
    return replace(
        result,
        verdicts=verdicts,
        time_unit=draws.time_unit or fleet.time_unit,
        notes=tuple(dict.fromkeys([*notes, *reservations, *result.notes])),
    )


def bench_for(
    draws: Draws,
    goal: Mission,
    covariates: Any,
    record_repairs: bool | None,
    seed: int | None,
    fleet: Fleet | None = None,
) -> Bench:
    subjects.unfailed(draws, np.zeros(1), covariates)  # refuses more than one value for each
    if record_repairs is None:
        records = fleet or draws.fleet
        record_repairs = records is not None and bool(records._repairs.any())
    return Bench(draws, goal, covariates, record_repairs, subjects.seed_of(seed))


def _most_common(draws: Draws, fleet: Fleet) -> dict[str, Any]:
    draws.model.covariates._design(fleet)  # refuses missing ones
    table = fleet._covariates[list(draws.model.covariates)]
    return dict(table.value_counts().index.to_frame().iloc[0])


def rule_of(bench: Bench, trial: Trial, probability: float) -> BurnIn:
    goal = bench.mission
    passes, rate = trial.passes(goal.confidence), trial.pass_rate(goal.confidence)
    found = populations(trial, bench.untested(trial), passes, goal)
    weak, strong = mistakes(found, rate)
    rates, error = _pass_rates(trial, passes)
    lower, upper = map(float, interval(rates, probability)) if len(rates) > 1 else (rate, rate)
    return BurnIn(
        duration=trial.duration,
        mission=goal.length,
        max_failures=goal.max_failures,
        confidence=goal.confidence,
        depends_on=trial.matters,
        threshold=trial.threshold(goal.confidence),
        pass_rate=rate,
        pass_rate_lower=lower,
        pass_rate_upper=upper,
        pass_rate_error=error,
        probability=probability,
        best_mission_probability=float(trial.prospects.chance.max()),
        weak_passed=weak,
        strong_scrapped=strong,
        by_count=_by_count(trial, passes),
        populations=found,
        time_unit=trial.draws.time_unit,
        notes=tuple(_notes(trial, goal, error)),
    )


def _pass_rates(trial: Trial, passes: np.ndarray) -> tuple[np.ndarray, float]:
    """The pass rate under each draw, and the Monte Carlo standard error of their mean."""
    rates, variance = len(trial.joint) * trial.joint @ passes, 0.0
    if trial.matters == "history" and len(passes) > 1:
        # Only the histories with failures are a sample. Each draw's share of them is known.
        none, rest = len(trial.joint) * trial.joint[:, 0], trial.joint[:, 1:] + 1e-300
        rates = none * passes[0] + (1 - none) * (rest @ passes[1:]) / rest.sum(axis=1)
        variance = trial.mass[1:].sum() ** 2 * passes[1:].var() / (len(passes) - 1)
    return np.minimum(rates, 1.0), float(np.sqrt(variance + rates.var() / len(rates)))


def _by_count(trial: Trial, passes: np.ndarray) -> xr.Dataset:
    counts, weight = trial.histories._counts, trial.mass + 1e-300
    each = {
        "mission_probability": trial.prospects.chance,
        "frailty": trial.prospects.frailty,
        "pass_rate": passes,
    }
    columns: dict[str, Any] = {"share": np.bincount(counts, trial.mass)}
    with np.errstate(invalid="ignore"):
        for name, values in each.items():
            columns[name] = np.bincount(counts, weight * values) / np.bincount(counts, weight)
    coords = {"count": np.arange(counts.max() + 1)}
    return xr.Dataset({name: ("count", x) for name, x in columns.items()}, coords)


def _notes(trial: Trial, goal: Mission, error: float) -> list[str]:
    draws = trial.draws
    notes = subjects.beyond_data(draws, np.array([trial.duration + goal.length]))
    if draws.model.frailty is None and trial.matters != "nothing" and not draws.model.initial_age:
        notes.append(
            "This model has no weak units: all start alike, and differ only in the state that "
            "their repairs on test leave them in."
        )
    if (lost := 1 - trial.mass.sum()) > 1e-4:
        notes.append(
            f"Some units ({share(lost)}) fail too often on test to be followed. They count as "
            "eliminated, and are left out of the figures for all tested units."
        )
    if dominated(trial.prospects.expected_by_draw):
        notes.append(
            "The mean number of failures on the mission is infinite, or dominated by a few "
            "posterior draws. The probabilities are not affected."
        )
    if trial.matters == "history":
        notes.append(
            f"The pass rate comes from {trial.histories.n_units - 1:,} simulated histories with "
            f"failures. Its Monte Carlo standard error is {number(100 * error, 2)} points."
        )
    return notes


def _verdicts(bench: Bench, fleet: Fleet, rule: BurnIn) -> tuple[xr.Dataset, list[str]]:
    draws, goal = bench.affordable(fleet), bench.mission
    chance, error, frailty, notes = judged(draws, fleet, goal, bench.seed)
    passes, order = chance >= goal.confidence, np.argsort(-chance, kind="stable")
    columns = {
        "rank": pd.Series(chance.round(12)).rank(method="min", ascending=False).astype(int),
        "verdict": np.where(passes, "pass", "eliminate"),
        "age": fleet._end,
        "failures": fleet._counts,
        "mission_probability": chance,
        "mission_probability_error": error,
        "frailty": frailty,
    }
    ranked = {name: ("unit", np.asarray(x)[order]) for name, x in columns.items()}
    notes += subjects.beyond_data(draws, fleet._present_age + goal.length)
    if close := int(np.sum(np.abs(chance - goal.confidence) < 2 * error)):
        notes.append(
            f"The verdict on {counted(close, 'unit')} is within Monte Carlo error of going the "
            "other way."
        )
    as_planned = np.isclose(fleet._end, rule.duration, rtol=1e-9) & (fleet._entry == 0)
    if others := np.sum(~as_planned):
        notes.append(
            f"Of these units, {others:,} had a record other than a test of "
            f"{_results.duration(rule.duration, draws.time_unit or fleet.time_unit)}. Each is "
            "judged on its own record, from its own age."
        )
    if rule.threshold is not None and (
        differ := int(np.sum(as_planned & (passes != (fleet._counts <= rule.threshold))))
    ):
        notes.append(
            f"The verdict on {counted(differ, 'unit')} differs from the count rule. It also weighs "
            "their own covariates, and what their failure times say of the parameters."
        )
    return xr.Dataset(ranked, {"unit": fleet.units[order]}), notes
