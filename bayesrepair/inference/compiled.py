"""Compiled models, kept in memory and between runs.

Compiling takes longer than sampling most fleets, and depends only on the model's structure. The
machine code is kept in the user's cache folder, under a key that covers this package's source,
the libraries and the processor. Every fit checks the compiled log density against NumPy's, and
whatever cannot be kept or loaded is compiled again.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import os
import pickle
import sys
import threading
import warnings
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from bayesrepair import _compat
from bayesrepair._files import atomic
from bayesrepair._progress import working
from bayesrepair.inference.graph import GraphData, build, pack, structure
from bayesrepair.inference.pruning import prune
from bayesrepair.model.model import Model

_FUNCTIONS = ("compiled_logp_func", "compiled_expand_func")
_loaded: dict[str, _Compiled] = {}
_lock = threading.Lock()  # PyMC and numba build one thing at a time


class _Function(NamedTuple):
    address: int
    library: Any  # owns the machine code


def cache_folder() -> Path | None:
    """BAYESREPAIR_CACHE, or the user's cache folder. The value "off" keeps nothing on disk."""
    chosen = os.environ.get("BAYESREPAIR_CACHE")
    if chosen:
        return None if chosen == "off" else Path(chosen)
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(root or os.path.expanduser("~/.cache")) / "bayesrepair"


@cache
def _installation() -> str:
    from llvmlite import binding

    package = Path(__file__).parents[1]
    sources = [*package.glob("model/**/*.py"), package / "_compat.py", package / "_trees.py"]
    names = ("compression", "coordinates", "graph", "unpacking", "compiled")
    sources += [package / "inference" / f"{name}.py" for name in names]
    facts = [sys.version, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()]
    facts += [
        version(name) for name in ("pymc", "pytensor", "nutpie", "numba", "llvmlite", "numpy")
    ]
    code = b"".join(path.read_bytes() for path in sorted(sources))
    return hashlib.sha256(repr(facts).encode() + code).hexdigest()[:16]


def _key(model: Model, data: GraphData) -> str:
    text = structure(model, data)
    return f"{_installation()}-{hashlib.sha256(text.encode()).hexdigest()[:24]}"


class _Compiled(NamedTuple):
    model: Any  # nutpie's
    used: list[int]  # the positions of the arrays that it reads


def _compile(model: Model, data: GraphData) -> _Compiled:
    nutpie, _ = _compat.library("nutpie"), _compat.library("pymc")
    import pytensor

    # Numba does all the compiling, so no C compiler is called for, nor waited for.
    with warnings.catch_warnings(), pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        warnings.simplefilter("ignore")
        graph, used = build(model, data)
        compiled = _compat.without_graph(nutpie.compile_pymc_model(graph))
    # What is kept holds no user's data.
    return _Compiled(compiled.with_data(**pack(model, data, [])), used)


def _store(entry: _Compiled, path: Path) -> None:
    compiled, code = entry.model, {}
    for name in _FUNCTIONS:
        function = getattr(compiled, name)
        library = function._library  # noqa: SLF001 (numba's)
        if library.has_dynamic_globals:  # addresses that hold in this process only
            return
        code[name] = (function.native_name, library.serialize_using_object_code())
    body = pickle.dumps(
        (dataclasses.replace(compiled, **dict.fromkeys(_FUNCTIONS)), code, entry.used)
    )
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with atomic(path) as scratch:
        scratch.write_bytes(hashlib.sha256(body).digest() + body)


def _restore(path: Path) -> _Compiled:
    from numba.core import codegen, registry, runtime

    content = path.read_bytes()
    if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
        raise PermissionError("only the user's own machine code is run")
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        raise ValueError("the file is damaged")
    _compat.library("nutpie")
    compiled, code, used = pickle.loads(content[32:])
    runtime.rtsys.initialize(registry.cpu_target.target_context)
    functions = {}
    for name, (symbol, machine_code) in code.items():
        # Symbol names repeat between runs, so each function gets a linker of its own.
        library = codegen.JITCPUCodegen(path.stem).unserialize_library(machine_code)
        functions[name] = _Function(library.get_pointer_to_function(symbol), library)
    return _Compiled(dataclasses.replace(compiled, **functions), used)


def compiled_for(model: Model, data: GraphData, progress: bool, afresh: bool = False) -> Any:
    """A nutpie model with this data in place. It still needs its `initial_point_func`."""
    key, folder = _key(model, data), cache_folder()
    with _lock:
        first_use = key not in _loaded
        if key not in _loaded and folder is not None and not afresh:
            with contextlib.suppress(Exception):
                _loaded[key] = _restore(folder / key)
        if key not in _loaded or afresh:
            with working("Compiling the model, which is needed only once", progress):
                _loaded[key] = _compile(model, data)
            if folder is not None:
                with contextlib.suppress(Exception):
                    _store(_loaded[key], folder / key)
        if first_use and folder is not None:
            prune(folder / key)
    return _loaded[key].model.with_data(**pack(model, data, _loaded[key].used))
