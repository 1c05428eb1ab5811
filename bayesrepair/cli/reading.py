"""The options of `read`, which every command that takes a failure log has too."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesrepair.cli.console import note
from bayesrepair.cli.options import options_of
from bayesrepair.cli.signatures import declaration_of

if TYPE_CHECKING:
    from bayesrepair.fleet.fleet import Fleet

Reading = dict[str, Any]  # the options that the user gave, as keyword arguments of `read`
OPTIONS = options_of("read", declaration_of("read")[1])


def read_fleet(file: str | Path, reading: Reading) -> "Fleet":
    """Read the log, and say on standard error how it was understood."""
    from bayesrepair.reading import read_quietly

    fleet = read_quietly(Path(file), **reading)
    for line in fleet.notes:
        note(line)
    return fleet
