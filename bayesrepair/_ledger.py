"""The files that a command reads and writes, so that it never writes over one that it reads.

Whatever opens a user's file calls `will_read`, and all writing passes `will_write`. So no command
lists its own inputs, and none can forget one. An output that is entered before the work begins is
refused as soon as the same file is opened to be read.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from bayesrepair._errors import BayesRepairError


@dataclass
class Ledger:
    owner: str  # as a message names it
    inputs: set[Path] = field(default_factory=set)
    outputs: set[Path] = field(default_factory=set)
    written: list[Path] = field(default_factory=list)

    def refuse_if_same(self, read: Path, output: Path) -> None:
        if same_file(read, output):
            alias = "" if read == output else f", as {read}"
            raise BayesRepairError(
                f"{output} is an input of {self.owner}{alias}. Write the output somewhere else."
            )


_open: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def same_file(one: Path, other: Path) -> bool:
    """Through any kind of link. A terminal or a pipe may well be both read and written."""
    with suppress(OSError, ValueError):
        return one.is_file() and os.path.samefile(one, other)
    return False


@contextmanager
def guarding_inputs(owner: str) -> Iterator[Ledger]:
    """For a command, or a function that both reads and writes. An inner one joins the outer."""
    token = _open.set(ledger := _open.get() or Ledger(owner))
    try:
        yield ledger
    finally:
        _open.reset(token)


def will_read(*paths: Path) -> None:
    if ledger := _open.get():
        ledger.inputs.update(paths)
        for path in paths:
            for output in ledger.outputs:
                ledger.refuse_if_same(path, output)


def will_write(output: Path) -> None:
    if ledger := _open.get():
        for path in ledger.inputs:
            ledger.refuse_if_same(path, output)


def plan_to_write(output: Path) -> None:
    """The same before the work, when not every input has been opened yet."""
    will_write(output)
    if ledger := _open.get():
        ledger.outputs.add(output)


def wrote(*paths: Path) -> None:
    if ledger := _open.get():
        ledger.written.extend(paths)
