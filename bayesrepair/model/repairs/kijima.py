"""Kijima's virtual age: a repair takes away, or adds, a share of the unit's age."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Options, State
from bayesrepair.model.parts import NON_NEGATIVE, WEAK_POSITIVE, Scales, Value
from bayesrepair.model.priors import Prior
from bayesrepair.model.repairs.base import Repair
from bayesrepair.model.repairs.harmful import per_unit
from bayesrepair.model.repairs.minimal import log_rates


def from_virtual_ages(data: Data, baseline: Baseline, start: Array) -> Evidence:
    """The evidence when the baseline sees each gap begin at the age `start`."""
    length, last = data["stop"] - data["start"], data["last_gap"]
    stop = start + length
    return Evidence.single(
        data["count"],
        log_rates(data, baseline, xp.take(stop, data["failure"])),
        per_unit(baseline._over(start, length), data),
        lambda z, horizon: Options.certain(State(stop[last], memo=start[last])),
    )


@dataclass(frozen=True, repr=False)
class Kijima(Repair):
    """A repair keeps a share `q` of the age gained since the last one (kind 1) or of all (kind 2).

    q = 0 is perfect repair and q = 1 is minimal. Under wear-out, q above 1 is worse than minimal.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Kijima(q=8.776113), br.PowerLaw(shape=1.332451, scale=657.990))
    >>> round(float(br.log_likelihood(known, br.dataset("valve_seats")).sum()), 4)
    -344.2169
    """

    q: Value = None
    kind: int = 1
    _DOMAINS: ClassVar = {"q": NON_NEGATIVE}
    _RESETS_AGE = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind not in (1, 2):
            raise BayesRepairError(f"Kijima's kind must be 1 or 2, not {self.kind!r}.")
        self._set("kind", int(self.kind))

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        return WEAK_POSITIVE

    def _prepare(self, fleet: Fleet, gaps: Data, refine: int) -> Data:
        reason = "the virtual age at entry depends on when the unseen failures happened"
        self._refuse_late_entry(fleet, reason, "Minimal, GPP or Perfect")
        return {}

    def _evidence(self, data: Data, baseline: Baseline) -> Evidence:
        gained = data["start"]
        if self.kind == 2:
            gained = xp.sum_earlier(data["stop"] - data["start"], data["offsets"], self.q)
        return from_virtual_ages(data, baseline, self.q * gained)

    def _mend(self, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        fixed = state.memo if self.kind == 1 else 0.0  # the memo is the age after the last repair
        age = fixed + self.q * (state.age - fixed)
        return state._replace(age=age, memo=age), False
