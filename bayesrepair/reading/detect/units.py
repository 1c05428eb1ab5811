"""Which columns name the units, and whether one unit goes by several spellings."""

from __future__ import annotations

import re
import string
from collections.abc import Sequence
from itertools import permutations
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrepair._wording import counted, listed
from bayesrepair.reading.apply.log import Log, UnitRows
from bayesrepair.reading.apply.units import identify, plain_names
from bayesrepair.reading.detect.standards import is_tidy, standard_columns
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import NO_COLUMN, Layout
from bayesrepair.reading.questions import Options, choice
from bayesrepair.reading.values.amounts import hours_in, is_duration
from bayesrepair.reading.values.dates import (
    DateReader,
    looks_dated,
    looks_like_time_of_day,
    names_dates,
    possible_dates,
)
from bayesrepair.reading.values.months import looks_monthly
from bayesrepair.reading.values.numerals import is_number, is_numeric, parse_numbers
from bayesrepair.reading.values.table import Column, Table, named, names_of, once_per_column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import (
    EVENT_WORDS,
    MEASURES,
    QUANTITIES,
    has_role,
    is_explained,
    is_named,
    key,
    mentions,
)

_LIKELY = 3  # the `_fit` of a column whose short texts repeat
_MOST_OFFERED = 3
_BEFORE_A_NUMBER = string.ascii_letters + string.punctuation + " 0"
_SHORT_LIFE, _MOST_LINES = 0.02, 4  # of a usual job: a week in a log of a year, and its rows
_FEWEST_ROWS = 5  # for it to mean something that no name repeats


@once_per_column
def _fit(column: Column) -> int:
    """How much its cells look like units' names, or 0 if they cannot be those."""
    size, distinct, sample = len(column.blank), len(column.distinct[1]), column.sample()
    if (
        not sample
        or column.blank.mean() > 0.2
        or looks_dated(column)
        or looks_like_time_of_day(column)
    ):
        return 0
    measured = any(is_number(text) and not text.isdigit() for text in sample)
    measured |= column.mostly(is_duration)
    prose = column.mostly(lambda text: len(text) > 20 and text.count(" ") > 2)
    if (
        measured
        or prose
        or all(key(text) in EVENT_WORDS or key(text) in MEASURES for text in sample)
    ):
        return 0
    if all(map(str.isdigit, sample)):  # numbers that seldom repeat are likelier to be amounts
        repeats, coded = (
            distinct <= 0.5 * size,
            len(set(map(len, sample))) == 1 and len(sample[0]) > 2,
        )
        return _LIKELY * repeats + coded
    return 1 + 2 * (distinct <= 0.9 * size) + column.mostly(lambda text: re.search(r"\d", text))


def _promise(column: Column, table: Table, register: Table | None) -> tuple[int, int]:
    """Its fit plus the other signs that it names the units. More names break a tie."""
    names = column.distinct[1]
    rows = UnitRows(table, column.distinct[0], len(names), [column])
    others = [c for c in table.columns if c is not column and 1 < len(c.distinct[1]) <= len(names)]
    described = len(names) < len(table) and any(not rows.varies(c) for c in others[:20])
    listed_there = register is not None and bool(_holding(register, names))
    by_name = 2 * mentions(column.name, "thing") + mentions(column.name, "identifier")
    by_name += (
        2 * mentions(column.name, "sale") if looks_monthly(column) else -is_explained(column.name)
    )
    signs = by_name + described + 4 * listed_there - 3 * _is_short_lived(rows)
    return _fit(column) + signs, len(names)


def _is_short_lived(rows: UnitRows) -> bool:
    """Whether each name that repeats does so within a short part of the log, as a job's does."""
    dated, several = list(filter(looks_dated, rows.table.columns)), rows.tally(rows.table.live) > 1
    few_lines = len(rows.table) < _MOST_LINES * rows.size
    if not (dated and few_lines and several.any()) or named(rows.table.columns, "age"):
        return False
    column = max(dated, key=lambda x: len(x.distinct[1]))  # others may be the units' own dates
    for dates in possible_dates(column, rows.table, DateReader(Layout(), Findings())):
        first, last = rows.least(dates), rows.greatest(dates)
        whole = np.nanmax(last, initial=-np.inf) - np.nanmin(first, initial=np.inf)
        if np.mean((last - first)[several] < _SHORT_LIFE * whole) > 0.9:
            return True
    return False


def unit_keys(table: Table, register: Table | None, layout: Layout, findings: Findings) -> Options:
    """In the log, and in the register."""
    if layout.wide:
        keys = [table.require("unit")]
    elif layout.unit:
        keys = list(filter(None, map(table.chosen, layout.unit)))
    else:
        keys = _log_keys(table, register, layout, findings)
    found = {"unit": [column.name for column in keys]}
    if register is not None and not keys:
        findings.ask(f"With a register, {table.name} needs a column of units.", choice(unit=...))
    if register is not None and not layout.register_unit:
        found["register_unit"] = [x.name for x in _register_keys(register, table, keys, findings)]
    return found


def _log_keys(
    table: Table, register: Table | None, layout: Layout, findings: Findings
) -> list[Column]:
    if "unit" in (standard := standard_columns(table)):
        return [standard["unit"]]
    free = table.others(layout.named_columns)
    # A column called Unit may hold each row's unit of measure.
    found = [column for column in named(free, "unit") if not _holds_measures(column, table)]
    if len(found) > 1 and register is not None:
        found = [column for column in found if register.find(column.name)] or found
    if register is not None:  # its list of units is better evidence than a name
        vouched = [c for c in free if _fit(c) and _holding(register, c.distinct[1])]
        found = [c for c in found if not vouched or c in vouched or register.find(c.name)]
    if len(found) > 1:  # beside a better name, an "id" that never repeats numbers the records
        found = [
            c for c in found if key(c.name) != "id" or len(c.distinct[1]) < len(table)
        ] or found
    if any(not np.array_equal(column.distinct[0], found[0].distinct[0]) for column in found):
        found.sort(key=lambda column: (len(column.distinct[1]) > 1, _fit(column)), reverse=True)
        findings.only(table, found, "name the unit", "unit")
    others = [c for c in free if len(table.columns) > 1 and _may_name_units(c)]
    if found and register is None:  # which would vouch for it
        _question_name(table, found[0], others, layout, findings)
    elif others and not found:
        _ask_for_units(table, register, others, findings)
    return found[:1]


def _holds_measures(column: Column, table: Table) -> bool:
    words = set(map(key, column.sample()))
    spelled = all(hours_in(x) > 0 or x in QUANTITIES for x in words) and bool(words - set("dhmsj"))
    spelled |= words == {"h"} and bool(named(table.columns, "downtime"))
    return spelled or column.mostly(lambda text: len(text) > 1 and key(text) in MEASURES)


def _may_name_units(column: Column) -> bool:
    minor = is_named(column.name, "remark", "period", "at_risk", "exposure", "returns")
    if has_role(column.name) or minor or column.name in ("x", "c") or len(column.sample(2000)) < 2:
        return False
    return not looks_dated(column) and not all(key(text) in EVENT_WORDS for text in column.sample())


def _ask_for_units(
    table: Table, register: Table | None, columns: list[Column], findings: Findings
) -> NoReturn:
    fitting = [column for column in columns if _fit(column) and not _says_otherwise(column)]
    timed = [c for c in table.columns if names_dates(c) or is_named(c.name, "age", "period")]
    fitting = [column for column in fitting if [column] != timed]
    promise = {column: _promise(column, table, register) for column in fitting}
    ranked = sorted(promise, key=promise.__getitem__, reverse=True)[:_MOST_OFFERED]
    ways = [choice(unit=column.name) for column in ranked]
    # In a log of dates, names that never repeat are likelier to be those of the jobs.
    weak = bool(ranked) and promise[ranked[0]][0] < _LIKELY and any(map(names_dates, table.columns))
    if register is None or not ways:
        ways.insert(0 if weak else len(ways), choice("all rows are of one system", unit=NO_COLUMN))
    findings.ask(
        f"{table.name} has no column with a usual name for the unit. Its columns are "
        f"{table.header}.",
        *ways,
    )


def _says_otherwise(column: Column) -> bool:
    """Whether its name is that of a job, a kind of work or an amount. A month may name a cohort."""
    by_name = mentions(column.name, "job", "kind", "amount") and not looks_monthly(column)
    return by_name or has_role(column.name)


def rivals_as_unit(column: Column, key: Column) -> bool:
    """Whether its cells look as much like units' names as the key's do, and nothing explains it."""
    explained = is_explained(column.name) and len(key.distinct[1]) > 1
    return not (explained or _says_otherwise(column)) and _fit(column) >= max(_fit(key), _LIKELY)


def _question_name(
    table: Table, column: Column, others: list[Column], layout: Layout, findings: Findings
) -> None:
    """A usual name does not win in silence over cells that say otherwise."""
    title, size = f"{table.name}: {quoted(column.name)}", len(column.distinct[1])
    keep = choice("it names the units", unit=column.name)
    rivals = [other for other in others if rivals_as_unit(other, column)]
    best = max(rivals, key=lambda rival: _promise(rival, table, None), default=None)
    dated = sum(map(looks_dated, table.columns)) > len(named(table.columns, "in_service"))
    vague = key(column.name) in ("id", "item")
    # In a table of ages that gives each unit's end, one row for each unit is nothing strange.
    of_lives = not dated and (
        layout.end is not None or named(table.columns, "event", "end", "count")
    )
    if size == len(table) >= _FEWEST_ROWS and _has_running_total(table):
        one = choice("it numbers the failures of one system", unit=NO_COLUMN)
        findings.ask(f"{title} never repeats, and one column adds up another.", one, keep)
    elif size == len(table) >= _FEWEST_ROWS and not of_lives and (best or (vague and dated)):
        findings.doubt(
            vague or (best and _fit(best) > _LIKELY),
            f"{title} never repeats.",
            choice(
                "it only numbers the rows"
                + (f", and {quoted(best.name)} names the units" if best else ""),
                unit=best.name if best else NO_COLUMN,
            ),
            keep,
        )
    elif size == 1 and best is not None:
        findings.warn(
            f"{title} has one value, so all rows count as one unit. {quoted(best.name)} has "
            f"{len(best.distinct[1]):,} values that repeat.",
            choice("they are the units", unit=best.name),
            keep,
        )
    elif size > 1 and dated and is_named(column.name, "cause") and _fit(column) <= _LIKELY:
        one = choice("they are the parts of one machine", unit=NO_COLUMN, cause=column.name)
        findings.warn(f"{title} is taken to name {counted(size, 'unit')}.", one, keep)


def _has_running_total(table: Table) -> bool:
    """Whether a column of times is the sum of another, down the whole table."""
    times = [parse_numbers(c, ".") for c in named(table.columns, "age", "gap") if is_numeric(c)]
    return any(np.allclose(np.diff(a), b[1:], rtol=0.01) for a, b in permutations(times, 2))


def _holding(register: Table, units: Sequence[str]) -> list[Column]:
    """The columns of the register that hold most of these names."""
    wanted = set(units)
    return [
        column
        for column in register.columns
        if 2 * len(wanted.intersection(column.distinct[1])) > len(wanted)
        and 2 * len(column.distinct[1]) > len(register)
    ]


def _register_keys(
    register: Table, table: Table, keys: list[Column], findings: Findings
) -> list[Column]:
    """The columns named as in the log, or else the one column that holds the log's units."""
    if len(namesakes := [twin for column in keys if (twin := register.find(column.name))]) == len(
        keys
    ):
        return namesakes
    found = _holding(register, list(identify(table, keys)[1]))
    if len(found := named(found, "unit") or found) != 1:
        findings.ask(
            f"{register.name} has no one column that matches the log's {names_of(keys)}. Its "
            f"columns are {register.header}.",
            *(
                [choice(register_unit=column.name) for column in found]
                or [choice(register_unit=...)]
            ),
        )
    return found


def _numbers_differ(names: pa.Array) -> bool:
    """Whether each ends in a number of its own. That is quick to see in a large fleet."""
    tails = pc.utf8_lpad(pc.ascii_ltrim(names, _BEFORE_A_NUMBER), 1, "0")
    try:
        numbers = np.sort(tails.cast(pa.uint64()))
    except pa.ArrowInvalid:
        return False
    return bool(np.diff(numbers).all())


def spellings(log: Log) -> Options | None:
    """In a log of dates, names that differ only in letter case or spaces are one unit's."""
    if log.layout.spellings is not None:
        return None
    join, keep = choice("they are one", spellings="join"), choice("not", spellings="keep")
    if log.register is not None:
        return {"spellings": "join"} if log.findings.problems else None
    alone = len(log.records.keys) == 1 and log.watches is None
    if _numbers_differ(log.records.keys[0].labels if alone else pa.array(log.units, pa.string())):
        return None
    loose = pd.Series(plain_names(log.units))
    if not (twice := loose.duplicated(keep=False).to_numpy()).any():
        return None
    units, loose = log.units[twice], loose[twice]
    dated = any(map(looks_dated, log.table.columns)) and not is_tidy(log.table)
    if dated and len({"".join(name.casefold().split()) for name in units}) == loose.nunique():
        return {"spellings": "join"}
    alike = units[loose == loose.iloc[0]]
    evidence = f"{listed(map(quoted, alike), 8)} are read as different units."
    log.findings.doubt(dated and not all(map(is_number, units)), evidence, join, keep)
    return None
