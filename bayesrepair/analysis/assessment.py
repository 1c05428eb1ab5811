"""Every result that bears on one answer. `assessing` works them out, and a report shows them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesrepair._errors import positive
from bayesrepair._notes import Note
from bayesrepair._results import Result
from bayesrepair.analysis.drift_summary import DriftSummary
from bayesrepair.analysis.last_period import LastPeriod
from bayesrepair.checks.backtesting import Backtest
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.checks.effects.result import Effects
from bayesrepair.checks.mean_cumulative import MeanCumulative
from bayesrepair.checks.model_check import Check
from bayesrepair.checks.replicates import Band
from bayesrepair.checks.review import Review
from bayesrepair.checks.track_record import TrackRecord
from bayesrepair.decisions.causes import Causes
from bayesrepair.decisions.costs import Costs
from bayesrepair.fleet.calendar import When, is_words_or_date
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.inference.mix import Mix
from bayesrepair.inference.result import Fit
from bayesrepair.model.model import Model
from bayesrepair.prediction.forecasts import Forecast
from bayesrepair.prediction.mtbf import Mtbf
from bayesrepair.prediction.schedule import Arrivals, Retirements

RISKIEST = 8  # units, on a page


def length_of_horizon(fleet: Fleet | None, horizon: When | None) -> float | None:
    """The argument `horizon` of a report or a backtest, as a checked number."""
    if fleet is not None and is_words_or_date(horizon):
        horizon = calendar_of(fleet).time_ahead("horizon", horizon)
    return None if horizon is None else positive("horizon", horizon)


def limits_of(ahead: Forecast) -> np.ndarray:
    """The median of its total, and the two ends of the interval."""
    return np.array([ahead.total_median, ahead.total_lower, ahead.total_upper])


@dataclass(frozen=True, eq=False)
class Assessment:
    """A known model has no `fit`, and may have no `fleet`: then it shows only its decisions."""

    source: Fit | Model
    fleet: Fleet | None
    horizon: float | None  # as the user gave it
    probability: float
    seed: int
    title: str | None = None
    check: Check | None = None
    comparison: Comparison | None = None
    backtest: Backtest | None = None
    decisions: tuple[Result, ...] = ()
    skipped: Mapping[str, str] = field(default_factory=dict)  # candidates, and why
    misfits: tuple[str, ...] = ()  # candidates that failed their checks against the record
    notes: tuple[Note, ...] = ()  # on what could not be done
    mix: Mix | None = None  # of an analysis, whose best fit is the `source`
    retirements: Retirements | None = None
    arrivals: Arrivals | None = None
    by: str | None = None  # a column, each of whose values gets a forecast
    decision_leads: bool = False  # whether the first decision is the answer, and not the forecast
    review: Review | None = None  # of an earlier analysis
    # What `assessed` adds:
    forecast: Forecast | None = None
    last_period: LastPeriod | None = None
    bills: tuple[Costs, ...] = ()  # the cost and the downtime of the forecast's failures
    causes: Causes | None = None  # of the same
    drift: DriftSummary | None = None
    track_record: TrackRecord | None = None
    effects: Effects | None = None
    # The median total and its limits, by other sound fits that the data cannot rule out.
    rivals: Mapping[str, np.ndarray] = field(default_factory=dict)
    reservations: tuple[Note, ...] = ()  # the serious ones first; the code of each is its topic
    # What `with_exhibits` adds, since only a page needs it:
    curves: Mapping[str, MeanCumulative] = field(default_factory=dict)  # by what each adds up
    next_failures: pd.DataFrame | None = None  # of the riskiest units
    band: Band | None = None  # where the model expects the curve of failures to lie
    further: tuple[Result, ...] = ()  # answers to questions that were not asked
    growth: Mtbf | None = None  # one of those, if its curve by age is worked out for a Duane plot

    @property
    def fit(self) -> Fit | None:
        return self.source if isinstance(self.source, Fit) else None

    @property
    def lead(self) -> Result | None:
        """The decision that the page is about, if it is not about the forecast."""
        return self.decisions[0] if self.decision_leads or self.fleet is None else None

    @property
    def model(self) -> Model:
        return self.source.model if isinstance(self.source, Fit) else self.source

    @property
    def time_unit(self) -> str | None:
        fleets = (self.fleet, self.fit.fleet if self.fit else None)
        return next((f.time_unit for f in fleets if f is not None and f.time_unit), None)

    @property
    def name(self) -> str | None:
        """What the comparison calls this fit."""
        fits = self.comparison.fits if self.comparison else {}
        same = [name for name, fit in fits.items() if fit is self.source]
        return next(iter(same or [n for n, fit in fits.items() if fit.model == self.model]), None)

    @property
    def weights(self) -> dict[str, float]:
        """Of the models in the mix, the heaviest first."""
        return {member.name: member.share for member in self.mix.members} if self.mix else {}

    @property
    def riskiest(self) -> np.ndarray:
        """The units' positions, the likeliest to fail first. Among the sure, the most failures."""
        assert self.forecast is not None
        found = self.forecast
        safe = np.maximum(found.p_no_failure.values, 0.005)
        return np.lexsort(
            (-found.expected.values, -found.median.values, safe, ~found.in_service.values)
        )
