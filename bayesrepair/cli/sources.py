"""What a command is asked about: a log, a saved fit, an analysis's folder, or a known model."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import expanded
from bayesrepair._spelling import option
from bayesrepair.cli.models import parse_model
from bayesrepair.cli.reading import Reading, read_fleet

if TYPE_CHECKING:
    from bayesrepair.inference.result import Fit
    from bayesrepair.inference.sources import Analysed
    from bayesrepair.model.model import Model

_MAKE_A_FIT = "Make one with `bayesrepair analyze` or `bayesrepair fit`."
_LOG_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def is_log(text: str | Path) -> bool:
    """A file is known by what it holds, and a missing one by its name. A pipe is a log."""
    from bayesrepair.inference.storage import is_saved_fit

    if os.path.isfile(file := expanded(text)):
        return not is_saved_fit(file)
    return not file.is_dir() if os.path.exists(file) else file.suffix.lower() in _LOG_SUFFIXES


def read_fit(path: str, advice: str = _MAKE_A_FIT) -> "Fit":
    """A saved fit, or the one in a folder that `analyze` wrote."""
    from bayesrepair.inference.result import load

    if Path(path).suffix.lower() in _LOG_SUFFIXES:
        raise BayesRepairError(f"{path} looks like a failure log, not a saved fit. {advice}")
    return load(path)


def read_source(text: str) -> "Fit | Model | Analysed":
    """A saved fit if the text names a file, an analysis if a folder, and else a model."""
    named_like_a_file = re.search(r"\.[A-Za-z]+$", text) and not text.endswith("math.inf")
    if os.path.exists(expanded(text)) or named_like_a_file or ("(" not in text and os.sep in text):
        from bayesrepair.inference.sources import as_saved

        return as_saved(read_fit(text), text)
    try:
        return parse_model(text)
    except BayesRepairError as error:
        if not re.fullmatch(r"[\w-]+", text):
            raise
        raise BayesRepairError(f"There is no file or folder {text}. {error}") from None


def read_screening_source(text: str) -> "Fit | Model | Analysed | Path":
    """The same, but a file of a burn-in's own fits stays a path."""
    from bayesrepair.decisions.burn_in.saving import saved_lines

    is_own = os.path.isfile(file := expanded(text)) and saved_lines(file) is not None
    return file if is_own else read_source(text)


def read_subjects(
    source: str,
    reading: Reading,
    arguments: dict[str, Any],
    takes_log: bool = False,
    read_saved: Callable[[str], Any] = read_source,
) -> tuple[Any, dict[str, Any]]:
    """The source, and the arguments with their `fleet` read. `reading` holds for both logs."""
    from_log = takes_log and is_log(source)
    given = read_fleet(source, reading) if from_log else read_saved(source)
    if "fleet" in arguments:
        return given, arguments | {"fleet": read_fleet(arguments["fleet"], reading)}
    if reading and not from_log:
        raise BayesRepairError(
            f"{option(next(iter(reading)))} says how to read a log, so it needs "
            f"{'one' if takes_log else '--fleet FILE'}."
        )
    return given, arguments
