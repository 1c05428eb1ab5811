"""What business systems export under the name .xls: an HTML page, or Excel 2003's XML."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from typing import Any

from lxml import etree

from bayesrepair.reading.opening.books.sheets import (
    USUAL_EPOCH,
    Grid,
    Merge,
    Sheet,
    Unsaved,
    formatted,
    place,
    shown,
)

_NO_PART_OF_A_CELL = ("table", "tr", "td", "th", "script", "style")
_SS = "{urn:schemas-microsoft-com:office:spreadsheet}"
_DAY_OF_TIMES = datetime.datetime(1899, 12, 31)  # a time with no date is written as on this day
_FIRST_DATE = datetime.datetime(1900, 3, 1)


def html_sheets(name: str, utf8: bytes) -> list[Sheet]:
    """Each table is a sheet, whose title is its number."""
    parser = etree.HTMLParser(
        encoding="utf-8", huge_tree=True, remove_comments=True, remove_pis=True
    )
    page = etree.fromstring(utf8, parser)
    if fatal := parser.error_log.filter_from_fatals():  # the rest of the page would be lost
        raise ValueError(fatal[0].message)
    taken = Counter[str]()
    return [
        Sheet.of(str(number), _is_hidden(table), _html_grid(Grid(name, taken), table))
        for number, table in enumerate(page.iter("table"), 1)
    ]


def _is_hidden(element: Any) -> bool:
    style = element.get("style", "").lower().replace(" ", "")
    return "hidden" in element.attrib or "display:none" in style


def _html_grid(grid: Grid, table: Any) -> Grid:
    covering: dict[int, Merge] = {}  # by first column: the cells that reach down from above
    lines = (line for line in table.iter("tr") if next(line.iterancestors("table")) is table)
    for index, line in enumerate(lines):
        row, column = list[object](), 0
        for cell in (x for x in line.iter("td", "th") if next(x.iterancestors("tr")) is line):
            while (above := covering.get(column)) and index < above.row + above.height:
                column += above.width
            place(grid.name, row, column, " ".join(_own_text(cell).split()) or None)
            merge = Merge(index, column, _span(cell, "rowspan"), _span(cell, "colspan"))
            if merge.height * merge.width > 1:
                grid.merges.append(merge)
                covering[column] = merge
            column += merge.width
        grid.put(index, row, hidden=_is_hidden(line))
    return grid


def _own_text(element: Any) -> str:
    """Cells lie within others where tables lay out a page, and after a tag that is not closed."""
    parts = [element.text or ""]
    for child in element:
        parts += ["" if child.tag in _NO_PART_OF_A_CELL else _own_text(child), child.tail or ""]
    text = "".join(parts)
    return f" {text} " if element.tag in ("br", "p", "div") else text


def _span(cell: Any, attribute: str) -> int:
    digits = re.match(r"\s*(\d+)", cell.get(attribute, ""))
    return max(int(digits[1]), 1) if digits else 1


def xml_sheets(name: str, utf8: bytes) -> list[Sheet]:
    book = etree.fromstring(utf8.strip(), etree.XMLParser(encoding="utf-8", resolve_entities=False))
    formats = {
        style.getparent().get(f"{_SS}ID"): _code(style.get(f"{_SS}Format", ""))
        for style in book.iter(f"{_SS}NumberFormat")
    }
    from_1904 = book.find("{*}ExcelWorkbook/{*}Date1904") is not None
    epoch = datetime.datetime(1904, 1, 1) if from_1904 else USUAL_EPOCH
    sheets, taken = [], Counter[str]()
    for sheet in book.iter(f"{_SS}Worksheet"):
        grid, index = Grid(name, taken), 0
        for line in sheet.iter(f"{_SS}Row"):
            index = int(line.get(f"{_SS}Index", index + 1)) - 1
            row = _xml_row(grid, index, line, formats, epoch)
            grid.put(index, row, hidden=line.get(f"{_SS}Hidden") == "1")
            index += 1 + int(line.get(f"{_SS}Span", 0))
        hidden = "Hidden" in sheet.findtext("{*}WorksheetOptions/{*}Visible", "")
        sheets.append(Sheet.of(sheet.get(f"{_SS}Name", ""), hidden, grid, epoch))
    return sheets


def _code(number_format: str) -> str:
    """A format may be given by a name, whose letters would pass for those of a date."""
    if not re.fullmatch(r"[A-Z][a-z]+([ /][A-Z][a-z]+)?", number_format):
        return number_format
    return "yyyy-mm-dd" if number_format.endswith(("Date", "Time")) else "General"


def _xml_row(
    grid: Grid, index: int, line: Any, formats: dict[str, str], epoch: datetime.datetime
) -> list[object]:
    row, column = list[object](), 0
    for cell in line.iterchildren(f"{_SS}Cell"):
        column = int(cell.get(f"{_SS}Index", column + 1)) - 1
        value = _xml_value(cell, formats.get(cell.get(f"{_SS}StyleID")), epoch)
        place(grid.name, row, column, value)
        height, width = (1 + int(cell.get(f"{_SS}Merge{way}", 0)) for way in ("Down", "Across"))
        if height * width > 1:
            grid.merges.append(Merge(index, column, height, width))
        column += width
    return row


def _xml_value(cell: Any, number_format: str | None, epoch: datetime.datetime) -> object:
    if (data := cell.find(f"{_SS}Data")) is None:
        return Unsaved() if cell.get(f"{_SS}Formula") else None
    kind, text = data.get(f"{_SS}Type"), "".join(data.itertext())
    if text and kind == "Number":
        return formatted(float(text), number_format, epoch)
    if text and kind == "DateTime":
        moment = datetime.datetime.fromisoformat(text)
        return (
            shown(moment - _DAY_OF_TIMES) if moment.replace(tzinfo=None) < _FIRST_DATE else moment
        )
    return text == "1" if kind == "Boolean" else text or None
