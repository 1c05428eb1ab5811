"""Drift: a factor on every unit's rate, for each period of the calendar.

Its logarithm is a random walk, plus a shock in each period, plus a season. The first two have mean
zero over the record. The cosines of the discrete cosine transform are independent under both, so
the sampler moves the coefficients of those cosines.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import fft

from bayesrepair._errors import BayesRepairError, positive
from bayesrepair._trees import altered
from bayesrepair.fleet.calendar import MOST_PERIODS, Calendar
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of, owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model import parts
from bayesrepair.model.arrays import TINY, Array, Kernel, jit
from bayesrepair.model.parts import NON_NEGATIVE, Part, Pooling, Role, Value, numeric
from bayesrepair.model.priors import HalfNormal, Relative
from bayesrepair.model.spec import assign
from bayesrepair.model.terms.base import Moments, Term, keys_for, normals

# So many periods show a record's shape. More are used to show a season, at a cost in time.
_PERIODS, _MOST_USUAL_PERIODS = 48, 120
_LEAST_YEARS, _MOST_YEARS = 1.99, 40  # for a season. Past that, a period would outlast one.
_MOST_AHEAD = 5000  # periods, each of which is a segment of every unit
_ROUNDING = 1e-7  # of a period: a failure this near to its end is within it
_WAVES = ("cos", "sin", "cos 2", "sin 2")


def usual_period(calendar: Calendar) -> tuple[float, float]:
    """Its length, and that of a year if the record is long enough to show a season, or NaN."""
    span, year, periods = calendar.span, calendar.year or math.nan, float(_PERIODS)
    if _LEAST_YEARS <= span / year <= _MOST_YEARS:
        periods = min(max(periods, 12 * span / year), _MOST_USUAL_PERIODS)
    else:
        year = math.nan
    length, step = span / periods, calendar.records.resolution
    # Periods are whole steps, or else some would hold more of the ages that can be recorded.
    if calendar.records.n_failures and length < 50 * step < math.inf:
        length = step * max(1, round(length / step))
    return length, year


def harmonics(edges: np.ndarray, year: float) -> np.ndarray:
    """Over (period, wave): each one's average in the period. The half-yearly are half as high."""
    if np.isnan(year):
        return np.zeros((len(edges) - 1, len(_WAVES)))
    phase, width = np.pi * (edges[1:] + edges[:-1]) / year, np.diff(edges) / year
    terms = [wave(k * phase) * np.sinc(k * width) / k for k in (1, 2) for wave in (np.cos, np.sin)]
    return np.transpose(terms)


def log_yearly_mean(waves: Array) -> Array:
    """That of the season's factor, for waves of these heights along the last axis."""
    season = waves @ harmonics(np.linspace(0, 1, 25), 1.0).T
    return np.log(np.exp(season).mean(axis=-1, keepdims=True))


@jit
def _cosines(size: int) -> np.ndarray:
    table = np.empty(4 * size)
    for i in range(4 * size):
        table[i] = math.sqrt(2 / size) * math.cos(math.pi * i / (2 * size))
    return table


@jit
def _add_cosines(coefficients: np.ndarray) -> np.ndarray:
    size = coefficients.shape[1] + 1
    out, table = np.zeros((len(coefficients), size)), _cosines(size)
    for row in range(len(out)):
        for k in range(1, size):
            for t in range(size):
                out[row, t] += coefficients[row, k - 1] * table[k * (2 * t + 1) % (4 * size)]
    return out


@jit
def _find_cosines(levels: np.ndarray) -> np.ndarray:
    size = levels.shape[1]
    out, table = np.zeros((len(levels), size - 1)), _cosines(size)
    for row in range(len(out)):
        for k in range(1, size):
            for t in range(size):
                out[row, k - 1] += levels[row, t] * table[k * (2 * t + 1) % (4 * size)]
    return out


_FROM_COSINES = Kernel(_add_cosines, lambda ins, _, g: [Kernel(_find_cosines)(g)])


class _EachPeriod(Pooling):
    def axis(self, term: DriftTerm) -> tuple[str, Sequence[Any]]:
        return "period", range(1, term.periods + 1)

    def weights(self, term: DriftTerm) -> np.ndarray:
        """The variance of each cosine's coefficient, in a walk with steps of 1."""
        return (2 * np.sin(np.pi * np.arange(1, term.periods) / (2 * term.periods))) ** -2.0

    def spread(self, term: DriftTerm, weights: Array) -> Array:
        step, shock = numeric(term.step), numeric(term.shock)
        return (step * step * weights + shock * shock + TINY) ** 0.5

    def information(self, term: DriftTerm, records: Records) -> np.ndarray:
        return np.full(term.periods - 1, records.n_failures / term.periods)

    def combined(self, coefficients: Array) -> Array:
        return _FROM_COSINES(coefficients)


class _EachWave(Pooling):
    def axis(self, term: DriftTerm) -> tuple[str, Sequence[Any]]:
        return "wave", _WAVES

    def spread(self, term: DriftTerm, weights: Array) -> Array:
        return numeric(term.season) * weights

    def information(self, term: DriftTerm, records: Records) -> np.ndarray:
        return records.n_failures / np.array([2.0, 2.0, 8.0, 8.0])


class Dating(NamedTuple):
    """Each segment's period, where those after the fitted ones are numbered on."""

    period: Array
    placed: Array | None  # 0 for a segment of a unit that has no place in time
    waves: tuple[Array, ...]  # each one's height in each period
    later: int  # the periods after the fitted ones


@dataclass(frozen=True, repr=False)
class Drift(Part):
    """The whole fleet's failure rate moves with the calendar, and with the season.

    Each period has a factor, whose logarithm is a random walk, plus a shock of its own, plus the
    season. In a posterior the first two together are `drift_level`, and the season is
    `drift_waves`. A forecast goes on from the last level. A log with no dates is taken to end at
    the present.

    Args:
        step: The standard deviation of the walk from one period to the next, as a log ratio.
        shock: The standard deviation of a period's own passing departure from that walk.
        season: The typical height of the yearly wave, as a log ratio. 0 leaves the season out, as
            is done by default for a record of under two years.
        period: The length of a period, in the log's time unit or as a word such as "month". By
            default the record has from 48 to 120 of them.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(0.01), drift=br.Drift(0.1, 0, season=0))
        >>> br.simulate(known, units=20, until=1000, seed=1).n_units
        20
    """

    step: Value = Role(
        NON_NEGATIVE, None, "How far the fleet's rate wanders in a period", "log ratio"
    ).field()
    # Real logs' periods scatter by 5% to 30% beyond chance, and their seasons by as much.
    shock: Value = Role(
        NON_NEGATIVE, HalfNormal(0.2), "How far one period departs from that", "log ratio"
    ).field()
    season: Value = Role(
        NON_NEGATIVE, HalfNormal(0.3), "The typical height of the season", "log ratio"
    ).field()
    period: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is not None and not isinstance(self.period, str):
            assign(self, "period", positive("period", self.period))


@dataclass(frozen=True, repr=False)
class DriftTerm(Drift, Term):
    """A Drift as a model holds it. The first fleet that it meets fills in the rest."""

    level: Value = parts.pooled(_EachPeriod(), "The log factor in each period").field()
    waves: Value = parts.pooled(_EachWave(), "The heights of the season's waves").field()
    periods: int = 0
    present: float = 0.0  # where the last one ends, on the clock of `Records.origin`
    year: float = 0.0  # 0 with no season
    dated: bool = False

    @classmethod
    def of(cls, given: Drift) -> DriftTerm:
        """The term that a user's argument stands for."""
        if isinstance(given, DriftTerm):
            return given
        return cls(given.step, given.shock, given.season, given.period)

    def for_fleet(self, fleet: Fleet) -> Self:
        calendar, records = calendar_of(fleet), fleet.internal
        placed = np.isfinite(records.origin)
        if self.periods:
            if self.dated != calendar.dated and fleet.time_unit and records.watched.any():
                raise BayesRepairError(
                    f"The drift was fitted to a log {'with' if self.dated else 'without'} dates, "
                    "so these units cannot be placed on its calendar. Read both logs alike."
                )
            return self
        if not (calendar.span > 0 and calendar.shows_time):
            raise BayesRepairError(
                "Drift needs to know when the failures came, and this log has only totals."
            )
        present = records.present
        span = present - np.min((records.origin + records.entry)[placed & (records.span > 0)])
        length, year = usual_period(calendar)
        if self.period is not None:
            length = positive("period", calendar.moment_of("period", self.period))
        if not 2 <= (periods := math.ceil(span / length - 1e-6)) <= MOST_PERIODS:
            raise BayesRepairError(
                f"That period cuts the record into {periods:,}, and drift needs from 2 to "
                f"{MOST_PERIODS} periods. Give another, or leave it out."
            )
        season = 0.0 if self.season is None and math.isnan(year) else self.season
        if (seasonal := xp.is_symbolic(season) or season != 0) and calendar.year is None:
            raise BayesRepairError(
                "A season needs dates, or ages in days, weeks, months or years. Give season=0."
            )
        return altered(
            self,
            # Over the whole record, the rate then moves by a factor of 1.7, and seldom of 4.
            step=HalfNormal(0.75 / math.sqrt(periods)) if self.step is None else self.step,
            season=season,
            period=length,
            level=Relative(None, "a random walk with shocks"),
            waves=Relative(None, "Normal(0, drift_season) for each wave") if seasonal else None,
            periods=periods,
            present=present,
            year=calendar.year if seasonal else 0.0,
            dated=calendar.dated,
        )

    def covering(self, fleet: Fleet) -> Self:
        found, records = self.for_fleet(fleet), fleet.internal
        first, last = found.edges()[[0, -1]] + np.diff(found.edges()[:2]) * [-1e-6, 1e-6]
        earliest = (records.origin + records.entry)[
            np.isfinite(records.origin) & (records.span > 0)
        ]
        if first <= earliest.min(initial=first) and records.present <= last:
            return found
        return altered(self, periods=0).for_fleet(fleet)

    def edges(self, later: int = 0) -> np.ndarray:
        """Those of the fitted periods and of so many more."""
        assert isinstance(self.period, float)
        return self.present + self.period * np.arange(-self.periods, later + 1)

    def _period_at(self, records: Records, moments: Moments) -> np.ndarray:
        """The one that holds up to each age. Before the record, it is the first."""
        assert isinstance(self.period, float)
        since = (records.origin[moments.owner] + moments.ages - self.present) / self.period
        found = np.ceil(np.where(np.isfinite(since), since, 0.0) - _ROUNDING)
        if found.max(initial=0) > _MOST_AHEAD:
            raise BayesRepairError(
                f"That is more than {_MOST_AHEAD:,} periods of drift. Ask about a shorter time."
            )
        return np.maximum(found + self.periods - 1, 0).astype(np.int64)

    def changes(self, records: Records) -> Moments:
        units = np.arange(records.n_units)
        first, last = (
            self._period_at(records, Moments(units, x)) for x in (records.entry, records.end)
        )
        owner = owners_of(offsets := offsets_of(last - first))
        ended = first[owner] + np.arange(len(owner)) - offsets[owner]
        ages = self.edges(last.max(initial=0))[ended + 1] - records.origin[owner]
        return Moments(owner, np.maximum(ages, records.entry[owner]))

    def of_segments(self, records: Records, ends: Moments) -> Dating:
        period, placed = self._period_at(records, ends), np.isfinite(records.origin)
        later = max(int(period.max(initial=0)) + 1 - self.periods, 0)
        waves = tuple(harmonics(self.edges(later), self.year).T.copy()) if self.year else ()
        return Dating(period, None if placed.all() else 1.0 * placed[ends.owner], waves, later)

    def keys(self, records: Records) -> list[np.ndarray]:
        return [records.origin]

    def level_now(self, luck: np.ndarray) -> Array:
        """Where the walk stands in the last period, without that period's shock."""
        if not self.periods:
            return np.zeros(luck.shape)
        walk, shock = numeric(self.step) ** 2 * _EachPeriod().weights(self), numeric(self.shock)
        share = (walk + TINY) / (walk + shock**2 + TINY)  # of each cosine's variance
        found = fft.dct(numeric(self.level), norm="ortho")[..., 1:]
        last = fft.dct(np.eye(self.periods)[-1], norm="ortho")[1:]
        doubt = shock * np.sqrt((share * last**2).sum(axis=-1, keepdims=True))
        mean = (share * found * last).sum(axis=-1, keepdims=True)
        return mean + doubt * normals(luck, keys_for("drift", ["now"]))

    def log_factor_now(self, luck: np.ndarray) -> Array:
        """That of the mean rate, were the walk to stay put through a year of seasons and shocks."""
        found = self.level_now(luck) + numeric(self.shock) ** 2 / 2
        return found + log_yearly_mean(numeric(self.waves)) if self.year else found

    def log_factor(self, data: Dating, luck: np.ndarray) -> Array:
        level = numeric(self.level)
        if data.later:
            steps, shocks = (
                normals(luck, keys_for(x, range(data.later))) for x in ("step", "shock")
            )
            walk = self.level_now(luck) + numeric(self.step) * np.cumsum(steps, axis=-1)
            level = np.concatenate([level, walk + numeric(self.shock) * shocks], axis=-1)
        for i, wave in enumerate(data.waves):
            level = level + numeric(self.waves)[..., i, None] * wave
        found = xp.take(level, data.period)
        return found if data.placed is None else found * data.placed


@parts.visit_parameters.register
def _visit_drift(term: DriftTerm, visit: parts.Visit, pattern: str = "{}") -> Drift:
    return parts.visit_own_parameters(term, visit, "drift_{}")
