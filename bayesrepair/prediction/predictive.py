"""The posterior predictive distribution of each unit's count, and of the fleet's total."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bayesrepair._lanes import in_two_lanes
from bayesrepair._notes import Note, Severity, monte_carlo
from bayesrepair._wording import listed, number
from bayesrepair.fleet.lots import members_of
from bayesrepair.fleet.records import HARMFUL, PERFECT
from bayesrepair.inference.draws import Source
from bayesrepair.model.repairs.capabilities import Means
from bayesrepair.prediction import totals
from bayesrepair.prediction.averaging import Average, DrawWeights, dominated, runaway_note
from bayesrepair.prediction.distributions import (
    Accuracy,
    CountDistribution,
    count_distributions,
    exact_means,
)
from bayesrepair.prediction.drift_ahead import DriftFactors, drift_factors
from bayesrepair.prediction.large_counts import DrawnCounts
from bayesrepair.prediction.periods import SAMPLES, PeriodCounts, period_counts
from bayesrepair.prediction.planning import plan
from bayesrepair.prediction.posterior import UnitPosterior, posteriors, require_possible
from bayesrepair.prediction.schedule import Schedule

_SHORT_TABLE = 32  # counts, for sizing blocks


@dataclass(frozen=True)
class Prediction:
    """Means over the draws. Arrays are over the units, and each `pmf` over counts too."""

    pmf: np.ndarray
    expected: np.ndarray
    error: np.ndarray  # the Monte Carlo standard error of `expected`
    special: dict[int, np.ndarray]  # the expected repairs that are not minimal, by their type
    intensity: np.ndarray  # at the horizon
    current_intensity: np.ndarray
    frailty: np.ndarray
    total_pmf: np.ndarray
    total_expected: float
    total_error: float
    stable: bool  # whether the means are finite, and not the work of a few draws
    used: Source  # the draws
    notes: tuple[Note, ...]
    periods: PeriodCounts | None = None
    group_pmfs: tuple[np.ndarray, ...] = ()  # of each group's total


class _Sums:
    """What the blocks so far add to each figure of a Prediction."""

    def __init__(
        self, factors: DriftFactors | None, levels: np.ndarray, groups: list[np.ndarray]
    ) -> None:
        """Each draw's total is also taken at its row of cumulative probabilities."""
        self.factors, self.levels, self.groups = factors, levels, groups
        self.group_pmfs = [Average() for _ in groups]
        self.sampled_totals = np.zeros(levels.shape)
        self.pmf, self.total_pmf, self.expected = Average(), Average(), Average(with_error=True)
        self.intensity, self.current_intensity, self.frailty = Average(), Average(), Average()
        self.special = {kind: Average() for kind in (HARMFUL, PERFECT)}
        self.total_by_draw = np.zeros(len(levels))
        self.path_variance: np.ndarray = np.zeros(())  # of the last draw's means

    def add_means(
        self, units: UnitPosterior, draws: np.ndarray, means: Means, weight: np.ndarray
    ) -> None:
        """For these draws of a block."""
        rows = units.block.rows.start + draws
        self.expected.add(means.failures, weight)
        at_horizon = 1.0 if self.factors is None else self.factors.relative(rows, at_end=True)
        self.intensity.add(means.intensity * at_horizon, weight)
        if (kind := units.process.repair.special_type) in self.special:
            self.special[kind].add(means.special, weight)
        self.total_by_draw[rows] = means.failures.sum(axis=1)

    def add(
        self,
        units: UnitPosterior,
        found: CountDistribution,
        weight: np.ndarray,
        total_weight: np.ndarray | None,
    ) -> None:
        self.add_means(units, found.draws, found.means, weight)
        self.pmf.add(found.pmf, weight)
        rows, self.path_variance = units.block.rows.start + found.draws, found.variance[-1]
        if total_weight is None:
            return
        for average, members in zip(self.group_pmfs, self.groups, strict=True):
            average.add(totals.total_pmf(found.pmf[:, members])[:, None], total_weight[rows, None])
        table = totals.total_pmf(found.pmf)
        for row, pmf in zip(rows, table, strict=True) if self.levels.size else ():
            below = np.searchsorted(np.cumsum(pmf), self.levels[row])
            self.sampled_totals[row] = np.where(below < len(pmf), below, np.inf)
        if self.factors is not None:
            table = totals.stacked(list(map(totals.rescaled, table, self.factors.ratios[rows])))
        self.total_pmf.add(table[:, None], total_weight[rows, None])

    def take_tables(self, drawn: DrawnCounts, total_weight: np.ndarray) -> None:
        """In the place of those that `add` would have summed."""
        ratios = None if self.factors is None else self.factors.ratios
        self.pmf.mean = drawn.unit_table()
        self.path_variance = np.zeros(len(self.pmf.mean))  # the means are exact
        self.total_pmf.mean = drawn.total_table(total_weight, ratios)
        for average, members in zip(self.group_pmfs, self.groups, strict=True):
            average.mean = drawn.total_table(total_weight, None, members)
        self.sampled_totals = drawn.totals(self.levels.shape[1])

    def merge(self, other: _Sums) -> _Sums:
        self.total_by_draw += other.total_by_draw
        self.sampled_totals += other.sampled_totals
        for ours, theirs in zip(*(x.averages() for x in (self, other)), strict=True):
            ours.merge(theirs)
        return self

    def averages(self) -> list[Average]:
        held = (*vars(self).values(), *self.special.values(), *self.group_pmfs)
        return [x for x in held if isinstance(x, Average)]

    def totals_of(self, averages: list[Average], part: np.ndarray) -> list[np.ndarray]:
        """The tables of the fleet or of its groups, with the spread that drift has yet to add."""
        tables = [average.mean[0] for average in averages]
        if self.factors is None:
            return tables
        pooled = averages is self.group_pmfs
        ratios = self.factors.part_ratios(self.expected.mean, part, pooled=pooled)
        return list(map(totals.rescaled, tables, ratios))


@np.errstate(all="ignore")
def predict(
    source: Source,
    schedule: Schedule,
    seed: int,
    *,
    as_fleet: bool = True,
    edges: np.ndarray | None = None,
    group: np.ndarray | None = None,
    effort: float = 1.0,
) -> Prediction:
    """The units' counts over their horizons, given their histories.

    `as_fleet` says that they are real units, which have a total, and whose histories inform the
    parameters where the fit has not seen them. Otherwise each stands for a new unit, on its own.
    Real units meet the source's drift, so one that has any must have a single member. `edges` are
    the moments that cut the horizon into periods. With each unit's `group`, those have totals too.
    """
    records, horizon = schedule.fleet.internal, schedule.horizon
    require_possible(source, records)
    used, accuracy = plan(source, records, horizon, as_fleet, effort)
    factors = drift_factors(used, schedule, seed, effort) if as_fleet else None
    each = 0 if edges is None else max(2, int(SAMPLES * effort) // len(used))
    levels = (np.arange(each) + np.random.default_rng(seed).random((len(used), 1))) / max(each, 1)
    weights = DrawWeights(used, records if as_fleet else None)
    drawn, groups = None, [] if group is None else members_of(group)
    if accuracy.drawn:
        drawn = DrawnCounts(len(used), records.n_units, accuracy.paths, accuracy.longest)

    @np.errstate(all="ignore")
    def summed(lane: int, blocks: Iterator[UnitPosterior]) -> _Sums:
        sums, rng = _Sums(factors, levels, groups), np.random.default_rng([seed, lane])
        wanted = accuracy
        for units in blocks:
            weight, shortest = weights.of(units.block), wanted.longest
            now = 1.0 if factors is None else factors.relative(units.block.rows, at_end=False)
            sums.current_intensity.add(units.intensity() * now, weight)
            sums.frailty.add(units.frailty(), weight)
            if drawn is not None:
                drawn.add(units, weight, rng)
                sums.add_means(units, np.arange(units.shape[0]), exact_means(units), weight)
                continue
            for found in count_distributions(units, rng, wanted):
                sums.add(units, found, weight[found.draws], weights.for_total if as_fleet else None)
                shortest = min(shortest, found.pmf.shape[2])
            wanted = wanted._replace(shortest=shortest)  # the next block will need about as much
        return sums

    size = _SHORT_TABLE if used.is_exact and drawn is None else accuracy.paths
    adjust = None if factors is None else factors.adjustment
    blocks = posteriors(used, records, horizon, values_per_unit=size, adjust=adjust)
    sums = reduce(_Sums.merge, in_two_lanes(blocks, summed, "Forecasting"))
    if drawn is not None:
        sums.take_tables(drawn, weights.for_total)
    total = Average(with_error=True)
    total.add(sums.total_by_draw[:, None], weights.for_total[:, None])
    total_expected = float(total.mean[0])
    error, total_error, negligible = sums.expected.error, float(total.error[0]), 1e-9
    if len(used) == 1:  # the only error is that of the paths
        variance = np.nan_to_num(sums.path_variance, nan=np.inf, posinf=np.inf)
        error, total_error, negligible = np.sqrt(variance), float(np.sqrt(variance.sum())), 1e-13
    table = totals.trimmed(sums.pmf.mean, negligible)
    stable = not dominated(sums.total_by_draw, weights.for_total)
    notes = list(weights.notes)
    if not stable:
        advice, finite = "Use the median and the interval.", bool(np.isfinite(total_expected))
        notes.append(
            runaway_note("the mean" if finite else "the mean number of failures", advice, finite)
        )
    elif not used.is_exact or accuracy.drawn or len(used) < min(400 * effort, len(source)):
        mean, shown = ("mean total", total_error) if as_fleet else ("mean", error.max())
        notes.append(_on_noise(source, used, accuracy, mean, shown))
    by_period = None
    if edges is not None:
        by_period = period_counts(
            used,
            schedule,
            edges,
            factors,
            sums.sampled_totals,
            weights.for_total,
            total_expected,
            seed,
        )
    whole, by_group = np.zeros(1), []
    if as_fleet:
        (whole,) = sums.totals_of([sums.total_pmf], np.zeros(records.n_units, int))
    if group is not None:
        by_group = sums.totals_of(sums.group_pmfs, group)
    return Prediction(
        pmf=table,
        expected=sums.expected.mean,
        error=error,
        special={kind: average.mean for kind, average in sums.special.items() if average.mean.ndim},
        intensity=sums.intensity.mean,
        current_intensity=sums.current_intensity.mean,
        frailty=sums.frailty.mean,
        total_pmf=totals.trimmed(whole, negligible),
        total_expected=total_expected,
        total_error=total_error,
        stable=stable,
        used=used,
        notes=(*notes, *on_table(table)),
        periods=by_period,
        group_pmfs=tuple(by_group),
    )


def _on_noise(source: Source, used: Source, accuracy: Accuracy, mean: str, error: float) -> Note:
    how = [f"{len(used)} of the {len(source):,} posterior draws"] if len(source) > 1 else []
    if not used.is_exact or accuracy.drawn:
        what = "counts" if accuracy.drawn else "paths"
        how.append(f"{accuracy.paths * len(used):,} simulated {what} for each unit")
    return monte_carlo(
        f"This uses {listed(how)}. The Monte Carlo standard error of the {mean} is at most "
        f"{number(error, 2)}."
    )


def on_table(pmf: np.ndarray) -> list[Note]:
    """A note, if it lacks much of some unit's probability."""
    if (beyond := 1 - pmf.sum(axis=1).min()) <= 1e-4:
        return []
    text = (
        f"The table of counts stops at {pmf.shape[1] - 1:,}, and up to {number(100 * beyond, 2)}% "
        "of a unit's probability lies beyond it. A limit that lies there is given as infinite."
    )
    return [Note(text, "table-ends", Severity.DETAIL)]
