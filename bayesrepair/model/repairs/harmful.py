"""What the repairs that do harm share: the multiplier is β + αK after K harmful repairs.

Before a late entry K is unknown. Its law is then i plus a negative binomial count of shape
β/α + i, and that family is closed under survival, failure and repair. So the recursion for a
unit watched from new serves, with i in place of K and changed exposures and branch weights.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrepair.fleet.fleet import HARMFUL
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import TINY, Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Futures, Options, State
from bayesrepair.model.laws import circle, coefficients
from bayesrepair.model.parts import WEAK_POSITIVE, Scales
from bayesrepair.model.priors import Prior
from bayesrepair.model.repairs import harm_recursion
from bayesrepair.model.repairs.base import Marks, Means, Repair, final_rate
from bayesrepair.model.repairs.minimal import log_rates


class Unseen(NamedTuple):
    """For each gap, what the harmful repairs before entry come to."""

    exposure: Array  # of the gap, with their effect
    log_boost: Array  # their effect on the intensity at its end


@dataclass(frozen=True, repr=False)
class Harmful(Repair):
    """Subclasses have the fields `alpha` and `beta`."""

    _TYPE = HARMFUL

    def _step(self) -> Array:
        return self.alpha  # type: ignore[attr-defined]

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        return WEAK_POSITIVE

    def _harmful_exposure(self, baseline: Baseline, start: Array, stop: Array) -> Array:
        """The integral of λ times the chance that a repair is harmful."""
        return baseline._between(start, stop)

    def _memo(self) -> Array:
        return 0.0

    # The likelihood

    def _marked(self, data: Data, baseline: Baseline, marks: Marks) -> Evidence:
        """The evidence when it is known which repairs were harmful."""
        harm = xp.sum_earlier(marks.harmful, data["offsets"])
        multiplier = self._first() + self._step() * harm
        each = data["failed"] * xp.log(multiplier)
        if marks.chance is not None:
            each = each + log_chance(marks.chance, marks.harmful, data["failed"] - marks.harmful)
        exposure = multiplier * baseline._between(data["start"], data["stop"])
        return Evidence.single(
            data["count"],
            log_rates(data, baseline) + per_unit(each, data),
            per_unit(exposure, data),
            lambda z, horizon: Options.certain(
                State(data["age"], harm[data["last_gap"]], memo=self._memo())
            ),
        )

    def _unseen(self, data: Data, baseline: Baseline, z: Array) -> Unseen:
        alpha = self._step() + TINY
        z = xp.take(z, data["unit"])
        entry = data["spell_entry"]
        before = (
            alpha * z * xp.take(self._harmful_exposure(baseline, 0.0 * entry, entry), data["spell"])
        )
        at_entry = xp.take(baseline._cumulative(entry), data["spell"])
        start, stop = baseline._cumulative(data["start"]), baseline._cumulative(data["stop"])

        def log_boost(cumulative: Array) -> Array:
            """-log(1 - q), for the negative binomial's q, accurate at both ends."""
            since = alpha * z * xp.maximum(cumulative - at_entry, 0.0)
            q = -xp.expm1(-before) * xp.exp(-since)
            rest = xp.exp(-since - before) - xp.expm1(-since) + 1e-300
            return -xp.where(q < 0.5, xp.log1p(-xp.minimum(q, 0.5)), xp.log(rest))

        boost = log_boost(stop)
        exposure = z * (stop - start) + (log_boost(start) - boost) / alpha
        return Unseen(self._first() * exposure, boost)

    def _bounds(self, data: Data, baseline: Baseline) -> dict[str, Any]:
        """The least and most exposure that the hidden repairs allow."""
        gaps = baseline._between(data["start"], data["stop"])
        low = self._first() * per_unit(gaps, data)
        high = low + self._step() * per_unit(data["index"] * gaps, data)
        if not data["late"]:
            return {"low": low, "high": high}
        entry = xp.take(data["spell_entry"], data["first_spell"])
        before = self._harmful_exposure(baseline, 0.0 * entry, entry)
        unseen = (self._first() + self._step() * (data["count"] + 1.0)) * before
        decay = low + xp.where(low > 0, self._first(), -self._step()) * before
        return {
            "low": xp.minimum(low, decay),
            "high": 3.0 * high + unseen,
            "decay": decay,
            "rough": True,
        }

    def _hidden(self, data: Data, baseline: Baseline, harmful: Array, minimal: Array) -> Evidence:
        """The evidence when each gap's repair is harmful or minimal with these weights."""
        known = log_rates(data, baseline)
        alpha = xp.vector(self._step() / self._first())

        def inputs(z: Array) -> tuple[tuple[Array, ...], Array]:
            if not data["late"]:
                gaps = self._first() * baseline._between(data["start"], data["stop"])
                exposure = xp.take(z, data["unit"]) * gaps
                return (exposure, harmful[None, :], minimal[None, :], alpha, data["offsets"]), None
            unseen = self._unseen(data, baseline, z)
            up = harmful - minimal * xp.expm1(-unseen.log_boost)
            stay = minimal * xp.exp(-unseen.log_boost)
            return (unseen.exposure, up, stay, alpha, data["offsets"]), unseen.log_boost

        def given(z: Array) -> Array:
            arguments, log_boost = inputs(z)
            spells = harm_recursion.forward(*arguments)
            total = xp.sum_by(spells, data["spell_unit"], data["n_units"])
            if log_boost is not None:
                total = total + per_unit(data["failed"] * log_boost, data)
            return total + known + data["count"] * xp.log(z * self._first())

        def options(z: np.ndarray, horizon: np.ndarray) -> Options:
            arguments, log_boost = inputs(z)
            final = xp.Kernel(harm_recursion.filtered, outputs=2)(*arguments)[1]
            slots = np.flatnonzero(data["spell"] == data["last_spell"][data["unit"]])
            unit = data["unit"][slots]
            odds = 0.0 if log_boost is None else np.expm1(log_boost[:, data["last_gap"][unit]])
            state = State(data["age"][unit], data["index"][slots], odds, self._memo())
            return Options(unit, final[:, slots], state)

        def types(z: np.ndarray, weight: np.ndarray) -> np.ndarray:
            d_up = harm_recursion.backward(*inputs(z)[0], weight[:, data["spell_unit"]])[1]
            return (harmful * d_up.sum(axis=0))[data["failure"]]

        bounds = self._bounds(data, baseline)
        return Evidence(data["count"], given=given, options=options, types=types, **bounds)

    # Simulation

    def _settle(self, state: State, rng: np.random.Generator) -> State:
        shape = self._first() / (self._step() + TINY) + state.harm
        unseen = rng.poisson(np.minimum(rng.gamma(shape) * state.odds, 1e15))
        return state._replace(harm=state.harm + unseen, odds=0.0 * state.odds)

    # Forecasts

    def _exact(self, baseline: Baseline) -> bool:
        return True

    def _effort(self) -> float:
        return 30.0

    def _growth(self, baseline: Baseline, age: np.ndarray, horizon: np.ndarray) -> Array:
        return self._step() * self._harmful_exposure(baseline, age, age + horizon)

    def _stages(self, baseline: Baseline, futures: Futures) -> tuple[np.ndarray, np.ndarray]:
        """The horizon in stages of a steady chance of harm: their exposures, all and harmful."""
        start, stop = futures.state.age, futures.state.age + futures.horizon
        whole = baseline._between(start, stop)
        return whole[None], self._harmful_exposure(baseline, start, stop)[None]

    def _distinct_stages(
        self, baseline: Baseline, futures: Futures
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`_stages` times z, once for each run of futures that differ only in K, and its index."""
        keys = np.array([futures.z, futures.horizon, futures.state.age, futures.state.memo])
        fresh = np.concatenate([[True], (keys[:, 1:] != keys[:, :-1]).any(axis=0)])
        whole, harmful = self._stages(baseline, futures.pick(fresh))
        return whole * futures.z[fresh], harmful * futures.z[fresh], np.cumsum(fresh) - 1

    def _generating(
        self, baseline: Baseline, futures: Futures, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        """E[x^harmful y^minimal] for each future, at each pair of points."""
        alpha = self._step() + TINY
        whole, harmful, run = self._distinct_stages(baseline, futures)
        log_v = np.zeros((whole.shape[1], len(x)), dtype=complex)
        for all_, harm in zip(whole[::-1, :, None], harmful[::-1, :, None], strict=True):
            rate = all_ - (all_ - harm) * y + 1e-300
            grown = harm * x / rate * np.exp(-log_v) * special.expm1(-alpha * rate)
            log_v += alpha * rate + special.log1p(grown)
        log_v = log_v[run]
        state = futures.state
        if state.odds.any():
            log_v += special.log1p(-state.odds[:, None] * special.expm1(-log_v))
        return np.exp(-(self._first() / alpha + state.harm)[:, None] * log_v)

    def _add_law(self, out: np.ndarray, baseline: Baseline, futures: Futures) -> None:
        size = out.shape[1]
        points = circle(size)[: size + 1]
        values = np.zeros((len(out), size + 1), dtype=complex)
        for part in _batches(futures, size):
            weighted = part.weight[:, None] * self._generating(baseline, part, points, points)
            np.add.at(values, part.unit, weighted)
        out += np.maximum(coefficients(values, size), 0.0)

    def _means(self, baseline: Baseline, futures: Futures) -> Means:
        alpha, multiplier = self._step(), self._multiplier(futures.state)
        whole, harmful, run = self._distinct_stages(baseline, futures)
        growth = np.cumsum(alpha * harmful, axis=0)
        each = np.exp(growth - alpha * harmful) * special.exprel(alpha * harmful)

        def mean(exposure: np.ndarray) -> np.ndarray:
            terms = np.where(exposure == 0, 0.0, each * exposure)
            return multiplier * np.where(np.isnan(terms), np.inf, terms).sum(axis=0)[run]

        rate = multiplier * np.exp(growth[-1])[run] * final_rate(baseline, futures)
        return Means(mean(whole), mean(harmful), np.where(np.isnan(rate), np.inf, rate))


def _batches(futures: Futures, points: int) -> list[Futures]:
    length = max(1, 500_000 // points)
    return [futures.pick(slice(i, i + length)) for i in range(0, len(futures.z), length)]


def per_unit(by_gap: Array, data: Data) -> Array:
    return xp.sum_by(by_gap, data["unit"], data["n_units"])


def log_chance(chance: Array, harmful: Array, minimal: Array) -> Array:
    """The log probability of so many recorded repairs of each type."""
    return harmful * xp.log(xp.where(harmful > 0, chance, 1.0)) + minimal * xp.log1p(
        -xp.where(minimal > 0, chance, 0.0)
    )
