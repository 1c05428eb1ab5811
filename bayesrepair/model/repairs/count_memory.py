"""Langston, Finkelstein and Cha's Type I process: only the first k repairs do harm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrepair.fleet.fleet import Fleet, offsets_of, owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import IMPOSSIBLE, TINY, Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Futures, Options, State
from bayesrepair.model.gaps import gaps_of
from bayesrepair.model.laws import add_capped_births, capped_birth_means
from bayesrepair.model.parts import COUNT, NON_NEGATIVE, Scales, Value
from bayesrepair.model.priors import Geometric, Prior
from bayesrepair.model.repairs.base import Means, exposure, final_rate
from bayesrepair.model.repairs.finite_memory import FiniteMemory
from bayesrepair.model.repairs.harmful import per_unit
from bayesrepair.model.repairs.minimal import log_rates

# P(k or more failures before entry) is summed term by term this far past k, because 1 less the
# earlier terms loses a small probability to rounding.
_TERMS = 16


@dataclass(frozen=True, repr=False)
class CountMemory(FiniteMemory):
    """After j repairs the intensity is (beta + alpha·min(j, k)) times the baseline.

    An unknown `k` is shared by the fleet. With `per_unit=True`, each unit draws its own from the
    distribution given as `k`.

    >>> import bayesrepair as br
    >>> known = br.Model(br.CountMemory(alpha=1, k=3), br.PowerLaw(shape=2, scale=2))
    >>> br.counts(known, age=2).pmf.values[:3].round(4)
    array([0.3679, 0.2325, 0.147 ])
    """

    alpha: Value = None
    k: Value = None
    beta: float = 1.0
    per_unit: bool = False
    _DOMAINS: ClassVar = {"alpha": NON_NEGATIVE, "k": COUNT}
    _CUT = "k"

    def _default_cut(self, scales: Scales) -> Prior:
        return Geometric(max(3.0, scales.failures))

    def _keys(self, data: Data) -> Array:
        return data["index"] + 1.0

    def _prepare(self, fleet: Fleet, gaps: Data, refine: int) -> Data:
        if not gaps["late"] or isinstance(self.k, Prior):
            return super()._prepare(fleet, gaps, refine)
        # A case for each number of failures before entry, and one for all larger numbers.
        cases = np.where(fleet._entry > 0, int(self.k) + _TERMS + 1, 1)
        offsets = offsets_of(cases)
        unit = owners_of(offsets)
        before = (np.arange(len(unit)) - offsets[unit]).astype(float)
        each = gaps_of(fleet._take(unit))
        first_spell = each["spell"] == each["first_spell"][each["unit"]]
        each["harm"] = np.minimum(each["index"] + first_spell * before[each["unit"]], self.k)
        return {f"case_{name}": value for name, value in each.items()} | {
            "case_owner": unit,
            "case_runs": offsets,
            "case_before": before,
            "case_rest": 1.0 * (before == self.k + _TERMS),
        }

    def _late(self, data: Data, baseline: Baseline) -> Evidence:
        names = ("start", "stop", "failed", "harm", "unit", "n_units", "before", "rest", "owner")
        case = {name: data[f"case_{name}"] for name in names}
        owner, alpha = case["owner"], self.alpha + TINY
        multiplier = self.beta + self.alpha * case["harm"]
        raised = per_unit(case["failed"] * xp.log(multiplier), case)
        seen = per_unit(multiplier * baseline._between(case["start"], case["stop"]), case)
        unseen = baseline._cumulative(xp.take(data["spell_entry"], data["first_spell"]))
        rising = xp.log((self.beta + alpha * case["before"]) / (case["before"] + 1.0))
        rising = xp.sum_earlier(rising, data["case_runs"])

        def by_case(z: Array) -> Array:
            before = xp.take(z * unseen, owner)
            chance = -xp.expm1(-alpha * before) / alpha + 1e-300
            log_prior = rising + case["before"] * xp.log(chance) - self.beta * before
            listed = xp.sum_by(xp.exp(log_prior) * (1.0 - case["rest"]), owner, data["n_units"])
            rest = xp.take(1.0 - listed, owner)
            log_rest = xp.where(rest > 1e-11, xp.log(xp.maximum(rest, 1e-11)), IMPOSSIBLE)
            log_prior = xp.where(case["rest"] > 0, log_rest, log_prior)
            return log_prior + raised - xp.take(z, owner) * seen

        def given(z: Array) -> Array:
            mixed = xp.logsumexp_by(by_case(z), owner, data["n_units"])
            return mixed + log_rates(data, baseline) + data["count"] * xp.log(z)

        def options(z: np.ndarray, horizon: np.ndarray) -> Options:
            joint = by_case(z)
            weight = np.exp(joint - xp.logsumexp_by(joint, owner, data["n_units"])[:, owner])
            harm = case["harm"][data["case_last_gap"]]
            return Options(owner, weight, State(data["age"][owner], harm, memo=self.k))

        low = -xp.max_by(-seen, owner, data["n_units"])
        high = xp.max_by(seen, owner, data["n_units"]) + self.beta * unseen
        return Evidence(data["count"], low, high, given, options, rough=True)

    def _cuts(
        self, low: np.ndarray, high: np.ndarray, age: np.ndarray, horizon: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        values = np.arange(max(self.k._law.isf(1e-12), low.max()) + 1)[:, None]
        inside = (low <= values) & (values < high)
        return np.broadcast_to(values, inside.shape), inside * self.k._law.pmf(values)

    def _mend(self, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        harmful = state.harm < state.memo
        return state._replace(harm=state.harm + harmful), harmful

    def _effort(self) -> float:
        return 10.0

    def _growth(self, baseline: Baseline, age: np.ndarray, horizon: np.ndarray) -> Array:
        return 0.0

    def _chain(self, baseline: Baseline, futures: Futures) -> tuple[np.ndarray, ...]:
        """The birth chain over the horizon: its first rate, its jump, and the jumps left."""
        clock, state = exposure(baseline, futures), futures.state
        return self._multiplier(state) * clock, self.alpha * clock, state.memo - state.harm

    def _add_law(self, out: np.ndarray, baseline: Baseline, futures: Futures) -> None:
        add_capped_births(out, futures.unit, futures.weight, *self._chain(baseline, futures))

    def _means(self, baseline: Baseline, futures: Futures) -> Means:
        failures, harmful = capped_birth_means(*self._chain(baseline, futures))
        multiplier = self._multiplier(futures.state) + self.alpha * harmful
        return Means(failures, harmful, multiplier * final_rate(baseline, futures))
