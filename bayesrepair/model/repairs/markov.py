"""Lee and Seoh's Markov repair, and Brown and Proschan's special case of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import MINIMAL, PERFECT, Fleet, offsets_of, owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Futures, Options, State
from bayesrepair.model.gaps import size_of
from bayesrepair.model.parts import PROBABILITY, Scales, Value
from bayesrepair.model.priors import Beta, Prior
from bayesrepair.model.repairs import reset_recursion
from bayesrepair.model.repairs.base import Means, Repair
from bayesrepair.model.repairs.harmful import per_unit

_MOST_CELLS = 30_000_000


@dataclass(frozen=True, repr=False)
class PerfectOrMinimal(Repair):
    """Each repair is perfect or minimal. A state's memo is 1 after a minimal repair."""

    _TYPE = PERFECT
    _READS_TYPES = True
    _RESETS_AGE = True

    def _stay(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def _chance(self, after_minimal: Array) -> Array:
        """The probability that the next repair is perfect."""
        stay_perfect, stay_minimal = self._stay()
        return after_minimal * (1.0 - stay_minimal) + (1.0 - after_minimal) * stay_perfect

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        return Beta(1.5, 1.5)

    def _lifetimes(self, gaps: Data) -> tuple[np.ndarray, np.ndarray]:
        lengths = 2 * (gaps["stop"] - gaps["start"])  # half the repairs are perfect, at a guess
        ages = np.minimum(lengths, gaps["stop"])
        return ages, ages[gaps["failure"]]

    def _prepare(self, fleet: Fleet, gaps: Data, refine: int) -> Data:
        reason = "both the age and the last repair's type at entry are unknown"
        self._refuse_late_entry(fleet, reason, "Perfect or Minimal")
        self._refuse_other_types(fleet, "Combined")
        kind = np.where(gaps["failed"] > 0, gaps["kind"], reset_recursion.NO_FAILURE)
        before = np.concatenate([[reset_recursion.NO_FAILURE], kind[:-1]])
        origins = np.flatnonzero(before != MINIMAL)  # the gaps that may begin as new
        latest = np.cumsum(before != MINIMAL) - 1
        sure = np.isin(before, (PERFECT, reset_recursion.NO_FAILURE))
        earliest = np.maximum.accumulate(np.where(sure, latest, 0))
        cells = offsets_of(latest - earliest + 1)
        if cells[-1] > _MOST_CELLS:
            raise BayesRepairError(
                f"Summing over the unrecorded repair types takes {cells[-1]:,} terms, past the "
                f"limit of {_MOST_CELLS:,}. Record some perfect repairs, fit fewer units, or use "
                "Kijima."
            )
        gap = owners_of(cells)
        origin = origins[earliest[gap] + np.arange(len(gap)) - cells[gap]]
        return {
            "cells": cells,
            "cell_kind": kind,
            "cell_gap": gap,
            "cell_unit": gaps["unit"][gap],
            "cell_start": gaps["start"][gap] - gaps["start"][origin],
            "cell_stop": gaps["stop"][gap] - gaps["start"][origin],
            "cell_failed": gaps["failed"][gap],
            "cell_after_minimal": 1.0 * (origin != gap),
            "n_gaps": size_of(kind),
        }

    def _evidence(self, data: Data, baseline: Baseline) -> Evidence:
        exposure = baseline._between(data["cell_start"], data["cell_stop"])
        log_rate = data["cell_failed"] * baseline._log_rate(data["cell_stop"], data["step"])
        reset = self._chance(data["cell_after_minimal"])

        def inputs(z: Array) -> tuple[Array, ...]:
            score = log_rate - xp.take(z, data["cell_unit"]) * exposure
            return score, 1.0 - reset, reset, data["cells"], data["cell_kind"]

        def given(z: Array) -> Array:
            spells = reset_recursion.forward(*inputs(z), data["offsets"])
            total = xp.sum_by(spells, data["spell_unit"], data["n_units"])
            return total + data["count"] * xp.log(z)

        def options(z: np.ndarray, horizon: np.ndarray) -> Options:
            last = np.flatnonzero(data["cell_gap"] == data["last_gap"][data["cell_unit"]])
            state = State(data["cell_stop"][last], memo=data["cell_after_minimal"][last])
            law = reset_recursion.filtered(*inputs(z))[1]
            return Options(data["cell_unit"][last], law[:, last], state)

        def types(z: np.ndarray, weight: np.ndarray) -> np.ndarray:
            by_spell = weight[:, data["spell_unit"]]
            d_reset = reset_recursion.backward(*inputs(z), data["offsets"], by_spell)[2][0]
            return xp.sum_by(reset * d_reset, data["cell_gap"], data["n_gaps"])[data["failure"]]

        def most(values: Array) -> Array:
            return per_unit(xp.max_by(values, data["cell_gap"], data["n_gaps"]), data)

        return Evidence(
            data["count"], -most(-exposure), most(exposure), given, options, types=types
        )

    def _mend(self, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        perfect = rng.random(len(state.age)) < self._chance(state.memo)
        return state._replace(age=np.where(perfect, 0.0, state.age), memo=1.0 - perfect), perfect

    def _means(self, baseline: Baseline, futures: Futures) -> Means:
        # The types form a two-state chain that moves at each of a Poisson number of failures.
        means = super()._means(baseline, futures)
        after_perfect, after_minimal = self._chance(0.0), self._chance(1.0)
        mixing = 1.0 - after_perfect + after_minimal + xp.TINY
        steady = after_minimal / mixing
        spread = futures.spread + xp.TINY
        moved = -np.expm1(-np.log1p(spread * mixing * means.failures) / spread) / mixing
        early = (self._chance(futures.state.memo) - steady) * moved
        return means._replace(special=steady * means.failures + early)


@dataclass(frozen=True, repr=False)
class Markov(PerfectOrMinimal):
    """Each repair is perfect or minimal, and its type depends on the type of the one before.

    A perfect repair follows a perfect one with probability `stay_perfect`, and a minimal one
    follows a minimal one with probability `stay_minimal`. A new unit counts as just perfectly
    repaired. The types may be recorded, unrecorded or partly recorded.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Markov(stay_perfect=0, stay_minimal=0), br.Constant(rate=1))
    >>> br.simulate(known, units=1, until=9, seed=1).to_frame().repair.tolist()[:4]
    ['minimal', 'perfect', 'minimal', 'perfect']
    """

    stay_perfect: Value = None
    stay_minimal: Value = None
    _DOMAINS: ClassVar = {"stay_perfect": PROBABILITY, "stay_minimal": PROBABILITY}

    def _stay(self) -> tuple[Array, Array]:
        return self.stay_perfect, self.stay_minimal


@dataclass(frozen=True, repr=False)
class BrownProschan(PerfectOrMinimal):
    """Each repair is perfect with probability `p`, and else minimal."""

    p: Value = None
    _DOMAINS: ClassVar = {"p": PROBABILITY}

    def _stay(self) -> tuple[Array, Array]:
        return self.p, 1.0 - self.p
