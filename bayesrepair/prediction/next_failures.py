"""When each unit will next fail, from its chance of lasting each of many lengths of time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair.fleet.calendar import Calendar
from bayesrepair.inference.draws import Source
from bayesrepair.model.arrays import TINY
from bayesrepair.prediction.averaging import DrawWeights, median_and_tails
from bayesrepair.prediction.drift_ahead import drift_factors
from bayesrepair.prediction.posterior import posteriors
from bayesrepair.prediction.schedule import Schedule

# Shares of the time that is searched. Each is 15% more than the last, and between two of them the
# log of the hazard so far is all but straight in the log of time.
_GRID = np.geomspace(1e-3, 1, 50)
_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 4e5, 24, 1000  # the first is draws times the fleet's size


def reach_of(source: Source, schedule: Schedule) -> float:
    """How far ahead a next failure is sought: the record's length, or the horizon if longer."""
    fitted = 0.0 if source.records is None else float(source.records.span.max())
    return max(schedule.calendar.span, fitted, float(schedule.asked.max()))


@np.errstate(all="ignore")
def _lasting(source: Source, schedule: Schedule, seed: int) -> np.ndarray:
    """Over (time, unit): its chance of no failure in each share of its horizon, by one model."""
    records, horizon = schedule.fleet.internal, schedule.horizon
    weights, found = DrawWeights(source, records), np.zeros((len(_GRID), len(horizon)))
    factors = drift_factors(source, schedule, seed, effort=0.25)
    adjust = None if factors is None else factors.adjustment
    own = [] if factors is None else [factors.units.over(x * horizon) for x in _GRID]
    for units in posteriors(source, records, horizon, adjust=adjust):
        rows, weight = units.block.rows, weights.of(units.block)
        for i, share in enumerate(_GRID):
            shorter = units
            if factors is not None:
                factor = factors.averages(rows, share) * own[i].factor
                shorter = units.adjusted(own[i]._replace(factor=factor))
            for repair, part in shorter.scenarios:
                hazard = (
                    repair.multiplier(part.state) * part.z * part.integral(share * part.horizon)
                )
                spread = part.spread + TINY
                lasts = np.exp(-np.log1p(spread * hazard) / spread)
                found[i] += np.sum(weight * units.mean(part, np.nan_to_num(lasts)), axis=0)
    return found


def next_failures(
    source: Source, schedule: Schedule, probability: float, seed: int
) -> pd.DataFrame:
    """For each unit, the `median`, `lower` and `upper` time from now to its next failure.

    One is infinite if it lies past the reach, or past the unit's retirement.
    """
    records = schedule.fleet.internal
    stop = np.minimum(schedule.leaves, reach_of(source, schedule))
    start = np.minimum(schedule.enters, stop)
    longer = schedule._replace(start=start, horizon=stop - start)
    used = source.thinned(int(np.clip(_WORK / records.size, _FEWEST_DRAWS, _MOST_DRAWS)))
    # Each member of a mix has a drift of its own.
    lasting = sum(x.share * _lasting(used.only([x]), longer, seed) for x in used.members)
    hazards = np.log(np.maximum(-np.log(np.clip(lasting, 1e-300, 1)), 1e-300))
    hazards, units, columns = np.maximum.accumulate(hazards), np.arange(records.n_units), {}
    for name, level in zip(
        ("median", "lower", "upper"), median_and_tails(probability), strict=True
    ):
        wanted = np.log(-np.log1p(-level))
        step = np.clip(np.sum(hazards < wanted, axis=0) - 1, 0, len(_GRID) - 2)
        below, above = hazards[step, units], hazards[step + 1, units]
        beyond = np.minimum((wanted - below) / np.maximum(above - below, 1e-9), 1)
        time = longer.start + longer.horizon * _GRID[step] * (_GRID[1] / _GRID[0]) ** beyond
        columns[name] = np.where(hazards[-1] < wanted, np.inf, time)
    table = pd.DataFrame(columns, pd.Index(records.units, name="unit"))
    return _with_dates(table, schedule.calendar)


def _with_dates(times: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """The same table, with the `date` of each time where the log has dates."""
    finite = times.where(np.isfinite(times), 0.0)
    if not calendar.reaches(finite.to_numpy().max()):
        return times
    names = {"median": "date", "lower": "date_lower", "upper": "date_upper"}
    days = {x: calendar.dates(finite[x].to_numpy()).normalize() for x in names}
    return times.assign(**{names[x]: days[x].where(np.isfinite(times[x])) for x in names})
