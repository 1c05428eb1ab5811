"""The forward recursion over the number of harmful repairs, and its backward pass.

For each spell and each row of `exposure`, it sums over every path of K the product of
exp(-(1 + αK)·exposure) across each gap, (1 + αK) at each failure, and `up` or `stay` as K then
rises or not. `up`, `stay` and `alpha` may have fewer rows than `exposure`, and then repeat.
"""

from __future__ import annotations

import math

import numpy as np

from bayesrepair.model.arrays import IMPOSSIBLE, Kernel, jit

_FLOOR = 1e-250  # smaller weights are dropped, before they become slow subnormal numbers


@jit
def _sweep(
    exposure: np.ndarray,
    up: np.ndarray,
    stay: np.ndarray,
    alpha: float,
    weights: np.ndarray,
    bands: np.ndarray,
    totals: np.ndarray,
) -> float:
    """One spell's log-likelihood.

    Row j of `weights` (modulo its length) gets the distribution of K at the end of gap j, before
    any repair there. It is nonzero within bands[j], and was divided by totals[j].
    """
    last, rows = len(exposure) - 1, len(weights)
    low, high, log_total, scale = 0, 0, 0.0, 1.0
    weights[0, 0] = 1.0
    for j in range(last + 1):
        now = weights[j % rows]
        log_total -= (1.0 + alpha * low) * exposure[j]
        decay = math.exp(-alpha * exposure[j]) if high > low else 1.0
        factor, total, top = 1.0, 0.0, low
        for k in range(low, high + 1):
            now[k] *= factor * (1.0 + alpha * k) if j < last else factor
            total += now[k]
            factor = factor * decay if factor > _FLOOR else 0.0
        if not total > 0.0:
            return IMPOSSIBLE
        for k in range(low, high + 1):
            now[k] *= 1.0 / total
            if now[k] > _FLOOR:
                top = k
        high = top
        bands[j, 0], bands[j, 1], totals[j] = low, high, total
        scale *= total
        if not 1e-40 < scale < 1e40:
            log_total, scale = log_total + math.log(scale), 1.0
        if j < last:
            after, carried = weights[(j + 1) % rows], 0.0
            for k in range(low, high + 1):
                after[k], carried = carried + now[k] * stay[j], now[k] * up[j]
            high += 1
            after[high] = carried
            while low < high and after[low] < _FLOOR:
                low += 1
    return log_total + math.log(scale)


@jit
def _work(offsets: np.ndarray, keep: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = 2
    for spell in range(len(offsets) - 1):
        size = max(size, offsets[spell + 1] - offsets[spell] + 1)
    return np.empty((size if keep else 2, size)), np.empty((size, 2), np.int64), np.empty(size)


@jit
def _filtered(
    exposure: np.ndarray, up: np.ndarray, stay: np.ndarray, alpha: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each spell's log-likelihood, and at its end P(K = j), in the place of gap j."""
    out, final = np.empty((len(exposure), len(offsets) - 1)), np.zeros(exposure.shape)
    weights, bands, totals = _work(offsets, False)
    for row in range(len(exposure)):
        r, step = row % len(up), alpha[row % len(alpha)]
        for spell in range(len(offsets) - 1):
            a, b = offsets[spell], offsets[spell + 1]
            out[row, spell] = _sweep(
                exposure[row, a:b], up[r, a:b], stay[r, a:b], step, weights, bands, totals
            )
            if out[row, spell] > IMPOSSIBLE:
                for k in range(bands[b - a - 1, 0], bands[b - a - 1, 1] + 1):
                    final[row, a + k] = weights[(b - a - 1) % 2, k]
    return out, final


@jit
def _forward(
    exposure: np.ndarray, up: np.ndarray, stay: np.ndarray, alpha: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    return _filtered(exposure, up, stay, alpha, offsets)[0]


@jit
def _backward(
    exposure: np.ndarray,
    up: np.ndarray,
    stay: np.ndarray,
    alpha: np.ndarray,
    offsets: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    d_exposure, d_up, d_stay = np.zeros(exposure.shape), np.zeros(up.shape), np.zeros(up.shape)
    d_alpha = np.zeros((1, len(alpha)))
    weights, bands, totals = _work(offsets, True)
    future, pulled = np.zeros(len(totals) + 1), np.zeros(len(totals) + 1)
    for row in range(len(exposure)):
        r, step = row % len(up), alpha[row % len(alpha)]
        for spell in range(len(offsets) - 1):
            a, b, g = offsets[spell], offsets[spell + 1], cotangent[row, spell]
            gaps = exposure[row, a:b]
            if g == 0.0:
                continue
            if _sweep(gaps, up[r, a:b], stay[r, a:b], step, weights, bands, totals) <= IMPOSSIBLE:
                continue
            for j in range(b - a - 1, -1, -1):
                low, high, now = bands[j, 0], bands[j, 1], weights[j]
                failed = j < b - a - 1
                decay = math.exp(-step * gaps[j]) if high > low else 1.0
                factor, mean, at_failure, raised, kept = 1.0 / totals[j], 0.0, 0.0, 0.0, 0.0
                if j:
                    pulled[bands[j - 1, 0] : bands[j - 1, 1] + 2] = 0.0
                for k in range(low, high + 1):
                    ahead, multiplier = 1.0, 1.0
                    if failed:
                        ahead = future[k] * stay[r, a + j] + future[k + 1] * up[r, a + j]
                        kept += now[k] * future[k]
                        raised += now[k] * future[k + 1]
                        multiplier = 1.0 + step * k
                        at_failure += now[k] * ahead * k / multiplier
                    mean += now[k] * ahead * k
                    pulled[k] = ahead * multiplier * factor
                    factor = factor * decay if factor > _FLOOR else 0.0
                d_exposure[row, a + j] = -g * (1.0 + step * mean)
                d_alpha[0, row % len(alpha)] += g * (at_failure - mean * gaps[j])
                d_up[r, a + j] += g * raised
                d_stay[r, a + j] += g * kept
                future, pulled = pulled, future
    return d_exposure, d_up, d_stay, d_alpha


filtered = Kernel(_filtered, outputs=2)
backward = Kernel(_backward, outputs=4)
forward = Kernel(_forward, lambda inputs, _, cotangent: backward.results(*inputs, cotangent))
