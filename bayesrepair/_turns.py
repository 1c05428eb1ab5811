"""Taking turns to write in a folder, and sweeping up after a run that was killed in its turn.

The lock is the system's, so it dies with its process. It is on a file in the folder itself, so that
it also holds between the machines that share a drive. That file is there only during a turn, which
is why this is not `filelock`: that leaves its file behind, or falls back on a lock that outlives
its process.
"""

from __future__ import annotations

import errno
import hashlib
import os
import platform
import re
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_LOCK = ".bayesrepair.lock"
_PART = re.compile(r"\.bayesrepair-(?P<machine>\w{8})-(?P<made>\d+)-\w{12}\.(part|old)")
# A turn only writes out what is in memory already, so two minutes is ample on a slow drive.
_TRIES, _PAUSE_SECONDS = 2400, 0.05
_SURELY_DEAD_SECONDS = 24 * 3600  # more than any turn, or any error in another machine's clock
_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        with suppress(OSError):  # it fails while the next run has it open, and that one deletes it
            path.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):  # while it is still locked, or it might be the next run's
            path.unlink()
        os.close(descriptor)


def _machine() -> str:
    return hashlib.sha256(platform.node().encode(errors="replace")).hexdigest()[:8]


def part_name() -> str:
    """For a file that is being written. It says where and when, for whoever finds it left over."""
    return f".bayesrepair-{_machine()}-{int(time.time())}-{uuid.uuid4().hex[:12]}.part"


@contextmanager
def turn_in(folder: Path) -> Iterator[None]:
    """Keep other runs from writing in the folder. On a drive with no locks, go on without one."""
    if folder in _held.get():
        yield
        return
    with ExitStack() as turn:
        _sweep(folder, locked=_wait_for(folder / _LOCK, turn))
        turn.callback(_held.reset, _held.set(_held.get() | {folder}))
        yield


def _wait_for(path: Path, turn: ExitStack) -> bool:
    """Take the lock until the turn ends. Returns whether the folder has one to take."""
    for _ in range(_TRIES):
        if (descriptor := _opened(path)) is None:
            return False
        with ExitStack() as attempt:
            attempt.callback(os.close, descriptor)
            try:
                _lock(descriptor)
                # The run before may have deleted the file since it was opened here.
                locked = os.path.samestat(os.fstat(descriptor), path.stat())
                busy = not locked
            except OSError as error:
                locked = False
                busy = error.errno in (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE)
            if not busy:
                attempt.pop_all()
                turn.callback(_release, descriptor, path)
                return locked
        time.sleep(_PAUSE_SECONDS)
    raise TimeoutError(f"another run is still writing in {path.parent}. Let it end, or stop it")


def _opened(path: Path) -> int | None:
    # Another user's file may be open to reading alone, which is enough on a local drive.
    for mode in (os.O_RDWR | os.O_CREAT, os.O_RDONLY, os.O_RDWR | os.O_CREAT):
        with suppress(OSError):  # and it may be deleted between two of these tries
            return os.open(path, mode | getattr(os, "O_NOFOLLOW", 0), 0o666)
    return None


def _sweep(folder: Path, locked: bool) -> None:
    """A lock proves that this machine's other runs are dead. Other machines may not see it."""
    with suppress(OSError):  # a folder may be open to writing and not to listing
        for part in filter(None, map(_PART.fullmatch, os.listdir(folder))):
            long_ago = time.time() - int(part["made"]) > _SURELY_DEAD_SECONDS
            if long_ago or (locked and part["machine"] == _machine()):
                with suppress(OSError):
                    (folder / part[0]).unlink()
