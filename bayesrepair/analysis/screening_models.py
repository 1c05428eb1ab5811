"""The models that `burn_in` fits to a log, and their weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, remark
from bayesrepair._progress import tracked
from bayesrepair._wording import listed
from bayesrepair.analysis.weights import shares_of
from bayesrepair.fleet.acceleration import typical_factor, under_stress
from bayesrepair.fleet.fleet import Acceleration, Fleet
from bayesrepair.fleet.lots import lots_of
from bayesrepair.inference.draws import Source
from bayesrepair.inference.field_returns import FieldReturns
from bayesrepair.inference.line import FACTOR, LineDensity, LineFit
from bayesrepair.inference.problem import Problem
from bayesrepair.model.baselines import Constant, PowerLaw
from bayesrepair.model.frailties import GammaFrailty, Subpopulations
from bayesrepair.model.model import Model
from bayesrepair.model.priors import Beta, Dirichlet, LogNormal, Prior, Relative, acceleration_prior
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


class FittedLine(NamedTuple):
    """Its source is on the field's clock, and for a typical lot."""

    source: Source
    ranks: np.ndarray
    notes: tuple[Note, ...]


@lru_cache(maxsize=4)  # so that judging one lot after another fits the line once
def fit_line(
    log: Fleet,
    models: tuple[tuple[str, Model], ...],
    acceleration: Acceleration | None,
    field: Fleet | None,
    seed: int,
) -> FittedLine:
    """With `field`, the log's ages are time on test, and a prior `acceleration` is fitted.

    Without it, `acceleration` is that of a log whose ages are not converted yet.
    """
    notes, unknown = [], None
    if len(models) > 1 and log.internal.repairs.any():
        log = replace(log, internal=without_types(log.internal))
        notes.append(remark("The recorded repair types are not used here.", "types-unused"))
    if field is None:
        fleet = log if acceleration is None else under_stress(log, acceleration)
    else:
        returns = FieldReturns.of(log.internal, field, log.time_unit)
        given = UNKNOWN_ACCELERATION if acceleration is None else acceleration
        said = (*log.notes, *field.notes)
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
        found = sum(x.share * np.log(x.values[FACTOR]).mean() for x in members)
        fleet = replace(fleet, internal=unknown[0].joined(float(np.exp(found))))
    ranks = np.sum([share * fits[name].ranks for name, share in shares.items()], axis=0)
    return FittedLine(Source(members, fleet), ranks, tuple(notes))


def _fits(
    fleet: Fleet, models: Mapping[str, Model], field: tuple[FieldReturns, Prior] | None, seed: int
) -> dict[str, LineFit]:
    densities, refusals, made_in = {}, [], lots_of(fleet.internal)
    for name, model in models.items():
        if model.frailty is not None and fleet.n_units == 1 and len(models) > 1:
            continue
        try:
            if (problem := Problem(fleet, model)).affordable and problem.has_few_parameters:
                densities[name] = LineDensity(problem, made_in, field)
        except BayesRepairError as refusal:
            refusals.append(refusal)
    rough = {n: x.rough_log_evidence for n, x in tracked(list(densities.items()), "Trying models")}
    least = special.logsumexp([-np.inf, *rough.values()]) - _HOPELESS
    hopeful = [name for name in rough if rough[name] > least]
    fits = {name: densities[name].fit(seed) for name in tracked(hopeful, "Fitting each model")}
    if found := {name: fit for name, fit in fits.items() if fit is not None}:
        return found
    if refusals:
        raise refusals[0]
    raise BayesRepairError(
        "None of the models for screening could be fitted to this log. Fit one with `fit`, and "
        "give that as the source."
    )
