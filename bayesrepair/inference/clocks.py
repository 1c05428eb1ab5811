"""A source whose records are time on test, and whose horizons are time in the field.

An uncertain acceleration takes a few values, each in a member of its own. Every model can then be
used as it is, since only the ages that it is shown change.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from bayesrepair.fleet.acceleration import typical_factor
from bayesrepair.fleet.fleet import Acceleration
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.line import FACTOR
from bayesrepair.model.priors import Prior, acceleration_prior, from_score

_VALUES, _VALUES_IF_LIGHT, _LIGHT = 10, 4, 0.25


def _group_means(ordered: np.ndarray, size: int) -> np.ndarray:
    """The means of so many equal groups, moved apart to keep the variance."""
    means = np.array([group.mean() for group in np.array_split(ordered, size)])
    return means.mean() + (means - means.mean()) * ordered.std() / max(means.std(), 1e-300)


def factors_of(acceleration: Acceleration, size: int) -> np.ndarray:
    """So many equally likely values, in order."""
    if not isinstance(acceleration, Prior):
        return np.full(size, typical_factor(acceleration))
    scores = special.ndtri((np.arange(200 * size) + 0.5) / (200 * size))
    return from_score(acceleration_prior(acceleration), _group_means(scores, size))


def on_test(source: Source, acceleration: Acceleration) -> Source:
    """`acceleration` is the test's, unless the draws hold one of their own.

    A log that was read with a prior has ages at that prior's median. Its models are then sure of
    the test's clock, and the doubt falls on the field's.
    """
    of_log = None if source.fleet is None else source.fleet.acceleration
    members: list[Draws] = []
    for member in source.members:
        is_fitted = FACTOR in member.values
        if not (is_fitted or isinstance(acceleration, Prior) or isinstance(of_log, Prior)):
            members.append(replace(member, test_clock=typical_factor(acceleration)))
            continue
        size = _VALUES if member.share > _LIGHT else _VALUES_IF_LIGHT
        field, order = np.ones(size), np.arange(max(len(member), size)) % len(member)
        if is_fitted:
            order = np.argsort(member.values[FACTOR])
            test = np.exp(_group_means(np.log(member.values[FACTOR][order]), size))
        else:
            test = factors_of(acceleration, size)
        if isinstance(of_log, Prior):
            field = typical_factor(of_log) / factors_of(of_log, size)
            # Two priors that differ are independent, so their values are paired out of order.
            test = field * (
                test if acceleration == of_log else test[(3 * np.arange(size) + 2) % size]
            )
        for rows, *clocks in zip(np.array_split(order, size), test, field, strict=True):
            part = member.pick(rows, member.share / size)
            members.append(replace(part, test_clock=float(clocks[0]), field_clock=float(clocks[1])))
    return Source(tuple(members), source.fleet)


def model_ages(source: Source, tested: np.ndarray, in_field: float) -> np.ndarray:
    """About the ages that its models see, after so much time on test and then in the field."""
    shares = [member.share for member in source.members]
    clocks = np.log([(member.test_clock, member.field_clock) for member in source.members])
    test, field = np.exp(np.average(clocks, axis=0, weights=shares))
    return np.asarray(test * tested + field * in_field)
