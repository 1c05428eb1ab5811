"""The steps of `analyze`: fit the candidates, replay them, mix them, and assess the answer."""

from __future__ import annotations

from types import MappingProxyType
from typing import NamedTuple

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note
from bayesrepair.analysis.assessment import Assessment, default_horizon
from bayesrepair.analysis.candidates import Candidates, Models
from bayesrepair.analysis.mixing import Mixer
from bayesrepair.analysis.replays import ORIGINS, usual_periods
from bayesrepair.checks import backtesting
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.prediction.schedule import Arrivals, Retirements, schedule_of


class Request(NamedTuple):
    """Those arguments of `analyze` that `Candidates` does not hold."""

    models: Models
    horizon: float | None
    drift: bool
    backtest: bool
    title: str | None
    retirements: Retirements | None
    arrivals: Arrivals | None


def choose_and_assess(candidates: Candidates, asked: Request) -> tuple[str, Assessment]:
    """The name of the best fit, and all that bears on the answer."""
    fleet, probability, seed = candidates.fleet, candidates.probability, candidates.seed
    horizon = asked.horizon or default_horizon(fleet)
    schedule_of(fleet, horizon, asked.retirements, asked.arrivals)  # refuses before the long work
    candidates.fit_all(asked.models)
    mixer = Mixer(candidates, asked.drift)
    if isinstance(asked.models, str):
        mixer.add_forecasters()
    replays = mixer.replayed(usual_periods(calendar_of(fleet), horizon, ORIGINS))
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
    return name, Assessment(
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
        skipped=MappingProxyType(candidates.skipped),
        misfits=candidates.misfits(),
        notes=tuple(notes),
    )
