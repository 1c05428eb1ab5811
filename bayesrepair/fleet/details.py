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
from bayesrepair._wording import number
from bayesrepair.fleet.calendar import LENGTHS, Calendar
from bayesrepair.fleet.records import CAUSE, COST, DOWNTIME, PORTIONS, Records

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
    """Whether any failure has one, or any row that was merged into a failure."""
    details = records.details
    return bool((details.get(CAUSE, np.zeros(0, object)) != "").any()) or any(
        details.get(PORTIONS, ())
    )


def availability(hours_down: float, hours: float) -> float | None:
    """The share of so many hours for which units are up. Some logs' ages give no hours."""
    return 1 - min(hours_down / hours, 1.0) if hours > 0 else None


def availability_in_words(value: float) -> str:
    """With two figures of the share that is lost."""
    if value in (0, 1):
        return f"{value:.0%}"
    digits = int(np.clip(1 - np.floor(np.log10(max(100 * (1 - value), 1e-6))), 1, 6))
    return f"{100 * value:.{digits}f}%"


class PastDowntime(NamedTuple):
    """What a record's downtimes come to. A blank counts as like the rest."""

    mttr: float  # the mean hours down for one failure
    availability: float | None

    @classmethod
    def of(cls, calendar: Calendar) -> PastDowntime:
        records = calendar.records
        mttr = amounts_of(records, "downtime")[0].mean
        watched = float(records.watched.sum()) * calendar.length / LENGTHS["hours"]
        return cls(mttr, availability(mttr * records.n_failures, watched))

    def in_words(self) -> str:
        text = f"On record, the mean time to restore (MTTR) is {number(self.mttr)} hours"
        if self.availability is None:
            return f"{text}."
        if not self.availability:
            return f"{text}, and the downtime fills all the time watched, or more. Check it."
        return f"{text}, and the availability is {availability_in_words(self.availability)}."


class CauseGroups(NamedTuple):
    """The commonest causes first, and then the rare ones as one, and the blanks.

    `portions` has a row for each of the records' `PORTIONS`: its `failure`, `group` and amounts.
    """

    names: list[str]
    of_failure: np.ndarray
    portions: pd.DataFrame | None = None

    def split(self, amounts: Amounts) -> list[Amounts]:
        """Those of each cause's failures, with any portions that are other causes'."""
        return [pick(amounts, self.of_failure == i) for i in range(len(self.names))]

    def portions_of(self, amounts: Amounts, of: str) -> np.ndarray:
        """Over (cause, failure): the part of another cause's failure that is this cause's."""
        moved = np.zeros((len(self.names), len(self.of_failure)))
        if (rows := self.portions) is not None:
            np.add.at(moved, (rows["group"], rows["failure"]), rows[of])
        moved[self.of_failure, np.arange(len(self.of_failure))] = 0.0
        return np.where(np.isnan(amounts.each), np.nan, moved)

    def totals(self, amounts: Amounts, of: str) -> np.ndarray:
        """Over (the failure's cause, the amount's cause)."""
        totals = np.diag([own.total for own in self.split(amounts)])
        if self.portions is None:
            return totals
        moved = np.nan_to_num(self.portions_of(amounts, of)) * amounts.multiplicity
        given = np.array([np.bincount(self.of_failure, x, len(totals)) for x in moved]).T
        return totals + given - np.diag(given.sum(axis=1))


def cause_groups(records: Records) -> CauseGroups:
    """A cause stands alone if it is among the commonest or the dearest, and is named often."""
    if not has_causes(records):
        return CauseGroups([UNRECORDED], np.zeros(len(records.ages), np.int64))
    rows = [(i, *x) for i, own in enumerate(records.details.get(PORTIONS, ())) for x in own]
    portions = pd.DataFrame(rows, columns=["failure", "cause", *AMOUNTS])
    size, failure = len(records.ages), portions["failure"].to_numpy(np.int64)
    codes, labels = pd.factorize(np.append(records.details[CAUSE], portions["cause"]))
    multiplicity = np.append(records.multiplicity, records.multiplicity[failure])
    counts = np.bincount(codes[:size], records.multiplicity, len(labels))
    shares = counts / max(counts.sum(), 1)
    if has_amounts(records, "cost"):
        moved = portions["cost"].to_numpy(float)
        kept = np.nan_to_num(records.details[COST]) - np.bincount(failure, moved, size)
        spent = np.bincount(codes, np.append(kept, moved) * multiplicity)
        shares = np.maximum(shares, spent / max(np.abs(spent).sum(), 1e-300))
    named = np.bincount(codes, multiplicity)
    enough = (named >= min(_FEWEST_FAILURES, 0.1 * counts.sum())) & (labels != "")
    alone = [i for i in np.argsort(-shares, kind="stable") if enough[i]][:_MOST_CAUSES]
    rest = np.setdiff1d(np.flatnonzero(labels != ""), alone)
    alone = sorted([*alone, *rest[: len(rest) == 1]], key=lambda i: -counts[i])
    group = np.where(labels == "", len(alone) + 1, len(alone))
    group[alone] = np.arange(len(alone))
    present, of_row = np.unique(group[codes], return_inverse=True)
    names = np.array([*labels[alone], OTHER, UNRECORDED], object)[present].tolist()
    return CauseGroups(names, of_row[:size], portions.assign(group=of_row[size:]) if rows else None)


def is_a_cause(label: str) -> bool:
    """False for the blanks, the pooled rest, and labels such as "Unknown" or "99 Other"."""
    words = re.findall(r"[^\W\d_]+", label.casefold())
    if len("".join(words)) < 2:  # a code, such as 12 or A3
        return any(map(str.isalnum, label))
    return not all(map(_VAGUE.fullmatch, words))
