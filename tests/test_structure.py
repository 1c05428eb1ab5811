"""The layers, and the public surface that later releases must keep."""

import ast
import dataclasses
import graphlib
import inspect
import json
import pickle
import re
from pathlib import Path

import typer

import bayesrepair as br
from bayesrepair._results import Result
from bayesrepair.cli.app import app

PACKAGE = Path(br.__file__).parent
RECORD = Path(__file__).with_name("public_api.json")
LAYERS = {"fleet": 0, "model": 1, "reading": 1, "inference": 2, "prediction": 3, "decisions": 4}
LAYERS |= {"checks": 4, "groups": 4, "analysis": 5, "report": 6, "plot": 6, "cli": 7, "__main__": 7}
LAYERS |= {"app": 7}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in PACKAGE.rglob("*.py")
}


def imported(module):
    """The package's modules that this one imports, each with the name taken from it, if any."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for name in (alias.name for alias in node.names if node.module in MODULES):
                inner = f"{node.module}.{name}"
                yield (inner, "") if inner in MODULES else (node.module, name)


def folder_of(module):
    return module.partition(".")[2].partition(".")[0]


def test_imports_run_downward_only():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)
    for module in MODULES:
        for other, _ in imported(module):
            ours, theirs = folder_of(module), folder_of(other)
            assert LAYERS.get(theirs, -1) <= LAYERS.get(ours, -1), f"{module} imports {other}"
            assert {ours, theirs} != {"model", "reading"}, f"{module} imports {other}"


def test_no_imports_run_in_a_circle():
    needs = {module: {other for other, _ in imported(module)} for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(MODULES)


def test_an_underscore_means_this_file_only():
    # ruff's SLF001 sees to attributes.
    for module in MODULES:
        for other, name in imported(module):
            assert not re.match("_[^_]", name), f"{module} imports {name} from {other}"


def test_no_type_is_another_name_for_any():
    for module, tree in MODULES.items():
        for node in tree.body:
            if isinstance(node, (ast.Assign, ast.AnnAssign)) and node.value:
                assert ast.unparse(node.value) != "Any", module


def test_the_package_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(br)) is br


def members(kind):
    names = [field.name for field in dataclasses.fields(kind)] + dir(kind)
    return sorted({name for name in names if not name.startswith("_")} - {"internal"})


def is_made_by_the_package(public):
    return isinstance(public, type) and issubclass(public, (Result, br.Fleet, br.Finding, br.Note))


def surface():
    """Each function's arguments, each result's members and each command's flags."""
    found = {}
    names = [name for name in br.__all__ if not name.startswith(("BayesRepair", "_", "plot"))]
    functions = {name: getattr(br, name) for name in names}
    functions |= {f"plot.{name}": getattr(br.plot, name) for name in br.plot.__all__}
    for name, function in functions.items():
        made = function
        if not is_made_by_the_package(function):
            found[f"{name}()"] = [
                f"{p.name}" + ("" if p.kind >= p.KEYWORD_ONLY else f" at {i}")
                for i, p in enumerate(inspect.signature(function).parameters.values())
            ]
        if inspect.isfunction(function):
            returned = function.__annotations__.get("return")
            made = (
                inspect.unwrap(function).__globals__.get(returned)
                if isinstance(returned, str)
                else returned
            )
        if dataclasses.is_dataclass(made):
            found[made.__name__] = members(made)
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
        found[f"bayesrepair {name}"] = [flag for flag in flags if flag.startswith("-")]
    return found


def test_the_released_surface_is_all_still_there():
    now = surface()
    for name, released in json.loads(RECORD.read_text()).items():
        items = now.get(name, ())
        by_keyword = {item.partition(" at ")[0] for item in items}  # none is positional only
        assert set(released) <= {*items, *by_keyword}, name


def test_every_result_can_be_imported():
    def kinds_of(kind):
        return [x for below in kind.__subclasses__() for x in (below, *kinds_of(below))]

    ours = [kind for kind in kinds_of(Result) if kind.__module__.startswith("bayesrepair.")]
    assert [kind for kind in ours if getattr(br, kind.__name__, None) is not kind] == []


def test_a_fleet_to_ask_about_can_be_given_by_position():
    for name in br.__all__:
        if inspect.isfunction(function := getattr(br, name)):
            fleet = inspect.signature(function).parameters.get("fleet")
            assert fleet is None or fleet.kind == fleet.POSITIONAL_OR_KEYWORD, name


def test_nothing_is_public_by_accident():
    assert surface() == json.loads(RECORD.read_text()), "run this file to record what was added"


if __name__ == "__main__":  # run this file to record a release's additions
    test_the_released_surface_is_all_still_there()
    both = json.loads(RECORD.read_text()) | surface()
    lines = (f" {json.dumps(name)}: {json.dumps(items)}" for name, items in both.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
