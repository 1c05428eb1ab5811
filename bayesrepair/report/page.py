"""`report`: one HTML page that holds all that it shows."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from bayesrepair._errors import BayesRepairError, open_probability, require, seed_of
from bayesrepair._files import require_writable, write_text
from bayesrepair._notes import Severity
from bayesrepair._progress import working
from bayesrepair._results import Result, snake_case
from bayesrepair.analysis.assessment import Assessment, length_of_horizon
from bayesrepair.analysis.reservations import reservations
from bayesrepair.checks import backtesting, model_check
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.fleet.calendar import When
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Source
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed, SourceLike, as_source, opened
from bayesrepair.model.model import Model
from bayesrepair.prediction import subjects
from bayesrepair.prediction.schedule import Arrivals, Retirements
from bayesrepair.report import answer, decision_plots
from bayesrepair.report.sections import opening_picture, sections

# Control characters, lone surrogates, and the marks that would turn the text around them backward.
_UNFIT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def report(
    source: SourceLike,
    path: str | os.PathLike[str],
    *,
    horizon: When | None = None,
    fleet: Fleet | None = None,
    retirements: Retirements | None = None,
    arrivals: Arrivals | None = None,
    comparison: Comparison | None = None,
    decisions: Result | Iterable[Result] = (),
    backtest: backtesting.Backtest | bool | None = None,
    check: model_check.Check | bool = True,
    title: str | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> Path:
    """Write a page that gives the forecast in plain words, with its reservations and its evidence.

    `source` is an Analysis or its folder, a Fit, or a known Model with a `fleet` or `decisions`.
    `horizon`, `retirements` and `arrivals` are as for `forecast`. By default the horizon is a year,
    or a round quarter of a typical unit's record. `comparison` is from `compare`, and `decisions`
    are results of `burn_in`, `replacement` and their like, made from this source. `backtest` and
    `check` are such results too, or True to make them here.

    >>> import pathlib, tempfile
    >>> import bayesrepair as br
    >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "report.html")
    ...     page = br.report(known, path, fleet=br.dataset("valve_seats"), check=False).read_bytes()
    >>> b"Expect 30 failures in the next 365 days" in page
    True
    """
    given, mix = opened(source), None
    draws, target, chosen = (
        as_source(given, "report"),
        require_writable(path),
        _decisions(decisions),
    )
    if isinstance(given, Analysed):
        mix, given = given.fit.internal.mix, given.fit
    assert not isinstance(given, Source)
    if target.suffix.lower() in (".pdf", ".doc", ".docx", ".xlsx", ".pptx", ".png", ".csv", ".nc"):
        raise BayesRepairError(
            f"The report is an HTML page, so name it {target.stem}.html. For a PDF, print the page "
            "from a browser."
        )
    if fleet is not None or draws.fleet is not None:
        fleet = subjects.fleet_of(draws, fleet, "report")
    elif not chosen:
        raise BayesRepairError(
            "With a known model, a report needs the units' histories or a decision to show."
        )
    length = length_of_horizon(fleet, horizon)
    probability, seed = open_probability("probability", probability), seed_of(seed)
    if comparison is not None:
        _require_among(given, require(comparison, Comparison, "compare"))
    shared: Any = {"probability": probability, "seed": seed}
    if backtest is True:
        if not isinstance(given, Fit):
            raise BayesRepairError("A report's backtest needs a fit. Fit the model first.")
        backtest = backtesting.of_fit(given, **shared)
    if check is True:
        check = fleet is not None and model_check.check(source, fleet, **shared)
    case = Assessment(
        given,
        fleet,
        length,
        title=title,
        check=require(check, model_check.Check, "check") if check else None,
        comparison=comparison,
        backtest=require(backtest, backtesting.Backtest, "backtest") if backtest else None,
        decisions=chosen,
        mix=mix,
        retirements=retirements,
        arrivals=arrivals,
        **shared,
    )
    write_text(target, render(case))
    return target


def _decisions(given: Any) -> tuple[Result, ...]:
    several = tuple(given) if isinstance(given, Iterable) else () if given is None else (given,)
    for decision in several:
        if not (isinstance(decision, Result) and hasattr(decision_plots, snake_case(decision))):
            raise BayesRepairError(
                "decisions must be results of burn_in, burn_in_duration, replacement, "
                f"repair_policy or spares, not {type(decision).__name__}."
            )
    return several


def _require_among(source: Fit | Model, comparison: Comparison) -> None:
    if not isinstance(source, Fit) or not any(
        fit.model == source.model and fit.fleet.internal.same_histories(source.fleet.internal)
        for fit in comparison.fits.values()
    ):
        raise BayesRepairError(
            "The comparison does not hold the fit that the report is about. Compare that fit too, "
            "or report on comparison.fit."
        )


@cache
def _template() -> jinja2.Template:
    folder = Path(__file__).parent
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    css = Markup((folder / "page.css").read_text("utf-8"))
    return environment.from_string((folder / "page.html").read_text("utf-8"), {"css": css})


def render(case: Assessment) -> str:
    """The page's HTML."""
    first, bracket, rest = answer.headline(case).partition(" (")
    top = {
        "title": case.title or ("Failure forecast" if case.fleet else "Maintenance decision"),
        "about": answer.about_fleet(case),
        "headline": (first, bracket + rest),
        "points": answer.points(case),
        "reservations": reservations(case),
        "SERIOUS": Severity.SERIOUS,
    }
    with working("Drawing the report"):
        page = _template().render(top, opening=opening_picture(case), sections=list(sections(case)))
    return _UNFIT.sub("\N{REPLACEMENT CHARACTER}", page)
