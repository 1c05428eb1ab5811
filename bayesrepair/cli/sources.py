"""What commands that answer a question share: a SOURCE goes in, and a Result comes out.

def command(source: Source, json: Json = False) -> None:
    show(answer(read_source(source)), json)
"""

import os
import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import csv_text, expanded, write_text
from bayesrepair._spelling import option
from bayesrepair.cli.console import OUTPUT, note, say, say_json
from bayesrepair.cli.models import parse_model
from bayesrepair.cli.reading import Reading, read_fleet

if TYPE_CHECKING:
    from bayesrepair._results import Result
    from bayesrepair.fleet.fleet import Fleet
    from bayesrepair.inference.result import Fit
    from bayesrepair.inference.sources import Analysed
    from bayesrepair.model.model import Model

_MAKE_A_FIT = "Make one with `bayesrepair analyze` or `bayesrepair fit`."

Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="The folder that analyze wrote, a saved fit, or a known model: "
        '"GPP(alpha=0.3), PowerLaw(shape=1.5, scale=400)".',
    ),
]
SavedFit = Annotated[str, typer.Argument(metavar="FIT", help="A saved fit, such as fit.nc.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Of the random numbers; 0 by default.")]
Probability = Annotated[float, typer.Option(metavar="P", help="The probability of each interval.")]
Covariates = Annotated[
    list[str] | None,
    typer.Option("--covariate", metavar="NAME=VALUE", help="Of a new unit. Repeat for each."),
]
OtherFleet = Annotated[
    Path | None,
    typer.Option("--fleet", metavar="FILE", help="A failure log, in place of the fitted one."),
]
Retire = Annotated[
    list[str] | None,
    typer.Option("--retire", metavar="UNIT=WHEN", help="A planned retirement. Repeat for each."),
]
Arrive = Annotated[
    list[str] | None,
    typer.Option("--arrive", metavar="WHEN=N", help="So many new units then. Repeat for each."),
]
UsageAhead = Annotated[
    list[str] | None,
    typer.Option(
        "--usage", metavar="[UNIT=]AMOUNT", help="Each unit's exposure over the horizon, or one's."
    ),
]
PmEvery = Annotated[
    float | None, typer.Option(metavar="TIME", help="The interval of preventive work, or inf.")
]
TableFile = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="Write the whole table here, as CSV."),
    OUTPUT,
]


def read_fit(path: str, advice: str = _MAKE_A_FIT) -> "Fit":
    """A saved fit, or the one in a folder that `analyze` wrote."""
    from bayesrepair.inference.result import load

    if Path(path).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".parquet"):
        raise BayesRepairError(f"{path} looks like a failure log, not a saved fit. {advice}")
    return load(path)


def read_source(text: str) -> "Fit | Model | Analysed":
    """A saved fit if the text names a file, an analysis if a folder, and else a model."""
    named_like_a_file = re.search(r"\.[A-Za-z]+$", text) and not text.endswith("math.inf")
    if os.path.exists(expanded(text)) or named_like_a_file or ("(" not in text and os.sep in text):
        from bayesrepair.inference.sources import as_saved

        return as_saved(read_fit(text), text)
    try:
        return parse_model(text)
    except BayesRepairError as error:
        if not re.fullmatch(r"[\w-]+", text):
            raise
        raise BayesRepairError(f"There is no file or folder {text}. {error}") from None


def read_other_fleet(file: Path | None, reading: Reading) -> "Fleet | None":
    if file is None and reading:
        raise BayesRepairError(
            f"{option(next(iter(reading)))} says how to read a log, so it needs --fleet FILE."
        )
    return None if file is None else read_fleet(file, reading)


def require_histories(source: object, fleet: "Fleet | None", purpose: str) -> None:
    from bayesrepair.model.model import Model, require_known

    if fleet is None and isinstance(source, Model):
        require_known(source, purpose)
        raise BayesRepairError(
            f"With a known model, {purpose} needs the units' histories: add --fleet FILE."
        )


def read_when(text: str) -> float | str:
    """A number, or else words or a date, as the functions take them."""
    try:
        return float(text)
    except ValueError:
        return text


def _set_once(found: dict[str, Any], name: str, value: float | str, flag: str) -> None:
    if name in found and found[name] != value:
        raise BayesRepairError(
            f"{flag} gives {name!r} both {found[name]!r} and {value!r}. Keep one."
        )
    found[name] = value


def read_changes(retirements: list[str] | None, arrivals: list[str] | None) -> dict[str, Any]:
    """The arguments of those names, from UNIT=WHEN and WHEN=N."""
    leaving: dict[str, Any] = {}
    coming = Counter[float | str]()
    for pair in retirements or ():
        unit, sign, when = pair.rpartition("=")
        if not (unit and sign):
            raise BayesRepairError(f"Write a retirement as UNIT=WHEN, unlike {pair!r}.")
        _set_once(leaving, unit, read_when(when), "--retire")
    for pair in arrivals or ():
        when, _, count = pair.rpartition("=")
        if not (when and count.strip().isdecimal()):
            raise BayesRepairError(
                f"Write arrivals as WHEN=N, as in 2025-03-01=4, unlike {pair!r}."
            )
        coming[read_when(when)] += int(count)
    return {"retirements": leaving or None, "arrivals": coming or None}


def read_usage(given: list[str] | None) -> float | dict[str, float] | None:
    """From one AMOUNT for every unit, or from UNIT=AMOUNT pairs."""
    pairs = [text.rpartition("=") for text in given or ()]
    amounts = {unit: read_when(amount) for unit, _, amount in pairs}
    numbers = {unit: x for unit, x in amounts.items() if isinstance(x, float)}
    if len(numbers) < len(pairs) or ("" in numbers and len(numbers) > 1):
        raise BayesRepairError("Write --usage as one number, or as UNIT=AMOUNT once for each unit.")
    return numbers.get("", numbers or None)


def read_covariates(pairs: list[str] | None) -> dict[str, Any] | None:
    """NAME=VALUE pairs. A value that reads as a number is one."""
    found: dict[str, Any] = {}
    for pair in pairs or ():
        name, sign, value = pair.partition("=")
        if not (name and sign):
            raise BayesRepairError(f"Write a covariate as NAME=VALUE, unlike {pair!r}.")
        _set_once(found, name, read_when(value), "--covariate")
    return found or None


def show(result: "Result", json: bool, out: Path | None = None, **more: Any) -> None:
    """Print the result as text, or as JSON with `more` added. `out` gets its table as CSV."""
    from bayesrepair.report.plain import flat, plain

    if out is not None:
        write_text(out, csv_text(flat(result.to_frame())))
        note(f"Wrote {out}.")
    if json:
        say_json(plain(result) | plain(more))
    else:
        say(repr(result))
