"""Cha and Finkelstein's combined process: each repair is harmful by chance, and else minimal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrepair.fleet.fleet import HARMFUL, MINIMAL, Fleet
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Futures, State
from bayesrepair.model.laws import circle, coefficients
from bayesrepair.model.parts import NON_NEGATIVE, PROBABILITY, REAL, Part, Scales, Value
from bayesrepair.model.priors import Beta, Normal, Prior, Relative
from bayesrepair.model.quadrature import legendre
from bayesrepair.model.repairs.base import Marks
from bayesrepair.model.repairs.harmful import Harmful


@dataclass(frozen=True, repr=False)
class Logistic(Part):
    """A probability that changes with age t: logit p = intercept + slope·t.

    In a posterior, its parameters are `p_intercept` and `p_slope`.

    >>> import bayesrepair as br
    >>> br.Combined(p=br.Logistic())
    Combined(p=Logistic())
    """

    intercept: Value = None
    slope: Value = None
    _DOMAINS: ClassVar = {"intercept": REAL, "slope": REAL}

    def _at(self, age: Array) -> Array:
        return xp.sigmoid(self.intercept + self.slope * age)

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        if field == "slope":
            return Relative(Normal(0, 3), "slope × {anchor} ~ {base}", scales.age)
        return Normal(0, 2)


@dataclass(frozen=True, repr=False)
class Combined(Harmful):
    """Each repair is harmful with probability `p`, which may be a `Logistic` function of age.

    After K harmful repairs the intensity is (1 + alpha·K) times the baseline. The types of the
    repairs may be recorded, unrecorded or partly recorded.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Combined(alpha=0.6, p=0.4), br.Constant(rate=1))
    >>> round(float(br.counts(known, age=1.5).joint_pmf.sel(harmful=0, minimal=1)), 4)
    0.2008
    """

    alpha: Value = None
    p: Value = None
    _DOMAINS: ClassVar = {"alpha": NON_NEGATIVE, "p": PROBABILITY}
    _READS_TYPES = True
    _PRODUCTS: ClassVar = {"alpha": "p"}

    def __post_init__(self) -> None:
        self._set("alpha", NON_NEGATIVE.check("alpha", self.alpha))
        if not isinstance(self.p, Logistic):
            self._set("p", PROBABILITY.check("p", self.p))

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        return Beta(1.5, 1.5) if field == "p" else super()._default(field, position, scales)

    def _harm_chance(self, age: Array) -> Array:
        return self.p._at(age) if isinstance(self.p, Logistic) else self.p

    def _harmful_exposure(
        self, baseline: Baseline, start: Array, stop: Array, points: int = 48
    ) -> Array:
        at_stop = self._harm_chance(stop) * baseline._between(start, stop)
        if not isinstance(self.p, Logistic):
            return at_stop
        # By parts, because Λ is smooth where λ may be infinite or jump.
        nodes, weights = (x.reshape(-1, *[1] * start.ndim) for x in legendre(points))
        ages = start + nodes * (stop - start)
        p = self._harm_chance(ages)
        inner = (weights * baseline._between(start, ages) * p * (1.0 - p)).sum(axis=0)
        return at_stop - self.p.slope * (stop - start) * inner

    def _prepare(self, fleet: Fleet, gaps: Data, refine: int) -> Data:
        self._refuse_other_types(fleet, "Markov or BrownProschan")
        return {
            "recorded": bool(fleet._repairs.all()) and not gaps["late"],
            "may_harm": gaps["failed"] * (gaps["kind"] != MINIMAL),
            "may_spare": gaps["failed"] * (gaps["kind"] != HARMFUL),
        }

    def _marks(self, data: Data) -> Marks | None:
        if not data["recorded"]:
            return None
        return Marks(data["may_harm"], self._harm_chance(data["stop"]))

    def _evidence(self, data: Data, baseline: Baseline) -> Evidence:
        if (marks := self._marks(data)) is not None:
            return self._marked(data, baseline, marks)
        p = self._harm_chance(data["stop"])
        return self._hidden(data, baseline, p * data["may_harm"], (1.0 - p) * data["may_spare"])

    def _mend(self, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        harmful = rng.random(len(state.age)) < self._harm_chance(state.age)
        return state._replace(harm=state.harm + harmful), harmful

    def _stages(self, baseline: Baseline, futures: Futures) -> tuple[np.ndarray, np.ndarray]:
        if not isinstance(self.p, Logistic):
            return super()._stages(baseline, futures)
        # Each stage has its exact share of harm, so the error falls as the square of their number.
        # Where logit p is beyond ±20, p is steady and one stage serves.
        now, then = futures.state.age, futures.state.age + futures.horizon
        edges = np.sort((np.array([-20.0, 20.0]) - self.p.intercept) / (self.p.slope or xp.TINY))
        first, last = np.clip(edges[:, None], now, then)
        stages = math.ceil(40 * math.sqrt(abs(self.p.slope) * (last - first).max()))
        changing = first + np.linspace(0, 1, max(stages, 1) + 1)[:, None] * (last - first)
        ages = np.vstack([now, changing, then])
        start, stop = ages[:-1], ages[1:]
        return baseline._between(start, stop), self._harmful_exposure(baseline, start, stop, 3)

    def _effort(self) -> float:
        return super()._effort() * (20 if isinstance(self.p, Logistic) else 1)

    def _joint_law(self, baseline: Baseline, futures: Futures, size: int) -> np.ndarray:
        points = circle(size)
        values = np.empty((2 * size, size + 1), dtype=complex)
        for i, x in enumerate(points):
            each = self._generating(baseline, futures, np.full(size + 1, x), points[: size + 1])
            values[i] = futures.weight @ each
        by_harmful = np.fft.ifft(values, axis=0)[:size] / points[0].real ** np.arange(size)[:, None]
        return np.maximum(coefficients(by_harmful, size), 0.0)
