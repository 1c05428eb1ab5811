"""Whether a lot's test record is one that a source could have produced."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._wording import counted, number
from bayesrepair.decisions.burn_in import cohorts
from bayesrepair.decisions.burn_in.trials import replicates_on_test
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.prediction.averaging import equal_tails

_COPIES, _MOST_SIZE = 60, 4000  # simulated lots, and the units and failures in each
_MOST_FAILURES, _MOST_ROWS = 1024, 8
_FAR = 3.2  # standard deviations. A sound model's lot is so far out about one time in 150.


class Agreement(NamedTuple):
    """A lot beside simulated ones. A large lot is judged by a sample of its units."""

    table: pd.DataFrame | None  # by failures on test: units `observed`, `expected` and its limits
    misses: list[str]  # a clause for each feature that is far from what was expected
    worse: bool  # whether it has more failures than expected


def _features(records: Records, copies: int) -> np.ndarray:
    """Over (feature, copy): failures, units with one or more, with two or more, and lateness."""
    counts = records.counts.reshape(copies, -1)
    lateness = (records.ages - records.entry[records.owners]) / np.maximum(
        records.span[records.owners], 1e-300
    )
    copy, totals = records.owners // counts.shape[1], counts.sum(axis=1)
    mean = (np.bincount(copy, lateness * records.multiplicity, copies) + 0.5) / (totals + 1)
    return np.array([totals, (counts > 0).sum(axis=1), (counts > 1).sum(axis=1), mean])


def _stopping_rule(records: Records) -> tuple[Records, int | None]:
    """The units as their test was planned, and the failure at which each came off it.

    That is None where records end at failures by no one rule, which cannot be simulated.
    """
    pulled = records.ends_at_failure
    if pulled.sum() <= 0.05 * np.count_nonzero(records.counts):
        return records, _MOST_FAILURES
    most = int(records.counts.max())
    if pulled.all() or not np.array_equal(pulled, records.counts == most):
        return records, None
    return replace(records, end=np.where(pulled, records.end.max(), records.end)), most


def agreement_of(source: Source, records: Records, probability: float, seed: int) -> Agreement:
    """`records` are in time on test."""
    if records.pooled:
        return Agreement(None, cohorts.misses_of(source, records), False)
    records, stop = _stopping_rule(records)
    if stop is None:
        return Agreement(None, [], False)
    most = int(_MOST_SIZE / (1 + records.n_failures / records.n_units))
    records, rng = records.take(records.spread_of_units(max(most, 1))), np.random.default_rng(seed)
    draws = source.thinned(_COPIES, repeat=True)
    made = [x.records for x in replicates_on_test(draws, records, rng, _MOST_FAILURES)]
    if stop < _MOST_FAILURES:
        made = [x.first_failures(np.full(x.n_units, stop)) for x in made]
    copies = np.hstack([_features(x, x.n_units // records.n_units) for x in made])
    seen, usual = _features(records, 1)[:, 0], np.median(copies, axis=1)
    # The root of a count is nearly normal, with a standard deviation of about a half.
    spread = np.maximum(np.sqrt(copies).std(axis=1, ddof=1), [0.5, 0.3, 0.4, 1e-9])
    far = np.abs(np.sqrt(seen) - np.sqrt(copies).mean(axis=1)) > _FAR * spread
    clauses = [
        f"{counted(seen[0], 'failure')}, where about {number(usual[0])} were expected",
        f"{counted(seen[1], 'unit')} that failed, where about {number(usual[1])} were expected",
        f"{counted(seen[2], 'unit')} with repeats, where about {number(usual[2])} were expected",
        f"failures that came {'later' if seen[3] > usual[3] else 'earlier'} than expected",
    ]
    counts = np.concatenate([x.counts for x in made]).reshape(-1, records.n_units)
    last = int(max(np.quantile(records.counts, 0.995), np.quantile(counts, 0.99), 2))
    last = min(last, _MOST_ROWS - 1)
    tallies = np.array([np.bincount(np.minimum(x, last), minlength=last + 1) for x in counts])
    lower, upper = equal_tails(tallies, probability)
    columns = {"observed": np.bincount(np.minimum(records.counts, last), minlength=last + 1)}
    columns |= {"expected": tallies.mean(axis=0), "lower": lower, "upper": upper}
    misses = [clause for clause, is_far in zip(clauses, far, strict=True) if is_far]
    return Agreement(pd.DataFrame(columns), misses, bool(seen[0] > usual[0]))
