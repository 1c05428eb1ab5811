"""Numbers and money as people type them, read by the reader's own rules."""

from __future__ import annotations

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._wording import listed
from bayesrepair.reading.values.amounts import currencies_of, without_currency
from bayesrepair.reading.values.numerals import is_missing, likely_mark, parse_numbers
from bayesrepair.reading.values.table import Column, Table


def numbers_in(table: Table, column: Column, is_money: bool) -> tuple[np.ndarray, str | None]:
    """Its cells, and the currency that they name. A cell that is no number stays as text."""
    named = currencies_of(column, ~column.blank) if is_money else ()
    if len(named) > 1:
        raise BayesRepairError(f"{table.name} has prices in {listed(named)}. Convert them to one.")
    plain = without_currency(column) if is_money else column
    if (mark := likely_mark(table, plain)[0] or table.usual_decimal) is None:
        raise BayesRepairError(
            f"In {table.name}, {column.name!r} could have decimal marks or thousands separators. "
            "Write its numbers with no separator."
        )
    numbers = parse_numbers(plain, mark)
    cells = np.where(np.isnan(numbers) & ~is_missing(column), column.each(), numbers)
    return cells, next(iter(named), None)
