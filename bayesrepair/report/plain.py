"""Results as data that strict JSON can hold."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._results import Result, sentences
from bayesrepair.inference.result import Fit
from bayesrepair.model.model import model_name


def plain(value: Any) -> Any:
    """A missing number becomes null, and an infinite one the text "Infinity" or "-Infinity"."""
    if isinstance(value, float):
        if math.isinf(value):
            return "Infinity" if value > 0 else "-Infinity"
        return None if math.isnan(value) else float(value)
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, pd.Timestamp):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, Result):
        return headline(value) | {"table": plain(value.to_frame())}
    if isinstance(value, pd.DataFrame):
        return plain(flat(value).to_dict("records"))
    if isinstance(value, (Mapping, pd.Series)):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (np.generic, np.ndarray, xr.DataArray)):
        return plain(np.asarray(value).tolist())
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return None if value is pd.NA or value is pd.NaT else str(value)


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, if that has names."""
    return table.reset_index(drop=not any(table.index.names))


def headline(result: Any) -> dict[str, Any]:
    """A result's sentences as `summary`, and those of its public fields that are no arrays."""
    names = [field.name for field in dataclasses.fields(result)]
    names += [name for name, member in vars(type(result)).items() if isinstance(member, property)]
    found = {name: getattr(result, name) for name in names if name != "internal"}
    small = {name: plain(value) for name, value in found.items() if _is_small(value)}
    return {"summary": sentences(result), **small}


def fit_facts(fit: Fit, probability: float = 0.9) -> dict[str, Any]:
    """A fit's model, data, parameters and checks."""
    return {
        "model": model_name(fit.model),
        "units": fit.fleet.n_units,
        "failures": fit.fleet.n_failures,
        "time_unit": fit.fleet.time_unit,
        "parameters": plain(fit.summary(probability)),
        "diagnostics": headline(fit.diagnostics),
        **headline(fit),
    }


def _is_small(value: Any) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, (list, tuple)):
        return all(map(_is_small, value))
    if isinstance(value, (np.ndarray, xr.DataArray)):
        return value.ndim == 0
    return value is None or isinstance(
        value, (str, int, float, np.generic, os.PathLike, pd.Timestamp)
    )
