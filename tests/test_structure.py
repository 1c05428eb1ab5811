"""The layers, and the public surface that later releases must keep."""

import ast
import dataclasses
import inspect
import json
from pathlib import Path

import typer

import bayesrepair as br
from bayesrepair.cli.app import app

PACKAGE = Path(br.__file__).parent
RECORD = Path(__file__).with_name("public_api.json")
LAYERS = {"fleet": 0, "model": 1, "inference": 2, "prediction": 3, "decisions": 4, "checks": 4}
LAYERS |= {"groups": 4, "report": 5, "plot": 5, "cli": 6, "__main__": 6}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_run_downward_only():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)
    for path in PACKAGE.rglob("*.py"):
        layer = LAYERS.get(path.relative_to(PACKAGE).parts[0].removesuffix(".py"), -1)
        for name in imported(path):
            if name.startswith("bayesrepair."):
                assert LAYERS.get(name.split(".")[1], -1) <= layer, f"{path} imports {name}"


def members(kind):
    names = [field.name for field in dataclasses.fields(kind)] + dir(kind)
    return sorted({name for name in names if not name.startswith("_")})


def surface():
    """Each function's arguments, each result's members and each command's flags."""
    found = {}
    functions = {name: getattr(br, name) for name in br._HOME}
    functions |= {f"plot.{name}": getattr(br.plot, name) for name in br.plot.__all__}
    for name, function in functions.items():
        made = function
        if name not in ("Fit", "Fleet"):  # which only the package makes
            found[f"{name}()"] = [
                f"{p.name}" + ("" if p.kind == p.KEYWORD_ONLY else f" at {i}")
                for i, p in enumerate(inspect.signature(function).parameters.values())
            ]
        if inspect.isfunction(function):
            returned = function.__annotations__.get("return")
            made = function.__globals__.get(returned) if isinstance(returned, str) else returned
        if dataclasses.is_dataclass(made):
            found[made.__name__] = members(made)
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
        found[f"bayesrepair {name}"] = [flag for flag in flags if flag.startswith("-")]
    return found


def test_the_released_surface_is_all_still_there():
    now = surface()
    for name, released in json.loads(RECORD.read_text()).items():
        assert set(released) <= set(now.get(name, ())), name


if __name__ == "__main__":  # run this file to record a release's additions
    lines = (f" {json.dumps(name)}: {json.dumps(items)}" for name, items in surface().items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
