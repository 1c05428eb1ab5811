"""The `fit` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import require_writable
from bayesrepair.cli.console import Json, note, say, say_json
from bayesrepair.cli.models import parse_model
from bayesrepair.cli.reading import LogFile, Reading, read_fleet, with_read_options
from bayesrepair.cli.sources import Seed, show


def _setting(text: str, metavar: str = "N") -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Sampler")


def _grouping(text: str, metavar: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Fitting by group")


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
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Where to save: fit.nc, or with --by the folder groups."),
    ] = None,
    seed: Seed = None,
    json: Json = False,
    draws: Annotated[int | None, _setting("For each chain: 1,000, or more if needed.")] = None,
    tune: Annotated[int, _setting("Warm-up draws for each chain.")] = 500,
    chains: Annotated[int, _setting("The number of chains.")] = 4,
    target_accept: Annotated[float | None, _setting("0.85, or more if needed.", "P")] = None,
    cores: Annotated[int | None, _setting("How many chains run at once.")] = None,
    by: Annotated[list[str] | None, _grouping("Fit each of its values apart.", "COLUMN")] = None,
    horizon: Annotated[float | None, _grouping("Forecast each group this far.", "TIME")] = None,
    workers: Annotated[int | None, _grouping("Local processes; one for each core.", "N")] = None,
    cluster: Annotated[str | None, _grouping("The address of a Dask scheduler.", "ADDRESS")] = None,
) -> None:
    """Fit one model to a failure log, or to each group in it, and save the fit."""
    from bayesrepair.inference import sampling
    from bayesrepair.report.plain import fit_facts

    described = parse_model(model)
    sampler: dict[str, Any] = {"seed": seed, "draws": draws, "tune": tune, "chains": chains}
    sampler["target_accept"] = target_accept
    grouping: dict[str, Any] = {"horizon": horizon, "workers": workers, "cluster": cluster}
    if by:
        from bayesrepair.groups.fitting import fit_groups

        if cores is not None:
            raise BayesRepairError("With --by, give --workers in place of --cores.")
        fleet = read_fleet(file, reading)
        fits = fit_groups(fleet, described, by, out or "groups", **sampler, **grouping)
        show(fits, json)
        raise typer.Exit(0 if any(fits) else 2)
    if stray := [name for name, value in grouping.items() if value is not None]:
        raise BayesRepairError(f"--{stray[0]} is for fitting by group, so it needs --by COLUMN.")
    require_writable(out := out or Path("fit.nc"))
    found = sampling.fit(read_fleet(file, reading), described, **sampler, cores=cores)
    found.save(out)
    note(f"Wrote {out}.")
    if json:
        say_json(fit_facts(found))
    else:
        say(repr(found))
