"""The law of a fleet's total under one known model, and quantiles of count laws."""

from __future__ import annotations

import numpy as np
from scipy import fft, special

EXACT_UNITS = 4000  # the largest fleet whose laws are convolved
_LONGEST = 2**22


def trimmed(pmf: np.ndarray, tolerance: float) -> np.ndarray:
    """Without the last counts, which together have less than this probability in every row."""
    tail = np.cumsum(pmf.reshape(-1, pmf.shape[-1]).max(axis=0)[::-1])
    return pmf[..., : max(1, int(np.sum(tail > tolerance)))]


def total_pmf(pmf: np.ndarray) -> np.ndarray:
    """The law of the sum of the rows' counts. What lies beyond any row's table stays beyond."""
    if len(pmf) > EXACT_UNITS and (approximate := _by_moments(pmf)) is not None:
        return approximate
    while len(pmf) > 1:
        pmf = trimmed(pmf, 1e-14)[:, :_LONGEST]
        if len(pmf) % 2:
            pmf = np.vstack([pmf, np.eye(1, pmf.shape[1])])
        length = 2 * pmf.shape[1] - 1
        size = fft.next_fast_len(length, real=True)
        transformed = fft.rfft(pmf, size)
        pmf = fft.irfft(transformed[::2] * transformed[1::2], size)[:, :length]
        pmf[pmf < 1e-16] = 0.0  # the transform's rounding
    return pmf[0]


def _by_moments(pmf: np.ndarray) -> np.ndarray | None:
    """A shifted gamma law with the total's first three cumulants, if that is close to normal."""
    mass, first, second, third = (pmf @ np.arange(pmf.shape[1])[:, None] ** np.arange(4.0)).T
    if not mass.min() > 0:
        return np.zeros(1)
    first, second, third = first / mass, second / mass, third / mass
    mean, variance = first.sum(), (second - first**2).sum()
    skew = max((third - 3 * first * second + 2 * first**3).sum() / (variance + 1e-9) ** 1.5, 1e-4)
    if variance < 400 or skew > 0.2:
        return None
    deviation, shape = np.sqrt(variance - 1 / 12), 4 / skew**2
    start, stop = int(max(mean - 9 * deviation, 0)), int(mean + 11 * deviation)
    edges = (np.arange(start, stop + 1) - 0.5 - mean) / deviation
    reached = special.gammainc(shape, np.maximum(shape + np.sqrt(shape) * edges, 0))
    return np.concatenate([np.zeros(start), np.diff(reached)]) * np.prod(np.minimum(mass, 1))


def quantile(pmf: np.ndarray, probability: float) -> np.ndarray:
    """The least count with this cumulative probability, or infinity if it is beyond the table."""
    below = (np.cumsum(pmf, axis=-1) < probability - 1e-12).sum(axis=-1)
    return np.where(below < pmf.shape[-1], below, np.inf)


def added(total: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The sum of two tables that may differ in length. It may reuse `total`."""
    if (short := more.shape[-1] - total.shape[-1]) > 0:
        total = np.pad(total, [(0, 0)] * (total.ndim - 1) + [(0, short)])
    total[..., : more.shape[-1]] += more
    return total
