"""What every command prints. Results go to standard output, and all else to standard error."""

import functools
import io
import json
import os
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import typer

from bayesrepair._errors import BayesRepairError, BayesRepairWarning
from bayesrepair._files import require_writable, writing
from bayesrepair._ledger import guarding_inputs
from bayesrepair._spelling import command_line, flag_of, option
from bayesrepair._wording import listed, plural

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

TYPED: ContextVar[Sequence[str]] = ContextVar("typed", default=())  # the command and its arguments


def allow_any_character() -> None:
    """Write as an escape what the output's encoding lacks, as in a redirected stream on Windows."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def _print(text: str | bytes, nl: bool = True) -> None:
    try:
        typer.echo(text, nl=nl)
    except BrokenPipeError:  # its reader has had enough, and typer ends the command quietly
        raise
    except OSError:
        with suppress(OSError):  # or Python would try the rest again as it exits
            sys.stdout.close()
        with writing("the output"):
            raise


def say(text: str) -> None:
    """Print a result. The text is never markup."""
    _print(printable(text))


def say_json(result: object) -> None:
    _print(json.dumps(result, indent=2, allow_nan=False))


def show(result: object, as_json: Callable[[Any], object] | None) -> None:
    """Print a result as the JSON that `as_json` makes of it, or with none, as text."""
    if as_json is None:
        say(repr(result))
    else:
        say_json(as_json(result))


def say_csv(text: str) -> None:
    """Print CSV as UTF-8, whatever the terminal's encoding, since it is meant for a file."""
    _print((printable(text) if sys.stdout.isatty() else text).encode(), nl=False)


def note(text: str) -> None:
    """Print to standard error. The text is never markup."""
    typer.echo(printable(text), err=True)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    note(f"Warning: {message}")


def _require_outputs(outputs: dict[str, Path]) -> None:
    flags: dict[str, str] = {}  # by file
    for name, path in outputs.items():
        file, flag = os.path.realpath(require_writable(path)), option(name)
        if flags.setdefault(file, flag) != flag and (os.path.isfile(file) or not path.exists()):
            raise BayesRepairError(f"Give {flags[file]} and {flag} a different file each.")


def _with_whole_command(error: BayesRepairError) -> str:
    """The reader's questions end with the command as it was typed, and their likeliest answers."""
    if not (answers := getattr(error, "answers", None)):
        return str(error)
    typed, replaced = list(TYPED.get()), set(map(flag_of, getattr(error, "replaced", ())))
    words = [x for i, x in enumerate(typed) if not {x.partition("=")[0], typed[i - 1]} & replaced]
    added = (option(name, "VALUE" if x is ... else x) for name, x in answers.items())
    command = " ".join(["bayesrepair", shlex.join(words), *added])
    likeliest = f"the likeliest {plural(len(answers), 'answer')}"
    return f"{error.args[0]}\n\nTo take {likeliest}, run:\n{command}"


def guarded(command: Callable[..., None], outputs: Sequence[str] = ()) -> Callable[..., None]:
    """The command, with its inputs safe, warnings as plain lines, and status 2 for bad input.

    `outputs` are its options that name a file to write.
    """

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> None:
        with warnings.catch_warnings(), command_line(), guarding_inputs("this command") as files:
            warnings.simplefilter("default", BayesRepairWarning)
            warnings.showwarning = _show_warning
            try:
                _require_outputs({x: kwargs[x] for x in outputs if kwargs[x] is not None})
                command(*args, **kwargs)
            except BayesRepairError as error:
                note(f"Error: {_with_whole_command(error)}")
                raise typer.Exit(2) from None
            except KeyboardInterrupt:
                if files.written:
                    note(f"Interrupted, after writing {listed(files.written, 4)}.")
                else:
                    note("Interrupted before anything was written. Earlier files are as they were.")
                raise typer.Exit(130) from None

    return run
