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
from bayesrepair.decisions.typed_numbers import numbers_in
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.prediction.subjects import positions_of
from bayesrepair.reading.values.table import Column, Table

Amount: TypeAlias = float | str  # such as 20000 or "£20,000"
Prices: TypeAlias = float | str | Mapping[Any, float] | pd.Series
_PLUS = re.compile(r"(?<!\d[eE])\+")  # but not that of 1e+3
# Only these signs stand for one currency, which has no other. A $ or a kr may be any of several.
_CODES = {"£": "GBP", "€": "EUR"}
_MONEY = re.compile(r"cost|price|quote|value|[$€£]", re.IGNORECASE)
# A plan is of odds and ends if a quarter of its units, and ten or more, take 2% of its money.
_MANY, _FEWEST, _TRIFLE = 0.25, 10, 0.02


class Money:
    """Reads the amounts of one plan, which must all be in the currency of its log."""

    def __init__(self, currency: str | None) -> None:
        self._named = [currency] if currency else []

    def amount(self, name: str, given: Amount | None) -> float | None:
        """For the argument of this name."""
        if isinstance(given, str):
            (given,) = self.cells(name, given, [given])
        return None if given is None else non_negative(name, given)

    def cells(self, argument: str, name: str, values: list[Any]) -> np.ndarray:
        """As `numbers_in` gives them, for a column of this name."""
        column = Column.of_cells(name, values)
        # £12,000 is plain enough, but €12.000 may be twelve or twelve thousand.
        unclear = any(isinstance(x, str) and "." in x and _number_in(x) is None for x in values)
        table = Table(option(argument), [column], np.arange(len(values)), None if unclear else ".")
        cells, currency = numbers_in(table, column, is_money=True)
        if currency is not None:
            if other := next((x for x in self._named if _surely_differ(x, currency)), None):
                raise BayesRepairError(
                    f"{option(argument)} is in {currency}, and other amounts are in {other}. "
                    "Convert them to one."
                )
            self._named.append(currency)
        return cells


def _number_in(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _surely_differ(*currencies: str) -> bool:
    first, second = names = [_CODES.get(x, x) for x in currencies]
    if set(names) & set(_CODES.values()) or all(re.fullmatch("[A-Z]{3}", x) for x in names):
        return first != second
    return first[-1] != second[-1] and not (first[-1].isalpha() or second[-1].isalpha())


def prices_of(given: Prices, records: Records, money: Money) -> tuple[np.ndarray, list[Note]]:
    """Over the units, with NaN where one has no price."""
    if isinstance(given, str):
        prices = np.zeros(records.n_units) + _worked_out(given, records, money)
    elif isinstance(given, (Mapping, pd.Series)):
        names = [label_of(unit) for unit, _ in given.items()]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise BayesRepairError(f"Unit {twice} has two prices. Keep one.")
        prices = np.full(records.n_units, np.nan)
        values = pd.Series([price for _, price in given.items()], dtype=object, name="prices")
        prices[positions_of(records, names, "to price")] = _numbers(values, np.array(names), money)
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


def _worked_out(formula: str, records: Records, money: Money) -> Any:
    """A sum of products, of numbers and columns."""
    if formula in records.covariates:
        return _factor(formula, records, money)
    terms = (term.split("*") for term in _PLUS.split(formula))
    return sum(math.prod(_factor(x.strip(), records, money) for x in term) for term in terms)


def _factor(name: str, records: Records, money: Money) -> Any:
    if name in records.covariates:
        return _numbers(records.covariates[name], records.units, money)
    (number,) = money.cells("replacement_cost", name, [name])
    if isinstance(number, str) or math.isnan(number):
        offered = listed(map(repr, records.covariates), 12) if records.covariates.size else "none"
        raise BayesRepairError(
            f"{option('replacement_cost')} has {name!r}, which is neither a number nor a column of "
            f"the units. They have {offered}. Write a number, a column, or a sum of products such "
            "as '2000 + 450 * length_m'."
        )
    return number


def _numbers(values: pd.Series, units: np.ndarray, money: Money) -> np.ndarray:
    typed = [int(x) if isinstance(x, bool) else x for x in values.tolist()]  # as in 50 * is_buried
    cells = money.cells("replacement_cost", str(values.name), typed)
    for unit, cell in zip(units, cells, strict=True):
        if isinstance(cell, str):
            raise BayesRepairError(
                f"A price must be a number or blank, and unit {unit} has {cell!r}. Write it as "
                "1200.50, or name another column."
            )
    return cells.astype(float)
