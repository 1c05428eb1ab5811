"""What the times are: ages or gaps, a meter's readings, the dates of failures or of paperwork."""

from __future__ import annotations

import math
import re

import numpy as np

from bayesrepair._wording import counted
from bayesrepair.fleet.calendar import DAY
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.origins import with_ages
from bayesrepair.reading.apply.steps import with_intervals
from bayesrepair.reading.apply.times import dates_beside, meter_steps
from bayesrepair.reading.apply.windows import with_stated_window
from bayesrepair.reading.detect.spare import lacks_end
from bayesrepair.reading.detect.standards import is_tidy, standard_columns
from bayesrepair.reading.detect.time_columns import date_in_parts
from bayesrepair.reading.layout import END, FAILURE, PM, RENEWAL, RUNNING, START
from bayesrepair.reading.questions import Options, choice
from bayesrepair.reading.values.dates import DateReader, looks_dated, possible_dates
from bayesrepair.reading.values.joined_dates import joined_date
from bayesrepair.reading.values.months import looks_monthly
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import (
    is_meter,
    is_named,
    key,
    mentions,
    says_ages,
    says_no_failure,
)

_CONVINCING = math.log(100)  # odds against gaps falling by chance into the order that ages have
_UNRELATED = 0.3  # with more of its steps downward, a column is no meter
_NEARLY_ALL = 0.9
# In mean gaps. With no ageing the first failure usually takes 0.7, and with strong wear about 3.
_LONG_WAIT, _FEWEST_GAPS = 4, 8


def local_days(log: Log) -> Options | None:
    """Dates with no time of day are whole days wherever they are, so they need no time zone."""
    if log.layout.timezone is None or log.layout.conditions is not None:
        return None
    reader = DateReader(log.layout.changed(timezone=None), log.findings)
    dates = reader.parse(log.clock, log.table) if log.dated else np.zeros(0)
    return None if reader.zoned or np.nansum(dates % DAY) else {"timezone": None}


def rival_dates(log: Log) -> None:
    """A usual name does not win in silence over a column of earlier dates."""
    if not log.dated or "time" in log.layout.given or log.layout.start or looks_monthly(log.clock):
        return
    parts = date_in_parts(log)
    for column in [*filter(looks_dated, log.unused()), *([joined_date(parts)] if parts else [])]:
        of_another_event = mentions(column.name, "latest", "earlier") or says_no_failure(
            column.name
        )
        if (
            of_another_event
            or column.blank.mean() > 1 - _NEARLY_ALL
            or not log.records.varies(column)
        ):
            continue
        lags = log.written - np.fmax.reduce(possible_dates(column, log.table, log.dates))
        lags, constant = lags[~np.isnan(lags)], not log.records.varies(log.clock)
        if constant or (len(lags) and np.mean(lags >= 0) >= _NEARLY_ALL and np.median(lags) >= DAY):
            how = "never changes within a unit, unlike" if constant else "is later than"
            late = mentions(log.clock.name, "paperwork") or not is_named(log.clock.name, "date")
            log.findings.doubt(
                constant or (late and not mentions(column.name, "paperwork", "job")),
                f"{log.table.name}: {quoted(log.clock.name)} {how} {quoted(column.name)}.",
                choice("that dates the failures", time=column.name),
                choice("not", time=log.layout.time),
            )


def question_thousands(log: Log, column: Column, sure: bool) -> None:
    """Money and meters seldom have three decimals, so points before three may be separators."""
    if column.text is None or column.typed is not None or log.layout.decimal or is_tidy(log.table):
        return
    marked = [text for text in column.sample() if "." in text or "," in text]
    grouped = all(re.fullmatch(r"-?[1-9]\d{0,2}(\.\d{3})+", text) for text in marked)
    if grouped and len(marked) >= 3 and log.table.usual_decimal == ".":
        log.findings.doubt(
            sure,
            f"{log.table.name}: each point in {quoted(column.name)} has three figures after it, "
            f"as in {marked[0]}.",
            choice("it separates thousands", decimal=","),
            choice("it is the decimal mark", decimal="."),
        )


def thousands_in_ages(log: Log) -> None:
    by_distance = log.time_unit in ("km", "miles") or is_meter(log.clock.name)
    if not log.dated and (by_distance or log.time_unit in ("hours", "cycles")):
        question_thousands(log, log.clock, sure=by_distance)


def gaps_by_name(log: Log) -> Options | None:
    if log.layout.gaps is not None:
        return None
    if log.layout.grouped or log.dated or log.column("start"):
        return {"gaps": False}
    if is_named(log.clock.name, "gap"):
        return {"gaps": True}
    surpyval = standard_columns(log.table).get("time") is log.clock and key(log.clock.name) == "x"
    return {"gaps": False} if surpyval or says_ages(log.clock.name) else None


def meter(log: Log) -> None:
    """Ages that fall as their dates rise are from a meter that was reset, or are no ages."""
    if log.dated or log.layout.gaps or log.column("start"):
        return
    if (steps := meter_steps(log)) is None or not steps.falls.any():
        return
    first = int((steps.resets if steps.resets.any() else steps.falls).argmax())
    before, after = steps.before[first], steps.after[first]
    text = (
        f"{log.table.name}, row {log.table.rows[after]}: {quoted(log.clock.name)} of "
        f"{log.who(after)} falls from {log.clock.cell(before)} to {log.clock.cell(after)}"
    )
    reset = choice("its meter was reset or replaced", meter_resets=True)
    if steps.dates is None:
        if log.layout.meter_resets:
            log.findings.warn(f"{text}, which is too little for a reset. Check the two readings.")
        elif steps.resets.any() and steps.falls.mean() < 1 - _NEARLY_ALL:  # the rows are in order
            log.findings.warn(f"{text}, and is read as an earlier failure.", reset)
        return
    text += f" while {quoted(steps.dates.name)} rises ({counted(steps.falls.sum(), 'such step')})."
    dismissal = choice("those dates are not the events'", ignore=[steps.dates.name])
    if steps.falls.mean() > _UNRELATED and steps.falls.sum() > 2:
        by_date = choice("the dates are the failures'", time=steps.dates.name)
        log.findings.doubt(
            "time" not in log.layout.given, f"{text} So it may be no age.", by_date, dismissal
        )
    elif steps.resets.any():
        log.findings.ask(f"{text} Correct any reading that is wrong.", reset, dismissal)
    else:
        log.findings.warn(f"{text} The readings are used as they stand.", dismissal)


def meter_from_new(log: Log) -> None:
    """A log of one year has its units' readings in that year, and none of their earlier lives."""
    if log.dated or log.layout.entry is not None or log.layout.gaps or log.layout.grouped:
        return
    if not (dates := dates_beside(log)) or log.column("start") or log.rows(START).any():
        return
    failed = log.rows(FAILURE)
    gaps = log.pairs(failed, log.written).steps(log.written)
    first = log.records.least(log.written, failed)
    if len(gaps) >= _FEWEST_GAPS and np.nanmedian(first) > _LONG_WAIT * gaps.mean():
        log.findings.doubt(
            lacks_end(log) and not log.rows(END).any() and "time" not in log.layout.given,
            f"{log.table.name}: by {quoted(log.clock.name)}, a unit's first failure usually comes "
            f"at {np.nanmedian(first):,.0f}, and later ones {gaps.mean():,.0f} apart. Each is "
            "taken to be watched from 0, which makes the rate too low if the log began later.",
            choice("the log is of a stretch of the calendar", time=dates[0].name),
            choice("a column has each unit's reading when it began", entry=...),
            choice("it holds their whole lives", entry=0),
        )


def ages_or_gaps(log: Log) -> Options | None:
    """For a column that could be either."""
    if log.layout.gaps is not None or (is_tidy(log.table) and log.rows(END).any()):
        return None
    rows = log.rows(FAILURE, RENEWAL, END, START, RUNNING, PM) & (log.written >= 0)
    pairs = log.pairs(rows)
    steps, sizes = pairs.steps(log.written), log.records.tally(rows & (log.written > 0))
    if sizes.max(initial=0) < 2:
        return None  # both readings give the same ages
    in_order = (steps >= 0).all() or (steps <= 0).all()
    if (ends := log.rows(END)).any():
        if in_order or ends[pairs.before].any():
            return None  # as a gap, the end would be its unit's last row
        final = log.records.greatest(log.written, ends) >= log.records.greatest(log.written, rows)
        ended = (log.records.tally(ends) > 0) & (sizes > 1)
        standard = standard_columns(log.table).get("time") is log.clock
        convincing = standard or np.log(sizes[ended & final]).sum() > _CONVINCING
        if 2 * final[ended].sum() >= ended.sum() and convincing:
            return None
    elif in_order and sum(map(math.lgamma, sizes[sizes > 1][:100] + 1)) > _CONVINCING:
        log.findings.note("Times are ages, not gaps, since each unit's times are in order.")
        return {"gaps": False}
    else:
        end = with_stated_window(with_ages(with_intervals(log))).window.end
        totals = np.bincount(log.owner[rows], log.written[rows], len(sizes))
        if (totals > end * (1 + 1e-9))[sizes > 1].mean() > (0 if in_order else 0.5):
            log.findings.note(
                "Times are ages, not gaps, since each unit's times would add up to more "
                "than the end."
            )
            return {"gaps": False}
    ways = [choice("they are ages", gaps=False), choice("they are gaps", gaps=True)]
    log.findings.ask(
        f"{log.table.name}: the times in {quoted(log.clock.name)} could be ages, or gaps "
        "between events.",
        *(ways if in_order else ways[::-1]),
    )
