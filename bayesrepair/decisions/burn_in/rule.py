"""`burn_in`: which tested units to send into the field (Cha, 2013, section 3.2)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, non_negative, open_probability, seed_of
from bayesrepair._notes import Note
from bayesrepair._spelling import option
from bayesrepair.decisions.burn_in import notes
from bayesrepair.decisions.burn_in.mission import Mission, outcomes_of_lot
from bayesrepair.decisions.burn_in.populations import mistakes, populations
from bayesrepair.decisions.burn_in.results import BurnIn
from bayesrepair.decisions.burn_in.trials import Trial, TrialRunner
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.prediction import subjects
from bayesrepair.prediction.averaging import equal_tails
from bayesrepair.prediction.subjects import CovariateValues


def burn_in(
    source: SourceLike,
    *,
    duration: float | None = None,
    mission: float,
    max_failures: int,
    confidence: float,
    fleet: Fleet | None = None,
    covariates: CovariateValues | None = None,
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
    source = as_source(source, "burn_in")
    goal, assumed = Mission.checked(mission, max_failures, confidence), []
    open_probability("probability", probability)
    if fleet is not None:
        fleet = subjects.fleet_of(source, fleet, "burn_in")
        duration = float(np.median(fleet.internal.end)) if duration is None else duration
        if covariates is None and subjects.covariate_names(source):
            covariates = _most_common(source, fleet.internal)
            assumed = [notes.on_covariates(covariates)]
    if duration is None:
        raise BayesRepairError(
            f"burn_in needs the test's length, as {option('duration')}, or the tested units, as "
            f"{option('fleet')}. To choose the length, use burn_in_duration."
        )
    runner = runner_for(source, goal, covariates, record_repairs, seed, fleet)
    rule = rule_of(runner, runner.run(non_negative("duration", duration)), probability)
    if fleet is None:
        return rule
    verdicts, on_weights = _verdicts(runner, fleet.internal)
    rule = replace(rule, verdicts=verdicts, time_unit=source.time_unit or fleet.time_unit)
    found = [*assumed, *on_weights, *notes.on_verdicts(source, fleet.internal, rule), *rule.notes]
    return replace(rule, notes=tuple(dict.fromkeys(found)))


def runner_for(
    source: Source,
    goal: Mission,
    covariates: CovariateValues | None,
    record_repairs: bool | None,
    seed: int | None,
    fleet: Fleet | None = None,
) -> TrialRunner:
    """From the arguments that `burn_in` and `burn_in_duration` share."""
    if record_repairs is None:
        data = fleet or source.fleet
        record_repairs = data is not None and bool(data.internal.repairs.any())
    unit = subjects.new_unit(source, covariates)
    return TrialRunner(source, goal, unit, record_repairs, seed_of(seed))


def _most_common(source: Source, records: Records) -> dict[str, Any]:
    for process in source.processes:
        process.covariates.design(records)  # refuses missing ones
    table = records.covariates[subjects.covariate_names(source)]
    return dict(table.value_counts().index.to_frame().iloc[0])


def rule_of(runner: TrialRunner, trial: Trial, probability: float) -> BurnIn:
    """The rule for one trial, and what it achieves."""
    goal = runner.mission
    passes, rate = trial.passes(goal.confidence), trial.pass_rate(goal.confidence)
    found = populations(trial, runner.untested(trial), passes, goal)
    weak, strong = mistakes(found, rate)
    rates, error = _pass_rates(trial, passes)
    lower, upper = map(float, equal_tails(rates, probability)) if len(rates) > 1 else (rate, rate)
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
        best_mission_probability=float(trial.outcomes.chance.max()),
        weak_passed=weak,
        strong_scrapped=strong,
        by_count=_by_count(trial, passes),
        populations=found,
        time_unit=trial.draws.time_unit,
        notes=tuple(notes.on_trial(trial, goal, error)),
    )


def _pass_rates(trial: Trial, passes: np.ndarray) -> tuple[np.ndarray, float]:
    """The pass rate under each draw, and the Monte Carlo standard error of their mean."""
    given_draw = trial.joint / trial.draws.weights[:, None]
    rates, variance = given_draw @ passes, 0.0
    if trial.matters == "history" and len(passes) > 1:
        # Only the histories with failures are a sample. Each draw's share of them is known.
        none, rest = given_draw[:, 0], trial.joint[:, 1:] + 1e-300
        rates = none * passes[0] + (1 - none) * (rest @ passes[1:]) / rest.sum(axis=1)
        variance = trial.mass[1:].sum() ** 2 * passes[1:].var() / (len(passes) - 1)
    return np.minimum(rates, 1.0), float(np.sqrt(variance + rates.var() / len(rates)))


def _by_count(trial: Trial, passes: np.ndarray) -> xr.Dataset:
    counts, weight = trial.histories.counts, trial.mass + 1e-300
    each = {
        "mission_probability": trial.outcomes.chance,
        "frailty": trial.outcomes.frailty,
        "pass_rate": passes,
    }
    columns: dict[str, Any] = {"share": np.bincount(counts, trial.mass)}
    with np.errstate(invalid="ignore"):
        for name, values in each.items():
            columns[name] = np.bincount(counts, weight * values) / np.bincount(counts, weight)
    coords = {"count": np.arange(counts.max() + 1)}
    return xr.Dataset({name: ("count", x) for name, x in columns.items()}, coords)


def _verdicts(runner: TrialRunner, records: Records) -> tuple[xr.Dataset, list[Note]]:
    draws, goal = runner.affordable(records), runner.mission
    chance, error, frailty, on_weights = outcomes_of_lot(draws, records, goal, runner.seed)
    columns = {
        "rank": pd.Series(chance.round(12)).rank(method="min", ascending=False).astype(int),
        "verdict": np.where(chance >= goal.confidence, "pass", "eliminate"),
        "age": records.end,
        "failures": records.counts,
        "mission_probability": chance,
        "mission_probability_error": error,
        "frailty": frailty,
    }
    order = np.argsort(-chance, kind="stable")
    ranked = {name: ("unit", np.asarray(x)[order]) for name, x in columns.items()}
    return xr.Dataset(ranked, {"unit": records.units[order]}), on_weights
