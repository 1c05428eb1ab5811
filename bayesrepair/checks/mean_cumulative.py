"""`mcf`: the observed mean cumulative function, which assumes no model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrepair._errors import open_probability
from bayesrepair._notes import Note
from bayesrepair._results import Result, sentences
from bayesrepair._trees import pick
from bayesrepair._wording import duration, interval_if_uncertain, number
from bayesrepair.fleet.details import Amounts, amounts_of
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of
from bayesrepair.fleet.windows import Windows

_COLUMNS = ("failures", "at_risk", "mean", "standard_error", "lower", "upper")
_FEW_UNITS = 10
MEASURES = {"failures": "failures", "cost": "in repair costs", "downtime": "hours of downtime"}


@dataclass(frozen=True, eq=False, repr=False)
class MeanCumulative(Result):
    """Failures per unit so far, as a step function. Arrays are over `age`, where it steps up.

    It is 0 before the first age, and stays at its last value until `end`. `lower` and `upper` bound
    a pointwise interval with `probability`. They are NaN where the units give no spread. `of` may
    say that it adds up "cost" or "downtime" in the place of "failures".
    """

    probability: float
    failures: xr.DataArray
    at_risk: xr.DataArray
    mean: xr.DataArray
    standard_error: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    end: float
    time_unit: str | None
    notes: tuple[Note, ...]
    of: str = "failures"
    internal: bool = False  # whether it is of counts, and so rises in between its ages

    def to_frame(self) -> pd.DataFrame:
        """A row for each age at which a unit failed."""
        return pd.DataFrame({name: getattr(self, name).to_series() for name in _COLUMNS})


@sentences.register
def _about_curve(curve: MeanCumulative) -> list[str]:
    if not curve.mean.size:
        return [f"No unit failed by the age of {duration(curve.end, curve.time_unit)}."]
    mean, lower, upper = (float(x[-1]) for x in (curve.mean, curve.lower, curve.upper))
    limits = interval_if_uncertain(lower, upper, curve.probability)
    return [
        f"By the age of {duration(float(curve.mean.age[-1]), curve.time_unit)}, a unit had "
        f"{number(mean)} {MEASURES[curve.of]} on average{limits}.",
        *curve.notes,
    ]


class RiskSet:
    """How many units were being watched at any age. Arrays are over the windows."""

    def __init__(self, records: Records) -> None:
        whole = np.arange(records.n_units), records.entry, records.end
        self.windows = windows = records.windows or Windows.of(records.n_units, *whole)
        self.of_failure = records.owners if records.windows is None else records.failure_windows
        # A window leaves out its start, unless the unit is new or failed just then.
        closed = windows.start == 0
        closed[self.of_failure[records.ages == windows.start[self.of_failure]]] = True
        self.opens = np.where(closed, np.nextafter(windows.start, -np.inf), windows.start)
        self._edges = []
        for edges in (self.opens, windows.stop):
            order = np.argsort(edges)
            self._edges.append((edges[order], np.append(0, np.cumsum(windows.at_risk[order]))))

    def at_risk(self, ages: np.ndarray) -> np.ndarray:
        """The units under observation at each age."""
        opened, closed = (passed[np.searchsorted(edges, ages)] for edges, passed in self._edges)
        return np.round(opened - closed).astype(np.int64)

    def curve(self, ages: np.ndarray, amounts: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """The mean cumulative function of so much at each age, at the ages of a rising grid."""
        alike = (amounts == amounts[:1]).all()  # sorting alone is several times as quick
        ages, amounts = (np.sort(ages), amounts) if alike else pick((ages, amounts), ages.argsort())
        reached = np.append(0.0, np.cumsum(amounts / np.maximum(self.at_risk(ages), 1)))
        return reached[np.searchsorted(ages, grid, "right")]

    def unwatched(self) -> tuple[float, float] | None:
        """The first stretch of ages at which no unit was watched, before the last end."""
        (opens, _), (stops, _) = self._edges
        ends = np.append(0.0, stops[:-1])
        gaps = np.flatnonzero(opens > ends)
        return (ends[gaps[0]], opens[gaps[0]]) if len(gaps) else None


def _variance(risk: RiskSet, ages: np.ndarray, step: np.ndarray, amounts: Amounts) -> np.ndarray:
    """Lawless and Nadeau's sum over units of S², built up age by age in linear memory.

    A unit's S grows at each age in its windows by (its failures - the mean there) / units at risk.
    A cohort does not show how its units differ, so its failures are taken as Poisson.
    """
    at_risk, size, window, windows = risk.at_risk(ages), len(ages), risk.of_failure, risk.windows
    each = amounts.each * amounts.multiplicity
    mean = np.bincount(step, each, size) / at_risk
    owed = np.append(0.0, np.cumsum(mean / at_risk))
    if_poisson = np.cumsum(np.bincount(step, each * amounts.each, size) / at_risk**2)
    if windows.pooled:
        return if_poisson
    first, after = (np.searchsorted(ages, x, "right") for x in (risk.opens, windows.stop))
    gained = np.append(0.0, np.cumsum(each / at_risk[step]))
    own = gained[offsets_of(np.bincount(window, minlength=len(first)))]
    change = np.diff(own) - (owed[after] - owed[first])
    earlier = np.cumsum(change) - change
    opening = earlier - earlier[windows.offsets[windows.owners]]  # its unit's S, as a window opens
    at_start = own[:-1] - owed[first] - opening

    # One cell for the failures of one unit at one age.
    cell = np.flatnonzero(np.append(True, (np.diff(window) != 0) | (np.diff(step) != 0)))
    tied = np.add.reduceat(each, cell)
    before = gained[cell] - owed[step[cell]] - at_start[window[cell]]
    # S sums to 0 over all units, so its sum over those at risk follows from those that are not.
    moves = np.bincount(after, opening + change, size + 1) - np.bincount(first, opening, size + 1)
    cross = np.bincount(step[cell], tied * before, size) + mean * np.cumsum(moves)[:size]
    square = np.bincount(step[cell], tied**2, size) - mean**2 * at_risk
    variance = np.cumsum(2 * cross / at_risk + square / at_risk**2)
    return np.where(variance > 1e-10 * if_poisson, variance, np.nan)


def _notes(fleet: Fleet, windows: RiskSet, ages: np.ndarray) -> list[Note]:
    notes = []
    thin = np.flatnonzero(windows.at_risk(ages) < _FEW_UNITS)
    if fleet.internal.pooled:
        notes.append(
            "Pooled counts do not show how units differ, so the interval takes them as alike, and "
            "may be too narrow."
        )
    elif fleet.n_units == 1:
        notes.append("There is no interval: it comes from how units differ, and there is one unit.")
    elif len(thin):
        notes.append(
            f"{len(thin):,} of the {len(ages):,} steps rest on fewer than {_FEW_UNITS} units, the "
            f"first at {duration(ages[thin[0]], fleet.time_unit)}. From there on the interval may "
            "be too narrow."
        )
    if not windows.windows.show_time:
        notes.append("The log gives totals, so each is spread evenly over its unit's record.")
    if gap := windows.unwatched():
        notes.append(
            f"No unit was watched from the age of {number(gap[0], 4)} to "
            f"{duration(gap[1], fleet.time_unit)}, so the curve leaves out the failures there."
        )
    return [Note(text, "thin-record") for text in notes]


def mcf(fleet: Fleet, *, of: str = "failures", probability: float = 0.9) -> MeanCumulative:
    """The mean cumulative function (MCF): the mean number of failures per unit by each age.

    This is Nelson's estimate, which assumes no model, with Lawless and Nadeau's standard error,
    which holds whether or not units differ. A unit counts only while it is watched. For counts over
    intervals, the curve is given at each interval's stop.

    Args:
        fleet: The histories.
        of: What to add up: "failures", "cost" or "downtime". A blank amount counts as the mean.
        probability: The probability of the interval at each age, which is normal in the logarithm.

    Examples:
        >>> import bayesrepair as br
        >>> last = br.mcf(br.dataset("valve_seats")).to_frame().loc[653]
        >>> round(float(last["mean"]), 6), round(float(last["standard_error"]), 6)
        (1.542688, 0.311656)
    """
    tail = (1 - open_probability("probability", probability)) / 2
    windows = RiskSet(records := require_fleet(fleet).internal)
    ages, step = np.unique(records.ages, return_inverse=True)
    failures = np.bincount(step, records.multiplicity).astype(np.int64)
    amounts, notes = Amounts(np.ones(len(step)), records.multiplicity), list[Note]()
    if of != "failures":
        amounts, notes = amounts_of(records, of)
        amounts = amounts._replace(each=np.nan_to_num(amounts.each, nan=amounts.mean))
    error = np.sqrt(_variance(windows, ages, step, amounts)) if len(ages) else ages
    if records.grouped and len(ages):
        stops = np.unique(windows.windows.stop[windows.windows.stop > ages[0]])
        reached = np.searchsorted(ages, stops, "right") - 1
        ages, error = stops, error[reached]
        failures = np.diff(failures.cumsum()[reached], prepend=0)
    mean = windows.curve(records.ages, amounts.each * amounts.multiplicity, ages)
    reach = -special.ndtri(tail) * error
    with np.errstate(all="ignore"):  # credits and zeros can leave no logarithm
        limits = [np.where(mean > 0, mean * np.exp(x / mean), mean + x) for x in (-reach, reach)]
    columns = failures, windows.at_risk(ages), mean, error, *limits
    arrays = {
        n: xr.DataArray(x, {"age": ages}, name=n) for n, x in zip(_COLUMNS, columns, strict=True)
    }
    return MeanCumulative(
        probability=probability,
        end=float(records.end.max()),
        time_unit=fleet.time_unit,
        notes=(*notes, *_notes(fleet, windows, ages)),
        of=of,
        internal=records.grouped,
        **arrays,
    )
