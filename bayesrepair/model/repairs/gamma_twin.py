"""The GPP in counts over intervals, and across breaks in observation.

A GPP is exactly a Poisson process in the clock exp(αzΛ) - 1, times a gamma variable W of shape β/α.
Whatever was not seen acts only through W, which integrates out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.course import Course
from bayesrepair.model.evidence import EndStates, Evidence, Exposure
from bayesrepair.model.intervals import Intervals
from bayesrepair.model.repairs.harmful import HarmState


def _log1p_exp(x: Array) -> Array:
    """Accurate for a very negative x too, which β/α multiplies when α is near 0."""
    return xp.where(x > 35.0, x, xp.log1p(xp.exp(xp.minimum(x, 35.0))))


@dataclass(frozen=True)
class GammaTwin:
    """`z` has a value for each unit."""

    alpha: Array  # above 0
    beta: Numeric
    data: Intervals
    course: Course

    @cached_property
    def _exposures(self) -> tuple[Array, Array, Array]:
        """The baseline's in each interval and up to its start, and up to each unit's end."""
        each = self.data.exposure(self.course)
        return each, *self.data.before(self.course, each)

    def _log_steps(self, z: Array) -> Array:
        """The log of how far the twin's clock moves in each interval."""
        (each, before, _), speed = self._exposures, self.alpha * xp.take(z, self.data.unit)
        return speed * (before + each) + xp.log(1e-300 - xp.expm1(-speed * each))

    def _log_rate_of_w(self, log_steps: Array) -> Array:
        """Given each unit's history. Before it, the rate is 1."""
        return _log1p_exp(xp.logsumexp_by(log_steps, self.data.unit, self.data.size))

    def _log_likelihood(self, z: Array) -> Array:
        data, log_steps, failures = self.data, self._log_steps(z), self.data.unit_failures
        placed = data.log_placings(self.course, log_steps - xp.log(self.alpha))
        if data.exact:
            reached = data.reached_at_failures(self.course)
            placed = placed + failures * xp.log(z) + self.alpha * z * reached
        shape = self.beta / self.alpha + failures
        raised = data.log_multipliers(self.alpha, self.beta, failures)
        return placed + raised - shape * self._log_rate_of_w(log_steps)

    def _exposure_range(self) -> Exposure:
        data, (each, before, whole) = self.data, self._exposures
        low, most = self.beta * data.per_unit(each), self.beta + self.alpha * data.unit_failures
        later = data.per_unit(data.count * (xp.take(whole, data.unit) - before - each))
        far = xp.where(low > 0, self.beta * whole + self.alpha * later, -self.alpha * whole)
        return Exposure(xp.minimum(low, far), 2.0 * most * whole, far, rough=True)

    def _end_states(self, z: Array, horizon: Array) -> EndStates[HarmState]:
        log_boost = self.alpha * z * self._exposures[2] - self._log_rate_of_w(self._log_steps(z))
        odds = np.where(log_boost > 1e-11, np.expm1(log_boost), 0.0)  # rounding is no unseen harm
        return EndStates.certain(HarmState(self.data.unit_age, self.data.unit_failures, odds))

    def _interval_means(self, z: Array) -> Array:
        steps = np.exp(np.minimum(self._log_steps(z), 690.0))
        rate = 1.0 + xp.sum_earlier(steps, self.data.offsets)
        return (self.beta / self.alpha + self.data.earlier) * steps / rate

    def evidence(self) -> Evidence[HarmState]:
        """Of each unit's counts, or of its failures in the windows."""
        return Evidence(
            self.data.unit_failures,
            self._log_likelihood,
            self._exposure_range,
            self._end_states,
            interval_means=self._interval_means,
        )

    def poisson_means(self, z: Array, rng: np.random.Generator) -> Array:
        """Given a new W for each unit."""
        w = rng.gamma(self.beta / self.alpha + 0.0 * z)
        return xp.take(w, self.data.unit) * np.exp(np.minimum(self._log_steps(z), 690.0))
