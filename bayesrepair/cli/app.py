"""The commands. Each imports what it needs in its body, so that `--help` is quick."""

import copy
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from bayesrepair._version import __version__
from bayesrepair._wording import listed
from bayesrepair.cli.analyzing import analyze, report
from bayesrepair.cli.burn_in import burn_in, burn_in_duration
from bayesrepair.cli.checking import backtest, check, compare
from bayesrepair.cli.console import guarded, note, say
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


class _Command(TyperCommand):
    """It refuses two values for an option that takes one, where Click would keep only the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        parser = self.make_parser(ctx)
        single = [x for x in self.params if isinstance(x, TyperOption) and not x.multiple]
        for parameter in map(copy.copy, single):
            parameter.multiple = True
            parameter.add_to_parser(parser, ctx)
        given = parser.parse_args(list(args))[0]
        for parameter in single:
            if len(values := list(dict.fromkeys(given.get(parameter.name or "", ())))) > 1:
                flags = " and ".join([*parameter.opts, *parameter.secondary_opts])
                fault = f"takes one value, and was given {listed(map(repr, values))}"
                note(f"Error: {flags} {'disagree' if parameter.is_flag else fault}. Keep one.")
                raise typer.Exit(2)
        return super().parse_args(ctx, args)


for _command in COMMANDS:
    app.command(cls=_Command)(guarded(_command))
