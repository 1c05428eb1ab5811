"""What a model with preventive work in it says: the effect, and the cheapest interval."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, non_negative, positive
from bayesrepair._notes import Note, monte_carlo, remark
from bayesrepair._results import Result, brief_table, sentences, with_notes
from bayesrepair._wording import duration, interval_of, money, number, per, ratio
from bayesrepair.checks.effects.effect import FEWER, LITTLE, MORE, UNCLEAR, Effect
from bayesrepair.checks.effects.targeting import TARGETED
from bayesrepair.decisions import pm_interval
from bayesrepair.decisions.burn_in.rule import most_common
from bayesrepair.fleet.details import has_amounts
from bayesrepair.inference.draws import Source
from bayesrepair.inference.result import Fit
from bayesrepair.prediction import subjects
from bayesrepair.prediction.averaging import dominated, runaway_note, weighted_limits
from bayesrepair.prediction.bills import repair_cost_of
from bayesrepair.prediction.opening import about_new_unit, on_age_or_date
from bayesrepair.prediction.subjects import CovariateValues

HELPS, HARMS = "helps", "harms"
_DRAWS = 400
_BURSTY = 1.25  # placebos that scatter so much more than chance would have them show bursts


@dataclass(frozen=True, eq=False, repr=False)
class PreventiveWork(Result):
    """`verdict` is "helps", "harms", "little effect" or "cannot tell".

    `effect` is the share of its age that the work takes from a unit. `failure_ratio` is a unit's
    failures over its `life` with work at the `current_interval`, over those with none. `interval`
    is the cheapest one, and is infinite if no work is. It is NaN without the two costs, or if the
    log does not show that the work helps. Each has a `_lower` and an `_upper` limit, with
    `probability`.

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
            HARMS: "Preventive work makes failures more frequent.",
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
    if found.effect_lower > 0 or found.effect_upper < 0 or found.fit is None:
        limits = interval_of(found, "effect", lambda x: number(x, 2))
        lines.append(
            f"Its effect on a unit's age is {number(found.effect, 2)}{limits}, where 1 renews the "
            "unit and 0 does nothing."
        )
    if found.effect_lower > 0 and found.failure_ratio > 1:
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
    elif "cost_rate" in found.curve:
        lines.append(
            "No interval is advised, because the log does not show that the work helps. The rates "
            "by interval are only what the model assumes."
        )
    return with_notes(lines, found.notes)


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
        each = money(pm_cost, None if records is None else records.currency)
        notes.append(remark(f"The work is taken to cost {each}, the log's mean.", "mean-cost"))
    if repair_cost is None:
        repair_cost, said = repair_cost_of(source.fleet)
        notes += said
    return positive("pm_cost", pm_cost), non_negative("repair_cost", repair_cost), notes


def _widened(values: np.ndarray, factor: float) -> np.ndarray:
    centre = np.median(values)
    return centre + factor * (values - centre)


def verdict_on(found: Effect, notes: Sequence[Note]) -> str:
    if found.verdict != FEWER and any(note.code == TARGETED for note in notes):
        return UNCLEAR
    return {FEWER: HELPS, MORE: HARMS}.get(found.verdict, found.verdict)


class WorkOptions(NamedTuple):
    pm_cost: float | None
    repair_cost: float | None
    life: float | None
    covariates: CovariateValues | None
    probability: float
    inflation: float  # how many times as wide as a model's the limits must be, for bursts


def work_by_model(whole: Source, fit: Fit | None, options: WorkOptions) -> PreventiveWork:
    """All that a model with the work in it says."""
    pm_cost, repair_cost, life, covariates, probability, inflation = options
    whole, assumed = about_new_unit(whole, "preventive_work", ages_may_be_unknown=True)
    draws, records = whole.thinned(_DRAWS if whole.is_exact else _DRAWS // 4), whole.records
    work, repair, notes = _costs(draws, pm_cost, repair_cost)
    notes += on_age_or_date(whole)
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
    if len(draws) > 1 and inflation > _BURSTY:
        effects = np.clip(_widened(effects, inflation), min(effects.min(), -1.0), 1.0)
        ratios = np.exp(_widened(np.log(ratios), inflation))
        text = (
            "Failures come in bursts. The limits of the effect and of the ratio allow for that, "
            f"and those of the costs and the interval should be {inflation:.1f} times as wide."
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
    if records is not None and not records.ages_known and np.any(effects):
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
        verdict=verdict_on(
            Effect(*weighted_limits(ratios, draws.weights, probability).tolist()), notes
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
