"""Options named in a message as its reader would type them: in Python, or on the command line."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_COMMAND_LINE = ContextVar("command_line", default=False)
_OPPOSITES = {"gaps": "--ages", "wide": "--long"}


@contextmanager
def command_line() -> Iterator[None]:
    """Within this block, messages spell options as flags."""
    token = _COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _COMMAND_LINE.reset(token)


def option(name: str, value: object = ...) -> str:
    """`as_of='2024-06-30'` or `--as-of 2024-06-30`. With no value, the option's name alone."""
    if not _COMMAND_LINE.get():
        return f"`{name}=`" if value is ... else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if value is ... or value is True:
        return flag
    if value is False:
        return _OPPOSITES[name]
    if isinstance(value, Mapping):
        value = ",".join(f"{code}={meaning}" for code, meaning in value.items())
    return f"{flag} {shlex.quote(str(value))}"
