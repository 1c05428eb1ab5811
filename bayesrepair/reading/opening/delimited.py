"""CSV and its kin."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayesrepair._errors import BayesRepairError
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.limits import within_limit, within_shape
from bayesrepair.reading.opening.encoding import to_utf8
from bayesrepair.reading.opening.header import HEAD, best_score, column_names, find_header
from bayesrepair.reading.values.numerals import is_number
from bayesrepair.reading.values.table import Column, Table, unguarded, work_ahead

_ONE_COLUMN = "\x1f"  # a delimiter that no file uses
_SPOKEN = {";": "semicolons", "\t": "tabs", " ": "spaces"}


def read_delimited(name: str, data: bytes, layout: Layout, findings: Findings) -> Table:
    data = to_utf8(name, data, layout.encoding, findings)
    length = _count_lines(data)
    within_limit(name, "rows", length)
    depth = max(HEAD, layout.header_row or 0)
    lines = [line.decode() for line in islice(io.BytesIO(data), depth)]
    within_limit(name, "columns", max((line.count(d) for line in lines for d in ",;\t"), default=0))
    delimiter = layout.delimiter or _delimiter(lines, layout)
    if delimiter not in (",", _ONE_COLUMN):
        findings.note(f"{name}: cells are separated by {_SPOKEN.get(delimiter, delimiter)}.")
    head = _split(lines, delimiter)
    header = find_header(name, head, layout, findings)
    names = [unguarded(text) for text in column_names(head, header)]
    within_shape(name, length, len(names))

    overlong = None
    cells = _regular(data, sum(len(line.encode()) for line in lines[:header]), delimiter, names)
    open_quote = any(line.count('"') % 2 for line in lines[:header])
    if cells is None or len(cells[0]) != length - header or open_quote:
        cells, overlong = _irregular(name, data, header, delimiter, len(names))
    columns = [Column.of_text(n, text, guarded=True) for n, text in zip(names, cells, strict=True)]
    work_ahead(columns)
    rows = np.arange(len(cells[0]) if cells else 0) + header + 1
    points = delimiter == "," or (delimiter == _ONE_COLUMN and b"," not in data)
    return Table(name, columns, rows, "." if points else None, overlong, is_file=True)


def _count_lines(data: bytes) -> int:
    view, step = np.frombuffer(data, np.uint8), 1 << 20
    ends = sum(np.count_nonzero(view[i : i + step] == 10) for i in range(0, len(view), step))
    return int(ends) + (not data.endswith(b"\n"))


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        rows.append(["?"])  # the full reading names the row
    return rows


def _delimiter(lines: list[str], layout: Layout) -> str:
    """The delimiter that shows the most known column names, and then the most even rows.

    `csv.Sniffer` is misled by title rows and by decimal commas, which are both common here.
    """
    if lines and (declared := re.match(r'"?sep=([,;\t|])', lines[0])):
        return declared[1]
    filled = [line.strip() for line in lines if line.strip()]
    first = next((i for i, line in enumerate(filled) if is_number(line)), 0)
    below_a_name = first and all(map(is_number, filled[first:]))
    if below_a_name and not re.search("[,;\t|]", filled[first - 1]):
        return _ONE_COLUMN  # one name above numbers, whose commas are their own

    def rank(delimiter: str) -> tuple[int, int]:
        rows = _split(lines, delimiter)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths or (delimiter == " " and widths.total() < len(filled) - 1):
            return 0, 0
        known = best_score([row for row in rows if len(row) > 1], layout)
        if delimiter == " " and (known < 2 or len(widths) > 1):
            return 0, 0
        split_enough = known > 1 or widths.total() > len(filled) / 2
        return (known, max(widths.values())) if split_enough else (0, 0)

    ranks = {delimiter: rank(delimiter) for delimiter in "\t;|,"}
    best = max(ranks, key=ranks.__getitem__)
    if ranks[best] > (0, 0):
        return best
    return " " if rank(" ") > (0, 0) else _ONE_COLUMN


def _regular(data: bytes, start: int, delimiter: str, names: list[str]) -> list[pa.Array] | None:
    """The columns, quickly, if each row has the header's width. Otherwise None."""
    has_quotes = data.find(b'"', start) >= 0
    if not names or delimiter == " " or (has_quotes and f'{delimiter} "'.encode() in data):
        return None
    keys = [str(i) for i in range(len(names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=len(data) > 1 << 22),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return list(table.columns)


def _irregular(
    name: str, data: bytes, header: int, delimiter: str, width: int
) -> tuple[list[pa.Array], np.ndarray]:
    """The columns of a file with ragged rows or line breaks in cells, and its overlong rows."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    columns: list[list[str]] = [[] for _ in range(width)]
    overlong: list[bool] = []
    number = line = 0
    try:
        for number, row in enumerate(reader, 1):
            if reader.line_num > line + 1:
                _check_quotes(f"{name}, row {number}", row, delimiter, width)
            line = reader.line_num
            if number > header:
                overlong.append(len(row) > width and any(map(str.strip, row[width:])))
                row += [""] * (width - len(row))
                for column, cell in zip(columns, row, strict=False):
                    column.append(cell)
    except csv.Error:
        raise BayesRepairError(
            f"{name}, row {number + 1}: a cell is too long, or its quotation mark is never "
            "closed. Correct that cell."
        ) from None
    return [pa.array(column, pa.string()) for column in columns], np.array(overlong, dtype=bool)


def _check_quotes(place: str, row: list[str], delimiter: str, width: int) -> None:
    """A stray quotation mark folds the rows after it into one cell, where they would be lost."""
    for cell in row:
        for line in cell.split("\n")[1:]:
            parts = line.split(delimiter)
            if len(parts) >= width and any(
                is_number(p) or re.match(r"\d+[-/.]\d", p) for p in parts
            ):
                raise BayesRepairError(
                    f"{place}: a quotation mark opens a cell that swallows the rows after it. "
                    "Close or remove the mark."
                )
