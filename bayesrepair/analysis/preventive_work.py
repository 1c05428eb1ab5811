"""`preventive_work`: whether the log's preventive work helps, and how often it pays."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from bayesrepair._errors import BayesRepairError, open_probability, seed_of
from bayesrepair._notes import ASSUMED, Note, remark
from bayesrepair._wording import duration, ratio, rounded
from bayesrepair.checks.effects.asking import study_of
from bayesrepair.checks.effects.effect import Effect
from bayesrepair.checks.effects.study import Study
from bayesrepair.checks.effects.work import WorkFinding
from bayesrepair.decisions.work_plan import (
    HARMS,
    HELPS,
    PreventiveWork,
    WorkOptions,
    verdict_on,
    work_by_model,
)
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Source
from bayesrepair.inference.like_dates.panel import can_be_compared
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.inference.sampling import Effort, first_settings, posterior
from bayesrepair.inference.sources import SourceLike, as_source, single_model
from bayesrepair.model.baselines import Constant, PowerLaw
from bayesrepair.model.frailties import GammaFrailty
from bayesrepair.model.model import Model
from bayesrepair.model.repairs.minimal import Minimal
from bayesrepair.model.terms.drift import Drift
from bayesrepair.model.terms.fading import Relief
from bayesrepair.model.terms.preventive import Preventive
from bayesrepair.prediction.averaging import with_limits
from bayesrepair.prediction.subjects import CovariateValues

_OF_WORK = {"effect", "relief_ratio"}


def _fit_with_work(given: Source | Fleet, study: Study | None, by_relief: bool, seed: int) -> Fit:
    """The work takes away some of a unit's age, or else brings a relief like that in the record."""
    fleet = given if isinstance(given, Fleet) else given.fleet
    assert fleet is not None
    asked = [] if isinstance(given, Fleet) else [x for x in given.members if not x.optional]
    model = Model(
        Minimal(),
        frailty=GammaFrailty() if fleet.n_units > 1 else None,
        covariates=list(asked[0].model.covariates) if asked else (),
        preventive=Preventive(),
    )
    if study is not None and study.work is not None and by_relief:
        baseline = PowerLaw() if fleet.internal.ages_known else Constant()
        work = Preventive(0, relief=Relief(half_life=study.work.shape.lasts / 2))
        model = replace(model, baseline=baseline, preventive=work)
    elif study is not None and study.work and study.work.takes_age and study.calendar_effect.drifts:
        model = replace(model, drift=Drift())
    return posterior(Problem(fleet, model), Effort.QUICK, first_settings(seed), 1000)


def _ratio_of(found: PreventiveWork) -> Effect:
    return Effect(found.failure_ratio, found.failure_ratio_lower, found.failure_ratio_upper)


def _held_to_record(found: PreventiveWork, work: WorkFinding, by_relief: bool) -> PreventiveWork:
    """A model's figures stand only as far as the log's own comparison bears them out."""
    ratios, seen, notes = _ratio_of(found), work.effect, list(work.targeting.notes)
    changes: dict[str, Any] = {}
    if by_relief or not seen.is_shown:
        ratios = seen
        notes += [remark(seen.obstacle, "placebos")] if seen.obstacle else []
    elif not work.is_settled and work.takes_age is not None:
        ratios = Effect(ratios.ratio, min(ratios.lower, seen.lower), max(ratios.upper, seen.upper))
        text = (
            "The log does not settle whether the work makes units younger, as these figures "
            f"assume, or brings a passing relief. The ratio would then be {ratio(seen.ratio)}, and "
            "its limits allow for both."
        )
        notes.append(Note(text, "relief"))
    if not seen.is_shown:
        changes["effect_lower"] = min(found.effect_lower, 0.0)
        changes["effect_upper"] = max(found.effect_upper, 0.0)
    elif by_relief:
        lasts = duration(rounded(work.shape.lasts), found.time_unit)
        notes.append(remark(f"It changes the rate for about {lasts} after each visit.", "relief"))
    verdict = verdict_on(ratios, notes)
    if verdict != HELPS and "cost_rate" in found.curve:
        advice = math.inf if verdict == HARMS else math.nan
        changes |= with_limits("interval", advice, advice, advice)
    changes |= with_limits("failure_ratio", ratios.ratio, ratios.lower, ratios.upper)
    # Advice that is not given assumes nothing.
    kept = [x for x in found.notes if x.code != ASSUMED or (seen.is_shown and not by_relief)]
    return replace(found, verdict=verdict, notes=(*kept, *notes), **changes)


def preventive_work(
    source: SourceLike | Fleet,
    *,
    pm_cost: float | None = None,
    repair_cost: float | None = None,
    life: float | None = None,
    covariates: CovariateValues | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> PreventiveWork:
    """Whether preventive maintenance (PM) helps, and the interval at which it costs least.

    A log must show the help itself, against the same visits on made-up dates, as for `effects`.

    Args:
        source: A Fit or a known Model with `Preventive` work in it. Given a Fleet, or any other fit
            or analysis, it fits minimal repair with a power law, a gamma frailty and such work to
            that log. The work takes away age, or brings a passing relief, as the log has it.
        pm_cost: The cost of one piece of preventive work, by default the mean in the log.
        repair_cost: The cost of one repair, by default as `costs` has it.
        life: How long a unit is kept, in the log's time unit. By default it is the oldest age in
            the log, and with no log it is for ever.
        covariates: The value of each of the model's covariates, by default the commonest.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.PowerLaw(2, 100), preventive=br.Preventive(effect=1))
        >>> round(br.preventive_work(known, pm_cost=1, repair_cost=4).interval, 1)
        50.0
    """
    probability, seed = open_probability("probability", probability), seed_of(seed)
    opened = source if isinstance(source, Fleet) else single_model(source)
    given = opened if isinstance(opened, Fleet) else as_source(opened, "preventive_work")
    records = given.internal if isinstance(given, Fleet) else given.records
    comparable = records is not None and len(records.pms) and can_be_compared(records)
    study = study_of(given, probability, seed) if comparable else None
    work = study.work if study else None
    asked = WorkOptions(
        pm_cost, repair_cost, life, covariates, probability, work.inflation if work else 1
    )
    if isinstance(given, Source) and all(model.preventive for model in given.models):
        found = work_by_model(given, opened if isinstance(opened, Fit) else None, asked)
        if work is None or not any(_OF_WORK & x.values.keys() for x in given.members):
            return found  # the effect is the user's own, and no claim of the log's
        return _held_to_record(found, work, by_relief=False)
    if records is None:
        raise BayesRepairError(
            "preventive_work needs a log or a fit, or a known model with Preventive()."
        )

    def by_own_fit(by_relief: bool) -> PreventiveWork:
        fit = _fit_with_work(given, study, by_relief, seed)
        return work_by_model(draws_of(fit), fit, asked)

    if work is None:
        return by_own_fit(by_relief=False)
    if work.takes_age is not None or not work.effect.is_shown:
        found = by_own_fit(by_relief=False)
        if (
            work.takes_age is not None
            or work.effect.lower <= found.failure_ratio <= work.effect.upper
        ):
            return _held_to_record(found, work, by_relief=False)
    return _held_to_record(by_own_fit(by_relief=True), work, by_relief=True)
