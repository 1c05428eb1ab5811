"""`replacement`: the age at which to replace a unit, and how far that answer can be trusted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import non_negative, open_probability, positive, warn
from bayesrepair._results import Result, counted, duration, number, percent
from bayesrepair.decisions import switching
from bayesrepair.decisions.common import per, share, spread
from bayesrepair.decisions.cost_curves import Costs, Repairs, Search, least
from bayesrepair.fleet.fleet import HARMFUL, PERFECT, REPAIR_TYPES
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction import subjects
from bayesrepair.prediction.average import dominated
from bayesrepair.prediction.cycles import interval


@dataclass(frozen=True, eq=False, repr=False)
class Replacement(Result):
    """When to replace. Ages are in the data's time unit, and rates are costs per unit of that time.

    `age` has the least posterior mean cost rate, `cost_rate`. It is infinite where no age beats
    keeping the unit. Where `mean_is_stable` is False, failures that run away decide it; then see
    `median_cost_age`, which has the least posterior median cost rate. `curve` holds the `mean`,
    `median`, `lower` and `upper` cost rates over `age`.

    `optimal_age` is the best age under each posterior `draw`, and `p_no_optimum` the share of them
    that are infinite. For Combined, `bounds` is (T**, T*): the best ages if every repair cost as
    much as a harmful one, and as a minimal one. `loss` is what `current_age` costs over `age`.
    `switch` is the chosen k or c (infinite for never), and `switch_curve` holds those tried.
    Each `_lower` and `_upper` bounds an equal-tailed interval with `probability`.
    """

    age: float
    age_lower: float
    age_upper: float
    median_cost_age: float
    cost_rate: float
    cost_rate_lower: float
    cost_rate_upper: float
    probability: float
    curve: xr.Dataset
    optimal_age: xr.DataArray
    p_no_optimum: float
    bounds: tuple[float, float] | None
    observed_age: float | None
    beyond_data: bool
    mean_is_stable: bool
    time_unit: str | None
    notes: tuple[str, ...]
    current_age: float | None = None
    loss: float | None = None
    loss_lower: float | None = None
    loss_upper: float | None = None
    switch: float | None = None
    switch_curve: xr.Dataset | None = None

    def to_frame(self) -> pd.DataFrame:
        """The cost rate, with a row for each age."""
        return self.curve.to_dataframe()

    def _table(self) -> pd.DataFrame:
        table, ages = self.to_frame(), self.curve.age.values
        centre = self.age if np.isfinite(self.age) else ages[-1] / 2
        wanted = [*(centre * np.array([0.25, 0.5, 0.75, 1, 1.5, 2])), self.current_age or centre]
        table = table.iloc[np.unique([np.abs(ages - age).argmin() for age in wanted])]
        table = table.set_axis(pd.Index([number(age, 4) for age in table.index], name="age"))
        shown = ["mean", "lower", "upper"] if self.optimal_age.size > 1 else ["mean"]
        return table[shown].rename(columns={"mean": "cost_rate"})

    def _sentences(self) -> list[str]:
        unit, level = self.time_unit, self.probability
        rate = f"{number(self.cost_rate)} {per(unit)}"
        rate += spread(self.cost_rate_lower, self.cost_rate_upper, level)
        if np.isinf(self.age):
            found = [
                "Do not replace on age: there is no finite optimum, and the cost rate keeps "
                f"falling, toward {rate}."
            ]
        else:
            doubts = ["lies beyond the data"] * self.beyond_data
            doubts += ["is set by a small risk that failures run away"] * (not self.mean_is_stable)
            doubts += ["probably does not beat never replacing"] * (self.p_no_optimum > 0.5)
            but = f", but that age {' and '.join(doubts)}" * bool(doubts)
            found = [f"Replace at age {duration(self.age, unit)}, for a cost of {rate}{but}."]
        if self.age_lower < self.age_upper:
            most = "no finite age" if np.isinf(self.age_upper) else duration(self.age_upper, unit)
            found.append(
                f"The best age is uncertain: its {percent(level)} interval runs from "
                f"{duration(self.age_lower, unit)} to {most}."
            )
        return [*found, *self._on_switch(), *self._on_loss(), *self._on_bounds(), *self.notes]

    def _on_switch(self) -> list[str]:
        if self.switch is None or self.switch_curve is None:
            return []
        if self.switch == 0:
            return ["Make every repair minimal: the harmful ones save less than they cost later."]
        if np.isinf(self.switch):
            return ["Never switch to minimal repair: it costs more than the harm that it avoids."]
        if "k" in self.switch_curve.dims:
            return [f"Switch to minimal repair after {counted(self.switch, 'repair')}."]
        return [f"Switch to minimal repair at age {duration(self.switch, self.time_unit)}."]

    def _on_loss(self) -> list[str]:
        if self.current_age is None or self.loss is None:
            return []
        now = f"Replacing at {duration(self.current_age, self.time_unit)}, as now,"
        if np.isinf(self.loss):
            return [f"{now} has no finite expected cost: failures may run away before then."]
        band = spread(self.loss_lower or 0.0, self.loss_upper or 0.0, self.probability)
        more = f", or {number(100 * self.loss / self.cost_rate, 2)}%" if self.cost_rate else ""
        return [f"{now} costs {number(self.loss)} more {per(self.time_unit)}{band}{more}."]

    def _on_bounds(self) -> list[str]:
        if self.bounds is None or self.bounds[0] == self.bounds[1]:
            return []
        harmful, minimal = (
            duration(age, self.time_unit) if np.isfinite(age) else "never" for age in self.bounds
        )
        inside = 0.999 * min(self.bounds) <= self.age <= 1.001 * max(self.bounds)
        return [
            f"If every repair cost as much as a harmful one, the age would be {harmful} (T**); "
            f"if as much as a minimal one, {minimal} (T*)."
            + " These do not enclose the answer, as can happen when p changes with age."
            * (not inside)
        ]


def replacement(
    source: Any,
    *,
    replacement_cost: float,
    repair_cost: float,
    harmful_repair_cost: float | None = None,
    perfect_repair_cost: float | None = None,
    current_age: float | None = None,
    switch: str | None = None,
    covariates: Mapping[str, Any] | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> Replacement:
    """The age at which replacing a unit by a new one gives the least cost per unit of time.

    `source` is a Fit or a known Model. Costs are in any one currency. A harmful or perfect repair
    costs `repair_cost` unless given its own. `current_age` is the age at which you replace today.
    With `switch="k"` or `"c"`, it also chooses after how many repairs, or at what age, to go over
    from harmful to minimal repair. An age that no fitted unit reached gives a warning.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=100))
    >>> plan = br.replacement(known, replacement_cost=9, repair_cost=1)
    >>> round(plan.age, 1), round(plan.cost_rate, 4)
    (300.0, 0.06)
    """
    draws = Draws.of(source, "replacement")
    open_probability("probability", probability)
    own = {HARMFUL: harmful_repair_cost, PERFECT: perfect_repair_cost}
    costs, notes = _costs(draws, replacement_cost, repair_cost, own)
    current = [] if current_age is None else [positive("current_age", current_age)]
    tried = at = None
    if switch is not None:
        tried = switching.best_switch(draws, switch, costs, covariates)
        at = float(tried[switch][switching.chosen(tried.cost_rate.values)])
        draws = switching.switched(draws, switch, at)
    search = Search(draws, costs, covariates, subjects.seed_of(seed))
    result = _decide(search, current, probability)
    if draws.model.initial_age:
        notes.append("Each replacement is taken to arrive with the model's initial age.")
    if result.beyond_data:
        warn(result.notes[0])
    return replace(result, notes=(*result.notes, *notes), switch=at, switch_curve=tried)


def _costs(
    draws: Draws, replacement: float, repair: float, own: dict[int, float | None]
) -> tuple[Costs, list[str]]:
    costs = Costs(
        positive("replacement_cost", replacement), *[non_negative("repair_cost", repair)] * 2
    )
    notes = []
    for kind, cost in own.items():
        if cost is None:
            continue
        cost = non_negative(f"{REPAIR_TYPES[kind]}_repair_cost", cost)
        if kind == draws.model.repair._TYPE:
            costs = costs._replace(special=cost)
        else:
            notes.append(
                f"This model has no {REPAIR_TYPES[kind]} repairs, so their cost is not used."
            )
    return costs, notes


def _decide(search: Search, current: list[float], probability: float) -> Replacement:
    draws, costs = search.draws, search.costs
    extremes = []
    if draws[0].repair._harm_chance(0.0) is not None:
        extremes = [costs._replace(minimal=costs.special), costs._replace(special=costs.minimal)]
    found = search.refined(search.curves(current), [costs, *extremes])
    age, rate = search.best(found, costs)
    rates = found.rates(costs)
    noise = search.tolerance * (1 if search.exact else 5)  # one draw has few simulated paths
    if len(draws) == 1:
        rates, optimal = rates.mean(axis=0, keepdims=True), np.array([age])
    else:
        optimal = np.append(found.ages[:-1], np.inf)[least(rates, noise)]
    if np.isfinite(age):
        paid = rates[:, found.ages == age][:, 0]
    else:
        paid = search.limits(found, costs) if len(draws) > 1 else np.array([rate])
    oldest = subjects.observed_age(draws)
    typical = float(np.append(found.ages[:-1], np.inf)[least(np.median(rates, axis=0), noise)])
    typical = typical if len(draws) > 1 else age
    instability = _instability(search, found, age, typical)
    curve = _curve(
        found.ages,
        rates,
        [age, *current, oldest or 0.0, typical if instability else 0.0],
        search,
        probability,
    )
    notes = _on_reach(search, found, age)
    notes += instability or _later_instability(curve, found.ages, rates, draws.time_unit)
    notes += _on_shape(search, found, age, optimal)
    ages, paid_range = interval(optimal, probability), interval(paid, probability)
    bounds = [search.best(found, prices)[0] for prices in extremes]
    result = Replacement(
        age=age,
        age_lower=float(ages[0]),
        age_upper=float(ages[1]),
        median_cost_age=typical,
        cost_rate=rate,
        cost_rate_lower=float(paid_range[0]),
        cost_rate_upper=float(paid_range[1]),
        probability=probability,
        curve=curve,
        optimal_age=xr.DataArray(optimal, dims="draw", name="optimal_age"),
        p_no_optimum=float(np.isinf(optimal).mean()),
        bounds=(bounds[0], bounds[1]) if bounds else None,
        observed_age=oldest,
        beyond_data=_is_beyond(draws, age),
        mean_is_stable=not instability,
        time_unit=draws.time_unit,
        notes=(*notes, *_on_noise(search, found, age)),
    )
    if not current:
        return result
    loss = rates[:, found.ages == current[0]][:, 0] - paid
    low, high = map(float, interval(loss, probability))
    expected = max(float(loss.mean()), 0.0)
    return replace(result, current_age=current[0], loss=expected, loss_lower=low, loss_upper=high)


def _curve(
    ages: np.ndarray, rates: np.ndarray, marks: list[float], search: Search, probability: float
) -> xr.Dataset:
    """The stretch of the curves that shows the optimum and the other ages that matter."""
    best = marks[0] if np.isfinite(marks[0]) else search.typical_age * 10
    marks = [best, *(mark for mark in marks[1:] if 0 < mark < np.inf)]
    shown = (ages >= min(marks) / 30) & (ages <= max(3 * best, 1.1 * max(marks)))
    rates = rates[:, shown]
    lower, upper = interval(rates, probability)
    columns = {"mean": rates.mean(axis=0), "median": np.median(rates, axis=0)}
    columns |= {"lower": lower, "upper": upper}
    return xr.Dataset({name: ("age", x) for name, x in columns.items()}, {"age": ages[shown]})


def _is_beyond(draws: Draws, age: float) -> bool:
    oldest = subjects.observed_age(draws)
    # Where perfect repairs keep units young, running on for ever stays within the data.
    renewing = np.isinf(age) and draws[0].repair._stay() is not None
    return oldest is not None and age > oldest and not renewing


def _on_reach(search: Search, found: Repairs, age: float) -> list[str]:
    oldest, unit = subjects.observed_age(search.draws), search.draws.time_unit
    if oldest is None or not _is_beyond(search.draws, age):
        return []
    seen = found.rates(search.costs).mean(axis=0)[found.ages <= oldest]
    falling = len(seen) < 2 or seen.argmin() == len(seen) - 1
    return [
        f"The answer lies beyond the data: no unit was watched past {duration(oldest, unit)}, so "
        "it rests on the model's form."
        + f" The data supports only this: do not replace before {duration(oldest, unit)}, and fit "
        "again as units grow older." * bool(falling)
    ]


def _instability(search: Search, found: Repairs, age: float, typical: float) -> list[str]:
    """A note, if a few draws or paths make the mean cost rate, or decide where it is least."""
    if np.isinf(age):
        return []
    rates, here = found.rates(search.costs), np.searchsorted(found.ages, age)
    if len(search.draws) < 30:
        note = (
            "A few simulated units, whose failures run away, decide this age. With more of them it "
            "would be earlier. Choose a model whose failures stay finite, such as Kijima's kind 1."
        )
        return [note] * (not search.exact and bool(np.isinf(rates[:, here : here + 4]).any()))
    later = min(int(np.searchsorted(found.ages, 1.5 * age)), len(found.ages) - 1)
    calmer = rates[np.argsort(rates[:, later], kind="stable")[: -max(1, len(rates) // 100)]]
    without = found.ages[least(calmer.mean(axis=0), search.tolerance)]
    walled = np.isinf(rates[:, later]).any() and typical > 1.5 * age  # by more than 1% of them
    if not (dominated(rates[:, here]) or walled) and without < 1.1 * age:
        return []
    unit = search.draws.time_unit
    instead = "keeps falling" if np.isinf(typical) else f"is least at {duration(typical, unit)}"
    return [
        "A few posterior draws, in which failures run away, dominate the expected cost. They make "
        f"the advised age cautious, and it may move with another fit. The median cost {instead}."
    ]


def _later_instability(
    curve: xr.Dataset, ages: np.ndarray, rates: np.ndarray, unit: Any
) -> list[str]:
    """A note, if that happens further along the curve that is shown."""
    for age in curve.age.values if len(rates) >= 30 else ():
        if dominated(rates[:, np.searchsorted(ages, age)]):
            return [
                f"Past about {duration(age, unit)}, a few posterior draws dominate the expected "
                "cost. For later ages, read the median and the interval."
            ]
    return []


def _on_shape(search: Search, found: Repairs, age: float, optimal: np.ndarray) -> list[str]:
    notes, unit = [], search.draws.time_unit
    if len(optimal) > 1 and np.isfinite(age) and (never := np.isinf(optimal).mean()) >= 0.005:
        notes.append(f"There is a {share(never)} chance that no replacement age pays at all.")
    rates = found.rates(search.costs).mean(axis=0)
    wall = found.ages[np.isinf(rates)]
    if len(wall) and wall[0] < 1.5 * age:
        notes.append(
            f"From about {duration(wall[0], unit)}, the expected number of failures is infinite or "
            "too large to compute, because some units fail ever faster. Do not run late."
        )
    for dip in _other_dips(rates, min(int(np.searchsorted(found.ages, age)), len(rates) - 1)):
        notes.append(
            f"The cost rate has another, higher dip at {duration(found.ages[dip], unit)}: "
            f"{number(rates[dip])} {per(unit)}."
        )
    return notes


def _other_dips(rates: np.ndarray, best: int) -> list[int]:
    """The lowest point on each side of the best that a rise of 1% cuts off from it."""
    dips = []
    for side in (np.arange(best, -1, -1), np.arange(best, len(rates))):
        cut_off = side[1.01 * rates[side] < np.maximum.accumulate(rates[side])]
        if len(cut_off) and (dip := cut_off[rates[cut_off].argmin()]) < len(rates) - 1:
            dips.append(int(dip))
    return dips


def _on_noise(search: Search, found: Repairs, age: float) -> list[str]:
    known_limit = search.exact or search.draws[0].repair._stay() is not None
    if np.isinf(age):
        last = duration(found.ages[-1], search.draws.time_unit)
        note = f"The search stops at {last}, so an optimum beyond that age would be missed."
        return [] if known_limit else [note]
    rates = found.rates(search.costs)[:, found.ages == age]
    if search.exact and (len(rates) == 1 or len(rates) >= 400 or not search.thinned):
        return []
    how = [f"{len(rates)} posterior draws"] * (len(search.draws) > 1)
    how += [f"{search.each * len(rates):,} simulated units"] * (not search.exact)
    error = rates.std(ddof=1) / np.sqrt(len(rates))
    return [
        f"This uses {' and '.join(how)}. The Monte Carlo standard error of the cost rate is "
        f"{number(error, 2)}."
    ]
