"""Signs that the units' names do not tell the units apart, or tell one apart from itself."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayesrepair._wording import counted, listed
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.detect.standards import is_tidy
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.dates import spelled
from bayesrepair.reading.values.text import quoted

_MOST_NAMES = 20_000  # with more units, looking at each name would slow the reading
_FEWEST_RENAMED = 4  # with fewer, their failures may lie apart by chance
_KEEP = choice("they are all different units", spellings="keep")


def rounded_serials(log: Log) -> None:
    for column in log.records.keys:
        if rounded := [x for x in column.sample(2000) if re.fullmatch(r"\d[.,]\d+E\+\d+", x)]:
            log.findings.warn(
                f"{log.table.name}: a spreadsheet has rounded numbers in {quoted(column.name)}, as "
                f"in {rounded[0]}, so several units may share a name. Export that column as text.",
                serious=True,
            )


def _may_be_misnamed(log: Log) -> bool:
    settled = log.register or log.layout.spellings == "keep" or len(log.records.keys) != 1
    return log.dated and not (settled or is_tidy(log.table)) and len(log.units) <= _MOST_NAMES


def renamed_units(log: Log) -> None:
    """Names that end in one number, of which the first is always out of use before some day."""
    if not _may_be_misnamed(log):
        return
    first, last = (
        x(log.written, log.table.live) for x in (log.records.least, log.records.greatest)
    )
    units = pd.DataFrame({"name": log.units, "first": first, "last": last}).dropna()
    units["number"] = units["name"].str.extract(r"(\d+)$")
    by_number = units.sort_values("first", kind="stable").groupby("number")
    twins = by_number["name"].size() == 2
    old, new = by_number.first()[twins], by_number.last()[twins]
    if len(old) >= _FEWEST_RENAMED and old["last"].max() <= (day := np.min(new["first"])):
        log.findings.warn(
            f"{log.table.name}: {counted(len(old), 'unit')} may have been renamed by "
            f"{spelled(day)[:10]}, as {quoted(old['name'].iloc[0])} to "
            f"{quoted(new['name'].iloc[0])}. Each name is read as a unit. Give each unit one.",
            _KEEP,
        )


def names_within_names(log: Log) -> None:
    """Such as "P-3 Feed pump" or "P-3 & P-4", beside P-3 itself."""
    if not _may_be_misnamed(log):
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
            _KEEP,
        )
