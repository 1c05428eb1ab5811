"""What a planner might use instead. Each gives draws of the total, and each unit's chance."""

import numpy as np
from records import Case, Record
from scipy import optimize, stats

DRAWS = 4000
LEVELS = np.arange(1, 20) / 20


def quantile_loss(quantiles: np.ndarray, actual: float) -> float:
    """The mean over the `LEVELS`, by which every forecaster is judged. It is close to the CRPS."""
    return 2 * np.maximum(LEVELS * (actual - quantiles), (LEVELS - 1) * (actual - quantiles)).mean()


def _poisson(means: np.ndarray, case: Case):
    return np.random.default_rng(0).poisson(means.sum(), DRAWS), stats.poisson.pmf(
        case.observed, means
    )


def _by_period(past: Record, edges: np.ndarray):
    watched = np.diff(
        np.clip(edges - past.birth[:, None], past.entry[:, None], past.end[:, None])
    ).sum(0)
    return np.histogram(past.moments - 1e-9, edges)[0], watched


def plug_in(case: Case):
    """Crow-AMSAA at its maximum likelihood."""
    past, n = case.past, len(case.past.ages)
    top = past.end.max()
    logs = np.log(np.maximum(past.ages / top, 1e-12)).sum()

    def area(shape, start, stop):
        return (stop / top) ** shape - (start / top) ** shape

    def loss(x):
        return n * np.log(area(np.exp(x), past.entry, past.end).sum()) - n * x - np.exp(x) * logs

    shape = np.exp(optimize.minimize_scalar(loss, bounds=(-3, 3), method="bounded").x)
    rate = n / area(shape, past.entry, past.end).sum()
    return _poisson(rate * area(shape, past.end, past.end + case.horizon), case)


def last_period(case: Case):
    """The rate of the latest horizon, again."""
    count, watched = _by_period(case.past, np.array([-case.horizon.max(), 0]))
    return _poisson((count[0] + 0.5) / watched[0] * case.horizon, case)


def smoothing(case: Case):
    """Exponential smoothing of the fleet's rate, four periods to a horizon, with normal errors."""
    width = case.horizon.max() / 4
    count, watched = _by_period(case.past, np.arange(-28, 1) * width)
    rates = (count / np.maximum(watched, 1e-9))[watched > 0.02 * watched.max()]
    fits = []
    for gain in np.linspace(0.01, 1, 100):
        level, errors = rates[:4].mean(), []
        for rate in rates:
            errors.append(rate - level)
            level += gain * errors[-1]
        fits.append((np.mean(np.square(errors)), gain, level))
    variance, gain, level = min(fits)
    noise = np.random.default_rng(0).normal(0, np.sqrt(variance), (DRAWS, 4))
    ahead = np.diff(np.minimum(np.arange(5) * width, case.horizon[:, None])).sum(0)
    totals = (level + noise + gain * (np.cumsum(noise, 1) - noise)) @ ahead
    return np.round(np.maximum(totals, 0)), _poisson(max(level, 1e-9) * case.horizon, case)[1]
