"""The integral of a power law times exp(-decay·x), which is an incomplete gamma function.

SciPy has no derivative of that in the shape, and its differences cancel at great ages. Here it is a
series near age 0, where the rate may be infinite, and Gauss-Legendre panels elsewhere. The relative
error is below 1e-8.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bayesrepair.model.arrays import Array, Kernel, jit
from bayesrepair.model.quadrature import legendre

# The rules of 2, 3, 4 and 6 points, end to end. Each serves up to a share of the widest panel.
_NODES, _WEIGHTS = np.hstack([legendre(points) for points in (2, 3, 4, 6)])
_OFFSETS, _SHARES = (0, 2, 5, 9, 15), (0.02, 0.12, 0.33)
_REACH = 3.0  # the most that decay × time may be in the series, and in the first panel


@jit
def _from_new(age: float, shape: float, decay: float, log_scale: float) -> tuple[float, ...]:
    """The integral up to this age, with weights of 1, log(age/scale) and age."""
    if not age > 0.0:
        return 0.0, 0.0, 0.0
    term, plain, squared, moment = 1.0, 0.0, 0.0, 0.0
    for k in range(40):
        plain += term / (shape + k)
        squared += term / (shape + k) ** 2
        moment += term / (shape + k + 1)
        term *= -decay * age / (k + 1)
        if abs(term) < 1e-16:
            break
    log_age = math.log(age) - log_scale
    height = shape * math.exp(shape * log_age)
    return height * plain, height * (plain * log_age - squared), height * moment * age


@jit
def _one(
    start: float, shape: float, decay: float, log_scale: float, length: float
) -> tuple[float, ...]:
    """The integral, and its slopes in the start, the shape and the decay."""
    value, by_start, by_log, moment, done = 0.0, 0.0, 0.0, 0.0, 0.0
    length = min(length, (25.0 + 3.0 * shape) / decay)  # the rest is below the error
    near = min(start + length, _REACH / decay)
    if near > 1.5 * start:
        upper = _from_new(near, shape, decay, log_scale)
        lower = _from_new(start, shape, decay, log_scale)
        lift, done = math.exp(decay * start), near - start
        value, by_log = lift * (upper[0] - lower[0]), lift * (upper[1] - lower[1])
        moment = lift * (upper[2] - lower[2]) - start * value
        if start > 0.0:
            last = math.exp(shape * (math.log(near) - log_scale) - decay * done) / near
            opening = math.exp(shape * (math.log(start) - log_scale)) / start
            by_start = shape * (last - opening) + decay * value
    for _ in range(200):
        if not length - done > 1e-12 * length:
            break
        # A panel is short beside the age, and may be longer where little of the factor is left.
        widest = min((start + done) / max(2.0, shape / 3.0), _REACH / decay + 0.6 * done)
        width = min(length - done, widest)
        rule = 0
        while rule < len(_SHARES) and width / widest >= _SHARES[rule]:
            rule += 1
        for i in range(_OFFSETS[rule], _OFFSETS[rule + 1]):
            x = done + width * _NODES[i]
            log_age, inverse = math.log(start + x) - log_scale, 1.0 / (start + x)
            part = _WEIGHTS[i] * width * shape * math.exp(shape * log_age - decay * x) * inverse
            value += part
            by_start += part * (shape - 1.0) * inverse
            by_log += part * log_age
            moment += part * x
        done += width
    return value, by_start, value / shape + by_log, -moment


@jit
def _faded(
    start: np.ndarray,
    shape: np.ndarray,
    decay: np.ndarray,
    log_scale: np.ndarray,
    length: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    value, by_start = np.zeros(start.shape), np.zeros(start.shape)
    by_shape, by_decay = np.zeros(start.shape), np.zeros(start.shape)
    for row in range(start.shape[0]):
        for i in range(start.shape[1]):
            if length[row, i] > 0.0:
                value[row, i], by_start[row, i], by_shape[row, i], by_decay[row, i] = _one(
                    start[row, i], shape[row, i], decay[row, i], log_scale[row, i], length[row, i]
                )
    return value, by_start, by_shape, by_decay


def _pullback(inputs: Sequence[Array], outputs: Sequence[Array], g: Array) -> list[Array]:
    # A length is data, so nothing reads its slope.
    return [*(g * slope for slope in outputs[1:]), -g * inputs[1] * outputs[0], 0.0 * g]


# Its five inputs are matrices of one shape.
faded_power = Kernel(_faded, _pullback, outputs=4)
