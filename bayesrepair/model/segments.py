"""Records cut into segments, each ended by an event: where something changes within a gap.

The likelihood scores the segments of a real record, and the simulator walks those of one with no
failures. A future is such a record too. Events of one age come in the order of their numbers here,
so a failure at a change belongs to the segment that ends there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of, sorting
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.terms.base import Moments, Term
from bayesrepair.model.terms.fading import NEVER

FAILURE, WORK, RENEWAL, CHANGE, END = range(5)


@dataclass(frozen=True)
class Stretches:
    """An element for each time from one event that may move the age to the next."""

    size: Array
    offsets: Array  # where each spell's start
    first: Array  # of each unit
    length: Array
    worked: Array  # 1 if it ends in preventive work, and else 0


@dataclass(frozen=True)
class Segments:
    """An element for each segment, unless it says otherwise."""

    offsets: Array  # where each unit's start
    unit: Array
    event: Array  # that ends it
    length: Array
    elapsed: Array  # from the opening of its unit's first one to its start
    age: Array  # at its start, on its spell's clock
    watched: Array | None  # 1 or 0, unless all were
    scored_in: Array  # its gap or, where there are windows, its window
    n_scored: Array
    stretches: Stretches
    stretch: Array
    into_stretch: Array  # at its start, as the next two are
    since_failure: Array
    since_work: Array
    of_failure: Array  # for each failure: the segment that ends in it
    last: Array  # for each unit
    terms: tuple[Any, ...]  # what each of the model's terms reads of them, or None


def _since(event: np.ndarray, unit: np.ndarray, stop: np.ndarray, before: np.ndarray) -> np.ndarray:
    """For each segment, the age of the latest such event before it, or else its unit's `before`."""
    latest = np.append(-1, np.maximum.accumulate(np.where(event, np.arange(len(unit)), -1))[:-1])
    return np.where((latest >= 0) & (unit[latest] == unit), stop[latest], before[unit])


def _cuts(records: Records, opening: np.ndarray) -> list[Moments]:
    """Where watching starts or stops."""
    late = np.flatnonzero(opening < records.entry)
    found = [Moments(late, records.entry[late])]
    if (windows := records.windows) is not None:
        found += [Moments(windows.owners, x) for x in (windows.start, windows.stop)]
    return found


def segments_of(
    records: Records,
    terms: Sequence[Term],
    *,
    with_work: bool,
    from_new: bool = False,
    past: Records | None = None,
) -> Segments:
    """From each unit's entry, or else `from_new`. Records that follow a `past` go on from it."""
    units, never = np.arange(records.n_units), np.full(records.n_units, -NEVER)
    opening, none = records.entry * (not from_new), Moments(units[:0], np.zeros(0))
    changes = [term.changes(records) for term in terms]
    events = [
        (FAILURE, none if records.grouped else Moments(records.owners, records.ages)),
        (WORK, Moments(records.pm_owners, records.pms) if with_work else none),
        (RENEWAL, Moments(records.renewal_owners, records.renewals)),
        *((CHANGE, x) for x in (*_cuts(records, opening), *changes) if x is not None),
        (END, Moments(units, records.end)),
    ]
    if past is not None:  # a first segment of no length holds the rate as it is now
        events.insert(0, (CHANGE, Moments(units, opening)))
    event = np.repeat([kind for kind, _ in events], [len(x.owner) for _, x in events])
    unit, stop = map(np.concatenate, zip(*(x for _, x in events), strict=True))
    stop = np.clip(stop, opening[unit], records.end[unit])
    order = sorting(unit, stop)
    event, unit, stop = event[order], unit[order], stop[order]
    offsets = offsets_of(np.bincount(unit, minlength=len(units)))
    start = np.roll(stop, 1)
    start[offsets[:-1]] = opening

    ends_spell = np.isin(event, (RENEWAL, END))
    scored_in, watched = offsets_of(ends_spell | (event == FAILURE)), start >= records.entry[unit]
    scored_in, n_scored = scored_in[:-1], scored_in[-1:]
    if (windows := records.windows) is not None:
        window = windows.holding(unit, (start + stop) / 2)
        scored_in, n_scored, watched = np.maximum(window, 0), xp.size_of(windows.start), window >= 0

    moves = event != CHANGE
    stretch, begun = offsets_of(moves)[:-1], _since(moves, unit, stop, opening)
    stretches = Stretches(
        size=xp.size_of(stop[moves]),
        offsets=np.append(0, stretch[ends_spell] + 1),
        first=stretch[offsets[:-1]],
        length=(stop - begun)[moves],
        worked=1.0 * (event[moves] == WORK),
    )
    failed, worked = (never, never) if past is None else (past.last_failure, past.last_pm)
    ends = Moments(unit, stop)
    return Segments(
        offsets=offsets,
        unit=unit,
        event=event,
        length=stop - start,
        elapsed=start - opening[unit],
        age=start - _since(event == RENEWAL, unit, stop, 0.0 * opening),
        watched=None if watched.all() else 1.0 * watched,
        scored_in=scored_in,
        n_scored=n_scored,
        stretches=stretches,
        stretch=stretch,
        into_stretch=start - begun,
        since_failure=start - _since(event == FAILURE, unit, stop, np.maximum(failed, never)),
        since_work=start - _since(event == WORK, unit, stop, np.maximum(worked, never)),
        of_failure=np.flatnonzero(event == FAILURE),
        last=offsets[1:] - 1,
        terms=tuple(
            None if x is None else term.of_segments(records, ends)
            for term, x in zip(terms, changes, strict=True)
        ),
    )
