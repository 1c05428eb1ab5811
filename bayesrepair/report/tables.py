"""The page's tables, as text that is ready to show."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._wording import chance, number, percent, ratio, span
from bayesrepair.analysis.assessment import Assessment, limits_of
from bayesrepair.checks.backtesting import Backtest
from bayesrepair.checks.track_record import TrackRecord
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sampling import is_approximate
from bayesrepair.model.model import Model
from bayesrepair.model.parts import parameters_of
from bayesrepair.prediction.forecasts import Forecast
from bayesrepair.report import style, words
from bayesrepair.report.plain import flat

MOST_ROWS = 12
RISKIEST = 8
_LONG_NUMBER = re.compile(r"\d\.\d{4,}")


class Cell(NamedTuple):
    text: str
    aside: str = ""  # smaller, on a line of its own
    bar: float | None = None  # a share from 0 to 1, drawn under the text
    tone: str = ""  # "good", "bad" or "plain" make the text a badge


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    figures: Sequence[int] = ()  # the columns that hold numbers
    caption: str = ""
    title: str = ""


def text(value: Any) -> str:
    if isinstance(value, (bool, np.bool_)):
        return "yes" if value else "no"
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    return number(float(value)).replace("-", "−") if isinstance(value, numbers.Real) else str(value)


def count(median: float, lower: float, upper: float) -> Cell:
    return Cell("runaway" if np.isinf(median) else text(median), span(lower, upper, text))


def of_frame(frame: pd.DataFrame) -> Table | None:
    """The first rows of any result's table."""
    if frame.empty:
        return None
    shown = flat(frame.head(MOST_ROWS))
    return Table(
        [_heading(str(name)) for name in shown.columns],
        [[Cell(text(value)) for value in row] for row in shown.itertuples(index=False)],
        [i for i, kind in enumerate(shown.dtypes) if kind.kind in "iuf"],
        f"The first {MOST_ROWS} of {len(frame):,} rows." if len(frame) > MOST_ROWS else "",
    )


def _heading(name: str) -> str:
    name = ("chance of " + name[2:] if name.startswith("p_") else name).replace("_", " ")
    return name[:1].upper() + name[1:]


def riskiest(case: Assessment, ahead: Forecast) -> Table:
    fleet, rows = ahead.fleet, []
    for i in case.riskiest[: min(RISKIEST, int(ahead.in_service.sum()))]:
        risk = 1 - float(ahead.p_no_failure[i])
        rows.append(
            [
                Cell(str(fleet.units[i])),
                Cell(number(fleet.internal.end[i], 4)),
                Cell(text(fleet.internal.counts[i])),
                Cell(chance(risk, rough=True), bar=min(max(risk, 0.0), 1.0)),
                count(*(float(x[i]) for x in (ahead.median, ahead.lower, ahead.upper))),
                Cell(text(float(ahead.frailty[i]))),
            ]
        )
    columns = ["Unit", style.with_unit("Age", case.time_unit), "Past failures"]
    columns += ["Chance of failing", "Failures ahead"]
    caption = f"Failures ahead are the median and the {percent(ahead.probability)} interval."
    if case.model.frailty is not None and len(case.weights) < 2:
        columns.append("Frailty")
        caption += " Frailty is the factor on the unit's failure rate that its record points to."
    return Table(columns, [row[: len(columns)] for row in rows], range(1, 6), caption)


def parameters(fit: Fit, probability: float) -> Table:
    table, rows = fit.summary(probability), []
    for parameter in (x for x in parameters_of(fit.model) if not x.role.pooling):
        meaning, unit = words.meaning(parameter, fit.fleet.time_unit)
        name = parameter.name
        if name not in table.index:
            fixed = "reference level" if parameter.field == "coef" and not parameter.value else ""
            rows.append([Cell(name, meaning), Cell(text(parameter.value)), Cell(fixed or "fixed")])
            continue
        source = "default" if table.prior_source[name] == "default" else "given"
        prior = Cell(source, _LONG_NUMBER.sub(lambda x: number(float(x[0])), table.prior[name]))
        median, lower, upper = table.loc[name, ["median", "lower", "upper"]]
        estimate = Cell(text(median), span(lower, upper, text))
        if parameter.field == "coef":
            name, unit = "rate_ratio" + name.removeprefix("coef"), ""
            meaning, prior = (
                "The factor on the failure rate",
                prior._replace(text=f"{source}, on its log"),
            )
            median, lower, upper = table.loc[name, ["median", "lower", "upper"]]
            estimate = Cell(ratio(median), span(lower, upper, ratio))
        rows.append([Cell(f"{name} ({unit})" if unit else name, meaning), estimate, prior])
    caption = f"Estimates are the median and the {percent(probability)} interval."
    return Table(["Parameter", "Estimate", "Prior"], rows, [1], caption)


def known_parameters(model: Model, time_unit: str | None) -> Table:
    rows = []
    for parameter in parameters_of(model):
        meaning, unit = words.meaning(parameter, time_unit)
        rows.append([Cell(parameter.name, meaning), Cell(f"{parameter.value:,.6g} {unit}".strip())])
    return Table(["Parameter", "Given value"], rows, [1])


def comparison(case: Assessment) -> Table:
    assert case.comparison is not None
    ahead: dict[Any, np.ndarray] = {}
    if case.mix is None and case.forecast is not None:
        ahead = {case.name: limits_of(case.forecast), **case.rivals}
    about = words.peculiar({name: fit.model for name, fit in case.comparison.fits.items()})
    rows = []
    for name, row in case.comparison.to_frame().iterrows():
        standing = (
            ("used" if case.mix is None else "best")
            if name == case.name
            else "tied"
            if row["tied"]
            else "worse"
        )
        if standing == "tied" and name in case.misfits:
            standing = "poor fit"
        behind = Cell(
            f"{row['difference']:,.1f}".replace("-", "−"), f"± {row['difference_se']:,.1f}"
        )
        rows.append(
            [
                Cell(str(name), about[str(name)]),
                Cell(standing, tone="good" if name == case.name else "plain"),
                behind if row["difference"] else Cell("highest"),
                count(*ahead[name]) if name in ahead else Cell(""),
            ]
        )
    columns = ["Model", "Standing", "Log score"]
    caption = (
        f"The log score is the distance from the highest, with its standard error "
        f"({case.comparison.method})."
    )
    if ahead:
        columns.append("Forecast")
        caption += (
            " The forecast is the fleet's total; those of the other models are rough, and "
            "are given only for a few that are tied."
        )
    return Table(columns, [row[: len(columns)] for row in rows], [2, 3], caption)


def mix(case: Assessment) -> Table | None:
    if case.mix is None or len(case.weights) < 2:
        return None
    terms = {x.name: ", ".join(x.model.covariates) for x in case.mix.members}
    rows = [
        [
            Cell(name, terms[name]),
            Cell(f"{share:.0%}", bar=share),
            count(*case.rivals[name]) if name in case.rivals else Cell("none"),
        ]
        for name, share in case.weights.items()
    ]
    caption = (
        "A model's weight comes from how well it forecast the units' counts in the periods that "
        "were replayed. Its own forecast is of the fleet's total."
    )
    return Table(
        ["Model", "Weight", "Its own forecast"], rows, [1, 2], caption, "The mix of models"
    )


def _period(start: Any, stop: Any) -> Cell:
    if not isinstance(start, pd.Timestamp):
        return Cell(f"{text(start)} to {text(stop)}")
    if start.day == 1 and stop == start + pd.offsets.MonthEnd(0):
        return Cell(f"{start:%B %Y}")
    return Cell(f"{start.day} {start:%b %Y} to {stop.day} {stop:%b %Y}")


def periods(ahead: Forecast) -> Table | None:
    if ahead.periods is None or len(ahead.periods) < 2:
        return None
    rows = [
        [
            _period(x["start"], x["stop"]),
            Cell(text(x["median"])),
            Cell(span(x["lower"], x["upper"], text)),
        ]
        for _, x in ahead.periods.iterrows()
    ]
    name = (
        "Period"
        if ahead.until
        else style.with_unit("Time ahead", ahead.internal.calendar.time_unit)
    )
    columns = [name, "Median", f"{percent(ahead.probability)} interval"]
    caption = "Medians and limits do not add up to the total's, as the periods partly even out."
    return Table(columns, rows, [1, 2], caption, "Period by period")


def track_record(record: TrackRecord) -> Table:
    rows = [
        [
            _period(x["start"], x["stop"]),
            count(x["median"], x["lower"], x["upper"]),
            Cell(text(x["observed"])),
            Cell("held", tone="good") if x["covered"] else Cell("missed", tone="bad"),
            Cell(text(round(x["last_period"]))),
        ]
        for _, x in record.to_frame().iterrows()
    ]
    name = "Period" if record.start.dtype.kind == "M" else style.with_unit("Time", record.time_unit)
    columns = [name, "Forecast", "Happened", "Interval", "Last period again"]
    caption = f"Forecasts are the median and the {percent(record.probability)} interval."
    return Table(columns, rows, [1, 2, 4], caption, "The replays")


def backtest(past: Backtest) -> Table:
    rows = [
        [
            Cell(str(method).capitalize()),
            count(row["total_median"], row["total_lower"], row["total_upper"]),
            Cell(f"{row['coverage']:.0%}", f"{row['expected_coverage']:.0%} due"),
            Cell(f"{row['log_score']:,.1f}".replace("-", "−")),
        ]
        for method, row in past.to_frame().iterrows()
    ]
    caption = (
        f"The true total was {past.total_observed:,}. A unit is covered if its count lay in its "
        f"{percent(past.probability)} interval. A higher log score is better."
    )
    columns = ["Forecaster", "Forecast total", "Units covered", "Log score"]
    return Table(columns, rows, [1, 2, 3], caption, "The scores")


def diagnostics(fits: Mapping[str, Fit], pareto_k: Mapping[str, float]) -> Table:
    rows = []
    for name, fit in fits.items():
        found = fit.diagnostics
        sampled = np.isfinite(found.ess_bulk)  # the draws of k or c alone are exact
        rows.append(
            [
                Cell(name),
                Cell("passed", tone="good") if found.passed else Cell("failed", tone="bad"),
                Cell("" if is_approximate(fit) else f"{found.r_hat:.3f}"),
                Cell(text(min(found.ess_bulk, found.ess_tail)) if sampled else "exact"),
                Cell("" if is_approximate(fit) else text(found.divergences)),
                Cell(f"{pareto_k.get(name, np.nan):.2f}".replace("nan", "").replace("-", "−")),
            ]
        )
    columns = [
        "Model",
        "Checks",
        "R-hat",
        "Effec\N{SOFT HYPHEN}tive draws",
        "Diver\N{SOFT HYPHEN}gences",
    ]
    caption = (
        "A fit passes with R-hat at most 1.01, at least 400 effective draws and no divergence."
    )
    if any(map(is_approximate, fits.values())):
        caption += " One with no R-hat was made by importance sampling, whose weights passed."
    if pareto_k:
        columns.append("Pareto k")
        caption += " A Pareto k above about 0.65 puts a term of its log score in doubt."
    return Table(columns, [row[: len(columns)] for row in rows], range(2, 6), caption)
