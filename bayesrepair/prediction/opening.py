"""The step that opens a question: its source, its units, and what the answer assumes of them.

A question takes all that from here, so that it cannot forget a schedule of preventive work, or that
a log's ages are unknown. Opening a source again changes nothing, so one question may ask another.
"""

from __future__ import annotations

import math
from dataclasses import replace

from bayesrepair._errors import BayesRepairError, positive
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair._wording import duration
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.model.baselines import Constant
from bayesrepair.model.model import with_work_every
from bayesrepair.model.repairs.capabilities import changes_nothing
from bayesrepair.prediction import subjects
from bayesrepair.prediction.usage import PACE


def about_units(
    given: SourceLike,
    purpose: str,
    fleet: Fleet | None,
    *,
    pm_every: float | None = None,
    with_optional: bool = False,
) -> tuple[Source, Fleet, list[Note]]:
    """For a question about units with records: these, or else the fitted ones."""
    source = as_source(given, purpose, with_optional=with_optional)
    fleet = subjects.fleet_of(source, fleet, purpose)
    source, notes = _on_schedule(source, pm_every, fleet.internal)
    return source, fleet, notes


def about_new_unit(
    given: SourceLike, purpose: str, *, of_ageing: bool = False, without_work: bool = False
) -> tuple[Source, list[Note]]:
    """For a question about a unit from age 0.

    A log whose ages are unknown can answer it only with a rate that never changes, and not at all
    if the question is `of_ageing`, since that rate would then be the answer by assumption.
    """
    source = as_source(given, purpose)
    if of_ageing or not _is_ageless(source):
        subjects.require_ages(source.fleet, purpose)
    has_work = any(model.preventive is not None for model in source.models)
    return _on_schedule(source, math.inf if without_work and has_work else None, None)


def _is_ageless(source: Source) -> bool:
    return all(
        isinstance(process.model.baseline, Constant)
        and all(changes_nothing(process.repair, group.baseline) for group in process.classes)
        for process in source.processes
    )


def _on_schedule(
    source: Source, every: float | None, records: Records | None
) -> tuple[Source, list[Note]]:
    """With preventive work at this interval, and a note that says so.

    By default it is the model's own, or else that of the `records`.
    """
    parts = [model.preventive for model in source.models if model.preventive is not None]
    if every is not None and not parts:
        raise BayesRepairError(
            f"{option('pm_every')} needs a model in which preventive work has an effect. Fit one "
            "with Preventive(), or take the fit that preventive_work() makes."
        )
    if not parts:
        return source, []
    if every is None:
        every = parts[0].every or (math.inf if records is None else records.usual_pm_interval)
    else:
        every = every if every == math.inf else positive("pm_every", every)
        source = source.only(x for x in source.members if x.model.preventive is not None)
    members = tuple(replace(x, model=with_work_every(x.model, every)) for x in source.members)
    text = f"preventive work every {duration(every, source.time_unit)}"
    text = f"It assumes {'no more preventive work' if every == math.inf else text}."
    return Source(members, source.fleet), [remark(text, PACE)]
