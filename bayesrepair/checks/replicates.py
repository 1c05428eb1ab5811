"""Fleets that a fit would have produced, watched over the same windows as the real one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrepair._errors import open_probability
from bayesrepair._progress import tracked
from bayesrepair._results import Result, percent
from bayesrepair.checks.mean_cumulative import Windows
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction import subjects
from bayesrepair.prediction.simulation import replicate

_GRID = 120
_MOST_DRAWS = 200
_BAND_WORK = 4e6  # units and failures to simulate for a band
_FOR_QUANTILES = 200  # the fewest replicates whose own quantiles make a band


class History(NamedTuple):
    """A fleet's failures, in order within each unit."""

    owner: np.ndarray
    ages: np.ndarray
    capped: bool = False  # whether a unit ran away, and lacks its later failures


def histories(
    draws: Draws, fleet: Fleet, count: int, rng: np.random.Generator
) -> Iterator[History]:
    """At least so many replicates. Those that share a draw are simulated at once."""
    watched = max(float((fleet._end - fleet._entry).sum()), 1e-300)
    # Failures before a late entry are simulated too, and count toward the cap.
    busiest = fleet._counts.max() + fleet.n_failures / watched * fleet._entry.max()
    most = int(5 * busiest + 100)
    # A simulation takes a step for each failure of its busiest unit, however many units it has.
    batches = min(count, int(np.clip(4e4 / most, 20, _MOST_DRAWS)))
    copies, size = -(-count // batches), fleet.n_units
    like = fleet._take(np.tile(np.arange(size), copies))
    for index in tracked(
        np.linspace(0, len(draws) - 1, batches).astype(int).tolist(), "Simulating"
    ):
        with np.errstate(all="ignore"):
            made = replicate(draws[index], like, rng, most)
        for first in range(0, copies * size, size):
            own = slice(*made.fleet._offsets[[first, first + size]])
            capped = bool(made.capped[first : first + size].any())
            yield History(made.fleet._owners[own] - first, made.fleet._ages[own], capped)


def runaway_notes(capped: list[bool]) -> list[str]:
    if np.mean(capped) < 0.025:
        return []
    return [
        f"In {np.mean(capped):.0%} of the simulated fleets, a unit failed over five times as often "
        "as any real one and was stopped there, so the model's upper limits are higher than shown."
    ]


def grid_of(fleet: Fleet) -> np.ndarray:
    """Even steps over the watched ages, and as many again where the failures are."""
    even = np.linspace(fleet._entry.min(), fleet._end.max(), _GRID // 2 + 1)
    if not fleet.n_failures:
        return even
    return np.unique(np.append(even, np.quantile(fleet._ages, np.linspace(0, 1, _GRID // 2))))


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
    notes: tuple[str, ...]

    @classmethod
    def _of(
        cls,
        fleet: Fleet,
        grid: np.ndarray,
        curves: np.ndarray,
        probability: float,
        notes: list[str],
    ) -> Band:
        tail, count = (1 - probability) / 2, len(curves)
        levels = np.array([0.5, tail, 1 - tail])
        if count >= _FOR_QUANTILES:
            limits = np.quantile(curves, levels, axis=0)
        else:
            reach = special.stdtrit(count - 1, levels)[:, None] * np.sqrt(1 + 1 / count)
            limits = np.maximum(curves.mean(axis=0) + reach * curves.std(axis=0, ddof=1), 0.0)
            notes = [
                f"The band is a normal approximation from {count} simulated fleets, so its width "
                f"has a Monte Carlo error of about {(2 * count - 2) ** -0.5:.0%}.",
                *notes,
            ]
        rows = Windows(fleet).curve(fleet._ages, grid), *limits
        observed, median, lower, upper = (xr.DataArray(row, {"age": grid}) for row in rows)
        return cls(probability, observed, median, lower, upper, count, tuple(notes))

    def to_frame(self) -> pd.DataFrame:
        """A row for each age."""
        names = "observed", "median", "lower", "upper"
        return pd.DataFrame({name: getattr(self, name).to_series() for name in names})

    def _sentences(self) -> list[str]:
        return [
            f"At each age, the band holds the mean cumulative function of "
            f"{percent(self.probability)} of the fleets that the model produces.",
            *self.notes,
        ]


def predictive_mcf(
    source: Any, fleet: Fleet | None = None, *, probability: float = 0.9, seed: int | None = None
) -> Band:
    """The posterior predictive band of the mean cumulative function."""
    draws = Draws.of(source, "The predictive band")
    fleet = subjects.fleet_of(draws, fleet, "The predictive band")
    probability = open_probability("probability", probability)
    count = int(np.clip(_BAND_WORK / (fleet.n_units + fleet.n_failures), 8, 1000))
    windows, grid, rng = (
        Windows(fleet),
        grid_of(fleet),
        np.random.default_rng(subjects.seed_of(seed)),
    )
    curves, capped = [], []
    for history in histories(draws, fleet, count, rng):
        curves.append(windows.curve(history.ages, grid))
        capped.append(history.capped)
    return Band._of(fleet, grid, np.array(curves), probability, runaway_notes(capped))
