"""`counts` and `mixture_failure_rate`: what to expect of a new unit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import softmax

from bayesrepair._errors import BayesRepairError, open_probability, seed_of
from bayesrepair._notes import Note
from bayesrepair._results import Result, sentences
from bayesrepair._trees import pick
from bayesrepair._wording import duration, interval, number
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import REPAIR_TYPES, Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike
from bayesrepair.model import arrays as xp
from bayesrepair.model.repairs.capabilities import HarmByChance
from bayesrepair.prediction import subjects
from bayesrepair.prediction.averaging import Average
from bayesrepair.prediction.opening import about_new_unit
from bayesrepair.prediction.posterior import UnitPosterior, posteriors
from bayesrepair.prediction.predictive import predict
from bayesrepair.prediction.schedule import schedule_of
from bayesrepair.prediction.subjects import CovariateValues
from bayesrepair.prediction.totals import median_and_limits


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
    notes: tuple[Note, ...]
    internal: tuple[Source, Records]  # the draws that were used, and a new unit for each age

    @np.errstate(all="ignore")
    def _by_type(
        self, name: str, most: int, size: int, measure: Callable[[UnitPosterior], np.ndarray]
    ) -> np.ndarray:
        """The mean over at most so many draws of a table of this size for each age."""
        source, units = self.internal[0].thinned(most), self.internal[1]
        if not all(isinstance(process.repair, HarmByChance) for process in source.processes):
            raise BayesRepairError(
                f"{name} is for Combined, whose repairs are harmful by chance. For this model, "
                "see expected_by_repair."
            )
        found, ages = Average(), np.atleast_1d(self.age.values)
        for block in posteriors(source, units, ages, values_per_unit=size):
            found.add(measure(block), source.weights[block.block.rows, None])
        return found.mean

    @cached_property
    def joint_pmf(self) -> xr.DataArray:
        """For Combined: the chances over `harmful` and `minimal`. Sum over one for the other's.

        The table stops at 255 of each, or at 63 for a Fit, which uses 200 of its draws.
        """
        longest = 256 if len(self.internal[0]) == 1 else 64
        size = min(longest, 2 ** int(np.ceil(np.log2(self.pmf.sizes["count"] + 1))))
        table = self._by_type("joint_pmf", 200, size**2, lambda units: _joint_pmf(units, size))
        coords = {"harmful": np.arange(size), "minimal": np.arange(size)}
        return _by_age(self.age, "joint_pmf", table, coords)

    @cached_property
    def rate_by_repair(self) -> xr.DataArray:
        """For Combined: `rate`, split over `repair` into minimal and harmful."""
        values = self._by_type("rate_by_repair", len(self.internal[0]), 2, _rate_by_repair)
        return _by_age(self.age, "rate_by_repair", values, {"repair": ["minimal", "harmful"]})

    def to_frame(self) -> pd.DataFrame:
        """A row for each age."""
        names = ("median", "lower", "upper", "expected", "expected_error", "rate")
        columns = {name: np.atleast_1d(getattr(self, name)) for name in names}
        columns["p_no_failure"] = np.atleast_1d(self.pmf.isel(count=0))
        return pd.DataFrame(columns, index=pd.Index(np.atleast_1d(self.age), name="age"))


@sentences.register
def _about_counts(found: Counts) -> list[str]:
    table = found.to_frame()
    age, last = duration(table.index[-1], found.internal[0].time_unit), table.iloc[-1]
    return [
        f"By age {age}, a new unit has a median of {number(last['median'])} failures "
        f"{interval(last['lower'], last['upper'], found.probability)}. The mean is "
        f"{number(last['expected'])}.",
        *found.notes,
    ]


def _joint_pmf(units: UnitPosterior, size: int) -> np.ndarray:
    table = np.zeros((np.prod(units.shape), size, size))
    for one_class in units.scenarios:
        repair, part = pick(one_class, one_class[1].weight > 1e-14)
        assert isinstance(repair, HarmByChance)
        if len(part):
            repair.add_joint_probabilities(table, part)
    return table.reshape(*units.shape, size, size)


def _rate_by_repair(units: UnitPosterior) -> np.ndarray:
    found = np.zeros((*units.shape, 2))
    for repair, part in units.scenarios:
        assert isinstance(repair, HarmByChance)
        rate, chance = (
            repair.means(part).intensity,
            repair.harm_chance(part.state.true_age + part.horizon),
        )
        found += np.stack([units.mean(part, rate * share) for share in (1 - chance, chance)], -1)
    found[units.unbounded()] = np.inf
    return found


def _ages(age: ArrayLike) -> xr.DataArray:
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
    source: SourceLike,
    age: ArrayLike,
    *,
    covariates: CovariateValues | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> Counts:
    """How many failures a new unit has by an age.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        age: One age or a list, in the log's time unit.
        covariates: The new unit's value of each of the model's covariates, by name.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=100))
        >>> br.counts(known, age=[100, 200]).expected.values.round(6)
        array([1., 4.])
    """
    (source, assumed), ages = about_new_unit(source, "counts"), _ages(age)
    open_probability("probability", probability)
    horizon = np.atleast_1d(ages.values)
    units = subjects.unfailed(source, 0.0 * horizon, covariates)
    found = predict(source, schedule_of(Fleet(units), horizon), seed_of(seed), as_fleet=False)
    special = {REPAIR_TYPES[kind]: x for kind, x in found.special.items()}
    with np.errstate(invalid="ignore"):
        by_repair = {
            "minimal": np.maximum(found.expected - xp.total(special.values()), 0),
            **special,
        }
    columns = median_and_limits(found.pmf, probability) | {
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
        notes=(*assumed, *found.notes, *subjects.beyond_data(source, horizon)),
        internal=(found.used, units),
    )


def mixture_failure_rate(
    source: SourceLike, age: ArrayLike, *, covariates: CovariateValues | None = None
) -> xr.DataArray:
    """The failure rate (hazard) of the units that have not failed yet.

    The weak fail first, so it can fall even where every unit's own rate rises. It allows for
    the model's schedule of `Preventive` work, and the attribute `notes` then says so.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        age: One age or a list, in the log's time unit.
        covariates: The new unit's value of each of the model's covariates, by name.

    Examples:
        >>> import bayesrepair as br
        >>> mixed = br.Model(br.Minimal(), br.Constant(rate=1), br.GammaFrailty(variance=1))
        >>> br.mixture_failure_rate(mixed, [0, 1, 3]).values
        array([1.  , 0.5 , 0.25])
    """
    source, assumed = about_new_unit(source, "mixture_failure_rate")
    source, ages, rate = source.thinned(1000), _ages(age), Average()
    units = subjects.unfailed(source, np.atleast_1d(ages.values), covariates)
    if serviced := [model for model in source.models if model.preventive is not None]:
        units = subjects.with_planned_work(units, serviced[0])  # they all have one schedule
    with np.errstate(all="ignore"):
        weights = softmax(source.log_likelihood(units) + np.log(source.weights[:, None]), 0)
        for block in posteriors(source, units):
            rate.add(block.intensity(), weights[block.block.rows])
    return _by_age(ages, "failure_rate", rate.mean).assign_attrs(notes=" ".join(assumed))
