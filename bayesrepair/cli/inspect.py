"""The `inspect` command, which needs neither PyMC nor a compiler."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import csv_text
from bayesrepair._spelling import option
from bayesrepair._wording import duration
from bayesrepair.cli.asking import answered, at_a_terminal
from bayesrepair.cli.console import note, say, say_csv, say_json
from bayesrepair.cli.reading import Reading

if TYPE_CHECKING:
    from bayesrepair.fleet.fleet import Fleet
    from bayesrepair.reading.layout import Layout


def inspect(
    file: Path,
    reading: Reading,
    tidy: bool,
    set_aside: bool,
    json: bool,
    write_settings: Path | None = None,
    ask: bool | None = None,
) -> None:
    """Say how a failure log is read, without fitting anything."""
    from bayesrepair.reading.steps import reading_of

    if tidy + set_aside + json > 1:
        raise BayesRepairError("Give only one of --tidy, --set-aside and --json.")
    if ask or (ask is None and not json and at_a_terminal()):
        reading = answered(file, reading)
    fleet, layout, _ = reading_of(file, reading)
    if tidy or set_aside:
        for line in fleet.notes:
            note(line)
        say_csv(csv_text(fleet.to_frame() if tidy else fleet.set_aside))
    elif json:
        say_json(_facts(fleet))
    else:  # here the notes are the result
        say("\n".join([repr(fleet), _outline(_facts(fleet)), "", *fleet.notes]))
    if write_settings is not None:
        _save(file, reading, layout, fleet, write_settings)


def _save(file: Path, reading: Reading, layout: "Layout", fleet: "Fleet", path: Path) -> None:
    """With what was detected too, if saying so outright gives the same fleet."""
    from bayesrepair.reading.settings import detected_options, resolved, write_settings
    from bayesrepair.reading.steps import reading_of

    given = resolved(reading)
    if "as_of" in given:
        given["last_row"] = layout.last_row
    whole = given | detected_options(layout)
    with suppress(BayesRepairError):
        if reading_of(file, whole).fleet.to_frame().equals(fleet.to_frame()):
            given = whole
    write_settings(given, path)
    note(f"Wrote {path}. Give it to any command as {option('settings', path)}.")


def _facts(fleet: "Fleet") -> dict[str, Any]:
    records = fleet.internal
    return {
        "units": int(records.members.sum()),
        "cohorts": fleet.n_units if records.pooled else 0,
        "intervals": len(records.window_counts) if records.grouped else 0,
        "ages_known": records.ages_known,
        "failures": fleet.n_failures,
        "renewals": len(records.renewals),
        "preventive_work": len(records.pms),
        "units_without_failure": int((records.counts == 0).sum()),
        "most_failures": int(records.counts.max()),
        "time_watched": float(records.watched.sum()),
        "time_unit": fleet.time_unit,
        "covariates": list(records.covariates),
        "conditions": list(records.conditions.values) if records.conditions else [],
        "notes": fleet.notes,
        "set_aside": fleet.set_aside.to_dict("records"),
    }


def _outline(facts: dict[str, Any]) -> str:
    unit = facts["time_unit"]
    if facts["cohorts"]:
        unit = f"unit-{unit}" if unit else "time units, over all the units"
    lines = [f"Time watched, in all: {duration(facts['time_watched'], unit)}"]
    if facts["units"] > 1 and not facts["cohorts"]:
        lines.append(f"Units with no failure: {facts['units_without_failure']:,}")
        lines.append(f"Most failures of one unit: {facts['most_failures']:,}")
    if facts["renewals"]:
        lines.append(f"Preventive renewals: {facts['renewals']:,}")
    return "\n".join(lines)
