"""`effects`: from a source to its log's study, and from that to the rows of the answer."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, open_probability, seed_of
from bayesrepair._notes import Note, remark
from bayesrepair._wording import counted, listed
from bayesrepair.checks.effects.effect import (
    AGE,
    FEWER,
    MORE,
    REPEATS,
    SEASON,
    UNCLEAR,
    WORK,
    Effect,
)
from bayesrepair.checks.effects.result import Effects, Particulars
from bayesrepair.checks.effects.study import Study
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Source
from bayesrepair.inference.like_dates.panel import FEWEST_FAILURES, can_be_compared
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.model.model import groups_of
from bayesrepair.model.terms.covariates import Covariates, CovariateTerms
from bayesrepair.prediction.averaging import with_limits

_FEW_UNITS = 10
_UNDATED = "the worst month", "the best"
_MANY_TIES = 0.05  # of the failures


def study_of(source: Source | Fleet, probability: float, seed: int) -> Study:
    """Beside the covariates and groups that the user gave the source's models."""
    if isinstance(source, Fleet):
        return Study(source, probability, seed)
    assert source.fleet is not None
    own = [x.model for x in source.members if not x.optional]
    terms = dict.fromkeys(term for model in own for term in model.covariates)
    groups = dict.fromkeys(term.column for model in own for term in groups_of(model))
    return Study(source.fleet, probability, seed, list(terms), list(groups))


def _with_twin(study: Study, effect: Effect, values: np.ndarray, column: str) -> Effect:
    """With the reason why it cannot be told, if another column goes closely with it."""
    twin = study.design.twin_of(values, column) if effect.verdict == UNCLEAR else None
    if twin is None:
        return effect
    return effect._replace(
        obstacle=f"The log cannot tell {column or AGE} apart from {twin}, since they go together."
    )


def _age(study: Study) -> Effect:
    if study.age is not None and not study.calendar.dated:
        text = "The log has no dates, so this takes every unit's record to end at the present."
        return study.age._replace(obstacle=text)
    if study.age is not None:
        return _with_twin(study, study.age, study.ages, "")
    reason = "its units were all of about one age at any date"
    if not study.records.ages_known:
        reason = "the units' ages are unknown"
    elif not study.calendar.shows_time:
        reason = "it does not show when the failures came"
    elif study.records.n_units == 1:
        reason = "one unit has only one age at any date"
    elif not study.calendar.dated:
        reason = "it has no dates to show units of different ages side by side"
    return Effect.unknown(f"The log cannot tell whether age matters, because {reason}.")


def _rows(study: Study) -> Iterator[tuple[str, Effect]]:
    yield AGE, _age(study)
    only_counts = "The log has only counts, so it cannot show {}."
    repeats, work = study.repeats, study.work
    yield (
        REPEATS,
        repeats.effect if repeats else Effect.unknown(only_counts.format("repeat failures")),
    )
    if work is not None and work.targeting.notes and work.effect.verdict == MORE:
        yield WORK, work.effect.withheld("")
    elif len(study.records.pms):
        yield (
            WORK,
            work.effect if work else Effect.unknown(only_counts.format("what the work does")),
        )
    if study.season is not None:
        yield SEASON, study.season.effect
    for name, row in study.design.covariates.items():
        yield name, _with_twin(study, study.covariate(name), study.design.columns[name], row.column)


def _notes(study: Study, fleet: Fleet, rows: Mapping[str, Effect]) -> Iterator[Note]:
    """Those that bear on a row, and what was left out."""
    records, design = study.records, study.design
    if any(rows[name].verdict in (MORE, FEWER) for name in design.covariates):
        text = (
            "A factor that goes with failures need not cause them: something that the log does not "
            "record may lie behind both."
        )
        yield remark(text, "goes-with")
    yield from study.work.targeting.notes if study.work else ()
    if study.repeats is not None and study.repeats.ties > _MANY_TIES * records.n_failures:
        ties = counted(study.repeats.ties, "failure")
        yield remark(f"The figures for repeats leave out {ties} logged at the same age as another.")
    if records.n_units < _FEW_UNITS and (study.age is not None or design.covariates):
        units = counted(records.n_units, "unit")
        yield remark(f"With {units}, only a very large difference between units could show.")
    if design.groups:
        yield remark(f"It allows for differences between the values of {listed(design.groups)}.")
    used = {x.column for x in design.covariates.values()} | set(design.groups)
    offered = [*records.covariates, *(records.conditions.values if records.conditions else ())]
    if unused := [x for x in offered if x not in used and x not in design.left_out]:
        why = (
            " Unless it is named as a covariate, a column is left out if it has a blank, may hold "
            "hindsight, or tells no more than another column or a unit's name or age does."
        )
        yield remark(f"It does not use {listed(unused, 8)}.{'' if study.only else why}")
    if design.left_out:
        yield Note(
            f"There was no room for {listed(design.left_out)}. Name the covariates that matter."
        )
    if records.n_units < fleet.n_units:
        yield remark(f"It uses a random {records.n_units:,} of the {fleet.n_units:,} units.")


def _table(rows: Mapping[str, Effect], name: str, steps: Mapping[str, float]) -> pd.DataFrame:
    """A row that is for a step in a number is given for a rise of 1."""
    values = [(*x.to_power(1 / steps.get(row, 1))[:3], x.verdict) for row, x in rows.items()]
    return pd.DataFrame(
        values, pd.Index(list(rows), name=name), ["ratio", "lower", "upper", "verdict"]
    )


def effects_of(study: Study, fleet: Fleet) -> Effects:
    """All that the study can show."""
    study.work_out_all()
    rows, repeats, work, months = dict(_rows(study)), study.repeats, study.work, _UNDATED
    if study.season is not None and study.calendar.dated:
        peak, trough = study.calendar.dates(np.array(study.season[1:])).month_name()
        months = peak, trough
    only_face_value = study.age is None and study.age_curve.columns and study.calendar.shows_time
    facts = Particulars(
        rows,
        study.design.covariates,
        study.age_or_date if only_face_value else None,
        work.shape.lasts if work and work.takes_age is None else math.nan,
        work is not None and work.takes_age is not None,
        months,
    )
    unknown = np.full(3, np.nan)
    steps = {name: x.usual_change for name, x in study.design.covariates.items()}
    return Effects(
        table=_table(rows, "factor", steps),
        probability=study.probability,
        ages=(study.age_curve.young, study.age_curve.old),
        age_by_cause=_table(study.age_by_cause, "cause", {}) if study.age_by_cause else None,
        **with_limits("repeat_share", *(repeats.share if repeats else unknown)),
        **with_limits("repeat_half_life", *(repeats.half_life if repeats else unknown)),
        time_unit=fleet.time_unit,
        notes=tuple(_notes(study, fleet, rows)),
        internal=facts,
    )


def effects(
    source: SourceLike | Fleet,
    *,
    covariates: CovariateTerms | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> Effects:
    """What drives failures: age, repeats, preventive work, the season, and each covariate.

    It compares units at like dates, so a fleet that got better or worse over the years shows no
    false effect. The figures come from the log, and not from a model's parameters.

    Args:
        source: A Fleet, or a fit or an analysis of one.
        covariates: The columns or conditions to use. By default it takes all of the log's that
            have no blank and were not filled in with hindsight.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> br.effects(br.dataset("cgd"), covariates=["treat"]).to_frame().verdict["treat=rIFN-g"]
        'fewer failures'
    """
    probability, seed = open_probability("probability", probability), seed_of(seed)
    given = source if isinstance(source, Fleet) else as_source(source, "effects")
    if (fleet := given if isinstance(given, Fleet) else given.fleet) is None:
        raise BayesRepairError(
            "effects needs a log, or a fit or an analysis of one. A known model's effects are its "
            "parameters. To see what a log would show of them, simulate one."
        )
    if not can_be_compared(fleet.internal):
        raise BayesRepairError(
            f"The log has {counted(fleet.n_failures, 'failure')}, and effects needs at least "
            f"{FEWEST_FAILURES} to set one rate against another."
        )
    if covariates is None:
        return effects_of(study_of(given, probability, seed), fleet)
    terms = list(Covariates.of(covariates))
    return effects_of(Study(fleet, probability, seed, terms, only=True), fleet)
