"""The fleet's one clock: where each unit's ages fall in time, and the dates that go with that.

A moment is a time on that clock, in the fleet's time unit. It is 0 at the present, which is the
latest end of any record, and negative in the past.
"""

from __future__ import annotations

import datetime
import math
import numbers
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, positive
from bayesrepair._spelling import option
from bayesrepair.fleet.records import Records

_TIME_UNITS = {
    "seconds": "seconds second secs sec",
    "minutes": "minutes minute mins min",
    "hours": "hours hour hrs hr h",
    "days": "days day d",
    "weeks": "weeks week wks",
    "months": "months month",
    "years": "years year yrs yr",
    "miles": "miles mile mileage mi",
    "km": "km kms kilometres kilometers",
    "cycles": "cycles cycle",
}
TIME_UNITS = {word: unit for unit, words in _TIME_UNITS.items() for word in words.split()}
DAY = 86_400e6  # dates are held as microseconds since 1970, which a float holds exactly
LENGTHS = {
    "seconds": 1e6,
    "minutes": 60e6,
    "hours": DAY / 24,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 * DAY / 12,
    "years": 365.25 * DAY,
}
MOST_PERIODS = 400
MOST_CLOSING = 0.25  # the share of failures that may close their records, before that is a bias
# A length of time ahead: a number in the fleet's time unit, words such as "3 months", or a date.
When: TypeAlias = float | str | datetime.date | np.datetime64

_STEPS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_YEAR = {"days": 365.0, "weeks": 52.0, "months": 12.0, "years": 1.0}
_MONTH = np.timedelta64(1, "M")
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_STARTS = {"day": "D", "week": "W-MON", "month": "MS", "quarter": "QS", "year": "YS"}
_WORDS = re.compile(rf"(?:the )?(?:next |an? )?(\d+(?:\.\d+)?)? ?({'|'.join(_STEPS)})s?")
_SLIVER = 0.05  # a first or last period that is a smaller share of a whole one joins its neighbour


def length_of(time_unit: str | None) -> float:
    """In microseconds, or NaN for a unit that is not one of time."""
    return LENGTHS.get(TIME_UNITS.get((time_unit or "").lower(), ""), math.nan)


def follows_the_calendar(length: float) -> bool:
    """Whether ages in a unit of this length are calendar time. Hours are often those of running."""
    return length >= DAY


def as_dates(microseconds: np.ndarray) -> np.ndarray:
    """NumPy's dates, with NaT for NaN."""
    return np.round(microseconds).astype("datetime64[us]")


def on_the_wall(microseconds: np.ndarray, timezone: str | None) -> np.ndarray:
    """What the zone's clocks showed at these dates in UTC."""
    if timezone is None:
        return microseconds
    utc = pd.DatetimeIndex(as_dates(microseconds), tz="UTC")
    ahead = utc.tz_convert(timezone).tz_localize(None) - utc.tz_localize(None)
    return microseconds + 1e6 * ahead.total_seconds().to_numpy()


def spelled_date(date: pd.Timestamp) -> str:
    """Such as "31 March 2024"."""
    return f"{date.day} {date:%B %Y}"


@dataclass(frozen=True, eq=False)
class Calendar:
    """Without dates, every record is taken to end at the present."""

    records: Records
    time_unit: str | None

    @property
    def length(self) -> float:
        return length_of(self.time_unit)

    @cached_property
    def dated(self) -> bool:
        """Whether every unit's ages can be turned into dates."""
        known = np.isfinite(self.records.in_service).all() and self.records.n_units > 0
        return bool(known and abs(self._latest) < 100_000 * DAY)

    @cached_property
    def _latest(self) -> float:
        latest = float(np.max(self.records.in_service + self.records.end * self.length))
        if self._by_months and abs(latest) < 100_000 * DAY:
            first = as_dates(np.array(latest + 15 * DAY)).astype("datetime64[M]")
            return float(first.astype("datetime64[us]").astype(float))
        return latest

    @cached_property
    def _by_months(self) -> bool:
        """Whether counts are by the calendar's months, which are not all of the mean length."""
        records = self.records
        if not records.grouped or self.length != LENGTHS["months"] or (records.end % 1).any():
            return False
        dates = as_dates(records.in_service)
        return bool((dates == dates.astype("datetime64[M]")).all())

    @cached_property
    def birth(self) -> np.ndarray:
        """The moment of each unit's age 0.

        With no dates, nothing says when a retired unit ran, so its birth is minus infinity.
        """
        records = self.records
        if self.dated:
            birth = (records.in_service - self._latest) / self.length
            return np.round(birth) if self._by_months else birth
        return np.where(records.retired & ~records.retired.all(), -np.inf, -records.end)

    @property
    def origin(self) -> np.ndarray:
        """The same, on a clock that starts in 1970 if there are dates."""
        return self.birth + (self._latest / self.length if self.dated else 0.0)

    @cached_property
    def span(self) -> float:
        """How long before the present the first record began."""
        records = self.records
        watched = np.isfinite(self.birth) & (records.watched > 0)
        return float(np.max(-(self.birth + records.entry), where=watched, initial=0.0))

    @cached_property
    def closed_by_failure(self) -> np.ndarray:
        """Whether each record ends because of its last failure, which then had to be there.

        That is not so where the record of a unit that did not fail then ends at the same time.
        """
        records, at_end = self.records, self.records.ends_at_failure
        ends = records.end
        if self.dated:
            ends = np.round((self.birth + ends) / (self.span or 1), 9)
        return at_end & ~np.isin(ends, ends[~at_end])

    @property
    def is_fair(self) -> bool:
        """False if so many records end at a failure that their last part is unlike the rest."""
        return int(self.closed_by_failure.sum()) <= max(1, MOST_CLOSING * self.records.n_failures)

    @property
    def shows_time(self) -> bool:
        """Whether the record can be cut into periods. Totals, and counts that hide it, cannot."""
        return self.records.windows is None or self.records.windows.show_time

    @property
    def year(self) -> float | None:
        """A year in the time unit, if ages run with the calendar."""
        if self.dated or follows_the_calendar(self.length):
            return LENGTHS["years"] / self.length
        return None

    @property
    def usual_horizon(self) -> float:
        """A year, where that suits the record, or else a round quarter of a typical unit's record.

        For counts, it is at least one interval.
        """
        spans = self.records.span
        typical = float(np.median(spans[spans > 0])) if spans.any() else 1.0
        year = _YEAR.get(self.time_unit or "", math.inf)
        if year <= typical <= 50 * year:
            return year
        least = self.records.resolution if self.records.grouped and self.shows_time else 0
        return max(round_number(typical / 4), float(f"{least:.3g}"))

    @cached_property
    def whole_days(self) -> bool:
        """Whether a dated log has no times of day. Each date then stands for the end of its day."""
        records = self.records
        failures = records.in_service[records.owners] + records.ages * self.length
        days = on_the_wall(np.append(failures, self._latest), records.timezone) / DAY
        return not records.grouped and bool(np.abs(days - np.round(days)).max() < 1e-4)

    @cached_property
    def present(self) -> pd.Timestamp | None:
        """In local time, as every date is."""
        if not self.dated:
            return None
        (latest,) = on_the_wall(np.array([self._latest]), self.records.timezone)
        return pd.Timestamp(round((latest + DAY * self.whole_days) / 1e6), unit="s")

    def _clock_changes(self, moments: np.ndarray) -> np.ndarray:
        """How far the clocks were ahead of the present's, in the time unit.

        They are taken not to change again, so that 30 days ahead end at the hour they start at.
        """
        if (timezone := self.records.timezone) is None:
            return np.zeros(len(moments))
        utc = self._latest + np.append(np.minimum(moments, 0), 0) * self.length
        ahead = on_the_wall(utc, timezone) - utc
        return (ahead[:-1] - ahead[-1]) / self.length

    def dates(self, moments: np.ndarray) -> pd.DatetimeIndex:
        """Those of these moments, in a dated fleet."""
        assert self.present is not None
        if self._by_months:
            whole, part = np.divmod(np.round(moments, 9), 1)
            months = (
                self.present.to_datetime64().astype("datetime64[M]") + whole.astype(int) * _MONTH
            )
            first, following = (x.astype("datetime64[s]") for x in (months, months + _MONTH))
            return pd.DatetimeIndex(first + (following - first) * part)
        local = moments + self._clock_changes(moments)
        seconds = np.round(local * self.length / 1e6).astype("timedelta64[s]")
        return pd.DatetimeIndex(self.present.to_datetime64().astype("datetime64[s]") + seconds)

    def reaches(self, moment: float) -> bool:
        """Whether this moment has a date that can be written down."""
        return self.dated and abs(self._latest + moment * self.length) < 100_000 * DAY

    def table(self, start: np.ndarray, stop: np.ndarray) -> pd.DataFrame:
        """Each period's `start` and `stop`, as moments or as its first and last dates."""
        index = pd.RangeIndex(1, len(start) + 1, name="period")
        if not self.reaches(float(np.max(stop, initial=0))):
            return pd.DataFrame({"start": start, "stop": stop}, index)
        first, last = self.dates(start), self.dates(stop)
        if np.min(stop - start, initial=np.inf) * self.length >= 0.99 * DAY:
            first, last = first.normalize(), (last - pd.Timedelta(seconds=1)).normalize()
        return pd.DataFrame({"start": first, "stop": last}, index)

    def last_day(self, moment: float) -> pd.Timestamp:
        """The date on which a period that stops at this moment ends."""
        return (self.dates(np.array([moment]))[0] - pd.Timedelta(seconds=1)).normalize()

    def ages_at(self, moments: np.ndarray, units: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Over (unit, moment): its age then, kept within its record."""
        entry, end = self.records.entry[units, None], self.records.end[units, None]
        # Rounding must not carry a failure on the edge of a period into the next one.
        ages = moments - self.birth[units, None] + 1e-10 * self.span
        return np.where(ages < entry + 1e-9 * self.span, entry, np.minimum(ages, end))

    def worked_between(self, edges: np.ndarray, units: np.ndarray | None = None) -> np.ndarray:
        """Over (unit, period): the time watched, times any usage or number at risk."""
        units = np.arange(self.records.n_units) if units is None else units
        ages = self.ages_at(edges, units)
        if (windows := self.records.windows) is not None:
            ages = windows.so_far(windows.length * windows.pace, units[:, None], ages)
        return np.diff(ages)

    @property
    def failure_moments(self) -> np.ndarray:
        """Minus infinity for a unit with no place in time."""
        return self.records.ages + self.birth[self.records.owners]

    def failures_between(self, edges: np.ndarray) -> np.ndarray:
        """The fleet's count from each of these moments to the next.

        The count of an interval is shared out among the periods that it overlaps.
        """
        if (windows := self.records.windows) is not None and windows.grouped:
            ages, units = self.ages_at(edges), np.arange(self.records.n_units)[:, None]
            return np.diff(windows.so_far(self.records.window_counts, units, ages).sum(axis=0))
        moments = self.failure_moments
        inside = np.maximum(moments, -self.span + 2e-9 * self.span)  # one at the very start counts
        return np.histogram(inside[np.isfinite(moments)] - 1e-9 * self.span, edges)[0]

    def moment_of(self, name: str, when: When, *, opening: bool = False) -> float:
        """From a number, from words such as "next quarter", or from a date.

        A date with no time of day is taken at its end, unless it is `opening` something.
        """
        if isinstance(when, numbers.Real) and not isinstance(when, bool):
            return float(when)
        if isinstance(when, str) and (words := _WORDS.fullmatch(when.strip().lower())):
            count, step = float(words[1] or 1), words[2]
            if self.present is not None and step in _MONTHS and count.is_integer() and count < 1e3:
                months = pd.DateOffset(months=int(count) * _MONTHS[step])
                return self.moment_at(self.present.as_unit("us") + months)
            return count * self._step(name, step)
        date = _date_of(when, self.records.timezone)
        if date is None:
            raise BayesRepairError(
                f"{name} must be a number, words such as 'month' or '2 years', or a date such as "
                f"2025-06-30, not {when!r}."
            )
        if self.present is None:
            raise BayesRepairError(
                f"{name} is a date, and these units have none. Give a length of time, or read the "
                f"log with a column in_service and with {option('time_unit')}."
            )
        whole_day = date == date.normalize() and not opening
        return self.moment_at(date + np.timedelta64(1, "D") if whole_day else date)

    def time_ahead(self, name: str, when: Any, *, opening: bool = False) -> float:
        """The same, for a moment that is not in the past."""
        if (moment := self.moment_of(name, when, opening=opening)) >= 0 and math.isfinite(moment):
            return moment
        if self.present is None or isinstance(when, numbers.Real):
            raise BayesRepairError(f"{name} must be a finite time of 0 or more, not {when!r}.")
        raise BayesRepairError(
            f"{name} is {when}, and the log already runs to {spelled_date(self.last_day(0))}. "
            "Give a later date."
        )

    def moment_before(self, name: str, when: When) -> float:
        """That of a date, or else of so long before the present."""
        moment = self.moment_of(name, when)
        return moment if _date_of(when) is not None else -abs(moment)

    def moment_at(self, date: pd.Timestamp) -> float:
        """That of a date and time, in a dated fleet."""
        assert self.present is not None
        # In NumPy's microseconds, since pandas 2 goes by nanoseconds, which end in the year 2262.
        then, now = (x.as_unit("us").to_datetime64() for x in (date, self.present))
        if self._by_months:
            month = then.astype("datetime64[M]")
            first, following = (x.astype("datetime64[us]") for x in (month, month + _MONTH))
            months = (month - now.astype("datetime64[M]")).astype(int)
            return float(months + (then - first) / (following - first))
        local = float((then - now).astype(float)) / self.length
        return local - float(self._clock_changes(np.array([local]))[0])

    def _step(self, name: str, step: str) -> float:
        if math.isnan(self.length):
            unit = f"are in {self.time_unit}" if self.time_unit else "have no named unit"
            raise BayesRepairError(
                f"{name} is in {step}s, and the log's ages {unit}. Give it as a number, or read "
                f"the log with a {option('time_unit')} such as days."
            )
        return _STEPS[step] * DAY / self.length

    def edges(self, start: float, stop: float, every: float | str) -> np.ndarray:
        """The moments that cut a stretch of time into periods, with both of its ends.

        In a dated fleet, a named period such as "month" is the calendar's own. Others count from
        the present.
        """
        word = every.strip().lower() if isinstance(every, str) else ""
        named = word in _STEPS and self.reaches(stop)
        if word and not _WORDS.fullmatch(word):
            raise BayesRepairError(
                f"every must be a length of time, or one of {', '.join(_STEPS)}, not {every!r}."
            )
        step = self._step("every", word) if named else self.moment_of("every", every)
        if (stop - start) / positive("every", step) > MOST_PERIODS:
            raise BayesRepairError(
                f"That makes more than {MOST_PERIODS} periods. Give a longer one as every."
            )
        if named:
            first, last = self.dates(np.array([start, stop]))
            dates = pd.date_range(first.normalize(), last, freq=_STARTS[word])
            inner = np.array([self.moment_at(date) for date in dates])
        else:
            inner = step * np.arange(math.ceil(start / step), math.floor(stop / step) + 1)
        inner = inner[(inner > start + _SLIVER * step) & (inner < stop - _SLIVER * step)]
        return np.concatenate([[start], inner, [stop]])

    def natural_period(self, about: float) -> float | str:
        """A period of roughly this length: the calendar's, where one is near, or a round number."""

        def gap(length: float) -> float:
            return abs(math.log(length / about))

        if self.year is not None:
            name = min(_STEPS, key=lambda step: gap(self._step("every", step)))
            if gap(self._step("every", name)) < 0.8:
                return name
        return round_number(about)


def round_number(about: float) -> float:
    """The nearest 1, 2 or 5 times a power of ten."""
    decade = math.floor(math.log10(about))
    near = (float(f"{digit}e{decade}") for digit in (1, 2, 5, 10))
    return min(near, key=lambda x: abs(math.log(x / about)))


def is_words_or_date(when: object) -> bool:
    """Whether it needs a calendar to become a number."""
    return isinstance(when, (str, datetime.date, np.datetime64))


def _date_of(when: Any, timezone: str | None = None) -> pd.Timestamp | None:
    """Text must have the year first, which leaves no doubt about the day and the month."""
    if isinstance(when, str) and not re.match(r"\s*\d{4}-\d\d?-\d\d?", when):
        return None
    if not is_words_or_date(when):
        return None
    try:
        date = pd.Timestamp(when)
    except ValueError:
        return None
    if pd.isna(date):
        return None
    return (date if date.tz is None else date.tz_convert(timezone).tz_localize(None)).as_unit("us")
