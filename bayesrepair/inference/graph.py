"""The likelihood as a PyMC model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesrepair._compat import library
from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference import compression
from bayesrepair.inference.coordinates import coordinates_of
from bayesrepair.model import likelihood
from bayesrepair.model.arrays import Array
from bayesrepair.model.evidence import Data
from bayesrepair.model.model import Model
from bayesrepair.model.spec import from_spec, map_floats, to_spec


class Tensors(dict[str, Any]):
    """Data whose arrays become tensors when a formula first reads them."""

    def __init__(self, data: Data, wrap: Callable[[np.ndarray, str], Any]) -> None:
        super().__init__(data)
        self._wrap = wrap

    def __getitem__(self, name: str) -> Any:
        if isinstance(value := super().__getitem__(name), np.ndarray):
            value = self[name] = self._wrap(value, name)
        return value

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def _shared(value: np.ndarray, name: str) -> Any:
    import pytensor

    return pytensor.shared(value.astype(np.int64 if _kind(value) == "integers" else float), name)


def total(model: Model, data: Data) -> Array:
    return (compression.total if "compressed" in data else likelihood.total)(model, data)


def outline(model: Model) -> tuple[Any, Data]:
    """The model's structure, with a position in place of each real number, and those numbers."""
    numbers: Data = {}

    def position(value: float) -> float:
        numbers[f"setting{len(numbers)}"] = np.array(value)
        return len(numbers) - 1.0

    return map_floats(to_spec(model), position), numbers


def _kind(value: np.ndarray) -> str:
    return "scalar" if not value.ndim else "reals" if value.dtype.kind == "f" else "integers"


def pack(model: Model, data: Data, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The named data and settings, as the three arrays that a built model reads."""
    values = data | outline(model)[1]
    reals, integers, bounds = [np.zeros(1)], [np.zeros(1, np.int64)], []
    for name in names:
        pool = integers if _kind(values[name]) == "integers" else reals
        start = sum(map(len, pool))
        pool.append(values[name].ravel())
        bounds += [start, start + values[name].size]
    return {
        "reals": np.concatenate(reals, dtype=float),
        "integers": np.concatenate(integers, dtype=np.int64),
        "bounds": np.array(bounds, dtype=np.int64),
    }


def build(model: Model, data: Data) -> tuple[Any, list[str]]:
    """A PyMC model in which every number is data, so that one compilation serves every fleet.

    It comes with the names of the data that it reads, for `pack`.
    """
    pm = library("pymc")
    from bayesrepair.inference.unpacking import Unpack

    structure, numbers = outline(model)
    values = data | numbers

    def made(wrap: Callable[[np.ndarray, str], Any]) -> Any:
        tensors = Tensors(values, wrap)
        general = from_spec(map_floats(structure, lambda i: tensors[f"setting{i:.0f}"]))
        with pm.Model(model=None, check_bounds=False) as graph:
            laws = general._sampled()
            raw: dict[str, Array] = {}
            for i, coordinate in enumerate(coordinates_of(model)):
                x = coordinate.variable(f"sampled{i}", laws[coordinate.name], raw)
                raw[coordinate.name] = coordinate.value(x, raw)
            pm.Potential("failures", total(general._at(general._linked(raw)), tensors))
        return graph

    read: dict[str, Any] = {}  # a first pass only finds out what the formulas read
    made(
        lambda value, name: read.setdefault(name, _shared(value[:0] if value.ndim else value, name))
    )
    names = list(read)
    packed = [_shared(value, name) for name, value in pack(model, data, names).items()]
    pieces: Any = Unpack(tuple(_kind(values[name]) for name in names))(*packed)
    return made(lambda _, name: pieces[names.index(name)]), names


def observe(name: str, model: Model, fleet: Fleet) -> Any:
    """Add the fleet's likelihood to your own PyMC model, inside `with pm.Model():`.

    A parameter may be a scalar variable of yours. One that has a prior, or is left out, becomes the
    variable `name_parameter`. Each unit's log-likelihood is recorded as `name_log_likelihood`,
    unless an unknown k or c, which is summed out, ties the units together. Returns the Potential.

    >>> import pymc as pm
    >>> import bayesrepair as br
    >>> with pm.Model() as mine:
    ...     shape = pm.LogNormal("shape", 0, 0.5)
    ...     model = br.Model(br.Minimal(), br.PowerLaw(shape, scale=br.Between(200, 2000)))
    ...     _ = br.observe("seats", model, br.dataset("valve_seats"))
    >>> [variable.name for variable in mine.free_RVs]
    ['shape', 'seats_scale']
    """
    pm = library("pymc")
    if (graph := pm.Model.get_context(error_if_none=False)) is None:
        raise BayesRepairError("observe() adds to a PyMC model: call it inside `with pm.Model():`.")
    model = likelihood.require_model(model)._for(likelihood.require_fleet(fleet))
    priors, raw = model._unknown(), {}
    for parameter, law in model._sampled().items():
        direct = law is priors[parameter]
        raw[parameter] = law._variable(f"{name}_{parameter}{'' if direct else '_standard'}")
    values = model._linked(raw)
    for parameter, value in values.items():
        if value is not raw.get(parameter):
            pm.Deterministic(f"{name}_{parameter}", value)
    # There are no draws to check an integral against here, so it gets more nodes from the start.
    data = Tensors(
        likelihood.prepare(model, fleet, refine=2), lambda v, key: _shared(v, f"{name}_data_{key}")
    )
    bound = model._at(values)
    if model.repair._summed_out():
        return pm.Potential(name, likelihood.total(bound, data))
    graph.add_coord(f"{name}_unit", list(fleet.units))
    by_unit = likelihood.by_unit(bound, data)
    pm.Deterministic(f"{name}_log_likelihood", by_unit, dims=f"{name}_unit")
    return pm.Potential(name, by_unit.sum())
