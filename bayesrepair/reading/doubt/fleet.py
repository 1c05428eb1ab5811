"""Doubts about the Fleet as a whole: lost or copied rows, ties, bursts, and missing units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair.fleet.calendar import length_of
from bayesrepair.fleet.records import Records
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.detect.standards import is_tidy
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.layout import END, FAILURE, LISTING, RENEWAL, RUNNING
from bayesrepair.reading.questions import choice

# Shares of the rows, below which they would move a forecast by less than its own doubt.
_MUCH_LOST, _MANY_COPIES, _FREQUENT_TIES = 0.05, 0.01, 0.05
# After a real repair the rate is up to about five times its usual one, so this is twice that.
_BURSTS, _MANY_IN_BURSTS = 10, 0.15
_MANY_FAILURES = 5  # where every unit has so many, one with none is hardly to be expected


def lost_rows(log: Log, records: Records) -> None:
    """Those that were left out for a fault, and not on request, are failures that go unseen."""
    lost = sum(count for source, count in log.findings.lost if source == log.table.name)
    if lost > _MUCH_LOST * (wanted := lost + int(log.table.live.sum())):
        log.findings.warn(
            f"{log.table.name}: {lost:,} of the {wanted:,} rows that would count are set aside as "
            "bad, so the failures may be too few. Mend those rows if you can.",
            plain=f"{lost / wanted:.0%} of the log's entries ({lost:,} of {wanted:,}) have a "
            "fault and could not be used, so the true figures may be higher.",
        )


def _copies(log: Log) -> np.ndarray:
    """The numbers of the rows that repeat an earlier one exactly. Only ties need comparing."""
    pairs = log.pairs(log.rows(FAILURE, RENEWAL), log.age)
    tied = pairs.steps(log.age) == 0
    rows = np.union1d(pairs.before[tied], pairs.after[tied])
    cells = pd.DataFrame(dict(enumerate(c.take(rows).identities for c in log.table.columns)))
    return log.table.rows[rows[cells.duplicated().to_numpy()]]


def tied_failures(log: Log, records: Records) -> None:
    ties = np.count_nonzero((np.diff(records.owners) == 0) & (np.diff(records.ages) == 0))
    failures = records.n_failures
    if records.grouped or not ties + len(records.renewals):
        return
    if len(copies := _copies(log)):
        verb = "repeats an earlier row" if len(copies) == 1 else "repeat earlier rows"
        text = f"{log.table.name}: {row_list(copies)} {verb} exactly. Each is counted."
        if len(copies) > _MANY_COPIES * failures:
            log.findings.warn(text, choice("such rows are to count once", merge=0))
        else:
            log.findings.note(text)
    if ties - len(copies) > max(2, _FREQUENT_TIES * failures):
        log.findings.warn(
            f"{ties:,} of {failures:,} failures are at the same age as their unit's one before. "
            "Such ties look like harmful repair.",
            choice("they are parts of one event", merge=0),
            choice("the log only counts failures by period", grouped=True),
            plain=f"{ties / failures:.0%} of the failures were logged at the same time as another "
            "of the same unit. If those are parts of one job, there are fewer failures than it "
            "says here, and each is dearer.",
        )


def bursts(log: Log, records: Records) -> None:
    """An alarm that chatters, or a repair with a row for each day, is one failure many times."""
    if not log.dated or log.counts is not None or is_tidy(log.table) or not records.n_failures:
        return
    pairs = log.pairs(log.rows(FAILURE), log.age)
    gaps, owner = pairs.steps(log.age) * log.length, log.owner[pairs.after]
    rates = log.records.tally(log.rows(FAILURE)) / (log.window.end - log.window.entry) / log.length
    for unit in ("hour", "day"):
        close = np.count_nonzero((gaps > 0) & (gaps <= 1.001 * length_of(unit)))
        by_chance = -np.expm1(-rates[owner] * length_of(unit)).sum()
        if close > max(_BURSTS * by_chance, _MANY_IN_BURSTS * records.n_failures, _MANY_FAILURES):
            log.findings.warn(
                f"{close:,} of {records.n_failures:,} failures come within one {unit} of their "
                "unit's one before, which is far more than chance would give.",
                choice("they are parts of one event", merge=f"1 {unit}"),
                plain=f"{close / records.n_failures:.0%} of the failures were logged within one "
                f"{unit} of another of the same unit. If those are parts of one job, there are "
                "fewer failures than it says here.",
            )
            return


def only_failed_units(log: Log, records: Records) -> None:
    if not log.dated or log.register or log.watches or records.pooled or records.n_units < 2:
        return
    if (
        0 < records.counts.min() < _MANY_FAILURES
        and not (log.rows(END, LISTING, RUNNING) & ~log.failed).any()
    ):
        log.findings.warn(
            "Every unit here has failed. If others never did, rates will come out too "
            "high without them.",
            choice("a table lists all units", register=...),
            plain="The log lists only units that have failed. If there are others, the rates are "
            "too high and their failures are not forecast.",
        )
