"""What the decisions share: a search along one axis, costs that may be infinite, discounting."""

from __future__ import annotations

import math

import numpy as np

from bayesrepair._errors import BayesRepairError, non_negative
from bayesrepair._notes import Note, remark
from bayesrepair._wording import percent, time_name
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.prediction.averaging import equal_tails, runaway_note

FAR_OFF = 40.0  # times the discount's own time scale. What comes later is worth under 1e-17.


def closer(grid: np.ndarray, best: int, points: int) -> np.ndarray:
    """A finer grid between a point's neighbours. It keeps the point, which may be a kink."""
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    half = points // 2 + 1
    return np.union1d(np.linspace(low, grid[best], half), np.linspace(grid[best], high, half))


def priced(cost: float | np.ndarray, amount: np.ndarray) -> np.ndarray:
    """What is free costs nothing, even in an infinite amount."""
    return cost * np.where(cost > 0, amount, 0.0)


def mean_strays(draws: np.ndarray) -> bool:
    """Whether a few of these pull their mean out of their 90% interval, far enough to show.

    A narrower interval is no test, since plain skew puts a mean outside that.
    """
    (lower, upper), mean = equal_tails(draws, 0.9), draws.mean()
    return bool(mean > upper + 1e-3 * abs(upper) or mean < lower - 1e-3 * abs(lower))


def on_stray_mean(mean: str, draws: np.ndarray) -> list[Note]:
    """A note, if the `mean` of these strays. Each answer has its own words for an infinite one."""
    if np.isfinite(draws).all() and mean_strays(draws):
        return [runaway_note(mean, "Go by its interval.")]
    return []


def discount_of(rate: float, calendar: Calendar | None) -> tuple[float, list[Note]]:
    """From a user's `discount_rate`: the δ for which a cost at time t is worth exp(-δt) now."""
    if non_negative("discount_rate", rate) >= 1:
        raise BayesRepairError(f"discount_rate must be below 1, not {rate:g}. Write 5% as 0.05.")
    if not rate:
        return 0.0, []
    discounted = f"Costs are discounted at {percent(rate)}"
    if calendar is not None and calendar.year is not None:
        return math.log1p(rate) / calendar.year, [remark(f"{discounted} a year.", "discount")]
    step = time_name(None if calendar is None else calendar.time_unit, one=True)
    plain = f"{discounted} for each {step}, since nothing says how long a year is."
    text = f"{plain} If that is a yearly rate, give the rate for one {step} in its place."
    # A known model's time unit is whatever its user has in mind.
    note = remark(text, "discount") if calendar is None else Note(text, "discount", plain=plain)
    return math.log1p(rate), [note]
