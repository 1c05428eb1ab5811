"""`forecast`: what each unit and the whole fleet will do next."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import open_probability
from bayesrepair._results import Result, duration, number, percent
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction import hidden, subjects
from bayesrepair.prediction.average import average
from bayesrepair.prediction.totals import quantile

_COLUMNS = (
    *("median", "lower", "upper", "expected", "expected_error", "p_no_failure"),
    *("current_intensity", "intensity", "frailty"),
)


def count_interval(lower: float, upper: float, probability: float) -> str:
    if np.isinf(lower):
        return f"{percent(probability)} interval: too many to compute"
    most = "or more" if np.isinf(upper) else f"to {upper:,.0f}"
    return f"{percent(probability)} interval: {lower:,.0f} {most}"


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """Failures over the horizon. Arrays are over `unit`, and laws over `count` too.

    `lower` and `upper` bound an equal-tailed interval with `probability`. `intensity` is the
    expected failure rate at the horizon, and `current_intensity` the rate now. `frailty` is the
    posterior mean. `expected_error` is the Monte Carlo standard error of `expected`. Where
    `mean_is_stable` is False, use the medians. The `total_` fields are for the whole fleet.
    """

    fleet: Fleet
    horizon: float | xr.DataArray
    probability: float
    pmf: xr.DataArray
    median: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    expected: xr.DataArray
    expected_error: xr.DataArray
    p_no_failure: xr.DataArray
    current_intensity: xr.DataArray
    intensity: xr.DataArray
    frailty: xr.DataArray
    total_pmf: xr.DataArray
    total_median: float
    total_lower: float
    total_upper: float
    total_expected: float
    total_expected_error: float
    mean_is_stable: bool
    notes: tuple[str, ...]
    _source: Draws

    @cached_property
    def frailty_law(self) -> hidden.FrailtyLaw:
        """The whole posterior of each unit's frailty, as `frailty()` gives it."""
        return hidden.frailty(self._source, self.fleet, probability=self.probability)

    def to_frame(self) -> pd.DataFrame:
        """A row for each unit, with its age and its failures so far."""
        past = {"age": self.fleet._end, "failures": self.fleet._counts}
        columns = past | {name: getattr(self, name).values for name in _COLUMNS}
        return pd.DataFrame(columns, index=pd.Index(self.fleet.units, name="unit"))

    def _table(self) -> pd.DataFrame:
        shown = ["age", "failures", "median", "lower", "upper", "expected", "p_no_failure"]
        return self.to_frame()[shown]

    def _sentences(self) -> list[str]:
        period = "over the units' horizons"
        if isinstance(self.horizon, float):
            unit = self.fleet.time_unit or self._source.time_unit
            period = f"in the next {duration(self.horizon, unit)}"
        interval = count_interval(self.total_lower, self.total_upper, self.probability)
        count = "runaway" if np.isinf(self.total_median) else number(self.total_median)
        return [f"Expect {count} failure{'s' * (count != '1')} {period} ({interval}).", *self.notes]


def forecast(
    source: Any,
    horizon: Any,
    fleet: Fleet | None = None,
    *,
    probability: float = 0.9,
    seed: int | None = None,
) -> Forecast:
    """How many failures each unit, and the fleet, will have within `horizon` of its last record.

    `source` is a Fit or a known Model, and `fleet` is by default the fitted one. `horizon` is in
    the data's time unit: one number, or one for each unit. The forecast is conditional on each
    unit's history, and averaged over the posterior.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002))
    >>> ahead = br.forecast(known, horizon=365, fleet=br.dataset("valve_seats"))
    >>> print(repr(ahead).splitlines()[0])
    Expect 30 failures in the next 365 days (90% interval: 21 to 39).
    """
    draws = Draws.of(source, "forecast")
    fleet = subjects.fleet_of(draws, fleet, "forecast")
    tail = (1 - open_probability("probability", probability)) / 2
    spans = subjects.spans("horizon", horizon, fleet.n_units)
    found = average(draws, fleet, spans, subjects.seed_of(seed), total=True, learn=True)
    template = xr.DataArray(spans, coords={"unit": fleet.units}, name="horizon")
    columns = {
        "median": quantile(found.pmf, 0.5),
        "lower": quantile(found.pmf, tail),
        "upper": quantile(found.pmf, 1 - tail),
        "expected": found.expected,
        "expected_error": found.error,
        "p_no_failure": found.pmf[:, 0],
        "current_intensity": found.current,
        "intensity": found.intensity,
        "frailty": found.frailty,
    }
    coords = {"unit": template.unit, "count": np.arange(found.pmf.shape[1])}
    return Forecast(
        fleet=fleet,
        horizon=template if np.ndim(horizon) else float(horizon),
        probability=probability,
        pmf=xr.DataArray(found.pmf, coords, ("unit", "count"), "pmf"),
        **{name: template.copy(data=x).rename(name) for name, x in columns.items()},
        total_pmf=xr.DataArray(found.total_pmf, {"count": np.arange(len(found.total_pmf))}),
        total_median=float(quantile(found.total_pmf, 0.5)),
        total_lower=float(quantile(found.total_pmf, tail)),
        total_upper=float(quantile(found.total_pmf, 1 - tail)),
        total_expected=found.total_expected,
        total_expected_error=found.total_error,
        mean_is_stable=found.stable,
        notes=(*found.notes, *subjects.beyond_data(draws, fleet._present_age + spans)),
        _source=draws,
    )
