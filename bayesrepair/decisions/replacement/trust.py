"""How far a replacement age can be trusted, in numbers. `notes` puts them in words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrepair.decisions.replacement.cost_curves import ExpectedRepairs, Search, least
from bayesrepair.prediction import long_run, subjects
from bayesrepair.prediction.averaging import dominated

FEW_DRAWS = 30  # with fewer, no draw can be said to stand out


class Trust(NamedTuple):
    """What stands against an advised age."""

    observed_age: float | None  # the oldest in the data
    beyond_data: bool
    falling_so_far: bool  # whether the cost rate is still falling where the data ends
    runaway: bool  # whether a few draws or paths make the mean cost rate, or decide its least
    dominated_ages: np.ndarray  # where a few draws make the mean cost rate
    infinite_from: float  # the first age at which that is infinite
    other_dips: list[tuple[float, float]]  # their ages and cost rates
    last_age: float  # that was searched
    rows: int  # the draws or batches of paths behind the cost rate
    error: float  # its Monte Carlo standard error


def trust_in(search: Search, found: ExpectedRepairs, age: float, median_age: float) -> Trust:
    """For the age with the least mean cost rate, beside that with the least median one."""
    rates, oldest = found.rates(search.costs), subjects.observed_age(search.draws)
    mean, here = rates.mean(axis=0), min(int(np.searchsorted(found.ages, age)), len(found.ages) - 1)
    # Where perfect repairs keep units young, running on for ever stays within the data.
    renewing = np.isinf(age) and long_run.has_cycles(search.draws)
    seen, many = mean[found.ages <= (oldest or 0.0)], len(search.draws) >= FEW_DRAWS
    with np.errstate(all="ignore"):
        error = rates[:, here].std(ddof=1) / np.sqrt(len(rates)) if len(rates) > 1 else 0.0
    return Trust(
        observed_age=oldest,
        beyond_data=oldest is not None and age > oldest and not renewing,
        falling_so_far=bool(len(seen) < 2 or seen.argmin() == len(seen) - 1),
        runaway=bool(np.isfinite(age) and _runs_away(search, found, here, median_age)),
        dominated_ages=found.ages[[many and dominated(column) for column in rates.T]],
        infinite_from=float(found.ages[np.isinf(mean)].min(initial=np.inf)),
        other_dips=[(found.ages[dip], mean[dip]) for dip in _other_dips(mean, here)],
        last_age=float(found.ages[-1]),
        rows=len(rates),
        error=float(error),
    )


def _runs_away(search: Search, found: ExpectedRepairs, here: int, median_age: float) -> bool:
    rates, age = found.rates(search.costs), found.ages[here]
    if len(search.draws) < FEW_DRAWS:
        return not search.exact and bool(np.isinf(rates[:, here : here + 4]).any())
    later = min(int(np.searchsorted(found.ages, 1.5 * age)), len(found.ages) - 1)
    calmer = rates[np.argsort(rates[:, later], kind="stable")[: -max(1, len(rates) // 100)]]
    without = found.ages[least(calmer.mean(axis=0), search.tolerance)]
    walled = np.isinf(rates[:, later]).any() and median_age > 1.5 * age  # by more than 1% of them
    return bool(dominated(rates[:, here]) or walled or without >= 1.1 * age)


def _other_dips(rates: np.ndarray, best: int) -> list[int]:
    """The lowest point on each side of the best that a rise of 1% cuts off from it."""
    dips = []
    for side in (np.arange(best, -1, -1), np.arange(best, len(rates))):
        cut_off = side[1.01 * rates[side] < np.maximum.accumulate(rates[side])]
        if len(cut_off) and (dip := cut_off[rates[cut_off].argmin()]) < len(rates) - 1:
            dips.append(int(dip))
    return dips
