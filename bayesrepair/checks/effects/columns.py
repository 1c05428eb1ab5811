"""A log's covariates as columns of a regression, and what each goes with."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair.checks.effects.effect import AGE, REPEATS, SEASON, WORK
from bayesrepair.fleet.lots import group_labels
from bayesrepair.inference.like_dates.panel import Panel
from bayesrepair.inference.like_dates.regression import Levels
from bayesrepair.model.terms.covariates import Covariates, column_of, numeric_term

_MOST_NAMED = 12  # levels of a column. More would be a list to read through, so they are pooled.
_MOST_POOLED = 1500  # levels in all, since the work grows as their cube
_MOST_COLUMNS = 40
_FEWEST_UNITS = 5  # in the level that the others are set against
_CLOSELY = 0.8  # the share of a column's variance that another explains, for the two to go together


class Covariate(NamedTuple):
    """A row of the answer. Its columns' coefficients, so weighted, sum to its usual log ratio."""

    column: str
    weights: dict[str, float]
    reference: str | None  # the level that it is set against, or None for a number
    usual_change: float  # from its 10th percentile to its 90th, or 1 for a level
    changes: bool  # whether it is one of the conditions
    is_flag: bool = False  # whether it is a number that is only ever 0 or 1


class Design:
    """`covariates` has the rows of the answer, and `groups` the columns that are pooled."""

    def __init__(self, panel: Panel, terms: Sequence[str], groups: Sequence[str] = ()) -> None:
        self.panel, self.columns = panel, dict[str, np.ndarray]()
        self.covariates, self.groups = dict[str, Covariate](), dict[str, Levels]()
        self._codes: dict[str, np.ndarray] = {}  # of every categorical column
        self.left_out: list[str] = []  # for want of room
        for term in dict.fromkeys([*terms, *groups]):
            self._add(term, term in groups)
        self.columns |= dict(self._means_of_groups())

    def _add(self, term: str, pooled: bool) -> None:
        panel, known, column = self.panel, self.panel.records.conditions, column_of(term)
        table, rows = panel.records.covariates, panel.unit
        if changes := known is not None and (term in known.values or column in known.values):
            table, rows = known.values, known.rows_at(panel.unit, panel.age)
        if term in table and (pooled or not pd.api.types.is_numeric_dtype(table[term])):
            codes, labels = group_labels(table[term])
            self._add_levels(term, codes[rows], labels, pooled, changes)
            return
        (values,) = Covariates.of([term]).values_in(panel.records)
        values = values[rows]
        if not (spread := panel.spread(values)):
            return
        if len(self.columns) >= _MOST_COLUMNS:
            self.left_out.append(term)
            return
        low, high = panel.quantiles(values, [0.1, 0.9])
        name = f"{term} (column)" if term in (AGE, REPEATS, WORK, SEASON) else term
        self.columns[name] = values / (2 * spread)  # a level of half the units has this spread
        usual, is_flag = high - low or np.ptp(values), bool(np.isin(values, (0, 1)).all())
        weights = {name: usual / (2 * spread)}
        self.covariates[name] = Covariate(column, weights, None, usual, changes, is_flag)

    def _add_levels(
        self, column: str, codes: np.ndarray, labels: list[str], pooled: bool, changes: bool
    ) -> None:
        panel, n_units = self.panel, self.panel.records.n_units
        sizes = np.bincount(np.unique(codes * n_units + panel.unit) // n_units, None, len(labels))
        present = sorted(np.flatnonzero(sizes), key=labels.__getitem__)
        if len(present) < 2 or (not changes and len(present) > max(n_units / 2, 2)):
            return  # it is the same for all, or nearly a name for each unit
        if pooled or len(present) > _MOST_NAMED or len(self.columns) >= _MOST_COLUMNS:
            if len(labels) + sum(x.codes.max() for x in self.groups.values()) > _MOST_POOLED:
                self.left_out.append(column)
                return
            self.groups[column], self._codes[column] = Levels(codes, pooled=True), codes
            return
        # A Fit sets the levels against the first, which will not do if that has too few failures.
        failures, first = np.bincount(codes, panel.failures, len(labels)), present[0]
        if len(present) > 2 and (sizes[first] < _FEWEST_UNITS or failures[first] < _FEWEST_UNITS):
            first = max(present, key=lambda level: (sizes[level], failures[level]))
        self._codes[column], reference = codes, f"{column}={labels[first]}"
        for level in present:
            self.columns[name := f"{column}={labels[level]}"] = 1.0 * (codes == level)
            if level != first:
                weights = {name: 1.0, reference: -1.0}
                self.covariates[name] = Covariate(column, weights, labels[first], 1.0, changes)

    def _means_of_groups(self) -> Iterator[tuple[str, np.ndarray]]:
        """Mundlak's columns. With one, a covariate that goes with the site is judged within sites.

        Pooling alone would credit it with some of what the sites differ by.
        """
        for group, levels in self.groups.items():
            by_chance = levels.codes.max() / self.panel.records.n_units
            for name in (name for name, x in self.covariates.items() if not x.changes):
                if (
                    1.2 * by_chance
                    < self.panel.explained(levels.codes, self.columns[name])
                    < _CLOSELY
                ):
                    yield (
                        f"{name} in {group}",
                        self.panel.means_by(levels.codes, self.columns[name]),
                    )

    def twin_of(self, values: np.ndarray, besides: str = "") -> str | None:
        """The column that these values go with most closely, if one explains most of them."""
        shares = {name: self.panel.explained(x, values) for name, x in self._codes.items()}
        for name, covariate in self.covariates.items():
            if covariate.reference is None:
                both = np.cov(values, self.columns[name], aweights=self.panel.exposure)
                shares[covariate.column] = both[0, 1] ** 2 / (both[0, 0] * both[1, 1])
        shares.pop(besides, None)
        closest = max(shares, key=shares.__getitem__, default=None)
        return closest if closest is not None and shares[closest] > _CLOSELY else None


def offered_terms(panel: Panel, columns: Sequence[str]) -> Iterator[str]:
    """Those of these columns of the units, and then the conditions.

    One that only says again when a unit was made would take the place of its age, so it is left
    out. So is a condition that nearly repeats an earlier one, as a day's low does its mean.
    """
    records, born = panel.records, pd.Series(panel.birth).replace(-np.inf, np.nan)
    for name, values in records.covariates[list(columns)].items():
        if not pd.api.types.is_numeric_dtype(values):
            yield str(name)
        elif np.isfinite(numbers := values.astype(float)).all() and np.ptp(numbers):
            dates_it = (
                born.std() > 0 and numbers.nunique() > 2 and numbers.corr(born) ** 2 > _CLOSELY
            )
            if not (dates_it and records.ages_known):
                yield numeric_term(str(name), numbers)
    kept: list[pd.Series] = []
    for name, values in () if records.conditions is None else records.conditions.values.items():
        if not pd.api.types.is_numeric_dtype(values):
            yield str(name)
        elif values.nunique() > 1 and all(values.corr(x) ** 2 < _CLOSELY for x in kept):
            kept.append(values)
            yield numeric_term(str(name), values.astype(float))
