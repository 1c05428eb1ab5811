"""Putting the reader's questions at a terminal, until the log is read."""

import sys
from pathlib import Path
from typing import Any

import typer

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import Suggestion, option, suggestions
from bayesrepair.cli.console import note, printable
from bayesrepair.cli.reading import Reading


def at_a_terminal() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def answered(file: Path, reading: Reading) -> Reading:
    """The options, with the user's answers. With no answer to an error, that error is raised."""
    from bayesrepair.reading import reading_of

    answers: Reading = {}
    while True:
        with suggestions() as made:
            try:
                fleet, refusal = reading_of(file, reading | answers)[0], None
                text = "\n".join(x for x in fleet.notes if x.startswith("Warning"))
            except BayesRepairError as error:
                text, refusal = str(error), error
        choices = list({x.spelled: x for x in made if x.spelled in text}.values())
        choices.sort(key=lambda choice: text.index(choice.spelled))
        answer = _choose(text, choices, "stop" if refusal else "go on") if choices else None
        if answer is None and refusal is not None:
            raise refusal
        if answer is None:
            break
        answers |= answer
    if answers:
        note(f"Next time, give: {' '.join(option(name, x) for name, x in answers.items())}\n")
    return reading | answers


def _choose(text: str, choices: list[Suggestion], otherwise: str) -> dict[str, Any] | None:
    note(f"\n{text}\n")
    for number, choice in enumerate(choices, 1):
        note(f"  {number}. {choice.spelled}{' ...' if choice.value is ... else ''}")
    while True:
        question = f"Give a number, with any other value after it, or nothing to {otherwise}"
        number, _, value = (
            typer.prompt(question, "", show_default=False, err=True).strip().partition(" ")
        )
        if not number:
            return None
        if number.isdecimal() and 1 <= int(number) <= len(choices):
            break
    name, suggested, spelled = choices[int(number) - 1]
    if not value and suggested is ...:
        value = typer.prompt(printable(spelled), err=True)
    return {name: value.strip().strip("'\"") or suggested}
