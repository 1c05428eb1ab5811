"""Excel workbooks."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Container, Iterator
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._wording import listed, plural
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import Layout, conditions_of
from bayesrepair.reading.limits import within_limit, within_shape
from bayesrepair.reading.opening.header import HEAD, best_score, column_names, find_header
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.table import Column, Table
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import has_role, key


def read_workbook(
    name: str, data: bytes, layout: Layout, findings: Findings, sheet_option: str
) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            name, rows, day_zero = _load(name, data, layout, findings, sheet_option)
    except BayesRepairError:
        raise
    except Exception as error:  # a damaged archive or its XML can raise almost anything
        raise BayesRepairError(
            f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    header = find_header(name, rows, layout, findings)
    names, body = column_names(rows, header), rows[header:]
    names += [""] * (max(map(len, rows)) - len(names))
    _question_formulas(name, names, body, layout, findings)
    columns = [
        Column.of_cells(title, [row[i] if i < len(row) else None for row in body])
        for i, title in enumerate(names)
    ]
    numbers = np.arange(len(body)) + header + 1
    return Table(name, columns, numbers, usual_decimal=None, is_file=True, day_zero=day_zero)


class _Unsaved(NamedTuple):
    """A formula that no spreadsheet has worked out."""

    cell: str

    def __str__(self) -> str:
        return ""


def _question_formulas(
    name: str, titles: list[str], body: list[list], layout: Layout, findings: Findings
) -> None:
    """Such a cell is no blank. It is let pass only in a column that looks to be of no use."""
    cells: dict[int, list[str]] = {}
    for row in body:
        for i in (i for i, value in enumerate(row) if isinstance(value, _Unsaved)):
            cells.setdefault(i, []).append(row[i].cell)
    named = {key(x) for x in (*layout.named_columns, *conditions_of(layout.where))}
    for i, own in cells.items():
        if key(titles[i]) in map(key, layout.ignore):
            continue
        text = (
            f"{name}: the formula in {plural(len(own), 'cell')} {listed(own, 5)}, under "
            f"{quoted(titles[i])}, has no saved value. Open the workbook in a spreadsheet program "
            "and save it again."
        )
        numbered = any(map(str.isdigit, titles[i])) or not any(map(has_role, titles))
        needed = has_role(titles[i]) or key(titles[i]) in named or numbered
        findings.doubt(needed, text, choice("the column is not needed", ignore=[titles[i]]))


def _load(
    name: str, data: bytes, layout: Layout, findings: Findings, sheet_option: str
) -> tuple[str, list[list], float]:
    """The table's name and rows, and its day 0 in days from 1970."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        within_limit(name, "bytes", sum(part.file_size for part in archive.infolist()))
        parts = (archive.read(x) for x in archive.namelist() if "worksheets/" in x)
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)

    def opened(values: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values))

    with opened(values=True) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        title = _choose(name, sheets, layout, findings, sheet_option)
        name = f"{name}, sheet {quoted(title)}" if len(sheets) > 1 else name
        formulas = set()
        if has_formulas:
            with opened(values=False) as written:
                written[title].reset_dimensions()
                cells = (cell for row in written[title].iter_rows() for cell in row)
                formulas = {cell.coordinate for cell in cells if cell.data_type == "f"}
        day_zero = (book.epoch - datetime.datetime(1970, 1, 1)).days
        return name, list(_rows(name, sheets[title], formulas)), day_zero


def _choose(
    name: str, sheets: dict[str, Any], layout: Layout, findings: Findings, sheet_option: str
) -> str:
    titles = list(sheets)
    choices = f"Its sheets are {listed(map(quoted, titles), 20)}."
    if (wanted := getattr(layout, sheet_option)) is not None:
        if (title := _titled(titles, wanted)) is None:
            raise BayesRepairError(f"{name} has no sheet {wanted!r}. {choices}")
        return title
    if sheet_option == "sheet" and layout.register is None and len(titles) > 1:
        titles = [title for title in titles if title != _titled(titles, layout.register_sheet)]
    heads = {title: list(islice(_rows(name, sheets[title]), HEAD)) for title in titles}
    filled = [title for title in titles if any(heads[title])] or titles[:1]
    logs = [title for title in filled if best_score(heads[title], layout) > 1] or filled
    if len(logs) > 1:
        ways = (choice(**{sheet_option: title}) for title in logs)
        findings.ask(f"{name} has several sheets with data. {choices}", *ways)
    return logs[0]


def _titled(titles: list[str], wanted: object) -> str | None:
    """The sheet of that name, or at that position from 1."""
    by_position = {str(position): title for position, title in enumerate(titles, 1)}
    by_name = {title.strip().casefold(): title for title in titles}
    return None if wanted is None else (by_position | by_name).get(str(wanted).strip().casefold())


def _rows(name: str, sheet: Any, formulas: Container[str] = ()) -> Iterator[list[object]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut rows off
    width = size = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        row = [_shown(cell, formulas) for cell in cells]
        while row and row[-1] is None:
            row.pop()
        width = max(width, len(row))
        within_shape(name, number, width)
        size += sum(len(cell) for cell in row if isinstance(cell, str))  # a text is stored once
        within_limit(name, "bytes", size)
        yield row


def _shown(cell: Any, formulas: Container[str]) -> object:
    """The cell's value. A number formatted as 007 is an identifier, and keeps its zeros."""
    value = cell.value
    if value is None:  # a formula whose result is empty text has that type
        place = getattr(cell, "coordinate", "") if formulas and cell.data_type == "n" else ""
        return _Unsaved(place) if place in formulas else None
    if isinstance(value, str) and "_x0" in value:  # how control characters are stored
        return re.sub(r"_x(00[01][0-9A-F]|005F)_", lambda found: chr(int(found[1], 16)), value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime.timedelta):  # shown as [h]:mm:ss
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return value
