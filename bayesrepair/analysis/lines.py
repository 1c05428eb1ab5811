"""From what a user gives `burn_in` to a Line: a log, an analysis, a fit or a known model."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair._trees import altered
from bayesrepair.analysis.screening_models import FOR_SCREENING, fit_line
from bayesrepair.decisions.burn_in.line import Line
from bayesrepair.fleet.acceleration import as_tested, typical_factor
from bayesrepair.fleet.fleet import Acceleration, Fleet
from bayesrepair.fleet.lots import lots_of
from bayesrepair.inference import clocks
from bayesrepair.inference.draws import Source
from bayesrepair.inference.line import FACTOR, fitted_factor
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed, Drawn, Opened, SourceLike, opened
from bayesrepair.inference.storage import is_saved_fit
from bayesrepair.model.model import Model, groups_of
from bayesrepair.prediction import subjects
from bayesrepair.prediction.opening import about_new_unit
from bayesrepair.reading import LogSource, read

LineSource: TypeAlias = SourceLike | LogSource
_HEAVY = 0.1  # the weight in an analysis for which one of its own models is tried too


def opened_source(given: LineSource) -> Fleet | Opened:
    """With a log read, and a saved fit or analysis loaded."""
    if isinstance(given, (Fit, Model, Analysed, Drawn, Source)):
        return given
    if isinstance(given, (str, os.PathLike)) and is_saved_fit(given):
        return opened(given)
    return read(given)


def require_single_units(fleet: Fleet, purpose: str) -> None:
    """Refuse a log that cannot be that of a test: each unit's own count, over all of its time."""
    records = fleet.internal
    subjects.require_ages(fleet, purpose)
    if records.pooled or records.usage_name or not np.allclose(records.watched, records.span):
        raise BayesRepairError(
            f"{purpose} needs each unit's own failures, over an unbroken time on test. This log "
            "has cohorts, breaks or an exposure."
        )


def line_of(
    given: Fleet | Opened,
    purpose: str,
    acceleration: Acceleration | None,
    field: LogSource | None,
    seed: int,
) -> Line:
    """`acceleration` is the test's. By default it is that of the fitted log."""
    if acceleration is not None:
        typical_factor(acceleration)  # refuses a bad one
    if isinstance(given, Fleet):
        returns = None if field is None else read(field)
        require_single_units(given, purpose)
        if returns is not None and (given.internal.windows or returns.internal.windows):
            raise BayesRepairError(
                f"{option('field')} needs the age of each failure, on test and in the field, and "
                "records with no break. Give the acceleration as a number or a prior instead."
            )
        return _of_log(given, acceleration, returns, seed)
    if field is not None:
        raise BayesRepairError(
            f"{option('field')} is fitted with the test log, so give that log as the source."
        )
    source, assumed = about_new_unit(given, purpose, of_ageing=True)
    if (fleet := source.fleet) is None:
        line = _line(source, acceleration or 1.0, tuple(assumed))
        return replace(line, is_known=isinstance(given, Model))
    if isinstance(given, Analysed) or fleet.internal.usage_name:
        require_single_units(fleet, purpose)
    if isinstance(given, Analysed):
        source, notes = fit_line(fleet, _with_own_models(source), None, None, seed)
    else:
        model = given.model if isinstance(given, Fit) else source.models[0]
        source, notes = _with_lots(source, model, seed)
    if acceleration is None and fleet.acceleration not in (None, 1):
        text = "The test is taken to have the same acceleration as the log that was fitted."
        notes = (*notes, remark(text, "acceleration"))
    return _line(source, acceleration or fleet.acceleration or 1.0, (*assumed, *notes))


def _line(source: Source, acceleration: Acceleration, notes: tuple[Note, ...]) -> Line:
    """An acceleration that was fitted takes the place of the one given."""
    if FACTOR in source.members[0].values:
        factors = np.concatenate([x.values[FACTOR] for x in source.thinned(2000).members])
        factor = fitted_factor(source.members)
    else:
        factors, factor = clocks.factors_of(acceleration, 1001), typical_factor(acceleration)
    return Line(clocks.on_test(source, acceleration), factors, factor, notes)


def _of_log(log: Fleet, acceleration: Acceleration | None, field: Fleet | None, seed: int) -> Line:
    """A log that was read with no acceleration is of the same test as the one asked about."""
    models, of_log = tuple(FOR_SCREENING.items()), log.acceleration
    same_test = of_log is None or acceleration in (None, of_log)
    if field is not None and not same_test:
        raise BayesRepairError("The log was read with another acceleration. Give only one.")
    source, notes = fit_line(log, models, acceleration if of_log is None else None, field, seed)
    line = _line(source, acceleration or of_log or 1.0, notes)
    return replace(line, log=as_tested(log)) if same_test else line


def _with_own_models(source: Source) -> tuple[tuple[str, Model], ...]:
    """An analysis's models are for forecasting, so those for screening are tried beside them."""
    covariates: Any = (source.members[0].described or source.models[0]).covariates
    models = {name: replace(x, covariates=covariates) for name, x in FOR_SCREENING.items()}
    for member in source.members:
        own = member.described
        if (
            member.share >= _HEAVY
            and own
            and not (own.groups or own.drift or own in models.values())
        ):
            models.setdefault(member.name, own)
    return tuple(models.items())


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
