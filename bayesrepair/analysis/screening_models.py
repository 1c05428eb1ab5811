"""The models that `burn_in` fits to a log, and their weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, remark
from bayesrepair._progress import tracked
from bayesrepair._wording import listed
from bayesrepair.analysis.weights import shares_of
from bayesrepair.fleet.acceleration import as_tested, typical_factor, under_stress
from bayesrepair.fleet.fleet import Acceleration, Fleet
from bayesrepair.inference.draws import Source
from bayesrepair.inference.field_returns import FieldReturns
from bayesrepair.inference.line import LineFit, LineProblem, ToFit, fitted_factor
from bayesrepair.model.baselines import Constant, LogLinear, PowerLaw
from bayesrepair.model.frailties import GammaFrailty, Subpopulations
from bayesrepair.model.model import Model, rests_on_jeffreys
from bayesrepair.model.priors import (
    Beta,
    Dirichlet,
    LogNormal,
    Prior,
    Relative,
    Uniform,
    acceleration_prior,
)
from bayesrepair.model.repairs.gpp import GPP
from bayesrepair.model.repairs.minimal import Minimal
from bayesrepair.prediction.simulation import without_types

# Weak units are most often a minority, and fail from 2 to 50 times as often as the rest.
_WEAK_LEVEL = Relative(LogNormal(1.9, 1.1), "its ratio to the level before, less 1 ~ {base}")
_CLASSES = Subpopulations(weights=Dirichlet([4, 1.3]), levels=[1, _WEAK_LEVEL])
FOR_SCREENING = {
    "Two classes": Model(Minimal(), frailty=_CLASSES),
    "Gamma frailty": Model(Minimal(), frailty=GammaFrailty()),
    "Harmful repair": Model(GPP()),
    "Early failures": Model(Minimal(), PowerLaw(shape=Beta(3, 3)) + Constant()),
    "Units alike": Model(Minimal()),
}
# Before the data. A short test hardly tells the first three apart, and a weak class is the usual
# reason for a burn-in. Any other model has the least of these.
_PRIOR_WEIGHTS = {
    "Two classes": 0.7,
    "Gamma frailty": 0.1,
    "Harmful repair": 0.05,
    "Early failures": 0.075,
    "Units alike": 0.075,
}
UNKNOWN_ACCELERATION = LogNormal(np.log(10), 1.6)  # 95% of it lies from 0.4 to 230
_HOPELESS = 10.0  # so far behind in log marginal likelihood, a model is not sampled


def models_for(log: Fleet, factor: float = 1.0) -> dict[str, Model]:
    """Those that this log can tell apart, once its ages are multiplied by the factor.

    Counts for cohorts show only how the rate moves with age, so they get one more shape for that:
    defects that are used up at a steady pace, from once to thirty times in the length of the test.
    """
    if not log.internal.pooled:
        return FOR_SCREENING
    length = factor * float(log.internal.end.max())
    fading = LogLinear(slope=Uniform(-30 / length, -1 / length)) + Constant()
    alike = {name: FOR_SCREENING[name] for name in ("Early failures", "Units alike")}
    return alike | {"Fading defects": Model(Minimal(), fading)}


def model_near(rate: float, log: Fleet) -> Model:
    """For a product with no failure, whose rate is within about twenty times of another's."""
    frailty = None if log.internal.pooled or log.n_units == 1 else _CLASSES
    return Model(Minimal(), Constant(LogNormal(np.log(rate), 1.5)), frailty)


def rough_log_evidence(log: Fleet) -> float:
    """Quickly, of the models whose lots differ in their weak units or in their whole rate."""
    log = replace(log, internal=without_types(log.internal))
    names = ["Early failures"] if log.internal.pooled else ["Two classes", "Gamma frailty"]
    each = [LineProblem(log, FOR_SCREENING[name]).rough_log_evidence for name in names]
    return float(special.logsumexp(each))


@lru_cache(maxsize=16)  # so that judging one lot after another fits each product once
def fit_line(
    log: Fleet,
    models: tuple[tuple[str, Model], ...],
    acceleration: Acceleration | None,
    field: Fleet | None,
    seed: int,
) -> tuple[Source, tuple[Note, ...]]:
    """The mix for a typical lot, on the field's clock, and its notes.

    `acceleration` is that of a log that was read without one. With `field`, it is fitted unless it
    is a number.
    """
    notes, unknown = [], None
    if len(models) > 1 and log.internal.repairs.any():
        log = replace(log, internal=without_types(log.internal))
        notes.append(remark("The recorded repair types are not used here.", "types-unused"))
    if field is None:
        fleet = log if acceleration is None else under_stress(log, acceleration)
    else:
        returns = FieldReturns.of(as_tested(log), field, log.time_unit)
        given = acceleration or log.acceleration or UNKNOWN_ACCELERATION
        said = (*(x for x in log.notes if x.code != "acceleration"), *field.notes)
        fleet = Fleet(returns.joined(typical_factor(given)), log.time_unit or field.time_unit, said)
        if isinstance(given, Prior):
            unknown = returns, acceleration_prior(given)
    fits = _fits(fleet, dict(models), unknown, seed)
    priors = {name: np.log(_PRIOR_WEIGHTS.get(name, min(_PRIOR_WEIGHTS.values()))) for name in fits}
    shares = shares_of({name: priors[name] + fit.log_evidence for name, fit in fits.items()})
    members = tuple(replace(fits[name].draws, name=name, share=x) for name, x in shares.items())
    if rough := [name for name in shares if not fits[name].sound]:
        text = f"The sampler's checks failed for {listed(rough)}, so the figures are rough."
        notes.append(Note(text, "rough-fit"))
    if unknown is not None:
        fleet = replace(fleet, internal=unknown[0].joined(fitted_factor(members)))
    return Source(members, fleet), tuple(notes)


def _fits(
    fleet: Fleet, models: Mapping[str, Model], field: ToFit | None, seed: int
) -> dict[str, LineFit]:
    if any(rests_on_jeffreys(model, fleet.internal) for model in models.values()):
        raise BayesRepairError(
            "The test has no failure, so it cannot show whether early failures are there to be "
            "screened out. Give a model with known parameters, or a fit with priors of your own."
        )
    problems, refusals = {}, []
    for name, model in models.items():
        if model.frailty is not None and fleet.n_units == 1 and len(models) > 1:
            continue
        try:
            problem = LineProblem(fleet, model, field)
            if problem.affordable and problem.has_few_parameters:
                problems[name] = problem
        except BayesRepairError as refusal:
            refusals.append(refusal)
    rough = {n: x.rough_log_evidence for n, x in tracked(list(problems.items()), "Trying models")}
    least = special.logsumexp([-np.inf, *rough.values()]) - _HOPELESS
    hopeful = [name for name in rough if rough[name] > least]
    fits = {name: problems[name].fit(seed) for name in tracked(hopeful, "Fitting each model")}
    if found := {name: fit for name, fit in fits.items() if fit is not None}:
        return found
    if refusals:
        raise refusals[0]
    raise BayesRepairError(
        "None of the models for screening could be fitted to this log. Fit one with `fit`, and "
        "give that as the source."
    )
