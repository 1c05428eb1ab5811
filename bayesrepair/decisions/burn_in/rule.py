"""The rule that says which tested units to send into the field (Cha, 2013, section 3.2)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair.decisions.burn_in import notes
from bayesrepair.decisions.burn_in.mission import Mission
from bayesrepair.decisions.burn_in.populations import mistakes, populations
from bayesrepair.decisions.burn_in.results import Background, BurnIn
from bayesrepair.decisions.burn_in.rivals import by_model
from bayesrepair.decisions.burn_in.trials import Trial, TrialRunner
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.prediction import subjects
from bayesrepair.prediction.averaging import estimate
from bayesrepair.prediction.subjects import CovariateValues


def runner_for(
    source: Source,
    goal: Mission,
    covariates: CovariateValues | None,
    record_repairs: bool | None,
    seed: int,
    fleet: Fleet | None = None,
) -> TrialRunner:
    """From the arguments that `burn_in` and `burn_in_duration` share."""
    if record_repairs is None:
        data = fleet or source.fleet
        record_repairs = data is not None and bool(data.internal.repairs.any())
    unit = subjects.new_unit(source, covariates)
    return TrialRunner(source, goal, unit, record_repairs, seed)


def most_common(source: Source, records: Records) -> dict[str, Any]:
    """The covariates that most of these units have, and the median of each condition."""
    for process in source.processes:
        process.covariates.design(records)  # refuses missing ones
    names, found = subjects.covariate_names(source), {}
    if (known := records.conditions) is not None:
        for name in (name for name in names if name in known.values):
            middle = known.values[name].sort_values().iloc[len(known.values) // 2]
            numeric = pd.api.types.is_numeric_dtype(known.values[name])
            found[name] = middle if numeric else known.values[name].mode()[0]
    if fixed := [name for name in names if name not in found]:
        found |= dict(records.covariates[fixed].value_counts().index.to_frame().iloc[0])
    return found


def rule_of(runner: TrialRunner, trial: Trial, probability: float) -> BurnIn:
    """The rule for one trial, and what it achieves."""
    goal = runner.mission
    passes, rate = trial.passes(goal.confidence), trial.pass_rate(goal.confidence)
    found = populations(trial, runner.untested(trial), passes, goal)
    (weak, strong), (models, disputes) = mistakes(found), by_model(runner, trial)
    rates, error = _pass_rates(trial, passes)
    return BurnIn(
        duration=trial.duration,
        mission=goal.length,
        max_failures=goal.max_failures,
        confidence=goal.confidence,
        depends_on=trial.matters,
        threshold=trial.threshold(goal.confidence),
        **estimate("pass_rate", rate, rates if len(rates) > 1 else np.array([rate]), probability),
        pass_rate_error=error,
        probability=probability,
        best_mission_probability=float(trial.outcomes.chance.max()),
        weak_passed=weak,
        strong_scrapped=strong,
        by_count=_by_count(trial, passes),
        populations=found,
        time_unit=trial.draws.time_unit,
        notes=(*disputes, *notes.on_trial(trial, goal, error)),
        internal=Background(runner.source, runner.seed, {}),
        models=models,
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
