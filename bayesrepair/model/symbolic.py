"""Kernels as PyTensor operations. This module loads only when a graph is built."""

from __future__ import annotations

import inspect
import zlib
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayesrepair._compat import with_pullback


@with_pullback
class KernelOp(Op):
    __props__ = ("module", "function_name")

    def __init__(
        self, function: Callable[..., Any], gradient: Callable[..., Any] | None, n_outputs: int
    ) -> None:
        self.module, self.function_name = function.__module__, function.__name__
        self.function, self.gradient, self.n_outputs = function, gradient, n_outputs

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dmatrix() for _ in range(self.n_outputs)])

    def perform(self, node: Any, inputs: Sequence[Any], storage: Any) -> None:
        results = self.function(*(np.require(x, requirements=["C", "W"]) for x in inputs))
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        passes = self.gradient is not None
        return [[passes and x.dtype == "float64"] * len(node.outputs) for x in node.inputs]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        assert self.gradient is not None
        found = self.gradient(inputs, outputs, cotangents[0])
        # A kernel returns matrices only, so the gradient of a vector may come as one row.
        shaped = [g[0] if g.ndim > x.ndim else g for g, x in zip(found, inputs, strict=False)]
        return shaped + [DisconnectedType()() for _ in inputs[len(shaped) :]]


@register_funcify_default_op_cache_key(KernelOp)
def _compiled(op: KernelOp, **_: Any) -> tuple[Any, int]:
    source = inspect.getsource(import_module(op.module))
    return op.function, zlib.crc32(source.encode())


def apply(
    function: Callable[..., Any],
    pullback: Callable[..., Any] | None,
    outputs: int,
    inputs: Sequence[Any],
) -> list[Any]:
    """The outputs of a Kernel with these fields, as PyTensor variables."""
    tensors = [pt.as_tensor(x if hasattr(x, "type") else np.asarray(x)) for x in inputs]
    return KernelOp(function, pullback, outputs).make_node(*tensors).outputs
