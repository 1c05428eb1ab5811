"""Whether a column of a test log tells one product from another, by the evidence in the log.

A column divides the units if its groups are far better explained as lines of their own than as one
line whose lots vary. A bad lot does not do that, since one line allows for it.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayesrepair._errors import BayesRepairError
from bayesrepair.analysis.screening_models import rough_log_evidence
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.hindsight import UNLIKELY, gives_away_ends, gives_away_failures
from bayesrepair.fleet.lots import group_labels, lots_of, members_of
from bayesrepair.fleet.records import Records

_NAMED = re.compile(
    r"(produ[ck]t[oe]?|produit|prodotto|produto|model[lo]*|mod[eè]le|part|arti[ck](el|le)|sku|"
    r"variante?|item)(no|nr|num|number|nummer|id|code|name|type|family)?|pn"
)
_MOST_PRODUCTS = (
    20  # that are looked for unasked. More values than that are a measurement or a code.
)
_MOST_UNITS = 6000  # that are weighed. A difference that so many do not show changes no verdict.
_DIFFERENT = 0.01  # a p-value that ignores the lots. It only spares hopeless columns their fits.
_CLEAR = 5.0  # a log Bayes factor: odds of 150 to 1
# One more failure moves the odds on a unit's product by the ratio of the products' rates. A column
# whose share leaps from under this to over 1 less this would need a ratio of 30, so is a verdict.
_LEAP = 0.15
_FEWEST = 10  # units to show such a share, or failures to be missed in a group that has none


class Finding(NamedTuple):
    """A column that divides the units."""

    column: str
    sure: bool  # False if a bad lot, or the test's own result, would look the same
    lasting: bool  # whether its groups last beyond a lot, unlike a code for each product's lots
    evidence: float


def is_named_as_product(column: object) -> bool:
    """Such as "Product", "Part No." or "Artikel"."""
    return bool(_NAMED.fullmatch(re.sub(r"[\W_]+", "", str(column).casefold())))


def part_of(fleet: Fleet, units: np.ndarray) -> Fleet:
    """The units at these positions, as a log of their own."""
    return replace(fleet, internal=replace(fleet.internal.take(units), whole=None))


@lru_cache(maxsize=4)  # so that judging one lot after another weighs the log once
def dividing_column(log: Fleet, but: Collection[str] = ()) -> Finding | None:
    """The column with the best claim to name the products, other than these."""
    log = part_of(log, log.internal.spread_of_units(_MOST_UNITS))
    skipped = {*but, lots_of(log.internal).column, "lot"}
    found = [_weighed(log, str(name)) for name in log.internal.covariates if name not in skipped]
    return max(filter(None, found), key=lambda x: (x.sure, x.lasting, x.evidence), default=None)


def _weighed(log: Fleet, column: str) -> Finding | None:
    records, values = log.internal, log.internal.covariates[column]
    group, names = group_labels(values)
    if len(names) < 2:
        return None
    if is_named_as_product(column):  # the name settles what the lots' own spread leaves open
        return Finding(column, True, True, np.inf) if _differ(records, group) else None
    if len(names) > _MOST_PRODUCTS or not _differ(records, group) or is_hindsight(records, values):
        return None
    failed = np.bincount(group, records.counts) > 0  # a group with no failure cannot be fitted
    # A group that is just one whole lot may be a lot that went wrong.
    cells = pd.crosstab(group, lots_of(records).of_unit).to_numpy() > 0
    lasting = cells.sum(axis=1) > 1
    repeated = lasting | (cells[:, cells.sum(axis=0) > 1]).any(axis=1)
    evidence = _log_bayes_factor(log, group, repeated & failed)
    if evidence > _CLEAR:
        return Finding(column, True, bool(lasting.any()), evidence)
    if not repeated[failed].all():
        evidence = _log_bayes_factor(log, group, failed)
    missed = records.n_failures * records.exposure[~failed[group]].sum() / records.exposure.sum()
    if evidence > _CLEAR or missed > _FEWEST:
        return Finding(column, False, bool(lasting.any()), evidence)
    return None


def is_hindsight(records: Records, values: pd.Series) -> bool:
    """Whether they were made from the test's result, even with a few exceptions.

    A group then begins sharply at some count, or its counts vary less than chance would make them.
    """
    if records.pooled:
        return False
    if gives_away_failures(records, values) or gives_away_ends(records, values):
        return True
    group = group_labels(values)[0]
    by_count = pd.crosstab(records.counts, group)
    by_count = by_count[by_count.sum(axis=1) >= _FEWEST].to_numpy()
    shares = by_count / by_count.sum(axis=1, keepdims=True)
    if ((shares[:-1] < _LEAP) & (shares[1:] > 1 - _LEAP)).any():
        return True
    too_even = (_is_too_even(records, group == each) for each in range(group.max() + 1))
    return not _is_too_even(records, group >= 0) and any(too_even)


def _is_too_even(records: Records, chosen: np.ndarray) -> bool:
    chosen = chosen & (records.exposure > 0)
    counts, exposure = records.counts[chosen], records.exposure[chosen]
    if len(counts) < 2 or not counts.any():
        return False
    expected = exposure * counts.sum() / exposure.sum()
    spread = np.sum((counts - expected) ** 2 / expected)
    return bool(stats.chi2.cdf(spread, len(counts) - 1) < UNLIKELY / _MOST_PRODUCTS)


def _differ(records: Records, group: np.ndarray) -> bool:
    """In their units' counts, over all or within lots, or in when the failures came."""
    if records.pooled:
        return True
    counts, chances = np.minimum(records.counts, 3), []
    for strata in (np.zeros_like(group), lots_of(records).of_unit):
        tests = [
            stats.chi2_contingency(stats.contingency.crosstab(group[own], counts[own]).count)
            for own in members_of(strata)
        ]
        if freedom := sum(test.dof for test in tests):
            chances.append(stats.chi2.sf(sum(test.statistic for test in tests), freedom))
    ages = [x for _, x in pd.Series(records.ages).groupby(group[records.owners])]
    if len(ages) > 1 and np.ptp(records.ages):
        chances.append(stats.kruskal(*ages).pvalue)
    return bool(min(chances, default=1) < _DIFFERENT)


def _log_bayes_factor(log: Fleet, group: np.ndarray, chosen: np.ndarray) -> float:
    """For a line for each of the chosen groups, against one line for them all."""
    if chosen.sum() < 2:
        return -np.inf
    parts = [part_of(log, np.flatnonzero(group == x)) for x in np.flatnonzero(chosen)]
    try:
        together = rough_log_evidence(part_of(log, np.flatnonzero(chosen[group])))
        return sum(map(rough_log_evidence, parts)) - together
    except BayesRepairError:  # the models for screening do not suit this log
        return -np.inf
