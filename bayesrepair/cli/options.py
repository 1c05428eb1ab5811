"""A function's arguments as options: its signature gives their types, and its docstring their help.

The tables hold only what differs on the command line. A key is "function.argument", or the argument
alone where it is the same in every function.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bayesrepair._spelling import FORMER_NAMES, flag_of
from bayesrepair.cli import values
from bayesrepair.cli.models import parse_model
from bayesrepair.cli.signatures import Argument


class Form(NamedTuple):
    """How a value is typed."""

    kind: Any  # as Typer takes it
    metavar: str | None
    parse: Callable[[Any], Any] = lambda value: value
    repeats: bool = False  # if so, each value is parsed by itself


@dataclass(frozen=True)
class Option:
    name: str
    form: Form
    help: str
    default: Any = None  # Ellipsis if it is required
    panel: str | None = None
    former_name: str | None = None
    positional: bool = False

    def parsed(self, given: Any) -> Any:
        return list(map(self.form.parse, given)) if self.form.repeats else self.form.parse(given)


SWITCH, FILE, TEXT = Form(bool, None), Form(Path, "FILE"), Form(str, "TEXT")
MODEL = Form(str, "MODEL", parse_model)
OUTPUT = Form(Path, "FILE", Path)  # a file to write, which is checked before any work

# The first whose words are all in an argument's annotation. With none, it is text.
_FORMS_BY_TYPE = {
    "Retirements": Form(list[str], "UNIT=WHEN", values.retirements),
    "Arrivals": Form(list[str], "WHEN=N", values.arrivals),
    "Scenario": Form(list[str], "YEAR|NAME=VALUE", values.scenario),
    "Usage": Form(list[str], "[UNIT=]AMOUNT", values.usage),
    "CovariateValues": Form(list[str], "NAME=VALUE", values.covariates),
    "CovariateTerms": Form(list[str], "COLUMN"),
    "Acceleration": Form(str, "FACTOR", values.acceleration),
    "Models": MODEL._replace(repeats=True),
    "Model": MODEL,
    "Fleet": FILE,
    "LogSource": FILE,
    "PathLike": FILE,
    "Prices": Form(str, "NUMBER|COLUMN", values.number_or_text),
    "Amount": Form(str, "AMOUNT", values.amount),
    "UnitFact": Form(str, "VALUE|COLUMN"),
    "PartFact": Form(str, "VALUE|COLUMN", values.number_or_text),
    "When": Form(str, "WHEN", values.number_or_text),
    "float str": Form(str, "NUMBER|TEXT", values.number_or_text),
    "str": TEXT,
    "bool": SWITCH,
    "int": Form(int, "N"),
    "float": Form(float, "NUMBER"),
    "ArrayLike": Form(float, "NUMBER"),
}
_FORMS = {
    "analyze.previous": Form(Path, "FOLDER"),
    "counts.age": Form(float, "AGE", repeats=True),
    "mtbf.age": Form(list[float], "AGE", lambda ages: ages[0] if len(ages) == 1 else ages),
    "read.time": Form(str, "COLUMN"),
    "read.where": Form(list[str], "COLUMN=A,B"),
    "read.merge": Form(list[str], "COLUMN|TIME"),
    "read.codes": Form(list[str], "CODE=MEANING,...", lambda codes: ",".join(codes) or None),
}
# Where the docstring speaks of what only Python can give.
_HELP = {
    "retirements": "When a unit will leave service.",
    "arrivals": "So many new units enter service then.",
    "usage": "Each unit's exposure over the horizon, or one unit's, or a change such as +20%.",
    "scenario": "A year whose conditions come again, or one condition's value ahead. That may be "
    "a change, such as +20% or 'usual-2'.",
    "fleet": "A log of the units to ask about, if not the fitted ones. A known model needs one.",
    "burn_in.fleet": "The test log of the units to judge, if that is not the source.",
    "analyze.models": "A model to try, in the place of the standard ones.",
    "analyze.drift": "Whether to let the fleet's rate move over time.",
    "report.check": "Whether to check the model against the record.",
    "forecast.horizon": "How far ahead: 365, words such as quarter, or a last date.",
    "fit_groups.by": "Fit apart each value of this column.",
    "fit_groups.cluster": "The address of a Dask scheduler, in the place of local processes.",
    "backtest.model": "The model to try on a log.",
    "counts.age": "An age, in the log's time unit.",
    "mtbf.age": "The age of a new unit. With none, the answer is for the fleet now.",
    "replace_now.replacement_cost": "The price of a new unit: a number, a column of the units, or "
    'a sum of products such as "2000 + 450 * length_m".',
    "simulate.until": "The age to which they are watched.",
    "simulate.entry": "The age from which they are watched.",
    "simulate.covariates": "The value of a covariate.",
    "read.time": "The column of each event's age, date, gap or period. Or several: 'Failure *'.",
    "read.where": "Keep only the rows with these values; != drops them. A * stands for any text.",
    "read.codes": "Each event code's meaning, such as 1=failure,0=end. The other meanings are "
    "renewal, pm, start, ignore and running. The code * stands for all others.",
    "acceleration": "The time in the field that one unit of time on test stands for: 8, "
    '"Between(5, 12)", or from °C and eV, "arrhenius(125, 55, 0.7)".',
}
# Each heading holds from its option to the next heading.
_PANELS = {
    "read.unit": "Columns (found by their names, unless given)",
    "read.where": "What the rows mean",
    "read.end": "When units were watched",
    "read.settings": "The file's form",
    "fit.draws": "Sampler",
    "fit_groups.by": "Fitting by group",
}
_LEFT_OUT = {
    "progress",
    "check.probability",
    "fit_groups.probability",
    "report.comparison",
    "report.path",
    "simulate.like",
}


def options_of(function: str, arguments: list[Argument]) -> list[Option]:
    def entry(table: Mapping[str, Any], name: str) -> Any:
        return table.get(f"{function}.{name}", table.get(name))

    options, panel = [], None
    flags = {argument.name: flag_of(argument.name) for argument in arguments}
    for name, annotation, default, description in arguments:
        if {name, f"{function}.{name}"} & _LEFT_OUT:
            continue
        text = entry(_HELP, name) or _with_flags(description, flags)
        form = entry(_FORMS, name) or _form_of(annotation, text)
        panel = entry(_PANELS, name) or panel
        if form.repeats and default is not ...:
            default = None
        former_name = FORMER_NAMES.get(function, {}).get(name)
        options.append(Option(name, form, text, default, panel, former_name))
    return options


def _with_flags(description: str, flags: Mapping[str, str]) -> str:
    return re.sub(r"`(?:math\.)?(.*?)`", lambda code: flags.get(code[1], code[1]), description)


def _form_of(annotation: str, description: str) -> Form:
    words = set(re.findall(r"\w+", annotation))
    form = next((x for key, x in _FORMS_BY_TYPE.items() if words >= set(key.split())), TEXT)
    if form is TEXT and re.search(r"\bcolumn\b|^Columns", description):
        form = form._replace(metavar="COLUMN")
    return form._replace(repeats=True) if words & {"Sequence", "Iterable"} else form
