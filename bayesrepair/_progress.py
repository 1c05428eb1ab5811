"""Progress on standard error, shown only for work that turns out to be long."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
_PATIENCE = 1.5  # seconds before anything is shown
_showing = False  # Rich shows one display at a time, so the outermost one has the screen
_in_lines: Stages | None = None


def name_long_steps() -> None:
    """For a program that follows this one's progress: each step that would get a bar is a stage."""
    global _in_lines
    _in_lines = Stages(True)


def _free() -> bool:
    return not _showing and sys.stderr is not None and (bool(_in_lines) or sys.stderr.isatty())


@contextmanager
def _display(label: str, total: int | None) -> Iterator[tuple[Any, Any]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    global _showing
    _showing = True
    try:
        if _in_lines:
            _in_lines.begin(label)
        console = Console(stderr=True, quiet=bool(_in_lines))
        with Progress(console=console, transient=True, redirect_stdout=False) as bar:
            yield bar, bar.add_task(escape(label), total=total)
    finally:
        _showing = False


def tracked(items: Sequence[T], label: str, show: bool = True) -> Iterator[T]:
    started = time.monotonic()
    for done, item in enumerate(items):
        if show and time.monotonic() - started > _PATIENCE and _free():
            with _display(label, len(items)) as (bar, task):
                for later in range(done, len(items)):
                    bar.update(task, completed=later)
                    yield items[later]
            return
        yield item


class Stages:
    """The stages of a long job, each announced as it begins, with the time since the first."""

    def __init__(self, shown: bool) -> None:
        self.shown, self._started = shown and sys.stderr is not None, time.monotonic()

    def begin(self, text: str) -> None:
        if self.shown:
            minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
            print(f"[{minutes}:{seconds:02}] {text}.", file=sys.stderr, flush=True)


@contextmanager
def working(label: str, show: bool = True) -> Iterator[None]:
    """For one long step."""
    if show and _free():
        with _display(label, None):
            yield
    else:
        yield
