"""Samples of the failures ahead by cause, and of what so many failures add up to.

Amounts follow the log's own, by the Bayesian bootstrap, so zeros, credits and a heavy tail need no
model. A small further weight lies beyond the largest, where the next record-breaker will be.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._notes import Note
from bayesrepair._wording import number
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.details import CauseGroups
from bayesrepair.prediction.averaging import rank_score

SAMPLES = 4000
_BEYOND = 1.0  # the weight past the largest of n amounts: the next beats it once in n + 1
_POOLED = 2.0  # the weight that a cause gives to the amounts of all causes
_GROWTH = 1.3  # in size from one bin of amounts to the next, from the largest down
_CLEAR, _FEWEST_RECENT = 3.0, 30  # standard errors of a trend; and the amounts then kept
_HALF_LIFE = 0.25  # of a failure's say in the causes' shares, as a share of the record


def stratified(pmf: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Counts from a table of probabilities, in random order. One beyond the table is infinite."""
    found = np.searchsorted(np.cumsum(pmf), (rng.permutation(size) + 0.5) / size)
    return np.where(found < len(pmf), found, np.inf)


class _Atoms(NamedTuple):
    values: np.ndarray
    counts: np.ndarray


def _atoms(values: np.ndarray) -> _Atoms:
    """The largest stand alone, and the rest in ever larger bins."""
    if not len(values := np.sort(values[~np.isnan(values)])[::-1]):
        return _Atoms(values, values)
    bins = np.log(np.arange(len(values)) + 3.0) // np.log(_GROWTH)
    _, place, counts = np.unique(bins, return_inverse=True, return_counts=True)
    return _Atoms(np.bincount(place, values) / counts, 1.0 * counts)


def _beyond(values: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Amounts past the largest, from the log-normal that fits those above 0."""
    logs = np.log(values[values > 0])
    if len(logs) < 2 or not (spread := logs.std(ddof=1)) > 0:
        return np.full(size, np.nanmax(values))
    tail = special.ndtr((logs.mean() - logs.max()) / spread) * (rng.permutation(size) + 0.5) / size
    return np.exp(logs.mean() - spread * special.ndtri(np.maximum(tail, 1e-300)))


def sums(
    counts: np.ndarray, own: np.ndarray, every: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Over (sample, ...): what so many amounts add up to, each sample under one distribution.

    They are like the `own` amounts, which lean on those of `every` failure where they are few.
    """
    atoms, pooled = _atoms(own), _atoms(every)
    leaning = pooled.counts * (_POOLED if len(own) < len(every) else 0.0) / pooled.counts.sum()
    # The causes share the chance of a new record, so that splitting a log does not raise its bill.
    beyond = _BEYOND * (atoms.counts.sum() + leaning.sum()) / pooled.counts.sum()
    weights = np.concatenate([atoms.counts, leaning, [beyond]])
    chances = rng.dirichlet(weights[weights > 0], len(counts))
    values = np.tile(np.append(atoms.values, pooled.values[leaning > 0]), (len(counts), 1))
    values = np.column_stack([values, _beyond(every, len(counts), rng)])
    whole = np.where(np.isfinite(counts), counts, 0).astype(np.int64).reshape(len(counts), -1)
    found = np.column_stack([(rng.multinomial(n, chances) * values).sum(axis=1) for n in whole.T])
    return np.where(np.isfinite(counts), found.reshape(counts.shape), np.inf)


def mean_amount(own: np.ndarray, every: np.ndarray) -> float:
    """The mean that the record shows, which leans on `every` failure's as `sums` does."""
    leaning = _POOLED if len(own) < len(every) else 0.0
    return float(
        (np.nansum(own) + leaning * np.nanmean(every)) / (np.isfinite(own).sum() + leaning)
    )


def current_amounts(
    calendar: Calendar, amounts: np.ndarray, of: str
) -> tuple[np.ndarray, list[Note]]:
    """Where the amounts clearly rise or fall with time, the earlier ones become blanks."""
    if not (calendar.shows_time and calendar.span > 0):
        return amounts, []
    known = pd.DataFrame({"moment": calendar.failure_moments, "amount": amounts}).dropna()
    if len(known) < 2 * _FEWEST_RECENT or abs(trend := rank_score(known)) < _CLEAR:
        return amounts, []
    since = known["moment"].nlargest(max(len(known) // 4, _FEWEST_RECENT)).min()
    recent = np.where(calendar.failure_moments >= since, amounts, np.nan)
    text = (
        f"A failure's {of} has {'risen' if trend > 0 else 'fallen'} over the record, so this uses "
        f"the latest {np.isfinite(recent).sum():,}. Their mean is {number(np.nanmean(recent))}, "
        f"against {number(np.nanmean(amounts))} for all. It does not allow for any further change."
    )
    return recent, [Note(text, "amounts-drift")]


def recent_counts(calendar: Calendar, groups: CauseGroups) -> np.ndarray:
    """Each cause's failures, with more weight on the later ones, since causes come and go."""
    weights = np.ones(len(groups.of_failure))
    if calendar.shows_time and calendar.span > 0:
        weights = 0.5 ** np.minimum(-calendar.failure_moments / (_HALF_LIFE * calendar.span), 4)
    # So that they count as many failures as such a weighted share is worth.
    weights = weights * weights.sum() / (weights @ weights)
    return np.bincount(groups.of_failure, weights, len(groups.names)) + 0.5 / len(groups.names)


def by_cause(
    pmf: np.ndarray, size: int, recent: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Over (sample, cause): so many totals from this table, each shared out."""
    totals = stratified(pmf, size, rng)
    finite = np.isfinite(totals)
    whole = np.where(finite, totals, 0).astype(np.int64)
    counts = rng.multinomial(whole, rng.dirichlet(recent, len(totals)))
    return np.where(finite[:, None], counts, np.inf)
