"""The failure rates of many parts, of which most have failed seldom or never.

Each part's count is Poisson, at its own rate times its exposure. The rates are gamma, and that
distribution's mean and shape are summed out on a grid. So a part with few failures leans on the
others as far as they are alike, and one with many keeps its own rate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

# From rates that span many powers of ten to rates that are all alike. The prior is even in the log.
_SHAPES = np.geomspace(0.08, 100, 20)
# The mean, in standard errors from a rough estimate. Its prior is even in the log too.
_STEPS = np.linspace(-4, 4, 17)[:, None]
# A few parts are unlike the rest, or else one bad part among many like ones would pass for chance.
# Their rates have this shape, and so many times the mean.
_ODD_SHARE, _ODD_SHAPE, _ODD_RATIO = 0.01, 0.5, 5.0


class Rates(NamedTuple):
    """Each part's posterior mean, and its squared relative spread."""

    mean: np.ndarray
    spread: np.ndarray


def pooled_rates(counts: np.ndarray, exposure: np.ndarray) -> Rates:
    """Some part must have failed. A count need not be whole, and an exposure may be 0."""
    evidence, moments = zip(*(_given_shape(counts, exposure, x) for x in _SHAPES), strict=True)
    first, second = np.tensordot(special.softmax(evidence), moments, 1)
    return Rates(first, second / first**2 - 1)


def _given_shape(
    counts: np.ndarray, exposure: np.ndarray, shape: float
) -> tuple[float, np.ndarray]:
    """The log evidence but for a constant, and the first two moments of each part's rate."""
    centre = counts.sum() / exposure.sum()
    for _ in range(10):  # toward the likeliest mean, from which the grid need not reach far
        weights = 1 / (1 + centre * exposure / shape)
        centre = (weights @ counts) / (weights @ exposure)
    error = (centre * weights @ exposure) ** -0.5
    means = centre * np.exp(min(error, 1.5) * _STEPS)
    shapes = np.array([shape, _ODD_SHAPE])[:, None, None]
    inverse_scales = shapes / np.array([means, _ODD_RATIO * means])  # over (kind, mean, part)
    later_shapes, later_scales = shapes + counts, 1 / (inverse_scales + exposure)
    each = (
        np.log([1 - _ODD_SHARE, _ODD_SHARE])[:, None, None]
        + special.gammaln(later_shapes)
        - special.gammaln(shapes)
        + shapes * np.log(inverse_scales)
        + later_shapes * np.log(later_scales)
    )
    by_mean = np.logaddexp(*each).sum(axis=1)
    chance = special.softmax(each, axis=0) * special.softmax(by_mean)[:, None]
    first = chance * later_shapes * later_scales
    moments = np.array([first, first * (later_shapes + 1) * later_scales]).sum(axis=(1, 2))
    return float(special.logsumexp(by_mean) + np.log(min(error, 1.5))), moments
