"""The steps of `analyze`: fit the candidates, choose one, and assess its answer."""

from __future__ import annotations

from types import MappingProxyType

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.candidates import Candidates, Models, first_round
from bayesrepair.checks import backtesting


def choose_and_assess(
    candidates: Candidates, models: Models, horizon: float | None, backtest: bool, title: str | None
) -> tuple[str, Assessment]:
    """The name of the model to use, and all that bears on its answer."""
    fleet, probability, seed = candidates.fleet, candidates.probability, candidates.seed
    candidates.fit_each(first_round(fleet, models), models)
    if models == "standard":
        candidates.fit_each(candidates.second_round(), models)
    name, comparison = candidates.choose()
    fit, past, notes = candidates.fits[name], None, []
    check = candidates.check(name)
    if backtest:
        candidates.stages.begin("Backtesting")
        try:
            past = backtesting.backtest(fit, probability=probability, seed=seed)
        except BayesRepairError as refusal:
            notes.append(Note(f"No backtest could be made. {refusal}", "no-backtest"))
    candidates.stages.begin("Forecasting")
    return name, Assessment(
        fit,
        fleet,
        horizon,
        probability,
        seed,
        title,
        check,
        comparison,
        past,
        skipped=MappingProxyType(candidates.skipped),
        misfits=candidates.misfits(),
        notes=tuple(notes),
    )
