"""What every result shares: a few plain sentences over a table, in a terminal or a notebook.

A result's class holds numbers alone. Its wording is registered beside it, with `sentences` and, if
its whole table is too much to print, `brief_table`.
"""

from __future__ import annotations

import html
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, NamedTuple

from bayesrepair._notes import ASSUMED, DISAGREEMENT, Note
from bayesrepair._wording import number

if TYPE_CHECKING:
    import pandas as pd


class Result(ABC):
    """The answer to a question."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The answer as a table."""

    def __repr__(self) -> str:
        lines, table = sentences(self), brief_table(self)
        if len(table):
            lines.append(table.to_string(max_rows=25, min_rows=12, float_format=number, na_rep=""))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in sentences(self))
        return text + str(brief_table(self).to_html(max_rows=12, float_format=number, na_rep=""))


@singledispatch
def sentences(result: Result) -> list[str]:
    """The answer in words, and then its notes."""
    raise NotImplementedError(f"No sentences are registered for {type(result).__name__}.")


@singledispatch
def brief_table(result: Result) -> pd.DataFrame:
    """The rows and columns that are worth printing."""
    return result.to_frame()


class Advice(NamedTuple):
    """What a result tells a manager, in words that hold no option, row number or model's name."""

    question: str
    answer: str  # one sentence
    actions: Sequence[str] = ()  # what to do
    worth: Sequence[str] = ()  # what doing so saves, or costs
    table: pd.DataFrame | None = None  # what to act on, as it is to be shown, the most urgent first
    named: str = ""  # the same in a sentence, for a sheet that another answer leads


@singledispatch
def advice(result: Result) -> Advice:
    """The first page of a report that leads with this result."""
    return Advice(title_of(result), answer_of(result)[0])


def with_notes(answer: list[str], notes: Sequence[Note]) -> list[str]:
    """The answer and then its notes, but for those that put it in doubt, which come first."""
    first = [note for note in notes if note.code in (DISAGREEMENT, ASSUMED)]
    return [*first, *answer, *(note for note in notes if note not in first)]


def answer_of(result: Result) -> list[str]:
    """Its sentences, without its notes."""
    return [line for line in sentences(result) if line not in getattr(result, "notes", ())]


def snake_case(result: Result) -> str:
    """The name of the function that gives such a result, and of its plot."""
    name = type(result).__name__.removesuffix("Summary")
    return re.sub(r"(?<=.)(?=[A-Z])", "_", name).lower()


def title_of(result: Result) -> str:
    """A heading for it, such as "Burn-in duration"."""
    name = snake_case(result).replace("burn_in", "burn-in").replace("_", " ").capitalize()
    titles = {"Mtbf": "MTBF", "Effects": "What drives failures"}
    return (titles | {"Costs": getattr(result, "of", "").capitalize()}).get(name, name)
