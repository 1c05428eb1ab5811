"""The commands that look ahead: `forecast`, `counts` and `simulate`."""

from pathlib import Path
from typing import Annotated

import typer

import bayesrepair as br
from bayesrepair._errors import BayesRepairError
from bayesrepair._files import csv_text, write_text
from bayesrepair.cli.console import OUTPUT, Json, note, say_csv, say_json
from bayesrepair.cli.reading import Reading, with_read_options
from bayesrepair.cli.sources import (
    Arrive,
    Covariates,
    OtherFleet,
    PmEvery,
    Probability,
    Retire,
    Seed,
    Source,
    TableFile,
    UsageAhead,
    read_changes,
    read_covariates,
    read_other_fleet,
    read_source,
    read_usage,
    read_when,
    require_histories,
    show,
)


@with_read_options
def forecast(
    source: Source,
    reading: Reading,
    horizon: Annotated[
        str, typer.Option(metavar="WHEN", help="How far to look: 365, quarter, or a last date.")
    ],
    every: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="Split it: month, quarter, or a length.")
    ] = None,
    retire: Retire = None,
    arrive: Arrive = None,
    usage: UsageAhead = None,
    pm_every: PmEvery = None,
    periods_out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the periods' table here, as CSV."),
        OUTPUT,
    ] = None,
    fleet: OtherFleet = None,
    out: TableFile = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Forecast the failures of each unit, and of the whole fleet."""
    if periods_out is not None and every is None:
        raise BayesRepairError("--periods-out needs --every, to say how long a period is.")
    given = read_source(source)
    units = read_other_fleet(fleet, reading)
    require_histories(given, units, "forecast")
    ahead = br.forecast(
        given,
        read_when(horizon),
        units,
        every=None if every is None else read_when(every),
        probability=probability,
        seed=seed,
        usage=read_usage(usage),
        pm_every=pm_every,
        **read_changes(retire, arrive),
    )
    if periods_out is not None and ahead.periods is not None:
        write_text(periods_out, csv_text(ahead.periods.reset_index()))
        note(f"Wrote {periods_out}.")
    show(ahead, json, out, periods=ahead.periods)


def counts(
    source: Source,
    age: Annotated[
        list[float], typer.Option("--age", metavar="AGE", help="Repeat for several ages.")
    ],
    covariates: Covariates = None,
    out: TableFile = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Say how many failures a new unit has by an age."""
    values = read_covariates(covariates)
    found = br.counts(
        read_source(source), age, covariates=values, probability=probability, seed=seed
    )
    show(found, json, out, pmf=found.pmf)


def simulate(
    source: Source,
    units: Annotated[int | None, typer.Option(metavar="N", help="How many units.")] = None,
    until: Annotated[
        float | None, typer.Option(metavar="AGE", help="The age at which observation ends.")
    ] = None,
    entry: Annotated[float, typer.Option(metavar="AGE", help="The age at which it starts.")] = 0,
    covariates: Covariates = None,
    record_repairs: Annotated[
        bool, typer.Option("--record-repairs/--hide-repairs", help="Keep each repair's type.")
    ] = True,
    record_frailty: Annotated[
        bool, typer.Option("--record-frailty", help="Add each unit's true frailty and class.")
    ] = False,
    max_failures: Annotated[
        int | None, typer.Option(metavar="N", help="Refuse a unit with more failures than this.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the log here, and do not print it."),
        OUTPUT,
    ] = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Make up a failure log, as tidy CSV."""
    from bayesrepair.model.paths import MOST_FAILURES
    from bayesrepair.report.plain import plain

    given = read_source(source)
    as_fitted = not isinstance(given, br.Model) and not (entry or covariates)
    if (units is None or until is None) and not (as_fitted and units is None and until is None):
        raise BayesRepairError("Say how many units and how long, as in --units 50 --until 1000.")
    made = br.simulate(
        given,
        units,
        until,
        seed=seed,
        entry=entry,
        covariates=read_covariates(covariates),
        record_repairs=record_repairs,
        record_frailty=record_frailty,
        max_failures=MOST_FAILURES if max_failures is None else max_failures,
    )
    note("\n".join([*made.notes, repr(made)]))
    if out is not None:
        write_text(out, csv_text(made.to_frame()))
        note(f"Wrote {out}.")
    if json:
        say_json({"notes": made.notes, "table": plain(made.to_frame())})
    elif out is None:
        say_csv(csv_text(made.to_frame()))
