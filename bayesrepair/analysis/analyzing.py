"""The steps of `analyze`: fit the candidates, replay them, mix them, and assess the answer."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._lanes import lanes_only
from bayesrepair._notes import Note, Severity
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair.analysis.assessing import assessed
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.candidates import Candidates, Models
from bayesrepair.analysis.drift_summary import DriftSummary
from bayesrepair.analysis.forecast_mix import Mixer
from bayesrepair.analysis.replays import ORIGINS, usual_periods
from bayesrepair.analysis.reservations import lasting_doubts, reservations
from bayesrepair.checks import backtesting
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.checks.effects.result import Effects
from bayesrepair.checks.model_check import Check
from bayesrepair.checks.review import Review, review_of
from bayesrepair.checks.track_record import TrackRecord
from bayesrepair.decisions.burn_in.results import BurnIn, BurnInDuration
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference.draws import Source
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed
from bayesrepair.prediction.forecasts import Forecast, groups_by
from bayesrepair.prediction.schedule import Arrivals, Retirements, schedule_of


class Presenter(NamedTuple):
    """How an Analysis is shown. That is the work of the layer above, which hands this down."""

    in_words: Callable[[Analysis], list[str]]
    write_folder: Callable[[Analysis, str | os.PathLike[str]], None]


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Analysed, Result):
    """A `forecast` from a weighted mix of models, with the evidence for it.

    Every question takes an Analysis as its source. `weights` maps the models in the mix to their
    shares, and `drift` says how the fleet has strayed from them. `track_record` has what the method
    would have forecast at earlier moments. Either of those is None if it could not be made.

    `effects` says what drives the failures, and is None if there are too few to say. `review` says
    how the `previous` analysis has done, and is None if none was given.

    `fit` is the model that leads the mix, named `recommended`; `check` and
    `backtest` are of it alone. `comparison` holds every candidate's fit, and is None if there was
    only one. `skipped` maps each candidate that was left out to the reason.

    `reliable` is False if any of the `reservations` is serious: the track record is poor, the
    sampler's checks failed, or the model fits poorly and no track record vouches for the forecast.
    """

    recommended: str
    fit: Fit
    forecast: Forecast
    check: Check
    comparison: Comparison | None
    backtest: backtesting.Backtest | None
    skipped: Mapping[str, str]
    reliable: bool
    reservations: tuple[Note, ...]
    weights: Mapping[str, float]
    drift: DriftSummary | None
    track_record: TrackRecord | None
    effects: Effects | None
    review: Review | None
    internal: Assessment
    _presenter: Presenter

    def to_frame(self) -> pd.DataFrame:
        """The forecast for each unit, the likeliest to fail first."""
        return self.forecast.to_frame().iloc[self.internal.riskiest]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, fit.nc, forecast.csv and summary.json: all of them, or none.

        Args:
            folder: Where they go. It is made if need be.
        """
        self._presenter.write_folder(self, folder)


@brief_table.register
def _no_table(analysis: Analysis) -> pd.DataFrame:
    return pd.DataFrame()


@sentences.register
def _about_analysis(analysis: Analysis) -> list[str]:
    return analysis._presenter.in_words(analysis)  # noqa: SLF001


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
def analysis_of(candidates: Candidates, asked: AnalysisOptions, presenter: Presenter) -> Analysis:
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
    return _analysis(name, assessed(case), presenter)


def with_decisions(analysis: Analysis, decisions: Sequence[Result]) -> Analysis:
    """With these in its report, where the first leads unless a horizon was asked for."""
    own_page = isinstance(decisions[0], (BurnIn, BurnInDuration))
    leads = analysis.internal.horizon is None and not own_page
    case = replace(analysis.internal, decisions=tuple(decisions), decision_leads=leads)
    case = replace(case, reservations=reservations(case))
    return _analysis(analysis.recommended, case, analysis._presenter)  # noqa: SLF001


def _analysis(name: str, case: Assessment, presenter: Presenter) -> Analysis:
    assert case.fit is not None
    assert case.forecast is not None
    assert case.check is not None
    assert case.mix is not None
    of_mix, of_fit = lasting_doubts(case)
    samples = replace(case.fit.internal, doubts=of_fit, mix=replace(case.mix, doubts=of_mix))
    serious = [x for x in case.reservations if x.severity == Severity.SERIOUS]
    marked = [Note(f"Serious: {x}", x.code, x.severity, x.plain) for x in serious]
    return Analysis(
        recommended=name,
        fit=replace(case.fit, internal=samples),
        forecast=case.forecast,
        check=case.check,
        comparison=case.comparison,
        backtest=case.backtest,
        skipped=case.skipped,
        reliable=not serious,
        reservations=(*marked, *case.reservations[len(serious) :]),
        weights=MappingProxyType(case.weights),
        drift=case.drift,
        track_record=case.track_record,
        effects=case.effects,
        review=case.review,
        internal=case,
        _presenter=presenter,
    )
