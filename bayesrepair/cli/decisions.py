"""The commands that decide: replacement, repair policy and spares. `burn_in` has the rest."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesrepair as br
from bayesrepair._errors import BayesRepairError
from bayesrepair.cli.console import OUTPUT, Json, note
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
    show,
)


def option_of(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


Plot = Annotated[Path | None, option_of("FILE", "Save the plot here: .png, .pdf or .svg."), OUTPUT]
RepairCost = Annotated[float | None, option_of("COST", "Of a repair; by default the log's mean.")]
Report = Annotated[
    Path | None, option_of("FILE", "Write an HTML report with this decision."), OUTPUT
]


@dataclass(frozen=True)
class Outputs:
    """Where a decision goes."""

    out: Path | None
    plot: Path | None
    report: Path | None
    json: bool

    def __post_init__(self) -> None:
        if self.plot is not None and self.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise BayesRepairError(f"End the name of --plot {self.plot} in .png, .pdf or .svg.")


def _answer(
    name: str,
    source: str,
    outputs: Outputs,
    covariates: list[str] | None,
    log: tuple[Path | None, Reading] | None = None,
    **arguments: Any,
) -> None:
    given = read_source(source)
    if log is not None:
        arguments["fleet"] = read_other_fleet(*log)
    decide(name, given, outputs, covariates=read_covariates(covariates), **arguments)


def decide(
    name: str,
    given: Any,
    outputs: Outputs,
    more: Callable[[Any], dict[str, Any]] = lambda result: {},
    **arguments: Any,
) -> Any:
    """Call the function of this name, and put out all that was asked for, with `more` as JSON."""
    with warnings.catch_warnings(record=True) as raised:
        result = getattr(br, name)(given, **arguments)
    for warning in raised:
        if outputs.json or str(warning.message) not in result.notes:  # else it is printed below
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    if outputs.plot is not None:
        from bayesrepair.report import style

        style.save(getattr(br.plot, name)(result), outputs.plot)
        note(f"Wrote {outputs.plot}.")
    if outputs.report is not None:
        from bayesrepair.report.page import report

        # For spares, the page's forecast is of the same demand.
        names = [
            "probability",
            "seed",
            *(["fleet", "horizon", "retirements", "arrivals"] if name == "spares" else []),
        ]
        shared = {key: arguments[key] for key in names if key in arguments}
        if name in ("mtbf", "costs", "causes", "replace_now"):
            shared["fleet"] = arguments["fleet"]
        if isinstance(given, br.Fleet):
            report(result, outputs.report)
        else:
            report(given, outputs.report, decisions=[result], **shared)
        note(f"Wrote {outputs.report}.")
    show(result, outputs.json, outputs.out, **more(result))
    return result


def replacement(
    source: Source,
    replacement_cost: Annotated[float, option_of("COST", "Of replacing a unit by a new one.")],
    repair_cost: RepairCost = None,
    harmful_repair_cost: Annotated[
        float | None, option_of("COST", "Of a harmful repair, if that differs.")
    ] = None,
    perfect_repair_cost: Annotated[
        float | None, option_of("COST", "Of a perfect repair, if that differs.")
    ] = None,
    current_age: Annotated[float | None, option_of("AGE", "At which you replace today.")] = None,
    switch: Annotated[
        str | None, option_of("k|c", "Also choose the count (k) or age (c) for minimal repair.")
    ] = None,
    covariates: Covariates = None,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Find the replacement age with the least cost per unit of time."""
    _answer(
        "replacement",
        source,
        Outputs(out, plot, report, json),
        covariates,
        replacement_cost=replacement_cost,
        repair_cost=repair_cost,
        harmful_repair_cost=harmful_repair_cost,
        perfect_repair_cost=perfect_repair_cost,
        current_age=current_age,
        switch=switch,
        probability=probability,
        seed=seed,
    )


def repair_policy(
    source: Source,
    perfect_cost: Annotated[float, option_of("COST", "Of a repair to as good as new.")],
    minimal_cost: Annotated[float, option_of("COST", "Of a repair to as bad as old.")],
    stay_perfect: Annotated[
        float | None, option_of("P", "Fix the chance that a perfect repair follows a perfect one.")
    ] = None,
    stay_minimal: Annotated[
        float | None, option_of("P", "Fix the chance that a minimal repair follows a minimal one.")
    ] = None,
    covariates: Covariates = None,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    probability: Probability = 0.9,
    json: Json = False,
) -> None:
    """Find the cheapest mix of perfect and minimal repairs."""
    _answer(
        "repair_policy",
        source,
        Outputs(out, plot, report, json),
        covariates,
        perfect_cost=perfect_cost,
        minimal_cost=minimal_cost,
        stay_perfect=stay_perfect,
        stay_minimal=stay_minimal,
        probability=probability,
    )


@with_read_options
def spares(
    source: Source,
    reading: Reading,
    horizon: Annotated[str, option_of("WHEN", "How long it must last: 365, year, or a last date.")],
    service_level: Annotated[float, option_of("P", "The chance that it does.")] = 0.95,
    fleet: OtherFleet = None,
    units: Annotated[int | None, option_of("N", "Plan for so many new units instead.")] = None,
    retire: Retire = None,
    arrive: Arrive = None,
    usage: UsageAhead = None,
    pm_every: PmEvery = None,
    covariates: Covariates = None,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Find the stock of spares that covers a fleet's failures."""
    _answer(
        "spares",
        source,
        Outputs(out, plot, report, json),
        covariates,
        log=(fleet, reading),
        horizon=read_when(horizon),
        usage=read_usage(usage),
        pm_every=pm_every,
        **read_changes(retire, arrive),
        service_level=service_level,
        units=units,
        seed=seed,
    )


DECISIONS = [replacement, repair_policy, spares]
