"""The currency of a log's costs, from their cells or their heading."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from bayesrepair.reading.names import CURRENCIES
from bayesrepair.reading.table import Column

# In a cell, any three capitals are a code. A heading has other abbreviations, so it needs a list.
IN_A_CELL = r"[A-Z]{0,2}\p{Sc}|\b[A-Z]{3}\b|\bkr\b\.?|zł|Kč"
_IN_A_HEADING = re.compile(rf"\b[A-Z]{{1,2}}\$|[$€£¥₹₩]|(?i:(?<![a-z])(?:{CURRENCIES})(?![a-z]))")
_THOUSANDS = re.compile(r"(?i)\b(k|m|mn|000s?|thousands?|millions?)\b")


def currencies_of(column: Column, rows: np.ndarray) -> Counter[str]:
    """Those that the amounts in these rows name, each with its number of rows."""
    if column.text is not None and column.plain_numbers is None:
        amounts = column.text.filter(
            rows & np.asarray(pc.match_substring_regex(column.text, r"\d"))
        )
        signs = pc.extract_regex(amounts, f"(?P<sign>{IN_A_CELL})").drop_null().field("sign")
        if len(signs):
            return Counter(signs.to_pylist())
    # "Cost (k$)" is in thousands, which a sign on the figures would hide.
    if (found := _IN_A_HEADING.search(column.name)) and not _THOUSANDS.search(column.name):
        return Counter({found[0].upper(): int(rows.sum())})
    return Counter()
