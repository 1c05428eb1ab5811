"""How much the units will be used over a horizon, and how many a cohort still has."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._errors import BayesRepairError, non_negative
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair._wording import counted, number
from bayesrepair.fleet.records import Records
from bayesrepair.prediction import subjects

PACE = "pace"  # the code of the notes that say what a forecast assumes of these
# Over the whole horizon: one figure for every unit, one for each, or a mapping for some of them.
# Or else a change to the usual, such as "+20%".
Usage: TypeAlias = ArrayLike | Mapping[Any, float]
# A bare "-2" might be a value or a change, so a change by an amount starts with a word.
_CHANGE = re.compile(r"(usual)?([+-]\d+(?:\.\d+)?)(?(1)%?|%)")


def changed_by(values: np.ndarray, change: object) -> np.ndarray | None:
    """After a change such as "+20%" or "usual-2". None if that is no such text."""
    if not (isinstance(change, str) and (parts := _CHANGE.fullmatch(change.replace(" ", "")))):
        return None
    size = float(parts[2])
    return values * (1 + size / 100) if "%" in change else values + size


def at_pace(
    records: Records, horizon: np.ndarray, usage: Usage | None
) -> tuple[Records, list[Note]]:
    """The records with the pace that `usage` gives them, and what is assumed, in words."""
    name, notes = records.usage_name, []
    if usage is not None and name is None:
        raise BayesRepairError(
            f"{option('usage')} needs a log of counts that gives each row's exposure. Read it with "
            f"{option('exposure')}, and fit again."
        )
    if records.pooled:
        units = counted(records.members_now[horizon > 0].sum(), "unit")
        text = f"It covers the {units} that were at risk in each cohort's last interval."
        notes.append(remark(text, PACE))
    if usage is not None:
        changed = changed_by(records.pace * horizon, usage)
        ahead = _by_unit(records, usage if changed is None else changed)
        pace = np.divide(ahead, horizon, 1.0 * records.pace, where=(horizon > 0) & ~np.isnan(ahead))
        records = replace(records, pace=pace)
    if name is not None:
        total = f"{number(records.pace @ horizon)} of {name!r} in all"
        text = f"It assumes {total}, as given."
        if usage is None or np.isnan(ahead).any():
            which = "each unit" if usage is None else "any other unit"
            text = (
                f"It assumes {total}, with {which} used as in the last quarter of its record. To "
                f"change that, give {option('usage')}."
            )
        notes.append(remark(text, PACE))
    return records, notes


def _by_unit(records: Records, usage: Usage) -> np.ndarray:
    """NaN for a unit that a mapping leaves out."""
    if not isinstance(usage, (Mapping, pd.Series)):
        return subjects.spans("usage", usage, records.n_units)
    given = {str(unit): value for unit, value in usage.items()}
    found = np.full(records.n_units, np.nan)
    found[subjects.positions_of(records, list(given), "to give a usage")] = [
        non_negative(f"Unit {unit}'s usage", value) for unit, value in given.items()
    ]
    return found
