"""From rows of counts to each unit's intervals, within the time for which it was watched."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrepair._trees import pick
from bayesrepair._wording import counted
from bayesrepair.fleet.calendar import LENGTHS
from bayesrepair.fleet.segments import runs
from bayesrepair.reading.apply.counts import ask_about_missing
from bayesrepair.reading.apply.log import Counts, Log, Window
from bayesrepair.reading.apply.spans import Spans
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.layout import LISTING
from bayesrepair.reading.limits import within_limit
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.months import months_at, start_of

_SLACK = 1e-9


def with_counted_intervals(log: Log) -> Log:
    """With the intervals of all its units, to which it moves their entries and ends."""
    if (given := log.counts) is None or log.start_age is None or not log.kept.any():
        return log
    window = log.window
    rows = log.rows(LISTING) & (log.start_age <= log.age) & log.kept[log.owner]
    start = np.where(np.isinf(log.start_age), window.entry[log.owner], log.start_age)
    long = np.flatnonzero(rows & (start < log.age))
    first = long[np.unique(log.owner[long] + 1j * start[long], return_index=True)[1]]
    spans = Spans(log.owner[first], start[first], log.age[first])
    if not given.fills:
        _question_holes(log, window, spans, given)
    elif log.periods is None:
        spans = spans.plus(spans.holes(window.entry, window.end, log.kept))
    else:
        spans = _every_period(log, window)
    spans, middle = _trimmed(log, window, spans, start, rows), (start + log.age) / 2
    inside = np.maximum(start, window.entry[log.owner]), np.minimum(log.age, window.end[log.owner])
    middle = np.nan_to_num(np.where(inside[0] < inside[1], np.mean(inside, axis=0), middle))
    place = np.where(rows, spans.windows(len(log.units)).holding(log.owner, middle), -1)
    _account_for_others(log, window, rows & (place < 0))
    rows &= place >= 0
    early = (start < window.entry[log.owner] - _SLACK) & (log.layout.since is not None)
    late = (log.age > window.end[log.owner] + _SLACK) & (log.layout.as_of is not None)
    shortened = rows & (given.failures > 0) & np.isfinite(log.start_age) & (early | late)
    if log.periods is not None and not given.fills and shortened.any():
        log.findings.warn(
            f"{log.table.name}: the dates of the log cut short the period of "
            f"{row_list(log.table.rows[shortened])}, whose failures all count. Check those dates."
        )
    counts = np.bincount(place[rows], given.failures[rows], len(spans.owner))
    within_limit(log.table.name, "failures", counts.sum())
    at_risk = _for_each(log, spans, given.at_risk, rows, place, steady=True)
    exposure = _for_each(log, spans, given.exposure, rows, place, steady=False)
    spans, window = _in_whole_months(log, spans)
    kept = (spans.stop > spans.start) & ((at_risk > 0) | (counts > 0))
    found = replace(pick(spans, kept).windows(len(log.units)), at_risk=at_risk[kept], grouped=True)
    if (column := log.column("exposure")) is not None:
        usage = exposure[kept] / (found.length * found.at_risk)
        found = replace(found, usage=usage, usage_name=column.name)
    log.drop_units(np.diff(found.offsets) == 0, "its unit has no interval on record")
    entry = np.append(found.start, 0)[found.offsets[:-1]]
    window = window._replace(entry=entry, end=found.last(found.stop, entry))
    log.findings.note(
        f"The failures are counts, in {counted(len(found.start), 'interval')}. Their ages within "
        "an interval are taken as unknown."
    )
    if breaks := len(pick(spans, kept).holes(window.entry, window.end, log.kept).owner):
        log.findings.note(f"{counted(breaks, 'break')} in observation, whose failures are unknown.")
    used = np.flatnonzero(rows)[kept[place[rows]]]
    used = used[np.argsort(place[used], kind="stable")]
    return log.changed(window=window, intervals=(found, used, (np.cumsum(kept) - 1)[place[used]]))


def _question_holes(log: Log, window: Window, spans: Spans, given: Counts) -> None:
    """Start/stop rows say when a unit was watched. A table by month may leave out its zeros."""
    if log.layout.missing or (log.periods is None and not given.may_be_sparse):
        return
    entry, end = window.entry, window.end
    if given.may_be_sparse and log.dated and log.origin is not None and len(spans.owner):
        entry = log.ages_at(log.dates_at(spans.start, spans.owner).min())
        end = log.ages_at(log.dates_at(spans.stop, spans.owner).max())
        entry = np.maximum(entry, 0) if log.ages_known else entry
        end = np.fmin(end, window.retirement)
    holes = spans.holes(entry, end, log.kept)
    holes = pick(holes, holes.stop - holes.start > 1e-6 * np.abs(holes.stop))
    if len(holes.owner):
        unit = holes.owner[0]
        ask_about_missing(
            log,
            f"{log.table.name} has no count for {log.name(unit)} from "
            f"{log.when(unit, holes.start[0])} to {log.when(unit, holes.stop[0])}.",
        )


def _every_period(log: Log, window: Window) -> Spans:
    """All those that overlap each unit's record."""
    assert log.periods is not None
    length, edge, by_months = log.periods
    units = np.flatnonzero(log.kept & (window.end > window.entry))
    origin, scale = np.zeros(len(log.units)), 1.0
    if log.dated and log.origin is not None:
        origin, scale = log.origin, log.length
    entry, end = (origin[units] + x[units] * scale for x in (window.entry, window.end))
    if by_months:
        entry, end = months_at(entry + 1e3), months_at(end - 1e3) + 1
    first = np.floor((entry - edge) / length + _SLACK)
    sizes = (np.ceil((end - edge) / length - _SLACK) - first).astype(np.int64)
    within_limit(log.table.name, "rows", sizes.sum())
    own, index = runs(first, sizes)
    edges = (edge + length * x for x in (index, index + 1))
    start, stop = (((start_of(x) if by_months else x) - origin[units[own]]) / scale for x in edges)
    return Spans(units[own], start, stop)


def _trimmed(log: Log, window: Window, spans: Spans, start: np.ndarray, rows: np.ndarray) -> Spans:
    """A count cannot be cut. So an interval is only shortened where the log itself stops in it."""
    entry, end = window.entry[spans.owner], window.end[spans.owner]
    left = window.retirement <= window.end
    earlier = (rows & (log.age <= window.entry[log.owner]) & (log.age > 0)).any()
    earlier |= not log.ages_known and (rows & (log.age <= 0)).any()
    later = (rows & (start >= window.end[log.owner]) & ~left[log.owner]).any()
    slack = _SLACK * (spans.stop - spans.start)
    cut = earlier & (spans.start < entry - slack) & ((entry > 0) | (not log.ages_known))
    cut |= later & (spans.stop > end + slack) & ~left[spans.owner]
    found = Spans(spans.owner, np.maximum(spans.start, entry), np.minimum(spans.stop, end))
    return pick(found, ~cut & (found.stop - found.start > slack) & log.kept[spans.owner])


def _account_for_others(log: Log, window: Window, rows: np.ndarray) -> None:
    """These rows lie in none of the intervals."""
    assert log.start_age is not None
    options, left = log.layout, window.retirement[log.owner]
    chosen = any(x is not None for x in (options.since, options.as_of, options.entry))
    impossible = ((log.age <= 0) & log.ages_known) | (log.start_age >= left) | (not chosen)
    log.reject(
        rows & log.failed & impossible,
        "outside its unit's observation",
        lambda row: (
            f"{log.who(row)} has failures up to {log.when(log.owner[row], log.age[row])}, at a "
            "time when it was not in service or not watched. Correct one of the two."
        ),
    )
    log.findings.set_aside(log.table, rows, "outside the time for which its unit was watched")


def _for_each(
    log: Log,
    spans: Spans,
    values: np.ndarray | None,
    rows: np.ndarray,
    place: np.ndarray,
    steady: bool,
) -> np.ndarray:
    """For each interval. If `steady`, one with no row takes a value that all its unit's have."""
    if values is None:
        return np.ones(len(spans.owner))
    found = np.full(len(spans.owner), np.nan)
    np.fmax.at(found, place[rows], values[rows])
    given = log.table.live & (values > 0)
    least, most = log.records.least(values, given), log.records.greatest(values, given)
    usual = np.where(steady & (least == most), most, np.nan)
    found = np.where(np.isnan(found), usual[spans.owner], found)
    if np.isnan(found).any():
        log.findings.ask(
            f"{log.table.name} does not give the exposure, or the number at risk, of "
            f"{log.name(spans.owner[np.isnan(found).argmax()])} where it has no row. Add a row "
            "with a count of 0.",
            choice("it was not watched then", missing="break"),
        )
    return found


def _in_whole_months(log: Log, spans: Spans) -> tuple[Spans, Window]:
    """The calendar's months are not of the mean length, and each still counts as one."""
    by_months = log.periods is not None and log.periods.by_months
    if not by_months or log.length != LENGTHS["months"] or log.origin is None:
        return spans, log.window
    origin = log.origin
    aligned = start_of(months_at(origin)) == origin

    def whole(units: np.ndarray, ages: np.ndarray) -> np.ndarray:
        dates = np.round(log.dates_at(ages, units), -6)
        return np.where(
            aligned[units] & (start_of(months_at(dates)) == dates), np.round(ages), ages
        )

    window = log.window._replace(retirement=whole(np.arange(len(origin)), log.window.retirement))
    return Spans(
        spans.owner, whole(spans.owner, spans.start), whole(spans.owner, spans.stop)
    ), window
