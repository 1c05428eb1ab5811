"""`replacement`: the age at which to replace a unit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesrepair._errors import non_negative, open_probability, positive, seed_of, warn
from bayesrepair._notes import Note
from bayesrepair._wording import duration, rounded
from bayesrepair.decisions.common import discount_of, mean_strays, on_stray_mean
from bayesrepair.decisions.disagreement import COSTLY, View, disagreement, rival_models
from bayesrepair.decisions.replacement import notes, switching
from bayesrepair.decisions.replacement.cost_curves import (
    ExpectedRepairs,
    ReplacementCosts,
    Search,
    least,
)
from bayesrepair.decisions.replacement.result import Replacement
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.fleet.records import HARMFUL, MINIMAL, PERFECT, REPAIR_TYPES
from bayesrepair.inference.sources import SourceLike
from bayesrepair.model.repairs.capabilities import HarmByChance
from bayesrepair.prediction import long_run, subjects
from bayesrepair.prediction.averaging import equal_tails, estimate
from bayesrepair.prediction.bills import repair_cost_of
from bayesrepair.prediction.opening import about_ageing, about_new_unit
from bayesrepair.prediction.subjects import CovariateValues


def replacement(
    source: SourceLike,
    *,
    replacement_cost: float,
    repair_cost: float | None = None,
    harmful_repair_cost: float | None = None,
    perfect_repair_cost: float | None = None,
    discount_rate: float = 0.0,
    current_age: float | None = None,
    switch: str | None = None,
    covariates: CovariateValues | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> Replacement:
    """The optimum replacement age: the one with the least expected cost per unit of time.

    An age that no fitted unit has reached gives a warning. Costs are in any one currency.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        replacement_cost: The cost of replacing a unit by a new one, or of an overhaul that renews
            it.
        repair_cost: The cost of one repair, by default as `costs` has it.
        harmful_repair_cost: The cost of a harmful repair, by default `repair_cost`.
        perfect_repair_cost: The cost of a perfect repair, by default `repair_cost`.
        discount_rate: Such as 0.05, for each year, or for each time unit where the log has no
            calendar. A cost rate is then the steady one with the same present value.
        current_age: The age at which you replace today, in the log's time unit, to price the
            change.
        switch: "k" also chooses after how many repairs to go over from harmful to minimal repair,
            and "c" at what age.
        covariates: The new unit's value of each of the model's covariates, by name.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=100))
        >>> plan = br.replacement(known, replacement_cost=9, repair_cost=1)
        >>> round(plan.age, 1), round(plan.cost_rate, 4)
        (300.0, 0.06)
    """
    source, of_ageing = about_ageing(source, "replacement")
    source, said = about_new_unit(source, "replacement", of_ageing=True, without_work=True)
    open_probability("probability", probability)
    if repair_cost is None:
        repair_cost, on_cost = repair_cost_of(source.fleet)
        said += on_cost
    own_costs = {HARMFUL: harmful_repair_cost, PERFECT: perfect_repair_cost}
    calendar = None if source.fleet is None else calendar_of(source.fleet)
    discount, on_discount = discount_of(discount_rate, calendar)
    costs = _costs(replacement_cost, repair_cost, own_costs)._replace(discount=discount)
    current = [] if current_age is None else [positive("current_age", current_age)]
    unit, tried, at = subjects.new_unit(source, covariates), None, None
    assumptions = notes.on_assumptions(source, [k for k, x in own_costs.items() if x is not None])
    if switch is not None:
        tried = switching.best_switch(source, switch, costs, unit)
        at = float(tried[switch][switching.chosen(tried.cost_rate.values)])
        source = switching.switched(source, switch, at)
    result = _decide(Search(source, costs, unit, seed_of(seed)), current, probability)
    for note in result.notes:
        if note.code == subjects.BEYOND_DATA:
            warn(note)
    return replace(
        result,
        notes=(*result.notes, *assumptions, *of_ageing, *said, *on_discount),
        discount_rate=float(discount_rate),
        switch=at,
        switch_curve=tried,
    )


def _costs(replacement: float, repair: float, own: dict[int, float | None]) -> ReplacementCosts:
    replacement = positive("replacement_cost", replacement)
    by_type = [non_negative("repair_cost", repair)] * len(REPAIR_TYPES)
    for kind, cost in own.items():
        if cost is not None:
            by_type[kind] = non_negative(f"{REPAIR_TYPES[kind]}_repair_cost", cost)
    return ReplacementCosts(replacement, tuple(by_type))


def _decide(search: Search, current: list[float], probability: float) -> Replacement:
    draws, costs, extremes = search.draws, search.costs, []
    if all(isinstance(process.repair, HarmByChance) for process in draws.processes):
        extremes = [costs.all_priced_as(HARMFUL), costs.all_priced_as(MINIMAL)]
    found = search.refined(search.curves(current), [costs, *extremes])
    age, rate = search.best(found, costs)
    rates = found.rates(costs)
    if len(draws) == 1:
        rates, optimal, median_age = rates.mean(axis=0, keepdims=True), np.array([age]), age
    else:
        noise = search.tolerance(found) * (1 if search.exact else 5)  # one draw has few paths
        choices = np.append(found.ages[:-1], np.inf)
        optimal = choices[least(rates, noise)]
        median_age = float(choices[least(np.median(rates, axis=0), noise)])
    if np.isfinite(age):
        paid = rates[:, found.ages == age][:, 0]
    else:
        paid = search.limits(found, costs) if len(draws) > 1 else np.array([rate])
    oldest = subjects.observed_age(draws)
    # Where perfect repairs keep units young, running on for ever stays within the data.
    renewing = np.isinf(age) and long_run.has_cycles(draws)
    runaway = np.isfinite(age) and notes.runs_away(search, found, age, median_age)
    runaway = runaway or mean_strays(paid)
    marks = [age, *current, oldest or 0.0, median_age if runaway else 0.0]
    bounds = [search.best(found, prices)[0] for prices in extremes]
    result = Replacement(
        **estimate("age", age, optimal, probability),
        **estimate("cost_rate", rate, paid, probability),
        median_cost_age=median_age,
        probability=probability,
        curve=_curve(found.ages, rates, marks, search, probability),
        optimal_age=xr.DataArray(optimal, dims="draw", name="optimal_age"),
        p_no_optimum=float(np.isinf(optimal).mean()),
        bounds=(bounds[0], bounds[1]) if bounds else None,
        observed_age=oldest,
        beyond_data=oldest is not None and age > oldest and not renewing,
        mean_is_stable=not runaway,
        time_unit=draws.time_unit,
        notes=(),
        currency=None if draws.fleet is None else draws.fleet.currency,
    )
    disputes = _on_rivals(search, found, rates, age)
    result = replace(result, notes=(*disputes, *notes.on_answer(result, search, found)))
    if not current:
        return result
    loss = rates[:, found.ages == current[0]][:, 0] - paid
    lost = estimate("loss", max(loss.mean(), 0.0), loss, probability)
    said = on_stray_mean("the extra cost of the present age", loss)
    return replace(result, current_age=current[0], notes=(*result.notes, *said), **lost)


def _on_rivals(
    search: Search, found: ExpectedRepairs, by_draw: np.ndarray, age: float
) -> list[Note]:
    """A note, if the advised age costs much more than its own best under some model of a mix."""
    views, costly = [], False
    for model in rival_models(search.draws):
        rates = np.median(by_draw[model.rows], axis=0)
        best = int(least(rates, 10 * search.tolerance(found)))
        costly |= rates[found.position(age)] > (1 + COSTLY) * rates[best]
        own = np.inf if best == len(rates) - 1 else float(found.ages[best])
        at = duration(rounded(own), search.draws.time_unit)
        clause = f"about {at} is best" if own < np.inf else "no age beats keeping it"
        views.append(View(model, clause, own))
    reach = max((view.figure for view in views if view.figure < np.inf), default=np.inf)
    return disagreement(
        "when to replace a unit", views, lambda a, b: costly and b.figure > 1.25 * a.figure, reach
    )


def _curve(
    ages: np.ndarray, rates: np.ndarray, marks: list[float], search: Search, probability: float
) -> xr.Dataset:
    """The stretch of the curves that shows the optimum and the other ages that matter."""
    best = marks[0] if np.isfinite(marks[0]) else search.typical_age * 10
    marks = [best, *(mark for mark in marks[1:] if 0 < mark < np.inf)]
    shown = (ages >= min(marks) / 30) & (ages <= max(3 * best, 1.1 * max(marks)))
    rates = rates[:, shown]
    lower, upper = equal_tails(rates, probability)
    columns = {"mean": rates.mean(axis=0), "median": np.median(rates, axis=0)}
    columns |= {"lower": lower, "upper": upper}
    return xr.Dataset({name: ("age", x) for name, x in columns.items()}, {"age": ages[shown]})
