"""What a reading has to tell its user: notes, questions, bad rows and rows set aside."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, Severity
from bayesrepair._wording import counted, listed, plural
from bayesrepair.fleet.fleet import WARNING
from bayesrepair.reading.layout import as_list
from bayesrepair.reading.questions import Choice, Question, Unanswered, choice
from bayesrepair.reading.values.table import Column, Table, names_of
from bayesrepair.reading.values.text import quoted

_SHOWN = 5  # examples of each broken rule


_MOST_CHOICES = 6


@dataclass
class Findings:
    """The one thing that the steps of a reading write to."""

    skip_bad_rows: bool = False
    notes: list[Note] = field(default_factory=list)
    doubts: list[Question] = field(default_factory=list)  # the warnings that an option can settle
    problems: list[str] = field(default_factory=list)  # with the rows that are bad
    aside: list[tuple[str, np.ndarray, str]] = field(default_factory=list)
    lost: list[tuple[str, int]] = field(default_factory=list)  # rows set aside for a fault

    def branch(self, skip_bad_rows: bool) -> Findings:
        """A copy, for one try at the reading."""
        lists = {name: list(x) for name, x in vars(self).items() if isinstance(x, list)}
        return Findings(skip_bad_rows, **lists)

    def note(self, text: str, severity: Severity = Severity.REMARK, plain: str = "") -> None:
        if text not in self.notes:
            self.notes.append(Note(text, "reading", severity, plain))

    def warn(
        self,
        evidence: str,
        *choices: Choice,
        presumed: bool = False,
        serious: bool = False,
        plain: str = "",
    ) -> None:
        """For what could change an answer, where the log may be right as it is read."""
        doubt = Question(evidence, choices, presumed)
        if choices and doubt not in self.doubts:
            self.doubts.append(doubt)
        self.note(f"{WARNING}{doubt}", Severity.SERIOUS if serious else Severity.CAUTION, plain)

    def ask(self, evidence: str, *choices: Choice) -> NoReturn:
        """Stop this try. The next takes the first choice, to find what else must be asked."""
        question = Question(evidence, choices)
        raise Unanswered(str(question), [question])

    def doubt(
        self, sure: object, evidence: str, *choices: Choice, plain: str = "", presumed: bool = False
    ) -> None:
        """Ask if the evidence is strong, and otherwise warn."""
        if sure:
            self.ask(evidence, *choices)
        self.warn(evidence, *choices, plain=plain, presumed=presumed)

    def is_doubted(self, column: Column) -> bool:
        """Whether a warning already offers a use for this column."""
        offered = (
            x for doubt in self.doubts for way in doubt.choices for x in way.options.values()
        )
        return any(column.name in as_list(value) for value in offered)

    def set_aside(self, table: Table, rows: np.ndarray, reason: str, lost: bool = False) -> None:
        """Leave out the rows of this mask. Each row is listed once, for its first reason."""
        if (rows := rows & table.live).any():
            self.aside.append((table.name, table.rows[rows], reason))
            self.lost += [(table.name, int(rows.sum()))] if lost else []
            table.live &= ~rows

    def reject(
        self, table: Table, rows: np.ndarray, reason: str, explain: Callable[[int], str]
    ) -> None:
        """Mark the rows of this mask as bad. `explain` gives one row's fault and its remedy."""
        bad = np.flatnonzero(rows & table.live)
        self.problems += [f"{table.name}, row {table.rows[i]}: {explain(i)}" for i in bad[:_SHOWN]]
        if len(rest := bad[_SHOWN:]):
            numbers = listed(table.rows[rest], 10)
            self.problems.append(
                f"{table.name}: {counted(len(rest), 'more row')} like that ({reason}): {numbers}."
            )
        table.sound[bad] = False
        self.set_aside(table, rows, reason, lost=True)

    def settle(self) -> None:
        """Ask about the bad rows, unless they may be skipped."""
        if self.problems and not self.skip_bad_rows:
            evidence = "\n".join([*self.problems, "Those rows cannot be used as they are."])
            self.ask(evidence, choice("the rest is to be read without them", skip_bad_rows=True))

    def refuse(self, text: str) -> NoReturn:
        """For what no option can mend. Bad rows may be its cause, so they are listed too."""
        raise BayesRepairError("\n".join([text, *self.problems]))

    def only(self, table: Table, found: Sequence[Column], could: str, name: str) -> Column | None:
        """The one candidate for the option of this name, if any. Among several, ask."""
        if len(found) > 1:
            table.require(found[0].name)  # which refuses two of one name
            ways = (choice(**{name: column.name}) for column in found[:_MOST_CHOICES])
            self.ask(f"{table.name}: any of {names_of(found)} could {could}.", *ways)
        return found[0] if found else None

    def set_aside_frame(self) -> pd.DataFrame | None:
        parts = [
            pd.DataFrame({"source": source, "row": rows, "reason": reason})
            for source, rows, reason in self.aside
        ]
        return pd.concat(parts).sort_values(["source", "row"], ignore_index=True) if parts else None

    def account_for(self, table: Table) -> None:
        """Note how many rows were used, and why the others were not."""
        reasons: dict[str, list[np.ndarray]] = {}
        for source, rows, reason in self.aside:
            if source == table.name:
                reasons.setdefault(reason, []).append(rows)
        if not reasons:
            return
        used, unused = table.live.sum(), sum(len(r) for parts in reasons.values() for r in parts)
        self.note(
            f"{table.name}: of {counted(used + unused, 'row')}, {used:,} used and {unused:,} set "
            "aside."
        )
        for reason, parts in reasons.items():
            rows = np.sort(np.concatenate(parts))
            self.note(f"{table.name}: {len(rows):,} set aside, {reason}: {row_list(rows)}.")


def row_list(rows: np.ndarray) -> str:
    rows = np.unique(rows)
    return f"{plural(len(rows), 'row')} {listed(rows, 5)}"


def shown(tally: dict[str, int], most: int = 8) -> str:
    """A column's values, each with its number of rows."""
    return listed((f"{quoted(x) if x else 'blank'} ({n:,})" for x, n in tally.items()), most)
