"""From the distribution of each part's demand to its stock, its order and their value."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair.decisions.spares.storeroom import ON_HAND, PRICE
from bayesrepair.prediction.totals import quantile

_USUAL_LEVELS = (0.8, 0.9, 0.95, 0.98, 0.99)
_ADDED_UP = ["stock", "shortage", "left_over", "order", "stock_value", "order_value"]


def cover(pmf: np.ndarray, expected: float) -> dict[str, np.ndarray]:
    """For each stock from 0: its `coverage`, and the expected `shortage` and `left_over`."""
    coverage = np.minimum(np.cumsum(pmf), 1.0)
    left_over = np.cumsum(coverage) - coverage
    shortage = np.maximum(expected - np.arange(len(pmf)) + left_over, 0.0)
    return {"coverage": coverage, "shortage": shortage, "left_over": left_over}


class Shelves:
    """`facts` has a row for each of the `pmfs`, with its `expected` demand."""

    def __init__(self, pmfs: list[np.ndarray], facts: pd.DataFrame) -> None:
        self._pmfs, self._facts = pmfs, facts
        self._covers = list(map(cover, pmfs, facts["expected"]))

    def _with(self, stock: pd.Series, measure: str) -> list[float]:
        columns = (own[measure] for own in self._covers)
        return [x[int(min(n, len(x) - 1))] for x, n in zip(columns, stock, strict=True)]

    def at(self, level: float) -> pd.DataFrame:
        """A row for each part, at this service level."""
        table = self._facts.assign(stock=[float(quantile(pmf, level)) for pmf in self._pmfs])
        for measure in ("coverage", "shortage", "left_over"):
            table[measure] = self._with(table["stock"], measure)
        if ON_HAND in table:
            table[ON_HAND] = table.pop(ON_HAND)
            table["coverage_now"] = self._with(table[ON_HAND], "coverage")
            table["order"] = (table["stock"] - table[ON_HAND]).clip(lower=0)
        if PRICE in table:
            table[PRICE] = table.pop(PRICE)
            for name in table.columns.intersection(["stock", "order"]):
                table[f"{name}_value"] = table[name] * table[PRICE]
        return table

    def by_level(self, asked: float) -> pd.DataFrame:
        """The sums over the parts, and their mean coverage, at this level and the usual ones."""
        rows = {}
        for level in sorted({*_USUAL_LEVELS, asked}):
            table = self.at(level)
            rows[level] = table.filter(_ADDED_UP).sum(min_count=1)
            rows[level]["coverage"] = table["coverage"].mean()
        return pd.DataFrame(rows).T.rename_axis("service_level")
