"""The package's one error and one warning, and the argument checks that raise them."""

import math
import numbers
import warnings


class BayesRepairError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class BayesRepairWarning(UserWarning):
    """The answer stands, with a reservation that its user should read."""


def warn(message: str) -> None:
    warnings.warn(message, BayesRepairWarning, stacklevel=3)


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise BayesRepairError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    if (number := finite(name, value)) <= 0:
        raise BayesRepairError(f"{name} must be greater than 0, not {number:g}.")
    return number


def non_negative(name: str, value: object) -> float:
    if (number := finite(name, value)) < 0:
        raise BayesRepairError(f"{name} must be 0 or more, not {number:g}.")
    return number


def open_probability(name: str, value: object) -> float:
    if not 0 < (number := finite(name, value)) < 1:
        raise BayesRepairError(
            f"{name} must lie strictly between 0 and 1, not {number:g}. Write 90% as 0.9."
        )
    return number


def whole(name: str, value: object, least: int = 0) -> int:
    number = finite(name, value)
    if number != int(number) or number < least:
        raise BayesRepairError(f"{name} must be a whole number, {least} or more, not {number:g}.")
    return int(value) if isinstance(value, numbers.Integral) else int(number)
