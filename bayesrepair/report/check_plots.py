"""Plots of whether a model is right: its residuals, and its backtest."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrepair._errors import BayesRepairError, require
from bayesrepair._wording import percent
from bayesrepair.checks.backtesting import Backtest
from bayesrepair.checks.model_check import Check
from bayesrepair.checks.track_record import TrackRecord
from bayesrepair.report import style, time_plots


def residuals(result: Check, *, ax: Axes | None = None) -> Figure:
    """The cumulative hazard of the gaps between failures, after the model has rescaled time.

    Under the right model the rescaled gaps are exponential, and it follows the diagonal.

    Args:
        result: A result of `check`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
        >>> br.plot.residuals(br.check(known, br.dataset("valve_seats"))).axes[0].get_xlabel()
        'Rescaled gap (expected failures)'
    """
    curve = require(result, Check, "check").residual_curve
    if result.residuals.empty:
        raise BayesRepairError("Counts over intervals have no gaps to plot. Use plot.mcf.")
    ax = style.canvas(ax)
    gaps, observed, lower, upper = (
        np.append(0.0, curve[name]) for name in ("residual", "observed", "lower", "upper")
    )
    reach = gaps[-1] or 1.0
    ax.step(
        gaps, observed, where="post", color=style.INK, linewidth=1.8, label="Observed", zorder=3
    )
    ax.plot([0, reach], [0, reach], **style.line(1, color=style.BLUE), label="Model")
    style.band(ax, gaps, lower, upper, f"{percent(result.probability)} band")
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.25 * max(reach, observed[-1]))
    return style.finish(ax, "Rescaled gap (expected failures)", "Cumulative hazard (failures)")


def backtest(result: Backtest | TrackRecord, *, ax: Axes | None = None) -> Figure:
    """Each forecaster's forecast of the fleet's hidden failures, against their true number.

    For a track record, it shows each period's forecast beside what came.

    Args:
        result: A result of `backtest`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
        >>> br.plot.backtest(br.backtest(br.dataset("valve_seats"), known)).axes[0].get_ylabel()
        'Forecaster'
    """
    if isinstance(result, TrackRecord):
        return time_plots.track_record(result, ax)
    table = require(result, Backtest, "backtest").to_frame()[::-1]
    ax = style.canvas(ax, height=2.5)
    limits = table[["total_median", "total_lower", "total_upper"]].to_numpy().T
    edge = 1.1 * np.max(limits, where=np.isfinite(limits), initial=max(result.total_observed, 1))
    median, lower, upper = np.minimum(limits, edge)
    rows, name = np.arange(len(table)), f"{percent(result.probability)} interval"
    ax.barh(rows, upper - lower, 0.4, lower, color=style.PALE, edgecolor=style.BLUE, label=name)
    shown = median < edge
    ax.plot(median[shown], rows[shown], "o", color=style.BLUE, label="Median")
    if (endless := np.isinf(limits[2])).any():
        ax.plot(upper[endless], rows[endless], ">", color=style.INK, label="No upper limit")
    ax.axvline(result.total_observed, **style.line(1), label=f"True: {result.total_observed:,}")
    ax.set_yticks(rows, [style.label(name.capitalize(), width=12) for name in table.index])
    ax.set_xlim(0, 1.03 * edge)
    style.whole_ticks(ax.xaxis)
    return style.finish(ax, "Failures in the hidden part", "Forecaster")
