"""From whatever the user hands over to a Table."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import expanded
from bayesrepair._ledger import will_read
from bayesrepair._spelling import option
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.limits import LIMITS, within_limit
from bayesrepair.reading.opening.clutter import warn_of_holes, without_clutter
from bayesrepair.reading.opening.delimited import read_delimited
from bayesrepair.reading.opening.frames import from_memory, from_parquet
from bayesrepair.reading.values.table import Table

_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"\x89HDF": "a saved fit or another HDF5 file",
}
_THE_LOG, _THE_REGISTER = "The table", "The register"


class Cells(NamedTuple):
    """The tables of a reading. It works on copies, since it marks the rows that it sets aside."""

    log: Table
    register: Table | None = None
    windows: Table | None = None
    conditions: Table | None = None

    def copies(self) -> Cells:
        return Cells(replace(self.log), *(None if x is None else replace(x) for x in self[1:]))


class Opener:
    """Opens sources. It keeps their bytes, since a pipe can be read only once."""

    def __init__(self) -> None:
        self._files: dict[int, tuple[str, bytes]] = {}

    def cells(self, source: Any, layout: Layout, findings: Findings) -> Cells:
        log = self.table(source, _THE_LOG, layout, findings)
        register = windows = None
        if layout.has_register:
            holder = source if layout.register is None else layout.register
            register = self.table(holder, _THE_REGISTER, layout, findings)
            register.name += " (the register)" if register.name == log.name else ""
        if layout.windows is not None:
            windows = self.table(layout.windows, "The table of windows", layout, findings)
        return Cells(log, register, windows, self.conditions(layout, findings))

    def conditions(self, layout: Layout, findings: Findings) -> Table | None:
        if layout.conditions is None:
            return None
        return self.table(layout.conditions, "The table of conditions", layout, findings)

    def table(self, source: Any, name: str, layout: Layout, findings: Findings) -> Table:
        """It has at least one row. `name` stands in for a file's."""
        beside = name != _THE_LOG
        if beside:  # these options are about the log, and the register
            sheet = layout.register_sheet if name == _THE_REGISTER else None
            layout = layout.changed(header_row=None, register_sheet=sheet)
        if isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None)):
            if id(source) not in self._files:
                self._files[id(source)] = _file(source, name)
            table = _from_file(*self._files[id(source)], layout, findings, beside)
        else:
            table = from_memory(source, name, layout, not beside)
        if len(table.columns) == 1:
            warn_of_holes(table, table.columns[0], findings)
        if len(table := table.without_blanks()):
            table = without_clutter(table, not beside, findings)
        if not len(table):
            each = "unit" if beside else "failure"
            findings.refuse(f"{table.name} has no rows of data. It needs a row for each {each}.")
        return table


def _file(source: Any, name: str) -> tuple[str, bytes]:
    try:
        if not isinstance(source, str | os.PathLike):
            if isinstance(opened := getattr(source, "name", None), str):
                will_read(Path(opened))
            return name, _contents(name, source)
        will_read(path := expanded(source))
        name = os.fsencode(path.name).decode(errors="replace")
        within_limit(name, "bytes", path.stat().st_size)
        with path.open("rb") as file:
            return name, _contents(name, file)
    except BayesRepairError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BayesRepairError(f"Cannot read {source}: {cause}. Check the path.") from error


def _from_file(name: str, data: bytes, layout: Layout, findings: Findings, register: bool) -> Table:
    sheet_option = "register_sheet" if register else "sheet"
    if _is_workbook(data):
        from bayesrepair.reading.opening.workbook import read_workbook  # its libraries load slowly

        return read_workbook(name, data, layout, findings, sheet_option)
    if getattr(layout, sheet_option) is not None:
        raise BayesRepairError(f"{name} is no workbook, so leave out {option(sheet_option)}.")
    if data.startswith(b"PAR1") and b"\0" in data:
        return from_parquet(name, data)
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise BayesRepairError(f"{name} is {kind}. Give CSV, TSV, Parquet or a workbook.")
    return read_delimited(name, data, layout, findings)


def _is_workbook(data: bytes) -> bool:
    """An archive, an xls file, or a page of HTML or XML in any encoding."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return True
    head = data[:65_536].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return head.startswith(b"<") and bool(re.search(rb"(?i)<(html|table|(\w+:)?workbook)\b", head))


def _contents(name: str, file: Any) -> bytes:
    """Read in pieces, since a pipe does not say how long it is."""
    pieces, size = [], 0
    while piece := file.read(min(1 << 26, LIMITS["bytes"] + 1)):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        within_limit(name, "bytes", size := size + len(pieces[-1]))
    return b"".join(pieces)
