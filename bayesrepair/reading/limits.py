"""How much input is accepted. Each limit is checked before the memory for it is taken."""

from bayesrepair._errors import BayesRepairError

LIMITS = {
    "bytes": 1_000_000_000,  # of a file, and of a workbook or Parquet file once unpacked
    "rows": 10_000_000,
    "columns": 20_000,
    "cells": 100_000_000,
    "failures": 10_000_000,
    "failures for one unit": 1_000_000,
}


def within_limit(source: str, what: str, number: float) -> None:
    if number > LIMITS[what]:
        raise BayesRepairError(
            f"{source} holds more than the limit of {LIMITS[what]:,} {what}. Check that it is the "
            "right table, or export only the units and columns that you need."
        )


def within_shape(source: str, rows: int, columns: int) -> None:
    within_limit(source, "rows", rows)
    within_limit(source, "columns", columns)
    within_limit(source, "cells", rows * columns)
