"""The Fit: a posterior, with the data and the model that it came from."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair import _compat
from bayesrepair._errors import open_probability
from bayesrepair._results import Result, number
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.diagnostics import Diagnostics
from bayesrepair.inference.draws import Draws
from bayesrepair.model.model import Model
from bayesrepair.model.parts import Parameter

CHAINS = ("chain", "draw")
_MOST_POINTWISE = 5e7  # values in idata's log_likelihood group


def variables(model: Model) -> Iterator[tuple[str, str | None, list[Parameter]]]:
    """Each variable of the posterior: its name, its extra dimension, and its elements."""
    unknown = model._unknown()
    groups: dict[str, list[Parameter]] = {}
    for parameter in model._parameters():
        groups.setdefault(parameter.name.partition("[")[0], []).append(parameter)
    for name, members in groups.items():
        if free := [member for member in members if member.name in unknown]:
            first = members[0]
            dimension = first.owner._VECTORS.get(first.field)
            suffix = name.removeprefix(first.field)
            # A reference level's coefficient is no estimate, but each class keeps its place.
            yield name, dimension and dimension + suffix, free if name == "coef" else members


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A model's posterior for a fleet. `fit` and `load` make one.

    `model` holds the priors that were used. `notes` says what was done that you might not expect.
    `versions` names the libraries that made the fit.
    """

    fleet: Fleet
    model: Model
    diagnostics: Diagnostics
    notes: tuple[str, ...]
    seed: int
    versions: Mapping[str, str]
    _described: Model  # as the user gave it
    _values: Mapping[str, np.ndarray]  # chain by draw, for each unknown parameter
    _sampled: Mapping[str, np.ndarray]  # the same, for the quantities of `model._sampled()`
    _stats: Mapping[str, np.ndarray]
    # What `analyze` found against this model, as (topic, text, whether it is serious).
    _doubts: tuple[tuple[str, str, bool], ...] = ()

    @cached_property
    def _draws(self) -> Draws:
        return Draws(self.model, {name: x.ravel() for name, x in self._values.items()}, self.fleet)

    def _warnings(self) -> list[str]:
        """What anyone who takes an answer from this fit must be told."""
        found = [text for _, text, serious in self._doubts if serious]
        if not self.diagnostics.passed:
            found.append("This fit failed the sampler's checks, so answers from it are rough.")
        return found

    def _dataset(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        chains, draws = self._stats["diverging"].shape
        return xr.Dataset(
            {name: (CHAINS, x.copy()) for name, x in arrays.items()},
            coords={"chain": np.arange(chains), "draw": np.arange(draws)},
        )

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws, over `chain` and `draw`, named as the model's arguments."""
        result, zeros = self._dataset({}), np.zeros(self._stats["diverging"].shape)
        for name, dimension, members in variables(self.model):
            values = [zeros + self._values.get(member.name, member.value) for member in members]
            if dimension is None:
                result[name] = CHAINS, values[0].astype(self._values[name].dtype)
                continue
            labels = [m.owner._label(m.position) if name == "coef" else m.position for m in members]
            result[name] = (*CHAINS, dimension), np.stack(values, axis=-1)
            result.coords[dimension] = labels
        if "coef" in result:
            result["rate_ratio"] = np.exp(result["coef"])
        return result

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ: InferenceData with ArviZ 0, and a DataTree with ArviZ 1.

        Its `log_likelihood` has a value for each unit and draw, and is left out beyond 50 million.
        """
        units = {"unit": self.fleet.units.astype(str)}
        groups = {
            "posterior": self.posterior,
            "sample_stats": self._dataset(self._stats),
            "observed_data": xr.Dataset({"failures": ("unit", self.fleet._counts)}, coords=units),
        }
        if self.fleet.n_units * len(self._draws) <= _MOST_POINTWISE:
            values = self._draws.log_likelihood(self.fleet).reshape(
                *self._stats["diverging"].shape, -1
            )
            pointwise = self._dataset({}).assign_coords(units)
            groups["log_likelihood"] = pointwise.assign(failures=((*CHAINS, "unit"), values))
        return _compat.inference_data(groups)

    def summary(self, probability: float = 0.9) -> pd.DataFrame:
        """A row for each parameter: its posterior, its checks, and its prior.

        `lower` and `upper` bound an equal-tailed interval with this probability.
        """
        tail = (1 - open_probability("probability", probability)) / 2
        values, priors = dict(self._values), self.model._unknown()
        for name in priors:
            if name.startswith("coef["):
                values["rate_ratio" + name.removeprefix("coef")] = np.exp(values[name])
        given = [prior for prior in self._described._unknown().values() if prior is not None]
        rows = {}
        for name, x in values.items():
            method: Any = "inverted_cdf" if x.dtype.kind == "i" else "linear"
            lower, median, upper = np.quantile(x, [tail, 0.5, 1 - tail], method=method)
            rows[name] = {"mean": x.mean(), "sd": x.std(), "median": median}
            rows[name] |= {"lower": lower, "upper": upper, "probability": probability}
        table = pd.DataFrame.from_dict(rows, orient="index").join(self.diagnostics.to_frame())
        table["prior"] = [str(priors.get(name, "")) for name in rows]
        table["prior_source"] = [
            "" if name not in priors else "user" if self._chosen(name, given) else "default"
            for name in rows
        ]
        return table.rename_axis("parameter")

    def _chosen(self, name: str, given: list[Any]) -> bool:
        """Whether the user gave this parameter's prior."""
        described = self._described._unknown()
        if name in described:
            return described[name] is not None
        return self.model._unknown()[name] in given  # a categorical column, now split by level

    def to_frame(self) -> pd.DataFrame:
        """The same as `summary()`."""
        return self.summary()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, the data and the model to one netCDF file, which `load` reads."""
        from bayesrepair.inference.storage import save

        save(self, path)

    def _table(self) -> pd.DataFrame:
        table = self.summary()[["median", "lower", "upper", "prior"]]
        # A narrow interval needs more figures, or its ends would look the same.
        narrow = table["median"].abs() / (table["upper"] - table["lower"]).replace(0, np.inf)
        digits = np.clip(np.ceil(np.log10(narrow + 1e-9)) + 2, 3, 9).astype(int)
        for column in ("median", "lower", "upper"):
            table[column] = list(map(number, table[column], digits))
        return table.rename(columns={"lower": "5%", "upper": "95%"})

    def _sentences(self) -> list[str]:
        return [
            f"Fit: {self.model._name()}",
            repr(self.fleet),
            *self.diagnostics._sentences(),
            *(text for _, text, _ in self._doubts),
            *self.notes,
        ]
