"""A track record: what a method would have forecast at earlier moments, beside what came."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrepair._notes import Note
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import counted, duration, interval, listed, number, percent, rounded
from bayesrepair.checks.backtesting import Split, grades, split, tails_of
from bayesrepair.fleet.calendar import Calendar, spelled_date
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.mix import Replay, ReplayedPart
from bayesrepair.prediction.predictive import Prediction

FEWEST_FAILURES = 5  # to learn from, before a replay's start
_CHANCE_OF_MISSES = 0.06  # a sound method misses so often less than this: twice in four, at 90%
_FAR_OUT = 0.01  # and is this unlikely to have any total so far into a tail
_UNIT_SHORTFALL = 0.05  # in coverage, that matters
CAUSE, RISKIEST = "cause", "riskiest units"
PART_NAMES = {
    CAUSE: "a cause's failures",
    RISKIEST: "the ten riskiest units' failures",
    "cost": "the bill",
    "downtime": "the downtime",
}


class HiddenPeriod(NamedTuple):
    """The fleet as it stood at the moment `start`, and what it did from then to `stop`."""

    start: float
    stop: float
    fleet: Fleet
    hidden: Split
    last_period: float  # the total, had the rate of the period before held
    whole: Records  # of the same units


def hidden_period(calendar: Calendar, start: float, stop: float) -> HiddenPeriod | None:
    """None if there is too little before it to learn from, or nothing fair to forecast."""
    records = calendar.records
    before, cut, end = calendar.ages_at(np.array([2 * start - stop, start, stop])).T
    if records.grouped:
        before, cut = records.until(before).end, records.until(cut).end
    kept = np.flatnonzero(cut > records.entry)
    if not len(kept) or not calendar.is_fair or not calendar.shows_time:
        return None
    whole = records.take(kept)
    hidden = split(whole, cut[kept], end[kept], calendar.closed_by_failure[kept])
    watched = hidden.horizon.sum() > 1e-6 * (stop - start)
    if hidden.earlier.n_failures < FEWEST_FAILURES or not watched:
        return None
    (count,) = calendar.failures_between(np.array([2 * start - stop, start]))
    worked = cut - before
    if records.windows is not None:
        worked = records.until(cut).exposure - records.until(before).exposure
    rate = count / max(float(worked.sum()), 1e-300)
    fleet = Fleet(hidden.earlier, calendar.time_unit)
    again = rate * float(hidden.horizon @ hidden.earlier.pace)
    return HiddenPeriod(start, stop, fleet, hidden, again, whole)


def replay_of(period: HiddenPeriod, found: Prediction, probability: float) -> Replay:
    """How a forecast of the period did."""
    units, whole = grades(found, period.hidden, probability)
    total = int(period.hidden.observed.sum())
    tails = tails_of(found.total_pmf[None], np.array([total]))
    return Replay(
        start=float(period.start),
        stop=float(period.stop),
        observed=total,
        median=whole.median.item(),
        lower=whole.lower.item(),
        upper=whole.upper.item(),
        probability=probability,
        surprise=float(max(tails.min(), 0.0)),
        last_period=period.last_period,
        units=len(units.covered),
        coverage=float(units.covered.mean()),
        expected_coverage=float(units.due.mean()),
    )


@dataclass(frozen=True, eq=False, repr=False)
class TrackRecord(Result):
    """Forecasts of the fleet's total from earlier moments. Arrays are over `period`.

    Each was made from the record up to its `start`. Those are dates, or for a log with none, times
    before the present, as negative numbers. `last_period` is the total had the rate of the period
    before held, and `covered` says whether the `observed` total lay from `lower` to `upper`.
    `unit_coverage` is the share of the units whose counts lay in their own intervals. `passed` is
    False if the misses are too many, or too wide, for chance.

    `parts` has the same for the forecasts of each cause, of the ten units that were thought the
    riskiest, and of the cost and the downtime, as far as the log has those. Its `part` says which.
    """

    probability: float
    start: xr.DataArray
    stop: xr.DataArray
    observed: xr.DataArray
    median: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    covered: xr.DataArray
    last_period: xr.DataArray
    unit_coverage: xr.DataArray
    passed: bool
    time_unit: str | None
    notes: tuple[Note, ...]
    internal: tuple[Replay, ...]
    parts: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each period."""
        names = ["start", "stop", "observed", "median", "lower", "upper", "covered"]
        names += ["last_period", "unit_coverage"]
        return pd.DataFrame({name: getattr(self, name).to_series() for name in names})


def track_record_of(
    replays: Sequence[Replay], calendar: Calendar, notes: Sequence[Note] = ()
) -> TrackRecord:
    """From one replay or more, in order."""
    rows = pd.DataFrame(replays)
    table = calendar.table(rows["start"].to_numpy(), rows["stop"].to_numpy())
    rows["covered"] = rows["observed"].between(rows["lower"], rows["upper"])
    for name in ("observed", "median", "lower", "upper", "covered", "last_period"):
        table[name] = rows[name].to_numpy()
    table["unit_coverage"] = rows["coverage"].to_numpy()
    faults = _faults(replays, calendar)
    return TrackRecord(
        probability=replays[0].probability,
        **{str(name): xr.DataArray(column) for name, column in table.items()},
        passed=not faults,
        time_unit=calendar.time_unit,
        notes=(*(Note(text, "failed-replays") for text in faults), *notes),
        internal=tuple(replays),
        parts=_parts(replays),
    )


def _parts(replays: Sequence[Replay]) -> pd.DataFrame:
    rows = [(period, *x) for period, replay in enumerate(replays, 1) for x in replay.parts]
    table = pd.DataFrame(rows, columns=["period", *ReplayedPart._fields])
    return table.assign(covered=table["observed"].between(table["lower"], table["upper"]))


def parts_in_brief(record: TrackRecord) -> pd.DataFrame:
    """For each kind of part: its `forecasts`, how many `held`, and its medians over what came."""
    kinds = record.parts.groupby("part", sort=False)
    sums = kinds[["median", "observed"]].sum()
    ratio = sums["median"] / sums["observed"].where(sums["observed"] > 0)
    return pd.DataFrame({"forecasts": kinds.size(), "held": kinds["covered"].sum(), "ratio": ratio})


def on_parts(record: TrackRecord) -> list[str]:
    """A sentence on how their intervals held, if there are any."""
    held = [
        f"{PART_NAMES[str(part)]} {row.held:.0f} of {counted(row.forecasts, 'time')}"
        for part, row in parts_in_brief(record).iterrows()
    ]
    return [f"The intervals held {listed(held)}."] if held else []


def _faults(replays: Sequence[Replay], calendar: Calendar) -> list[str]:
    faults, size, probability = [], len(replays), replays[0].probability
    misses = sum(not x.lower <= x.observed <= x.upper for x in replays)
    worst = min(replays, key=lambda x: x.surprise)
    too_many = misses and special.bdtrc(misses - 1, size, 1 - probability) < _CHANCE_OF_MISSES
    if too_many or 2 * size * worst.surprise < _FAR_OUT:
        when = f"{duration(-worst.start, calendar.time_unit)} before the end"
        if calendar.dated:
            when = spelled_date(calendar.dates(np.array([worst.start]))[0])
        faults.append(
            f"Replayed on this record, the method missed {misses} of {counted(size, 'time')}. From "
            f"{when} it forecast {counted(worst.median, 'failure')} "
            f"{interval(worst.lower, worst.upper, probability)}, and there were {worst.observed:,}."
        )
    units = np.array([x.units for x in replays])
    held, due = np.average([(x.coverage, x.expected_coverage) for x in replays], 0, units)
    # The units of one replay miss together when its total does, so at most 100 of them count.
    error = np.sqrt(due * max(1 - due, 0.01) / np.minimum(units, 100).sum())
    if not faults and due - held > _UNIT_SHORTFALL + 2 * error:
        faults.append(
            f"Replayed on this record, the units' own intervals held {held:.0%} of their counts, "
            f"where {due:.0%} was due."
        )
    return faults


@brief_table.register
def _main_columns(record: TrackRecord) -> pd.DataFrame:
    return record.to_frame().drop(columns=["covered", "unit_coverage"])


@sentences.register
def _about_track_record(record: TrackRecord) -> list[str]:
    size, table = len(record.internal), record.to_frame()
    lengths = [replay.stop - replay.start for replay in record.internal]
    ours, theirs = ((table[x] - table["observed"]).abs().mean() for x in ("median", "last_period"))
    return [
        f"Replayed at {counted(size, 'earlier point')}, looking "
        f"{duration(rounded(max(lengths), 3), record.time_unit)} ahead, the "
        f"{percent(record.probability)} interval held the fleet's total "
        f"{int(table['covered'].sum())} of {counted(size, 'time')}.",
        f"The median was off by {number(ours, 2)} failures on average, and repeating the last "
        f"period by {number(theirs, 2)}.",
        *on_parts(record),
        *record.notes,
    ]
