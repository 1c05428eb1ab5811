"""Where rows clash because two units share a name, and another column tells them apart."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair.reading.apply.log import Log, UnitRows
from bayesrepair.reading.findings import shown
from bayesrepair.reading.questions import Choice, choice, ignoring
from bayesrepair.reading.values.dates import looks_dated
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import mentions


def joining(log: Log, column: Column) -> Choice:
    """The answer that names each unit by this column too."""
    names = [*(key.name for key in log.records.keys), column.name]
    return choice("those are different units", unit=names)


def question_second_key(log: Log, source: UnitRows, rows: np.ndarray, values: np.ndarray) -> None:
    """These rows give some unit several values. Ask, if a column tells those apart."""
    owner, values = source.owner[rows], pd.factorize(values[rows])[0]

    def kinds(*parts: np.ndarray) -> int:
        return len(pd.DataFrame(dict(enumerate(parts))).drop_duplicates())

    for column in log.unused(source) if source.keys else ():
        cells, labels = column.take(np.flatnonzero(rows)).distinct
        few = len(labels) < kinds(owner, cells) or mentions(column.name, "place")
        if not few or mentions(column.name, "amount") or looks_dated(column):
            continue
        if kinds(owner) < kinds(owner, cells) == kinds(owner, cells, values):
            evidence = (
                f"{source.table.name}: one name stands under several values of "
                f"{quoted(column.name)}, which holds {shown(column.tally(rows))}."
            )
            if source is log.records or log.table.find(column.name) is not None:
                log.findings.doubt(
                    not log.layout.skip_bad_rows, evidence, joining(log, column), ignoring(column)
                )
            else:
                log.findings.warn(f"{evidence} If those are different units, add it to the log.")
            return
