"""Array functions that take NumPy arrays or PyTensor variables, so a formula is written once.

Data lies along the last axis. At most one axis stands before it, for the values of the frailty.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

Array = Any  # a number, a NumPy array or a PyTensor variable
TINY = 1e-100  # keeps a quotient such as log(1 + vH)/v right at v = 0
IMPOSSIBLE = -1e30  # a log probability of zero that arithmetic does not turn into NaN

jit = numba.njit(cache=True, error_model="numpy", nogil=True)


_NUMERIC = frozenset({np.ndarray, np.float64, float, int})


def is_symbolic(*values: object) -> bool:
    if _NUMERIC.issuperset(map(type, values)):  # asked millions of times in a forecast
        return False
    return any(type(value).__module__.startswith(("pytensor", "pymc")) for value in values)


def _library(*values: object) -> Any:
    if is_symbolic(*values):
        import pytensor.tensor

        return pytensor.tensor
    return np


def _either(name: str) -> Callable[..., Array]:
    numeric = getattr(np, name)

    def function(*values: Array) -> Array:
        if not is_symbolic(*values):
            return numeric(*values)
        # PyTensor would store a constant such as 0.5 in single precision.
        values = tuple(np.float64(v) if isinstance(v, float) else v for v in values)
        return getattr(_library(*values), name)(*values)

    return function


exp, expm1, log, log1p = map(_either, ["exp", "expm1", "log", "log1p"])
where, maximum, minimum, logaddexp = map(_either, ["where", "maximum", "minimum", "logaddexp"])


def sigmoid(x: Array) -> Array:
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


def vector(*values: Array) -> Array:
    """Scalars, as one vector."""
    if is_symbolic(*values):
        library = _library(*values)
        return library.stack([library.as_tensor(value).astype("float64") for value in values])
    return np.array(values, dtype=float)


def logsumexp(x: Array) -> Array:
    """Along the first axis."""
    top = constant(maximum(x.max(axis=0), IMPOSSIBLE))
    return top + log(exp(x - top).sum(axis=0))


@dataclass(frozen=True)
class Kernel:
    """A compiled function of arrays that PyTensor can call too.

    It returns matrices. `pullback(inputs, outputs, cotangent)` gives the gradient for its leading
    inputs; with no pullback, it passes no gradient.
    """

    function: Any
    pullback: Callable[[Sequence[Array], Sequence[Array], Array], Sequence[Array]] | None = None
    outputs: int = 1

    def __call__(self, *inputs: Array) -> Array:
        if is_symbolic(*inputs):
            from bayesrepair.model.symbolic import apply

            return apply(self, inputs)
        return self.function(*(np.require(x, requirements=["C", "W"]) for x in inputs))

    def along(self, x: Array, *others: Array) -> Array:
        """Apply to a matrix, or to a vector as a matrix of one row."""
        return self(x[None, :], *others)[0] if x.ndim == 1 else self(x, *others)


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
    out = np.zeros(x.shape)
    for row in range(x.shape[0]):
        for run in range(len(offsets) - 1):
            for i in range(offsets[run] + 1, offsets[run + 1]):
                out[row, i] = factor[0] * out[row, i - 1] + x[row, i - 1]
    return out


@jit
def _later(x: np.ndarray, factor: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    out = np.zeros(x.shape)
    for row in range(x.shape[0]):
        for run in range(len(offsets) - 1):
            for i in range(offsets[run + 1] - 2, offsets[run] - 1, -1):
                out[row, i] = factor[0] * out[row, i + 1] + x[row, i + 1]
    return out


def _earlier_pullback(inputs: Sequence[Array], outputs: Sequence[Array], g: Array) -> list[Array]:
    later = Kernel(_later)(g, *inputs[1:])
    return [later, vector((later * outputs[0]).sum())]


_TAKE: Kernel = Kernel(_take, lambda ins, _, g: [_SUM_BY(g, ins[1], ins[0].shape[-1:])])
_SUM_BY: Kernel = Kernel(_sum_by, lambda ins, _, g: [_TAKE(g, ins[1])])
_EARLIER = Kernel(_earlier, _earlier_pullback)

# `size` is the number of groups, as an integer vector of one element.
take = _TAKE.along
sum_by = _SUM_BY.along
max_by = Kernel(_max_by).along


def logsumexp_by(x: Array, group: Array, size: Array) -> Array:
    top = max_by(x, group, size)
    return top + log(sum_by(exp(x - take(top, group)), group, size))


def sum_earlier(x: Array, offsets: Array, factor: Array = 1.0) -> Array:
    """The sum of the elements before each one in its run, times `factor` for each between."""
    return _EARLIER.along(x, vector(factor), offsets)
