"""The generalized Polya process: every repair does harm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrepair._errors import positive
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Futures, Options, State
from bayesrepair.model.laws import add_negative_binomial
from bayesrepair.model.parts import NON_NEGATIVE, Value
from bayesrepair.model.repairs.base import Marks
from bayesrepair.model.repairs.harmful import Harmful, per_unit
from bayesrepair.model.repairs.minimal import log_rates


@dataclass(frozen=True, repr=False)
class GPP(Harmful):
    """After j repairs the intensity is (beta + alpha·j) times the baseline.

    `beta` only rescales the baseline and alpha, so it is a fixed number.

    >>> import bayesrepair as br
    >>> known = br.Model(br.GPP(alpha=1), br.Constant(rate=1))
    >>> round(float(br.counts(known, age=1).expected), 4)  # e - 1
    1.7183
    """

    alpha: Value = None
    beta: float = 1.0
    _DOMAINS: ClassVar = {"alpha": NON_NEGATIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("beta", positive("beta", self.beta))

    def _marks(self, data: Data) -> Marks | None:
        return None if data["late"] else Marks(data["failed"])

    def _evidence(self, data: Data, baseline: Baseline) -> Evidence:
        if (marks := self._marks(data)) is not None:
            return self._marked(data, baseline, marks)
        multiplier = 1.0 + self.alpha / self.beta * data["index"]
        known = log_rates(data, baseline) + per_unit(data["failed"] * xp.log(multiplier), data)

        def given(z: Array) -> Array:
            unseen = self._unseen(data, baseline, z)
            each = data["failed"] * unseen.log_boost - multiplier * unseen.exposure
            return known + data["count"] * xp.log(z * self.beta) + per_unit(each, data)

        def options(z: np.ndarray, horizon: np.ndarray) -> Options:
            last = data["last_gap"]
            odds = np.expm1(self._unseen(data, baseline, z).log_boost[:, last])
            return Options.certain(State(data["age"], data["index"][last], odds))

        return Evidence(data["count"], given=given, options=options, **self._bounds(data, baseline))

    def _mend(self, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        return state._replace(harm=state.harm + 1), True

    def _effort(self) -> float:
        return 1.0

    def _add_law(self, out: np.ndarray, baseline: Baseline, futures: Futures) -> None:
        mean = self._means(baseline, futures).failures
        spread = self.alpha / (self.beta + self.alpha * futures.state.harm)
        add_negative_binomial(out, futures.unit, futures.weight, mean, spread)
