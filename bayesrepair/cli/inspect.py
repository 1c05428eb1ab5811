"""The `inspect` command, which needs neither PyMC nor a compiler."""

from typing import Annotated

import typer

from bayesrepair._files import csv_text
from bayesrepair.cli.console import Json, say, say_csv, say_json
from bayesrepair.cli.reading import LogFile, Reading, read_fleet, with_read_options


@with_read_options
def inspect(
    file: LogFile,
    reading: Reading,
    tidy: Annotated[bool, typer.Option("--tidy", help="Print the log as tidy CSV.")] = False,
    json: Json = False,
) -> None:
    """Say how a failure log is read, without fitting anything."""
    fleet = read_fleet(file, reading)
    if tidy:
        say_csv(csv_text(fleet.to_frame()))
    elif json:
        say_json({"units": fleet.n_units, "failures": fleet.n_failures, "notes": fleet.notes})
    else:
        say(repr(fleet))
