"""One run of nutpie's NUTS on a compiled model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesrepair import _compat
from bayesrepair._errors import BayesRepairError
from bayesrepair.model.priors import Prior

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


class Run(NamedTuple):
    sampled: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]


def _unconstrained(law: Prior, x: Any) -> tuple[Any, Any]:
    """The coordinate that PyMC samples for a value of this law, and the log of dx by it."""
    low, high = law._law.support()
    if low == -math.inf:
        return x, 0.0 * x
    if high == math.inf:
        return np.log(x), np.log(x)
    above, below = np.log(x - low), np.log(high - x)
    return above - below, above + below - math.log(high - low)


def log_prior(laws: Mapping[str, Prior], raw: Mapping[str, Any]) -> Any:
    """The prior's log density in the coordinates that the sampler moves in."""
    return sum(
        law._law.logpdf(raw[name]) + _unconstrained(law, raw[name])[1] for name, law in laws.items()
    )


def run(compiled: Any, laws: Mapping[str, Prior], settings: Settings) -> Run:
    # Chains start apart, in the middle of each prior.
    low, high = np.array([_unconstrained(p, p._law.ppf([0.3, 0.65]))[0] for p in laws.values()]).T
    compiled = dataclasses.replace(
        compiled, initial_point_func=lambda seed: np.random.default_rng(seed).uniform(low, high)
    )
    sampler = _compat.library("nutpie").sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=int(np.random.SeedSequence(settings.seed).generate_state(1)[0]),
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        save_warmup=False,
        blocking=False,  # when it blocks, nutpie answers Ctrl-C with a partial posterior
        **(_compat.low_rank_adaptation() if len(laws) > 3 else {}),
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
    return Run(
        {name: trace.posterior[f"sampled{i}"].values for i, name in enumerate(laws)},
        {ours: trace.sample_stats[theirs].values for theirs, ours in _STATISTICS.items()},
    )
