"""Models and their parameters in plain words. A part with no entry here goes by its own name."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from bayesrepair._results import number
from bayesrepair.checks.comparison import listed
from bayesrepair.model.model import Model
from bayesrepair.model.parts import Parameter

_ALIKE = "all units start out alike"
_PARTS = {
    "Minimal": "a repair leaves a unit as it was before the failure",
    "GPP": "every repair makes later failures more likely",
    "Combined": "some repairs make later failures more likely, and the rest change nothing",
    "CountMemory": "a unit's first few repairs make later failures more likely",
    "TimeMemory": "repairs early in a unit's life make later failures more likely",
    "Perfect": "a repair makes a unit as good as new",
    "Markov": "a repair renews a unit or changes nothing, depending on the repair before it",
    "BrownProschan": "some repairs renew a unit, and the rest change nothing",
    "Kijima": "a repair changes a unit's effective age",
    "PowerLaw": "the failure rate rises or falls smoothly with age",
    "Constant": "the failure rate does not change with age",
    "LogLinear": "the failure rate changes by a fixed percentage for each unit of age",
    "Piecewise": "the failure rate changes with age in steps",
    "Sum": "several causes of failure act at once",
    "GammaFrailty": "some units are weaker than others",
    "LogNormalFrailty": "some units are weaker than others",
    "Subpopulations": "the units are a mix of stronger and weaker classes",
}
# A parameter's meaning and its unit, by "Part.field" or by its field alone.
_PARAMETERS = {
    "shape": ("Above 1 the rate rises with age; below 1 it falls", ""),
    "scale": ("The age at which the baseline reaches one failure", "{times}"),
    "rate": ("The baseline's failure rate", "per {time}"),
    "rates": ("The baseline's failure rate over one stretch of age", "per {time}"),
    "LogLinear.intercept": ("The log of the failure rate when new", "log of rate per {time}"),
    "LogLinear.slope": ("How fast the log of the failure rate grows", "per {time}"),
    "Logistic.intercept": ("The log odds of a harmful repair when new", "log odds"),
    "Logistic.slope": ("How fast the log odds of a harmful repair grow", "per {time}"),
    "alpha": ("What a harmful repair adds to the rate, as a share of the baseline", ""),
    "Combined.p": ("The chance that a repair is harmful", "probability"),
    "BrownProschan.p": ("The chance that a repair is perfect", "probability"),
    "k": ("How many of a unit's repairs do harm", "repairs"),
    "c": ("The age up to which repairs do harm", "{times}"),
    "stay_perfect": ("The chance that a perfect repair follows a perfect one", "probability"),
    "stay_minimal": ("The chance that a minimal repair follows a minimal one", "probability"),
    "q": ("The share of age that a repair keeps: 0 is as new, 1 is as before", ""),
    "variance": ("How much units differ: 0 is not at all", ""),
    "sigma": ("How much units differ: 0 is not at all", ""),
    "weights": ("The share of the units in this class", "share"),
    "levels": ("This class's failure rate, as a multiple of the strongest one's", "ratio"),
    "coef": ("The log of the factor on the failure rate", "log ratio"),
}


def assumptions(model: Model) -> list[str]:
    """A clause for the repair, the baseline, and what makes units differ."""
    parts = [model.repair, None if model._own_baselines() else model.baseline, model.frailty]
    names = [type(part).__name__ for part in parts if part is not None]
    clauses = [_PARTS.get(name, f"{name} holds") for name in names]
    if model.covariates:
        clauses.append(f"the rate depends on {listed(list(model.covariates))}")
    elif model.frailty is None:
        clauses.append(_ALIKE)
    return clauses


def peculiar(models: Mapping[str, Model]) -> dict[str, str]:
    """For each model, the assumptions that set it apart from the others."""
    clauses = {name: assumptions(model) for name, model in models.items()}
    usual = {_ALIKE, *set.intersection(*map(set, clauses.values()))}
    return {name: "; ".join(x for x in own if x not in usual) for name, own in clauses.items()}


def meaning(parameter: Parameter, time_unit: str | None) -> tuple[str, str]:
    """What the parameter stands for, and its unit, which is empty for a pure number."""
    general = _PARAMETERS.get(parameter.field, ("", ""))
    text, unit = _PARAMETERS.get(f"{type(parameter.owner).__name__}.{parameter.field}", general)
    times = time_unit or "time units"
    return text, unit.format(times=times, time=times.removesuffix("s"))


def chance(probability: float) -> str:
    """A percentage that never rounds to a certainty."""
    if probability > 0.995:
        return "over 99%"
    if probability < 0.0001:
        return "under 0.01%"
    return f"{100 * probability:.2g}%" if probability < 0.0995 else f"{probability:.0%}"


def snake_case(result: object) -> str:
    return re.sub(r"(?<=.)(?=[A-Z])", "_", type(result).__name__).lower()


def title(result: object) -> str:
    """A heading for a decision."""
    return snake_case(result).replace("burn_in", "burn-in").replace("_", " ").capitalize()


def ratio(value: float) -> str:
    """A factor, with enough figures to show how it differs from 1."""
    hidden = -math.floor(math.log10(abs(value - 1))) if 0 < abs(value - 1) < 0.1 else 1
    return number(value, 2 + hidden)
