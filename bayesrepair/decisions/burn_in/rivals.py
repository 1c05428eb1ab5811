"""What each model of a mix would decide about a burn-in on its own."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._notes import Note
from bayesrepair._wording import chance
from bayesrepair.decisions.burn_in.results import passing_counts
from bayesrepair.decisions.burn_in.trials import TooLong, Trial, TrialRunner
from bayesrepair.decisions.disagreement import Voice, disagreement, rival_voices, voices_of
from bayesrepair.inference.clocks import model_ages
from bayesrepair.prediction import subjects

# The prior weights favour two classes, so a model that fits as well may have little more than this.
WORTH_HEARING = 0.04
# Two rules differ if so many more units pass one, and not only by the last point of a close call.
_PASS_RATES_APART, _CHANCES_APART = 0.15, 0.02


def by_model(runner: TrialRunner, trial: Trial) -> tuple[pd.DataFrame | None, list[Note]]:
    """Each model's weight and own rule for this test, and a note if those rules differ."""
    if not runner.source.members[0].name:
        return None, []
    voices, level = voices_of(runner.source), runner.mission.confidence
    trials = {voices[0].name: trial} if len(voices) == 1 else {}
    for voice in voices if len(voices) > 1 else ():
        with suppress(TooLong):
            trials[voice.name] = replace(runner, source=voice.source, effort=0.2).run(
                trial.duration
            )
    rows = {voice.name: {"weight": voice.weight} for voice in voices}
    for name, own in trials.items():
        threshold = own.threshold(level)
        rows[name] |= {
            "threshold": np.nan if threshold is None else threshold,
            "pass_rate": own.pass_rate(level),
            "mission_probability": float(own.mean(own.outcomes.chance, own.passes(level))),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    heard = [
        (x, trials[x.name]) for x in rival_voices(runner.source, WORTH_HEARING) if x.name in trials
    ]
    heard.sort(key=lambda pair: pair[1].pass_rate(level))
    if not heard or not rules_differ(heard[0][1], heard[-1][1], level):
        return table, []
    heaviest = max(heard, key=lambda pair: pair[0].weight)
    pair = heard[0], heaviest if rules_differ(heard[0][1], heaviest[1], level) else heard[-1]
    views = [(voice, own_rule(own, level)) for voice, own in pair]
    return table, [disagreement("which units should pass", views, reach_of(runner, trial.duration))]


def rules_differ(strict: Trial, lenient: Trial, confidence: float) -> bool:
    """Whether the choice between these two matters."""
    if lenient.pass_rate(confidence) - strict.pass_rate(confidence) < _PASS_RATES_APART:
        return False
    if "history" in (strict.matters, lenient.matters):
        return True
    size = min(strict.histories.n_units, lenient.histories.n_units)
    disputed = lenient.passes(confidence)[:size] & ~strict.passes(confidence)[:size]
    gaps = lenient.outcomes.chance[:size] - strict.outcomes.chance[:size]
    return bool(gaps[disputed].max(initial=0) > _CHANCES_APART)


def own_rule(trial: Trial, confidence: float) -> str:
    """Its rule, as a clause."""
    if (rate := trial.pass_rate(confidence)) in (0, 1):
        return "every unit passes" if rate else "no unit passes"
    if (threshold := trial.threshold(confidence)) is None or np.isinf(threshold):
        return f"{chance(rate, rough=True)} of units pass"
    return f"the {chance(rate, rough=True)} with {passing_counts(threshold)} pass"


def reach_of(runner: TrialRunner, duration: float) -> dict[str, float]:
    """As `disagreement` takes it."""
    needed = float(model_ages(runner.source, np.array(duration), runner.mission.length))
    return {"seen": subjects.observed_age(runner.source) or np.inf, "needed": needed}


def without_runaways(runner: TrialRunner) -> tuple[TrialRunner, list[Voice]]:
    """For costing, and the light models that it leaves out.

    Under harmful repair, a mission far longer than the test can have so many failures that a small
    weight would decide every cost.
    """
    if len(voices := voices_of(runner.source)) == 1:
        return runner, []
    trials = [replace(runner, source=x.source.thinned(200)).run(0.0) for x in voices]
    means = np.array([trial.outcomes.expected[0] for trial in trials])
    order = np.argsort(means)
    reached = np.cumsum([voices[i].weight for i in order])
    usual = means[order[np.searchsorted(reached, 0.4)]]
    wild = [voice for voice, mean in zip(voices, means, strict=True) if mean > 3 * usual]
    kept = (x for x in runner.source.members if x.name not in {voice.name for voice in wild})
    return replace(runner, source=runner.source.only(kept)), wild
