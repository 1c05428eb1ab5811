"""The commands that write a fit or a page: `analyze`, `fit` and `report`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import bayesrepair as br
from bayesrepair._errors import BayesRepairError
from bayesrepair._files import require_writable
from bayesrepair._wording import counted
from bayesrepair.cli.console import note, say_json, show
from bayesrepair.cli.reading import Reading, read_fleet
from bayesrepair.cli.sources import read_fit, read_subjects

if TYPE_CHECKING:
    from bayesrepair.report.folder import Analysis

_Decisions = Sequence[tuple[str, Callable[..., Any]]]  # each as it was typed, and parsed


def analyze(
    file: Path, reading: Reading, out: Path, json: bool, decisions: _Decisions = (), **options: Any
) -> None:
    from bayesrepair.fleet.details import has_amounts
    from bayesrepair.report.folder import FILES, files_in, summary_of

    if options.pop("all"):
        if "models" in options:
            raise BayesRepairError("Give --all or --model, not both.")
        options["models"] = "all"
    files_in(out, options.get("previous"))
    fleet = read_fleet(file, reading)
    if fleet.time_unit is None:
        note("The time unit has no name. To give it one, add an option such as --time-unit hours.")
    if has_amounts(fleet.internal, "cost") and not fleet.currency:
        note("The costs name no currency. To show one, add an option such as --currency EUR.")
    options["title"] = options.get("title") or f"Failure forecast: {file.stem.replace('_', ' ')}"
    found = br.analyze(fleet, None if decisions else out, **options)
    if decisions:
        found = _saved_with_decisions(found, decisions, out, _for_decisions(options))
    show(found, summary_of if json else None)
    note(f"Wrote {out / FILES[0]}, and beside it {', '.join(FILES[1:])}.")


def _for_decisions(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("fleet", "probability", "seed") if name in options}


def _saved_with_decisions(
    found: "Analysis", asked: _Decisions, out: Path, shared: dict[str, Any]
) -> "Analysis":
    """One that is refused costs neither the analysis nor the others. Ctrl-C saves nothing."""
    from bayesrepair.analysis.analyzing import with_decisions
    from bayesrepair.report.folder import analysis_of, decisions_in

    made, refusals = [], []
    for text, decide in asked:
        try:
            made.append(decide(found, shared))
        except BayesRepairError as error:
            refusals.append(f"{text} was refused: {error}")
    found = analysis_of(with_decisions(found.internal, made)) if made else found
    earlier = decisions_in(out)
    found.save(out)
    if refusals:
        outcome = f"The rest of the analysis is in {out}."
        if earlier:
            outcome += f" It replaces the earlier one, and its {counted(earlier, 'decision')}."
        outcome += f" For a page with the corrected decision, give {out} to `bayesrepair report`."
        raise BayesRepairError("\n".join([*refusals, outcome]))
    return found


def fit(
    file: Path, reading: Reading, json: bool, out: Path | None = None, **arguments: Any
) -> None:
    """Fit one model to a failure log, or to each group in it, and save the fit."""
    from bayesrepair.report.plain import fit_facts, plain

    if "by" in arguments:
        if "cores" in arguments:
            raise BayesRepairError("With --by, give --workers in place of --cores.")
        fits = br.fit_groups(read_fleet(file, reading), out=out or "groups", **arguments)
        show(fits, plain if json else None)
        raise typer.Exit(0 if any(fits) else 2)
    if stray := [name for name in ("horizon", "workers", "cluster") if name in arguments]:
        raise BayesRepairError(f"--{stray[0]} is for fitting by group, so it needs --by COLUMN.")
    require_writable(out := out or Path("fit.nc"))
    fitted = br.fit(read_fleet(file, reading), **arguments)
    fitted.save(out)
    note(f"Wrote {out}.")
    show(fitted, fit_facts if json else None)


def report(
    source: str,
    reading: Reading,
    out: Path,
    json: bool,
    compare: Sequence[str] = (),
    decisions: _Decisions = (),
    **arguments: Any,
) -> None:
    given, arguments = read_subjects(source, reading, arguments)
    if compare:
        if isinstance(given, br.Model):
            raise BayesRepairError("--compare needs fits, so give a saved fit as the source.")
        own = given if isinstance(given, br.Fit) else given.fit
        arguments["comparison"] = br.compare(own, *map(read_fit, compare))
    made = [decide(given, _for_decisions(arguments)) for _, decide in decisions]
    br.report(given, out, decisions=made, **arguments)
    note(f"Wrote {out}.")
    if json:
        say_json({"report": str(out)})
