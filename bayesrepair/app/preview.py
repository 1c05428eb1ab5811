"""A log as it reads under the choices so far, whether or not that reading goes through."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import command_line
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.opening.sources import Cells
from bayesrepair.reading.questions import Options, Question, Unanswered
from bayesrepair.reading.steps import Attempts, Reading, reading_of

SHEET_OPTIONS = {"log": "sheet", "register": "register_sheet"}  # in the order of the Cells


class Preview(NamedTuple):
    cells: Cells | None
    layout: Layout
    reading: Reading | None  # with questions open, it is the one under their likeliest answers
    stop: BayesRepairError | None

    @classmethod
    def of_refusal(cls, text: str) -> Preview:
        return cls(None, Layout(), None, BayesRepairError(text))

    @property
    def questions(self) -> Sequence[Question]:
        """Those that must be answered, or with none, the warnings that can be."""
        if isinstance(self.stop, Unanswered):
            return self.stop.questions
        return self.reading.doubts if self.reading else ()

    @property
    def sheets(self) -> Options:
        """Those that are shown, of a workbook that has several."""
        tables = zip(SHEET_OPTIONS.values(), self.cells or (), strict=False)
        return {name: table.sheet for name, table in tables if table and table.sheet}

    @property
    def likeliest(self) -> Options | None:
        """The answers to all the open questions, unless one is for the user alone to know."""
        answers = getattr(self.stop, "answers", None)
        return answers if answers and all(x is not ... for x in answers.values()) else None


def preview_of(attempts: Attempts, given: Options) -> Preview:
    reading, stop = None, None
    attempts.start_afresh(given)
    try:
        with command_line():
            reading = reading_of(attempts, given)
    except BayesRepairError as error:
        reading, stop = attempts.reading if isinstance(error, Unanswered) else None, error
    layout = reading.layout if reading else attempts.layout or Layout()
    return Preview(attempts.cells, layout, reading, stop)
