"""`replace_now`: which units are worth replacing today, given their own histories."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, open_probability
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair.decisions.common import discount_of, priced
from bayesrepair.decisions.replace_now.futures import Futures
from bayesrepair.decisions.replace_now.knapsack import best_within, by_value_for_money
from bayesrepair.decisions.replace_now.new_units import (
    blank_units,
    new_covariates,
    on_fictions,
    telling_apart,
)
from bayesrepair.decisions.replace_now.prices import (
    Amount,
    Money,
    Prices,
    on_column,
    on_small_jobs,
    prices_of,
)
from bayesrepair.decisions.replace_now.result import UNITS, PlanBasis, ReplaceNow
from bayesrepair.fleet.calendar import When
from bayesrepair.fleet.details import has_amounts
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.sources import SourceLike, as_source, opened
from bayesrepair.prediction.averaging import runaway_note, with_limits
from bayesrepair.prediction.bills import repair_cost_of
from bayesrepair.prediction.forecasts import forecast
from bayesrepair.prediction.opening import AGEING, about_ageing, about_units
from bayesrepair.prediction.subjects import CovariateValues, covariate_names


def replace_now(
    source: SourceLike,
    horizon: When,
    fleet: Fleet | None = None,
    *,
    replacement_cost: Prices = 0.0,
    repair_cost: Amount | None = None,
    budget: Amount | None = None,
    covariates: CovariateValues | None = None,
    discount_rate: float = 0.0,
    probability: float = 0.9,
    seed: int | None = None,
) -> ReplaceNow:
    """Which units to replace today, and what that would save.

    A unit is set against a new one in its place, drawn afresh from the population. The saving is
    `repair_cost` times the failures avoided, less `replacement_cost`.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        horizon: The time over which savings count, written as for `forecast`.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        replacement_cost: The price of a new unit: a number, a column of the units, a sum of
            products such as "2000 + 450 * length_m", or a mapping from each unit to its price.
        repair_cost: The cost of one repair, by default as `costs` has it. Where there is none,
            the saving is in failures. With a `budget`, 0 asks for that too.
        budget: The most to spend, in the unit of `replacement_cost`, such as 20000 or "£20,000".
            The plan is the one with the largest saving within it.
        covariates: What the new units are, by column. In the rest each is like the one it replaces.
            A price is that of the new unit's columns.
        discount_rate: Such as 0.05, for each year, or for each time unit where the log has no
            calendar. It discounts the cost of repairs.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002), br.GammaFrailty(variance=1))
        >>> seats = br.dataset("valve_seats")
        >>> plan = br.replace_now(known, 365, seats, replacement_cost=400, budget=1000)
        >>> plan.worth_replacing[0], plan.spent
        ('409', 800.0)
    """
    source = opened(source)
    ageing, of_ageing = about_ageing(source, "replace_now", fleet, as_forecast=True)
    is_apart = any(note.code == AGEING for note in of_ageing)
    source = as_source(source, "replace_now", with_optional=True) if is_apart else ageing
    ageing, units, _ = about_units(ageing, "replace_now", fleet)
    records = units.internal
    if records.pooled:
        raise BayesRepairError(
            "replace_now needs each unit's own history, and this log has cohorts."
        )
    open_probability("probability", probability)
    money = Money(records.currency)
    budget, repair_cost = money.amount("budget", budget), money.amount("repair_cost", repair_cost)
    some, on_models = telling_apart(source, covariates)
    if some is not None:
        source, ageing = some, ageing if is_apart else some
    register, on_new = new_covariates(ageing, records, covariates)
    prices, on_prices = prices_of(replacement_cost, replace(records, covariates=register), money)
    by_count = budget is not None and not repair_cost and _as_given(replacement_cost) == 1
    repair_cost, on_cost = _repair_cost(
        0.0 if by_count else repair_cost, units, prices, budget, discount_rate
    )

    kept = forecast(source, horizon, fleet, probability=probability, seed=seed)
    discount, on_discount = discount_of(discount_rate, kept.internal.calendar)
    new = blank_units(records, np.zeros(records.n_units), register)
    futures = Futures.of(kept, ageing if is_apart else None, new, seed)
    table = _compared(futures, prices, repair_cost, discount)
    gains = np.where(kept.in_service, table["saving"], 0.0)
    chosen = best_within(gains, prices, math.inf if budget is None else budget)
    limits = futures.limits_of_avoided(np.flatnonzero(chosen), probability)
    plan, curve = table[chosen], _curve(table.iloc[by_value_for_money(gains, prices)])
    own_columns = records.covariates.set_axis(table.index)
    table = table.assign(replace=chosen)
    table = table.join(own_columns.rename(columns={name: f"{name}_in_register" for name in table}))
    table = table[kept.in_service.values].sort_values(["replace", "saving"], ascending=False)

    longest, measure = float(np.max(kept.horizon)), UNITS if by_count else None
    if isinstance(replacement_cost, str) and replacement_cost in records.covariates:
        if repair_cost is None:  # it may well hold lengths
            measure = replacement_cost
        else:
            on_prices += on_column(replacement_cost)
    on_new += on_fictions(ageing, register[chosen], longest)
    on_prices += on_small_jobs(prices[chosen])
    notes = (
        *of_ageing,
        *on_models,
        *on_new,
        *on_prices,
        *on_cost,
        *on_discount,
        *_on_futures(futures),
    )
    return ReplaceNow(
        table=table,
        worth_replacing=tuple(table.index[table["replace"]]),
        horizon=longest,
        replacement_cost=_as_given(replacement_cost),
        repair_cost=repair_cost,
        notes=(*notes, *kept.notes),
        internal=PlanBasis(kept, measure, covariate_names(ageing)),
        budget=budget,
        spent=min(math.fsum(plan["price"]), math.inf if budget is None else budget),
        saving=float(plan["saving"].sum()),
        **with_limits("avoided", plan["avoided"].sum(), *limits),
        probability=probability,
        discount_rate=float(discount_rate),
        curve=curve,
    )


def _as_given(prices: Prices) -> float | str | None:
    if isinstance(prices, str):
        return prices
    return None if hasattr(prices, "items") else float(prices)


def _repair_cost(
    cost: float | None, fleet: Fleet, prices: np.ndarray, budget: float | None, discount: float
) -> tuple[float | None, list[Note]]:
    """None where the saving is to be in failures."""
    if budget is not None and not (prices > 0).any():
        raise BayesRepairError(
            f"A budget needs prices. Give {option('replacement_cost')}: a number, or a column "
            "such as the units' length. For a budget of so many units, give 1."
        )
    notes: list[Note] = []
    if cost is None and has_amounts(fleet.internal, "cost"):
        cost, notes = repair_cost_of(fleet)
    if cost == 0 and budget is not None:
        cost = None
    if cost is None and budget is None and (prices > 0).any():
        raise BayesRepairError(
            f"Give {option('repair_cost')}, or read a log that has each failure's cost. Or give "
            f"{option('budget')}, to avoid the most failures within it."
        )
    if cost is None and discount:
        raise BayesRepairError(
            f"{option('discount_rate')} discounts the cost of repairs, and there is none. Give "
            f"{option('repair_cost')}, or leave it out."
        )
    return cost, notes


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _compared(
    futures: Futures, prices: np.ndarray, repair_cost: float | None, discount: float
) -> pd.DataFrame:
    """A row for every unit. With no repair cost, any failure avoided pays."""

    def less(kept: np.ndarray, new: np.ndarray) -> np.ndarray:
        same = np.isclose(kept, new, rtol=1e-9, atol=0)
        return np.where(same, 0.0, kept - new)

    records, (if_kept, if_new) = futures.kept.fleet.internal, futures.failures()
    worth_kept, worth_new = futures.discounts(discount)
    each, paid = (1.0, 0 * prices) if repair_cost is None else (repair_cost, prices)
    gap = paid / np.maximum(each * worth_kept, 1e-300)
    columns = {
        "age": records.end,
        "failures": records.counts,
        "if_kept": if_kept,
        "if_new": if_new,
        "saving": priced(each, less(worth_kept * if_kept, worth_new * if_new)) - paid,
        "p_pays": futures.chance_of_lead(gap, worth_new / worth_kept) + 0 * prices,
        "avoided": less(if_kept, if_new),
        "price": prices,
    }
    return pd.DataFrame(columns, pd.Index(records.units, name="unit"))


def _curve(ranked: pd.DataFrame) -> pd.DataFrame:
    """What the first so many units bring. No plan does better for the same money."""
    steps = ranked[["price", "avoided", "saving"]].assign(units=1)
    totals = pd.DataFrame({name: np.append(0, np.cumsum(x)) for name, x in steps.items()})
    totals = totals.drop_duplicates("price", keep="last").set_index("price")
    return totals.rename_axis("budget")[["units", "avoided", "saving"]]


def _on_futures(futures: Futures) -> Iterator[Note]:
    kept = futures.kept
    if not futures.is_stable:
        finite = bool(np.isfinite(kept.total_expected + futures.stand_ins.total_expected))
        advice = "So this ranks the units by their medians."
        yield runaway_note("the expected saving", advice, finite)
    if any(model.frailty is not None for model in kept.internal.source.models):
        text = (
            "It assumes that a weak unit's fault goes with it, and is not in its site or its duty."
        )
        yield remark(text, "own-fault")
    if not kept.fleet.internal.ages_known:
        text = "The units' ages are unknown, so the log cannot show what a new one gains by youth."
        yield Note(text, "ages-unknown", plain=text)
