"""A question is data, so that an error, the terminal and a page all put the same one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._wording import plural
from bayesrepair.reading.layout import as_list, meanings_of
from bayesrepair.reading.values.table import Column

Options: TypeAlias = Mapping[str, Any]  # as `read` takes them
_LISTS = ("where", "ignore", "merge")


class Choice(NamedTuple):
    """One answer. An option's value is Ellipsis where only the user can know it."""

    when: str  # such as "they are gaps", or "" where the options speak for themselves
    options: Options

    @property
    def is_whole(self) -> bool:
        return all(value is not ... for value in self.options.values())

    def __str__(self) -> str:
        return " and ".join(option(name, value) for name, value in self.options.items())


def choice(when: str = "", /, **options: Any) -> Choice:
    return Choice(when, options)


def ignoring(*columns: Column) -> Choice:
    """The answer that these columns do not matter."""
    return choice("not", ignore=[column.name for column in columns])


class Question(NamedTuple):
    """The first of its choices is the likeliest, or for a warning, the likeliest change."""

    evidence: str
    choices: Sequence[Choice]
    presumed: bool = True  # whether to take that choice, where the reading has to stop anyway

    def __str__(self) -> str:
        plain = " or ".join(str(x) for x in self.choices if not x.when)
        ways = [f"If {x.when}, give {x}." for x in self.choices if x.when]
        ways.insert(
            len(ways) if self.choices and self.choices[0].when else 0, plain and f"Give {plain}."
        )
        return " ".join(filter(None, [self.evidence, *ways]))


class Unanswered(BayesRepairError):
    """A reading cannot go on. `answers` holds the likeliest answer to each of its `questions`.

    `remaining` says what would still be refused with those answers, if anything.
    """

    def __init__(
        self,
        text: str,
        questions: Sequence[Question] = (),
        answers: Options | None = None,
        remaining: str = "",
    ) -> None:
        super().__init__(text)
        self.questions, self.answers, self.remaining = questions, answers, remaining

    @property
    def replaced(self) -> set[str]:
        """The options whose earlier values the answers take the place of."""
        return set(self.answers or ()) - {*_LISTS, "codes"}

    def __str__(self) -> str:
        if not self.answers:
            return self.args[0]
        added = ", ".join(option(name, value) for name, value in self.answers.items())
        answers = plural(len(self.questions), "answer")
        return f"{self.args[0]}\nTo take the likeliest {answers}, add: {added}"


def with_answer(given: Options, answer: Options) -> dict[str, Any]:
    """Conditions, columns to ignore, rules for merging and codes add up. Others replace."""
    found = {**given, **answer}
    for name in given.keys() & answer.keys():
        if name in _LISTS:
            earlier = as_list(given[name])
            found[name] = earlier + [x for x in as_list(answer[name]) if x not in earlier]
        elif name == "codes":
            found[name] = meanings_of(given[name]) | meanings_of(answer[name])
    return found
