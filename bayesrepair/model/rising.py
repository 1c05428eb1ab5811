"""The product of 1 + rj over a unit's failures, which gamma frailty and harmful repair both have.

It is a ratio of gamma functions, but their logs cancel where r is near 0, as it often is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array

_MOST_TERMS = 4096  # up to here every term is added, which costs little and needs no second form
_FIRST_TERMS = 64  # after so many, Stirling's series is right to 1e-12


@dataclass(frozen=True)
class Rising:
    """The terms that are added one by one."""

    steps: Array  # 0, 1, 2 and so on
    offsets: Array  # those as one run, for `xp.sum_earlier`
    complete: bool  # whether they reach the most failures of any unit

    @classmethod
    def up_to(cls, most_failures: int) -> Rising:
        complete = bool(most_failures <= _MOST_TERMS)
        steps = np.arange((most_failures if complete else _FIRST_TERMS) + 1.0)
        return cls(steps, np.array([0, len(steps)]), complete)

    def log_product(self, ratio: Array, counts: Array) -> Array:
        """For each count n, the sum of log(1 + ratio·j) over j < n. The ratio is above 0."""
        table = xp.sum_earlier(xp.log1p(ratio * self.steps), self.offsets)
        if self.complete:
            return xp.take(table, counts.astype("int64"))
        listed = xp.minimum(counts, float(_FIRST_TERMS))
        rest = counts - listed
        # With x = 1/ratio + j, these are 1/x at the first term that is left, and past the last.
        first, last = (ratio / (1.0 + ratio * j) for j in (listed, counts))
        leading = rest * (xp.log1p(ratio * counts) - 1.0) + (1.0 / first - 0.5) * xp.log1p(
            rest * first
        )
        series = (last - first) / 12 - (last**3 - first**3) / 360
        return xp.take(table, listed.astype("int64")) + leading + series
