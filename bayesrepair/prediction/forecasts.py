"""`forecast`: what each unit and the whole fleet will do next."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrepair._errors import open_probability, seed_of
from bayesrepair._notes import Note
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import counted, duration, interval
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.prediction import hidden, subjects
from bayesrepair.prediction.predictive import predict
from bayesrepair.prediction.totals import median_and_limits

_COLUMNS = (
    *("median", "lower", "upper", "expected", "expected_error", "p_no_failure"),
    *("current_intensity", "intensity", "frailty"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """Failures over the horizon. Arrays are over `unit`, and each `pmf` over `count` too.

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
    notes: tuple[Note, ...]
    internal: Source

    @cached_property
    def frailty_law(self) -> hidden.FrailtyLaw:
        """The whole posterior of each unit's frailty, as `frailty()` gives it."""
        return hidden.frailty(self.internal, self.fleet, probability=self.probability)

    def to_frame(self) -> pd.DataFrame:
        """A row for each unit, with its age and its failures so far."""
        past = {"age": self.fleet.internal.end, "failures": self.fleet.internal.counts}
        columns = past | {name: getattr(self, name).values for name in _COLUMNS}
        return pd.DataFrame(columns, index=pd.Index(self.fleet.units, name="unit"))


def period_of(ahead: Forecast) -> str:
    """Such as "in the next 365 days"."""
    if not isinstance(ahead.horizon, float):
        return "over the units' horizons"
    return (
        f"in the next {duration(ahead.horizon, ahead.fleet.time_unit or ahead.internal.time_unit)}"
    )


@brief_table.register
def _main_columns(ahead: Forecast) -> pd.DataFrame:
    shown = ["age", "failures", "median", "lower", "upper", "expected", "p_no_failure"]
    return ahead.to_frame()[shown]


@sentences.register
def _about_forecast(ahead: Forecast) -> list[str]:
    limits = interval(ahead.total_lower, ahead.total_upper, ahead.probability)
    count = counted(ahead.total_median, "failure")
    return [f"Expect {count} {period_of(ahead)} {limits}.", *ahead.notes]


def forecast(
    source: SourceLike,
    horizon: ArrayLike,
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
    source = as_source(source, "forecast")
    fleet = subjects.fleet_of(source, fleet, "forecast")
    open_probability("probability", probability)
    spans = subjects.spans("horizon", horizon, fleet.n_units)
    found = predict(source, fleet.internal, spans, seed_of(seed), as_fleet=True)
    template = xr.DataArray(spans, coords={"unit": fleet.units}, name="horizon")
    total = median_and_limits(found.total_pmf, probability)
    columns = median_and_limits(found.pmf, probability) | {
        "expected": found.expected,
        "expected_error": found.error,
        "p_no_failure": found.pmf[:, 0],
        "current_intensity": found.current_intensity,
        "intensity": found.intensity,
        "frailty": found.frailty,
    }
    coords = {"unit": template.unit, "count": np.arange(found.pmf.shape[1])}
    return Forecast(
        fleet=fleet,
        horizon=template if np.ndim(horizon) else float(spans[0]),
        probability=probability,
        pmf=xr.DataArray(found.pmf, coords, ("unit", "count"), "pmf"),
        **{name: template.copy(data=x).rename(name) for name, x in columns.items()},
        total_pmf=xr.DataArray(found.total_pmf, {"count": np.arange(len(found.total_pmf))}),
        total_median=float(total["median"]),
        total_lower=float(total["lower"]),
        total_upper=float(total["upper"]),
        total_expected=found.total_expected,
        total_expected_error=found.total_error,
        mean_is_stable=found.stable,
        notes=(*found.notes, *subjects.beyond_data(source, fleet.internal.present_age + spans)),
        internal=source,
    )
