"""Merged cells, which hold their value in only the first of their rows."""

from __future__ import annotations

from collections import Counter

import numpy as np

from bayesrepair.reading.opening.books.sheets import Grid
from bayesrepair.reading.opening.header import column_names, is_value
from bayesrepair.reading.values.text import cell_text

_MOST_ROWS = 4  # of a header


def fill_down(grid: Grid) -> dict[int, np.ndarray]:
    """Copy each merged cell into its rows. Gives, by column, how many rows share each cell.

    A row with nothing of its own stays empty. It is only the lower part of a tall one.
    """
    rows, sharers = grid.rows, dict[int, np.ndarray]()
    tall = [x for x in grid.merges if x.height > 1 and cell_at(grid, x.row, x.column) is not None]
    if sum(min(x.height, len(rows) - x.row) for x in tall) > len(rows) * grid.width:
        raise ValueError("its merged cells overlap")
    for top, column, height, _ in tall:
        value = rows[top][column]
        within = (i for i in range(top, min(top + height, len(rows))) if rows[i])
        sharing = [i for i in within if cell_at(grid, i, column) in (None, value)]
        for i in sharing:
            row = rows[i] + [None] * (column + 1 - len(rows[i]))  # rows may be one list, repeated
            row[column] = value
            rows[i] = row
        if len(sharing) > 1:
            if column not in sharers:
                sharers[column] = np.ones(len(rows), dtype=int)
            sharers[column][sharing] = len(sharing)
    return sharers


def cell_at(grid: Grid, row: int, column: int) -> object:
    inside = 0 <= row < len(grid.rows) and 0 <= column < len(grid.rows[row])
    return grid.rows[row][column] if inside else None


def headings(grid: Grid, header: int) -> tuple[list[str], int]:
    """The columns' names and the header's last row, given any row of it. Both count from 1."""
    first, last = _header_rows(grid, header)
    lines = [column_names(grid.rows, number) for number in range(first, last + 1)]
    stacks = [[line[i] for line in lines if any(line[i : i + 1])] for i in range(grid.width)]
    groups: dict[int, str] = {}
    for top, left, height, width in grid.merges:
        if top + height == last - 1 and 1 < width < grid.width:
            group = cell_text(cell_at(grid, top, left))
            groups |= dict.fromkeys(range(left, min(left + width, grid.width)), group)
    names = [
        cell_text(cell_at(grid, last - 1, i)) if i in groups else " ".join(dict.fromkeys(stack))
        for i, stack in enumerate(stacks)
    ]
    uses = Counter(names)
    for i, group in groups.items():
        if uses[names[i]] > 1 and (names[i] or stacks[i]):  # such as Date, under Start and End
            names[i] = f"{group} {names[i]}".strip()
    return names, last


def _header_rows(grid: Grid, header: int) -> tuple[int, int]:
    """Its first and its last. It has several where a name is merged down beside others."""
    tall = [x for x in grid.merges if x.row < header <= x.row + x.height <= x.row + _MOST_ROWS]
    first, last = min((x.row + 1 for x in tall), default=header), header
    end = max((x.row + x.height for x in tall), default=0)
    for index in range(header, min(end, len(grid.rows))):
        if any(is_value(cell_text(cell)) for cell in grid.rows[index]):
            break
        last = index + 1 if grid.rows[index] else last
    return first, last
