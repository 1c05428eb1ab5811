"""The options of `read`, defined once for every command that takes a failure log.

@with_read_options
def command(file: LogFile, reading: Reading, horizon: float = 1) -> None:
    fleet = read_fleet(file, reading)
"""

import functools
from collections.abc import Callable
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrepair.cli.console import note

if TYPE_CHECKING:
    from bayesrepair.fleet.fleet import Fleet

LogFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The failure log: CSV, TSV, xlsx or Parquet.")
]
Reading = dict[str, Any]  # the options that the user gave, as keyword arguments of `read`

_COLUMNS = "Reading: columns (found by their names, unless given)"
_MEANING = "Reading: what the rows mean"
_WINDOW = "Reading: when units were watched"
_FILE = "Reading: the file's form (detected, unless given)"


def _option(name: str, panel: str, metavar: str | None, text: str, kind: Any = str) -> Parameter:
    pairs = {"gaps": "--gaps/--ages", "wide": "--wide/--long", "grouped": "--grouped/--exact"}
    pairs["cumulative"] = "--cumulative/--not-cumulative"
    flag = pairs.get(name, "--" + name)
    settings = typer.Option(
        flag.replace("_", "-"), metavar=metavar, help=text, rich_help_panel=panel
    )
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, settings]
    )


OPTIONS = [
    _option("unit", _COLUMNS, "COLUMN", "Names the unit. Repeat to join columns.", list[str]),
    _option("time", _COLUMNS, "COLUMN", "The age or date of each event. Or several: 'Failure *'."),
    _option("event", _COLUMNS, "COLUMN", "Says what happened: a failure, the end, a renewal."),
    _option("start", _COLUMNS, "COLUMN", "The age at which a start/stop row starts."),
    _option(
        "count", _COLUMNS, "COLUMN", "A row's number of failures. Repeat to add columns.", list[str]
    ),
    _option("repair_type", _COLUMNS, "COLUMN", "Holds minimal, harmful, perfect or a blank."),
    _option("at_risk", _COLUMNS, "COLUMN", "The number of units that a count is for."),
    _option("exposure", _COLUMNS, "COLUMN", "The miles or running hours that a count is for."),
    _option("cause", _COLUMNS, "COLUMN", "Each failure's cause or mode."),
    _option("cost", _COLUMNS, "COLUMN", "Each event's cost. Repeat to add columns.", list[str]),
    _option(
        "downtime", _COLUMNS, "COLUMN", "Each failure's downtime: hours, or 'COLUMN (minutes)'."
    ),
    _option(
        "ignore", _COLUMNS, "COLUMN", "Is not used or asked about. Repeat for each.", list[str]
    ),
    _option(
        "where",
        _MEANING,
        "COLUMN=A,B",
        "Keep only such rows; != drops them. Repeat for each.",
        list[str],
    ),
    _option(
        "merge",
        _MEANING,
        "COLUMN|TIME",
        "One job's lines, or failures so close, are one.",
        list[str],
    ),
    _option(
        "grouped", _MEANING, None, "Rows count failures by interval, or give their times.", bool
    ),
    _option("cumulative", _MEANING, None, "Counts are running totals.", bool),
    _option(
        "missing", _MEANING, "zero|break", "A period with no count had none, or was not watched."
    ),
    _option(
        "meter_resets", _MEANING, None, "Add a meter's earlier reading where it starts again.", bool
    ),
    _option(
        "codes",
        _MEANING,
        "CODE=MEANING,...",
        "Each event code's meaning: 1=failure,0=end. Repeat to add codes.",
        list[str],
    ),
    _option("at_zero", _MEANING, "start|failure", "What a row at time 0 is."),
    _option("gaps", _MEANING, None, "Times are gaps between events, or they are ages.", bool),
    _option("wide", _MEANING, None, "Each column is a unit, or each row is an event.", bool),
    _option("time_unit", _MEANING, "NAME", "The unit of ages, such as hours. Dates give days."),
    _option(
        "acceleration",
        _MEANING,
        "FACTOR",
        'Of a test: 8, "Between(5, 12)", or from °C and eV, "arrhenius(125, 55, 0.7)".',
    ),
    _option("split_renewals", _MEANING, None, "Make a unit of each renewal cycle.", bool),
    _option("skip_bad_rows", _MEANING, None, "Set bad rows aside and list them.", bool),
    _option("end", _WINDOW, "AGE|COLUMN", "Where observation ends. Or last-failure, or last-row."),
    _option("entry", _WINDOW, "AGE|COLUMN", "The age at which observation starts."),
    _option("in_service", _WINDOW, "DATE|COLUMN", "The date of age 0, in a dated log. Or unknown."),
    _option("retired", _WINDOW, "DATE|COLUMN", "The date on which a unit left service."),
    _option("since", _WINDOW, "DATE", "The date on which a dated log begins. Or first-row."),
    _option("as_of", _WINDOW, "DATE", "The date up to which a dated log is complete."),
    _option("register", _WINDOW, "FILE", "A table of all units, failed or not.", Path),
    _option("register_unit", _WINDOW, "COLUMN", "Names the unit in the register.", list[str]),
    _option("register_sheet", _WINDOW, "NAME", "The workbook's sheet that holds the register."),
    _option(
        "windows", _WINDOW, "FILE", "A table of unit, start and stop, if there were breaks.", Path
    ),
    _option("settings", _MEANING, "FILE", "Options in a TOML file, as inspect writes one.", Path),
    _option("sheet", _FILE, "NAME", "The workbook's sheet that holds the log."),
    _option("header_row", _FILE, "N", "The row of column names, from 1; 0 if none.", int),
    _option("encoding", _FILE, "NAME", "Such as utf-8 or cp1252."),
    _option("delimiter", _FILE, "CHARACTER", "What separates the cells; tab for a tab."),
    _option("decimal", _FILE, ".|,", "The decimal mark."),
    _option("date_order", _FILE, "dmy|mdy|ymd", "How to read a date such as 01/02/03."),
    _option("timezone", _FILE, "NAME", "The zone of dates that name none, such as Europe/Oslo."),
]


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every option of `read`. They arrive in its `reading` parameter."""
    own = signature(command, eval_str=True)
    parameters = [p for p in own.parameters.values() if p.name != "reading"] + OPTIONS

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {option.name: arguments.pop(option.name, None) for option in OPTIONS}
        given["codes"] = ",".join(given["codes"] or ()) or None
        if given["acceleration"] is not None:
            from bayesrepair.reading.acceleration_text import parse_acceleration

            given["acceleration"] = parse_acceleration(given["acceleration"])
        command(**arguments, reading={k: v for k, v in given.items() if v not in (None, [])})

    run.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def read_fleet(file: Path, reading: Reading) -> "Fleet":
    """Read the log, and say on standard error how it was understood."""
    from bayesrepair.reading import read_quietly

    fleet = read_quietly(file, **reading)
    for line in fleet.notes:
        note(line)
    return fleet
