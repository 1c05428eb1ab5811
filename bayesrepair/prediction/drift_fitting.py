"""Finding the drift of a fleet from a fitted model, by setting its past beside the model's."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayesrepair.fleet.calendar import Calendar
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.drift import FittedDrift, PastCounts, fit_drift
from bayesrepair.model.mixing import GammaMixing
from bayesrepair.model.terms.drift import usual_period
from bayesrepair.prediction.expected_past import expected_between, mean_counts
from bayesrepair.prediction.posterior import posteriors
from bayesrepair.prediction.unit_drift import unit_drift

_WORK = 2e5  # terms, times the draws whose expected counts are averaged
_MOST_UNFAILED = 1500  # in a fleet whose units mostly never fail, so many stand for all those
_MOST_CELLS = 2**22  # units by periods
_TREND_SHARE = 1 / 8  # the model's trend ahead is read off two such shares of the record's length


def _edges(calendar: Calendar) -> tuple[np.ndarray, float]:
    """The periods, and the length of a year if the record is long enough to show a season."""
    length, year = usual_period(calendar)
    return length * np.arange(-math.ceil(calendar.span / length - 1e-6), 1.0), year


def _actual(calendar: Calendar, edges: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Over (unit, period). A failure that closes a record had to be there, and is left out."""
    records, periods = calendar.records.take(units), len(edges) - 1
    if records.windows is not None and records.grouped:
        owner, ages = np.arange(len(units))[:, None], calendar.ages_at(edges, units)
        return np.maximum(np.diff(records.windows.so_far(records.window_counts, owner, ages)), 0.0)
    moments = records.ages + calendar.birth[units][records.owners] - 1e-9 * calendar.span
    period = np.clip(np.searchsorted(edges, moments) - 1, 0, periods - 1)
    closing = np.zeros(records.n_failures, dtype=bool)
    closing[records.offsets[1:][calendar.closed_by_failure[units]] - 1] = True
    cells = (records.owners * periods + period)[~closing]
    return np.bincount(cells, minlength=len(units) * periods).reshape(-1, periods).astype(float)


def _standing_for_all(calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """The positions of some units that have a place in time, and how many each counts as."""
    records, copies = calendar.records, np.isfinite(calendar.birth).astype(float)
    unfailed = np.flatnonzero(copies * (records.counts == 0))
    if len(unfailed) > _MOST_UNFAILED and records.n_failures < records.n_units:
        unfailed = unfailed[np.lexsort((records.end[unfailed], calendar.birth[unfailed]))]
        each = len(unfailed) / _MOST_UNFAILED
        copies[unfailed] = 0.0
        copies[unfailed[((np.arange(_MOST_UNFAILED) + 0.5) * each).astype(int)]] = each
    return np.flatnonzero(copies), copies[copies > 0]


@np.errstate(all="ignore")
def drift_of(member: Draws, calendar: Calendar) -> FittedDrift | None:
    """None where the record is too short to be cut into periods, or they would be biased.

    It is None too for a model that has a drift of its own.
    """
    if member.model.drift is not None:
        return None
    if not calendar.span > 0 or not calendar.is_fair or not calendar.shows_time:
        return None
    records, (edges, year) = calendar.records, _edges(calendar)
    if len(edges) < 5:
        return None
    chosen, copies = _standing_for_all(calendar)
    draws = int(np.clip(_WORK / (len(chosen) * len(edges) + len(records.ages)), 1, 9))
    source = Source((replace(member, share=1.0),), None).thinned(draws)
    sums, by_unit = np.zeros((3, len(edges) - 1)), []
    for some in np.array_split(
        np.arange(len(chosen)), math.ceil(len(chosen) * len(edges) / _MOST_CELLS)
    ):
        ages, part = calendar.ages_at(edges, chosen[some]), records.take(chosen[some])
        by_unit = [_actual(calendar, edges, chosen[some]), expected_between(source, part, ages)]
        sums += [
            np.einsum("u,up->p", copies[some], x)
            for x in (*by_unit, calendar.worked_between(edges, chosen[some]))
        ]
    actual, expected, watched = sums
    if not (np.isfinite(expected).all() and expected.sum() > 0 and actual.sum() > 0):
        return None
    seen = (watched > 1e-6 * watched.max()) & (expected > 0)
    log_rate = np.log(np.where(seen, expected / watched, 1.0))
    latest = log_rate[seen][-1]
    # A few draws can miss the mean rate, which all of them together have right.
    scaled = seen * expected * (actual.sum() / expected.sum())
    past = PastCounts(edges, actual, scaled, np.clip(log_rate - latest, -5, 5))
    found = fit_drift(past, year, _trend_ahead(source, calendar, chosen, copies, edges, latest))
    if not len(found.chance):  # the model's past is too far from the record to be compared
        return None
    if len(by_unit[0]) < copies.sum() - 0.5:  # there are too many units to hold them all
        return found
    return _with_unit_drift(found, source, calendar, chosen, *by_unit)


def _trend_ahead(
    source: Source,
    calendar: Calendar,
    chosen: np.ndarray,
    copies: np.ndarray,
    edges: np.ndarray,
    latest: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The model's log rate to come, less the `latest`, for the units watched in the last period."""
    current = (calendar.birth + calendar.records.end)[chosen] > edges[-2]
    records, copies = calendar.records.take(chosen[current]), copies[current]
    step = _TREND_SHARE * calendar.span
    totals = [
        np.median(mean_counts(source, records, np.full(len(copies), horizon)) @ copies)
        for horizon in (step, 2 * step)
    ]
    trend = np.log(np.diff([0.0, *totals]) / (step * (copies @ records.pace))) - latest
    trend = np.where(np.isfinite(trend), np.clip(trend, -5, 5), 0.0)
    return np.array([edges[-2] / 2, step / 2, 1.5 * step]), np.append(0.0, trend)


def _with_unit_drift(
    found: FittedDrift,
    source: Source,
    calendar: Calendar,
    placed: np.ndarray,
    actual: np.ndarray,
    expected: np.ndarray,
) -> FittedDrift:
    """Only a gamma frailty has this form, and only where repairs change nothing."""
    records, (process,) = calendar.records, source.processes
    frailty, baseline = process.classes[0].frailty, process.classes[0].baseline
    if not isinstance(frailty, GammaMixing) or not process.is_poisson(baseline):
        return found
    # With under a failure for each, a record cannot show that a unit has changed.
    if not 1 < len(placed) <= actual.sum() or process.model.initial_age:
        return found
    steady = np.vstack([x.frailty() for x in posteriors(source, records)]).mean(axis=0)[placed]
    fleet_factor = actual.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
    alike = expected / steady[:, None] * fleet_factor
    if (own := unit_drift(actual, alike, float(np.mean(frailty.variance)) + 1e-6)) is None:
        return found
    # The fleet's rate at the present is the fleet-wide factor's to set, so it stays as it is.
    factor, latest = own.mean / steady, expected[:, -1] + 1e-300
    unit_factor, unit_spread = np.ones(records.n_units), np.zeros(records.n_units)
    unit_factor[placed], unit_spread[placed] = factor * latest.sum() / (factor @ latest), own.spread
    half_life = own.half_life * found.period
    return replace(found, unit_factor=unit_factor, unit_spread=unit_spread, half_life=half_life)
