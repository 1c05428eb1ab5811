"""An acceleration as text, on the command line and in a file of settings.

The text is parsed and never run. It is a user's own call written down, so its names are looked up
among the package's public ones, as that call's would be. The reader knows nothing else of priors.
"""

from __future__ import annotations

import ast
from dataclasses import asdict
from typing import Any

import bayesrepair
from bayesrepair._errors import BayesRepairError

_PRIORS = ("Between", "LogNormal", "Gamma", "HalfNormal", "Exponential", "Uniform", "Beta")
_NAMES = {name.lower(): name for name in (*_PRIORS, "Normal", "arrhenius")}


def parse_acceleration(text: str) -> Any:
    """A number, a prior such as "Between(5, 12)", or a call such as "arrhenius(125, 55, 0.7)"."""
    try:
        return _value(ast.parse(text.strip(), mode="eval").body)
    except BayesRepairError:
        raise
    except (SyntaxError, TypeError, ValueError, ArithmeticError, RecursionError, MemoryError) as x:
        raise BayesRepairError(
            f"Cannot read {text!r} as an acceleration: {getattr(x, 'msg', x)}. Write it as 8, "
            '"Between(5, 12)" or "arrhenius(125, 55, 0.7)".'
        ) from None


def prior_text(prior: Any) -> str:
    """The text that gives this prior again. Its repr would round the numbers."""
    arguments = ", ".join(f"{name}={value!r}" for name, value in asdict(prior).items())
    return f"{type(prior).__name__}({arguments})"


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.UnaryOp(op=ast.USub()):
            return -_value(node.operand)
        case ast.BinOp(op=ast.Div()):
            return _value(node.left) / _value(node.right)
        case ast.Call():
            name = ast.unparse(node.func).removeprefix("br.").removeprefix("bayesrepair.").lower()
            named = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
            if len(named) < len(node.keywords):
                raise SyntaxError("an argument is given twice")
            if name in _NAMES:
                return getattr(bayesrepair, _NAMES[name])(*map(_value, node.args), **named)
    raise SyntaxError(f"{ast.unparse(node)} is neither a number nor a prior for a positive one")
