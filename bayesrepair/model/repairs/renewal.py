"""The age, at entry, of a unit that has been perfectly repaired for a known time (Cha, 2013).

The time before entry is cut into cells, each with a steady rate of renewals. That the last
renewal happened at some time makes a triangular system for those rates. It reads the survival
function only, so it holds for a shape below 1, where the density is infinite at 0.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Kernel, jit
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data
from bayesrepair.model.gaps import size_of
from bayesrepair.model.quadrature import legendre

CELLS = 32


@jit
def _divide(top: np.ndarray, bottom: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The quotient of two power series, for each run of so many cells."""
    out, size = np.empty(top.shape), cells[0]
    for row in range(len(top)):
        for a in range(0, top.shape[1], size):
            for i in range(size):
                rest = top[row, a + i]
                for j in range(i):
                    rest -= out[row, a + j] * bottom[row, a + i - j]
                out[row, a + i] = rest / bottom[row, a]
    return out


@jit
def _divide_backward(
    cotangent: np.ndarray, bottom: np.ndarray, quotient: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    d_top, d_bottom, size = np.empty(bottom.shape), np.zeros(bottom.shape), cells[0]
    for row in range(len(bottom)):
        for a in range(0, bottom.shape[1], size):
            for i in range(size - 1, -1, -1):
                rest = cotangent[row, a + i]
                for j in range(i + 1, size):
                    rest -= d_top[row, a + j] * bottom[row, a + j - i]
                d_top[row, a + i] = rest / bottom[row, a]
                for j in range(i + 1):
                    d_bottom[row, a + i - j] -= d_top[row, a + i] * quotient[row, a + j]
    return d_top, d_bottom


def _divide_pullback(inputs: Sequence[Array], outputs: Sequence[Array], g: Array) -> list[Array]:
    return list(Kernel(_divide_backward, outputs=2)(g, inputs[1], outputs[0], inputs[2]))


_DIVIDE = Kernel(_divide, _divide_pullback)


def prepare(entry: np.ndarray, problem_of: np.ndarray, refine: int) -> Data:
    """Nodes for the age at entry of each late unit.

    Units with the same `problem_of` have the same entry and frailty nodes, and share one solution.
    """
    cells = CELLS * refine
    (near, near_weight), (far, far_weight) = legendre(20), legendre(3)
    cell = np.concatenate([np.zeros(len(near), int), np.repeat(np.arange(1, cells), len(far))])
    place = np.concatenate([near**3, np.tile(far, cells - 1)])
    weight = np.concatenate([3 * near**2 * near_weight, np.tile(far_weight, cells - 1)])
    share = (cell + place) / cells
    _, first, problem = np.unique(problem_of, return_index=True, return_inverse=True)
    late, problems = np.arange(len(entry)), np.arange(len(first))
    cell_age = np.outer(entry[first], np.arange(1, cells + 1) / cells).ravel()
    return {
        "cells": np.array([cells]),
        "n_cells": size_of(cell_age),
        "cell_late": np.repeat(first, cells),
        "cell_age": cell_age,
        "point_late": np.repeat(first, len(share)),
        "point_age": np.outer(entry[first], share).ravel(),
        "point_cell": (problems[:, None] * cells + cell).ravel(),
        "point_weight": np.tile(weight, len(first)),
        "node_late": np.repeat(late, len(share)),
        "node_age": np.outer(entry, share).ravel(),
        "node_cell": (problem[:, None] * cells + cells - 1 - cell).ravel(),
        "node_weight": np.tile(weight, len(entry)),
    }


def renewals_at_nodes(data: Data, baseline: Baseline, z: Array) -> Array:
    """The expected number of renewals that each node stands for. `z` is over the late units."""
    survival = xp.exp(-xp.take(z, data["point_late"]) * baseline._cumulative(data["point_age"]))
    mean_survival = xp.sum_by(survival * data["point_weight"], data["point_cell"], data["n_cells"])
    failed = -xp.expm1(-xp.take(z, data["cell_late"]) * baseline._cumulative(data["cell_age"]))
    renewals = _DIVIDE(failed, mean_survival + 1e-30, data["cells"])
    return xp.take(xp.maximum(renewals, 0.0), data["node_cell"]) * data["node_weight"]
