"""How many draws and paths a prediction gets, and when its counts are too large to give."""

from __future__ import annotations

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model import paths
from bayesrepair.model.repairs.capabilities import MovesAge
from bayesrepair.prediction import large_counts, totals
from bayesrepair.prediction.distributions import (
    Accuracy,
    CountDistribution,
    count_distributions,
    first_exposures,
    longest_table,
    power_of_two,
    rough_means,
)
from bayesrepair.prediction.posterior import posteriors

_MOST_DRAWS, _FEWEST_DRAWS = 2000, 32
_WORK = 1.5e8  # table entries that one answer may compute, which sets how many draws it uses
ROUGH = 0.05  # the effort of a forecast that is only to be scored
_ROUTE_COST = 5  # of a simulated step among terms, relative to a plain one
_PILOT_UNITS = 200
_PILOT_TABLE, _LONGEST = 2**12, 2**16  # counts
_TABLE_ROOM = 32  # times the busiest unit's count. Only a draw that runs away goes further.


def _refusal(who: str, limit: int, least: float = 0.0) -> BayesRepairError:
    about = f" The mean is about {least:.2g}, or more." if least else ""
    return BayesRepairError(
        f"In so long a time {who} would have more than {limit:,} failures, which is the most that "
        f"can be counted here.{about} Ask about a shorter time, and check that it is in the "
        "model's time unit."
    )


def _needs_paths(source: Source) -> bool:
    """Whether repairs change a unit's age, so that its present rate says little of its count."""
    return any(isinstance(x.repair, MovesAge) and not x.exact_counts for x in source.processes)


def _typical_means(
    source: Source, records: Records, horizon: np.ndarray, effort: float
) -> np.ndarray:
    """Each unit's under a typical draw, if its repairs do no further harm."""
    if _needs_paths(source):
        return np.zeros(records.n_units)
    some = source.thinned(1 if records.n_units > totals.EXACT_UNITS else round(1 + 4 * effort))
    each = np.median(np.vstack([first_exposures(x) for x in posteriors(some, records, horizon)]), 0)
    return np.where(np.isfinite(each), each, 0.0)  # an overflow is told as a runaway


def _table_refusal(source: Source, means: np.ndarray, as_fleet: bool) -> BayesRepairError | None:
    limit = longest_table(_LONGEST if source.is_exact else paths.MOST_FAILURES, len(means))
    if means.max() > limit:
        return _refusal("a unit", limit, means.max())
    if as_fleet and len(means) <= totals.EXACT_UNITS and means.sum() > totals.LONGEST:
        return _refusal("the fleet", totals.LONGEST, means.sum())
    return None


def _plan_for_large(source: Source, means: np.ndarray, effort: float) -> tuple[Source, Accuracy]:
    if means.max() > (limit := large_counts.MOST_ENTRIES // len(means)):
        raise _refusal("a unit", limit, means.max())
    used = source.thinned(max(int(_MOST_DRAWS * effort), 1))
    each = -(-large_counts.samples_for(len(means), effort) // len(used))
    return used, Accuracy(each, int(min(limit, _TABLE_ROOM * means.max())), 0.0, drawn=True)


def _overflows(found: CountDistribution) -> np.ndarray:
    """For each draw, whether some unit's median lies beyond its table."""
    return found.pmf.sum(axis=2).min(axis=1) < 0.5


def _require_within_paths(
    source: Source, records: Records, horizon: np.ndarray, pilot: CountDistribution
) -> None:
    """Refuse where the pilot's busiest unit mostly passes the limit, unless it truly explodes."""
    if not _needs_paths(source):
        return
    rng, limit = np.random.default_rng(0), longest_table(paths.MOST_FAILURES, records.n_units)
    busiest, too_many = pilot.pmf.sum(axis=(0, 2)).argmin(keepdims=True), []
    for units in posteriors(source.thinned(3), records.take(busiest), horizon[busiest]):
        for repair, part in paths.sampled(units.scenarios, 5, rng):
            run = paths.run(repair, part, rng, most=limit)
            for path, capped in enumerate(run.capped):
                # In an explosion, the later half of the failures takes next to no time.
                times = run.events.time[run.events.path == path]
                too_many.append(capped and len(times) and np.median(times) < 0.999 * times[-1])
    if np.mean(too_many) > 0.5:
        raise _refusal("a unit", limit)


def _plan_for_known(source: Source, records: Records, horizon: np.ndarray) -> Accuracy:
    failures, size = 0.0, records.n_units
    if not source.is_exact:
        pilot, rng = Accuracy(2 + 200 // size, _PILOT_TABLE, 1e-6), np.random.default_rng(0)
        found = next(
            count_distributions(units := next(posteriors(source, records, horizon)), rng, pilot)
        )
        if _overflows(found)[0]:
            _require_within_paths(source, records, horizon, found)
        failures = np.minimum(found.means.failures, _PILOT_TABLE).sum()
        failures = (failures + size * units.steps) * (_ROUTE_COST if units.steps else 1)
    return Accuracy(int(np.clip(2e7 // (10 * size + failures), 4, 400_000)), _LONGEST, 1e-10)


def plan(
    source: Source, records: Records, horizon: np.ndarray, as_fleet: bool, effort: float = 1.0
) -> tuple[Source, Accuracy]:
    """As many draws as the work allows, and the accuracy of each.

    `effort` is a share of the usual work, for one model of a mix or for a replay.
    """
    means = _typical_means(source, records, horizon, effort)
    refusal = _table_refusal(source, means, as_fleet)
    large = (
        records.grouped and means.max() >= large_counts.LARGE and large_counts.can_be_drawn(source)
    )
    # One table is cheap, so a known model keeps its exact answer for as long as it can.
    if large and len(means) <= totals.EXACT_UNITS and (refusal or len(source) > 1):
        return _plan_for_large(source, means, effort)
    if refusal:
        raise refusal
    if len(source) == 1:
        return source, _plan_for_known(source, records, horizon)
    rng, size = np.random.default_rng(0), records.n_units
    work, medians, overflows, steps = [], [], [], 0.0
    for units in posteriors(
        source.thinned(1 if size > 4000 else round(1 + 6 * effort)), records, horizon
    ):
        exact, steps = units.process.exact_counts, max(steps, units.steps)
        segments = size * units.steps + (
            0 if units.block.data.segments is None else units.block.data.size
        )
        for found in count_distributions(units, rng, Accuracy(4, _PILOT_TABLE, 1e-6)):
            each = exact.table_effort() * power_of_two(found.pmf.shape[2]) if exact else 30
            work += list(
                units.n_scenarios()[found.draws] * each + 20 * (len(records.ages) + segments)
            )
            medians += list(np.sum(np.cumsum(found.pmf, axis=2) < 0.5, axis=2).max(axis=1))
            overflows += list(_overflows(found))
    # A small fleet has a wide posterior, unless a drift is wider still.
    budget = effort * _WORK * (4 if size <= 1000 and source.members[0].drift is None else 1)
    if np.mean(overflows) > 0.5:  # the pilot understates both the counts and the work
        _require_within_paths(source, records, horizon, found)
        budget, medians = budget * _PILOT_TABLE / _LONGEST, [_PILOT_TABLE]
    used = int(np.clip(budget / np.mean(work), _FEWEST_DRAWS * effort**0.67, _MOST_DRAWS * effort))
    used, busiest = used if source.is_exact else min(used, 500), np.median(medians)
    walked = (busiest + steps) * (_ROUTE_COST if steps else 1)
    accuracy = Accuracy(
        paths=int(np.clip(effort * 1.5e6 / (used * size * (1 + walked / 10)), 2, 400)),
        longest=2 ** int(np.clip(np.log2(_TABLE_ROOM * (busiest + 1)), 9, 16)),
        tolerance=1e-8 if effort > ROUGH else 1e-4,
    )
    if used >= min(400 * effort, len(source)):
        return source.thinned(used), accuracy
    # So few draws span the posterior only if they are chosen to: take them at even quantiles.
    pool, some = source.thinned(int(600 * effort)), records.spread_of_units(_PILOT_UNITS)
    pilot = posteriors(pool, records.take(some), horizon[some])
    order = np.argsort(np.concatenate([rough_means(x).sum(axis=1) for x in pilot]), kind="stable")
    return pool.pick(order[((np.arange(used) + 0.5) * len(pool) / used).astype(int)]), accuracy
