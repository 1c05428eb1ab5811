"""What a table of counts for whole cohorts shows: how the rate moves with time on test.

It does not say which units failed, so it shows nothing of weak units or of repeats.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # its stats load on first use, since a plot must not need their temporary file

from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.lots import lots_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.repairs.minimal import Minimal

# A stretch is level with what follows it if its excess is within a standard error, or within this
# share. A real test would call a slow fall level too soon, and cut the burn-in short.
_NEGLIGIBLE = 0.2
_CLEAR = 3.0  # standard errors, for a rate that rises again. Chance gives that once in 700.
_FEWEST = 5  # failures in the level part. With fewer, its rate is not known to a factor of two.
_MISFIT = 0.005  # as rare as the false alarms of `agreement`


class Levelling(NamedTuple):
    """Where the failure rate stops falling, as the table alone shows it."""

    start: float | None  # the time on test, or None if the table does not reach it
    rate: float  # from then on, for each unit and unit of time on test
    first_rate: float  # in the first interval
    rises: bool  # whether it then clearly goes up again


def with_cohorts_as_lots(fleet: Fleet) -> Fleet:
    """Where a table of several cohorts has no column of lots, each cohort is one."""
    records = fleet.internal
    if not records.pooled or records.n_units == 1 or lots_of(records).column:
        return fleet
    # The cohorts keep their own heading too, since that may be the column of products.
    columns = dict.fromkeys([records.headings.get("unit", "lot"), "lot"], records.units)
    named = records.covariates.assign(**columns)
    return replace(fleet, internal=replace(records, covariates=named))


def shows_age_alone(source: Source) -> bool:
    """Whether it was fitted to cohorts, with models in which a unit's own failures say nothing."""
    alike = all(x.frailty is None and isinstance(x.repair, Minimal) for x in source.models)
    return alike and source.records is not None and source.records.pooled


def speaks_of_unfailed_only(source: Source) -> bool:
    """Whether it knows nothing of how a unit does after a failure."""
    return shows_age_alone(source) and _failed_units_leave(source.records)


def _failed_units_leave(records: Records | None) -> bool:
    """Whether cohorts shrink by their failures."""
    if records is None or not records.pooled or (windows := records.windows) is None:
        return False
    followed = np.flatnonzero(np.diff(windows.owners) == 0)
    failures = records.window_counts[followed]
    gone = np.clip(-np.diff(windows.at_risk)[followed], 0, failures)
    return bool(2 * gone.sum() > failures.sum())


def finishers(records: Records) -> np.ndarray:
    """How many units of each record came to the end of its test. It is 1 for a single unit."""
    if records.windows is None or not _failed_units_leave(records):
        return records.members_now
    return np.maximum(records.members_now - records.windows.last(records.window_counts, 0), 0)


def totals_by_age(records: Records) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of the intervals, and all the cohorts' failures and time on test up to each."""
    windows = records.windows
    assert windows is not None
    edges, owners = np.unique([windows.start, windows.stop]), np.arange(records.n_units)[:, None]
    failures = windows.so_far(records.window_counts, owners, edges).sum(axis=0)
    exposure = windows.so_far(windows.length * windows.at_risk, owners, edges).sum(axis=0)
    return edges, failures, exposure


def levelling(records: Records) -> Levelling | None:
    """The first edge whose next quarter of the time is level with the other three quarters.

    None for a table with under three intervals, which cannot show both a fall and its end.
    """
    edges, failures, exposure = totals_by_age(records)
    if len(edges) < 4:
        return None
    first_rate = failures[1] / exposure[1]
    for i, start in enumerate(edges[:-2]):
        cut = i + 1 + np.abs(edges[i + 1 : -1] - (3 * start + edges[-1]) / 4).argmin()
        total, time = failures[-1] - failures[i], exposure[-1] - exposure[i]
        if total < _FEWEST:
            break
        share = (exposure[cut] - exposure[i]) / time
        excess = failures[cut] - failures[i] - share * total
        error = np.sqrt(total * share * (1 - share))
        margin = _NEGLIGIBLE * total * share * (1 - share)
        if excess <= max(error, margin):
            rises = excess < -max(_CLEAR * error, margin)
            return Levelling(float(start), total / time, first_rate, bool(rises))
    return Levelling(None, np.nan, first_rate, False)


def misses_of(source: Source, records: Records) -> list[str]:
    """A clause, if the failures are spread over the intervals otherwise than the draws expect."""
    windows, expected = records.windows, 0.0
    assert windows is not None
    for member in source.thinned(200).members:
        baseline, clock = member.process.classes[0].baseline, member.test_clock
        each = baseline.cumulative(clock * windows.stop) - baseline.cumulative(
            clock * windows.start
        )
        expected += member.share * np.atleast_2d(each).mean(axis=0) * windows.at_risk
    # Each cohort's own height is taken out, since lots may differ in that.
    expected = expected * (records.counts / windows.per_unit(np.asarray(expected)))[windows.owners]
    # The root of a count is nearly normal, with a standard deviation of about a half.
    scores = 2 * (np.sqrt(records.window_counts + 3 / 8) - np.sqrt(expected + 3 / 8))
    freedom = len(scores) - records.n_units
    if not freedom or scipy.stats.chi2.sf(scores @ scores, freedom) > _MISFIT:
        return []
    worst = int(np.abs(scores).argmax())
    return [
        f"{records.window_counts[worst]:,} failures from {windows.start[worst]:g} to "
        f"{windows.stop[worst]:g}, where about {np.asarray(expected)[worst]:,.0f} were expected"
    ]
