"""How every figure looks, and how it is saved. Nothing here uses pyplot or changes its settings.

    ax = canvas(ax)
    band(ax, ages, lower, upper, "90% interval")
    ax.plot(ages, median, **line(0), label="Median")
    return finish(ax, with_unit("Age", time_unit), "Failures per unit")

A figure is small enough to be read at a phone's width. Series differ in dash and in lightness as
well as in hue, so that they survive printing in grey.
"""

from __future__ import annotations

import io
import os
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator, ScalarFormatter

from bayesrepair._errors import BayesRepairError, warn
from bayesrepair._files import write_files
from bayesrepair._wording import listed, per, time_name
from bayesrepair.report.fonts import add_fallback_fonts

INK, BLUE, ORANGE, GREY = "#16202c", "#2a66a5", "#c8701a", "#66707c"
PALE, FAINT = "#c3d8ec", "#e6e9ed"
SIZE = (4.8, 3.2)  # inches
FONT = 10  # points
_LINES = ((BLUE, "-"), (INK, (0, (4, 2))), (ORANGE, (0, (1, 1.4))), (GREY, (0, (5, 2, 1, 2))))
_FORMATS = ("png", "pdf", "svg")
# Matplotlib takes these from its settings alone, so they hold only while a figure is written.
_WRITING: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayesrepair", "svg.image_inline": True}
_UNDATED: Any = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
_lock = threading.Lock()
_INVISIBLE = "\N{ZERO WIDTH SPACE}"


@contextmanager
def _no_glyph_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


class _Figure(Figure):
    _warned_of_fonts = False  # saving draws a figure more than once

    def draw(self, renderer: RendererBase) -> None:
        """With one warning for the characters that no font has, where matplotlib has one each."""
        lacking = add_fallback_fonts(self)
        is_svg = self.canvas.get_default_filetype() == "svg"
        viewer_finds_font = is_svg and matplotlib.rcParams["svg.fonttype"] == "none"
        if lacking and not viewer_finds_font and not self._warned_of_fonts:
            self._warned_of_fonts = True
            warn(
                f"No installed font has {listed(sorted(lacking), 5)}, so the plot has boxes in "
                "their place. Install one that does, such as Noto Sans CJK for Chinese, Japanese "
                f"or Korean, and delete the list of fonts in {matplotlib.get_cachedir()}."
            )
        with _no_glyph_warnings():
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _no_glyph_warnings():  # it also measures text outside `draw`
            super().savefig(*args, **kwargs)

    def _repr_svg_(self) -> str:
        """A notebook shows it, though pyplot was never started."""
        return rendered(self, "svg").decode()


class _Ticks(Formatter):
    """20,000 and 0.25, with no offset or shared exponent to overlook."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{round(x, 14) if abs(x) < 1e-14 else x:,.10g}".replace("-", "−")


def new_figure(height: float, width: float = SIZE[0]) -> Figure:
    """An empty figure, for a plot with several panels. Pass each to `finish`."""
    return _Figure(figsize=(width, height), layout="constrained", facecolor="white")


def canvas(ax: Axes | None = None, height: float = SIZE[1], width: float = SIZE[0]) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is not None and not isinstance(ax, Axes):
        raise BayesRepairError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return new_figure(height, width).add_subplot() if ax is None else ax


def line(position: int, **changes: Any) -> dict[str, Any]:
    """The look of a plot's first, second... line."""
    colour, dashes = _LINES[position % len(_LINES)]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.8, **changes}


def band(ax: Axes, x: Any, lower: Any, upper: Any, name: str, **options: Any) -> None:
    ax.fill_between(x, lower, upper, color=PALE, linewidth=0, label=name, **options)


def with_unit(quantity: str, time_unit: str | None) -> str:
    """Such as Age (days)."""
    return f"{quantity} ({time_name(time_unit)})"


def per_unit(quantity: str, time_unit: str | None) -> str:
    """Such as Cost per day."""
    return f"{quantity} {per(time_unit)}"


def whole_ticks(axis: Any) -> None:
    """For an axis of counts."""
    axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def few_ticks(axis: Any, integer: bool = False) -> None:
    """For a small panel."""
    axis.set_major_locator(MaxNLocator(3, integer=integer, steps=[1, 2, 2.5, 5, 10]))


def label(text: str, most: int = 60, width: int | None = None) -> str:
    """A user's text, cut to so many characters and wrapped, with none that a file cannot hold."""
    text = "".join(character if character.isprintable() else " " for character in text)
    text = text if len(text) <= most else text[: most - 1] + "…"
    return textwrap.fill(text, width) if width else text


def legend_label(text: str, most: int) -> str:
    """The same for a legend, from which matplotlib drops a label that starts with an underscore."""
    text = label(text, most)
    return _INVISIBLE + text if text.startswith("_") else text


def is_wide(ax: Axes) -> bool:
    """Whether it runs across a page."""
    return bool(ax.bbox.width / ax.figure.dpi > 1.4 * SIZE[0])


def finish(ax: Axes, x: str, y: str, *, legend: bool = True, grid: bool = True) -> Figure:
    """Label the axes, and put the legend above them. Users' text is never read as mathematics."""
    plain: Any = {"color": INK, "fontsize": FONT, "parse_math": False, "usetex": False}
    ax.set_xlabel(label(x, 80), **plain)
    ax.set_ylabel(label(y, 80, 40), **plain)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=FONT - 0.5)
    ax.set_axisbelow(True)
    ax.grid(axis="y", color=FAINT, linewidth=0.8)
    if not grid:
        ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(_Ticks())
        if axis.isDefault_majloc and axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    if legend and (labels := ax.get_legend_handles_labels()[1]):
        box = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=(1 if max(map(len, labels)) > 26 else 2) * (2 if is_wide(ax) else 1),
            frameon=False,
            fontsize=FONT - 0.5,
            borderaxespad=0.3,
            borderpad=0.2,
            labelspacing=0.25,
            columnspacing=1.2,
        )
        for text in box.get_texts():
            text.set(**plain | {"fontsize": FONT - 0.5})
            text.set_text(text.get_text().removeprefix(_INVISIBLE))
    if not isinstance(ax.figure, _Figure):  # ours does so as it is drawn
        add_fallback_fonts(ax)
    return ax.figure.figure  # that of a subfigure is the whole one


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a png, pdf or svg file. The same figure gives the same bytes."""
    buffer = io.BytesIO()
    with _lock, matplotlib.rc_context(_WRITING):
        figure.savefig(buffer, format=kind, dpi=200, metadata=_UNDATED.get(kind))
    return buffer.getvalue()


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure whole or not at all, in the format that its name ends with."""
    if (kind := Path(path).suffix.lower().removeprefix(".")) not in _FORMATS:
        raise BayesRepairError(
            f"Cannot save a figure as {path}. End its name in .png, .pdf or .svg."
        )
    write_files({Path(path): rendered(figure, kind)})
