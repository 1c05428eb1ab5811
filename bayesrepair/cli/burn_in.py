"""The commands `burn-in` and `burn-in-duration`, which also take a test log as their source."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesrepair._errors import BayesRepairError
from bayesrepair.cli.console import OUTPUT, Json
from bayesrepair.cli.decisions import Outputs, Plot, Report, decide, option_of
from bayesrepair.cli.reading import Reading, read_fleet, with_read_options
from bayesrepair.cli.sources import (
    Covariates,
    Probability,
    Seed,
    TableFile,
    read_covariates,
    read_other_fleet,
    read_source,
)

_Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A test log. Or the folder that analyze wrote, a saved fit, or a known model.",
    ),
]
_Mission = Annotated[float, option_of("TIME", "How long the mission lasts, in the field.")]
_MaxFailures = Annotated[int, option_of("N", "The most failures that the mission allows.")]
_Confidence = Annotated[float, option_of("P", "The chance of that which a unit needs to pass.")]
_MinPassRate = Annotated[float | None, option_of("P", "The share of units that must pass.")]
_TestCost = Annotated[float | None, option_of("COST", "Of testing one unit for one unit of time.")]
_ScrapCost = Annotated[float | None, option_of("COST", "Of an eliminated unit.")]
_FailureCost = Annotated[float | None, option_of("COST", "Of a failure on the mission.")]
_TestRepairCost = Annotated[float, option_of("COST", "Of a failure on test.")]
_Longest = Annotated[float | None, option_of("TIME", "The longest test to consider.")]
_Field = Annotated[
    Path | None, option_of("FILE", "The shipped units' field returns, to fit the acceleration.")
]
_FieldEnd = Annotated[
    str | None, option_of("AGE|COLUMN", "Their time in the field, if that file has no end rows.")
]
_FieldRegister = Annotated[
    Path | None, option_of("FILE", "The shipping list, if the returns have only failed units.")
]
_Recorded = Annotated[
    bool | None,
    typer.Option(
        "--record-repairs/--hide-repairs",
        help="Whether the test records repair types. By default, as the data does.",
    ),
]
_FORM = ("time_unit", "gaps", "encoding", "delimiter", "decimal")  # holds for the returns too


def _run(name: str, more: Any, given: dict[str, Any]) -> None:
    """`given` has all the command's arguments."""
    from bayesrepair.inference.storage import is_saved_fit

    outputs = Outputs(*(given.pop(field.name) for field in fields(Outputs)))
    source, reading = given.pop("source"), given.pop("reading")
    returns = {key: given.pop(f"field_{key}") for key in ("end", "register")}
    fleet, field = given.get("fleet"), given["field"]
    given["acceleration"] = reading.pop("acceleration", None)
    given["covariates"] = read_covariates(given["covariates"])
    is_log = (os.path.isfile(source) or source.lower().endswith(".csv")) and not is_saved_fit(
        source
    )
    opened = read_fleet(Path(source), reading) if is_log else read_source(source)
    if fleet is not None or not is_log:
        given |= {"fleet": units} if (units := read_other_fleet(fleet, reading)) else {}
    if field is not None:
        shared = {key: reading[key] for key in _FORM if key in reading}
        given["field"] = read_fleet(field, shared | returns)
    elif any(returns.values()):
        raise BayesRepairError("--field-end and --field-register need the returns: --field FILE.")
    decide(name, opened, outputs, more, **given)


def _rule_tables(rule: Any) -> dict[str, Any]:
    measures = [name for name, values in rule.populations.items() if values.ndim == 1]
    return {
        "by_count": rule.by_count.to_dataframe(),
        "populations": rule.populations[measures].to_dataframe(),
        **{name: getattr(rule, name) for name in ("lots", "models", "plan")},
    }


def _plan_rules(plan: Any) -> dict[str, Any]:
    return {"shortest_rule": plan.shortest_rule, "cheapest_rule": plan.cheapest_rule}


@with_read_options
def burn_in(
    source: _Source,
    reading: Reading,
    mission: _Mission,
    max_failures: _MaxFailures,
    confidence: _Confidence,
    duration: Annotated[
        float | None, option_of("TIME", "Of the test. By default, that of the tested units.")
    ] = None,
    fleet: Annotated[Path | None, option_of("FILE", "The log of a new lot, to be judged.")] = None,
    lot: Annotated[str | None, option_of("NAME", "The lot to report on, if not the last.")] = None,
    min_pass_rate: _MinPassRate = None,
    test_cost: _TestCost = None,
    scrap_cost: _ScrapCost = None,
    failure_cost: _FailureCost = None,
    test_repair_cost: _TestRepairCost = 0,
    longest: _Longest = None,
    field: _Field = None,
    field_end: _FieldEnd = None,
    field_register: _FieldRegister = None,
    out: Annotated[
        Path | None,
        option_of("FILE", "Write the verdicts here as CSV, or else the counts."),
        OUTPUT,
    ] = None,
    covariates: Covariates = None,
    record_repairs: _Recorded = None,
    plot: Plot = None,
    report: Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Say which tested units to pass, and whether to release their lot. With costs, plan a test."""
    _run("burn_in", _rule_tables, dict(locals()))


@with_read_options
def burn_in_duration(
    source: _Source,
    reading: Reading,
    mission: _Mission,
    max_failures: _MaxFailures,
    confidence: _Confidence,
    min_pass_rate: _MinPassRate = None,
    test_cost: _TestCost = None,
    scrap_cost: _ScrapCost = None,
    failure_cost: _FailureCost = None,
    test_repair_cost: _TestRepairCost = 0,
    longest: _Longest = None,
    field: _Field = None,
    field_end: _FieldEnd = None,
    field_register: _FieldRegister = None,
    covariates: Covariates = None,
    record_repairs: _Recorded = None,
    out: TableFile = None,
    plot: Plot = None,
    report: Report = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Find the shortest burn-in that meets a target, and the cheapest."""
    _run("burn_in_duration", _plan_rules, dict(locals()))
