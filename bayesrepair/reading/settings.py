"""A reading as a small TOML file, whose keys are the options of `read`."""

from __future__ import annotations

import numbers
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import expanded, write_text
from bayesrepair._ledger import will_read
from bayesrepair._wording import listed
from bayesrepair.fleet.acceleration import is_uncertain
from bayesrepair.reading.acceleration_text import parse_acceleration, prior_text
from bayesrepair.reading.layout import (
    BLANK,
    FACTS,
    MEANINGS,
    OF_SAVED_DATE,
    OPTIONS,
    TABLES,
    Layout,
    conditions_of,
)
from bayesrepair.reading.questions import Options, with_answer

_KEYS = [*OPTIONS, "acceleration", *OF_SAVED_DATE]
_NAMES = ("unit", "register_unit", "ignore", "time", "count", "cost", "merge")
_WORDS_OR_NUMBERS = ("sheet", "register_sheet", "acceleration")
# The lists and tables that a key may hold, from the outside in. Any other holds one value.
_NESTING: dict[str, list[tuple[type, ...]]] = {
    **{name: [(list,)] for name in _NAMES},
    **{name: [(list,), (dict,)] for name in FACTS},
    "codes": [(dict,)],
    "where": [(list,), (dict,), (dict, list), (list, dict), (list, dict, list)],
}
_HEADING = """\
# How bayesrepair reads this log. Give it to any command as --settings, or to read() as settings=.
# The keys are the reading options, and one that is given directly overrides its key here.
"""
_ABOUT_AS_OF = "# Change as_of for each later export, which is known by its rows after last_row.\n"
_ABOUT_MOVING = """\
# A later export, known by its rows after last_row, is taken to be complete up to where they end.
# To be asked for its date instead, remove as_of_moves.
"""


def resolved(given: Options) -> dict[str, Any]:
    """The options that were given, and for the rest, those of any file of settings among them."""
    # A switch that is off by default, and left so, does not override the file.
    direct = {k: x for k, x in given.items() if x is not False or getattr(Layout, k, None) is None}
    if (path := direct.pop("settings", None)) is None:
        return direct
    saved = _read_settings(path)
    last_row = str(saved.pop("last_row", ""))
    options = with_answer(saved, direct)
    options |= {name: direct[name] for name in ("codes", "merge") if name in direct}
    if "as_of" in saved and "as_of" not in direct:
        options["last_row"] = last_row
    return options


def _read_settings(path: Any) -> dict[str, Any]:
    try:
        path = expanded(path)
        written = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, TypeError, RecursionError) as error:
        cause = getattr(error, "strerror", None) or error
        cause = "its brackets nest too deeply" if isinstance(error, RecursionError) else cause
        raise BayesRepairError(f"Cannot read the settings in {path}: {cause}.") from error
    if twice := [name for name in written if "-" in name and name.replace("-", "_") in written]:
        raise BayesRepairError(f"{path.name} gives {twice[0]} twice, in two spellings. Keep one.")
    written = {name.replace("-", "_"): value for name, value in written.items()}
    if unknown := [name for name in written if name not in _KEYS]:
        raise BayesRepairError(
            f"{path.name} has {listed(map(repr, unknown))}, which is no reading option. They are "
            f"{', '.join(_KEYS)}."
        )
    saved = {}
    for name, value in written.items():
        try:
            saved[name] = _option(name, value, path)
        except BayesRepairError as error:
            raise BayesRepairError(f"{path.name}, key {name}: {error}") from error
    will_read(path, *(saved[name] for name in TABLES if name in saved))
    return saved


def _option(name: str, value: Any, settings: Path) -> Any:
    """A key's value as `read` takes it. It is checked here, where the file can be named."""
    if not _is_nested_as(value, _NESTING.get(name, [])):
        kinds: dict[type, str] = {list: "a list", dict: "a table"}
        allowed = dict.fromkeys(kinds[nesting[0]] for nesting in _NESTING.get(name, []))
        raise BayesRepairError(
            f"Write {' or '.join(['one value', *allowed])}, with no more brackets."
        )
    if any(type(x) is int and abs(x) >= 2**63 for x in _values(value)):  # TOML's own limit
        raise BayesRepairError("Write a smaller number.")
    if name in TABLES:
        return _located(value, settings)
    if name in _WORDS_OR_NUMBERS and type(value) not in (str, int, float):
        raise BayesRepairError(f"Write text in quotation marks or a number, not {value}.")
    if name == "acceleration":
        return parse_acceleration(value) if isinstance(value, str) else value
    if name != "register_unit":  # whose register may be given directly
        Layout.of({name: value})
    return value


def _is_nested_as(value: object, allowed: list[tuple[type, ...]], around: tuple = ()) -> bool:
    if not isinstance(value, list | dict):
        return True
    around = (*around, type(value))
    items = value.values() if isinstance(value, dict) else value
    return around in allowed and all(_is_nested_as(item, allowed, around) for item in items)


def _values(value: object) -> list[object]:
    items = list(value.values()) if isinstance(value, dict) else value
    return [x for item in items for x in _values(item)] if isinstance(items, list) else [value]


def _located(file: object, settings: Path) -> Path:
    """A path counts from the settings' folder, or if they are a link, from that of its target."""
    if not isinstance(file, str) or not file or "\0" in file:
        raise BayesRepairError(f"Write a file's path in quotation marks, not {file!r}.")
    folders = settings.absolute().parent, Path(os.path.realpath(settings)).parent
    places = [folder / expanded(file) for folder in folders]
    return next(filter(os.path.exists, places), places[0])


def detected_options(layout: Layout) -> dict[str, Any]:
    """Those that would say outright what a reading worked out."""
    if layout.shape is not None or layout.wide:  # it names columns that we made
        return {}
    options = {name: getattr(layout, name) for name in OPTIONS if name != "currency"}
    options["codes"] = code_words(layout)
    return {name: x for name, x in options.items() if isinstance(x, str | list | dict | bool) and x}


def code_words(layout: Layout) -> dict[str, str]:
    return {code or BLANK: MEANINGS[kind] for code, kind in layout.codes.items()}


def write_settings(given: Options, path: Path) -> None:
    """Those options that differ from their defaults."""
    layout = Layout.of({name: x for name, x in given.items() if name != "acceleration"})
    options: dict[str, Any] = {
        name: getattr(layout, name, given[name]) for name in _KEYS if name in given
    }
    options["codes"] = code_words(layout)
    # Only the log's headings can tell which of several = ends a column's name.
    if not any(isinstance(x, str) and x.count("=") > 1 for x in layout.where):
        options["where"] = conditions_of(layout.where)
    for name in (name for name in TABLES if options.get(name) is not None):
        options[name] = _path_from(expanded(path), expanded(options[name]))
    plain = {name: _plain(name, x) for name, x in options.items() if x is not None}
    keys = tomli_w.dumps({name: x for name, x in plain.items() if x not in ([], {})})
    about_date = _ABOUT_MOVING if layout.as_of_moves else _ABOUT_AS_OF
    try:
        write_text(path, f"{_HEADING}{about_date if 'as_of' in plain else ''}\n{keys}")
    except UnicodeError as error:
        raise BayesRepairError(
            f"Cannot write {path}: a path or a value is not valid UTF-8. Rename it."
        ) from error


def _path_from(settings: Path, file: Path) -> str:
    """Links are followed first, since .. leads out of the folder that a link leads to."""
    folder = settings.parent.resolve()
    file = file.parent.resolve() / file.name
    # Settings that are a link have two folders, and only a whole path holds from both.
    if Path(os.path.realpath(settings)).parent != folder or file.drive != folder.drive:
        return file.as_posix()
    relative = Path(os.path.relpath(file, folder)).as_posix()
    return f"./{relative}" if relative.startswith("~") else relative


def _plain(name: str, value: object) -> object:
    if isinstance(value, bool):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(name, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if is_uncertain(value):
        return prior_text(value)
    if isinstance(value, str) or hasattr(value, "isoformat"):
        return str(value)
    raise BayesRepairError(f"A file of settings cannot hold {name}={value!r}. Give that directly.")
