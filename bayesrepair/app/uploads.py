"""The user's files, as copies in the app's own folder. The app reads no others."""

from __future__ import annotations

import re
import shutil
import tempfile
import unicodedata
from collections.abc import Container
from pathlib import Path
from typing import IO

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import writing
from bayesrepair.reading.limits import within_limit

SETTINGS_FILE, REPORT_FILE, ANALYSIS = "settings.toml", "report.html", "analysis"
_LONGEST_STEM = 50  # in characters, which keeps a name in any script under 255 bytes
_LARGEST_SETTINGS = 10_000_000  # bytes: room for a date for each of 100,000 units
_UNFIT = re.compile(r'[<>:"|?*]')  # on Windows


def name_for(name: str, taken: Container[str] = ()) -> str:
    """The file's own name, as far as that is safe as a path and as an argument of a command."""
    name = re.split(r"[/\\]", name)[-1]
    name = "".join("_" if unicodedata.category(x)[0] == "C" else x for x in _UNFIT.sub("_", name))
    path = Path(name.lstrip("-~. ").rstrip(". ") or "log")
    # A file with no suffix could be one that a library looks for, such as matplotlibrc.
    name = path.stem[:_LONGEST_STEM] + (path.suffix[:10] or ".txt")
    while name.lower() in taken:
        name = f"my_{name}"
    return name


def stored(stream: IO[bytes], name: str, size: int, folder: Path, is_settings: bool) -> Path:
    """One that is too large is refused before any of it is taken."""
    within_limit(name, "bytes", size)
    if is_settings and size > _LARGEST_SETTINGS:
        raise BayesRepairError(f"{name} is too large to be a file of settings.")
    path = Path(tempfile.mkdtemp(dir=folder), name)
    try:
        with writing(name), path.open("wb") as file:
            shutil.copyfileobj(stream, file)
        if path.stat().st_size != size:
            raise BayesRepairError(f"Only part of {name} arrived. Choose it again.")
    except BaseException:
        discard(path)
        raise
    return path


def discard(path: Path | None) -> None:
    if path is not None:
        shutil.rmtree(path.parent, ignore_errors=True)
