"""The forward recursion over the number of harmful repairs, and its backward pass.

For each spell and each row of `exposure`, it sums over every path of K the product of
exp(-(1 + αK)·exposure) across each gap, (1 + αK) at each failure, and `up` or `stay` as K then
rises or not. `up`, `stay` and `alpha` may have fewer rows than `exposure`, and then repeat.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from bayesrepair.model.arrays import IMPOSSIBLE, Kernel, jit, vectorised

_FLOOR = 1e-250  # smaller weights are dropped, before they become slow subnormal numbers
_LOG_FLOOR = math.log(_FLOOR)
_ONE = np.uint64(1)

# The loops over K run in the processor's vector lanes. For that, an index is unsigned, which spares
# the test for a negative one.


@numba.njit(inline="always")
def _fill_survival(survival: np.ndarray, low: int, high: int, log_decay: float) -> None:
    """Set survival[low + i] to exp(i × log_decay) up to `high`, doubling the part that is done."""
    survival[low], done = 1.0, 1
    factor = math.exp(log_decay) if high > low else 1.0
    while low + done <= high:
        for k in range(np.uint64(low), np.uint64(min(low + done, high + 1 - done))):
            survival[k + np.uint64(done)] = survival[k] * factor
        factor, done = factor * factor, 2 * done


@vectorised
def _sweep(
    exposure: np.ndarray,
    up: np.ndarray,
    stay: np.ndarray,
    alpha: float,
    weights: np.ndarray,
    bands: np.ndarray,
    totals: np.ndarray,
    survival: np.ndarray,
    counts: np.ndarray,
    keep: bool,
) -> float:
    """One spell's log-likelihood.

    At the end of gap j, before any repair there, K lies from bands[j, 0] to bands[j, 1]. Its chance
    is weights[bands[j, 2] + K], which was divided by totals[j]. The bands lie end to end, so that
    little memory is touched; without `keep`, each overwrites the last but one. `survival` is room
    to work in, and `counts` holds 0, 1, 2...
    """
    last, now = len(exposure) - 1, np.uint64(0)
    low, high, log_total, scale = 0, 0, 0.0, 1.0
    weights[0] = 1.0
    for j in range(last + 1):
        log_decay = -alpha * exposure[j]
        log_total -= (1.0 + alpha * low) * exposure[j]
        if log_decay * (high - low) < _LOG_FLOOR:
            high = low + math.ceil(_LOG_FLOOR / log_decay)
        _fill_survival(survival, low, high, log_decay)
        total, harm = 0.0, alpha if j < last else 0.0
        for k in range(np.uint64(low), np.uint64(high + 1)):
            weights[now + k] *= survival[k] * (1.0 + harm * counts[k])
            total += weights[now + k]
        if not total > 0.0:
            return IMPOSSIBLE
        inverse = 1.0 / total
        while high > low and not weights[now + np.uint64(high)] * inverse > _FLOOR:
            high -= 1
        for k in range(np.uint64(low), np.uint64(high + 1)):
            weights[now + k] *= inverse
        bands[j, 0], bands[j, 1], bands[j, 2], totals[j] = low, high, now, total
        scale *= total
        if not 1e-40 < scale < 1e40:
            log_total, scale = log_total + math.log(scale), 1.0
        if j < last:
            rises, stays, first, top = up[j], stay[j], np.uint64(low), np.uint64(high)
            after = now + top + _ONE - first if keep else np.uint64(len(counts)) - now
            weights[after + first] = weights[now + first] * stays
            for k in range(first, top):
                weights[after + k + _ONE] = (
                    weights[now + k] * rises + weights[now + k + _ONE] * stays
                )
            weights[after + top + _ONE] = weights[now + top] * rises
            now, high = after, high + 1
            while low < high and weights[now + np.uint64(low)] < _FLOOR:
                low += 1
    return log_total + math.log(scale)


@jit
def _work(
    offsets: np.ndarray, keep: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]:
    """The last six arguments of `_sweep`."""
    size = 2
    for spell in range(len(offsets) - 1):
        size = max(size, offsets[spell + 1] - offsets[spell] + 1)
    counts = np.empty(size)
    for k in range(size):
        counts[k] = k
    weights = np.empty(size * (size + 1) // 2 if keep else 2 * size)
    return weights, np.empty((size, 3), np.int64), np.empty(size), np.empty(size), counts, keep


@jit
def _forward(
    exposure: np.ndarray, up: np.ndarray, stay: np.ndarray, alpha: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each spell's log-likelihood, and at its end P(K = j), in the place of gap j."""
    out, final = np.empty((len(exposure), len(offsets) - 1)), np.zeros(exposure.shape)
    work = _work(offsets, False)
    weights, bands = work[:2]
    for row in range(len(exposure)):
        r, step = row % len(up), alpha[row % len(alpha)]
        for spell in range(len(offsets) - 1):
            a, b = offsets[spell], offsets[spell + 1]
            out[row, spell] = _sweep(exposure[row, a:b], up[r, a:b], stay[r, a:b], step, *work)
            if out[row, spell] > IMPOSSIBLE:
                for k in range(bands[b - a - 1, 0], bands[b - a - 1, 1] + 1):
                    final[row, a + k] = weights[bands[b - a - 1, 2] + k]
    return out, final


@vectorised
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
    work = _work(offsets, True)
    weights, bands, totals, survival, counts, _ = work
    future, ahead, relative = (
        np.zeros(len(totals) + 1),
        np.empty(len(totals)),
        np.empty(len(totals)),
    )
    for row in range(len(exposure)):
        r, step = row % len(up), alpha[row % len(alpha)]
        for count in range(len(counts)):
            relative[count] = count / (1.0 + step * count)  # the slope of log(1 + αK) in α
        for spell in range(len(offsets) - 1):
            a, b, g = offsets[spell], offsets[spell + 1], cotangent[row, spell]
            gaps = exposure[row, a:b]
            if g == 0.0:
                continue
            if _sweep(gaps, up[r, a:b], stay[r, a:b], step, *work) <= IMPOSSIBLE:
                continue
            for j in range(b - a - 1, -1, -1):
                low, high, failed = bands[j, 0], bands[j, 1], j < b - a - 1
                first, stop, now = np.uint64(low), np.uint64(high + 1), np.uint64(bands[j, 2])
                rises, stays = up[r, a + j], stay[r, a + j]
                mean, at_failure, raised, kept = 0.0, 0.0, 0.0, 0.0
                if failed:
                    for k in range(first, stop):
                        ahead[k] = future[k] * stays + future[k + _ONE] * rises
                        kept += weights[now + k] * future[k]
                        raised += weights[now + k] * future[k + _ONE]
                        at_failure += weights[now + k] * ahead[k] * relative[k]
                else:
                    ahead[low : high + 1] = 1.0
                if j:  # the rest of the band that the gap before will read
                    future[bands[j - 1, 0] : low] = 0.0
                    future[high + 1 : bands[j - 1, 1] + 2] = 0.0
                _fill_survival(survival, low, high, -step * gaps[j])
                harm, inverse = step if failed else 0.0, 1.0 / totals[j]
                for k in range(first, stop):
                    mean += weights[now + k] * ahead[k] * counts[k]
                    future[k] = ahead[k] * (1.0 + harm * counts[k]) * (survival[k] * inverse)
                d_exposure[row, a + j] = -g * (1.0 + step * mean)
                d_alpha[0, row % len(alpha)] += g * (at_failure - mean * gaps[j])
                d_up[r, a + j] += g * raised
                d_stay[r, a + j] += g * kept
    return d_exposure, d_up, d_stay, d_alpha


backward = Kernel(_backward, outputs=4)
forward = Kernel(_forward, lambda inputs, _, g: backward.results(*inputs, g), outputs=2)
