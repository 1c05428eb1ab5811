"""From a workbook of any format to a table: its sheet, its header, and what it hides."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest

import numpy as np
from openpyxl.utils import get_column_letter

from bayesrepair._errors import BayesRepairError
from bayesrepair._wording import counted, listed, plural
from bayesrepair.reading.findings import Findings, row_list
from bayesrepair.reading.layout import Layout, conditions_of
from bayesrepair.reading.opening.books.formats import sheets_of
from bayesrepair.reading.opening.books.sheets import Grid, Sheet, Unsaved
from bayesrepair.reading.opening.header import HEAD, best_score, find_header, is_value
from bayesrepair.reading.opening.merged import fill_down, headings
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.table import Column, Table, names_of
from bayesrepair.reading.values.text import cell_text, quoted
from bayesrepair.reading.vocabulary import has_role, is_named, key


def read_workbook(
    name: str, data: bytes, layout: Layout, findings: Findings, sheet_option: str
) -> Table:
    with _refusing_damage(name, "xlsx workbook" if b"xl/workbook.xml" in data else "workbook"):
        if not (sheets := sheets_of(name, data, layout.encoding, findings)):
            raise ValueError("it holds no table")
        sheet = _choose(name, sheets, layout, findings, sheet_option)
        grid = sheet.grid(None)
        sharers = fill_down(grid)
        if sheet_option == "sheet" and layout.sheet is not None:
            _warn_of_like_sheets(name, sheet, sheets, layout, findings)
    name = f"{name}, sheet {quoted(sheet.title)}" if len(sheets) > 1 else name
    titles, header = headings(grid, find_header(name, grid.rows, layout, findings))
    body, columns = grid.rows[header:], []
    for i, title in enumerate(titles):
        cells = [row[i] if i < len(row) else None for row in body]
        columns.append(column := Column.of_cells(title, cells))
        if i in sharers and (sharers[i][header:] > 1).any():
            column.sharers = sharers[i][header:]
    _question_formulas(name, titles, grid, header, layout, findings)
    if merged := [column for column in columns if column.sharers is not None]:
        findings.note(f"{name}: a merged cell in {names_of(merged)} holds for each of its rows.")
    _warn_of_hidden_rows(name, grid, header, findings)
    numbers = np.arange(len(body)) + header + 1
    day_zero = (sheet.epoch - datetime.datetime(1970, 1, 1)).days
    table = Table(name, columns, numbers, usual_decimal=None, is_file=True, day_zero=day_zero)
    if len(sheets) > 1:
        table.sheet, table.sheets = sheet.title, [x.title for x in sheets]
    return table


@contextmanager
def _refusing_damage(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield
    except BayesRepairError:
        raise
    except Exception as error:  # a damaged archive or its XML can raise almost anything
        raise BayesRepairError(
            f"{name} is not a readable {kind} ({error}). Save it again as xlsx or CSV."
        ) from error


def _warn_of_like_sheets(
    name: str, read: Sheet, sheets: list[Sheet], layout: Layout, findings: Findings
) -> None:
    """A log may be spread over a sheet for each year or site, and only one is read."""

    def widest_text(sheet: Sheet) -> list[str]:
        rows = (
            [cell_text(x) for x in row if x is not None] for row in sheet.grid(HEAD).rows[:HEAD]
        )
        return max((row for row in rows if not any(map(is_value, row))), key=len, default=[])

    register = _titled(sheets, layout.register_sheet)
    others = [sheet for sheet in sheets if sheet not in (read, register) and not sheet.hidden]
    own = widest_text(read) if others else []
    if like := [quoted(sheet.title) for sheet in others if own[1:] and widest_text(sheet) == own]:
        findings.warn(
            f"{name}: only the sheet {quoted(read.title)} is read, and the same headings are on "
            f"{listed(like, 5)}. If the log goes on there, copy all its rows onto one sheet."
        )


def _warn_of_hidden_rows(name: str, grid: Grid, header: int, findings: Findings) -> None:
    for kind, marked, how in (
        ("hidden row", grid.hidden_rows, "a filter hides them"),
        ("struck-out row", grid.struck_rows, "they have a line through them"),
    ):
        if rows := [i + 1 for i in marked if header <= i < len(grid.rows) and grid.rows[i]]:
            findings.warn(
                f"{name} has {counted(len(rows), kind)}: {row_list(np.array(rows))}. Rows count "
                f"even if {how}. To leave them out, delete them or select the others by a column's "
                "values."
            )


def _question_formulas(
    name: str, titles: list[str], grid: Grid, header: int, layout: Layout, findings: Findings
) -> None:
    """Such a cell is no blank. It is let pass only in a column that looks to be of no use."""
    cells: dict[int, list[str]] = {}
    for number, row in enumerate(grid.rows[header:], header + 1):
        for i in (i for i, value in enumerate(row) if isinstance(value, Unsaved)):
            cells.setdefault(i, []).append(f"{get_column_letter(i + 1)}{number}")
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


def _choose(
    name: str, sheets: list[Sheet], layout: Layout, findings: Findings, sheet_option: str
) -> Sheet:
    choices = f"Its sheets are {listed((quoted(sheet.title) for sheet in sheets), 20)}."
    if (wanted := getattr(layout, sheet_option)) is not None:
        if (sheet := _titled(sheets, wanted)) is None:
            raise BayesRepairError(f"{name} has no sheet {wanted!r}. {choices}")
        return sheet
    if sheet_option == "sheet" and layout.register is None and len(sheets) > 1:
        register = _titled(sheets, layout.register_sheet)
        sheets = [sheet for sheet in sheets if sheet is not register]
    likeliest, passed_over = _candidates(sheets, layout)
    if len(likeliest) > 1:
        ways = (choice(**{sheet_option: sheet.title}) for sheet in likeliest)
        findings.ask(f"{name} has several sheets with data. {choices}", *ways)
    sheet = likeliest[0]
    if sheet_option == "sheet":
        _warn_of_register(name, sheet, sheets, layout, findings)
    if sheet.hidden:
        findings.warn(f"{name}: the sheet that is read, {quoted(sheet.title)}, is hidden.")
    for other in passed_over:
        findings.warn(
            f"{name}: the visible sheet {quoted(sheet.title)} is read, and not the hidden sheet "
            f"{quoted(other.title)}.",
            choice("that one is meant", **{sheet_option: other.title}),
        )
    return sheet


def _warn_of_register(
    name: str, chosen: Sheet, sheets: list[Sheet], layout: Layout, findings: Findings
) -> None:
    """A register may have familiar headings where its log has none."""

    def columns(sheet: Sheet) -> Iterator[list[str]]:
        for cells in zip_longest(*sheet.grid(HEAD).rows[:HEAD]):
            yield list(filter(None, map(cell_text, cells)))

    if not (others := [x for x in sheets if x is not chosen and not x.hidden]):
        return
    lists = (
        {*cells[i + 1 :]}
        for cells in columns(chosen)
        for i, heading in enumerate(cells)
        if is_named(heading, "unit") and len({*cells[i:]}) == len(cells[i:])
    )
    units = max(lists, key=len, default=set())
    register = {} if layout.has_register else {"register_sheet": chosen.title}
    for other in others:
        if any(len(units.intersection(cells)) > 1 for cells in columns(other)):
            findings.warn(
                f"{name}: the sheet {quoted(chosen.title)} is read as the log, but it names each "
                f"unit once, as a register does, and {quoted(other.title)} names them too.",
                choice("that one is the log", sheet=other.title, **register),
            )


def _candidates(sheets: list[Sheet], layout: Layout) -> tuple[list[Sheet], list[Sheet]]:
    """The sheets that may be meant, and the hidden ones that give way to those."""
    heads = {sheet: sheet.grid(HEAD).rows[:HEAD] for sheet in sheets}
    filled = [sheet for sheet in sheets if any(heads[sheet])] or sheets[:1]
    logs = [sheet for sheet in filled if best_score(heads[sheet], layout) > 1] or filled
    if visible := [sheet for sheet in logs if not sheet.hidden]:
        return visible, [sheet for sheet in logs if sheet.hidden]
    # Familiar names do not put a hidden sheet before a visible table in another language.
    tables = [x for x in filled if not x.hidden and sum(len(row) > 1 for row in heads[x]) > 1]
    return tables + logs, []


def _titled(sheets: list[Sheet], wanted: object) -> Sheet | None:
    """The sheet of that name, or at that position from 1."""
    by_position = {str(position): sheet for position, sheet in enumerate(sheets, 1)}
    by_name = {sheet.title.strip().casefold(): sheet for sheet in sheets}
    return None if wanted is None else (by_position | by_name).get(str(wanted).strip().casefold())
