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

from bayesrepair.model.arrays import Array
from bayesrepair.model.model import Model
from bayesrepair.model.priors import Gamma, HalfNormal, Prior


class Coordinate(NamedTuple):
    """With a `power`, the parameter is |x| to that power, over about the probability `share`."""

    name: str
    power: int | None = None
    share: str | None = None

    def _factor(self, raw: Mapping[str, Array]) -> Array:
        # Dividing by the share alone would leave a funnel where it nears 0.
        return raw[self.share] + 0.125 if self.share else 1.0

    def _spread(self, law: Any, raw: Mapping[str, Array]) -> Array:
        """The standard deviation of x under the prior."""
        if self.power == 1:
            return law.sigma
        return (self._factor(raw) / (2.0 * law.rate)) ** 0.5

    def variable(self, label: str, law: Prior, raw: Mapping[str, Array]) -> Any:
        """The random variable x, in the open PyMC model."""
        import pymc

        if self.power is None:
            return law._variable(label)
        return pymc.Normal(label, 0.0, self._spread(law, raw))

    def value(self, x: Array, raw: Mapping[str, Array]) -> Array:
        if self.power is None:
            return x
        return abs(x) if self.power == 1 else x * x / self._factor(raw)

    def position(self, law: Prior, raw: Mapping[str, Any]) -> tuple[Any, Any]:
        """Where the sampler is at these values, and the prior's log density there."""
        if self.power is None:
            return _usual(law, raw[self.name])
        x = (raw[self.name] * self._factor(raw)) ** (1 / self.power)
        spread = self._spread(law, raw)
        return x, -0.5 * (x / spread) ** 2 - np.log(spread * math.sqrt(2 * math.pi))


def _power(law: Prior) -> int | None:
    if isinstance(law, Gamma) and law.shape == 0.5:
        return 2
    return 1 if isinstance(law, HalfNormal) else None


def coordinates_of(model: Model) -> list[Coordinate]:
    """One for each sampled parameter. One that needs another comes after it."""
    laws, found = model._sampled(), []
    for name, law in laws.items():
        share = model.repair._PRODUCTS.get(name) if _power(law) == 2 else None
        found.append(Coordinate(name, _power(law), share if share in laws else None))
    return sorted(found, key=lambda coordinate: coordinate.share is not None)


def _usual(law: Prior, value: Any) -> tuple[Any, Any]:
    """PyMC's coordinate for a value of this law, and the law's log density in it."""
    (low, high), density = law._law.support(), law._law.logpdf(value)
    if low == -math.inf:
        return value, density
    if high == math.inf:
        return np.log(value), density + np.log(value)
    above, below = np.log(value - low), np.log(high - value)
    return above - below, density + above + below - math.log(high - low)


def log_prior(laws: Mapping[str, Prior], raw: Mapping[str, Any]) -> Any:
    """The prior's log density in PyMC's usual coordinates. A fit's `lp` is in these."""
    return sum(_usual(law, raw[name])[1] for name, law in laws.items())
