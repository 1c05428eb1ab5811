"""A model's pooled vectors, in the coordinates that NUTS moves in.

Sampling a coefficient itself leaves a funnel where its spread nears 0, and sampling it in units of
its spread leaves one where the data fixes it well. So each is sampled in units of about its own
posterior spread, which is the one or the other as the data is strong or weak.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.model import Model, pooled_parameters


@dataclass(frozen=True)
class Pool:
    """An element for each coefficient of one vector."""

    position: Array  # in the one vector that the sampler has for them all
    weights: Array
    information: Array
    room: int  # the length of that vector


def pools_of(model: Model, records: Records) -> tuple[Pool, ...]:
    """The sampler's vector has spare places, so that models of like size share compiled code."""
    pooled = pooled_parameters(model)
    weights = [each.pooling.weights(each.owner) for each in pooled]
    ends = np.cumsum([0, *map(len, weights)])
    room = 2 ** math.ceil(math.log2(max(ends[-1], 16)))
    return tuple(
        Pool(start + np.arange(len(own)), own, x.pooling.information(x.owner, records), room)
        for x, own, start in zip(pooled, weights, ends, strict=False)
    )


def coefficients_at(
    x: Array, model: Model, pools: tuple[Pool, ...]
) -> tuple[dict[str, Array], Array]:
    """By name, where the sampler is at x, and the log prior density of x.

    The `model` has values for its other parameters. A spare place is standard normal.
    """
    found, log_prior = {}, -0.5 * (x * x).sum(axis=-1)
    for each, pool in zip(pooled_parameters(model), pools, strict=True):
        spread, own = each.pooling.spread(each.owner, pool.weights), xp.take(x, pool.position)
        variance = 1.0 + pool.information * spread * spread  # of x
        found[each.name] = own * spread / variance**0.5
        log_prior = log_prior + 0.5 * (own * own * (1 - 1 / variance) - xp.log(variance)).sum(
            axis=-1
        )
    return found, log_prior
