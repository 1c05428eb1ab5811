"""A likelihood whose cost does not grow with the fleet.

Where the likelihood is made of sums of w·g(age), with w from the data and g smooth, g is replaced
by its Chebyshev interpolant in log age. Each sum then runs over a few nodes, whose weights are
worked out once.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from bayesrepair.fleet.fleet import Fleet
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, jit
from bayesrepair.model.evidence import Data, Evidence
from bayesrepair.model.likelihood import log_ratio, prepare
from bayesrepair.model.model import Model
from bayesrepair.model.repairs.base import Marks
from bayesrepair.model.repairs.harmful import log_chance

NODES = 20  # in each panel
# Panel widths, in log age. log(1 + vΛ) has poles near the real axis, and needs narrower panels.
_PLAIN_PANEL, _FRAILTY_PANEL = 1.0, 0.4


@jit
def _moments(
    age: np.ndarray, weights: np.ndarray, cell: np.ndarray, cells: int, nodes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's least and greatest age, and its weighted sums of Chebyshev polynomials."""
    low, high = np.full(cells, np.inf), np.zeros(cells)
    for i in range(len(age)):
        low[cell[i]], high[cell[i]] = min(low[cell[i]], age[i]), max(high[cell[i]], age[i])
    scale = np.where(high > low, 2.0 / np.log(high / low), 0.0)
    sums, block = np.zeros((cells, len(weights), nodes)), np.zeros((cells, len(weights), nodes))
    values, seen = np.ones(nodes), np.zeros(cells, np.int64)
    for i in range(len(age)):
        c = cell[i]
        values[1] = np.log(age[i] / low[c]) * scale[c] - 1.0 if scale[c] > 0.0 else 0.0
        for j in range(2, nodes):
            values[j] = 2.0 * values[1] * values[j - 1] - values[j - 2]
        for row in range(len(weights)):
            for j in range(nodes):
                block[c, row, j] += weights[row, i] * values[j]
        seen[c] += 1
        if seen[c] % 256 == 0:  # summing in blocks keeps rounding small over a million terms
            sums[c] += block[c]
            block[c] = 0.0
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


def merged(model: Model, fleet: Fleet, refine: int = 1) -> Data:
    """The data for the full sum, where one unit stands for all those with the same empty record."""
    if model.repair._summed_out():
        return prepare(model, fleet, refine)
    eventful = (fleet._counts > 0) | (np.diff(fleet._renewal_offsets) > 0)
    own = np.where(eventful, np.arange(fleet.n_units), -1)
    keys = [own, fleet._entry, fleet._end, *model.covariates._design(fleet)]
    _, first, copies = np.unique(keys, axis=1, return_index=True, return_counts=True)
    return prepare(model, fleet._take(first), refine) | {"copies": copies.astype(float)}


def compress(model: Model, data: Data) -> Data | None:
    """The data for `total`, or None if this model has no compressed form for this fleet.

    `model` has numbers for its sampled parameters. Which numbers does not matter.
    """
    marks = None if "row_unit" in data or data["steady"] else model.repair._marks(data)
    if marks is None or np.ndim(marks.chance) or model._own_baselines():
        return None
    one_window = not data["late"] and len(data["spell_unit"]) == len(data["count"])
    if model.frailty is not None and not (one_window and model.repair._poisson(model.baseline)):
        return None

    terms = range(len(model.covariates.coef))
    design = np.array([data[f"x{i}"] for i in terms]).reshape(len(terms), len(data["count"]))
    group = np.zeros(len(data["count"]), dtype=np.int64)
    if len(terms):
        design, group = np.unique(design, axis=1, return_inverse=True)
    ages, breaks = data["failure_age"], model.baseline._breaks()
    nodes, weights, _ = condense(
        ages, np.ones((1, len(ages))), np.zeros(len(ages), np.int64), _PLAIN_PANEL, breaks
    )
    small = {"compressed": True, "step": data["step"], "rate_age": nodes, "rate_weight": weights[0]}
    if model.frailty is None:
        more, rows = _exposures(data, marks, group.ravel(), breaks)
        small |= {f"failure_x{i}": np.array(data["count"] @ data[f"x{i}"]) for i in terms}
    else:
        more, rows = _stand_ins(model, data, group.ravel(), breaks)
    return small | more | {f"x{i}": design[i][rows] for i in terms}


def _exposures(
    data: Data, marks: Marks, group: np.ndarray, breaks: tuple[float, ...]
) -> tuple[Data, np.ndarray]:
    """With no frailty the exposure is linear in Λ: first·Σ plain·Λ + step·Σ extra·Λ."""
    harm = xp.sum_earlier(marks.harmful, data["offsets"])
    late, raised = np.flatnonzero(data["spell_entry"]), np.flatnonzero(marks.harmful)
    spells = len(data["spell_end"])
    age = np.concatenate([data["spell_end"], data["spell_entry"][late], data["stop"][raised]])
    unit = np.concatenate([data["spell_unit"], data["spell_unit"][late], data["unit"][raised]])
    plain = np.repeat([1.0, -1.0, 0.0], [spells, len(late), len(raised)])
    extra = np.repeat([0.0, 0.0, -1.0], [spells, len(late), len(raised)])
    extra[:spells] = harm[data["offsets"][1:] - 1]
    age, weights, rows = condense(age, np.array([plain, extra]), group[unit], _PLAIN_PANEL, breaks)
    tally = np.bincount(harm[data["failure"]].astype(int), minlength=1).astype(float)
    return {
        "age": age,
        "plain": weights[0],
        "extra": weights[1],
        "harm": np.arange(len(tally), dtype=float),
        "harm_tally": tally,
        "n_harmful": np.array(float(len(raised))),
        "n_minimal": np.array(float(len(data["failure"]) - len(raised))),
        "typed": marks.chance is not None,
    }, rows


def _stand_ins(
    model: Model, data: Data, group: np.ndarray, breaks: tuple[float, ...]
) -> tuple[Data, np.ndarray]:
    """Under minimal repair a unit is its count and its end, so a few weighted units stand in."""
    assert model.frailty is not None
    count, end = data["count"], data["spell_end"]
    if model.frailty._LINEAR_IN_COUNT:
        # Units with counts 0 and 1 carry all that depends on the end; units of age 0, the rest.
        weights = np.array([1 - count, count])
        age, weights, rows = condense(end, weights, group, _FRAILTY_PANEL, breaks)
        counts, tally = np.unique(count, return_counts=True)
        more = {
            "count": np.concatenate([0 * age, 1 + 0 * age, counts]),
            "age": np.concatenate([age, age, 0 * counts]),
            "weight": np.concatenate([*weights, tally]),
        }
        rows = np.concatenate([rows, rows, np.zeros(len(counts), int)])
    else:
        base = int(count.max()) + 1
        pair = group * base + count.astype(int)
        age, weights, pair = condense(end, np.ones((1, len(end))), pair, _FRAILTY_PANEL, breaks)
        more, rows = {"count": 1.0 * (pair % base), "age": age, "weight": weights[0]}, pair // base
    return more | {name: data[name] for name in ("fineness", "ladder", "ladder_offsets")}, rows


def total(model: Model, small: Data) -> Array:
    """The fleet's log-likelihood, from `compress`."""
    baseline, repair = model.baseline, model.repair
    rates = (small["rate_weight"] * baseline._log_rate(small["rate_age"], small["step"])).sum()
    cumulative = baseline._cumulative(small["age"])
    if model.frailty is not None:
        evidence = Evidence.single(small["count"], 0.0, cumulative, NotImplemented)
        if model.covariates:
            evidence = evidence.times(xp.where(small["age"] > 0, log_ratio(model, small), 0.0))
        classes = (
            xp.log(group.weight) + group.frailty._log_marginal(evidence, small)
            for group in model._classes()
        )
        return rates + (small["weight"] * reduce(xp.logaddexp, classes)).sum()

    first, step = repair._first(), repair._step()
    if model.covariates:
        cumulative = cumulative * xp.exp(log_ratio(model, small))
        rates += sum(c * small[f"failure_x{i}"] for i, c in enumerate(model.covariates.coef))
    rates += (small["harm_tally"] * xp.log(first + step * small["harm"])).sum()
    if small["typed"]:
        rates += log_chance(repair._harm_chance(0.0), small["n_harmful"], small["n_minimal"])
    return rates - ((first * small["plain"] + step * small["extra"]) * cumulative).sum()
