"""`report`: one HTML page that holds all that it shows."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesrepair._errors import BayesRepairError, open_probability, require, seed_of
from bayesrepair._files import require_writable, write_text
from bayesrepair._ledger import guarding_inputs
from bayesrepair._progress import working
from bayesrepair._results import Result, title_of
from bayesrepair.analysis.assessing import assessed, with_exhibits
from bayesrepair.analysis.assessment import Assessment, length_of_horizon
from bayesrepair.checks import backtesting, model_check
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.decisions.burn_in.results import BurnIn, BurnInDuration
from bayesrepair.decisions.spares.result import Spares
from bayesrepair.fleet.calendar import When
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed, SourceLike, as_source, opened
from bayesrepair.model.model import Model
from bayesrepair.prediction import subjects
from bayesrepair.prediction.schedule import Arrivals, Retirements
from bayesrepair.report import answer, first_page
from bayesrepair.report.burn_in_page import burn_in_page
from bayesrepair.report.layout import Page, html_of, plotter_of
from bayesrepair.report.sections import opening_picture, sections


@guarding_inputs("report")
def report(
    source: SourceLike | BurnIn | BurnInDuration,
    path: str | os.PathLike[str],
    fleet: Fleet | None = None,
    *,
    horizon: When | None = None,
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
    """Write an HTML page that gives the answer in plain words, with its reservations and evidence.

    The first decision leads the page, unless a `horizon` asks for the forecast. A burn-in has a
    page of its own.

    Args:
        source: An Analysis or its folder; a Fit; a known Model, with a `fleet` or `decisions`; or
            the result of `burn_in` alone.
        path: The file to write.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        horizon: How far to forecast, written as for `forecast`. By default it is a year, or a round
            quarter of a typical unit's record.
        retirements: When units will leave service, as for `forecast`.
        arrivals: When new units will enter service, as for `forecast`.
        comparison: A result of `compare` that holds this fit.
        decisions: Results of `burn_in`, `replacement`, `spares` and their like, made from this
            source.
        backtest: A result of `backtest`, or True to make one here.
        check: A result of `check`, True to make one here, or False for none.
        title: The page's heading.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import pathlib, tempfile
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "report.html")
        ...     seats = br.dataset("valve_seats")
        ...     page = br.report(known, path, fleet=seats, check=False).read_bytes()
        >>> b"Expect 30 failures in the next 365 days" in page
        True
    """
    target, chosen = _target(path), _decisions(decisions)
    if isinstance(source, (BurnIn, BurnInDuration)):
        return _write(target, html_of(burn_in_page((source, *chosen), title, None)))
    given, mix = opened(source), None
    draws = as_source(given, "report")
    if isinstance(given, Analysed):
        mix, given = given.fit.internal.mix, given.fit
    if not isinstance(given, (Fit, Model)):
        raise BayesRepairError(
            "A report needs an analysis, a fit or a known model, since it shows how that was "
            "checked. From other draws, ask for each answer, and draw it with plot."
        )
    leads = bool(chosen) and (horizon is None or isinstance(chosen[0], Spares))
    screens = leads and isinstance(chosen[0], (BurnIn, BurnInDuration))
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
        check = fleet is not None and not screens and model_check.check(source, fleet, **shared)
    case = Assessment(
        given,
        None if screens else fleet,
        length,
        title=title,
        check=require(check, model_check.Check, "check") if check else None,
        comparison=comparison,
        backtest=require(backtest, backtesting.Backtest, "backtest") if backtest else None,
        decisions=chosen,
        mix=mix,
        retirements=retirements,
        arrivals=arrivals,
        decision_leads=leads,
        **shared,
    )
    case = assessed(case)
    if not screens:
        return _write(target, render(with_exhibits(case)))
    # An analysis's burn-in rests on the models for screening, and not on its best fit.
    shown = mix is None or any((comparison, check, backtest))
    return _write(target, html_of(burn_in_page(chosen, title, case if shown else None)))


def _target(path: str | os.PathLike[str]) -> Path:
    target = require_writable(path)
    if target.suffix.lower() in (".pdf", ".doc", ".docx", ".xlsx", ".pptx", ".png", ".csv", ".nc"):
        raise BayesRepairError(
            f"The report is an HTML page, so name it {target.stem}.html. For a PDF, print the page "
            "from a browser."
        )
    return target


def _write(target: Path, page: str) -> Path:
    write_text(target, page)
    return target


def _decisions(given: Any) -> tuple[Result, ...]:
    several = tuple(given) if isinstance(given, Iterable) else () if given is None else (given,)
    for decision in several:
        if plotter_of(decision) is None:
            raise BayesRepairError(
                "decisions must be results of burn_in, replacement, spares, costs, mtbf or their "
                f"like, not {type(decision).__name__}."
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


def render(case: Assessment) -> str:
    """The page's HTML, for a case that has its exhibits."""
    title = "Failure forecast" if case.lead is None else title_of(case.lead)
    with working("Drawing the report"):
        page = Page(
            title=case.title or title,
            about=answer.about_fleet(case),
            advice=first_page.advice_of(case),
            points=[answer.headline(case), *answer.points(case)],
            reservations=case.reservations,
            opening=opening_picture(case),
            sections=list(sections(case)),
            steps=first_page.further_steps(case),
            context=first_page.context(case),
            figures=list(first_page.key_figures(case)),
        )
    return html_of(page)
