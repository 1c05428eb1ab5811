"""From the text in a field to an option's value, as the command line would take it."""

import math
from typing import Any, get_origin

from bayesrepair._errors import BayesRepairError
from bayesrepair.cli.options import Option

_SWITCH = {"yes": True, "true": True, "no": False, "false": False}


def value_of(option: Option, label: str, text: str) -> Any:
    kind, text = option.form.kind, text.strip()
    if kind is bool:
        if text.lower() not in _SWITCH:
            raise BayesRepairError(f"Write yes or no for “{label}”, not {text!r}.")
        return _SWITCH[text.lower()]
    if kind in (int, float):
        try:
            if math.isfinite(number := kind(text)):
                return number
        except (ValueError, OverflowError):
            pass
        example = "a whole number" if kind is int else "a plain number, such as 20000 or 0.9,"
        raise BayesRepairError(f"Write {example} for “{label}”, not {text!r}.")
    return option.parsed([text] if option.form.repeats or get_origin(kind) is list else text)
