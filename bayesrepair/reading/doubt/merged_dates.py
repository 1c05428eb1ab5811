"""Rows under one merged date may be the lines of one job, such as its parts."""

from __future__ import annotations

import numpy as np

from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.text import quoted


def failures_under_one_date(log: Log) -> None:
    if log.clock.sharers is None:
        return
    rows = log.in_order(log.failed & (log.clock.sharers > 1), log.age)
    again = rows[1:][(np.diff(log.owner[rows]) == 0) & (np.diff(log.age[rows]) == 0)]
    if len(again):
        log.findings.warn(
            f"{log.table.name}: a further failure of one unit is read under one merged "
            f"{quoted(log.clock.name)}, in {row_list(log.table.rows[again])}.",
            choice("such rows are lines of one failure", merge=[0]),
            serious=True,
        )
