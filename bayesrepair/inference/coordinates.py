"""The coordinates that the sampler moves in. They change its speed, and not the posterior.

PyMC's own, such as the log, serve for most priors. But data often allows α = 0 or a variance of 0,
and in the log that is a long tail behind a steep wall, where the sampler diverges. The default
priors there are powers of a normal variable, which passes smoothly through 0, so that is sampled.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.model import Model, sampled_priors
from bayesrepair.model.parts import parameters_of
from bayesrepair.model.priors import Gamma, HalfNormal, Prior, distribution, pymc_variable


class Coordinate(NamedTuple):
    """With a `power`, the parameter is |x| to that power, over about the probability `share`."""

    name: str
    power: int | None = None
    share: str | None = None

    def _factor(self, quantities: Mapping[str, Array]) -> Numeric:
        # Dividing by the share alone would leave a funnel where it nears 0.
        return quantities[self.share] + 0.125 if self.share else 1.0

    def spread(self, prior: Any, quantities: Mapping[str, Array]) -> Array:
        """The standard deviation of x under the prior."""
        if self.power == 1:
            return prior.sigma
        return (self._factor(quantities) / (2.0 * prior.rate)) ** 0.5

    def variable(self, label: str, prior: Prior, quantities: Mapping[str, Array]) -> Any:
        """The random variable x, in the open PyMC model."""
        import pymc

        if self.power is None:
            return pymc_variable(prior, label)
        return pymc.Normal(label, 0.0, self.spread(prior, quantities))

    def value(self, x: Array, quantities: Mapping[str, Array]) -> Array:
        """The sampled quantity, where the sampler is at x."""
        if self.power is None:
            return x
        return abs(x) if self.power == 1 else x * x / self._factor(quantities)

    def position(self, prior: Prior, quantities: Mapping[str, Any]) -> tuple[Any, Any]:
        """Where the sampler is at these values, and the prior's log density there."""
        if self.power is None:
            return _usual(prior, quantities[self.name])
        x = (quantities[self.name] * self._factor(quantities)) ** (1 / self.power)
        spread = self.spread(prior, quantities)
        return x, -0.5 * (x / spread) ** 2 - np.log(spread * math.sqrt(2 * math.pi))


def _power(prior: Prior) -> int | None:
    if isinstance(prior, Gamma) and prior.shape == 0.5:
        return 2
    return 1 if isinstance(prior, HalfNormal) else None


def coordinates_of(model: Model) -> list[Coordinate]:
    """One for each sampled parameter. One that needs another comes after it."""
    priors, found = sampled_priors(model), []
    partners = {parameter.name: parameter.role.fixed_with for parameter in parameters_of(model)}
    for name, prior in priors.items():
        share = partners[name] if _power(prior) == 2 else None
        found.append(Coordinate(name, _power(prior), share if share in priors else None))
    return sorted(found, key=lambda coordinate: coordinate.share is not None)


def _usual(prior: Prior, value: Any) -> tuple[Any, Any]:
    """PyMC's coordinate for a value of this prior, and the prior's log density in it."""
    (low, high), density = distribution(prior).support(), distribution(prior).logpdf(value)
    if low == -math.inf:
        return value, density
    if high == math.inf:
        return np.log(value), density + np.log(value)
    above, below = np.log(value - low), np.log(high - value)
    return above - below, density + above + below - math.log(high - low)


def log_prior(priors: Mapping[str, Prior], quantities: Mapping[str, Any]) -> Any:
    """The prior's log density in PyMC's usual coordinates. A fit's `lp` is in these."""
    return sum(_usual(prior, quantities[name])[1] for name, prior in priors.items())
