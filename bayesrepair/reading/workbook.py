"""Excel workbooks."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._wording import listed
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.header import HEAD, best_score, column_names, find_header
from bayesrepair.reading.limits import within_limit, within_shape
from bayesrepair.reading.options import Options
from bayesrepair.reading.table import Column, Table, quoted


def read_workbook(
    name: str, data: bytes, options: Options, findings: Findings, sheet_option: str
) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            name, rows = _load(name, data, options, sheet_option)
    except BayesRepairError:
        raise
    except Exception as error:  # a damaged archive or its XML can raise almost anything
        raise BayesRepairError(
            f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    header = find_header(name, rows, options, findings)
    names, body = column_names(rows, header), rows[header:]
    names += [""] * (max(map(len, rows)) - len(names))
    columns = [
        Column.of_cells(title, [row[i] if i < len(row) else None for row in body])
        for i, title in enumerate(names)
    ]
    return Table(name, columns, np.arange(len(body)) + header + 1, usual_decimal=None, is_file=True)


def _load(name: str, data: bytes, options: Options, sheet_option: str) -> tuple[str, list[list]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        within_limit(name, "bytes", sum(part.file_size for part in archive.infolist()))
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    try:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        title = _choose(name, sheets, options, sheet_option)
        name = f"{name}, sheet {quoted(title)}" if len(sheets) > 1 else name
        return name, list(_rows(name, sheets[title]))
    finally:
        book.close()


def _choose(name: str, sheets: dict[str, Any], options: Options, sheet_option: str) -> str:
    titles = list(sheets)
    choices = f"Its sheets are {listed(map(quoted, titles), 20)}."
    if (wanted := getattr(options, sheet_option)) is not None:
        if (title := _titled(titles, wanted)) is None:
            raise BayesRepairError(f"{name} has no sheet {wanted!r}. {choices}")
        return title
    if sheet_option == "sheet" and options.register is None and len(titles) > 1:
        titles = [title for title in titles if title != _titled(titles, options.register_sheet)]
    heads = {title: list(islice(_rows(name, sheets[title]), HEAD)) for title in titles}
    filled = [title for title in titles if any(heads[title])] or titles[:1]
    logs = [title for title in filled if best_score(heads[title], options) > 1] or filled
    if len(logs) > 1:
        raise BayesRepairError(
            f"{name} has several sheets with data. {choices} Choose one, as in "
            f"{option(sheet_option, logs[0])}."
        )
    return logs[0]


def _titled(titles: list[str], wanted: object) -> str | None:
    """The sheet of that name, or at that position from 1."""
    by_position = {str(position): title for position, title in enumerate(titles, 1)}
    by_name = {title.strip().casefold(): title for title in titles}
    return None if wanted is None else (by_position | by_name).get(str(wanted).strip().casefold())


def _rows(name: str, sheet: Any) -> Iterator[list[object]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut rows off
    width = size = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        row = [_shown(cell) for cell in cells]
        while row and row[-1] is None:
            row.pop()
        width = max(width, len(row))
        within_shape(name, number, width)
        size += sum(len(cell) for cell in row if isinstance(cell, str))  # a text is stored once
        within_limit(name, "bytes", size)
        yield row


def _shown(cell: Any) -> object:
    """The cell's value. A number formatted as 007 is an identifier, and keeps its zeros."""
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime.timedelta):  # shown as [h]:mm:ss
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return value
