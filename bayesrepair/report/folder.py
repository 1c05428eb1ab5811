"""`analyze`: the whole job, from a failure log to a folder with its report."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import pandas as pd

from bayesrepair._errors import BayesRepairError, open_probability, seed_of
from bayesrepair._files import csv_text, expanded, require_writable, write_files
from bayesrepair._ledger import guarding_inputs
from bayesrepair._notes import Note, Severity
from bayesrepair._progress import Stages
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._version import __version__
from bayesrepair.analysis.assessment import Assessment, length_of_horizon
from bayesrepair.analysis.candidates import Candidates, Models
from bayesrepair.analysis.choosing import Request, choose_and_assess
from bayesrepair.analysis.drift_summary import DriftSummary
from bayesrepair.analysis.reservations import lasting_doubts, reservations
from bayesrepair.checks import backtesting
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.checks.model_check import Check
from bayesrepair.checks.track_record import TrackRecord
from bayesrepair.decisions.burn_in.results import BurnIn, BurnInDuration
from bayesrepair.fleet.calendar import When
from bayesrepair.inference import storage
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed
from bayesrepair.model.covariates import Covariates, CovariateTerms
from bayesrepair.prediction.forecasts import Forecast
from bayesrepair.prediction.schedule import Arrivals, Retirements
from bayesrepair.reading import LogSource, read
from bayesrepair.report import answer
from bayesrepair.report.plain import fit_facts, flat, headline, plain

FILES = storage.ANALYSIS_FILES


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Analysed, Result):
    """A `forecast` from a weighted mix of models, with the evidence for it.

    Every question takes an Analysis as its source. `weights` maps the models in the mix to their
    shares, and `drift` says how the fleet has strayed from them. `track_record` has what the method
    would have forecast at earlier moments. Either of those is None if it could not be made.

    `fit` is the one best model, named `recommended`, whose parameters can be read; `check` and
    `backtest` are of it alone. `comparison` holds every candidate's fit, and is None if there was
    only one. `skipped` maps each candidate that the data refused to the reason.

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
    internal: Assessment

    def to_frame(self) -> pd.DataFrame:
        """The forecast for each unit, the likeliest to fail first."""
        return self.forecast.to_frame().iloc[self.internal.riskiest]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, fit.nc, forecast.csv and summary.json: all of them, or none.

        Args:
            folder: Where they go. It is made if need be.
        """
        from bayesrepair.report.page import render

        targets = files_in(folder)
        texts = {
            "report.html": render(self.internal),
            "forecast.csv": csv_text(flat(self.to_frame())),
            "summary.json": json.dumps(summary_of(self), indent=2, allow_nan=False) + "\n",
        }
        contents = {name: text.encode(errors="replace") for name, text in texts.items()}
        contents["fit.nc"] = storage.content_of(self.fit)
        write_files({target: contents[target.name] for target in targets})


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
        "periods": plain(found.forecast.periods),
        "decisions": plain(case.decisions),
        "weights": dict(found.weights),
        "drift": plain(found.drift),
        "track_record": plain(found.track_record),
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
    if found.comparison is None:
        lines.append(f"Model: {found.recommended}.")
    else:
        lines.append(
            f"The best single model, for reading parameters. {sentences(found.comparison)[0]}"
        )
    lines += [f"{name} was not fitted. {reason}" for name, reason in found.skipped.items()]
    if found.reservations:
        lines += ["", "Before you rely on it:", *(f"- {text}" for text in found.reservations)]
    return lines


@guarding_inputs("analyze")
def analyze(
    source: LogSource,
    out: str | os.PathLike[str] | None = None,
    *,
    horizon: When | None = None,
    models: Models = "standard",
    covariates: CovariateTerms = (),
    retirements: Retirements | None = None,
    arrivals: Arrivals | None = None,
    drift: bool = True,
    backtest: bool = False,
    title: str | None = None,
    probability: float = 0.9,
    seed: int | None = None,
    progress: bool = True,
    **reading: Any,
) -> Analysis:
    """Fit several models to a failure log, forecast from their mix, and test that on the record.

    Args:
        source: A Fleet, or a log in any form that `read` takes.
        out: A folder, which gets report.html, fit.nc, forecast.csv and summary.json. With none,
            nothing is written.
        horizon: How far to forecast, written as for `forecast`. By default it is a year, or a round
            quarter of a typical unit's record.
        models: "standard" is Minimal, Minimal with gamma frailty, GPP, Combined and Kijima I, and
            more where recorded repair types or a failed check call for them. Give "all", or your
            own as a list or as a mapping from their names.
        covariates: Columns to put in every model. With none, the log's own are tried for the
            forecast.
        retirements: When units will leave service, as for `forecast`.
        arrivals: When new units will enter service, as for `forecast`.
        drift: If False, the fleet's rate is taken to follow its models exactly.
        backtest: Whether to add a backtest of the best fit alone.
        title: The report's heading.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.
        progress: Whether to show progress on standard error.
        **reading: Any options of `read`.

    Examples:
        >>> import bayesrepair as br
        >>> found = br.analyze(br.dataset("valve_seats"), models=[br.Model(br.Minimal())])
        >>> found.recommended, found.forecast.horizon, found.reliable
        ('Minimal', 365.0, True)
    """
    probability, seed = open_probability("probability", probability), seed_of(seed)
    if out is not None:
        files_in(out)
    fleet = read(source, **reading)
    asked = Request(
        models,
        length_of_horizon(fleet, horizon),
        bool(drift),
        backtest,
        title,
        retirements,
        arrivals,
    )
    candidates = Candidates(fleet, Covariates.of(covariates), probability, seed, Stages(progress))
    found = _analysis(*choose_and_assess(candidates, asked))
    if out is not None:
        candidates.stages.begin("Writing the report")
        found.save(out)
    return found


def with_decisions(found: Analysis, decisions: Sequence[Result]) -> Analysis:
    """With these in its report, where the first leads unless a horizon was asked for."""
    old, own_page = found.internal, isinstance(decisions[0], (BurnIn, BurnInDuration))
    case = replace(
        old, decisions=tuple(decisions), decision_leads=old.horizon is None and not own_page
    )
    vars(case).update(
        {name: x for name, x in vars(old).items() if name not in vars(case)}
    )  # its caches
    return _analysis(found.recommended, case)


def decisions_in(folder: Path) -> int:
    """How many the analysis in this folder has, if there is one."""
    try:
        return len(json.loads(expanded(folder / "summary.json").read_bytes())["decisions"])
    except (OSError, ValueError, LookupError, TypeError):
        return 0


def _analysis(name: str, case: Assessment) -> Analysis:
    assert case.fit is not None
    assert case.forecast is not None
    assert case.check is not None
    assert case.mix is not None
    doubts, (of_mix, of_fit) = reservations(case), lasting_doubts(case)
    samples = replace(case.fit.internal, doubts=of_fit, mix=replace(case.mix, doubts=of_mix))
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
        weights=MappingProxyType(case.weights),
        drift=case.drift,
        track_record=case.track_record,
        internal=case,
    )


def files_in(folder: object) -> list[Path]:
    """Those that an analysis would write there, if it may."""
    if not isinstance(folder, (str, os.PathLike)):
        raise BayesRepairError(f"Expected the name of a folder to write in, not {folder!r}.")
    return [require_writable(Path(folder, name)) for name in FILES]
