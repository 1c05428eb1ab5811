"""A model's parameters under the names that the classical methods give them."""

from __future__ import annotations

import numpy as np

from bayesrepair._wording import interval_if_uncertain, number
from bayesrepair.inference.draws import Source
from bayesrepair.model.baselines import PowerLaw
from bayesrepair.model.model import changing_terms, class_baselines
from bayesrepair.model.repairs.minimal import Minimal
from bayesrepair.model.repairs.perfect import Perfect


def in_classical_terms(source: Source, probability: float = 0.9) -> list[str]:
    """A sentence with Crow-AMSAA's β and λ, or Weibull's β and η, where they apply."""
    model, process = source.models[0], source.processes[0]
    averages_one = model.frailty is None or (
        process.continuous_frailty and model.repair == Minimal()
    )
    plain = averages_one and not (
        model.covariates or model.groups or changing_terms(model) or class_baselines(model)
    )
    if len(source.members) > 1 or not plain or not isinstance(model.baseline, PowerLaw):
        return []
    weibull, tail = process.classes[0].baseline.weibull(), (1 - probability) / 2
    assert weibull is not None
    shape, scale = map(np.ravel, weibull)

    def figure(values: np.ndarray) -> str:
        lower, median, upper = np.quantile(values, [tail, 0.5, 1 - tail])
        return number(median) + interval_if_uncertain(lower, upper, probability)

    if isinstance(model.repair, Minimal):
        return [
            f"As a Crow-AMSAA model, beta is {figure(shape)} and lambda {figure(scale**-shape)}."
        ]
    if isinstance(model.repair, Perfect):
        return [f"As a Weibull life, beta is {figure(shape)} and eta {figure(scale)}."]
    return []
