"""The page's sections, in the order in which they are read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from bayesrepair._notes import Severity
from bayesrepair._results import Result, answer_of, brief_table, sentences, title_of
from bayesrepair._spelling import option
from bayesrepair._version import __version__
from bayesrepair._wording import duration, listed, percent
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.checks.effects.result import Effects
from bayesrepair.checks.findings import CAUTION, FLAGGED, PASSED, SKIPPED
from bayesrepair.decisions.costs import Costs
from bayesrepair.fleet.details import has_amounts
from bayesrepair.inference.classical import in_classical_terms
from bayesrepair.inference.result import draws_of
from bayesrepair.model.model import groups_of, model_name, pooled_parameters, settings_of
from bayesrepair.model.repairs.capabilities import changes_nothing
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.prediction.forecasts import dates_of
from bayesrepair.prediction.mtbf import Mtbf
from bayesrepair.report import (
    check_plots,
    history_plots,
    model_plots,
    question_plots,
    tables,
    time_plots,
    words,
)
from bayesrepair.report.layout import (
    Picture,
    Section,
    across,
    of_result,
    picture,
    plotter_of,
    title_of_plot,
)
from bayesrepair.report.tables import Cell, Table

_TONES = {FLAGGED: "bad", CAUTION: "wary", PASSED: "good", SKIPPED: "plain"}


def opening_picture(case: Assessment) -> Picture | None:
    """The record's failures over time, running on into the forecast. Or the lead's plot."""
    if plotter := plotter_of(case.lead):
        draw = partial(plotter, case.lead)
        return across(title_of_plot(draw()), draw, "")
    if (ahead := case.forecast) is None or not ahead.internal.calendar.shows_time:
        return None
    caption = "A period that is cut short is drawn as if it were whole."
    if not ahead.internal.calendar.dated:
        caption += " The log has no dates, so every unit's record is drawn to end at the present."
    return across(
        "Failures over time, and the forecast", partial(time_plots.periods, ahead), caption
    )


def sections(case: Assessment) -> Iterator[Section]:
    first = (_forecast, _decisions) if case.lead is None else (_decisions, _forecast)
    for make in (
        *first,
        _review,
        _further,
        _effects,
        _track_record,
        _drift,
        _record,
        evidence,
        _provenance,
    ):
        yield from make(case)


def evidence(case: Assessment) -> Iterator[Section]:
    """The model, and how it has stood up."""
    for make in (_model, _comparison, _check, _backtest, _computation):
        yield from make(case)


def _record(case: Assessment) -> Iterator[Section]:
    if (fleet := case.fleet) is None or case.band is None:
        return
    first, *notes = sentences(case.curves["failures"])
    curve = picture(
        "Failures per unit, by age",
        history_plots.mcf_over_band(case.curves["failures"], case.band),
        "The mean cumulative function. Where it bends up, failures are coming faster. If the model "
        "is right, it stays mostly inside the band.",
    )
    caption = "Each line is the time for which one unit was watched."
    if fleet.internal.grouped:
        caption += " A mark stands for the count of an interval, and a larger one for more."
    if fleet.n_units > history_plots.MOST_UNITS:
        caption += (
            f" It shows a random {history_plots.MOST_UNITS} of the {fleet.n_units:,} units; the "
            "model uses them all."
        )
    events = picture("Each unit's failures", history_plots.events(fleet), caption)
    yield Section("The record", [first], [curve, events], [*notes, *case.band.notes])


def _forecast(case: Assessment) -> Iterator[Section]:
    if (ahead := case.forecast) is None:
        return
    assert isinstance(ahead.horizon, float)
    period, model = duration(ahead.horizon, case.time_unit), case.model
    lead = f"The forecast takes each unit on for {period} from the end of its own record"
    lead += ", and allows for doubt about the parameters." if case.fit else "."
    if ahead.in_service.all():
        lead += " It assumes that every unit is still in service."
    notes: list[str] = [note for note in ahead.notes if note.severity < Severity.CAUTION]
    if case.horizon is None:
        notes.append(f"No horizon was given, so {period} was chosen to suit the record.")
    forgetful = changes_nothing(model.repair.internal, model.baseline.internal)
    if forgetful and model.frailty is None and ahead.fleet.n_units > 1 and len(case.weights) < 2:
        basis = "age and covariates" if model.covariates else "age"
        notes.insert(0, f"In this model a unit's risk follows its {basis}, not its past failures.")
    total = picture(
        "How many failures in all",
        model_plots.forecast(ahead),
        f"The dark bars are the {percent(ahead.probability)} interval.",
    )
    groups = tables.groups(ahead.groups, "Failures ahead", ahead.probability)
    units = tables.riskiest(case, ahead), tables.next_failures(case)
    blocks = [total, *units, groups, tables.periods(ahead), tables.mix(case)]
    yield Section("The forecast", [lead], blocks, notes)


def _review(case: Assessment) -> Iterator[Section]:
    if (review := case.review) is None:
        return
    parts = {"By unit": review.units, "By cause": review.causes, "Amounts": review.amounts}
    blocks = [tables.reviewed(rows, review.probability, title) for title, rows in parts.items()]
    yield Section("Since the last report", answer_of(review), blocks, review.notes)


def _effects(case: Assessment) -> Iterator[Section]:
    if case.effects is not None and not any(isinstance(x, Effects) for x in case.decisions):
        yield of_result(case.effects)


def _track_record(case: Assessment) -> Iterator[Section]:
    if (record := case.track_record) is None:
        return
    replays = picture(
        "What it would have said, and what happened",
        time_plots.track_record(record),
        "Each forecast was made from the record up to its own start, by fitting every model again.",
    )
    blocks = [replays, tables.track_record(record), tables.replayed_parts(record)]
    yield Section("The track record", answer_of(record), blocks, record.notes)


def _drift(case: Assessment) -> Iterator[Section]:
    if (drift := case.drift) is None:
        return
    factor = across(
        "The fleet's rate, relative to its long-run model",
        partial(time_plots.drift, drift),
        "Dots are each period's failures over those expected, and a triangle is off the scale. The "
        "line is the drift as it could be judged at the time. The forecast starts from its end.",
    )
    yield Section("Drift", sentences(drift), [factor])


def _decisions(case: Assessment) -> Iterator[Section]:
    for decision in case.decisions:
        yield of_result(decision, leads=decision is case.lead)


def _further(case: Assessment) -> Iterator[Section]:
    told = () if case.forecast is None else (*case.forecast.notes, *dates_of(case.forecast))
    for result in case.further:
        section = _of_further(case, result)
        lead, notes = ([x for x in each if x not in told] for each in (section.lead, section.notes))
        yield section._replace(lead=lead, notes=notes)


def _of_further(case: Assessment, result: Result) -> Section:
    if isinstance(result, Mtbf):
        caption = "A line that rises is reliability growth, and one that falls is wear."
        plots = [picture("Duane plot", question_plots.mtbf(result), caption)] if case.growth else []
        return Section("Mean time between failures (MTBF)", answer_of(result), plots, result.notes)
    if not isinstance(result, Costs):
        return of_result(result)
    parts = brief_table(result) if result.by_cause is None else result.by_cause
    so_far = history_plots.mcf_over_band(case.curves[result.of], None)
    blocks = [
        picture(f"The {result.of} in each period ahead", question_plots.costs(result)),
        picture(f"The {result.of} of a unit so far, by age", so_far),
        tables.of_frame(parts.drop(columns="failures", errors="ignore")),
        tables.groups(result.groups, result.of.capitalize(), result.probability),
    ]
    return Section(title_of(result), answer_of(result), blocks, result.notes)


def _model(case: Assessment) -> Iterator[Section]:
    model, fit = case.model, case.fit
    lead, notes = [f"{model_name(model)}."], []
    if len(case.weights) > 1:
        lead.append(
            f"This model leads the forecast, with {max(case.weights.values()):.0%} of its weight."
        )
    if rest := list(settings_of(model)):
        notes.append(f"Also given: {'; '.join(rest)}.")
    if fit is None:
        yield Section("The model", lead, [tables.known_parameters(model, case.time_unit)], notes)
        return
    lead += in_classical_terms(draws_of(fit), case.probability)
    if case.mix is not None and case.mix.ageing is not None:
        lead.append(
            "Its baseline follows the calendar as well as the units' age, so read the ageing from "
            "“What drives failures”. Decisions allow for that."
        )
    caption = "The posterior is what is believed after the data, and the prior what was before."
    if (size := len(fit.internal.values) - len(pooled_parameters(model))) > model_plots.MOST_PANELS:
        caption += f" It shows {model_plots.MOST_PANELS} of the {size} parameters."
    priors = picture("What the data added", model_plots.parameters(fit), caption)
    used = [*map(column_of, model.covariates), *(term.column for term in groups_of(model))]
    if unused := [x for x in fit.fleet.internal.covariates if x not in used]:
        notes.append(f"The log also has {listed(unused)}, which this model does not use.")
    table = tables.parameters(fit, case.probability)._replace(title="Parameters")
    yield Section("The model", lead, [table, priors], [*fit.notes, *notes])


def _comparison(case: Assessment) -> Iterator[Section]:
    skipped = words.not_fitted(case.skipped)
    if (comparison := case.comparison) is None:
        if skipped:
            yield Section("Other models", ["No other model could be compared."], [], skipped)
        return
    verdict, *notes = sentences(comparison)
    scores = picture(
        "How well each predicts data that it has not seen",
        model_plots.comparison(comparison),
        "Further right is better. The lines reach two standard errors each way.",
    )
    table = tables.comparison(case, comparison)
    yield Section("Other models", [verdict], [table, scores], [*notes, *skipped])


def _check(case: Assessment) -> Iterator[Section]:
    if (check := case.check) is None:
        return
    ranked = sorted(check.findings, key=lambda finding: list(_TONES).index(finding.status))
    rows = [[Cell(x.status, tone=_TONES[x.status]), Cell(x.sentence)] for x in ranked]
    gaps = None
    if not check.residuals.empty:
        caption = (
            "If the model is right, the line follows the diagonal and stays mostly inside the band."
        )
        gaps = picture("The gaps between failures", check_plots.residuals(check), caption)
    table = Table(["Result", "Finding"], rows, title="The checks")
    yield Section("Does the model fit?", sentences(check)[:1], [table, gaps], check.notes)


def _backtest(case: Assessment) -> Iterator[Section]:
    if (past := case.backtest) is None:
        return
    totals = picture(
        "Forecasts of the hidden part, and what happened",
        check_plots.backtest(past),
        f"Each forecast is a median with its {percent(past.probability)} interval.",
    )
    first, *notes = sentences(past)
    yield Section("Would it have been right?", [first], [tables.backtest(past), totals], notes)


def _computation(case: Assessment) -> Iterator[Section]:
    if (fit := case.fit) is None:
        return
    fits, pareto_k = {model_name(fit.model): fit}, {}
    if case.comparison is not None:
        fits = dict(case.comparison.fits) | {str(case.name): fit}
        pareto_k = case.comparison.to_frame()["pareto_k"].to_dict()
    failed = [name for name, each in fits.items() if not each.diagnostics.passed]
    lead = f"{'Every' if len(fits) > 1 else 'The'} fit passed the sampler's checks."
    if failed:
        lead = f"{listed(failed)} did not pass the sampler's checks."
    problems = [f"{name}: {text}" for name in failed for text in fits[name].diagnostics.problems]
    table = tables.diagnostics(fits, pareto_k)
    yield Section("Is the computation sound?", [lead], [table], problems)


def _provenance(case: Assessment) -> Iterator[Section]:
    fit, fleet = case.fit, case.fleet
    notes: list[str] = list(fleet.notes) if fleet is not None else []
    if fleet is not None and not case.time_unit:
        notes.append("The log does not name its time unit, so the page says “time units”.")
    if fleet is not None and has_amounts(fleet.internal, "cost") and not fleet.currency:
        notes.append(f"The log does not name its currency. To show one, give {option('currency')}.")
    if fit is not None:
        if fleet is not fit.fleet:
            notes += [f"The model was fitted to another record. {fit.fleet}.", *fit.fleet.notes]
        chains, draws = fit.internal.shape
        libraries = ", ".join(f"{name} {version}" for name, version in fit.versions.items())
        notes.append(
            f"Fitted with {chains} chains of {draws:,} draws, seed {fit.seed}: {libraries}."
        )
    yield how_it_was_made(notes, case.seed)


def how_it_was_made(notes: Sequence[str], seed: int) -> Section:
    """The last section."""
    last = f"Written by bayesrepair {__version__}, with seed {seed}. Intervals are equal-tailed."
    return Section("How this was made", [], [], [*notes, last])
