"""A smooth stand-in for a posterior whose every point is slow to weigh.

Only a large log is that slow, and its posterior is then close to normal. So a few points about the
mode are enough to fit a polynomial to its log, and to show whether that has worked.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrepair.inference.density import Density, Mode
from bayesrepair.inference.importance import resampled

_POINTS_EACH = 2.5  # for each coefficient of the polynomial
_REACH = 1.15  # of the points, in standard deviations, so that the tails are seen
# Of the log density at a point that was left out. Over the 160 points of nine parameters, an error
# of this size moves a mean by about 0.07 of a standard deviation.
_MOST_ERROR = 1.0
_DRAWS_EACH = 8  # of the pooled effects at each point


class StandIn(Density):
    """Its log density is a quadratic, with a cubic term in each parameter.

    The `mode` that it is given need only be rough. Its own is that of the quadratic.
    """

    def __init__(self, exact: Density, mode: Mode, rng: np.random.Generator) -> None:
        vars(self).update(vars(exact))
        self._exact, self._rough, size = exact, mode, len(mode.point)
        half = rng.standard_normal((int(_POINTS_EACH * (size + 1) * (size + 4) / 4), size))
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
        scores = _REACH * np.vstack([half, -half])
        self._points, exact.for_draws = mode.point + scores @ mode.axes.T, True
        heights, self.error = exact(self._points) - mode.height, np.inf
        if not np.isfinite(heights).all():
            return
        # These make the points a sample of the posterior.
        self._weights = special.softmax(heights + (scores**2).sum(axis=1) / _REACH**2 / 2)
        first, second = np.triu_indices(size)
        products = scores[:, first] * scores[:, second]
        powers = np.hstack([np.ones((len(scores), 1)), scores, products, self._cubes(self._points)])
        fitting = np.linalg.pinv(powers)
        _, slope, bends, self._skew = np.split(fitting @ heights, np.cumsum([1, size, len(first)]))
        curvature = np.zeros((size, size))
        curvature[first, second] = -bends
        if np.linalg.eigvalsh(curvature := curvature + curvature.T).min() > 0:
            left_out = (heights - powers @ (fitting @ heights)) / (1 - np.diag(powers @ fitting))
            self.error = float(np.sqrt(self._weights @ left_out**2))
            point = mode.point + mode.axes @ np.linalg.solve(curvature, slope)
            axes = mode.axes @ np.linalg.cholesky(np.linalg.inv(curvature))
            self._peak = Mode(point, axes, mode.height)

    @property
    def modes(self) -> list[Mode]:
        """Its own, or none if it is not accurate enough to be used."""
        return [self._peak] if self.error < _MOST_ERROR else []

    def _cubes(self, points: np.ndarray) -> np.ndarray:
        """Beyond the points that were weighed, they stay as they are at the edge."""
        inside = np.clip(points, self._points.min(axis=0), self._points.max(axis=0))
        return ((inside - self._rough.point) / np.linalg.norm(self._rough.axes, axis=1)) ** 3

    def terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            log_prior = np.nan_to_num(self.quantities(points)[1], nan=-1e30)
        scores = np.linalg.solve(self._peak.axes, (points - self._peak.point).T)
        whole = self._peak.height - (scores**2).sum(axis=0) / 2 + self._cubes(points) @ self._skew
        return log_prior, whole - log_prior

    def sampled(self, points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A pooled effect is linear in the point, plus what is left of one of its real draws."""
        known = np.tile(self._points, (_DRAWS_EACH, 1))
        drawn, found = self._exact.sampled(known, rng), self.quantities(points)[0]
        chosen = resampled(np.tile(self._weights, _DRAWS_EACH), len(points), rng)
        moved, fitting = points - known[chosen], np.linalg.pinv(known - self._rough.point)
        return {name: x[chosen] + moved @ (fitting @ x) for name, x in drawn.items()} | found
