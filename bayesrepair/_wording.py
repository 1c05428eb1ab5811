"""Numbers in words: counts, durations, chances, intervals and lists, as every message has them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, SupportsFloat


def number(value: SupportsFloat, digits: int = 3) -> str:
    """About so many figures, with no exponent in the everyday range."""
    value = float(value)
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def money(amount: SupportsFloat, currency: str | None, *, exact: bool = False) -> str:
    """Such as "$1,200" or "1,200 NOK". A sign goes before the figure, and a word after it.

    An `exact` amount keeps its cents, so that it can be checked against the log.
    """
    size = abs(float(amount))
    cents = 0.1 <= size < (math.inf if exact else 100)
    if not math.isfinite(amount) or not (currency or (exact and cents)):
        return number(amount)
    figure = (f"{size:,.2f}" if cents else number(size)).removesuffix(".00")
    currency = currency or ""
    written = f"{figure} {currency}" if currency[-1:].isalpha() else f"{currency}{figure}"
    return f"-{written}" if float(amount) < 0 else written


def rounded(value: float, digits: int = 2) -> float:
    """To so many significant figures, for a figure that is only roughly known."""
    return float(f"{value:.{digits}g}")


def ratio(value: float) -> str:
    """A factor, with enough figures to show how it differs from 1."""
    hidden = -math.floor(math.log10(abs(value - 1))) if 0 < abs(value - 1) < 0.1 else 1
    return number(value, 2 + hidden)


def plural(count: SupportsFloat, thing: str) -> str:
    """The noun that goes with this count."""
    return thing if float(count) == 1 else f"{thing}s"


def counted(count: SupportsFloat, thing: str) -> str:
    """Such as "1,200 failures". An infinite count is called runaway."""
    shown = "runaway" if math.isinf(count) else f"{float(count):,.0f}"
    return f"{shown} {plural(count, thing)}"


def time_name(time_unit: str | None, *, one: bool = False) -> str:
    """Such as "days", or with `one`, "day"."""
    name = time_unit or "time units"
    return name.removesuffix("s") if one else name


def duration(value: SupportsFloat, time_unit: str | None) -> str:
    """Such as "365 days"."""
    return f"{number(value, 4)} {time_name(time_unit, one=value == 1)}"


def stretch(value: SupportsFloat, time_unit: str | None) -> str:
    """The same, to follow "the next" or "the last": "365 days", or "year"."""
    return time_name(time_unit, one=True) if value == 1 else duration(value, time_unit)


def per(time_unit: str | None) -> str:
    """Such as "per day"."""
    return f"per {time_name(time_unit, one=True)}"


def percent(probability: float) -> str:
    """A probability that the user chose, with all its figures."""
    return f"{100 * probability:g}%"


def chance(probability: float, *, rough: bool = False) -> str:
    """A computed probability, to a tenth of a point or, if `rough`, to two figures.

    Rounding never makes it a certainty. A rough one is a forecast, and is never called certain.
    """
    least, most, certain = (0.0001, 0.995, -1.0) if rough else (0.001, 0.999, 1e-9)
    if certain < probability < least:
        return f"under {percent(least)}"
    if most < probability < 1 - certain:
        return "over 99%" if rough else f"over {percent(most)}"
    return percent(rounded(probability) if rough else round(probability, 3))


def span(lower: float, upper: float, write: Callable[[float], str] = number) -> str:
    """Such as "21 to 39". Either end may be infinite."""
    if lower == math.inf:
        return "too many to compute"
    return f"{write(lower)} or more" if upper == math.inf else f"{write(lower)} to {write(upper)}"


def interval(
    lower: float, upper: float, probability: float, write: Callable[[float], str] = number
) -> str:
    """Such as "(90% interval: 21 to 39)"."""
    return f"({percent(probability)} interval: {span(lower, upper, write)})"


def interval_if_uncertain(
    lower: float, upper: float, probability: float, write: Callable[[float], str] = number
) -> str:
    """The same, to follow a figure. It is empty where the figure is known."""
    return f" {interval(lower, upper, probability, write)}" if lower < upper else ""


def interval_of(result: Any, name: str, write: Callable[[float], str] = number) -> str:
    """The same, for a result's estimate of this name, which has a `_lower` and an `_upper`."""
    lower, upper = getattr(result, f"{name}_lower"), getattr(result, f"{name}_upper")
    return interval_if_uncertain(lower, upper, result.probability, write)


def listed(items: Iterable[object], most: int | None = None) -> str:
    """Such as "a, b and c". With `most`, examples from the data: "a, b, c and 7 more"."""
    words = [str(item) for item in items]
    if most is None:
        shown, last = words[:-1], words[-1]
    else:
        shown, last = words[:most], f"{len(words) - most:,} more" if len(words) > most else ""
    return " and ".join(filter(None, [", ".join(shown), last]))
