"""Finding the row of column names, below whatever titles a file has."""

from __future__ import annotations

import re
from collections.abc import Sequence
from statistics import median_high

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.months import heading_month
from bayesrepair.reading.values.text import cell_text, quoted
from bayesrepair.reading.vocabulary import has_role, key

HEAD = 200  # rows searched for the header

_VALUE = re.compile(r"[-+−]?[.,]?\d[\d\s.,:/'’TZeE+-]*")
Rows = Sequence[Sequence[object]]


def is_value(text: str) -> bool:
    """Whether a cell looks like a number or a date, and so not like a name."""
    return _VALUE.fullmatch(text) is not None


def score(row: Sequence[object], layout: Layout) -> int:
    """How many cells of a row are names of columns that we know."""
    cells = [text for cell in row if (text := cell_text(cell))]
    named = layout.named_columns
    if any(is_value(cell) and cell not in named for cell in cells):
        return 0
    given = set(map(key, named))
    if {"x", "i"} <= {key(cell) for cell in cells}:
        return len(cells)
    return sum(has_role(cell) or key(cell) in given for cell in cells)


def best_score(rows: Rows, layout: Layout) -> int:
    return max((score(row, layout) for row in rows[:HEAD]), default=0)


def find_header(name: str, rows: Rows, layout: Layout, findings: Findings) -> int:
    """The header's row number, from 1, or 0 if the data starts at once."""
    filled = {
        number: cells
        for number, row in enumerate(rows[:HEAD], 1)
        if (cells := [text for cell in row if (text := cell_text(cell))])
    }
    if not filled:
        raise BayesRepairError(f"{name} is empty. It needs a row for each failure.")
    number = layout.header_row
    if number is None:
        number = _likeliest(name, filled, layout, findings)
    elif number > len(rows):
        raise BayesRepairError(f"{name} has no row {number}. Correct {option('header_row')}.")
    if number > min(filled):
        findings.note(f"{name}: the header is row {number}, and the rows above it are not data.")
    return number


def _likeliest(name: str, filled: dict[int, list[str]], layout: Layout, findings: Findings) -> int:
    width = median_high(len(cells) for cells in filled.values())
    best, most, past_data = 0, (0, 0), False
    for number, cells in filled.items():
        rank = (score(cells, layout), len(cells))
        # One known word makes no header of a short title, or of a row that lies below data.
        enough = 2 if past_data or len(cells) < width else 1
        if rank[0] >= enough and rank > most:
            best, most = number, rank
        past_data |= len(cells) >= width and any(map(is_value, cells))
    # Columns that are units have names that we do not know, and a title may have one that we do.
    fullest = max(len(cells) for cells in filled.values())
    if best and (most[0] > 1 or most[1] > 1 or fullest == 1):
        return best
    if fullest == 1:
        first = next((n for n, cells in filled.items() if cells[0][0].isdigit()), 0)
        return max((n for n in filled if n < first), default=0) if first else min(filled)
    number = next(n for n, cells in filled.items() if len(cells) >= max(width, 2))
    values = list(filter(is_value, filled[number]))
    periods = [x for x in values if heading_month(x) or re.fullmatch(r"(19|20)\d\d", x)]
    if values and not (2 < len(set(periods)) == len(values) < len(filled[number])):
        ways = [
            choice("they are names", header_row=number),
            choice("the columns are to be called 1, 2 and so on", header_row=0),
        ]
        all_whole = all(map(str.isdigit, filled[number])) and len(values) == len(filled[number])
        cells_text = quoted(", ".join(filled[number]))
        findings.ask(
            f"{name}, row {number}: {cells_text} could be column names or data.",
            *(ways if all_whole else ways[::-1]),
        )
    return number


def column_names(rows: Rows, header: int) -> list[str]:
    if header:
        return [cell_text(cell) for cell in rows[header - 1]]
    return [str(i + 1) for i in range(max(map(len, rows)))]
