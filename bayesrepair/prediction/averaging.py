"""The mean over a source's draws, which every question takes, and the weight of each draw in it.

A history that the fit has not seen moves the posterior, so each draw is weighted by the likelihood
of what is new in it. What was in the fitted data is not counted twice.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._notes import Note
from bayesrepair._wording import chance, listed
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Block, Source
from bayesrepair.model import likelihood
from bayesrepair.model.arrays import jit

_ENOUGH = 0.1  # the share of the draws that must stay effective


def padded(table: np.ndarray, length: int) -> np.ndarray:
    """With zeros after its last axis, up to at least this length."""
    short = length - table.shape[-1]
    return np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, short)]) if short > 0 else table


@jit
def _add_rows(total: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
    """Add (draw, row, column) to (row, column). The rows are shared out evenly among the units."""
    for draw in range(rows.shape[0]):
        for row in range(rows.shape[1]):
            weight = weights[draw, row * weights.shape[1] // rows.shape[1]]
            target, source = total[row], rows[draw, row]
            for column in range(len(source) if weight > 0 else 0):
                target[column] += weight * source[column]


class Average:
    """A weighted mean over draws, which arrive a block at a time."""

    def __init__(self, *, with_error: bool = False) -> None:
        self.mean: np.ndarray = np.zeros(())
        self._with_error = with_error
        self.error_terms = np.zeros(())  # Σ weight² × value to the powers 0, 1 and 2

    def add(self, values: np.ndarray, weights: np.ndarray) -> None:
        """`values` are over (draw, unit), and `weights` too, or else a column for all the units.

        With further axes they are tables of probabilities, whose last axis may differ in length.
        Over all the blocks, each unit's weights sum to 1.
        """
        if values.ndim == 2:  # an infinite value of no weight adds nothing
            weighted = weights * values
            if not weights.all():
                weighted = np.where(weights > 0, weighted, 0.0)
            self.mean = self.mean + weighted.sum(axis=0)
            if self._with_error:
                weights = np.broadcast_to(weights, values.shape)
                pairs = (weights, weights), (weights, weighted), (weighted, weighted)
                self.error_terms = self.error_terms + [np.einsum("du,du->u", *x) for x in pairs]
            return
        if not self.mean.ndim:
            self.mean = np.zeros(values.shape[1:])
        self.mean = padded(self.mean, values.shape[-1])
        rows = np.ascontiguousarray(values).reshape(len(values), -1, values.shape[-1])
        _add_rows(self.mean.reshape(rows.shape[1], -1), rows, np.zeros(values.shape[:2]) + weights)

    def merge(self, other: Average) -> None:
        """Take in the blocks that another has."""
        if self.mean.ndim > 1 and other.mean.ndim > 1:
            length = max(self.mean.shape[-1], other.mean.shape[-1])
            self.mean = padded(self.mean, length) + padded(other.mean, length)
        else:
            self.mean = self.mean + other.mean
        self.error_terms = self.error_terms + other.error_terms

    @property
    def error(self) -> np.ndarray:
        """The Monte Carlo standard error of the mean, from how the draws differ."""
        zeroth, first, second = self.error_terms
        variance = np.abs(second - 2 * self.mean * first + self.mean**2 * zeroth)
        return np.sqrt(np.nan_to_num(variance, nan=np.inf, posinf=np.inf))


def median_and_tails(probability: float) -> list[float]:
    """The cumulative probabilities of a median, and of the ends of an equal-tailed interval."""
    tail = (1 - probability) / 2
    return [0.5, tail, 1 - tail]


def weighted_limits(
    values: np.ndarray, weights: np.ndarray | None, probability: float
) -> np.ndarray:
    """The median and the two ends of an interval, over the first axis. Values may be infinite."""
    levels = median_and_tails(probability)
    return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")


def equal_tails(values: np.ndarray, probability: float) -> np.ndarray:
    """The two ends alone, for equally likely values."""
    return weighted_limits(values, None, probability)[1:]


def with_limits(name: str, value: Any, lower: Any, upper: Any) -> dict[str, Any]:
    """An estimate and its interval, under the names that every result gives them."""
    return {name: float(value), f"{name}_lower": float(lower), f"{name}_upper": float(upper)}


def estimate(name: str, value: Any, draws: np.ndarray, probability: float) -> dict[str, Any]:
    """The same, with the interval of these equally likely draws."""
    return with_limits(name, value, *equal_tails(draws, probability))


def rank_score(pairs: pd.DataFrame) -> float:
    """The rank correlation of two columns, in standard errors. It is 0 if either never changes."""
    if pairs.nunique().min() < 2:
        return 0.0
    return float(pairs.rank().corr().to_numpy()[0, 1] * np.sqrt(len(pairs) - 1))


def dominated(values: np.ndarray, weights: np.ndarray | float = 1.0) -> bool:
    """Whether a mean over draws is infinite, or a fifth of it comes from the largest 1% of them."""
    if not np.isfinite(values).all():
        return True
    shares = np.sort(values * weights)
    return len(shares) >= 30 and shares[-max(1, len(shares) // 100) :].sum() > 0.2 * shares.sum()


def runaway_note(mean: str, advice: str, finite: bool = True) -> Note:
    """For a mean that is `dominated`, such as "the expected cost"."""
    cause = f"A few posterior draws, in which failures run away, dominate {mean}."
    if not finite:
        cause = (
            f"{mean.capitalize()} is infinite, or too large to compute, because the model lets "
            "some units fail ever faster."
        )
    plain = "Some units may fail ever faster, so the worst case is far above the usual one."
    return Note(f"{cause} {advice}", "runaway", plain=plain)


def left_out_note(answer: str, weights: Mapping[str, float], reason: str) -> Note:
    """For the models of a mix that an answer leaves out, so that they do not decide it alone."""
    weight = chance(sum(weights.values()), rough=True)
    text = f"{answer} leaves out {listed(weights)}, with {weight} of the weight, under which"
    return Note(f"{text} {reason}", "left-out")


def seen_part(fitted: Records, records: Records) -> Records:
    """Each unit of `records`, as far as `fitted` holds the same history under the same name."""
    match = pd.Index(fitted.units).get_indexer(pd.Index(records.units))
    twin = fitted.take(np.maximum(match, 0))
    common = np.minimum(records.end, twin.end) * (1 + 1e-12)  # a change of clock rounds ages
    ours, theirs = records.until(common), twin.until(common)
    sums = [np.bincount(x.owners, x.ages * x.multiplicity, records.n_units) for x in (ours, theirs)]
    same = (match >= 0) & (ours.counts == theirs.counts) & (records.entry == twin.entry)
    same &= np.isclose(sums[0], sums[1], rtol=1e-9, atol=0)
    eventful = (match >= 0) & (ours.counts + theirs.counts > 0)
    if same.sum() < 0.9 * (match >= 0).sum() or 2 * same[eventful].sum() < eventful.sum():
        # Another lot with the same numbering: two empty records do not make one unit.
        same &= (ours.counts > 0) & (records.end == twin.end)
    common = np.where(np.isclose(records.end, common, 1e-11, 0), records.end, twin.end)
    return records.until(np.where(same, common, records.entry)).first_failures(ours.counts * same)


class DrawWeights:
    """The draws' weights for each unit, without an array of all units by all draws."""

    def __init__(self, source: Source, records: Records | None = None) -> None:
        """With no records, or those that the fit has seen, they are the source's own weights."""
        self._prior = self.for_total = source.weights  # the latter, for a sum over the units
        self.notes: list[Note] = []
        self._log_total: np.ndarray | None = None
        fitted = None if source.fleet is None else source.fleet.internal
        if records is None or fitted is None or records is fitted or len(source) == 1:
            return
        seen = seen_part(fitted, records)
        if not seen.same_histories(records):
            self._seen_data = cache(lambda member: source.prepare(member, seen))
            self._learn(source, records)

    def _learn(self, source: Source, records: Records) -> None:
        total, squares = np.full((2, records.n_units), -np.inf)
        joint = np.log(self._prior)
        for block in source.blocks(records):
            news = self._news(block)
            joint[block.rows] += news.sum(axis=1)
            news += np.log(self._prior[block.rows, None])
            total = np.logaddexp(total, special.logsumexp(news, axis=0))
            squares = np.logaddexp(squares, special.logsumexp(2 * news, axis=0))
        self._log_total, effective = total, np.exp(2 * total - squares)
        if (thin := effective < _ENOUGH * len(source)).any():
            text = (
                f"{thin.sum()} unit(s), such as {records.units[effective.argmin()]}, have "
                f"histories that only about {effective.min():.0f} of {len(source)} draws explain, "
                "so their figures are rough. Fit again with these units included."
            )
            self.notes.append(Note(text, "unlike-the-fit"))
        joint = special.softmax(joint)
        if 1 / (joint @ joint) >= _ENOUGH * len(source):
            self.for_total = joint
        else:
            text = (
                "Together, these units say much that the fit has not seen, and the fleet's total "
                "does not learn from that. Fit again with these units included."
            )
            self.notes.append(Note(text, "total-does-not-learn"))

    def _news(self, block: Block) -> np.ndarray:
        """The log-likelihood of what the fit has not seen, over (draw, unit)."""
        whole = likelihood.evaluate(block.process, block.data)
        seen = likelihood.evaluate(block.process, self._seen_data(block.member))
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(whole), whole - seen, -1e30)

    def of(self, block: Block) -> np.ndarray:
        """The weights of a block of these records, as `Average.add` takes them."""
        prior = self._prior[block.rows, None]
        if self._log_total is None:
            return prior
        return np.exp(np.log(prior) + self._news(block) - self._log_total)
