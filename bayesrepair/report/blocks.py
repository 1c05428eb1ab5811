"""What a section of the page is made of, and the section that any result gets."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from bayesrepair._notes import Severity
from bayesrepair._results import Result, answer_of, brief_table, title_of
from bayesrepair.report import (
    style,
    tables,
    time_plots,
)
from bayesrepair.report.result_plots import plotter_of
from bayesrepair.report.tables import Table

_FONTS = b"font-family: system-ui, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"


class Picture(NamedTuple):
    title: str
    address: str  # holds the picture itself
    caption: str
    narrow: str = ""  # the address of a version for a phone


class Section(NamedTuple):
    title: str
    lead: Sequence[str]
    blocks: Sequence[Picture | Table | None]  # side by side, where there is room
    notes: Sequence[str] = ()


def picture(title: str, figure: Figure, caption: str = "") -> Picture:
    svg = re.sub(rb'font-family: [^;"]+', _FONTS, style.rendered(figure, "svg"))
    address = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return Picture(title, address, caption)


def across(title: str, draw: Callable[..., Figure], caption: str) -> Picture:
    """A picture across the page, with a narrow version for a phone."""
    wide = picture(title, draw(ax=style.canvas(None, time_plots.WIDE)[1]), caption)
    return wide._replace(narrow=picture(title, draw()).address)


def title_of_plot(figure: Figure) -> str:
    axes = figure.axes[0]
    return f"{axes.get_ylabel()}, by {axes.get_xlabel().lower()}".replace("\n", " ")


def of_result(decision: Result, leads: bool = False) -> Section:
    """One that `leads` has its sentences and its plot at the top of the page already."""
    table, notes = tables.of_frame(brief_table(decision)), getattr(decision, "notes", ())
    if leads:
        rest = [note for note in notes if note.severity < Severity.CAUTION]
        return Section(title_of(decision), [], [table], rest)
    draw = plotter_of(decision)
    assert draw is not None
    figure = draw(decision)
    blocks = [picture(title_of_plot(figure), figure), table]
    return Section(title_of(decision), answer_of(decision), blocks, notes)
