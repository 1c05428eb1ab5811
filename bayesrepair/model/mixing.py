"""The formulas of the frailties: how z is distributed, and how it is integrated out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import TINY, Array, Kernel, Numeric
from bayesrepair.model.evidence import Evidence
from bayesrepair.model.quadrature import gamma_nodes, log_normal_nodes
from bayesrepair.model.rising import Rising


@dataclass(frozen=True)
class Integration:
    """The data that integrating out a frailty needs."""

    fineness: Array  # a factor on the number of quadrature nodes
    rising: Rising


class Nodes(NamedTuple):
    """Values of z along a first axis, and the log weight of each."""

    z: Array
    log_weight: Array


class Mixing(ABC):
    """The distribution of z within one class of units."""

    continuous: ClassVar[bool] = False
    # Whether the log marginal of one term has a closed form f(n) + g(H) + n·h(H).
    closed_form: ClassVar[bool] = False

    @abstractmethod
    def nodes(self, count: Array, low: Array, high: Array, fineness: Numeric) -> Nodes:
        """Prior masses, placed to suit rows with these counts and this range of exposure."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """The z of so many new units."""

    def log_joint(
        self, evidence: Evidence[Any], integration: Integration, growth: Numeric = 0.0
    ) -> Nodes:
        """Prior mass times likelihood. The nodes also serve for a mean of exp(growth·z)."""
        low, high, _, rough = evidence.exposure()
        fineness = integration.fineness * (2.5 if rough else 1.0)
        z, log_mass = self.nodes(evidence.count, low - growth, high, fineness)
        return Nodes(z, log_mass + evidence.log_likelihood(z))

    def log_marginal(self, evidence: Evidence[Any], integration: Integration) -> Array:
        """Each row's log-likelihood, with z integrated out."""
        return xp.logsumexp(self.log_joint(evidence, integration).log_weight)

    def gamma_posterior(self, evidence: Evidence[Any]) -> tuple[Array, Array] | None:
        """The mean of z given each history and its squared relative spread, if that is gamma."""
        return None

    def tail_rate(self) -> Numeric:
        """The largest c for which exp(cz) has a finite mean."""
        return math.inf


@dataclass(frozen=True)
class FixedMixing(Mixing):
    """Every unit has the same z: one class of a population, or a population with no frailty."""

    level: Array
    closed_form = True

    def nodes(self, count: Array, low: Array, high: Array, fineness: Numeric) -> Nodes:
        return Nodes((self.level + 0.0 * count)[None], np.zeros(()))

    def log_joint(
        self, evidence: Evidence[Any], integration: Integration, growth: Numeric = 0.0
    ) -> Nodes:
        z = (self.level + 0.0 * evidence.count)[None]
        return Nodes(z, evidence.log_likelihood(z))

    def log_marginal(self, evidence: Evidence[Any], integration: Integration) -> Array:
        if evidence.log_rates is not None:
            return evidence.log_likelihood(self.level)
        return self.log_joint(evidence, integration).log_weight[0]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.zeros(size) + self.level


def _by_quadrature(
    rule: Kernel, variance: Array, fineness: Numeric, count: Array, low: Array, high: Array
) -> Nodes:
    """The rule's nodes in log z, and the logs of their widths."""
    settings = xp.per_draw(variance), xp.per_draw(fineness), count
    if xp.is_symbolic(variance, count, low):
        return Nodes(*rule.results(*settings, low, high))
    low, high = (x + np.zeros_like(variance) for x in (low, high))
    found = rule.results(*settings, low.ravel(), high.ravel())
    return Nodes(*(x.reshape(-1, *low.shape) for x in found))


@dataclass(frozen=True)
class _ContinuousMixing(Mixing):
    variance: Array  # of z for a gamma frailty, and of log z for a log-normal one
    continuous = True
    _rule: ClassVar[Kernel]

    @abstractmethod
    def _log_shape(self, log_z: Array) -> Array:
        """The log density of log z times the variance, up to a constant."""

    def nodes(self, count: Array, low: Array, high: Array, fineness: Numeric) -> Nodes:
        variance = self.variance + 1e-14

        def masses(count: Array, low: Array, high: Array) -> Nodes:
            log_z, log_width = _by_quadrature(self._rule, variance, fineness, count, low, high)
            z = xp.exp(xp.maximum(log_z, -230.0))
            return Nodes(z, self._log_shape(log_z) / variance + log_width)

        z, log_mass = masses(count, low, high)
        # The same rule gives the constant, with no cancellation of log Γ at a small variance.
        whole = xp.logsumexp(masses(*[np.zeros(1)] * 3).log_weight)
        return Nodes(z, log_mass - whole.sum(axis=-1, keepdims=True))


class GammaMixing(_ContinuousMixing):
    """z is gamma, with mean 1."""

    closed_form = True
    _rule = gamma_nodes

    def _log_shape(self, log_z: Array) -> Array:
        return log_z - xp.expm1(log_z)

    def log_marginal(self, evidence: Evidence[Any], integration: Integration) -> Array:
        if evidence.log_rates is None:
            return super().log_marginal(evidence, integration)
        v = self.variance + TINY
        return (
            evidence.log_rates()
            + integration.rising.log_product(v, evidence.count)
            - (1.0 / v + evidence.count) * xp.log1p(v * evidence.exposure().low)
        )

    def gamma_posterior(self, evidence: Evidence[Any]) -> tuple[Array, Array] | None:
        if evidence.log_rates is None:
            return None
        shape = 1 + self.variance * evidence.count
        return shape / (1 + self.variance * evidence.exposure().low), self.variance / shape

    def tail_rate(self) -> Array:
        return 1 / (self.variance + TINY)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        v = self.variance + TINY
        return np.maximum(rng.gamma(1 / v, v, size), TINY)


class LogNormalMixing(_ContinuousMixing):
    """z is log-normal, with mean 1."""

    _rule = log_normal_nodes

    def _log_shape(self, log_z: Array) -> Array:
        return -0.5 * log_z * log_z

    def nodes(self, count: Array, low: Array, high: Array, fineness: Numeric) -> Nodes:
        median = xp.exp(-0.5 * self.variance)
        z, log_mass = super().nodes(count, low * median, high * median, fineness)
        return Nodes(z * median, log_mass)

    def tail_rate(self) -> Array:
        return np.where(self.variance > 0, 0.0, math.inf)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.lognormal(-0.5 * self.variance, np.sqrt(self.variance), size)
