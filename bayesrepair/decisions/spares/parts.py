"""What `by` means: which part each unit is, or which part each failure took."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, Severity
from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed
from bayesrepair.fleet.details import has_causes
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.lots import BLANK, group_labels
from bayesrepair.fleet.records import CAUSE, Records
from bayesrepair.reading.vocabulary import key, mentions

UNIT = "unit"
# The key of a column's name, where that column plainly holds part numbers.
PART_COLUMN = re.compile(
    r"(failed|replaced|spare)?(part|component|sku|pn|nsn)(no|nr|num|number|id|code|name|type)?"
    r"|(material|item|article|stock)(no|nr|num|number|code)"
)


class PartKey(NamedTuple):
    """Parts are the failures' causes, the units themselves, or the values of the units' column."""

    column: str | None  # None unless it is one of the units' covariates
    is_cause: bool = False

    def of_units(self, records: Records) -> np.ndarray:
        """Each unit's part, which may be BLANK."""
        if self.column is None:
            return records.units
        codes, labels = group_labels(records.covariates[self.column])
        return np.array(labels, dtype=object)[codes]

    def of_failures(self, records: Records) -> np.ndarray:
        """The same for each failure."""
        if self.is_cause:
            return np.where(records.details[CAUSE] == "", BLANK, records.details[CAUSE])
        return self.of_units(records)[records.owners]

    def named_in(self, log: Records, asked: Records) -> pd.Series:
        """By part: whether it is in use, by some unit that is asked about and has not retired."""
        if self.is_cause:
            return pd.Series(True, pd.unique(self.of_failures(log))).drop(BLANK, errors="ignore")
        own = self.of_units(asked)
        labels = pd.Index(np.append(own, self.of_units(log)), dtype=object).unique()
        return pd.Series(labels.isin(own[~asked.retired]), labels).drop(BLANK, errors="ignore")

    def is_in(self, records: Records) -> bool:
        """Whether these records say which part is which."""
        return has_causes(records) if self.is_cause else self.column in (None, *records.covariates)


def _own_name(log: Fleet, role: str) -> str:
    return log.internal.headings.get(role, role)


def part_key(by: str, fleet: Fleet, fitted: Fleet | None) -> PartKey:
    """From the argument `by`."""
    columns = list(fleet.internal.covariates)
    logs = [log for log in (fleet, fitted) if log is not None]
    if isinstance(by, str):
        if found := [x for x in columns if x == by] or [x for x in columns if key(x) == key(by)]:
            return PartKey(found[0])
        for log in logs:
            if key(by) in (CAUSE, key(_own_name(log, CAUSE))) and has_causes(log.internal):
                return PartKey(None, is_cause=True)
            if key(by) in (UNIT, key(_own_name(log, UNIT))):
                return PartKey(None)
    on_failures = f"give {option('by', CAUSE)}"
    if not any(has_causes(log.internal) for log in logs):
        on_failures = f"analyze the log again with {option('cause')} naming it, and {on_failures}"
    raise BayesRepairError(
        f"{option('by')} must say which part is which, and these units have no column {by!r}. They "
        f"have {listed(map(repr, columns), 12) or 'none'}. If a column names each failure's part, "
        f"{on_failures}. If each unit is a part number, give {option('by', UNIT)}."
    )


def on_shared_stock(fleet: Fleet) -> list[Note]:
    """A note for an answer with no `by`, if the log tells parts or causes apart."""
    records = fleet.internal
    kinds = {str(name): x.nunique() for name, x in records.covariates.items()}
    if not mentions(
        unit := _own_name(fleet, UNIT), "thing"
    ):  # a "component" may be one of many alike
        kinds[unit] = records.n_units
    kinds = {name: size for name, size in kinds.items() if PART_COLUMN.fullmatch(key(name))}
    if has_causes(records):
        kinds[_own_name(fleet, CAUSE)] = len(set(records.details[CAUSE]) - {""})
    if (name := next((name for name, size in kinds.items() if size > 1), None)) is None:
        return []
    are_parts = PART_COLUMN.fullmatch(key(name))
    plain = (
        "One shared stock assumes that any spare can stand in for any other, and the log has "
        f"{counted(kinds[name], 'different part' if are_parts else 'cause')}."
    )
    text = f"{plain} For a stock of each, give {option('by', name)}."
    return [Note(text, "shared-stock", Severity.CAUTION if are_parts else Severity.REMARK, plain)]
