"""What `analyze` forecasts from, as it is saved beside the best fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from bayesrepair._notes import Note
from bayesrepair.inference.draws import Draws


class ReplayedPart(NamedTuple):
    """A forecast of something other than the fleet's total, beside what came."""

    part: str  # "cause", "riskiest units", "cost" or "downtime"
    name: str  # of the cause, or of the units
    observed: float
    median: float
    lower: float
    upper: float


class Replay(NamedTuple):
    """One forecast of the fleet's total from an earlier moment, beside what came."""

    start: float  # moments, as the fleet's calendar has them
    stop: float
    observed: int
    median: float
    lower: float
    upper: float
    probability: float  # of that interval
    surprise: float  # the chance of a total as far out as the observed one, on its side
    last_period: float  # the total, had the rate of the period before held
    units: int  # those that were scored
    coverage: float  # the share of them whose counts lay in their own intervals
    expected_coverage: float
    parts: tuple[ReplayedPart, ...] = ()

    @classmethod
    def from_saved(cls, values: list[Any]) -> Replay:
        """From the lists that JSON makes of it."""
        replay = cls(*values)
        return replay._replace(parts=tuple(map(ReplayedPart._make, replay.parts)))


@dataclass(frozen=True, eq=False)
class Mix:
    """Models with weights and drift, and how they would have done."""

    members: tuple[Draws, ...]  # the heaviest first; their shares sum to 1
    replays: tuple[Replay, ...]
    doubts: tuple[Note, ...] = ()  # what stands against the forecast; a code is a topic
    # The leading model with `Drift` in it, where the others mistake the calendar for ageing.
    ageing: Draws | None = None

    @property
    def every_model(self) -> tuple[Draws, ...]:
        return self.members if self.ageing is None else (*self.members, self.ageing)
