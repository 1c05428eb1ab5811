"""Every result that bears on one answer, gathered from the layers below. A report shows one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note
from bayesrepair._results import Result
from bayesrepair.checks.backtesting import Backtest
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.checks.mean_cumulative import MeanCumulative, mcf
from bayesrepair.checks.model_check import Check
from bayesrepair.checks.replicates import Band, predictive_mcf
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.inference.sources import SourceLike
from bayesrepair.model.model import Model
from bayesrepair.prediction.forecasts import Forecast, forecast

_YEAR = {"days": 365.0, "weeks": 52.0, "months": 12.0, "years": 1.0}
_RIVAL_DRAWS = 400
_MOST_RIVALS = 4
_MOST_RIVAL_UNITS = 5000


def default_horizon(fleet: Fleet) -> float:
    """A year, where that suits the record, or else a round quarter of a typical unit's record."""
    spans = fleet.internal.watched
    typical = float(np.median(spans[spans > 0])) if spans.any() else 1.0
    year = _YEAR.get(fleet.time_unit or "", math.inf)
    if year <= typical <= 50 * year:
        return year
    decade = math.floor(math.log10(typical / 4))
    round_numbers = (float(f"{digit}e{decade}") for digit in (1, 2, 5, 10))
    return min(round_numbers, key=lambda x: abs(math.log(4 * x / typical)))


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

    @property
    def fit(self) -> Fit | None:
        return self.source if isinstance(self.source, Fit) else None

    @property
    def model(self) -> Model:
        return self.source.model if isinstance(self.source, Fit) else self.source

    @property
    def time_unit(self) -> str | None:
        fleets = (self.fleet, self.fit.fleet if self.fit else None)
        return next((f.time_unit for f in fleets if f is not None and f.time_unit), None)

    @cached_property
    def name(self) -> str | None:
        """What the comparison calls this fit."""
        fits = self.comparison.fits if self.comparison else {}
        same = [name for name, fit in fits.items() if fit is self.source]
        return next(iter(same or [n for n, fit in fits.items() if fit.model == self.model]), None)

    def _forecast(self, source: SourceLike) -> Forecast:
        assert self.fleet is not None
        horizon = default_horizon(self.fleet) if self.horizon is None else self.horizon
        return forecast(source, horizon, self.fleet, probability=self.probability, seed=self.seed)

    @cached_property
    def forecast(self) -> Forecast | None:
        return None if self.fleet is None else self._forecast(self.source)

    @cached_property
    def rivals(self) -> dict[str, Forecast]:
        """Rough forecasts by the best of the other sound fits that the data cannot rule out."""
        if self.comparison is None or self.fleet is None or self.fleet.n_units > _MOST_RIVAL_UNITS:
            return {}
        fits, tied = self.comparison.fits, self.comparison.tied.to_series()
        names = [n for n in tied.index[tied] if n != self.name and fits[n].diagnostics.passed]
        names = [name for name in names if name not in self.misfits]
        found = {}
        for name in names[:_MOST_RIVALS]:
            with suppress(BayesRepairError):  # its counts are too large to give
                found[name] = self._forecast(draws_of(fits[name]).thinned(_RIVAL_DRAWS))
        return found

    @cached_property
    def observed(self) -> MeanCumulative | None:
        """The record's mean cumulative function."""
        return None if self.fleet is None else mcf(self.fleet, probability=self.probability)

    @cached_property
    def band(self) -> Band | None:
        """Where the model expects that curve to lie."""
        if self.fleet is None:
            return None
        if (check := self.check) is not None and check.probability == self.probability:
            whole = check.counts["observed"].sum() == self.fleet.n_units  # and not a sample
            if whole:
                return check.mcf
        return predictive_mcf(self.source, self.fleet, probability=self.probability, seed=self.seed)

    @cached_property
    def riskiest(self) -> np.ndarray:
        """The units' positions, the likeliest to fail first. Among the sure, the most failures."""
        assert self.forecast is not None
        found = self.forecast
        safe = np.maximum(found.p_no_failure.values, 0.005)
        return np.lexsort((-found.expected.values, -found.median.values, safe))
