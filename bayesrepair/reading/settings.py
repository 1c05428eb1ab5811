"""A reading as a small TOML file, whose keys are the options of `read`."""

from __future__ import annotations

import json
import numbers
import os
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import expanded, write_text
from bayesrepair._ledger import will_read
from bayesrepair._wording import listed
from bayesrepair.fleet.acceleration import is_uncertain
from bayesrepair.reading.acceleration_text import parse_acceleration, prior_text
from bayesrepair.reading.options import BLANK, MEANINGS, Options

_KEYS = [*(field.name for field in fields(Options) if field.name != "saved_as_of"), "acceleration"]
_FILES = ("register", "windows", "conditions")  # their paths count from the settings' folder
_HEADING = """\
# How bayesrepair reads this log. Give it to any command as --settings, or to read() as settings=.
# The keys are the reading options, and one that is given directly overrides its key here.
"""


def with_settings(given: dict[str, Any], path: str | os.PathLike[str]) -> dict[str, Any]:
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
    found = saved | given | {"saved_as_of": "as_of" in saved and "as_of" not in given}
    for name in ("where", "ignore"):
        each = (
            x[name] if isinstance(x[name], list) else [x[name]] for x in (saved, given) if name in x
        )
        found[name] = [item for items in each for item in items]
    return found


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


def write_settings(given: Mapping[str, Any], path: Path) -> None:
    """Those options that differ from their defaults."""
    options = Options(**{name: x for name, x in given.items() if name != "acceleration"})
    plain = {name: getattr(options, name, given.get(name)) for name in _KEYS if name in given}
    plain["codes"] = {code or BLANK: MEANINGS[kind] for code, kind in options.codes.items()}
    for name in (name for name in _FILES if plain.get(name)):
        plain[name] = Path(os.path.relpath(str(plain[name]), expanded(path).parent)).as_posix()
    lines, tables = [_HEADING], []
    for name, value in plain.items():
        if isinstance(value, Mapping):
            pairs = [f"{_toml(name, key)} = {_toml(name, x)}" for key, x in value.items()]
            tables += ["", f"[{name}]", *pairs] if pairs else []
        elif value is not None and value != []:
            remark = "  # change this for each later export" if name == "as_of" else ""
            lines.append(f"{name} = {_toml(name, value)}{remark}")
    write_text(path, "\n".join([*lines, *tables, ""]))
