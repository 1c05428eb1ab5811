"""What the drift of a mix comes to, in numbers and in words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrepair._notes import Note, remark
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import chance, counted, duration, listed, number, rounded
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.inference.drift import FittedDrift
from bayesrepair.inference.mix import Mix

_CLEAR = 0.98  # a drift starts as likely, so the record must make it nearly certain
_HINTED, _CLEAR_SEASON = 0.9, 0.9
_LATELY = 1 / 12  # about the share of the record that the words call recent
_IN_LINE = 0.05
_COLUMNS = ("start", "stop", "observed", "expected", "factor", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class DriftSummary(Result):
    """How the fleet's rate has strayed from its long-run model. Arrays are over `period`.

    `start` and `stop` are dates, or for a log with none, times before the present, as negative
    numbers. `expected` is the model's count. `factor` is what its rate had to be multiplied by,
    with the season and without a passing shock, from `lower` to `upper` with `probability`.
    `p_drift` and `p_season` are the posterior probabilities that there is any, and `found` says
    that either is clear.
    """

    probability: float
    start: xr.DataArray
    stop: xr.DataArray
    observed: xr.DataArray
    expected: xr.DataArray
    factor: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    p_drift: float
    p_season: float
    found: bool
    time_unit: str | None
    notes: tuple[Note, ...]
    internal: str  # what was found, in words

    def to_frame(self) -> pd.DataFrame:
        """A row for each period."""
        return pd.DataFrame({name: getattr(self, name).to_series() for name in _COLUMNS})


@sentences.register
def _about_drift(drift: DriftSummary) -> list[str]:
    return [drift.internal, *drift.notes]


@brief_table.register
def _latest_periods(drift: DriftSummary) -> pd.DataFrame:
    return drift.to_frame().tail(6)


def is_worth_telling(drift: DriftSummary) -> bool:
    """Whether it belongs beside the answer."""
    return drift.found or drift.p_drift > _HINTED


def drift_summary(mix: Mix, calendar: Calendar, probability: float) -> DriftSummary | None:
    """The mean over the members, by their weights. None if none has a drift."""
    members = [(member.share, member.drift) for member in mix.members if member.drift is not None]
    if not members:
        return None
    shares, first = [share for share, _ in members], members[0][1]

    def mean(name: str) -> np.ndarray:
        return np.average([getattr(drift, name) for _, drift in members], 0, shares)

    edges, expected, log_factor = first.edges, mean("expected"), mean("log_factor")
    reach = special.ndtri((1 + probability) / 2) * mean("log_factor_sd")
    table = calendar.table(np.maximum(edges[:-1], -calendar.span), edges[1:]).assign(
        observed=first.actual.astype(int),
        expected=expected,
        factor=np.exp(log_factor),
        lower=np.exp(log_factor - reach),
        upper=np.exp(log_factor + reach),
    )
    p_drift, p_season = float(mean("p_drift")), float(mean("p_season"))
    notes = [_on_season(first, calendar)] if p_season > _CLEAR_SEASON else []
    notes += _on_parts([drift for _, drift in members], calendar)
    if not calendar.dated:
        notes.append("The log has no dates, so every unit's record is taken to end at the present.")
    found = p_drift > _CLEAR or p_season > _CLEAR_SEASON
    verdict = (
        "The record shows no clear drift in the fleet's rate. The forecast allows for a little."
    )
    if p_drift > _HINTED:
        verdict = "The fleet's rate may be moving, and the forecast is wider for that. " + _lately(
            first, expected, calendar
        )
    if found:
        verdict = f"The fleet's rate moves over time. {_lately(first, expected, calendar)}"
    return DriftSummary(
        probability=probability,
        **{name: xr.DataArray(table[name]) for name in _COLUMNS},
        p_drift=p_drift,
        p_season=p_season,
        found=found,
        time_unit=calendar.time_unit,
        notes=tuple(remark(text, "drift") for text in notes),
        internal=verdict,
    )


def _on_parts(drifts: list[FittedDrift], calendar: Calendar) -> list[str]:
    """What the heaviest members that have any show of the units' and the groups' own drift."""
    owns, notes = [drift.own for drift in drifts if drift.own is not None], []
    if half_lives := [x.half_life * drifts[0].span for x in owns if np.isfinite(x.half_life)]:
        time = duration(rounded(half_lives[0], 2), calendar.time_unit)
        notes.append(
            "Units have good and bad spells of their own, so a unit's recent failures count for "
            f"more than its old ones. About half of a spell's effect is gone in {time}."
        )
    if columns := next((x.columns.tolist() for x in owns if len(x.columns)), None):
        names = listed(calendar.records.covariates.columns[sorted(columns)])
        notes.append(f"The groups by {names} stray from the fleet, and each is followed by itself.")
    return notes


def _lately(drift: FittedDrift, expected: np.ndarray, calendar: Calendar) -> str:
    period = calendar.natural_period(_LATELY * calendar.span)
    length = calendar.moment_of("period", period)
    name = period if isinstance(period, str) else duration(period, calendar.time_unit)
    (observed,) = calendar.failures_between(np.array([-length, 0.0]))
    due = expected.sum() - np.interp(-length, drift.edges, np.append(0.0, np.cumsum(expected)))
    counts = f"{counted(observed, 'failure')} against {number(due, 2)}"
    if abs(gap := observed / max(due, 1e-9) - 1) < _IN_LINE:
        return f"The last {name} ran in line with the long-run model ({counts})."
    side = "above" if gap > 0 else "below"
    return f"The last {name} ran {abs(gap):.0%} {side} the long-run model ({counts})."


def _on_season(drift: FittedDrift, calendar: Calendar) -> str:
    edges = np.linspace(0, drift.year, 49)
    season, middles = drift.season(edges), (edges[1:] + edges[:-1]) / 2
    peak, trough = "at the year's peak", "at its trough"
    if calendar.dated:
        months = calendar.dates(middles[[season.argmax(), season.argmin()]]).month_name()
        peak, trough = (f"in {month}" for month in months)
    if (swing := np.ptp(season)) < 0.6:
        size = f"{chance(np.expm1(swing), rough=True)} higher {peak} than"
    else:
        size = f"{np.exp(swing):.1f} times as high {peak} as"
    return f"It has a season: the rate is {size} {trough}."
