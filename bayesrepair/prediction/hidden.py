"""`frailty` and `repair_types`: what each history says of the things that were not recorded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, open_probability
from bayesrepair._progress import tracked
from bayesrepair._results import Result, percent
from bayesrepair.fleet.fleet import REPAIR_TYPES, Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.model.arrays import jit
from bayesrepair.model.evidence import Data
from bayesrepair.prediction import subjects
from bayesrepair.prediction.present import Present
from bayesrepair.prediction.weights import Weights

# Where the frailty's distribution function is given: closest near 1, from 6e-6 to 400.
_LEVELS = np.exp(0.25 * np.sinh(np.arange(-183, 156) / 40))
_MOST_ENTRIES = 5e7


@dataclass(frozen=True, eq=False, repr=False)
class FrailtyLaw(Result):
    """The posterior of each unit's frailty, a factor on its failure rate. Arrays are by `unit`.

    `cdf` is over `level` too, and `lower` and `upper` bound an equal-tailed interval with
    `probability`. For Subpopulations, `class_probability` is over `class`. With an unknown initial
    age, `initial_age` is its posterior mean, and `joint` holds P(each `initial_age` node, and
    frailty at most `level`).
    """

    probability: float
    mean: xr.DataArray
    median: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    cdf: xr.DataArray
    class_probability: xr.DataArray | None
    initial_age: xr.DataArray | None
    joint: xr.DataArray | None
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each unit."""
        names = ["mean", "median", "lower", "upper"] + ["initial_age"] * (self.joint is not None)
        table = pd.DataFrame({name: getattr(self, name).to_series() for name in names})
        if self.class_probability is None:
            return table
        return table.join(self.class_probability.to_pandas().add_prefix("p_class_"))

    def _sentences(self) -> list[str]:
        return [f"Each unit's frailty, with its {percent(self.probability)} interval.", *self.notes]


@jit
def _add_cdf(
    out: np.ndarray, log_levels: np.ndarray, log_z: np.ndarray, weight: np.ndarray, row: np.ndarray
) -> None:
    """Add the distribution function that each column of nodes stands for to its row of `out`."""
    for column in range(log_z.shape[1]):
        mass = weight[:, column]
        reached = np.cumsum(mass) - mass / 2
        out[row[column]] += np.interp(log_levels, log_z[:, column], reached)


def _presents(draws: Draws, fleet: Fleet, data: Data) -> Iterator[tuple[Present, np.ndarray]]:
    weights = Weights(draws, fleet)
    for i in tracked(range(len(draws)), "Reading each history"):
        with np.errstate(all="ignore"):
            present = Present.of(draws[i], data, np.zeros(fleet.n_units), nodes=True)
        if i == 0:
            present.require_possible(fleet.units)
        yield present, np.broadcast_to(weights[i], fleet.n_units)


def _affordable(source: Draws, work: float) -> tuple[Draws, tuple[str, ...]]:
    draws = source.thinned(int(np.clip(3e7 / work, 20, 1000)))
    if len(draws) >= min(400, len(source)):
        return draws, ()
    return draws, (
        f"This uses {len(draws)} of the posterior draws, so its Monte Carlo error is about "
        f"{len(draws) ** -0.5:.0%} of the uncertainty that comes from the parameters.",
    )


def frailty(source: Any, fleet: Fleet | None = None, *, probability: float = 0.9) -> FrailtyLaw:
    """How weak or strong each unit is, given its history. `fleet` is by default the fitted one.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Minimal(), br.Constant(0.002), br.GammaFrailty(variance=0.5))
    >>> law = br.frailty(known, br.dataset("valve_seats"))
    >>> round(float(law.mean.sel(unit="251")), 3)  # no failure in 761 days
    0.568
    """
    source = Draws.of(source, "frailty")
    fleet = subjects.fleet_of(source, fleet, "frailty")
    tail = (1 - open_probability("probability", probability)) / 2
    data = source.prepare(fleet) | {"fineness": np.array(8.0 if len(source) == 1 else 3.0)}
    aged = "row_initial_age" in data
    rows = len(data["row_unit"]) if aged else fleet.n_units
    classes = source[0]._classes()
    if classes[0].frailty._CONTINUOUS or len(source) > 1:
        levels = _LEVELS
    else:
        levels = np.unique([group.frailty.level for group in classes])  # type: ignore[attr-defined]
    if rows * len(levels) > _MOST_ENTRIES:
        raise BayesRepairError(
            f"The whole frailty laws of {fleet.n_units:,} units are too many to hold. Pass fewer "
            "units as fleet=; forecast() gives every unit's mean frailty."
        )
    draws, notes = _affordable(source, rows * len(levels) + 30 * fleet.n_failures)
    cdf, mean = np.zeros((rows, len(levels))), np.zeros(fleet.n_units)
    shares = np.zeros((fleet.n_units, len(classes)))
    for present, weight in _presents(draws, fleet, data):
        unit = present.row_unit
        target = np.arange(rows) if aged else unit
        mean += weight * present.frailty()
        for i, branch in enumerate(present.branches):
            mass = branch.weight * weight[unit]
            shares[:, i] += present.per_unit(unit, mass.sum(axis=0))
            if len(branch.z) > 1:
                _add_cdf(cdf, np.log(levels), np.log(branch.z), mass, target)
            else:
                cdf[:, levels >= branch.z[0, 0]] += np.bincount(target, mass[0], rows)[:, None]

    units = {"unit": fleet.units}
    joint = initial_age = None
    if aged:
        ages = data["row_initial_age"][: rows // fleet.n_units]
        coords = {**units, "initial_age": ages, "level": levels}
        joint = xr.DataArray(cdf.reshape(fleet.n_units, len(ages), -1), coords, tuple(coords))
        initial_age = xr.DataArray(joint.values[..., -1] @ ages, units)
        cdf = joint.values.sum(axis=1)

    def level_at(share: float) -> xr.DataArray:
        if classes[0].frailty._CONTINUOUS:
            values = [np.interp(share, row, levels, left=0.0, right=np.inf) for row in cdf]
            return xr.DataArray(values, units)
        return xr.DataArray(np.append(levels, np.inf)[(cdf < share).sum(axis=1)], units)

    by_class = {**units, "class": np.arange(len(classes))}
    return FrailtyLaw(
        probability,
        xr.DataArray(mean, units),
        level_at(0.5),
        level_at(tail),
        level_at(1 - tail),
        xr.DataArray(cdf, {**units, "level": levels}, ("unit", "level")),
        xr.DataArray(shares, by_class, tuple(by_class)) if len(classes) > 1 else None,
        initial_age,
        joint,
        notes,
    )


def repair_types(source: Any, fleet: Fleet | None = None) -> pd.DataFrame:
    """The probability that each past repair was harmful (Combined) or perfect (Markov).

    There is a row for each failure. It is judged from the unit's whole history, later failures
    included. `fleet` is by default the fitted one.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Combined(alpha=1, p=0.5), br.PowerLaw(shape=1.3, scale=650))
    >>> list(br.repair_types(known, br.dataset("valve_seats")).columns)
    ['unit', 'time', 'recorded', 'p_harmful']
    """
    source = Draws.of(source, "repair_types")
    fleet = subjects.fleet_of(source, fleet, "repair_types")
    repair = source.model.repair
    if not repair._READS_TYPES:
        raise BayesRepairError(
            f"Under {source.model._repair_name()} repair, chance does not decide a repair's type. "
            "repair_types is for Combined, Markov and BrownProschan."
        )
    data = source.prepare(fleet)
    nodes = 40 if source[0]._classes()[0].frailty._CONTINUOUS else 1
    draws, notes = _affordable(source, nodes * (np.sum(np.diff(data["offsets"]) ** 2) + 1.0))
    # With an unknown initial age, the data holds a copy of each unit for each age.
    copy = data["failure_unit"]
    unit = data["row_unit"][copy] if "row_unit" in data else copy
    failure = fleet._offsets[unit] + np.arange(len(copy)) - np.searchsorted(copy, copy)
    chance = np.zeros(fleet.n_failures)
    for present, weight in _presents(draws, fleet, data) if not fleet._repairs.all() else ():
        for branch in present.branches:
            assert branch.evidence.types is not None
            each = branch.evidence.types(branch.z, branch.weight * weight[present.row_unit])
            chance += np.bincount(failure, each, fleet.n_failures)
    table = pd.DataFrame(
        {
            "unit": fleet.units[fleet._owners],
            "time": fleet._ages,
            "recorded": np.array(REPAIR_TYPES, dtype=object)[fleet._repairs],
            f"p_{REPAIR_TYPES[repair._TYPE]}": np.where(
                fleet._repairs > 0, fleet._repairs == repair._TYPE, np.clip(chance, 0, 1)
            ),
        }
    )
    table.attrs["notes"] = notes
    return table
