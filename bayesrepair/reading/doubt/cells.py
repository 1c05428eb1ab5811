"""Cells that can be read, and still do not mean what they say."""

from __future__ import annotations

import re

import numpy as np

from bayesrepair._wording import counted, listed
from bayesrepair.fleet.calendar import DAY, LENGTHS
from bayesrepair.reading.apply.details import cost_columns
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.selection import selecting
from bayesrepair.reading.detect.standards import is_tidy
from bayesrepair.reading.findings import row_list, shown
from bayesrepair.reading.layout import UNKNOWN_AGE
from bayesrepair.reading.questions import choice, ignoring
from bayesrepair.reading.values.amounts import in_thousands, without_currency
from bayesrepair.reading.values.dates import spelled
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import MEASURES, key

# What spreadsheets, SQL Server and Unix make of an empty date.
_DAYS_ZERO = ("1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01")
_APART = 10 * LENGTHS["years"]  # from any other unit's date, for such a day to be no real one
_FEW_CREDITS = 0.01  # of the failures. So few would move no answer by as much as its doubt.
_MOST_NAMES = 20_000  # with more units, looking at each name would slow the reading


def placeholder_dates(log: Log) -> None:
    if log.origin is None or not log.ages_known:
        return
    blank = np.isin(log.origin, np.array(_DAYS_ZERO, "datetime64[D]").astype(float) * DAY)
    others = log.origin[log.kept & ~blank]
    for day in np.unique(log.origin[log.kept & blank]) if len(others) else ():
        if np.abs(others - day).min() > _APART:
            log.findings.warn(
                f"Age 0 is {spelled(day)} for {log.names(log.kept & (log.origin == day))}. That "
                "is what a program writes for an empty date. Give each a likely date.",
                choice("the ages are not to be used", in_service=UNKNOWN_AGE),
                serious=True,
                plain=f"Some units count as in service since {spelled(day)}, which is likely to "
                "stand for an unknown date. What is said of age may be wrong.",
            )


def mixed_measures(log: Log) -> None:
    """A column beside the ages may say that some are in miles and others in kilometres."""
    for column in () if log.dated else log.unused():
        units = {MEASURES.get(key(text)) for text in column.sample(2000)}
        if len(units) > 1 and None not in units:
            log.findings.warn(
                f"{log.table.name}: {quoted(column.name)} holds "
                f"{shown(column.tally(log.table.live))}. If those are the units of "
                f"{quoted(log.clock.name)}, convert it to one of them.",
                ignoring(column),
                serious=True,
            )


def unusual_costs(log: Log) -> None:
    """Those in thousands, and credits, whose rows are read as failures too."""
    for column in cost_columns(log):
        title = f"{log.table.name}: {quoted(column.name)}"
        if in_thousands(column):
            log.findings.warn(
                f"{title} seems to be in thousands or millions, and is used as it stands. So are "
                "the answers, and any price that you give must be too."
            )
        credits = log.failed & (log.likely_numbers(without_currency(column)) < 0)
        many = credits.sum() > _FEW_CREDITS * log.failed.sum()
        if many and log.counts is None and len(cost_columns(log)) == 1:
            cell = column.cell(int(credits.argmax()))
            spelling = re.sub(r"\d[\d.,\s]*\d|\d", "*", cell)
            log.findings.warn(
                f"{title} is negative in {row_list(log.table.rows[credits])}, and each such row "
                "is read as a failure.",
                selecting("they are refunds or reversals", column.name + "!", [spelling]),
            )


def names_within_names(log: Log) -> None:
    """Such as "P-3 Feed pump" or "P-3 & P-4", beside P-3 itself."""
    settled = log.register or log.layout.spellings == "keep" or len(log.records.keys) != 1
    if settled or not log.dated or is_tidy(log.table) or len(log.units) > _MOST_NAMES:
        return
    # Only a name with a number in it counts, or else Pump would be found in Pump 2.
    names = {name for name in log.units[log.kept] if re.search(r"\d", name)}
    longer = {}
    for name in sorted(names):
        for gap in re.finditer(r"\s+[-–:&+/]*\s*|[,;]\s*", name):
            if within := names.intersection([name[: gap.start()], name[gap.end() :]]):
                longer[name] = min(within)
    if longer:
        examples = listed((f"{quoted(x)} beside {quoted(y)}" for x, y in longer.items()), 3)
        log.findings.warn(
            f"{log.table.name}: the name of one unit is part of {counted(len(longer), 'other')}: "
            f"{examples}. Each is read as a unit of its own. Give each row one unit, by one name.",
            choice("they are all different units", spellings="keep"),
        )
