"""Nothing that the package does depends on which of its modules happen to have been imported."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import bayesrepair as br

PACKAGE = Path(br.__file__).parent


def test_whatever_is_registered_for_a_class_comes_with_that_class():
    for path in PACKAGE.rglob("*.py"):
        if path == PACKAGE / "decisions/burn_in/wording.py":  # its folder's __init__ imports it
            continue
        nodes = ast.parse(path.read_text(encoding="utf-8")).body
        own = {node.name for node in nodes if isinstance(node, ast.ClassDef)}
        for node in (node for node in nodes if isinstance(node, ast.FunctionDef)):
            if any(ast.unparse(x).endswith(".register") for x in node.decorator_list):
                assert ast.unparse(node.args.args[0].annotation) in own, (path.name, node.name)


@pytest.mark.slow
def test_opening_a_fit_knows_every_part_that_one_could_hold():
    script = f"""
import bayesrepair as br
from bayesrepair.model.spec import _CLASSES
br.load({str(Path(__file__).parent / "fixtures/format3.nc")!r})
known = set(_CLASSES)
[getattr(br, name) for name in br.__all__]
assert known == set(_CLASSES), set(_CLASSES) - known
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
