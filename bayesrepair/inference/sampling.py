"""`fit`, and the one way to a posterior: it chooses a method, checks it, and falls back."""

from __future__ import annotations

from enum import Enum, auto
from functools import cache
from importlib.metadata import version
from typing import TypeAlias

import numpy as np

from bayesrepair._errors import BayesRepairError, open_probability, seed_of, warn, whole
from bayesrepair._notes import Note, remark
from bayesrepair._version import __version__
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.inference import nuts
from bayesrepair.inference.diagnostics import LEAST_ESS, Diagnostics
from bayesrepair.inference.problem import LONG_STEP, Problem
from bayesrepair.inference.result import APPROXIMATE, Fit
from bayesrepair.inference.samples import Samples
from bayesrepair.model.model import Model, model_name, require_model

_WORK = 4e6  # terms of the likelihood, times the effective draws of importance sampling
_FEWEST_EFFECTIVE, _MOST_EFFECTIVE = 1000, 4000
_ROUGH_WORK, _FEWEST_ROUGH, _MOST_ROUGH = 3e5, 32, 400  # the same, for a replay's points
# Draws for each chain and the target acceptance rate, at the first attempt and at each retry.
_ATTEMPTS = ((1000, 0.85), (2000, 0.95), (4000, 0.99))
# Terms of a likelihood with pooled or fading terms, past which NUTS takes about two minutes.
_TOO_SLOW = 15_000


class Effort(Enum):
    """How much to spend on a posterior."""

    ROUGH = auto()  # a few draws from about its modes, unchecked, as for a replay
    QUICK = auto()  # importance sampling, and THRIFTY if that fails its checks
    QUICK_OR_NONE = auto()  # the same, with a refusal in the place of the fallback
    THRIFTY = auto()  # as FULL, but with short chains from the modes where each step is costly
    FULL = auto()  # NUTS, with longer runs if it fails its checks; QUICK first if that is too slow
    NUTS = auto()  # the same, however slow


def fit(
    fleet: Fleet,
    model: Model,
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int = 500,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
    method: str | None = None,
) -> Fit:
    """Estimate a model's unknown parameters from a fleet, by PyMC's NUTS sampler through nutpie.

    Where `draws` and `target_accept` are left out and the sampler fails a check, they are raised
    for up to two more runs. A fit that still fails warns, and says why in `diagnostics`.

    With drift, groups, conditions or fading terms, NUTS can take hours on a large log. Importance
    sampling is then tried first, and the fit's notes say so. It has no chains to set.

    Args:
        fleet: The histories, from `read`.
        model: The model. Each parameter that is not a number is estimated.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.
        draws: How many draws each chain keeps, at first 1,000.
        tune: How many draws each chain spends on tuning, before those.
        chains: How many chains to run: 2 or more.
        target_accept: The sampler's target acceptance rate, at first 0.85. Nearer to 1 it is
            slower, and diverges less.
        cores: How many chains run at once. By default it uses every core.
        progress: Whether to show progress on standard error.
        method: "nuts" for NUTS however slow it is, or "importance" to try the quicker method first.

    Examples:
        >>> import bayesrepair as br
        >>> fit = br.fit(br.dataset("valve_seats"), br.Model(br.Minimal()), seed=1)
        >>> fit.diagnostics.passed, round(float(fit.posterior["shape"].median()), 1)
        (True, 1.4)
    """
    settings = first_settings(seed, draws, tune, chains, target_accept)._replace(
        cores=None if cores is None else whole("cores", cores, 1), progress=progress
    )
    efforts = {None: Effort.FULL, "nuts": Effort.NUTS, "importance": Effort.QUICK}
    if method not in efforts:
        raise BayesRepairError(f"method must be 'nuts' or 'importance', not {method!r}.")
    found = posterior(
        Problem(require_fleet(fleet), require_model(model)), efforts[method], settings
    )
    if not found.diagnostics.passed:
        warn(f"{model_name(model)}: {' '.join(found.diagnostics.problems)}")
    return found


def posterior(
    problem: Problem, effort: Effort, settings: nuts.Settings, most: int = _MOST_EFFECTIVE
) -> Fit:
    """By the quickest method that suits the effort and passes its own checks.

    Importance sampling takes as many effective draws as the work allows, up to `most`.
    """
    slow = effort != Effort.NUTS and problem.has_terms and problem.cost > _TOO_SLOW
    if effort == Effort.ROUGH:
        found = _roughly(problem, settings)
    elif (slow or effort in (Effort.QUICK, Effort.QUICK_OR_NONE)) and (
        quick := _by_importance(problem, settings, LEAST_ESS if slow else most)
    ):
        found = quick
    elif effort == Effort.QUICK_OR_NONE:
        raise BayesRepairError("Importance sampling failed its checks for this model.")
    else:
        if slow:
            warn(
                "Importance sampling cannot be used for this model, or failed its checks, so NUTS "
                "takes over. That may take hours. Fewer units or terms, or a longer period of "
                "drift, would be quicker."
            )
        thrifty = effort not in (Effort.FULL, Effort.NUTS) and problem.cost > LONG_STEP
        found = (_by_short_chains if thrifty and problem.modes else _by_long_chains)(
            problem, settings
        )
    run, checks, notes = found
    values = problem.values(run, settings.seed, settings.progress)
    quantities = {name: run.sampled[name] for name in problem.priors}
    return Fit(
        problem.fleet,
        problem.model,
        checks,
        (*problem.notes, *notes),
        settings.seed,
        dict(_versions()),
        Samples(problem.described, values, quantities, run.stats),
    )


_Found: TypeAlias = tuple[nuts.Run, Diagnostics, list[Note]]


def _by_long_chains(problem: Problem, first: nuts.Settings) -> _Found:
    settings, (run, diagnostics) = first, problem.sample(first)
    for more_draws, higher_target in _ATTEMPTS[1:]:
        if diagnostics.passed:
            break
        mixed, fixed = len(diagnostics.problems) == bool(diagnostics.divergences), first.kept
        harder = settings._replace(
            draws=settings.draws if "draws" in fixed or mixed else more_draws,
            target_accept=first.target_accept if "target_accept" in fixed else higher_target,
        )
        if harder == settings or ("draws" in fixed and not diagnostics.divergences):
            break
        settings = harder._replace(tune=max(first.tune, 1000), low_rank=False)
        run, diagnostics = problem.sample(settings)
    text = (
        f"The first run failed the sampler's checks, so it was run again with "
        f"{settings.draws:,} draws for each chain and target_accept={settings.target_accept}."
    )
    return run, diagnostics, [] if settings == first else [remark(text, "resampled")]


def _by_short_chains(problem: Problem, settings: nuts.Settings) -> _Found:
    """They start at the modes, two at a time, until together they pass the same checks."""
    short = settings._replace(chains=2, tune=100, draws=500, target_accept=0.8, most_depth=5)
    if problem.pools:  # their start is not known, and there are many scales to learn
        short = short._replace(tune=settings.tune, most_depth=settings.most_depth)
    run, diagnostics = problem.sample(short)
    for _ in range(2):
        if diagnostics.passed:
            break
        short = short._replace(seed=short.seed + 1)
        if diagnostics.divergences:
            run, diagnostics = problem.sample(short := short._replace(target_accept=0.95))
        else:
            run, diagnostics = problem.sample(short, earlier=run)
    return run, diagnostics, []


def _by_importance(problem: Problem, settings: nuts.Settings, most: int) -> _Found | None:
    problem.require_best_fit()
    affordable = 0 if problem.pools else _WORK / problem.cost  # each point is then a search
    wanted = int(min(max(affordable, _FEWEST_EFFECTIVE), most))
    if (found := problem.approximate(wanted, settings.seed)) is None:
        return None
    text = (
        "These draws come from importance sampling, which is quicker than NUTS and passed its own "
        "checks. They are in no chains, so R-hat does not apply. For NUTS, call fit"
        + ('(method="nuts").' if problem.has_terms else "().")
    )
    if problem.pools:
        text += " The effects of groups and periods are by Laplace's approximation."
    return *found, [remark(text, APPROXIMATE)]


def _roughly(problem: Problem, settings: nuts.Settings) -> _Found:
    """With no mode to start from, it takes NUTS."""
    problem.require_best_fit()
    size = int(np.clip(_ROUGH_WORK / problem.cost, _FEWEST_ROUGH, _MOST_ROUGH))
    if (run := problem.rough(size, settings.seed)) is not None:
        return run, Diagnostics(0, ()), [remark("These draws are rough.", APPROXIMATE)]
    return *problem.sample(settings._replace(draws=_MOST_ROUGH // 2, tune=300, chains=2)), []


def first_settings(
    seed: int | None,
    draws: int | None = None,
    tune: int = 500,
    chains: int = 4,
    target_accept: float | None = None,
) -> nuts.Settings:
    """The checked arguments of `fit`, with their defaults."""
    usual_draws, usual_target = _ATTEMPTS[0]
    return nuts.Settings(
        usual_draws if draws is None else whole("draws", draws, 10),
        whole("tune", tune, 20),
        whole("chains", chains, 2),
        usual_target if target_accept is None else open_probability("target_accept", target_accept),
        seed_of(seed),
        kept=frozenset(
            name for name, x in (("draws", draws), ("target_accept", target_accept)) if x
        ),
    )


@cache
def _versions() -> dict[str, str]:
    libraries = ("pymc", "pytensor", "nutpie", "numba", "numpy", "arviz", "xarray")
    return {"bayesrepair": __version__} | {name: version(name) for name in libraries}
