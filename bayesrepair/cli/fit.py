"""The `fit` command."""

from pathlib import Path
from typing import Annotated

import typer

from bayesrepair.cli.console import Json, note, say, say_json
from bayesrepair.cli.models import parse_model
from bayesrepair.cli.reading import LogFile, Reading, read_fleet, with_read_options
from bayesrepair.cli.sources import Seed, require_output

_SAMPLER = "Sampler"


def _setting(text: str, metavar: str = "N") -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_SAMPLER)


@with_read_options
def fit(
    file: LogFile,
    reading: Reading,
    model: Annotated[
        str,
        typer.Option(
            "--model", metavar="MODEL", help='Such as gpp, minimal+gamma or "Kijima(kind=2)".'
        ),
    ] = "minimal",
    out: Annotated[Path, typer.Option(metavar="FILE", help="Save the fit here.")] = Path("fit.nc"),
    seed: Seed = None,
    json: Json = False,
    draws: Annotated[int | None, _setting("For each chain: 1,000, or more if needed.")] = None,
    tune: Annotated[int, _setting("Warm-up draws for each chain.")] = 500,
    chains: Annotated[int, _setting("The number of chains.")] = 4,
    target_accept: Annotated[float | None, _setting("0.85, or more if needed.", "P")] = None,
    cores: Annotated[int | None, _setting("How many chains run at once.")] = None,
) -> None:
    """Fit one model to a failure log, and save the fit."""
    from bayesrepair.inference import sampling
    from bayesrepair.report.plain import fit_facts

    described = parse_model(model)
    require_output(out, file)
    found = sampling.fit(
        read_fleet(file, reading),
        described,
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        target_accept=target_accept,
        cores=cores,
    )
    found.save(out)
    note(f"Wrote {out}.")
    if json:
        say_json(fit_facts(found))
    else:
        say(repr(found))
