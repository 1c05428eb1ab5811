"""The weight of each model in a forecast, from how it forecast the periods that were replayed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from bayesrepair.checks.track_record import Trial
from bayesrepair.prediction.predictive import Prediction
from bayesrepair.prediction.unit_drift import log_negative_binomial

# Real failures come in clusters, and the past is only a guide. So however large the fleet, a
# replay's units count as no more than this many failures.
_MOST_EVIDENCE = 50
_PER_PARAMETER = 0.5  # the factor on a model's prior weight
_LEAST_SHARE = 0.02
_LEAST_CHANCE = 1e-10


def _log_chances(pmf: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """A quick forecast's table is lumpy, so it is mixed with a smooth one of the same moments."""
    counts, mass = np.arange(float(pmf.shape[1])), np.minimum(pmf.sum(axis=1), 1.0) + 1e-300
    mean, square = (np.einsum("uc,c->u", pmf, counts**k) / mass + 1e-12 for k in (1, 2))
    smooth = np.exp(log_negative_binomial(observed, mean, (square - mean) / mean**2 - 1))
    own = np.sum(pmf, axis=1, where=counts == observed[:, None])
    return np.log(np.maximum((own + mass * smooth) / 2, _LEAST_CHANCE))


def score_of(trial: Trial, found: Prediction) -> float:
    """The log probability that a forecast gave to the units' counts, scaled to their evidence.

    The fleet's total is not scored apart. It is one number, and mostly the drift's doing.
    """
    live, observed = trial.hidden.horizon > 0, trial.hidden.observed
    scale = min(1.0, _MOST_EVIDENCE / max(observed.sum(), 1))
    return scale * float(_log_chances(found.pmf[live], observed[live]).sum())


def log_weights(
    sizes: Mapping[str, int], scores: Sequence[Mapping[str, float]]
) -> dict[str, float]:
    """Up to a constant. `sizes` has each model's number of parameters, and `scores` each replay's.

    A model that could not be replayed at some moment gets the others' median there.
    """
    found = {name: size * np.log(_PER_PARAMETER) for name, size in sizes.items()}
    for replay in scores:
        middle = float(np.median(list(replay.values())))
        found = {name: x + replay.get(name, middle) for name, x in found.items()}
    return found


def shares_of(log_weight: Mapping[str, float]) -> dict[str, float]:
    """The heaviest first. One too light to matter is left out."""
    shares = dict(zip(log_weight, special.softmax(list(log_weight.values())), strict=True))
    kept = sorted(
        (name for name in shares if shares[name] >= _LEAST_SHARE), key=lambda x: -shares[x]
    )
    kept = kept or [max(shares, key=shares.__getitem__)]
    return {name: float(shares[name] / sum(shares[x] for x in kept)) for name in kept}
