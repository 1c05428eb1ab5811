"""`analyze`: the whole job, from a failure log to a folder with its report."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrepair._errors import BayesRepairError, open_probability, positive, seed_of
from bayesrepair._files import atomic, csv_text, require_writable, uninterrupted
from bayesrepair._notes import Note, Severity
from bayesrepair._progress import Stages
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._version import __version__
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.candidates import Candidates, Models
from bayesrepair.analysis.choosing import choose_and_assess
from bayesrepair.analysis.reservations import LASTING, reservations
from bayesrepair.checks import backtesting
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.checks.model_check import Check
from bayesrepair.inference.result import Fit
from bayesrepair.model.covariates import Covariates, CovariateTerms
from bayesrepair.prediction.forecasts import Forecast
from bayesrepair.reading import LogSource, read
from bayesrepair.report import answer
from bayesrepair.report.plain import fit_facts, flat, headline, plain

FILES = ("report.html", "fit.nc", "forecast.csv", "summary.json")


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """The `recommended` model's `fit`, `forecast`, `check` and `backtest`.

    `comparison` holds every candidate's fit, and is None if there was only one. `skipped` maps each
    candidate that the data refused to the reason. `reliable` is False if any of the `reservations`
    is serious: the sampler's checks, a check of the model, or the backtest failed.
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
    internal: Assessment

    def to_frame(self) -> pd.DataFrame:
        """The forecast for each unit, the likeliest to fail first."""
        return self.forecast.to_frame().iloc[self.internal.riskiest]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, fit.nc, forecast.csv and summary.json: all of them, or none."""
        from bayesrepair.report.page import render

        targets = _targets(folder)
        texts = {
            "report.html": render(self.internal),
            "forecast.csv": csv_text(flat(self.to_frame())),
            "summary.json": json.dumps(summary_of(self), indent=2, allow_nan=False) + "\n",
        }
        with ExitStack() as stack:
            scratch = {path.name: stack.enter_context(atomic(path)) for path in targets}
            self.fit.save(scratch["fit.nc"])
            for name, text in texts.items():
                scratch[name].write_text(text, encoding="utf-8", errors="replace", newline="")
            with uninterrupted():
                stack.close()  # puts each file in its place


def summary_of(found: Analysis) -> dict[str, Any]:
    """What summary.json holds."""
    case = found.internal
    return {
        "answer": [answer.headline(case), *answer.points(case)],
        "reliable": found.reliable,
        "reservations": [
            {"topic": note.code, "text": note, "serious": note.severity == Severity.SERIOUS}
            for note in reservations(case)
        ],
        "recommended": found.recommended,
        "forecast": headline(found.forecast),
        "fit": fit_facts(found.fit, case.probability),
        "comparison": plain(found.comparison),
        "skipped": dict(found.skipped),
        "check": plain(found.check),
        "backtest": plain(found.backtest),
        "reading": list(found.fit.fleet.notes),
        "version": __version__,
    }


@brief_table.register
def _no_table(found: Analysis) -> pd.DataFrame:
    return pd.DataFrame()


@sentences.register
def _about_analysis(found: Analysis) -> list[str]:
    lines = [answer.headline(found.internal), *answer.points(found.internal)]
    lines.append(
        sentences(found.comparison)[0] if found.comparison else f"Model: {found.recommended}."
    )
    lines += [f"{name} was not fitted. {reason}" for name, reason in found.skipped.items()]
    if found.reservations:
        lines += ["", "Before you rely on it:", *(f"- {text}" for text in found.reservations)]
    return lines


def analyze(
    source: LogSource,
    out: str | os.PathLike[str] | None = None,
    *,
    horizon: float | None = None,
    models: Models = "standard",
    covariates: CovariateTerms = (),
    backtest: bool = False,
    title: str | None = None,
    probability: float = 0.9,
    seed: int | None = None,
    progress: bool = True,
    **reading: Any,
) -> Analysis:
    """Fit several models to a failure log, choose one, check it and forecast from it.

    `source` is a Fleet, or what `read` takes, with its options as further keywords. The folder
    `out` gets report.html, fit.nc, forecast.csv and summary.json. `horizon` is in the data's time
    unit; by default it is a year, or a round quarter of a typical unit's record.

    The "standard" `models` are Minimal, Minimal with gamma frailty, GPP, Combined and Kijima I, and
    more where recorded repair types or a failed check call for them. Give "all", or your own as a
    list or by name. `covariates` go into each.

    >>> import bayesrepair as br
    >>> found = br.analyze(br.dataset("valve_seats"), models=[br.Model(br.Minimal())])
    >>> found.recommended, found.forecast.horizon, found.reliable
    ('Minimal', 365.0, True)
    """
    horizon = None if horizon is None else positive("horizon", horizon)
    probability, seed = open_probability("probability", probability), seed_of(seed)
    if out is not None:
        _targets(out)
    fleet = read(source, **reading)
    candidates = Candidates(fleet, Covariates.of(covariates), probability, seed, Stages(progress))
    found = _analysis(*choose_and_assess(candidates, models, horizon, backtest, title))
    if out is not None:
        candidates.stages.begin("Writing the report")
        found.save(out)
    return found


def _analysis(name: str, case: Assessment) -> Analysis:
    assert case.fit is not None
    assert case.forecast is not None
    assert case.check is not None
    doubts = reservations(case)
    samples = replace(case.fit.internal, doubts=tuple(x for x in doubts if x.code in LASTING))
    serious = [x for x in doubts if x.severity == Severity.SERIOUS]
    marked = [Note(f"Serious: {x}", x.code, x.severity) for x in serious]
    return Analysis(
        recommended=name,
        fit=replace(case.fit, internal=samples),
        forecast=case.forecast,
        check=case.check,
        comparison=case.comparison,
        backtest=case.backtest,
        skipped=case.skipped,
        reliable=not serious,
        reservations=(*marked, *doubts[len(serious) :]),
        internal=case,
    )


def _targets(folder: object) -> list[Path]:
    if not isinstance(folder, (str, os.PathLike)):
        raise BayesRepairError(f"Expected the name of a folder to write in, not {folder!r}.")
    return [require_writable(Path(folder, name)) for name in FILES]
