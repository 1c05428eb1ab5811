"""Writing files: whole or not at all, and safe to open in a spreadsheet."""

from __future__ import annotations

import os
import re
import shutil
import signal
import stat
import tempfile
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayesrepair._errors import BayesRepairError

if TYPE_CHECKING:
    import pandas as pd

# Text that a spreadsheet would run as a formula, behind any apostrophes it already has.
FORMULA = r"^('*[=+\-@\t\r])"
_IN_USE = " If it is open in another program, close it there and try again. Nothing was changed."


def expanded(path: str | os.PathLike[str]) -> Path:
    """With a leading ~ replaced by the home folder, as a shell would do."""
    return Path(os.path.expanduser(path))


def nearest_existing(path: Path) -> Path:
    """The path itself if it exists, or else the nearest one above it that does."""
    return next((p for p in (path, *path.absolute().parents) if os.path.exists(p)), path)


def _is_stream(path: Path) -> bool:
    """Whether it is a pipe, a device or an open descriptor, which is written to in place."""
    descriptor = re.fullmatch(r"/dev/(stdout|stderr|fd/\d+)|/proc/\w+/fd/\d+", str(path))
    return bool(descriptor) or (path.exists() and not path.is_file() and not path.is_dir())


class _Replacement:
    """A file's new content, which waits in `scratch` and can be taken back."""

    def __init__(self, path: str | os.PathLike[str], cleanup: ExitStack) -> None:
        self.name = expanded(path)
        with self.explained():
            self.stream = _is_stream(self.name)
            # A link stays, and the file that it leads to is replaced.
            self.target = self.name if self.stream else Path(os.path.realpath(self.name))
            folder = self.target.parent
            if self.stream:
                folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
            folder.mkdir(parents=True, exist_ok=True)
            self.scratch = folder / f".{uuid.uuid4().hex}.part"
            self.backup, self.existed = self.scratch.with_suffix(".old"), self.target.is_file()
            self.scratch.touch(0o600 if self.existed else 0o666)
        for file in (self.scratch, self.backup):
            cleanup.callback(file.unlink, missing_ok=True)

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            advice = _IN_USE if isinstance(error, PermissionError) else ""
            reason = error.strerror or error
            raise BayesRepairError(f"Cannot write {self.name}: {reason}.{advice}") from error

    def put_in_place(self, keep_backup: bool) -> None:
        with self.explained():
            if self.stream:
                with self.scratch.open("rb") as content, self.target.open("ab") as stream:
                    shutil.copyfileobj(content, stream)
                return
            if self.existed:
                self._make_like_target(self.scratch)
                if keep_backup:
                    self.backup.touch(0o600)
                    shutil.copy2(self.target, self.backup)
                    self._make_like_target(self.backup)
            self.scratch.replace(self.target)

    def _make_like_target(self, file: Path) -> None:
        old = self.target.stat()
        with suppress(OSError, AttributeError):  # not every user or system may set the owner
            os.chown(file, -1, old.st_gid)
            os.chown(file, old.st_uid, -1)
        with suppress(OSError):
            file.chmod(stat.S_IMODE(old.st_mode))

    def take_back(self) -> None:
        if self.existed and not self.stream:
            self.backup.replace(self.target)
        elif not self.stream:
            self.target.unlink()


@contextmanager
def all_or_none(paths: Sequence[str | os.PathLike[str]]) -> Iterator[list[Path]]:
    """Yield a scratch file for each path. If the block finishes, they all take their places.

    If one cannot, because another program holds the old file, the others are put back as they were.
    """
    with ExitStack() as cleanup:
        files = [_Replacement(path, cleanup) for path in paths]
        with files[0].explained():
            yield [file.scratch for file in files]
        # A pipe waits for its reader, and Ctrl-C must be able to end that wait.
        held = nullcontext() if any(file.stream for file in files) else _uninterrupted()
        with held, ExitStack() as undo:
            for file in files:
                file.put_in_place(keep_backup=file is not files[-1])
                undo.callback(file.take_back)
            undo.pop_all()


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block finishes."""
    with all_or_none([path]) as (scratch,):
        yield scratch


@contextmanager
def _uninterrupted() -> Iterator[None]:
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
    """The path, unless it is plain before any work that no file can be written there."""
    if not isinstance(path, (str, os.PathLike)):
        raise BayesRepairError(f"Expected the name of a file to write, not {path!r}.")
    target = expanded(path)
    if os.path.exists(target) and _is_stream(target):
        return target
    folder = nearest_existing(Path(os.path.realpath(target)).parent)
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
    # Python 3.11 quotes only the line breaks that are in the rows' own ending, so that has both at
    # first. Every other piece between quotation marks is outside the cells, and has the endings.
    pieces = safe.to_csv(index=False, lineterminator="\r\n").split('"')
    pieces[::2] = [piece.replace("\r\n", "\n") for piece in pieces[::2]]
    return '"'.join(pieces)
