"""Where the models of a mix would decide differently: saying so, and what data would settle it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesrepair._notes import DISAGREEMENT, Note
from bayesrepair._wording import duration, rounded
from bayesrepair.fleet.records import HARMFUL
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import Model
from bayesrepair.model.repairs.capabilities import MovesAge
from bayesrepair.prediction.subjects import observed_age

_WORTH_HEARING = 0.1  # a model's weight
COSTLY = 0.1  # a decision that costs so much more than a model's own best goes against that model


class WeightedModel(NamedTuple):
    """One model of a mix, which may be spread over several of its members."""

    name: str
    weight: float
    source: Source  # its draws alone
    rows: np.ndarray  # where those are among the mix's

    @property
    def model(self) -> Model:
        return self.source.members[0].model


class View(NamedTuple):
    """What one model would decide on its own."""

    by: WeightedModel
    clause: str  # the decision, in words
    figure: float  # by which the models' decisions are put in order, such as the stock


def models_of(source: Source, least: float = 0.0) -> list[WeightedModel]:
    """The heaviest first, down to this weight."""
    of_draw = np.repeat([x.name for x in source.members], [len(x) for x in source.members])
    found = []
    for name in dict.fromkeys(member.name for member in source.members):
        own = [member for member in source.members if member.name == name]
        weight = sum(member.share for member in own)
        found.append(WeightedModel(name, weight, source.only(own), np.flatnonzero(of_draw == name)))
    return sorted((x for x in found if x.weight >= least), key=lambda x: -x.weight)


def rival_models(source: Source, least: float = _WORTH_HEARING) -> list[WeightedModel]:
    """Those that are heavy enough to disagree, if there are two or more."""
    heavy = models_of(source, least)
    return heavy if len(heavy) > 1 else []


def disagreement(
    about: str,
    views: Sequence[View],
    differ: Callable[[View, View], bool],
    needed_age: float = np.inf,
    advice: str = "",
) -> list[Note]:
    """A note, if the lowest and the highest of these views `differ`. The heaviest comes first.

    `needed_age` is the age that the answer reaches. `advice` stands in for what would settle it.
    """
    ranked = sorted(views, key=lambda view: view.figure)
    if len(ranked) < 2 or not differ(low := ranked[0], high := ranked[-1]):
        return []
    if views[0] is not low and differ(low, views[0]):  # it says more than a light extreme
        high = views[0]
    text = f"The models disagree about {about}."
    for by, clause, _ in (x for x in views if x is low or x is high):
        weight = f" ({by.weight:.0%} of the weight)" if by.weight < 1 else ""
        text += f" By {by.name}{weight}, {clause}."
    if not advice:
        advice = f"The answer weighs them all. {_remedy(low.by.model, high.by.model)}"
        if (observed_age(low.by.source) or np.inf) < needed_age < np.inf:
            age = duration(rounded(needed_age), low.by.source.time_unit)
            advice += f" The record should reach an age of about {age}."
    plain = f"The log can be read in ways that disagree about {about}. This weighs them all."
    return [Note(f"{text} {advice}", DISAGREEMENT, plain=plain)]


def _remedy(*models: Model) -> str:
    repairs = [model.repair.internal for model in models]
    if len({repair.special_type == HARMFUL for repair in repairs}) > 1:
        return (
            "To settle it, record whether each repair did harm, and keep some units running for "
            "longer, both failed ones and clean ones. Harm makes their failures come ever faster."
        )
    if len({isinstance(repair, MovesAge) for repair in repairs}) > 1:
        return (
            "To settle it, record what each repair replaced, and keep some old units running: "
            "their failures show how much a repair restores."
        )
    if len({type(model.frailty) for model in models}) > 1:
        return (
            "To settle it, keep some units running for longer, among them those that have failed. "
            "Their repeat failures show whether some units are weaker, and by how much."
        )
    return "To settle it, keep some units running for longer, to show how the rate moves with age."
