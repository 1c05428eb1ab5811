"""Where the models of a mix would decide differently: saying so, and what data would settle it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from bayesrepair._notes import DISAGREEMENT, Note
from bayesrepair._wording import duration
from bayesrepair.fleet.records import HARMFUL
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import Model
from bayesrepair.model.repairs.capabilities import MovesAge

_WORTH_HEARING = 0.1  # a model's weight
COSTLY = 0.1  # a decision that costs so much more than a model's own best goes against that model


class Voice(NamedTuple):
    """One model of a mix, which may be spread over several of its members."""

    name: str
    weight: float
    source: Source  # its draws alone
    rows: np.ndarray  # where those are among the mix's

    @property
    def model(self) -> Model:
        return self.source.members[0].model


def voices_of(source: Source, least: float = 0.0) -> list[Voice]:
    """The heaviest first, down to this weight."""
    of_draw = np.repeat([x.name for x in source.members], [len(x) for x in source.members])
    found = []
    for name in dict.fromkeys(member.name for member in source.members):
        own = [member for member in source.members if member.name == name]
        weight = sum(member.share for member in own)
        found.append(Voice(name, weight, source.only(own), np.flatnonzero(of_draw == name)))
    return sorted((x for x in found if x.weight >= least), key=lambda x: -x.weight)


def rival_voices(source: Source, least: float = _WORTH_HEARING) -> list[Voice]:
    """Those that are heavy enough to disagree, if there are two or more."""
    found = voices_of(source, least)
    return found if len(found) > 1 else []


def disagreement(
    about: str, views: Iterable[tuple[Voice, str]], ages: Mapping[str, float] | None = None
) -> Note:
    """`views` has the two models that are furthest apart, each with its own answer as a clause.

    `ages` may hold, under "seen" and "needed", how far the record reaches and the answer does.
    """
    (first, _), (second, _) = views = sorted(views, key=lambda view: -view[0].weight)
    said = " ".join(f"By {x.name} ({x.weight:.0%} of the weight), {own}." for x, own in views)
    remedy = _remedy(first.model, second.model)
    if ages and ages["seen"] < ages["needed"] < np.inf:
        age = duration(float(f"{ages['needed']:.2g}"), first.source.time_unit)
        remedy += f" The record should reach an age of about {age}."
    text = f"The models disagree about {about}. {said} The answer weighs them all. {remedy}"
    return Note(text, DISAGREEMENT)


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
