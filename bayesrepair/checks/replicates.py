"""Fleets that a fit would have produced, watched over the same windows as the real one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrepair._errors import open_probability, seed_of
from bayesrepair._notes import Note, monte_carlo
from bayesrepair._results import Result, sentences
from bayesrepair._wording import percent
from bayesrepair.checks.mean_cumulative import RiskSet
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.predictive_draws import replicated, runaway_notes
from bayesrepair.inference.sources import SourceLike
from bayesrepair.prediction.averaging import median_and_tails
from bayesrepair.prediction.opening import about_units

_GRID = 120
_BAND_WORK = 2e6  # units and failures to simulate for a band
_FOR_QUANTILES = 200  # the fewest replicates whose own quantiles make a band


class History(NamedTuple):
    """A fleet's failures, in order within each unit."""

    owner: np.ndarray
    ages: np.ndarray
    multiplicity: np.ndarray
    capped: bool = False  # whether a unit ran away, and lacks its later failures

    @classmethod
    def of(cls, records: Records) -> History:
        return cls(records.owners, records.ages, records.multiplicity)

    def counts(self, n_units: int) -> np.ndarray:
        return np.bincount(self.owner, self.multiplicity, n_units).astype(np.int64)

    def curve(self, risk: RiskSet, grid: np.ndarray) -> np.ndarray:
        """Its mean cumulative function."""
        return risk.curve(self.ages, self.multiplicity, grid)


def histories(
    source: Source, records: Records, count: int, rng: np.random.Generator
) -> Iterator[History]:
    """So many replicates, from draws that are evenly spread."""
    some, size = source.thinned(count), records.n_units
    for process in some.pick(np.arange(count) * len(some) // count).processes:
        for made, capped, *_ in replicated(process, records, rng):
            for first in range(0, made.n_units, size):
                own = slice(*made.offsets[[first, first + size]])
                ran_away = bool(capped[first : first + size].any())
                yield History(
                    made.owners[own] - first, made.ages[own], made.multiplicity[own], ran_away
                )


def grid_of(records: Records) -> np.ndarray:
    """Even steps over the watched ages, and as many again where the failures are.

    For counts, they are the edges of the intervals.
    """
    if records.windows is not None and records.grouped:
        edges = np.unique(np.append(records.entry.min(), records.windows.stop))
        return edges[np.unique(np.linspace(0, len(edges) - 1, _GRID).round().astype(int))]
    even = np.linspace(records.entry.min(), records.end.max(), _GRID // 2 + 1)
    if not records.n_failures:
        return even
    return np.unique(np.append(even, np.quantile(records.ages, np.linspace(0, 1, _GRID // 2))))


@dataclass(frozen=True, eq=False, repr=False)
class Band(Result):
    """Where the model expects the observed mean cumulative function to lie. Arrays are over `age`.

    `lower` and `upper` bound a pointwise, equal-tailed interval with `probability`. `observed` is
    the fleet's own curve at the same ages.
    """

    probability: float
    observed: xr.DataArray
    median: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    replicates: int
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each age."""
        names = "observed", "median", "lower", "upper"
        return pd.DataFrame({name: getattr(self, name).to_series() for name in names})


@sentences.register
def _about_band(band: Band) -> list[str]:
    return [
        f"At each age, the band holds the mean cumulative function of {percent(band.probability)} "
        "of the fleets that the model produces.",
        *band.notes,
    ]


def band_of(
    records: Records, grid: np.ndarray, curves: np.ndarray, probability: float, notes: list[Note]
) -> Band:
    """From each replicate's curve on the grid."""
    levels, count = np.array(median_and_tails(probability)), len(curves)
    if count >= _FOR_QUANTILES:
        limits = np.quantile(curves, levels, axis=0)
    else:
        reach = special.stdtrit(count - 1, levels)[:, None] * np.sqrt(1 + 1 / count)
        limits = np.maximum(curves.mean(axis=0) + reach * curves.std(axis=0, ddof=1), 0.0)
        rough = monte_carlo(
            f"The band is a normal approximation from {count} simulated fleets, so its width has a "
            f"Monte Carlo error of about {(2 * count - 2) ** -0.5:.0%}."
        )
        notes = [rough, *notes]
    rows = History.of(records).curve(RiskSet(records), grid), *limits
    observed, median, lower, upper = (xr.DataArray(row, {"age": grid}) for row in rows)
    return Band(probability, observed, median, lower, upper, count, tuple(notes))


def predictive_mcf(
    source: SourceLike,
    fleet: Fleet | None = None,
    *,
    probability: float = 0.9,
    seed: int | None = None,
) -> Band:
    """The posterior predictive band of the mean cumulative function."""
    source, fleet, _ = about_units(source, "The predictive band", fleet)
    records = fleet.internal
    probability = open_probability("probability", probability)
    count = int(
        np.clip(_BAND_WORK / (records.size + source.processes[0].n_changes(records)), 8, 1000)
    )
    windows, grid, curves, capped = RiskSet(records), grid_of(records), [], []
    for history in histories(source, records, count, np.random.default_rng(seed_of(seed))):
        curves.append(history.curve(windows, grid))
        capped.append(history.capped)
    return band_of(
        records, grid, np.array(curves), probability, runaway_notes(float(np.mean(capped)))
    )
