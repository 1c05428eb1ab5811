"""What `binary.py` runs. To start quickly, it imports nothing of the package.

It takes a workbook on standard input, and gives a pickle: its sheets, or else what went wrong. A
sheet is its title, whether it is hidden, whether its dates count from 1904, its rows, its merged
cells and its hidden rows. A number whose format is known is a pair of the two.
"""

from __future__ import annotations

import datetime
import io
import pickle
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

# The numbers of xlsb's records BrtRowHdr, BrtWbProp and BrtBundleSh, in [MS-XLSB].
_ROW, _PROPERTIES, _SHEET = 0, 153, 156


def _xls(data: bytes) -> Iterator[tuple]:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            code = codes.get(cell.xf_index)  # a country's own formats are not spelled out
            return float(cell.value), code or ("d" if cell.ctype == xlrd.XL_CELL_DATE else None)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value or None

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=sys.stderr
    )
    codes = {i: book.format_map[x.format_key].format_str for i, x in enumerate(book.xf_list)}
    for sheet in book.sheets():
        rows = [list(map(value, row)) for row in sheet.get_rows()]
        merges = [
            (top, left, end - top, past - left) for top, end, left, past in sheet.merged_cells
        ]
        hidden_rows = {index for index, row in sheet.rowinfo_map.items() if row.hidden}
        yield sheet.name, bool(sheet.visibility), book.datemode, rows, merges, hidden_rows


def _xlsb(data: bytes) -> Iterator[tuple]:
    """calamine gives the cells. It does not tell of the epoch or of hidden rows."""
    import python_calamine as calamine

    def value(cell: Any) -> object:
        if type(cell) is datetime.date:  # as every other format gives it
            return datetime.datetime.combine(cell, datetime.time())
        return cell.value if isinstance(cell, calamine.CellError) else cell

    archive = zipfile.ZipFile(io.BytesIO(data))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    parts = {link.get("Id"): link.get("Target", "").removeprefix("/xl/") for link in links}
    records = list(_records(archive.read("xl/workbook.bin")))
    from_1904 = any(kind == _PROPERTIES and body[0] & 1 for kind, body in records)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    for entry in (body for kind, body in records if kind == _SHEET):
        title_at = 12 + 2 * _number(entry[8:])
        link, title = (
            entry[12:title_at].decode("utf-16le"),
            entry[title_at + 4 :].decode("utf-16le"),
        )
        if not parts.get(link, "").startswith("worksheets/"):
            continue
        sheet = book.get_sheet_by_name(title, load_merged_cells=True)
        cells = sheet.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
        rows = [list(map(value, row)) for row in cells]
        merges = [(r, c, r2 - r + 1, c2 - c + 1) for (r, c), (r2, c2) in sheet.merged_cell_ranges]
        lines = (body for kind, body in _records(archive.read(f"xl/{parts[link]}")) if kind == _ROW)
        hidden_rows = {_number(line) for line in lines if line[11] & 0x10}
        yield title, bool(_number(entry)), from_1904, rows, merges, hidden_rows


def _number(body: bytes) -> int:
    return int.from_bytes(body[:4], "little")


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Each begins with its kind and its size, which are written seven bits to a byte."""
    stream = io.BytesIO(part)

    def number() -> int:
        byte = stream.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * number()

    while stream.tell() < len(part):
        yield number(), stream.read(number())


def _main() -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # a lower limit may be in force
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]),) * 2)
    data, out, sys.stdout = sys.stdin.buffer.read(), sys.stdout.buffer, sys.stderr
    try:
        answer = pickle.dumps(list(_xlsb(data) if data.startswith(b"PK") else _xls(data)))
    except MemoryError:
        raise
    except Exception as error:
        locked = "encrypted" in str(error)
        answer = pickle.dumps("it has a password" if locked else f"it is damaged: {error!r}")
    out.write(answer)


if __name__ == "__main__":
    _main()
