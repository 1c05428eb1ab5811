"""The plots that only a burn-in report has."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesrepair._wording import percent, time_name
from bayesrepair.decisions.burn_in.cohorts import totals_by_age
from bayesrepair.decisions.burn_in.lot_wording import by_urgency
from bayesrepair.decisions.burn_in.results import BurnIn
from bayesrepair.decisions.burn_in.trade_offs import by_threshold, of_the_rule
from bayesrepair.report import style

MOST_LOTS = 16


def rejects(rule: BurnIn, *, ax: Axes | None = None) -> Figure:
    """The share of each judged lot that is rejected, for the most urgent lots of all products."""
    ax = style.canvas(ax)
    table = by_urgency(rule).head(MOST_LOTS).sort_index()
    at, marked = np.arange(len(table)), (table.concern != "").to_numpy()
    share = (table.rejects / table.units).to_numpy()
    for chosen, colour, hatch, name in (
        (marked, style.ORANGE, "////", "To look into"),
        (~marked, style.PALE, "", "To release"),
    ):
        if chosen.any():
            ax.bar(
                at[chosen], share[chosen], color=colour, hatch=hatch, edgecolor="white", label=name
            )
    names = table.filter(["lot", "product"]).map(lambda name: style.label(str(name), 12))
    crowded = (
        len(table) * names.map(len).to_numpy().max() > 12 * ax.figure.bbox.width / ax.figure.dpi
    )
    labels = [(" " if crowded else "\n").join(row) for row in names.to_numpy()]
    ax.set_xticks(at, labels, rotation=60 if crowded else 0, parse_math=False)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return style.finish(ax, "Lot", "Units rejected")


def rates(rule: BurnIn, *, ax: Axes | None = None) -> Figure:
    """The failure rate in each interval of a table of cohorts, and where it levels off."""
    ax, about = style.canvas(ax), rule.internal
    records = about.source.records
    assert records is not None
    edges, failures, exposure = totals_by_age(records.stretched(1 / rule.acceleration))
    heights = 1000 * np.diff(failures) / np.maximum(np.diff(exposure), 1e-300)
    ax.stairs(heights, edges, fill=True, color=style.PALE, label="On test")
    if (level := about.levelling) is not None and level.start is not None and not level.rises:
        ax.plot([level.start, edges[-1]], [1000 * level.rate] * 2, **style.line(0), label="Level")
    quantity = f"Failures in 1,000\nunit-{time_name(rule.time_unit)}"
    return style.finish(ax, style.with_unit("Time on test", rule.time_unit), quantity)


def trade_off(rule: BurnIn) -> Figure:
    """Escapes against good units rejected, for each number of failures that might pass."""
    ax = style.canvas()
    table, own = 1000 * by_threshold(rule), 1000 * of_the_rule(rule)
    ax.plot(table.rejected, table.escapes, **style.line(0), marker="o", markersize=4, clip_on=False)
    ax.lines[-1].set_label("Pass up to so many failures")
    last = None
    for count, row in table.iterrows():
        at = np.array([row.rejected, row.escapes]) / table[["rejected", "escapes"]].max().to_numpy()
        if last is None or np.hypot(*(at - last)) > 0.08:
            where = (row.rejected, row.escapes)
            ax.annotate(str(count), where, (7, 5), textcoords="offset points", fontsize=style.FONT)
            last = at
    ax.plot(own.rejected, own.escapes, "o", color=style.INK, clip_on=False, label="This rule")
    ax.set_xlim(0, 1.15 * max(table.rejected.max(), own.rejected, 1))
    ax.set_ylim(0, 1.15 * max(table.escapes.max(), own.escapes, 1))
    return style.finish(ax, "Good units rejected, per 1,000 tested", "Escapes, per 1,000 tested")


def measure_of(lots: pd.DataFrame) -> str:
    """What tells the lots apart: their weak units if every lot has such a figure."""
    return "weak_share" if "weak_share" in lots and lots.weak_share.notna().all() else "rate_ratio"


def lots(rule: BurnIn) -> Figure:
    """Each lot's share of weak units, or its failure rate over a typical lot's."""
    assert rule.lots is not None
    ax = style.canvas()
    table, measure = rule.lots.tail(MOST_LOTS), measure_of(rule.lots)
    at, odd = np.arange(len(table)), table.unusual.eq(True).to_numpy()
    for chosen, colour, marker, name in (
        (~odd, style.BLUE, "o", f"With its {percent(rule.probability)} interval"),
        (odd, style.ORANGE, "s", "Unlike the rest"),
    ):
        if len(own := table[chosen]):
            ax.vlines(at[chosen], own[f"{measure}_lower"], own[f"{measure}_upper"], colour)
            ax.plot(at[chosen], own[measure], marker, color=colour, label=name)
    names = [style.label(str(name), 14) for name in table.index]
    ax.set_xticks(at, names, rotation=60 if sum(map(len, names)) > 40 else 0, parse_math=False)
    ax.set_xlim(-0.6, len(table) - 0.4)
    ax.set_ylim(bottom=0)
    if measure == "weak_share":
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return style.finish(
        ax, "Lot", "Weak units" if measure == "weak_share" else "Rate over a typical lot's"
    )
