"""One run of nutpie's NUTS on a compiled model."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesrepair import _compat
from bayesrepair._errors import BayesRepairError
from bayesrepair.inference.coordinates import coordinates_of, log_prior
from bayesrepair.inference.draws import flat
from bayesrepair.inference.starts import Starts
from bayesrepair.model.model import Model, linked_values, sampled_priors
from bayesrepair.model.pools import Pool, coefficients_at
from bayesrepair.model.process import Process

# nutpie's names for the statistics that are kept, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "logp": "lp",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


class Settings(NamedTuple):
    draws: int
    tune: int
    chains: int
    target_accept: float
    seed: int
    cores: int | None = None
    progress: bool = False
    low_rank: bool = True  # adapting to correlations is quicker, and now and then unstable
    kept: frozenset[str] = frozenset()  # those of `draws` and `target_accept` that a retry keeps
    most_depth: int = 10  # a draw takes fewer than 2 to this power of steps


class Run(NamedTuple):
    """Chain-by-draw arrays: of the sampled quantities, and of the sampler's statistics."""

    sampled: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]

    def pooled(self, other: Run) -> Run:
        """The chains of both."""
        pairs = zip(self, other, strict=True)
        return Run(*({name: np.vstack([a[name], b[name]]) for name in a} for a, b in pairs))


def run(
    compiled: Any, model: Model, pools: tuple[Pool, ...], starts: Starts, settings: Settings
) -> Run:
    """Sample once, with no checks."""
    priors, coordinates = sampled_priors(model), coordinates_of(model)
    points = np.transpose([c.position(priors[c.name], starts.points)[0] for c in coordinates])

    def start(seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        point = rng.choice(points, p=starts.chance) if priors else []
        return np.append(point, rng.uniform(-0.5, 0.5, pools[0].room if pools else 0))

    sampler = _compat.library("nutpie").sample(
        _compat.starting_from(compiled, start),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=int(np.random.SeedSequence(settings.seed).generate_state(1)[0]),
        target_accept=settings.target_accept,
        maxdepth=settings.most_depth,
        progress_bar=settings.progress,
        save_warmup=False,
        blocking=False,  # when it blocks, nutpie answers Ctrl-C with a partial posterior
        **(_compat.low_rank_adaptation() if settings.low_rank else {}),
    )
    try:
        trace = sampler.wait()
    except RuntimeError as error:
        raise BayesRepairError(
            "The sampler found no point at which the model can produce this data. Check the known "
            f"parameters and the priors against the data's time unit. It said: {error}"
        ) from error
    except BaseException:
        sampler.cancel()
        raise
    quantities: dict[str, np.ndarray] = {}
    for i, coordinate in enumerate(coordinates):
        quantities[coordinate.name] = coordinate.value(
            trace.posterior[f"sampled{i}"].values, quantities
        )
    stats = {ours: trace.sample_stats[theirs].values for theirs, ours in _STATISTICS.items()}
    with np.errstate(all="ignore"):
        prior = sum(c.position(priors[c.name], quantities)[1] for c in coordinates)
        stats["lp"] = stats["lp"] - prior + log_prior(priors, quantities)
    sampled = {name: quantities[name] for name in priors}
    if pools:  # `lp` leaves their prior out, so that it is the likelihood and the rest's prior
        x, shape = flat(trace.posterior["pooled"].values), stats["lp"].shape
        values = {name: flat(v) for name, v in linked_values(model, sampled).items()}
        found, prior = coefficients_at(x, Process.of_draws(model, values, len(x)).model, pools)
        sampled |= {name: v.reshape(*shape, -1) for name, v in found.items()}
        stats["lp"] = stats["lp"] - prior.reshape(shape)
    return Run(sampled, stats)
