"""What a public function takes, read from its source: to import it would make `--help` slow."""

import ast
import re
from pathlib import Path
from typing import Any, NamedTuple

from bayesrepair._public import HOMES


class Argument(NamedTuple):
    name: str
    annotation: str
    default: Any  # Ellipsis if it is required, and None unless it is a plain constant
    description: str


def declaration_of(function: str) -> tuple[str, list[Argument]]:
    """Its docstring's first paragraph, and its arguments after the first, which is its source."""
    path = Path(__file__).parents[2].joinpath(*HOMES[function].split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    # The last definition follows any overloads. Only the part up to its body is worth parsing.
    _, opening, rest = file.read_text(encoding="utf-8").rpartition(f"\ndef {function}(")
    signature, docstring, _ = rest.split('"""', 2)
    node = ast.parse(f"{opening}{signature}...").body[0]
    assert isinstance(node, ast.FunctionDef)
    docstring = re.sub(r"\n {12}", " ", docstring)
    described = dict(re.findall(r"(?m)^ {8}(\w+): (.*)", docstring))
    required = [None] * (len(node.args.args) - len(node.args.defaults))
    defaults = [*required, *node.args.defaults, *node.args.kw_defaults]
    arguments = [
        Argument(x.arg, ast.unparse(x.annotation or x), _constant(value), described.get(x.arg, ""))
        for x, value in zip([*node.args.args, *node.args.kwonlyargs], defaults, strict=True)
    ]
    summary = " ".join(docstring.partition("\n\n")[0].split())
    return summary, arguments if node.args.vararg else arguments[1:]


def _constant(default: ast.expr | None) -> Any:
    if default is None:
        return ...
    return default.value if isinstance(default, ast.Constant) else None
