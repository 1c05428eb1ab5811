"""What a page holds, and its HTML."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from bayesrepair._notes import DISAGREEMENT, Note, Severity
from bayesrepair.report.blocks import Picture, Section

# Control characters, lone surrogates, and the marks that would turn the text around them backward.
_UNFIT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


class Page(NamedTuple):
    """The code of each reservation is its topic."""

    title: str
    about: str
    headline: str
    points: Sequence[str]
    reservations: Sequence[Note]
    opening: Picture | None
    sections: Sequence[Section]


@cache
def _template() -> jinja2.Template:
    folder = Path(__file__).parent
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    css = Markup((folder / "page.css").read_text("utf-8"))
    return environment.from_string((folder / "page.html").read_text("utf-8"), {"css": css})


def html_of(page: Page) -> str:
    """The headline's first clause is set large, and a disagreement of models right under it."""
    cut = found.start() if (found := re.search(r" \(|(?<=\.) ", page.headline)) else None
    parts = page._asdict() | {
        "headline": (page.headline[:cut], page.headline[cut:] if cut else ""),
        "disputes": [note for note in page.reservations if note.code == DISAGREEMENT],
        "reservations": [note for note in page.reservations if note.code != DISAGREEMENT],
        "SERIOUS": Severity.SERIOUS,
    }
    return _UNFIT.sub("\N{REPLACEMENT CHARACTER}", _template().render(parts))
