"""`analyze` as users call it, and its Analysis, which writes the folder with its report."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import pandas as pd

from bayesrepair._errors import BayesRepairError, BayesRepairWarning, open_probability, seed_of
from bayesrepair._files import csv_text, expanded, require_writable, write_files
from bayesrepair._ledger import guarding_inputs, same_file
from bayesrepair._notes import Note, Severity
from bayesrepair._progress import Stages
from bayesrepair._results import Result, answer_of, brief_table, sentences
from bayesrepair._spelling import option
from bayesrepair._version import __version__
from bayesrepair.analysis.analyzing import AnalysisOptions, assessment_of
from bayesrepair.analysis.assessing import with_exhibits
from bayesrepair.analysis.assessment import Assessment, length_of_horizon
from bayesrepair.analysis.candidates import Candidates, Models
from bayesrepair.analysis.drift_summary import DriftSummary
from bayesrepair.analysis.reservations import lasting_doubts
from bayesrepair.checks.backtesting import Backtest
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.checks.effects.result import Effects
from bayesrepair.checks.model_check import Check
from bayesrepair.checks.review import Review
from bayesrepair.checks.track_record import TrackRecord
from bayesrepair.fleet.calendar import When
from bayesrepair.inference import storage
from bayesrepair.inference.draws import Source
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed, SourceLike, as_source
from bayesrepair.model.terms.covariates import Covariates, CovariateTerms
from bayesrepair.prediction.forecasts import Forecast
from bayesrepair.prediction.schedule import Arrivals, Retirements
from bayesrepair.reading import LogSource, read
from bayesrepair.report import answer, first_page, words
from bayesrepair.report.plain import fit_facts, flat, headline, plain

FILES = storage.ANALYSIS_FILES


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
    backtest: Backtest | None
    skipped: Mapping[str, str]
    reliable: bool
    reservations: tuple[Note, ...]
    weights: Mapping[str, float]
    drift: DriftSummary | None
    track_record: TrackRecord | None
    effects: Effects | None
    review: Review | None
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
            "report.html": render(with_exhibits(self.internal)),
            "forecast.csv": csv_text(flat(self.to_frame())),
            "summary.json": json.dumps(summary_of(self), indent=2, allow_nan=False) + "\n",
        }
        contents = {name: text.encode(errors="replace") for name, text in texts.items()}
        contents["fit.nc"] = storage.content_of(self.fit)
        write_files({target: contents[target.name] for target in targets})


@brief_table.register
def _no_table(analysis: Analysis) -> pd.DataFrame:
    return pd.DataFrame()


def analysis_of(case: Assessment) -> Analysis:
    """The public face of what `assessment_of` gives."""
    assert case.fit is not None
    assert case.forecast is not None
    assert case.check is not None
    assert case.mix is not None
    of_mix, of_fit = lasting_doubts(case)
    samples = replace(case.fit.internal, doubts=of_fit, mix=replace(case.mix, doubts=of_mix))
    serious = [x for x in case.reservations if x.severity == Severity.SERIOUS]
    marked = [Note(f"Serious: {x}", x.code, x.severity, x.plain) for x in serious]
    return Analysis(
        recommended=case.mix.members[0].name,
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
    )


def summary_of(found: Analysis) -> dict[str, Any]:
    """What summary.json holds."""
    case = found.internal
    return {
        "answer": [answer.headline(case), *answer.points(case)],
        "actions": [*first_page.advice_of(case).actions, *dict(first_page.further_steps(case))],
        "reliable": found.reliable,
        "reservations": [
            {"topic": note.code, "text": note, "serious": note.severity == Severity.SERIOUS}
            for note in case.reservations
        ],
        "recommended": found.recommended,
        "forecast": headline(found.forecast),
        "periods": plain(found.forecast.periods),
        "groups": plain(found.forecast.groups),
        "bills": {bill.of: headline(bill) for bill in case.bills},
        "review": plain(found.review),
        "review_causes": plain(found.review and found.review.causes),
        "decisions": plain(case.decisions),
        "effects": plain(found.effects),
        "weights": dict(found.weights),
        "drift": plain(found.drift),
        "track_record": plain(found.track_record),
        "track_record_parts": plain(found.track_record and found.track_record.parts),
        "fit": fit_facts(found.fit, case.probability),
        "comparison": plain(found.comparison),
        "skipped": dict(found.skipped),
        "check": plain(found.check),
        "backtest": plain(found.backtest),
        "reading": list(found.fit.fleet.notes),
        "version": __version__,
    }


@sentences.register
def _about_analysis(found: Analysis) -> list[str]:
    lines = [answer.headline(found.internal), *answer.points(found.internal)]
    if found.comparison is None:
        lines.append(f"Model: {found.recommended}.")
    else:
        lines.append(f"The leading model. {sentences(found.comparison)[0]}")
    lines += words.not_fitted(found.skipped)
    if found.review is not None:
        lines += ["", *answer_of(found.review)]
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
    by: str | None = None,
    previous: str | os.PathLike[str] | Analysis | None = None,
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
        models: "standard" is Minimal, with and without gamma frailty. It has GPP, Combined and
            Kijima I too, unless the rate moved with the calendar, and more where recorded repair
            types or a failed check call for them. Give "all", or your own as a list or as a
            mapping from their names.
        covariates: Columns to put in every model. With none, the log's own are tried for the
            forecast.
        by: A column of the units, such as their site. Each of its values gets its own forecast.
        previous: The folder of an earlier analysis of the same fleet. Its forecast is then set
            beside what has happened since.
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
        files_in(out, previous)
    earlier = None if previous is None else _earlier(previous)
    fleet = read(source, **reading)
    length, stages = length_of_horizon(fleet, horizon), Stages(progress)
    candidates = Candidates(fleet, Covariates.of(covariates), probability, seed, stages)
    asked = AnalysisOptions(
        models, length, bool(drift), backtest, title, retirements, arrivals, by, earlier
    )
    found = analysis_of(assessment_of(candidates, asked))
    if out is not None:
        stages.begin("Writing the report")
        found.save(out)
    return found


def _earlier(previous: SourceLike) -> Source:
    """Its own doubts were said in its own report."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesRepairWarning)
        return as_source(previous, "previous", with_optional=True)


def decisions_in(folder: Path) -> int:
    """How many the analysis in this folder has, if there is one."""
    try:
        return len(json.loads(expanded(folder / "summary.json").read_bytes())["decisions"])
    except (OSError, ValueError, LookupError, TypeError):
        return 0


def files_in(folder: object, previous: object = None) -> list[Path]:
    """Those that an analysis would write there, if it may."""
    if not isinstance(folder, (str, os.PathLike)):
        raise BayesRepairError(f"Expected the name of a folder to write in, not {folder!r}.")
    if isinstance(previous, (str, os.PathLike)) and same_file(
        expanded(previous) / "fit.nc", expanded(folder) / "fit.nc"
    ):
        raise BayesRepairError(
            f"{folder} holds the analysis that is to be reviewed, and would be written over. Give "
            f"another folder as {option('out')}."
        )
    return [require_writable(Path(folder, name)) for name in FILES]
