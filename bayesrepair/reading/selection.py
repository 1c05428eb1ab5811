"""`where` and `ignore`: the rows, the units and the columns that the user wants."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._wording import listed
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import mentions, says_no_failure
from bayesrepair.reading.findings import Findings, shown
from bayesrepair.reading.log import Log, Records
from bayesrepair.reading.names import code_of, is_named
from bayesrepair.reading.numerals import is_number
from bayesrepair.reading.options import (
    ANY_OTHER,
    BLANK,
    END,
    IGNORE,
    LISTING,
    RUNNING,
    START,
    Options,
    bare,
)
from bayesrepair.reading.table import Column, Table, names_of


def _plain(text: str) -> str:
    words = " ".join(text.casefold().split())
    return code_of(text) if is_number(text) else words.replace(", ", ",")


def _matcher(values: list[str]) -> Callable[[str], bool]:
    """Tells whether a text is among the values. One with commas may have been cut at them."""
    runs = (values[i : i + n] for n in range(2, 6) for i in range(len(values) - n + 1))
    wanted = {_plain(text) for text in (*values, *map(",".join, runs))}
    patterns = [
        ".*".join(map(re.escape, x.split("*"))) for x in wanted if x.strip("*") and "*" in x
    ]

    def matches(label: str) -> bool:
        text = _plain(label)
        words = " " + re.sub(r"[^\w-]", " ", text) + " "  # so "* pm *" finds that word anywhere
        return text in wanted or any(re.fullmatch(x, y) for x in patterns for y in (text, words))

    return matches


def _holders(name: str, tables: list[Table], asker: str) -> list[tuple[Table, Column]]:
    if not (found := [(table, column) for table in tables if (column := table.find(name))]):
        raise BayesRepairError(
            f"{bare(asker)} names the column {quoted(name)}, and there is none. The columns are "
            f"{names_of((column for table in tables for column in table.columns), 20)}."
        )
    return found


def _kept_rows(column: Column, name: str, options: Options) -> np.ndarray:
    return column.where(_matcher(options.where[name])) != name.endswith("!")


def mark(table: Table, register: Table | None, options: Options, findings: Findings) -> None:
    """Put the ignored columns out of use, and mark the log's rows that are not wanted."""
    tables = [table] if register is None else [register, table]
    for name in options.ignore:
        for holder, column in _holders(name, tables, "ignore"):
            holder.claim(column)
    options.gather_where(lambda name: _holders(name, tables, "where")[0][1])
    for name, values in options.where.items():
        holder, column = _holders(name.removesuffix("!"), tables, "where")[0]
        kept, title = _kept_rows(column, name, options), quoted(column.name)
        if not kept.any():
            raise BayesRepairError(
                f"{holder.name}: {bare('where')} keeps no row, since {title} holds "
                f"{shown(column.tally(holder.live), 20)}. Name some of those."
            )
        present = set(map(_plain, filter(_matcher(values), column.distinct[1])))
        absent = [x for x in values if "*" not in x and not any(_plain(x) in y for y in present)]
        if absent:
            say = findings.note if name.endswith("!") else findings.warn
            say(f"{holder.name}: no row has {listed(map(quoted, absent), 8)} in {title}.")
        if not kept.all():
            findings.note(f"Not wanted in {title}: {shown(column.tally(~kept))}.")
        if holder is table:
            table.unwanted = ~(table.wanted & kept)


def _selects_units(source: Records, column: Column) -> bool:
    """Whether it says what a unit is, such as its site, and not what a row is."""
    if mentions(column.name, "place") and not mentions(column.name, "account"):
        return not source.varies(column) or column.blank.mean() < 0.05
    of_rows = is_named(column.name, "event") or any(map(says_no_failure, column.sample()))
    of_rows |= mentions(column.name, "account") or says_no_failure(column.name) > 0
    return not of_rows and not source.marks_rows(column, source.table.live)


def _warn_if_of_rows(log: Log, source: Records, column: Column, kept: np.ndarray) -> None:
    """In a short log, a kind of work may never change within a unit by mere chance."""
    others = (source.tally(kept) == 0) & log.kept
    clear = source is log.register or mentions(column.name, "place") or len(kept) > source.size + 20
    if others.any() and not clear:
        codes = dict.fromkeys(column.tally(kept), "failure") | {ANY_OTHER: "ignore"}
        log.findings.warn(
            f"{quoted(column.name)} is taken to describe the units, which leaves out "
            f"{log.names(others)}. If it describes the rows, give {option('event', column.name)} "
            f"and {option('codes', codes)} in the place of {bare('where')}."
        )


def choose_units(log: Log) -> None:
    """Leave out the units that `where` does not want. Others stay, even with no row left."""
    unwanted = np.zeros(len(log.table), dtype=bool)
    for name in log.options.where:
        tables = [source.table for source in log.sources]
        holder, column = _holders(name.removesuffix("!"), tables, "where")[0]
        source = next(x for x in log.sources if x.table is holder)
        kept = _kept_rows(column, name, log.options)
        if source is log.register or (log.register is None and _selects_units(source, column)):
            described = source.tally(~column.blank) > 0
            kept &= ~column.blank | ~described[source.owner]
            reason = f"its unit has another {quoted(column.name)}"
            _warn_if_of_rows(log, source, column, kept)
            log.drop_units(source.tally(kept) == 0, reason)
            if source is log.records:
                log.findings.set_aside(log.table, ~kept & ~column.blank, reason)
                log.table.sound &= kept | column.blank
            continue
        log.row_selectors.append(column)
        unwanted |= ~kept
        emptied = (source.tally(kept) == 0) & (source.tally(~kept) > 0) & log.kept
        if emptied.any():
            say = log.findings.warn if _selects_units(source, column) else log.findings.note
            say(
                f"No row with a wanted {quoted(column.name)}, and so no failure: "
                f"{log.names(emptied)}. To leave units out, select by a column of the register."
            )
    log.table.unwanted = unwanted if unwanted.any() else None


def ignore_unwanted(log: Log) -> None:
    """A row that says when its unit was watched holds whatever else it has."""
    if (unwanted := log.table.unwanted) is not None:
        log.kind[unwanted & ~np.isin(log.kind, (END, START, RUNNING, LISTING))] = IGNORE


def is_selected_by(log: Log, column: Column) -> bool:
    """Whether `where` names this column of the log."""
    return any(log.table.find(name.removesuffix("!")) is column for name in log.options.where)


def selecting(log: Log, name: str, values: Iterable[str]) -> str:
    """The option `where` with these values too. A final ! on the column's name drops them."""
    given = log.options.where
    given = given | {name: [*(given.get(name, []) if name.endswith("!") else []), *values]}
    return option(
        "where", [f"{x}={','.join(v or BLANK for v in each)}" for x, each in given.items()]
    )


def ignoring(log: Log, *columns: Column) -> str:
    """The option that ignores these columns too."""
    return option("ignore", [*log.options.ignore, *(column.name for column in columns)])
