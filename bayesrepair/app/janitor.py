"""A small process that outlives the app, to stop its job and delete its folder.

It waits on a pipe, which closes however the app ends: by Ctrl-C, by a crash, or by being killed.
This file is run as a script, and so imports nothing of the package.
"""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

_TRIES, _PAUSE = 50, 0.1  # a job that was just stopped may hold a file for a moment longer


def stop_process(pid: int) -> None:
    """With all that it started. It must lead a session of its own."""
    with suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
        else:
            os.killpg(pid, signal.SIGKILL)


class Janitor:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="bayesrepair-app-"))  # for this user alone
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )

    def watch(self, pid: int | None) -> None:
        """Name the job that is running, if any."""
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):
            self._process.stdin.write(f"{pid or ''}\n".encode())

    def close(self) -> None:
        self._process.communicate()


def _wait_and_clean(folder: str) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if pid := ["", *sys.stdin][-1].strip():
        stop_process(int(pid))
    for _ in range(_TRIES):
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.exists(folder):
            break
        time.sleep(_PAUSE)


if __name__ == "__main__":
    _wait_and_clean(sys.argv[1])
