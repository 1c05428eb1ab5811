"""`spares`: the stock that covers the failures ahead, for one kind of spare or for each part."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, non_negative, open_probability, positive, whole
from bayesrepair._notes import Note
from bayesrepair._spelling import option
from bayesrepair._wording import number
from bayesrepair.decisions.disagreement import View, disagreement, rival_models
from bayesrepair.decisions.spares.by_part import stock_by_part
from bayesrepair.decisions.spares.parts import UNIT, on_shared_stock
from bayesrepair.decisions.spares.result import Spares
from bayesrepair.decisions.spares.stock import Shelves, cover
from bayesrepair.decisions.spares.storeroom import INSTALLED, LEAD_TIME, ON_HAND, PRICE, PartFact
from bayesrepair.fleet.calendar import When, is_words_or_date
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.prediction import subjects
from bayesrepair.prediction.forecasts import forecast
from bayesrepair.prediction.schedule import Arrivals, Retirements
from bayesrepair.prediction.subjects import CovariateValues
from bayesrepair.prediction.usage import Usage
from bayesrepair.prediction.what_if import Scenario
from bayesrepair.reading import LogSource

_MOST_UNITS = 1_000_000
_APART = 1.3  # the ratio of two stocks that are different decisions


def spares(
    source: SourceLike,
    horizon: When | None = None,
    fleet: Fleet | None = None,
    *,
    by: str | None = None,
    lead_time: When | PartFact | None = None,
    parts: LogSource | None = None,
    installed: PartFact | None = None,
    price: PartFact | None = None,
    on_hand: PartFact | None = None,
    service_level: float = 0.95,
    units: int | None = None,
    covariates: CovariateValues | None = None,
    retirements: Retirements | None = None,
    arrivals: Arrivals | None = None,
    usage: Usage | None = None,
    scenario: Scenario | None = None,
    pm_every: float | None = None,
    seed: int | None = None,
) -> Spares:
    """How many spares to stock and to order, of one kind or of each part.

    Each failure takes one spare. With `by`, each of `lead_time`, `installed`, `price` and `on_hand`
    is one value, a column of `parts` or of the units, or a dict by part.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        horizon: How long the stock must last with no resupply: a time in the log's unit, words such
            as "next quarter", or a last date. It also serves any part that has no lead time.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        by: What tells the parts apart: a column of the units, "cause" where each failure names its
            part, or "unit" where each unit is a part number.
        lead_time: How long an order takes, in the place of `horizon`: a time in the log's unit,
            words such as "6 weeks", or a column.
        parts: A table with a row for each part, which may name some that never failed. Its columns
            lead_time, installed, price and on_hand are used unless others are named.
        installed: How many of each part are in use, where the log's units do not count them.
        price: The price of one spare.
        on_hand: The spares that are in stock or already on order.
        service_level: The probability with which each stock must last.
        units: A number of new units, in the place of a fleet.
        covariates: Those new units' covariates, by name.
        retirements: When units will leave service, as for `forecast`.
        arrivals: When new units will enter service, as for `forecast`.
        usage: Each unit's exposure over the horizon, as for `forecast`.
        scenario: What the conditions will be, as for `forecast`.
        pm_every: The interval of `Preventive` work from now on, as for `forecast`.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
        >>> br.spares(known, horizon=365, units=41, service_level=0.95).stock
        39
        >>> log = br.read({"seal": [40, 300], "belt": []}, end=365, time_unit="days")
        >>> fitted = {"seal": 30, "belt": 4}
        >>> plan = br.spares(known, fleet=log, by="unit", lead_time="6 weeks", installed=fitted)
        >>> plan.parts["stock"].to_dict()
        {'seal': 5, 'belt': 1}
    """
    source = as_source(source, "spares", with_optional=True)
    if horizon is not None and not is_words_or_date(horizon):
        positive("horizon", horizon)
    level = open_probability("service_level", service_level)
    if level > 1 - 1e-6:
        raise BayesRepairError("service_level can be at most 0.999999, the limit of the tables.")
    fleet = _units(source, fleet, units, covariates)
    given = {LEAD_TIME: lead_time, INSTALLED: installed, PRICE: price, ON_HAND: on_hand}
    options: dict[str, Any] = {"retirements": retirements, "arrivals": arrivals, "usage": usage}
    options |= {"scenario": scenario, "pm_every": pm_every, "seed": seed}
    if by == UNIT and units is not None:
        raise BayesRepairError(f"New units are all alike, so leave out {option('by')}.")
    if by is not None:
        return stock_by_part(source, fleet, by, parts, given, horizon, level, options)
    for name, value in (given | {"parts": parts}).items():
        is_by_part = isinstance(value, (dict, pd.Series)) or name in (INSTALLED, "parts")
        if isinstance(value, str):
            is_by_part |= name != LEAD_TIME or value in fleet.internal.covariates
        if value is not None and is_by_part:
            raise BayesRepairError(
                f"{option(name)} is given for each part, so say which part is which with "
                f"{option('by')}."
            )
    if (horizon is None) == (lead_time is None):
        raise BayesRepairError(
            f"Say how long the stock must last, with one of {option('horizon')} and "
            f"{option(LEAD_TIME)}."
        )
    if is_words_or_date(lead_time):
        named = replace(fleet, time_unit=fleet.time_unit or source.time_unit)
        horizon = calendar_of(named).time_ahead(LEAD_TIME, lead_time)
    facts = {} if price is None else {PRICE: non_negative(PRICE, price)}
    facts |= {} if on_hand is None else {ON_HAND: whole(ON_HAND, on_hand)}
    length = positive(LEAD_TIME, lead_time) if horizon is None else horizon
    return _shared_stock(source, fleet, length, facts, level, options)


def _shared_stock(
    source: Source,
    fleet: Fleet,
    horizon: When,
    facts: dict[str, float],
    level: float,
    options: dict[str, Any],
) -> Spares:
    # Each model's own stock is then one end of its interval.
    ahead = forecast(source, horizon, fleet, probability=max(abs(2 * level - 1), 1e-6), **options)
    own = {name: x[2 if level > 0.5 else 1] for name, x in ahead.internal.by_member.items()}
    pmf, expected = ahead.total_pmf.values, ahead.total_expected if ahead.mean_is_stable else np.nan
    columns = cover(pmf, expected)
    curve = xr.Dataset(
        {name: ("stock", x) for name, x in columns.items()}, {"stock": np.arange(len(pmf))}
    )
    low, high = np.searchsorted(columns["coverage"], [min(1e-4, level), max(0.999, level)])
    levels = Shelves([pmf], pd.DataFrame([facts | {"expected": expected}])).by_level(level)
    stock = float(levels["stock"][level])
    return Spares(
        stock=int(stock) if np.isfinite(stock) else stock,
        coverage=float(levels["coverage"][level]),
        service_level=level,
        horizon=float(ahead.horizon),
        n_units=int(ahead.fleet.internal.members_now @ ahead.in_service.values),
        median_demand=ahead.total_median,
        curve=curve.isel(stock=slice(min(low, len(pmf) - 1), high + 2)),
        time_unit=ahead.fleet.time_unit or source.time_unit,
        notes=(*_on_rivals(source, own), *on_shared_stock(fleet), *ahead.notes),
        levels=levels,
        currency=(source.fleet or fleet).currency,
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
