"""Array functions that take NumPy arrays or PyTensor variables, so a formula is written once.

The axes are (frailty values, draws, data), and an array has only the later ones that it needs. In
NumPy a parameter is a column with a row for each draw. In a PyTensor graph it is a scalar, and
there is no axis of draws. A formula that indexes only the first and last axes serves both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numba
import numpy as np

from bayesrepair._caches import make_numbas_cache_optional, make_room_for_libraries

# Formulas are type-checked as NumPy. While a graph is built, PyTensor variables stand in.
Array: TypeAlias = np.ndarray
Numeric: TypeAlias = Array | float
TINY = 1e-100  # keeps a quotient such as log(1 + vH)/v right at v = 0
IMPOSSIBLE = -1e30  # a log probability of zero that arithmetic does not turn into NaN

make_room_for_libraries()
make_numbas_cache_optional()
jit = numba.njit(cache=True, error_model="numpy", nogil=True)
# This one may reorder sums, so that they run in the processor's vector lanes.
vectorised = numba.njit(cache=True, error_model="numpy", nogil=True, fastmath={"reassoc"})


_NUMERIC = frozenset({np.ndarray, np.float64, float, int})


def is_symbolic(*values: object) -> bool:
    """Whether any of the values is a PyTensor variable."""
    if _NUMERIC.issuperset(map(type, values)):
        return False
    return any(type(value).__module__.startswith(("pytensor", "pymc")) for value in values)


def _library(*values: object) -> Any:
    if is_symbolic(*values):
        import pytensor.tensor

        return pytensor.tensor
    return np


def _either(name: str) -> Callable[..., Array]:
    numeric = getattr(np, name)

    def function(*values: Numeric) -> Array:
        if not is_symbolic(*values):
            return numeric(*values)
        # PyTensor would store a constant such as 0.5 in single precision.
        values = tuple(np.float64(v) if isinstance(v, float) else v for v in values)
        return getattr(_library(*values), name)(*values)

    return function


exp, expm1, log, log1p = map(_either, ["exp", "expm1", "log", "log1p"])
where, maximum, minimum, logaddexp = map(_either, ["where", "maximum", "minimum", "logaddexp"])


def total(terms: Iterable[Numeric]) -> Array:
    """The terms added element by element, or 0 if there are none."""
    return cast(Array, sum(terms))


def sigmoid(x: Array) -> Array:
    """1/(1 + exp(-x))."""
    return _library(x).sigmoid(x) if is_symbolic(x) else np.exp(-np.logaddexp(0.0, -x))


def exprel(x: Array) -> Array:
    """(exp(x) - 1)/x, which is 1 at 0."""
    small = abs(x) < 1e-5
    safe = where(small, 1.0, x)
    return where(small, 1.0 + x / 2.0 + x * x / 6.0, expm1(safe) / safe)


def constant(x: Array) -> Array:
    """`x`, with no gradient through it."""
    if is_symbolic(x):
        from pytensor.gradient import disconnected_grad

        return disconnected_grad(x)
    return x


def per_draw(parameter: Numeric) -> Array:
    """A parameter as a vector for a kernel, which reads element `row % len(vector)` of it."""
    if is_symbolic(parameter):
        return _library(parameter).stack([parameter]).astype("float64")
    return np.ravel(parameter).astype(float)


def as_rows(x: Array) -> Array:
    """A matrix for a kernel, with every axis but the last run together."""
    if is_symbolic(x):
        return x[None, :] if x.ndim == 1 else x
    return x.reshape(math.prod(x.shape[:-1]), x.shape[-1])


def from_rows(rows: Array, like: Array) -> Array:
    """Undo `as_rows(like)` on a kernel's result."""
    if is_symbolic(rows):
        return rows[0] if like.ndim == 1 else rows
    return rows.reshape(*like.shape[:-1], rows.shape[-1])


def in_front(values: Array, of: Array) -> Array:
    """A vector laid along a new axis, before those of another array."""
    return values.reshape(-1, *[1] * of.ndim)


def logsumexp(x: Array, axis: int = 0) -> Array:
    """log Σ exp(x), with no overflow."""
    top = constant(maximum(x.max(axis=axis, keepdims=True), IMPOSSIBLE))
    return top.sum(axis=axis) + log(exp(x - top).sum(axis=axis))


@dataclass(frozen=True)
class Kernel:
    """A compiled function of arrays that PyTensor can call too.

    It returns matrices. `pullback(inputs, outputs, cotangent)` gives the gradient for its leading
    inputs; with no pullback, it passes no gradient.
    """

    function: Callable[..., Any]
    pullback: Callable[[Sequence[Array], Sequence[Array], Array], Sequence[Array]] | None = None
    outputs: int = 1

    def results(self, *inputs: Array) -> Sequence[Array]:
        """All of its outputs."""
        if is_symbolic(*inputs):
            from bayesrepair.model.symbolic import apply

            return apply(self.function, self.pullback, self.outputs, inputs)
        found = self.function(*(np.require(x, requirements=["C", "W"]) for x in inputs))
        return found if self.outputs > 1 else [found]

    def __call__(self, x: Array, *others: Array) -> Array:
        """Its first output, along the last axis of an `x` of any shape."""
        return from_rows(self.results(as_rows(x), *others)[0], x)


@jit
def _take(x: np.ndarray, index: np.ndarray) -> np.ndarray:
    out = np.empty((x.shape[0], len(index)))
    for row in range(x.shape[0]):
        for i in range(len(index)):
            out[row, i] = x[row, index[i]]
    return out


@jit
def _sum_by(x: np.ndarray, group: np.ndarray, size: np.ndarray) -> np.ndarray:
    out = np.zeros((x.shape[0], size[0]))
    for row in range(x.shape[0]):
        for i in range(len(group)):
            out[row, group[i]] += x[row, i]
    return out


@jit
def _max_by(x: np.ndarray, group: np.ndarray, size: np.ndarray) -> np.ndarray:
    out = np.full((x.shape[0], size[0]), IMPOSSIBLE)
    for row in range(x.shape[0]):
        for i in range(len(group)):
            out[row, group[i]] = max(out[row, group[i]], x[row, i])
    return out


@jit
def _earlier(x: np.ndarray, factor: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """`factor` has one column or one for each element, and its rows repeat."""
    out, varies = np.zeros(x.shape), factor.shape[1] > 1
    for row in range(x.shape[0]):
        own = factor[row % len(factor)]
        for run in range(len(offsets) - 1):
            total = 0.0
            for i in range(offsets[run], offsets[run + 1] - 1):
                total = own[i if varies else 0] * total + x[row, i]
                if varies and total > 1e200:  # a later factor of 0 must not meet an overflow
                    total = 1e200
                out[row, i + 1] = total
    return out


@jit
def _later(x: np.ndarray, factor: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    out, varies = np.zeros(x.shape), factor.shape[1] > 1
    for row in range(x.shape[0]):
        own = factor[row % len(factor)]
        for run in range(len(offsets) - 1):
            for i in range(offsets[run + 1] - 1, offsets[run], -1):
                out[row, i - 1] = own[i if varies else 0] * out[row, i] + x[row, i]
    return out


def _earlier_pullback(inputs: Sequence[Any], outputs: Sequence[Array], g: Array) -> list[Array]:
    later = Kernel(_later)(g, *inputs[1:])
    by_element = later * outputs[0]
    return [later, by_element.sum(keepdims=True) if inputs[1].broadcastable[1] else by_element]


_TAKE: Kernel = Kernel(
    _take, lambda ins, _, g: [_SUM_BY(g, ins[1], cast(Array, ins[0].shape[-1:]))]
)
_SUM_BY: Kernel = Kernel(_sum_by, lambda ins, _, g: [_TAKE(g, ins[1])])
_EARLIER = Kernel(_earlier, _earlier_pullback)


def take(x: Array, index: Array) -> Array:
    """`x[..., index]`."""
    return _TAKE(x, index) if is_symbolic(x, index) else np.take(x, index, axis=-1)


def sum_by(x: Array, group: Array, size: Array) -> Array:
    """The sum in each group. `size` is the number of groups, as a vector of one integer."""
    return _SUM_BY(x, group, size)


def max_by(x: Array, group: Array, size: Array) -> Array:
    """The same for the largest. It passes no gradient."""
    return Kernel(_max_by)(x, group, size)


def logsumexp_by(x: Array, group: Array, size: Array) -> Array:
    """The same for log Σ exp(x)."""
    top = max_by(x, group, size)
    return top + log(sum_by(exp(x - take(top, group)), group, size))


def sum_earlier(x: Array, offsets: Array, factor: Numeric = 1.0) -> Array:
    """The sum of the elements before each one in its run, times `factor` for each between."""
    if isinstance(factor, np.ndarray):
        x = x + np.zeros_like(factor)  # a row for each draw
    return _EARLIER(x, per_draw(factor)[:, None], offsets)


def carried(x: Array, factor: Array, offsets: Array) -> Array:
    """The same, where each element has its own factor on the sum of those before it."""
    x, factor = alike(x, factor)
    return _EARLIER(x, as_rows(factor), offsets)


def alike(*values: Numeric) -> list[Array]:
    """Each with the shape that they have together."""
    if not is_symbolic(*values):
        return [np.array(x, float) for x in np.broadcast_arrays(*values)]
    zeros = _library(*values).zeros_like(constant(total(values)), dtype="float64")
    return [x + zeros for x in values]


def size_of(values: np.ndarray) -> np.ndarray:
    """The length, in the form that `sum_by` takes. As an array, it is data to a compiled model."""
    return np.array([len(values)], dtype=np.int64)
