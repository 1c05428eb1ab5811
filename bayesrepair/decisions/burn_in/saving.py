"""The fits behind a burn-in, as one file in the format of `inference/storage.py`.

Product i has the groups `mix{i}`, its models' draws; `fleet{i}`, the histories that they account
for; and `log{i}`, its test log, if they were fitted to one.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import write_files
from bayesrepair._notes import Note
from bayesrepair.decisions.burn_in.line import Line, Lines
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference import storage
from bayesrepair.inference.draws import Source
from bayesrepair.inference.mix import Mix
from bayesrepair.model.spec import from_spec, to_spec


def save_lines(lines: Lines, path: str | os.PathLike[str]) -> None:
    """The file is written whole or not at all."""
    products, groups = {}, dict[str, xr.Dataset]()
    for i, (name, line) in enumerate(lines.of_product.items()):
        if line.fitted.fleet is None:
            raise BayesRepairError(
                "A known model has no fit to save. Give a test log as the source, or use the model "
                "again for the next lot."
            )
        about: dict[str, Any] = {"acceleration": to_spec(line.acceleration)}
        about["notes"] = _listed(line.notes)
        about["mix"], groups[f"/mix{i}"] = storage.mix_parts(Mix(line.fitted.members, ()))
        about["fleet"], groups[f"/fleet{i}"] = storage.fleet_parts(line.fitted.fleet)
        if line.log is not None:
            about["log"], groups[f"/log{i}"] = storage.fleet_parts(Fleet(line.log))
        products[name] = about
    record = {"products": products, "by": lines.by, "notes": _listed(lines.notes)}
    write_files({Path(path): storage.netcdf({storage.BURN_IN: "lines"}, record, groups)})


def saved_lines(path: str | os.PathLike[str]) -> Lines | None:
    """None if the file is a saved fit of another kind."""
    return storage.read_with(_parsed, path)


def _parsed(tree: Any, record: dict[str, Any]) -> Lines | None:
    if storage.BURN_IN not in tree.attrs:
        return None
    lines = {}
    for i, (name, about) in enumerate(record["products"].items()):
        members = storage.mix_from(about["mix"], tree[f"mix{i}"]).members
        fitted = Source(members, storage.fleet_from(about["fleet"], tree[f"fleet{i}"]))
        log = storage.fleet_from(about["log"], tree[f"log{i}"]).internal if "log" in about else None
        lines[name] = Line(fitted, from_spec(about["acceleration"]), _notes(about), log=log)
    return Lines(lines, record["by"], _notes(record))


def _listed(notes: Iterable[Note]) -> list[tuple[str, str, int, str]]:
    return [(note, note.code, int(note.severity), note.plain) for note in notes]


def _notes(record: dict[str, Any]) -> tuple[Note, ...]:
    return tuple(Note(*each) for each in record["notes"])
