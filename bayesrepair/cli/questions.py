"""The commands on the MTBF, costs, causes, preventive work, units to replace, and two groups."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import csv_text, expanded, write_text
from bayesrepair._wording import number
from bayesrepair.cli.console import OUTPUT, Json, note, say
from bayesrepair.cli.decisions import Outputs, Plot, RepairCost, Report, decide, option_of
from bayesrepair.cli.reading import Reading, read_fleet, with_read_options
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
)

_Horizon = Annotated[str, option_of("WHEN", "How far to look: 365, year, or a last date.")]
_LogOrSource = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE", help="A failure log, the folder that analyze wrote, or a fit."
    ),
]


def _log_or_source(source: str, outputs: Outputs, reading: Reading) -> Any:
    from bayesrepair.inference.storage import is_saved_fit

    if not expanded(source).is_file() or is_saved_fit(source):
        read_other_fleet(None, reading)  # refuses options for a log that is not there
        return read_source(source)
    if outputs.report is not None:
        raise BayesRepairError("--report needs a fit. Run analyze on the log, and give its folder.")
    return read_fleet(Path(source), reading)


@with_read_options
def mtbf(
    source: Source,
    reading: Reading,
    age: Annotated[
        list[float] | None, option_of("AGE", "Of a new unit; without it, the fleet now.")
    ] = None,
    target: Annotated[
        float | None, option_of("MTBF", "Say whether, and when, this is met.")
    ] = None,
    fleet: OtherFleet = None,
    covariates: Covariates = None,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Give the mean time between failures, and its growth. The plot is a Duane plot."""
    outputs = Outputs(out, plot, report, json)
    given, units = read_source(source), read_other_fleet(fleet, reading)
    shared: Any = {
        "fleet": units,
        "covariates": read_covariates(covariates),
        "probability": probability,
    }
    ages = age[0] if age and len(age) == 1 else age or None
    decide("mtbf", given, outputs, age=ages, target=target, seed=seed, **shared)


@with_read_options
def costs(
    source: Source,
    reading: Reading,
    horizon: _Horizon,
    of: Annotated[str, option_of("cost|downtime", "What to add up.")] = "cost",
    every: Annotated[
        str | None, option_of("PERIOD", "Split it: month, quarter, or a length.")
    ] = None,
    periods_out: Annotated[
        Path | None, option_of("FILE", "Write the periods, by cause, as CSV."), OUTPUT
    ] = None,
    retire: Retire = None,
    arrive: Arrive = None,
    usage: UsageAhead = None,
    pm_every: PmEvery = None,
    fleet: OtherFleet = None,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Forecast the bill for repairs, or the downtime: by unit, cause and period."""
    if periods_out is not None and every is None:
        raise BayesRepairError("--periods-out needs --every, to say how long a period is.")
    outputs = Outputs(out, plot, report, json)
    given, units = read_source(source), read_other_fleet(fleet, reading)
    bill = decide(
        "costs",
        given,
        outputs,
        lambda found: {"by_cause": found.by_cause, "by_period": found.by_period},
        horizon=read_when(horizon),
        fleet=units,
        of=of,
        every=None if every is None else read_when(every),
        **read_changes(retire, arrive),
        usage=read_usage(usage),
        pm_every=pm_every,
        probability=probability,
        seed=seed,
    )
    if not json and bill.by_period is not None and bill.by_cause is not None:
        say(bill.by_cause.to_string(float_format=number))
    if periods_out is not None:
        write_text(periods_out, csv_text(bill.by_period.reset_index()))
        note(f"Wrote {periods_out}.")


@with_read_options
def causes(
    source: _LogOrSource,
    reading: Reading,
    horizon: Annotated[
        str | None, option_of("WHEN", "Also forecast each cause, so far ahead.")
    ] = None,
    service_level: Annotated[
        float, option_of("P", "The chance that a cause's spares last.")
    ] = 0.95,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Rank the causes by count and cost, say which are rising, and forecast each."""
    given = _log_or_source(source, outputs := Outputs(out, plot, report, json), reading)
    shared: Any = {"fleet": None, "probability": probability, "seed": seed}
    ahead = None if horizon is None else read_when(horizon)
    decide("causes", given, outputs, horizon=ahead, service_level=service_level, **shared)


@with_read_options
def preventive_work(
    source: _LogOrSource,
    reading: Reading,
    pm_cost: Annotated[
        float | None, option_of("COST", "Of the work; by default the log's mean.")
    ] = None,
    repair_cost: RepairCost = None,
    life: Annotated[float | None, option_of("AGE", "How long a unit is kept.")] = None,
    covariates: Covariates = None,
    save_fit: Annotated[
        Path | None, option_of("FILE", "Save the fit, for forecast --pm-every."), OUTPUT
    ] = None,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Say whether preventive work helps, and find its cheapest interval."""
    given = _log_or_source(source, outputs := Outputs(out, plot, report, json), reading)
    shared: Any = {
        "covariates": read_covariates(covariates),
        "probability": probability,
        "seed": seed,
    }
    found = decide(
        "preventive_work",
        given,
        outputs,
        pm_cost=pm_cost,
        repair_cost=repair_cost,
        life=life,
        **shared,
    )
    if save_fit is not None:
        if found.fit is None:
            raise BayesRepairError("A known model has no fit to save. Leave out --save-fit.")
        found.fit.save(save_fit)
        note(f"Wrote {save_fit}.")


@with_read_options
def replace_now(
    source: Source,
    reading: Reading,
    horizon: _Horizon,
    replacement_cost: Annotated[
        float, option_of("COST", "Of replacing or overhauling a unit.")
    ] = 0.0,
    repair_cost: RepairCost = None,
    fleet: OtherFleet = None,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Rank the units by what replacing each one today would save."""
    outputs = Outputs(out, plot, report, json)
    given, units = read_source(source), read_other_fleet(fleet, reading)
    prices: Any = {"replacement_cost": replacement_cost, "repair_cost": repair_cost}
    decide(
        "replace_now", given, outputs, horizon=read_when(horizon), fleet=units, seed=seed, **prices
    )


@with_read_options
def group_difference(
    source: _LogOrSource,
    reading: Reading,
    by: Annotated[str, option_of("COLUMN", "The column that puts each unit in a group.")],
    groups: Annotated[
        list[str] | None, typer.Option("--group", metavar="VALUE", help="Give two, if it has more.")
    ] = None,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    probability: Probability = 0.9,
    json: Json = False,
) -> None:
    """Set two groups of units side by side: their rate ratio, and the difference of their MCFs."""
    given = _log_or_source(source, outputs := Outputs(out, plot, report, json), reading)
    decide(
        "group_difference", given, outputs, by=by, groups=groups or None, probability=probability
    )


QUESTIONS = [mtbf, costs, causes, preventive_work, replace_now, group_difference]
