"""The forward recursion over the last perfect repair, and its backward pass.

Each gap has a cell for every repair that may have been the last perfect one. `score` is a cell's
log-likelihood, in a row for each frailty value and draw. After a failure a cell passes on to its
like in the next gap with weight `keep`, and to the next gap's last cell with weight `reset`; those
have a row for each draw. Where a record rules one out, the next gap lacks those cells.
"""

from __future__ import annotations

import math

import numpy as np

from bayesrepair.fleet.records import MINIMAL, PERFECT
from bayesrepair.model.arrays import IMPOSSIBLE, Kernel, jit

NO_FAILURE = -1  # the `kind` of a spell's last gap


@jit
def _sweep(
    score: np.ndarray, keep: np.ndarray, reset: np.ndarray, cells: np.ndarray, kind: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gap's log-likelihood, each cell's probability, and the factor that gave it that."""
    out, chance, gain = np.empty(len(kind)), np.zeros(len(score)), np.zeros(len(score))
    for gap in range(len(kind)):
        a, b = cells[gap], cells[gap + 1]
        if gap == 0 or kind[gap - 1] == NO_FAILURE:
            chance[a] = 1.0
        top, total = -np.inf, 0.0
        for i in range(a, b):
            if chance[i] > 0.0:
                top = max(top, score[i])
        for i in range(a, b):
            if chance[i] > 0.0:
                gain[i] = math.exp(score[i] - top)
                total += chance[i] * gain[i]
        if not total > 0.0:
            out[gap], chance[a:b], gain[a:b] = IMPOSSIBLE, 0.0, 0.0
            continue
        out[gap] = top + math.log(total)
        for i in range(a, b):
            gain[i] /= total
            chance[i] = chance[i] * gain[i] if chance[i] * gain[i] > 1e-250 else 0.0
            if kind[gap] != NO_FAILURE:
                if kind[gap] != PERFECT:
                    chance[b + i - a] = chance[i] * keep[i]
                if kind[gap] != MINIMAL:
                    chance[cells[gap + 2] - 1] += chance[i] * reset[i]
    return out, chance, gain


@jit
def _forward(
    score: np.ndarray,
    keep: np.ndarray,
    reset: np.ndarray,
    cells: np.ndarray,
    kind: np.ndarray,
    offsets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each spell's log-likelihood, and each cell's probability."""
    out, chances = np.zeros((len(score), len(offsets) - 1)), np.empty(score.shape)
    for row in range(len(score)):
        r = row % len(keep)
        by_gap, chances[row], _ = _sweep(score[row], keep[r], reset[r], cells, kind)
        for spell in range(len(offsets) - 1):
            out[row, spell] = by_gap[offsets[spell] : offsets[spell + 1]].sum()
    return out, chances


@jit
def _backward(
    score: np.ndarray,
    keep: np.ndarray,
    reset: np.ndarray,
    cells: np.ndarray,
    kind: np.ndarray,
    offsets: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    d_score = np.empty(score.shape)
    d_keep, d_reset = np.zeros(keep.shape), np.zeros(keep.shape)
    for row in range(len(score)):
        r = row % len(keep)
        _, chance, future = _sweep(score[row], keep[r], reset[r], cells, kind)
        for spell in range(len(offsets) - 1):
            g = cotangent[row, spell]
            for gap in range(offsets[spell + 1] - 1, offsets[spell] - 1, -1):
                a, b = cells[gap], cells[gap + 1]
                for i in range(a, b):
                    ahead = 1.0
                    if kind[gap] != NO_FAILURE:
                        kept = future[b + i - a] if kind[gap] != PERFECT else 0.0
                        renewed = future[cells[gap + 2] - 1] if kind[gap] != MINIMAL else 0.0
                        d_keep[r, i] += g * chance[i] * kept
                        d_reset[r, i] += g * chance[i] * renewed
                        ahead = keep[r, i] * kept + reset[r, i] * renewed
                    d_score[row, i] = g * chance[i] * ahead
                    future[i] *= ahead if chance[i] > 0.0 else 0.0
    return d_score, d_keep, d_reset


backward = Kernel(_backward, outputs=3)
forward = Kernel(_forward, lambda inputs, _, g: backward.results(*inputs, g), outputs=2)
