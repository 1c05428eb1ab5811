"""The result of `spares`, and its wording."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._notes import Note
from bayesrepair._results import Advice, Result, advice, brief_table, sentences, with_notes
from bayesrepair._wording import (
    chance,
    counted,
    duration,
    listed,
    money,
    number,
    percent,
    time_name,
)

_SHOWN = 8  # the parts that a first page has room for
_MOST_NAMED = 5  # and one sentence


@dataclass(frozen=True, eq=False, repr=False)
class Spares(Result):
    """The least `stock` whose chance of lasting the horizon, `coverage`, meets the service level.

    It is infinite where failures run away. `curve` holds, over `stock`, the `coverage` and the
    expected `shortage` and `left_over`. The shortage is missing where the mean is not stable.

    With `by`, `parts` has a row for each part, the most urgent first: its `failures` on record, its
    `lead_time`, the demand `expected` in that, its `stock` and its `coverage`. Stock `on_hand` adds
    `coverage_now` and the `order`, and a `price` adds `stock_value` and `order_value`. `stock` is
    then the parts' sum, `coverage` their mean, `horizon` the longest lead time, and
    `median_demand` is missing.

    `levels` has the same totals at the service level and at others near it.
    """

    stock: float
    coverage: float
    service_level: float
    horizon: float
    n_units: int
    median_demand: float
    curve: xr.Dataset
    time_unit: str | None
    notes: tuple[Note, ...]
    levels: pd.DataFrame
    parts: pd.DataFrame | None = None
    currency: str | None = None

    def to_frame(self) -> pd.DataFrame:
        """A row for each part, or with no `by` for each stock."""
        return self.curve.to_dataframe() if self.parts is None else self.parts


@brief_table.register
def _main_rows(plan: Spares) -> pd.DataFrame:
    if plan.parts is not None:
        shown = ["failures", "lead_time", "expected", "stock", "coverage", "on_hand", "order"]
        return plan.parts.filter(
            [*shown, "order_value" if "order" in plan.parts else "stock_value"]
        )
    levels = (0.5, 0.8, 0.9, 0.95, 0.99, plan.service_level)
    rows = np.unique(np.searchsorted(plan.curve.coverage, np.array(levels) - 1e-12))
    return plan.to_frame().iloc[rows[rows < plan.curve.sizes["stock"]]].dropna(axis=1)


@sentences.register
def _about_spares(plan: Spares) -> list[str]:
    if np.isinf(plan.stock):
        return with_notes([f"{_answer(plan)} Try a shorter horizon or a lower level."], plan.notes)
    enough = f"{chance(plan.coverage)}, against the {percent(plan.service_level)} asked for."
    if plan.parts is None:
        lines = [
            f"{_answer(plan)} The chance that this is enough is {enough}",
            f"The median demand is {number(plan.median_demand)}, at one spare for each failure "
            "and with no resupply.",
        ]
    else:
        lines = [_answer(plan), f"The average part's chance of lasting is {enough}"]
    return with_notes([*lines, *_order(plan), *_values(plan)], plan.notes)


@advice.register
def _for_a_manager(plan: Spares) -> Advice:
    if plan.parts is not None:
        actions = [*_order(plan), *_habits(plan.parts, plan.service_level)]
        worth = [*_risk_removed(plan.parts), *_values(plan)]
        question = "How many of each part should we stock?"
        stocks = (f"{x:,.0f} of {name}" for name, x in plan.parts["stock"].items())
        named = f"That is {listed(stocks, _MOST_NAMED if len(plan.parts) > _MOST_NAMED else None)}."
        return Advice(
            question, _answer(plan), actions, worth, _first_parts(plan, plan.parts), named
        )
    question = "How many spares should we stock?"
    if np.isinf(plan.stock):
        return Advice(question, _answer(plan), ["Plan for a shorter time, or accept more risk."])
    actions = [*_order(plan), "Reorder whenever the spares fall below this stock."]
    margin = (
        f"The chance that this stock is enough is {chance(plan.coverage)}. The usual need is "
        f"about {counted(plan.median_demand, 'spare')}, and the rest is a margin."
    )
    table = _as_shown(plan, plan.levels.reset_index(), ["service_level", "stock", "order"])
    return Advice(question, _answer(plan), actions, [margin, *_values(plan)[:1]], table)


def _answer(plan: Spares) -> str:
    level, length = percent(plan.service_level), duration(plan.horizon, plan.time_unit)
    stock = counted(plan.stock, "spare")
    if (parts := plan.parts) is not None:
        length = length if np.ptp(parts["lead_time"]) == 0 else "its lead time"
        return (
            f"Stock {stock} across {counted(len(parts), 'part')}, so that each part has at least "
            f"a {level} chance of lasting {length}."
        )
    need = f"{counted(plan.n_units, 'unit')} for {length}"
    if np.isinf(plan.stock):
        return (
            f"No stock that can be computed covers {need} with {level} probability: failures may "
            "run away."
        )
    return f"Stock {stock} to cover {need}."


def _order(plan: Spares) -> list[str]:
    if "order" not in (totals := plan.levels.loc[plan.service_level]):
        return []
    if not totals["order"]:
        return ["Order nothing now, since the stock on hand is enough."]
    what = counted(totals["order"], "spare")
    if plan.parts is not None:
        what += f" of {counted((plan.parts['order'] > 0).sum(), 'part')}"
    cost = f", for {money(totals['order_value'], plan.currency)}" if "order_value" in totals else ""
    return [f"Order {what} now{cost}."]


def _values(plan: Spares) -> list[str]:
    """What the stock is worth, and what the service levels on either side would take."""
    levels, is_priced = plan.levels, "stock_value" in plan.levels
    if not (is_priced or plan.parts is not None):
        return []

    def amount(level: float) -> str:
        if not is_priced:
            return counted(levels["stock"][level], "spare")
        text = money(levels["stock_value"][level], plan.currency)
        if "order_value" in levels:
            text += f" (an order of {money(levels['order_value'][level], plan.currency)})"
        return text

    lower = levels.index[levels.index < plan.service_level][-1:]
    higher = levels.index[levels.index > plan.service_level]
    others = [f"{amount(x)} at {percent(x)}" for x in (*lower, *higher[-1:])]
    lines = [f"Other service levels would take a stock of {' or '.join(others)}."]
    if is_priced:
        value = money(levels["stock_value"][plan.service_level], plan.currency)
        lines.insert(0, f"The stock for {percent(plan.service_level)} is worth {value}.")
    return lines


def _habits(parts: pd.DataFrame, level: float) -> list[str]:
    lines = ["Reorder a part whenever it falls below its stock."]
    if "order" in parts and len(urgent := parts.index[parts["order"] > 0][:3]):
        lines.insert(0, f"Start with {listed(urgent)}, where the risk of running out is greatest.")
    unstocked = (parts["stock"] == 0) & (parts["expected"] > 0)
    if unstocked.any():
        lines.append(
            f"The list has no stock for {counted(unstocked.sum(), 'part')}, each with at most a "
            f"{percent(round(1 - level, 9))} chance of being needed in its lead time. Keep one "
            "anyway of any that you cannot wait for."
        )
    return lines


def _risk_removed(parts: pd.DataFrame) -> list[str]:
    after = 1 - parts.filter(["coverage", "coverage_now"]).max(axis=1)
    short = f"{_roughly(after.sum())} of the {counted(len(parts), 'part')}"
    if "order" not in parts or not parts["order"].any():
        return [f"Expect {short} to run out before an order could arrive."]
    if (today := (1 - parts["coverage_now"]).sum()) < 1:
        short, before = (
            f"{number(after.sum(), 1)} of the {counted(len(parts), 'part')}",
            number(today, 1),
        )
    else:
        before = _roughly(today)
    return [
        f"After the order, expect {short} to run out within a lead time, against {before} "
        "with today's stock."
    ]


def _roughly(count: float) -> str:
    return "fewer than one" if count < 1 else f"about {count:,.0f}"


def _first_parts(plan: Spares, parts: pd.DataFrame) -> pd.DataFrame:
    if "order" in parts and parts["order"].any():
        parts = parts[parts["order"] > 0]
    columns = ["lead_time", "stock", "on_hand", "order"]
    columns.insert(1, "coverage_now" if "order" in parts else "expected")
    first = parts.head(_SHOWN)
    table = _as_shown(plan, first, columns)
    table.insert(0, "Part", first.index)
    return table


def _as_shown(plan: Spares, table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Those of these columns that it has, and then a value, as text under readable headings."""
    forms = {
        "service_level": ("Service level", percent),
        "lead_time": (f"Lead time ({time_name(plan.time_unit)})", number),
        "expected": ("Usual need", lambda x: number(x, 2)),
        "coverage_now": ("Risk of running out now", lambda x: chance(1 - x, rough=True)),
        "stock": ("Stock", number),
        "on_hand": ("On hand", number),
        "order": ("Order", number),
        "stock_value": ("Value", lambda x: money(x, plan.currency)),
        "order_value": ("Cost of order", lambda x: money(x, plan.currency)),
    }
    kept = table.filter([*columns, "order_value" if "order" in table else "stock_value"])
    shown = {forms[name][0]: kept[name].map(forms[name][1], na_action="ignore") for name in kept}
    return pd.DataFrame(shown).fillna("").reset_index(drop=True)
