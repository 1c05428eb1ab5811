"""Writing files: whole or not at all, and safe to open in a spreadsheet."""

from __future__ import annotations

import errno
import os
import re
import shutil
import signal
import stat
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayesrepair._errors import BayesRepairError
from bayesrepair._ledger import plan_to_write, will_write, wrote
from bayesrepair._turns import part_name, turn_in

if TYPE_CHECKING:
    import pandas as pd

# Text that a spreadsheet would run as a formula, behind any apostrophes it already has.
FORMULA = r"^('*[=+\-@\t\r])"
_IN_USE = " If it is open in another program, close it there and try again. Nothing was changed."
_NO_ROOM = " Make room, or choose another place."
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # the disk, a quota, or a limit on a file's size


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


@contextmanager
def writing(what: object) -> Iterator[None]:
    """Turn the system's refusal to write into ours."""
    try:
        yield
    except OSError as error:
        advice = _NO_ROOM if error.errno in _FULL else ""
        advice = _IN_USE if isinstance(error, PermissionError) else advice
        raise BayesRepairError(
            f"Cannot write {what}: {error.strerror or error}.{advice}"
        ) from error


class _Replacement:
    """A file's new content, which waits in `scratch` and can be taken back."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = expanded(path)
        will_write(self.name)
        with writing(self.name):
            self.stream = _is_stream(self.name)
            # A link stays, and the file that it leads to is replaced.
            self.target = self.name if self.stream else Path(os.path.realpath(self.name))

    def begin(self, cleanup: ExitStack) -> None:
        with writing(self.name):
            folder = self.target.parent
            if self.stream:
                folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
            else:
                folder.mkdir(parents=True, exist_ok=True)
                cleanup.enter_context(turn_in(folder))
            self.scratch = folder / part_name()
            self.backup, self.existed = self.scratch.with_suffix(".old"), self.target.is_file()
            cleanup.callback(self._tidy)
            self.scratch.touch(0o600 if self.existed else 0o666)

    def _tidy(self) -> None:
        for file in (self.scratch, self.backup):
            with suppress(OSError):  # which must not hide the error that led here
                file.unlink()

    def put_in_place(self, keep_backup: bool) -> None:
        with writing(self.name):
            if self.stream:
                with self.scratch.open("rb") as content, self.target.open("ab") as stream:
                    shutil.copyfileobj(content, stream)
                return
            if self.existed:
                self._make_like_target(self.scratch)
                if keep_backup:
                    self._back_up()
            self.scratch.replace(self.target)

    def _back_up(self) -> None:
        try:
            os.link(self.target, self.backup)  # which needs no room
        except OSError:  # not every drive has links
            self.backup.touch(0o600)
            shutil.copy2(self.target, self.backup)
            self._make_like_target(self.backup)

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
    Other runs that write in the same folder wait for the block, so have the content ready.
    """
    with ExitStack() as cleanup:
        files = [_Replacement(path) for path in paths]
        # Every run takes its folders in one order, so no two wait for each other.
        for file in sorted(files, key=lambda file: file.target.parent):
            file.begin(cleanup)
        with writing(files[0].name):
            yield [file.scratch for file in files]
        # A pipe waits for its reader, and Ctrl-C must be able to end that wait.
        held = nullcontext() if any(file.stream for file in files) else _uninterrupted()
        with held, ExitStack() as undo:
            for file in files:
                file.put_in_place(keep_backup=file is not files[-1])
                undo.callback(file.take_back)
            undo.pop_all()
            wrote(*(file.name for file in files))


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write all of these files, or leave them all as they were."""
    with all_or_none(list(contents)) as scratches:
        for scratch, (path, content) in zip(scratches, contents.items(), strict=True):
            with writing(path):
                scratch.write_bytes(content)


def rename(path: Path, name: Path) -> None:
    """Within a folder, and in the place of any file of that name."""
    will_write(name)
    with writing(name):
        path.replace(name)
    wrote(name)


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
    """The path, unless it is plain before any work that no file may be written there."""
    if not isinstance(path, (str, os.PathLike)):
        raise BayesRepairError(f"Expected the name of a file to write, not {path!r}.")
    plan_to_write(target := expanded(path))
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
    write_files({Path(path): text.encode()})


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
