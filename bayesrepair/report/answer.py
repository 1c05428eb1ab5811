"""The answer and its findings in sentences, for the terminal and the analyst's first page."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrepair._notes import Severity
from bayesrepair._results import Result, answer_of, sentences, title_of
from bayesrepair._wording import chance, counted, duration, listed, percent
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.drift_summary import is_worth_telling
from bayesrepair.checks.effects.effect import AGE
from bayesrepair.checks.effects.result import Effects, clearest, sentence_on
from bayesrepair.fleet.calendar import spelled_date
from bayesrepair.fleet.details import has_amounts
from bayesrepair.fleet.fleet import calendar_of, units_in_words
from bayesrepair.inference.result import Fit
from bayesrepair.model.model import model_name
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.prediction.forecasts import Forecast, dates_of
from bayesrepair.prediction.schedule import OUT_OF_SERVICE, PLANNED
from bayesrepair.prediction.usage import PACE
from bayesrepair.report import words

_MOST_EFFECTS = 5
_HEAVY = 0.25  # a model's weight in the mix
_SURE = 0.995


def headline(case: Assessment) -> str:
    """The answer, in one sentence."""
    return answer_of(case.lead or case.forecast or case.decisions[0])[0]


def in_brief(decision: Result) -> str:
    """For a decision that is not what the page is about."""
    return f"{title_of(decision)}. {answer_of(decision)[0]}"


def points(case: Assessment) -> list[str]:
    """What follows the headline."""
    found = list(map(in_brief, case.decisions))
    if case.lead is not None:
        found[:1] = answer_of(case.lead)[1:]
        found += [] if case.forecast is None else [in_brief(case.forecast), *_on_method(case)]
    elif case.forecast is not None:
        found = [*_on_forecast(case, case.forecast), *_on_method(case), *found]
    found += [] if case.effects is None else _on_effects(case.effects)
    found += [] if case.fit is None else _on_repair(case.fit, case.probability)
    *first, last = words.assumptions(case.model)
    which = "The leading model" if len(case.weights) > 1 else "The model"
    return [*found, f"{which} assumes that {'; '.join(first)}; and {last}."]


def _on_method(case: Assessment) -> Iterator[str]:
    for member in case.mix.members if case.mix else ():
        if member.optional and member.share > _HEAVY:
            terms = listed(dict.fromkeys(map(column_of, member.model.covariates)))
            yield f"The forecast makes use of each unit's {terms}."
    if (drift := case.drift) is not None and is_worth_telling(drift):
        yield sentences(drift)[0]
    if case.track_record is not None:
        yield sentences(case.track_record)[0]


def _on_forecast(case: Assessment, ahead: Forecast) -> Iterator[str]:
    yield from dates_of(ahead)
    if case.last_period is not None and case.last_period.why:
        yield case.last_period.why
    yield from (answer_of(bill)[0] for bill in case.bills)
    yield from (
        x
        for x in ahead.notes
        if x.code in (OUT_OF_SERVICE, PLANNED, PACE) and x.severity < Severity.CAUTION
    )
    if not ahead.in_service.any():
        return
    if np.isfinite(ahead.total_upper):
        sure = percent(round((1 + ahead.probability) / 2, 10))
        basis = "If the model is right" if case.mix is None else "By this forecast"
        count = counted(ahead.total_upper, "failure")
        yield f"{basis}, planning for {count} is enough {sure} of the time."
    if ahead.fleet.internal.pooled:
        return
    risk = 1 - ahead.p_no_failure.values[ahead.in_service.values]
    least, most = chance(risk.min(), rough=True), chance(risk.max(), rough=True)
    if len(risk) == 1:
        yield f"The chance of at least one failure is {most}."
    elif least == most and (risk.max() <= _SURE or not np.ptp(ahead.median.values)):
        yield f"Each unit's chance of failing at least once is {most}."
    else:
        first = ahead.fleet.units[case.riskiest[0]]
        tied = int(np.sum(np.isclose(risk, risk.max(), rtol=1e-9, atol=0))) - 1
        who = f"unit {first} and {counted(tied, 'other')}" if tied else f"unit {first}"
        if risk.max() > _SURE:  # a chance that many units share says little
            count = counted(float(ahead.median[case.riskiest[0]]), "failure")
            yield f"Most at risk: unit {first}, with about {count} ahead."
        else:
            yield f"Most at risk: {who}, whose chance of failing is {most}. The lowest is {least}."


def _on_effects(found: Effects) -> list[str]:
    """Age, which nearly every reader asks about, and the clearest row of a few other factors."""
    by_factor = {AGE: AGE}
    for name in clearest(found):
        by_factor.setdefault(column_of(name), name)
    names = list(by_factor.values())[:_MOST_EFFECTS]
    return [sentence_on(found, name) for name in names]


def _on_repair(fit: Fit, probability: float) -> Iterator[str]:
    table = fit.summary(probability)

    def side(name: str) -> int:
        """Whether the parameter's interval lies above 1, below it or across it."""
        return int(table["lower"][name] > 1) - int(table["upper"][name] < 1)

    if "q" in table.index and side("q"):
        older, wears = side("q") > 0, side("shape") if "shape" in table.index else 0
        text = (
            f"In the model, a repair makes a unit act {'older' if older else 'younger'} than it is"
        )
        if wears:  # where the rate falls with age, younger is worse
            text += (
                f", which here {'raises' if older == (wears > 0) else 'lowers'} its failure rate"
            )
        yield f"{text}."


def about_fleet(case: Assessment) -> str:
    """The line under the title."""
    if (fleet := case.fleet) is None:
        return model_name(case.model)
    oldest, calendar = duration(fleet.internal.end.max(), case.time_unit), calendar_of(fleet)
    until = f", up to {spelled_date(calendar.last_day(0))}" if calendar.dated else ""
    priced = ""
    if fleet.currency or has_amounts(fleet.internal, "cost"):
        priced = (
            f". The log's costs are in {fleet.currency}"
            if fleet.currency
            else ". Money is in the currency of the log"
        )
    return (
        f"From {counted(fleet.n_failures, 'failure')} of "
        f"{units_in_words(fleet.internal)}{until or f', watched up to an age of {oldest}'}{priced}"
    )
