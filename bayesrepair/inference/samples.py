"""What a Fit holds, and its draws as labelled arrays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesrepair._notes import Note
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.diagnostics import Diagnostics
from bayesrepair.inference.mix import Mix
from bayesrepair.model.model import Model, priors_of
from bayesrepair.model.parts import Parameter, numeric, parameters_of

CHAINS = ("chain", "draw")


def over_chains(shape: tuple[int, ...]) -> xr.Dataset:
    """An empty dataset, with the coordinates of so many chains and draws."""
    return xr.Dataset(coords={x: np.arange(size) for x, size in zip(CHAINS, shape, strict=True)})


@dataclass(frozen=True, eq=False)
class Samples:
    """The part of a Fit that is not public. Every array is chain by draw."""

    described: Model  # as the user gave it
    values: Mapping[str, np.ndarray]  # for each unknown parameter
    quantities: Mapping[str, np.ndarray]  # for each of the model's `sampled_priors`
    stats: Mapping[str, np.ndarray]  # the sampler's, by ArviZ's names
    doubts: tuple[Note, ...] = ()  # what `analyze` found against the model; a code is a topic
    mix: Mix | None = None  # what `analyze` forecasts from, if this is its best fit

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""
        return self.stats["diverging"].shape

    def dataset(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Such arrays, with their coordinates."""
        return over_chains(self.shape).assign(
            {name: (CHAINS, x.copy()) for name, x in arrays.items()}
        )


@dataclass(frozen=True, eq=False, repr=False)
class FitFields:
    """All that a saved fit holds. `Fit` adds the methods."""

    fleet: Fleet
    model: Model
    diagnostics: Diagnostics
    notes: tuple[Note, ...]
    seed: int
    versions: Mapping[str, str]
    internal: Samples


def variables(model: Model) -> Iterator[tuple[str, str | None, list[Parameter]]]:
    """Each variable of the posterior: its name, its extra dimension, and its elements."""
    unknown = priors_of(model)
    groups: dict[str, list[Parameter]] = {}
    for parameter in parameters_of(model):
        groups.setdefault(parameter.name.partition("[")[0], []).append(parameter)
    for name, members in groups.items():
        if free := [member for member in members if member.name in unknown]:
            if (first := members[0]).role.pooling is not None:
                yield name, first.pooling.axis(first.owner)[0], members
                continue
            dimension, suffix = members[0].role.dimension, name.removeprefix(members[0].field)
            # A reference level's coefficient is no estimate, but each class keeps its place.
            yield name, dimension and dimension + suffix, free if name == "coef" else members


def posterior_of(fit: FitFields) -> xr.Dataset:
    """The draws, over `chain` and `draw`, named as the model's arguments."""
    return labelled(fit.model, fit.internal.values, fit.internal.shape)


def labelled(model: Model, drawn: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> xr.Dataset:
    """Draws of a model's unknown parameters, with the elements of each vector gathered."""
    result = over_chains(shape)
    for name, dimension, members in variables(model):
        if dimension is None:
            result[name] = CHAINS, drawn[name].reshape(shape).copy()
            continue
        if (first := members[0]).role.pooling is not None:
            result[name] = (*CHAINS, dimension), drawn[name].reshape(*shape, -1).copy()
            result.coords[dimension] = list(first.pooling.axis(first.owner)[1])
            continue
        zeros = np.zeros(shape)
        values = [
            zeros + (drawn[m.name].reshape(shape) if m.name in drawn else numeric(m.value))
            for m in members
        ]
        result[name] = (*CHAINS, dimension), np.stack(values, axis=-1)
        result.coords[dimension] = [
            m.role.label(m.owner, m.position) if name == "coef" else m.position for m in members
        ]
    if "coef" in result:
        result["rate_ratio"] = np.exp(result["coef"])
    return result
