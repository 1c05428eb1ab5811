"""From what a user gives `burn_in` to a Line: a log, an analysis, a fit or a known model."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, remark
from bayesrepair._trees import altered
from bayesrepair.analysis.screening_models import fit_line, model_near, models_for
from bayesrepair.decisions.burn_in.cohorts import with_cohorts_as_lots
from bayesrepair.decisions.burn_in.line import Line, Lines
from bayesrepair.decisions.burn_in.results import BurnIn, BurnInDuration, lines_behind
from bayesrepair.decisions.burn_in.saving import saved_lines
from bayesrepair.fleet.acceleration import as_tested, typical_factor
from bayesrepair.fleet.fleet import Acceleration, Fleet
from bayesrepair.fleet.lots import lots_of
from bayesrepair.inference.draws import Source
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed, Drawn, Opened, SourceLike, opened
from bayesrepair.inference.storage import is_saved_fit
from bayesrepair.model.model import Model, groups_of
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.prediction import subjects
from bayesrepair.prediction.opening import about_new_unit
from bayesrepair.reading import LogSource, read

LineSource: TypeAlias = SourceLike | LogSource | BurnIn | BurnInDuration
_HEAVY = 0.1  # the weight in an analysis for which one of its own models is tried too


def opened_source(given: LineSource) -> Fleet | Opened | Lines:
    """With a log read, and whatever was saved loaded."""
    if isinstance(given, (Fit, Model, Analysed, Drawn, Source)):
        return given
    if isinstance(given, (BurnIn, BurnInDuration)):
        return lines_behind(given)
    if isinstance(given, (str, os.PathLike)) and is_saved_fit(given):
        return saved_lines(given) or opened(given)
    return with_cohorts_as_lots(read(given))


def require_a_test(fleet: Fleet, purpose: str) -> None:
    """Refuse a log that cannot be that of a test: counts over all of the time, by age alone."""
    records = fleet.internal
    subjects.require_ages(fleet, purpose)
    windows = records.windows
    if windows and (
        records.usage_name or not np.allclose(windows.per_unit(windows.length), records.span)
    ):
        raise BayesRepairError(
            f"{purpose} needs the failures over an unbroken time on test. This log has breaks or "
            "an exposure."
        )


def line_of(
    given: Fleet | Opened,
    purpose: str,
    acceleration: Acceleration | None,
    field: Fleet | None,
    seed: int,
    part: Fleet | None = None,
) -> Line:
    """`acceleration` is the test's. By default it is that of the fitted log.

    With `part`, the models of an analysis or a fit are fitted again to those units alone.
    """
    if isinstance(given, Fleet):
        return _of_log(given, acceleration, field, seed)
    source, assumed = about_new_unit(given, purpose, of_ageing=True)
    if any(model.preventive and model.preventive.every != math.inf for model in source.models):
        text = "No preventive work is done on test. Any that is due by its end is done then."
        assumed.append(remark(text, "work-on-test"))
    if (fleet := source.fleet) is None:
        return Line(source, acceleration, tuple(assumed), isinstance(given, Model))
    if isinstance(given, Analysed) or fleet.internal.usage_name:
        require_a_test(fleet, purpose)
    if isinstance(given, Analysed):
        log = with_cohorts_as_lots(part or fleet)
        source, notes = fit_line(log, _for_part(_with_own_models(source), part), None, None, seed)
    else:
        model = given.model if isinstance(given, Fit) else source.models[0]
        if part is None:
            source, notes = _with_lots(source, model, seed)
        else:
            models = _for_part({"": altered(model, groups=(), drift=None)}, part)
            source, notes = fit_line(part, models, None, None, seed)
    if acceleration is None and fleet.acceleration not in (None, 1):
        text = "The test is taken to have the same acceleration as the log that was fitted."
        notes = (*notes, remark(text, "acceleration"))
    return Line(source, acceleration or fleet.acceleration, (*assumed, *notes))


def _of_log(
    log: Fleet,
    acceleration: Acceleration | None,
    field: Fleet | None,
    seed: int,
    models: dict[str, Model] | None = None,
) -> Line:
    """A log that was read with no acceleration is of the same test as the one asked about."""
    of_log = log.acceleration
    same_test = of_log is None or acceleration in (None, of_log)
    if field is not None and not same_test:
        raise BayesRepairError("The log was read with another acceleration. Give only one.")
    to_apply = acceleration if of_log is None else None
    models = models or models_for(log, typical_factor(to_apply or 1.0))
    source, notes = fit_line(log, tuple(models.items()), to_apply, field, seed)
    return Line(source, acceleration or of_log, notes, log=as_tested(log) if same_test else None)


def unfailed_line(log: Fleet, rate: float, acceleration: Acceleration | None, seed: int) -> Line:
    """For a product with no failure, beside others that fail at this rate in time on test."""
    model = model_near(rate / typical_factor(log.acceleration or acceleration or 1.0), log)
    line = _of_log(log, acceleration, None, seed, {"Like the other products": model})
    text = "None of its units has failed, so its figures lean on those of the other products."
    return replace(line, notes=(Note(text, "no-failures", plain=text), *line.notes))


def _for_part(models: dict[str, Model], part: Fleet | None) -> tuple[tuple[str, Model], ...]:
    """Without the covariates that have one value in this part of a fleet, such as its product."""
    if part is None:
        return tuple(models.items())
    table = part.internal.covariates
    fixed = set(table.columns[table.nunique(dropna=False) < 2])
    return tuple(
        (name, altered(x, covariates=tuple(y for y in x.covariates if column_of(y) not in fixed)))
        for name, x in models.items()
    )


def _with_own_models(source: Source) -> dict[str, Model]:
    """An analysis's models are for forecasting, so those for screening are tried beside them."""
    assert source.fleet is not None
    covariates: Any = (source.members[0].described or source.models[0]).covariates
    models = {
        name: replace(x, covariates=covariates) for name, x in models_for(source.fleet).items()
    }
    if source.fleet.internal.pooled:  # its own models may take a weak cohort for a weak unit
        return models
    for member in source.members:
        own = member.described
        if (
            member.share >= _HEAVY
            and own
            and not (own.groups or own.drift or own in models.values())
        ):
            models.setdefault(member.name, own)
    return models


def _with_lots(source: Source, model: Model, seed: int) -> tuple[Source, tuple[Note, ...]]:
    """Where a fit has several lots, its `model` is fitted again with them as the only groups.

    Those then differ in their share of weak units where it has classes, and now and then one of
    them goes far wrong, which the normal effects of its own groups would not allow.
    """
    assert source.fleet is not None
    column = lots_of(source.fleet.internal)
    if len(column.names) < 2 or column.column in subjects.covariate_names(source):
        return source, ()
    grouped = [term.column for term in groups_of(model)]
    if model.drift is None and grouped in ([], [column.column]):
        with suppress(BayesRepairError):
            return fit_line(source.fleet, (("", altered(model, groups=())),), None, None, seed)
    if column.column in grouped:
        return source, ()
    text = (
        f"This model cannot be fitted lot by lot, so {column.column!r} is not used, and lots are "
        "taken to vary widely."
    )
    return source, (Note(text, "lots-pooled"),)
