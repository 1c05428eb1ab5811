"""Running units forward, failure by failure. Every simulation goes through here."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Futures, State
from bayesrepair.model.repairs.base import Repair

MOST_FAILURES = 10_000  # for one unit
MOST_EVENTS = 30_000_000  # for one run


class Paths(NamedTuple):
    path: np.ndarray  # of each failure; failures are in order within a path
    time: np.ndarray  # since the start
    special: np.ndarray  # whether its repair was not minimal
    age_after: np.ndarray  # the age that the baseline saw after its repair
    final: State  # at the horizon
    capped: np.ndarray  # the paths that were stopped before it
    failures: np.ndarray  # of each path
    marked: np.ndarray  # and its repairs that were not minimal


def run(
    repair: Repair,
    baseline: Baseline,
    futures: Futures,
    rng: np.random.Generator,
    first: np.ndarray | None = None,
    most: int = MOST_FAILURES,
    record: bool = True,
) -> Paths:
    """One path for each future. `first` replaces the unit exponential of its first failure.

    Without `record`, failures are only counted, and there is no limit on their total.
    """
    final = State(*(np.array(field, dtype=float) for field in repair._settle(futures.state, rng)))
    active, (now, count, marked) = np.arange(len(futures.z)), np.zeros((3, len(futures.z)))
    capped = np.zeros(len(now), dtype=bool)
    events = [(active[:0], now[:0], capped[:0], now[:0])]
    recorded = 0
    while len(active):
        state = final.pick(active)
        push = rng.exponential(size=len(active)) if first is None else first
        first = None
        with np.errstate(all="ignore"):
            wait = _wait(baseline, state.age, futures.z[active] * repair._multiplier(state), push)
        capped[active[np.isnan(wait)]] = True
        left = futures.horizon[active] - now[active]
        fails = wait < left
        final.age[active] += np.where(fails, wait, left)
        now[active] += np.where(fails, wait, left)
        active = active[fails]
        recorded += record * len(active)
        if count[active[:1]].sum() >= most or recorded > MOST_EVENTS:
            capped[active] = True
            break
        with np.errstate(over="ignore"):
            mended, special = repair._mend(final.pick(active), rng)
        for field, value in zip(final, mended, strict=True):
            field[active] = value
        count[active] += 1
        marked[active] += special
        if record:
            special = np.broadcast_to(special, len(active))
            events.append((active, now[active], special, final.age[active]))
    path, time, special, age_after = map(np.concatenate, zip(*events, strict=True))
    return Paths(path, time, special, age_after, final, capped, count, marked)


def _wait(baseline: Baseline, age: np.ndarray, speed: np.ndarray, push: np.ndarray) -> np.ndarray:
    """The time in which `speed` times the baseline adds up to `push`. NaN if the age overflows."""
    reached = baseline._cumulative(age)
    wait = np.maximum(baseline._inverse(reached + push / speed) - age, 0.0)
    # Repairs can raise the age so far that the sum above is lost in rounding.
    if (far := ~(reached * speed < 1e9)).any():
        wait[far] = push[far] / speed[far] / baseline._rate(age[far])
    return np.where(np.isfinite(age), wait, np.nan)


def chosen(
    futures: list[tuple[Baseline, Futures]], each: int, rng: np.random.Generator
) -> Iterator[tuple[Baseline, Futures]]:
    """So many futures for each unit, stratified by weight. They share their unit's weight."""
    unit = np.concatenate([part.unit for _, part in futures])
    weight = np.concatenate([part.weight for _, part in futures])
    mass = np.bincount(unit, weight)
    order = np.flatnonzero(weight > 0)
    order = order[np.argsort(unit[order], kind="stable")]
    reached = np.cumsum(weight[order] / mass[unit[order]])
    live = np.flatnonzero(mass > 0)
    slots = len(live) * each
    found = np.searchsorted(reached, (np.arange(slots) + rng.random(slots)) / each)
    owner = np.repeat(live, each)  # rounding must not carry a pick over to the next unit
    first, last = (np.searchsorted(unit[order], owner, side) for side in ("left", "right"))
    picks, start = order[np.clip(found, first, last - 1)], 0
    for baseline, part in futures:
        stop = start + len(part.unit)
        some = part.pick(picks[(picks >= start) & (picks < stop)] - start)
        spread = some.spread + 1e-100
        z = some.z * rng.gamma(1 / spread, spread) if some.spread.any() else some.z
        yield baseline, some._replace(weight=mass[some.unit] / each, z=z, spread=0.0 * z)
        start = stop
