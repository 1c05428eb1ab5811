"""Plots of the MTBF, costs, causes, effects, preventive work, units to replace, and two groups."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayesrepair._errors import BayesRepairError, require
from bayesrepair._wording import counted, duration, percent
from bayesrepair.checks.effects.result import Effects, comparand, is_number, worth_showing
from bayesrepair.checks.mean_cumulative import mcf
from bayesrepair.checks.two_groups import GroupDifference
from bayesrepair.decisions.causes import Causes
from bayesrepair.decisions.costs import Costs
from bayesrepair.decisions.replace_now.result import ReplaceNow
from bayesrepair.decisions.work_plan import PreventiveWork
from bayesrepair.fleet.details import OTHER, UNRECORDED
from bayesrepair.prediction.mtbf import Mtbf
from bayesrepair.report import style

_MOST_DOTS, _MOST_BARS = 60, 10
_BUDGETS_SHOWN = 3  # times the one given, which shows what asking for more would bring
_LOG_TICKS = FuncFormatter(lambda x, _: f"{x:,.10g}")


def _in_logs(ax: Axes, *names: str) -> None:
    for name in names:
        getattr(ax, f"set_{name}scale")("log")
        getattr(ax, f"{name}axis").set_major_formatter(_LOG_TICKS)
        getattr(ax, f"{name}axis").set_minor_formatter(NullFormatter())


def mtbf(result: Mtbf, *, ax: Axes | None = None) -> Figure:
    """A Duane plot: a new unit's MTBF by age, on log scales, with the record's own.

    Args:
        result: A result of `mtbf`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> growing = br.Model(br.Minimal(), br.PowerLaw(shape=0.5, scale=4))
        >>> br.plot.mtbf(br.mtbf(growing, age=400)).axes[0].get_ylabel()
        'MTBF (time units)'
    """
    curve = require(result, Mtbf, "mtbf").curve.replace([np.inf, 0.0], np.nan)
    ax = style.canvas(ax, height=3.6)
    name = f"Its {percent(result.probability)} interval"
    ax.plot(curve.index, curve["instantaneous"], **style.line(0), label="Instantaneous")
    style.band(ax, curve.index, curve["instantaneous_lower"], curve["instantaneous_upper"], name)
    ax.plot(curve.index, curve["cumulative"], **style.line(1), label="Cumulative")
    if (fleet := result.internal.fleet) is not None and not fleet.internal.entry.all():
        seen = mcf(fleet).to_frame()["mean"].loc[curve.index[0] :]
        seen = seen.iloc[
            np.unique(np.geomspace(1, len(seen) or 1, _MOST_DOTS).astype(int) - 1)[: len(seen)]
        ]
        ax.plot(seen.index, seen.index / seen, "o", color=style.INK, markersize=3, label="Observed")
    if result.target is not None:
        ax.axhline(result.target, **style.line(2), label="Target")
    _in_logs(ax, "x", "y")
    # A few draws whose failures run away must not flatten the lines.
    if (least := curve[["instantaneous", "cumulative"]].min().min() / 100) > ax.get_ylim()[0]:
        ax.set_ylim(least, 2 * np.nanmax([curve.max().max(), result.target or 0]))
    return style.finish(
        ax, style.with_unit("Age", result.time_unit), style.with_unit("MTBF", result.time_unit)
    )


def costs(result: Costs, *, ax: Axes | None = None) -> Figure:
    """How large the bill, or the downtime, may be. With periods, that of each period.

    Args:
        result: A result of `costs`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> rows = {"unit": [*"AAB"], "age": [2, 5, 7], "cost": [1, 4, 2]}
        >>> log = br.read(rows, end=9, gaps=False)
        >>> bill = br.costs(br.Model(br.Minimal(), br.Constant(rate=0.2)), 30, log)
        >>> br.plot.costs(bill).axes[0].get_xlabel()
        'Cost'
    """
    what = "Cost" if require(result, Costs, "costs").of == "cost" else "Downtime (hours)"
    ax = style.canvas(ax)
    name = f"{percent(result.probability)} interval"
    if (table := result.by_period) is not None:
        values = table[["median", "lower", "upper"]].to_numpy()
        top = 1.05 * np.max(values, where=np.isfinite(values), initial=1e-9)
        median, lower, upper = np.minimum(values, top).T
        ax.bar(table.index, upper - lower, 0.8, lower, color=style.PALE, label=name)
        ax.hlines(median, table.index - 0.4, table.index + 0.4, label="Median", **style.line(0))
        style.whole_ticks(ax.xaxis)
        ax.set_ylim(min(lower.min(), 0), top)
        return style.finish(ax, "Period", what)
    totals = result.internal.totals
    finite = totals[np.isfinite(totals)]
    low, high = np.quantile(finite, [0.002, 0.99]) if len(finite) else (0.0, 1.0)
    counts, edges = np.histogram(finite, 40, (low, max(high, low + 1e-9 * (abs(low) + 1))))
    middles, heights = (edges[1:] + edges[:-1]) / 2, 100 * counts / len(totals)
    inside = (middles >= result.total_lower) & (middles <= result.total_upper)
    ax.bar(middles[~inside], heights[~inside], edges[1] - edges[0], color=style.PALE)
    ax.bar(middles[inside], heights[inside], edges[1] - edges[0], color=style.BLUE, label=name)
    if np.isfinite(result.total_median):
        ax.axvline(result.total_median, **style.line(1), label="Median")
    return style.finish(ax, what, "Chance (%)")


def _bars(ax: Axes, names: pd.Index, series: dict[str, Any]) -> None:
    """Across, from the top down, with one or two bars for each name."""
    rows, height = -np.arange(len(names)), 0.8 / len(series)
    for i, (label, values) in enumerate(series.items()):
        at = rows + 0.4 - height * (i + 0.5)
        colour, hatch = ((style.BLUE, ""), (style.ORANGE, "//"))[i]
        ax.barh(at, values, height, color=colour, hatch=hatch, edgecolor="white", label=label)
    ax.set_yticks(rows, [style.label(str(name), 22) for name in names], parse_math=False)


def causes(result: Causes, *, ax: Axes | None = None) -> Figure:
    """A Pareto chart: each cause's share of the failures, and of the cost if the log has that.

    Args:
        result: A result of `causes`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> rows = {"unit": [*"AAB"], "age": [2, 5, 7], "cause": [*"xyx"]}
        >>> log = br.read(rows, end=9, gaps=False)
        >>> br.plot.causes(br.causes(log)).axes[0].get_xlabel()
        'Share (%)'
    """
    table = require(result, Causes, "causes").table
    ax = style.canvas(ax, height=1.5 + 0.26 * len(table))
    series = {"Of the failures": 100 * table["share"]}
    if "cost" in table and table["cost"].sum() > 0:
        series["Of the cost"] = 100 * table["cost"] / table["cost"].sum()
    _bars(ax, table.index, series)
    named = table.drop([OTHER, UNRECORDED], errors="ignore")["share"]
    so_far, rows = 100 * named.cumsum(), -np.arange(len(named))
    ax.plot(so_far, rows, "o-", color=style.INK, markersize=3, linewidth=1, label="Failures so far")
    return style.finish(ax, "Share (%)", "Cause", grid=False)


def effects(result: Effects, *, ax: Axes | None = None) -> Figure:
    """Each factor's ratio of failure rates, with its interval, on a log scale.

    A covariate that is a number is shown for a usual change in it, which its label gives.

    Args:
        result: A result of `effects`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> br.plot.effects(br.effects(br.dataset("valve_seats"))).axes[0].get_xlabel()
        'Ratio of failure rates'
    """
    names = worth_showing(require(result, Effects, "effects"))[::-1]
    rows = [comparand(result, name) for name in names]
    ax = style.canvas(ax, height=1.3 + 0.36 * len(names))
    values, at = np.array([x.effect[:3] for x in rows]), np.arange(len(names))
    shown, known = np.array([x.effect.is_shown for x in rows]), np.isfinite(values[:, 0])
    # A limit that says nothing runs off the edge, and does not squeeze the others.
    wanted = np.append(values[shown], np.clip(values[known], 0.1, 10))
    edges = np.min(wanted, initial=0.6) / 1.3, np.max(wanted, initial=1.7) * 1.3
    ratios, lower, upper = np.clip(values, *edges).T
    ax.axvline(1, color=style.GREY, linewidth=0.8)
    ax.hlines(at[known], lower[known], upper[known], color=style.BLUE, linewidth=1.8)
    for own, fill, label in ((shown, style.INK, "Clear"), (known & ~shown, "white", "Not clear")):
        if own.any():
            ax.plot(ratios[own], at[own], "o", mec=style.INK, mfc=fill, label=label)
    for row in at[~known]:
        look: Any = {
            "color": style.GREY,
            "backgroundcolor": "white",
            "ha": "center",
            "va": "center",
        }
        ax.text(0.5, row, "cannot tell", transform=ax.get_yaxis_transform(), **look)
    labels = [
        style.label(name, 26) + (f"\n{x.between}" if is_number(result, name) else "")
        for name, x in zip(names, rows, strict=True)
    ]
    ax.set_yticks(at, labels, parse_math=False)
    ax.set_ylim(-0.6, len(names) - 0.4)
    _in_logs(ax, "x")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if edges[1] < 150 * edges[0] else (1,)))
    ax.set_xlim(*edges)
    return style.finish(ax, "Ratio of failure rates", "Factor")


def replace_now(result: ReplaceNow, *, ax: Axes | None = None) -> Figure:
    """What each budget would save. With no prices, the first units' failures if kept and replaced.

    Args:
        result: A result of `replace_now`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=600))
        >>> ranking = br.replace_now(known, 365, br.dataset("valve_seats"))
        >>> br.plot.replace_now(ranking).axes[0].get_ylabel()
        'Unit'
    """
    require(result, ReplaceNow, "replace_now")
    within = f"in {duration(result.horizon, result.internal.ahead.internal.calendar.time_unit)}"
    if result.curve.index[-1] > 0 and np.isfinite(result.curve["saving"]).all():
        return _saving_by_budget(result, within, style.canvas(ax))
    table = result.table.head(_MOST_BARS).replace(np.inf, np.nan)
    ax = style.canvas(ax, height=1.3 + 0.26 * len(table))
    _bars(ax, table.index, {"If kept": table["if_kept"], "If replaced": table["if_new"]})
    return style.finish(ax, f"Failures {within}", "Unit", grid=False)


def _saving_by_budget(result: ReplaceNow, within: str, ax: Axes) -> Figure:
    # Past the last unit that pays, more money saves no more.
    budgets, savings = result.curve.index.to_numpy(), result.curve["saving"].to_numpy()
    last = min(_BUDGETS_SHOWN * (result.budget or np.inf), max(budgets[-1], result.budget or 0))
    shown = np.append(budgets[budgets < 1.05 * last], 1.05 * last)
    ax.plot(shown, np.interp(shown, budgets, savings), **style.line(0), label="Best units first")
    plan = f"The plan: {counted(len(result.worth_replacing), 'unit')}"
    ax.plot(result.spent, result.saving, "o", color=style.INK, clip_on=False, label=plan)
    if result.budget:
        ax.axvline(result.budget, **style.line(2), label="Budget")
    ax.set_xlim(0, shown[-1])
    ax.set_ylim(bottom=0)
    measure = result.internal.measure or result.internal.ahead.fleet.currency
    gain = "Failures avoided" if result.repair_cost is None else "Net saving"
    return style.finish(ax, f"Budget ({measure})" if measure else "Budget", f"{gain} {within}")


def preventive_work(result: PreventiveWork, *, ax: Axes | None = None) -> Figure:
    """The cost of each interval of preventive work, or with no costs its failure rate.

    Args:
        result: A result of `preventive_work`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.PowerLaw(2, 100), preventive=br.Preventive(effect=1))
        >>> plan = br.preventive_work(known, pm_cost=1, repair_cost=4)
        >>> br.plot.preventive_work(plan).axes[0].get_ylabel()
        'Cost per time unit'
    """
    curve = require(result, PreventiveWork, "preventive_work").curve
    name, what = ("cost_rate", "Cost") if "cost_rate" in curve else ("failure_rate", "Failures")
    if not np.isfinite(curve[name]).any():
        raise BayesRepairError("Failures run away at every interval, so there is nothing to plot.")
    ax = style.canvas(ax)
    rates = curve[name]
    top = 3 * rates.min() if name == "cost_rate" else 2 * rates.iloc[len(curve) // 2 :].min()
    top = max(top, 1.2 * min(rates.iloc[-1], 10 * top), 1e-300)
    median, lower, upper = (curve[name + x].clip(upper=2 * top) for x in ("", "_lower", "_upper"))
    ax.plot(curve.index, median, **style.line(0), label="Median")
    if result.fit is not None:
        style.band(ax, curve.index, lower, upper, f"{percent(result.probability)} interval")
    for i, label, at in (1, "Today", result.current_interval), (2, "Cheapest", result.interval):
        if np.isfinite(at):
            ax.axvline(at, **style.line(i), label=label)
    ax.set_ylim(0, top)
    _in_logs(ax, "x")
    x = style.with_unit("Interval of the work", result.time_unit)
    return style.finish(ax, x, style.per_unit(what, result.time_unit))


def group_difference(result: GroupDifference, *, ax: Axes | None = None) -> Figure:
    """The difference of the two groups' mean cumulative functions, with its interval.

    Args:
        result: A result of `group_difference`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> found = br.group_difference(br.dataset("cgd"), "treat")
        >>> br.plot.group_difference(found).axes[0].get_ylabel()
        'Difference in failures per unit'
    """
    curve = require(result, GroupDifference, "group_difference").curve
    curve = curve.iloc[np.unique(np.linspace(0, len(curve) - 1, 400).astype(int))]
    ax = style.canvas(ax)
    label = style.legend_label(f"{result.groups[1]} less {result.groups[0]}", 26)
    ax.step(curve.index, curve["difference"], where="post", **style.line(0), label=label)
    name = f"{percent(result.probability)} interval"
    style.band(ax, curve.index, curve["lower"], curve["upper"], name, step="post")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set_xlim(left=0)
    return style.finish(
        ax, style.with_unit("Age", result.time_unit), "Difference in failures per unit"
    )
