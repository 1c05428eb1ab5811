"""Which unit each row belongs to, in the log, its register and its table of windows."""

from __future__ import annotations

import string
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrepair._spelling import option
from bayesrepair._wording import listed
from bayesrepair.reading.apply.log import UNWANTED, Log, UnitRows
from bayesrepair.reading.apply.merged_cells import refuse_merged_counts
from bayesrepair.reading.apply.second_key import question_second_key
from bayesrepair.reading.apply.selection import with_unwanted_rows, with_wanted_units
from bayesrepair.reading.apply.shapes import in_long_form
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import NO_COLUMN, Layout
from bayesrepair.reading.opening.sources import Cells
from bayesrepair.reading.values.dates import looks_dated
from bayesrepair.reading.values.table import Column, Table, named, names_of, once_per_column
from bayesrepair.reading.values.text import DITTOS, quoted
from bayesrepair.reading.vocabulary import UNKNOWN_UNITS, unaccented

_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"}
_NO_UNIT = {"", "#", "-", "--", "–", "?", "??", "???", *DITTOS, *_ERRORS}
# A mark between two figures stays, so that 1-12 and 11-2 are two units.
_LOOSE = [
    (r"[\x{300}-\x{36f}]|\.0$", ""),
    (r"([aou])e", r"\1"),  # as German spells an umlaut
    (r"\bn[or°]\.? ?(\d)", r"\1"),
    (r"[^\pL\pN]+", "-"),
    (r"(^|\D)0+(\d)", r"\1\2"),
    (r"(^|\D)-", r"\1"),
    (r"-(\D|$)", r"\1"),
]
_UNLISTED = "its unit is not in the register"


def long_log(cells: Cells, layout: Layout, findings: Findings) -> Table:
    """The log's table with a row for each event, and a mark on those that are not wanted."""
    table = with_unwanted_rows(cells.log, cells.register, layout, findings)
    if layout.wide and table.unwanted is not None:
        if not table.wanted.any():
            findings.refuse(f"No row of {table.name} meets all the conditions. Leave one out.")
        table = table.take(np.flatnonzero(table.wanted))
    refuse_merged_counts(table, layout, findings)
    return in_long_form(table, layout, findings)


def log_of(cells: Cells, layout: Layout, findings: Findings) -> Log:
    """The log, with a unit for every row. Rows that have none are bad."""
    cells = cells.copies()
    table = long_log(cells, layout, findings)
    layout = layout.changed(where=()) if layout.wide else layout
    keys = [table.require(name) for name in layout.unit if name != NO_COLUMN or table.find(name)]
    table, keys = _with_identifiers(table, keys, findings)
    owner, units = identify(table, keys)
    if cells.register is not None:
        log = _with_register(
            UnitRows(table, owner, len(units), keys), units, cells.register, layout, findings
        )
    else:
        if layout.spellings == "join":
            owner, units = _respelled(owner, units, findings)
        log = Log.of(UnitRows(table, owner, len(units), keys), None, units, layout, findings)
    return with_wanted_units(log if cells.windows is None else _with_windows(log, cells.windows))


def _with_register(
    rows: UnitRows, units: np.ndarray, register: Table, layout: Layout, findings: Findings
) -> Log:
    table, keys = rows.table, [register.require(name) for name in layout.register_unit]
    register, keys = _with_identifiers(register, keys, findings)
    listing, known = identify(register, keys)
    place = pd.Index(known).get_indexer(units)
    if layout.spellings == "join" and (place < 0).any():
        alike = pd.Series(np.arange(len(known)), plain_names(known))
        alike = alike[~alike.index.duplicated(keep=False)].reindex(
            plain_names(units), fill_value=-1
        )
        _note_spellings(units[(place < 0) & (alike >= 0)], findings)
        place = np.where(place < 0, alike, place)
    if (position := place[rows.owner]).max() < 0:
        findings.refuse(
            f"No unit of {table.name}, such as {quoted(units[0])}, is in {register.name}, which "
            f"has {quoted(known[0])}. Spell them alike, or give {option('register_unit')}."
        )
    findings.set_aside(table, (position < 0) & ~table.wanted, UNWANTED)
    _reject_unlisted(table, position < 0, units[rows.owner], register.name, findings)
    position, (table, own_keys) = position[table.live], _compact(table, rows.keys)
    records = UnitRows(table, position, len(known), own_keys)
    log = Log.of(records, UnitRows(register, listing, len(known), keys), known, layout, findings)
    if len(listing) > len(known):
        question_second_key(log, log.sources[0], register.live, np.arange(len(listing)))
    log.reject_units(
        np.bincount(listing, minlength=len(known)) > 1,
        "its unit is in the register more than once",
        lambda unit: (
            f"{log.name(unit)} has several rows ({listed(register.rows[listing == unit], 8)}). "
            "Keep one."
        ),
    )
    findings.note(f"{register.name} lists the units, in {names_of(keys)}.")
    return log


def _reject_unlisted(
    table: Table, rows: np.ndarray, names: np.ndarray, register: str, findings: Findings
) -> None:
    remedy = "Add it there, or correct the name."
    findings.reject(
        table,
        rows,
        _UNLISTED,
        lambda row: f"unit {quoted(names[row])} is not in {register}. {remedy}",
    )


def _with_windows(log: Log, table: Table) -> Log:
    """With no register, that table may name more units than the log does."""
    keys = [twin for column in log.records.keys if (twin := table.find(column.name))]
    if len(keys) < len(log.records.keys) and len(keys := named(table.columns, "unit")) != 1:
        log.findings.refuse(f"{table.name} needs the log's {names_of(log.records.keys)} too.")
    table, keys = _with_identifiers(table, keys, log.findings)
    owner, names = identify(table, keys) if keys else (np.zeros(len(table), int), log.units)
    if log.register is None:
        units = np.append(log.units, names[~pd.Index(names).isin(log.units)])
        log = Log.of(replace(log.records, size=len(units)), None, units, log.layout, log.findings)
    position = pd.Index(log.units).get_indexer(names)[owner]
    _reject_unlisted(table, position < 0, names[owner], "the register", log.findings)
    return log.changed(watches=UnitRows(table, np.maximum(position, 0), len(log.units), keys))


def plain_names(units: np.ndarray) -> np.ndarray:
    """Without their letter case, accents, spaces, punctuation and leading zeros."""
    names = pc.utf8_lower(pc.utf8_normalize(pa.array(units, pa.string()), "NFKD"))
    for pattern, rest in _LOOSE:
        names = pc.replace_substring_regex(names, pattern, rest)
    return np.asarray(names, dtype=object)


def _respelled(
    owner: np.ndarray, units: np.ndarray, findings: Findings
) -> tuple[np.ndarray, np.ndarray]:
    """With each unit under its commonest spelling."""
    same = pd.factorize(plain_names(units))[0]
    commonest = pd.Series(np.bincount(owner)).groupby(same).idxmax().to_numpy()
    _note_spellings(np.delete(units, commonest), findings)
    return same[owner], units[commonest]


def _note_spellings(others: np.ndarray, findings: Findings) -> None:
    if len(others):
        findings.note(f"Taken as other spellings of a unit: {listed(map(quoted, others), 8)}.")


def _compact(table: Table, keys: list[Column]) -> tuple[Table, list[Column]]:
    positions = [table.columns.index(column) for column in keys]
    table = table.compact()
    return table, [table.columns[position] for position in positions]


@once_per_column
def _marks_in(column: Column) -> tuple[set[str], set[str]]:
    """The marks that name no unit, and the words that say so in an export with dates."""
    labels = column.labels  # of which most end in a figure, and that is quick to see
    labels = labels.filter(pc.equal(pc.ascii_rtrim(labels, string.digits), labels))
    words = labels.filter(pc.match_substring_regex(labels, r"^(\D{0,20}|#DIV/0!)$")).to_pylist()
    unknown = {text for text in words if unaccented(text).casefold() in UNKNOWN_UNITS}
    return _NO_UNIT.intersection(words), unknown


def _with_identifiers(
    table: Table, keys: list[Column], findings: Findings
) -> tuple[Table, list[Column]]:
    for column in keys:
        codes, labels = column.distinct
        marks, unknown = _marks_in(column)
        if unknown and any(map(looks_dated, table.columns)):
            marks = marks | unknown
        for label in sorted(marks):
            rows, cell = (
                codes == labels.index(label),
                f"the error {label}" if label in _ERRORS else label or "blank",
            )
            advice = f"{quoted(column.name)} is {cell}. Name the unit on every row."
            findings.set_aside(table, rows & ~table.wanted, UNWANTED)
            findings.reject(table, rows, "no unit", lambda _: advice)  # noqa: B023
    if not table.live.any():
        findings.refuse(f"{table.name} names no unit in {names_of(keys)}.")
    return _compact(table, keys)


def identify(table: Table, keys: list[Column]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's unit, and the units' names in order of first appearance."""
    if not keys:
        name = table.name.split(".")[0].strip() if table.is_file and "." in table.name else ""
        return np.zeros(len(table), dtype=np.int64), np.array([name or "1"], dtype=object)
    owner, parts = keys[0].distinct[0], [np.array(keys[0].distinct[1], dtype=object)]
    for column in keys[1:]:
        codes, labels = column.distinct
        owner, pairs = pd.factorize(owner * len(labels) + codes)
        earlier, own = np.divmod(pairs, len(labels))
        parts = [*(part[earlier] for part in parts), np.array(labels, dtype=object)[own]]
    if len(parts) == 1:
        return owner, parts[0]
    return owner, np.array(
        ["/".join(map(_escaped, name)) for name in zip(*parts, strict=True)], dtype=object
    )


def _escaped(part: str) -> str:
    """Quotation marks keep (a/b, c) apart from (a, b/c)."""
    return repr(part) if "/" in part or part[:1] in ("'", '"') else part
