"""Where compiled code is kept, by this package and by the libraries under it.

A container or a service account may have no home folder to write in. Numba, PyTensor and ArviZ then
fail as they are imported, so they are given another place first. A cache that fills up later is
done without.
"""

from __future__ import annotations

import atexit
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import expanded, nearest_existing

_COMPILEDIR = re.compile(r"\b(?:base_)?compiledir=([^,]*)")  # among PyTensor's flags


def cache_folder() -> Path | None:
    """BAYESREPAIR_CACHE, or the user's cache folder. The value "off" keeps nothing on disk."""
    chosen = os.environ.get("BAYESREPAIR_CACHE")
    if chosen:
        return None if chosen == "off" else expanded(chosen)
    return _users_caches() / "bayesrepair"


def _users_caches() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return expanded(root or "~/.cache")


def is_writable(folder: Path) -> bool:
    """By trying it, since its permissions say nothing of a full disk."""
    if str(folder).startswith("~"):  # a user with no home at all keeps the tilde
        return False
    found = nearest_existing(folder)
    if os.access(found, os.W_OK | os.X_OK):
        with suppress(OSError), tempfile.TemporaryFile(dir=found, buffering=0) as trial:
            return bool(trial.write(b"?"))
    return False


@cache
def temporary_folder() -> Path:
    """A private folder that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="bayesrepair-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _spare(name: str) -> str:
    folder = cache_folder()
    return str((folder if folder and is_writable(folder / name) else temporary_folder()) / name)


@cache
def make_room_for_libraries() -> None:
    """Give a folder to each library that could not write in its own."""
    environment = os.environ
    with suppress(OSError):  # with no room anywhere, what they have kept already may be enough
        chosen = environment.get("MPLCONFIGDIR")
        if not is_writable(expanded(chosen) if chosen else _users_caches() / "matplotlib"):
            environment["MPLCONFIGDIR"] = _spare("matplotlib")

        places = [Path(__file__).with_name("__pycache__"), _users_caches() / "numba"]
        places += [Path(chosen)] if (chosen := environment.get("NUMBA_CACHE_DIR")) else []
        if not any(map(is_writable, places)):
            environment["NUMBA_CACHE_DIR"] = _spare("numba")
            if "numba" in sys.modules:
                sys.modules["numba"].config.reload_config()

        flags = environment.get("PYTENSOR_FLAGS", "")
        usual = environment.get("LOCALAPPDATA") or "~/.pytensor"
        places = [expanded(x.strip("'\" ")) for x in _COMPILEDIR.findall(flags) or [usual]]
        places += [x for place in places for x in place.glob("compiledir_*")]
        if not all(map(is_writable, places)):
            others = filter(None, _COMPILEDIR.sub("", flags).split(","))
            spare = f"base_compiledir={_spare('pytensor')}"
            environment["PYTENSOR_FLAGS"] = ",".join([spare, *others])


@cache
def make_numbas_cache_optional() -> None:
    """Let numba go on without a cache that it cannot use, for which it has no setting.

    It is changed for the whole process, because PyTensor and nutpie compile through it too.
    """
    caches = import_module("numba.core.caching").Cache
    functions = import_module("numba.core.dispatcher").Dispatcher
    enable, load, save = functions.enable_caching, caches.load_overload, caches.save_overload

    def enable_caching(self: Any) -> None:
        with suppress(OSError, RuntimeError):  # the latter says that it has found no folder
            enable(self)

    def load_overload(self: Any, *args: Any) -> Any:
        with suppress(OSError):
            return load(self, *args)
        return None

    def save_overload(self: Any, *args: Any) -> None:
        try:
            save(self, *args)
        except OSError:
            # The index is written first, and may now list a file that holds older code.
            with suppress(OSError, AttributeError):
                os.unlink(self._cache_file._index_path)  # noqa: SLF001 (numba's)

    functions.enable_caching = enable_caching
    caches.load_overload, caches.save_overload = load_overload, save_overload


@contextmanager
def needing_room(library: str) -> Iterator[None]:
    """For a step in which a library writes files that it cannot do without."""
    try:
        yield
    except OSError as error:
        if error.errno is None:  # not about a file, such as a library that does not link
            raise
        raise BayesRepairError(
            f"{library} cannot use its working files: {error}. Make room on that disk, or set "
            "TMPDIR and BAYESREPAIR_CACHE to folders that have some."
        ) from error
