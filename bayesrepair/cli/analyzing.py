"""The commands that write a report: `analyze` and `report`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesrepair as br
from bayesrepair._errors import BayesRepairError
from bayesrepair._wording import counted
from bayesrepair.cli.console import OUTPUT, Json, note, say, say_json
from bayesrepair.cli.models import parse_decision, parse_model
from bayesrepair.cli.reading import LogFile, Reading, read_fleet, with_read_options
from bayesrepair.cli.sources import (
    Arrive,
    OtherFleet,
    Probability,
    Retire,
    Seed,
    Source,
    read_changes,
    read_fit,
    read_other_fleet,
    read_source,
    read_when,
)

if TYPE_CHECKING:
    from bayesrepair.report.folder import Analysis

_Horizon = Annotated[
    str | None,
    typer.Option(metavar="WHEN", help="How far to forecast: 365, quarter, or a last date."),
]
_Backtest = Annotated[
    bool, typer.Option("--backtest", help="Also score the best fit alone, on the record's end.")
]
_Title = Annotated[str | None, typer.Option(metavar="TEXT", help="The report's heading.")]


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeat for each.")


_Decisions = Annotated[
    list[str] | None,
    _repeated("--decision", "CALL", 'As "replacement(replacement_cost=9, repair_cost=1)".'),
]


@with_read_options
def analyze(
    file: LogFile,
    reading: Reading,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where the report and the other files go.")
    ] = Path("analysis"),
    horizon: _Horizon = None,
    retire: Retire = None,
    arrive: Arrive = None,
    every: Annotated[
        bool, typer.Option("--all", help="Try every kind of model. It takes minutes.")
    ] = False,
    models: Annotated[
        list[str] | None, _repeated("--model", "MODEL", "Try this, and not the standard ones.")
    ] = None,
    covariates: Annotated[
        list[str] | None, _repeated("--covariate", "COLUMN", "Let the failure rate depend on it.")
    ] = None,
    drift: Annotated[
        bool, typer.Option("--drift/--no-drift", help="Let the fleet's rate move over time.")
    ] = True,
    decisions: _Decisions = None,
    backtest: _Backtest = False,
    title: _Title = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Do the whole job: fit several models, forecast from their mix, test that and report."""
    from bayesrepair.report.folder import FILES, files_in, summary_of

    if every and models:
        raise BayesRepairError("Give --all or --model, not both.")
    files_in(out)
    chosen = [parse_model(text) for text in models or ()] or ("all" if every else "standard")
    asked = [(text, parse_decision(text)) for text in decisions or ()]
    fleet = read_fleet(file, reading)
    if fleet.time_unit is None:
        note("The time unit has no name. To give it one, add an option such as --time-unit hours.")
    found = br.analyze(
        fleet,
        None if asked else out,
        horizon=None if horizon is None else read_when(horizon),
        **read_changes(retire, arrive),
        models=chosen,
        covariates=covariates or (),
        drift=drift,
        backtest=backtest,
        title=title or f"Failure forecast: {file.stem.replace('_', ' ')}",
        probability=probability,
        seed=seed,
    )
    if asked:
        found = _saved_with_decisions(found, asked, out, probability=probability, seed=seed)
    if json:
        say_json(summary_of(found))
    else:
        say(repr(found))
    note(f"Wrote {out / FILES[0]}, and beside it {', '.join(FILES[1:])}.")


def _saved_with_decisions(
    found: "Analysis", asked: list[tuple[str, Callable[..., Any]]], out: Path, **shared: Any
) -> "Analysis":
    """One that is refused costs neither the analysis nor the others. Ctrl-C saves nothing."""
    from bayesrepair.report.folder import decisions_in, with_decisions

    made, refusals = [], []
    for text, decide in asked:
        try:
            made.append(decide(found, shared))
        except BayesRepairError as error:
            refusals.append(f"{text} was refused: {error}")
    found, earlier = with_decisions(found, made) if made else found, decisions_in(out)
    found.save(out)
    if refusals:
        outcome = f"The rest of the analysis is in {out}."
        if earlier:
            outcome += f" It replaces the earlier one, and its {counted(earlier, 'decision')}."
        outcome += f" For a page with the corrected decision, give {out} to `bayesrepair report`."
        raise BayesRepairError("\n".join([*refusals, outcome]))
    return found


@with_read_options
def report(
    source: Source,
    reading: Reading,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page."), OUTPUT] = Path(
        "report.html"
    ),
    horizon: _Horizon = None,
    retire: Retire = None,
    arrive: Arrive = None,
    fleet: OtherFleet = None,
    others: Annotated[
        list[str] | None, _repeated("--compare", "FIT", "Another saved fit of the same log.")
    ] = None,
    decisions: _Decisions = None,
    backtest: _Backtest = False,
    check: Annotated[
        bool, typer.Option("--check/--no-check", help="Check the model against the record.")
    ] = True,
    title: _Title = None,
    probability: Probability = 0.9,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Write the HTML report for an analysis, a saved fit or a known model."""
    from bayesrepair.report import page

    asked = [parse_decision(text) for text in decisions or ()]
    given, units = read_source(source), read_other_fleet(fleet, reading)
    shared: Any = {"fleet": units, "probability": probability, "seed": seed}
    if others and isinstance(given, br.Model):
        raise BayesRepairError("--compare needs fits, so give a saved fit as the source.")
    page.report(
        given,
        out,
        horizon=None if horizon is None else read_when(horizon),
        **read_changes(retire, arrive),
        comparison=br.compare(*map(read_fit, [source, *others])) if others else None,
        decisions=[decide(given, shared) for decide in asked],
        backtest=backtest,
        check=check,
        title=title,
        **shared,
    )
    note(f"Wrote {out}.")
    if json:
        say_json({"report": str(out)})
