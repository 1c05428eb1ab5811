"""The commands. Each imports what it needs in its body, so that `--help` is quick."""

from typing import Annotated, Any

import typer

from bayesrepair._version import __version__
from bayesrepair.cli.analyzing import analyze, report
from bayesrepair.cli.burn_in import burn_in, burn_in_duration
from bayesrepair.cli.checking import backtest, check, compare
from bayesrepair.cli.console import guarded, say
from bayesrepair.cli.decisions import DECISIONS
from bayesrepair.cli.fit import fit
from bayesrepair.cli.inspect import inspect
from bayesrepair.cli.predicting import counts, forecast, simulate
from bayesrepair.cli.questions import QUESTIONS

COMMANDS: list[Any]
COMMANDS = [analyze, inspect, fit, compare, check, backtest, report, forecast, counts, simulate]
COMMANDS += [burn_in, burn_in_duration, *DECISIONS, *QUESTIONS]

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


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


for _command in COMMANDS:
    app.command()(guarded(_command))
