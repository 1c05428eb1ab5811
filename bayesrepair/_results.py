"""What every result shares: a few plain sentences over a table, in a terminal or a notebook."""

from __future__ import annotations

import html
import math
from typing import TYPE_CHECKING, SupportsFloat

if TYPE_CHECKING:
    import pandas as pd


class Result:
    def _sentences(self) -> list[str]:
        """The answer first, then its reservations."""
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame:
        return self.to_frame()

    def __repr__(self) -> str:
        table = self._table()
        text = table.to_string(max_rows=25, min_rows=12, float_format=number, na_rep="")
        return "\n".join([*self._sentences(), *[text] * bool(len(table))])

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in self._sentences())
        return text + str(self._table().to_html(max_rows=12, float_format=number, na_rep=""))


def number(value: float, digits: int = 3) -> str:
    """A number for people: about three figures, with no exponent in the everyday range."""
    value = float(value)
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def duration(value: float, time_unit: str | None) -> str:
    unit = time_unit or "time units"
    return f"{number(value, 4)} {unit.removesuffix('s') if value == 1 else unit}"


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"


def counted(count: SupportsFloat, thing: str) -> str:
    return f"{float(count):,.0f} {thing}{'s' * (float(count) != 1)}"
