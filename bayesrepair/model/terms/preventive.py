"""Preventive work: at the virtual age v, it leaves (1 - effect)·v."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayesrepair._errors import BayesRepairError, finite, positive
from bayesrepair.fleet.segments import offsets_of, owners_of
from bayesrepair.model.arrays import Array
from bayesrepair.model.parts import REAL, Domain, Part, Role, Value, numeric
from bayesrepair.model.priors import Between, Uniform
from bayesrepair.model.spec import assign
from bayesrepair.model.terms.base import Moments
from bayesrepair.model.terms.fading import Relief

MOST_VISITS = 2000  # in one horizon


def _at_most_one(name: str, value: object) -> float:
    if (number := finite(name, value)) > 1:
        raise BayesRepairError(f"{name} can be at most 1, which is a renewal, not {number:g}.")
    return number


@dataclass(frozen=True, repr=False)
class Preventive(Part):
    """Preventive maintenance that takes away a share of a unit's virtual age.

    It leaves any harm that repairs have done as it is.

    Args:
        effect: That share. 1 renews the unit, 0 does nothing, and below 0 the work ages it.
        every: The interval at which forecasts assume that the work goes on, in the log's time unit.
            By default it is the log's own interval, and `math.inf` is no more work.
        relief: A `Relief`, if the work also lowers the rate for a while.

    Examples:
        >>> import bayesrepair as br
        >>> upkeep = br.Preventive(effect=1, every=100)
        >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=100), preventive=upkeep)
        >>> round(float(br.counts(known, age=350).expected), 6)  # 1 + 1 + 1 + 0.25
        3.25
    """

    effect: Value = Role(
        Domain(_at_most_one, -math.inf, 1, "Beta, or a Uniform up to 1"),
        Uniform(-1, 1),
        "The share of age that preventive work takes away: 1 renews, and 0 does nothing",
    ).field()
    every: float | None = None
    relief: Relief | None = Role(REAL, None, "", part=Relief).field()

    def __post_init__(self) -> None:
        if isinstance(self.effect, Between):
            raise BayesRepairError("Give the effect's prior as a Beta, or as a Uniform up to 1.")
        if not isinstance(self.relief, Relief | None):
            raise BayesRepairError(f"relief must be such as Relief(), not {self.relief!r}.")
        super().__post_init__()
        if self.every is not None and self.every != math.inf:
            assign(self, "every", positive("every", self.every))

    @property
    def internal(self) -> Array:
        """The share of the age that the work leaves."""
        return 1.0 - numeric(self.effect)


def visits_ahead(first: np.ndarray, every: np.ndarray | float, horizon: np.ndarray) -> Moments:
    """The times of each unit's work from the `first` on. None is done at the horizon itself."""
    with np.errstate(invalid="ignore"):
        room = np.nan_to_num((horizon * (1 - 1e-12) - first) / every)
    if room.max(initial=0) > MOST_VISITS:
        raise BayesRepairError(
            f"That is more than {MOST_VISITS:,} pieces of preventive work for a unit. Ask about a "
            "shorter time, or a longer interval."
        )
    owner = owners_of(offsets := offsets_of(np.maximum(np.ceil(room), 0)))
    steps = np.broadcast_to(every, len(first))[owner]
    return Moments(owner, first[owner] + steps * (np.arange(len(owner)) - offsets[owner]))
