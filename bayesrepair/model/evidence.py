"""What a repair tells a frailty about each history, and a forecast about each unit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array

# Arrays are data, which a compiled model takes afresh for each fit. Booleans are structure.
Data = Any


class State(NamedTuple):
    """All that a unit's future depends on, beside its frailty."""

    age: Array  # the age that the baseline sees
    harm: Array = 0.0  # harmful repairs so far
    # Harmful repairs before a late entry add a negative binomial count to `harm`. Its mean
    # multiplies the intensity by 1 + odds.
    odds: Array = 0.0
    memo: Array = 0.0  # the repair's own

    def pick(self, index: Any) -> State:
        return State(*(field[index] for field in self))


class Options(NamedTuple):
    """The states that the histories may have ended in, for each value of the frailty."""

    row: np.ndarray
    weight: Array  # sums to 1 over the options of a row
    state: State

    @classmethod
    def certain(cls, state: State) -> Options:
        return cls(np.arange(np.shape(state.age)[-1]), 1.0, state)


@dataclass(frozen=True)
class Evidence:
    """The likelihood of each row as a function of its frailty z.

    A row is a unit, or one of several alternatives for a unit. The likelihood is a mixture of terms
    e^A z^count e^(-zH), with H from `low` to `high`. Where there is one term, `log_rates` is A.
    """

    count: Array
    low: Array
    high: Array
    given: Callable[[Array], Array]  # z, a matrix, to the log-likelihood
    options: Callable[[np.ndarray, np.ndarray], Options]  # from z and the horizon
    log_rates: Array = None
    rough: bool = False  # the mixture itself changes with z, so quadrature needs closer nodes
    decay: Array = None  # the H that holds for large z, if not `low`
    # From z and its posterior weights: the chance that each failure's repair was not minimal.
    types: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    @classmethod
    def single(
        cls,
        count: Array,
        log_rates: Array,
        exposure: Array,
        options: Callable[[np.ndarray, np.ndarray], Options],
    ) -> Evidence:
        def given(z: Array) -> Array:
            return log_rates + count * xp.log(z) - z * exposure

        return cls(count, exposure, exposure, given, options, log_rates)

    def times(self, log_ratio: Array) -> Evidence:
        """The evidence when each row's intensity is multiplied by exp(log_ratio)."""
        ratio, types = xp.exp(log_ratio), self.types
        return replace(
            self,
            low=self.low * ratio,
            high=self.high * ratio,
            given=lambda z: self.given(z * ratio),
            options=lambda z, horizon: self.options(z * ratio, horizon),
            log_rates=None if self.log_rates is None else self.log_rates + self.count * log_ratio,
            decay=None if self.decay is None else self.decay * ratio,
            types=None if types is None else lambda z, weight: types(z * ratio, weight),
        )


class Futures(NamedTuple):
    """Weighted possibilities for the units' present: the mixture that a forecast averages over."""

    unit: np.ndarray
    weight: np.ndarray
    z: np.ndarray  # the frailty, times the covariates' rate ratio
    spread: np.ndarray  # 0, or z is the mean of a gamma law with this squared relative spread
    state: State
    horizon: np.ndarray

    def pick(self, index: Any) -> Futures:
        return Futures._make(f.pick(index) if isinstance(f, State) else f[index] for f in self)
