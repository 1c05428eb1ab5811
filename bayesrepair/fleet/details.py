"""The causes, costs and downtimes of a fleet's failures, ready to be used."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, Severity
from bayesrepair._spelling import option
from bayesrepair._trees import pick
from bayesrepair.fleet.records import CAUSE, COST, DOWNTIME, Records

AMOUNTS = {"cost": COST, "downtime": DOWNTIME}  # by the word that users give
OTHER, UNRECORDED = "(other causes)", "(not recorded)"
_MOST_CAUSES, _FEWEST_FAILURES = 10, 5
# A label with no other words than these is a way of saying that the cause is not known.
_VAGUE = re.compile(
    "unk(nown)?|un(determined|specified|identified|classified|assigned|defined|clear|coded)|others?"
    "|misc(ellaneous)?|general|various|none|null|blank|missing|tb[acd]|n|a|na|no|not|known|given"
    "|recorded|specified|determined|stated|applicable|available|found|see|notes?|comments?|code"
    "|causes?|failure|fault|reason|desconocid[oa]|otr[oa]s?|varios|desconhecid[oa]|outr[oa]s?|causa"
    "|inconnue?|autres?|divers|unbekannt|sonstige[sr]?|andere|ursache"
)


class Amounts(NamedTuple):
    """Costs or downtimes, with NaN for a blank, and the number of failures that had each."""

    each: np.ndarray
    multiplicity: np.ndarray

    @property
    def known(self) -> Amounts:
        return pick(self, ~np.isnan(self.each))

    @property
    def failures(self) -> int:
        """How many have an amount."""
        return int(self.known.multiplicity.sum())

    @property
    def total(self) -> float:
        return float(np.nansum(self.each * self.multiplicity))

    @property
    def mean(self) -> float:
        return self.total / self.failures


def amounts_of(records: Records, of: str) -> tuple[Amounts, list[Note]]:
    """The failures' costs or downtimes, and a note on any blanks."""
    if of not in AMOUNTS:
        raise BayesRepairError(f"of must be 'cost' or 'downtime', not {of!r}.")
    if not has_amounts(records, of):
        raise BayesRepairError(
            f"The log gives no failure's {of}. Read it with a column named {AMOUNTS[of]}, or name "
            f"the column with {option(of)}."
        )
    values = Amounts(records.details[AMOUNTS[of]], records.multiplicity)
    failures = records.n_failures
    if not (blank := failures - values.failures):
        return values, []
    text = f"{blank:,} of the {failures:,} failures have no {of}, and count as like the rest."
    severity = Severity.CAUTION if 5 * blank > failures else Severity.REMARK
    return values, [Note(text, "blanks", severity, plain=text)]


def has_amounts(records: Records, of: str) -> bool:
    """Whether any failure has a cost, or a downtime."""
    return bool(np.isfinite(records.details.get(AMOUNTS[of], np.zeros(0))).any())


def has_causes(records: Records) -> bool:
    """Whether any failure has one."""
    return bool((records.details.get(CAUSE, np.zeros(0, object)) != "").any())


class CauseGroups(NamedTuple):
    """The commonest causes first, and then the rare ones as one, and the blanks."""

    names: list[str]
    of_failure: np.ndarray

    def split(self, amounts: Amounts) -> list[Amounts]:
        """Those of each cause."""
        return [pick(amounts, self.of_failure == i) for i in range(len(self.names))]


def cause_groups(records: Records) -> CauseGroups:
    """A cause stands alone if it is among the commonest or the dearest, and has a few failures."""
    if not has_causes(records):
        return CauseGroups([UNRECORDED], np.zeros(len(records.ages), np.int64))
    codes, labels = pd.factorize(records.details[CAUSE])
    counts = np.bincount(codes, records.multiplicity)
    shares = counts / counts.sum()
    if has_amounts(records, "cost"):
        spent = np.bincount(codes, np.nan_to_num(records.details[COST]) * records.multiplicity)
        shares = np.maximum(shares, spent / max(np.abs(spent).sum(), 1e-300))
    enough = (counts >= min(_FEWEST_FAILURES, 0.1 * counts.sum())) & (labels != "")
    alone = [i for i in np.argsort(-shares, kind="stable") if enough[i]][:_MOST_CAUSES]
    rest = np.setdiff1d(np.flatnonzero(labels != ""), alone)
    alone = sorted([*alone, *rest[: len(rest) == 1]], key=lambda i: -counts[i])
    group = np.where(labels == "", len(alone) + 1, len(alone))
    group[alone] = np.arange(len(alone))
    present, of_failure = np.unique(group[codes], return_inverse=True)
    names = [*labels[alone], OTHER, UNRECORDED]
    return CauseGroups([names[i] for i in present], of_failure)


def is_a_cause(label: str) -> bool:
    """False for the blanks, the pooled rest, and labels such as "Unknown" or "99 Other"."""
    words = re.findall(r"[^\W\d_]+", label.casefold())
    if len("".join(words)) < 2:  # a code, such as 12 or A3
        return any(map(str.isalnum, label))
    return not all(map(_VAGUE.fullmatch, words))
