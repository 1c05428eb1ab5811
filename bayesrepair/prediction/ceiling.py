"""No unit is down for longer than it is in service, and so no sum of units is.

A bill adds up the amounts of failures as if nothing limited them. Each unit's samples are cut at
its hours, and a sum of units loses what their samples lose, added up, at a sum of that size. Where
no sample reaches its ceiling, nothing changes.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

_RUNAWAY = 1e30  # stands for an infinite sum, so that shares of it can be taken


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, nan=0.0, posinf=_RUNAWAY)


class Ceiling:
    """From each unit's `hours` and `expected` sum, and `samples` over (sample, `chosen` unit).

    With no hours, as for a cost or for ages that are not times, there is no ceiling.
    """

    def __init__(
        self,
        hours: np.ndarray | None,
        expected: np.ndarray,
        chosen: np.ndarray,
        samples: np.ndarray,
    ) -> None:
        self.chosen, self.held, self.expected = chosen, samples, expected
        self.exists, self.binds = hours is not None and bool(np.isfinite(hours).all()), False
        if hours is None or not self.exists:
            return
        self._hours, self._free, self._free_mean = hours, _finite(samples), _finite(expected)
        self.held = np.minimum(self._free, hours[chosen])
        self.binds = bool((self.held < self._free).any() or (expected > hours).any())
        self.expected = np.minimum(self._held_means(), hours)

    def _held_means(self) -> np.ndarray:
        """A mean with no ceiling is known exactly, which corrects the samples' by regression."""
        free, held, known = self._free, self.held, self._free_mean[self.chosen]
        apart = free - free.mean(axis=0)
        spread = (apart**2).sum(axis=0)
        usable = (spread > 0) & (known < _RUNAWAY) & (free < _RUNAWAY).all(axis=0)
        together = (apart * (held - held.mean(axis=0))).sum(axis=0)
        slope = np.divide(together, spread, np.zeros(len(known)), where=usable)
        cut = np.maximum(held.mean(axis=0) + slope * (known - free.mean(axis=0)), 0)
        own = np.where((held < free).any(axis=0) | (known >= _RUNAWAY), cut, known)
        # Units with no samples keep the share that is usual among the others.
        kept = np.divide(own, known, np.ones(len(own)), where=known > 0)
        means = self._free_mean * np.median(kept)
        means[self.chosen] = own
        return means

    def mean(self, unlimited: float) -> float:
        """The fleet's, from what it would be with no ceiling."""
        return float(self.expected.sum()) if self.binds else unlimited

    def applied(self, samples: np.ndarray, units: np.ndarray | None = None) -> np.ndarray:
        """To sums for the fleet, or the units of this mask. Any columns are parts of one sum."""
        if not self.exists:
            return samples
        units = np.ones(len(self._hours), bool) if units is None else units
        parts, hours = _finite(samples).reshape(len(samples), -1), self._hours[units]
        totals = parts.sum(axis=1)
        # Nothing is lost from a sum that any one unit has the hours for.
        whole = np.minimum(totals, hours.min(where=hours > 0, initial=np.inf))
        held = np.minimum(np.maximum(self._held_sums(totals, units), whole), hours.sum())
        shares = np.divide(parts, totals[:, None], np.zeros(parts.shape), where=totals[:, None] > 0)
        parts = np.where((held < totals)[:, None], shares * held[:, None], parts)
        return parts.reshape(samples.shape)

    def _held_sums(self, totals: np.ndarray, units: np.ndarray) -> np.ndarray:
        own = units[self.chosen]
        if not self.binds or not (sampled := self._free_mean[self.chosen[own]].sum()) > 0:
            return totals
        scale = self._free_mean[units].sum() / sampled  # for the units that have no samples
        free, held = (scale * np.sort(x[:, own].sum(axis=1)) for x in (self._free, self.held))
        kept = np.interp(totals, free, np.divide(held, free, np.ones(len(free)), where=free > 0))
        return np.where(totals < _RUNAWAY, totals * kept, held[-1])

    def shared(self, unlimited: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """The fleet's mean in these proportions, as far as each part's hours allow."""
        if not self.binds and (unlimited <= hours).all():
            return unlimited
        weights, total = _finite(unlimited), self.expected.sum()

        def parts(log_factor: float) -> np.ndarray:
            return np.minimum(np.exp(log_factor) * weights, hours)

        def surplus(log_factor: float) -> float:
            return float(parts(log_factor).sum() - total)

        reach = 2 * np.log(_RUNAWAY)
        if surplus(reach) <= 0:
            return parts(reach)
        return parts(optimize.brentq(surplus, -reach, reach)) if total > 0 else 0 * weights

    def by_group(
        self, samples: np.ndarray, unlimited: np.ndarray, group: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The samples and the means of groups, from each unit's `group`."""
        size = len(unlimited)
        held = np.column_stack([self.applied(samples[:, i], group == i) for i in range(size)])
        hours, free, kept = (
            np.bincount(group, x, size) for x in (self._hours, self._free_mean, self.expected)
        )
        share = np.divide(kept, free, np.ones(size), where=free > 0)
        return held, self.shared(np.where(np.isinf(unlimited), kept, unlimited * share), hours)
