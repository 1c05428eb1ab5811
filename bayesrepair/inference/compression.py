"""A likelihood whose cost does not grow with the fleet.

Where the likelihood is made of sums of w·g(age), with w from the data and g smooth, g is replaced
by its Chebyshev interpolant in log age. Each sum then runs over a few nodes, whose weights are
worked out once.

That covers minimal repair with or without a frailty, and with no frailty the harmful repairs whose
types are known. With covariates, the gain needs few distinct rows of them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, jit
from bayesrepair.model.evidence import Evidence, UnitState
from bayesrepair.model.likelihood import LikelihoodData, by_row, prepare
from bayesrepair.model.mixing import Integration
from bayesrepair.model.model import class_baselines
from bayesrepair.model.process import Process
from bayesrepair.model.repairs.capabilities import (
    Compressible,
    HarmByChance,
    changes_nothing,
    summed_out,
)
from bayesrepair.model.repairs.combined import log_chance

NODES = 20  # in each panel
# Panel widths, in log age. log(1 + vΛ) has poles near the real axis, and needs narrower panels.
_PLAIN_PANEL, _FRAILTY_PANEL = 1.0, 0.4


@jit
def _add_moments(
    sums: np.ndarray, at: np.ndarray, weights: np.ndarray, cell: np.ndarray, block: np.ndarray
) -> None:
    """Plain loops, since numba takes seconds to compile operations on whole arrays."""
    cells, rows, nodes = sums.shape
    values, seen = np.empty(nodes), np.zeros(cells, np.int64)
    for i in range(len(at)):
        c, values[0], values[1] = cell[i], 1.0, at[i]
        for j in range(2, nodes):
            values[j] = 2.0 * values[1] * values[j - 1] - values[j - 2]
        for row in range(rows):
            for j in range(nodes):
                block[c, row, j] += weights[row, i] * values[j]
        seen[c] += 1
        if seen[c] % 256 == 0:  # summing in blocks keeps rounding small over a million terms
            for row in range(rows):
                for j in range(nodes):
                    sums[c, row, j] += block[c, row, j]
                    block[c, row, j] = 0.0


def _moments(
    age: np.ndarray, weights: np.ndarray, cell: np.ndarray, cells: int, nodes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's least and greatest age, and its weighted sums of Chebyshev polynomials."""
    low, high = np.full(cells, np.inf), np.zeros(cells)
    np.minimum.at(low, cell, age)
    np.maximum.at(high, cell, age)
    with np.errstate(all="ignore"):
        scale = 2.0 / np.log(high / low)
        at = np.where((high > low)[cell], np.log(age / low[cell]) * scale[cell] - 1.0, 0.0)
    sums, block = np.zeros((2, cells, len(weights), nodes))
    _add_moments(sums, at, weights, cell, block)
    return low, high, sums + block


def condense(
    age: np.ndarray, weights: np.ndarray, group: np.ndarray, width: float, breaks: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fewer (age, weights, group) that give the same sums of any smooth function in each group."""
    positive = age[age > 0]
    if len(positive) <= NODES:
        return age, weights, group
    least, most = positive.min(), positive.max()
    steps = np.arange(1, np.log(most / least) / width)
    edges = np.sort(np.concatenate([[0.0], most * np.exp(-width * steps), breaks]))
    cell = group * (len(edges) + 1) + np.searchsorted(edges, age)
    names = np.arange(cell.max() + 1)
    if len(names) > len(age):
        names, cell = np.unique(cell, return_inverse=True)
    full = np.bincount(cell) > NODES
    crowded = full[cell]
    if not crowded.any():
        return age, weights, group
    low, high, moments = _moments(
        age[crowded],
        np.ascontiguousarray(weights[:, crowded]),
        (np.cumsum(full) - 1)[cell[crowded]],
        int(full.sum()),
        NODES,
    )
    angles = np.pi * (np.arange(NODES) + 0.5) / NODES
    moments[:, :, 1:] *= 2
    node_weights = moments @ np.cos(np.outer(np.arange(NODES), angles)) / NODES
    ratio = np.divide(high, low, out=np.ones(len(low)), where=low > 0)
    nodes = low[:, None] * ratio[:, None] ** ((np.cos(angles) + 1) / 2)
    return (
        np.concatenate([age[~crowded], nodes.ravel()]),
        np.hstack([weights[:, ~crowded], np.hstack(list(node_weights))]),
        np.concatenate([group[~crowded], np.repeat(names[full] // (len(edges) + 1), NODES)]),
    )


class AlikeUnits(NamedTuple):
    """Groups of units, each of which one unit can stand for."""

    first: np.ndarray  # the position of that unit
    of_unit: np.ndarray  # each unit's group
    copies: np.ndarray  # each group's size


def alike_units(
    process: Process, records: Records, *keys: np.ndarray, by_count: bool = False
) -> AlikeUnits:
    """Those with the same empty record, terms and `keys`.

    With `by_count`, also those with as many failures, where their ages say nothing of the unit.
    """
    plain = not class_baselines(process.model) and process.model.initial_age is None
    by_count = by_count and plain and process.is_poisson(process.classes[0].baseline)
    apart = (np.diff(records.renewal_offsets) > 0) | ((records.counts > 0) & (not by_count))
    apart |= records.windows is not None
    apart |= (np.diff(records.pm_offsets) > 0) & (process.model.preventive is not None)
    own = np.where(apart, np.arange(records.n_units), -1 - records.counts)
    table = [own, records.entry, records.end, *keys]
    table += [key for term in process.terms for key in term.keys(records)]
    _, first, of_unit, copies = np.unique(
        table, axis=1, return_index=True, return_inverse=True, return_counts=True
    )
    return AlikeUnits(first, of_unit.ravel(), copies.astype(float))


def merged(process: Process, records: Records, refine: int = 1) -> LikelihoodData:
    """The data for the full sum, where one unit stands for all those with the same empty record."""
    if summed_out(process.repair):
        return prepare(process, records, refine)
    units = alike_units(process, records)
    return replace(prepare(process, records.take(units.first), refine), copies=units.copies)


@dataclass(frozen=True)
class _Exposures:
    """With no frailty, the exposure is a weighted sum of Λ at the nodes."""

    plain: Array  # for each node: its weight if no repair did harm
    extra: Array  # and what each step of the multiplier adds to that
    harm_counts: Array  # 0, 1, ... harmful repairs so far
    failures_after: Array  # how many failures came after each of those counts
    n_harmful: Array
    n_minimal: Array
    failure_covariates: tuple[Array, ...]  # each term, summed over the failures


@dataclass(frozen=True)
class _StandIns:
    """Under minimal repair a unit is its count and its end, so weighted nodes stand in for all."""

    failures: Array  # for each node
    weight: Array
    integration: Integration


@dataclass(frozen=True)
class CompressedData:
    """The nodes at which `total` evaluates log λ and Λ."""

    rate_age: Array
    rate_weight: Array
    resolution: Array
    age: Array  # for each node of Λ
    covariates: tuple[Array, ...]  # the same
    sums: _Exposures | _StandIns


def compress(process: Process, data: LikelihoodData) -> CompressedData | None:
    """The data for `total`, or None if this model has no compressed form for this fleet."""
    repair, model, timeline = process.repair, process.model, data.timeline
    if not isinstance(repair, Compressible) or data.alternatives or class_baselines(model):
        return None
    if (
        data.intervals
        or data.segments
        or any(x is not None for x in data.terms[1:])
        or (harmful := repair.known_harm(data.repair)) is None
    ):
        return None
    baseline, counts = process.classes[0].baseline, timeline.units.failures
    one_window = not timeline.late and len(timeline.spells.unit) == len(counts)
    if model.frailty is not None and not (one_window and changes_nothing(repair, baseline)):
        return None

    design = np.reshape(data.covariates, (len(data.covariates), len(counts)))
    group = np.zeros(len(counts), dtype=np.int64)
    if len(design):
        design, group = np.unique(design, axis=1, return_inverse=True)
    ages, breaks = timeline.failures.age, baseline.breaks()
    nodes, weights, _ = condense(
        ages, np.ones((1, len(ages))), np.zeros(len(ages), np.int64), _PLAIN_PANEL, breaks
    )
    sums: _Exposures | _StandIns
    if model.frailty is None:
        age, rows, sums = _exposures(data, harmful, group.ravel(), breaks)
    else:
        closed_form = len(process.classes) == 1 and process.classes[0].frailty.closed_form
        age, rows, sums = _stand_ins(data, closed_form, group.ravel(), breaks)
    return CompressedData(nodes, weights[0], timeline.resolution, age, tuple(design[:, rows]), sums)


def _exposures(
    data: LikelihoodData, harmful: Array, group: np.ndarray, breaks: tuple[float, ...]
) -> tuple[Array, Array, _Exposures]:
    """The nodes' ages, their groups of like covariates, and the rest."""
    spells, gaps, failures = data.timeline.spells, data.timeline.gaps, data.timeline.failures
    harm = xp.sum_earlier(harmful, spells.gap_offsets)
    late, raised = np.flatnonzero(spells.entry), np.flatnonzero(harmful)
    age = np.concatenate([spells.end, spells.entry[late], gaps.stop[raised]])
    unit = np.concatenate([spells.unit, spells.unit[late], gaps.unit[raised]])
    sizes = [len(spells.end), len(late), len(raised)]
    plain, extra = np.repeat([1.0, -1.0, 0.0], sizes), np.repeat([0.0, 0.0, -1.0], sizes)
    extra[: len(spells.end)] = harm[spells.gap_offsets[1:] - 1]
    age, weights, rows = condense(age, np.array([plain, extra]), group[unit], _PLAIN_PANEL, breaks)
    tally = np.bincount(harm[failures.gap].astype(int), minlength=1).astype(float)
    sums = _Exposures(
        plain=weights[0],
        extra=weights[1],
        harm_counts=np.arange(len(tally), dtype=float),
        failures_after=tally,
        n_harmful=np.array(float(len(raised))),
        n_minimal=np.array(float(len(failures.gap) - len(raised))),
        failure_covariates=tuple(
            np.array(data.timeline.units.failures @ x) for x in data.covariates
        ),
    )
    return age, rows, sums


def _stand_ins(
    data: LikelihoodData, closed_form: bool, group: np.ndarray, breaks: tuple[float, ...]
) -> tuple[Array, Array, _StandIns]:
    """The same, for a frailty."""
    count, end = data.timeline.units.failures, data.timeline.spells.end
    if not closed_form:
        base = int(count.max()) + 1
        pair = group * base + count.astype(int)
        age, weights, pair = condense(end, np.ones((1, len(end))), pair, _FRAILTY_PANEL, breaks)
        return age, pair // base, _StandIns(1.0 * (pair % base), weights[0], data.integration)
    # Units with counts 0 and 1 carry all that depends on the end; units of age 0, the rest.
    age, weights, rows = condense(end, np.array([1 - count, count]), group, _FRAILTY_PANEL, breaks)
    counts, tally = np.unique(count, return_counts=True)
    failures = np.concatenate([0 * age, 1 + 0 * age, counts])
    return (
        np.concatenate([age, age, 0 * counts]),
        np.concatenate([rows, rows, np.zeros(len(counts), int)]),
        _StandIns(failures, np.concatenate([*weights, tally]), data.integration),
    )


def total(process: Process, data: CompressedData) -> Array:
    """The fleet's log-likelihood, for each draw."""
    baseline, repair, sums = process.classes[0].baseline, process.repair, data.sums
    assert isinstance(repair, Compressible)
    rates = (data.rate_weight * baseline.log_rate(data.rate_age, data.resolution)).sum(axis=-1)
    cumulative, log_ratio = baseline.cumulative(data.age), process.covariates.log_ratio
    if isinstance(sums, _StandIns):
        evidence: Evidence[UnitState] = Evidence.single(
            sums.failures, lambda: np.zeros(()), lambda: cumulative, NotImplemented
        )
        if data.covariates:
            evidence = evidence.times(xp.where(data.age > 0, log_ratio(data.covariates), 0.0))
        by_node = by_row(((group, evidence) for group in process.classes), sums.integration)
        return rates + (sums.weight * by_node).sum(axis=-1)

    once = np.ones(1)  # a term of the whole fleet, as data of length 1
    if data.covariates:
        cumulative = cumulative * xp.exp(log_ratio(data.covariates))
        rates = rates + (once * log_ratio(sums.failure_covariates)).sum(axis=-1)
    if isinstance(repair, HarmByChance):
        types = log_chance(repair.harm_chance(0.0), sums.n_harmful, sums.n_minimal)
        rates = rates + (once * types).sum(axis=-1)
    raised = sums.failures_after * xp.log(repair.multiplier_after(sums.harm_counts))
    first = repair.multiplier_after(0.0)
    weight = first * sums.plain + (repair.multiplier_after(1.0) - first) * sums.extra
    return rates + raised.sum(axis=-1) - (weight * cumulative).sum(axis=-1)
