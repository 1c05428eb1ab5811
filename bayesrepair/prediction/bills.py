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
from bayesrepair._trees import pick
from bayesrepair._wording import number
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.details import Amounts, CauseGroups
from bayesrepair.fleet.segments import offsets_of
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


def _atoms(amounts: Amounts) -> _Atoms:
    """The largest stand alone, and the rest in ever larger bins."""
    known = amounts.known
    if not (failures := known.multiplicity.sum()):
        return _Atoms(np.zeros(0), np.zeros(0))
    values, multiplicity = pick(known, np.argsort(-known.each))
    steps = np.arange(1 + np.log(failures + 3) / np.log(_GROWTH))
    edges = np.unique(np.clip(np.ceil(_GROWTH**steps) - 3, 0, failures))  # in rank
    sums_so_far = np.append(0.0, np.cumsum(values * multiplicity))
    reached = np.interp(edges, offsets_of(multiplicity), sums_so_far)
    return _Atoms(np.diff(reached) / np.diff(edges), np.diff(edges))


def _beyond(amounts: Amounts, size: int, rng: np.random.Generator) -> np.ndarray:
    """Amounts past the largest, from the log-normal that fits those above 0."""
    values, multiplicity = pick(amounts, amounts.each > 0)
    if len(logs := np.log(values)) < 2 or not np.ptp(logs) > 0:
        return np.full(size, np.nanmax(amounts.each))
    centre, spread = (
        np.average(logs, weights=multiplicity),
        np.cov(logs, fweights=multiplicity) ** 0.5,
    )
    tail = special.ndtr((centre - logs.max()) / spread) * (rng.permutation(size) + 0.5) / size
    return np.exp(centre - spread * special.ndtri(np.maximum(tail, 1e-300)))


def _leaning(own: Amounts, every: Amounts) -> float:
    return _POOLED if len(own.each) < len(every.each) else 0.0


def sums(counts: np.ndarray, own: Amounts, every: Amounts, rng: np.random.Generator) -> np.ndarray:
    """Over (sample, ...): what so many amounts add up to, each sample under one distribution.

    They are like the `own` amounts, which lean on those of `every` failure where they are few.
    """
    atoms, pooled = _atoms(own), _atoms(every)
    leaning = pooled.counts * _leaning(own, every) / pooled.counts.sum()
    # The causes share the chance of a new record, so that splitting a log does not raise its bill.
    beyond = _BEYOND * (atoms.counts.sum() + leaning.sum()) / pooled.counts.sum()
    weights = np.concatenate([atoms.counts, leaning, [beyond]])
    chances = rng.dirichlet(weights[weights > 0], len(counts))
    values = np.tile(np.append(atoms.values, pooled.values[leaning > 0]), (len(counts), 1))
    values = np.column_stack([values, _beyond(every, len(counts), rng)])
    whole = np.where(np.isfinite(counts), counts, 0).astype(np.int64).reshape(len(counts), -1)
    found = np.column_stack([(rng.multinomial(n, chances) * values).sum(axis=1) for n in whole.T])
    return np.where(np.isfinite(counts), found.reshape(counts.shape), np.inf)


def mean_amount(own: Amounts, every: Amounts) -> float:
    """The mean that the record shows, which leans on `every` failure's as `sums` does."""
    leaning = _leaning(own, every)
    return (own.total + leaning * every.mean) / (own.failures + leaning)


def current_amounts(calendar: Calendar, amounts: Amounts, of: str) -> tuple[Amounts, list[Note]]:
    """Where the amounts clearly rise or fall with time, the earlier ones become blanks."""
    if not (calendar.shows_time and calendar.span > 0):
        return amounts, []
    known = pd.DataFrame({"moment": calendar.failure_moments, "amount": amounts.each}).dropna()
    apart = known
    if calendar.records.grouped:  # a count's failures share one amount
        window = calendar.records.failure_windows[known.index]
        apart = known.groupby([window, known["amount"].to_numpy()]).mean()
    if len(apart) < 2 * _FEWEST_RECENT or abs(trend := rank_score(apart)) < _CLEAR:
        return amounts, []
    since = known["moment"].nlargest(max(len(known) // 4, _FEWEST_RECENT)).min()
    recent = amounts._replace(
        each=np.where(calendar.failure_moments >= since, amounts.each, np.nan)
    )
    text = (
        f"A failure's {of} has {'risen' if trend > 0 else 'fallen'} over the record, so this uses "
        f"the latest {recent.failures:,}. Their mean is {number(recent.mean)}, against "
        f"{number(amounts.mean)} for all. It does not allow for any further change."
    )
    return recent, [Note(text, "amounts-drift")]


def recent_counts(calendar: Calendar, groups: CauseGroups) -> np.ndarray:
    """Each cause's failures, with more weight on the later ones, since causes come and go."""
    each = np.ones(len(groups.of_failure))
    if calendar.shows_time and calendar.span > 0:
        each = 0.5 ** np.minimum(-calendar.failure_moments / (_HALF_LIFE * calendar.span), 4)
    weights = each * calendar.records.multiplicity
    # So that they count as many failures as such a weighted share is worth.
    weights = weights * weights.sum() / (weights @ each)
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
