"""Excel's xlsx. Of the libraries for it, openpyxl alone gives number formats and formulas."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import Any

import openpyxl
from lxml import etree
from openpyxl.utils import range_boundaries

from bayesrepair.reading.limits import within_limit
from bayesrepair.reading.opening.books.sheets import Grid, Merge, Sheet, Unsaved, shown

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_FAR_ROW = re.compile(rb'row r="(\d{8,20})"')  # openpyxl would count up to it
_MERGED_OR_HIDDEN = re.compile(rb"mergeCell|hidden")


def xlsx_sheets(name: str, data: bytes) -> list[Sheet]:
    @cache
    def book(values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)

    return [
        Sheet(x.title, x.sheet_state != "visible", partial(_grid, name, book, x), book(True).epoch)
        for x in book(True).worksheets
    ]


def _grid(name: str, book: Callable[[bool], Any], sheet: Any, most: int | None) -> Grid:
    grid, formulas = Grid(name), set()
    if most is None:
        with sheet._get_source() as source:  # noqa: SLF001
            xml = source.read()
        within_limit(name, "rows", max(map(int, _FAR_ROW.findall(xml)), default=0))
        if _MERGED_OR_HIDDEN.search(xml):
            _mark(grid, xml)
        if _FORMULA.search(xml):
            cells = (cell for row in _rows(name, book(False)[sheet.title]) for cell in row)
            formulas = {cell.coordinate for cell in cells if cell.data_type == "f"}
    for index, row in enumerate(islice(_rows(name, sheet), most)):
        grid.put(index, [_value(cell, formulas) for cell in row])
        with suppress(StopIteration, IndexError):  # an empty row, or a style that is not there
            if next(cell for cell in row if cell.value is not None).font.strike:
                grid.struck_rows.add(index)
    return grid


def _rows(name: str, sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut rows off
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):  # the empty ones take time too
        within_limit(name, "rows", number)
        within_limit(name, "cells", cells := cells + len(row))
        yield row


def _value(cell: Any, formulas: set[str]) -> object:
    if cell.value is not None:
        return shown(cell.value, cell.number_format if type(cell.value) is int else None)
    # A formula whose result is empty text has another type.
    unsaved = formulas and cell.data_type == "n" and getattr(cell, "coordinate", "") in formulas
    return Unsaved() if unsaved else None


def _mark(grid: Grid, xml: bytes) -> None:
    """openpyxl tells of merged cells and hidden rows only if it holds the whole workbook."""
    number, tags = 0, ("{*}row", "{*}mergeCell")
    for _, element in etree.iterparse(io.BytesIO(xml), tag=tags, resolve_entities=False):
        if element.tag.endswith("row"):
            number = int(float(element.get("r", number + 1)))
            if element.get("hidden") in ("1", "true"):
                grid.hidden_rows.add(number - 1)
        elif None not in (corners := range_boundaries(element.get("ref"))):
            left, top, right, bottom = corners
            grid.merges.append(Merge(top - 1, left - 1, bottom - top + 1, right - left + 1))
        element.clear()
