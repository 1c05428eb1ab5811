"""OpenDocument's ods.

No library for it both streams and tells of merged cells and hidden rows. The format also repeats a
cell or a row by a count, which must be held to the limits before it is followed.
"""

from __future__ import annotations

import datetime
import re
from collections import Counter
from typing import IO, Any

from lxml import etree

from bayesrepair.reading.opening.books.sheets import (
    USUAL_EPOCH,
    Grid,
    Merge,
    Sheet,
    Unsaved,
    place,
    shown,
)

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "style", "table", "text")
)
_ROW, _SHEET, _EPOCH = f"{_TABLE}table-row", f"{_TABLE}table", f"{_TABLE}null-date"
_LOOK = f"{_STYLE}table-properties"
_SPACES = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
_MOST_SPACES = 100  # in a run, which is stored as a count
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def ods_sheets(name: str, content: IO[bytes]) -> list[Sheet]:
    sheets, hiding, epoch = [], set(), USUAL_EPOCH
    taken = Counter[str]()
    grid, index = Grid(name, taken), 0
    tags = (_ROW, _SHEET, _EPOCH, _LOOK)
    for _, element in etree.iterparse(content, tag=tags, resolve_entities=False):
        if element.tag == _ROW:
            times = _count(element, "number-rows-repeated")
            hidden = element.get(f"{_TABLE}visibility", "visible") != "visible"
            grid.put(index, _row(grid, index, element), times, hidden)
            index += times
        elif element.tag == _SHEET:
            hidden = element.get(f"{_TABLE}style-name") in hiding
            sheets.append(Sheet.of(element.get(f"{_TABLE}name", ""), hidden, grid, epoch))
            grid, index = Grid(name, taken), 0
        elif element.tag == _EPOCH:
            epoch = datetime.datetime.fromisoformat(element.get(f"{_TABLE}date-value", str(epoch)))
        elif element.get(f"{_TABLE}display") == "false":
            hiding.add(element.getparent().get(f"{_STYLE}name"))
        element.clear()
    return sheets


def _count(element: Any, attribute: str) -> int:
    return max(int(element.get(f"{_TABLE}{attribute}", 1)), 1)


def _row(grid: Grid, index: int, element: Any) -> list[object]:
    row, column = list[object](), 0
    for cell in element.iterchildren(f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell"):
        times = _count(cell, "number-columns-repeated")
        place(grid.name, row, column, _value(cell), times)
        size = _count(cell, "number-rows-spanned"), _count(cell, "number-columns-spanned")
        if size != (1, 1):
            grid.merges.append(Merge(index, column, *size))
        column += times
    return row


def _value(cell: Any) -> object:
    kind = cell.get(f"{_OFFICE}value-type")
    if kind is None and not len(cell):
        return Unsaved() if cell.get(f"{_TABLE}formula") else None
    for space in cell.iter(*_SPACES):
        space.text = _SPACES[space.tag] * min(int(space.get(f"{_TEXT}c", 1)), _MOST_SPACES)
    text = "\n".join("".join(line.itertext()) for line in cell.iterchildren(f"{_TEXT}p"))
    if kind in ("float", "percentage", "currency") and not re.match("#[A-Z]", text):
        number = float(cell.get(f"{_OFFICE}value"))
        return text if re.fullmatch(r"0\d+", text) and int(text) == number else number
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.get(f"{_OFFICE}date-value"))
    if kind == "time" and (parts := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value"))):
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
        length = datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
        return shown(-length if parts[1] else length)
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") in ("true", "1")
    return text or cell.get(f"{_OFFICE}string-value") or None
