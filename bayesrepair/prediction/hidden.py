"""`frailty` and `repair_types`: what each history says of the things that were not recorded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, open_probability
from bayesrepair._notes import Note, monte_carlo
from bayesrepair._results import Result, sentences
from bayesrepair._wording import percent
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import REPAIR_TYPES, Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike, single_model
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import jit
from bayesrepair.model.mixing import FixedMixing
from bayesrepair.model.model import repair_name
from bayesrepair.model.repairs.capabilities import RecordedTypes
from bayesrepair.prediction.averaging import Average, DrawWeights, median_and_tails
from bayesrepair.prediction.opening import about_units
from bayesrepair.prediction.posterior import Branch, UnitPosterior, posteriors, require_possible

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
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each unit."""
        names = ["mean", "median", "lower", "upper"]
        if self.initial_age is not None:
            names.append("initial_age")
        table = pd.DataFrame({name: getattr(self, name).to_series() for name in names})
        if self.class_probability is None:
            return table
        return table.join(self.class_probability.to_pandas().add_prefix("p_class_"))


@sentences.register
def _about_frailty(found: FrailtyLaw) -> list[str]:
    return [f"Each unit's frailty, with its {percent(found.probability)} interval.", *found.notes]


def frailty_levels(source: Source) -> np.ndarray:
    """The values of z at which to give its distribution function."""
    process = source.processes[0]
    if len(source) > 1 or process.continuous_frailty:
        return _LEVELS
    return np.unique(
        [c.frailty.level for c in process.classes if isinstance(c.frailty, FixedMixing)]
    )


@jit
def _add_interpolated(
    out: np.ndarray, log_levels: np.ndarray, log_z: np.ndarray, mass: np.ndarray, row: np.ndarray
) -> None:
    for column in range(log_z.shape[1]):
        reached = np.cumsum(mass[:, column]) - mass[:, column] / 2
        out[row[column]] += np.interp(log_levels, log_z[:, column], reached)


def add_frailty_cdf(
    cdf: np.ndarray, levels: np.ndarray, branch: Branch, mass: np.ndarray, target: np.ndarray
) -> None:
    """Add each row's mass at or below each level, over all draws, to its target row of `cdf`."""
    z, mass = (x.reshape(len(x), -1) for x in (branch.z, mass))
    target = np.resize(target, z.shape[1])
    if len(z) > 1:
        _add_interpolated(cdf, np.log(levels), np.log(z), mass, target)
        return
    width = len(levels) + 1
    steps = np.bincount(target * width + np.searchsorted(levels, z[0]), mass[0], len(cdf) * width)
    cdf += steps.reshape(-1, width).cumsum(axis=1)[:, :-1]


def _weighted(
    source: Source, records: Records, fineness: float | None = None
) -> Iterator[tuple[UnitPosterior, np.ndarray]]:
    """Each block, with its weights over (draw, unit)."""
    require_possible(source, records)
    weights = DrawWeights(source, records)
    for units in posteriors(source, records, fineness=fineness, label="Reading each history"):
        yield units, np.broadcast_to(weights.of(units.block), units.shape)


def _affordable(source: Source, work: float) -> tuple[Source, tuple[Note, ...]]:
    used = source.thinned(int(np.clip(3e7 / work, 20, 1000)))
    if len(used) >= min(400, len(source)):
        return used, ()
    note = monte_carlo(
        f"This uses {len(used)} of the posterior draws, so its Monte Carlo error is about "
        f"{len(used) ** -0.5:.0%} of the uncertainty that comes from the parameters."
    )
    return used, (note,)


@np.errstate(all="ignore")
def frailty(
    source: SourceLike, fleet: Fleet | None = None, *, probability: float = 0.9
) -> FrailtyLaw:
    """How weak or strong each unit is, given its history: the factor on its failure rate.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        probability: The probability that each equal-tailed interval holds, such as 0.9.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(0.002), br.GammaFrailty(variance=0.5))
        >>> law = br.frailty(known, br.dataset("valve_seats"))
        >>> round(float(law.mean.sel(unit="251")), 3)  # no failure in 761 days
        0.568
    """
    source, fleet, _ = about_units(source, "frailty", fleet)
    records = fleet.internal
    open_probability("probability", probability)
    ages = source.prepare(0, records).initial_ages if len(source.members) == 1 else None
    rows, levels = records.n_units * (1 if ages is None else len(ages)), frailty_levels(source)
    if rows * len(levels) > _MOST_ENTRIES:
        raise BayesRepairError(
            f"The whole frailty laws of {records.n_units:,} units are too many to hold. Pass fewer "
            "units as fleet=; forecast() gives every unit's mean frailty."
        )
    used, notes = _affordable(source, rows * len(levels) + 30 * len(records.ages))
    cdf, mean, shares = np.zeros((rows, len(levels))), Average(), Average()
    for block, weight in _weighted(used, records, 8.0 if len(source) == 1 else 3.0):
        mean.add(block.frailty(), weight)
        shares.add(np.stack([block.sum_rows(b.weight.sum(0)) for b in block.branches], -1), weight)
        target = block.row_unit if ages is None else np.arange(rows)
        for branch in block.branches:
            add_frailty_cdf(cdf, levels, branch, branch.weight * weight[:, block.row_unit], target)

    units = {"unit": records.units}
    joint = initial_age = None
    if ages is not None:
        coords = {**units, "initial_age": ages, "level": levels}
        joint = xr.DataArray(cdf.reshape(records.n_units, len(ages), -1), coords, tuple(coords))
        initial_age = xr.DataArray(joint.values[..., -1] @ ages, units)
        cdf = joint.values.sum(axis=1)

    def level_at(share: float) -> xr.DataArray:
        if any(process.continuous_frailty for process in source.processes):
            values = [np.interp(share, row, levels, left=0.0, right=np.inf) for row in cdf]
            return xr.DataArray(values, units)
        return xr.DataArray(np.append(levels, np.inf)[(cdf < share).sum(axis=1)], units)

    median, lower, upper = map(level_at, median_and_tails(probability))
    sizes = {len(process.classes) for process in source.processes}
    classes = sizes.pop() if len(sizes) == 1 else 1  # members that differ on it have none to show
    by_class = {**units, "class": np.arange(classes)}
    return FrailtyLaw(
        probability,
        xr.DataArray(mean.mean, units),
        median,
        lower,
        upper,
        xr.DataArray(cdf, {**units, "level": levels}, ("unit", "level")),
        xr.DataArray(shares.mean, by_class, tuple(by_class)) if classes > 1 else None,
        initial_age,
        joint,
        notes,
    )


@np.errstate(all="ignore")
def repair_types(source: SourceLike, fleet: Fleet | None = None) -> pd.DataFrame:
    """The probability that each past repair was harmful (Combined) or perfect (Markov).

    There is a row for each failure. It is judged from the unit's whole history, later failures
    included.

    Args:
        source: A Fit or a known Model with Combined, Markov or BrownProschan repair.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Combined(alpha=1, p=0.5), br.PowerLaw(shape=1.3, scale=650))
        >>> list(br.repair_types(known, br.dataset("valve_seats")).columns)
        ['unit', 'time', 'recorded', 'p_harmful']
    """
    source, fleet, _ = about_units(single_model(source), "repair_types", fleet)
    records = fleet.internal
    special = source.processes[0].repair.special_type
    for process in source.processes:
        if not isinstance(process.repair, RecordedTypes) or process.repair.special_type != special:
            raise BayesRepairError(
                f"Under {repair_name(process.model)} repair, chance does not decide a repair's "
                "type. repair_types is for Combined, Markov and BrownProschan."
            )
    nodes = 40 if any(process.continuous_frailty for process in source.processes) else 1
    gaps = np.diff(source.prepare(0, records).timeline.spells.gap_offsets)
    used, notes = _affordable(source, nodes * (np.sum(gaps**2) + 1.0))
    chance = Average()
    for block, weight in () if records.repairs.all() else _weighted(used, records):
        chance.add(_special_chance(block, records), weight[:, records.owners])
    recorded = records.repairs
    table = pd.DataFrame(
        {
            "unit": records.units[records.owners],
            "time": records.ages,
            "recorded": np.array(REPAIR_TYPES, dtype=object)[recorded],
            f"p_{REPAIR_TYPES[special]}": np.where(
                recorded > 0, recorded == special, np.clip(chance.mean, 0, 1)
            ),
        }
    )
    table.attrs["notes"] = notes
    return table


def _special_chance(units: UnitPosterior, records: Records) -> np.ndarray:
    """Over (draw, failure): the chance that its repair was not minimal."""
    # With an unknown initial age, the data holds a copy of each unit for each age.
    copy = units.block.data.timeline.failures.unit
    failure = records.offsets[units.row_unit[copy]] + np.arange(len(copy)) - copy.searchsorted(copy)
    each = xp.total(
        branch.evidence.special_chance(branch.z, branch.weight)
        for branch in units.branches
        if branch.evidence.special_chance is not None
    )
    return xp.sum_by(each, failure, xp.size_of(records.ages))
