"""One run of a job: its commands in a child process, with their stages as they begin."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from enum import Enum
from pathlib import Path

from bayesrepair.app.janitor import Janitor, stop_process
from bayesrepair.app.jobs import Recipe

ANSWER_FILE = ".answer.json"  # what the last command printed. No upload's name starts with a dot.
_STAGE = re.compile(r"\[\d+:\d\d\] (.*)\.")
_LAST_LINES = 12  # of a crash, which are enough to report it


class Outcome(Enum):
    RUNNING, DONE, FAILED, CANCELLED = "running", "done", "failed", "cancelled"


class Run:
    """`reused` says that the folder has the first command's analysis already."""

    def __init__(self, recipe: Recipe, folder: Path, reused: bool, janitor: Janitor) -> None:
        self.recipe, self.folder, self._janitor = recipe, folder, janitor
        self.outcome, self.error = Outcome.RUNNING, ""
        self.stages = ["Taking the models that were fitted already"] if reused else []
        self._started = self._ended = time.monotonic()
        self._lock, self._cancelled = threading.Lock(), False
        self._pid: int | None = None
        commands = recipe.commands[1:] if reused else recipe.commands
        self._thread = threading.Thread(target=self._work, args=[commands], daemon=True)
        self._thread.start()

    @property
    def seconds(self) -> int:
        return int((time.monotonic() if self.is_running else self._ended) - self._started)

    @property
    def is_running(self) -> bool:
        return self.outcome is Outcome.RUNNING

    def cancel(self) -> None:
        """It returns when the job has stopped."""
        with self._lock:
            self._cancelled = True
            if self._pid is not None:
                stop_process(self._pid)
        self._thread.join()

    def _work(self, commands: Sequence[Sequence[str]]) -> None:
        outcome = Outcome.FAILED
        try:
            if all(map(self._succeeds, commands)):
                outcome = Outcome.DONE
            elif self._cancelled:
                outcome = Outcome.CANCELLED
        except OSError as error:
            self.error = f"The job could not be started: {error}."
        finally:
            self._ended, self.outcome = time.monotonic(), outcome

    def _succeeds(self, arguments: Sequence[str]) -> bool:
        on_analysis = self.recipe.job.needs_analysis and arguments[0] != "analyze"
        self.stages.append("Working out the answer" if on_analysis else "Reading the log")
        (scratch := self.folder / ".scratch").mkdir(exist_ok=True)
        environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(scratch))
        with self._lock, (self.folder / ANSWER_FILE).open("wb") as answer:
            if self._cancelled:
                return False
            process = subprocess.Popen(
                # With -P, an upload that is named like a module is not imported.
                [sys.executable, "-P", "-m", "bayesrepair.app.child", *arguments, "--json"],
                cwd=self.folder,
                env=environment | {"PYTHONIOENCODING": "utf-8"},
                stdin=subprocess.DEVNULL,
                stdout=answer,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
                start_new_session=True,
            )
            self._pid = process.pid
            self._janitor.watch(process.pid)
        said = []
        with process:
            assert process.stderr is not None
            for line in map(str.rstrip, process.stderr):
                if (stage := _STAGE.fullmatch(line)) is None:
                    said.append(line)
                elif stage[1] not in self.stages:
                    self.stages.append(stage[1])
        with self._lock:
            stop_process(process.pid)  # any helper that it left
            self._pid = None
            self._janitor.watch(None)
        if process.returncode and not self._cancelled:
            self.error = _cause(process.returncode, said)
        return not process.returncode


def _cause(status: int, said: list[str]) -> str:
    _, found, refusal = "\n".join(["", *said]).partition("\nError: ")
    if status == 2 and found:
        return refusal.partition("\n\nTo take the likeliest")[0]  # a command is of no use here
    if status < 0:
        return "The job was stopped from outside, as happens when the machine runs out of memory."
    return "\n".join(["The job stopped unexpectedly. Its last words were:", *said[-_LAST_LINES:]])
