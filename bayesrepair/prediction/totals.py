"""The law of a fleet's total under one known model, and quantiles of count laws."""

from __future__ import annotations

import numpy as np
from scipy import fft, special

from bayesrepair.model.arrays import jit

EXACT_UNITS = 4000  # the largest fleet whose laws are convolved
_LONGEST = 2**22
_SHORT, _BATCH = 128, 64  # so many laws this short convolve faster directly than by transform


def trimmed(pmf: np.ndarray, tolerance: float) -> np.ndarray:
    """Without the last counts, which together have less than this probability in every row."""
    tail = np.cumsum(pmf.reshape(-1, pmf.shape[-1]).max(axis=0)[::-1])
    return pmf[..., : max(1, int(np.sum(tail > tolerance)))]


def total_pmf(pmf: np.ndarray) -> np.ndarray:
    """The law of the sum of the rows' counts. What lies beyond any row's table stays beyond."""
    if len(pmf) > EXACT_UNITS and (approximate := _by_moments(pmf)) is not None:
        return approximate
    if pmf.shape[1] <= _SHORT:
        pmf = _in_batches(np.ascontiguousarray(pmf))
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


@jit
def _in_batches(pmf: np.ndarray) -> np.ndarray:
    """Fewer rows with the same total: each is the direct convolution of a batch of them."""
    out = np.zeros((-(-len(pmf) // _BATCH), _BATCH * (pmf.shape[1] - 1) + 1))
    longest = 1
    for row in range(len(out)):
        total, length = out[row], 1
        total[0] = 1.0
        for law in pmf[row * _BATCH : (row + 1) * _BATCH]:
            size = len(law)
            while size > 1 and law[size - 1] < 1e-18:
                size -= 1
            for i in range(length - 1, -1, -1):
                mass, total[i] = total[i], 0.0
                if mass > 1e-30:
                    for j in range(size):
                        total[i + j] += mass * law[j]
            length += size - 1
            while length > 1 and total[length - 1] < 1e-20:
                length -= 1
                total[length] = 0.0
        longest = max(longest, length)
    return out[:, :longest]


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
