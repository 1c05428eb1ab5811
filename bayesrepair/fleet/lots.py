"""The production lot of each unit, from the column of that name among its covariates."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair.fleet.records import Records

BLANK = "(blank)"
_LOT = re.compile(r"(production)?(lot|batch)(no|nr|num|number|id|code|name)?")


class Lots(NamedTuple):
    """A log with no column of lots is one lot, whose name is empty."""

    names: tuple[str, ...]  # by their dates if they have any, and else in the log's order
    of_unit: np.ndarray  # positions in `names`
    column: str | None

    def units(self, lot: int) -> np.ndarray:
        """The positions of one lot's units."""
        return np.flatnonzero(self.of_unit == lot)


def lots_of(records: Records) -> Lots:
    """From a column such as "lot", "Lot No." or "batch"."""
    spelled = {re.sub(r"[\W_]+", "", str(name).casefold()): name for name in records.covariates}
    found = sorted(filter(_LOT.fullmatch, spelled), key=lambda name: ("lot" not in name, len(name)))
    if not found:
        return Lots(("",), np.zeros(records.n_units, dtype=np.int64), None)
    column = spelled[found[0]]
    codes, names = group_labels(records.covariates[column])
    first = pd.Series(records.in_service).groupby(codes).min().to_numpy()
    order = np.argsort(first, kind="stable") if np.isfinite(first).all() else np.arange(len(first))
    return Lots(tuple(names[i] for i in order), np.argsort(order)[codes], str(column))


def group_labels(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each value's position among their distinct labels, and those in order of first use."""
    codes, found = pd.factorize(values, use_na_sentinel=False)
    labels = np.array([BLANK if pd.isna(value) else label_of(value) for value in found], object)
    merged, distinct = pd.factorize(labels)
    return merged[codes], list(distinct)


def members_of(group: np.ndarray) -> list[np.ndarray]:
    """The positions of each group's units."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def label_of(value: object) -> str:
    """A category as text, where 3.0 is "3"."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
