"""The real failure histories that ship with the package."""

from dataclasses import replace
from pathlib import Path

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.reading import read_quietly

TIME_UNITS = {"valve_seats": "days", "halfbeak": "hours", "grampus": "hours", "cgd": "days"}


def dataset(name: str) -> Fleet:
    """A real data set that ships with the package.

    - "valve_seats": valve seat replacements on 41 diesel engines, in days (Nelson, 1995).
    - "halfbeak": one submarine diesel engine, in hours (Ascher and Feingold, 1984).
    - "grampus": another, in hours (Lee, 1980).
    - "cgd": infections of 128 patients, in days, with covariates (Fleming and Harrington).

    Args:
        name: One of those four.

    Examples:
        >>> dataset("valve_seats")
        Fleet: 41 units, 48 failures, watched up to age 761 days
    """
    if not isinstance(name, str) or name not in TIME_UNITS:
        raise BayesRepairError(
            f"No data set is named {name!r}. Choose one of {', '.join(TIME_UNITS)}."
        )
    fleet = read_quietly(file_of(name), time_unit=TIME_UNITS[name])
    return replace(fleet, notes=())  # these files need no remarks on how they were read


def file_of(name: str) -> Path:
    package = Path(__file__).parents[1]
    installed = package / "_data"
    return (installed if installed.is_dir() else package.parent / "data") / f"{name}.csv"
