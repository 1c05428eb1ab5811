"""Where the chains start."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayesrepair.inference.density import Density, Mode
from bayesrepair.model import likelihood
from bayesrepair.model.likelihood import LikelihoodData
from bayesrepair.model.model import Model, linked_values, sampled_priors, with_values
from bayesrepair.model.priors import from_score
from bayesrepair.model.process import Process
from bayesrepair.model.repairs.capabilities import summed_out

_MOST_SEARCHES = 16


class Starts(NamedTuple):
    """Each chain takes one of these points, with this chance."""

    points: dict[str, np.ndarray]  # for each quantity of `sampled_priors`
    chance: np.ndarray


def starts_for(model: Model, data: LikelihoodData) -> Starts:
    """For a model whose priors are filled in."""
    if summed_out(model.repair.internal):
        scores, heights = _modes(model, data)
    else:  # apart, in the middle of each prior
        scores = np.random.default_rng(0).uniform(-0.55, 0.4, (64, len(sampled_priors(model))))
        heights = np.zeros(len(scores))
    return Starts(_values(model, scores.T), special.softmax(heights))


def starts_about(density: Density, modes: list[Mode]) -> Starts:
    """Spread about the modes, as widely as the posterior."""
    noise = np.random.default_rng(0).uniform(-2, 2, (32, len(density.priors)))
    points = np.vstack([mode.point + noise @ mode.axes.T for mode in modes])
    chance = special.softmax(np.repeat([mode.log_mass for mode in modes], len(noise)))
    return Starts(density.quantities(points)[0], chance)


def _values(model: Model, scores: np.ndarray) -> dict[str, np.ndarray]:
    """From the scale on which each prior is standard normal."""
    priors = zip(sampled_priors(model).items(), scores, strict=True)
    return {name: from_score(prior, score) for (name, prior), score in priors}


def _modes(model: Model, data: LikelihoodData) -> tuple[np.ndarray, np.ndarray]:
    """Each value of a summed-out k or c has its own mode, and a chain can stick in a poor one.

    So the best point is found for values across the range, with the posterior's log height there.
    """

    def heights(scores: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            known = with_values(model, linked_values(model, _values(model, scores)))
            pooled = likelihood.by_hidden_range(Process(known), data)
        return np.where(np.isfinite(pooled), pooled, -1e12) - 0.5 * scores @ scores

    def best(case: int) -> np.ndarray:
        bounds = [(-6, 6)] * len(centre)
        return optimize.minimize(lambda x: -heights(x)[case], centre, bounds=bounds).x

    centre = np.zeros(len(sampled_priors(model)))
    spread = np.linspace(0, len(heights(centre)) - 1, _MOST_SEARCHES).round().astype(int)
    # The first cases differ most from each other, and the best may lie between those of the spread.
    found = {case: best(case) for case in {*spread.tolist(), *range(min(4, spread[-1]))}}
    for _ in range(_MOST_SEARCHES):
        top = max((heights(point) for point in found.values()), key=np.max).argmax()
        if not (near := set(np.clip([top - 1, top, top + 1], 0, spread[-1]).tolist()) - set(found)):
            break
        found |= {case: best(case) for case in near}
    points = np.array(list(found.values()))
    return points, np.array([special.logsumexp(heights(point)) for point in points])
