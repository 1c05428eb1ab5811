"""Compiled models, kept in memory and between runs.

Compiling takes longer than sampling most fleets, and depends only on the model's structure. The
machine code is kept in the user's cache folder, under a key that covers this package's source,
the libraries and the processor. Every fit checks the compiled log density against NumPy's, and
whatever cannot be kept or loaded is compiled again.
"""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import hashlib
import os
import pickle
import re
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from bayesrepair import _compat
from bayesrepair._caches import cache_folder, is_writable, needing_room
from bayesrepair._files import write_files
from bayesrepair._progress import working
from bayesrepair.inference.graph import GraphData, build, pack, structure
from bayesrepair.model.model import Model

_OURS = re.compile(r"[0-9a-f]{16}-[0-9a-f]{24}")  # the folder may hold a user's other files
_UNUSED_SECONDS = 30 * 24 * 3600
_MOST_FILES = 200
_LONGEST_WAIT = 120  # seconds, or several times what a model takes to compile
_COMPILING = "Compiling the model, which is needed only once"
_HELPER = (
    "import pickle, sys; job = sys.stdin.buffer.read(); "
    "from bayesrepair.inference.compiled import compiled_for; compiled_for(*pickle.loads(job))"
)
_loaded: dict[str, _Compiled] = {}
_ahead: dict[str, subprocess.Popen[bytes]] = {}  # the process that is compiling each of these
_lock = threading.Lock()  # PyMC and numba build one thing at a time


class _Function(NamedTuple):
    address: int
    library: Any  # owns the machine code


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
    # The user's own floatX is set aside, so that it need not be part of the key.
    flags = pytensor.config.change_flags(cxx="", mode="FAST_COMPILE", floatX="float64")
    with warnings.catch_warnings(), flags, needing_room("PyTensor"):
        warnings.simplefilter("ignore")
        graph, used = build(model, data)
        compiled = _compat.without_graph(nutpie.compile_pymc_model(graph))
    return _Compiled(compiled, used)


def _serialized(entry: _Compiled) -> bytes:
    compiled, code = entry.model, {}
    for name in _compat.COMPILED_FUNCTIONS:
        function = getattr(compiled, name)
        library = function._library  # noqa: SLF001 (numba's)
        if library.has_dynamic_globals:
            raise ValueError("the code has addresses that hold in this process only")
        code[name] = (function.native_name, library.serialize_using_object_code())
    return pickle.dumps((dataclasses.replace(compiled, **dict.fromkeys(code)), code, entry.used))


def _linked(body: bytes) -> _Compiled:
    from numba.core import codegen, registry, runtime

    _compat.library("nutpie")
    compiled, code, used = pickle.loads(body)
    runtime.rtsys.initialize(registry.cpu_target.target_context)
    functions = {}
    for name, (symbol, machine_code) in code.items():
        # Symbol names repeat between runs, so each function gets a linker of its own.
        library = codegen.JITCPUCodegen("bayesrepair").unserialize_library(machine_code)
        functions[name] = _Function(library.get_pointer_to_function(symbol), library)
    return _Compiled(dataclasses.replace(compiled, **functions), used)


def _restore(path: Path) -> _Compiled:
    content = path.read_bytes()
    if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
        raise PermissionError("only the user's own machine code is run")
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        raise ValueError("the file is damaged")
    return _linked(content[32:])


def _kept(entry: _Compiled, path: Path | None) -> _Compiled:
    """Store it, and give the code that a later process would load.

    Code that is fresh from the compiler rounds a little differently, so the same seed would give
    other draws in the first fit than in later ones.
    """
    with contextlib.suppress(Exception):
        entry = _linked(body := _serialized(entry))
        if path is not None:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # In a context of its own, so that no command counts it among the files that it wrote.
            contextvars.Context().run(write_files, {path: hashlib.sha256(body).digest() + body})
    return entry


def _prune(in_use: Path) -> None:
    """Mark this model as used. Delete those unused for 30 days, and all but the 200 latest."""
    with contextlib.suppress(OSError):  # the folder may be read-only, or another process at work
        if in_use.exists():
            in_use.touch()
        used = {x: x.stat().st_mtime for x in in_use.parent.iterdir() if _OURS.fullmatch(x.name)}
        for rank, path in enumerate(sorted(used, key=used.__getitem__, reverse=True)):
            if rank >= _MOST_FILES or used[path] < time.time() - _UNUSED_SECONDS:
                path.unlink(missing_ok=True)


def is_first_run() -> bool:
    """Whether this installation has no compiled model yet, and a core to spare for making one."""
    folder = cache_folder()
    if folder is None or _loaded or (os.cpu_count() or 1) < 2 or getattr(sys, "frozen", False):
        return False
    with contextlib.suppress(OSError):
        return is_writable(folder) and not any(folder.glob(f"{_installation()}-*"))
    return False


@contextlib.contextmanager
def compiling_ahead(model: Model, data: GraphData) -> Iterator[None]:
    """Another process compiles it into the cache meanwhile. If that fails, nothing is lost."""
    key, unheard = _key(model, data), subprocess.DEVNULL
    try:
        with contextlib.suppress(OSError, pickle.PicklingError):
            job = pickle.dumps((model, data, False))
            _ahead[key] = helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _HELPER],
                stdin=subprocess.PIPE,
                stdout=unheard,
                stderr=unheard,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
            assert helper.stdin is not None
            with helper.stdin:
                helper.stdin.write(job)
        yield
    finally:
        if started := _ahead.pop(key, None):
            started.kill()
            started.wait()


def compiled_for(model: Model, data: GraphData, progress: bool, afresh: bool = False) -> Any:
    """A nutpie model with this data in place. It still needs its starting points."""
    key, folder = _key(model, data), cache_folder()
    path = None if folder is None else folder / key
    with _lock:
        first_use = key not in _loaded
        if first_use and key in _ahead:
            with working(_COMPILING, progress), contextlib.suppress(subprocess.TimeoutExpired):
                _ahead[key].wait(_LONGEST_WAIT)
        if first_use and path is not None and not afresh:
            with contextlib.suppress(Exception):
                _loaded[key] = _restore(path)
        if key not in _loaded or afresh:
            with working(_COMPILING, progress):
                entry = _compile(model, data)
            # Loaded code has just failed its check, if this is afresh, so the fresh code is used.
            kept = _kept(entry, path)
            _loaded[key] = entry if afresh else kept
        if first_use and path is not None:
            _prune(path)
    return _loaded[key].model.with_data(**pack(model, data, _loaded[key].used))
