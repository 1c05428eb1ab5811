"""The commands that decide: burn-in and its duration, replacement, repair policy and spares."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import bayesrepair as br
from bayesrepair._errors import BayesRepairError
from bayesrepair.cli.console import Json, note
from bayesrepair.cli.reading import Reading, with_read_options
from bayesrepair.cli.sources import (
    Arrive,
    Covariates,
    OtherFleet,
    Probability,
    Retire,
    Seed,
    Source,
    TableFile,
    read_changes,
    read_covariates,
    read_other_fleet,
    read_source,
    read_when,
    require_output,
    show,
)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


_Plot = Annotated[Path | None, _option("FILE", "Save the plot here: .png, .pdf or .svg.")]
_Report = Annotated[Path | None, _option("FILE", "Write an HTML report with this decision.")]
_Mission = Annotated[float, _option("TIME", "How long the mission lasts, after the test.")]
_MaxFailures = Annotated[int, _option("N", "The most failures that the mission allows.")]
_Confidence = Annotated[float, _option("P", "The chance of that which a unit needs to pass.")]
_Recorded = Annotated[
    bool | None,
    typer.Option(
        "--record-repairs/--hide-repairs",
        help="Whether the test records repair types. By default, as the data does.",
    ),
]


class _Outputs(NamedTuple):
    out: Path | None
    plot: Path | None
    report: Path | None
    json: bool

    def check(self, *inputs: str | Path | None) -> None:
        files = [file for file in (self.out, self.plot, self.report) if file is not None]
        for file in files:
            require_output(file, *inputs)
        if len({file.resolve() for file in files}) < len(files):
            raise BayesRepairError("Give --out, --plot and --report a different file each.")
        if self.plot is not None and self.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise BayesRepairError(f"End the name of --plot {self.plot} in .png, .pdf or .svg.")


def _answer(
    name: str,
    source: str,
    outputs: _Outputs,
    covariates: list[str] | None,
    more: Callable[[Any], dict[str, Any]] = lambda result: {},
    log: tuple[Path | None, Reading] | None = None,
    **arguments: Any,
) -> None:
    """Call the function of this name, and put out all that was asked for."""
    outputs.check(source, log and log[0])
    given = read_source(source)
    if log is not None:
        arguments["fleet"] = read_other_fleet(*log)
    with warnings.catch_warnings(record=True) as raised:
        result = getattr(br, name)(given, covariates=read_covariates(covariates), **arguments)
    for warning in raised:
        if outputs.json or str(warning.message) not in result.notes:  # else it is printed below
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    if outputs.plot is not None:
        from bayesrepair.report import decision_plots, style

        style.save(getattr(decision_plots, name)(result), outputs.plot)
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
        report(given, outputs.report, decisions=[result], **shared)
        note(f"Wrote {outputs.report}.")
    show(result, outputs.json, outputs.out, **more(result))


def _rule_tables(rule: Any) -> dict[str, Any]:
    measures = [name for name, values in rule.populations.items() if values.ndim == 1]
    return {
        "by_count": rule.by_count.to_dataframe(),
        "populations": rule.populations[measures].to_dataframe(),
    }


@with_read_options
def burn_in(
    source: Source,
    reading: Reading,
    mission: _Mission,
    max_failures: _MaxFailures,
    confidence: _Confidence,
    duration: Annotated[
        float | None, _option("TIME", "Of the test. By default, the median age in --fleet.")
    ] = None,
    fleet: Annotated[Path | None, _option("FILE", "The log of the tested units.")] = None,
    out: Annotated[
        Path | None, _option("FILE", "Write the verdicts here as CSV; with no --fleet, the counts.")
    ] = None,
    covariates: Covariates = None,
    record_repairs: _Recorded = None,
    plot: _Plot = None,
    report: _Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Say which tested units to pass, and what that screening achieves."""
    _answer(
        "burn_in",
        source,
        _Outputs(out, plot, report, json),
        covariates,
        _rule_tables,
        (fleet, reading),
        duration=duration,
        mission=mission,
        max_failures=max_failures,
        confidence=confidence,
        record_repairs=record_repairs,
        probability=probability,
        seed=seed,
    )


def burn_in_duration(
    source: Source,
    mission: _Mission,
    max_failures: _MaxFailures,
    confidence: _Confidence,
    min_pass_rate: Annotated[
        float | None, _option("P", "Find the shortest test that this share of units passes.")
    ] = None,
    test_cost: Annotated[
        float | None, _option("COST", "Of testing one unit for one unit of time.")
    ] = None,
    scrap_cost: Annotated[float | None, _option("COST", "Of an eliminated unit.")] = None,
    failure_cost: Annotated[float | None, _option("COST", "Of a failure on the mission.")] = None,
    test_repair_cost: Annotated[float, _option("COST", "Of a failure on test.")] = 0,
    longest: Annotated[float | None, _option("TIME", "The longest test to consider.")] = None,
    covariates: Covariates = None,
    record_repairs: _Recorded = None,
    out: TableFile = None,
    plot: _Plot = None,
    report: _Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Find the shortest burn-in that meets a target, and the cheapest."""
    _answer(
        "burn_in_duration",
        source,
        _Outputs(out, plot, report, json),
        covariates,
        lambda plan: {"shortest_rule": plan.shortest_rule, "cheapest_rule": plan.cheapest_rule},
        mission=mission,
        max_failures=max_failures,
        confidence=confidence,
        min_pass_rate=min_pass_rate,
        test_cost=test_cost,
        scrap_cost=scrap_cost,
        failure_cost=failure_cost,
        test_repair_cost=test_repair_cost,
        longest=longest,
        record_repairs=record_repairs,
        probability=probability,
        seed=seed,
    )


def replacement(
    source: Source,
    replacement_cost: Annotated[float, _option("COST", "Of replacing a unit by a new one.")],
    repair_cost: Annotated[float, _option("COST", "Of a repair.")],
    harmful_repair_cost: Annotated[
        float | None, _option("COST", "Of a harmful repair, if that differs.")
    ] = None,
    perfect_repair_cost: Annotated[
        float | None, _option("COST", "Of a perfect repair, if that differs.")
    ] = None,
    current_age: Annotated[float | None, _option("AGE", "At which you replace today.")] = None,
    switch: Annotated[
        str | None, _option("k|c", "Also choose the count (k) or age (c) for minimal repair.")
    ] = None,
    covariates: Covariates = None,
    out: TableFile = None,
    plot: _Plot = None,
    report: _Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Find the replacement age with the least cost per unit of time."""
    _answer(
        "replacement",
        source,
        _Outputs(out, plot, report, json),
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
    perfect_cost: Annotated[float, _option("COST", "Of a repair to as good as new.")],
    minimal_cost: Annotated[float, _option("COST", "Of a repair to as bad as old.")],
    stay_perfect: Annotated[
        float | None, _option("P", "Fix the chance that a perfect repair follows a perfect one.")
    ] = None,
    stay_minimal: Annotated[
        float | None, _option("P", "Fix the chance that a minimal repair follows a minimal one.")
    ] = None,
    covariates: Covariates = None,
    out: TableFile = None,
    plot: _Plot = None,
    report: _Report = None,
    probability: Probability = 0.9,
    json: Json = False,
) -> None:
    """Find the cheapest mix of perfect and minimal repairs."""
    _answer(
        "repair_policy",
        source,
        _Outputs(out, plot, report, json),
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
    horizon: Annotated[str, _option("WHEN", "How long it must last: 365, year, or a last date.")],
    service_level: Annotated[float, _option("P", "The chance that it does.")] = 0.95,
    fleet: OtherFleet = None,
    units: Annotated[int | None, _option("N", "Plan for so many new units instead.")] = None,
    retire: Retire = None,
    arrive: Arrive = None,
    covariates: Covariates = None,
    out: TableFile = None,
    plot: _Plot = None,
    report: _Report = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Find the stock of spares that covers a fleet's failures."""
    _answer(
        "spares",
        source,
        _Outputs(out, plot, report, json),
        covariates,
        log=(fleet, reading),
        horizon=read_when(horizon),
        **read_changes(retire, arrive),
        service_level=service_level,
        units=units,
        seed=seed,
    )


DECISIONS = [burn_in, burn_in_duration, replacement, repair_policy, spares]
