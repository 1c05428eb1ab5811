"""The steps of `analyze`: fit the candidates, replay them, mix them, and assess the answer."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from bayesrepair._errors import BayesRepairError
from bayesrepair._lanes import lanes_only
from bayesrepair._notes import Note
from bayesrepair._results import Result
from bayesrepair.analysis.assessing import assessed
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.candidates import Candidates, Models
from bayesrepair.analysis.forecast_mix import Mixer
from bayesrepair.analysis.replays import ORIGINS, usual_periods
from bayesrepair.analysis.reservations import reservations
from bayesrepair.checks import backtesting
from bayesrepair.checks.review import review_of
from bayesrepair.decisions.burn_in.results import BurnIn, BurnInDuration
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference.draws import Source
from bayesrepair.prediction.forecasts import groups_by
from bayesrepair.prediction.schedule import Arrivals, Retirements, schedule_of


class AnalysisOptions(NamedTuple):
    """Those arguments of `analyze` that `Candidates` does not hold."""

    models: Models
    horizon: float | None
    drift: bool
    backtest: bool
    title: str | None
    retirements: Retirements | None
    arrivals: Arrivals | None
    by: str | None
    previous: Source | None


@lanes_only()
def assessment_of(candidates: Candidates, asked: AnalysisOptions) -> Assessment:
    """All that `analyze` computes."""
    fleet, probability, seed = candidates.fleet, candidates.probability, candidates.seed
    horizon = asked.horizon or calendar_of(fleet).usual_horizon
    schedule_of(fleet, horizon, asked.retirements, asked.arrivals)  # refuses before the long work
    if asked.by is not None:
        groups_by(fleet.internal, asked.by)
    review = None
    if asked.previous is not None:
        candidates.stages.begin("Reviewing the earlier forecast")
        review = review_of(asked.previous, fleet, probability, seed)
    with ExitStack() as candidates.helpers:
        candidates.fit_all(asked.models, asked.drift)
        mixer = Mixer(candidates, asked.drift, with_forecasters=isinstance(asked.models, str))
        replays = mixer.replayed(usual_periods(calendar_of(fleet), horizon, ORIGINS))
        mixer.admit_leader(replays)
        name, comparison = candidates.choose(replays.standings())
    fit, past, notes = candidates.fits[name], None, []
    check, mix = candidates.check(name), mixer.mix(replays, name, comparison)
    if asked.backtest:
        candidates.stages.begin("Backtesting")
        try:
            past = backtesting.of_fit(fit, probability, seed)
        except BayesRepairError as refusal:
            notes.append(Note(f"No backtest could be made. {refusal}", "no-backtest"))
    candidates.stages.begin("Forecasting")
    case = Assessment(
        fit,
        fleet,
        asked.horizon,
        probability,
        seed,
        asked.title,
        check,
        comparison,
        past,
        mix=mix,
        retirements=asked.retirements,
        arrivals=asked.arrivals,
        by=asked.by,
        review=review,
        skipped=MappingProxyType(candidates.skipped),
        misfits=candidates.misfits(),
        notes=tuple(notes),
    )
    return assessed(case)


def with_decisions(case: Assessment, decisions: Sequence[Result]) -> Assessment:
    """With these in its report, where the first leads unless a horizon was asked for."""
    leads = case.horizon is None and not isinstance(decisions[0], (BurnIn, BurnInDuration))
    case = replace(case, decisions=tuple(decisions), decision_leads=leads)
    return replace(case, reservations=reservations(case))
