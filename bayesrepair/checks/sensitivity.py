"""Prior sensitivity by power scaling (Kallioinen, Paananen, Bürkner and Vehtari)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair.inference.coordinates import log_prior
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.model import likelihood
from bayesrepair.model.model import priors_of, sampled_priors
from bayesrepair.model.priors import Prior, distribution, is_discrete
from bayesrepair.model.repairs.capabilities import summed_out
from bayesrepair.model.suitability import on_no_failure

_STEP = 0.01  # so small a power needs no smoothing of its weights
_WORK = 2e7
_SENSITIVE = 0.05
_LEAST_INFORMATION = 0.25  # nats: as when the spread is about 55% of the prior's
_FAR = 2.0  # prior standard deviations
INFORMED, PARTLY, UNINFORMED, CONFLICT = "informed", "partly informed", "not informed", "conflict"


def _distance(values: np.ndarray, log_weights: np.ndarray) -> float:
    """The cumulative Jensen-Shannon distance from the draws to the same draws reweighted."""
    order = np.argsort(values, kind="stable")
    width = np.diff(values[order])
    p = np.arange(1, len(values)) / len(values)
    q = np.clip(np.cumsum(special.softmax(log_weights[order]))[:-1], 0, 1)
    found = []
    for a, b in ((p, q), (1 - p, 1 - q)):
        divergence = width @ (special.rel_entr(a, (a + b) / 2) + special.rel_entr(b, (a + b) / 2))
        found.append(max(divergence, 0.0) / np.log(2) / max(width @ (a + b), 1e-300))
    return float(np.sqrt(max(found)))


def _sensitivity(values: np.ndarray, log_density: np.ndarray) -> float:
    """How fast the posterior moves for each doubling of the power on this density."""
    powers = 1 / (1 + _STEP), 1 + _STEP
    moved = sum(_distance(values, (power - 1) * log_density) for power in powers)
    return float(moved / (2 * np.log2(1 + _STEP)))


def _normal_scores(prior: Prior, values: np.ndarray, within: np.ndarray | float) -> np.ndarray:
    """The scale on which the prior is standard normal. `within` spreads out whole numbers."""
    above = distribution(prior).sf(values)
    if is_discrete(prior):
        above += within * distribution(prior).pmf(values)
    return -special.ndtri(np.clip(above, 1e-15, 1 - 1e-15))


def _row(prior: Prior, values: np.ndarray, data: np.ndarray) -> dict[str, Any]:
    good = np.isfinite(data)
    values, data = values[good], data[good]
    scores = _normal_scores(prior, values, 0.5)
    spread = _normal_scores(prior, values, np.random.default_rng(0).random(len(values)))
    centre, width = spread.mean(), max(spread.std(), 1e-6)
    gained = (width**2 + centre**2 - 1) / 2 - np.log(width)
    to_prior = _sensitivity(scores, -0.5 * scores**2)
    if gained < _LEAST_INFORMATION:
        diagnosis = UNINFORMED
    elif to_prior < _SENSITIVE:
        diagnosis = INFORMED
    else:
        diagnosis = CONFLICT if abs(centre) > _FAR else PARTLY
    found = to_prior, _sensitivity(scores, data), gained, diagnosis
    return dict(zip(("prior", "likelihood", "information", "diagnosis"), found, strict=True))


def sensitivity_of(fit: Fit) -> pd.DataFrame:
    """Each parameter's sensitivity to its own prior and to the likelihood, and what it learnt.

    The work is done in the prior's normal scores. There the time unit and the parameter's scale do
    not matter, and a flat prior counts as a choice like any other. `information` is the divergence
    of the posterior from the prior, in nats, by its mean and spread.
    """
    priors, rows = sampled_priors(fit.model), {}
    if priors:
        quantities = {name: x.ravel() for name, x in fit.internal.quantities.items()}
        with np.errstate(all="ignore"):
            data = fit.internal.stats["lp"].ravel() - log_prior(priors, quantities)
        rows = {name: _row(prior, quantities[name], data) for name, prior in priors.items()}
    if on_no_failure(fit.model, fit.fleet.internal):  # it is nearly improper, so has no middle
        rows["rate"]["diagnosis"] = PARTLY
    if (name := summed_out(fit.model.repair.internal)) and (prior := priors_of(fit.model)[name]):
        draws, records = draws_of(fit), fit.fleet.internal
        draws = draws.thinned(
            int(np.clip(_WORK / likelihood.cost(draws.processes[0], records), 100, 2000))
        )
        totals = [likelihood.evaluate(b.process, b.data).sum(axis=1) for b in draws.blocks(records)]
        rows[name] = _row(prior, draws.members[0].values[name], np.concatenate(totals))
    return pd.DataFrame.from_dict(rows, "index").rename_axis("parameter")
