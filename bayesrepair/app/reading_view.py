"""A preview, as the plain values that the page's template lays out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._notes import Severity
from bayesrepair._wording import time_name
from bayesrepair.app.labels import READING, in_words, with_labels
from bayesrepair.app.preview import SHEET_OPTIONS, Preview
from bayesrepair.app.roles import NO_ROLE, menu_of, roles_in
from bayesrepair.fleet.details import has_amounts
from bayesrepair.fleet.fleet import WARNING, Fleet
from bayesrepair.fleet.overview import about_history, about_totals, overview_of
from bayesrepair.reading.layout import FACTS, TABLES, conditions_of
from bayesrepair.reading.questions import Choice, Options, Unanswered
from bayesrepair.reading.steps import Reading
from bayesrepair.reading.values.table import Table

# Enough to know a column by. A table with more columns than this has one for each unit or month.
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL = 8, 200, 60
_TICKS = 9  # labels under the bars, which is as many as fit on a phone
MEANINGS = {
    "failure": "A failure",
    "pm": "Preventive work",
    "renewal": "Renewed as good as new",
    "end": "End of the record",
    "start": "Start of the record",
    "running": "Seen running",
    "ignore": "Nothing: leave it out",
}


def to_be_typed(way: Choice, preview: Preview) -> str | None:
    """The option of a choice whose value the user gives, or may correct: a date, for one."""
    if blank := [name for name, value in way.options.items() if value is ...]:
        return blank[0]
    name, value = next(iter(way.options.items()))
    dated = name in FACTS and str(value)[:1].isdigit() and not isinstance(value, Mapping)
    tables = filter(None, preview.cells or ())
    is_column = any(column.name == value for table in tables for column in table.columns)
    return name if dated and not is_column else None


class Answer(NamedTuple):
    label: str
    options: str  # what it sets, in words
    typed: str | None  # the option whose value is to be typed
    start: str
    upload: str | None  # the option whose file it needs


def _answer(way: Choice, preview: Preview) -> Answer:
    name = to_be_typed(way, preview)
    fixed = {key: x for key, x in way.options.items() if key != name}
    options = "; ".join(f"{READING[key]}: {in_words(x)}" for key, x in fixed.items())
    when = {"not": "No"}.get(way.when, way.when[:1].upper() + way.when[1:])
    if "codes" in fixed and when.startswith("These guesses"):
        when, options = "Use these guesses", f"{options}. You can correct each under the table."
    value = ... if name is None else way.options[name]
    return Answer(
        label=when or options or "Use this",
        options=options if when else "",
        typed=None if name in TABLES else name,
        start="" if value is ... else str(value),
        upload=name if name in TABLES else None,
    )


def questions_of(preview: Preview) -> list[tuple[str, list[Answer]]]:
    return [
        (with_labels(question.evidence), [_answer(way, preview) for way in question.choices])
        for question in preview.questions
    ]


def refusal_of(preview: Preview) -> str:
    """What no answer on the page would mend."""
    if isinstance(preview.stop, Unanswered):
        return with_labels(preview.stop.remaining)
    return with_labels(str(preview.stop or ""))


def tables_of(preview: Preview) -> Iterator[dict[str, Any]]:
    for kind in ("log", "register") if preview.cells else ():
        if (table := getattr(preview.cells, kind)) is not None:
            yield _table(table, kind, preview)


def _table(table: Table, kind: str, preview: Preview) -> dict[str, Any]:
    layout, roles = preview.layout, roles_in(table, kind, preview.layout)
    covariates = preview.reading.fleet.internal.covariates if preview.reading else ()
    unselecting = table.others(name.removesuffix("!") for name in conditions_of(layout.where))
    rows, columns = np.arange(min(len(table), _MOST_ROWS)), []
    for column in table.columns[:_MOST_COLUMNS]:
        without = "No role"
        if column not in roles and column.name in covariates:
            without = "About the unit"
        elif column not in roles and column not in unselecting:
            without = "Picks the rows"
        elif column not in roles and layout.wide and kind == "log":
            without = "One unit's failures"
        columns.append(
            {
                "name": column.name,
                "role": roles.get(column, NO_ROLE),
                "menu": {NO_ROLE: without} | menu_of(kind),
                "cells": [
                    _cut(text.removesuffix(" 00:00:00")) for text in column.take(rows).each()
                ],
            }
        )
    return {
        "kind": kind,
        "name": table.name,
        "sheet_option": SHEET_OPTIONS[kind],
        "sheet": table.sheet,
        "sheets": table.sheets,
        "size": len(table),
        "numbers": table.rows[rows].tolist(),
        "columns": columns,
        "more": len(table.columns) - len(columns),
    }


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…"


def choices_of(choices: Options, preview: Preview) -> dict[str, tuple[str, str]]:
    if choices.get("as_of_moves") and "as_of" in choices and preview.layout.as_of:
        choices = {**choices, "as_of": preview.layout.as_of}
    return {name: (READING[name], in_words(x)) for name, x in choices.items() if name in READING}


def glance_at(reading: Reading) -> dict[str, Any]:
    """What `inspect` prints, less the warnings that are put as questions."""
    fleet, overview = reading.fleet, overview_of(reading.fleet)
    answerable = {f"{WARNING}{doubt}" for doubt in reading.doubts}
    notes = [note for note in fleet.notes if note not in answerable]
    grave = [note for note in notes if note.severity >= Severity.CAUTION]
    by = overview.failures_by
    return {
        "counts": {
            "Units": overview.units,
            "Failures": overview.failures,
            "Rows set aside": len(fleet.set_aside),
        },
        "unnamed": _unnamed(fleet),
        "totals": about_totals(overview),
        "history": about_history(overview),
        "periods": overview.failures_by_period,
        "by": f"age, in {time_name(fleet.time_unit)}" if by == "age" else by,
        "ticks": _ticks(list(overview.failures_by_period)),
        "warnings": [with_labels(note.removeprefix(WARNING)) for note in grave],
        "notes": [with_labels(note) for note in notes if note not in grave],
    }


def _unnamed(fleet: Fleet) -> dict[str, str]:
    """The options that only name something in the report, each with an example."""
    lacking = {} if fleet.time_unit else {"time_unit": "hours"}
    costs = has_amounts(fleet.internal, "cost")
    return lacking | ({"currency": "EUR"} if costs and not fleet.currency else {})


def _ticks(labels: list[str]) -> list[str]:
    """Every label if they are few, and else the first, the middle and the last."""
    return labels if len(labels) <= _TICKS else [labels[0], labels[len(labels) // 2], labels[-1]]
