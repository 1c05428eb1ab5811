"""Which column is likeliest to name the units, and whether a second one is needed beside it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair._spelling import option
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import mentions
from bayesrepair.reading.dates import looks_dated
from bayesrepair.reading.findings import shown
from bayesrepair.reading.log import Log, Records
from bayesrepair.reading.months import looks_monthly
from bayesrepair.reading.names import names_a_thing
from bayesrepair.reading.numerals import is_number
from bayesrepair.reading.table import Column

LIKELY = 4  # the least `promise` of a column that is worth a mention unasked


def promise(column: Column) -> int:
    """How much it looks like units' names: they repeat, are short, and are on every row."""
    size, distinct, sample = len(column.blank), len(column.distinct[1]), column.sample()
    if distinct < 2 or looks_dated(column) or column.blank.mean() > 0.2:
        return -9
    if looks_monthly(column):  # the month in which a cohort was sold
        return 3 + mentions(column.name, "sale")
    measured = any(is_number(text) and not text.isdigit() for text in sample)
    named = 2 * names_a_thing(column.name) + mentions(column.name, "identifier")
    like_counts = not named and all(text.isdigit() and len(text) < 3 for text in sample)
    coded = all(len(text) <= 20 for text in sample) and not like_counts
    otherwise = measured or mentions(column.name, "job", "kind", "amount")
    return 2 * (distinct <= 0.9 * size) + coded + named - 4 * otherwise


def joining(log: Log, column: Column) -> str:
    """The option that names each unit by this column too."""
    return option("unit", [*(key.name for key in log.records.keys), column.name])


def hint_at_second_key(log: Log, source: Records, rows: np.ndarray, values: np.ndarray) -> None:
    """These rows give some unit several values. Say so, if a column tells those apart."""
    owner, values = source.owner[rows], pd.factorize(values[rows])[0]

    def kinds(*parts: np.ndarray) -> int:
        return len(pd.DataFrame(dict(enumerate(parts))).drop_duplicates())

    for column in source.table.unused if source.keys else ():
        cells, labels = column.take(np.flatnonzero(rows)).distinct
        few = len(labels) < kinds(owner, cells) or mentions(column.name, "place")
        if not few or mentions(column.name, "amount") or looks_dated(column):
            continue
        if kinds(owner) < kinds(owner, cells) == kinds(owner, cells, values):
            in_log = source is log.records or log.table.find(column.name) is not None
            remedy = f"give {joining(log, column)}" if in_log else "add it to the log"
            log.findings.hint(
                f"{source.table.name}: one name stands under several values of "
                f"{quoted(column.name)}, which holds {shown(column.tally(rows))}. If those are "
                f"different units, {remedy}."
            )
            return
