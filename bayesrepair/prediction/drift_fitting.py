"""Finding the drift of a fleet from a fitted model, by setting its past beside the model's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesrepair.fleet.calendar import Calendar
from bayesrepair.fleet.lots import group_labels
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.drift import FittedDrift, PastCounts, fit_drift
from bayesrepair.inference.own_drift import FEWEST_FAILURES, Counts, Grouping, OwnDrift, own_drift
from bayesrepair.inference.part_levels import Curves
from bayesrepair.model.mixing import GammaMixing
from bayesrepair.model.terms.drift import usual_period
from bayesrepair.prediction.expected_past import expected_between, mean_counts
from bayesrepair.prediction.posterior import posteriors

FEWEST_PERIODS = 4
_WORK = 2e5  # terms, times the draws whose expected counts are averaged
_MOST_UNFAILED = 1500  # in a fleet whose units mostly never fail, so many stand for all those
_MOST_CELLS = 2**22  # units by periods
_TREND_SHARE = 1 / 8  # the model's trend ahead is read off two such shares of the record's length


def periods_of(calendar: Calendar) -> tuple[np.ndarray, float]:
    """The periods, and the length of a year if the record is long enough to show a season."""
    length, year = usual_period(calendar)
    return length * np.arange(-math.ceil(calendar.span / length - 1e-6), 1.0), year


def period_at(calendar: Calendar, edges: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The one that holds up to each moment. Rounding must not carry a failure into the next."""
    return np.clip(np.searchsorted(edges, moments - 1e-9 * calendar.span) - 1, 0, len(edges) - 2)


def _actual(calendar: Calendar, edges: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Over (unit, period). A failure that closes a record had to be there, and is left out."""
    records, periods = calendar.records.take(units), len(edges) - 1
    if records.windows is not None and records.grouped:
        owner, ages = np.arange(len(units))[:, None], calendar.ages_at(edges, units)
        return np.maximum(np.diff(records.windows.so_far(records.window_counts, owner, ages)), 0.0)
    period = period_at(calendar, edges, records.ages + calendar.birth[units][records.owners])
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
def drift_of(member: Draws, calendar: Calendar, columns: Sequence[str] = ()) -> FittedDrift | None:
    """None where the record is too short to be cut into periods, or they would be biased.

    It is None too for a model that has a drift of its own. The groups that these `columns` make
    may drift too.
    """
    if member.model.drift is not None:
        return None
    if not calendar.span > 0 or not calendar.is_fair or not calendar.shows_time:
        return None
    records, (edges, year) = calendar.records, periods_of(calendar)
    if len(edges) <= FEWEST_PERIODS:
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
    # Where the units were taken a part at a time, there are too many to hold them all.
    if len(by_unit[0]) < len(chosen) or len(chosen) < 2 or actual.sum() < FEWEST_FAILURES:
        return found
    own = _own_drift(source, calendar, columns, chosen, copies, Counts(*by_unit))
    return replace(found, own=own)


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


def _own_drift(
    source: Source,
    calendar: Calendar,
    columns: Sequence[str],
    chosen: np.ndarray,
    copies: np.ndarray,
    counts: Counts,
) -> OwnDrift | None:
    """From the `counts` of the `chosen` units, each of which stands for so many `copies`."""
    records, (process,) = calendar.records, source.processes
    _, baseline, mixing = process.classes[0]
    if not process.is_poisson(baseline):  # its repairs answer to a burst already
        return None
    in_all = copies @ counts.actual
    expected = counts.expected * in_all / np.maximum(copies @ counts.expected, 1e-300)
    # Only a gamma frailty can be given another spread. With under a failure for each, a record
    # cannot show that a unit has changed.
    is_gamma = isinstance(mixing, GammaMixing) and not process.model.initial_age
    by_unit = is_gamma and copies.sum() <= in_all.sum()
    if not (by_unit or columns):
        return None
    now = [(x.intensity(), x.frailty(), x.frailty_spread()) for x in posteriors(source, records)]
    rate, frailty, spread = np.concatenate(now, axis=1).mean(axis=1)
    # The fleet's level was last seen in the units that were still watched.
    current = calendar.birth + records.end > periods_of(calendar)[0][-2]
    rate = np.nan_to_num(rate, posinf=0.0) * (current & ~records.retired)
    if not rate.sum() > 0:
        return None
    units = None
    if by_unit:
        units = Counts(*np.zeros((2, records.n_units, len(in_all))))
        units.actual[chosen], units.expected[chosen] = (
            counts.actual,
            expected / frailty[chosen, None],
        )
    stood_for = None
    if columns and copies.max() > 1:  # a small group's few stand-ins say too little of its size
        whole = expected_between(source, records, np.column_stack([records.entry, records.end]))
        stood_for = whole[:, 0] * np.isfinite(calendar.birth)
    groupings = {}
    for name in columns:
        group, labels = group_labels(records.covariates[name])
        where = group[chosen], np.arange(len(chosen))
        summing = sparse.csr_array((copies, where), (len(labels), len(chosen)))
        due = summing @ expected
        if stood_for is not None:
            due = np.where(due.any(axis=1, keepdims=True), due, in_all)
            sizes = np.bincount(group, stood_for) * in_all.sum() / stood_for.sum()
            due *= (sizes / due.sum(axis=1))[:, None]
        position = list(records.covariates).index(name)
        groupings[position] = Grouping(group, Counts(summing @ counts.actual, due))
    # Any other unit keeps a trace of weight, so that every factor is a number.
    rate += 1e-12 * rate.mean()
    return own_drift(rate, Curves(frailty[:, None], spread[:, None]), units, groupings)
