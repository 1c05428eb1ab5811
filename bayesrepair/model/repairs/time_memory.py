"""Langston, Finkelstein and Cha's Type II process: only repairs up to age c do harm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Futures, State
from bayesrepair.model.parts import NON_NEGATIVE, Scales, Value
from bayesrepair.model.priors import Exponential, Prior
from bayesrepair.model.quadrature import legendre
from bayesrepair.model.repairs.finite_memory import FiniteMemory


@dataclass(frozen=True, repr=False)
class TimeMemory(FiniteMemory):
    """The intensity is (beta + alpha·j) times the baseline, after j failures up to age `c`.

    An unknown `c` is shared by the fleet. With `per_unit=True`, each unit draws its own from the
    distribution given as `c`.

    >>> import bayesrepair as br
    >>> known = br.Model(br.TimeMemory(alpha=1, c=1), br.Constant(rate=1))
    >>> round(float(br.counts(known, age=2).expected), 4)  # (e - 1) + e
    4.4366
    """

    alpha: Value = None
    c: Value = None
    beta: float = 1.0
    per_unit: bool = False
    _DOMAINS: ClassVar = {"alpha": NON_NEGATIVE, "c": NON_NEGATIVE}
    _CUT = "c"

    def _default_cut(self, scales: Scales) -> Prior:
        return Exponential(1 / scales.age)

    def _keys(self, data: Data) -> Array:
        return xp.maximum(data["stop"], 1e-300)  # so that c = 0 spares a failure at age 0 too

    def _harmful_exposure(self, baseline: Baseline, start: Array, stop: Array) -> Array:
        c = self.c._law.support()[1] if isinstance(self.c, Prior) else self.c
        return baseline._between(xp.minimum(start, c), xp.minimum(stop, c))

    def _late(self, data: Data, baseline: Baseline) -> Evidence:
        harmful = data["failed"] * (self._keys(data) <= self.c)
        return self._hidden(data, baseline, harmful, data["failed"] - harmful)

    def _cuts(
        self, low: np.ndarray, high: np.ndarray, age: np.ndarray, horizon: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # Only a cut within the horizon needs more than one value.
        start, stop = np.clip(age, low, high), np.clip(age + horizon, low, high)
        from_low, from_start, from_stop, from_high = self.c._at_least(
            np.array([low, start, stop, high])
        )
        nodes, weights = (x[:, None] for x in legendre(24))
        # Nodes crowd toward both ends, where a quantile function is steep.
        shares, weights = nodes**2 * (3 - 2 * nodes), weights * 6 * nodes * (1 - nodes)
        within = self.c._law.isf(from_start + shares * (from_stop - from_start))
        cuts = np.vstack([low, np.clip(within, start, stop), stop])
        mass = [from_low - from_start, weights * (from_start - from_stop), from_stop - from_high]
        return cuts, np.vstack(mass)

    def _mend(self, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        harmful = state.age <= state.memo
        return state._replace(harm=state.harm + harmful), harmful

    def _stages(self, baseline: Baseline, futures: Futures) -> tuple[np.ndarray, np.ndarray]:
        start, stop = futures.state.age, futures.state.age + futures.horizon
        cut = np.clip(futures.state.memo, start, stop)
        before, after = baseline._between(start, cut), baseline._between(cut, stop)
        return np.array([before, after]), np.array([before, 0.0 * after])
