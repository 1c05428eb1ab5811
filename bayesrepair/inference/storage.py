"""A fit as one netCDF file, with no pickle.

Format 1 has the groups `posterior` and `sample_stats`, as ArviZ knows them; `sampled`, the
sampler's own quantities; `fleet`, the histories; and `record`, UTF-8 JSON with all that is text.
Every array carries a checksum. A change here needs a new format number and a migration in `load`.
"""

from __future__ import annotations

import json
import os
import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import atomic
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.diagnostics import Diagnostics
from bayesrepair.inference.result import Fit, variables
from bayesrepair.model import repairs
from bayesrepair.model.spec import from_spec, to_spec

FORMAT = 1
_FORMAT_KEY = "bayesrepair_format"
_FLEET = ("entry", "end", "offsets", "ages", "repairs", "renewal_offsets", "renewals")


def _column(values: pd.Series) -> dict[str, Any]:
    plain = values.astype(object).where(values.notna(), None).tolist()
    return {"name": values.name, "dtype": str(values.dtype), "values": plain}


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    fleet = fit.fleet
    record = {
        "model": to_spec(fit.model),
        "described": to_spec(fit._described),
        "notes": fit.notes,
        "doubts": fit._doubts,
        "seed": fit.seed,
        "versions": dict(fit.versions),
        "divergences": fit.diagnostics.divergences,
        "convergence": fit.diagnostics._rows,
        "units": fleet.units.tolist(),
        "covariates": [_column(fleet._covariates[name]) for name in fleet._covariates],
        "time_unit": fleet.time_unit,
        "fleet_notes": fleet.notes,
        "set_aside": fleet.set_aside.to_dict("list"),
    }
    text = np.frombuffer(json.dumps(record, default=str).encode(), dtype=np.uint8)
    about = {
        _FORMAT_KEY: FORMAT,
        "model": fit.model._name(),
        "versions": json.dumps(record["versions"]),
    }
    groups = {
        "/": xr.Dataset(attrs=about),
        "/posterior": fit.posterior,
        "/sample_stats": fit._dataset(fit._stats),
        "/sampled": fit._dataset({f"sampled{i}": x for i, x in enumerate(fit._sampled.values())}),
        "/fleet": xr.Dataset({n: (f"{n}_index", getattr(fleet, f"_{n}")) for n in _FLEET}),
        "/record": xr.Dataset({"json": ("byte", text)}),
    }
    checked = {"fletcher32": True, "zlib": True, "complevel": 1}
    encoding = {
        group: {name: dict(checked) for name, x in data.data_vars.items() if x.size}
        for group, data in groups.items()
    }
    with atomic(path) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one.

    `path` may also be a folder that `analyze` wrote.

    >>> import pathlib, tempfile
    >>> import bayesrepair as br
    >>> fit = br.fit(br.dataset("valve_seats"), br.Model(br.Minimal()))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "fit.nc"))
    ...     br.load(pathlib.Path(folder, "fit.nc")).posterior.equals(fit.posterior)
    True
    """
    if isinstance(path, (str, os.PathLike)) and Path(path).is_dir():
        path = Path(path, "fit.nc")
    if not isinstance(path, (str, os.PathLike)) or not Path(path).is_file():
        raise BayesRepairError(f"There is no file {path}. Check the name and the folder.")
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf") as tree:
            if _FORMAT_KEY not in tree.attrs:
                raise BayesRepairError(
                    f"{path} is a netCDF file, but not a fit saved by bayesrepair."
                )
            if (found := int(tree.attrs[_FORMAT_KEY])) > FORMAT:
                raise BayesRepairError(
                    f"{path} is a saved fit of format {found}, and this release reads formats up "
                    f"to {FORMAT}. Upgrade bayesrepair to open it."
                )
            return _read(tree.load())
    except BayesRepairError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the libraries
        raise BayesRepairError(
            f"{path} is not a saved fit, or is damaged ({type(error).__name__}: {error}). Restore "
            "it from a copy, or fit the model again."
        ) from error


def _read(tree: Any) -> Fit:
    record = json.loads(tree["record/json"].values.tobytes())
    columns = {
        column["name"]: pd.Series(column["values"], dtype=object).astype(column["dtype"])
        for column in record["covariates"]
    }
    fleet = Fleet(
        units=np.array(record["units"], dtype=object),
        **{f"_{name}": tree[f"fleet/{name}"].values for name in _FLEET},
        _covariates=pd.DataFrame(columns, index=pd.RangeIndex(len(record["units"]))),
        time_unit=record["time_unit"],
        notes=tuple(record["fleet_notes"]),
        _set_aside=pd.DataFrame(record["set_aside"]) if record["set_aside"]["row"] else None,
    )
    for module in pkgutil.iter_modules(repairs.__path__):  # each registers its classes
        import_module(f"{repairs.__name__}.{module.name}")
    model = from_spec(record["model"])
    values = {}
    for name, dimension, members in variables(model):
        draws = tree[f"posterior/{name}"].values
        for i, member in enumerate(members):
            values[member.name] = draws if dimension is None else draws[..., i]
    whole = fleet._offsets[-1] == fleet.n_failures and len(fleet._end) == fleet.n_units
    if not whole or any(np.isnan(x).any() for x in (fleet._ages, fleet._end, *values.values())):
        raise ValueError("some of its numbers are missing")
    return Fit(
        fleet,
        model,
        Diagnostics(record["divergences"], tuple(map(tuple, record["convergence"]))),
        tuple(record["notes"]),
        record["seed"],
        record["versions"],
        from_spec(record["described"]),
        {name: values[name] for name in model._unknown()},
        {name: tree[f"sampled/sampled{i}"].values for i, name in enumerate(model._sampled())},
        {str(name): x.values for name, x in tree["sample_stats"].data_vars.items()},
        tuple(map(tuple, record["doubts"])),
    )
