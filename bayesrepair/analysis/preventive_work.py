"""`preventive_work`: whether the log's preventive work helps, and how often it pays."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, non_negative, open_probability, positive, seed_of
from bayesrepair._notes import Note, monte_carlo, remark
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import duration, interval_of, number, per, ratio
from bayesrepair.checks.targeting import TARGETED, burstiness, on_targeting
from bayesrepair.decisions import pm_interval
from bayesrepair.decisions.burn_in.rule import most_common
from bayesrepair.fleet.details import has_amounts, mean_cost
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Source
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.inference.sampling import Effort, first_settings, posterior
from bayesrepair.inference.sources import SourceLike, as_source, single_model
from bayesrepair.model.frailties import GammaFrailty
from bayesrepair.model.model import Model
from bayesrepair.model.repairs.minimal import Minimal
from bayesrepair.model.terms.preventive import Preventive
from bayesrepair.prediction import subjects
from bayesrepair.prediction.averaging import dominated, runaway_note, weighted_limits
from bayesrepair.prediction.opening import about_new_unit
from bayesrepair.prediction.subjects import CovariateValues

HELPS, HARMS, LITTLE, UNCLEAR = "helps", "harms", "little effect", "cannot tell"
_DRAWS = 400
_LITTLE = 1.1  # a ratio of failures this near to 1


@dataclass(frozen=True, eq=False, repr=False)
class PreventiveWork(Result):
    """`verdict` is "helps", "harms", "little effect" or "cannot tell".

    `effect` is the share of its age that the work takes from a unit. `failure_ratio` is a unit's
    failures over its `life` with work at the `current_interval`, over those with none. `interval`
    is the cheapest one, and is infinite if no work is, or NaN without the two costs. Each has a
    `_lower` and an `_upper` limit, with `probability`.

    `curve` has a row for each interval, with the `failure_rate` and any `cost_rate`, and their
    limits. `fit` holds the model with the work in it, from which to forecast under a schedule.
    """

    verdict: str
    effect: float
    effect_lower: float
    effect_upper: float
    failure_ratio: float
    failure_ratio_lower: float
    failure_ratio_upper: float
    interval: float
    interval_lower: float
    interval_upper: float
    current_interval: float
    life: float
    probability: float
    curve: pd.DataFrame
    fit: Fit | None
    time_unit: str | None
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each interval."""
        return self.curve


@brief_table.register
def _some_intervals(found: PreventiveWork) -> pd.DataFrame:
    shown = [name for name in ("failure_rate", "cost_rate") if name in found.curve]
    rows = np.linspace(len(found.curve) // 8, len(found.curve) - 1, 7).astype(int)
    return found.curve[shown].iloc[rows].rename(index=lambda x: float(f"{x:.3g}"))


@sentences.register
def _about_work(found: PreventiveWork) -> list[str]:
    unit, lines = found.time_unit, []
    if np.isfinite(found.failure_ratio):
        opening = {
            HELPS: "Preventive work helps.",
            HARMS: "Units fail more often for their preventive work.",
            LITTLE: "Preventive work makes little difference.",
            UNCLEAR: "The log cannot tell whether preventive work helps.",
        }
        limits = interval_of(found, "failure_ratio", ratio)
        lines += [
            opening[found.verdict],
            f"With work every {duration(found.current_interval, unit)} on average, a unit has "
            f"{ratio(found.failure_ratio)} times the failures that it would have with "
            f"none{limits}.",
        ]
    limits = interval_of(found, "effect", lambda x: number(x, 2))
    lines.append(
        f"Its effect is {number(found.effect, 2)}{limits}, where 1 renews a unit and 0 does "
        "nothing."
    )
    if found.effect > 0 and found.failure_ratio > 1:
        lines.append("By this estimate failures grow rarer with age, so a younger unit is worse.")
    limits = interval_of(found, "interval")
    if np.isinf(found.interval):
        lines.append("At these costs, the cheapest plan is no preventive work.")
    elif not np.isnan(found.interval):
        cost = f"{number(found.curve['cost_rate'].min())} {per(unit)}"
        lines.append(
            f"The cheapest interval is {duration(found.interval, unit)}{limits}, at about {cost} "
            "for each unit."
        )
    if (
        found.verdict == UNCLEAR
        and np.isfinite(found.failure_ratio)
        and not np.isnan(found.interval)
    ):
        lines[-1] += " That is only a best guess, so do not change the schedule on this log alone."
    return [*lines, *found.notes]


def _with_work(source: SourceLike | Fleet, seed: int) -> tuple[Source, Fit | None]:
    """The source, if its model has preventive work. Otherwise a fit of its log that has."""
    given = source if isinstance(source, Fleet) else single_model(source)
    if isinstance(given, Fleet):
        fleet = given
    else:
        draws = as_source(given, "preventive_work")
        if all(each.preventive is not None for each in draws.models):
            return draws, given if isinstance(given, Fit) else None
        if draws.fleet is None:
            raise BayesRepairError(
                "preventive_work needs a log or a fit, or a known model with Preventive()."
            )
        fleet = draws.fleet
    covariates = given.internal.described.covariates if isinstance(given, Fit) else ()
    frailty = GammaFrailty() if fleet.n_units > 1 else None
    model = Model(Minimal(), frailty=frailty, covariates=covariates, preventive=Preventive())
    fit = posterior(Problem(fleet, model), Effort.QUICK, first_settings(seed), 1000)
    return draws_of(fit), fit


def _costs(
    source: Source, pm_cost: float | None, repair_cost: float | None
) -> tuple[float, float, list[Note]]:
    """NaN where the user gives neither, and the log does not give both."""
    records, notes = source.records, []
    logged = np.zeros(0) if records is None else records.pm_costs[records.pm_costs >= 0]
    priced = records is not None and has_amounts(records, "cost") and logged.any()
    if pm_cost is None and repair_cost is None and not priced:
        return math.nan, math.nan, []
    if pm_cost is None and not logged.any():
        raise BayesRepairError("Give the cost of the preventive work too, as pm_cost.")
    if pm_cost is None:
        pm_cost = float(logged.mean())
        notes.append(
            remark(f"The work is taken to cost {pm_cost:,.6g}, the log's mean.", "mean-cost")
        )
    if repair_cost is None:
        repair_cost, said = mean_cost(records, "repair_cost")
        notes += said
    return positive("pm_cost", pm_cost), non_negative("repair_cost", repair_cost), notes


def _widened(values: np.ndarray, variance_ratio: float) -> np.ndarray:
    centre = np.median(values)
    return centre + math.sqrt(variance_ratio) * (values - centre)


def _verdict(lower: float, upper: float, notes: list[Note]) -> str:
    if upper < 1 and lower < 1 / _LITTLE:
        return HELPS
    if any(note.code == TARGETED for note in notes):
        return UNCLEAR
    if 1 / _LITTLE <= lower <= upper <= _LITTLE:
        return LITTLE
    return HARMS if lower > 1 else UNCLEAR


def preventive_work(
    source: SourceLike | Fleet,
    *,
    pm_cost: float | None = None,
    repair_cost: float | None = None,
    life: float | None = None,
    covariates: CovariateValues | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> PreventiveWork:
    """Whether preventive maintenance (PM) helps, and the interval at which it costs least.

    Args:
        source: A Fit or a known Model with `Preventive` work in it. Given a Fleet, or any other fit
            or analysis, it fits minimal repair with a power law, a gamma frailty and such work to
            that log.
        pm_cost: The cost of one piece of preventive work, by default the mean in the log.
        repair_cost: The cost of one repair, by default the mean in the log.
        life: How long a unit is kept, in the log's time unit. By default it is the oldest age in
            the log, and with no log it is for ever.
        covariates: The value of each of the model's covariates, by default the commonest.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.PowerLaw(2, 100), preventive=br.Preventive(effect=1))
        >>> round(br.preventive_work(known, pm_cost=1, repair_cost=4).interval, 1)
        50.0
    """
    probability = open_probability("probability", probability)
    whole, fit = _with_work(source, seed_of(seed))
    whole, assumed = about_new_unit(whole, "preventive_work", ages_may_be_unknown=True)
    draws, records = whole.thinned(_DRAWS if whole.is_exact else _DRAWS // 4), whole.records
    work, repair, notes = _costs(draws, pm_cost, repair_cost)
    notes += assumed[1:]  # the first is on the schedule, which is what this question varies
    life = positive("life", life) if life is not None else subjects.observed_age(draws) or math.inf
    if covariates is None and records is not None and subjects.covariate_names(draws):
        covariates = most_common(draws, records)
    unit, part = subjects.new_unit(draws, covariates), draws.models[0].preventive
    current = (part and part.every) or math.inf
    grid = pm_interval.candidate_intervals(draws, life, work / repair if repair > 0 else 1.0)
    none = life if np.isfinite(life) else 1e3 * grid[-1]
    asked = grid, np.array([min(current, none), none])
    rates = np.hstack([pm_interval.failure_rates(draws, unit, x, life) for x in asked])
    if not draws.is_exact:
        notes.append(
            monte_carlo("These figures are simulated, which widens their limits a little.")
        )
    if not np.isfinite(life):  # with no end and no work, a unit has one long cycle
        rates[:, -1] = pm_interval.failure_rates(draws, unit, np.array([none]), none)[:, 0]

    def limits(values: np.ndarray, name: str) -> dict[str, np.ndarray]:
        found = weighted_limits(values, draws.weights, probability)
        return dict(zip((name, f"{name}_lower", f"{name}_upper"), found, strict=True))

    effects = np.concatenate(
        [np.ravel(1 - x.model.preventive.internal) for x in draws.processes if x.model.preventive]
    )
    with np.errstate(all="ignore"):
        ratios = rates[:, -2] / rates[:, -1] if np.isfinite(current) else np.nan * effects
    if records is not None and len(draws) > 1 and (excess := burstiness(records)) > 1:
        effects = np.clip(_widened(effects, excess), min(effects.min(), -1.0), 1.0)
        ratios = np.exp(_widened(np.log(ratios), excess))
        text = (
            "Failures come in bursts, so the limits of the effect and of the ratio are "
            f"{excess**0.5:.1f} times as wide as the model's. The other limits are too narrow."
        )
        notes.append(Note(text, "bursts"))
    figures, curve = (
        limits(effects, "effect") | limits(ratios, "failure_ratio"),
        limits(rates[:, :-2], "failure_rate"),
    )
    figures |= limits(np.nan * effects, "interval")
    if not math.isnan(work):
        paid, unworked = work / grid + repair * rates[:, :-2], repair * rates[:, -1]
        curve |= limits(paid, "cost_rate")
        figures |= limits(pm_interval.cheapest(grid, paid, unworked), "interval")
        wild = len(draws) > 1 and any(map(dominated, paid.T))
        centre = (
            np.median(x, axis=0) if wild else draws.weights @ x for x in (paid, unworked[:, None])
        )
        (figures["interval"],) = pm_interval.cheapest(grid, next(centre)[None], next(centre))
        if wild:
            note = runaway_note("the mean cost", "The choice goes by the median.")
            notes.append(remark(note, note.code))
    notes += [] if records is None else on_targeting(records)
    if records is not None and not records.ages_known:
        notes.append(
            Note(
                "The units' ages are unknown, so each is taken as new at its start.", "unknown-ages"
            )
        )
    if fit is not None and not fit.diagnostics.passed:
        notes.append(
            Note("The fit failed the sampler's checks, so these figures are rough.", "sampler")
        )
    return PreventiveWork(
        verdict=_verdict(
            float(figures["failure_ratio_lower"]), float(figures["failure_ratio_upper"]), notes
        ),
        **{name: float(value) for name, value in figures.items()},
        current_interval=current,
        life=life,
        probability=probability,
        curve=pd.DataFrame(curve, pd.Index(grid, name="interval")),
        fit=fit,
        time_unit=draws.time_unit,
        notes=tuple(notes),
    )
