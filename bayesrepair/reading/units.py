"""Which unit each row belongs to, in the log and in its register."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrepair._spelling import option
from bayesrepair._wording import listed
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.keys import LIKELY, hint_at_second_key, promise
from bayesrepair.reading.log import UNWANTED, Log, Records
from bayesrepair.reading.names import EVENT_WORDS, has_role, is_named, key
from bayesrepair.reading.options import NO_COLUMN, Options
from bayesrepair.reading.roles import standard_columns
from bayesrepair.reading.table import Column, Table, names_of

_NO_UNIT = {"", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"}


def log_of(table: Table, register: Table | None, options: Options, findings: Findings) -> Log:
    """The log, with a unit for every row. Rows that have none are bad."""
    keys = _log_keys(table, register, options, findings)
    table, keys = _with_identifiers(table, keys, findings)
    owner, units = identify(table, keys)
    if register is None:
        _warn_of_lookalikes(units, findings)
        return Log(Records(table, owner, len(units), keys), None, units, options, findings)

    if not keys:
        findings.refuse(f"With a register, {table.name} needs a column of units: {option('unit')}.")
    register_keys = _register_keys(register, keys, units, options, findings)
    register, register_keys = _with_identifiers(register, register_keys, findings)
    listing, known = identify(register, register_keys)
    position = pd.Index(known).get_indexer(units)[owner]
    if (position < 0).all():
        findings.refuse(
            f"No unit of {table.name}, such as {quoted(units[0])}, is in {register.name}, which "
            f"has {quoted(known[0])}. Spell them alike, or give {option('register_unit')}."
        )
    findings.set_aside(table, (position < 0) & ~table.wanted, UNWANTED)

    def explain(row: int) -> str:
        name = units[owner[row]]
        like = [x for x in known if key(x) == key(name)]
        remedy = f", which has {quoted(like[0])}. Spell them alike" if like else ""
        remedy = remedy or ". Add it there, or correct the name"
        return f"unit {quoted(name)} is not in {register.name}{remedy}."

    findings.reject(table, position < 0, "its unit is not in the register", explain)
    position = position[table.live]
    table, keys = _compact(table, keys)
    records = Records(table, position, len(known), keys)
    log = Log(
        records, Records(register, listing, len(known), register_keys), known, options, findings
    )
    if len(listing) > len(known):
        hint_at_second_key(log, log.sources[0], register.live, np.arange(len(listing)))
    log.reject_units(
        np.bincount(listing, minlength=len(known)) > 1,
        "its unit is in the register more than once",
        lambda unit: (
            f"{log.name(unit)} has several rows ({listed(register.rows[listing == unit], 8)}). "
            "Keep one."
        ),
    )
    findings.note(f"{register.name} lists the units, in {names_of(register_keys)}.")
    return log


def units_in(log: Log, table: Table) -> Records:
    """A further table about the log's units. With no register, it may name more of them."""
    keys = [twin for column in log.records.keys if (twin := table.find(column.name))]
    if len(keys) < len(log.records.keys) and len(keys := table.named("unit")) != 1:
        log.findings.refuse(f"{table.name} needs the log's {names_of(log.records.keys)} too.")
    table, keys = _with_identifiers(table, keys, log.findings)
    owner, names = identify(table, keys) if keys else (np.zeros(len(table), int), log.units)
    if log.register is None:
        more = names[~pd.Index(names).isin(log.units)]
        log.units, log.kept = np.append(log.units, more), np.append(log.kept, [True] * len(more))
        log.kept, log.records.size = log.kept.astype(bool), len(log.units)
    position = pd.Index(log.units).get_indexer(names)[owner]
    log.findings.reject(
        table,
        position < 0,
        "its unit is not in the register",
        lambda row: f"unit {quoted(names[owner[row]])} is not in the register. Add it there.",
    )
    return Records(table, np.maximum(position, 0), len(log.units), keys)


def _log_keys(
    table: Table, register: Table | None, options: Options, findings: Findings
) -> list[Column]:
    if options.unit == [NO_COLUMN] and table.find(NO_COLUMN) is None:
        return []
    if options.unit and not table.is_wide:
        return [table.require(name) for name in options.unit]
    if "unit" in (standard := standard_columns(table)):
        return [standard["unit"]]
    given = {key(name) for name in options.named_columns}
    found = [column for column in table.named("unit") if key(column.name) not in given]
    if len(found) > 1 and register is not None:
        found = [column for column in found if register.find(column.name)] or found
    if len(found) > 1:  # beside a better name, an "id" that never repeats numbers the records
        found = [
            c for c in found if key(c.name) != "id" or len(c.distinct[1]) < len(table)
        ] or found
    if any(not np.array_equal(column.distinct[0], found[0].distinct[0]) for column in found):
        findings.only(table, found, "name the unit", "unit")
    if len(table.columns) == 1 or (found and len(found[0].distinct[1]) > 1):
        return found[:1]
    others = [c for c in table.unused if key(c.name) not in given and _could_name_units(c)]
    best = max(others, key=promise, default=None)
    if best is not None and not found:
        findings.refuse(
            f"{table.name} has no column with a usual name for the unit. Its columns are "
            f"{table.header}. Name it, as in {option('unit', best.name)}, or give "
            f"{option('unit', NO_COLUMN)} if all rows are of one system."
        )
    if best is not None and promise(best) >= LIKELY:
        findings.hint(
            f"{table.name}: {quoted(found[0].name)} has one value, so all rows count as one unit. "
            f"{quoted(best.name)} has {len(best.distinct[1]):,} values that repeat. If they are "
            f"the units, give {option('unit', best.name)}, and otherwise "
            f"{option('unit', found[0].name)}."
        )
    return found[:1]


def _could_name_units(column: Column) -> bool:
    minor = is_named(column.name, "remark", "period", "at_risk", "exposure")
    if has_role(column.name) or minor or column.name in ("x", "c"):
        return False
    sample = column.sample()
    return len(column.distinct[1]) > 1 and not all(key(text) in EVENT_WORDS for text in sample)


def _register_keys(
    register: Table, keys: list[Column], units: np.ndarray, options: Options, findings: Findings
) -> list[Column]:
    """The columns named as in the log, or else the one column that holds the log's units."""
    if options.register_unit:
        return [register.require(name) for name in options.register_unit]
    namesakes = [twin for column in keys if (twin := register.find(column.name))]
    if len(namesakes) == len(keys):
        return namesakes
    wanted = set(units)
    found = [
        column
        for column in register.columns
        if 2 * len(wanted.intersection(column.distinct[1])) > len(wanted)
        and 2 * len(column.distinct[1]) > len(register)
    ]
    found = [column for column in found if is_named(column.name, "unit")] or found
    if len(found) != 1:
        findings.refuse(
            f"{register.name}: name the column that matches the log's {names_of(keys)}, with "
            f"{option('register_unit')}. Its columns are {register.header}."
        )
    return found


def _compact(table: Table, keys: list[Column]) -> tuple[Table, list[Column]]:
    positions = [table.columns.index(column) for column in keys]
    table = table.compact()
    return table, [table.columns[position] for position in positions]


def _with_identifiers(
    table: Table, keys: list[Column], findings: Findings
) -> tuple[Table, list[Column]]:
    for column in keys:
        codes, labels = table.claim(column).distinct
        for label in sorted(_NO_UNIT.intersection(labels)):
            rows, cell = codes == labels.index(label), f"the error {label}" if label else "blank"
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


def _warn_of_lookalikes(units: np.ndarray, findings: Findings) -> None:
    names = pa.array(units, pa.string())
    one_case = names.equals(pc.utf8_upper(names)) or names.equals(pc.utf8_lower(names))
    padded = pc.or_(pc.starts_with(names, "0"), pc.ends_with(names, ".0"))
    if one_case and set(units[np.asarray(padded)]) <= {"0"}:
        return
    plain = pc.replace_substring_regex(pc.utf8_ltrim(pc.utf8_lower(names), "0"), r"\.0$", "")
    codes = np.asarray(plain.dictionary_encode().indices)
    if codes.max() + 1 < len(units):
        alike = units[codes == np.bincount(codes).argmax()]
        findings.warn(
            f"{listed(map(quoted, alike), 8)} are read as different units. If they are one, spell "
            "it in one way."
        )
