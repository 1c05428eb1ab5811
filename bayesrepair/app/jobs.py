"""The jobs: their few inputs, and the commands and the Python that do them."""

from __future__ import annotations

import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import flag_of
from bayesrepair.app.typed import value_of
from bayesrepair.app.uploads import ANALYSIS, REPORT_FILE, SETTINGS_FILE
from bayesrepair.cli.options import FILE, Option, options_of
from bayesrepair.cli.signatures import declaration_of
from bayesrepair.reading.acceleration_text import prior_text


class Field(NamedTuple):
    """An argument of the job's function. With no hint, it has that argument's own description.

    In a hint, {time} stands for the log's unit of time.
    """

    name: str
    label: str
    hint: str = ""
    start: str = ""
    further: bool = False  # whether it is folded away at first


class Job(NamedTuple):
    title: str
    question: str
    function: str
    fields: Sequence[Field]
    needs_analysis: bool = False  # or else its function takes the log
    needs_one_of: Sequence[str] = ()


_HORIZON = "A number of {time}. With dates, it can be words such as 6 months, or a last date."
_REPAIR = Field("repair_cost", "Cost of a repair", "Left blank, it comes from the log's costs.")
_DISCOUNT = Field("discount_rate", "Discount rate", further=True)
JOBS = {
    "forecast": Job(
        "Forecast",
        "How many failures are ahead, what drives them, and what will they cost?",
        "analyze",
        [
            Field("horizon", "How far ahead", f"{_HORIZON} Left blank, it suits the record."),
            Field("by", "Also forecast by"),
            Field("title", "Title of the report", "Left blank, it is the file's name."),
        ],
    ),
    "mtbf": Job(
        "MTBF",
        "What is the mean time between failures, and does it meet a target?",
        "mtbf",
        [
            Field("age", "At the age of", "In {time}. Left blank, it is for the fleet today."),
            Field("target", "Target", "The MTBF that you need, in {time}, if there is one."),
        ],
        needs_analysis=True,
    ),
    "plan": Job(
        "Replacement plan",
        "Which units should be replaced now, within a budget?",
        "replace_now",
        [
            Field("horizon", "Count savings over", _HORIZON),
            Field("replacement_cost", "Price of a new unit", "A number, or a column of the units."),
            _REPAIR,
            Field("budget", "Budget", "The most to spend. Left blank, there is no limit."),
            _DISCOUNT,
        ],
        needs_analysis=True,
        needs_one_of=["replacement_cost"],
    ),
    "age": Job(
        "Replacement age",
        "At what age is it cheapest to replace a unit?",
        "replacement",
        [
            Field("replacement_cost", "Price of a new unit"),
            _REPAIR,
            Field("current_age", "Age at which you replace today", "In {time}, if there is one."),
            _DISCOUNT,
        ],
        needs_analysis=True,
    ),
    "stock": Job(
        "Stock list",
        "How many spares of each part should be on the shelf?",
        "spares",
        [
            Field("horizon", "Stock must last", _HORIZON),
            Field(
                "by",
                "Parts are told apart by",
                "Left blank, one kind of spare serves all. Each failure takes one, unless a column "
                "of quantities has the role “Number of failures”.",
            ),
            Field("service_level", "Service level", start="0.95"),
            Field("lead_time", "Lead time", further=True),
            Field("price", "Price of a spare", "A number or a column.", further=True),
            Field("on_hand", "Spares on hand", "A number or a column.", further=True),
            Field("parts", "Table of parts", further=True),
        ],
        needs_analysis=True,
        needs_one_of=["horizon", "lead_time", "parts"],
    ),
    "burn-in": Job(
        "Burn-in",
        "From a test log: which units should be rejected, and can the lot ship?",
        "burn_in",
        [
            Field("mission", "Mission", "What a shipped unit must get through, in {time}."),
            Field("max_failures", "Failures allowed on it", start="0"),
            Field("confidence", "Chance required", start="0.9"),
            Field(
                "acceleration",
                "Acceleration",
                "How many times faster the test ages a unit: 8, or Between(5, 12). Blank is 1.",
            ),
            Field(
                "fleet",
                "Next lot's log",
                "A lot to judge. All your choices above hold for it too.",
                further=True,
            ),
            Field("by", "Column of products", further=True),
            Field("min_pass_rate", "Least pass rate", further=True),
            Field("test_cost", "Cost of testing", further=True),
            Field("scrap_cost", "Cost of a rejected unit", further=True),
            Field("failure_cost", "Cost of a field failure", further=True),
        ],
    ),
}


@cache
def options_for(function: str) -> dict[str, Option]:
    return {option.name: option for option in options_of(function, declaration_of(function)[1])}


def takes_a_file(job: Job, field: Field) -> bool:
    return options_for(job.function)[field.name].form is FILE


def is_required(job: Job, field: Field) -> bool:
    needed = options_for(job.function)[field.name].default is ...
    return needed or list(job.needs_one_of) == [field.name]


def labels_of(job: Job) -> dict[str, str]:
    return {field.name: field.label for field in job.fields}


class Recipe(NamedTuple):
    """How to do a job, in a folder that has the user's files and the settings."""

    job: Job
    inputs: Mapping[str, str]  # by label
    commands: Sequence[Sequence[str]]  # the arguments of each
    python: str
    report: str  # where the commands leave it

    @property
    def shell(self) -> str:
        join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
        return "\n".join(join(["bayesrepair", *command]) for command in self.commands)


def recipe_for(job: Job, typed: Mapping[str, str], files: Mapping[str, str]) -> Recipe:
    """`files` has the name of each upload. No text that was typed is ever taken for a file's."""
    texts = {
        field: text
        for field in job.fields
        if (text := (files if takes_a_file(job, field) else typed).get(field.name, "").strip())
    }
    required = [[field] for field in job.fields if is_required(job, field)]
    for fields in [*required, [x for x in job.fields if x.name in job.needs_one_of]]:
        if fields and not texts.keys() & fields:
            raise BayesRepairError(f"Fill in {' or '.join(f'“{x.label}”' for x in fields)}.")
    flags, arguments = list[str](), list[str]()
    for field, text in texts.items():
        if "\0" in text:
            raise BayesRepairError(f"“{field.label}” holds a character that cannot be used.")
        value = value_of(options_for(job.function)[field.name], field.label, text)
        if isinstance(value, int | float) and value < 0:  # or it is refused after the fitting
            raise BayesRepairError(f"“{field.label}” cannot be below 0.")
        flag = flag_of(field.name)
        flags += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
        if field.name == "fleet":
            arguments.append(f"fleet={_read_in_python(text)}")
        else:
            arguments.append(f"{field.name}={_literal(value)}")
    log = [files["log"], "--settings", SETTINGS_FILE]
    analyze, report = ["analyze", *log, "--out", ANALYSIS], REPORT_FILE
    lines = ["import bayesrepair as br", "", f"fleet = {_read_in_python(files['log'])}"]
    command = job.function.replace("_", "-")
    if job.function == "analyze":
        commands, report = [[*analyze, *flags]], f"{ANALYSIS}/{REPORT_FILE}"
        lines.append(_call("result", "analyze", "fleet", repr(ANALYSIS), *arguments))
    elif job.needs_analysis:
        commands = [analyze, [command, ANALYSIS, *flags, "--report", report]]
        lines.append(_call("analysis", "analyze", "fleet", repr(ANALYSIS)))
        lines.append(_call("result", job.function, "analysis", *arguments))
        lines.append(f"br.report(analysis, {report!r}, decisions=result)")
    else:
        commands = [[command, *log, *flags, "--report", report]]
        lines.append(_call("result", job.function, "fleet", *arguments))
        lines.append(f"br.report(result, {report!r})")
    inputs = {field.label: text for field, text in texts.items()}
    return Recipe(job, inputs, commands, "\n".join([*lines, "print(result)"]), report)


def _read_in_python(name: str) -> str:
    return f"br.read({name!r}, settings={SETTINGS_FILE!r})"


def _call(name: str, function: str, *arguments: str) -> str:
    return f"{name} = br.{function}({', '.join(arguments)})"


def _literal(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return repr(value) if isinstance(value, str | int) else f"br.{prior_text(value)}"
