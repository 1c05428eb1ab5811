"""The order of detection. Each detector looks at the log as far as it is read, and changes nothing.

It gives the options that it has decided, or asks. A column is judged by what it holds, and its
name is only weak evidence.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from bayesrepair.reading.apply.kinds import row_kinds
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.times import with_clock, with_times
from bayesrepair.reading.apply.units import log_of, long_log
from bayesrepair.reading.detect.codes import event_codes
from bayesrepair.reading.detect.counts import meaning_of_count, measures, points_or_counts
from bayesrepair.reading.detect.details import (
    cause_column,
    cost_and_currency,
    downtime_and_unit,
    end_of_outages,
    unit_facts,
)
from bayesrepair.reading.detect.roles import count_column, event_column, repair_column
from bayesrepair.reading.detect.shapes import shape_of
from bayesrepair.reading.detect.time_columns import date_parts, start_and_stop, time_column
from bayesrepair.reading.detect.times import (
    ages_or_gaps,
    gaps_by_name,
    local_days,
    meter,
    meter_from_new,
    rival_dates,
    thousands_in_ages,
)
from bayesrepair.reading.detect.uncoded import ends_without_codes, rows_at_zero
from bayesrepair.reading.detect.units import spellings, unit_keys
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.opening.sources import Cells
from bayesrepair.reading.questions import Options
from bayesrepair.reading.values.dates import DateReader


def detected(cells: Cells, given: Layout, findings: Findings) -> Layout:
    """It leaves its notes in `findings`. The rows that it finds bad are found again by Apply."""
    trial = replace(findings, problems=[], aside=[], lost=[])
    layout = given.changed(**shape_of(cells.log, given, trial))
    layout = layout.changed(
        **unit_keys(long_log(cells, layout, trial), cells.register, layout, trial)
    )
    log = log_of(cells, layout, trial)
    if joining := spellings(log):
        log = log_of(cells, layout.changed(**joining), trial)
    log = with_clock(_decided(log, start_and_stop, time_column, date_parts, count_column))
    log = _decided(log, local_days, event_column, repair_column)
    log = with_times(log.changed(dates=DateReader(log.layout, trial)))
    log = _decided(log, thousands_in_ages, rival_dates, points_or_counts, gaps_by_name, meter)
    log = with_times(log) if log.layout.gaps and not given.gaps else log
    log = _decided(log, event_codes, ends_without_codes, rows_at_zero)
    log = log.changed(kind=row_kinds(log))
    log = _decided(log, meaning_of_count, measures, unit_facts, meter_from_new, ages_or_gaps)
    return _decided(log, cause_column, cost_and_currency, end_of_outages, downtime_and_unit).layout


def _decided(log: Log, *detectors: Callable[[Log], Options | None]) -> Log:
    for detector in detectors:
        if options := detector(log):
            log = log.under(**options)
    return log
