"""The page's tables, as text that is ready to show."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._wording import chance, number, percent, ratio, span
from bayesrepair.analysis.assessment import RISKIEST, Assessment, limits_of
from bayesrepair.checks.backtesting import Backtest
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.checks.effects.effect import FEWER, MORE
from bayesrepair.checks.effects.result import Effects, comparand, worth_showing
from bayesrepair.checks.review import DOWN, UP
from bayesrepair.checks.track_record import PART_NAMES, TrackRecord, parts_in_brief
from bayesrepair.inference.result import Fit, is_approximate
from bayesrepair.model.model import Model
from bayesrepair.model.parts import parameters_of
from bayesrepair.prediction.forecasts import Forecast
from bayesrepair.report import style, words
from bayesrepair.report.plain import flat

MOST_ROWS, _FIRST_PAGE_ROWS = 12, 8
Columns: TypeAlias = dict[str, Iterable[Any]]  # by heading: cells, or values to be written as such
_LIMITS = ("median", "lower", "upper")
_FIGURE = re.compile(r"$|(over |under )?\S{0,4}\d")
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


def counts(estimates: pd.DataFrame, prefix: str = "") -> list[Cell]:
    """For each row's median and limits."""
    return [count(*row) for row in estimates[[prefix + x for x in _LIMITS]].to_numpy()]


def shares(values: Iterable[float], write: Callable[[float], str] = chance) -> list[Cell]:
    """Each over a bar of its own length."""
    return [Cell(write(x), bar=min(max(x, 0.0), 1.0)) for x in values]


def _badges(outcomes: Iterable[bool], good: str, bad: str) -> list[Cell]:
    return [Cell(good, tone="good") if x else Cell(bad, tone="bad") for x in outcomes]


def _decimal(value: float, places: int = 1) -> str:
    return "" if np.isnan(value) else f"{value:,.{places}f}".replace("-", "−")


def table_of(columns: Columns, caption: str = "", title: str = "", *, labels: int = 1) -> Table:
    """After the first `labels` columns, each holds numbers unless it holds badges."""
    cells = [[x if isinstance(x, Cell) else Cell(text(x)) for x in own] for own in columns.values()]
    figures = [i for i, own in enumerate(cells) if i >= labels and not any(x.tone for x in own)]
    return Table(list(columns), list(zip(*cells, strict=True)), figures, caption, title)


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


def ready_made(frame: pd.DataFrame) -> Table | None:
    """For a first page, from a table whose headings are already those to show."""
    shown = flat(frame.head(_FIRST_PAGE_ROWS))
    table = table_of({str(name): column for name, column in shown.items()})
    figures = [i for i in table.figures if all(map(_FIGURE.match, (x[i].text for x in table.rows)))]
    return table._replace(figures=figures) if len(shown) else None


def _heading(name: str) -> str:
    name = {"p_pays": "chance that it pays", "p_target": "chance of meeting the target"}.get(
        name, name
    )
    name = ("chance of " + name[2:] if name.startswith("p_") else name).replace("_", " ")
    return name[:1].upper() + name[1:]


def riskiest(case: Assessment, ahead: Forecast) -> Table | None:
    if not (size := min(RISKIEST, int(ahead.in_service.sum()))):
        return None
    units = ahead.to_frame().iloc[case.riskiest[:size]]
    columns: Columns = {
        "Unit": map(str, units.index),
        style.with_unit("Age", case.time_unit): [number(x, 4) for x in units["age"]],
        "Past failures": units["failures"],
        "Chance of failing": shares(1 - units["p_no_failure"], lambda x: chance(x, rough=True)),
        "Failures ahead": counts(units),
    }
    caption = f"Failures ahead are the median and the {percent(ahead.probability)} interval."
    if case.model.frailty is not None and len(case.weights) < 2:
        columns["Frailty"] = units["frailty"]
        caption += " Frailty is the factor on the unit's failure rate that its record points to."
    which = "cohorts" if ahead.fleet.internal.pooled else "units"
    return table_of(columns, caption, f"The {which} most likely to fail")


def next_failures(case: Assessment) -> Table | None:
    if (coming := case.next_failures) is None or np.isinf(coming["median"]).all():
        return None

    def when(value: Any) -> str:
        if isinstance(value, pd.Timestamp):
            return _day(value)
        return "later" if value is pd.NaT or np.isinf(value) else number(value, 2)

    heading, names = style.with_unit("Next failure in", case.time_unit), list(_LIMITS)
    if "date" in coming:
        heading, names = "Next failure", ["date", "date_lower", "date_upper"]
    rows = (list(map(when, row)) for row in coming[names].itertuples(index=False))
    cells = [Cell(median, f"{lower} to {upper}") for median, lower, upper in rows]
    caption = f"Each has its median and its {percent(case.probability)} interval."
    if np.isinf(coming["upper"]).any():
        caption += " “Later” is further off than the record is long."
    return table_of({"Unit": coming.index, heading: cells}, caption, "When they will next fail")


def groups(found: pd.DataFrame | None, heading: str, probability: float) -> Table | None:
    """The first rows of a forecast or a bill by group."""
    if found is None:
        return None
    shown, name = found.head(MOST_ROWS), str(found.index.name)
    columns: Columns = {
        _heading(name): shown.index,
        "Units": shown["units"],
        heading: counts(shown),
    }
    caption = f"Each has its median and its {percent(probability)} interval, which do not add up."
    if len(shown) < len(found):
        caption += f" These are the {len(shown)} of {len(found):,} with the most failures ahead."
    return table_of(columns, caption, f"By {name}")


def effects(found: Effects) -> Table:
    tones = {MORE: "bad", FEWER: "good"}
    rows = {name: comparand(found, name) for name in worth_showing(found)}
    columns: Columns = {
        "Factor": [Cell(name, x.between) for name, x in rows.items()],
        "Ratio": [
            Cell(
                "" if np.isnan(x.ratio) else ratio(x.ratio),
                "" if np.isnan(x.ratio) else span(x.lower, x.upper, ratio),
            )
            for x, _ in rows.values()
        ],
        "Verdict": [
            Cell(x, tone=tones.get(x, "plain")) for x in found.table["verdict"][list(rows)]
        ],
    }
    caption = (
        f"Each ratio allows for the others, and has its {percent(found.probability)} interval."
    )
    if len(rows) < len(found.table):
        caption += f" These are the clearest {len(rows)} of {len(found.table)}."
    return table_of(columns, caption)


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


def comparison(case: Assessment, compared: Comparison) -> Table:
    def standing(name: str, tied: bool) -> Cell:
        if name == case.name:
            return Cell("used" if case.mix is None else "best", tone="good")
        among_tied = "poor fit" if name in case.misfits else "tied"
        return Cell(among_tied if tied else "worse", tone="plain")

    scores = compared.to_frame()
    about = words.peculiar({name: fit.model for name, fit in compared.fits.items()})
    columns: Columns = {
        "Model": [Cell(name, about[name]) for name in scores.index],
        "Standing": map(standing, scores.index, scores["tied"]),
        "Log score": [
            Cell(_decimal(gap), f"± {error:,.1f}") if gap else "highest"
            for gap, error in scores[["difference", "difference_se"]].to_numpy()
        ],
    }
    caption = (
        f"The log score is the distance from the highest, with its standard error "
        f"({compared.method})."
    )
    if case.mix is None and case.forecast is not None:
        totals = {str(case.name): limits_of(case.forecast), **case.rivals}
        columns["Forecast"] = [count(*totals[x]) if x in totals else "" for x in scores.index]
        caption += (
            " The forecast is the fleet's total; those of the other models are rough, and "
            "are given only for a few that are tied."
        )
    return table_of(columns, caption, "The candidates")


def mix(case: Assessment) -> Table | None:
    if case.mix is None or len(case.weights) < 2:
        return None
    totals = case.rivals
    columns: Columns = {
        "Model": [Cell(x.name, ", ".join(x.model.covariates)) for x in case.mix.members],
        "Weight": shares(case.weights.values(), "{:.0%}".format),
        "Its own forecast": [count(*totals[x]) if x in totals else "none" for x in case.weights],
    }
    caption = (
        "A model's weight comes from how well it forecast the units' counts in the periods that "
        "were replayed. Its own forecast is of the fleet's total."
    )
    return table_of(columns, caption, "The mix of models")


def _day(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%b %Y}"


def _period(start: Any, stop: Any) -> Cell:
    if not isinstance(start, pd.Timestamp):
        return Cell(f"{text(start)} to {text(stop)}")
    if start.day == 1 and stop == start + pd.offsets.MonthEnd(0):
        return Cell(f"{start:%B %Y}")
    return Cell(f"{_day(start)} to {_day(stop)}")


def periods(ahead: Forecast) -> Table | None:
    if (table := ahead.periods) is None or len(table) < 2:
        return None
    undated = style.with_unit("Time ahead", ahead.internal.calendar.time_unit)
    limits = [span(*ends, text) for ends in zip(table["lower"], table["upper"], strict=True)]
    columns: Columns = {
        "Period" if ahead.until else undated: map(_period, table["start"], table["stop"]),
        "Median": table["median"],
        f"{percent(ahead.probability)} interval": limits,
    }
    caption = "Medians and limits do not add up to the total's, as the periods partly even out."
    return table_of(columns, caption, "Period by period")


def track_record(record: TrackRecord) -> Table:
    table = record.to_frame()
    name = "Period" if record.start.dtype.kind == "M" else style.with_unit("Time", record.time_unit)
    columns: Columns = {
        name: map(_period, table["start"], table["stop"]),
        "Forecast": counts(table),
        "Happened": table["observed"],
        "Interval": _badges(table["covered"], "held", "missed"),
        "Last period again": map(round, table["last_period"]),
    }
    caption = f"Forecasts are the median and the {percent(record.probability)} interval."
    return table_of(columns, caption, "The replays")


def replayed_parts(record: TrackRecord) -> Table | None:
    if (table := parts_in_brief(record)).empty:
        return None
    columns: Columns = {
        "Forecast of": [PART_NAMES[part].capitalize() for part in table.index],
        "Interval held": [f"{x.held} of {x.forecasts}" for x in table.itertuples()],
        "Forecast over actual": ["" if np.isnan(x) else ratio(x) for x in table["ratio"]],
    }
    caption = (
        "The last column sets the sum of the medians against the sum of what happened, so above 1 "
        "the forecasts ran high. A cause counts where five failures or more were forecast or seen."
    )
    return table_of(columns, caption, "The parts of those forecasts")


def reviewed(rows: pd.DataFrame | None, probability: float, title: str) -> Table | None:
    """The first rows of one of a review's tables."""
    if rows is None:
        return None
    shown = rows.head(RISKIEST)
    columns: Columns = {
        "" if rows.index.name == "of" else _heading(str(rows.index.name)): shown.index,
        "Forecast": counts(shown),
        "Happened": shown["actual"],
    }
    if "moved" in shown and shown["moved"].any():
        tones = {UP: "bad", DOWN: "good"}
        columns["Moved"] = [Cell(x, tone=tones.get(x, "")) for x in shown["moved"]]
    caption = f"Forecasts are the median and the {percent(probability)} interval."
    if len(shown) < len(rows):
        caption += f" These are the {len(shown)} of {len(rows):,} that lie furthest from theirs."
    return table_of(columns, caption, title)


def backtest(past: Backtest) -> Table:
    table = past.to_frame()
    coverage = table[["coverage", "expected_coverage"]].to_numpy()
    columns: Columns = {
        "Forecaster": table.index.str.capitalize(),
        "Forecast total": counts(table, "total_"),
        "Units covered": [Cell(f"{held:.0%}", f"{due:.0%} due") for held, due in coverage],
        "Log score": map(_decimal, table["log_score"]),
    }
    caption = (
        f"The true total was {past.total_observed:,}. A unit is covered if its count lay in its "
        f"{percent(past.probability)} interval. A higher log score is better."
    )
    return table_of(columns, caption, "The scores")


def diagnostics(fits: Mapping[str, Fit], pareto_k: Mapping[str, float]) -> Table:
    checks = [(fit.diagnostics, is_approximate(fit)) for fit in fits.values()]
    columns: Columns = {
        "Model": fits,
        "Checks": _badges((x.passed for x, _ in checks), "passed", "failed"),
        "R-hat": ["" if approximate else f"{x.r_hat:.3f}" for x, approximate in checks],
        # The draws of k or c alone are exact.
        "Effec\N{SOFT HYPHEN}tive draws": [
            min(x.ess_bulk, x.ess_tail) if np.isfinite(x.ess_bulk) else "exact" for x, _ in checks
        ],
        "Diver\N{SOFT HYPHEN}gences": [
            "" if approximate else x.divergences for x, approximate in checks
        ],
    }
    caption = (
        "A fit passes with R-hat at most 1.01, at least 400 effective draws and no divergence."
    )
    if any(map(is_approximate, fits.values())):
        caption += " One with no R-hat was made by importance sampling, whose weights passed."
    if pareto_k:
        columns["Pareto k"] = [_decimal(pareto_k.get(name, np.nan), 2) for name in fits]
        caption += " A Pareto k above about 0.65 puts a term of its log score in doubt."
    return table_of(columns, caption)
