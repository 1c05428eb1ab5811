"""Options named in a message as its reader would type them: in Python, or on the command line."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Suggestion(NamedTuple):
    """An option that a message named."""

    name: str
    value: Any  # Ellipsis where the message leaves that to its reader
    spelled: str


_COMMAND_LINE = ContextVar("command_line", default=False)
_SUGGESTED: ContextVar[list[Suggestion] | None] = ContextVar("suggested", default=None)
_OPPOSITES = {"gaps": "--ages", "wide": "--long", "grouped": "--exact"}


@contextmanager
def command_line() -> Iterator[None]:
    """Within this block, messages spell options as flags."""
    token = _COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _COMMAND_LINE.reset(token)


@contextmanager
def suggestions() -> Iterator[list[Suggestion]]:
    """A list that gathers every option that is spelled within this block."""
    token = _SUGGESTED.set(found := list[Suggestion]())
    try:
        yield found
    finally:
        _SUGGESTED.reset(token)


def option(name: str, value: object = ...) -> str:
    """`as_of='2024-06-30'` or `--as-of 2024-06-30`. With no value, the option's name alone."""
    text = f"`{name}=`" if value is ... else f"{name}={value!r}"
    text = _as_flags(name, value) if _COMMAND_LINE.get() else text
    if (found := _SUGGESTED.get()) is not None:
        found.append(Suggestion(name, value, text))
    return text


def _as_flags(name: str, value: object) -> str:
    flag = "--" + name.replace("_", "-")
    if value is ... or value is True:
        return flag
    if value is False:
        return _OPPOSITES.get(name, f"--not-{name}")
    if isinstance(value, Mapping):
        value = ",".join(f"{code}={meaning}" for code, meaning in value.items())
    each = value if isinstance(value, list) else [value]
    # A value that starts with a dash would be taken for a flag.
    return " ".join(f"{flag}{'=' if str(x)[:1] == '-' else ' '}{shlex.quote(str(x))}" for x in each)
