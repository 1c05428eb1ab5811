"""Notes: what a result tells its user beside the answer."""

from __future__ import annotations

from enum import IntEnum

# The codes of notes that are read before the answer.
DISAGREEMENT, ASSUMED = "models-disagree", "age-or-date"
NO_FAILURE = "no-failure"  # the code of the note that an answer rests on Jeffreys' prior


class Severity(IntEnum):
    """How much a note matters. It decides where the report shows the note."""

    DETAIL = 0  # about the computation, such as its Monte Carlo error
    REMARK = 1  # how something was read or done
    CAUTION = 2  # the answer stands, and its user should read this first
    SERIOUS = 3  # the answer should not be used until this is resolved


class Note(str):
    """A sentence for the user, with a `code` and a `severity` for the program.

    Code that picks or sorts notes reads those two, so any sentence can be reworded. A note that a
    manager should hear of says the same in `plain`, with no option, row number or model's name.

    >>> note = Note("No unit failed.", "no-failures")
    >>> note, note.severity.name
    ('No unit failed.', 'CAUTION')
    """

    code: str
    severity: Severity
    plain: str

    def __new__(
        cls, sentence: str, code: str = "", severity: Severity = Severity.CAUTION, plain: str = ""
    ) -> Note:
        note = super().__new__(cls, sentence)
        note.code, note.severity, note.plain = code, Severity(severity), plain
        return note


def remark(sentence: str, code: str = "") -> Note:
    """A note on how something was read or done, which casts no doubt on the answer."""
    return Note(sentence, code, Severity.REMARK)


def monte_carlo(sentence: str) -> Note:
    """A note on how many draws or paths an answer used, and the error that this leaves."""
    return Note(sentence, "monte-carlo", Severity.DETAIL)
