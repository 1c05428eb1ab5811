"""`spares`: the stock that covers a fleet's failures over a horizon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, open_probability, positive, whole
from bayesrepair._results import Result, counted, duration, number, percent
from bayesrepair.decisions.common import share
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.spelling import option
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction import subjects
from bayesrepair.prediction.forecasts import forecast
from bayesrepair.prediction.totals import quantile

_MOST_UNITS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Spares(Result):
    """The least `stock` whose chance of lasting the horizon, `coverage`, meets the service level.

    It is infinite where failures run away. `curve` holds, over `stock`, the `coverage` and the
    expected `shortage` and `left_over`. The shortage is missing where the mean is not stable.
    """

    stock: float
    coverage: float
    service_level: float
    horizon: float
    n_units: int
    median_demand: float
    curve: xr.Dataset
    time_unit: str | None
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each stock."""
        return self.curve.to_dataframe()

    def _table(self) -> pd.DataFrame:
        levels = (0.5, 0.8, 0.9, 0.95, 0.99, self.service_level)
        rows = np.unique(np.searchsorted(self.curve.coverage, np.array(levels) - 1e-12))
        return self.to_frame().iloc[rows[rows < self.curve.sizes["stock"]]].dropna(axis=1)

    def _sentences(self) -> list[str]:
        need = f"{counted(self.n_units, 'unit')} for {duration(self.horizon, self.time_unit)}"
        if np.isinf(self.stock):
            answer = (
                f"No stock that can be computed covers {need} with {percent(self.service_level)} "
                "probability: failures may run away. Try a shorter horizon or a lower level."
            )
            return [answer, *self.notes]
        return [
            f"Stock {counted(self.stock, 'spare')} to cover {need}. The chance that this is enough "
            f"is {share(self.coverage)}, against the {percent(self.service_level)} asked for.",
            f"The median demand is {number(self.median_demand)}, at one spare for each failure "
            "and with no resupply.",
            *self.notes,
        ]


def spares(
    source: Any,
    horizon: float,
    *,
    service_level: float = 0.95,
    fleet: Fleet | None = None,
    units: int | None = None,
    covariates: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> Spares:
    """How many spares cover every failure within `horizon`, with probability `service_level`.

    `source` is a Fit or a known Model, and `horizon` is in the data's time unit. The units are
    those of `fleet`, by default the fitted one; or so many new `units`, with these `covariates`.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
    >>> br.spares(known, horizon=365, units=41, service_level=0.95).stock
    39
    """
    draws, horizon = Draws.of(source, "spares"), positive("horizon", horizon)
    level = open_probability("service_level", service_level)
    if level > 1 - 1e-6:
        raise BayesRepairError("service_level can be at most 0.999999, the limit of the tables.")
    ahead = forecast(draws, horizon, _units(draws, fleet, units, covariates), seed=seed)
    pmf = ahead.total_pmf.values
    stock, coverage = float(quantile(pmf, level)), np.minimum(np.cumsum(pmf), 1.0)
    left_over = np.cumsum(coverage) - coverage
    shortage = np.maximum(ahead.total_expected - np.arange(len(pmf)) + left_over, 0.0)
    columns = {
        "coverage": coverage,
        "shortage": shortage if ahead.mean_is_stable else np.full(len(pmf), np.nan),
        "left_over": left_over,
    }
    curve = xr.Dataset(
        {name: ("stock", x) for name, x in columns.items()}, {"stock": np.arange(len(pmf))}
    )
    low, high = np.searchsorted(coverage, [min(1e-4, level), max(0.999, level)])
    return Spares(
        stock=int(stock) if np.isfinite(stock) else stock,
        coverage=float(coverage[int(min(stock, len(pmf) - 1))]),
        service_level=level,
        horizon=horizon,
        n_units=ahead.fleet.n_units,
        median_demand=ahead.total_median,
        curve=curve.isel(stock=slice(min(low, len(pmf) - 1), high + 2)),
        time_unit=ahead.fleet.time_unit or draws.time_unit,
        notes=ahead.notes,
    )


def _units(draws: Draws, fleet: Fleet | None, units: int | None, covariates: Any) -> Fleet:
    if units is None and covariates is None and (fleet is not None or draws.fleet is not None):
        return subjects.fleet_of(draws, fleet, "spares")
    if units is None or fleet is not None:
        raise BayesRepairError(
            f"spares needs either units in service, as {option('fleet')}, or a number of new ones, "
            f"as {option('units')}. Covariates are given only for new ones."
        )
    if whole("units", units, 1) > _MOST_UNITS:
        raise BayesRepairError(f"units can be at most {_MOST_UNITS:,}. Plan for part of the fleet.")
    return subjects.unfailed(draws, np.zeros(int(units)), covariates)
