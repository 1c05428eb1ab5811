"""The log of a test bench, whose rows say FAIL, and PASS or COMPLETE."""

from __future__ import annotations

import re

import numpy as np

from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed
from bayesrepair.reading.log import Log
from bayesrepair.reading.names import EVENT_WORDS, code_of, key
from bayesrepair.reading.options import END, FAILURE, IGNORE, LAST_FAILURE
from bayesrepair.reading.table import Column

# A work order's status has the same words, so they mean an end only in the log of a test.
FINISHED = {"pass", "passed", "complete", "completed", "testcomplete", "survived"}


def holds_results(log: Log, column: Column) -> bool:
    """Whether this column gives the results of a test."""
    if column.text is None or len(column.distinct[1]) > 12 or log.dated:
        return False
    codes = set(map(code_of, column.distinct[1])) - {""}
    others = {EVENT_WORDS.get(code) for code in codes - FINISHED}
    if not codes & FINISHED or not others <= {FAILURE, END}:
        return False
    if FAILURE not in others and "result" not in key(column.name):
        return False
    # With an end given, every row may be a failure, and the result that of a check on its repair.
    on_test = any(re.search("test|burn|chamber", key(each.name)) for each in log.table.used)
    return on_test or log.options.end is None or log.options.event is not None


def keep_last_result(log: Log) -> None:
    """A unit that passes several readouts was on test until the last of its rows."""
    latest = log.records.greatest(log.time, log.rows(FAILURE, END))
    if (early := log.rows(END) & (log.time < latest[log.owner])).any():
        log.kind[early] = IGNORE
        log.findings.note(f"A pass before a unit's last row is a readout: {early.sum():,} of them.")


def end_unfinished(log: Log, end: np.ndarray) -> None:
    """Give an `end` to the units that failed and have no row for finishing the test."""
    failed, finished = log.rows(FAILURE), log.rows(END)
    if not finished.any():
        return
    lengths, tally = np.unique(log.time[finished], return_counts=True)
    full, failures = lengths[tally.argmax()].item(), log.records.tally(failed)
    full = int(full) if full.is_integer() else full
    if (at_end := int(np.sum(failed & (log.time == full)))) >= max(3, 0.1 * failed.sum()):
        log.findings.warn(
            f"{log.table.name}: {at_end:,} failures are at {full:g}, where the test ends, and are "
            "read as coming just then. If such a row is a verdict, or a failure that was only "
            "found then, give the time of the failure itself."
        )
    if not (lacking := np.isnan(end) & log.kept & (failures > 0)).any() or log.options.end:
        return
    if np.array_equal(lacking, log.kept & (failures > 0)) and failures.max() == 1:
        end[lacking] = log.records.greatest(log.time, failed)[lacking]
        log.findings.note(
            f"A unit that failed has no other row, so it came off test then "
            f"({counted(lacking.sum(), 'unit')}). If they ran on, give {option('end', full)}."
        )
        return
    end[lacking] = np.inf  # so that the question is not asked again for each of them
    log.findings.ask(
        f"{log.table.name}: no row says that these units finished the test: "
        f"{listed(log.units[lacking], 5)}. If they ran to its end, give {option('end', full)}. If "
        f"they came off at their last failure, give {option('end', LAST_FAILURE)}."
    )
