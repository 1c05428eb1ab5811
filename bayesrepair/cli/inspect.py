"""The `inspect` command, which needs neither PyMC nor a compiler."""

from pathlib import Path

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import csv_text
from bayesrepair._spelling import option
from bayesrepair.cli.asking import answered, at_a_terminal
from bayesrepair.cli.console import note, say, say_csv, say_json
from bayesrepair.cli.reading import Reading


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
    from bayesrepair.reading.steps import reading_of, save_settings

    if tidy + set_aside + json > 1:
        raise BayesRepairError("Give only one of --tidy, --set-aside and --json.")
    if ask or (ask is None and not json and at_a_terminal()):
        reading = answered(file, reading)
    read = reading_of(file, reading)
    fleet = read.fleet
    if tidy or set_aside:
        for line in fleet.notes:
            note(line)
        say_csv(csv_text(fleet.to_frame() if tidy else fleet.set_aside))
    elif json:
        say_json(overview_of(fleet)._asdict() | {"set_aside": fleet.set_aside.to_dict("records")})
    else:  # here the notes are the result
        say("\n".join([repr(fleet), *in_words(overview_of(fleet))]))
    if write_settings is not None:
        save_settings(file, reading, read, write_settings)
        flag = option("settings", write_settings)
        note(f"Wrote {write_settings}. Give it to any command as {flag}.")
