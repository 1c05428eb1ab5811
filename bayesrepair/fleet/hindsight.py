"""Columns that were filled in with hindsight, and so give away the failures they seem to explain.

A true covariate sets a unit's rate, and chance then decides how often the unit fails. So it cannot
sort the units by their counts without error. A column that does was probably made from the counts.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from bayesrepair.fleet.records import Records

UNLIKELY = 1e-3  # so a register of twenty true covariates is doubted once in fifty, at most
_FEWEST_MISSING = 5.0  # failures. Where the fleet's rate expects fewer, none at all is no surprise.
_MOST_COUNT = 20  # the highest count at which a flag such as "bad actor" is looked for
_MOST_NUMBERED = 50
_MOST_GROUPINGS = 6  # each costs a filter for every model of the mix


class _Levels:
    """A column's distinct values, each with the fewest and the most failures among its units."""

    def __init__(self, values: pd.Series, counts: np.ndarray) -> None:
        self.counts, self.blank = counts, values.isna().to_numpy()
        self.ordered = pd.api.types.is_numeric_dtype(values) and not self.blank.any()
        self.of_unit, labels = pd.factorize(values, sort=self.ordered, use_na_sentinel=False)
        self.fewest, self.most = np.full(len(labels), np.inf), np.zeros(len(labels))
        np.minimum.at(self.fewest, self.of_unit, counts.astype(float))
        np.maximum.at(self.most, self.of_unit, counts.astype(float))

    def groups(self, least: int) -> np.ndarray | None:
        """Each unit's group, if the values tell without error which had at least so many."""
        high = self.fewest >= least
        if high.all() or not high.any() or (high != (self.most >= least)).any():
            return None
        side = high[self.of_unit]
        if np.array_equal(side, self.blank) or np.array_equal(side, ~self.blank):
            return side.astype(int)
        if self.ordered:  # one threshold must do it
            return side.astype(int) if np.count_nonzero(np.diff(high)) == 1 else None
        return self.of_unit

    def chance_of_sorting(self) -> float:
        if (group := self.groups(1)) is None:
            return 1.0
        size, failed = len(group), np.count_nonzero(self.counts)
        log_ways = math.lgamma(size + 1) - math.lgamma(failed + 1) - math.lgamma(size - failed + 1)
        return math.exp(min((group.max() + 1) * math.log(2) - log_ways, 0.0))


def chance_of_sorting(records: Records, values: pd.Series) -> float:
    """At most how likely it is that unrelated values tell the failed units from the rest so well.

    It is 1 unless they do so without error.
    """
    return _Levels(values, records.counts).chance_of_sorting()


def _chance_of_split(records: Records, group: np.ndarray, least: int) -> float:
    """That Poisson counts, at each group's own rate, all fall on their own side of `least`."""
    from scipy import special

    counts, exposure, sizes = records.counts, records.exposure + 1e-300, np.bincount(group)
    means = exposure * (np.bincount(group, counts) / np.bincount(group, exposure))[group]
    below = special.pdtr(least - 1, means)
    # One unit of each group is spent on finding its rate.
    return float(np.prod(np.where(counts >= least, 1 - below, below) ** (1 - 1 / sizes[group])))


def gives_away_failures(records: Records, values: pd.Series) -> bool:
    """Whether these values, one for each unit, sort the units by their counts too well."""
    counts, exposure, levels = records.counts, records.exposure, _Levels(values, records.counts)
    missing = counts.sum() * exposure[counts == 0].sum() / max(exposure.sum(), 1e-300)
    if missing >= _FEWEST_MISSING and levels.chance_of_sorting() < UNLIKELY:
        return True
    return any(
        (group := levels.groups(least)) is not None
        and _chance_of_split(records, group, least) < UNLIKELY
        for least in range(2, min(counts.max(initial=0), _MOST_COUNT) + 1)
    )


def gives_away_ends(records: Records, values: pd.Series) -> bool:
    """Whether they tell which units have left service, or which records end at a failure."""
    return any(
        _Levels(values, ended.astype(int)).chance_of_sorting() < UNLIKELY
        for ended in (records.retired, records.ends_at_failure)
    )


def _is_hindsight(records: Records, values: pd.Series) -> bool:
    return gives_away_failures(records, values) or gives_away_ends(records, values)


def usable_columns(records: Records) -> tuple[str, ...]:
    """Those that may be tried unasked. Only the whole record shows which are hindsight."""
    return tuple(
        str(name)
        for name, column in records.covariates.items()
        if column.notna().all() and "=" not in str(name) and not _is_hindsight(records, column)
    )


def grouping_columns(records: Records) -> tuple[str, ...]:
    """Those that sort the units into groups, which may be tried unasked. A blank is a group too."""
    names = []
    for name, column in records.covariates.items():
        size = column.nunique(dropna=False)
        # A measurement has many values too, so a number names a group only if it has few.
        most = _MOST_NUMBERED if pd.api.types.is_numeric_dtype(column) else math.inf
        if 1 < size <= min(most, records.n_units / 2) and not _is_hindsight(records, column):
            names.append(str(name))
    return tuple(names[:_MOST_GROUPINGS])


def doubt_about(name: str) -> str:
    """What to say of such a column."""
    return (
        f"{name!r} sorts the units by how often they failed, with no exception. If it was filled "
        "in after those failures, it is no covariate: it would seem to explain them, and would say "
        "nothing of the next ones."
    )
