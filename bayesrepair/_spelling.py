"""How an option is spelled: in Python, on the command line, and in earlier releases."""

import functools
import inspect
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from bayesrepair._errors import BayesRepairError

P = ParamSpec("P")
R = TypeVar("R")


_COMMAND_LINE = ContextVar("command_line", default=False)
# A flag that is repeated names one thing each time.
_FLAGS = {
    "arrivals": "--arrive",
    "covariates": "--covariate",
    "cuts": "--cut",
    "decisions": "--decision",
    "groups": "--group",
    "models": "--model",
    "retirements": "--retire",
}
_OPPOSITES = {
    "cumulative": "--not-cumulative",
    "gaps": "--ages",
    "grouped": "--exact",
    "record_repairs": "--hide-repairs",
    "wide": "--long",
}
# By function and present name. These still work, and are no longer documented.
FORMER_NAMES = {
    "repair_policy": {"perfect_repair_cost": "perfect_cost", "minimal_repair_cost": "minimal_cost"}
}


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
    if _COMMAND_LINE.get():
        return _as_flags(name, value)
    return f"`{name}=`" if value is ... else f"{name}={value!r}"


def flag_of(name: str) -> str:
    return _FLAGS.get(name, "--" + name.replace("_", "-"))


def opposite_of(name: str) -> str:
    """The flag that sets this option to False."""
    return _OPPOSITES.get(name) or flag_of(f"no_{name}")


def _as_flags(name: str, value: object) -> str:
    flag = flag_of(name)
    if value is ... or value is True:
        return flag
    if value is False:
        return opposite_of(name)
    if isinstance(value, Mapping):
        value = ",".join(f"{code}={meaning}" for code, meaning in value.items())
    each = value if isinstance(value, list) else [value]
    # A value that starts with a dash would be taken for a flag.
    return " ".join(f"{flag}{'=' if str(x)[:1] == '-' else ' '}{shlex.quote(str(x))}" for x in each)


def by_present_names(function: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments, with each former name replaced."""
    renamed = dict(arguments)
    for name, former in FORMER_NAMES.get(function, {}).items():
        if former in renamed:
            if name in renamed:
                raise BayesRepairError(f"{former} is another name for {name}. Keep one.")
            renamed[name] = renamed.pop(former)
    return renamed


def taking_former_names(function: Callable[P, R]) -> Callable[P, R]:
    """Let a function take its keywords' former names. A refusal uses the name that was given."""
    former_names = FORMER_NAMES[function.__name__]

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> R:
        arguments = by_present_names(function.__name__, kwargs)
        try:
            return function(*args, **arguments)
        except BayesRepairError as error:
            for name in arguments.keys() - kwargs.keys():
                error.args = (str(error).replace(name, former_names[name]),)
            raise

    signature = inspect.signature(function)
    parameters = list(signature.parameters.values())
    for name, former in former_names.items():
        parameters.append(signature.parameters[name].replace(name=former, default=None))
    vars(call)["__signature__"] = signature.replace(parameters=parameters)
    return call
