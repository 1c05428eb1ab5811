"""A simulated production line with strong and weak units, and the truth about its lots."""

import numpy as np
import pandas as pd
from scipy import stats

import bayesrepair as br

RATES, HOURS = np.array([0.001, 0.01]), 400
GOAL = {"mission": 400, "max_failures": 1, "confidence": 0.85}
COSTS = {"test_cost": 0.02, "scrap_cost": 30, "failure_cost": 100}


def line(weak):
    classes = br.Subpopulations(weights=[1 - weak, weak], levels=[1, 10])
    return br.Model(br.Minimal(), br.Constant(RATES[0]), classes)


def lot(weak, seed, units=600, hours=HOURS, name=None):
    log = br.simulate(line(weak), units, hours, seed=seed).to_frame()
    log["unit"] = f"{seed}-" + log.unit
    return log if name is None else log.assign(lot=name)


def lots(*weak):
    return pd.concat([lot(share, seed, name="ABCDEFGH"[seed]) for seed, share in enumerate(weak)])


def passed(rule):
    return rule.to_frame().query("verdict == 'pass'")


def true_chance(weak, failures, hours=HOURS):
    joint = [1 - weak, weak] * stats.poisson(hours * RATES).pmf(np.asarray(failures)[:, None])
    return joint @ stats.poisson(GOAL["mission"] * RATES).cdf(1) / joint.sum(axis=1)
