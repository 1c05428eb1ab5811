"""What the decisions share: a search along one axis, the reach of the data, and their wording."""

from __future__ import annotations

import numpy as np

from bayesrepair._results import number, percent


def closer(grid: np.ndarray, best: int, points: int) -> np.ndarray:
    """A finer grid between a point's neighbours. It keeps the point, which may be a kink."""
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    half = points // 2 + 1
    return np.union1d(np.linspace(low, grid[best], half), np.linspace(grid[best], high, half))


def priced(cost: float, amount: np.ndarray) -> np.ndarray:
    """What is free costs nothing, even in an infinite amount."""
    return cost * amount if cost else np.zeros(np.shape(amount))


def share(probability: float) -> str:
    """A computed probability for people. It is 0% or 100% only if it is so."""
    if 1e-9 < probability < 0.001:
        return "under 0.1%"
    if 0.999 < probability < 1 - 1e-9:
        return "over 99.9%"
    return f"{100 * probability:.1f}%".replace(".0%", "%")


def spread(lower: float, upper: float, probability: float, digits: int = 3) -> str:
    """An interval to follow a figure, or nothing where the figure is known."""
    if lower == upper:
        return ""
    end = "or more" if np.isinf(upper) else f"to {number(upper, digits)}"
    return f" ({percent(probability)} interval: {number(lower, digits)} {end})"


def per(time_unit: str | None) -> str:
    return f"per {(time_unit or 'time unit').removesuffix('s')}"
