"""The `inspect` command, which needs neither PyMC nor a compiler."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import csv_text
from bayesrepair._wording import duration
from bayesrepair.cli.console import Json, say, say_csv, say_json
from bayesrepair.cli.reading import LogFile, Reading, read_fleet, with_read_options

if TYPE_CHECKING:
    from bayesrepair.fleet.fleet import Fleet


@with_read_options
def inspect(
    file: LogFile,
    reading: Reading,
    tidy: Annotated[bool, typer.Option("--tidy", help="Print the log as tidy CSV.")] = False,
    set_aside: Annotated[
        bool, typer.Option("--set-aside", help="Print every row that is set aside, as CSV.")
    ] = False,
    json: Json = False,
) -> None:
    """Say how a failure log is read, without fitting anything."""
    from bayesrepair.reading import read_quietly

    if tidy + set_aside + json > 1:
        raise BayesRepairError("Give only one of --tidy, --set-aside and --json.")
    if tidy or set_aside:
        fleet = read_fleet(file, reading)
        say_csv(csv_text(fleet.to_frame() if tidy else fleet.set_aside))
        return
    fleet = read_quietly(file, **reading)  # here the notes are the result
    if json:
        say_json(_facts(fleet))
    else:
        say("\n".join([repr(fleet), _outline(_facts(fleet)), "", *fleet.notes]))


def _facts(fleet: "Fleet") -> dict[str, Any]:
    records = fleet.internal
    return {
        "units": fleet.n_units,
        "failures": fleet.n_failures,
        "renewals": len(records.renewals),
        "units_without_failure": int((records.counts == 0).sum()),
        "most_failures": int(records.counts.max()),
        "time_watched": float(records.watched.sum()),
        "time_unit": fleet.time_unit,
        "covariates": list(records.covariates),
        "notes": fleet.notes,
        "set_aside": fleet.set_aside.to_dict("records"),
    }


def _outline(facts: dict[str, Any]) -> str:
    lines = [f"Time watched, in all: {duration(facts['time_watched'], facts['time_unit'])}"]
    if facts["units"] > 1:
        lines.append(f"Units with no failure: {facts['units_without_failure']:,}")
        lines.append(f"Most failures of one unit: {facts['most_failures']:,}")
    if facts["renewals"]:
        lines.append(f"Preventive renewals: {facts['renewals']:,}")
    return "\n".join(lines)
