"""Layer 1: reading a failure log into a Fleet. `steps` has the order of its four folders."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from typing import IO, Any, Protocol, TypeAlias

import numpy as np

from bayesrepair._errors import BayesRepairWarning, warn
from bayesrepair._notes import Severity
from bayesrepair.fleet.fleet import WARNING, Acceleration, Fleet
from bayesrepair.reading.steps import reading_of


class Frame(Protocol):
    """A pandas or polars DataFrame."""

    @property
    def columns(self) -> object: ...


LogSource: TypeAlias = (
    str | PathLike[str] | IO[str] | IO[bytes] | Frame | Fleet | Sequence[object] | np.ndarray
) | Mapping[Any, object]
# An age or a date: one value, the name of a column, or a value for each unit.
UnitFact: TypeAlias = float | str | date | np.datetime64 | Sequence[object] | Mapping[Any, object]


def read(
    source: LogSource,
    *,
    unit: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    event: str | None = None,
    start: str | None = None,
    count: str | Sequence[str] | None = None,
    repair_type: str | None = None,
    at_risk: str | None = None,
    shipped: str | None = None,
    exposure: str | None = None,
    cause: str | None = None,
    cost: str | Sequence[str] | None = None,
    currency: str | None = None,
    downtime: str | None = None,
    restored: str | None = None,
    ignore: str | Sequence[str] | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    merge: str | float | Sequence[str | float] | None = None,
    spellings: str | None = None,
    grouped: bool | None = None,
    cumulative: bool | None = None,
    missing: str | None = None,
    meter_resets: bool = False,
    codes: Mapping[Any, str] | str | None = None,
    at_zero: str | None = None,
    gaps: bool | None = None,
    wide: bool | None = None,
    time_unit: str | None = None,
    acceleration: Acceleration | None = None,
    split_renewals: bool = False,
    skip_bad_rows: bool = False,
    end: UnitFact | None = None,
    entry: UnitFact | None = None,
    in_service: UnitFact | None = None,
    retired: UnitFact | None = None,
    since: UnitFact | None = None,
    as_of: UnitFact | None = None,
    register: LogSource | None = None,
    register_unit: str | Sequence[str] | None = None,
    register_sheet: str | int | None = None,
    windows: LogSource | None = None,
    conditions: LogSource | None = None,
    settings: str | PathLike[str] | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
) -> Fleet:
    """Read the failure histories in a log, whatever its layout. `Fleet.notes` says how it was read.

    Most logs need no option. Where two readings are possible, or the end of observation is not
    stated, one error puts every question, and ends with the options for the likeliest answers.
    Columns are found by their cells and their names. Name one to override that, or give "none".

    `end`, `entry`, `in_service`, `retired`, `since` and `as_of` each take one value, a column's
    name, or a dict by unit.

    Args:
        source: A CSV, TSV, Excel, ods or Parquet file, a pandas or polars DataFrame, or a list or
            dict of each unit's failure ages.
        unit: The column that names the unit. Several are joined as part/serial, and also kept as
            covariates.
        time: The column of each event's age, date, gap or period, or the stop of a start/stop row.
            For a table with a row for each unit, give several columns, or a pattern such as
            "Failure *". For a date in several columns, write "Year + Month + Day".
        event: The column that says what happened.
        start: The column with the start of a start/stop row.
        count: The column of the failures that a row stands for. Several are added up.
        repair_type: The column that says minimal, harmful or perfect, or is blank.
        at_risk: Beside a count, the column with the size of its cohort.
        shipped: Beside a count for each period, the column of the units that entered service then.
        exposure: Beside a count, the column with its miles or running hours.
        cause: The column of each failure's cause.
        cost: The column of each event's cost. Several, such as labour and parts, are added up.
        currency: The sign or code that money is shown with, such as "€" or "NOK". By default it is
            the one in the costs' cells or heading. Nothing is converted.
        downtime: The column of each event's downtime. That is in the unit which the column names,
            and otherwise in hours, unless one is added: "Outage (minutes)". For one in two columns,
            write "Hours + Minutes".
        restored: The column that says when each outage ended, or how long it lasted, or of a unit's
            states. Rows that overlap or follow on are then one failure, with their whole downtime.
        ignore: Columns that are neither used nor asked about.
        where: Keeps the rows with these values, as {"Status": ["CLOSE", "COMP"]} does, or without
            them, as "Status!=CAN" does. A * stands for any text. A unit's own column keeps whole
            units. In a list of conditions, the values for one column add up.
        merge: The column of a job's number, whose lines are one failure. Or a time, within which a
            unit's next failure is part of the one before.
        spellings: Whether to "join" or "keep" apart names such as P-07, p7 and "P 7".
        grouped: Whether rows count the failures in intervals, or give their exact times.
        cumulative: Whether those counts are running totals, which may start again.
        missing: Whether a period with no count had no failure ("zero") or was not watched
            ("break").
        meter_resets: Whether to add a meter's earlier reading to the later ones, where it starts
            again.
        codes: Each event code's meaning, such as {1: "failure", 0: "end"}. The other meanings are
            "renewal", "pm", "start", "ignore" and "running". The code "*" stands for all others,
            and "" for a blank.
        at_zero: Whether a row at time 0 is a "start" or a "failure".
        gaps: Whether times are gaps between events, and not ages.
        wide: Whether each column is a unit.
        time_unit: A name for the unit of ages. Dates are converted to it, and by default to days.
            Numbers are not converted.
        acceleration: For a log taken under stress, the hours in the field that one hour stands for.
            The Fleet's ages are the field's. It may be a prior, whose doubt `burn_in` carries.
        split_renewals: Whether to make a unit of each cycle between preventive renewals.
        skip_bad_rows: Whether to set bad rows aside, and list them among the rows not used.
        end: The age at which observation ends (the suspension), for units with no end row. Or
            "last-failure", or "last-row" if each unit's latest row is its end and no failure.
        entry: The age at which observation starts (left truncation). In a dated log with no
            in-service dates, `entry` and `end` can be the units' ages on the dates `since` and
            `as_of`.
        in_service: The date of age 0, or "unknown" where the units' ages are not known.
        retired: The date of leaving service. A unit that has left adds nothing to a forecast, and
            one that leaves after `as_of` counts up to that date.
        since: The first date for which the log is complete. With "first-row", each unit's record
            starts at its own first row.
        as_of: The last date for which the log is complete.
        register: A table of all the units, failed or not, with their dates and covariates.
        register_unit: The register's column of units.
        register_sheet: The register's sheet. Alone, it takes the register from the log's workbook.
        windows: A table of unit, start and stop, for units that were watched with breaks.
        conditions: A table of covariates that change with time, such as load or weather. It has
            the columns unit, start and stop, in ages or dates, or date for the whole fleet. Its
            other columns are used by name. Rows past a record's end are its path ahead.
        settings: A TOML file of these options, as `bayesrepair inspect` writes one.
        sheet: The log's sheet in a workbook: a name, or a position from 1.
        header_row: The row of column names, from 1, or 0 for none.
        encoding: The text's encoding, such as "cp1251". It is detected unless given.
        delimiter: What separates the columns. It is detected unless given.
        decimal: The decimal mark, "." or ",". It is detected unless given.
        date_order: "dmy", "mdy" or "ymd", where the dates do not settle it.
        timezone: The zone of dates that name none, such as "Europe/Oslo".

    Examples:
        >>> read({"A": [120, 340], "B": []}, end=500, time_unit="hours")
        Fleet: 2 units, 2 failures, watched up to age 500 hours
        >>> log = {"Pump": ["P1", "P1"], "Date": ["2024-03-01", "2024-05-20"]}
        >>> read(log, in_service="2024-01-01", as_of="2024-06-30").to_frame()
          unit   time    event in_service
        0   P1   60.0  failure 2024-01-01
        1   P1  140.0  failure 2024-01-01
        2   P1  181.0      end 2024-01-01
    """
    given = {k: x for k, x in locals().items() if x is not None and k != "source"}
    fleet = reading_of(source, given).fleet
    for note in fleet.notes[len(source.notes) if isinstance(source, Fleet) else 0 :]:
        if note.severity >= Severity.CAUTION and note.code == "reading":
            warn(note.removeprefix(WARNING))
    return fleet


def read_quietly(source: LogSource, **options: Any) -> Fleet:
    """`read`, with its warnings in the notes alone."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesRepairWarning)
        return read(source, **options)
