"""A finished run's tables, as a workbook. Numbers stay numbers, and text is never a formula."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from bayesrepair.app.labels import in_words
from bayesrepair.app.running import ANSWER_FILE, Run
from bayesrepair.app.uploads import ANALYSIS
from bayesrepair.reading.values.table import unguarded

_Rows = Sequence[Mapping[str, Any]]
_MOST_ROWS = 1_048_575  # under the headings, in one of Excel's sheets
_NARROWEST, _WIDEST = 10, 120  # columns, in characters
_UNFIT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # in XML
_TITLES = {"fit parameters": "parameters", "comparison": "models", "levels": "service levels"}


def workbook_of(run: Run) -> bytes:
    answer = json.loads((run.folder / ANSWER_FILE).read_bytes())
    said = answer.get("summary") or [*answer["answer"], *answer["actions"]]
    said += [x["text"] for x in answer.get("reservations", ())]
    tables: dict[str, _Rows] = {"Answer": [{run.recipe.job.question: x} for x in said]}
    if run.recipe.job.function == "analyze":
        tables["Units"] = _units(run.folder / ANALYSIS / "forecast.csv")
    else:
        tables[run.recipe.job.title] = answer.pop("table")
    figures = answer.get("forecast", answer)
    tables["Figures"] = [{"name": k, "value": x} for k, x in figures.items() if _is_single(x)]
    for name, rows in _tables_in(answer):
        tables.setdefault(_TITLES.get(name, name).capitalize(), rows)
    book = Workbook(write_only=True)
    for title, rows in tables.items():
        for start in range(0, len(rows), _MOST_ROWS):
            _add_sheet(book, title[:28], rows[start : start + _MOST_ROWS])
    book.save(content := io.BytesIO())
    return content.getvalue()


def _units(path: Path) -> _Rows:
    """A name such as 007 or NA stays as it is."""
    table = pd.read_csv(path, converters={"unit": unguarded}, keep_default_na=False, na_values=[""])
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _is_single(value: object) -> bool:
    return isinstance(value, str | int | float)


def _tables_in(answer: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, _Rows]]:
    for key, value in answer.items():
        name = within if key == "table" else f"{within} {key}".replace("_", " ").strip()
        if key == "bills" and value:
            yield name, [{k: x for k, x in y.items() if _is_single(x)} for y in value.values()]
        elif isinstance(value, dict) and not within:
            yield from _tables_in(value, name)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield name, value


def _add_sheet(book: Workbook, title: str, rows: _Rows) -> None:
    sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", " ", title))
    names = list(dict.fromkeys(name for row in rows for name in row))

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, int | float):
            return value
        text = WriteOnlyCell(sheet, _UNFIT.sub("\N{REPLACEMENT CHARACTER}", in_words(value)))
        text.data_type = "s"
        return text

    for position, name in enumerate(names, 1):
        texts = [name, *(x for row in rows[:100] if isinstance(x := row.get(name), str))]
        width = min(max(_NARROWEST, *map(len, texts)) + 2, _WIDEST)
        sheet.column_dimensions[get_column_letter(position)].width = width
    sheet.freeze_panes = "A2"
    headings = list(map(cell, names))
    for heading in headings:
        heading.font = Font(bold=True)
    sheet.append(headings)
    for row in rows:
        sheet.append([cell(row.get(name)) for name in names])
