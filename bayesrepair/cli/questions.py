"""The commands that ask a question: a source goes in, and a result comes out."""

import warnings
from pathlib import Path
from typing import Any

import bayesrepair as br
from bayesrepair._errors import BayesRepairError
from bayesrepair._files import csv_text, write_text
from bayesrepair._spelling import option
from bayesrepair._wording import number
from bayesrepair.cli.console import note, say, say_csv, say_json
from bayesrepair.cli.models import DECISIONS
from bayesrepair.cli.reading import Reading, read_fleet
from bayesrepair.cli.sources import (
    is_log,
    read_fit,
    read_screening_source,
    read_source,
    read_subjects,
)

# What JSON holds beside a result's single values and its table.
_MORE_JSON = {
    "check": ["sensitivity"],
    "forecast": ["periods", "groups"],
    "backtest": ["parts"],
    "counts": ["pmf"],
    "spares": ["levels"],
    "costs": ["by_cause", "by_period", "groups"],
    "burn_in": ["lots", "models", "plan", "products"],
    "burn_in_duration": ["shortest_rule", "cheapest_rule", "products"],
}
_FILE_FORM = ("time_unit", "gaps", "encoding", "delimiter", "decimal")  # holds for the returns too
_OF_RETURNS = {"field_end": "end", "field_register": "register"}


def ask(
    name: str, source: str, takes_log: bool, reading: Reading | None = None, **options: Any
) -> None:
    """Run the command for the function of this name."""
    from bayesrepair.model.model import require_known

    _check_options(options)
    has_own_page = name.startswith("burn_in")
    if takes_log and "report" in options and not has_own_page and is_log(source):
        raise BayesRepairError("--report needs a fit. Run analyze on the log, and give its folder.")
    reading = reading or {}
    read_saved = read_screening_source if has_own_page else read_source
    given, options = read_subjects(source, reading, options, takes_log, read_saved)
    if "field" in options:
        returns = {key: reading[key] for key in _FILE_FORM if key in reading}
        returns |= {key: options.pop(x) for x, key in _OF_RETURNS.items() if x in options}
        options["field"] = read_fleet(options["field"], returns)
    if name in ("check", "forecast") and isinstance(given, br.Model) and "fleet" not in options:
        require_known(given, name)
        raise BayesRepairError(
            f"With a known model, {name} needs the units' histories: add --fleet FILE."
        )
    _answer(name, given, **options)


def compare(fits: list[str], **options: Any) -> None:
    _answer("compare", {path: read_fit(path) for path in fits}, **options)


def backtest(file: Path, reading: Reading, **options: Any) -> None:
    rolling = "origins" in options or "cuts" in options
    if is_log(file) and (rolling or "model" in options):
        return _answer("backtest", read_fleet(file, reading), **options)
    advice = "Add --model, as in --model minimal, or --origins 4; or give a saved fit."
    saved = read_source(str(file)) if rolling else read_fit(str(file), advice)
    if stray := "model" if "model" in options else next(iter(reading), None):
        raise BayesRepairError(
            f"{option(stray)} is for a failure log. Give a saved fit alone, or a log with "
            "--model or --origins."
        )
    return _answer("backtest", saved, **options)


def simulate(source: str, json: bool, out: Path | None = None, **arguments: Any) -> None:
    from bayesrepair.report.plain import plain

    given, sizes = read_source(source), {"units", "until"} & arguments.keys()
    new_units = isinstance(given, br.Model) or arguments["entry"] or "covariates" in arguments
    if len(sizes) < 2 and (sizes or new_units):
        raise BayesRepairError("Say how many units and how long, as in --units 50 --until 1000.")
    made = br.simulate(given, **arguments)
    note("\n".join([*made.notes, repr(made)]))
    if out is not None:
        _write_table(out, made.to_frame())
    if json:
        say_json({"notes": made.notes, "table": plain(made.to_frame())})
    elif out is None:
        say_csv(csv_text(made.to_frame()))


def _check_options(options: dict[str, Any]) -> None:
    if "field" not in options and _OF_RETURNS.keys() & options.keys():
        raise BayesRepairError("--field-end and --field-register need the returns: --field FILE.")
    if "periods_out" in options and "every" not in options:
        raise BayesRepairError("--periods-out needs --every, to say how long a period is.")
    if "groups_out" in options and "by" not in options:
        raise BayesRepairError("--groups-out needs --by, to say which column makes the groups.")
    if "plot" in options and options["plot"].suffix.lower() not in (".png", ".pdf", ".svg"):
        raise BayesRepairError(f"End the name of --plot {options['plot']} in .png, .pdf or .svg.")


def _answer(
    name: str,
    given: Any,
    json: bool,
    out: Path | None = None,
    plot: Path | None = None,
    report: Path | None = None,
    periods_out: Path | None = None,
    groups_out: Path | None = None,
    save_fit: Path | None = None,
    **arguments: Any,
) -> None:
    """Call the function of this name, and put out all that was asked for."""
    from bayesrepair.report.plain import flat, plain

    if name in DECISIONS and not json:
        result = _without_repeating_notes(name, given, arguments)
    else:
        result = getattr(br, name)(given, **arguments)
    if plot is not None:
        from bayesrepair.report import style

        style.save(getattr(br.plot, name)(result), plot)
        note(f"Wrote {plot}.")
    if report is not None:
        _write_report(report, given, result, arguments)
    if out is not None:
        _write_table(out, flat(result.to_frame()))
    if periods_out is not None:
        periods = result.by_period if name == "costs" else result.periods
        _write_table(periods_out, periods.reset_index())
    if groups_out is not None:
        _write_table(groups_out, result.groups.reset_index())
    if json:
        say_json(plain(result) | plain(_more_json(name, result)))
    else:
        say(repr(result))
        if name == "costs" and result.by_period is not None and result.by_cause is not None:
            say(result.by_cause.to_string(float_format=number))
    if save_fit is not None:
        _save_fit(result, save_fit)
        note(f"Wrote {save_fit}.")


def _save_fit(result: Any, path: Path) -> None:
    if isinstance(result, (br.BurnIn, br.BurnInDuration)):
        from bayesrepair.decisions.burn_in import results, saving

        saving.save_lines(results.lines_behind(result), path)
    elif result.fit is None:
        raise BayesRepairError("A known model has no fit to save. Leave out --save-fit.")
    else:
        result.fit.save(path)


def _without_repeating_notes(name: str, given: Any, arguments: dict[str, Any]) -> Any:
    """A decision prints its notes, so one that is also a warning is not shown as that."""
    with warnings.catch_warnings(record=True) as raised:
        result = getattr(br, name)(given, **arguments)
    for x in raised:
        if str(x.message) not in result.notes:
            warnings.showwarning(x.message, x.category, x.filename, x.lineno)
    return result


def _more_json(name: str, result: Any) -> dict[str, Any]:
    more = {}
    if name == "burn_in":
        measures = [key for key, values in result.populations.items() if values.ndim == 1]
        more["by_count"] = result.by_count.to_dataframe()
        more["populations"] = result.populations[measures].to_dataframe()
    return more | {
        key: getattr(result, key) for key in _MORE_JSON.get(name, ()) if hasattr(result, key)
    }


def _write_table(path: Path, table: Any) -> None:
    write_text(path, csv_text(table))
    note(f"Wrote {path}.")


def _write_report(path: Path, given: Any, result: Any, arguments: dict[str, Any]) -> None:
    shared = {"probability", "seed"}
    if not isinstance(result, br.BurnIn):  # whose fleet is a lot on test
        shared.add("fleet")
    if isinstance(result, br.Spares):  # the page's forecast is of the same demand
        shared |= {"retirements", "arrivals"}
    if isinstance(given, (br.Fleet, Path)):  # the result holds all that was fitted
        br.report(result, path)
    else:
        settings = {key: arguments[key] for key in shared & arguments.keys()}
        if isinstance(result, br.Spares):  # a lead time may stand in for the horizon
            settings["horizon"] = result.horizon
        br.report(given, path, decisions=[result], **settings)
    note(f"Wrote {path}.")
