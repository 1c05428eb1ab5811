"""The top of the page: the answer in plain words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrepair._notes import Severity
from bayesrepair._results import Result, answer_of, sentences, title_of
from bayesrepair._wording import chance, counted, duration, interval, listed, percent, ratio
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.drift_summary import is_worth_telling
from bayesrepair.fleet.calendar import spelled_date
from bayesrepair.fleet.fleet import calendar_of, units_in_words
from bayesrepair.inference.result import Fit
from bayesrepair.model.model import covariates_of, model_name
from bayesrepair.model.repairs.capabilities import changes_nothing
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.prediction.forecasts import Forecast, dates_of
from bayesrepair.prediction.schedule import OUT_OF_SERVICE, PLANNED
from bayesrepair.prediction.usage import PACE
from bayesrepair.report import words

_MOST_RATIOS = 4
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
    if case.fit is not None:
        table = case.fit.summary(case.probability)
        found += _on_ageing(case.fit, table)
        found += list(_on_covariates(case.fit, table))[:_MOST_RATIOS]
    *first, last = words.assumptions(case.model)
    which = "The best single model" if len(case.weights) > 1 else "The model"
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


def _on_ageing(fit: Fit, table: pd.DataFrame) -> Iterator[str]:
    def side(name: str) -> int:
        """Whether the parameter's interval lies above 1, below it or across it."""
        return int(table["lower"][name] > 1) - int(table["upper"][name] < 1)

    if "shape" in table.index and not calendar_of(fit.fleet).shows_time:
        yield "The counts do not show whether a unit's failures come more or less often as it ages."
    elif "shape" in table.index and fit.fleet.internal.ages_known:
        trend = "It is not clear whether failures come more or less often as a unit ages"
        if side("shape"):
            trend = f"Failures come {'more' if side('shape') > 0 else 'less'} often as a unit ages"
        if not changes_nothing(fit.model.repair.internal, fit.model.baseline.internal):
            trend += ", apart from the effect of repairs"
        yield f"{trend}."
    if "q" in table.index and side("q"):
        older, wears = side("q") > 0, side("shape") if "shape" in table.index else 0
        text = f"A repair makes a unit act {'older' if older else 'younger'} than it is"
        if wears:  # where the rate falls with age, younger is worse
            text += (
                f", which here {'raises' if older == (wears > 0) else 'lowers'} its failure rate"
            )
        yield f"{text}."


def _on_covariates(fit: Fit, table: pd.DataFrame) -> Iterator[str]:
    covariates = covariates_of(fit.model)
    for position, level in enumerate(covariates.levels):
        term, column = covariates.label(position), covariates.columns[position]
        if f"rate_ratio[{term}]" not in table.index:
            continue
        row = table.loc[f"rate_ratio[{term}]"]
        if row["lower"] <= 1 <= row["upper"]:
            continue
        median = ratio(row["median"])
        limits = interval(row["lower"], row["upper"], row["probability"], ratio)
        if level is None:
            yield f"With {column} higher by 1, units fail {median} times as often {limits}."
            continue
        levels = zip(covariates.columns, covariates.levels, covariates.coef, strict=True)
        base = [f"{x}" for name, x, coef in levels if name == column and coef == 0]
        against = f"as with {base[0]}" if base else "as the baseline"
        yield f"With {column} {level}, units fail {median} times as often {against} {limits}."


def about_fleet(case: Assessment) -> str:
    """The line under the title."""
    if (fleet := case.fleet) is None:
        return model_name(case.model)
    oldest, calendar = duration(fleet.internal.end.max(), case.time_unit), calendar_of(fleet)
    until = f", up to {spelled_date(calendar.last_day(0))}" if calendar.dated else ""
    return (
        f"From {counted(fleet.n_failures, 'failure')} of "
        f"{units_in_words(fleet.internal)}{until or f', watched up to an age of {oldest}'}"
    )
