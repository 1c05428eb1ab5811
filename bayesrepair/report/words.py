"""Models and their parameters in plain words, from what each part says of itself."""

from __future__ import annotations

from collections.abc import Mapping

from bayesrepair._wording import listed, time_name
from bayesrepair.model.model import Model, class_baselines, groups_of
from bayesrepair.model.parts import Parameter

_ALIKE = "all units start out alike"


def assumptions(model: Model) -> list[str]:
    """A clause for the repair, the baseline, and what makes units differ."""
    parts = model.repair, None if class_baselines(model) else model.baseline, model.frailty
    clauses = [x.internal.assumption or f"{type(x).__name__} holds" for x in parts if x is not None]
    if model.preventive is not None:
        clauses.append("preventive work changes a unit's effective age")
        if model.preventive.relief is not None:
            clauses.append("preventive work changes the rate for a while")
    if model.repeats is not None:
        clauses.append("the rate is changed for a while after each repair")
    if model.drift is not None:
        clauses.append("the whole fleet's rate moves with the calendar")
    columns = [*model.covariates, *(term.column for term in groups_of(model))]
    if columns:
        clauses.append(f"the rate depends on {listed(columns)}")
    elif model.frailty is None:
        clauses.append(_ALIKE)
    return clauses


def peculiar(models: Mapping[str, Model]) -> dict[str, str]:
    """For each model, the assumptions that set it apart from the others."""
    clauses = {name: assumptions(model) for name, model in models.items()}
    usual = {_ALIKE, *set.intersection(*map(set, clauses.values()))}
    return {name: "; ".join(x for x in own if x not in usual) for name, own in clauses.items()}


def not_fitted(skipped: Mapping[str, str]) -> list[str]:
    """A sentence for each reason why models were left out."""
    lines = []
    for reason in dict.fromkeys(skipped.values()):
        names = [name for name in skipped if skipped[name] == reason]
        lines.append(f"{listed(names)} {'were' if names[1:] else 'was'} not fitted. {reason}")
    return lines


def meaning(parameter: Parameter, time_unit: str | None) -> tuple[str, str]:
    """What the parameter stands for, and its unit, which is empty for a pure number."""
    names = {"times": time_name(time_unit), "time": time_name(time_unit, one=True)}
    return parameter.role.meaning, parameter.role.unit.format(**names)
