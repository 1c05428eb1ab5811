"""Running units forward, from event to event. Every simulation of failures' ages is here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesrepair._trees import joined, pick
from bayesrepair.fleet.segments import offsets_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Numeric
from bayesrepair.model.course import Influences, at_draws
from bayesrepair.model.evidence import UnitState
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs.base import RepairRule
from bayesrepair.model.scenarios import Route, Scenarios
from bayesrepair.model.segments import END, FAILURE, RENEWAL, WORK
from bayesrepair.model.terms import fading
from bayesrepair.model.terms.fading import NEVER, Fade

MOST_FAILURES = 10_000  # for one unit
MOST_EVENTS = 30_000_000  # for one run
_PUSH_ERROR = 1e-3  # in failures expected, before a last step that about squares it
_MOST_STEPS = 50  # to reach that; halving alone would


class Events(NamedTuple):
    """An element for each failure. They are in order within a path."""

    path: np.ndarray
    time: np.ndarray  # since the start
    special: np.ndarray  # whether its repair was not minimal


class Pieces(NamedTuple):
    """An element for each time in which a path had no event."""

    path: np.ndarray
    start: np.ndarray
    length: np.ndarray
    failed: np.ndarray  # whether it ends in a failure; those are in the order of the Events
    age: np.ndarray  # these three are as at its start
    speed: np.ndarray  # z, times the repair's multiplier and the terms that step
    fades: tuple[Fade, ...]


class Paths(NamedTuple):
    """An element for each path, and the failures of them all."""

    final: UnitState  # at the horizon
    final_rate: np.ndarray
    capped: np.ndarray  # whether it was stopped before that
    failures: np.ndarray
    special: np.ndarray  # its repairs that were not minimal
    events: Events
    pieces: Pieces | None


class _Place(NamedTuple):
    """Where each path is on its route."""

    draw: np.ndarray
    segment: np.ndarray
    last_failure: np.ndarray  # the times of these
    last_work: np.ndarray
    influences: Influences  # with no steps, which are read by segment


class _Running(NamedTuple):
    """An element for each path that has not ended."""

    path: np.ndarray
    repair: RepairRule[Any, Any]
    baseline: Rate
    state: UnitState
    z: np.ndarray
    horizon: np.ndarray
    now: np.ndarray
    failures: np.ndarray  # so far
    push: np.ndarray  # the integral of the intensity that is still to go before it fails
    place: _Place | None


def _first_place(scenarios: Scenarios[Any]) -> _Place | None:
    if scenarios.route is None:
        return None
    segments, draw = scenarios.route.rates.segments, scenarios.draw
    first = segments.offsets[scenarios.unit]
    influences = at_draws(scenarios.route.rates.influences._replace(log_step=None), draw)
    since = segments.since_failure[first], segments.since_work[first]
    return _Place(draw, first, -since[0], -since[1], influences)


def _terms(route: Route | None, run: _Running) -> tuple[Numeric, list[Fade], np.ndarray]:
    """The terms that step and those that fade, and the time up to which they hold."""
    if route is None or (place := run.place) is None:
        return 1.0, [], run.horizon
    segments, at, log_step = route.rates.segments, place.segment, route.rates.influences.log_step
    step = 1.0 if log_step is None else np.exp(at_draws(log_step, place.draw, at))
    since = run.now - np.array([place.last_failure, place.last_work])
    if segments.watched is not None:  # no term acts on a unit that is not watched
        step = np.where(segments.watched[at], step, 1.0)
        since = np.where(segments.watched[at], since, NEVER)
    stop = np.where(segments.event[at] == END, np.inf, segments.elapsed[at] + segments.length[at])
    return step, place.influences.fades(*since), np.clip(stop, run.now, run.horizon)


def _chosen(where: np.ndarray, these: UnitState, others: UnitState) -> UnitState:
    return type(these)(**{n: np.where(where, x, vars(others)[n]) for n, x in vars(these).items()})


def _moved_on(route: Route, run: _Running, failed: np.ndarray, new: UnitState) -> _Running:
    """Past the ends of their segments, but for the paths that failed within them."""
    segments, place, state = route.rates.segments, run.place, run.state
    assert place is not None
    event = np.where(failed, FAILURE, segments.event[place.segment])
    if (kept := place.influences.kept_by_work) is not None:
        state = _chosen(event == WORK, run.repair.service(state, kept), state)
    if (event == RENEWAL).any():
        state = _chosen(event == RENEWAL, pick(new, run.path), state)
    on_record = (
        failed if segments.watched is None else failed & (segments.watched[place.segment] > 0)
    )
    place = place._replace(
        segment=place.segment + ~failed,
        last_failure=np.where(on_record, run.now, place.last_failure),
        last_work=np.where(event == WORK, run.now, place.last_work),
    )
    return run._replace(state=state, place=place)


def run(
    repair: RepairRule[Any, Any],
    scenarios: Scenarios[Any],
    rng: np.random.Generator,
    first: np.ndarray | None = None,
    most: int = MOST_FAILURES,
    record: Literal["counts", "events", "pieces"] = "events",
) -> Paths:
    """One path for each scenario. `first` replaces the unit exponential of its first failure.

    Where only the counts are recorded, there is no limit on their total. A renewal on the route
    takes a path back to the state that it started in.
    """
    size, route = len(scenarios), scenarios.route
    start = _filled(repair.settle(scenarios.state, rng), size)
    final, capped = start.map(np.copy), np.zeros(size, dtype=bool)
    final_speed, failures, specials = np.zeros((3, size))
    push = rng.exponential(size=size) if first is None else first
    now, count = np.zeros((2, size))
    own = scenarios.baseline, start, scenarios.z, scenarios.horizon, now, count, push
    live = _Running(np.arange(size), repair, *own, _first_place(scenarios))
    events, pieces, recorded = [Events(live.path[:0], push[:0], capped[:0])], [], 0
    with np.errstate(all="ignore"):
        while True:
            path, (step, fades, stop) = live.path, _terms(route, live)
            age, room = live.state.age, stop - live.now
            speed = live.z * live.repair.multiplier(live.state) * step
            whole = (
                None if route is None else speed * fading.integral(live.baseline, age, room, fades)
            )
            wait = _wait_under(fades, live, speed, room, whole)
            capped[path[np.isnan(wait)]] = True
            fails = wait < room
            length = np.where(fails, wait, room)
            recorded += 0 if record == "counts" else int(fails.sum())
            if live.failures.max(initial=0) >= most or recorded > MOST_EVENTS:
                stopped = fails & ((live.failures == most) | (recorded > MOST_EVENTS))
                capped[path[stopped]], fails = True, fails & ~stopped
            if record == "pieces":
                faded = tuple(Fade(*xp.alike(*fade)) for fade in fades)
                pieces.append(Pieces(path, live.now, length, fails, age, speed, faded))
            live = live._replace(
                state=replace(live.state, age=age + length),
                now=live.now + length
                if route is None
                else np.where(fails, live.now + length, stop),
                push=live.push if whole is None else live.push - whole,
            )
            goes_on = fails if route is None else fails | ((stop < live.horizon) & ~capped[path])
            if not goes_on.all():
                ended = np.flatnonzero(~goes_on)
                for name, values in vars(live.state).items():
                    getattr(final, name)[path[ended]] = values[ended]
                factor = speed * fading.factor_of(fades, length) if fades else speed
                final_speed[path[ended]], failures[path[ended]] = (
                    factor[ended],
                    live.failures[ended],
                )
                live, fails = pick((live, fails), np.flatnonzero(goes_on))
            if not len(path := live.path):
                break
            mended, special = live.repair.mend(live.state, rng)
            mended, special = _filled(mended, len(path)), special & fails
            specials[path[special]] += 1
            if record != "counts":
                events.append(pick(Events(path, live.now, special), fails))
            drawn, count = rng.exponential(size=int(fails.sum())), live.failures + fails
            if route is None:  # then only those that failed are still running
                live = live._replace(state=mended, failures=count, push=drawn)
                continue
            live.push[fails] = drawn
            live = live._replace(state=_chosen(fails, mended, live.state), failures=count)
            live = _moved_on(route, live, fails, start)
        final_rate = final_speed * scenarios.baseline.rate(final.age)
    every_piece = joined(pieces) if pieces else None
    return Paths(final, final_rate, capped, failures, specials, joined(events), every_piece)


def poisson_failures(
    scenarios: Scenarios[Any], start: np.ndarray, rng: np.random.Generator, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where repairs change nothing, the failures from each age `start` to the age `horizon`.

    It gives whether each path was stopped at the `most` failures, and each failure's path and age.
    """
    before = scenarios.baseline.cumulative(start)
    exposure = scenarios.baseline.cumulative(scenarios.horizon) - before
    counts = rng.poisson(np.minimum(np.nan_to_num(scenarios.z * exposure), 1e15))
    kept = np.minimum(counts, most)
    # Sorted uniform numbers are the partial sums of exponentials, over the sum of one more.
    path, sums = np.repeat(np.arange(len(kept)), kept), np.cumsum(rng.exponential(size=kept.sum()))
    reached = np.append(0.0, sums)[offsets_of(kept)]
    whole = np.diff(reached) + rng.gamma(counts - kept + 1)
    cumulative = before[path] + (exposure / whole)[path] * (sums - reached[path])
    return counts > most, path, pick(scenarios.baseline, path).inverse(cumulative)


def _filled(state: UnitState, size: int) -> UnitState:
    """With every field an array, where a repair may give one number for all."""
    return state.map(lambda x: np.asarray(x, float) if np.ndim(x) else np.full(size, x, float))


def _wait(baseline: Rate, age: np.ndarray, speed: np.ndarray, push: np.ndarray) -> np.ndarray:
    """The time in which `speed` times the baseline adds up to `push`. NaN if the age overflows."""
    reached = baseline.cumulative(age)
    wait = np.maximum(baseline.inverse(reached + push / speed) - age, 0.0)
    # Repairs can raise the age so far that the sum above is lost in rounding.
    if (far := ~(reached * speed < 1e9)).any():
        wait[far] = push[far] / speed[far] / pick(baseline, far).rate(age[far])
    return np.where(np.isfinite(age), wait, np.nan)


def _wait_under(
    fades: list[Fade], live: _Running, speed: np.ndarray, room: np.ndarray, whole: np.ndarray | None
) -> np.ndarray:
    """The same under the terms. It is infinite where the `whole` of the segment is too little."""
    if whole is None:
        return _wait(live.baseline, live.state.age, speed, live.push)
    wait, some = np.where(np.isnan(whole), np.nan, np.inf), np.flatnonzero(live.push < whole)
    low, high = np.zeros(len(some)), np.nextafter(room[some], 0)
    own = live.baseline, live.state.age, tuple(fades), speed, live.push
    baseline, age, faded, speed, push = pick(own, some)
    # Newton's method in the baseline's own clock, in which the slope is the fading factor.
    clock = push / speed / fading.factor_of(faded)
    far = np.full(len(some), bool(fades))
    for _ in range(_MOST_STEPS):
        time = _wait(baseline, age, np.ones(len(some)), np.maximum(clock, 0.0))
        inside = ~far | ((low <= time) & (time <= high))
        wait[some] = time = np.where(inside, np.clip(time, low, high), (low + high) / 2)
        if not far.any():
            break
        left = some, low, high, time, baseline, age, faded, speed, push
        some, low, high, time, baseline, age, faded, speed, push = pick(left, far)
        short = push / speed - fading.integral(baseline, age, time, faded)
        low, high = np.where(short > 0, time, low), np.where(short > 0, high, time)
        clock = baseline.over(age, time) + short / fading.factor_of(faded, time)
        far = abs(short) * speed > _PUSH_ERROR
    return wait


def sampled(
    classes: Sequence[tuple[RepairRule[Any, Any], Scenarios[Any]]],
    each: int,
    rng: np.random.Generator,
) -> Iterator[tuple[RepairRule[Any, Any], Scenarios[Any]]]:
    """So many scenarios for each draw and unit, stratified by weight. They share their weight."""
    row = np.concatenate([part.row for _, part in classes])
    weight = np.concatenate([part.weight for _, part in classes])
    mass = np.bincount(row, weight)
    order = np.flatnonzero(weight > 0)
    order = order[np.argsort(row[order], kind="stable")]
    reached = np.cumsum(weight[order] / mass[row[order]])
    live = np.flatnonzero(mass > 0)
    slots = len(live) * each
    found = np.searchsorted(reached, (np.arange(slots) + rng.random(slots)) / each)
    # Rounding must not carry a pick over to the next row.
    first, last = (
        np.searchsorted(row[order], live, side).repeat(each) for side in ("left", "right")
    )
    picks, start = order[np.clip(found, first, last - 1)], 0
    for one_class in classes:
        stop = start + len(one_class[1])
        repair, some = pick(one_class, picks[(picks >= start) & (picks < stop)] - start)
        spread = some.spread + 1e-100
        z = some.z * rng.gamma(1 / spread, spread) if some.spread.any() else some.z
        yield repair, replace(some, weight=mass[some.row] / each, z=z, spread=0.0 * z)
        start = stop
