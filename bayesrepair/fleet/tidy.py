"""A fleet's records as a table, in the layouts that `read` takes with no option."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair.fleet.calendar import DAY, Calendar, as_dates, on_the_wall
from bayesrepair.fleet.conditions import NO_TRACK, Conditions
from bayesrepair.fleet.records import CAUSE, COST, DOWNTIME, PORTIONS, REPAIR_TYPES, Records
from bayesrepair.fleet.segments import runs
from bayesrepair.fleet.windows import Windows

WATCHED_FROM = "watched_from"  # in the place of in_service, where the units' ages are unknown


def tidy_frame(records: Records) -> pd.DataFrame:
    """A row for each event or, where there are windows, for each interval."""
    if (windows := records.windows) is None:
        owner, frame = _events(records)
    else:
        owner, frame = (_counts if windows.grouped else _intervals)(records, windows)
    frame.insert(0, "unit", records.units[owner])
    if np.isfinite(records.in_service).any() and "in_service" not in records.covariates:
        name = "in_service" if records.ages_known else WATCHED_FROM
        frame[name] = as_dates(on_the_wall(records.in_service, records.timezone))[owner]
    if (leaves := np.isfinite(records.retirement)).any() and "retired" not in records.covariates:
        frame["retired"] = np.where(leaves, records.retirement, np.nan)[owner]
    return pd.concat([frame, records.covariates.iloc[owner].reset_index(drop=True)], axis=1)


def failure_dates(calendar: Calendar, to: float = 20e6) -> np.ndarray:
    """In microseconds, and rounded as ages may have been. With no failure, those of the ends."""
    records = calendar.records
    units, ages = (records.owners, records.ages) if records.n_failures else (..., records.end)
    return np.round((records.in_service[units] + ages * calendar.length) / to) * to


def conditions_frame(conditions: Conditions, calendar: Calendar) -> pd.DataFrame:
    """A row for each date if the fleet shares them, and otherwise for each stretch of age."""
    records, shift = calendar.records, conditions.shift
    units = np.arange(records.n_units)
    first, last = (conditions.rows_at(units, x) for x in (0.0 * shift, conditions.reach))
    if conditions.shared and calendar.dated:
        rows = np.arange(last.max() + 1)
        ages = conditions.start[rows] - shift[0]
        if records.grouped:
            dates = calendar.dates(ages + calendar.birth[0]).as_unit("us").to_numpy()
        else:  # where the log has no times of day, a date stands for the end of its day
            local = on_the_wall(failure_dates(calendar), records.timezone)
            lag = 0.0 if (local % DAY).any() else DAY
            starts = on_the_wall(records.in_service[0] + ages * calendar.length, records.timezone)
            dates = as_dates(np.round(starts + lag, -6))
        times = pd.DataFrame({"date": dates})
    else:
        owner, rows = runs(first, (last - first + 1) * (conditions.track != NO_TRACK))
        start, stop = (
            np.clip(x[rows] - shift[owner], 0.0, conditions.reach[owner])
            for x in (conditions.start, conditions.stop)
        )
        times = pd.DataFrame({"unit": records.units[owner], "start": start, "stop": stop})
    return pd.concat([times, conditions.values.iloc[rows].reset_index(drop=True)], axis=1)


def _in_order(
    records: Records, others: dict[str, tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, pd.DataFrame]:
    """The failures and other events, which are given by name, with their units and ages."""
    events = {"failure": (records.owners, records.ages), "pm": (records.pm_owners, records.pms)}
    events |= others
    owner, time = map(np.concatenate, zip(*events.values(), strict=True))
    event = np.repeat(np.array(list(events), dtype=object), [len(x) for x, _ in events.values()])
    order = np.lexsort((time, owner))
    frame = pd.DataFrame({"time": time[order], "event": event[order]})
    if records.repairs.any():
        repairs = np.pad(records.repairs, (0, len(time) - records.n_failures))
        frame["repair"] = np.array(REPAIR_TYPES, dtype=object)[repairs[order]]
    for name, values in records.details.items():
        if name == PORTIONS:
            continue
        column = np.full(len(time), "" if name == CAUSE else np.nan, values.dtype)
        column[: records.n_failures] = values
        if name == COST:
            column[records.n_failures :][: len(records.pms)] = records.pm_costs
        frame[name] = column[order]
    return owner[order], frame


def _events(records: Records) -> tuple[np.ndarray, pd.DataFrame]:
    renewals = records.renewal_owners, records.renewals
    ends = np.arange(records.n_units), records.end
    owner, frame = _in_order(records, {"renewal": renewals, "end": ends})
    if records.entry.any():
        frame["entry"] = records.entry[owner]
    return owner, frame


def _intervals(records: Records, windows: Windows) -> tuple[np.ndarray, pd.DataFrame]:
    owner, frame = _in_order(records, {"end": (windows.owners, windows.stop)})
    window, stop = windows.holding(owner, frame["time"].to_numpy()), frame["time"].to_numpy()
    start = np.where(np.diff(window, prepend=-1) > 0, windows.start[window], np.roll(stop, 1))
    frame.insert(0, "start", start)
    return owner, frame.rename(columns={"time": "stop"})


def _counts(records: Records, windows: Windows) -> tuple[np.ndarray, pd.DataFrame]:
    frame = pd.DataFrame(
        {"start": windows.start, "stop": windows.stop, "count": records.window_counts}
    )
    if windows.pooled:
        frame["at_risk"] = windows.at_risk
    if windows.usage_name is not None:
        frame["exposure"] = windows.pace * windows.length
    for name in (name for name in records.details if name in (COST, DOWNTIME)):
        totals = records.details[name] * records.multiplicity
        frame[name] = np.bincount(records.failure_windows, totals, len(frame))
    return windows.owners, frame
