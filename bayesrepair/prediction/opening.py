"""The step that opens a question: its source, its units, and what the answer assumes of them.

A question takes all that from here, so that it cannot forget a schedule of preventive work, the
model's terms, or that a log's ages are unknown. Opening a source again changes nothing, so one
question may ask another.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayesrepair._errors import BayesRepairError, positive
from bayesrepair._notes import ASSUMED, Note, remark
from bayesrepair._spelling import option
from bayesrepair._trees import altered
from bayesrepair._wording import counted, duration, listed
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.like_dates.ageing import calendar_effect, on_calendar
from bayesrepair.inference.sources import Analysed, SourceLike, as_source, opened
from bayesrepair.model import refusals
from bayesrepair.model.baselines import Constant
from bayesrepair.model.model import (
    changing_terms,
    covariates_of,
    drift_term,
    for_fleet,
    model_name,
    priors_of,
    with_work_every,
)
from bayesrepair.model.parts import parameters_of
from bayesrepair.model.suitability import on_no_failure, on_unseen_work
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.prediction import subjects
from bayesrepair.prediction.mixed import applies_to
from bayesrepair.prediction.usage import PACE

AGEING = "ageing"  # the code of the note that the ageing is not that of the forecast
_FUTURES = 2000  # as many as a forecast takes of a posterior's draws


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
    source, notes = _on_schedule(_settled(source, fleet, purpose), pm_every, fleet.internal)
    if source.fleet is None:  # a fit has said so already
        notes += on_unseen_work(source.models[0], fleet.internal)
    return source, fleet, _on_prior(source) + notes


def about_new_unit(
    given: SourceLike,
    purpose: str,
    *,
    of_ageing: bool = False,
    without_work: bool = False,
    of_cycles: bool = False,
    ages_may_be_unknown: bool = False,
) -> tuple[Source, list[Note]]:
    """For a question about a unit from age 0.

    A log whose ages are unknown can answer it only with a rate that never changes, and not at all
    if the question is `of_ageing`, since that rate would then be the answer by assumption. The unit
    has no date, so any drift is held at its present level.
    """
    source = as_source(given, purpose)
    if not ages_may_be_unknown and (of_ageing or not _is_ageless(source)):
        subjects.require_ages(source.fleet, purpose)
    if (on_prior := _on_prior(source)) and of_ageing:
        raise BayesRepairError(
            f"{purpose} depends on how the failure rate changes with age, and a log with no "
            "failure cannot show that. Fit it with priors of your own for the baseline."
        )
    has_work = any(model.preventive is not None for model in source.models)
    for model in source.models if of_cycles else ():
        refusals.refuse_any(changing_terms(model), refusals.CYCLES)
    notes = []
    if any(model.drift is not None for model in source.models):
        text = "It takes the fleet's rate to stay at its present level, averaged over the seasons."
        notes.append(remark(text, PACE))
    if columns := [term.column for term in subjects.group_terms(source)]:
        text = f"The unit is of a new group, unless its {listed(sorted(columns))} is given."
        notes.append(remark(text, PACE))
    if usual := subjects.usual_covariates(source):
        values = listed(f"{name} {label_of(value)}" for name, value in usual.items())
        notes.append(remark(f"Unless its covariates are given, the unit has {values}.", PACE))
    source = replace(
        source, members=tuple(_at_present_level(_with_luck(x)) for x in source.members)
    )
    source, on_work = _on_schedule(source, math.inf if without_work and has_work else None, None)
    return source, on_prior + on_work + notes


def about_ageing(
    given: SourceLike, purpose: str, fleet: Fleet | None = None, *, as_forecast: bool = False
) -> tuple[Source, list[Note]]:
    """For a decision that turns on how units age: the draws for it, and what they assume.

    Those of an analysis are the ones that the calendar does not mislead. If that is all of
    them, a decision that is made `as_forecast` of the `fleet` has the forecast's own mix.
    """
    source = as_source(given := opened(given), purpose, with_optional=True)
    if not isinstance(given, Analysed) or (mix := given.fit.internal.mix) is None:
        return source, on_age_or_date(source)
    if mix.ageing is None or (fleet is not None and not applies_to(mix.ageing, fleet.internal)):
        if not (as_forecast or mix.members[0].optional):
            source = source.only(x for x in mix.members if not x.optional)
        return source, on_age_or_date(source)
    text = (
        "The fleet's rate moved with the calendar, so this takes the ageing from units of "
        f"different ages at like dates, by the model {model_name(mix.ageing.model)}."
    )
    return Source((mix.ageing,), source.fleet), [remark(text, AGEING)]


def on_age_or_date(source: Source) -> list[Note]:
    """A note, if what the source takes for ageing may be the calendar's doing."""
    if source.fleet is None or not source.fleet.internal.ages_known:
        return []
    if (found := calendar_effect(source.fleet)) is None:
        return []
    if not found.separable:
        text = (
            "This assumes that any change in the failure rate came with the units' age. The log "
            "cannot tell age from date, since it does not show units of different ages at one time."
        )
        plain = "The log cannot tell wear from a change over the years. This assumes it is wear."
        return [Note(text, ASSUMED, plain=plain)]
    alone = replace(source, members=tuple(replace(x, drift=None) for x in source.members))
    return on_calendar(alone) if found.misleads else []


def _on_prior(source: Source) -> list[Note]:
    return [] if source.fleet is None else on_no_failure(source.models[0], source.fleet.internal)


def _with_luck(member: Draws, records: Records | None = None) -> Draws:
    """A known model is one draw, and needs many if its terms are to draw anything."""
    model = member.model
    known = records and covariates_of(model).change_in(records) and records.conditions
    draws = model.groups or (known and known.drawn)
    return (
        replace(member, copies=_FUTURES)
        if draws and len(member) == 1 and not member.values
        else member
    )


def _settled(source: Source, fleet: Fleet, purpose: str) -> Source:
    """With terms that have met a fleet. A known model meets its first one here."""
    members = []
    for member in source.members:
        model = for_fleet(member.model, fleet)
        if unknown := [name for name in priors_of(model) if name not in member.values]:
            raise BayesRepairError(
                f"{purpose} needs the values of {listed(unknown)}, which only these units' records "
                "can give. Fit the model to them first."
            )
        members.append(_with_luck(replace(member, model=model), fleet.internal))
    return replace(source, members=tuple(members))


def _at_present_level(member: Draws) -> Draws:
    """With its drift taken into the height of its baseline."""
    process = member.process
    if (drift := drift_term(process.model)) is None:
        return member
    log_ratio = drift.log_factor_now(process.luck)
    values = {name: x for name, x in member.values.items() if not name.startswith("drift_")}
    for each in parameters_of(process.model):
        if each.role.at_ratio is not None:
            values[each.name] = each.role.at_ratio(each, log_ratio).ravel()
    return replace(member, model=altered(member.model, drift=None), values=values)


def on_terms_ahead(source: Source, records: Records) -> list[Note]:
    """What a forecast of these units assumes of their groups, their dates and their conditions."""
    notes = []
    for term in subjects.group_terms(source):
        if new := int(np.sum(term.of_units(records).group >= len(term.labels))):
            text = (
                f"For {counted(new, 'unit')}, the {term.column} is not one that was fitted. Each "
                "such group is taken to differ from the rest as the fitted ones do."
            )
            notes.append(remark(text, PACE))
    ends = (records.origin + records.end)[~records.retired]
    drifts = list(filter(None, map(drift_term, source.models)))
    if drifts and (early := int(np.sum(ends < drifts[0].edges()[-2]))):
        text = (
            f"The records of {counted(early, 'unit')} stop before the last period of the drift. "
            "Each is taken on from its own last date, with the drift and the seasons from then."
        )
        notes.append(remark(text, PACE))
    changing = [name for x in source.models for name in covariates_of(x).change_in(records)]
    if changing and (known := records.conditions) is not None:
        names = [] if known.lag else list(dict.fromkeys(map(column_of, changing)))
        if (scenario := known.values_ahead) is not None:  # it speaks for a value that it holds
            names = [name for name in names if scenario[name].nunique() > 1]
        for drawn, ahead in (
            (True, "is drawn from the years on record"),
            (False, "stays as it last was"),
        ):
            if own := [name for name in names if (name in known.drawn) == drawn]:
                notes.append(remark(f"Past the table of conditions, {listed(own)} {ahead}.", PACE))
    return notes


def _is_ageless(source: Source) -> bool:
    return all(
        isinstance(process.model.baseline, Constant)
        and all(process.is_poisson(group.baseline) for group in process.classes)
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
        every = parts[0].every or (math.inf if records is None else records.scheduled_pm_interval)
    else:
        every = every if every == math.inf else positive("pm_every", every)
        source = source.only(x for x in source.members if x.model.preventive is not None)
    members = tuple(replace(x, model=with_work_every(x.model, every)) for x in source.members)
    text = f"preventive work every {duration(every, source.time_unit)}"
    text = f"It assumes {'no more preventive work' if every == math.inf else text}."
    return Source(members, source.fleet), [remark(text, PACE)]
