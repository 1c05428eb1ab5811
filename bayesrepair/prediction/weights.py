"""How far histories that a fit has not seen move its posterior.

Each draw is weighted by the likelihood of what is new in a unit's history. What was in the fitted
data is not counted twice.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.model import likelihood

_ENOUGH = 0.1  # the share of the draws that must stay effective


def seen_part(fitted: Fleet, fleet: Fleet) -> Fleet:
    """Each unit of `fleet`, as far as `fitted` holds the same history under the same name."""
    match = pd.Index(fitted.units).get_indexer(pd.Index(fleet.units))
    twin = fitted._take(np.maximum(match, 0))
    common = np.minimum(fleet._end, twin._end)
    ours, theirs = fleet._until(common), twin._until(common)
    sums = [np.bincount(part._owners, part._ages, fleet.n_units) for part in (ours, theirs)]
    same = (match >= 0) & (ours._counts == theirs._counts) & (fleet._entry == twin._entry)
    same &= np.isclose(sums[0], sums[1], rtol=1e-9, atol=0)
    if same.sum() < 0.9 * (match >= 0).sum():
        # Another lot with the same numbering: two empty records do not make one unit.
        same &= (ours._counts > 0) & (fleet._end == twin._end)
    end = np.where(same, common, fleet._entry)
    return fleet._beginnings(np.arange(fleet.n_units), ours._counts * same, end)


class Weights:
    """The draws' weights for each unit, without an array of all units by all draws."""

    def __init__(self, draws: Draws, fleet: Fleet | None) -> None:
        """With no fleet, or one that the fit has seen, the draws weigh the same."""
        self.draws, self._data = draws, None
        self.notes: list[str] = []
        self.total_notes: list[str] = []
        self.fleet_weight = np.full(len(draws), 1 / len(draws))  # for the fleet's total
        if fleet is None or draws.fleet is None or fleet is draws.fleet or len(draws) == 1:
            return
        seen = seen_part(draws.fleet, fleet)
        if seen._same_histories(fleet):
            return
        self._data = draws.prepare(fleet), draws.prepare(seen)
        self._total, squares = np.full((2, fleet.n_units), -np.inf)
        joint = np.empty(len(draws))
        for i in range(len(draws)):
            news = self._news(i)
            self._total, squares = np.logaddexp(self._total, news), np.logaddexp(squares, 2 * news)
            joint[i] = news.sum()
        effective = np.exp(2 * self._total - squares)
        if (thin := effective < _ENOUGH * len(draws)).any():
            self.notes.append(
                f"{thin.sum()} unit(s), such as {fleet.units[effective.argmin()]}, have histories "
                f"that only about {effective.min():.0f} of {len(draws)} draws explain, so their "
                "figures are rough. Fit again with these units included."
            )
        joint = np.exp(joint - joint.max())
        if joint.sum() ** 2 / (joint**2).sum() >= _ENOUGH * len(draws):
            self.fleet_weight = joint / joint.sum()
        else:
            self.total_notes.append(
                "Together, these units say much that the fit has not seen, and the fleet's total "
                "does not learn from that. Fit again with these units included."
            )

    def _news(self, index: int) -> np.ndarray:
        assert self._data is not None
        whole, seen = (likelihood.evaluate(self.draws[index], data) for data in self._data)
        return np.where(np.isfinite(whole), whole - seen, -1e30)

    def __getitem__(self, index: int) -> np.ndarray:
        """One draw's weight for each unit, or one weight for them all."""
        if self._data is None:
            return self.fleet_weight[index : index + 1]
        return np.exp(self._news(index) - self._total)
