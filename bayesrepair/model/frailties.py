"""Frailties: how units differ from each other. The frailty is always integrated out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayesrepair._errors import BayesRepairError, whole
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import TINY, Array, Kernel
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence
from bayesrepair.model.parts import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    WEAK_POSITIVE,
    Links,
    Parameter,
    Part,
    Scales,
    Value,
    Visit,
)
from bayesrepair.model.priors import (
    Beta,
    Dirichlet,
    HalfNormal,
    LogNormal,
    Prior,
    Relative,
    sequence,
    shares,
)
from bayesrepair.model.quadrature import gamma_nodes, log_normal_nodes


class Class(NamedTuple):
    """A share of the population, with one baseline and one law for z."""

    weight: Array
    baseline: Baseline
    frailty: Frailty


@dataclass(frozen=True, repr=False)
class Frailty(Part):
    """The law of the factor z by which a unit's intensity is multiplied for life."""

    _CONTINUOUS: ClassVar[bool] = False
    _LINEAR_IN_COUNT: ClassVar[bool] = False  # the log marginal is f(n) + g(H) + n·h(H)

    def _classes(self, baseline: Baseline) -> list[Class]:
        return [Class(1.0, baseline, self)]

    def _nodes(self, count: Array, low: Array, high: Array, fineness: Array) -> tuple[Array, Array]:
        """Values of z for each row, and their log prior masses."""
        raise NotImplementedError

    def _log_joint(
        self, evidence: Evidence, data: Data, growth: Array = 0.0
    ) -> tuple[Array, Array]:
        """Values of z, and the log of prior mass times likelihood at each.

        The nodes also serve for the mean of a quantity that grows as exp(growth·z).
        """
        fineness = data["fineness"] * (2.5 if evidence.rough else 1.0)
        z, log_mass = self._nodes(evidence.count, evidence.low - growth, evidence.high, fineness)
        return z, log_mass + evidence.given(z)

    def _log_marginal(self, evidence: Evidence, data: Data) -> Array:
        return xp.logsumexp(self._log_joint(evidence, data)[1])

    def _conjugate(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray] | None:
        """The mean of z given each history and its squared relative spread, if that is gamma."""
        return None

    def _decay(self) -> float:
        """The largest c for which exp(cz) has a finite mean."""
        return math.inf

    def _sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Fixed(Frailty):
    """Every unit has the same z: one class of a population, or a population with no frailty."""

    level: Value = 1.0
    _LINEAR_IN_COUNT = True

    def _nodes(self, count: Array, low: Array, high: Array, fineness: Array) -> tuple[Array, Array]:
        return (self.level + 0.0 * count)[None, :], 0.0

    def _log_marginal(self, evidence: Evidence, data: Data) -> Array:
        if evidence.log_rates is not None:
            return evidence.given(self.level)
        return self._log_joint(evidence, data)[1][0]

    def _sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.full(size, self.level)


@dataclass(frozen=True, repr=False)
class Continuous(Frailty):
    _CONTINUOUS = True
    _RULE: ClassVar[Kernel]

    def _width(self) -> Array:
        """The variance that the quadrature rule takes."""
        raise NotImplementedError

    def _log_shape(self, log_z: Array) -> Array:
        """The log density of log z times `_width`, up to a constant."""
        raise NotImplementedError

    def _nodes(self, count: Array, low: Array, high: Array, fineness: Array) -> tuple[Array, Array]:
        width = self._width() + 1e-14

        def rule(*rows: Array) -> tuple[Array, Array]:
            log_z, log_width = self._RULE(xp.vector(width, fineness), *rows)
            return xp.exp(xp.maximum(log_z, -230.0)), self._log_shape(log_z) / width + log_width

        z, log_mass = rule(count, low, high)
        # The same rule gives the constant, with none of the cancellation of log Γ at a small width.
        return z, log_mass - xp.logsumexp(rule(*[np.zeros(1)] * 3)[1]).sum()


@dataclass(frozen=True, repr=False)
class GammaFrailty(Continuous):
    """Units differ by a gamma factor with mean 1 and this variance.

    >>> import bayesrepair as br
    >>> mixed = br.Model(br.Minimal(), br.Constant(1), br.GammaFrailty(variance=1))
    >>> br.counts(mixed, age=1).pmf.values[:3].round(3)
    array([0.5  , 0.25 , 0.125])
    """

    variance: Value = None
    _DOMAINS: ClassVar = {"variance": NON_NEGATIVE}
    _RULE: ClassVar = gamma_nodes
    _LINEAR_IN_COUNT = True

    def _width(self) -> Array:
        return self.variance

    def _log_shape(self, log_z: Array) -> Array:
        return log_z - xp.expm1(log_z)

    def _log_marginal(self, evidence: Evidence, data: Data) -> Array:
        if evidence.log_rates is None:
            return super()._log_marginal(evidence, data)
        v = self.variance + TINY
        rising = xp.sum_earlier(xp.log1p(v * data["ladder"]), data["ladder_offsets"])
        return (
            evidence.log_rates
            + xp.take(rising, evidence.count.astype("int64"))
            - (1.0 / v + evidence.count) * xp.log1p(v * evidence.low)
        )

    def _conjugate(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray] | None:
        if evidence.log_rates is None:
            return None
        shape = 1 + self.variance * evidence.count
        return shape / (1 + self.variance * evidence.low), self.variance / shape

    def _decay(self) -> float:
        return 1 / (self.variance + TINY)

    def _sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        v = self.variance + TINY
        return np.maximum(rng.gamma(1 / v, v, size), TINY)

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        return WEAK_POSITIVE


@dataclass(frozen=True, repr=False)
class LogNormalFrailty(Continuous):
    """Units differ by a log-normal factor with mean 1, whose log has standard deviation `sigma`."""

    sigma: Value = None
    _DOMAINS: ClassVar = {"sigma": NON_NEGATIVE}
    _RULE: ClassVar = log_normal_nodes

    def _width(self) -> Array:
        return self.sigma * self.sigma

    def _log_shape(self, log_z: Array) -> Array:
        return -0.5 * log_z * log_z

    def _nodes(self, count: Array, low: Array, high: Array, fineness: Array) -> tuple[Array, Array]:
        median = xp.exp(-0.5 * self._width())
        z, log_mass = super()._nodes(count, low * median, high * median, fineness)
        return z * median, log_mass

    def _decay(self) -> float:
        return 0.0 if self.sigma else math.inf

    def _sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.lognormal(-0.5 * self._width(), self.sigma, size)

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        return HalfNormal(1.2)


@dataclass(frozen=True, repr=False)
class Subpopulations(Frailty):
    """Each unit belongs to one of a few classes, from the strongest (class 0) to the weakest.

    `weights` are the classes' shares: numbers, or a `Dirichlet` prior. `levels` multiply the
    intensity, and increase from 1. With `baselines`, each class has its own in place of the
    model's, and the levels are 1 unless given.

    >>> import bayesrepair as br
    >>> lot = br.Subpopulations(weights=[0.85, 0.15], levels=[1, 8])
    >>> round(float(br.counts(br.Model(br.Minimal(), br.Constant(1), lot), age=1).expected), 6)
    2.05
    """

    classes: int | None = None
    weights: Sequence[float] | Dirichlet | None = None
    levels: Sequence[Value] | None = None
    baselines: Sequence[Baseline] | None = None
    _DOMAINS: ClassVar = {"weights": PROBABILITY, "levels": POSITIVE}
    _VECTORS: ClassVar = {"weights": "class", "levels": "class"}

    def __post_init__(self) -> None:
        weights: Any = self.weights
        if isinstance(weights, Dirichlet):
            weights = self._sticks(weights)
        elif weights is not None:
            weights = sequence("weights", weights)
            if not xp.is_symbolic(*weights) and not isinstance(weights[0], Relative):
                weights = shares("weights", weights)
        lists = {"weights": weights, "levels": self.levels, "baselines": self.baselines}
        given = {name: sequence(name, value) for name, value in lists.items() if value is not None}
        sizes = {name: len(value) for name, value in given.items()}
        if self.classes is not None:
            sizes["classes"] = whole("classes", self.classes, 1)
        if len(set(sizes.values())) > 1:
            raise BayesRepairError(
                f"Subpopulations needs one of each for every class, not {sizes}."
            )
        size = next(iter(sizes.values()), 2)
        if not all(isinstance(baseline, Baseline) for baseline in given.get("baselines", ())):
            raise BayesRepairError("baselines must be a list of baselines, such as PowerLaw().")
        later_level = 1.0 if "baselines" in given else None
        levels = given.get("levels", (1.0,) + (later_level,) * (size - 1))
        self._set("classes", size)
        self._set("weights", given.get("weights", (None,) * size if size > 1 else (1.0,)))
        self._set("levels", (1.0 if levels[0] is None else levels[0], *levels[1:]))
        self._set("baselines", given.get("baselines"))
        super().__post_init__()
        known = [level for level in self.levels or () if isinstance(level, float)]
        if self.baselines is None and np.any(np.diff(known) <= 0):
            raise BayesRepairError(f"levels must increase, strongest class first, unlike {known}.")

    @staticmethod
    def _sticks(prior: Dirichlet) -> tuple[Relative, ...]:
        """A Dirichlet law as the share that each class takes of what the earlier ones left."""
        a, text = prior.concentration, f"weights ~ {prior}"
        taken = (Relative(Beta(a[i], sum(a[i + 1 :])), text) for i in range(len(a) - 1))
        return (*taken, Relative(None, text))

    def _classes(self, baseline: Baseline) -> list[Class]:
        assert isinstance(self.weights, tuple)
        assert self.levels is not None
        own = self.baselines or [baseline] * len(self.weights)
        parts = zip(self.weights, own, self.levels, strict=True)
        return [Class(weight, base, Fixed(level)) for weight, base, level in parts]

    def _map(self, visit: Visit, pattern: str = "{}") -> Self:
        new = super()._map(visit, pattern)
        if self.baselines is not None:
            own = (base._map(visit, f"{{}}_class{i}") for i, base in enumerate(self.baselines))
            new._set("baselines", tuple(own))
        return new

    def _resolve(self, scales: Scales) -> Self:
        new = self._copy()
        if self.baselines is not None:
            # Classes with the same description could swap places, so each lies above the last.
            twins = [False, *(a == b for a, b in pairwise(self.baselines))]
            own = zip(self.baselines, twins, strict=True)
            new._set("baselines", tuple(b._resolve(scales._replace(stacked=t)) for b, t in own))
        return Part._resolve(new, scales)

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        if field == "weights":
            return self._sticks(Dirichlet([2] * (self.classes or 2)))[position]
        return Relative(LogNormal(1.0, 1.0), "its ratio to the level before, less 1 ~ {base}")

    def _link(self, parameter: Parameter, raw: Array, links: Links) -> Array:
        earlier = getattr(self, parameter.field)[: parameter.position]
        if parameter.field == "levels":
            return earlier[-1] * (1.0 + raw)
        return xp.maximum(1.0 - sum(earlier), TINY) * (1.0 if raw is None else raw)
