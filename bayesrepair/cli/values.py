"""From the text of an option to the value that its function takes."""

from collections import Counter
from typing import Any

from bayesrepair._errors import BayesRepairError


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def amount(text: str) -> float | str:
    """Money is left to its function, which knows the currency of the log."""
    if not any(map(str.isdecimal, text)):
        raise BayesRepairError(f"Write an amount, such as 20000 or '£20,000', not {text!r}.")
    return number_or_text(text)


def acceleration(text: str) -> Any:
    from bayesrepair.reading.acceleration_text import parse_acceleration

    return parse_acceleration(text)


def retirements(pairs: list[str]) -> dict[str, Any]:
    return _by_name({x: x.rpartition("=") for x in pairs}, "--retire", "a retirement as UNIT=WHEN")


def covariates(pairs: list[str]) -> dict[str, Any]:
    return _by_name(
        {x: x.partition("=") for x in pairs}, "--covariate", "a covariate as NAME=VALUE"
    )


def _by_name(pairs: dict[str, tuple[str, str, str]], flag: str, form: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for pair, (name, sign, text) in pairs.items():
        if not (name and sign):
            raise BayesRepairError(f"Write {form}, unlike {pair!r}.")
        value = number_or_text(text)
        if name in values and values[name] != value:
            raise BayesRepairError(
                f"{flag} gives {name!r} both {values[name]!r} and {value!r}. Keep one."
            )
        values[name] = value
    return values


def arrivals(pairs: list[str]) -> dict[float | str, int]:
    coming = Counter[float | str]()
    for pair in pairs:
        when, _, count = pair.rpartition("=")
        if not (when and count.strip().isdecimal()):
            raise BayesRepairError(
                f"Write arrivals as WHEN=N, as in 2025-03-01=4, unlike {pair!r}."
            )
        coming[number_or_text(when)] += int(count)
    return coming


def scenario(given: list[str]) -> str | dict[str, Any]:
    """From one YEAR, or from NAME=VALUE pairs."""
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    pairs = {x: x.partition("=") for x in given}
    return _by_name(pairs, "--scenario", "a scenario as one YEAR, or as NAME=VALUE for each")


def usage(given: list[str]) -> float | str | dict[str, float]:
    """From one AMOUNT or percentage for every unit, or from UNIT=AMOUNT pairs."""
    if len(given) == 1 and given[0].endswith("%"):
        return given[0]
    pairs = [text.rpartition("=") for text in given]
    amounts = {unit: number_or_text(amount) for unit, _, amount in pairs}
    numbers = {unit: x for unit, x in amounts.items() if isinstance(x, float)}
    if len(numbers) < len(pairs) or ("" in numbers and len(numbers) > 1):
        raise BayesRepairError("Write --usage as one number, or as UNIT=AMOUNT once for each unit.")
    return numbers.get("", numbers)
