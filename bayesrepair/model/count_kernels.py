"""Distributions of future counts, compiled. Each adds weighted rows to a table."""

from __future__ import annotations

import math

import numpy as np

from bayesrepair.model.arrays import jit

_NEGLIGIBLE = 1e-18


@jit
def _add_one(out: np.ndarray, weight: float, mean: float, spread: float) -> None:
    """Add a negative binomial of variance mean·(1 + spread·mean), from its mode outward."""
    if not mean < 1e300:
        return
    if mean <= 0.0:
        out[0] += weight
        return
    spread = max(spread, 1e-100)
    ratio = mean / (1.0 + spread * mean)
    log_p = -math.log1p(spread * mean) / spread
    mode = 0
    if log_p < -600.0:  # P(0) underflows
        mode = int(max(min(mean * (1.0 - spread), len(out) - 1), 0))
        for k in range(mode):
            log_p += math.log(ratio * (1.0 + spread * k) / (k + 1))
    p = top = math.exp(log_p)
    for k in range(mode, len(out)):
        out[k] += weight * p
        factor = ratio * (1.0 + spread * k) / (k + 1)
        p *= factor
        if p < _NEGLIGIBLE and k > mean:
            break
    p = top
    for k in range(mode - 1, -1, -1):
        p /= ratio * (1.0 + spread * k) / (k + 1)
        out[k] += weight * p
        if p < _NEGLIGIBLE:
            break


@jit
def add_negative_binomial(
    out: np.ndarray, row: np.ndarray, weight: np.ndarray, mean: np.ndarray, spread: np.ndarray
) -> None:
    """A spread of 0 gives the Poisson distribution."""
    for i in range(len(row)):
        _add_one(out[row[i]], weight[i], mean[i], spread[i])


@jit
def _yule(size: int, rate: float, jump: float) -> np.ndarray:
    """The count at time 1, where the rate starts at `rate` and rises by `jump` each time."""
    pmf = np.zeros(size)
    jump = max(jump, 1e-100)
    _add_one(pmf, 1.0, rate * math.expm1(jump) / jump, jump / rate if rate > 0.0 else 0.0)
    return pmf


@jit
def add_capped_births(
    out: np.ndarray,
    row: np.ndarray,
    weight: np.ndarray,
    rate: np.ndarray,
    jump: np.ndarray,
    jumps: np.ndarray,
) -> None:
    """As `_yule`, where the rate rises only so many times. By uniformisation."""
    size = out.shape[1]
    for i in range(len(row)):
        free = _yule(size, rate[i], jump[i])
        cap = int(min(jumps[i], size))
        out[row[i], : cap + 1] += weight[i] * free[: cap + 1]  # the cap does not touch these
        top = rate[i] + jump[i] * cap
        if cap >= size - 1 or free[: cap + 1].sum() > 1.0 - 1e-14 or not top < 1e9:
            continue
        ticks = np.zeros(int(top + 9.0 * math.sqrt(top)) + 25)
        _add_one(ticks, 1.0, top, 0.0)
        # At the cap every tick is a birth, so all that matters is the tick that reaches it.
        waiting = np.zeros(cap + 1)
        waiting[0] = 1.0
        for tick in range(len(ticks)):
            arrived, waiting[cap] = waiting[cap], 0.0
            if arrived > _NEGLIGIBLE:
                for extra in range(1, min(size - cap, len(ticks) - tick)):
                    out[row[i], cap + extra] += weight[i] * arrived * ticks[tick + extra]
            for k in range(min(tick, cap - 1), -1, -1):
                moved = waiting[k] * (rate[i] + jump[i] * k) / top
                waiting[k] -= moved
                waiting[k + 1] += moved


@jit
def capped_birth_means(
    rate: np.ndarray, jump: np.ndarray, jumps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean count, and the mean number of rises."""
    total, rises = np.zeros(len(rate)), np.zeros(len(rate))
    for i in range(len(rate)):
        if not rate[i] > 0.0:
            continue
        free_mean = rate[i] * math.exp(min(jump[i], 50.0))
        cap = int(min(jumps[i], 60.0 * (free_mean + math.exp(min(jump[i], 50.0)))))
        pmf = _yule(cap + 1, rate[i], jump[i])
        beyond, at_cap = 1.0, 1.0  # P(count > k), and the share of time spent at the cap
        for k in range(cap):
            beyond = -math.expm1(-rate[i]) if k == 0 else max(beyond - pmf[k], 0.0)
            rises[i] += beyond
            at_cap -= beyond / (rate[i] + jump[i] * k)
        total[i] = rises[i] + (rate[i] + jump[i] * cap) * max(at_cap, 0.0)
    return total, rises


def circle(size: int) -> np.ndarray:
    """Points at which a generating function gives its first `size` coefficients.

    They lie inside the unit circle, which damps the later coefficients that fold onto those.
    """
    return 1e-9 ** (0.5 / size) * np.exp(-1j * np.pi * np.arange(2 * size) / size)


def coefficients(values: np.ndarray, size: int) -> np.ndarray:
    """Invert, along the last axis, real-coefficient values at the first size + 1 of `circle`."""
    damped = np.fft.irfft(values, 2 * size)[..., :size]
    return damped / circle(size)[0].real ** np.arange(size)
