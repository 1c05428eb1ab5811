"""What a reading has to tell its user: notes, questions, bad rows and rows set aside."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, Severity
from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed, plural
from bayesrepair.fleet.fleet import WARNING
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.table import Column, Table, names_of

_MUCH_LOST = 0.05  # of the rows. Fewer would move a forecast by less than its own doubt.
_SHOWN = 5  # examples of each broken rule


@dataclass
class Findings:
    skip_bad_rows: bool = False
    notes: list[Note] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)  # only an option can answer these
    problems: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    decided: dict[str, Any] = field(default_factory=dict)  # what was inferred, as options
    aside: list[tuple[str, np.ndarray, str]] = field(default_factory=list)
    lost: Counter[str] = field(default_factory=Counter)  # by table: rows set aside for a fault

    def note(self, text: str, severity: Severity = Severity.REMARK, plain: str = "") -> None:
        if text not in self.notes:
            self.notes.append(Note(text, "reading", severity, plain))

    def warn(self, text: str, serious: bool = False, plain: str = "") -> None:
        self.note(WARNING + text, Severity.SERIOUS if serious else Severity.CAUTION, plain)

    def ask(self, text: str) -> None:
        """Refuse in the end, but read on, so that the user hears of everything at once."""
        if text not in self.questions:
            self.questions.append(text)

    def hint(self, text: str) -> None:
        """Warn. If the reading is refused, this is the likeliest cause, and is said first."""
        self.hints.append(text)
        self.warn(text)

    def set_aside(self, table: Table, rows: np.ndarray, reason: str, lost: bool = False) -> None:
        """Leave out the rows of this mask. Each row is listed once, for its first reason."""
        if (rows := rows & table.live).any():
            self.aside.append((table.name, table.rows[rows], reason))
            self.lost[table.name] += lost * int(rows.sum())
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
        """Raise, if anything found so far stands in the way."""
        if self.questions or (self.problems and not self.skip_bad_rows):
            self.refuse()

    def refuse(self, question: str | None = None) -> NoReturn:
        lines = self.questions + ([question] if question else []) + self.problems
        if len(lines) == len(self.problems) and not self.skip_bad_rows:
            lines.append(
                f"To read the rest and list bad rows, use {option('skip_bad_rows', True)}."
            )
        raise BayesRepairError("\n".join(self.hints + lines))

    def only(self, table: Table, found: list[Column], could: str, name: str) -> Column | None:
        """The one candidate for the option of this name, if any. Among several, refuse."""
        if len(found) > 1:
            self.refuse(
                f"{table.name}: any of {names_of(found)} could {could}. Choose, as in "
                f"{option(name, found[0].name)}."
            )
        return found[0] if found else None

    def set_aside_frame(self) -> pd.DataFrame | None:
        parts = [
            pd.DataFrame({"source": source, "row": rows, "reason": reason})
            for source, rows, reason in self.aside
        ]
        return pd.concat(parts).sort_values(["source", "row"], ignore_index=True) if parts else None

    def warn_of_losses(self, table: Table) -> None:
        """Rows that were left out for a fault, and not on request, are failures that go unseen."""
        lost = self.lost[table.name]
        if lost > _MUCH_LOST * (wanted := lost + int(table.live.sum())):
            self.warn(
                f"{table.name}: {lost:,} of the {wanted:,} rows that would count are set aside as "
                "bad, so the failures may be too few. Mend those rows if you can.",
                plain=f"{lost / wanted:.0%} of the log's entries ({lost:,} of {wanted:,}) have a "
                "fault and could not be used, so the true figures may be higher.",
            )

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
