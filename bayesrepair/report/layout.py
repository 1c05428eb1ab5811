"""What a page is made of, the section that any result gets, and the page's HTML."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from bayesrepair._notes import DISAGREEMENT, Note, Severity
from bayesrepair._results import Advice, Result, answer_of, brief_table, snake_case, title_of
from bayesrepair.checks.effects.result import Effects
from bayesrepair.report import decision_plots, question_plots, style, tables
from bayesrepair.report.first_page import KeyFigure, for_a_manager
from bayesrepair.report.tables import Table

# Control characters, lone surrogates, and the marks that would turn the text around them backward.
_UNFIT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")
_WIDE = 3.0, 9.6  # the height and the width, in inches, of a plot across the page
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
    listed: bool = False  # whether the lead is separate findings, and not a paragraph


class Page(NamedTuple):
    """The `points`, the sections and the reservations in full are behind the first sheet.

    The code of each reservation is its topic.
    """

    title: str
    about: str
    advice: Advice
    points: Sequence[str]
    reservations: Sequence[Note]
    opening: Picture | None
    sections: Sequence[Section]
    context: Sequence[str] = ()  # right under the answer
    figures: Sequence[KeyFigure] = ()
    steps: Sequence[tuple[str, str]] = ()  # after the advice's own, each with what it is worth


def picture(title: str, figure: Figure, caption: str = "") -> Picture:
    svg = re.sub(rb'font-family: [^;"]+', _FONTS, style.rendered(figure, "svg"))
    address = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return Picture(title, address, caption)


def across(title: str, draw: Callable[..., Figure], caption: str) -> Picture:
    """A picture across the page, with a narrow version for a phone."""
    wide = picture(title, draw(ax=style.canvas(None, *_WIDE)), caption)
    return wide._replace(narrow=picture(title, draw()).address)


def title_of_plot(figure: Figure) -> str:
    axes = figure.axes[0]
    return f"{axes.get_ylabel()}, by {axes.get_xlabel().lower()}".replace("\n", " ")


def plotter_of(result: object) -> Callable[..., Figure] | None:
    """The plot of a result that a report can show as a decision. None for anything else."""
    name = snake_case(result) if isinstance(result, Result) else ""
    return getattr(decision_plots, name, None) or getattr(question_plots, name, None)


def of_result(decision: Result, leads: bool = False) -> Section:
    """One that `leads` has its sentences and its plot at the top of the page already."""
    table, notes = tables.of_frame(brief_table(decision)), getattr(decision, "notes", ())
    if isinstance(decision, Effects):
        table = tables.effects(decision)
    if leads:
        rest = [note for note in notes if note.severity < Severity.CAUTION]
        return Section(title_of(decision), [], [table], rest)
    draw = plotter_of(decision)
    assert draw is not None
    figure = draw(decision)
    if isinstance(decision, Effects):
        blocks = [picture("Each factor's ratio of failure rates", figure), table]
        return Section(title_of(decision), answer_of(decision), blocks, notes, listed=True)
    blocks = [picture(title_of_plot(figure), figure), table]
    return Section(title_of(decision), answer_of(decision), blocks, notes)


@cache
def _template() -> jinja2.Template:
    folder = Path(__file__).parent
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    css = Markup((folder / "page.css").read_text("utf-8"))
    return environment.from_string((folder / "page.html").read_text("utf-8"), {"css": css})


def html_of(page: Page) -> str:
    """The headline's first clause is set large."""
    headline = page.advice.answer
    cut = found.start() if (found := re.search(r" \(|(?<=\.) ", headline)) else None
    plan = [(page.advice.actions, page.advice.worth)]
    plan += [([action], [worth] if worth else []) for action, worth in page.steps]
    parts = page._asdict() | {
        "headline": (headline[:cut], headline[cut:] if cut else ""),
        "table": None if page.advice.table is None else tables.ready_made(page.advice.table),
        "plan": [row for row in plan if any(row)],
        "doubts": for_a_manager(page.reservations),
        "disputes": [note for note in page.reservations if note.code == DISAGREEMENT],
        "reservations": [note for note in page.reservations if note.code != DISAGREEMENT],
        "SERIOUS": Severity.SERIOUS,
    }
    return _UNFIT.sub("\N{REPLACEMENT CHARACTER}", _template().render(parts))
