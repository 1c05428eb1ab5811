"""A reading: Open, Detect, Apply and Doubt. It stops once, with every question that it has.

A step that has a question gives up. The reading is then tried again with the likeliest answer,
until it goes through, so the answers that are offered together are known to work together.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import remark
from bayesrepair._spelling import option
from bayesrepair.fleet.acceleration import under_stress
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.reading.apply.conditions import with_conditions
from bayesrepair.reading.apply.fleet import fleet_records
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.steps import applied
from bayesrepair.reading.apply.windows import LaterExport, latest_row
from bayesrepair.reading.detect.steps import detected
from bayesrepair.reading.doubt.rules import doubt_fleet, doubt_rows
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import TABLES, Layout, as_list
from bayesrepair.reading.opening.sources import Cells, Opener
from bayesrepair.reading.questions import Options, Question, Unanswered, choice, with_answer
from bayesrepair.reading.settings import detected_options, resolved, write_settings
from bayesrepair.reading.values.table import names_of
from bayesrepair.reading.values.text import quoted

_MOST_QUESTIONS = 15
_OF_OPENING = (*TABLES, "sheet", "register_sheet", "header_row", "encoding", "delimiter")


class Reading(NamedTuple):
    fleet: Fleet
    layout: Layout  # with all that was detected
    doubts: Sequence[Question]  # the warnings that an option can settle


def reading_of(source: Any, given: Options) -> Reading:
    """It raises no warning. `given` is as `read` takes it, and may name a file of settings."""
    given = resolved(given)
    acceleration = given.pop("acceleration", None)
    attempt = source if isinstance(source, Attempts) else Attempts(source)
    earlier = source if isinstance(source, Fleet) else None
    if (given.get("conditions") is not None or (earlier and earlier.internal.conditions)) and (
        acceleration is not None or (earlier and earlier.acceleration is not None)
    ):
        raise BayesRepairError(
            "A log that was taken under stress cannot have conditions, since its ages are moved to "
            f"the field's clock. Leave out {option('acceleration')} or {option('conditions')}."
        )
    reading = _in_one_stop(attempt, given)
    if acceleration is None:
        return reading
    return reading._replace(fleet=under_stress(reading.fleet, acceleration))


def save_settings(source: Any, given: Options, reading: Reading, path: Path) -> bool:
    """With what was detected too, if saying so outright gives the same fleet. True if it does."""
    given = resolved(given)
    if "as_of" in given:
        given |= {"as_of": reading.layout.as_of, "last_row": reading.layout.last_row}
    else:
        given.pop("as_of_moves", None)
    whole = given | detected_options(reading.layout)
    write_settings(whole if (same := reads_alike(source, whole, reading)) else given, path)
    return same


def reads_alike(source: Any, given: Options, reading: Reading) -> bool:
    with suppress(BayesRepairError):
        return reading_of(source, given).fleet.to_frame().equals(reading.fleet.to_frame())
    return False


def _in_one_stop(attempt: Callable[[Layout], Reading], given: Options) -> Reading:
    questions, answers, after = list[Question](), dict[str, Any](), list[str]()
    remaining = ""
    while len(questions) < _MOST_QUESTIONS and ... not in answers.values():
        try:
            with np.errstate(all="ignore"):  # bad cells are NaN until they are reported
                reading = attempt(Layout.of(with_answer(given, answers)))
        except Unanswered as stop:
            question = stop.questions[0]
        except BayesRepairError as refusal:
            if not questions:
                raise
            remaining = f"With those answers, this would remain. {refusal}"
            after = [remaining]
            break
        else:
            if not questions:
                return reading
            presumed = [x for x in reading.doubts if x.presumed and x not in questions]
            if not presumed:
                after = [f"It would then warn: {doubt}" for doubt in reading.doubts]
                break
            question = presumed[0]
        if question in questions:  # its likeliest answer did not settle it
            break
        questions.append(question)
        answers = with_answer(answers, question.choices[0].options)
    lines = [f"{i}. {x}" if questions[1:] else str(x) for i, x in enumerate(questions, 1)]
    if questions[1:]:
        lines.insert(
            0, f"There are {len(questions)} questions. The likeliest answer to each is first."
        )
    raise Unanswered("\n".join([*lines, *after]), questions, answers, remaining)


class Attempts:
    """Reads one source under one layout after another. It opens it only once.

    It keeps how far it got, so that a page can show that beside the questions.
    """

    def __init__(self, source: Any) -> None:
        self._source, self._opener = source, Opener()
        self._opened: tuple[Cells, Findings] | None = None
        self._opened_under = Layout()
        self.layout: Layout | None = None  # of the latest try, as far as that was detected
        self.reading: Reading | None = None  # of the latest try, if that went through

    @property
    def cells(self) -> Cells | None:
        return None if self._opened is None else self._opened[0]

    def start_afresh(self, given: Options) -> None:
        """For other options. A workbook is slow to open, so cells that still hold are kept."""
        self.layout = self.reading = None
        before = self._opened_under
        same = all(getattr(before, name) == given.get(name) for name in _OF_OPENING)
        # A column of formulas with no values is doubted as it is opened, unless it is ignored.
        doubted = self._opened is not None and self._opened[1].doubts
        if doubted or not same or not set(before.ignore) <= set(as_list(given.get("ignore"))):
            self._opener, self._opened = Opener(), None

    def __call__(self, given: Layout) -> Reading:
        if isinstance(self._source, Fleet):
            return self._amended(self._source, given)
        self.layout, self.reading = given, None
        if self._opened is None:
            self._opened = self._opener.cells(self._source, given, findings := Findings()), findings
            self._opened_under = given
        cells, opening = self._opened
        try:
            self.reading = self._read(cells, given, opening.branch(given.skip_bad_rows))
        except LaterExport as later:
            day, findings = later.args[0], opening.branch(given.skip_bad_rows)
            findings.warn(
                f"{cells.log.name} is a later export than the settings were made for. As they "
                f"say, it is taken to be complete up to {day}, where its rows end.",
                choice("it is complete up to another date", as_of=...),
            )
            self.reading = self._read(cells, given.changed(as_of=day, last_row=None), findings)
        return self.reading

    def _read(self, cells: Cells, given: Layout, findings: Findings) -> Reading:
        place = len(findings.notes)
        self.layout = layout = detected(cells, given, findings)
        log = applied(cells, layout, findings)
        doubt_rows(log)
        records = fleet_records(log, cells.conditions)
        doubt_fleet(log, records)
        if not layout.wide:
            findings.notes.insert(place, remark(_roles_in_words(log), "reading"))
        layout = layout.changed(
            time_unit=log.time_unit,
            date_order=layout.date_order or log.dates.orders.get(log.table),
            last_row=latest_row(log),
        )
        return Reading(
            Fleet(records, log.time_unit, tuple(findings.notes)), layout, findings.doubts
        )

    def _amended(self, fleet: Fleet, layout: Layout) -> Reading:
        """A Fleet can still take names for its time unit and its currency, and conditions."""
        allowed, findings = {"time_unit", "currency"}, Findings()
        if layout.conditions is not None:
            allowed |= {"conditions", "encoding", "delimiter", "decimal", "date_order", "timezone"}
        if others := layout.given - allowed:
            raise BayesRepairError(
                f"This Fleet is already read, so {min(others)} cannot apply to it."
            )
        fleet = replace(fleet, time_unit=layout.time_unit) if layout.time_unit else fleet
        if layout.currency:
            fleet = replace(fleet, internal=replace(fleet.internal, currency=layout.currency))
        if (table := self._opener.conditions(layout, findings)) is not None:
            if fleet.internal.conditions is not None:
                findings.note("The conditions above are replaced.")
            records = with_conditions(calendar_of(fleet), table, layout, findings, [])
            fleet = replace(fleet, internal=records, notes=(*fleet.notes, *findings.notes))
        return Reading(fleet, layout, findings.doubts)


def _roles_in_words(log: Log) -> str:
    roles = {"time": log.layout.time or log.clock.name}
    columns = {
        "start": log.column("start"),
        "event": log.codes,
        "count": log.count,
        "repair type": log.column("repair_type"),
    }
    roles |= {role: column.name for role, column in columns.items() if column is not None}
    unit = f"unit in {names_of(log.records.keys)}" if log.records.keys else "one system"
    others = ", ".join(f"{role} in {quoted(name)}" for role, name in roles.items())
    return f"{log.table.name}: {unit}, {others}."
