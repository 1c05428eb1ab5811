"""Hiding part of a record and grading a forecast of it, which every backtest does in one way.

`held_out_end` does so once, for the end of each history and beside two simple rivals. A track
record does so for the whole fleet, at several moments.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, open_probability, positive
from bayesrepair._notes import Note
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import counted, duration, interval, percent
from bayesrepair.checks import plug_in
from bayesrepair.fleet.calendar import MOST_CLOSING, Calendar
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sampling import fit as fit_model
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.model import Model, priors_of
from bayesrepair.prediction.averaging import median_and_tails
from bayesrepair.prediction.forecasts import Forecast, forecast
from bayesrepair.prediction.predictive import Prediction
from bayesrepair.prediction.totals import median_and_limits

FORECASTERS = ("model", "constant rate", "plug-in power law")
_COLUMNS = (
    *("total_median", "total_lower", "total_upper", "total_covered", "total_log_score"),
    *("coverage", "expected_coverage", "log_score", "difference", "difference_se"),
)
_HOLDOUT = 0.25
LEAST_CHANCE = 1e-10  # a forecast's table holds nothing smaller
_FEWEST_UNITS = 5  # for a standard error


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """The hidden failures as the model and two rivals forecast them. Arrays are over `forecaster`.

    The `total_` fields are for the fleet. `coverage` is the share of units whose count lay from
    `lower` to `upper`; counts are whole numbers, so a sound forecast has `expected_coverage`, which
    is above `probability`. `log_score` sums each unit's log probability of its count, so higher is
    better, and `difference` is from the model's. `observed` and `horizon` are over `unit`. `fit` is
    the fit to the earlier part, or None for a known model.
    """

    probability: float
    total_observed: int
    total_median: xr.DataArray
    total_lower: xr.DataArray
    total_upper: xr.DataArray
    total_covered: xr.DataArray
    total_log_score: xr.DataArray
    coverage: xr.DataArray
    expected_coverage: xr.DataArray
    log_score: xr.DataArray
    difference: xr.DataArray
    difference_se: xr.DataArray
    observed: xr.DataArray
    horizon: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    fit: Fit | None
    time_unit: str | None
    notes: tuple[Note, ...]
    internal: str  # what was hidden, in words

    def to_frame(self) -> pd.DataFrame:
        """A row for each forecaster."""
        table = pd.DataFrame({name: getattr(self, name).to_series() for name in _COLUMNS})
        table.insert(0, "total_observed", self.total_observed)
        return table


@brief_table.register
def _main_columns(past: Backtest) -> pd.DataFrame:
    shown = ["total_observed", "total_median", "total_lower", "total_upper"]
    return past.to_frame()[[*shown, "coverage", "log_score"]]


@sentences.register
def _about_backtest(past: Backtest) -> list[str]:
    own, *rivals = (row for _, row in past.to_frame().iterrows())
    side = "above" if past.total_observed > own.total_upper else "below"
    limits = interval(own.total_lower, own.total_upper, past.probability)
    lines = [
        f"With {past.internal} hidden, the model forecast {counted(own.total_median, 'failure')} "
        f"{limits}. The true number, {past.total_observed:,}, lies "
        f"{'inside' if own.total_covered else side} that interval."
    ]
    if (units := past.observed.size) > 1:
        lines.append(
            f"Its intervals held the counts of {own.coverage:.0%} of the {units:,} units, "
            f"where {own.expected_coverage:.0%} was due."
        )
    return [*lines, *map(_against, rivals), *past.notes]


def _against(rival: pd.Series) -> str:
    gap, error = -rival.difference, rival.difference_se
    figures = f"log score {gap:+.1f}"
    if np.isfinite(error):
        figures += f", standard error {error:.1f}"
    if abs(gap) < np.fmax(1.0, 2 * error):
        return f"It did not clearly differ from a {rival.name} ({figures})."
    return f"It did {'better' if gap > 0 else 'worse'} than a {rival.name} ({figures})."


class Split(NamedTuple):
    """The past, and for each unit how long it was watched after that and its failures then."""

    earlier: Records
    horizon: np.ndarray
    observed: np.ndarray
    notes: list[Note]
    failures: np.ndarray  # whether each of the whole record's lies in the hidden part

    @property
    def scored(self) -> np.ndarray:
        """Whether each unit has a hidden part."""
        return self.horizon > 0


def split(
    records: Records, cut: np.ndarray, stop: np.ndarray, may_close: np.ndarray | bool = True
) -> Split:
    """The record up to each unit's age `cut`, and the failures from then to its age `stop`.

    A failure at the end of a record is not scored, for the units where one `may_close` it.
    """
    earlier, stop, notes = records.until(cut), stop.copy(), []
    if records.windows is not None:
        # The forecast is told how much each unit was then watched and used.
        later = records.until(stop)
        worked = np.maximum(later.exposure - earlier.exposure, 0.0)
        stop = np.where(worked > 0, later.end, earlier.end)
        pace = np.divide(worked, stop - earlier.end, 1.0 * earlier.pace, where=stop > earlier.end)
        earlier = replace(earlier, pace=pace)
    renewed = records.renewal_owners
    if (later := records.renewals > earlier.end[renewed]).any():
        np.minimum.at(stop, renewed[later], records.renewals[later])
        notes.append("A unit that was renewed in its hidden part is scored up to that renewal.")
    ages, owner = records.ages, records.owners
    scored = (ages > earlier.end[owner]) & (ages <= stop[owner])
    observed = np.bincount(owner, scored * records.multiplicity, records.n_units).astype(np.int64)
    closes = scored & (ages == np.where(may_close, records.end, np.nan)[owner])
    if len(closing := np.unique(owner[closes])):
        observed[closing] -= 1
        notes.append(
            f"{len(closing):,} record(s) end at a failure. That failure is not scored, as it was "
            "bound to be there."
        )
        if len(closing) > max(1, MOST_CLOSING * scored.sum()):
            notes.append(
                "With so many, the failures themselves decide what is hidden, which can bias every "
                "forecast here. For a fair test, give the ages at which observation really ended."
            )
    said = [Note(x, "scoring") for x in notes]
    return Split(earlier, stop - earlier.end, observed, said, scored & ~closes)


class Graded(NamedTuple):
    """Forecasts of some counts, beside what came."""

    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    covered: np.ndarray  # whether the interval held the count
    due: np.ndarray  # the interval's own probability
    log_score: np.ndarray


def chance_of(observed: np.ndarray, pmf: np.ndarray) -> np.ndarray:
    """What each row of a table gives to its count, which may lie beyond the table."""
    return np.sum(pmf, axis=1, where=np.arange(pmf.shape[1]) == observed[:, None])


def tails_of(pmf: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """Over (side, row): the chance of at most, and of at least, each row's count."""
    count = np.arange(pmf.shape[1])
    at_most = np.sum(pmf, axis=1, where=count <= actual[:, None])
    return np.array([at_most, 1 - np.sum(pmf, axis=1, where=count < actual[:, None])])


def _graded(pmf: np.ndarray, observed: np.ndarray, probability: float) -> Graded:
    median, lower, upper = median_and_limits(pmf, probability).values()
    count, covered = np.arange(pmf.shape[1]), (lower <= observed) & (observed <= upper)
    below = np.sum(pmf, axis=1, where=count < lower[:, None])
    reached = np.where(np.isinf(upper), 1.0, np.sum(pmf, axis=1, where=count <= upper[:, None]))
    score = np.log(np.maximum(chance_of(observed, pmf), LEAST_CHANCE))
    return Graded(median, lower, upper, covered, reached - below, score)


def grades(ahead: Forecast | Prediction, parts: Split, probability: float) -> tuple[Graded, Graded]:
    """Those of each scored unit, and that of the fleet's total."""
    units = _graded(np.asarray(ahead.pmf)[parts.scored], parts.observed[parts.scored], probability)
    total = parts.observed.sum(keepdims=True)
    return units, _graded(np.asarray(ahead.total_pmf)[None], total, probability)


def _poisson_grades(baseline: Baseline, parts: Split, probability: float) -> tuple[Graded, Graded]:
    """The same for a Poisson process, whose counts need no table."""
    from scipy import stats

    def graded(mean: np.ndarray, observed: np.ndarray) -> Graded:
        law = stats.poisson(np.clip(mean, 1e-300, 1e9))
        median, lower, upper = map(law.ppf, median_and_tails(probability))
        covered = (lower <= observed) & (observed <= upper)
        due = law.cdf(upper) - law.cdf(lower - 1)
        return Graded(median, lower, upper, covered, due, law.logpmf(observed))

    mean = plug_in.expected(baseline, parts.earlier, parts.horizon)
    units = graded(mean[parts.scored], parts.observed[parts.scored])
    return units, graded(mean.sum(keepdims=True), parts.observed.sum(keepdims=True))


def _hidden(fleet: Fleet, holdout: float | None, horizon: float | None) -> tuple[np.ndarray, str]:
    if horizon is None:
        share = open_probability("holdout", _HOLDOUT if holdout is None else holdout)
        return share * fleet.internal.span, f"the last {percent(share)} of each history"
    if holdout is not None:
        raise BayesRepairError("Give holdout (a share of each history) or horizon, not both.")
    text = duration(positive("horizon", horizon), fleet.time_unit)
    return np.full(fleet.n_units, float(horizon)), f"the last {text} of each history"


def require_time(calendar: Calendar) -> None:
    """Refuse totals, which cannot be cut."""
    if not calendar.shows_time:
        raise BayesRepairError(
            "The log's counts do not show when the failures came, so there is no end to hide. A "
            "backtest needs several intervals for each unit."
        )


def of_fit(fit: Fit, probability: float, seed: int) -> Backtest:
    """With the usual share hidden. Default priors and knots are set again, without the end."""
    return held_out_end(fit.fleet, fit.internal.described, probability, seed)


def held_out_end(
    fleet: Fleet,
    model: Model,
    probability: float,
    seed: int | None,
    holdout: float | None = None,
    horizon: float | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Backtest:
    """Hide the end of each history, fit again and score the forecast. See `backtest`."""
    require_time(calendar_of(fleet))
    hidden, in_words = _hidden(fleet, holdout, horizon)
    parts = split(fleet.internal, fleet.internal.end - hidden, fleet.internal.end)
    earlier, live = Fleet(parts.earlier, fleet.time_unit), parts.scored
    if not earlier.n_failures or not parts.earlier.watched.any() or not live.any():
        raise BayesRepairError(
            f"With {in_words} hidden, no failure is left to learn from. Hide less, with a smaller "
            "holdout or horizon."
        )
    fit, notes = None, parts.notes
    if priors_of(model):
        fit = fit_model(earlier, model, seed=seed, cores=cores, progress=progress)
        if not fit.diagnostics.passed:
            text = "The fit to the earlier part failed the sampler's checks."
            notes.append(Note(text, "sampler"))
    ahead = forecast(fit or model, parts.horizon, earlier, probability=probability, seed=seed)
    rivals = plug_in.constant_rate(parts.earlier), plug_in.power_law(parts.earlier)
    each = [grades(ahead, parts, probability)]
    each += [_poisson_grades(rival, parts, probability) for rival in rivals]
    # Their arrays gain a first axis, over the forecasters.
    units, total = (Graded(*map(np.array, zip(*x, strict=True))) for x in zip(*each, strict=True))
    if lost := int(np.sum(units.log_score[0] <= np.log(LEAST_CHANCE))):
        rough = (
            f"The model gave the counts of {lost:,} unit(s) next to no chance. They are scored as "
            f"{LEAST_CHANCE:g}, so its log score is rough."
        )
        notes.append(Note(rough, "scoring"))
    observed, gaps = parts.observed[live], units.log_score - units.log_score[0]
    enough = len(observed) >= _FEWEST_UNITS
    columns = (
        *np.hstack([total.median, total.lower, total.upper]).T,
        *(total.covered[:, 0], total.log_score[:, 0], units.covered.mean(axis=1)),
        *(units.due.mean(axis=1), units.log_score.sum(axis=1), gaps.sum(axis=1)),
        np.sqrt(len(observed) * gaps.var(axis=1, ddof=1)) if enough else np.full(3, np.nan),
    )
    rows, names = {"forecaster": list(FORECASTERS)}, {"unit": fleet.units[live]}
    return Backtest(
        probability=probability,
        total_observed=int(parts.observed.sum()),
        observed=xr.DataArray(observed, names),
        horizon=xr.DataArray(parts.horizon[live], names),
        lower=xr.DataArray(units.lower, rows | names, ("forecaster", "unit")),
        upper=xr.DataArray(units.upper, rows | names, ("forecaster", "unit")),
        fit=fit,
        time_unit=fleet.time_unit,
        notes=tuple(notes),
        internal=in_words,
        **{n: xr.DataArray(x, rows, name=n) for n, x in zip(_COLUMNS, columns, strict=True)},
    )
