"""Samples of what so many failures add up to.

Amounts follow the log's own, by the Bayesian bootstrap, so zeros, credits and a heavy tail need no
model. A small further weight lies beyond the largest, where the next record-breaker will be.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair._trees import pick
from bayesrepair._wording import money
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.details import Amounts, CauseGroups, amounts_of, cause_groups, has_amounts
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.segments import offsets_of
from bayesrepair.prediction.averaging import rank_score
from bayesrepair.prediction.cause_shares import CauseShares, cause_shares
from bayesrepair.prediction.totals import stratified

SAMPLES = 4000
_BEYOND = 1.0  # the weight past the largest of n amounts: the next beats it once in n + 1
_POOLED = 2.0  # the weight that a cause gives to the amounts of all causes
_GROWTH = 1.3  # in size from one bin of amounts to the next, from the largest down
_STRETCHES = 8
_CLEAR, _FEWEST_RECENT = 3.0, 30  # standard errors of a trend; and the amounts then kept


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


def _beyond(amounts: Amounts) -> np.ndarray:
    """Equally likely amounts past the largest, from the log-normal that fits those above 0."""
    values, multiplicity = pick(amounts, amounts.each > 0)
    if len(logs := np.log(values)) < 2 or not np.ptp(logs) > 0:
        return np.full(SAMPLES, np.nanmax(amounts.each))
    centre = np.average(logs, weights=multiplicity)
    spread = np.cov(logs, fweights=multiplicity) ** 0.5
    tail = special.ndtr((centre - logs.max()) / spread) * (np.arange(SAMPLES) + 0.5) / SAMPLES
    return np.exp(centre - spread * special.ndtri(np.maximum(tail, 1e-300)))


class AmountDistribution:
    """What one failure may come to. Its samples and its mean are of the same weighted values.

    It is like the `own` amounts, which lean on those of `every` failure as on so many of their own.
    Unless it is `open_ended`, none is above the largest.
    """

    def __init__(
        self,
        every: Amounts,
        own: Amounts | None = None,
        leaning: float = _POOLED,
        open_ended: bool = True,
    ) -> None:
        pooled = atoms = _atoms(every)
        if own is not None and len(own.each) < len(every.each):
            borrowed = pooled._replace(counts=pooled.counts * leaning / pooled.counts.sum())
            atoms = _Atoms(*map(np.append, _atoms(own), borrowed))
        # Parts share the chance of a new record, so that splitting a log does not raise its bill.
        self._weights = np.append(atoms.counts, _BEYOND * atoms.counts.sum() / pooled.counts.sum())
        self._values = atoms.values
        self._records = _beyond(every) if open_ended else np.full(SAMPLES, np.nanmax(every.each))
        self.mean = float(
            np.average(np.append(self._values, self._records.mean()), weights=self._weights)
        )

    def sums(self, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Over (sample, ...): the sums of so many amounts, each sample under one distribution."""
        size = len(counts)
        chances = rng.dirichlet(self._weights, size)
        record = self._records[((rng.permutation(size) + 0.5) * SAMPLES / size).astype(int)]
        values = np.column_stack([np.tile(self._values, (size, 1)), record])
        whole = np.where(np.isfinite(counts), counts, 0).astype(np.int64).reshape(size, -1)
        found = np.column_stack([(rng.multinomial(n, chances) * values).sum(1) for n in whole.T])
        return np.where(np.isfinite(counts), found.reshape(counts.shape), np.inf)


def by_group(amounts: Amounts, group: np.ndarray, size: int) -> list[AmountDistribution]:
    """For so many groups, from each failure's, or -1. They lean by Bühlmann's credibility."""
    own = [pick(amounts, group == i) for i in range(size)]
    seen = [x.known for x in own if x.failures]
    counts, means = np.array([(x.failures, x.mean) for x in seen]).reshape(-1, 2).T
    leaning = total = float(amounts.failures)
    if 1 < len(seen) < counts.sum():
        squares = sum((x.each - x.mean) ** 2 @ x.multiplicity for x in seen)
        within = squares / (counts.sum() - len(seen))
        between = (
            counts @ (means - np.average(means, weights=counts)) ** 2 - (len(seen) - 1) * within
        )
        if between > 0:
            between /= counts.sum() - counts @ counts / counts.sum()
            leaning = float(np.clip(within / between, _POOLED, total))
    return [AmountDistribution(amounts, x, leaning) for x in own]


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
    moved = f"A failure's {of} has {'risen' if trend > 0 else 'fallen'} over the record, so this"
    text = (
        f"{moved} uses the latest {recent.failures:,}, and allows for a record-breaker among those "
        "ahead. It allows for no further trend."
    )
    plain = f"{moved} goes by the latest. It assumes that the trend stops here."
    return recent, [Note(text, "amounts-drift", plain=plain)]


def _wandering(calendar: Calendar, amounts: Amounts, horizon: float) -> float:
    """The variance of the log of the amounts' level over the horizon, taken as a random walk.

    It is what the steps from each eighth of the failures to the next show, beyond chance.
    """
    moments = calendar.failure_moments
    usable = (amounts.each > 0) & np.isfinite(moments)
    if calendar.records.grouped or usable.sum() < _STRETCHES * _FEWEST_RECENT or not calendar.span:
        return 0.0
    logs = np.log(amounts.each[usable])[np.argsort(moments[usable], kind="stable")]
    means = [x.mean() for x in np.array_split(logs, _STRETCHES)]
    step = np.mean(np.diff(means) ** 2) - 2 * logs.var() * _STRETCHES / len(logs)
    # The amounts that are used lie about a stretch back, and the horizon's middle is further on.
    return max(float(step), 0.0) * min(1 + _STRETCHES * horizon / calendar.span / 3, _STRETCHES)


class Bill:
    """The amounts `of` the failures that the log's fleet will have over a horizon, by cause."""

    def __init__(
        self, calendar: Calendar, of: str, causes: CauseGroups, shares: CauseShares
    ) -> None:
        amounts, blanks = amounts_of(calendar.records, of)
        self.amounts, moved = current_amounts(calendar, amounts, of)
        self.notes, self._shares = [*moved, *blanks], shares
        self._wandering = _wandering(calendar, amounts, shares.horizon)
        self.by_cause = [AmountDistribution(self.amounts, x) for x in causes.split(self.amounts)]
        means = np.array([x.mean for x in self.by_cause])
        # One failure has one mean amount, whatever the horizon, so that all answers agree on it.
        self.mean, ahead = float(shares.usual @ means), float(shares.mean @ means)
        self._level = self.mean / ahead if self.mean * ahead > 0 else 1.0
        self._causes, self._of = causes, of
        self._whole = self._level * shares.mean * means  # of that mean, by the failure's cause
        self._passed = np.eye(len(means))  # the share of each of those that is each cause's
        if causes.portions is not None:
            totals = np.maximum(causes.totals(self.amounts, of), 0)
            whole = totals.sum(axis=1, keepdims=True)
            np.divide(totals, whole, self._passed, where=whole > 0)
        self.parts = self._whole @ self._passed  # each cause's own part of that mean

    @classmethod
    def over(cls, calendar: Calendar, of: str, horizon: float) -> Bill:
        """With the log's own causes."""
        causes = cause_groups(calendar.records)
        return cls(calendar, of, causes, cause_shares(calendar, causes, horizon))

    def samples(self, total_pmf: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        """Over (sample, the failures' cause)."""
        counts = self._shares.counts(total_pmf, size, rng).T
        sums = np.column_stack([x.sums(n, rng) for x, n in zip(self.by_cause, counts, strict=True)])
        return self.at_any_level(self._level * sums, rng)

    def own_samples(
        self, samples: np.ndarray, total_pmf: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """From `samples`, by the amounts' causes and not by the failures'.

        A cause's portions of the others' failures come in lumps, so they are drawn afresh.
        """
        if self._causes.portions is None:
            return samples
        kept = np.diag(self._passed)
        own = np.where(kept > 0, samples, 0.0) * kept
        counts, gained = stratified(total_pmf, len(own), rng), self.parts - self._whole * kept
        for i, moved in enumerate(self._causes.portions_of(self.amounts, self._of)):
            # Portions are too few to show a tail, and `gained` has the whole amounts' in it.
            each = AmountDistribution(
                self.amounts._replace(each=np.maximum(moved, 0)), open_ended=False
            )
            if each.mean * gained[i]:
                sums = self.at_any_level(each.sums(counts[:, None], rng), rng)
                own[:, i] += gained[i] / each.mean * sums[:, 0]
        return own

    def at_any_level(self, sums: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each row of these, at a level to which the amounts may wander. The mean stays."""
        if not (variance := self._wandering):
            return sums
        return sums * rng.gamma(1 / variance, variance, (len(sums), 1))


def repair_cost_of(log: Fleet | None) -> tuple[float, list[Note]]:
    """For a decision that was given no `repair_cost`: the one that the log's bill has."""
    if log is None or not has_amounts(log.internal, "cost"):
        raise BayesRepairError(
            f"Give {option('repair_cost')}, or read a log that has each failure's cost."
        )
    calendar = calendar_of(log)
    bill = Bill.over(calendar, "cost", calendar.usual_horizon)
    if bill.mean < 0:
        raise BayesRepairError(f"The log's mean cost is below 0, so give {option('repair_cost')}.")
    text = f"A repair is taken to cost {money(bill.mean, log.currency)}, as in the bill ahead."
    return bill.mean, [remark(text, "mean-cost"), *bill.notes]
