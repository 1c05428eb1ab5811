"""One row of `effects`: a ratio of failure rates with its limits, and the verdict that follows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesrepair.inference.like_dates.regression import Estimate

AGE, REPEATS, WORK, SEASON = "age", "repeats", "preventive work", "season"
MORE, FEWER, LITTLE, UNCLEAR = "more failures", "fewer failures", "little effect", "cannot tell"
_LITTLE = 1.1  # a ratio this near to 1 would change no decision
_BOUNDLESS = math.log(1000)  # limits that lie further out than this on both sides say nothing


class Effect(NamedTuple):
    """`obstacle` is a sentence on what keeps the log from showing it, if that is known."""

    ratio: float
    lower: float
    upper: float
    obstacle: str = ""

    @classmethod
    def of(cls, estimate: Estimate, probability: float) -> Effect:
        return cls.about(estimate.value, estimate.reach(probability))

    @classmethod
    def about(cls, log_ratio: float, reach: float) -> Effect:
        """With limits that lie so far each way, in the log."""
        if reach > abs(log_ratio) + _BOUNDLESS:
            reach = math.inf
        with np.errstate(over="ignore"):
            return cls(*np.exp(log_ratio + np.array([0, -reach, reach])).tolist())

    @classmethod
    def unknown(cls, obstacle: str) -> Effect:
        return cls(math.nan, 0.0, math.inf, obstacle)

    @property
    def is_shown(self) -> bool:
        """Whether its limits leave out 1."""
        return self.lower > 1 or self.upper < 1

    def withheld(self, obstacle: str) -> Effect:
        """With limits that take in 1, if they did not."""
        if not self.is_shown:
            return self
        return Effect(self.ratio, min(self.lower, 1.0), max(self.upper, 1.0), obstacle)

    def to_power(self, power: float) -> Effect:
        """That of a change so many times as large, for a power above 0."""
        with np.errstate(over="ignore"):
            ratio, lower, upper = (np.array(self[:3]) ** power).tolist()
        return Effect(ratio, lower, upper, self.obstacle)

    @property
    def verdict(self) -> str:
        if 1 / _LITTLE <= self.lower <= self.upper <= _LITTLE:
            return LITTLE
        return MORE if self.lower > 1 else FEWER if self.upper < 1 else UNCLEAR
