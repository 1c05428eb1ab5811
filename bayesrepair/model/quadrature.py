"""Nodes for integrals over a continuous frailty.

The rule is the trapezoid rule in log z, placed for each row. Its error for z^a e^(-bz) does not
depend on b, so it holds for a mixture of such terms, which a Gauss rule at one mode does not.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from bayesrepair.model.arrays import IMPOSSIBLE, Kernel, jit

_DEPTH = 25.0  # nodes go on until the integrand has fallen by this many factors of e
_MOST_NODES = 1200


@cache
def legendre(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


@jit
def _reach(a: float) -> tuple[float, float]:
    """How far exp(a(u - e^u)) extends to the left and right of its mode."""
    drop = _DEPTH / a
    return drop + math.sqrt(2 * drop), math.log1p(drop + math.sqrt(2 * drop))


@jit
def _lay(spans: np.ndarray, fineness: float, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in log z, and the logs of their widths, from each row's span.

    A span is its two ends, the curvature at the mode, and a bend, left of which the nodes spread
    out to cover a long tail. Each draw has the nodes that its own rows need, and then some of no
    width, so that no answer depends on which draws share a block.
    """
    rows, sizes = len(spans), np.full(draws, 8)
    for row in range(rows):
        left, right, curvature, bend = spans[row]
        spans[row, 0] = left = max(left, bend - math.log(max(bend - left, 1.0)))
        spans[row, 1] = right = right + math.exp(bend - right)
        needed = (right - left) * math.sqrt(curvature + 9.0) * fineness / 0.92
        if needed > sizes[row * draws // rows] - 1:  # false for NaN
            sizes[row * draws // rows] = int(min(needed, _MOST_NODES)) + 2
    nodes, widths = np.empty((sizes.max(), rows)), np.empty((sizes.max(), rows))
    for row in range(rows):
        left, right, _, bend = spans[row]
        size = sizes[row * draws // rows]
        step = (right - left) / (size - 1)
        for i in range(size):
            stretch = math.exp(bend - left - i * step)
            nodes[i, row] = left + i * step - stretch
            widths[i, row] = math.log(step * (1.0 + stretch))
        for i in range(size, len(nodes)):
            nodes[i, row], widths[i, row] = nodes[size - 1, row], IMPOSSIBLE
    return nodes, widths


@jit
def _gamma_nodes(
    variances: np.ndarray,
    fineness: np.ndarray,
    count: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    spans = np.empty((len(low), 4))
    for row in range(len(low)):
        variance, failures = variances[row // len(count)], count[row % len(count)]
        a = 1.0 / variance + failures
        left, right = _reach(a)
        top = math.log1p(variance * failures)
        first = top - math.log1p(variance * high[row])
        last = top - math.log1p(max(variance * low[row], -0.999999))
        spans[row] = first - left, last + right, a, first - 1.5 - a
    return _lay(spans, fineness[0], len(variances))


@jit
def _log_normal_mode(variance: float, count: float, exposure: float) -> tuple[float, float]:
    """The mode in log z, and zH there, by Newton's method for Lambert's W."""
    x = max(math.log(variance * max(exposure, 1e-300)) + count * variance, -600.0)
    w = math.exp(x) if x < 0.0 else x + 1.0
    for _ in range(6):
        w *= (1.0 + x - math.log(w)) / (1.0 + w)
    return count * variance - w, w / variance


@jit
def _log_normal_nodes(
    variances: np.ndarray,
    fineness: np.ndarray,
    count: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    spans = np.empty((len(low), 4))
    for row in range(len(low)):
        variance, failures = variances[row // len(count)], count[row % len(count)]
        normal = math.sqrt(2 * _DEPTH * variance)
        first, most = _log_normal_mode(variance, failures, high[row])
        last, least = _log_normal_mode(variance, failures, low[row])
        left, right = min(_reach(most)[0], normal), min(_reach(least)[1], normal)
        spans[row] = first - left, last + right, most + 1.0 / variance, first - 1e3
    return _lay(spans, fineness[0], len(variances))


# `count` is over one draw's rows. The exposures `low` and `high` run through each draw in turn.
gamma_nodes = Kernel(_gamma_nodes, outputs=2)
log_normal_nodes = Kernel(_log_normal_nodes, outputs=2)
