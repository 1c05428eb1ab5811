"""`where`: the rows and the units that the user wants."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._wording import listed
from bayesrepair.reading.apply.log import Log, UnitRows
from bayesrepair.reading.findings import Findings, shown
from bayesrepair.reading.layout import ANY_OTHER, BLANK, Layout, bare, conditions_of
from bayesrepair.reading.questions import Choice, choice
from bayesrepair.reading.values.numerals import is_number
from bayesrepair.reading.values.table import Column, Table, names_of
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import code_of, is_named, mentions, says_no_failure


def _plain(text: str) -> str:
    words = " ".join(text.casefold().split())
    return code_of(text) if is_number(text) else words.replace(", ", ",")


def _matcher(values: list[str]) -> Callable[[str], bool]:
    """Tells whether a text is among the values. One with commas may have been cut at them."""
    wanted = {_plain(text) for text in values}
    in_a_row = f",{_plain(','.join(values))},"
    patterns = [
        ".*".join(map(re.escape, x.split("*"))) for x in wanted if x.strip("*") and "*" in x
    ]

    def matches(label: str) -> bool:
        text = _plain(label)
        # So "* pm *" finds that word anywhere, and in PM-104, but not in non-PM.
        words = " " + re.sub(r"[^\w-]|-(?=\d)", " ", text) + " "
        if text in wanted or ("," in text and f",{text}," in in_a_row):
            return True
        return any(re.fullmatch(x, y) for x in patterns for y in (text, words))

    return matches


def _holders(name: str, tables: Sequence[Table], asker: str) -> list[tuple[Table, Column]]:
    if not (found := [(table, column) for table in tables if (column := table.find(name))]):
        raise BayesRepairError(
            f"{bare(asker)} names the column {quoted(name)}, and there is none. The columns are "
            f"{names_of((column for table in tables for column in table.columns), 20)}."
        )
    return found


def _chosen(
    layout: Layout, tables: Sequence[Table]
) -> Iterator[tuple[Table, Column, list[str], np.ndarray]]:
    """For each condition: its table, its column, its values, and the rows that it keeps."""

    def column_of(name: str) -> Column | None:
        return next(filter(None, (table.find(name) for table in tables)), None)

    for name, values in conditions_of(layout.where, column_of).items():
        holder, column = _holders(name.removesuffix("!"), tables, "where")[0]
        yield holder, column, values, column.where(_matcher(values)) != name.endswith("!")


def with_unwanted_rows(
    table: Table, register: Table | None, layout: Layout, findings: Findings
) -> Table:
    """The log, with a mark on the rows that `where` does not keep."""
    tables = [table] if register is None else [register, table]
    for name in layout.ignore:
        _holders(name, tables, "ignore")
    unwanted = np.zeros(len(table), bool)
    for holder, column, values, kept in _chosen(layout, tables):
        title, matches = quoted(column.name), _matcher(values)
        if not kept.any():
            raise BayesRepairError(
                f"{holder.name}: {bare('where')} keeps no row, since {title} holds "
                f"{shown(column.tally(holder.live), 20)}. Name some of those."
            )
        present = set(map(_plain, filter(matches, column.distinct[1])))
        if absent := [
            x for x in values if "*" not in x and not any(_plain(x) in y for y in present)
        ]:
            say = findings.warn if matches(column.cell(int(kept.argmax()))) else findings.note
            say(f"{holder.name}: no row has {listed(map(quoted, absent), 8)} in {title}.")
        if not kept.all():
            findings.note(f"Not wanted in {title}: {shown(column.tally(~kept))}.")
        if holder is table:
            unwanted |= ~kept
    return replace(table, unwanted=unwanted) if unwanted.any() else table


def _selects_units(source: UnitRows, column: Column) -> bool:
    """Whether it says what a unit is, such as its site, and not what a row is."""
    if mentions(column.name, "place") and not mentions(column.name, "account"):
        return not source.varies(column) or column.blank.mean() < 0.05
    of_rows = is_named(column.name, "event") or any(map(says_no_failure, column.sample()))
    of_rows |= mentions(column.name, "account") or says_no_failure(column.name) > 0
    return not of_rows and not source.marks_rows(column, source.table.live)


def _warn_if_of_rows(log: Log, source: UnitRows, column: Column, kept: np.ndarray) -> None:
    """In a short log, a kind of work may never change within a unit by mere chance."""
    others = (source.tally(kept) == 0) & log.kept
    clear = source is log.register or mentions(column.name, "place") or len(kept) > source.size + 20
    if others.any() and not clear:
        codes = dict.fromkeys(column.tally(kept), "failure") | {ANY_OTHER: "ignore"}
        log.findings.warn(
            f"{quoted(column.name)} is taken to describe the units, which leaves out "
            f"{log.names(others)}.",
            choice(
                f"it describes the rows, then in the place of {bare('where')}",
                event=column.name,
                codes=codes,
            ),
        )


def with_wanted_units(log: Log) -> Log:
    """Leave out the units that `where` does not want. Others stay, even with no row left."""
    unwanted, selectors = np.zeros(len(log.table), dtype=bool), []
    for holder, column, _, kept in _chosen(log.layout, [source.table for source in log.sources]):
        source = next(x for x in log.sources if x.table is holder)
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
        selectors.append(column)
        unwanted |= ~kept
        if (emptied := (source.tally(kept) == 0) & (source.tally(~kept) > 0) & log.kept).any():
            say = log.findings.warn if _selects_units(source, column) else log.findings.note
            say(
                f"No row with a wanted {quoted(column.name)}, and so no failure: "
                f"{log.names(emptied)}. To leave units out, select by a column of the register."
            )
    log.table.unwanted = unwanted if unwanted.any() else None
    return log.changed(row_selectors=selectors)


def is_selected_by(log: Log, column: Column, sign: str = "") -> bool:
    """Whether `where` names this column of the log: with a `sign` of !, to drop some values."""
    names = conditions_of(log.layout.where, log.table.find)
    return any(x.endswith(sign) and log.table.find(x.removesuffix("!")) is column for x in names)


def selecting(when: str, name: str, values: Iterable[str]) -> Choice:
    """The answer that keeps these values. A final ! on the column's name drops them."""
    condition = f"{name}={','.join(value or BLANK for value in values)}"
    return choice(when, where=[" ".join(condition.split())])
