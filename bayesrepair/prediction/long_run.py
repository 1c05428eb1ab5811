"""New units whose repairs are perfect or minimal by a Markov chain, in the long run.

Arrays here are over (values of z, draws, 1), or over chances of staying in that last axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source, in_blocks
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.course import at_draws
from bayesrepair.model.process import Process
from bayesrepair.model.quadrature import legendre
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs.capabilities import RenewalCycle

RAREST = 1e-9  # the least chance of a perfect repair after a minimal one, short of none
_LEAST_FRAILTY = 1e-12
_POLICIES = 500  # about how many are costed at once


def _log_mean_life(baseline: Rate, least: float, most: float) -> Callable[[Array], Array]:
    """From log s to the log of ∫ exp(-sΛ), for one draw and for s between these bounds."""
    from scipy import interpolate

    levels = np.exp(np.arange(np.log(1e-12 / most), np.log(200 / least), 0.7))
    edges = np.clip([*baseline.inverse(levels), *baseline.breaks()], 1e-149, 1e149)
    edges, (nodes, weights) = np.log(np.unique(edges)), legendre(6)
    widths = np.diff(edges)[:, None]
    ages = np.exp(edges[:-1, None] + widths * nodes).ravel()
    log_s = np.arange(np.log(least) - 0.6, np.log(most) + 0.6, 0.15)
    survival = np.exp(-np.outer(np.exp(log_s), baseline.cumulative(ages)))
    life = np.exp(edges[0]) + survival @ (ages * (widths * weights).ravel())
    return interpolate.make_interp_spline(log_s, np.log(life), k=5)


@dataclass(frozen=True)
class _ClassOfUnits:
    """Units with one baseline, and the values and weights that stand for their frailty."""

    baseline: Rate
    z: Array
    weight: Array

    @cached_property
    def _splines(self) -> list[Callable[[Array], Array]]:
        """One for each draw, since each needs a quadrature over ages of its own."""
        return [
            _log_mean_life(at_draws(self.baseline, np.array(draw)), RAREST * z.min(), z.max())
            for draw, z in enumerate(self.z.swapaxes(0, 1))
        ]

    def _log_life(self, log_s: Array) -> Array:
        if (weibull := self.baseline.weibull()) is not None:
            shape, scale = weibull
            return np.log(scale) + special.gammaln(1 + 1 / shape) - log_s / shape
        return np.stack([spline(log_s[:, i]) for i, spline in enumerate(self._splines)], axis=1)

    def perfect_rate(self, stay_perfect: Array, stay_minimal: Array) -> Array:
        late, last = (self.baseline.cumulative(np.array(age)) for age in (1e140, 1e150))
        failures_end = np.isfinite(last) & np.isclose(late, last, rtol=1e-9, atol=0)
        stay, log_z = np.clip(stay_minimal, 1e-7, 1 - RAREST), np.log(self.z)
        first = self._log_life(log_z)
        # The mean time that minimal repairs add to a cycle, over that to its first failure.
        added = np.expm1(np.minimum(self._log_life(log_z + np.log1p(-stay)) - first, 600)) / stay
        cycle = 1 + (1 - stay_perfect[:, None]) * added
        return np.where(failures_end, 0.0, (self.weight * np.exp(-first) / cycle).sum(axis=1))

    def final_rate(self) -> Array:
        """The failure rate of units that are never renewed, as their age grows."""
        late, last = (self.baseline.log_rate(np.array(age), 1e-300) for age in (1e200, 1e300))
        limit = np.where(abs(last - late) < 1e-6, np.exp(last), np.where(last > late, np.inf, 0.0))
        mean_z = (self.weight * self.z).sum(axis=0)
        return np.where(mean_z > 0, limit * mean_z, 0.0)

    def typical_age(self) -> Array:
        """When they expect their first failure, or half of all that they will have."""
        half = self.baseline.cumulative(np.array(1e150)) / 2
        level = np.fmin(self.weight.sum(axis=0) / (self.weight * self.z).sum(axis=0), half)
        return np.clip(self.baseline.inverse(level), 1e-100, 1e100)


class Cycles:
    """The cycles between perfect repairs of one new unit, under each draw of a process."""

    def __init__(self, process: Process, unit: Records) -> None:
        self._repair, self._classes = process.repair, []
        repair = at_draws(process.repair, np.arange(len(process)))
        new = repair.multiplier(repair.new_state(len(process), np.random.default_rng(0)))
        level = np.reshape(new, (-1, 1)) * process.rate_ratio(unit)
        for share, baseline, frailty in process.classes:
            z, log_mass = frailty.nodes(np.zeros(1), np.zeros(1), np.full(1, 30.0), 1.5)
            z = level * np.maximum(z, _LEAST_FRAILTY)
            self._classes.append(_ClassOfUnits(baseline, z, share * np.exp(log_mass) + 0.0 * z))

    @property
    def own_policy(self) -> tuple[Numeric, Numeric]:
        """The repair's own chances of staying perfect and minimal, if it has a RenewalCycle."""
        assert isinstance(self._repair, RenewalCycle)
        return self._repair.stay_chances()

    @np.errstate(all="ignore")
    def typical_age(self) -> Array:
        """For each draw, that of its most common class."""
        common = np.argmax([each.weight.sum(axis=0) for each in self._classes], axis=0)
        ages = np.array([each.typical_age() for each in self._classes])
        return np.take_along_axis(ages, common[None], axis=0).ravel()

    @np.errstate(all="ignore")
    def survival(self, ages: Array, stay_perfect: Numeric, stay_minimal: Numeric) -> Array:
        """Over (draw, age): the chance that a cycle outlasts it. Lee and Seoh's Theorem 2.1."""

        def of(group: _ClassOfUnits) -> Array:
            x = np.minimum(group.z * group.baseline.cumulative(ages), 1e200)
            mended = np.exp((stay_minimal - 1) * x) * x * special.exprel(-stay_minimal * x)
            return (group.weight * (np.exp(-x) + (1 - stay_perfect) * mended)).sum(axis=0)

        return xp.total(map(of, self._classes))

    @np.errstate(all="ignore")
    def _rates(self, stay_perfect: Array, stay_minimal: Array) -> Array:
        perfect = xp.total(each.perfect_rate(stay_perfect, stay_minimal) for each in self._classes)
        minimal = perfect * (1 - stay_perfect) / np.maximum(1 - stay_minimal, RAREST)
        stuck = (stay_perfect < 1) & (stay_minimal == 1)
        final = xp.total(each.final_rate() for each in self._classes)
        both = np.where(stuck, 0.0, perfect), np.where(stuck, final, minimal)
        return np.array(both).swapaxes(1, 2)

    def rates(self, stay_perfect: Numeric, stay_minimal: Numeric) -> Array:
        """Perfect and minimal repairs per unit of time, over (2, draw) and these two grids."""
        return self._rates(np.reshape(stay_perfect, (-1, 1, 1)), np.ravel(stay_minimal))

    def own_rates(self) -> Array:
        """The same under `own_policy`, over (2, draw)."""
        perfect, minimal = (np.reshape(chance, (-1, 1)) for chance in self.own_policy)
        return self._rates(perfect[None], minimal)[..., 0, 0]


def cycles_of(source: Source, unit: Records) -> list[Cycles]:
    """For every draw, in blocks."""
    return [
        Cycles(process.draws(rows), unit)
        for process in source.processes
        for rows in in_blocks(len(process), _POLICIES * (50 if process.continuous_frailty else 1))
    ]


def affordable_draws(source: Source) -> Source:
    """As many draws as their cycles allow."""
    weibull = all(c.baseline.weibull() is not None for p in source.processes for c in p.classes)
    alike = all(model.frailty is None for model in source.models)
    return source.thinned(1000 if weibull and alike else 400)


def has_cycles(source: Source) -> bool:
    """Whether every member's own repairs are perfect or minimal by a Markov chain."""
    return all(isinstance(x.repair, RenewalCycle) and not x.model.repeats for x in source.processes)


def typical_age(source: Source, unit: Records) -> float:
    """About the age by which the baseline expects one failure: a scale for searches over age."""
    ages = [each.typical_age() for each in cycles_of(source.thinned(25), unit)]
    return float(np.median(np.concatenate(ages)))
