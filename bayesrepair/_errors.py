"""The package's one error and one warning, and the argument checks that raise them."""

import math
import numbers
import warnings
from typing import TypeVar

T = TypeVar("T")


class BayesRepairError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class BayesRepairWarning(UserWarning):
    """The answer stands, with a reservation that its user should read."""


def warn(message: str) -> None:
    """Raise a BayesRepairWarning. A Note stays one, as the warning's first argument."""
    warnings.warn(BayesRepairWarning(message), stacklevel=3)


def finite(name: str, value: object) -> float:
    """The argument `name` as a float, if it is a real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise BayesRepairError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """The same, if it is above 0."""
    if (number := finite(name, value)) <= 0:
        raise BayesRepairError(f"{name} must be greater than 0, not {number:g}.")
    return number


def non_negative(name: str, value: object) -> float:
    """The same, if it is 0 or more."""
    if (number := finite(name, value)) < 0:
        raise BayesRepairError(f"{name} must be 0 or more, not {number:g}.")
    return number


def open_probability(name: str, value: object) -> float:
    """The same, if it lies strictly between 0 and 1."""
    if not 0 < (number := finite(name, value)) < 1:
        raise BayesRepairError(
            f"{name} must lie strictly between 0 and 1, not {number:g}. Write 90% as 0.9."
        )
    return number


def whole(name: str, value: object, least: int = 0) -> int:
    """The argument `name` as an int, if it is a whole number from `least` up."""
    number = finite(name, value)
    if number != int(number) or number < least:
        raise BayesRepairError(f"{name} must be a whole number, {least} or more, not {number:g}.")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def seed_of(seed: int | None) -> int:
    """The seed that was given. The default is fixed, so that answers repeat."""
    return 0 if seed is None else whole("seed", seed)


def require(result: object, kind: type[T], maker: str) -> T:
    """The argument, if it is a result of the function named `maker`."""
    if not isinstance(result, kind):
        raise BayesRepairError(f"Expected the result of {maker}(), not {type(result).__name__}.")
    return result
