"""`spares`: the stock that covers a fleet's failures over a horizon."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, open_probability, positive, whole
from bayesrepair._notes import Note
from bayesrepair._results import Result, brief_table, sentences, with_notes
from bayesrepair._spelling import option
from bayesrepair._wording import chance, counted, duration, number, percent
from bayesrepair.decisions.disagreement import View, disagreement, rival_models
from bayesrepair.fleet.calendar import When, is_words_or_date
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.prediction import subjects
from bayesrepair.prediction.forecasts import forecast
from bayesrepair.prediction.schedule import Arrivals, Retirements
from bayesrepair.prediction.subjects import CovariateValues
from bayesrepair.prediction.totals import quantile
from bayesrepair.prediction.usage import Usage

_MOST_UNITS = 1_000_000
_APART = 1.3  # the ratio of two stocks that are different decisions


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
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each stock."""
        return self.curve.to_dataframe()


@brief_table.register
def _usual_levels(plan: Spares) -> pd.DataFrame:
    levels = (0.5, 0.8, 0.9, 0.95, 0.99, plan.service_level)
    rows = np.unique(np.searchsorted(plan.curve.coverage, np.array(levels) - 1e-12))
    return plan.to_frame().iloc[rows[rows < plan.curve.sizes["stock"]]].dropna(axis=1)


@sentences.register
def _about_spares(plan: Spares) -> list[str]:
    need = f"{counted(plan.n_units, 'unit')} for {duration(plan.horizon, plan.time_unit)}"
    if np.isinf(plan.stock):
        answer = (
            f"No stock that can be computed covers {need} with {percent(plan.service_level)} "
            "probability: failures may run away. Try a shorter horizon or a lower level."
        )
        return with_notes([answer], plan.notes)
    found = [
        f"Stock {counted(plan.stock, 'spare')} to cover {need}. The chance that this is enough "
        f"is {chance(plan.coverage)}, against the {percent(plan.service_level)} asked for.",
        f"The median demand is {number(plan.median_demand)}, at one spare for each failure "
        "and with no resupply.",
    ]
    return with_notes(found, plan.notes)


def spares(
    source: SourceLike,
    horizon: When,
    fleet: Fleet | None = None,
    *,
    service_level: float = 0.95,
    units: int | None = None,
    covariates: CovariateValues | None = None,
    retirements: Retirements | None = None,
    arrivals: Arrivals | None = None,
    usage: Usage | None = None,
    pm_every: float | None = None,
    seed: int | None = None,
) -> Spares:
    """How many spares cover the failures ahead, at one for each failure and with no resupply.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        horizon: How far ahead: a time in the log's unit, words such as "next quarter", or a last
            date.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        service_level: The probability with which the stock must last the horizon.
        units: A number of new units, in the place of a fleet.
        covariates: Those new units' covariates, by name.
        retirements: When units will leave service, as for `forecast`.
        arrivals: When new units will enter service, as for `forecast`.
        usage: Each unit's exposure over the horizon, as for `forecast`.
        pm_every: The interval of `Preventive` work from now on, as for `forecast`.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
        >>> br.spares(known, horizon=365, units=41, service_level=0.95).stock
        39
    """
    source = as_source(source, "spares", with_optional=True)
    if not is_words_or_date(horizon):
        positive("horizon", horizon)
    level = open_probability("service_level", service_level)
    if level > 1 - 1e-6:
        raise BayesRepairError("service_level can be at most 0.999999, the limit of the tables.")
    fleet = _units(source, fleet, units, covariates)
    # Each model's own stock is then one end of its interval.
    shared: Any = {"probability": max(abs(2 * level - 1), 1e-6), "seed": seed, "usage": usage}
    ahead = forecast(
        source,
        horizon,
        fleet,
        retirements=retirements,
        arrivals=arrivals,
        pm_every=pm_every,
        **shared,
    )
    own = {name: x[2 if level > 0.5 else 1] for name, x in ahead.internal.by_member.items()}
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
        horizon=float(ahead.horizon),
        n_units=int(ahead.fleet.internal.members_now @ ahead.in_service.values),
        median_demand=ahead.total_median,
        curve=curve.isel(stock=slice(min(low, len(pmf) - 1), high + 2)),
        time_unit=ahead.fleet.time_unit or source.time_unit,
        notes=(*_on_rivals(source, own), *ahead.notes),
    )


def _on_rivals(source: Source, stocks: dict[str, float]) -> list[Note]:
    """A note, if the models of a mix would hold very different stocks."""
    views = [
        View(model, f"stock {number(stock)}" if stock < np.inf else "no stock is enough", stock)
        for model in rival_models(source)
        if (stock := stocks.get(model.name)) is not None
    ]
    return disagreement(
        "how many spares to hold", views, lambda low, high: high.figure > _APART * low.figure + 2
    )


def _units(
    source: Source, fleet: Fleet | None, units: int | None, covariates: CovariateValues | None
) -> Fleet:
    if units is None and covariates is None and (fleet is not None or source.fleet is not None):
        return subjects.fleet_of(source, fleet, "spares")
    if units is None or fleet is not None:
        raise BayesRepairError(
            f"spares needs either units in service, as {option('fleet')}, or a number of new ones, "
            f"as {option('units')}. Covariates are given only for new ones."
        )
    if whole("units", units, 1) > _MOST_UNITS:
        raise BayesRepairError(f"units can be at most {_MOST_UNITS:,}. Plan for part of the fleet.")
    return Fleet(subjects.unfailed(source, np.zeros(int(units)), covariates), source.time_unit)
