"""The answer of `replacement`, and its wording."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._notes import Note
from bayesrepair._results import Advice, Result, advice, brief_table, sentences, with_notes
from bayesrepair._wording import counted, duration, interval_of, money, number, per, percent


@dataclass(frozen=True, eq=False, repr=False)
class Replacement(Result):
    """When to replace. Ages are in the data's time unit, and rates are costs per unit of that time.

    `age` has the least posterior mean cost rate, `cost_rate`. It is infinite where no age beats
    keeping the unit. Where `mean_is_stable` is False, failures that run away decide that mean;
    then see its interval, and `median_cost_age`, which has the least posterior median cost rate.
    `curve` holds the `mean`, `median`, `lower` and `upper` cost rates over `age`.

    `optimal_age` is the best age under each posterior `draw`, and `p_no_optimum` the share of them
    that are infinite. For Combined, `bounds` is (T**, T*): the best ages if every repair cost as
    much as a harmful one, and as a minimal one. `loss` is what `current_age` costs over `age`.
    `switch` is the chosen k or c (infinite for never), and `switch_curve` holds those tried.
    With a `discount_rate`, a cost rate is the steady one that has the same present value.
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
    notes: tuple[Note, ...]
    current_age: float | None = None
    loss: float | None = None
    loss_lower: float | None = None
    loss_upper: float | None = None
    switch: float | None = None
    switch_curve: xr.Dataset | None = None
    discount_rate: float = 0.0
    currency: str | None = None

    def to_frame(self) -> pd.DataFrame:
        """The cost rate, with a row for each age."""
        return self.curve.to_dataframe()


@brief_table.register
def _ages_about_the_best(plan: Replacement) -> pd.DataFrame:
    table, ages = plan.to_frame(), plan.curve.age.values
    centre = plan.age if np.isfinite(plan.age) else ages[-1] / 2
    wanted = [*(centre * np.array([0.25, 0.5, 0.75, 1, 1.5, 2])), plan.current_age or centre]
    table = table.iloc[np.unique([np.abs(ages - age).argmin() for age in wanted])]
    table = table.set_axis(pd.Index([number(age, 4) for age in table.index], name="age"))
    shown = ["mean", "lower", "upper"] if plan.optimal_age.size > 1 else ["mean"]
    return table[shown].rename(columns={"mean": "cost_rate"})


def _cost(plan: Replacement, name: str, word: str = "") -> str:
    """Such as "$12 more per day (90% interval: $8 to $19)"."""
    write = partial(money, currency=plan.currency)
    amount = f"{write(getattr(plan, name))} {word}".rstrip()
    return f"{amount} {per(plan.time_unit)}{interval_of(plan, name, write)}"


@advice.register
def _for_a_manager(plan: Replacement) -> Advice:
    question, unit = "At what age should a unit be replaced?", plan.time_unit
    discounted = ", discounted" if plan.discount_rate else ""
    cost = f"{_cost(plan, 'cost_rate')}{discounted}"
    if np.isinf(plan.age):
        answer = "Do not replace units for their age alone: no age is cheaper than repairing them."
        actions, worth = ["Keep repairing."], [f"In the long run a unit's repairs cost {cost}."]
    elif plan.p_no_optimum > 0.5:
        answer = "Set no replacement age yet: it is more likely than not that none pays."
        actions, worth = ["Keep repairing, and ask again as the units grow older."], []
    else:
        answer = f"Replace a unit at about {duration(plan.age, unit)}."
        actions = ["Until then, repair it when it fails.", *_on_switch(plan)]
        worth = [f"Repairs and replacements then cost {cost}, for each unit.", *_on_range(plan)]
        if plan.beyond_data:
            actions.append("Ask again as the units near that age, since none has reached it yet.")
    return Advice(question, answer, actions, [*worth, *_on_loss(plan)])


@sentences.register
def _about_replacement(plan: Replacement) -> list[str]:
    unit, rate = plan.time_unit, _cost(plan, "cost_rate")
    if np.isinf(plan.age):
        found = [
            "Do not replace on age: there is no finite optimum, and the cost rate keeps "
            f"falling, toward {rate}."
        ]
    else:
        doubts = {
            "lies beyond the data": plan.beyond_data,
            "is set by a small risk that failures run away": not plan.mean_is_stable,
        }
        held = [doubt for doubt, holds in doubts.items() if holds]
        but = f", but that age {' and '.join(held)}" if held else ""
        found = [f"Replace at age {duration(plan.age, unit)}, for a cost of {rate}{but}."]
        if plan.p_no_optimum > 0.5:
            found = [
                "Set no replacement age yet: it is more likely than not that none pays.",
                f"The expected cost is least at {duration(plan.age, unit)}, where it is "
                f"{rate}{but}.",
            ]
    found += [*_on_range(plan), *_on_switch(plan), *_on_loss(plan), *_on_bounds(plan)]
    return with_notes(found, plan.notes)


def _on_range(plan: Replacement) -> list[str]:
    if not plan.age_lower < plan.age_upper:
        return []
    most = "no finite age" if np.isinf(plan.age_upper) else duration(plan.age_upper, plan.time_unit)
    return [
        f"The best age is uncertain: its {percent(plan.probability)} interval runs from "
        f"{duration(plan.age_lower, plan.time_unit)} to {most}."
    ]


def _on_switch(plan: Replacement) -> list[str]:
    if plan.switch is None or plan.switch_curve is None:
        return []
    if plan.switch == 0:
        return ["Make every repair minimal: the harmful ones save less than they cost later."]
    if np.isinf(plan.switch):
        return ["Never switch to minimal repair: it costs more than the harm that it avoids."]
    if "k" in plan.switch_curve.dims:
        return [f"Switch to minimal repair after {counted(plan.switch, 'repair')}."]
    return [f"Switch to minimal repair at age {duration(plan.switch, plan.time_unit)}."]


def _on_loss(plan: Replacement) -> list[str]:
    if plan.current_age is None or plan.loss is None:
        return []
    now = f"Replacing at {duration(plan.current_age, plan.time_unit)}, as now,"
    if np.isinf(plan.loss):
        return [f"{now} has no finite expected cost: failures may run away before then."]
    more = f", or {number(100 * plan.loss / plan.cost_rate, 2)}%" if plan.cost_rate else ""
    return [f"{now} costs {_cost(plan, 'loss', 'more')}{more}."]


def _on_bounds(plan: Replacement) -> list[str]:
    if plan.bounds is None or plan.bounds[0] == plan.bounds[1]:
        return []
    harmful, minimal = (
        duration(age, plan.time_unit) if np.isfinite(age) else "never" for age in plan.bounds
    )
    text = (
        f"If every repair cost as much as a harmful one, the age would be {harmful} (T**); if as "
        f"much as a minimal one, {minimal} (T*)."
    )
    if not 0.999 * min(plan.bounds) <= plan.age <= 1.001 * max(plan.bounds):
        text += " These do not enclose the answer, as can happen when p changes with age."
    return [text]
