"""A fit as one netCDF file, with no pickle.

It has the groups `posterior` and `sample_stats`, as ArviZ knows them; `sampled`, the sampler's own
quantities; `fleet`, the histories; and `record`, UTF-8 JSON with all that is text. The best fit of
an analysis also has `mix`, with the draws and the drift of each of its models. The fits of a
burn-in are a file of another kind, from the same parts: see `decisions/burn_in/saving.py`.
Format 3 lacks the fleet's `multiplicity`, since it gave every counted failure an age, and its
`origin`, conditions, currency, time zone and portions, and its notes' plain words; in its mix, no
group drifts, a unit's own drift does not fade, and a replay has no parts.
Format 2 also lacks its `pace`, `windows`, preventive work and details of failures.
Format 1 also lacks the mix, and the fleet's `in_service` and `retirement`.

Every array carries a checksum. From format 4, so does the whole file, in last bytes that other
readers ignore. A change that an earlier release would misread needs a new format number, and a
migration in `read`. A key that is only added to `record` needs neither.
"""

from __future__ import annotations

import hashlib
import io
import json
import math
import os
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import expanded
from bayesrepair._ledger import will_read
from bayesrepair._notes import Note, Severity, remark
from bayesrepair.fleet.conditions import ROW_ARRAYS, UNIT_ARRAYS, Conditions
from bayesrepair.fleet.fleet import SIMULATED, WARNING, Fleet
from bayesrepair.fleet.records import CAUSE, COST, DOWNTIME, PORTIONS, Records
from bayesrepair.fleet.windows import ARRAYS, Windows
from bayesrepair.inference.diagnostics import Convergence, Diagnostics
from bayesrepair.inference.draws import Draws
from bayesrepair.inference.drift import FittedDrift
from bayesrepair.inference.mix import Mix, Replay
from bayesrepair.inference.own_drift import OwnDrift
from bayesrepair.inference.part_levels import AHEAD
from bayesrepair.inference.samples import FitFields, Samples, posterior_of, variables
from bayesrepair.model import repairs
from bayesrepair.model.model import model_name, priors_of, sampled_priors
from bayesrepair.model.spec import from_spec, to_spec

FORMAT = 4
_FORMAT_KEY = "bayesrepair_format"
BURN_IN = "burn_in"  # the attribute that marks a file as the fits of a burn-in
_Saved = TypeVar("_Saved")
_SEAL = b"bayesrepair sha256:"
ANALYSIS_FILES = ("report.html", "fit.nc", "forecast.csv", "summary.json")  # what `analyze` writes


def _column(values: pd.Series) -> dict[str, Any]:
    plain = values.astype(object).where(values.notna(), None).tolist()
    return {"name": values.name, "dtype": str(values.dtype), "values": plain}


def _frame(columns: list[dict[str, Any]], size: int) -> pd.DataFrame:
    series = {x["name"]: pd.Series(x["values"], dtype=object).astype(x["dtype"]) for x in columns}
    return pd.DataFrame(series, index=pd.RangeIndex(size))


def _marks(notes: tuple[Note, ...]) -> list[tuple[str, int, str]]:
    return [(note.code, int(note.severity), note.plain) for note in notes]


def _notes(record: dict[str, Any], key: str) -> tuple[Note, ...]:
    if f"{key}_marks" in record:
        return tuple(
            Note(text, *mark)
            for text, mark in zip(record[key], record[f"{key}_marks"], strict=True)
        )
    # The first release saved no codes, and marked these two kinds of note by how they begin.
    return tuple(
        Note(text)
        if text.startswith(WARNING)
        else remark(text, SIMULATED if text.startswith("Simulated") else "")
        for text in record[key]
    )


def _listed(doubts: tuple[Note, ...]) -> list[tuple[str, str, bool, str]]:
    return [(note.code, note, note.severity == Severity.SERIOUS, note.plain) for note in doubts]


def _doubts(listed: list[list[Any]]) -> tuple[Note, ...]:
    return tuple(
        Note(text, topic, Severity.SERIOUS if serious else Severity.CAUTION, *plain)
        for topic, text, serious, *plain in listed
    )


def _drift_fields(drift: FittedDrift | None) -> dict[str, Any]:
    parts = [x for x in (drift, drift and drift.own) if x is not None]
    return {f.name: getattr(x, f.name) for x in parts for f in fields(x) if f.name != "own"}


def _drift(saved: dict[str, Any]) -> FittedDrift | None:
    own = {f.name: saved.pop(f.name) for f in fields(OwnDrift) if f.name in saved}
    if np.ndim(own.get("unit_factor", 0)) == 1:  # a unit had one factor, for all the time ahead
        own |= {x: np.outer(own[x], np.ones(len(AHEAD))) for x in ("unit_factor", "unit_spread")}
        own["half_life"] /= np.ptp(saved["edges"])
    has_own = len(own.get("unit_factor", ()))
    return FittedDrift(**saved, own=OwnDrift(**own) if has_own else None) if saved else None


def _arrays_of(member: Draws) -> list[np.ndarray]:
    return list(map(np.asarray, [*member.values.values(), *_drift_fields(member.drift).values()]))


def mix_parts(mix: Mix) -> tuple[dict[str, Any], xr.Dataset]:
    """Its text, and its numbers end to end, since netCDF is slow to write many small arrays."""
    members = [
        {
            "settings": {"share": x.share, "name": x.name, "optional": x.optional},
            "models": {"model": to_spec(x.model), "described": to_spec(x.described)},
            "values": list(x.values),
            "drift": list(_drift_fields(x.drift)),
            "arrays": [(array.shape, array.dtype.name) for array in _arrays_of(x)],
        }
        for x in mix.every_model
    ]
    about: dict[str, Any] = {
        "members": members[: len(mix.members)],
        "ageing": members[len(mix.members) :],
    }
    about |= {"replays": list(mix.replays), "doubts": _listed(mix.doubts)}
    numbers = [x.ravel() for member in mix.every_model for x in _arrays_of(member)]
    return about, xr.Dataset({"numbers": ("number", np.concatenate([[], *numbers]))})


def mix_from(about: dict[str, Any], group: Any) -> Mix:
    """From what `mix_parts` gave."""
    members, numbers = [], group["numbers"].values
    for member in [*about["members"], *about.get("ageing", ())]:
        arrays = []
        for shape, kind in member["arrays"]:
            own, numbers = np.split(numbers, [math.prod(shape)])
            arrays.append(own.reshape(shape).astype(kind)[()])
        values = dict(zip(member["values"], arrays, strict=False))
        drift = dict(zip(member["drift"], arrays[len(values) :], strict=True))
        models = {key: from_spec(spec) for key, spec in member["models"].items()}
        members.append(
            Draws(
                values=values,
                drift=_drift(drift),
                **models,
                **member["settings"],
            )
        )
    ageing = members.pop() if about.get("ageing") else None
    replays = tuple(map(Replay.from_saved, about["replays"]))
    return Mix(tuple(members), replays, _doubts(about["doubts"]), ageing)


def fleet_parts(fleet: Fleet) -> tuple[dict[str, Any], xr.Dataset]:
    """Its text and its numbers."""
    records = fleet.internal
    arrays = {name: x for name, x in records.arrays().items() if name != "units"}
    windows = records.windows
    for name in ("offsets", *ARRAYS) if windows else ():
        arrays[f"window_{name}"] = getattr(windows, name)
    arrays |= {f"failure_{name}": x for name, x in records.details.items() if name != PORTIONS}
    conditions = records.conditions
    for name in ("offsets", *ROW_ARRAYS, *UNIT_ARRAYS) if conditions else ():
        arrays[f"condition_{name}"] = getattr(conditions, name)
    causes = None
    if CAUSE in records.details:
        arrays[f"failure_{CAUSE}"], causes = pd.factorize(records.details[CAUSE])
    record = {
        "causes": None if causes is None else causes.tolist(),
        "portions": records.details[PORTIONS].tolist() if PORTIONS in records.details else None,
        "windows": windows and {"grouped": windows.grouped, "usage_name": windows.usage_name},
        "conditions": conditions and [_column(x) for _, x in conditions.values.items()],
        "conditions_shared": conditions and conditions.shared,
        "ages_known": records.ages_known,
        "currency": records.currency,
        "timezone": records.timezone,
        "headings": dict(records.headings),
        "units": fleet.units.tolist(),
        "covariates": [_column(records.covariates[name]) for name in records.covariates],
        "time_unit": fleet.time_unit,
        "acceleration": to_spec(fleet.acceleration),
        "fleet_notes": fleet.notes,
        "fleet_notes_marks": _marks(fleet.notes),
        "set_aside": fleet.set_aside.to_dict("list"),
    }
    return record, xr.Dataset({name: (f"{name}_index", x) for name, x in arrays.items()})


def content_of(fit: FitFields) -> bytes:
    """The file that holds a fit."""
    samples = fit.internal
    record, histories = fleet_parts(fit.fleet)
    record |= {
        "model": to_spec(fit.model),
        "described": to_spec(samples.described),
        "notes": fit.notes,
        "notes_marks": _marks(fit.notes),
        "doubts": _listed(samples.doubts),
        "mix": None,
        "seed": fit.seed,
        "versions": dict(fit.versions),
        "divergences": fit.diagnostics.divergences,
        "convergence": fit.diagnostics.internal,
    }
    groups = {
        "/posterior": posterior_of(fit),
        "/sample_stats": samples.dataset(samples.stats),
        "/sampled": samples.dataset(
            {f"sampled{i}": x for i, x in enumerate(samples.quantities.values())}
        ),
        "/fleet": histories,
    }
    if samples.mix is not None:
        record["mix"], groups["/mix"] = mix_parts(samples.mix)
    about = {"model": model_name(fit.model), "versions": json.dumps(record["versions"])}
    return netcdf(about, record, groups)


def netcdf(about: dict[str, str], record: dict[str, Any], groups: dict[str, xr.Dataset]) -> bytes:
    """It is made in memory, because HDF5 crashes the process when one of its own writes fails."""
    text = np.frombuffer(json.dumps(record, default=str).encode(), dtype=np.uint8)
    groups = {
        "/": xr.Dataset(attrs={_FORMAT_KEY: FORMAT, **about}),
        **groups,
        "/record": xr.Dataset({"json": ("byte", text)}),
    }
    checked = {"fletcher32": True, "zlib": True, "complevel": 1}
    # From HDF5 1.10 on, the index of an array has a checksum too. Damage to an older one can crash.
    # `to_netcdf` would be shorter, but in older releases of xarray it takes only a path.
    with h5netcdf.File(content := io.BytesIO(), "w", libver=("v110", "v110")) as file:
        for group, data in groups.items():
            encoding = {name: dict(checked) for name, x in data.data_vars.items() if x.size}
            store = xr.backends.H5NetCDFStore(file, group=group, mode="w")
            data.dump_to_store(store, encoding=encoding)
    return content.getvalue() + _SEAL + hashlib.sha256(content.getvalue()).digest()


def _verified(content: bytes) -> io.BytesIO:
    """HDF5 has no checksum on its heap of text, and can loop for ever on damage there."""
    body, seal, digest = content.rpartition(_SEAL)
    if seal and hashlib.sha256(body).digest() != digest:
        raise ValueError("its checksum does not match")
    return io.BytesIO(content)


def is_saved_fit(path: str | os.PathLike[str]) -> bool:
    """Whether this is meant as a saved fit or the folder of one, and not as a log."""
    if not (file := expanded(path)).is_file():
        return file.is_dir() or file.suffix.lower() in ("", ".nc")
    with suppress(OSError), file.open("rb") as opened:
        return opened.read(4) == b"\x89HDF" or file.suffix.lower() == ".nc"
    return False


def read(path: str | os.PathLike[str]) -> FitFields:
    """What `content_of` made, in this release or an earlier one."""
    return read_with(_parsed, path)


def read_with(
    parse: Callable[[Any, dict[str, Any]], _Saved], path: str | os.PathLike[str]
) -> _Saved:
    """What `parse` makes of the groups and the record of a file that `netcdf` made."""
    if isinstance(path, (str, os.PathLike)) and os.path.isdir(path := expanded(path)):
        # An analysis's files belong together. Only its page may be drawn again in its place.
        if os.path.exists(Path(path, "summary.json")):
            will_read(*(Path(path, name) for name in ANALYSIS_FILES if name != "report.html"))
        path = Path(path, "fit.nc")
    try:
        if not isinstance(path, Path) or not path.is_file():
            raise BayesRepairError(f"There is no file {path}. Check the name and the folder.")
        will_read(path)
        content = path.read_bytes()  # HDF5's own opening fails on another reader's lock
    except OSError as error:
        raise BayesRepairError(
            f"Cannot open {path}: {error.strerror or error}. If another program has it locked, "
            "close it there and try again. Otherwise check that you may read the file."
        ) from error
    try:
        with xr.open_datatree(_verified(content), engine="h5netcdf") as tree:
            if _FORMAT_KEY not in tree.attrs:
                raise BayesRepairError(
                    f"{path} is a netCDF file, but not a fit saved by bayesrepair."
                )
            if (found := int(tree.attrs[_FORMAT_KEY])) > FORMAT:
                raise BayesRepairError(
                    f"{path} is a saved fit of format {found}, and this release reads formats up "
                    f"to {FORMAT}. Upgrade bayesrepair to open it."
                )
            for module in pkgutil.iter_modules(repairs.__path__):  # each registers its classes
                import_module(f"{repairs.__name__}.{module.name}")
            text = np.asarray(tree.load()["record/json"]).tobytes()
            return parse(tree, json.loads(text))
    except BayesRepairError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the libraries
        raise BayesRepairError(
            f"{path} is not a saved fit, or is damaged ({type(error).__name__}: {error}). Restore "
            "it from a copy, or fit the model again."
        ) from error


def fleet_from(record: dict[str, Any], group: Any) -> Fleet:
    """From what `fleet_parts` gave."""
    size = len(record["units"])
    arrays: dict[str, Any] = {name: x.values for name, x in group.data_vars.items()}
    if (
        int(group.root.attrs[_FORMAT_KEY]) == 1
    ):  # it knew of no dates, and of no unit out of service
        arrays |= {"in_service": np.full(size, np.nan), "retirement": np.full(size, np.inf)}
    lacking = {"pace": np.ones(size), "pm_offsets": np.zeros(size + 1, np.int64)}
    lacking["origin"] = np.full(size, np.nan)
    lacking["multiplicity"] = np.ones(len(arrays["ages"]), np.int64)
    arrays = lacking | {"pms": np.zeros(0), "pm_costs": np.zeros(0)} | arrays
    details = {
        x: arrays.pop(f"failure_{x}") for x in (CAUSE, COST, DOWNTIME) if f"failure_{x}" in arrays
    }
    if CAUSE in details:
        details[CAUSE] = np.array(record["causes"], dtype=object)[details[CAUSE]]
    if portions := record.get("portions"):
        details[PORTIONS] = np.fromiter((tuple(map(tuple, x)) for x in portions), object)
    if about := record.get("windows"):
        own = {name: arrays.pop(f"window_{name}") for name in ("offsets", *ARRAYS)}
        arrays["windows"] = Windows(**own, **about)
    if columns := record.get("conditions"):
        own = {x: arrays.pop(f"condition_{x}") for x in ("offsets", *ROW_ARRAYS, *UNIT_ARRAYS)}
        table = _frame(columns, len(own["start"]))
        arrays["conditions"] = Conditions(table, **own, shared=record["conditions_shared"])
    records = Records(
        details=details,
        currency=record.get("currency"),
        timezone=record.get("timezone"),
        headings=record.get("headings", {}),
        ages_known=record.get("ages_known", True),
        units=np.array(record["units"], dtype=object),
        **arrays,
        covariates=_frame(record["covariates"], size),
        set_aside=pd.DataFrame(record["set_aside"]) if record["set_aside"]["row"] else None,
    )
    whole = records.offsets[-1] == len(records.ages) and len(records.end) == records.n_units
    if not whole or any(np.isnan(x).any() for x in (records.ages, records.end)):
        raise ValueError("some of its numbers are missing")
    notes = _notes(record, "fleet_notes")
    return Fleet(records, record["time_unit"], notes, from_spec(record.get("acceleration")))


def _parsed(tree: Any, record: dict[str, Any]) -> FitFields:
    if BURN_IN in tree.attrs:
        raise BayesRepairError(
            "This file holds the fits of a burn-in, which only burn_in and burn_in_duration take "
            "as their source. For any other question, fit or analyze the log."
        )
    model = from_spec(record["model"])
    values = {}
    for name, _, members in variables(model):
        draws = tree[f"posterior/{name}"].values
        for i, member in enumerate(members):
            values[member.name] = draws[..., i] if member.role.dimension else draws
    if any(np.isnan(x).any() for x in values.values()):
        raise ValueError("some of its numbers are missing")
    samples = Samples(
        from_spec(record["described"]),
        {name: values[name] for name in priors_of(model)},
        {name: tree[f"sampled/sampled{i}"].values for i, name in enumerate(sampled_priors(model))},
        {str(name): x.values for name, x in tree["sample_stats"].data_vars.items()},
        _doubts(record["doubts"]),
        mix_from(record["mix"], tree["mix"]) if record.get("mix") else None,
    )
    return FitFields(
        fleet_from(record, tree["fleet"]),
        model,
        Diagnostics(record["divergences"], tuple(map(Convergence._make, record["convergence"]))),
        _notes(record, "notes"),
        record["seed"],
        record["versions"],
        samples,
    )
