"""Ages from a meter, which may be reset or replaced, set against the dates beside them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._spelling import option
from bayesrepair._wording import counted
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.dates import looks_dated, possible_dates
from bayesrepair.reading.log import Log
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.selection import ignoring
from bayesrepair.reading.table import Column

_RESET = 0.5  # a reading below this share of the one before is a new start, and no slip
_UNRELATED = 0.3  # with more of its steps downward, a column is no meter


class _Steps(NamedTuple):
    """From each row to its unit's next, by date."""

    dates: Column | None
    before: np.ndarray
    after: np.ndarray
    falls: np.ndarray


def _steps(log: Log, column: Column | None, dates: np.ndarray) -> _Steps:
    rows = np.flatnonzero(log.table.live & ~np.isnan(log.time + dates))
    order = rows[np.lexsort((log.time[rows], dates[rows], log.owner[rows]))]
    same = np.diff(log.owner[order]) == 0
    before, after = order[:-1][same], order[1:][same]
    return _Steps(column, before, after, log.time[after] < log.time[before])


def _by_closest_dates(log: Log) -> _Steps | None:
    """By the column of dates that agrees best with the ages."""
    found = [
        _steps(log, column, dates)
        for column in log.table.unused
        if looks_dated(column) and log.records.varies(column)
        for dates in possible_dates(column, log.table, log.calendar)
    ]
    return min((x for x in found if len(x.falls)), key=lambda x: x.falls.mean(), default=None)


def check_meter(log: Log, roles: Roles) -> None:
    """For a log of ages. With `meter_resets`, add to each reading those before each reset."""
    steps, name = _by_closest_dates(log), quoted(roles.time.name)
    if steps is None and log.options.meter_resets:
        steps = _steps(log, None, np.arange(float(len(log.table))))
    if steps is None or not steps.falls.any():
        return
    resets = steps.falls & (log.time[steps.after] < _RESET * log.time[steps.before])
    if log.options.meter_resets:
        _add_earlier_readings(log, steps, resets)
        steps, resets = steps._replace(falls=steps.falls & ~resets), resets & False
    if not steps.falls.any():
        return
    first = int((resets if resets.any() else steps.falls).argmax())
    before, after = steps.before[first], steps.after[first]
    text = (
        f"{log.table.name}, row {log.table.rows[after]}: {name} of {log.who(after)} falls from "
        f"{roles.time.cell(before)} to {roles.time.cell(after)}"
    )
    if steps.dates is None:
        log.findings.warn(f"{text}, which is too little for a reset. Check the two readings.")
        return
    text += f" while {quoted(steps.dates.name)} rises ({counted(steps.falls.sum(), 'such step')})."
    dismissal = f"If those dates are not the events', give {ignoring(log, steps.dates)}."
    if steps.falls.mean() > _UNRELATED and steps.falls.sum() > 2:
        log.findings.hint(
            f"{text} So it may be no age. To go by the dates, give "
            f"{option('time', steps.dates.name)}. {dismissal}"
        )
    elif resets.any():
        log.findings.ask(
            f"{text} If its meter was reset or replaced, give {option('meter_resets', True)}. If "
            f"a reading is wrong, correct it. {dismissal}"
        )
    else:
        log.findings.warn(f"{text} The readings are used as they stand. {dismissal}")


def _add_earlier_readings(log: Log, steps: _Steps, resets: np.ndarray) -> None:
    if not resets.any():
        return
    lost = pd.Series(np.where(resets, log.time[steps.before], 0.0))
    log.time[steps.after] += lost.groupby(log.owner[steps.after]).cumsum().to_numpy()
    units = log.records.tally(np.isin(np.arange(len(log.table)), steps.after[resets])) > 0
    log.findings.warn(
        f"{counted(resets.sum(), 'reset')} of a meter, in {log.names(units)}. Each is taken to "
        "come just after the reading before it, so later ages may be too low. An end that is given "
        "apart from the rows must be a total too."
    )
