"""Minimal repair: the non-homogeneous Poisson process."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Options, State
from bayesrepair.model.repairs.base import Marks, Repair


def log_rates(data: Data, baseline: Baseline, ages: Array = None) -> Array:
    """Each unit's sum of log λ at its failures, which happen at these ages or at their own."""
    each = baseline._log_rate(data["failure_age"] if ages is None else ages, data["step"])
    return xp.sum_by(each, data["failure_unit"], data["n_units"])


@dataclass(frozen=True, repr=False)
class Minimal(Repair):
    """A repair leaves the unit as it was just before the failure: as bad as old.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=100))
    >>> round(float(br.counts(known, age=200).expected), 6)
    4.0
    """

    def _evidence(self, data: Data, baseline: Baseline) -> Evidence:
        spells = baseline._cumulative(data["spell_end"])
        if data["late"]:
            spells = spells - baseline._cumulative(data["spell_entry"])
        return Evidence.single(
            data["count"],
            log_rates(data, baseline),
            xp.sum_by(spells, data["spell_unit"], data["n_units"]),
            lambda z, horizon: Options.certain(State(data["age"])),
        )

    def _marks(self, data: Data) -> Marks:
        return Marks(0.0 * data["failed"])

    def _mend(self, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        return state, False

    def _poisson(self, baseline: Baseline) -> bool:
        return True
