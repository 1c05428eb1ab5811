"""The Fit: a posterior, with the data and the model that it came from."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair import _compat
from bayesrepair._errors import BayesRepairError, open_probability, warn
from bayesrepair._files import write_files
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import number
from bayesrepair.inference import storage
from bayesrepair.inference.classical import in_classical_terms
from bayesrepair.inference.draws import Draws, Source, flat
from bayesrepair.inference.like_dates.ageing import on_calendar
from bayesrepair.inference.predictive_draws import (
    STOPPED,
    by_unit,
    observed_counts,
    predictive_counts,
    runaway_notes,
)
from bayesrepair.inference.samples import FitFields, labelled, posterior_of
from bayesrepair.model.model import model_name, prior_draws, priors_of

APPROXIMATE = "importance-sampling"  # the code of the note that says so
_MOST_POINTWISE = 5e7  # values in idata's log_likelihood group
_PRIOR_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitFields, Result):
    """A model's posterior for a fleet. `fit` and `load` make one.

    Attributes:
        fleet: The histories that were fitted.
        model: The model, with the priors that were used.
        diagnostics: The sampler's checks.
        notes: What was done that you might not expect.
        seed: The sampler's seed.
        versions: The libraries that made the fit.
    """

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws, over `chain` and `draw`, named as the model's arguments."""
        return posterior_of(self)

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ: InferenceData with ArviZ 0, and a DataTree with ArviZ 1.

        It is made when first asked for, with the groups `posterior`, `sample_stats`, `prior`,
        `observed_data`, `prior_predictive`, `posterior_predictive` and `log_likelihood`. The last
        four hold `failures`, with a value for each unit. For a large fleet the predictive groups
        take some of the draws, and `log_likelihood` is left out beyond 50 million values.
        """
        fleet, samples, draws = self.fleet, self.internal, draws_of(self)
        rng, one_chain = np.random.default_rng(self.seed), (1, _PRIOR_DRAWS)
        prior = prior_draws(self.model, _PRIOR_DRAWS, rng)
        groups = {
            "posterior": self.posterior,
            "sample_stats": samples.dataset(samples.stats),
            "prior": labelled(self.model, prior, one_chain),
            "observed_data": observed_counts(fleet),
        }
        if fleet.n_units * len(draws) <= _MOST_POINTWISE:
            values = draws.log_likelihood(fleet.internal).reshape(*samples.shape, -1)
            groups["log_likelihood"] = by_unit(fleet, values)
        try:
            chain = {name: x[None] for name, x in prior.items()}
            before = predictive_counts(self.model, chain, one_chain, fleet, rng)
            after = predictive_counts(self.model, samples.values, samples.shape, fleet, rng)
        except BayesRepairError as error:
            warn(f"idata has no predictive groups. {error}")
        else:
            groups |= {"prior_predictive": before, "posterior_predictive": after}
            for note in runaway_notes(after.attrs[STOPPED]):
                warn(note)
        return _compat.inference_data(groups)

    def summary(self, probability: float = 0.9) -> pd.DataFrame:
        """A row for each parameter: its posterior, its checks, and its prior.

        The effects of groups and the drift in each period are in `posterior` alone.

        Args:
            probability: The probability of the equal-tailed interval from `lower` to `upper`.
        """
        table = summary_of(draws_of(self).members[0].values, probability).join(
            self.diagnostics.to_frame()
        )
        rows, priors = table.index, priors_of(self.model)
        table["prior"] = [str(priors.get(name, "")) for name in rows]
        table["prior_source"] = [
            "" if name not in priors else "user" if self._user_gave(name) else "default"
            for name in rows
        ]
        return table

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
        """Write the draws, the data and the model to one netCDF file, which `load` reads.

        Args:
            path: The file, which is written whole or not at all.
        """
        write_files({Path(path): storage.content_of(self)})


def summary_of(draws: Mapping[str, np.ndarray], probability: float) -> pd.DataFrame:
    """A row for each parameter that is no vector, and for the rate ratio of each coefficient."""
    tail = (1 - open_probability("probability", probability)) / 2
    values = {name: x for name, x in draws.items() if x.ndim == 1}
    for name, x in draws.items():
        if name.startswith("coef["):
            values["rate_ratio" + name.removeprefix("coef")] = np.exp(x)
    rows = {}
    for name, x in values.items():
        method: Any = "inverted_cdf" if x.dtype.kind == "i" else "linear"
        lower, median, upper = np.quantile(x, [tail, 0.5, 1 - tail], method=method)
        rows[name] = x.mean(), x.std(), median, lower, upper, probability
    columns = ["mean", "sd", "median", "lower", "upper", "probability"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")


def draws_of(fit: Fit) -> Source:
    """Its draws, with the chains run together."""
    values = {name: flat(x) for name, x in fit.internal.values.items()}
    members = () if fit.internal.mix is None else fit.internal.mix.members
    picked = any(x.optional and x.model == fit.model for x in members)
    return Source((Draws(fit.model, values, optional=picked),), fit.fleet)


def is_approximate(fit: Fit) -> bool:
    """Whether its draws come from importance sampling."""
    return any(note.code == APPROXIMATE for note in fit.notes)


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
    doubts = fit.internal.doubts or on_calendar(draws_of(fit))
    # Such draws have no R-hat and no divergences, and a note speaks of their own checks.
    checks = [] if is_approximate(fit) and fit.diagnostics.passed else sentences(fit.diagnostics)
    return [*heading, *checks, *doubts, *fit.notes]


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one.

    Args:
        path: The file, or a folder that `analyze` wrote, which gives its best fit.

    Examples:
        >>> import pathlib, tempfile
        >>> import bayesrepair as br
        >>> fit = br.fit(br.dataset("valve_seats"), br.Model(br.Minimal()))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(pathlib.Path(folder, "fit.nc"))
        ...     br.load(pathlib.Path(folder, "fit.nc")).posterior.equals(fit.posterior)
        True
    """
    return Fit(**vars(storage.read(path)))
