"""The rules of doubt. One warns only of what could change an answer, and asks if it is sure."""

from __future__ import annotations

from bayesrepair.fleet.records import Records
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.doubt.cells import (
    amounts_over_time,
    mixed_measures,
    placeholder_dates,
    unusual_costs,
)
from bayesrepair.reading.doubt.columns import unused_columns
from bayesrepair.reading.doubt.fleet import bursts, lost_rows, only_failed_units, tied_failures
from bayesrepair.reading.doubt.names import names_within_names, renamed_units, rounded_serials
from bayesrepair.reading.doubt.outages import (
    alternating_states,
    durations_as_clocks,
    overlapping_outages,
)
from bayesrepair.reading.doubt.rows import (
    failures_under_one_date,
    numbers_beside_counts,
    rows_of_one_length,
    verdicts_as_failures,
)
from bayesrepair.reading.doubt.silences import (
    dates_of_leaving,
    silent_end,
    silent_start,
    silent_units,
    undated_retirements,
)

_OF_ROWS = (
    alternating_states,
    durations_as_clocks,
    unused_columns,
    numbers_beside_counts,
    rows_of_one_length,
    overlapping_outages,
    verdicts_as_failures,
    failures_under_one_date,
    placeholder_dates,
    mixed_measures,
    unusual_costs,
    amounts_over_time,
    rounded_serials,
    renamed_units,
    names_within_names,
    dates_of_leaving,
    undated_retirements,
    silent_units,
    silent_start,
    silent_end,
)
_OF_THE_FLEET = (lost_rows, tied_failures, bursts, only_failed_units)


def doubt_rows(log: Log) -> None:
    """These may explain why rows are bad, so they come before those are asked about."""
    for rule in _OF_ROWS if log.kept.any() else ():
        rule(log)


def doubt_fleet(log: Log, records: Records) -> None:
    for rule in _OF_THE_FLEET:
        rule(log, records)
