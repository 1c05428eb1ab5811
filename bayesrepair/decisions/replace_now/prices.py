"""The price of replacing each unit: one number, a column, a formula, or one for each name."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, non_negative
from bayesrepair._notes import Note
from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed, percent
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.prediction.subjects import positions_of

Prices: TypeAlias = float | str | Mapping[Any, float] | pd.Series
_PLUS = re.compile(r"(?<!\d[eE])\+")  # but not that of 1e+3
_SIGNED = re.compile(
    r"-?([$£€]) ?(\d+|\d{1,3}(,\d{3})+)(\.\d\d?)?"
)  # not €12.000, which is unclear
_CODES = {"GBP": "£", "EUR": "€"}
_MONEY = re.compile(r"cost|price|quote|value|[$€£]", re.IGNORECASE)
# A plan is of odds and ends if a quarter of its units, and ten or more, take 2% of its money.
_MANY, _FEWEST, _TRIFLE = 0.25, 10, 0.02


def prices_of(given: Prices, records: Records) -> tuple[np.ndarray, list[Note]]:
    """Over the units, with NaN where one has no price."""
    if isinstance(given, str):
        prices = np.zeros(records.n_units) + _worked_out(given, records)
    elif isinstance(given, (Mapping, pd.Series)):
        names = [label_of(unit) for unit, _ in given.items()]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise BayesRepairError(f"Unit {twice} has two prices. Keep one.")
        prices = np.full(records.n_units, np.nan)
        values = pd.Series([price for _, price in given.items()], dtype=object)
        prices[positions_of(records, names, "to price")] = _numbers(
            values, np.array(names), records.currency
        )
    else:
        return np.full(records.n_units, non_negative("replacement_cost", given)), []
    running = ~records.retired
    if (bad := running & ((prices < 0) | np.isinf(prices))).any():
        non_negative(f"The price of unit {records.units[bad][0]}", prices[bad][0])
    if running.any() and np.isnan(prices[running]).all():
        raise BayesRepairError(f"{option('replacement_cost')} gives no unit in service a price.")
    notes = []
    for odd, what, so in (
        (np.isnan(prices), "no price", "left out of the plan"),
        (prices == 0, "a price of 0", "taken to cost nothing to replace"),
    ):
        if len(units := records.units[odd & running]):
            plain = f"With {what}, {counted(len(units), 'unit')} had to be {so}"
            notes.append(Note(f"{plain}: {listed(units, 3)}.", "odd-price", plain=f"{plain}."))
    return prices, notes


def on_column(column: str) -> list[Note]:
    """For prices that are set against the cost of repairs, and whose name may not be of money."""
    if _MONEY.search(column):
        return []
    plain = f"This takes each unit's {column} to be its price, in the same money as a repair."
    remedy = (
        f"If it is not, multiply it by a price, as in '450 * {column}'. Or give a budget and "
        f"{option('repair_cost', 0)}, to avoid the most failures."
    )
    return [Note(f"{plain} {remedy}", "odd-price", plain=plain)]


def on_small_jobs(planned: np.ndarray) -> list[Note]:
    """For a plan's prices. One by size alone makes a stub of pipe look nearly free to dig up."""
    spent = np.cumsum(np.sort(planned[planned > 0]))
    small = int(np.sum(spent <= _TRIFLE * spent.max(initial=0)))
    if small < max(_FEWEST, _MANY * len(planned)):
        return []
    plain = (
        f"{small:,} of the plan's units are so small that together they take only "
        f"{percent(_TRIFLE)} of what it spends. They may not be worth a job each."
    )
    remedy = "To allow for that, add what any job costs to the price, as in '5000 + 450 * length'."
    return [Note(f"{plain} {remedy}", "small-jobs", plain=plain)]


def _worked_out(formula: str, records: Records) -> Any:
    """A sum of products, of numbers and columns."""
    if formula in records.covariates:
        return _factor(formula, records)
    terms = (term.split("*") for term in _PLUS.split(formula))
    return sum(math.prod(_factor(name.strip(), records) for name in term) for term in terms)


def _factor(name: str, records: Records) -> Any:
    if name in records.covariates:
        return _numbers(records.covariates[name], records.units, records.currency)
    if _SIGNED.fullmatch(name):
        return _numbers(pd.Series([name]), records.units[:1], records.currency)[0]
    try:
        return float(name)
    except ValueError:
        offered = listed(map(repr, records.covariates), 12) if records.covariates.size else "none"
        raise BayesRepairError(
            f"{option('replacement_cost')} has {name!r}, which is neither a number nor a column of "
            f"the units. They have {offered}. Write a number, a column, or a sum of products such "
            "as '2000 + 450 * length_m'."
        ) from None


def _without_sign(value: object) -> object:
    is_money = isinstance(value, str) and _SIGNED.fullmatch(value.strip())
    return re.sub(r"[^-\d.]", "", str(value)) if is_money else value


def _require_one_currency(values: pd.Series, currency: str | None) -> None:
    """A $ may stand for any of several currencies, and so clashes only with pounds and euros."""
    cells = (_SIGNED.fullmatch(x.strip()) for x in values.unique() if isinstance(x, str))
    signs = {found[1] for found in cells if found}
    own = _CODES.get(currency or "", currency)
    if signs and own and (own in ("£", "€") or "$" not in signs):
        signs.add(own)
    if len(signs) > 1:
        raise BayesRepairError(
            f"The prices and the log's costs are in {listed(sorted(signs))}. Convert them to one."
        )


def _numbers(values: pd.Series, units: np.ndarray, currency: str | None) -> np.ndarray:
    _require_one_currency(values, currency)
    values = values.astype(object).map(_without_sign)
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    blank = (values.isna() | (values.astype(str).str.strip() == "")).to_numpy()
    if (bad := np.isnan(numbers) & ~blank).any():
        raise BayesRepairError(
            f"A price must be a number or blank, and unit {units[bad][0]} has "
            f"{values[bad].iloc[0]!r}. Write it as 1200.50, or name another column."
        )
    return numbers
