"""`analyze`: the whole job, from a failure log to a report."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import pandas as pd

from bayesrepair._errors import BayesRepairError, open_probability, positive
from bayesrepair._files import atomic, csv_text, require_writable
from bayesrepair._results import Result
from bayesrepair._version import __version__
from bayesrepair.checks import backtesting
from bayesrepair.checks.comparison import Comparison
from bayesrepair.checks.model_check import Check
from bayesrepair.fleet.reading import read
from bayesrepair.inference.result import Fit
from bayesrepair.model.covariates import Covariates
from bayesrepair.model.model import Model
from bayesrepair.prediction.forecasts import Forecast
from bayesrepair.prediction.subjects import seed_of
from bayesrepair.report import answer
from bayesrepair.report.candidates import Contest, first_round
from bayesrepair.report.contents import Contents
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
    reservations: tuple[str, ...]
    _contents: Contents

    def to_frame(self) -> pd.DataFrame:
        """The forecast for each unit, the likeliest to fail first."""
        return self.forecast.to_frame().iloc[self._contents.riskiest]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, fit.nc, forecast.csv and summary.json: all of them, or none."""
        from bayesrepair.report.page import render

        targets = _targets(folder)
        texts = {
            "report.html": render(self._contents),
            "forecast.csv": csv_text(flat(self.to_frame())),
            "summary.json": json.dumps(self._summary(), indent=2, allow_nan=False) + "\n",
        }
        with ExitStack() as stack:
            scratch = {path.name: stack.enter_context(atomic(path)) for path in targets}
            self.fit.save(scratch["fit.nc"])
            for name, text in texts.items():
                scratch[name].write_text(text, encoding="utf-8", errors="replace", newline="")

    def _summary(self) -> dict[str, Any]:
        contents = self._contents
        return {
            "answer": [answer.headline(contents), *answer.points(contents)],
            "reliable": self.reliable,
            "reservations": [item._asdict() for item in answer.reservations(contents)],
            "recommended": self.recommended,
            "forecast": headline(self.forecast),
            "fit": fit_facts(self.fit, contents.probability),
            "comparison": plain(self.comparison),
            "skipped": dict(self.skipped),
            "check": plain(self.check),
            "backtest": plain(self.backtest),
            "reading": list(self.fit.fleet.notes),
            "version": __version__,
        }

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame()

    def _sentences(self) -> list[str]:
        choice = (
            self.comparison._sentences()[0] if self.comparison else f"Model: {self.recommended}."
        )
        return [
            answer.headline(self._contents),
            *answer.points(self._contents),
            choice,
            *(f"{name} was not fitted. {reason}" for name, reason in self.skipped.items()),
            *["", "Before you rely on it:"] * bool(self.reservations),
            *(f"- {text}" for text in self.reservations),
        ]


def analyze(
    source: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    horizon: float | None = None,
    models: str | Sequence[Model] | Mapping[str, Model] = "standard",
    covariates: Any = (),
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
    contest = Contest(fleet, Covariates._of(covariates), probability, seed, progress)
    contest.enter(first_round(fleet, models), models)
    if models == "standard":
        contest.enter(contest.second_round(), models)
    name, comparison = contest.choose()
    fit, past, notes = contest.fits[name], None, []
    if backtest:
        try:
            past = backtesting.backtest(fit, probability=probability, seed=seed)
        except BayesRepairError as refusal:
            notes.append(f"No backtest could be made. {refusal}")
    contents = Contents(
        fit,
        fleet,
        horizon,
        probability,
        seed,
        title,
        contest.check(name),
        comparison,
        past,
        skipped=MappingProxyType(contest.skipped),
        misfits=contest.misfits(),
        notes=tuple(notes),
    )
    found = _analysis(name, contents)
    if out is not None:
        found.save(out)
    return found


def _analysis(name: str, contents: Contents) -> Analysis:
    assert contents.fit is not None
    assert contents.forecast is not None
    assert contents.check is not None
    doubts = answer.reservations(contents)
    lasting = (answer.POOR_FIT, answer.BACKTEST, answer.CHOICE)  # a later question would miss these
    return Analysis(
        recommended=name,
        fit=replace(contents.fit, _doubts=tuple(x for x in doubts if x.topic in lasting)),
        forecast=contents.forecast,
        check=contents.check,
        comparison=contents.comparison,
        backtest=contents.backtest,
        skipped=contents.skipped,
        reliable=not any(item.serious for item in doubts),
        reservations=tuple("Serious: " * item.serious + item.text for item in doubts),
        _contents=contents,
    )


def _targets(folder: object) -> list[Path]:
    if not isinstance(folder, (str, os.PathLike)):
        raise BayesRepairError(f"Expected the name of a folder to write in, not {folder!r}.")
    return [require_writable(Path(folder, name)) for name in FILES]
