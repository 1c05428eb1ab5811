"""A log as it reads under the choices so far, whether or not that reading goes through."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import command_line
from bayesrepair.reading.layout import TABLES, Layout
from bayesrepair.reading.opening.sources import Cells
from bayesrepair.reading.questions import Options, Question, Unanswered
from bayesrepair.reading.steps import Attempts, Reading, reading_of

# While these stay the same, so do the cells, and a large workbook need not be opened again.
_OF_OPENING = (*TABLES, "sheet", "register_sheet", "header_row", "encoding", "delimiter", "ignore")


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
    def likeliest(self) -> Options | None:
        """The answers to all the open questions, unless one is for the user alone to know."""
        answers = getattr(self.stop, "answers", None)
        return answers if answers and all(x is not ... for x in answers.values()) else None


class Previewer:
    def __init__(self, log: Path) -> None:
        self._log, self._attempts = log, Attempts(log)
        self._opened_under: list[object] | None = None

    def __call__(self, given: Options) -> Preview:
        opening = [given.get(name) for name in _OF_OPENING]
        if opening != self._opened_under:
            self._attempts = Attempts(self._log)
        attempts, self._opened_under = self._attempts, None
        attempts.layout = attempts.reading = None
        reading, stop = None, None
        try:
            with command_line():
                reading = reading_of(attempts, given)
        except BayesRepairError as error:
            reading, stop = attempts.reading if isinstance(error, Unanswered) else None, error
        # Cells that were opened under a likeliest answer are not those of the user's own choices.
        if not set(_OF_OPENING) & set(getattr(stop, "answers", None) or ()):
            self._opened_under = opening
        layout = reading.layout if reading else attempts.layout or Layout()
        return Preview(attempts.cells, layout, reading, stop)
