"""Plots of what happened: the mean cumulative function, and each unit's failures."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrepair._errors import whole
from bayesrepair._wording import percent
from bayesrepair.checks import mean_cumulative
from bayesrepair.checks.mean_cumulative import MeanCumulative
from bayesrepair.checks.replicates import Band, predictive_mcf
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.fleet.records import HARMFUL, MINIMAL, PERFECT, UNRECORDED, Records
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.prediction import subjects
from bayesrepair.report import style

MOST_UNITS = 50
_MOST_STEPS = 400
_MOST_NAMES = 20
_MOST_MARKS = 1500  # more are drawn as one picture, which keeps the file small
_MARKS = {
    UNRECORDED: ("Failure", "o", style.BLUE),
    MINIMAL: ("Minimal repair", "s", "white"),
    HARMFUL: ("Harmful repair", "^", style.INK),
    PERFECT: ("Perfect repair", "D", style.ORANGE),
}


def mcf(
    source: SourceLike | Fleet | MeanCumulative,
    fleet: Fleet | None = None,
    *,
    probability: float = 0.9,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The mean cumulative function: the failures per unit seen by each age, with their interval.

    Args:
        source: A Fleet, or the result of `mcf`. With any other source, the curve is drawn over the
            band in which the model expects it.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        probability: The probability of the interval and of the band.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> br.plot.mcf(br.dataset("valve_seats")).axes[0].get_xlabel()
        'Age (days)'
    """
    if isinstance(source, MeanCumulative):
        return mcf_over_band(source, None, ax)
    band = None
    if not isinstance(source, Fleet):
        draws = as_source(source, "plot.mcf")
        source = subjects.fleet_of(draws, fleet, "plot.mcf")
        band = predictive_mcf(draws, source, probability=probability, seed=seed)
    return mcf_over_band(mean_cumulative.mcf(source, probability=probability), band, ax)


def mcf_over_band(observed: MeanCumulative, band: Band | None, ax: Axes | None = None) -> Figure:
    ax = style.canvas(ax, height=3.6)
    table = observed.to_frame()
    # Even in rank and even in age, so that neither a crowd of steps nor a sparse tail is lost.
    if len(table) > _MOST_STEPS:
        by_rank = np.linspace(0, len(table) - 1, _MOST_STEPS // 2).astype(int)
        by_age = table.index.searchsorted(np.linspace(0, table.index[-1], _MOST_STEPS // 2))
        table = table.iloc[np.union1d(by_rank, by_age)]
    ages = np.concatenate([[0.0], table.index, [observed.end]])

    def steps(name: str, **look: Any) -> None:
        values = np.append(0.0, table[name])
        drawn = "default" if observed.internal else "steps-post"
        ax.plot(ages, np.append(values, values[-1]), drawstyle=drawn, color=style.INK, **look)

    steps("mean", linewidth=1.8, label="Observed", zorder=3)
    if table["lower"].notna().any():
        dotted = {"linewidth": 1.0, "linestyle": (0, (1, 1.5))}
        steps("lower", label=f"Its {percent(observed.probability)} interval", **dotted)
        steps("upper", **dotted)
    if band is not None:
        at = band.median["age"]
        ax.plot(at, band.median, **style.line(1, color=style.BLUE), label="Model's median")
        style.band(ax, at, band.lower, band.upper, f"Model's {percent(band.probability)} band")
    # A band that runs away must not flatten the record.
    ax.set_ylim(0, min(ax.get_ylim()[1], 3 * np.max(table["mean"].to_numpy(), initial=0) or np.inf))
    ax.set_xlim(left=0)
    what = {"downtime": "Hours of downtime"}.get(observed.of, observed.of.capitalize())
    return style.finish(ax, style.with_unit("Age", observed.time_unit), f"{what} per unit so far")


def _mark_counts(ax: Axes, records: Records, rows: np.ndarray, marker_size: float) -> None:
    """In the middle of each interval, with an area in proportion to its count."""
    assert records.windows is not None
    windows, counts = records.windows, records.window_counts
    if len(some := np.flatnonzero(counts)):
        at = (windows.start + windows.length / 2)[some], rows[windows.owners[some]]
        area = marker_size**2 * counts[some] * min(0.6, 4 / counts.max())
        look: Any = {"color": style.BLUE, "linewidths": 0, "zorder": 3, "clip_on": False}
        label = f"Failures (up to {counts.max():,})"
        ax.scatter(*at, area, label=label, rasterized=len(some) > _MOST_MARKS, **look)


def events(fleet: Fleet | Fit, *, most: int = MOST_UNITS, ax: Axes | None = None) -> Figure:
    """An event plot: a line for each unit, with a mark at each failure.

    Args:
        fleet: A Fleet, or a Fit of one.
        most: Of more units than this it shows a random sample, the same each time, and says so.
        ax: The matplotlib axes to draw on. By default it makes a figure of its own.

    Examples:
        >>> import bayesrepair as br
        >>> br.plot.events(br.dataset("cgd")).axes[0].get_ylabel()
        'Units (a random 50 of 128)'
    """
    fleet = require_fleet(getattr(fleet, "fleet", fleet))
    size = min(whole("most", most, 1), fleet.n_units)
    chosen = np.sort(np.random.default_rng(0).choice(fleet.n_units, size, replace=False))[::-1]
    shown = fleet.internal.take(chosen[np.argsort(fleet.internal.end[chosen], kind="stable")])
    ax = style.canvas(ax, height=min(3.6, 1.4 + 0.2 * size))
    rows, marker_size = np.arange(1, size + 1), 5 if size <= _MOST_NAMES else 3.4
    watched = rows, shown.entry, shown.end
    if (windows := shown.windows) is not None:
        first = np.append(True, windows.start[1:] != windows.stop[:-1])
        first |= np.diff(windows.owners, prepend=-1) > 0
        watched = (
            rows[windows.owners[first]],
            windows.start[first],
            windows.stop[np.roll(first, -1)],
        )
    ax.hlines(*watched, color="#a3acb7", linewidth=1, label="Watched")
    crowded = len(shown.ages) + len(shown.renewals) > _MOST_MARKS
    look: Any = {"linestyle": "", "rasterized": crowded, "clip_on": False}
    if shown.grouped:
        _mark_counts(ax, shown, rows, marker_size)
    for kind in () if shown.grouped else np.unique(shown.repairs):
        own, (label, marker, colour) = shown.repairs == kind, _MARKS[kind]
        edge: Any = {"mfc": colour, "mec": style.INK, "mew": 0.5 * (not crowded or kind == MINIMAL)}
        at = shown.ages[own], rows[shown.owners[own]]
        ax.plot(*at, marker=marker, markersize=marker_size, label=label, **edge, **look)
    if len(shown.renewals):
        at = shown.renewals, rows[shown.renewal_owners]
        ax.plot(*at, marker="|", color=style.INK, label="Renewal", **look)
    if size <= _MOST_NAMES:
        ax.set_yticks(rows, [style.label(name, 14) for name in shown.units], parse_math=False)
    else:
        style.whole_ticks(ax.yaxis)
    ax.set_xlim(left=0)
    ax.set_ylim(0.2, size + 0.8)
    which = "Unit" if size <= _MOST_NAMES else "Units, by length of record"
    if size < fleet.n_units:
        which = f"Units (a random {size:,} of {fleet.n_units:,})"
    return style.finish(
        ax,
        style.with_unit("Age" if shown.ages_known else "Time watched", fleet.time_unit),
        which,
        grid=False,
    )
