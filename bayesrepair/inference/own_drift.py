"""What units and their groups do apart from the fleet. It moves their shares, and not its total.

A sparse record shows a group's drift long before any one unit's. So the groups are forecast from
their own totals, and their units are then drawn toward those forecasts.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesrepair.inference.part_levels import AHEAD, Curves, PartLevels, as_shares, up_to

FEWEST_FAILURES = 100  # with fewer, four variances cannot be told apart
# Even a unit's lasting level fades, in about so many lengths of the record, since the worst units
# get attention. No record can show that of itself, so it was chosen on forecasts of real logs.
_UNITS_LAST = 1.5
_LEAST_GAIN = 3.0  # in log evidence, or odds of 20 to 1


def _none(*shape: int, kind: type = float) -> np.ndarray:
    return field(default_factory=lambda: np.zeros(shape, kind))


@dataclass(frozen=True, eq=False)
class OwnDrift:
    """Last axes are over the times `AHEAD`. A saved fit holds these fields, by their names."""

    unit_factor: np.ndarray  # on the rate that the model gives each unit
    unit_spread: np.ndarray  # the squared relative spread of that rate, or 0 to keep the model's
    half_life: float  # of a unit's own spells, as a share of the record; infinite with none
    columns: np.ndarray = _none(0, kind=int)  # the covariates whose groups drift, by position
    group: np.ndarray = _none(0, 0, kind=int)  # over (column, unit), numbered on through columns
    group_share: np.ndarray = _none(0)  # of the fleet's rate
    group_factor: np.ndarray = _none(0, len(AHEAD))  # its part in its units' factors
    group_spread: np.ndarray = _none(0, len(AHEAD))  # what its units have in common

    def shared_spread(
        self, group: np.ndarray, expected: np.ndarray, part: np.ndarray, ahead: float
    ) -> np.ndarray:
        """What the groups' drift adds to the squared relative spread of each part's total.

        Each unit has its `part`, and its `group` in each column or -1. For the whole fleet it is 0.
        """
        column, unit = np.nonzero(group >= 0)
        weights = expected / np.maximum(np.bincount(part, expected), 1e-300)[part]
        shape = part.max() + 1, len(self.group_share)
        own = sparse.csr_array((weights[unit], (part[unit], group[column, unit])), shape)
        spread, usual = up_to(self.group_spread, ahead), self.group_share
        return np.maximum((own * own) @ spread - 2 * own @ (usual * spread) + usual**2 @ spread, 0)


class Counts(NamedTuple):
    """Over (unit or group, period). The expected counts follow the fleet's actual ones."""

    actual: np.ndarray
    expected: np.ndarray


class Grouping(NamedTuple):
    """The groups of one column."""

    of_unit: np.ndarray
    counts: Counts


def _sums(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.transpose([np.bincount(group, x) for x in values.T])


def own_drift(
    rate: np.ndarray, frailty: Curves, units: Counts | None, groupings: Mapping[int, Grouping]
) -> OwnDrift | None:
    """None where the record shows none.

    `rate` is each unit's now, by the model, and `frailty` the one column of its posterior. The
    counts expected of the `units` are for a frailty of 1.
    """
    found = OwnDrift(np.ones((len(rate), len(AHEAD))), np.zeros((len(rate), len(AHEAD))), np.inf)
    if units is not None and (levels := PartLevels(*units)).gain(over_lasting=True) > _LEAST_GAIN:
        factor, spread = levels.ahead(_UNITS_LAST)
        found = OwnDrift(factor / frailty.factor, spread, levels.half_life())
    drifting = {}
    for column, (group, counts) in groupings.items():
        if (levels := PartLevels(*counts)).gain(over_lasting=False) > _LEAST_GAIN:
            drifting[column] = group, as_shares(levels.ahead(), np.bincount(group, rate))
    if not drifting and np.isinf(found.half_life):
        return None
    # The coarsest groups come last, since theirs are the best known totals.
    drifting = dict(sorted(drifting.items(), key=lambda item: -len(item[1][1].factor)))
    rates = rate[:, None] * found.unit_factor
    rates *= rate.sum() / rates.sum(axis=0)
    pulls = []
    for group, curves in drifting.values():
        totals = _sums(group, rates) + 1e-300
        # A group that is mostly one unit knows nothing that the unit's own forecast does not.
        say = 1 - _sums(group, (rates / totals[group]) ** 2)
        if np.isfinite(found.half_life):  # the units follow much of it, so the two meet halfway
            say /= 2
        pull = (np.bincount(group, rate)[:, None] * curves.factor / totals) ** say
        pulls.append(pull * rate.sum() / np.sum(pull * totals, axis=0))
        rates *= pulls[-1][group]
    shares, spread = rates / rate.sum(), np.maximum(found.unit_spread, frailty.spread)
    found = replace(found, unit_factor=rates / rate[:, None])
    if not drifting:
        return found
    return _with_groups(replace(found, group_factor=np.vstack(pulls)), shares, spread, drifting)


def _with_groups(
    found: OwnDrift,
    shares: np.ndarray,
    unit_spread: np.ndarray,
    drifting: Mapping[int, tuple[np.ndarray, Curves]],
) -> OwnDrift:
    """A group's spread is what its units, and the finer groups within it, leave unexplained."""
    finer = [(np.arange(len(shares)), unit_spread)]
    for group, curves in drifting.values():
        within, left = shares / (_sums(group, shares) + 1e-300)[group], curves.spread
        for other, spread in finer:
            _, first, cell = np.unique(group + 1j * other, return_index=True, return_inverse=True)
            left = left - _sums(group[first], _sums(cell, within) ** 2 * spread[other[first]])
        finer.append((group, np.maximum(left, 0)))
    groups, spreads = zip(*finer[1:], strict=True)
    numbered = np.array(groups) + np.cumsum([0, *map(len, spreads)])[:-1, None]
    return replace(
        found,
        columns=np.array(list(drifting)),
        group=numbered,
        group_share=np.bincount(numbered.ravel(), np.tile(shares.mean(axis=1), len(groups))),
        group_spread=np.vstack(spreads),
    )
