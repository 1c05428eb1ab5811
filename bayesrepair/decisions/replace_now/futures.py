"""Each unit's two futures: as it is, and replaced by a new one.

The first is the forecast's own. So is the second, unless the forecast's ageing cannot be trusted,
because the calendar passes for it or the ages are unknown. A new unit is then the forecast's unit
of the same age with no record, times what youth is worth by a model that is clear of the calendar.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from bayesrepair._errors import seed_of
from bayesrepair.decisions.replace_now.new_units import blank_units
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.quadrature import legendre
from bayesrepair.model.repairs.minimal import Minimal
from bayesrepair.prediction.averaging import DrawWeights, weighted_limits
from bayesrepair.prediction.distributions import rough_means
from bayesrepair.prediction.drift_ahead import DriftFactors, drift_factors
from bayesrepair.prediction.forecasts import Forecast, forecast
from bayesrepair.prediction.large_counts import drawn_counts
from bayesrepair.prediction.opening import about_new_unit
from bayesrepair.prediction.posterior import Adjustment, posteriors
from bayesrepair.prediction.schedule import Schedule

# A ratio between two futures varies far less from draw to draw than either future does.
_RATIO_DRAWS, _TIMING_DRAWS = 100, 16
_TIMING_NODES = 8  # they give a present value to about 1e-4
_LAST_DISCOUNTED = 12.0  # times the discount's time scale. What comes later is worth under 1e-5.
# Draws of a plan's two futures, and the most samples under each. One sample each places a 5% limit
# to a tenth of a standard deviation.
_SAMPLE_DRAWS, _MOST_SAMPLES = 400, 50
_WORK = 2e6  # samples, times units and failures


@dataclass(frozen=True, eq=False)
class Futures:
    """Arrays are over all the fleet's units."""

    kept: Forecast
    stand_ins: Forecast  # whose failures, times `youth`, are those of the new units
    youth: np.ndarray  # over (draw, unit)
    ageing: Source  # which says when a new unit's failures come
    new: Fleet
    seed: int

    @classmethod
    def of(cls, kept: Forecast, ageing: Source | None, new: Records, seed: int | None) -> Futures:
        """`ageing` is given where it is not the forecast's own."""
        source, records = kept.internal.source, kept.fleet.internal
        stand_ins, youth = new, np.ones((1, records.n_units))
        # Only under plain minimal repair is a unit with no record like any other of its age.
        forgets = all(
            x.repair == Minimal() and not x.initial_age and x.preventive is None
            for x in source.models
        )
        if ageing is not None:
            twins = blank_units(records, records.present_age, records.covariates)
            stand_ins = twins if forgets else records
            youth = _ratios(ageing, new, stand_ins, kept.internal.schedule.horizon)
        elif forgets and not records.ages_known:
            new = stand_ins = blank_units(records, records.present_age, new.covariates)
        ahead, unit = kept, kept.fleet.time_unit
        if stand_ins is not records:  # by the same draws, or their noise would pass for a saving
            ahead = forecast(
                kept.internal.draws, np.asarray(kept.horizon), Fleet(stand_ins, unit), seed=seed
            )
        return cls(kept, ahead, youth, ageing or source, Fleet(new, unit), seed_of(seed))

    @property
    def is_stable(self) -> bool:
        return self.kept.mean_is_stable and self.stand_ins.mean_is_stable

    def failures(self) -> tuple[np.ndarray, np.ndarray]:
        """Those expected if kept and if new, or the medians where a mean runs away."""
        name = "expected" if self.is_stable else "median"
        kept, new = (getattr(x, name).values for x in (self.kept, self.stand_ins))
        return kept, new * self.youth.mean(axis=0)

    def discounts(self, discount: float) -> tuple[np.ndarray, np.ndarray]:
        """What the average failure is worth now, if kept and if new."""
        horizon = self.kept.internal.schedule.horizon
        of = partial(_mean_discount, horizon=horizon, discount=discount, seed=self.seed)
        return of(self.kept.internal.source, self.kept.fleet), of(self.ageing, self.new)

    def chance_of_lead(self, gap: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """That the failures if kept exceed those if new, times the weight, by more than the gap."""
        kept, new = self.kept.pmf.values, self.stand_ins.pmf.values
        if (self.youth != 1).any():
            new = _scaled(new, self.youth.mean(axis=0), kept.shape[1])
        needed = gap[:, None] + weight[:, None] * np.arange(new.shape[1])
        needed = np.fmin(needed + 1e-9, kept.shape[1] - 1).astype(int)
        at_most = np.take_along_axis(np.cumsum(kept, axis=1), needed, axis=1)
        return np.clip(((1 - at_most) * new).sum(axis=1), 0.0, 1.0)

    def limits_of_avoided(self, units: np.ndarray, probability: float) -> np.ndarray:
        """For the count of these units' failures if kept, less that if new."""
        if not len(units):
            return np.zeros(2)
        source, forecast_by = self.kept.internal.source, self.kept.internal.by_member
        rng, avoided, weights = np.random.default_rng([self.seed, 4]), [], []
        for member in (x for x in source.members if not x.name or x.name in forecast_by):
            size = max(round(_SAMPLE_DRAWS * member.share), 2)
            draws = source.only([member]).thinned(size, repeat=True)
            avoided.append(self._avoided(draws, units, rng))
            weights.append(member.share * DrawWeights(draws, self.kept.fleet.internal).for_total)
        weight = np.repeat(np.concatenate(weights), avoided[0].shape[1])
        return weighted_limits(np.vstack(avoided).ravel(), weight, probability)[1:].round() + 0.0

    @np.errstate(all="ignore")
    def _avoided(self, draws: Source, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Over (draw, sample). Both futures of every unit have the draw's parameters and drift."""
        if_kept, if_new = (np.nan_to_num(x[units], posinf=_WORK) for x in self.failures())
        samples = _WORK / (len(units) + (if_kept + if_new).sum())
        each = int(np.clip(samples / _SAMPLE_DRAWS, 1, _MOST_SAMPLES))
        youth = self.youth[rng.integers(len(self.youth), size=len(draws))][:, units]
        totals = []
        for ahead, factor in (self.stand_ins, youth), (self.kept, np.ones(youth.shape)):
            plan = ahead.internal.schedule.take(units)
            drift = drift_factors(draws, plan, self.seed, 1.0)
            totals.append(_totals(draws, plan, drift, factor, each, rng))
        avoided = np.nan_to_num(totals[1] - totals[0], posinf=np.inf, neginf=-np.inf)
        if drift is None:
            return avoided
        of_groups = drift.part_ratios(if_kept, np.zeros(len(units), int), pooled=False)[0]
        of_fleet = drift.ratios[:, rng.integers(drift.ratios.shape[1], size=each)]
        return avoided * of_fleet * rng.choice(of_groups, avoided.shape)


@np.errstate(all="ignore")
def _ratios(ageing: Source, new: Records, old: Records, horizon: np.ndarray) -> np.ndarray:
    """Over (draw, unit). Each unit's mean is the ratio of its two expected counts."""
    draws, _ = about_new_unit(ageing.thinned(_RATIO_DRAWS), "replace_now", ages_may_be_unknown=True)
    young, aged = (
        np.vstack([rough_means(units) for units in posteriors(draws, records, horizon)])
        for records in (new, old)
    )
    ratios = young / aged
    ratios *= young.mean(axis=0) / aged.mean(axis=0) / ratios.mean(axis=0)
    return np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1.0)


def _scaled(pmf: np.ndarray, ratio: np.ndarray, length: int) -> np.ndarray:
    """Negative binomial tables, with these ones' means times the ratio, and their rates' spread."""
    counts = np.arange(pmf.shape[1])
    mean = pmf @ counts + 1e-100
    spread = np.maximum(pmf @ (counts * (counts - 1)) / mean**2 - 1, 1e-6)[:, None]
    chance = 1 / (1 + spread * (mean * ratio)[:, None])
    return stats.nbinom.pmf(np.arange(length), 1 / spread, chance)


@np.errstate(all="ignore")
def _mean_discount(
    source: Source, fleet: Fleet, horizon: np.ndarray, discount: float, seed: int
) -> np.ndarray:
    """∫ exp(-δt) dM(t) / M(horizon), where M is a unit's expected failures. It is done by parts."""
    if not discount:
        return np.ones(fleet.n_units)
    draws, (nodes, weights) = source.thinned(_TIMING_DRAWS), legendre(_TIMING_NODES)
    last = np.minimum(horizon, _LAST_DISCOUNTED / discount)
    times = np.outer(nodes**2, last)  # the square smooths the start of a new unit's curve
    whole, *so_far = (
        forecast(draws, x, fleet, seed=seed).expected.values for x in (horizon, *times)
    )
    shares = np.array(so_far) / whole
    shares = np.where(np.isfinite(whole) & np.isfinite(shares), shares, times / (horizon + 1e-300))
    earlier = discount * last * ((2 * nodes * weights) @ (np.exp(-discount * times) * shares))
    return np.exp(-discount * horizon) + earlier


def _totals(
    draws: Source,
    plan: Schedule,
    drift: DriftFactors | None,
    factor: np.ndarray,
    each: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Over (draw, sample): the units' total, with a further `factor` over (draw, unit)."""

    def adjust(rows: slice) -> Adjustment:
        own = Adjustment(np.ones(()), 0.0) if drift is None else drift.adjustment(rows)
        return own._replace(factor=own.factor * factor[rows])

    records = plan.fleet.internal
    blocks = posteriors(draws, records, plan.horizon, values_per_unit=each, adjust=adjust)
    return np.vstack([drawn_counts(units, each, rng).sum(axis=1) for units in blocks])
