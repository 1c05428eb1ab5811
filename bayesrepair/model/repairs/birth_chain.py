"""CountMemory in counts over intervals, by its birth chain.

Take an interval of exposure L with n failures, the first a of whose repairs do harm, so that it
closes at the multiplier r. Its chance is the product of the failures' multipliers, times

    L^n/n! · exp(-rL) · E[exprel(αLX)^a],  where X ~ Beta(a + 1, n - a), and X = 1 if a = n.

A unit has a row for each number of its repairs that may have done harm. Only the interval of the
last of those needs the integral, which a Gauss-Jacobi rule gives.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.course import Course
from bayesrepair.model.intervals import Intervals

NODES = 28
MOST_IN_INTERVAL = 100  # failures, up to which so many nodes are enough


@dataclass(frozen=True)
class Chain:
    """An element for each row, unless it says otherwise."""

    intervals: Intervals
    size: Array
    unit: Array
    first: Array  # for each unit: its first row
    harm: Array  # the repairs that did harm
    pivot_size: Array
    pivot_row: Array  # for each row whose unit has intervals: that row,
    pivot: Array  # and the interval of its last harmful repair
    node_pivot: Array  # these four are for each node
    node_harm: Array
    node_share: Array
    node_log_weight: Array


@cache
def _rule(harmful: int, minimal: int) -> tuple[np.ndarray, np.ndarray]:
    if not harmful or not minimal:
        return np.ones(1), np.zeros(1)
    nodes, weights = special.roots_jacobi(NODES, minimal - 1, harmful)
    return (nodes + 1) / 2, np.log(weights / weights.sum())


def chain_of(records: Records, intervals: Intervals) -> Chain:
    """For unbroken records of counts, from new."""
    offsets = records.offsets + np.arange(records.n_units + 1)
    unit = owners_of(offsets)
    harm = np.arange(len(unit)) - offsets[unit]
    row = np.flatnonzero(np.diff(intervals.offsets)[unit])
    of_failure = np.append(0, np.repeat(np.arange(len(intervals.count)), records.window_counts))
    pivot = np.where(harm > 0, of_failure[records.offsets[unit] + harm], intervals.offsets[unit])[
        row
    ]
    within = harm[row] - intervals.earlier[pivot]
    pairs = np.column_stack([within, intervals.count[pivot] - within]).astype(int).tolist()
    rules = [_rule(*pair) for pair in pairs]
    node = np.repeat(np.arange(len(rules)), [len(shares) for shares, _ in rules])
    shares, log_weights = (np.concatenate([[], *(rule[i] for rule in rules)]) for i in (0, 1))
    return Chain(
        *(intervals, xp.size_of(unit), unit, offsets[:-1], harm.astype(float)),
        *(xp.size_of(row), row, pivot, node, within[node], shares, log_weights),
    )


def _log_exprel(x: Array) -> Array:
    return x + xp.log(-xp.expm1(-x - 1e-300) / (x + 1e-300))


def log_likelihood(chain: Chain, alpha: Array, beta: Numeric, course: Course, z: Array) -> Array:
    """For each row, from a z for each unit."""
    data, harm = chain.intervals, chain.harm
    each = xp.take(z, data.unit) * data.exposure(course)
    closing = beta + alpha * (data.earlier + data.count)
    harmful = xp.sum_earlier(data.count * _log_exprel(alpha * each) - closing * each, data.offsets)
    rest = xp.take(data.per_unit(each), data.unit) - xp.sum_earlier(each, data.offsets)
    own = alpha * xp.take(xp.take(each, chain.pivot), chain.node_pivot) * chain.node_share
    terms = chain.node_log_weight + chain.node_harm * _log_exprel(own)
    split = xp.logsumexp_by(terms, chain.node_pivot, chain.pivot_size)
    last = beta + alpha * xp.take(harm, chain.pivot_row)
    survival = xp.take(harmful, chain.pivot) - last * xp.take(rest, chain.pivot) + split
    later = xp.take(data.unit_failures, chain.unit) - harm
    raised = data.log_multipliers(alpha, beta, harm) + later * xp.log(beta + alpha * harm)
    placed = data.log_placings(course, data.log_exposure(course)) + data.unit_failures * xp.log(z)
    return raised + xp.take(placed, chain.unit) + xp.sum_by(survival, chain.pivot_row, chain.size)
