"""The PyTensor operation that undoes `graph.pack`. This module loads only when a graph is built.

nutpie's time to compile grows faster than the number of data arrays that it must pass to a model:
about ten seconds for twenty. So it passes three, and this one operation cuts them up.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

_PIECES = {
    "scalar": "np.array(reals[bounds[{0}]])",
    "reals": "reals[bounds[{0}] : bounds[{1}]]",
    "integers": "integers[bounds[{0}] : bounds[{1}]]",
}


class Unpack(Op):
    __props__ = ("kinds",)

    def __init__(self, kinds: tuple[str, ...]) -> None:
        self.kinds = kinds
        self.view_map = {i: [int(k == "integers")] for i, k in enumerate(kinds) if k != "scalar"}

    def function(self) -> Callable[..., Any]:
        """Numba builds a tuple only from source that spells it out."""
        pieces = (_PIECES[kind].format(2 * i, 2 * i + 1) for i, kind in enumerate(self.kinds))
        scope: dict[str, Any] = {"np": np}
        exec(f"def unpack(reals, integers, bounds): return {', '.join(pieces)}", scope)
        return scope["unpack"]

    def make_node(self, *inputs: Any) -> Apply:
        types = {"scalar": pt.dscalar, "reals": pt.dvector, "integers": pt.lvector}
        return Apply(self, list(inputs), [types[kind]() for kind in self.kinds])

    def perform(self, node: Any, inputs: Sequence[Any], storage: Any) -> None:
        for cell, piece in zip(storage, self.function()(*inputs), strict=True):
            cell[0] = piece


@register_funcify_default_op_cache_key(Unpack)
def _compiled(op: Unpack, **_: Any) -> Any:
    return numba_njit(op.function())
