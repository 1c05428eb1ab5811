"""The weight of each model in a forecast, from how it forecast the periods that were replayed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair.checks.backtesting import LEAST_CHANCE, Split, chance_of
from bayesrepair.prediction.predictive import Prediction

# Real failures come in clusters, and the past is only a guide. So a replay's evidence counts half,
# and however large the fleet, as no more than so many failures.
_TRUST, _MOST_EVIDENCE = 0.5, 50
# A count this large varies by 6% by chance, which is less than it drifts. So a unit's score stops
# growing with its count about here, and dividing by a larger one would leave no evidence at all.
_MOST_OF_ONE_UNIT = 256
_PER_PARAMETER = 1 / 3  # the factor on a model's prior weight, about as in Akaike's criterion
_LEAST_SHARE = 0.02


class Standing(NamedTuple):
    """How one model did in the replays. Both are up to a constant."""

    log_weight: float
    score: float  # the same, without its prior weight


def _log_negative_binomial(count: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The log probability, where the variance is mean × (1 + spread × mean)."""
    shape = 1 / np.maximum(spread, 1e-7)
    ways = special.gammaln(count + shape) - special.gammaln(shape) - special.gammaln(count + 1)
    return ways + special.xlogy(count, mean / (mean + shape)) - shape * np.log1p(mean / shape)


def _log_chances(pmf: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """A quick forecast's table is lumpy, so it is mixed with a smooth one of the same moments."""
    counts, mass = np.arange(float(pmf.shape[1])), np.minimum(pmf.sum(axis=1), 1.0) + 1e-300
    mean, square = (np.einsum("uc,c->u", pmf, counts**k) / mass + 1e-12 for k in (1, 2))
    smooth = np.exp(_log_negative_binomial(observed, mean, (square - mean) / mean**2 - 1))
    return np.log(np.maximum((chance_of(observed, pmf) + mass * smooth) / 2, LEAST_CHANCE))


def score_of(hidden: Split, found: Prediction) -> float:
    """The log probability that a forecast gave to the units' counts, scaled to their evidence.

    The fleet's total is mostly the drift's doing, so it is not scored apart. The fewer the units,
    the more their counts are that total again, and the less they count.
    """
    live, observed = hidden.scored, hidden.observed
    failures = max(int(np.minimum(observed, _MOST_OF_ONE_UNIT).sum()), 1)
    units = max(int(live.sum()), 2)
    scale = min(_TRUST, _MOST_EVIDENCE / failures) * (1 - 1 / units)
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
