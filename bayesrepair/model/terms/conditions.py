"""The conditions that each segment meets, where they are known and where they lie ahead.

Past what is known, each draw takes each year ahead from one of the years on record, so seasons and
spells of weather come as they really did. A column that is not drawn stays as it last was.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrepair.fleet.conditions import NO_TRACK
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of, owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.terms.base import Moments, keys_for, uniforms

_MOST_STEPS = 400  # that are drawn, so that a year of daily weather has every day


@dataclass(frozen=True)
class _Drawn:
    """An element for each distinct moment that lies ahead."""

    rows: np.ndarray  # over (choice, moment)
    keys: np.ndarray  # of its year, within which one choice holds


@dataclass(frozen=True)
class Met:
    """Rows are those of the conditions, then one of usual values, and then the drawn ones."""

    departures: tuple[Array | None, ...]  # for each covariate term: from its usual value, by row
    row: Array  # for each segment
    drawn: _Drawn | None
    # Where some are drawn, the departures of the terms that are not, by segment.
    held: tuple[Array | None, ...] = ()

    def by_segment(self, by_row: Array, luck: np.ndarray) -> Array:
        """From a value for each row that is not drawn."""
        if (drawn := self.drawn) is not None:
            choice = (uniforms(luck, drawn.keys) * len(drawn.rows)).astype(int)
            rows = np.take_along_axis(drawn.rows, choice, axis=0)
            by_row = np.hstack([by_row, np.take_along_axis(by_row, rows, axis=1)])
        return xp.take(by_row, self.row)


def usual(records: Records, by_row: np.ndarray) -> float:
    """The mean over time."""
    assert records.conditions is not None
    return float(np.average(by_row, weights=records.conditions.stop - records.conditions.start))


def changes(records: Records) -> Moments:
    """Those that are known, and then even steps for those that are drawn."""
    known = records.conditions
    assert known is not None
    reach = np.clip(known.reach, records.entry, records.end)
    owner, ages = known.changes(records.entry, reach)
    if not (unknown := records.end - reach).any() or not known.drawn:
        return Moments(owner, ages)
    step = max(float(np.median(known.stop - known.start)), unknown.max() / _MOST_STEPS)
    later = owners_of(offsets := offsets_of(np.ceil(unknown / step - 1e-9)))
    steps = reach[later] + step * (np.arange(len(later)) - offsets[later])
    return Moments(np.append(owner, later), np.append(ages, steps))


def met_by(
    records: Records,
    ends: Moments,
    departures: tuple[Array | None, ...],
    columns: list[str],
    year: float,
) -> Met:
    """For the segments that end at these ages. `columns` has that of each departure.

    `year` is 0 where there is no calendar.
    """
    known, (owner, ages) = records.conditions, ends
    assert known is not None
    row = known.rows_at(owner, np.minimum(ages, known.reach[owner]))
    row = np.where(known.track[owner] == NO_TRACK, len(known.start), row)
    ahead = ages > known.reach[owner] + 1e-9 * (span := np.ptp([known.start, known.stop]))
    ahead &= known.track[owner] != NO_TRACK
    if not ahead.any() or not set(columns) & set(known.drawn):
        return Met(departures, row, None)
    pairs = list(zip(departures, (name in known.drawn for name in columns), strict=True))
    held = tuple(None if x is None or is_drawn else x[row] for x, is_drawn in pairs)
    # Each unit draws from before its own `reach`, so that a backtest is not shown what it hides.
    track, latest = known.track[owner[ahead]], (known.reach + known.shift)[owner[ahead]]
    moments, place = (ages + known.shift[owner])[ahead], np.arange(len(track))
    if known.shared:  # most units meet the same moments
        both = np.round((latest + 1j * moments) / span, 12) * span
        distinct, place = np.unique(both, return_inverse=True)
        track, latest, moments = np.zeros(len(distinct), int), distinct.real, distinct.imag
    first = known.offsets[track]
    on_record = np.maximum(latest, known.stop[first]) - known.start[first]
    # A short record is repeated whole, and so is the time since the year that a scenario names.
    cycle = np.minimum(known.lag or year or np.inf, on_record)
    turn, choices = np.ceil((moments - latest) / cycle - 1e-9), np.floor(on_record / cycle + 1e-9)
    back = np.arange(1 if known.lag else choices.max())[:, None] % choices
    rows = known.rows_of(track, moments - cycle * (turn + back + 1e-9))
    row[ahead] = len(known.start) + 1 + place
    turns, position = np.unique(turn.astype(int), return_inverse=True)
    drawn = _Drawn(rows, keys_for("conditions", turns)[position])
    return Met(tuple(x if is_drawn else None for x, is_drawn in pairs), row, drawn, held)
