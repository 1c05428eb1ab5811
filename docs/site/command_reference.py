"""The reference for commands and options, as Markdown, from the parameters that `--help` prints."""

import re
from collections.abc import Iterable
from typing import Any

import typer

from bayesrepair.cli import reading
from bayesrepair.cli.app import app

READING = "Options for reading a log"
HELP_READING = "--help-reading"


def escaped(text: str) -> str:
    """Help is plain text, in which a `*` or a `|` means itself. Flags and `code` become code."""
    parts = re.split(r"(`[^`]+`|(?<!\w)--[a-z][a-z-]*)", " ".join(text.split()))
    parts[::2] = [
        re.sub(r"[\\*_|<$\[]", lambda x: f"&#{ord(x[0])};", prose) for prose in parts[::2]
    ]
    parts[1::2] = [f"`{code.strip('`')}`" for code in parts[1::2]]
    return "".join(parts)


def spelling(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar or parameter.name.upper()}`"
    flag = parameter.opts[0]  # any others are former names
    if parameter.is_flag:
        return ", ".join(f"`{name}`" for name in (flag, *parameter.secondary_opts))
    return f"`{flag} {parameter.metavar or parameter.name.upper()}`"


def default(parameter: Any) -> str:
    if parameter.required:
        return "Required"
    if parameter.default is None:
        return ""
    if not getattr(parameter, "is_flag", False):
        return f"`{parameter.default}`"
    flags = parameter.opts if parameter.default else parameter.secondary_opts
    return f"`{flags[0]}`" if flags else ""


def tables(parameters: Iterable[Any]) -> list[str]:
    """A table for each of the help's panels."""
    panels: dict[str | None, list[str]] = {}
    for x in parameters:
        row = f"| {spelling(x)} | {escaped(x.help or '')} | {default(x)} |"
        panels.setdefault(x.rich_help_panel, []).append(row)
    parts = []
    for title, rows in sorted(panels.items(), key=lambda panel: panel[0] is not None):
        if title:
            parts.append(f"**{title}**")
        parts.append("\n".join(["| Option | Meaning | Default |", "|---|---|---|", *rows]))
    return parts


def section(name: str, command: Any) -> list[str]:
    shown = [x for x in command.params if not x.hidden and HELP_READING not in x.opts]
    arguments = [x for x in shown if x.param_type_name == "argument"]
    options = [x for x in shown if x not in arguments]
    needed = [spelling(x).strip("`") for x in [*arguments, *options] if x.required]
    usage = " ".join(["bayesrepair", name, *needed, "[OPTIONS]"])
    parts = [f"### {name}", escaped(command.help or ""), f"```text\n{usage}\n```"]
    parts += tables([*arguments, *options])
    if any(HELP_READING in x.opts for x in command.params):
        parts.append(
            f"It also takes the [{READING.lower()}](#{READING.lower().replace(' ', '-')})."
        )
    return parts


def commands() -> dict[str, Any]:
    return dict(sorted(typer.main.get_command(app).commands.items()))  # type: ignore[attr-defined]


def command_reference() -> str:
    """Every command, and then the options that all readers of a log share."""
    parts = ["## Every command"]
    for name, command in (by_name := commands()).items():
        parts += section(name, command)
    # No option of `inspect` takes the place of one of the reader's, so it has them all.
    names = {option.name for option in reading.OPTIONS}
    parts += [f"## {READING}", *tables(x for x in by_name["inspect"].params if x.name in names)]
    return "\n\n".join(parts) + "\n"
