"""A forecast beside the period that has just gone, and why the two are far apart if they are."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesrepair._wording import counted, rounded, stretch
from bayesrepair.fleet.calendar import Calendar
from bayesrepair.prediction.forecasts import Forecast

_FAR = math.log(1.2)  # a change that a manager would ask about
_FEWEST_APART = 3  # failures. Nobody asks why 2 follows 4.
_MATERIAL = 1 / 3  # of the gap, in logs, for a reason to be worth giving
_LATELY = 0.25  # of the last period
_EARLIER = 3  # periods before the last, which stand for what is usual
_CLEAR = 2.0  # standard errors of a count
_SEASONAL = 0.5  # the chance of a season, from which the forecast is shaped by one
_STEPS = 48


class LastPeriod(NamedTuple):
    """It is as long as the horizon, or as the record if that is shorter."""

    length: float
    failures: int
    why: str  # sentences on why the forecast is far from it, or nothing


class _Past(NamedTuple):
    length: float
    failures: float
    worked: float

    @property
    def rate(self) -> float:
        return (self.failures + 0.5) / self.worked


def last_period(ahead: Forecast) -> LastPeriod | None:
    """None if the log does not show when its failures came."""
    calendar, horizon = ahead.internal.calendar, float(np.max(ahead.horizon))
    if not (calendar.shows_time and (length := min(horizon, calendar.span)) > 0):
        return None
    last = _between(calendar, -length, 0.0)
    if not last.worked > 0:
        return None
    found, again = LastPeriod(length, round(last.failures), ""), last.failures * horizon / length
    gap = math.log((ahead.total_median + 0.5) / (again + 0.5))
    if not _FAR < abs(gap) < math.inf or abs(ahead.total_median - again) < _FEWEST_APART:
        return found
    period = stretch(rounded(length, 3), calendar.time_unit)
    past = f"the {counted(found.failures, 'failure')}"
    if length < horizon:
        past = f"the pace of {past}"
    opening = f"The forecast is {'above' if gap > 0 else 'below'} {past} of the last {period}."
    return found._replace(why=" ".join([opening, *_reasons(ahead, last, gap)]))


def _between(calendar: Calendar, start: float, stop: float) -> _Past:
    edges = np.array([max(start, -calendar.span), stop])
    placed = np.flatnonzero(np.isfinite(calendar.birth))
    worked = float(calendar.worked_between(edges, placed).sum())
    return _Past(stop - edges[0], float(calendar.failures_between(edges)[0]), worked)


def _reasons(ahead: Forecast, last: _Past, gap: float) -> list[str]:
    """The gap is the sum, in logs, of the change in the work done, the season, and the rest."""
    plan, horizon = ahead.internal.schedule, float(np.max(ahead.horizon))
    work = float(plan.horizon @ plan.fleet.internal.pace) / horizon / (last.worked / last.length)
    if not work > 0:
        return ["No unit is left in service."]
    season, reasons = _season(ahead, last.length, horizon), []
    if math.log(work) / gap > _MATERIAL:
        reasons.append(
            f"The fleet will be {'in service' if not plan.fleet.internal.usage_name else 'used'} "
            f"{abs(work - 1):.0%} {'more' if work > 1 else 'less'}, in all, than it was then."
        )
    if season / gap > _MATERIAL:
        reasons.append(f"The season ahead is a {'worse' if season > 0 else 'better'} one.")
    rest = gap - math.log(work) - season
    if rest / gap > _MATERIAL:
        reasons.append(_on_rate(plan.calendar, last, rest))
    return reasons


def _season(ahead: Forecast, length: float, horizon: float) -> float:
    """The log of the season's mean factor over the horizon, over that of the last period."""
    total = 0.0
    for member in ahead.internal.source.members:
        if member.drift is not None and member.drift.p_season > _SEASONAL:
            before, after = (
                np.exp(member.drift.season(np.linspace(start, stop, _STEPS + 1))).mean()
                for start, stop in ((-length, 0.0), (0.0, horizon))
            )
            total += member.share * math.log(after / before)
    return total


def _on_rate(calendar: Calendar, last: _Past, rest: float) -> str:
    """The forecast's rate is set beside those of the latest failures and of the time before."""
    unit, up = calendar.time_unit, rest > 0
    lately = _between(calendar, -_LATELY * last.length, 0.0)
    earlier = _between(calendar, -(1 + _EARLIER) * last.length, -last.length)

    def accounts_for(other: _Past) -> float:
        return math.log(other.rate / last.rate) / rest if other.worked > 0 else 0.0

    def at_the_rate_of(other: _Past) -> str:
        return counted(other.failures / other.worked * last.worked, "failure")

    due = last.rate * lately.worked
    if accounts_for(lately) > _MATERIAL and abs(lately.failures - due) > _CLEAR * math.sqrt(due):
        return (
            f"Failures have come {'faster' if up else 'more slowly'} of late: at the rate of the "
            f"last {stretch(rounded(lately.length), unit)}, that period would have had "
            f"{at_the_rate_of(lately)}."
        )
    before = f"the {stretch(rounded(earlier.length, 3), unit)} before it"
    if accounts_for(earlier) > _MATERIAL:
        return (
            f"That period was a {'quiet' if up else 'bad'} one, and the forecast does not count on "
            f"another: at the rate of {before}, it would have had {at_the_rate_of(earlier)}."
        )
    if accounts_for(earlier) < -_MATERIAL:
        return (
            f"The rate has been {'rising' if up else 'falling'}, and the forecast carries that on: "
            f"at the rate of {before}, that period would have had {at_the_rate_of(earlier)}."
        )
    return (
        f"The forecast follows a {'rise' if up else 'fall'} over the whole record, which the "
        "latest counts do not show by themselves."
    )
