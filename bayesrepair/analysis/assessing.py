"""Working out the results of an Assessment, each once and all before any is shown."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._results import Result, title_of
from bayesrepair.analysis.assessment import RISKIEST, Assessment, limits_of
from bayesrepair.analysis.drift_summary import drift_summary
from bayesrepair.analysis.last_period import last_period
from bayesrepair.analysis.preventive_work import preventive_work
from bayesrepair.analysis.reservations import reservations
from bayesrepair.checks.effects.asking import effects_of, study_of
from bayesrepair.checks.mean_cumulative import mcf
from bayesrepair.checks.replicates import Band, predictive_mcf
from bayesrepair.checks.track_record import track_record_of
from bayesrepair.decisions.causes import causes_of
from bayesrepair.decisions.costs import Costs, bill_of
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.details import AMOUNTS, has_amounts, has_causes
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.inference.draws import Source
from bayesrepair.inference.like_dates.panel import can_be_compared
from bayesrepair.inference.result import draws_of
from bayesrepair.inference.sources import SourceLike
from bayesrepair.prediction.forecasts import Forecast, forecast
from bayesrepair.prediction.mtbf import Mtbf, mtbf
from bayesrepair.prediction.next_failures import next_failures

_MOST_PAST, _FAILURES_EACH = 48, 4  # periods in a plot of the record, and in each of them
_RIVAL_DRAWS = 400
_MOST_RIVALS = 4
_MOST_RIVAL_UNITS = 5000
_SERVICE_LEVEL = 0.95
_FEWEST_VISITS, _MOST_EVENTS = 5, 50_000  # for a fit with preventive work in it
_GROWTH_TEST = 5  # the most units for which a Duane plot is drawn unasked


def assessed(case: Assessment) -> Assessment:
    """The same case with its forecast, drift, track record and effects, and their reservations."""
    source: SourceLike = case.source
    if (mix := case.mix) is not None and case.fit is not None:
        source, calendar = Source(mix.members, case.fit.fleet), calendar_of(case.fit.fleet)
        record = track_record_of(mix.replays, calendar) if mix.replays else None
        case = replace(
            case, drift=drift_summary(mix, calendar, case.probability), track_record=record
        )
    if case.fleet is not None:
        ahead = _forecast(case, source, case.fleet, by_period=True)
        rivals = _tied_forecasts(case, case.fleet) if mix is None else ahead.internal.by_member
        case = _with_details(case, case.fleet, ahead)
        case = replace(case, forecast=ahead, rivals=rivals, last_period=last_period(ahead))
    if case.fleet is not None and case.fit is not None and can_be_compared(case.fit.fleet.internal):
        draws = source if isinstance(source, Source) else draws_of(case.fit)
        study = study_of(draws, case.probability, case.seed)
        case = replace(case, effects=effects_of(study, case.fit.fleet))
    return replace(case, reservations=reservations(case))


def _with_details(case: Assessment, fleet: Fleet, ahead: Forecast) -> Assessment:
    """With the bills and the causes of its forecast, as far as the log has what they need."""
    records = fleet.internal
    bills = (bill_of(ahead, fleet, of, case.seed) for of in AMOUNTS if has_amounts(records, of))
    with suppress(BayesRepairError):  # the record cannot support them
        case = replace(case, bills=tuple(bills))
        if has_causes(records):
            found = causes_of(fleet, ahead, case.bills, _SERVICE_LEVEL, case.probability)
            case = replace(case, causes=found)
    return case


def _forecast(case: Assessment, source: SourceLike, fleet: Fleet, by_period: bool) -> Forecast:
    horizon = case.horizon or calendar_of(fleet).usual_horizon
    return forecast(
        source,
        horizon,
        fleet,
        every=_period_for(calendar_of(fleet), horizon) if by_period else None,
        by=case.by if by_period else None,
        retirements=case.retirements,
        arrivals=case.arrivals,
        probability=case.probability,
        seed=case.seed,
    )


def _period_for(calendar: Calendar, horizon: float) -> float | str:
    """One that shows the shape of both the record and the horizon, and has a few failures."""
    failures = max(calendar.records.n_failures, 1)
    shortest = max(
        calendar.span / _MOST_PAST, calendar.span * _FAILURES_EACH / failures, horizon / 24
    )
    length = min(shortest, horizon / 2)
    if calendar.records.grouped and calendar.shows_time:  # a period is no finer than the counts
        step = calendar.records.resolution
        named = calendar.natural_period(max(length, step))
        return named if isinstance(named, str) else step * max(1, round(length / step))
    return calendar.natural_period(length)


def _tied_forecasts(case: Assessment, fleet: Fleet) -> dict[str, np.ndarray]:
    if case.comparison is None or fleet.n_units > _MOST_RIVAL_UNITS:
        return {}
    fits, tied = case.comparison.fits, case.comparison.tied.to_series()
    names = [n for n in tied.index[tied] if n != case.name and fits[n].diagnostics.passed]
    totals = {}
    for name in names[:_MOST_RIVALS]:
        with suppress(BayesRepairError):  # its counts are too large to give
            draws = draws_of(fits[name]).thinned(_RIVAL_DRAWS)
            totals[name] = limits_of(_forecast(case, draws, fleet, by_period=False))
    return totals


def with_exhibits(case: Assessment) -> Assessment:
    """The same case with all that its page shows beside the answer."""
    if (fleet := case.fleet) is None or case.forecast is None:
        return case
    asked = set(map(title_of, case.decisions))
    details = (x for x in (*case.bills, case.causes) if x is not None)
    further: list[Result] = [x for x in details if title_of(x) not in asked]
    for title, question in _further_questions(case, fleet, case.forecast):
        if title not in asked:
            with suppress(BayesRepairError):  # the record cannot support it
                further.append(question())
    measures = ["failures", *(bill.of for bill in further if isinstance(bill, Costs))]
    curves = {of: mcf(fleet, of=of, probability=case.probability) for of in measures}
    band, growth = _band(case, fleet), _growth(fleet, further)
    case = replace(case, next_failures=_next_failures(case, case.forecast))
    return replace(case, curves=curves, band=band, further=tuple(further), growth=growth)


def _next_failures(case: Assessment, ahead: Forecast) -> pd.DataFrame | None:
    units = case.riskiest[: min(RISKIEST, int(ahead.in_service.sum()))]
    if len(units) and not ahead.fleet.internal.pooled:
        with suppress(BayesRepairError):  # the model cannot be taken so far ahead
            plan = ahead.internal.schedule.take(units)
            return next_failures(ahead.internal.source, plan, case.probability, case.seed)
    return None


def _growth(fleet: Fleet, answers: list[Result]) -> Mtbf | None:
    if fleet.n_units > _GROWTH_TEST or fleet.internal.pooled:
        return None
    with suppress(BayesRepairError):  # the ages, or a new unit's covariates, are unknown
        return next((x for x in answers if isinstance(x, Mtbf) and len(x.curve)), None)
    return None


def _band(case: Assessment, fleet: Fleet) -> Band:
    if (check := case.check) is not None and check.probability == case.probability:
        whole = check.counts["observed"].sum() == fleet.n_units  # and not a sample
        if whole:
            return check.mcf
    source = case.source if case.fit is None else draws_of(case.fit)
    return predictive_mcf(source, fleet, probability=case.probability, seed=case.seed)


def _further_questions(
    case: Assessment, fleet: Fleet, ahead: Forecast
) -> Iterator[tuple[str, Callable[[], Result]]]:
    """Those for which the log has what they need, each with the title of its answer."""
    records, level, seed, mix = fleet.internal, case.probability, case.seed, ahead.internal.source
    yield "MTBF", partial(mtbf, mix, fleet=fleet, probability=level, seed=seed)
    if case.fit is not None and _FEWEST_VISITS <= len(records.pms) <= _MOST_EVENTS - records.size:
        source = draws_of(case.fit)
        yield "Preventive work", partial(preventive_work, source, probability=level, seed=seed)
