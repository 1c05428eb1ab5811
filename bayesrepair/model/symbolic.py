"""Kernels as PyTensor operations. This module loads only when a graph is built."""

from __future__ import annotations

import inspect
import zlib
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayesrepair._compat import with_pullback
from bayesrepair.model.arrays import Array, Kernel


@with_pullback
class KernelOp(Op):
    __props__ = ("module", "function_name")

    def __init__(self, kernel: Kernel) -> None:
        self.module, self.function_name = kernel.function.__module__, kernel.function.__name__
        self.kernel = kernel

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dmatrix() for _ in range(self.kernel.outputs)])

    def perform(self, node: Any, inputs: Sequence[Any], storage: Any) -> None:
        results = self.kernel(*inputs)
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        passes = self.kernel.pullback is not None
        return [[passes and x.dtype == "float64"] * len(node.outputs) for x in node.inputs]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        assert self.kernel.pullback is not None
        found = self.kernel.pullback(inputs, outputs, cotangents[0])
        # A kernel returns matrices only, so the gradient of a vector may come as one row.
        shaped = [g[0] if g.ndim > x.ndim else g for g, x in zip(found, inputs, strict=False)]
        return shaped + [DisconnectedType()() for _ in inputs[len(shaped) :]]


@register_funcify_default_op_cache_key(KernelOp)
def _compiled(op: KernelOp, **_: Any) -> tuple[Any, int]:
    source = inspect.getsource(import_module(op.module))
    return op.kernel.function, zlib.crc32(source.encode())


def apply(kernel: Kernel, inputs: Sequence[Array]) -> Array:
    tensors = [pt.as_tensor(x if hasattr(x, "type") else np.asarray(x)) for x in inputs]
    return KernelOp(kernel)(*tensors)
