"""What stands against an answer: the reservations that go with it, and which are serious."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bayesrepair._notes import DISAGREEMENT, Note, Severity
from bayesrepair._results import Result, title_of
from bayesrepair._wording import counted, duration, interval, listed, number
from bayesrepair.analysis.assessment import Assessment, limits_of
from bayesrepair.checks.comparison_result import HARM_OR_FRAILTY
from bayesrepair.checks.findings import CAUTION, FLAGGED
from bayesrepair.fleet.fleet import SIMULATED, WARNING, Fleet, calendar_of
from bayesrepair.fleet.records import HARMFUL
from bayesrepair.model.repairs.capabilities import RecordedTypes
from bayesrepair.prediction.subjects import BEYOND_DATA

_POOR_FIT, _BACKTEST, _CHOICE = "Poor fit", "Backtest", "Choice of model"
_TRACK_RECORD, _DRIFT, _DATA = "Track record", "Drift", "Data"
# These are saved, since a later question would miss them.
_LASTING = (_POOR_FIT, _BACKTEST, _CHOICE, _TRACK_RECORD)
_FEWEST_TESTED = 20  # failures in the replays, for them to outweigh a failed check
_HEAVY = 0.05  # the weight of a model whose own forecast is worth a mention
_FEW_FAILURES = 10
_MUCH = 0.1  # of a forecast's failures. Were a smaller share off by half, it would hardly show.
_SAME_FORECAST = 0.1  # forecasts whose median and limits differ by a smaller share agree


# What a manager is told of a reservation on these topics, unless it has plain words of its own.
IN_PLAIN_WORDS = {
    _POOR_FIT: "The past failures do not follow the pattern that this assumes, so it is rough.",
    _BACKTEST: "Tried on the earlier part of the log, this method missed what came next.",
    _TRACK_RECORD: "Tried on earlier periods of the log, this method missed more than it should.",
    _CHOICE: "Another reading of the log is as sound, and gives other figures.",
    _DRIFT: "The failure rate moves over time, and this leaves that out.",
    "Computation": "The calculation did not settle, so every figure is rough.",
    "Given model": "The failure rates were assumed, and not learned from a log.",
}


def _reservation(topic: str, text: str, serious: bool = False, plain: str = "") -> Note:
    return Note(text, topic, Severity.SERIOUS if serious else Severity.CAUTION, plain)


def reservations(case: Assessment) -> tuple[Note, ...]:
    """The serious ones first. The code of each is its topic, under which the report shows it."""
    notes = dict.fromkeys(
        [
            *_on_track_record(case),
            *_on_soundness(case, _is_vouched_for(case)),
            *on_records(case.fit.fleet if case.fit else None, case.fleet),
            *_on_forecast(case),
            *on_results(case.decisions),
            *on_results(filter(None, [case.review])),
            *_on_bills(case),
            *_on_choice(case),
            *_on_causes(case),
            *_on_priors(case),
        ]
    )
    topics = {note.code for note in notes}
    earlier = case.mix.doubts if case.mix else case.fit.internal.doubts if case.fit else ()
    return serious_first([*notes, *(note for note in earlier if note.code not in topics)])


def serious_first(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Each of these once, in order of severity."""
    return tuple(sorted(dict.fromkeys(notes), key=lambda note: -note.severity))


def lasting_doubts(case: Assessment) -> tuple[tuple[Note, ...], tuple[Note, ...]]:
    """Those to be saved with the mix of an analysis, and those for its best fit alone."""
    of_mix = tuple(
        x
        for x in case.reservations
        if x.code in _LASTING or (x.code == _DATA and x.severity == Severity.SERIOUS)
    )
    alone = [note for note in _on_soundness(case, vouched=False) if note.code in _LASTING]
    alone += [note for note in of_mix if note.code in (_CHOICE, _DATA)]
    if case.drift is not None and case.drift.found:
        text = (
            "The fleet's rate drifts, and this one fit leaves that out, so its forecasts can "
            "be far off. Forecast from the Analysis, or from its folder."
        )
        alone.append(_reservation(_DRIFT, text, True))
    return of_mix, tuple(alone)


def _on_track_record(case: Assessment) -> Iterator[Note]:
    if (record := case.track_record) is not None:
        yield from (_reservation(_TRACK_RECORD, note, True) for note in record.notes)
    elif case.mix is not None and case.fit is not None:
        text = "The record is too short to replay the forecast on, so the method is untested here."
        if not calendar_of(case.fit.fleet).shows_time:
            text = "The log does not show when failures came, so the forecast cannot be replayed."
        elif not calendar_of(case.fit.fleet).is_fair:
            text = (
                "So many records end at a failure that the forecast cannot be replayed, nor "
                "a drift found. For both, give the ages at which observation really ended."
            )
        plain = "This log gives no way to test the method on earlier periods."
        yield _reservation(_TRACK_RECORD, text, plain=plain)


def _is_vouched_for(case: Assessment) -> bool:
    """Whether the forecast has done well enough on this record to outweigh a poor fit."""
    record = case.track_record
    if len(case.weights) < 2 and case.comparison is None and not (case.drift and case.drift.found):
        return False  # the forecast is that one model's, and has all its faults
    return record is not None and record.passed and int(record.observed.sum()) >= _FEWEST_TESTED


def _on_soundness(case: Assessment, vouched: bool) -> Iterator[Note]:
    if case.fit is None:
        yield _reservation(
            "Given model",
            "The parameters were given, not fitted, so the intervals allow no doubt about them.",
        )
    elif problems := case.fit.diagnostics.problems:
        text = "The sampler's checks failed, so every figure here is rough. "
        yield _reservation("Computation", text + " ".join(problems), True)
    if case.check is None and case.fleet is not None:
        yield _reservation("Not done", "The model was not checked against the record.")
    findings = case.check.findings if case.check else ()
    if flagged := [finding.sentence for finding in findings if finding.status == FLAGGED]:
        more = f" {counted(len(flagged) - 1, 'more check')} failed too." if flagged[1:] else ""
        text = f"The model does not match the record. {flagged[0]}{more}"
        if not vouched:
            yield _reservation(_POOR_FIT, text, True)
        elif case.decisions:  # the replays vouch for the forecast, and `effects` uses no model
            text = (
                "The forecast held when it was replayed, but a decision rests on the leading "
                f"model, which does not match the record. {flagged[0]}"
            )
            yield _reservation(_POOR_FIT, text)
    if (past := case.backtest) is not None:
        lower, upper = float(past.total_lower[0]), float(past.total_upper[0])
        if not lower <= past.total_observed <= upper:
            yield _reservation(
                _BACKTEST,
                f"Forecast from the earlier part of the record, the model missed the later part: "
                f"there were {counted(past.total_observed, 'failure')} "
                f"{interval(lower, upper, past.probability)}.",
                not vouched,
            )
    yield from (_reservation("Not done", note) for note in case.notes)


def on_records(fitted: Fleet | None, other: Fleet | None) -> Iterator[Note]:
    """What stands against the fitted log, and against another that the answer is about."""
    for fleet in filter(None, (fitted, other)):
        for note in fleet.notes:
            if note.severity >= Severity.CAUTION:
                serious = note.severity == Severity.SERIOUS
                yield _reservation(_DATA, note.removeprefix(WARNING), serious, note.plain)
            elif note.code == SIMULATED:
                plain = "The failures are simulated, and not real."
                yield _reservation(_DATA, f"The failures are not real. {note}", plain=plain)
    if fitted is not None and fitted.n_failures < _FEW_FAILURES:
        count = counted(fitted.n_failures, "failure")
        text = f"The record holds {count}, so the priors weigh heavily."
        yield _reservation(_DATA, text, plain=f"The log holds {count}, which is little to go on.")


def on_results(results: Iterable[Result]) -> Iterator[Note]:
    """Their own cautions, each under its result's title. A disagreement keeps its code."""
    for result in results:
        for note in getattr(result, "notes", ()):
            if note.severity >= Severity.CAUTION:
                topic = note.code if note.code in (DISAGREEMENT, _DATA) else title_of(result)
                yield Note(note, topic, note.severity, note.plain)


def _on_forecast(case: Assessment) -> Iterator[Note]:
    """The oldest unit always outgrows the record, which matters only if it counts for much."""
    if (ahead := case.forecast) is None:
        return
    ages, horizon = ahead.fleet.internal.present_age, np.maximum(np.asarray(ahead.horizon), 1e-300)
    beyond = np.clip((ages - ages.max()) / horizon + 1, 0, 1)  # the share of each unit's horizon
    expected = np.nan_to_num(ahead.expected.values, posinf=1e9)
    is_fitted = case.fit is not None and ahead.fleet is case.fit.fleet
    if is_fitted and beyond @ expected < _MUCH * expected.sum():
        ahead = replace(ahead, notes=tuple(x for x in ahead.notes if x.code != BEYOND_DATA))
    yield from on_results([ahead])


def _on_bills(case: Assessment) -> Iterator[Note]:
    """What stands against their amounts. They repeat the forecast's own notes."""
    if case.forecast is not None and case.lead is None:
        yield from (x for x in on_results(case.bills) if x not in case.forecast.notes)


def _on_choice(case: Assessment) -> Iterator[Note]:
    if (comparison := case.comparison) is None:
        return
    if case.mix is None and not comparison.tied.sel(model=case.name):
        text = f"This page uses {case.name}, but {comparison.recommended} predicts clearly better."
        yield _reservation(_CHOICE, text, True)
    fits = comparison.fits
    if rough := [n for n in fits if n != case.name and not fits[n].diagnostics.passed]:
        yield _reservation(
            "Comparison",
            f"Among the other models, {listed(rough)} failed the sampler's checks, so the "
            "comparison is rough.",
        )
    if (ahead := case.forecast) is None or not case.rivals or len(case.weights) == 1:
        return
    ours = limits_of(ahead)
    with np.errstate(invalid="ignore"):
        apart = {
            name: np.nan_to_num(np.abs(rival - ours) / (ours + 10), posinf=1e9).max()
            for name, rival in case.rivals.items()
            if case.weights.get(name, 1.0) >= _HEAVY
        }
    if apart and apart[name := max(apart, key=apart.__getitem__)] > _SAME_FORECAST:
        median, lower, upper = case.rivals[name]
        count = "runaway failures" if np.isinf(median) else f"about {number(median)}"
        period = duration(float(ahead.horizon), case.time_unit)
        other = f"The data cannot rule out another model, {name}, which"
        if name in fits and not comparison.tied.sel(model=name):  # so it is here by its weight
            other = (
                f"{name} scores worse on held-out data, but its replays earn it "
                f"{case.weights[name]:.0%} of the forecast's weight. By itself it"
            )
        yield _reservation(
            _CHOICE,
            f"{other} forecasts {count} "
            f"{interval(lower, upper, ahead.probability)} for the next {period}, against "
            f"{number(ahead.total_median)} here.",
            case.mix is None and not ahead.total_lower <= median <= ahead.total_upper,
            "Another sound reading of the log gives the whole fleet "
            f"{count.removesuffix(' failures')} failures "
            f"{interval(lower, upper, ahead.probability)} in the next {period}, against "
            f"{number(ahead.total_median)}.",
        )


def _on_causes(case: Assessment) -> Iterator[Note]:
    if case.fit is None:
        return
    fleet, models, said = case.fit.fleet, [case.model], []
    if isinstance(case.model.repair.internal, RecordedTypes) and fleet.internal.repairs.any():
        return
    if (comparison := case.comparison) is not None:
        models += [fit.model for name, fit in comparison.fits.items() if comparison.tied.loc[name]]
        said = [note for note in comparison.notes if note.code == HARM_OR_FRAILTY]
    harmful = [model.repair.internal.special_type == HARMFUL for model in models]
    if not (harmful[0] or case.decisions):  # the page then blames no repair, and advises nothing
        return
    if fleet.n_units == 1:
        if harmful[0]:
            text = "With one unit, only the model's form tells harmful repair from ageing."
            yield _reservation("Cause", text)
    elif any(harmful) or any(model.frailty is not None for model in models):
        general = "Failure times alone cannot tell harmful repair from differences between units."
        yield _reservation("Cause", said[0] if said else general)


def _on_priors(case: Assessment) -> Iterator[Note]:
    findings = case.check.findings if case.check else ()
    cautions = (x for x in findings if x.status == CAUTION and (x.name == "priors" or not case.mix))
    yield from (_reservation(x.name.capitalize(), x.sentence) for x in cautions)
