"""The likelihood as a PyMC model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from bayesrepair._compat import library
from bayesrepair._trees import arrays_in, map_arrays
from bayesrepair.inference import compression
from bayesrepair.inference.compression import CompressedData
from bayesrepair.inference.coordinates import coordinates_of
from bayesrepair.model import likelihood
from bayesrepair.model.arrays import Array
from bayesrepair.model.likelihood import LikelihoodData
from bayesrepair.model.model import (
    Model,
    linked_values,
    sampled_priors,
    with_values,
    without_sizes,
)
from bayesrepair.model.pools import coefficients_at
from bayesrepair.model.process import Process
from bayesrepair.model.spec import from_spec, map_floats, to_spec

GraphData: TypeAlias = LikelihoodData | CompressedData
T = TypeVar("T")


def total(process: Process, data: GraphData) -> Array:
    """The fleet's log-likelihood, from its data in either form."""
    if isinstance(data, CompressedData):
        return compression.total(process, data)
    return likelihood.total(process, data)


def _kind(value: np.ndarray) -> str:
    return "scalar" if not value.ndim else "reals" if value.dtype.kind == "f" else "integers"


def _shared(value: np.ndarray, name: str | None = None) -> Any:
    import pytensor

    return pytensor.shared(value.astype(np.int64 if _kind(value) == "integers" else float), name)


def _distinct_arrays(tree: object) -> list[np.ndarray]:
    return list({id(values): values for values in arrays_in(tree)}.values())


def _substituted(tree: T, stand_ins: Sequence[object]) -> T:
    """With something else in the place of each of its `_distinct_arrays`."""
    places = dict(zip(map(id, _distinct_arrays(tree)), stand_ins, strict=True))
    return map_arrays(tree, lambda values: places[id(values)])


def as_tensors(data: T, name: str) -> T:
    """The same data, for a graph. nutpie needs each array to have a name of its own."""
    arrays = enumerate(_distinct_arrays(data))
    return _substituted(data, [_shared(values, f"{name}_data_{i}") for i, values in arrays])


def _outline(model: Model) -> tuple[Any, tuple[np.ndarray, ...]]:
    """The model's structure, with a position in place of each real number, and those numbers."""
    numbers: list[np.ndarray] = []

    def position(value: float) -> float:
        numbers.append(np.array(value))
        return len(numbers) - 1.0

    return map_floats(to_spec(without_sizes(model)), position), tuple(numbers)


def structure(model: Model, data: GraphData) -> str:
    """All that a built model depends on. Fits with the same structure share their compiled code."""
    kinds = [f"{i}: {_kind(values)}" for i, values in enumerate(_distinct_arrays(data))]
    return repr([_outline(model)[0], coordinates_of(model), _substituted(data, kinds)])


def pack(model: Model, data: GraphData, used: Sequence[int]) -> dict[str, np.ndarray]:
    """The `used` ones among the data and settings, as the three arrays that a built model reads."""
    arrays = _distinct_arrays((data, _outline(model)[1]))
    reals, integers, bounds = [np.zeros(1)], [np.zeros(1, np.int64)], []
    for values in (arrays[position] for position in used):
        pool = integers if _kind(values) == "integers" else reals
        start = sum(map(len, pool))
        pool.append(values.ravel())
        bounds += [start, start + values.size]
    return {
        "reals": np.concatenate(reals, dtype=float),
        "integers": np.concatenate(integers, dtype=np.int64),
        "bounds": np.array(bounds, dtype=np.int64),
    }


def build(model: Model, data: GraphData) -> tuple[Any, list[int]]:
    """A PyMC model in which every number is data, so that one compilation serves every fleet.

    It comes with the positions of the arrays that it uses, for `pack`.
    """
    pm = library("pymc")
    from pytensor.graph import ancestors

    from bayesrepair.inference.unpacking import Unpack

    outline, numbers = _outline(model)

    def made(tensors: list[Any]) -> Any:
        inputs, settings = _substituted((data, numbers), tensors)
        general = from_spec(map_floats(outline, lambda position: settings[int(position)]))
        with pm.Model(model=None, check_bounds=False) as graph:
            priors = sampled_priors(general)
            quantities: dict[str, Array] = {}
            for i, coordinate in enumerate(coordinates_of(model)):
                x = coordinate.variable(f"sampled{i}", priors[coordinate.name], quantities)
                quantities[coordinate.name] = coordinate.value(x, quantities)
            if isinstance(inputs, LikelihoodData) and inputs.pools:
                scalars = with_values(general, linked_values(general, quantities))
                x = pm.Flat("pooled", shape=inputs.pools[0].room)
                coefficients, log_prior = coefficients_at(x, scalars, inputs.pools)
                quantities |= coefficients
                pm.Potential("pooling", log_prior)
            known = with_values(general, linked_values(general, quantities))
            pm.Potential("failures", total(Process(known), inputs))
        return graph

    # nutpie writes a graph's data into the machine code, or its address if it is large. Code that
    # is to be kept must hold neither, so the graph gets empty arrays, and zeros for its sums.
    blank = _substituted(
        data, [x[:0] if x.ndim else np.zeros_like(x) for x in _distinct_arrays(data)]
    )
    arrays = _distinct_arrays((blank, numbers))
    # A first pass only finds out which of the arrays the formulas read.
    tensors = [_shared(values) for values in arrays]
    trial = made(tensors)
    read = set(ancestors([*trial.potentials, *trial.free_RVs]))
    used = [position for position, tensor in enumerate(tensors) if tensor in read]
    packed = [_shared(values, name) for name, values in pack(model, blank, used).items()]
    pieces = Unpack(tuple(_kind(arrays[position]) for position in used)).make_node(*packed).outputs
    unpacked = dict(zip(used, pieces, strict=True))
    return made([unpacked.get(position, x) for position, x in enumerate(tensors)]), used
