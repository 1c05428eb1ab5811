"""One cell as text."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd

DITTOS = {'"', "''", "〃"}  # marks for the same as in the row above
_INVISIBLE = re.compile("[\x00\u200b\ufeff\ud800-\udfff]")


def clean(text: str) -> str:
    if text.isascii() and "\0" not in text:
        return text.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ").strip()


def cell_text(cell: object) -> str:
    """A cell of any type as text. The number 7.0 is "7", since it may be an identifier."""
    if isinstance(cell, str):
        return clean(cell)
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating):
        whole = float(cell).is_integer() and abs(float(cell)) < 1e18
        return "" if np.isnan(cell) else str(int(cell) if whole else float(cell))
    if isinstance(cell, bytes):
        return clean(cell.decode(errors="backslashreplace"))
    return clean(str(cell))


def quoted(text: str) -> str:
    """A user's text, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
