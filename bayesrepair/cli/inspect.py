"""The `inspect` command, which needs neither PyMC nor a compiler."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import csv_text
from bayesrepair._spelling import option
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
    from bayesrepair.fleet.overview import in_words, overview_of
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
        say_json(overview_of(fleet)._asdict())
    else:  # here the notes are the result
        say("\n".join([repr(fleet), *in_words(overview_of(fleet))]))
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
