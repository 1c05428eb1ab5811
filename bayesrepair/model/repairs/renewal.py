"""The age, at entry, of a unit that has been perfectly repaired for a known time (Cha, 2013).

The time before entry is cut into cells, each with a steady rate of renewals. That the last
renewal happened at some time makes a triangular system for those rates. It reads the survival
function only, so it holds for a shape below 1, where the density is infinite at 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Kernel, jit
from bayesrepair.model.quadrature import legendre
from bayesrepair.model.rates import Rate

_CELLS = 32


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
    return list(Kernel(_divide_backward, outputs=2).results(g, inputs[1], outputs[0], inputs[2]))


_DIVIDE = Kernel(_divide, _divide_pullback)


@dataclass(frozen=True)
class RenewalGrid:
    """Each system to solve has cells, and points that average the survival over each cell.

    Each late unit has nodes: the ages that it may have had at entry. A field named `_unit` holds
    positions among the late units.
    """

    cells_each: Array
    n_cells: Array
    cell_unit: Array
    cell_age: Array
    point_unit: Array
    point_age: Array
    point_cell: Array
    point_weight: Array
    node_unit: Array
    node_age: Array
    node_cell: Array
    node_weight: Array

    @classmethod
    def of(cls, entry: np.ndarray, system_of: np.ndarray, refine: int) -> RenewalGrid:
        """Units with one `system_of` have the same entry and z, and so share one solution."""
        cells = _CELLS * refine
        (near, near_weight), (far, far_weight) = legendre(20), legendre(3)
        cell = np.concatenate([np.zeros(len(near), int), np.repeat(np.arange(1, cells), len(far))])
        place = np.concatenate([near**3, np.tile(far, cells - 1)])
        weight = np.concatenate([3 * near**2 * near_weight, np.tile(far_weight, cells - 1)])
        share = (cell + place) / cells
        _, first, system = np.unique(system_of, return_index=True, return_inverse=True)
        cell_age = np.outer(entry[first], np.arange(1, cells + 1) / cells).ravel()
        return cls(
            cells_each=np.array([cells]),
            n_cells=xp.size_of(cell_age),
            cell_unit=np.repeat(first, cells),
            cell_age=cell_age,
            point_unit=np.repeat(first, len(share)),
            point_age=np.outer(entry[first], share).ravel(),
            point_cell=(np.arange(len(first))[:, None] * cells + cell).ravel(),
            point_weight=np.tile(weight, len(first)),
            node_unit=np.repeat(np.arange(len(entry)), len(share)),
            node_age=np.outer(entry, share).ravel(),
            node_cell=(system[:, None] * cells + cells - 1 - cell).ravel(),
            node_weight=np.tile(weight, len(entry)),
        )

    def renewals(self, baseline: Rate, z: Array) -> Array:
        """The expected number of renewals that each node stands for. `z` is over the late units."""
        survival = xp.exp(-xp.take(z, self.point_unit) * baseline.cumulative(self.point_age))
        mean_survival = xp.sum_by(survival * self.point_weight, self.point_cell, self.n_cells)
        failed = -xp.expm1(-xp.take(z, self.cell_unit) * baseline.cumulative(self.cell_age))
        renewals = _DIVIDE(failed, xp.as_rows(mean_survival + 1e-30), self.cells_each)
        return xp.take(xp.maximum(renewals, 0.0), self.node_cell) * self.node_weight
