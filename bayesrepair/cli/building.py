"""Making a command from its functions' options, its own options, and the code that runs it."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from inspect import Parameter, Signature, isfunction
from typing import Annotated, Any, get_origin

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from bayesrepair._spelling import flag_of, opposite_of
from bayesrepair._wording import listed
from bayesrepair.cli import reading
from bayesrepair.cli.console import TYPED, guarded, note
from bayesrepair.cli.options import OUTPUT, SWITCH, Option, options_of
from bayesrepair.cli.signatures import declaration_of

_HELP_READING = Option("help_reading", SWITCH, "Show the options for reading a log.", False)


def add_command(
    app: typer.Typer,
    name: str,
    run: Callable[..., None],
    own: Sequence[Option],
    *,
    functions: Sequence[str] | None = None,
    reads: bool = True,
) -> None:
    """Add a command that has the options of `functions`, by default the one of its name.

    One of its `own` takes the place of a function's with the same name. `run` gets by keyword those
    that have a value, parsed. If it `reads` logs, the options of `read` come to it as `reading`.
    A docstring of `run` takes the place of the first function's as the summary.
    """
    options: dict[str, Option] = {}
    summary = run.__doc__ if isfunction(run) else None
    for position, function in enumerate([name] if functions is None else functions):
        first_paragraph, arguments = declaration_of(function)
        summary = summary or first_paragraph
        for option in options_of(function, arguments):
            # Only the first function is sure to be called, so no other can require an option.
            options.setdefault(option.name, replace(option, default=None) if position else option)
    options |= {option.name: option for option in own}
    of_logs = [option for option in reading.OPTIONS if reads and option.name not in options]

    def command(**typed: Any) -> None:
        given = _parsed(list(options.values()), typed)
        if reads:
            # A switch that is left off must not override a file of settings.
            changed = [x for x in of_logs if typed[x.name] != x.default]
            given["reading"] = _parsed(changed, typed)
        run(**given)

    parameters = [_parameter(option, hidden=False) for option in options.values()]
    parameters += [_parameter(option, hidden=True) for option in of_logs]
    if reads:
        parameters.append(_parameter(_HELP_READING, hidden=False))
    vars(command)["__signature__"] = Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    outputs = [option.name for option in options.values() if option.form is OUTPUT]
    app.command(name.replace("_", "-"), cls=_Command, help=summary)(guarded(command, outputs))


def _parsed(options: list[Option], typed: dict[str, Any]) -> dict[str, Any]:
    given = {x.name: x.parsed(typed[x.name]) for x in options if typed[x.name] not in (None, [])}
    return {name: value for name, value in given.items() if value is not None}


def _parameter(option: Option, hidden: bool) -> Parameter:
    name, form, text = option.name, option.form, option.help
    kind = list[form.kind] if form.repeats else form.kind  # type: ignore[name-defined]
    if option.positional:
        setting = typer.Argument(metavar=form.metavar, help=text)
    else:
        flags = [flag_of(x) for x in (name, option.former_name) if x]
        if form is SWITCH and option.default is not False:
            flags[0] += f"/{opposite_of(name)}"
        if get_origin(kind) is list:
            text += " Repeat for each."
        setting = typer.Option(
            *flags,
            metavar=form.metavar,
            help=text,
            rich_help_panel=option.panel,
            hidden=hidden,
            parser=_plain_number if form.kind is float else None,
        )
    default = Parameter.empty if option.positional or option.default is ... else option.default
    annotation = Annotated[kind, setting]  # type: ignore[valid-type]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _plain_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        message = f"Write a plain number, such as 20000 or 0.9, not {text!r}."
        raise typer.BadParameter(message) from None


def _prepare_help(parameters: Sequence[Any]) -> None:
    """Leave out the former spellings of flags, and the <bool> that Typer puts after a switch."""
    for parameter in parameters:
        del parameter.opts[1:]
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""


class Program(TyperGroup):
    """All the commands."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _prepare_help(self.get_params(ctx))
        super().format_help(ctx, formatter)


class _Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _prepare_help(self.get_params(ctx))
        super().format_help(ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse two values for an option that takes one, where Click would keep only the last."""
        TYPED.set([self.name or "", *args])
        parser = self.make_parser(ctx)
        options = [x for x in self.params if isinstance(x, TyperOption)]
        single = [x for x in options if not x.multiple]
        for parameter in map(copy.copy, single):
            parameter.multiple = True
            parameter.add_to_parser(parser, ctx)
        given = parser.parse_args(list(args))[0]
        for parameter in single:
            if len(values := list(dict.fromkeys(given.get(parameter.name or "", ())))) > 1:
                flags = " and ".join([parameter.opts[0], *parameter.secondary_opts])
                fault = f"takes one value, and was given {listed(map(repr, values))}"
                note(f"Error: {flags} {'disagree' if parameter.is_flag else fault}. Keep one.")
                raise typer.Exit(2)
        if given.get(_HELP_READING.name):
            for parameter in options:
                parameter.hidden = not parameter.hidden
            args = ["--help"]
        return super().parse_args(ctx, args)
