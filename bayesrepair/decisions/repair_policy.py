"""`repair_policy`: how often a repair should be perfect and not minimal (Lee and Seoh)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import non_negative, open_probability
from bayesrepair._notes import Note
from bayesrepair._progress import tracked
from bayesrepair._results import Result, brief_table, sentences, with_notes
from bayesrepair._spelling import taking_former_names
from bayesrepair._wording import (
    chance,
    duration,
    interval_of,
    listed,
    number,
    per,
)
from bayesrepair.decisions.common import closer, on_stray_mean, priced
from bayesrepair.decisions.disagreement import COSTLY, View, disagreement, rival_models
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike
from bayesrepair.model.arrays import Numeric
from bayesrepair.model.model import repair_name
from bayesrepair.model.parts import PROBABILITY
from bayesrepair.model.timeline import timeline_of
from bayesrepair.prediction import long_run, subjects
from bayesrepair.prediction.averaging import equal_tails, estimate
from bayesrepair.prediction.long_run import RAREST, Cycles
from bayesrepair.prediction.opening import about_new_unit
from bayesrepair.prediction.subjects import BEYOND_DATA, CovariateValues

_STAY_MINIMAL = np.array([*np.arange(49) / 50, *(1 - np.geomspace(0.025, RAREST, 36)), 1.0])


@dataclass(frozen=True, eq=False, repr=False)
class RepairPolicy(Result):
    """The Markov repair policy with the least posterior mean `cost_rate`, per unit of time.

    `curve` holds the `mean`, `lower` and `upper` cost rates over `stay_perfect` and `stay_minimal`.
    Where the model has perfect repairs of its own, `current_cost_rate` is that of its practice, and
    `saving` is what the policy takes off it. Each `_lower` and `_upper` bounds an equal-tailed
    interval with `probability`.
    """

    stay_perfect: float
    stay_minimal: float
    cost_rate: float
    cost_rate_lower: float
    cost_rate_upper: float
    probability: float
    curve: xr.Dataset
    time_unit: str | None
    notes: tuple[Note, ...]
    current_cost_rate: float | None = None
    saving: float | None = None
    saving_lower: float | None = None
    saving_upper: float | None = None

    def to_frame(self) -> pd.DataFrame:
        """The cost rate, with a row for each pair of probabilities."""
        return self.curve.to_dataframe()


@brief_table.register
def _main_policies(policy: RepairPolicy) -> pd.DataFrame:
    mean = policy.curve["mean"]
    rows = {"advised": policy.cost_rate, "as now": policy.current_cost_rate}
    if 1.0 in mean.stay_perfect:
        rows["every repair perfect"] = float(mean.sel(stay_perfect=1.0)[0])
    shown = {name: rate for name, rate in rows.items() if rate is not None}
    return pd.Series(shown, name="cost_rate").rename_axis("policy").to_frame()


@sentences.register
def _about_policy(policy: RepairPolicy) -> list[str]:
    rate = f"{number(policy.cost_rate)} {per(policy.time_unit)}{interval_of(policy, 'cost_rate')}"
    found = [
        f"{_advice(policy.stay_perfect, policy.stay_minimal)}. In the long run that costs {rate}."
    ]
    if policy.saving is not None and policy.current_cost_rate is not None:
        now, unit = policy.current_cost_rate, per(policy.time_unit)
        if np.isinf(now):
            found.append("The present practice has a cost rate that may grow without limit.")
        else:
            found.append(
                f"The present practice costs {number(now)} {unit}, so the saving is "
                f"{number(policy.saving)}{interval_of(policy, 'saving')}."
            )
    return with_notes(found, policy.notes)


def _advice(stay_perfect: float, stay_minimal: float) -> str:
    if stay_perfect == 1:
        return "Make every repair perfect"
    if stay_perfect == 0 and stay_minimal == 1:
        return "Make every repair minimal"
    if stay_perfect == 0 and stay_minimal == 0:
        return "Let minimal and perfect repairs take turns"
    minimal, perfect = (number(100 * (1 - p)) for p in (stay_perfect, stay_minimal))
    first = f"Follow {minimal}% of perfect repairs with a minimal one"
    if stay_perfect == 0:
        first = "Follow every perfect repair with a minimal one"
    return f"{first}, and {perfect}% of minimal repairs with a perfect one"


@taking_former_names
def repair_policy(
    source: SourceLike,
    *,
    perfect_repair_cost: float,
    minimal_repair_cost: float,
    stay_perfect: float | None = None,
    stay_minimal: float | None = None,
    covariates: CovariateValues | None = None,
    probability: float = 0.9,
) -> RepairPolicy:
    """The mix of perfect and minimal repairs with the least long-run cost per unit of time.

    Args:
        source: A Fit or a known Model, whose baseline and frailty give the life of a new unit.
        perfect_repair_cost: The cost of a repair that makes the unit as good as new.
        minimal_repair_cost: The cost of one that leaves it as bad as old, in the same currency.
        stay_perfect: The probability that a perfect repair follows a perfect one. Give it to hold
            it fixed, or leave it out to have it chosen.
        stay_minimal: The same, for a minimal repair after a minimal one.
        covariates: The new unit's value of each of the model's covariates, by name.
        probability: The probability that each equal-tailed interval holds, such as 0.9.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2.5, scale=1))
        >>> policy = br.repair_policy(known, perfect_repair_cost=5, minimal_repair_cost=1)
        >>> policy.stay_perfect, round(policy.stay_minimal, 3), round(policy.cost_rate, 3)
        (0.0, 0.343, 4.794)
    """
    source, assumed = about_new_unit(
        source, "repair_policy", of_ageing=True, without_work=True, of_cycles=True
    )
    open_probability("probability", probability)
    costs = (
        non_negative("perfect_repair_cost", perfect_repair_cost),
        non_negative("minimal_repair_cost", minimal_repair_cost),
    )
    grids = [
        grid if given is None else np.array([PROBABILITY.number(name, given)])
        for name, given, grid in (
            ("stay_perfect", stay_perfect, np.linspace(0, 1, 5 if stay_minimal is None else 51)),
            ("stay_minimal", stay_minimal, _STAY_MINIMAL),
        )
    ]
    draws = long_run.affordable_draws(source)
    cycles = long_run.cycles_of(draws, subjects.new_unit(source, covariates))
    rates = _cost_rates(cycles, costs, *grids)
    best = _optimum(cycles, costs, grids, rates.mean(axis=0), 5 if len(draws) == 1 else 2)
    paid = _cost_rates(cycles, costs, *best)[:, 0, 0]
    lower, upper = equal_tails(rates, probability)
    columns = {"mean": rates.mean(axis=0), "lower": lower, "upper": upper}
    coords = dict(zip(("stay_perfect", "stay_minimal"), grids, strict=True))
    result = RepairPolicy(
        stay_perfect=best[0],
        stay_minimal=best[1],
        **estimate("cost_rate", paid.mean(), paid, probability),
        probability=probability,
        curve=xr.Dataset({name: (tuple(coords), x) for name, x in columns.items()}, coords),
        time_unit=draws.time_unit,
        notes=(
            *assumed,
            *_on_rivals(draws, grids, rates, paid),
            *on_stray_mean("the expected cost", paid),
            *_on_reach(draws, cycles, best),
            *_on_assumptions(draws, best),
        ),
    )
    if not long_run.has_cycles(draws):
        return result
    now = sum(map(priced, costs, np.hstack([each.own_rates() for each in cycles])), np.zeros(()))
    with np.errstate(invalid="ignore"):
        saving = np.where(now == paid, 0.0, now - paid)
    saved = estimate("saving", saving.mean(), saving, probability)
    notes = (*result.notes, *on_stray_mean("the expected saving", saving))
    return replace(result, current_cost_rate=float(now.mean()), notes=notes, **saved)


def _cost_rates(cycles: list[Cycles], costs: tuple[float, float], *stays: Numeric) -> np.ndarray:
    """Over draws, stay_perfect and stay_minimal."""
    rates = np.hstack([each.rates(*stays) for each in tracked(cycles, "Costing each policy")])
    return priced(costs[0], rates[0]) + priced(costs[1], rates[1])


def _optimum(
    cycles: list[Cycles],
    costs: tuple[float, float],
    grids: list[np.ndarray],
    mean: np.ndarray,
    rounds: int,
) -> tuple[float, float]:
    # For one unit of a known model the best stay_perfect is 0 or 1. An average over frailty or over
    # the posterior can have it in between, so it is searched too.
    for rounds_left in range(rounds, -1, -1):
        # Of policies that differ only by rounding, take "every repair minimal".
        simple = grids[0][0] < 1 == grids[1][-1] and mean[0, -1] <= mean.min() * (1 + 1e-6)
        best = (0, len(grids[1]) - 1) if simple else divmod(int(mean.argmin()), len(grids[1]))
        if not rounds_left:
            break
        sizes = zip(grids, best, (8, 24), strict=True)
        grids = [closer(grid, i, points) for grid, i, points in sizes]
        mean = _cost_rates(cycles, costs, *grids).mean(axis=0)
    return float(grids[0][best[0]]), float(grids[1][best[1]])


def _on_rivals(
    source: Source, grids: list[np.ndarray], rates: np.ndarray, paid: np.ndarray
) -> list[Note]:
    """A note, if the advised policy costs much more than its own best under some model of a mix."""
    views = []
    for model in rival_models(source):
        own = np.median(rates[model.rows], axis=0)
        advice = _advice(*_optimum([], (0, 0), grids, own, 0))
        with np.errstate(all="ignore"):
            regret = np.nan_to_num(np.median(paid[model.rows]) / own.min() - 1)
        views.append(View(model, f"{advice[0].lower()}{advice[1:]}", regret))
    return disagreement(
        "which repairs to make", views, lambda a, b: b.figure >= COSTLY and a.clause != b.clause
    )


def _on_reach(source: Source, cycles: list[Cycles], policy: tuple[float, float]) -> list[Note]:
    if source.fleet is None:
        return []
    timeline = timeline_of(source.fleet.internal)
    age = max(process.repair.lifetimes(timeline)[0].max() for process in source.processes)
    older = np.concatenate([each.survival(np.array([age]), *policy) for each in cycles]).mean()
    if older < 0.1:
        return []
    text = (
        f"This lies beyond the data: {chance(older)} of the stretches between perfect repairs "
        f"would outlast {duration(age, source.time_unit)}, which is about as far as the data "
        "follows a unit. Past that age, it rests on the model's form."
    )
    return [Note(text, BEYOND_DATA)]


def _on_assumptions(source: Source, policy: tuple[float, float]) -> list[Note]:
    notes = []
    if policy[0] < 1 and policy[1] == 1:
        text = "Perfect repairs then cease, so the cost rate is its limit as units grow old."
        notes.append(Note(text, "limit-of-cost"))
    if not long_run.has_cycles(source):
        names = listed(dict.fromkeys(map(repair_name, source.models)))
        text = (
            "This assumes that you can make both a perfect repair (as good as new) and a minimal "
            f"one (as bad as old). The model's own repair is {names}, and only its life of a new "
            "unit is used."
        )
        notes.append(Note(text, "other-repair"))
    return notes
