"""The failures and the cost that go with each interval of preventive work."""

from __future__ import annotations

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.prediction.expected_past import mean_counts

_CYCLES = 200  # that stand for a life with no end
_GRID = 80
# Where failures are simulated: the visits and failures of all the paths, taking a life to have 20
# of the latter, and the degree of the polynomial that smooths the curve.
_EVENTS, _USUAL_FAILURES, _DEGREE = 2e6, 20, 7


@np.errstate(all="ignore")
def failure_rates(source: Source, unit: Records, intervals: np.ndarray, life: float) -> np.ndarray:
    """Over (draw, interval): a new unit's mean failure rate over its life, with work so often.

    A last cycle that the life cuts short counts in proportion, so that the rate is smooth in the
    interval. An infinite interval is no work.
    """
    lengths = np.minimum(intervals, life)
    cycles = np.clip(life / lengths, 1, _CYCLES)
    whole, share = np.divmod(cycles, 1)
    ends, every = np.append(whole, whole + (share > 0)), np.tile(lengths, 2)
    paths = int(np.clip(_EVENTS / len(source) / np.sum(ends + _USUAL_FAILURES), 2, 20_000))
    copies = unit.take(np.zeros(len(ends), int))
    fewer, more = np.split(mean_counts(source, copies, ends * every, every, paths), 2, axis=1)
    share = np.where(share > 0, share, 0.5)  # they are then two runs of the same thing
    rates = ((1 - share) * fewer + share * more) / (cycles * lengths)
    if not source.is_exact and len(lengths) == _GRID:  # or the noise would choose the interval
        smooth = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, _GRID), _DEGREE)
        roots = np.sqrt(rates) @ smooth @ np.linalg.pinv(smooth)
        rates = np.where(np.isfinite(roots), roots**2, rates)
    return np.nan_to_num(rates, nan=np.inf, posinf=np.inf)


def candidate_intervals(source: Source, life: float, cost_ratio: float) -> np.ndarray:
    """Within the life, or else about the age by which repairs cost as much as the work."""
    if np.isfinite(life):
        return np.geomspace(life / 100, life, _GRID)
    baseline = source.first_draws().processes[0].classes[0].baseline
    about = float(np.nan_to_num(np.ravel(baseline.inverse(np.array(cost_ratio)))[0], posinf=1.0))
    return (about or 1.0) * np.geomspace(1e-2, 1e2, _GRID)


def cheapest(intervals: np.ndarray, rates: np.ndarray, of_none: np.ndarray) -> np.ndarray:
    """For each row of cost rates: the best interval, or infinity if no work is cheaper.

    A polynomial in the logarithms finds it between the points of the grid.
    """
    best = np.argmin(rates, axis=1)
    inner, steps = np.clip(best, 2, len(intervals) - 3), np.arange(-2, 3)
    with np.errstate(all="ignore"):
        near = np.log(np.take_along_axis(rates, inner[:, None] + steps, axis=1))
        _, slope, bend, skew, _ = np.linalg.inv(np.vander(steps, increasing=True)) @ near.T
        shift = -slope / (bend + np.sqrt(bend**2 - 3 * slope * skew))
        shift = np.where(best == inner, np.clip(shift, -1, 1), 0.0)
    found = intervals[best] * (intervals[1] / intervals[0]) ** np.nan_to_num(shift)
    return np.where((rates.min(axis=1) < of_none) & (best < len(intervals) - 1), found, np.inf)
