"""What each model of a mix would decide about a burn-in on its own."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._notes import Note
from bayesrepair._wording import chance
from bayesrepair.decisions.burn_in.results import passing_counts
from bayesrepair.decisions.burn_in.trials import TooLong, Trial, TrialRunner
from bayesrepair.decisions.disagreement import (
    View,
    WeightedModel,
    disagreement,
    models_of,
    rival_models,
)
from bayesrepair.prediction.averaging import left_out_note

# The prior weights favour two classes, so a model that fits as well may have little more than this.
WORTH_HEARING = 0.04
# Two rules differ if so many more units pass one, and not only by the last point of a close call.
_PASS_RATES_APART, _CHANCES_APART = 0.15, 0.02


def by_model(runner: TrialRunner, trial: Trial) -> tuple[pd.DataFrame | None, list[Note]]:
    """Each model's weight and own rule for this test, and a note if those rules differ."""
    if not runner.source.members[0].name:
        return None, []
    models, level = models_of(runner.source), runner.mission.confidence
    trials = {models[0].name: trial} if len(models) == 1 else {}
    for model in rival_models(runner.source, 0.0):
        with suppress(TooLong):
            trials[model.name] = runner.rough(model.source, 0.2).run(trial.duration)
    rows = {model.name: {"weight": model.weight} for model in models}
    for name, own in trials.items():
        threshold = own.threshold(level)
        rows[name] |= {
            "threshold": np.nan if threshold is None else threshold,
            "pass_rate": own.pass_rate(level),
            "mission_probability": float(own.mean(own.outcomes.chance, own.passes(level))),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    heard = [(x, trials[x.name]) for x in models if x.weight >= WORTH_HEARING and x.name in trials]
    return table, on_rules(heard, level, needed_age=runner.age_after(trial.duration))


def on_rules(trials: list[tuple[WeightedModel, Trial]], level: float, **options: Any) -> list[Note]:
    """A note, if these models' rules differ. `options` are those of `disagreement`."""
    own = {model.name: trial for model, trial in trials}

    def differ(strict: View, lenient: View) -> bool:
        return _rules_differ(own[strict.by.name], own[lenient.by.name], level)

    views = [View(by, _own_rule(trial, level), trial.pass_rate(level)) for by, trial in trials]
    return disagreement("which units should pass", views, differ, **options)


def _rules_differ(strict: Trial, lenient: Trial, confidence: float) -> bool:
    """Whether the choice between these two matters."""
    if lenient.pass_rate(confidence) - strict.pass_rate(confidence) < _PASS_RATES_APART:
        return False
    if "history" in (strict.matters, lenient.matters):
        return True
    size = min(strict.histories.n_units, lenient.histories.n_units)
    disputed = lenient.passes(confidence)[:size] & ~strict.passes(confidence)[:size]
    gaps = lenient.outcomes.chance[:size] - strict.outcomes.chance[:size]
    return bool(gaps[disputed].max(initial=0) > _CHANCES_APART)


def _own_rule(trial: Trial, confidence: float) -> str:
    """Its rule, as a clause."""
    if (rate := trial.pass_rate(confidence)) in (0, 1):
        return "every unit passes" if rate else "no unit passes"
    if (threshold := trial.threshold(confidence)) is None or np.isinf(threshold):
        return f"{chance(rate, rough=True)} of units pass"
    return f"the {chance(rate, rough=True)} with {passing_counts(threshold)} pass"


def without_runaways(runner: TrialRunner) -> tuple[TrialRunner, list[Note]]:
    """A runner for costing, and a note on the light models that it leaves out.

    Under harmful repair, a mission far longer than the test can have so many failures that a small
    weight would decide every cost.
    """
    if len(models := models_of(runner.source)) == 1:
        return runner, []
    trials = [replace(runner, source=x.source.thinned(200)).run(0.0) for x in models]
    means = np.array([trial.outcomes.expected[0] for trial in trials])
    order = np.argsort(means, kind="stable")
    reached = np.cumsum([models[i].weight for i in order])
    usual = means[order[np.searchsorted(reached, 0.4)]]
    wild = {x.name: x.weight for x, mean in zip(models, means, strict=True) if mean > 3 * usual}
    kept = runner.source.only(x for x in runner.source.members if x.name not in wild)
    reason = (
        "failures run away on the mission. Field returns, or a few units tested to the mission's "
        "end, would rule that out."
    )
    notes = [left_out_note("The choice of duration", wild, reason)] if wild else []
    return replace(runner, source=kept), notes
