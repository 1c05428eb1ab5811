"""The top of the page: the answer in plain words, and the reservations that go with it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._results import counted, duration, number, percent
from bayesrepair.checks.comparison import listed
from bayesrepair.checks.findings import CAUTION, FLAGGED
from bayesrepair.fleet.fleet import HARMFUL
from bayesrepair.fleet.reading.findings import WARNING
from bayesrepair.inference.result import Fit
from bayesrepair.prediction.forecasts import Forecast, count_interval
from bayesrepair.report import words
from bayesrepair.report.contents import Contents

POOR_FIT, BACKTEST, CHOICE = "Poor fit", "Backtest", "Choice of model"
_FEW_FAILURES = 10
_SAME_FORECAST = 0.1  # forecasts whose median and limits differ by a smaller share agree
_MOST_RATIOS = 4


class Reservation(NamedTuple):
    topic: str
    text: str
    serious: bool = False  # whether the answer should not be used until it is resolved


def is_technical(note: str) -> bool:
    """Whether a result's note is about the computation, and can wait for its own section."""
    return "Monte Carlo" in note or note.startswith("The table of counts")


def headline(contents: Contents) -> str:
    return (contents.forecast or contents.decisions[0])._sentences()[0]


def points(contents: Contents) -> list[str]:
    """What follows the headline."""
    found = [f"{words.title(x)}. {x._sentences()[0]}" for x in contents.decisions]
    if contents.forecast is None:
        found.pop(0)
    else:
        found = [*_on_forecast(contents, contents.forecast), *found]
    if contents.fit is not None:
        table = contents.fit.summary(contents.probability)
        found += _on_ageing(contents.fit, table)
        found += list(_on_covariates(contents.fit, table))[:_MOST_RATIOS]
    *first, last = words.assumptions(contents.model)
    return [*found, f"The model assumes that {'; '.join(first)}; and {last}."]


def _on_forecast(contents: Contents, ahead: Forecast) -> Iterator[str]:
    if np.isfinite(ahead.total_upper):
        sure = percent(round((1 + ahead.probability) / 2, 10))
        count = counted(ahead.total_upper, "failure")
        yield f"If the model is right, planning for {count} is enough {sure} of the time."
    risk = 1 - ahead.p_no_failure.values
    if len(risk) == 1:
        yield f"The chance of at least one failure is {words.chance(risk[0])}."
    elif (least := words.chance(risk.min())) == (most := words.chance(risk.max())):
        yield f"Each unit's chance of failing at least once is {most}."
    else:
        first = ahead.fleet.units[contents.riskiest[0]]
        tied = int(np.sum(np.isclose(risk, risk.max(), rtol=1e-9, atol=0))) - 1
        who = f"unit {first}" + f" and {counted(tied, 'other')}" * bool(tied)
        yield f"Most at risk: {who}, whose chance of failing is {most}. The lowest is {least}."


def _on_ageing(fit: Fit, table: pd.DataFrame) -> Iterator[str]:
    def side(name: str) -> int:
        """Whether the parameter's interval lies above 1, below it or across it."""
        return int(table["lower"][name] > 1) - int(table["upper"][name] < 1)

    if "shape" in table.index:
        trend = "It is not clear whether failures come more or less often as a unit ages"
        if side("shape"):
            trend = f"Failures come {'more' if side('shape') > 0 else 'less'} often as a unit ages"
        repair = fit.model.repair
        apart = repair._TYPE == HARMFUL or repair._RESETS_AGE
        yield trend + ", apart from the effect of repairs" * apart + "."
    if "q" in table.index and side("q"):
        yield f"A repair makes a unit act {'older' if side('q') > 0 else 'younger'} than it is."


def _on_covariates(fit: Fit, table: pd.DataFrame) -> Iterator[str]:
    covariates = fit.model.covariates
    for position, level in enumerate(covariates.levels):
        term, column = covariates._label(position), covariates.columns[position]
        if f"rate_ratio[{term}]" not in table.index:
            continue
        row = table.loc[f"rate_ratio[{term}]"]
        if row["lower"] <= 1 <= row["upper"]:
            continue
        median, lower, upper = (words.ratio(row[x]) for x in ("median", "lower", "upper"))
        interval = f"({percent(row['probability'])} interval: {lower} to {upper})"
        if level is None:
            yield f"With {column} higher by 1, units fail {median} times as often {interval}."
            continue
        levels = zip(covariates.columns, covariates.levels, covariates.coef, strict=True)
        base = [f"{x}" for name, x, coef in levels if name == column and coef == 0]
        against = f"as with {base[0]}" if base else "as the baseline"
        yield f"With {column} {level}, units fail {median} times as often {against} {interval}."


def reservations(contents: Contents) -> list[Reservation]:
    """The serious ones first."""
    sources = (_on_soundness, _on_data, _on_answers, _on_choice, _on_causes, _on_priors)
    found: dict[str, Reservation] = {}
    for source in sources:
        for item in source(contents):
            found.setdefault(item.text, item)
    topics = {item.topic for item in found.values()}
    earlier = [Reservation(*x) for x in (contents.fit._doubts if contents.fit else ())]
    items = [*found.values(), *(item for item in earlier if item.topic not in topics)]
    return sorted(items, key=lambda item: not item.serious)


def _on_soundness(contents: Contents) -> Iterator[Reservation]:
    if contents.fit is None:
        yield Reservation(
            "Given model",
            "The parameters were given, not fitted, so the intervals allow no doubt about them.",
        )
    elif problems := contents.fit.diagnostics.problems:
        text = "The sampler's checks failed, so every figure here is rough. "
        yield Reservation("Computation", text + " ".join(problems), True)
    if contents.check is None and contents.fleet is not None:
        yield Reservation("Not done", "The model was not checked against the record.")
    findings = contents.check.findings if contents.check else ()
    if flagged := [finding.sentence for finding in findings if finding.status == FLAGGED]:
        more = f" {counted(len(flagged) - 1, 'more check')} failed too." * (len(flagged) > 1)
        yield Reservation(
            POOR_FIT, f"The model does not match the record. {flagged[0]}{more}", True
        )
    if (past := contents.backtest) is not None:
        lower, upper = float(past.total_lower[0]), float(past.total_upper[0])
        if not lower <= past.total_observed <= upper:
            yield Reservation(
                BACKTEST,
                f"Forecast from the earlier part of the record, the model missed the later part: "
                f"there were {counted(past.total_observed, 'failure')} "
                f"({count_interval(lower, upper, past.probability)}).",
                True,
            )
    yield from (Reservation("Not done", note) for note in contents.notes)


def _on_data(contents: Contents) -> Iterator[Reservation]:
    fitted = contents.fit.fleet if contents.fit else None
    for fleet in filter(None, (fitted, contents.fleet)):
        for note in fleet.notes:
            if note.startswith(WARNING):
                yield Reservation("Data", note.removeprefix(WARNING))
            elif note.startswith("Simulated"):
                yield Reservation("Data", f"The failures are not real. {note}")
    if fitted is not None and fitted.n_failures < _FEW_FAILURES:
        count = counted(fitted.n_failures, "failure")
        yield Reservation("Data", f"The record holds {count}, so the priors weigh heavily.")


def _on_answers(contents: Contents) -> Iterator[Reservation]:
    if (ahead := contents.forecast) is not None:
        yield from (Reservation("Forecast", x) for x in ahead.notes if not is_technical(x))
    for decision in contents.decisions:
        notes = getattr(decision, "notes", ())
        yield from (Reservation(words.title(decision), x) for x in notes if not is_technical(x))


def _on_choice(contents: Contents) -> Iterator[Reservation]:
    if (comparison := contents.comparison) is None:
        return
    if not comparison.tied.sel(model=contents.name):
        text = (
            f"This page uses {contents.name}, but {comparison.recommended} predicts clearly better."
        )
        yield Reservation(CHOICE, text, True)
    fits = comparison.fits
    if rough := [n for n in fits if n != contents.name and not fits[n].diagnostics.passed]:
        yield Reservation(
            "Comparison",
            f"Among the other models, {listed(rough)} failed the sampler's checks, so the "
            "comparison is rough.",
        )
    if (ahead := contents.forecast) is None or not contents.rivals:
        return
    ours = _limits(ahead)
    with np.errstate(invalid="ignore"):
        apart = {
            name: np.nan_to_num(np.abs(_limits(rival) - ours) / (ours + 10), posinf=1e9).max()
            for name, rival in contents.rivals.items()
        }
    if apart[name := max(apart, key=apart.__getitem__)] > _SAME_FORECAST:
        median, lower, upper = _limits(contents.rivals[name])
        count = "runaway failures" if np.isinf(median) else f"about {number(median)}"
        period = duration(float(ahead.horizon), contents.time_unit)
        yield Reservation(
            CHOICE,
            f"The data cannot rule out another model, {name}, which forecasts {count} "
            f"({count_interval(lower, upper, ahead.probability)}) for the next {period}, against "
            f"{number(ahead.total_median)} here.",
            not ahead.total_lower <= median <= ahead.total_upper,
        )


def _limits(ahead: Forecast) -> np.ndarray:
    return np.array([ahead.total_median, ahead.total_lower, ahead.total_upper])


def _on_causes(contents: Contents) -> Iterator[Reservation]:
    if contents.fit is None:
        return
    fleet, models, said = contents.fit.fleet, [contents.model], []
    if contents.model.repair._READS_TYPES and fleet._repairs.any():
        return
    if (comparison := contents.comparison) is not None:
        models += [fit.model for name, fit in comparison.fits.items() if comparison.tied.loc[name]]
        said = [note for note in comparison.notes if "cannot tell" in note]
    harmful = [model.repair._TYPE == HARMFUL for model in models]
    if fleet.n_units == 1:
        if harmful[0]:
            text = "With one unit, only the model's form tells harmful repair from ageing."
            yield Reservation("Cause", text)
    elif any(harmful) or any(model.frailty is not None for model in models):
        general = "Failure times alone cannot tell harmful repair from differences between units."
        yield Reservation("Cause", said[0] if said else general)


def _on_priors(contents: Contents) -> Iterator[Reservation]:
    findings = contents.check.findings if contents.check else ()
    yield from (Reservation("Priors", f.sentence) for f in findings if f.status == CAUTION)


def about_fleet(contents: Contents) -> str:
    if (fleet := contents.fleet) is None:
        return contents.model._name()
    oldest = duration(fleet._end.max(), contents.time_unit)
    return (
        f"From {counted(fleet.n_failures, 'failure')} of "
        f"{counted(fleet.n_units, 'unit')}, watched up to an age of {oldest}"
    )
