"""Simulated fleets whose rate drifts, or does not, each with the failures that came next."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesrepair as br

LENGTH = 1461  # days of record
KINDS = ("none", "step", "walk", "season")
# Where nothing drifts, these take turns. A drift is put on the first two, by thinning.
TRUTHS = (
    lambda baseline: br.Model(br.Minimal(), baseline),
    lambda baseline: br.Model(br.Minimal(), baseline, br.GammaFrailty(0.5)),
    lambda baseline: br.Model(br.GPP(0.2), baseline),
    lambda baseline: br.Model(br.Kijima(0.4), baseline),
)


class Case(NamedTuple):
    past: br.Fleet
    horizon: float
    observed: np.ndarray  # for each unit


def factor(kind: str, days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if kind == "step":  # a halving or a doubling, at any time in the last half of the record
        return np.where(days > rng.uniform(0.5, 1) * LENGTH, rng.choice([0.5, 2.0]), 1.0)
    if kind == "walk":  # about 25% in a year
        return np.exp(np.cumsum(rng.normal(0, 0.25 / 365**0.5, len(days))))
    if kind == "season":
        return np.exp(0.4 * np.cos(2 * np.pi * (days / 365.25 - rng.random())))
    return np.ones(len(days))


def case(kind: str, number: int) -> Case:
    """Units have about four failures each. In half of the fleets they enter service over years."""
    rng = np.random.default_rng([KINDS.index(kind), number])
    units = int(rng.choice([10, 40, 200] if kind == "none" else [40, 200, 600]))
    horizon, shape = int(rng.choice([91, 182, 365])), float(rng.choice([0.8, 1.0, 1.3, 1.8]))
    birth = rng.integers(0, rng.choice([1, LENGTH // 2]), units)
    by_day = factor(kind, np.arange(LENGTH + horizon + 1), rng)
    scale = LENGTH / (4 * by_day.max()) ** (1 / shape)
    truth = TRUTHS[number % (4 if kind == "none" else 2)](br.PowerLaw(shape, scale))
    rows = br.simulate(truth, units, LENGTH + horizon - birth, seed=number).to_frame()
    rows = rows[rows.event == "failure"]
    unit = rows.unit.astype(int).to_numpy() - 1
    day = rows.time.to_numpy() + birth[unit]
    kept = rng.random(len(day)) < by_day[day.astype(int)] / by_day.max()
    seen = kept & (day <= LENGTH)
    everyone = np.append(unit[seen], np.arange(units))
    log = {
        "unit": everyone,
        "time": np.append(rows.time[seen], LENGTH - birth),
        "event": np.repeat(["failure", "end"], [seen.sum(), units]),
        "in_service": pd.Timestamp("2020-01-01") + pd.to_timedelta(birth[everyone], "D"),
    }
    past = br.read(pd.DataFrame(log), time_unit="days")
    later = np.bincount(unit[kept & ~seen], minlength=units)
    return Case(past, float(horizon), later[past.units.astype(int)])
