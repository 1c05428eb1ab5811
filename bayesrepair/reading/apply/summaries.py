"""Columns that sum up a unit's own events, such as its number of failures or its last repair."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrepair.fleet.hindsight import (
    UNLIKELY,
    chance_of_sorting,
    gives_away_ends,
    gives_away_failures,
)
from bayesrepair.fleet.records import COST, DOWNTIME, Records
from bayesrepair.reading.vocabulary import mentions

_BY_CHANCE = 0.05  # enough doubt, where a column's name or place already points to the events
_MOST_UNITS = 0.8  # the share that must agree with a summary, which may be a little out of date
_ROUNDING = 0.005  # of a figure that was kept to three digits
_FEWEST_UNITS = 6  # that agree. Fewer could be a chance in a small log, such as loads of 1, 2, 3.


def _summaries(records: Records, rows: np.ndarray) -> Iterator[np.ndarray]:
    """What a spreadsheet might work out for each unit that failed. `rows` counts its rows."""
    failed = records.counts > 0
    counts, offsets, end = records.counts[failed], records.offsets, records.end[failed]
    yield from (counts, rows[failed])
    yield from (counts / records.exposure[failed], records.exposure[failed] / counts)
    first, last = records.ages[offsets[:-1][failed]], records.ages[offsets[1:][failed] - 1]
    yield from (first, last, end - last)
    for name, amounts in records.details.items():
        if name in (COST, DOWNTIME):
            totals = np.nan_to_num(amounts) * records.multiplicity
            yield np.bincount(records.owners, totals, records.n_units)[failed]


def _agrees(values: np.ndarray, summary: np.ndarray) -> bool:
    """In proportion, since the two may be in different units of measure."""
    # Most units that fail do so once, and any column of ones would agree with that.
    telling = (summary != np.median(summary)) & (summary > 0) & np.isfinite(summary)
    if telling.sum() < _FEWEST_UNITS:
        return False
    factor = np.median(values[telling] / summary[telling])
    close = np.isclose(values, factor * summary, rtol=_ROUNDING, atol=0)
    varied = len(np.unique(values[close])) > 1
    return bool(varied and min(close.mean(), close[telling].mean()) >= _MOST_UNITS)


def _is_tally(values: np.ndarray, counts: np.ndarray) -> bool:
    """Whether they could count the failures in this log and others before it."""
    return bool((values % 1 == 0).all() and (values >= counts).all() and np.ptp(values) > 0)


def _follows_from(values: pd.Series, side: np.ndarray) -> bool:
    """Whether all these units share one value, which far fewer of the others have.

    That is the mark of a flag or a count that covers a longer time than the log, or a shorter.
    """
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    if not side.any() or np.ptp(codes[side]):
        return False
    alike, before = np.sum(codes == codes[side][0]), np.arange(side.sum())
    return bool(np.prod((alike - before) / (len(codes) - before)) < UNLIKELY)


def sums_up_events(
    name: str, values: pd.Series, records: Records, rows: np.ndarray, on_events: bool
) -> bool:
    """`rows` counts each unit's rows of events. `on_events` says that no others hold a value."""
    failed, named = records.counts > 0, mentions(name, "history")
    named &= not mentions(name, "earlier")  # failures from before the log are a true covariate
    if mentions(name, "ending", "leaving", "history") and gives_away_ends(records, values):
        return True
    if not failed.any():
        return False
    enough = failed.sum() >= _FEWEST_UNITS
    if enough and named and mentions(name, "latest"):
        return True
    if pd.api.types.is_numeric_dtype(values):
        numbers = np.nan_to_num(values.to_numpy(float))
        if enough and named and mentions(name, "failures") and _is_tally(numbers, records.counts):
            return True
        if any(_agrees(numbers[failed], summary) for summary in _summaries(records, rows)):
            return True
    if named and gives_away_failures(records, values):
        return True
    if named and (_follows_from(values, failed) or _follows_from(values, ~failed)):
        return True
    blank_unless_failed = np.array_equal(values.isna(), ~failed)
    suspect = named or on_events or blank_unless_failed
    return suspect and chance_of_sorting(records, values) < _BY_CHANCE
