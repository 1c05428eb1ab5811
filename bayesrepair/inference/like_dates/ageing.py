"""Ageing, from units of different ages at one date."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair._notes import ASSUMED, Note
from bayesrepair._wording import ratio
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.segments import sorting
from bayesrepair.inference.draws import Source
from bayesrepair.inference.like_dates.panel import Panel, can_be_compared, manageable
from bayesrepair.inference.like_dates.regression import Levels, Regression

# With fewer units, one column is all that their differences can support.
_UNITS_FOR_A_BEND = 10
# Of the variance of age, the share that must lie between units at one date. Units that all started
# together leave under a hundredth of this, in periods as short as those that it is measured in.
_LEAST_CONTRAST, _SHORT_PERIODS = 0.01, 200
AGE_COLUMNS = " log age", " age"
STRETCHES = 12  # of a record, which are long enough to be nearly independent
_CLEAR = 0.01  # the p-value of a drift
_MATERIAL = 0.1  # in the log rate: a smaller drift, or change in ageing, would alter no decision


@dataclass(frozen=True, eq=False)
class AgeCurve:
    """A power of age, which may bend. Its coefficients add up to its rise from `young` to `old`."""

    ages: np.ndarray  # each row's
    least: float  # the first hundredth of the time counts as this age, or it would set the slope
    young: float
    old: float
    size: int  # its number of columns, which is 0 where the ages are unknown

    @classmethod
    def of(cls, panel: Panel, ages: np.ndarray) -> AgeCurve:
        least, young, old = panel.quantiles(ages, [0.01, 0.1, 0.9])
        size = 1 + (panel.records.n_units >= _UNITS_FOR_A_BEND)
        return cls(
            ages, least, young, old, size if panel.records.ages_known and 0 < least < old else 0
        )

    def at(self, ages: np.ndarray) -> dict[str, np.ndarray]:
        """Its columns at any ages."""
        if not self.size or self.young == self.old:
            return {}
        logs = np.log(np.maximum(ages, self.least)) / np.log(self.old / self.young)
        columns = logs, ages / (self.old - self.young)
        return dict(zip(AGE_COLUMNS[: self.size], columns, strict=False))

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        return self.at(self.ages)

    @property
    def weights(self) -> dict[str, float]:
        """Those that give its rise."""
        return dict.fromkeys(self.columns, 1.0)


def differ_at_one_date(panel: Panel, ages: np.ndarray) -> bool:
    """Whether units of different ages were watched at the same time."""
    if not panel.records.ages_known or not np.isfinite(panel.birth).any():
        return False
    periods = panel.periods(panel.calendar.span / _SHORT_PERIODS)
    return 1 - panel.explained(periods, ages) > _LEAST_CONTRAST


class CalendarEffect(NamedTuple):
    """The last two are logs of the rate in old age over that in youth."""

    separable: bool  # whether the log can tell age from date
    drifts: bool  # whether the fleet's rate clearly moved, beyond what its ages explain
    face_value: float
    at_like_dates: float

    @classmethod
    def of(cls, panel: Panel, ages: np.ndarray) -> CalendarEffect:
        """Stretches of the record are judged against the scatter of the quarters within them."""
        curve, length = AgeCurve.of(panel, ages), panel.calendar.span / STRETCHES
        codes = [0 * panel.unit, panel.periods(length), panel.periods(length / 4)]
        plain, coarse, fine = fits = [
            Regression(panel, curve.columns, {"": Levels(x)}) for x in codes
        ]
        gains = 2 * np.diff([x.log_likelihood for x in fits])
        free = np.maximum(np.diff([np.count_nonzero(np.bincount(x)) for x in codes]), 1)
        excess = max(gains[0], 0) / free[0] / max(gains[1] / free[1], 1)
        moved = panel.spread(np.log(coarse.rate / plain.rate)) > _MATERIAL
        rises = (sum(map(fit.coefficient, curve.columns)) for fit in (plain, fine))
        drifts = bool(moved and special.fdtrc(*free, excess) < _CLEAR)
        return cls(differ_at_one_date(panel, ages), drifts, *rises)

    @property
    def drifts_apart_from_age(self) -> bool:
        """Whether the rate moved, and the log shows that it was with the date."""
        return self.separable and self.drifts

    @property
    def misleads(self) -> bool:
        """Whether a model with no drift would get the ageing wrong."""
        shift = abs(self.face_value - self.at_like_dates)
        return self.drifts_apart_from_age and shift > _MATERIAL


@lru_cache(maxsize=4)  # a fit's summary, its checks and its decisions all ask
def calendar_effect(fleet: Fleet) -> CalendarEffect | None:
    """None for a log with too few failures to say."""
    if not can_be_compared(fleet.internal):
        return None
    rng = np.random.default_rng(0)
    panel = Panel.of(calendar_of(manageable(fleet, rng)), rng)
    return CalendarEffect.of(panel, present_ages(panel))


def on_calendar(source: Source) -> list[Note]:
    """A note, if the fitted fleet's rate drifted and the source's models leave that out."""
    if source.fleet is None or any(x.model.drift or x.drift for x in source.members):
        return []
    # With no dates, or with one start for all, this would be a misfit of the baseline.
    if not (found := calendar_effect(source.fleet)) or not found.drifts_apart_from_age:
        return []
    text = "The fleet's rate moved with the calendar, and this model leaves that out."
    if found.misleads:
        face_value, clear = map(ratio, np.exp([found.face_value, found.at_like_dates]))
        text += (
            f" That passes for ageing: old units failed {face_value} times as often as young ones "
            f"over the whole record, but {clear} times as often on the same date."
        )
    remedy = "An analysis allows for this in its answers, and a single fit needs drift=Drift()."
    plain = "The whole fleet's failure rate has moved over the years, and this leaves that out."
    return [Note(f"{text} {remedy}", ASSUMED, plain=plain)]


def present_ages(panel: Panel) -> np.ndarray:
    """Each row's, counted from its unit's last renewal."""
    records = panel.records
    return np.minimum(panel.age, panel.since(records.renewal_owners, records.renewals))


def virtual_ages(panel: Panel, effect: float) -> np.ndarray:
    """The same, if each piece of preventive work takes away this share of the age."""
    records = panel.records
    unit = np.append(records.pm_owners, records.renewal_owners)
    age = np.append(records.pms, records.renewals)
    kept = np.repeat([1 - effect, 0.0], [len(records.pms), len(records.renewals)])
    order = sorting(unit, age)
    unit, age, kept = unit[order], age[order], kept[order]
    taken = np.zeros(len(age) + 1)  # from the age, by each event and those before it
    for i in range(len(age)):
        earlier = taken[i - 1] if i and unit[i - 1] == unit[i] else 0.0
        taken[i] = age[i] - kept[i] * (age[i] - earlier)
    return panel.age - taken[panel.latest(unit, age)]
