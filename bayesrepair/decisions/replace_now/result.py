"""The answer of `replace_now`, and its wording."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._notes import Note
from bayesrepair._results import Advice, Result, advice, brief_table, sentences, with_notes
from bayesrepair._wording import (
    chance,
    counted,
    interval_of,
    listed,
    money,
    number,
    plural,
    time_name,
)
from bayesrepair.decisions.replace_now.new_units import NEW_KIND
from bayesrepair.fleet.lots import label_of
from bayesrepair.prediction.forecasts import Forecast, period_of

UNITS = ""  # as a measure, where each price is 1 and the budget counts units
_PRINTED, _NAMED = 10, 5  # units in the printed table, and in a sentence
_ROWS, _REGISTER_COLUMNS = 8, 3  # that a first page has room for


class PlanBasis(NamedTuple):
    """The part of a ReplaceNow that is not public."""

    ahead: Forecast  # if every unit is kept
    measure: str | None  # the column that the prices are, where they need not be money
    telling: list[str]  # the units' columns that go with their failures


@dataclass(frozen=True, eq=False, repr=False)
class ReplaceNow(Result):
    """The plan is to replace the units `worth_replacing`, for the amount `spent`.

    It has the largest expected `saving` within any `budget`. That is net of the prices, and
    discounted at `discount_rate`; with no `repair_cost` it is in failures. `avoided` is the number
    of failures that the plan is expected to avoid. `avoided_lower` and `avoided_upper` bound the
    count that it will avoid, chance included, with `probability`.

    `table` has a row for each unit in service: the plan's first, which have `replace`, and the
    largest `saving` first. It holds the failures expected over the horizon `if_kept` and `if_new`,
    those `avoided`, the `price`, and then the units' own columns. `p_pays` is the chance that the
    saving turns out above 0. `curve` has the `units`, `avoided` and `saving` at each `budget` that
    just buys one more unit, taken in order of their saving for the money. `replacement_cost` is as
    it was given, or None for a mapping.
    """

    table: pd.DataFrame
    worth_replacing: tuple[str, ...]
    horizon: float
    replacement_cost: float | str | None
    repair_cost: float | None
    notes: tuple[Note, ...]
    internal: PlanBasis
    budget: float | None
    spent: float
    saving: float
    avoided: float
    avoided_lower: float
    avoided_upper: float
    probability: float
    discount_rate: float
    curve: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each unit in service."""
        return self.table


@brief_table.register
def _first_rows(plan: ReplaceNow) -> pd.DataFrame:
    shown = ["age", "failures", "if_kept", "if_new", "saving", "p_pays"]
    return plan.table[[*shown, "price", "replace"] if _has_prices(plan) else shown].head(_PRINTED)


@sentences.register
def _about_replacing(plan: ReplaceNow) -> list[str]:
    if not plan.worth_replacing:
        return with_notes([_why_none(plan)], plan.notes)
    units = f"{_share(plan)} ({listed(plan.worth_replacing, _NAMED)})"
    lines = [f"Replacing {units} would avoid {_avoided(plan)}.", *_on_money(plan), *_on_rest(plan)]
    return with_notes(lines, plan.notes)


@advice.register
def _for_a_manager(plan: ReplaceNow) -> Advice:
    question = "Which units should we replace now?"
    if plan.budget is not None:
        question = f"Which units should we replace, with a budget of {_amount(plan, plan.budget)}?"
    if not (size := len(plan.worth_replacing)):
        return Advice(question, _why_none(plan), ["Keep repairing the units that are in service."])
    ahead = plan.internal.ahead
    answer = f"Replace {_share(plan)}, to avoid {_avoided(plan)}."
    actions = [f"Replace the {plural(size, 'unit')} in the table."]
    if size > _ROWS:
        actions = [f"Start with the {_ROWS} in the table, which save the most."]
    if not _has_prices(plan):
        answer = f"Replacing {_share(plan)} would avoid {_avoided(plan)}."
        actions = ["Get prices for the units in the table, which have the most to gain."]
    actions += [str(note) for note in plan.notes if note.code == NEW_KIND]
    worth = _on_money(plan)
    if ahead.mean_is_stable and 0 < plan.avoided < ahead.total_expected:
        share = number(100 * plan.avoided / ahead.total_expected, 2)
        worth.append(f"It avoids {share}% of the whole fleet's expected failures in that time.")
    (actions if _is_complete(plan) else worth).extend(_on_rest(plan))
    table = _to_act_on(plan)
    named = f"{'That is' if size <= _ROWS else 'Start with'} {listed(table.index)}."
    return Advice(question, answer, actions, worth, table, named)


def _is_complete(plan: ReplaceNow) -> bool:
    """Whether it has every unit that gains."""
    return bool(plan.table["replace"][plan.table["saving"] > 0].all())


def _has_prices(plan: ReplaceNow) -> bool:
    return bool((plan.table["price"] > 0).any())


def _amount(plan: ReplaceNow, amount: float) -> str:
    if (measure := plan.internal.measure) is not None:
        return counted(amount, "unit") if measure == UNITS else f"{number(amount)} ({measure})"
    return money(amount, plan.internal.ahead.fleet.currency)


def _share(plan: ReplaceNow) -> str:
    size, fleet = len(plan.worth_replacing), len(plan.table)
    if size == fleet:
        return "the one unit" if size == 1 else f"all {size:,} units"
    return f"{size:,} of the {fleet:,} units"


def _avoided(plan: ReplaceNow) -> str:
    count = f"{number(plan.avoided, 2)} {plural(float(f'{plan.avoided:.2g}'), 'failure')}"
    count = f"about {count}" if np.isfinite(plan.avoided) else counted(plan.avoided, "failure")
    return f"{count} {period_of(plan.internal.ahead)}{interval_of(plan, 'avoided')}"


def _why_none(plan: ReplaceNow) -> str:
    period, gaining = period_of(plan.internal.ahead), plan.table[plan.table["saving"] > 0]
    if len(gaining):
        cheapest = _amount(plan, gaining["price"].min())
        return f"The budget buys no unit that is worth replacing: the cheapest takes {cheapest}."
    if plan.repair_cost is None:
        return f"Replace no unit now: no new one would fail less {period}."
    return f"Replace no unit now: none would save what it costs {period}."


def _on_money(plan: ReplaceNow) -> list[str]:
    spent = _amount(plan, plan.spent)
    if plan.budget is not None:
        budget = _amount(plan, plan.budget)
        spent = f"{'all' if spent == budget else spent} of the budget of {budget}"
    if plan.repair_cost is None:
        return [] if plan.budget is None else [f"That takes {spent}."]
    saved = _amount(plan, plan.saving + plan.spent)
    repairs = f"{saved} in {'discounted ' if plan.discount_rate else ''}repairs"
    if not _has_prices(plan):
        return [f"That saves {repairs}, before the price of the new units."]
    net = _amount(plan, plan.saving)
    return [f"That takes {spent}, and saves {repairs}: {net} net."]


def _on_rest(plan: ReplaceNow) -> list[str]:
    """What more money would bring, or with no prices, where the gain lies."""
    table, size = plan.table, len(plan.worth_replacing)
    if not _has_prices(plan):
        half = 1 + int(np.sum(table["avoided"].iloc[:size].cumsum() < plan.avoided / 2))
        first = "one" if half == 1 else f"{half:,}"
        share = f" Half of the gain lies in the first {first}." if size > _NAMED else ""
        return [f"With no prices, this counts every unit that a new one would beat.{share}"]
    if plan.budget is None:
        return []
    if _is_complete(plan):
        left = _amount(plan, plan.budget - plan.spent)
        reason = "fail less if new" if plan.repair_cost is None else "save what it costs"
        unit = "unit with a price" if table["price"].isna().any() else "unit"
        kept = f"Keep the remaining {left}: no other {unit} would {reason}."
        return [kept] if plan.spent < plan.budget else []
    if plan.repair_cost is None:
        within = plan.curve["avoided"].loc[: 2 * plan.budget].iloc[-1]
        more = f"Twice the budget would avoid about {number(within, 2)} failures in all."
        return [more] if plan.avoided < within < np.inf else []
    others = table[~table["replace"] & (table["saving"] > 0)]
    return [
        f"Another {_amount(plan, others['price'].sum())} would replace the "
        f"{counted(len(others), 'other unit')} that would pay, and save "
        f"{_amount(plan, others['saving'].sum())} more, net."
    ]


def _to_act_on(plan: ReplaceNow) -> pd.DataFrame:
    """The plan's first units, as text."""
    rows, ahead = plan.table[plan.table["replace"]].head(_ROWS), plan.internal.ahead
    records, measure = ahead.fleet.internal, plan.internal.measure
    own = records.covariates.set_axis(records.units).loc[rows.index]
    names = dict.fromkeys(x for x in (measure, *plan.internal.telling, *own) if x in own)
    columns = {}
    for name in list(names)[:_REGISTER_COLUMNS]:
        write = number if own[name].dtype.kind == "f" else label_of
        columns[str(name)] = own[name].astype(object).map(write, na_action="ignore").fillna("")
    if records.ages_known:
        columns[f"Age ({time_name(ahead.internal.calendar.time_unit)})"] = rows["age"].map(number)
    columns["Failures so far"] = rows["failures"].map("{:,}".format)
    for title, name in ("Failures if kept", "if_kept"), ("If replaced", "if_new"):
        columns[title] = rows[name].map(lambda x: number(x) if x >= 10 else f"{x:.2f}")
    if _has_prices(plan) and measure is None:
        columns["Price"] = rows["price"].map(lambda x: _amount(plan, x))
    if plan.repair_cost is not None:
        title = "Net saving" if _has_prices(plan) else "Repairs saved"
        columns[title] = rows["saving"].map(lambda x: _amount(plan, x))
    if plan.repair_cost is not None and _has_prices(plan):
        columns["Chance that it pays"] = rows["p_pays"].map(lambda x: chance(x, rough=True))
    return pd.DataFrame(columns).rename_axis("Unit")
