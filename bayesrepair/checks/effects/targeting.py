"""Preventive work that is sent where the trouble is, and so looks less useful than it is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._notes import Note
from bayesrepair.fleet.records import Records
from bayesrepair.inference.like_dates.panel import Panel
from bayesrepair.prediction.averaging import rank_score

TARGETED = "targeted-work"
_CLEAR = 3.0  # standard errors
_FEWEST_UNITS = 10
_PERIODS = 100  # so that a sign has room to reach several times `_CLEAR`
_MEMORIES = np.geomspace(1 / 256, 1, 7)  # of a unit's failures, as shares of the work's interval


class Targeting(NamedTuple):
    """The signs that the work followed no plan of its own."""

    to_worst_units: bool
    after_failures: bool

    @classmethod
    def of(cls, panel: Panel, interval: float, rng: np.random.Generator) -> Targeting:
        return cls(_goes_to_worst_units(panel.records), _follows_failures(panel, interval, rng))

    def columns(self, panel: Panel, interval: float) -> dict[str, np.ndarray]:
        """What the work was sent for, as far as the record shows that."""
        records, columns = panel.records, {}
        if self.to_worst_units:
            visits = (np.diff(records.pm_offsets) + 1) / (records.span / interval + 1)
            columns[" visits"] = np.log(visits)[panel.unit]
        if self.after_failures:
            since = panel.since(records.owners, records.ages)
            for time in interval * _MEMORIES:
                columns[f" failed within {time}"] = 2 ** (-since / time)
                columns[f" failures within {time}"] = _lately(panel, panel.unit, panel.age, time)
        return columns

    @property
    def notes(self) -> list[Note]:
        signs = "went more often to the units that failed most", "often came soon after a failure"
        if not (found := [sign for sign, shown in zip(signs, self, strict=True) if shown]):
            return []
        text = (
            f"The work {', and '.join(found)}. Work that is sent where the trouble is looks less "
            "useful than it is. That is allowed for as far as the log shows the trouble, but only "
            "a schedule that was fixed in advance can settle it."
        )
        return [Note(text, TARGETED)]


def _lately(panel: Panel, unit: np.ndarray, age: np.ndarray, time: float) -> np.ndarray:
    """The log of 1 more than these units' failures, in so long a time before these ages."""
    records, at = panel.records, panel.along(unit, age) - panel.slack
    earlier, so_far = np.searchsorted(panel.along(records.owners, records.ages), [at - time, at])
    return np.log1p(np.maximum(so_far - np.maximum(earlier, records.offsets[unit]), 0))


def _goes_to_worst_units(records: Records) -> bool:
    watched = records.watched > 0
    rates = pd.DataFrame({"failures": records.counts, "work": np.diff(records.pm_offsets)})
    rates = rates[watched].div(records.watched[watched], axis=0)
    return len(rates) >= _FEWEST_UNITS and rank_score(rates) > _CLEAR


def _follows_failures(panel: Panel, interval: float, rng: np.random.Generator) -> bool:
    """Each visit is set against a moment when its unit had gone as long without one, and had none.

    So the wear that builds up between visits is no sign of it.
    """
    records = panel.records
    unit = np.append(records.pm_owners, np.arange(records.n_units))
    stop, is_visit = np.append(records.pms, records.end), np.arange(len(unit)) < len(records.pms)
    order = np.lexsort((stop, unit))
    unit, stop, is_visit = unit[order], stop[order], is_visit[order]
    start = np.where(np.diff(unit, prepend=-1) > 0, records.entry[unit], np.roll(stop, 1))
    by_length = np.lexsort((stop - start, unit))
    longer = np.searchsorted(unit, unit, "right") - np.arange(len(unit)) - 1
    matched = np.flatnonzero(is_visit[by_length] & (longer > 0))
    visit, other = by_length[matched], by_length[matched + 1 + rng.integers(longer[matched])]
    # A failure that is logged at the age of a visit came before it.
    ages = np.array([stop[visit], start[other] + (stop - start)[visit]]) + records.resolution / 2
    # The whole fleet's bad days are no sign of it either, and the visits of one day share those.
    length = panel.calendar.span / _PERIODS
    dates, at = panel.periods(length), panel.periods_at(unit[visit], ages, length)
    for time in interval * _MEMORIES[::2]:
        usual = np.zeros(max(dates.max(), at.max(initial=0)) + 1)
        usual[dates] = panel.means_by(dates, _lately(panel, panel.unit, panel.age, time))
        more = np.subtract(*([_lately(panel, unit[visit], x, time) for x in ages] - usual[at]))
        more = np.bincount(at[0], more)
        if more.sum() > _CLEAR * np.sqrt(more @ more):
            return True
    return False
