"""`mtbf`: the mean time between failures, of a new unit at any age or of the fleet now."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesrepair._errors import BayesRepairError, open_probability, positive, seed_of
from bayesrepair._notes import Note, monte_carlo, remark
from bayesrepair._results import Result, sentences, with_notes
from bayesrepair._wording import chance, duration, interval_if_uncertain, percent, ratio
from bayesrepair.fleet.fleet import Fleet, calendar_of, require_fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.classical import in_classical_terms
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.model import paths
from bayesrepair.model.model import drift_term
from bayesrepair.model.parts import numeric
from bayesrepair.model.terms.drift import harmonics, log_yearly_mean
from bayesrepair.prediction import subjects
from bayesrepair.prediction.averaging import DrawWeights, weighted_limits
from bayesrepair.prediction.distributions import (
    Accuracy,
    count_distributions,
    exact_means,
    first_exposures,
)
from bayesrepair.prediction.mixed import applying_to
from bayesrepair.prediction.opening import about_ageing, about_new_unit, about_units
from bayesrepair.prediction.posterior import posteriors, require_possible
from bayesrepair.prediction.subjects import CovariateValues

_DRAWS, _SIMULATED_DRAWS = 2000, 100
_WORK, _FLEET_WORK = 1.5e7, 2e6  # simulated failures; and draws times the fleet's size
_GRID = 40
_QUANTILES = 250  # of the true rate under one draw, which puts a 5% tail exactly on one of them
_ROUNDING = 1e-12  # a smaller relative variance is what subtraction leaves of none
_PLAIN_SEASON = 0.1  # as a log ratio. A smaller one lies well inside the MTBF's interval.
_REACH, _SIMULATED_REACH = 100.0, 3.0  # how far past the data a target is sought
_KINDS, _PARTS = ("instantaneous", "cumulative"), ("", "_lower", "_upper")


class MtbfBasis(NamedTuple):
    """The part of an Mtbf that is not public."""

    source: Source
    fleet: Fleet | None
    covariates: CovariateValues | None
    reach: float  # the last age of its curve
    seed: int
    remarks: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Mtbf(Result):
    """Posterior medians, in the data's time unit. With several ages, arrays are over `age`.

    `instantaneous` is 1 over the expected failure rate, and `cumulative` is the age over the
    failures expected by then. Each has a `_lower` and an `_upper` limit, with `probability`. For
    the fleet now, `age` is None, and `cumulative` is the time watched over the failures seen. The
    limits of its `instantaneous` then allow for the units' hidden frailties and states as well.

    `p_target` is the chance that the instantaneous MTBF meets `target`. `target_age` is the age
    from which a new unit meets it, and is infinite if that never comes. They are NaN with no
    target.
    """

    age: xr.DataArray | None
    probability: float
    instantaneous: xr.DataArray
    instantaneous_lower: xr.DataArray
    instantaneous_upper: xr.DataArray
    cumulative: xr.DataArray
    cumulative_lower: xr.DataArray
    cumulative_upper: xr.DataArray
    target: float | None
    p_target: xr.DataArray
    target_age: float
    target_age_lower: float
    target_age_upper: float
    time_unit: str | None
    notes: tuple[Note, ...]
    internal: MtbfBasis

    @cached_property
    def curve(self) -> pd.DataFrame:
        """Both kinds for a new unit, with their limits, over a range of ages."""
        source, fleet, covariates, reach, seed, _ = self.internal
        subjects.require_ages(fleet, "The MTBF by age")
        ages = np.geomspace(reach / 300, reach, _GRID if source.is_exact else _GRID // 3)
        used, found = _of_new_unit(source, ages, covariates, seed, 0.2)
        return pd.DataFrame(
            _columns(found, used.weights, self.probability), pd.Index(ages, name="age")
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each age, or one for the fleet now."""
        names = [kind + part for kind in _KINDS for part in _PARTS]
        names += [] if self.target is None else ["p_target"]
        index = pd.Index(["now"] if self.age is None else np.atleast_1d(self.age), name="age")
        return pd.DataFrame({name: np.atleast_1d(getattr(self, name)) for name in names}, index)


@sentences.register
def _about_mtbf(found: Mtbf) -> list[str]:
    last, unit = found.to_frame().iloc[-1], found.time_unit

    def figure(value: float, lower: float, upper: float) -> str:
        return duration(value, unit) + interval_if_uncertain(lower, upper, found.probability)

    now, so_far = (figure(*(last[kind + part] for part in _PARTS)) for kind in _KINDS)
    if found.age is None:
        lines = [f"A unit's MTBF is now {now}.", f"Over the whole record it has been {so_far}."]
        if np.isinf(last["cumulative"]):
            sure = percent(round((1 + found.probability) / 2, 10))
            least = duration(last["cumulative_lower"], unit)
            lines[1] = f"With no failure on record, it is above {least}, with {sure} probability."
    else:
        age = duration(np.atleast_1d(found.age)[-1], unit)
        lines = [
            f"At age {age}, a new unit's instantaneous MTBF is {now}.",
            f"Its cumulative MTBF is {so_far}.",
        ]
    if found.target is not None:
        lines.append(
            f"The chance that this meets the target of {duration(found.target, unit)} is "
            f"{chance(last['p_target'])}."
        )
    if np.isinf(found.target_age):
        lines.append(
            "On its present course, a new unit is more likely than not never to keep to that "
            "target."
        )
    elif found.target_age > 0:
        when = figure(found.target_age, found.target_age_lower, found.target_age_upper)
        lines.append(f"On its present course, a new unit meets it from the age of {when}.")
    return with_notes([*lines, *found.internal.remarks], found.notes)


@np.errstate(all="ignore")
def _of_new_unit(
    source: Source,
    ages: np.ndarray,
    covariates: CovariateValues | None,
    seed: int,
    effort: float = 1.0,
) -> tuple[Source, np.ndarray]:
    """The draws that were used, and over (kind, draw, age) the MTBF under each."""
    used = source.thinned(
        round(effort * _DRAWS) if source.is_exact else round(_SIMULATED_DRAWS * effort**0.5)
    )
    units, rng = subjects.unfailed(source, 0.0 * ages, covariates), np.random.default_rng(seed)
    rates, failures = np.empty((2, len(used), len(ages)))
    each = 1
    if not used.is_exact:
        typical = np.median(
            [first_exposures(x).sum() for x in posteriors(used.first_draws(), units, ages)]
        )
        each = int(
            np.clip(effort * _WORK / len(used) / (len(ages) + min(typical, 3000)), 20, 100_000)
        )
    for block in posteriors(used, units, ages, values_per_unit=each):
        rows = np.arange(len(used))[block.block.rows]
        if block.process.exact_counts:
            failures[rows], _, rates[rows] = exact_means(block)
            continue
        for found in count_distributions(block, rng, Accuracy(each, paths.MOST_FAILURES, 1e-6)):
            failures[rows[found.draws]], _, rates[rows[found.draws]] = found.means
    return used, np.nan_to_num(
        [1 / rates, np.where(ages > 0, ages / failures, 1 / rates)], posinf=np.inf
    )


@np.errstate(all="ignore")
def _of_fleet(source: Source, records: Records, seed: int) -> tuple[np.ndarray, ...]:
    """The draws' weights, and under each the instantaneous MTBF and the values that it may have.

    The first is from the expected rate. The true rate turns on the units' hidden frailties and
    states too, and is taken as a gamma variable with the same mean and variance.
    """
    if not (running := ~records.retired).any():
        raise BayesRepairError(
            "Every unit is out of service, so the fleet has no MTBF now. Give an age."
        )
    require_possible(source, records)
    used = source.thinned(int(np.clip(_FLEET_WORK / records.size, 40, _DRAWS)))
    moments = ((x.intensity(), x.intensity_variance()) for x in posteriors(used, records))
    rates, variances = np.hstack([np.array(x)[..., running].sum(axis=-1) for x in moments])
    rng, factors = np.random.default_rng(seed), []
    for member in used.members:
        own = np.ones(len(member))
        if member.drift is not None:
            own = member.drift.paths(np.array([0, member.drift.period]), len(member), rng)[:, 0]
        factors.append(rng.permutation(own))
    now = records.members_now[running].sum() / (rates * np.concatenate(factors))
    hidden = variances > _ROUNDING * rates**2
    shape, factor = (rates**2 / variances)[hidden, None], np.ones((len(now), _QUANTILES))
    factor[hidden] = special.gammaincinv(shape, (np.arange(_QUANTILES) + 0.5) / _QUANTILES) / shape
    return DrawWeights(used, records).for_total, now[:, None], now[:, None] / factor


def _season_now(member: Draws) -> float:
    """The log of the rate at this time of year, over the year's mean."""
    if (drift := member.drift) is not None:
        waves, now = drift.waves, harmonics(np.array([0, drift.period]), drift.year)
    elif (term := drift_term(member.process.model)) is not None and term.year:
        waves, now = numeric(term.waves), harmonics(term.edges()[-2:], term.year)
    else:
        return 0.0
    return float(np.mean(waves @ now.T - log_yearly_mean(waves)))


def _on_season(source: Source, fleet: Fleet, now: float) -> list[str]:
    """A sentence, if the MTBF `now` would mislead as a figure for the year."""
    factor = math.exp(sum(x.share * _season_now(x) for x in source.members))
    if abs(math.log(factor)) < _PLAIN_SEASON:
        return []
    if (present := calendar_of(source.fleet or fleet).present) is None:
        return []  # with no dates, it is a late run of failures more likely than a season
    return [
        f"“Now” is this time of year ({present:%B}), when the rate is {ratio(factor)} times the "
        f"year's average. Over all seasons, the MTBF is about "
        f"{duration(now * factor, fleet.time_unit)}."
    ]


def _columns(values: np.ndarray, weights: np.ndarray, probability: float) -> dict[str, np.ndarray]:
    return {
        kind + part: row
        for kind, own in zip(_KINDS, values, strict=False)
        for part, row in zip(_PARTS, weighted_limits(own, weights, probability), strict=True)
    }


def _so_far(records: Records, probability: float) -> dict[str, np.ndarray]:
    """With the interval of a Poisson count, under Jeffreys's prior."""
    tail = (1 - probability) / 2
    counts = [records.n_failures, *special.gammaincinv(records.n_failures + 0.5, [1 - tail, tail])]
    values = np.divide(
        records.watched.sum(), counts, np.full(3, np.inf), where=np.greater(counts, 0)
    )
    return {f"cumulative{part}": values[i : i + 1] for i, part in enumerate(_PARTS)}


def _target_ages(basis: MtbfBasis, target: float, probability: float) -> np.ndarray:
    """The median and limits of the age from which a new unit's MTBF keeps to the target."""
    exact = basis.source.is_exact and all(x.preventive is None for x in basis.source.models)
    ages = np.geomspace(
        basis.reach / 1e3, basis.reach * (_REACH if exact else _SIMULATED_REACH), _GRID
    )
    used, (now, _) = _of_new_unit(basis.source, ages, basis.covariates, basis.seed)
    with np.errstate(all="ignore"):
        gap = np.log(np.clip(now / target, 1e-300, 1e300))
        last = len(ages) - 1 - np.argmax(gap[:, ::-1] < 0, axis=1)  # the last age that falls short
        pair = np.minimum(last, len(ages) - 2)[:, None] + np.arange(2)
        below, above = np.take_along_axis(gap, pair, axis=1).T
        found = ages[pair[:, 0]] * (ages[1] / ages[0]) ** (below / (below - above))
    found = np.where(gap[:, -1] < 0, np.inf, np.where((gap >= 0).all(axis=1), 0.0, found))
    return weighted_limits(found, used.weights, probability)


def mtbf(
    source: SourceLike,
    age: ArrayLike | None = None,
    fleet: Fleet | None = None,
    *,
    target: float | None = None,
    covariates: CovariateValues | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> Mtbf:
    """The mean time between failures (MTBF), instantaneous and cumulative, in the log's time unit.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        age: One age or a list, for the MTBF of a new unit at that age. With none, it is that of a
            unit of the fleet now, given the units' histories and any drift.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        target: A goal for the instantaneous MTBF. The answer then gives the chance that it is met,
            and the age at which it will be.
        covariates: The new unit's value of each of the model's covariates, by name.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> growing = br.Model(br.Minimal(), br.PowerLaw(shape=0.5, scale=4))
        >>> found = br.mtbf(growing, age=400, target=160)
        >>> [round(float(x)) for x in (found.instantaneous, found.cumulative, found.target_age)]
        [80, 40, 1600]
    """
    if age is None:
        draws, of_ageing = as_source(source, "mtbf", with_optional=True), list[Note]()
    else:
        draws, of_ageing = about_ageing(source, "mtbf", fleet)
    if fleet is not None:
        draws = applying_to(draws, require_fleet(fleet).internal)
    seed = seed_of(seed)
    probability = open_probability("probability", probability)
    target = None if target is None else positive("target", target)
    if age is None or fleet is not None or draws.fleet is not None:
        draws, fleet, notes = about_units(draws, "mtbf with no age", fleet)
    ages = None if age is None else subjects.spans("age", age)
    if ages is None:
        assert fleet is not None
        weights, expected, possible = _of_fleet(draws, fleet.internal, seed)
        median = _columns(expected[None], weights, probability)["instantaneous"]
        weights, now = np.repeat(weights / _QUANTILES, _QUANTILES), possible.reshape(-1, 1)
        columns = _columns(now[None], weights, probability) | _so_far(fleet.internal, probability)
        columns["instantaneous"] = median
    else:
        draws, notes = about_new_unit(draws, "The MTBF at an age", of_ageing=True)
        used, values = _of_new_unit(draws, ages, covariates, seed)
        weights, now, columns = used.weights, values[0], _columns(values, used.weights, probability)
        notes += of_ageing + subjects.beyond_data(draws, ages)
        if not draws.is_exact:
            notes.append(
                monte_carlo("These figures are simulated, which widens their intervals a little.")
            )
    columns["p_target"] = np.nan * now[0] if target is None else weights @ (now >= target)
    reach = max(
        0.0 if ages is None else ages.max(), 0.0 if fleet is None else fleet.internal.end.max()
    )
    remarks = in_classical_terms(draws, probability)
    if ages is None and fleet is not None:
        remarks = [*_on_season(draws, fleet, columns["instantaneous"].item()), *remarks]
    if ages is None:  # its curve and its target are then those of a unit picked at random
        draws = draws.only([x for x in draws.members if not x.optional] or draws.members)
    basis = MtbfBasis(draws, fleet, covariates, reach or 1.0, seed, tuple(remarks))
    when = np.full(3, np.nan)
    described = covariates is not None or not subjects.covariate_names(draws)
    if target is not None and described and (fleet is None or fleet.internal.ages_known):
        when = _target_ages(basis, target, probability)
        if np.isfinite(when[0]) and subjects.beyond_data(draws, when[:1]):
            notes.append(
                remark("That age is past the data, and assumes that the trend goes on.", "target")
            )
    template = (
        xr.DataArray(np.zeros(1)) if ages is None else xr.DataArray(ages, {"age": ages}, name="age")
    )
    scalar = 0 if age is None or not np.ndim(age) else slice(None)
    return Mtbf(
        age=None if ages is None else template[scalar],
        probability=probability,
        **{name: template.copy(data=x).rename(name)[scalar] for name, x in columns.items()},
        target=target,
        target_age=float(when[0]),
        target_age_lower=float(when[1]),
        target_age_upper=float(when[2]),
        time_unit=draws.time_unit or (fleet.time_unit if fleet else None),
        notes=tuple(notes),
        internal=basis,
    )
