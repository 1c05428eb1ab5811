"""The commands that judge a model: `compare`, `check` and `backtest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesrepair as br
from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair.cli.console import Json
from bayesrepair.cli.models import parse_model
from bayesrepair.cli.reading import Reading, read_fleet, with_read_options
from bayesrepair.cli.sources import (
    OtherFleet,
    Probability,
    Seed,
    Source,
    TableFile,
    read_fit,
    read_other_fleet,
    read_source,
    read_when,
    require_histories,
    show,
)


def compare(
    fits: Annotated[
        list[str], typer.Argument(metavar="FIT...", help="Two or more saved fits of one log.")
    ],
    refit: Annotated[
        bool, typer.Option("--refit/--no-refit", help="Fit again without a unit that sways a fit.")
    ] = True,
    out: TableFile = None,
    json: Json = False,
) -> None:
    """Say which of several fits predicts best, and whether the data can tell."""
    show(br.compare({path: read_fit(path) for path in fits}, refit=refit), json, out)


@with_read_options
def check(
    source: Source,
    reading: Reading,
    fleet: OtherFleet = None,
    out: TableFile = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Say whether a model could have produced the record, and what to try if not."""
    given, units = read_source(source), read_other_fleet(fleet, reading)
    require_histories(given, units, "check")
    found = br.check(given, units, seed=seed)
    show(found, json, out, sensitivity=found.sensitivity)


@with_read_options
def backtest(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A failure log, a saved fit, or analyze's folder."),
    ],
    reading: Reading,
    model: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help="The model to try on a log.")
    ] = None,
    holdout: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="How much of each history to hide; 0.25 by default."),
    ] = None,
    horizon: Annotated[
        str | None, typer.Option(metavar="TIME", help="Or else, how much time to hide.")
    ] = None,
    origins: Annotated[
        int | None, typer.Option(metavar="N", help="Replay so many periods, back to back.")
    ] = None,
    cuts: Annotated[
        list[str] | None,
        typer.Option("--cut", metavar="DATE", help="Or replay from this date. Repeat for each."),
    ] = None,
    out: TableFile = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Hide the end of the record, fit again, and score the forecast of what was hidden."""
    rolling: dict[str, Any] = {}
    if origins is not None or cuts:
        rolling = {"origins": origins, "cuts": [read_when(cut) for cut in cuts or ()] or None}
    subject: Any
    described, saved = None, file.suffix == ".nc" or file.is_dir()
    if not saved and (model is not None or rolling):
        described = None if model is None else parse_model(model)
        subject = read_fleet(file, reading)
    elif model is not None or reading:
        name = "model" if model else next(iter(reading))
        raise BayesRepairError(
            f"{option(name)} is for a failure log. Give a saved fit alone, or a log with "
            "--model or --origins."
        )
    else:
        advice = "Add --model, as in --model minimal, or --origins 4; or give a saved fit."
        subject = read_source(str(file)) if rolling else read_fit(str(file), advice)
    found = br.backtest(
        subject,
        described,
        holdout=holdout,
        horizon=None if horizon is None else read_when(horizon),
        probability=probability,
        seed=seed,
        **rolling,
    )
    show(found, json, out)
