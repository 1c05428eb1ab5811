"""A table of conditions that change with time: each unit's by age, or the whole fleet's by date.

It is read against finished records, so its ages line up however their clocks were set.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed
from bayesrepair.fleet import records as fleet
from bayesrepair.fleet.calendar import DAY, LENGTHS, Calendar, as_dates, length_of
from bayesrepair.fleet.conditions import Conditions
from bayesrepair.fleet.segments import offsets_of
from bayesrepair.fleet.tidy import failure_dates
from bayesrepair.reading.apply.covariates import typed_values
from bayesrepair.reading.apply.intervals import earlier_rows, include_both_ends, reject_backward
from bayesrepair.reading.apply.log import Log, UnitRows
from bayesrepair.reading.apply.spans import Spans
from bayesrepair.reading.apply.times import reject_bad_times, values_of
from bayesrepair.reading.apply.units import identify
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.values.dates import could_be_dated, names_dates
from bayesrepair.reading.values.months import months_at, start_of
from bayesrepair.reading.values.numerals import is_number, is_numeric
from bayesrepair.reading.values.table import Column, Table, named, names_of
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import key, time_unit_of

# A hole is small if it is no longer than a week of daily rows, or than a tenth of its record. A
# table by date may always skip a long weekend.
_MOST_ROWS, _MOST_SHARE, _WEEKEND = 7, 0.1, 3
_MOST_GRADES = 6  # so few values, such as 0, 1-2 and 3, are likelier to be grades than amounts
_INSTANT = 0.25e6  # in microseconds: more than any rounding error, and less than a clock shows


def with_conditions(
    calendar: Calendar, table: Table, layout: Layout, findings: Findings, keys: list[Column]
) -> fleet.Records:
    """The calendar's records, with the conditions in this table. `keys` named the log's units."""
    records, table = calendar.records, replace(table)
    log, clocks = _open(table, calendar, layout, findings, keys)
    if shared := len(clocks) == 1:
        start, stop = _fleet_rows(log, calendar, clocks[0])
    else:
        start, stop = _unit_rows(log, calendar, *clocks)
    findings.settle()
    if (absent := log.records.tally(table.live) == 0).any():
        findings.refuse(
            f"{table.name} has no row for {log.names(absent)}. Every unit needs its conditions. "
            f"Add the rows, or leave those units out with {option('where')}."
        )
    rows = np.flatnonzero(table.live)
    rows = rows[np.lexsort((stop[rows], start[rows], log.owner[rows]))]
    values = _values(log, rows, records)
    track = np.arange(records.n_units) * (not shared)
    shift = calendar.birth - calendar.birth[0] if shared else np.zeros(records.n_units)
    offsets = offsets_of(log.records.tally(table.live))
    given = Conditions(values, offsets, start[rows], stop[rows], track, shift, records.end, shared)
    whose = "the whole fleet's, by date" if shared else "each unit's own"
    if not (log.dated or records.ages_known):
        whose += ", by the time since its record began"
    findings.note(f"Conditions ({whose}): {listed(map(quoted, values), 20)}.")
    findings.account_for(table)
    return replace(records, conditions=_without_holes(log, given, records))


def _open(
    table: Table, calendar: Calendar, layout: Layout, findings: Findings, keys: list[Column]
) -> tuple[Log, list[Column]]:
    """The table as a log whose units are the tracks, and its start and stop, or its date."""
    units = calendar.records.units
    twins = [twin for column in keys if (twin := table.find(column.name))]
    keys = twins if twins and len(twins) == len(keys) else named(table.columns, "unit")
    keys = [column for column in keys if column.name == "unit" and keys != twins] or keys
    starts, stops = (
        named(table.columns, "start", "register_start"),
        named(table.columns, "stop", "register_end"),
    )
    dates = named(table.columns, "date") or list(filter(_holds_dates, table.columns))
    by_unit = len(starts) == len(stops) == 1 and (bool(keys) or len(units) == 1)
    if not by_unit and (len(dates) != 1 or keys):
        findings.refuse(
            f"{table.name} needs the columns unit, start and stop, or for the whole fleet one "
            f"column date and no unit. Its columns are {table.header}."
        )
    clocks = starts + stops if by_unit else dates
    owner = np.zeros(len(table), np.int64)
    if keys:
        owner, names = identify(table, keys)
        position = pd.Index(units).get_indexer(names)
        if len(others := names[position < 0]):
            findings.note(f"{table.name}: not in the log: {listed(map(quoted, others), 8)}.")
        findings.set_aside(table, position[owner] < 0, "its unit is not in the log")
        owner = np.maximum(position[owner], 0)
    tracks = units if by_unit else units[:1]
    own = Layout(ignore=[column.name for column in clocks], decimal=layout.decimal)
    own = own.changed(date_order=layout.date_order, timezone=layout.timezone)
    log = Log.of(UnitRows(table, owner, len(tracks), keys), None, tracks, own, findings)
    log = log.changed(
        time_unit=calendar.time_unit, length=calendar.length, origin=calendar.records.in_service
    )
    log = log.changed(dated=not by_unit or _holds_dates(clocks[0]))
    if log.dated and not calendar.dated:
        findings.refuse(
            f"{table.name} has dates, and the log has none. Read the log with "
            f"{option('in_service')} and a {option('time_unit')} such as days, or give the "
            "conditions as unit, start and stop, in ages."
        )
    return log, clocks


def _holds_dates(column: Column) -> bool:
    named = "date" in key(column.name) and could_be_dated(column)
    return named or names_dates(column)


def _has_whole_days(log: Log, calendar: Calendar) -> bool:
    """Whether the failures have dates with no time of day. Each then stands for its day's end."""
    return not calendar.records.grouped and all(log.dates.is_midnight(failure_dates(calendar)))


def _ages(calendar: Calendar, units: np.ndarray, dates: np.ndarray) -> np.ndarray:
    if calendar.records.grouped and calendar.length == LENGTHS["months"]:  # of unlike lengths
        distinct, place = np.unique(np.nan_to_num(dates), return_inverse=True)
        moments = np.array([calendar.moment_at(pd.Timestamp(x)) for x in as_dates(distinct)])
        return moments[place] - calendar.birth[units]
    return (dates - calendar.records.in_service[units]) / calendar.length


def _fleet_rows(log: Log, calendar: Calendar, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start and stop, as ages of the first unit. A missing date leaves a hole."""
    table, dates = log.table, values_of(log, column)
    log.findings.reject(
        table,
        np.isnan(dates),
        "no readable date",
        lambda row: f"{quoted(column.cell(row))} is no date. Write one such as 2024-01-31.",
    )
    if not table.live.any():
        log.findings.refuse(f"{table.name} has no date in {quoted(column.name)}.")
    before = earlier_rows(log.records, table.live, dates, dates)
    _refuse_clashes(log, before, dates == dates[before], dates == dates[before], "has the date of")
    edges = np.unique(dates[table.live])
    steps, months = np.diff(edges), months_at(edges + DAY / 2)
    usual = np.quantile(steps, 0.5, method="lower") if len(steps) else DAY
    stops = log.dates.later(edges, usual)
    if len(steps) and (np.abs(start_of(months) - edges) < DAY / 1.5).all() and usual > 27 * DAY:
        stops = edges + start_of(months + round(usual / LENGTHS["months"])) - start_of(months)
    # Only a table with a steady step can be said to miss a date. Another lists the changes.
    steady = len(steps) > 2 and np.mean(np.abs(steps - usual) <= 0.11 * usual) > 0.5
    stops[:-1] = np.where(steady & (steps > 1.5 * usual), stops[:-1], edges[1:])
    place = np.searchsorted(edges, np.where(table.live, dates, edges[0]))
    if _has_whole_days(log, calendar):
        edges, stops = (log.dates.later(x, -DAY) for x in (edges, stops))
    elif not calendar.records.grouped:  # a failure at midnight belongs to the day that it starts
        struck = np.isin(edges, failure_dates(calendar, 1e6)) & log.dates.is_midnight(edges)
        edges = edges - _INSTANT * struck
        stops[:-1] = np.minimum(stops[:-1], edges[1:])
    return _ages(calendar, log.owner, edges[place]), _ages(calendar, log.owner, stops[place])


def _unit_rows(
    log: Log, calendar: Calendar, first: Column, last: Column
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start and stop, as ages. A row with no stop lasts to its record's end."""
    start, stop = _times(log, first), _times(log, last, closing=True)
    reject_bad_times(log, first, start, log.table.live)
    reject_bad_times(log, last, stop, ~last.blank)
    reject_backward(log, start, stop)
    stop = np.where(last.blank, np.inf, stop)
    before = earlier_rows(log.records, log.table.live, start, stop)
    touching = (before >= 0) & np.isclose(start, stop[before], rtol=1e-13, atol=0)
    start[touching] = stop[before][touching]
    same = (start == start[before]) & (stop == stop[before])
    _refuse_clashes(log, before, start < stop[before], same, "overlaps")
    if not log.dated and include_both_ends(before, start, stop, 1.0):
        log.findings.note(f"{log.table.name}: each row includes both its start and its stop.")
        start = np.maximum(start - 1, 0.0)
    if log.dated:
        times = np.append(start[log.table.live], stop[log.table.live & ~last.blank])
        # A row includes its first day and its last, unless it shares one with its neighbour.
        days = DAY * log.dates.is_midnight(times).all()
        if _has_whole_days(log, calendar):
            start = np.where(touching, start, log.dates.later(start, -days))
        else:
            followed = np.isin(np.arange(len(stop)), before[touching])
            stop = np.where(followed, stop, log.dates.later(stop, days))
        start, stop = (
            _ages(calendar, log.owner, np.where(x < np.inf, x, 0)) for x in (start, stop)
        )
    return start, np.where(last.blank, np.fmax(calendar.records.end[log.owner], start), stop)


def _times(log: Log, column: Column, closing: bool = False) -> np.ndarray:
    if log.dated:
        return log.dates.parse_loosely(column, log.table, closing)
    own = None if column.holds("m") else time_unit_of(column.name)
    if own and log.time_unit and own != time_unit_of(log.time_unit):
        if np.isfinite(factor := length_of(own) / log.length):
            return values_of(log, column) * factor
        log.findings.refuse(
            f"{log.table.name}: {quoted(column.name)} is in {own}, and the log's ages are in "
            f"{log.time_unit}. Convert one of the two."
        )
    return values_of(log, column)


def _refuse_clashes(
    log: Log, before: np.ndarray, clashing: np.ndarray, same_time: np.ndarray, verb: str
) -> None:
    """Of two rows for one time, neither can be preferred, so only an exact copy is let pass."""
    table, copies = log.table, same_time & (before >= 0)
    for column in log.unused():
        copies &= column.distinct[0] == column.distinct[0][before]
    log.findings.set_aside(table, copies, "a copy of another row")
    if len(rows := np.flatnonzero(clashing & (before >= 0) & table.live)):
        whose = f" of {log.who(rows[0])}" if log.records.keys else ""
        log.findings.refuse(
            f"{table.name}: row {table.rows[rows[0]]}{whose} {verb} row "
            f"{table.rows[before[rows[0]]]}, and only one row can hold at a time. Correct one of "
            f"the two ({counted(len(rows), 'such row')} in all)."
        )


def _values(log: Log, rows: np.ndarray, records: fleet.Records) -> pd.DataFrame:
    """The conditions in these rows, which are in order, with no blank left."""
    table, findings, owner, found = log.table, log.findings, log.owner[rows], {}
    if not log.unused():
        findings.refuse(f"{table.name} has only {table.header}. Add a column for each condition.")
    for whole in log.unused():
        column = table.require(whole.name).take(rows)  # which refuses two of one name
        title = f"{table.name}: {names_of([column])}"
        if key(column.name) in map(key, records.covariates):
            findings.refuse(f"{title} is also a covariate of the units. Rename one of the two.")
        values = pd.Series(typed_values(log, table, column))
        if values.dtype.kind == "f" and np.isinf(values).any():
            row = table.rows[rows[np.isinf(values).argmax()]]
            findings.refuse(f"{title} is infinite in row {row}. Correct it, or leave it blank.")
        words = [x for x in column.distinct[1] if x and not is_number(x)]
        if values.dtype.kind not in "biuf" and words and is_numeric(column):
            graded = len(column.distinct[1]) <= _MOST_GRADES
            (findings.note if graded else findings.warn)(
                f"{title} is read as categories, since {quoted(words[0])} is no number. If it "
                "holds amounts, correct such cells or leave them blank."
            )
        carried = values.groupby(owner).ffill()
        found[column.name] = carried.groupby(owner).bfill()
        if (lacking := found[column.name].isna()).any():
            whose = f" of {log.name(owner[lacking.argmax()])}" if log.records.keys else ""
            findings.refuse(f"{title} is blank in every row{whose}. Fill it in, or remove it.")
        if count := carried.count() - values.count():
            findings.note(f"{title} keeps its last value in {counted(count, 'blank cell')}.")
        if count := carried.isna().sum():
            findings.warn(f"{title} takes its first value in {counted(count, 'blank')} before it.")
    return pd.DataFrame(found)


def _without_holes(log: Log, given: Conditions, records: fleet.Records) -> Conditions:
    """Each row lasts until the next. That may bridge any time not watched, and little else."""
    first, last, tracks = given.offsets[:-1], given.offsets[1:] - 1, np.arange(len(log.units))
    whole = Spans(np.arange(records.n_units), records.entry, records.end)
    own = records.windows or whole.windows(records.n_units)
    by_track = UnitRows(log.table, given.track, len(tracks), [])
    entry = by_track.least(records.entry + given.shift)
    end = by_track.greatest(records.end + given.shift)
    reach, shift = np.maximum(given.stop[last], end), given.shift[own.owners]
    watched = Spans(given.track[own.owners], own.start + shift, own.stop + shift)
    ahead = Spans(tracks, end, np.maximum(given.start[last], end))
    needed = watched.plus(ahead).joined().windows(len(tracks))
    stop = np.roll(given.start, -1)
    stop[last] = reach
    holes = Spans(np.repeat(tracks, last - first + 1), given.stop, stop)
    holes = holes.plus(Spans(tracks, np.minimum(entry, given.start[first]), given.start[first]))
    missed = np.subtract(
        *(needed.so_far(needed.length, holes.owner, x) for x in (holes.stop, holes.start))
    )
    usual = np.median(given.stop - given.start)
    most = np.minimum(_MOST_ROWS * usual, _MOST_SHARE * (end - entry))[holes.owner]
    missed[missed < 1e-6 * most] = 0.0  # rounding
    if (long := missed > 1.001 * np.maximum(most, _WEEKEND * usual * given.shared)).any():
        unit, since, until = (x[long.argmax()] for x in holes)
        whose = "" if given.shared else f" for {log.name(unit)}"
        log.findings.refuse(
            f"{log.table.name} has no row{whose} from {log.when(unit, since)} to "
            f"{log.when(unit, until)}, which is too long to fill in "
            f"({counted(long.sum(), 'such hole')} in all). Add the rows, or "
            f"shorten the record with {option('since' if log.dated else 'entry')} or "
            f"{option('as_of' if log.dated else 'end')}."
        )
    if count := np.count_nonzero(missed):
        log.findings.note(
            f"{log.table.name} has {counted(count, 'small hole')}. The row before holds on there, "
            "or else the first row."
        )
    return replace(given, stop=stop, reach=reach[given.track] - given.shift)
