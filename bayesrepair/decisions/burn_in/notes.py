"""The reservations that go with a burn-in rule and its verdicts, in words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from bayesrepair._notes import DISAGREEMENT, Note, Severity, monte_carlo, remark
from bayesrepair._wording import chance, counted, duration, number
from bayesrepair.decisions.burn_in.mission import Mission
from bayesrepair.decisions.burn_in.results import BurnIn
from bayesrepair.decisions.burn_in.trials import Trial
from bayesrepair.fleet.records import Records
from bayesrepair.inference.clocks import model_ages
from bayesrepair.inference.draws import Source
from bayesrepair.prediction import subjects
from bayesrepair.prediction.averaging import dominated, runaway_note

NOTHING_TO_SCREEN = Note(
    "This model gives screening nothing to work on: a test only ages units.", "nothing-to-screen"
)
ONE_LOT = remark(
    "These figures are for lots like the fitted units. A worse lot does worse, so judge each new "
    "lot on its own test.",
    "one-lot",
)
# What a manager is told for a caution of each code. None has a figure, so none can disagree.
_PLAIN = {
    subjects.BEYOND_DATA: "No unit was watched for as long as the test and the mission together, "
    "so the chances assume that the pattern on test carries on.",
    "nothing-to-screen": "The test cannot tell a good unit from a poor one. It only ages them.",
    "no-weak-units": "These figures assume that all units start alike, with no weak ones.",
    "not-followed": "A few units would fail so often on test that they count as rejects.",
    "runaway": "The expected number of failures in the field is unreliable. The chances are not.",
    "left-out": "The costs leave out a small risk that failures come ever faster in the field.",
    "close-verdicts": "Some units are so near the pass mark that they could go either way.",
    "other-records": "Some units did not have the standard test. Each is judged on the one it had.",
    "beside-the-rule": "Go by the list of verdicts: for some units, more than the count matters.",
    "covariates": "The rule is for the commonest kind of unit. Each verdict is for its own kind.",
    "rough-fit": "The calculation did not settle fully, so the figures are rough.",
    "lots-pooled": "The earlier lots could not be told apart, so a poor lot is harder to spot.",
}


def on_cohorts(failed_units_leave: bool) -> Note:
    """What a table of counts cannot support."""
    text = "The table does not say which units failed, so it cannot show weak units or repeats. "
    if failed_units_leave:
        text += "Failed units left the test, so only units with no failure are passed."
    else:
        text += "A repaired unit is taken to be as good as one that never failed."
    remedy = "To judge units one by one, give a log with serial numbers."
    return Note(f"{text} {remedy}", "cohorts", plain=text)


def each_once(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Without repeats. Of those on a disagreement or on the data's reach, the first says enough.

    Each caution gets its words for a manager.
    """
    found: dict[str, Note] = {}
    for given in notes:
        note = Note(given, given.code, given.severity, _PLAIN.get(given.code, given.plain))
        found.setdefault(
            note.code if note.code in (DISAGREEMENT, subjects.BEYOND_DATA) else note, note
        )
    return tuple(found.values())


def on_contradiction(
    name: str, misses: Sequence[str], own: float | None = None, known: bool = False
) -> Note:
    """For a lot that its source would hardly produce. `own` is its passed units' mean chance."""
    lot, found = f"Lot {name}" if name else "This lot", f"It has {'; and '.join(misses[:2])}."
    if not known:
        text = f"{lot} matches none of the models. {found} Its figures may be far off."
        plain = f"{lot} failed in a pattern that is not understood, so its figures may be far off."
        return Note(text, "poor-fit", Severity.SERIOUS, plain)
    text = f"{lot} contradicts the model, on which the verdicts rest. {found}"
    if own is not None and not np.isnan(own):
        text += f" By its own record, about {chance(own, rough=True)} of the passed units would "
        text += "meet the mission."
    text += " To judge it on that record, give a log as the source."
    plain = f"{lot} did not behave as assumed, so its verdicts are unsafe."
    return Note(text, "lot-contradicts", Severity.SERIOUS, plain)


def on_covariates(assumed: Mapping[str, object]) -> Note:
    """For a rule whose covariates were taken from the lot."""
    values = ", ".join(f"{name} = {value}" for name, value in assumed.items())
    return Note(f"The rule and its pass rate are for units with {values}.", "covariates")


def on_trial(trial: Trial, goal: Mission, error: float) -> Iterator[Note]:
    """`error` is the Monte Carlo standard error of the pass rate."""
    yield from subjects.beyond_data(
        trial.draws, model_ages(trial.draws, np.array([trial.duration]), goal.length)
    )
    alike = all(model.frailty is None and not model.initial_age for model in trial.draws.models)
    if alike and trial.matters != "nothing":
        yield Note(
            "This model has no weak units: all start alike, and differ only in the state that "
            "their repairs on test leave them in.",
            "no-weak-units",
        )
    if (lost := 1 - trial.mass.sum()) > 1e-4:
        yield Note(
            f"Some units ({chance(lost)}) fail too often on test to be followed. They count as "
            "rejected, and are left out of the figures for all tested units.",
            "not-followed",
        )
    if dominated(means := trial.outcomes.expected_by_draw):
        mean, finite = "the mean number of failures on the mission", bool(np.isfinite(means).all())
        yield runaway_note(mean, "The probabilities are not affected.", finite)
    if trial.matters == "history":
        yield monte_carlo(
            f"The pass rate comes from {trial.histories.n_units - 1:,} simulated histories with "
            f"failures. Its Monte Carlo standard error is {number(100 * error, 2)} points."
        )


def on_verdicts(source: Source, lot: Records, rule: BurnIn) -> Iterator[Note]:
    """For a rule that has verdicts on this lot."""
    assert rule.verdicts is not None
    verdicts = rule.verdicts.sel(unit=lot.units)
    yield from subjects.beyond_data(source, model_ages(source, lot.present_age, rule.mission))
    margin = abs(verdicts.mission_probability - rule.confidence)
    if close := int(np.sum(margin < 2 * verdicts.mission_probability_error)):
        yield Note(
            f"The verdict on {counted(close, 'unit')} is within Monte Carlo error of going the "
            "other way.",
            "close-verdicts",
        )
    as_planned = lot.were_tested_for(rule.duration)
    if others := np.sum(~as_planned):
        yield Note(
            f"Of these units, {others:,} had a record other than a test of "
            f"{duration(rule.duration, rule.time_unit)}. Each is judged on its own record, from "
            "its own age.",
            "other-records",
        )
    if rule.threshold is None or lot.pooled:
        return
    by_count = np.where(lot.counts <= rule.threshold, "pass", "eliminate")
    if differ := int(np.sum(as_planned & (verdicts.verdict.values != by_count))):
        yield Note(
            f"The verdict on {counted(differ, 'unit')} differs from the count rule. It also weighs "
            "their own covariates and repair types.",
            "beside-the-rule",
        )
