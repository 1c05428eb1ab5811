"""The Fit: a posterior, with the data and the model that it came from."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair import _compat
from bayesrepair._errors import open_probability
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import number
from bayesrepair.inference import storage
from bayesrepair.inference.classical import in_classical_terms
from bayesrepair.inference.draws import Source
from bayesrepair.inference.samples import CHAINS, FitFields, posterior_of
from bayesrepair.model.model import model_name, priors_of

_MOST_POINTWISE = 5e7  # values in idata's log_likelihood group


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitFields, Result):
    """A model's posterior for a fleet. `fit` and `load` make one.

    `model` holds the priors that were used. `notes` says what was done that you might not expect.
    `versions` names the libraries that made the fit.
    """

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws, over `chain` and `draw`, named as the model's arguments."""
        return posterior_of(self)

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ: InferenceData with ArviZ 0, and a DataTree with ArviZ 1.

        Its `log_likelihood` has a value for each unit and draw, and is left out beyond 50 million.
        """
        units, samples, draws = (
            {"unit": self.fleet.units.astype(str)},
            self.internal,
            draws_of(self),
        )
        counts = self.fleet.internal.counts
        groups = {
            "posterior": self.posterior,
            "sample_stats": samples.dataset(samples.stats),
            "observed_data": xr.Dataset({"failures": ("unit", counts)}, coords=units),
        }
        if self.fleet.n_units * len(draws) <= _MOST_POINTWISE:
            values = draws.log_likelihood(self.fleet.internal).reshape(*samples.shape, -1)
            pointwise = samples.dataset({}).assign_coords(units)
            groups["log_likelihood"] = pointwise.assign(failures=((*CHAINS, "unit"), values))
        return _compat.inference_data(groups)

    def summary(self, probability: float = 0.9) -> pd.DataFrame:
        """A row for each parameter: its posterior, its checks, and its prior.

        `lower` and `upper` bound an equal-tailed interval with this probability.
        """
        tail = (1 - open_probability("probability", probability)) / 2
        values, priors = dict(self.internal.values), priors_of(self.model)
        for name in priors:
            if name.startswith("coef["):
                values["rate_ratio" + name.removeprefix("coef")] = np.exp(values[name])
        rows = {}
        for name, x in values.items():
            method: Any = "inverted_cdf" if x.dtype.kind == "i" else "linear"
            lower, median, upper = np.quantile(x, [tail, 0.5, 1 - tail], method=method)
            rows[name] = {"mean": x.mean(), "sd": x.std(), "median": median}
            rows[name] |= {"lower": lower, "upper": upper, "probability": probability}
        table = pd.DataFrame.from_dict(rows, orient="index").join(self.diagnostics.to_frame())
        table["prior"] = [str(priors.get(name, "")) for name in rows]
        table["prior_source"] = [
            "" if name not in priors else "user" if self._user_gave(name) else "default"
            for name in rows
        ]
        return table.rename_axis("parameter")

    def _user_gave(self, name: str) -> bool:
        """Whether the user gave this parameter's prior."""
        described = priors_of(self.internal.described)
        if name in described:
            return described[name] is not None
        return priors_of(self.model)[name] in described.values()  # a column, now split by level

    def to_frame(self) -> pd.DataFrame:
        """The same as `summary()`."""
        return self.summary()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, the data and the model to one netCDF file, which `load` reads."""
        storage.write(self, path)


def draws_of(fit: Fit) -> Source:
    """Its draws, with the chains run together."""
    values = {name: x.ravel() for name, x in fit.internal.values.items()}
    return Source.single(fit.model, values, fit.fleet)


@brief_table.register
def _estimates(fit: Fit) -> pd.DataFrame:
    table = fit.summary()[["median", "lower", "upper", "prior"]]
    # A narrow interval needs more figures, or its ends would look the same.
    narrow = table["median"].abs() / (table["upper"] - table["lower"]).replace(0, np.inf)
    digits = np.clip(np.ceil(np.log10(narrow + 1e-9)) + 2, 3, 9).astype(int)
    for column in ("median", "lower", "upper"):
        table[column] = list(map(number, table[column], digits))
    return table.rename(columns={"lower": "5%", "upper": "95%"})


@sentences.register
def _about_fit(fit: Fit) -> list[str]:
    heading = [f"Fit: {model_name(fit.model)}", repr(fit.fleet)]
    heading += in_classical_terms(draws_of(fit))
    return [*heading, *sentences(fit.diagnostics), *fit.internal.doubts, *fit.notes]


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
    return Fit(**vars(storage.read(path)))
