"""The distribution of a fleet's total under each draw, and quantiles of counts."""

from __future__ import annotations

import numpy as np
from scipy import fft

from bayesrepair.model.arrays import jit, vectorised
from bayesrepair.prediction.averaging import median_and_tails, padded

EXACT_UNITS = 4000  # the largest fleet whose distributions are convolved
LONGEST = 2**22  # the most counts in a convolved total
_RESCALED_POINTS = 200  # at which a rescaled distribution function is worked out
_AT_ONCE = 2**18  # entries, which fit in the processor's cache
_SHORT, _BATCH = 128, 64  # so many rows this short convolve faster directly than by transform
_NEGLIGIBLE = 1e-18  # a probability that is lost in the rounding of their sum


def trimmed(pmf: np.ndarray, tolerance: float) -> np.ndarray:
    """Without the last counts, which together have less than this probability in every row."""
    tail = np.cumsum(pmf.reshape(-1, pmf.shape[-1]).max(axis=0)[::-1])
    return pmf[..., : max(1, int(np.sum(tail > tolerance)))]


def total_pmf(pmf: np.ndarray) -> np.ndarray:
    """From (draw, unit, count) to (draw, total). What is beyond any unit's table stays beyond."""
    if pmf.shape[1] <= EXACT_UNITS:
        return _convolved(pmf)
    totals = [_convolved(one[None])[0] if (x := _by_moments(one)) is None else x for one in pmf]
    return stacked(totals)


def _convolved(pmf: np.ndarray) -> np.ndarray:
    """Most units need far less of the table than the busiest, so those are summed in a shorter."""
    if pmf.shape[2] <= _SHORT:
        return _by_pairs(_in_batches(np.ascontiguousarray(pmf)))
    cut = max(pmf.shape[2] // 2, _SHORT)
    short = pmf[..., cut:].max(axis=(0, 2)) < _NEGLIGIBLE
    if not short.any():
        return _by_pairs(pmf)
    if short.all():
        return _convolved(pmf[..., :cut])
    parts = [_convolved(pmf[..., :cut][:, short]), _by_pairs(pmf[:, ~short])]
    length = max(part.shape[1] for part in parts)
    return _by_pairs(np.stack([padded(part, length) for part in parts], axis=1))


def _by_pairs(pmf: np.ndarray) -> np.ndarray:
    """By Fourier transform, which halves the number of units at each step."""
    while pmf.shape[1] > 1:
        pmf = trimmed(pmf, 1e-14)[..., :LONGEST]
        if pmf.shape[1] % 2:
            pmf = np.pad(pmf, [(0, 0), (0, 1), (0, 0)])
            pmf[:, -1, 0] = 1.0
        length = 2 * pmf.shape[2] - 1
        size = fft.next_fast_len(length, real=True)
        transformed = fft.rfft(pmf, size)
        pmf = fft.irfft(transformed[:, ::2] * transformed[:, 1::2], size)[..., :length]
        pmf[pmf < 1e-16] = 0.0  # the transform's rounding
    return pmf[:, 0]


@jit
def _in_batches(pmf: np.ndarray) -> np.ndarray:
    """Fewer units with the same total: each is the direct convolution of a batch of them."""
    draws, units, counts = pmf.shape
    room, longest = min(units, _BATCH) * (counts - 1) + 1, 1
    out, total, after = np.zeros((draws, -(-units // _BATCH), room)), np.empty(room), np.empty(room)
    for draw in range(draws):
        for batch in range(out.shape[1]):
            total[0], low, high = 1.0, 0, 1  # it is negligible outside low to high
            for unit in range(batch * _BATCH, min((batch + 1) * _BATCH, units)):
                own, size = pmf[draw, unit], counts
                while size > 1 and own[size - 1] < _NEGLIGIBLE:
                    size -= 1
                after[low : high + size - 1] = 0.0
                for count in range(size):
                    source, target, chance = total[low:high], after[low + count :], own[count]
                    for i in range(len(source)):
                        target[i] += chance * source[i]
                total, after, high = after, total, high + size - 1
                while high > low + 1 and total[high - 1] < 1e-20:
                    high -= 1
                while low < high - 1 and total[low] < 1e-30:
                    low += 1
            for i in range(low, high):
                out[draw, batch, i] = total[i]
            longest = max(longest, high)
    return out[:, :, :longest]


@vectorised
def _moments(pmf: np.ndarray) -> np.ndarray:
    """Each row's sums of probability × count to the powers 0 to 3."""
    out, counts = np.empty((4, len(pmf))), np.arange(float(pmf.shape[1]))
    for row in range(len(pmf)):
        own, mass, first, second, third = pmf[row], 0.0, 0.0, 0.0, 0.0
        for i in range(len(own)):
            term = own[i] * counts[i]
            mass, first = mass + own[i], first + term
            second, third = second + term * counts[i], third + term * counts[i] * counts[i]
        out[0, row], out[1, row], out[2, row], out[3, row] = mass, first, second, third
    return out


def _by_moments(pmf: np.ndarray) -> np.ndarray | None:
    """A shifted gamma with the total's first three cumulants, if that is close to normal."""
    mass, first, second, third = _moments(np.ascontiguousarray(pmf))
    if not mass.min() > 0:
        return np.zeros(1)
    first, second, third = first / mass, second / mass, third / mass
    mean, variance = first.sum(), (second - first * first).sum()
    skew = (third - first * (3 * second - 2 * first * first)).sum() / (variance + 1e-9) ** 1.5
    skew = max(skew, 1e-4)
    if variance < 400 or skew > 0.2:
        return None
    deviation, shape = np.sqrt(variance - 1 / 12), 4 / skew**2
    start, stop = int(max(mean - 9 * deviation, 0)), int(mean + 11 * deviation)
    # Simpson's rule over each count's cell, which is a twentieth of a deviation wide at most.
    steps = (np.arange(2 * start, 2 * stop + 1) / 2 - 0.5 - mean) / (deviation * np.sqrt(shape))
    density = np.exp((shape - 1) * np.log1p(np.maximum(steps, 1e-12 - 1)) - shape * steps)
    cells = density[:-1:2] + 4 * density[1::2] + density[2::2]
    return np.concatenate([np.zeros(start), cells * (np.prod(np.minimum(mass, 1)) / cells.sum())])


def rescaled(pmf: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The distribution of a count times one of these ratios, which are equally likely."""
    present = np.flatnonzero(pmf > 1e-14)
    if not len(present) or np.ptp(ratios) * present[-1] < 0.5:
        return pmf
    # Each count's probability is spread over its own cell, but for that of 0, which stays 0.
    tops, reached = np.arange(len(pmf)) + 0.5, np.cumsum(pmf)
    first = int(max(present[0] - 1, 0) * ratios.min())
    new_tops = np.arange(first, int((present[-1] + 1) * ratios.max()) + 1) + 0.5
    some = np.append(new_tops[: -1 : 1 + len(new_tops) // _RESCALED_POINTS], new_tops[-1])
    new = np.interp(some / ratios[:, None], tops, reached).mean(axis=0)
    new = np.interp(new_tops, some, new)
    return np.concatenate([np.zeros(first), np.diff(new, prepend=0.0)])


def stacked(rows: list[np.ndarray]) -> np.ndarray:
    """Distributions of different lengths, as one table."""
    longest = max(map(len, rows))
    table = np.zeros((len(rows), longest))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def stratified(pmf: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Counts from a table of probabilities, in random order. One beyond the table is infinite."""
    found = np.searchsorted(np.cumsum(pmf), (rng.permutation(size) + 0.5) / size)
    return np.where(found < len(pmf), found, np.inf)


def _quantiles(pmf: np.ndarray, probabilities: list[float]) -> np.ndarray:
    """Over (probability, ...). A few rows at a time, since a table may fill much of the memory."""
    rows, length = pmf.reshape(-1, pmf.shape[-1]), pmf.shape[-1]
    below, step = np.empty((len(probabilities), len(rows))), max(1, _AT_ONCE // length)
    for first in range(0, len(rows), step):
        reached = np.cumsum(rows[first : first + step], axis=1)
        below[:, first : first + step] = [(reached < x - 1e-12).sum(axis=1) for x in probabilities]
    return np.where(below < length, below, np.inf).reshape(-1, *pmf.shape[:-1])


def quantile(pmf: np.ndarray, probability: float) -> np.ndarray:
    """The least count with this cumulative probability, or infinity if it is beyond the table."""
    return _quantiles(pmf, [probability])[0, ...]


def median_and_limits(pmf: np.ndarray, probability: float) -> dict[str, np.ndarray]:
    """The `median`, and the `lower` and `upper` ends of an equal-tailed interval."""
    limits = _quantiles(pmf, median_and_tails(probability))
    return {name: limits[i, ...] for i, name in enumerate(("median", "lower", "upper"))}
