"""Putting the reader's questions at a terminal, until the log is read."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from bayesrepair._spelling import option
from bayesrepair.cli.console import note, printable
from bayesrepair.cli.reading import Reading

if TYPE_CHECKING:
    from bayesrepair.reading.questions import Question


def at_a_terminal() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def answered(file: Path, reading: Reading) -> Reading:
    """The options, with the user's answers. With no answer to a question, the reading stops."""
    from bayesrepair.reading.questions import Unanswered, with_answer
    from bayesrepair.reading.steps import reading_of

    answers: Reading = {}
    passed = set[str]()
    while True:
        try:
            doubts = reading_of(file, with_answer(reading, answers)).doubts
        except Unanswered as stop:
            if not (answer := _choose(stop.questions[0], "stop")):
                raise
        else:
            if (doubt := next((x for x in doubts if x.evidence not in passed), None)) is None:
                break
            passed.add(doubt.evidence)
            answer = _choose(doubt, "go on")
        answers = with_answer(answers, answer)
    if answers:
        note(f"Next time, give: {' '.join(option(name, x) for name, x in answers.items())}\n")
    return with_answer(reading, answers)


def _choose(question: "Question", otherwise: str) -> dict[str, Any]:
    note(f"\n{question.evidence}\n")
    for number, way in enumerate(question.choices, 1):
        note(
            f"  {number}. {way}{'' if way.is_whole else ' ...'}{way.when and f'  (if {way.when})'}"
        )
    while True:
        prompt = f"Give a number, with any other value after it, or nothing to {otherwise}"
        number, _, value = (
            typer.prompt(prompt, "", show_default=False, err=True).strip().partition(" ")
        )
        if not number:
            return {}
        if number.isdecimal() and 1 <= int(number) <= len(question.choices):
            break
    way = question.choices[int(number) - 1]
    if not value and not way.is_whole:
        value = typer.prompt(printable(str(way)), err=True)
    return (
        {**way.options, next(iter(way.options)): value.strip().strip("'\"")}
        if value
        else {**way.options}
    )
