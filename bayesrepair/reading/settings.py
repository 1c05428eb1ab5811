"""A reading as a small TOML file, whose keys are the options of `read`."""

from __future__ import annotations

import json
import numbers
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import expanded, write_text
from bayesrepair._ledger import will_read
from bayesrepair._wording import listed
from bayesrepair.fleet.acceleration import is_uncertain
from bayesrepair.reading.acceleration_text import parse_acceleration, prior_text
from bayesrepair.reading.layout import BLANK, MEANINGS, OPTIONS, Layout, conditions_of
from bayesrepair.reading.questions import Options, with_answer

_KEYS = [*OPTIONS, "acceleration", "last_row"]
_FILES = ("register", "windows", "conditions")  # their paths count from the settings' folder
_HEADING = """\
# How bayesrepair reads this log. Give it to any command as --settings, or to read() as settings=.
# The keys are the reading options, and one that is given directly overrides its key here.
"""


def resolved(given: Options) -> dict[str, Any]:
    """The options that were given, with those of a file of settings in the place of its name."""
    # A switch that is off by default, and left so, does not override the file.
    found = {k: x for k, x in given.items() if x is not False or getattr(Layout, k, None) is None}
    return found if (path := found.pop("settings", None)) is None else _with_settings(found, path)


def _with_settings(given: dict[str, Any], path: str | os.PathLike[str]) -> dict[str, Any]:
    """The options that were given, and the file's for the rest. `where` and `ignore` add up."""
    try:
        path = expanded(path)
        saved = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BayesRepairError(f"Cannot read the settings in {path}: {cause}.") from error
    if twice := [name for name in saved if "-" in name and name.replace("-", "_") in saved]:
        raise BayesRepairError(f"{path.name} gives {twice[0]} twice, in two spellings. Keep one.")
    saved = {name.replace("-", "_"): value for name, value in saved.items()}
    if unknown := [name for name in saved if name not in _KEYS]:
        raise BayesRepairError(
            f"{path.name} has {listed(map(repr, unknown))}, which is no reading option. They are "
            f"{', '.join(_KEYS)}."
        )
    for name in (name for name in _FILES if name in saved):
        saved[name] = path.parent / expanded(str(saved[name]))
    will_read(path, *(saved[name] for name in _FILES if name in saved))
    if isinstance(saved.get("acceleration"), str):
        saved["acceleration"] = parse_acceleration(saved["acceleration"])
    last_row = str(saved.pop("last_row", ""))
    found = with_answer(saved, given) | {
        name: given[name] for name in ("codes", "merge") if name in given
    }
    return found | {"last_row": last_row} if "as_of" in saved and "as_of" not in given else found


def _toml(name: str, value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return str(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(_toml(name, item) for item in value)}]"
    if is_uncertain(value):
        value = prior_text(value)
    if isinstance(value, str) or hasattr(value, "isoformat"):
        return json.dumps(str(value), ensure_ascii=False)
    raise BayesRepairError(f"A file of settings cannot hold {name}={value!r}. Give that directly.")


def settings_of(layout: Layout, given: Options) -> dict[str, Any]:
    """The options that were given, and those that were detected, to give that reading again."""
    found = resolved(given)
    if layout.shape is None and not layout.wide:  # or the layout names columns that we made
        detected = {name: getattr(layout, name) for name in OPTIONS if name != "currency"}
        detected["codes"] = {code: MEANINGS[kind] for code, kind in layout.codes.items()}
        found |= {
            name: x for name, x in detected.items() if isinstance(x, str | list | dict | bool) and x
        }
    return found | {"last_row": layout.last_row} if "as_of" in found else found


def write_settings(given: Options, path: Path) -> None:
    """Those options that differ from their defaults."""
    layout = Layout.of({name: x for name, x in given.items() if name != "acceleration"})
    plain = {name: getattr(layout, name, given.get(name)) for name in _KEYS if name in given}
    plain["codes"] = {code or BLANK: MEANINGS[kind] for code, kind in layout.codes.items()}
    plain["where"] = (
        conditions_of(layout.where)
        if not any(isinstance(x, str) and x.count("=") > 1 for x in layout.where)
        else layout.where
    )
    for name in (name for name in _FILES if plain.get(name)):
        plain[name] = Path(os.path.relpath(str(plain[name]), expanded(path).parent)).as_posix()
    lines, tables = [_HEADING], []
    for name, value in plain.items():
        if isinstance(value, Mapping):
            pairs = [f"{_toml(name, key)} = {_toml(name, x)}" for key, x in value.items()]
            tables += ["", f"[{name}]", *pairs] if pairs else []
        elif value is not None and value not in ([], ()):
            remark = "  # change this for each later export" if name == "as_of" else ""
            lines.append(f"{name} = {_toml(name, value)}{remark}")
    write_text(path, "\n".join([*lines, *tables, ""]))
