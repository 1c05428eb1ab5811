"""A user who does what the reader's questions say, and nothing else."""

import shlex

import bayesrepair as br
from bayesrepair._spelling import command_line, option
from bayesrepair.reading.questions import Unanswered, with_answer
from bayesrepair.reading.steps import reading_of

MOST_STEPS = 12


def attempt(source, options):
    """The fleet or None, the text that asks for something, and the questions or the doubts."""
    with command_line():
        try:
            fleet, _, doubts = reading_of(source, options)
        except br.BayesRepairError as error:
            return None, str(error), error.questions[:1] if isinstance(error, Unanswered) else []
    return fleet, "\n".join(note for note in fleet.notes if note.startswith("Warning")), doubts


def follow(source, options=None, knows=None, heeds=()):
    """Take each question's first choice, or one for which the user `knows` the value.

    A warning is followed only if it offers one of the options in `heeds`. It gives the fleet, and
    the flags that a user would have typed.
    """
    options, knows, typed = dict(options or {}), knows or {}, []
    for _ in range(MOST_STEPS):
        fleet, text, questions = attempt(source, options)
        ways = [way for question in questions for way in question.choices]
        ways = [x for x in ways if fleet is None or x.options.keys() & set(heeds)]
        known = [
            {k: knows.get(k, v) for k, v in x.options.items()}
            for x in ways
            if x.options.keys() & knows
        ]
        ways = known + [x.options for x in ways if x.is_whole and "skip_bad_rows" not in x.options]
        ways = [way for way in ways if with_answer(options, way) != options]
        if not ways:
            assert fleet is not None, f"A dead end, with {options}: {text}"
            return fleet, typed
        options = with_answer(options, ways[0])
        with command_line():
            typed += shlex.split(" ".join(option(name, x) for name, x in ways[0].items()))
    raise AssertionError(f"The advice goes round in circles: {options}")
