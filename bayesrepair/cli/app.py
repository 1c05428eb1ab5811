"""The commands. Each has the options of its function, and those that are listed for it here.

What runs a command imports what it needs in its body, so that `--help` is quick.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bayesrepair._version import __version__
from bayesrepair.cli import analyzing, questions
from bayesrepair.cli.building import Program, add_command
from bayesrepair.cli.console import say
from bayesrepair.cli.inspect import inspect
from bayesrepair.cli.models import DECISIONS, parse_decision
from bayesrepair.cli.options import FILE, MODEL, OUTPUT, SWITCH, TEXT, Form, Option
from bayesrepair.cli.serving import serve

app = typer.Typer(
    cls=Program, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"bayesrepair {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bayesian inference and prediction for repairable systems."""


_command = partial(add_command, app)


def _question(name: str, *own: Option, reads: bool = True) -> None:
    run = partial(questions.ask, name, takes_log=_LOG_OR_SOURCE in own)
    _command(name, run, own, reads=reads)


_LOG = Option("file", FILE, "The failure log: CSV, TSV, Excel, ods or Parquet.", positional=True)
_SOURCE = Option(
    "source",
    Form(str, "SOURCE"),
    "The folder that analyze wrote, a saved fit, or a known model: "
    '"GPP(alpha=0.3), PowerLaw(shape=1.5, scale=400)".',
    positional=True,
)
_LOG_OR_SOURCE = replace(_SOURCE, help="A failure log, analyze's folder, a fit or a known model.")
_JSON = Option("json", SWITCH, "Print the result as JSON, for scripts.", False)
_TABLE = [Option("out", OUTPUT, "Write the whole table here, as CSV."), _JSON]
_PARTS = [
    Option("periods_out", OUTPUT, "Write the table of periods here, as CSV."),
    Option("groups_out", OUTPUT, "Write the table of groups here, as CSV."),
]
_DECISION = [
    Option("plot", OUTPUT, "Save the plot here: .png, .pdf or .svg."),
    Option("report", OUTPUT, "Write an HTML report with this decision."),
    *_TABLE,
]
_PAGE = [
    Option(
        "decisions",
        Form(str, "CALL", lambda text: (text, parse_decision(text)), repeats=True),
        'A decision to add, as "replacement(replacement_cost=9, repair_cost=1)". It takes the '
        f"options of its command, and is one of {', '.join(DECISIONS)}. The first leads the page, "
        "unless --horizon is given.",
    ),
    Option("backtest", SWITCH, "Also score the best fit alone, on the record's end.", False),
    _JSON,
]

_ANALYZE = [
    Option("out", Form(Path, "FOLDER"), "Where the report and its files go.", Path("analysis")),
    Option("all", SWITCH, "Try every kind of model. It takes minutes.", False),
]
_command("analyze", analyzing.analyze, [_LOG, *_ANALYZE, *_PAGE])

_INSPECT = [
    Option("tidy", SWITCH, "Print the log as tidy CSV.", False),
    Option("set_aside", SWITCH, "Print every row that is set aside, as CSV.", False),
    Option("write_settings", OUTPUT, "Write this reading as TOML, to give as --settings."),
    Option("ask", SWITCH, "Put any questions directly, as at a terminal."),
]
_command("inspect", inspect, [_LOG, *_INSPECT, _JSON], functions=[])

_APP = [
    Option("browser", SWITCH, "Whether to open the page, or only print its address.", True),
    Option("port", Form(int, "N"), "The port on this machine. By default it is any free one."),
]
_command("app", serve, _APP, functions=[], reads=False)

_FIT = [
    Option("model", MODEL, 'Such as gpp, minimal+gamma or "Kijima(kind=2)".', "minimal"),
    Option("out", Form(Path, "PATH"), "Where to save: fit.nc, or with --by the folder groups."),
]
_command("fit", analyzing.fit, [_LOG, *_FIT, _JSON], functions=["fit", "fit_groups"])

_FITS = Option("fits", Form(list[str], "FIT..."), "Two or more fits of one log.", positional=True)
_command("compare", questions.compare, [_FITS, *_TABLE], reads=False)

_question("check", _SOURCE, *_TABLE)

_REPLAYED = replace(_LOG, help="A failure log, a saved fit, or analyze's folder.")
_command("backtest", questions.backtest, [_REPLAYED, *_TABLE])

_REPORT = [
    Option("out", OUTPUT, "The page.", Path("report.html")),
    Option("compare", Form(list[str], "FIT"), "Another saved fit of the same log."),
]
_command("report", analyzing.report, [_SOURCE, *_REPORT, *_PAGE])

_question("forecast", _SOURCE, *_PARTS, *_TABLE)
_question("counts", _SOURCE, *_TABLE, reads=False)

_SIMULATED = Option("out", OUTPUT, "Write the log here as tidy CSV, and do not print it.")
_command("simulate", questions.simulate, [_SOURCE, _SIMULATED, _JSON], reads=False)

_RETURNS = [
    Option("field_end", TEXT, "The time in the field, or its column, if --field has no end rows."),
    Option("field_register", FILE, "The shipping list, if --field has only failed units."),
]
_SAVE_LINE = Option("save_fit", OUTPUT, "Save the fits, as the source for the next lot.")
_question("burn_in", _LOG_OR_SOURCE, *_RETURNS, _SAVE_LINE, *_DECISION)
_question("burn_in_duration", _LOG_OR_SOURCE, *_RETURNS, _SAVE_LINE, *_DECISION)

_SAVE_FIT = Option("save_fit", OUTPUT, "Save the fit, for forecast --pm-every.")
_question("replacement", _SOURCE, *_DECISION, reads=False)
_question("repair_policy", _SOURCE, *_DECISION, reads=False)
_question("spares", _SOURCE, *_DECISION)
_question("mtbf", _SOURCE, *_DECISION)
_question("costs", _SOURCE, *_PARTS, *_DECISION)
_question("effects", _LOG_OR_SOURCE, *_DECISION)
_question("causes", _LOG_OR_SOURCE, *_DECISION)
_question("preventive_work", _LOG_OR_SOURCE, _SAVE_FIT, *_DECISION)
_question("replace_now", _SOURCE, *_DECISION)
_question("group_difference", _LOG_OR_SOURCE, *_DECISION)
