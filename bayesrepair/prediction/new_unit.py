"""`counts` and `mixture_failure_rate`: what to expect of a new unit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, open_probability
from bayesrepair._results import Result, duration, number
from bayesrepair.fleet.fleet import MINIMAL, REPAIR_TYPES, Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction import outlook, subjects
from bayesrepair.prediction.average import average
from bayesrepair.prediction.forecasts import count_interval
from bayesrepair.prediction.present import Present
from bayesrepair.prediction.totals import quantile


@dataclass(frozen=True, eq=False, repr=False)
class Counts(Result):
    """A new unit's failures by an age. With several ages, every array has an `age` dimension.

    `pmf` is over `count`. `rate` is the slope of `expected`. `expected_by_repair` is over `repair`.
    `lower` and `upper` bound an equal-tailed interval with `probability`. `expected_error` is the
    Monte Carlo standard error of `expected`. Where `mean_is_stable` is False, use the median.
    """

    age: xr.DataArray
    probability: float
    pmf: xr.DataArray
    median: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    expected: xr.DataArray
    expected_error: xr.DataArray
    expected_by_repair: xr.DataArray
    rate: xr.DataArray
    mean_is_stable: bool
    notes: tuple[str, ...]
    _draws: Draws
    _units: Fleet  # a new unit for each age

    def _over_draws(self, name: str, most: int, of: Callable[[Present], np.ndarray]) -> np.ndarray:
        draws, ages = self._draws.thinned(most), np.atleast_1d(self.age.values)
        if draws[0].repair._harm_chance(0.0) is None:
            raise BayesRepairError(
                f"{name} is for Combined, whose repairs are harmful by chance. For this model, "
                "see expected_by_repair."
            )
        data = draws.prepare(self._units)
        with np.errstate(all="ignore"):
            total = sum(of(Present.of(draws[i], data, ages)) for i in range(len(draws)))
        return np.asarray(total / len(draws))

    @cached_property
    def joint_pmf(self) -> xr.DataArray:
        """For Combined: the law over `harmful` and `minimal`. Sum over one for the other's law.

        The table stops at 255 of each, or at 63 for a Fit, which uses 200 of its draws.
        """
        longest = 256 if len(self._draws) == 1 else 64
        size = min(longest, 2 ** int(np.ceil(np.log2(self.pmf.sizes["count"] + 1))))

        def law(present: Present) -> np.ndarray:
            table = np.zeros((len(present.horizon), size, size))
            for baseline, futures in present.futures:
                for unit in np.unique(futures.unit):
                    own = futures.pick((futures.unit == unit) & (futures.weight > 1e-14))
                    if len(own.z):
                        table[unit] += present.model.repair._joint_law(baseline, own, size)
            return table

        coords = {"harmful": np.arange(size), "minimal": np.arange(size)}
        return _by_age(self.age, "joint_pmf", self._over_draws("joint_pmf", 200, law), coords)

    @cached_property
    def rate_by_repair(self) -> xr.DataArray:
        """For Combined: `rate`, split over `repair` into minimal and harmful."""

        def rates(present: Present) -> np.ndarray:
            found, repair = np.zeros((len(present.horizon), 2)), present.model.repair
            for baseline, futures in present.futures:
                rate = futures.weight * repair._means(baseline, futures).intensity
                chance = repair._harm_chance(futures.state.age + futures.horizon)
                for kind, share in enumerate((1 - chance, chance)):
                    found[:, kind] += present.per_unit(futures.unit, rate * share)
            found[present.unbounded] = np.inf
            return found

        values = self._over_draws("rate_by_repair", len(self._draws), rates)
        return _by_age(self.age, "rate_by_repair", values, {"repair": ["minimal", "harmful"]})

    def to_frame(self) -> pd.DataFrame:
        """A row for each age."""
        names = ("median", "lower", "upper", "expected", "expected_error", "rate")
        columns = {name: np.atleast_1d(getattr(self, name)) for name in names}
        columns["p_no_failure"] = np.atleast_1d(self.pmf.isel(count=0))
        return pd.DataFrame(columns, index=pd.Index(np.atleast_1d(self.age), name="age"))

    def _sentences(self) -> list[str]:
        table = self.to_frame()
        age, last = duration(table.index[-1], self._draws.time_unit), table.iloc[-1]
        interval = count_interval(last["lower"], last["upper"], self.probability)
        return [
            f"By age {age}, a new unit has a median of {number(last['median'])} failures "
            f"({interval}). The mean is {number(last['expected'])}.",
            *self.notes,
        ]


def _ages(age: Any) -> xr.DataArray:
    values = subjects.spans("age", age)
    result = xr.DataArray(values, {"age": values}, name="age")
    return result if np.ndim(age) else result[0]


def _by_age(
    age: xr.DataArray, name: str, values: np.ndarray, more: Mapping[str, Any] | None = None
) -> xr.DataArray:
    coords = {"age": np.atleast_1d(age.values), **(more or {})}
    result = xr.DataArray(values, coords, tuple(coords), name)
    return result if age.ndim else result[0]


def counts(
    source: Any,
    age: Any,
    *,
    covariates: Mapping[str, Any] | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> Counts:
    """How many failures a new unit has by `age`: one age or a list, in the data's time unit.

    `source` is a Fit or a known Model. A model with covariates needs the unit's values.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=100))
    >>> br.counts(known, age=[100, 200]).expected.values.round(6)
    array([1., 4.])
    """
    draws, ages = Draws.of(source, "counts"), _ages(age)
    tail = (1 - open_probability("probability", probability)) / 2
    horizon = np.atleast_1d(ages.values)
    units = subjects.unfailed(draws, 0.0 * horizon, covariates)
    found = average(draws, units, horizon, subjects.seed_of(seed), total=False, learn=False)
    by_repair = {"minimal": found.expected}
    if (special := draws.model.repair._TYPE) != MINIMAL:
        with np.errstate(invalid="ignore"):
            by_repair["minimal"] = np.maximum(found.expected - found.special, 0)
        by_repair[REPAIR_TYPES[special]] = found.special
    columns = {
        "median": quantile(found.pmf, 0.5),
        "lower": quantile(found.pmf, tail),
        "upper": quantile(found.pmf, 1 - tail),
        "expected": found.expected,
        "expected_error": found.error,
        "rate": found.intensity,
    }
    split = np.transpose(list(by_repair.values()))
    return Counts(
        age=ages,
        probability=probability,
        pmf=_by_age(ages, "pmf", found.pmf, {"count": np.arange(found.pmf.shape[1])}),
        **{name: _by_age(ages, name, values) for name, values in columns.items()},
        expected_by_repair=_by_age(ages, "expected_by_repair", split, {"repair": list(by_repair)}),
        mean_is_stable=found.stable,
        notes=(*found.notes, *subjects.beyond_data(draws, horizon)),
        _draws=found.draws,
        _units=units,
    )


def mixture_failure_rate(
    source: Any, age: Any, *, covariates: Mapping[str, Any] | None = None
) -> xr.DataArray:
    """The failure rate, at `age`, of the units that have not failed yet.

    The weak fail first, so it can fall even where every unit's own rate rises.

    >>> import bayesrepair as br
    >>> mixed = br.Model(br.Minimal(), br.Constant(rate=1), br.GammaFrailty(variance=1))
    >>> br.mixture_failure_rate(mixed, [0, 1, 3]).values
    array([1.  , 0.5 , 0.25])
    """
    draws, ages = Draws.of(source, "mixture_failure_rate").thinned(1000), _ages(age)
    units = subjects.unfailed(draws, np.atleast_1d(ages.values), covariates)
    data, now = draws.prepare(units), np.zeros(units.n_units)
    with np.errstate(all="ignore"):
        presents = (Present.of(draws[i], data, now) for i in range(len(draws)))
        rate, log_survival = zip(
            *((outlook.current_intensity(p), p.log_likelihood) for p in presents), strict=True
        )
    survival = np.exp(log_survival - np.max(log_survival, axis=0))
    return _by_age(ages, "failure_rate", (rate * survival).sum(axis=0) / survival.sum(axis=0))
