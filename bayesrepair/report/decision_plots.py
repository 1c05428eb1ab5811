"""A plot for each decision."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesrepair._errors import require
from bayesrepair._wording import duration, number, percent
from bayesrepair.decisions.burn_in.results import BurnIn, BurnInDuration
from bayesrepair.decisions.repair_policy import RepairPolicy
from bayesrepair.decisions.replacement.result import Replacement
from bayesrepair.decisions.spares.result import Spares
from bayesrepair.report import style

_MARK: Any = {"linestyle": "none", "markersize": 7, "zorder": 5, "clip_on": False}
_ADVISED: Any = _MARK | {"marker": "o", "color": style.INK}
_OTHER: Any = _MARK | {"marker": "s", "color": style.INK, "markerfacecolor": "white"}


def _shares(ax: Axes, top: float = 1.0) -> None:
    ax.set_ylim(0, 1.03 * top)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _costs(ax: Axes, *levels: Any) -> None:
    """From 0 to twice the costs that matter, so that a runaway curve does not flatten the dip."""
    shown = [level for level in levels if level is not None and 0 < level < np.inf]
    ax.set_ylim(0, 2 * max(shown, default=0.5))


def _clipped(ax: Axes, values: Any) -> np.ndarray:
    """Infinite values are drawn as leaving the top of the plot."""
    return np.minimum(np.asarray(values), 10 * ax.get_ylim()[1])


def burn_in(result: BurnIn, *, ax: Axes | None = None) -> Figure:
    """The chance of meeting the mission after each count of failures on test, and who passes.

    Args:
        result: A result of `burn_in`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.
    """
    require(result, BurnIn, "burn_in")
    ax = style.canvas(ax)
    table = result.by_count.to_dataframe()
    common = table.index[table.share.cumsum().shift(fill_value=0) < 0.995].max()
    limit = result.threshold if result.threshold and np.isfinite(result.threshold) else 0
    table = table.loc[: max(common, min(limit, 3 * common) + 1, 3)]
    passed = table.share * table.pass_rate.fillna(0)
    edge: Any = {"edgecolor": style.GREY, "linewidth": 0.6 if len(table) < 40 else 0}
    ax.bar(table.index, passed, color=style.PALE, label="Units passed", **edge)
    rejected: Any = {"color": "white", "hatch": "////", "label": "Units rejected"}
    ax.bar(table.index, table.share - passed, bottom=passed, **rejected, **edge)
    look = style.line(0, marker="o" if len(table) < 40 else None, markersize=4)
    ax.plot(table.mission_probability, **look, label="Meets mission")
    ax.axhline(result.confidence, **style.line(1), label=f"Needed: {percent(result.confidence)}")
    _shares(ax)
    style.whole_ticks(ax.xaxis)
    test = duration(result.duration, result.time_unit)
    of = f" ({style.label(result.product, 24)})" if result.product else ""
    return style.finish(ax, f"Failures in a test of {test}{of}", "Probability")


def burn_in_duration(result: BurnInDuration, *, ax: Axes | None = None) -> Figure:
    """The cost of a delivered unit by the test's duration; with no costs, the pass rate.

    Args:
        result: A result of `burn_in_duration`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.
    """
    require(result, BurnInDuration, "burn_in_duration")
    ax = style.canvas(ax)
    curve, lengths = result.curve, result.curve.duration.values
    if "cost" in curve:
        _costs(ax, result.cost, result.cost_without_burn_in)
        ax.plot(lengths, curve.cost, **style.line(0), label="With burn-in")
        if result.cost_without_burn_in is not None and np.isfinite(result.cost_without_burn_in):
            ax.axhline(result.cost_without_burn_in, **style.line(1), label="With none")
        if result.cheapest is not None and result.cost is not None:
            label = f"Cheapest: {number(result.cheapest)}"
            ax.plot(result.cheapest, result.cost, **_ADVISED, label=label)
        quantity, chosen = "Cost per unit delivered", result.cheapest
    else:
        _shares(ax)
        ax.plot(lengths, curve.pass_rate, **style.line(0), label="Pass rate")
        ax.axhline(result.min_pass_rate or 0, **style.line(1), label="Target")
        if (rule := result.shortest_rule) is not None:
            label = f"Shortest: {number(rule.duration)}"
            ax.plot(rule.duration, rule.pass_rate, **_ADVISED, label=label)
        quantity, chosen = "Share of units that pass", result.shortest
    ax.set_xlim(0, min(4 * (chosen or np.inf), result.longest) or 1)
    return style.finish(ax, style.with_unit("Duration of the test", result.time_unit), quantity)


def replacement(result: Replacement, *, ax: Axes | None = None) -> Figure:
    """The cost rate by replacement age, with its band, and where the data ends.

    Args:
        result: A result of `replacement`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.
    """
    require(result, Replacement, "replacement")
    ax = style.canvas(ax)
    curve, ages, uncertain = result.curve, result.curve.age.values, result.optimal_age.size > 1
    now = None if result.loss is None else result.cost_rate + result.loss
    near = now is not None and now < 10 * float(curve["mean"].min())
    _costs(ax, float(curve["mean"].min()), 0.6 * now if near and now else None)
    mean = _clipped(ax, curve["mean"])
    ax.plot(ages, mean, **style.line(0), label="Expected cost")
    if uncertain:
        bounds = _clipped(ax, curve.lower), _clipped(ax, curve.upper)
        style.band(ax, ages, *bounds, f"{percent(result.probability)} interval")
        if not np.allclose(mean, _clipped(ax, curve["median"]), rtol=0.15):
            ax.plot(ages, _clipped(ax, curve["median"]), **style.line(1), label="Median cost")
    if np.isfinite(result.age):
        ax.plot(result.age, result.cost_rate, **_ADVISED, label=f"Best: {number(result.age, 4)}")
    if near and now and result.current_age:
        ax.plot(result.current_age, now, **_OTHER, label=f"Now: {number(result.current_age, 4)}")
    if result.observed_age is not None and result.observed_age < ages[-1]:
        ax.axvline(result.observed_age, **style.line(2), label="End of the data")
    ax.set_xlim(0, ages[-1])
    x = style.with_unit("Age at replacement", result.time_unit)
    return style.finish(ax, x, style.per_unit("Cost", result.time_unit))


def repair_policy(result: RepairPolicy, *, ax: Axes | None = None) -> Figure:
    """The long-run cost rate as minimal repairs are kept up for longer.

    Args:
        result: A result of `repair_policy`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.
    """
    require(result, RepairPolicy, "repair_policy")
    ax = style.canvas(ax)
    whole, free = result.curve, "stay_minimal"
    if whole.sizes["stay_minimal"] == 1:
        curve, free = whole.isel(stay_minimal=0), "stay_perfect"
    else:  # where every repair is perfect, stay_minimal does nothing: show what was passed over
        held = result.stay_perfect if result.stay_perfect < 1 else 0
        curve = whole.sel(stay_perfect=held, method="nearest")
    other = "stay_perfect" if free == "stay_minimal" else "stay_minimal"
    _costs(ax, result.cost_rate, float(curve["mean"].quantile(0.2, method="lower")))
    label = f"{other} = {float(curve[other]):.3g}"
    ax.plot(curve[free], _clipped(ax, curve["mean"]), **style.line(0), label=label)
    if result.cost_rate_lower != result.cost_rate_upper:
        bounds = _clipped(ax, curve.lower), _clipped(ax, curve.upper)
        style.band(ax, curve[free], *bounds, f"{percent(result.probability)} interval")
    if free == "stay_minimal" and whole.sizes["stay_perfect"] > 1:
        perfect = float(whole["mean"].sel(stay_perfect=1)[0])
        ax.axhline(perfect, **style.line(1), label="All perfect")
    if result.current_cost_rate is not None and np.isfinite(result.current_cost_rate):
        ax.axhline(result.current_cost_rate, **style.line(2), label="Present practice")
    if np.isfinite(result.cost_rate):
        ax.plot(getattr(result, free), result.cost_rate, **_ADVISED, label="Advised")
    ax.set_xlim(0, 1)
    kind = free.removeprefix("stay_")
    x = f"Chance that a {kind} repair follows a {kind} one"
    return style.finish(ax, x, style.per_unit("Cost", result.time_unit))


def spares(result: Spares, *, ax: Axes | None = None) -> Figure:
    """The chance that each stock lasts the horizon, or with `by`, the most urgent parts' stock.

    Args:
        result: A result of `spares`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.
    """
    require(result, Spares, "spares")
    ax = style.canvas(ax)
    if result.parts is not None:
        return _stock_by_part(ax, result.parts)
    coverage = result.curve.coverage.to_series()
    coverage = coverage.loc[: 2 * min(result.stock, coverage.index[-1]) + 2]
    coverage = coverage.iloc[:: len(coverage) // 2000 + 1]
    ax.step(coverage.index, coverage, where="post", **style.line(0), label="Covered")
    label = f"Asked for: {percent(result.service_level)}"
    ax.axhline(result.service_level, **style.line(1), label=label)
    if np.isfinite(result.stock):
        ax.plot(result.stock, result.coverage, **_ADVISED, label=f"Stock: {result.stock:,}")
    _shares(ax)
    style.whole_ticks(ax.xaxis)
    horizon = duration(result.horizon, result.time_unit)
    return style.finish(ax, "Spares in stock", f"Chance of lasting {horizon}")


def _stock_by_part(ax: Axes, parts: pd.DataFrame) -> Figure:
    shown = parts.head(12)  # as many as have room for their names
    rows = np.arange(len(shown))
    if "order" in shown:
        ax.barh(rows, shown["on_hand"], 0.7, color=style.PALE, label="On hand")
        ax.barh(rows, shown["order"], 0.7, shown["on_hand"], color=style.BLUE, label="To order")
    else:
        ax.barh(rows, shown["stock"], 0.7, color=style.PALE, label="Stock")
    mark = _OTHER | {"marker": "o", "markersize": 5}
    ax.plot(shown["expected"], rows, **mark, label="Usual need in a lead time")
    ax.set_yticks(rows, [style.label(name, 22) for name in shown.index], parse_math=False)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlim(0, max(1.0, 1.05 * shown.filter(["stock", "on_hand", "expected"]).max(axis=None)))
    style.whole_ticks(ax.xaxis)
    which = f"First {len(shown)} of {len(parts):,} parts" if len(shown) < len(parts) else "Parts"
    return style.finish(ax, "Spares", which, grid=False)
