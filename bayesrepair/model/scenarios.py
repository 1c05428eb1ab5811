"""What a forecast averages over: each unit's possible frailties and states, under each draw."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from bayesrepair.model.arrays import Array
from bayesrepair.model.evidence import StateT
from bayesrepair.model.preventive import WorkAhead
from bayesrepair.model.rates import Rate


@dataclass(frozen=True)
class Scenarios(Generic[StateT]):
    """Weighted possibilities for the units' present, as flat arrays in order of draw.

    The baseline's parameters are such arrays too, or scalars where there is one draw. So are those
    of a repair that is asked about scenarios: see `process.at_draws`.
    """

    draw: np.ndarray
    row: np.ndarray  # of the table that each adds to: its draw × the number of units + its unit
    weight: np.ndarray  # its probability; over all classes, it sums to 1 for each row
    z: np.ndarray  # the frailty, times the covariates' rate ratio
    spread: np.ndarray  # 0, or z is the mean of a gamma with this squared relative spread
    state: StateT
    horizon: np.ndarray
    baseline: Rate
    work: WorkAhead | None = None  # the preventive work to come

    def __len__(self) -> int:
        return len(self.z)

    @cached_property
    def exposure(self) -> Array:
        """z times the baseline's integral over the horizon."""
        if self.work is not None:
            return self.z * self.work.run(self.baseline, self.state.age, self.horizon)[0]
        return self.z * self.baseline.over(self.state.age, self.horizon)

    def final_rate(self) -> Array:
        """z times the baseline's rate at the horizon."""
        age = self.state.age + self.horizon
        if self.work is not None:
            age = self.work.run(self.baseline, self.state.age, self.horizon)[1]
        return self.z * self.baseline.rate(age)
