"""`repair_cycle`: the time from one perfect repair to the next (Lee and Seoh), and the long run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import interpolate, special

from bayesrepair._errors import BayesRepairError, open_probability
from bayesrepair._progress import tracked
from bayesrepair._results import Result, duration, number, percent
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.model import Model
from bayesrepair.model.quadrature import legendre
from bayesrepair.prediction import subjects

RAREST = 1e-9  # the least chance of a perfect repair after a minimal one, short of none
_LEAST_FRAILTY = 1e-12


def _log_mean_life(baseline: Baseline, least: float, most: float) -> Callable[[Any], np.ndarray]:
    """From log s to the log of ∫ exp(-sΛ), for s between these bounds."""
    if (weibull := baseline._weibull()) is not None:
        shape, scale = weibull
        return lambda log_s: np.log(scale) + special.gammaln(1 + 1 / shape) - log_s / shape
    levels = np.exp(np.arange(np.log(1e-12 / most), np.log(200 / least), 0.7))
    edges = np.clip([*baseline._inverse(levels), *baseline._breaks()], 1e-149, 1e149)
    edges, (nodes, weights) = np.log(np.unique(edges)), legendre(6)
    widths = np.diff(edges)[:, None]
    ages = np.exp(edges[:-1, None] + widths * nodes).ravel()
    log_s = np.arange(np.log(least) - 0.6, np.log(most) + 0.6, 0.15)
    survival = np.exp(-np.outer(np.exp(log_s), baseline._cumulative(ages)))
    life = np.exp(edges[0]) + survival @ (ages * (widths * weights).ravel())
    return interpolate.make_interp_spline(log_s, np.log(life), k=5)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class _Group:
    """Units with one baseline, and the values and weights that stand for their frailty."""

    baseline: Baseline
    z: np.ndarray
    weight: np.ndarray

    @cached_property
    def _log_life(self) -> Callable[[Any], np.ndarray]:
        return _log_mean_life(self.baseline, RAREST * self.z.min(), self.z.max())

    def perfect_rate(self, stay_perfect: np.ndarray, stay_minimal: np.ndarray) -> np.ndarray:
        late, last = self.baseline._cumulative(np.array([1e140, 1e150]))
        if np.isfinite(last) and np.isclose(late, last, rtol=1e-9, atol=0):
            return np.zeros((len(stay_perfect), len(stay_minimal)))  # failures come to an end
        stay, log_z = np.clip(stay_minimal, 1e-7, 1 - RAREST), np.log(self.z)[:, None]
        first = self._log_life(log_z)
        # The mean time that minimal repairs add to a cycle, over that to its first failure.
        added = np.expm1(np.minimum(self._log_life(log_z + np.log1p(-stay)) - first, 600)) / stay
        cycle = 1 + (1 - stay_perfect)[:, None, None] * added
        return (self.weight[:, None] * np.exp(-first) / cycle).sum(axis=1)  # type: ignore[no-any-return]

    def final_rate(self) -> float:
        """The failure rate of units that are never renewed, as their age grows."""
        late, last = self.baseline._log_rate(np.array([1e200, 1e300]), 1e-300)
        limit = np.exp(last) if abs(last - late) < 1e-6 else np.inf if last > late else 0.0
        return float(limit * (self.weight @ self.z))


class Cycles:
    """New units of one known model, whose repairs are perfect or minimal by a Markov chain."""

    def __init__(self, model: Model, unit: Fleet) -> None:
        terms = zip(model.covariates.coef, model.covariates._design(unit), strict=True)
        level = model.repair._first() * np.exp(sum(coef * x[0] for coef, x in terms))
        self._groups = []
        for share, baseline, frailty in model._classes():
            z, log_mass = frailty._nodes(np.zeros(1), np.full(1, 0.0), np.full(1, 30.0), 1.5)
            z = level * np.maximum(z[:, 0], _LEAST_FRAILTY)
            self._groups.append(_Group(baseline, z, share * np.exp(log_mass).reshape(-1)))

    def typical_age(self) -> float:
        """When the most common class expects its first failure, or half of all it will have."""
        group = max(self._groups, key=lambda group: group.weight.sum())
        with np.errstate(all="ignore"):
            most = group.baseline._cumulative(np.array([1e150]))
            level = np.fmin(group.weight.sum() / (group.weight @ group.z), most / 2)
            return float(np.clip(group.baseline._inverse(level)[0], 1e-100, 1e100))

    def survival(self, ages: np.ndarray, stay_perfect: float, stay_minimal: float) -> np.ndarray:
        """The chance that a cycle outlasts each age: Theorem 2.1, in a form that holds at 0."""
        total = np.zeros(len(ages))
        for group in self._groups:
            x = np.minimum(np.outer(group.z, group.baseline._cumulative(ages)), 1e200)
            mended = np.exp((stay_minimal - 1) * x) * x * special.exprel(-stay_minimal * x)
            total += group.weight @ (np.exp(-x) + (1 - stay_perfect) * mended)
        return total

    def rates(self, stay_perfect: Any, stay_minimal: Any) -> tuple[np.ndarray, np.ndarray]:
        """Long-run perfect and minimal repairs per unit of time, for each pair of chances."""
        stay_perfect, stay_minimal = np.atleast_1d(stay_perfect), np.atleast_1d(stay_minimal)
        with np.errstate(all="ignore"):
            perfect = sum(group.perfect_rate(stay_perfect, stay_minimal) for group in self._groups)
            minimal = perfect * (1 - stay_perfect[:, None]) / np.maximum(1 - stay_minimal, RAREST)
            if (stuck := np.outer(stay_perfect < 1, stay_minimal == 1)).any():
                minimal[stuck] = sum(g.final_rate() for g in self._groups if g.weight.any())
        return np.where(stuck, 0.0, perfect), minimal


def affordable_cycles(source: Draws, covariates: Any) -> tuple[Draws, list[Cycles]]:
    """The draws to use, and the cycles of each."""
    unit = subjects.unfailed(source, np.zeros(1), covariates)
    closed = all(group.baseline._weibull() is not None for group in source[0]._classes())
    draws = source.thinned(1000 if closed and source.model.frailty is None else 400)
    return draws, [Cycles(draws[i], unit) for i in range(len(draws))]


def interval(values: np.ndarray, probability: float) -> np.ndarray:
    """Equal tails over the first axis. The values may be infinite."""
    tail = (1 - probability) / 2
    return np.quantile(values, [tail, 1 - tail], axis=0, method="inverted_cdf")


@dataclass(frozen=True, eq=False, repr=False)
class RepairCycle(Result):
    """The time from one perfect repair to the next. Times are in the data's time unit.

    `survival` is the chance that it exceeds each `age`, for a unit taken at random. In the long
    run, `length` is a fleet's operating time for each perfect repair, and `time_between_repairs`
    that for each repair of either type. With no frailty, `length` is the mean of the law. For a Fit
    these two are posterior medians. Each `_lower` and `_upper` bounds an equal-tailed interval with
    `probability`.
    """

    probability: float
    survival: xr.DataArray
    survival_lower: xr.DataArray
    survival_upper: xr.DataArray
    length: float
    length_lower: float
    length_upper: float
    time_between_repairs: float
    time_between_repairs_lower: float
    time_between_repairs_upper: float
    time_unit: str | None

    def to_frame(self) -> pd.DataFrame:
        """A row for each age."""
        names = ("survival", "survival_lower", "survival_upper")
        return pd.DataFrame({name: getattr(self, name).to_series() for name in names})

    def _sentences(self) -> list[str]:
        def time(name: str) -> str:
            value, low, high = (getattr(self, name + end) for end in ("", "_lower", "_upper"))
            if np.isinf(value):
                return "ever more rarely"
            spread = (
                f" ({percent(self.probability)} interval: {number(low, 4)} to {number(high, 4)})"
            )
            return f"every {duration(value, self.time_unit)}{spread * (low != high)}"

        return [
            f"In the long run, a unit has a perfect repair {time('length')}, and a repair of "
            f"either type {time('time_between_repairs')}."
        ]


def repair_cycle(
    source: Any,
    age: Any = None,
    *,
    covariates: Mapping[str, Any] | None = None,
    probability: float = 0.9,
) -> RepairCycle:
    """The law of the time between perfect repairs, and the long-run time between all repairs.

    `source` is a Fit or a known Model with Markov, BrownProschan or Perfect repair. `age` lists the
    times at which to give the law, in the data's time unit; by default they span four cycles.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Markov(stay_perfect=0, stay_minimal=0), br.Constant(rate=0.1))
    >>> cycle = br.repair_cycle(known)
    >>> round(cycle.length, 3), round(cycle.time_between_repairs, 3)
    (20.0, 10.0)
    """
    source = Draws.of(source, "repair_cycle")
    open_probability("probability", probability)
    if source[0].repair._stay() is None:
        raise BayesRepairError(
            f"{source.model._repair_name()} repair has no cycles between perfect repairs. "
            "repair_cycle is for Markov, BrownProschan and Perfect; for other models, see counts()."
        )
    draws, cycles = affordable_cycles(source, covariates)
    stays: list[Any] = [draws[i].repair._stay() for i in range(len(draws))]
    rates = np.array([cycles[i].rates(*stays[i]) for i in tracked(range(len(draws)), "Cycles")])
    with np.errstate(all="ignore"):
        times = 1 / np.cumsum(rates[:, :, 0, 0], axis=1)
        middle, (lower, upper) = np.median(times, axis=0), interval(times, probability)
        longest = middle[0] if np.isfinite(middle[0]) else cycles[0].typical_age()
        ages = np.linspace(0, 4 * longest, 41) if age is None else subjects.spans("age", age)
        survival = np.array([c.survival(ages, *s) for c, s in zip(cycles, stays, strict=True)])
    laws = survival.mean(axis=0), *interval(survival, probability)
    mean, low, high = (xr.DataArray(law, {"age": ages}) for law in laws)
    return RepairCycle(
        probability=probability,
        survival=mean,
        survival_lower=low,
        survival_upper=high,
        length=float(middle[0]),
        length_lower=float(lower[0]),
        length_upper=float(upper[0]),
        time_between_repairs=float(middle[1]),
        time_between_repairs_lower=float(lower[1]),
        time_between_repairs_upper=float(upper[1]),
        time_unit=draws.time_unit,
    )


def typical_age(draws: Draws, covariates: Any = None) -> float:
    """About the age by which the baseline expects one failure: a scale for searches over age."""
    unit, some = subjects.unfailed(draws, np.zeros(1), covariates), draws.thinned(25)
    return float(np.median([Cycles(some[i], unit).typical_age() for i in range(len(some))]))
