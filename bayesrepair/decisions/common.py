"""What the decisions share: a search along one axis, and costs that may be infinite."""

from __future__ import annotations

import numpy as np


def closer(grid: np.ndarray, best: int, points: int) -> np.ndarray:
    """A finer grid between a point's neighbours. It keeps the point, which may be a kink."""
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    half = points // 2 + 1
    return np.union1d(np.linspace(low, grid[best], half), np.linspace(grid[best], high, half))


def priced(cost: float | np.ndarray, amount: np.ndarray) -> np.ndarray:
    """What is free costs nothing, even in an infinite amount."""
    return cost * np.where(cost > 0, amount, 0.0)
