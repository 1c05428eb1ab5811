"""Plots over the fleet's own time: failures by period, drift, and the track record."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates as date_axis
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrepair._errors import BayesRepairError, require
from bayesrepair._wording import duration, percent
from bayesrepair.analysis.drift_summary import DriftSummary
from bayesrepair.checks.track_record import TrackRecord
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.prediction.forecasts import Forecast
from bayesrepair.report import style

_MOST_PAST = 120  # periods
_BAR = "#8d99a8"


def _time_axis(ax: Axes, dated: bool, time_unit: str | None, y: str) -> Figure:
    if dated:
        locator = date_axis.AutoDateLocator(minticks=3, maxticks=13 if style.is_wide(ax) else 7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(date_axis.ConciseDateFormatter(locator))
    return style.finish(
        ax, "Date" if dated else style.with_unit("Time from the present", time_unit), y
    )


def _positions(calendar: Calendar, moments: np.ndarray, dated: bool) -> np.ndarray:
    return date_axis.date2num(calendar.dates(moments)) if dated else moments


def _as_whole(edges: np.ndarray, usual: float) -> np.ndarray:
    """What scales each period's count to that of a whole one. Months of 28 to 31 days are whole."""
    factors = usual / np.diff(edges)
    return np.where(abs(factors - 1) < 0.1, 1.0, factors)


def periods(result: Forecast, *, ax: Axes | None = None) -> Figure:
    """The fleet's failures in each past period, running on into a forecast made with `every`.

    A period that is cut short, at the present or at the horizon, is drawn as if it were whole.

    Args:
        result: A result of `forecast`, made with `every`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
        >>> ahead = br.forecast(known, 365, br.dataset("valve_seats"), every="quarter")
        >>> br.plot.periods(ahead).axes[0].get_ylabel()
        'Failures per quarter'
    """
    table = require(result, Forecast, "forecast").periods
    calendar, every, ahead = result.internal.calendar, result.internal.every, result.internal.edges
    if table is None or every is None or ahead is None:
        raise BayesRepairError(
            "This forecast has no periods. Make it with every=, such as 'month'."
        )
    ax = style.canvas(ax)
    step, dated = calendar.moment_of("every", every), calendar.reaches(ahead[-1])
    if (back := min(calendar.span, _MOST_PAST * step)) > 0:
        past = calendar.edges(-back, 0.0, every)
        if len(past) > 2 and past[1] - past[0] < 0.5 * step:
            past = past[1:]
        if len(past) > 2 and -past[-2] < 0.3 * step:  # too short to stand for a whole period
            past = np.delete(past, -2)
        at, counts = _positions(calendar, past, dated), calendar.failures_between(past)
        heights, widths = counts * _as_whole(past, step), np.diff(at)
        ax.bar(at[:-1] + widths / 2, heights, 0.86 * widths, color=_BAR, label="Observed")
    at = _positions(calendar, ahead, dated)
    median, lower, upper = table[["median", "lower", "upper"]].to_numpy().T * _as_whole(ahead, step)
    # Scaled up, a short period's interval would be far too wide, so its neighbour's is drawn.
    own = np.arange(len(table))
    if len(whole := np.flatnonzero(np.diff(ahead) > 0.75 * step)):
        own = np.clip(own, whole[0], whole[-1])
    median, lower, upper = median[own], lower[own], upper[own]
    # A fan that runs away must not flatten the record.
    seen = max(ax.get_ylim()[1], np.max(median, where=np.isfinite(median), initial=0))
    top = 1.05 * max(seen, min(upper.max(), 4 * seen))
    name = f"{percent(result.probability)} interval"
    lower, upper = np.minimum([lower, upper], top)
    median = np.minimum(median, 2 * top)
    ax.stairs(upper, at, baseline=lower, fill=True, color=style.PALE, label=name)
    ax.stairs(median, at, baseline=None, label="Forecast median", zorder=3, **style.line(0))
    ax.axvline(at[0], color=style.INK, linewidth=0.8)
    ax.set_ylim(0, top)
    ax.margins(x=0.01)
    style.whole_ticks(ax.yaxis)
    each = every if isinstance(every, str) else duration(every, calendar.time_unit)
    return _time_axis(ax, dated, calendar.time_unit, f"Failures per {each.removeprefix('1 ')}")


def _middles(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, bool]:
    """The middle and the width of each period, and whether those are dates."""
    dated = table["start"].dtype.kind == "M"
    start, stop = (
        date_axis.date2num(table[x]) if dated else table[x].to_numpy() for x in ("start", "stop")
    )
    return (start + stop) / 2, stop - start, dated


def drift(result: Any, *, ax: Axes | None = None) -> Figure:
    """The fleet's rate over that of its long-run model, from an Analysis or its `drift`.

    Args:
        result: An Analysis, or its `drift`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> found = br.analyze(br.dataset("valve_seats"), models=[br.Model(br.Minimal())])
        >>> br.plot.drift(found).axes[0].get_ylabel()
        'Rate, relative to the model'
    """
    found = require(getattr(result, "drift", result), DriftSummary, "analyze, with drift")
    table = found.to_frame().query("expected > 0")
    ax = style.canvas(ax)
    at, _, dated = _middles(table)
    ratio = table["observed"] / table["expected"]
    style.band(ax, at, table["lower"], table["upper"], f"{percent(found.probability)} interval")
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.plot(at, table["factor"], label="Drift", **style.line(0))
    top = max(1.5, 1.25 * float(np.quantile(np.maximum(table["factor"], ratio), 0.9)))
    dots: Any = {"linestyle": "", "markersize": 3, "color": style.INK, "clip_on": False}
    ax.plot(at[ratio <= top], ratio[ratio <= top], marker="o", label="One period", **dots)
    ax.plot(at[ratio > top], np.full((ratio > top).sum(), top), marker="^", **dots)
    ax.set_ylim(0, top)
    return _time_axis(ax, dated, found.time_unit, "Rate, relative to the model")


def track_record(result: TrackRecord, ax: Axes | None = None) -> Figure:
    """Each replay's forecast, beside what came and beside the period before."""
    table = result.to_frame()
    ax = style.canvas(ax)
    at, widths, dated = _middles(table)
    counts = table[["observed", "median", "upper", "last_period"]].to_numpy()
    top = 1.08 * np.max(counts, where=np.isfinite(counts), initial=1)
    lower, upper = np.minimum(table[["lower", "upper"]].to_numpy().T, top)
    reach, name = 0.3 * np.where(widths > 0, widths, 1), f"{percent(result.probability)} interval"
    ax.bar(at, upper - lower, 2 * reach, lower, color=style.PALE, label=name)
    ax.hlines(table["median"], at - reach, at + reach, label="Forecast median", **style.line(0))
    ax.plot(at, table["observed"], "o", color=style.INK, label="What happened", zorder=4)
    ax.plot(
        at, table["last_period"], "x", color=style.ORANGE, label="The last period again", zorder=3
    )
    ax.set_ylim(0, top)
    ax.use_sticky_edges = False
    style.whole_ticks(ax.yaxis)
    return _time_axis(ax, dated, result.time_unit, "Failures in the period")
