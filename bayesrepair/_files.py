"""Writing files: whole or not at all, and safe to open in a spreadsheet."""

from __future__ import annotations

import os
import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bayesrepair._errors import BayesRepairError

if TYPE_CHECKING:
    import pandas as pd

# Text that a spreadsheet would run as a formula, behind any apostrophes it already has.
FORMULA = r"^('*[=+\-@\t\r])"


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block finishes."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise BayesRepairError(f"Cannot write {target}: {error.strerror or error}.") from error


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until the end of a brief step that must not stop halfway."""
    if threading.current_thread() is not threading.main_thread() or not signal.getsignal(
        signal.SIGINT
    ):
        yield
        return
    held: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            signal.raise_signal(signal.SIGINT)


def require_writable(path: object) -> Path:
    if not isinstance(path, (str, os.PathLike)):
        raise BayesRepairError(f"Expected the name of a file to write, not {path!r}.")
    target = Path(path)
    folder = next((p for p in target.absolute().parents if os.path.exists(p)), target)
    if os.path.isdir(target):
        fault = "it is a folder. Give the name of a file"
    elif not folder.is_dir():
        fault = f"{folder} is a file, where a folder is needed. Choose another place"
    elif not os.access(folder, os.W_OK | os.X_OK):
        fault = f"you may not write in {folder}. Choose another place"
    else:
        return target
    raise BayesRepairError(f"Cannot write {target}: {fault}.")


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def csv_text(frame: pd.DataFrame) -> str:
    """The frame's columns as CSV, with an apostrophe before text that looks like a formula."""
    import pandas as pd

    def guarded(text: pd.Series) -> pd.Series:
        return text.astype("string").str.replace(FORMULA, r"'\1", regex=True)

    safe = frame.copy()
    for name in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[name]):
            safe[name] = guarded(safe[name])
    safe.columns = pd.Index(guarded(safe.columns.to_series()))
    return str(safe.to_csv(index=False, lineterminator="\n"))
