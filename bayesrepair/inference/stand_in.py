"""A smooth stand-in for a posterior whose every point is slow to weigh.

Only a large log is that slow, and its posterior is then close to normal. So a few points are enough
to fit a polynomial to its log. That is trusted only once it has predicted fresh points that were
drawn from itself, since it can fit the old ones well and still put its mass where none of them is.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrepair.inference.density import Density, Mode
from bayesrepair.inference.importance import resampled, rough_sample

_POINTS_EACH = 1.8  # at first, for each coefficient of the polynomial
_FRESH, _MOST_ROUNDS = 60, 5
_REACH = 1.3  # of the first points, in standard deviations, since the rough mode may be too narrow
_DEPTH = 30.0  # a point so far below the highest in log density would only bend the fit
# The standard deviation of its error in log density. Over 180 points, an error of this size moves a
# mean by about 0.06 of a standard deviation.
_MOST_ERROR = 0.8


class StandIn(Density):
    """Its log density is a quadratic, with a term for the skew of each parameter.

    `modes` has its own mode, or is empty if it is not accurate enough to be used.
    """

    def __init__(self, exact: Density, rough: Mode, rng: np.random.Generator) -> None:
        vars(self).update(vars(exact))
        self._exact, self._peak, exact.for_draws = exact, rough, True
        self.modes: list[Mode] = []
        size = len(rough.point)
        half = rng.standard_normal((int(_POINTS_EACH * (size + 1) * (size + 4) / 4), size))
        self._points = rough.point + _REACH * np.vstack([half, -half]) @ rough.axes.T
        self._heights = exact(self._points)
        self._fit()
        for _ in range(_MOST_ROUNDS):
            drawn = rough_sample(self, [self._peak], 100 * _FRESH, rng)
            assert drawn is not None  # a polynomial is finite
            self._fresh = fresh = drawn[:_FRESH]
            errors = (heights := exact(fresh)) - self(fresh)
            if not np.isfinite(errors).all():
                return
            self.error, self._weights = float(errors.std()), special.softmax(errors)
            self._points = np.vstack([self._points, fresh])
            self._heights = np.append(self._heights, heights)
            if self._fit() and self.error < _MOST_ERROR:
                self.modes = [self._peak]
                return

    def _fit(self) -> bool:
        """To all the points so far. It is False if their quadratic has no peak, and was bent."""
        near, self._about = self._heights >= self._heights.max() - _DEPTH, self._peak
        points, (centre, axes, _) = self._points[near], self._about
        scores, size = np.linalg.solve(axes, (points - centre).T).T, len(centre)
        first, second = np.triu_indices(size)
        products = scores[:, first] * scores[:, second]
        powers = np.hstack([np.ones((len(scores), 1)), scores, products, self._skews(points)])
        found = np.linalg.lstsq(powers, np.nan_to_num(self._heights[near]))[0]
        height, slope, pairs, self._skew = np.split(found, np.cumsum([1, size, len(first)]))
        curvature = np.zeros((size, size))
        curvature[first, second] = -pairs
        bends, directions = np.linalg.eigh(curvature + curvature.T)
        root = directions / np.sqrt(np.maximum(bends, 0.1))  # so it widens at most threefold
        self._peak = Mode(centre + axes @ root @ (slope @ root), axes @ root, float(height[0]))
        return bool(bends.min() > 0.1)

    def _skews(self, points: np.ndarray) -> np.ndarray:
        """Cubes near the middle. Far out they are straight, so that the quadratic prevails."""
        scores = (points - self._about.point) / np.linalg.norm(self._about.axes, axis=1)
        return scores**3 / (1 + scores**2 / 4)

    def terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            log_prior = np.nan_to_num(self.quantities(points)[1], nan=-1e30)
        scores = np.linalg.solve(self._peak.axes, (points - self._peak.point).T)
        whole = self._peak.height - (scores**2).sum(axis=0) / 2 + self._skews(points) @ self._skew
        return log_prior, whole - log_prior

    def sampled(self, points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A pooled effect is a real draw at a fresh point, moved along a line to each of these."""
        drawn, found = self._exact.in_pairs(self._fresh, rng), self.quantities(points)[0]
        rounds = len(next(iter(drawn.values()))) // len(self._fresh)
        known = np.tile(self._fresh, (rounds, 1))
        chosen = resampled(np.tile(self._weights, rounds), len(points), rng)
        moved, fitting = points - known[chosen], np.linalg.pinv(known - known.mean(axis=0))
        return {name: x[chosen] + moved @ (fitting @ x) for name, x in drawn.items()} | found
