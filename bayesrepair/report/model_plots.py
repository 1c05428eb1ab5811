"""Plots of what a model says: its forecast, its parameters, and how it compares."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrepair._errors import require
from bayesrepair._wording import percent
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.inference.result import Fit
from bayesrepair.model.model import prior_draws
from bayesrepair.model.parts import parameters_of
from bayesrepair.prediction.forecasts import Forecast, period_of
from bayesrepair.prediction.totals import quantile
from bayesrepair.report import style, words

MOST_PANELS = 12
_MOST_BARS = 100
_MID_BLUE = "#4f88c2"  # light enough for a black line to show on it
_PRIOR_DRAWS = 100_000


def forecast(result: Forecast, *, ax: Axes | None = None) -> Figure:
    """The chance of each total number of failures that a forecast gives the fleet.

    Args:
        result: A result of `forecast`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
        >>> ahead = br.forecast(known, 365, br.dataset("valve_seats"))
        >>> br.plot.forecast(ahead).axes[0].get_xlabel()
        'Failures in the next 365 days'
    """
    pmf = require(result, Forecast, "forecast").total_pmf.values
    median, lower, upper = result.total_median, result.total_lower, result.total_upper
    ax = style.canvas(ax)
    step = 1
    if np.isfinite(median):
        first = int(quantile(pmf, min(0.001, (1 - result.probability) / 4)))
        # A long tail is cut where it would squeeze the rest.
        reach = 2 * upper - median + 2 if np.isfinite(upper) else 4 * median + 2
        last = int(min(max(float(quantile(pmf, 0.999)), upper) + 1, reach, len(pmf) - 1))
        step = -(-(last - first + 1) // _MOST_BARS)
        starts = np.arange(first, last + 1, step)
        heights = 100 * np.add.reduceat(pmf[: starts[-1] + step], starts)
        middles = starts + (step - 1) / 2
        inside = (middles >= lower) & (middles <= upper)
        label = f"{percent(result.probability)} interval"
        ax.bar(middles[inside], heights[inside], 0.85 * step, color=_MID_BLUE, label=label)
        ax.bar(middles[~inside], heights[~inside], 0.85 * step, color=style.PALE)
        ax.axvline(median, **style.line(1), label=f"Median: {median:,.0f}")
        style.whole_ticks(ax.xaxis)
    else:
        ax.text(0.5, 0.5, "Too many failures to compute", ha="center", transform=ax.transAxes)
    each = "Chance (%)" if step == 1 else f"Chance (% in each bar of {step:,})"
    return style.finish(ax, f"Failures {period_of(result)}", each)


def parameters(fit: Fit) -> Figure:
    """Each parameter's posterior over its prior. Where the two are alike, the data has said little.

    Args:
        fit: A Fit, of which the first twelve parameters are shown.

    Examples:
        >>> import bayesrepair as br
        >>> fit = br.fit(br.dataset("valve_seats"), br.Model(br.Minimal()))
        >>> [ax.get_xlabel() for ax in br.plot.parameters(fit).axes]
        ['shape (no unit)', 'scale (days)']
    """
    values = require(fit, Fit, "fit").internal.values
    unknown = [x for x in parameters_of(fit.model) if x.name in values and not x.role.pooling]
    shown = sorted(unknown, key=lambda parameter: parameter.field == "coef")[:MOST_PANELS]
    with np.errstate(all="ignore"):
        priors = prior_draws(fit.model, _PRIOR_DRAWS, np.random.default_rng(0))
    columns = min(2, len(shown))
    rows = -(-len(shown) // columns)
    figure = style.new_figure(height=0.4 + 1.55 * rows)
    for position, parameter in enumerate(shown, 1):
        ax = figure.add_subplot(rows, columns, position)
        _densities(ax, values[parameter.name].ravel(), priors[parameter.name])
        unit = words.meaning(parameter, fit.fleet.time_unit)[1] or "no unit"
        style.finish(ax, f"{style.label(parameter.name, 20)} ({unit})", "Density", legend=False)
    figure.legend(
        *ax.get_legend_handles_labels(),
        loc="outside upper left",
        ncols=2,
        frameon=False,
        fontsize=style.FONT - 0.5,
    )
    return figure


def _densities(ax: Axes, posterior: np.ndarray, prior: np.ndarray) -> None:
    low, high = np.quantile(posterior, [0.005, 0.98])
    margin = 0.3 * (high - low) or 1.0
    both = np.append(posterior, prior[np.isfinite(prior)])
    low, high = max(low - margin, both.min()), min(high + margin, both.max())
    edges = np.linspace(low, high, 31)
    if posterior.dtype.kind == "i":
        step = 1 + (high - low) // 40
        edges = np.arange(np.floor(low) - 0.5, np.ceil(high) + step, step)
    ours, theirs = (np.histogram(x, edges)[0] / len(x) for x in (posterior, prior))
    ax.stairs(ours, edges, fill=True, color=style.PALE, label="Posterior", lw=1, ec=style.BLUE)
    ax.stairs(theirs, edges, baseline=None, **style.line(1, linewidth=1.3), label="Prior")
    ax.set_yticks([])
    style.few_ticks(ax.xaxis, integer=posterior.dtype.kind == "i")


def comparison(result: Comparison, *, ax: Axes | None = None) -> Figure:
    """How far each model's score lies behind the best one's, give or take two standard errors.

    Args:
        result: A result of `compare`.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> seats = br.dataset("valve_seats")
        >>> found = br.compare([br.fit(seats, br.Model(r)) for r in (br.Minimal(), br.GPP())])
        >>> br.plot.comparison(found).axes[0].get_ylabel()
        'Model'
    """
    table = require(result, Comparison, "compare").to_frame()[::-1]
    ax = style.canvas(ax, height=1.15 + 0.38 * len(table))
    rows, reach = np.arange(len(table)), 2 * table["difference_se"].to_numpy()
    behind, tied = table["difference"].to_numpy(), table["tied"].to_numpy()
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.hlines(rows, behind - reach, behind + reach, color=style.BLUE, linewidth=1.8)
    for own, fill, label in ((tied, style.INK, "Best, or tied"), (~tied, "white", "Worse")):
        if own.any():
            ax.plot(behind[own], rows[own], "o", mec=style.INK, mfc=fill, label=label)
    ax.set_yticks(rows, [style.label(name, 48, 18) for name in table.index], parse_math=False)
    ax.set_ylim(-0.6, len(table) - 0.4)
    return style.finish(ax, "Log score less the best (nats)", "Model")
