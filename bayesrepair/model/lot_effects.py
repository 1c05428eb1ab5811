"""How one production lot differs from a typical one. Its effect is one number, and 0 is typical.

Where units fall into classes, the effect adds to the log odds of being weak. Otherwise it moves the
failure rate of every unit in the lot.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model import likelihood
from bayesrepair.model.arrays import Array
from bayesrepair.model.likelihood import LikelihoodData
from bayesrepair.model.mixing import FixedMixing
from bayesrepair.model.parts import numeric, parameters_of
from bayesrepair.model.process import Process

# The log rate moves by this much for an effect of 1. The two kinds of effect then change a lot's
# failures about alike, and one prior serves both.
LOG_RATE_PER_EFFECT = 0.5
# From effects over (draw, lot) to each lot's log-likelihood, less that of a typical lot.
LotLikelihood: TypeAlias = Callable[[Array], Array]


def has_classes(process: Process) -> bool:
    """Whether its lots differ in their share of weak units."""
    return len(process.classes) > 1


def lot_likelihood(
    process: Process, data: LikelihoodData, lot: np.ndarray, copies: np.ndarray, by_share: bool
) -> LotLikelihood:
    """Each unit of `data` is in the lot at its position in `lot`, and stands for so many."""
    classes, n_lots = list(likelihood.evidence_by_class(process, data)), np.array([lot.max() + 1])
    typical = likelihood.by_unit(process, data, classes)
    if by_share:
        strong = np.exp(likelihood.by_unit(process, data, classes[:1]) - typical)
        strong, share = np.minimum(strong, 1.0), process.classes[0].share
        sizes = np.bincount(lot, copies)

        def with_odds(effect: Array) -> Array:
            odds = np.exp(effect)
            each = copies * np.log(strong + (1 - strong) * xp.take(odds, lot))
            return xp.sum_by(each, lot, n_lots) - sizes * np.log(share + (1 - share) * odds)

        return with_odds
    of_row = lot if data.alternatives is None else lot[data.alternatives.unit]

    def with_rate(effect: Array) -> Array:
        log_ratio = xp.take(LOG_RATE_PER_EFFECT * effect, of_row)
        moved = [(group, evidence.times(log_ratio)) for group, evidence in classes]
        return xp.sum_by(copies * (likelihood.by_unit(process, data, moved) - typical), lot, n_lots)

    return with_rate


def values_in_lot(process: Process, on_share: Array, on_rate: Array) -> dict[str, np.ndarray]:
    """The parameters that these effects change, with a value for each draw."""
    odds, log_ratio = np.exp(on_share)[:, None], LOG_RATE_PER_EFFECT * on_rate[:, None]
    strong, found = process.classes[0].share, {}
    for each in parameters_of(process.model):
        if each.role.at_ratio is not None:
            found[each.name] = each.role.at_ratio(each, log_ratio)
        elif each.field == "weights" and has_classes(process):
            raised = numeric(each.value) * (odds if each.position else 1.0)
            found[each.name] = raised / (strong + (1 - strong) * odds)
    return {name: values.ravel() for name, values in found.items()}


def rate_ratio_in_lot(process: Process, on_share: Array, on_rate: Array, age: float) -> np.ndarray:
    """For draws with these effects already: their failures by this age over a typical lot's."""
    ratio = np.exp(LOG_RATE_PER_EFFECT * on_rate)
    if not has_classes(process):
        return ratio
    rates, shares = [], []
    for position, (share, baseline, frailty) in enumerate(process.classes):
        assert isinstance(frailty, FixedMixing)
        rates.append(np.ravel(frailty.level * baseline.cumulative(np.array(age))))
        shares.append([np.ravel(share), np.ravel(share) * np.exp(-on_share * bool(position))])
    own, typical = (np.average(rates, axis=0, weights=x) for x in np.swapaxes(shares, 0, 1))
    return ratio * own / typical
