"""Perfect repair: the renewal process, watched from new, from a known age, or in steady state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrepair.fleet.fleet import PERFECT, Fleet
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Options, State
from bayesrepair.model.gaps import size_of
from bayesrepair.model.repairs import renewal
from bayesrepair.model.repairs.base import Repair
from bayesrepair.model.repairs.harmful import per_unit
from bayesrepair.model.repairs.kijima import from_virtual_ages

# A double-exponential rule for the integral of f(x)e^(-x) over x > 0, with f singular at 0.
_STEPS = np.arange(-6.0, 4.7, 0.2)
_LOG_X = (_STEPS - np.exp(-_STEPS))[:, None, None]
_LOG_DX = _LOG_X - np.exp(_LOG_X) + np.log1p(np.exp(-_STEPS))[:, None, None]

# For late units that have not failed since entry: each one's possible ages, and their weights.
Ages = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclass(frozen=True, repr=False)
class Perfect(Repair):
    """A repair makes the unit as good as new. It keeps its frailty.

    Where a record starts late, the age at entry is summed out. `Model(initial_age=s)` says that
    the process began s before every record, and s may be `math.inf`.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Perfect(), br.PowerLaw(shape=2, scale=1))
    >>> round(float(br.counts(known, age=1).pmf[0]), 4)  # 1/e
    0.3679
    """

    _TYPE = PERFECT
    _RESETS_AGE = True

    def _lifetimes(self, gaps: Data) -> tuple[np.ndarray, np.ndarray]:
        lengths = gaps["stop"] - gaps["start"]
        return lengths, lengths[gaps["failure"]]

    def _stay(self) -> tuple[Array, Array]:
        return 1.0, 0.0

    def _mend(self, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        return state._replace(age=0.0 * state.age), True

    def _prepare(self, fleet: Fleet, gaps: Data, refine: int) -> Data:
        late = np.arange(fleet.n_units) if gaps["steady"] else np.flatnonzero(fleet._entry)
        if not len(late):
            return {}
        first = gaps["offsets"][gaps["first_spell"][late]]
        length, plain = gaps["stop"] - gaps["start"], np.ones(len(gaps["stop"]))
        plain[first] = 0.0
        data = {
            "late_unit": late,
            "n_late": size_of(late),
            "late_entry": fleet._entry[late],
            "late_length": length[first],
            "late_failed": gaps["failed"][first],
            "late_open": first == gaps["last_gap"][late],
            "plain_length": length * plain,
            "plain_failed": gaps["failed"] * plain,
        }
        if gaps["steady"]:
            return data
        problem_of = fleet._entry[late] if gaps["same_nodes"] else late
        return data | renewal.prepare(fleet._entry[late], problem_of, refine)

    def _evidence(self, data: Data, baseline: Baseline) -> Evidence:
        if not data["late"]:
            return from_virtual_ages(data, baseline, 0.0 * data["start"])
        late, length, failed = data["node_late"], data["late_length"], data["late_failed"]
        floor = baseline._cumulative(length)  # taken out of every term, so that none underflows

        def term(z: Array, age: Array, floor: Array, failed: Array) -> Array:
            log_rate = xp.log(z) + baseline._log_rate(age, 1e-300)
            return xp.exp(failed * log_rate - z * (baseline._cumulative(age) - floor))

        node_age = data["node_age"] + xp.take(length, late)
        full_age = data["late_entry"] + length

        def terms(z: Array) -> tuple[Array, Array]:
            """The weights of each age at entry, and of never having failed before it."""
            each = term(xp.take(z, late), node_age, xp.take(floor, late), xp.take(failed, late))
            renewed = renewal.renewals_at_nodes(data, baseline, z) * each
            return renewed, term(z, full_age, floor, failed) + 1e-300

        def first_gap(z: Array) -> Array:
            renewed, never = terms(z)
            return xp.log(xp.sum_by(renewed, late, data["n_late"]) + never) - z * floor

        def ages(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            owner = np.concatenate([late, np.arange(len(length))])
            return owner, np.concatenate([node_age, full_age])[None, :], np.hstack(terms(z))

        return self._after_entry(data, baseline, first_gap, ages, baseline._cumulative(full_age))

    def _steady(self, data: Data, baseline: Baseline) -> Evidence:
        weibull = baseline._weibull()
        assert weibull is not None
        power = 1.0 / weibull[0]
        floor = baseline._cumulative(data["late_length"])
        log_gamma = xp.logsumexp(_LOG_DX[:, 0, 0] + (power - 1.0) * _LOG_X[:, 0, 0])

        def terms(z: Array) -> tuple[Array, Array]:
            """zΛ at each possible age of a unit that has not failed yet, and its log weight."""
            reached = z * floor + np.exp(_LOG_X)
            return reached, _LOG_DX + (power - 1.0) * xp.log(reached)

        def first_gap(z: Array) -> Array:
            per_mean_life = power * xp.log(z) - xp.log(weibull[1] * power * (_STEPS[1] - _STEPS[0]))
            survived = xp.logsumexp(terms(z)[1])
            return (
                xp.where(data["late_failed"] > 0, per_mean_life, survived) - log_gamma - z * floor
            )

        def ages(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            reached, log_weight = terms(z)
            weight = np.exp(log_weight - log_weight.max(axis=0))
            owner = np.tile(np.arange(len(floor)), len(_STEPS))
            return owner, np.hstack(list(baseline._inverse(reached / z))), np.hstack(list(weight))

        return self._after_entry(data, baseline, first_gap, ages, 4.0 * floor)

    def _after_entry(
        self,
        data: Data,
        baseline: Baseline,
        first_gap: Callable[[Array], Array],
        ages: Ages,
        most: Array,
    ) -> Evidence:
        """Join the log-likelihood of each late unit's first gap to that of its ordinary ones."""
        late, length = data["late_unit"], data["plain_length"]
        known = per_unit(data["plain_failed"] * baseline._log_rate(length, data["step"]), data)
        count = per_unit(data["plain_failed"], data)
        exposure = per_unit(baseline._cumulative(length), data)

        def given(z: Array) -> Array:
            first = xp.sum_by(first_gap(xp.take(z, late)), late, data["n_units"])
            return first + known + count * xp.log(z) - z * exposure

        def options(z: np.ndarray, horizon: np.ndarray) -> Options:
            owner, age, weight = ages(z[:, late])
            weight = weight / xp.sum_by(weight, owner, data["n_late"])[:, owner]
            unsure = data["late_open"][owner]
            sure = np.setdiff1d(np.arange(z.shape[1]), late[data["late_open"]])
            since = np.tile(length[data["last_gap"][sure]], (len(age), 1))
            return Options(
                np.concatenate([sure, late[owner[unsure]]]),
                np.hstack([np.ones((len(z), len(sure))), weight[:, unsure]]),
                State(np.hstack([since, age[:, unsure]])),
            )

        # The unseen renewals act on z as up to 1/shape more failures do: widen the range to suit.
        high = exposure + xp.sum_by(most, late, data["n_units"])
        return Evidence(data["count"], 0.5 * exposure, high, given, options, rough=True)

    def _steady_age(self, baseline: Baseline, z: np.ndarray, rng: np.random.Generator) -> Array:
        weibull = baseline._weibull()
        assert weibull is not None
        return baseline._inverse(rng.gamma(1 / weibull[0], size=len(z)) / z)
