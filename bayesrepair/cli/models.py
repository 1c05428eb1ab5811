"""Models as they are typed: "GPP(alpha=0.3), PowerLaw(shape=1.5)", or "minimal+gamma".

The text is parsed and never run. It can name only the package's model parts and priors.
"""

from __future__ import annotations

import ast
import difflib
import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, get_args, get_type_hints

import bayesrepair
from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import by_present_names

if TYPE_CHECKING:
    from bayesrepair.model.model import Model

SHORT_NAMES = {
    "minimal": "Minimal()",
    "gpp": "GPP()",
    "combined": "Combined()",
    "count-memory": "CountMemory()",
    "time-memory": "TimeMemory()",
    "perfect": "Perfect()",
    "markov": "Markov()",
    "brown-proschan": "BrownProschan()",
    "kijima1": "Kijima(kind=1)",
    "kijima2": "Kijima(kind=2)",
    "power-law": "PowerLaw()",
    "constant": "Constant()",
    "log-linear": "LogLinear()",
    "piecewise": "Piecewise()",
    "bathtub": "PowerLaw() + PowerLaw()",
    "gamma": "GammaFrailty()",
    "log-normal": "LogNormalFrailty()",
    "subpopulations": "Subpopulations()",
    "preventive": "Preventive()",
    "repeats": "Repeats()",
    "drift": "Drift()",
}
_EXAMPLE = '"GPP(alpha=0.3), PowerLaw(shape=1.5, scale=Between(100, 900)), GammaFrailty()"'
_SHORT = re.compile(r"[\w\s+,-]*")
_CONSTANTS = {"inf": math.inf, "math.inf": math.inf}
DECISIONS = (
    *("burn_in", "burn_in_duration", "replacement", "repair_policy", "spares", "mtbf", "costs"),
    *("causes", "preventive_work", "replace_now", "group_difference", "effects"),
)


def parse_model(text: str) -> Model:
    """The parts come in any order. With no repair named, it is minimal."""
    source = _spelled_out(text) if _SHORT.fullmatch(text) else text
    with _reading(text, _EXAMPLE):
        return _call(_parsed(f"Model({source}\n)"))


def parse_decision(text: str) -> Callable[[Any, Mapping[str, Any]], Any]:
    """A call such as "replacement(replacement_cost=9, repair_cost=1)", waiting for its source.

    It is also given those of a command's own options that it takes.
    """
    with _reading(text, '"replacement(replacement_cost=9, repair_cost=1)"'):
        call = _parsed(re.sub(r"^[\w-]+", lambda name: name[0].replace("-", "_"), text.strip()))
        values, named = _arguments(call)
    if (name := ast.unparse(call.func)) not in DECISIONS:
        raise BayesRepairError(f"No decision is named {name!r}. Use {', '.join(DECISIONS)}.")
    function = getattr(bayesrepair, name)
    bound = _bound(inspect.unwrap(function), call, [None, *values], by_present_names(name, named))

    def decide(source: Any, options: Mapping[str, Any]) -> Any:
        free = bound.signature.parameters.keys() - bound.arguments.keys()
        return function(source, *values, **named, **{k: options[k] for k in free & options.keys()})

    return decide


@contextmanager
def _reading(text: str, example: str) -> Iterator[None]:
    try:
        yield
    except (SyntaxError, RecursionError, MemoryError, OverflowError, UnicodeError) as error:
        raise BayesRepairError(
            f"Cannot read {text!r}: {getattr(error, 'msg', error)}. Write it as in Python, in "
            f"quotes: {example}."
        ) from None


def _parsed(text: str) -> ast.Call:
    call = ast.parse(text, mode="eval").body
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise SyntaxError("its brackets do not match, or are missing")
    return call


def _is_part(name: str) -> bool:
    """Whether this public name is a Model, a part of one, or a prior."""
    from bayesrepair.model.spec import Plain

    kind = getattr(bayesrepair, name) if name in dir(bayesrepair) and name[0].isupper() else None
    return isinstance(kind, type) and issubclass(kind, Plain)


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


def _spelled_out(text: str) -> str:
    names = re.split(r"[+,]", text)
    typed = set(map(_letters, names))
    known = {
        _letters(x): f"{x}()" for x in dir(bayesrepair) if _letters(x) in typed and _is_part(x)
    }
    known |= {_letters(name): part for name, part in SHORT_NAMES.items()}
    for name in names:
        if _letters(name) not in known:
            raise _unknown(name.strip(), list(SHORT_NAMES))
    return ", ".join(known[_letters(name)] for name in names)


def _unknown(name: str, choices: list[str]) -> BayesRepairError:
    by_letters = {_letters(choice): choice for choice in choices}
    close = difflib.get_close_matches(_letters(name), by_letters, 1)
    if _letters(name) in ("weibull", "crowamsaa", "crow", "duane", "nhpp"):
        return BayesRepairError(
            f"{name} is spelled otherwise here: minimal is the power-law NHPP (Crow-AMSAA), and "
            "perfect is the Weibull renewal process."
        )
    advice = f"Did you mean {by_letters[close[0]]}?" if close else f"Use {', '.join(choices)}."
    return BayesRepairError(f"No part of a model is named {name!r}. {advice}")


def _value(node: ast.expr | None) -> Any:
    match node:
        case ast.Constant(value=int() | float() | str() | None as value):
            return value
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_value(item) for item in items]
        case ast.Dict() if all(isinstance(key, ast.Constant) for key in node.keys):
            return {_value(k): _value(v) for k, v in zip(node.keys, node.values, strict=True)}
        case ast.Call(func=ast.Name() | ast.Attribute()):
            return _call(node)
        case ast.Name() | ast.Attribute():
            if (name := ast.unparse(node)) in _CONSTANTS:
                return _CONSTANTS[name]
            if _is_part(name):
                return _call(ast.Call(node, [], []))
            raise BayesRepairError(
                f"{name} means nothing in a model. Put a column's name in quotes, as in "
                f"covariates=['{name}'], and write the parts as in {_EXAMPLE}."
            )
        case ast.UnaryOp(op=ast.USub()) if isinstance(x := _value(node.operand), (int, float)):
            return -x
        case ast.BinOp(op=ast.Add()):
            return _sum(_value(node.left), _value(node.right))
        case ast.BinOp(op=ast.Div()):
            top, bottom = _value(node.left), _value(node.right)
            if isinstance(top, (int, float)) and isinstance(bottom, (int, float)) and bottom:
                return top / bottom
    raise BayesRepairError(
        f"A model cannot hold {ast.unparse(node) if node else '**'}. It is made of parts, priors, "
        f"numbers, text and lists, as in {_EXAMPLE}."
    )


def _sum(left: Any, right: Any) -> Any:
    from bayesrepair.model.baselines import Baseline

    if not (isinstance(left, Baseline) and isinstance(right, Baseline)):
        raise BayesRepairError(
            f"Only baselines add with +, not {left!r} and {right!r}. Put commas between the parts: "
            f"{_EXAMPLE}."
        )
    return left + right


def _call(node: ast.Call) -> Any:
    name = ast.unparse(node.func).removeprefix("br.").removeprefix("bayesrepair.")
    if not _is_part(name):
        raise _unknown(name, list(filter(_is_part, dir(bayesrepair))))
    kind = getattr(bayesrepair, name)
    values, named = _arguments(node)
    if name == "Model":
        if len(values) == 1 and isinstance(values[0], kind) and not named:
            return values[0]
        values, named = [], _by_role(values, named)
    _bound(kind, node, values, named)
    return kind(*values, **named)


def _arguments(node: ast.Call) -> tuple[list[Any], dict[str, Any]]:
    named = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
    if len(named) < len(node.keywords):
        raise BayesRepairError(f"In {ast.unparse(node)}, an argument is given twice. Keep one.")
    return [_value(argument) for argument in node.args], named


def _bound(
    function: Any, node: ast.Call, values: list[Any], named: dict[str, Any]
) -> inspect.BoundArguments:
    signature = inspect.signature(function)
    try:
        return signature.bind(*values, **named)
    except TypeError as error:
        takes = ", ".join(name for name in signature.parameters if name != "source")
        raise BayesRepairError(
            f"In {ast.unparse(node)}: {error}. {function.__name__} takes {takes or 'no argument'}."
        ) from None


def _by_role(parts: list[Any], named: dict[str, Any]) -> dict[str, Any]:
    """Each part goes to the argument of Model that is annotated with its class."""
    from bayesrepair.model.parts import Part

    roles = {
        kind: role
        for role, hint in get_type_hints(bayesrepair.Model).items()
        for kind in get_args(hint) or [hint]
        if Part in getattr(kind, "__mro__", ())
    }
    found = dict(named)
    for part in parts:
        role = next((role for kind, role in roles.items() if isinstance(part, kind)), None)
        if role is None:
            raise BayesRepairError(
                f"{part!r} is not a repair, a baseline or a frailty. Write a model as {_EXAMPLE}."
            )
        if role in found:
            advice = "Add them, as in PowerLaw() + Constant()" if role == "baseline" else "Keep one"
            raise BayesRepairError(
                f"A model has one {role}, and here are {found[role]!r} and {part!r}. {advice}."
            )
        found[role] = part
    return {"repair": bayesrepair.Minimal()} | found
