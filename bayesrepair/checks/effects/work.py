"""Preventive work: the rate soon after a visit against the rate long after, and its placebos.

How long the relief lasts is not known, so many shapes are tried. The best of many looks good by
chance, and real failures come in bursts. So the same search is run on placebos, which are the same
visits at other dates, and a claim has to stand out from theirs.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair.checks.effects.effect import Effect
from bayesrepair.checks.effects.targeting import Targeting
from bayesrepair.inference.like_dates.ageing import AGE_COLUMNS, AgeCurve, virtual_ages
from bayesrepair.inference.like_dates.panel import Panel
from bayesrepair.inference.like_dates.regression import Levels, Regression

# Times from a visit, as shares of the usual interval. A relief that outlasts most intervals has too
# little time without it to be compared with, so the longest stops well short of one.
_LAGS = np.append(0, np.geomspace(1 / 40, 2, 24))
_LONGEST_STEP, _LONGEST_HALF_LIFE = 0.7, 0.3
_FEWEST_PLACEBOS, _MOST_PLACEBOS, _PLACEBO_VISITS = 60, 200, 200_000
_EFFECTS = (0.2, 0.4, 0.6, 0.75, 0.9, 1.0)  # the shares of age that a visit is tried as taking
_FAR_AHEAD = 3.0  # in log evidence, which is a factor of 20
_MOST_BENDS, _SLIGHT_BEND = 3, 0.25  # so small a change in a log ratio moves a fade by 3%
_FEWEST_DATES = 24  # stretches of the calendar, for their scatter to be worth judging by
# Visits at random leave 5% of the units with none in three intervals, so twice that is a policy.
_OVERDUE, _MANY_PASSED_OVER = 3, 0.1
_RELIEF = " relief"


class Shape(NamedTuple):
    """A relief that ends at a step, or else one that fades with this half-life."""

    length: float
    fades: bool
    log_ratio: float = 1e-6  # just after a visit, which bends a fade's course in the log rate

    def at(self, since: np.ndarray) -> np.ndarray:
        """The share of that log ratio which is left, as `Relief` has it."""
        if not self.fades:
            return 1.0 * (since <= self.length)
        return np.log1p(np.expm1(self.log_ratio) * 2 ** (-since / self.length)) / self.log_ratio

    @property
    def lasts(self) -> float:
        """Until three quarters of it are gone."""
        return self.length * (2 if self.fades else 1)


class WorkFinding(NamedTuple):
    """`effect` is the failures with the work over those without it."""

    effect: Effect
    shape: Shape
    relief: np.ndarray  # for each row: how much of the relief is left
    takes_age: float | None  # the share, if the work is as well explained by making units younger
    is_settled: bool  # whether that account is clearly better than a relief
    targeting: Targeting
    inflation: float  # how many times as far the placebos scatter as chance alone would have them


class _Scan:
    """How far the failures near any visits depart from what a regression expects."""

    def __init__(self, fit: Regression, interval: float) -> None:
        self.panel = panel = fit.panel
        records, self.interval = panel.records, interval
        at = panel.along(panel.unit, panel.age) - panel.slack
        self._at, expected = at[order := np.argsort(at)], fit.expected
        self._so_far = np.pad(
            np.cumsum([panel.failures[order], expected[order]], axis=1), [(0, 0), (1, 0)]
        )
        self.lags = np.unique(self.recorded(_LAGS * interval))
        self.lags = self.lags if len(self.lags) > 1 else np.array([0, records.resolution])
        longest = np.maximum(np.array([_LONGEST_STEP, _LONGEST_HALF_LIFE]) * interval, self.lags[1])
        self.shapes = [Shape(x, False) for x in self.lags[1:] if x <= longest[0]]
        self.shapes += [Shape(x, True) for x in self.lags[1::2] if x <= longest[1]]
        middles = (self.lags[1:] + self.lags[:-1]) / 2
        self._heights = np.array([shape.at(middles) for shape in self.shapes])

    def recorded(self, times: np.ndarray) -> np.ndarray:
        """In the log's own steps."""
        step = self.panel.records.resolution
        return step * np.round(times / step)

    def after(self, visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each shape: its score in standard errors, and the log of the ratio that it gives."""
        records, total = self.panel.records, self._so_far[1, -1]
        last = np.diff(records.pm_owners, append=-1) != 0
        until = np.where(last, records.end[records.pm_owners], np.roll(visits, -1))
        at = self.panel.along(records.pm_owners, np.minimum(visits + self.lags[:, None], until))
        rows = np.searchsorted(self._at, at, "right")
        seen, due = (np.diff(x[rows].sum(axis=1)) for x in self._so_far)
        score, usual = self._heights @ (seen - due), self._heights @ due / total
        information = np.maximum(self._heights**2 @ due - total * usual**2, 1e-9)
        unworked = np.maximum(1 - usual * score / information, 0.01)
        return score / np.sqrt(information), -np.log(unworked)

    def placebos(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Visits of one date move together, so that a campaign's placebo is a campaign too.

        Each stretch of the calendar moves by its own amount, so that a strict schedule does not
        fall back on itself. A visit that leaves one end of its record comes in at the other.
        """
        records, unit = self.panel.records, self.panel.records.pm_owners
        dates = np.nan_to_num(self.panel.birth[unit], neginf=0.0) + records.pms
        knots = np.linspace(dates.min(), dates.max(), int(np.ptp(dates) / self.interval) + 2)
        entry, span = records.entry[unit], np.maximum(records.span[unit], 1e-300)
        for _ in range(np.clip(_PLACEBO_VISITS // len(unit), _FEWEST_PLACEBOS, _MOST_PLACEBOS)):
            moves = rng.normal(0, 0.4 * self.interval, len(knots)).cumsum()
            moves = np.interp(dates, knots, moves + rng.uniform(0, span.max()))
            ages = entry + (records.pms - entry + self.recorded(moves)) % span
            yield ages[np.argsort(self.panel.along(unit, ages))]


class _Search:
    def __init__(
        self,
        panel: Panel,
        columns: Mapping[str, np.ndarray],
        groups: Mapping[str, Levels],
        period: float,
    ) -> None:
        records = panel.records
        longest = float(np.median(records.span[records.pm_owners])) / 2
        self.worked, self.interval = _on_the_schedule(panel)
        self.interval = min(self.interval, longest) or period
        # Free levels, or those of a shorter period, would take the credit for work that all the
        # units have together.
        dates = Levels(panel.periods(max(period, self.interval)), pooled=True)
        self.panel, self.columns, self.levels = panel, columns, {**groups, " date": dates}
        stretches = panel.periods(max(period, 2 * self.interval)) + 1j * panel.unit
        self.clusters = [
            panel.periods(max(period, min(self.interval, panel.calendar.span / _FEWEST_DATES))),
            np.unique(stretches, return_inverse=True)[1],
        ]
        self.since = panel.since(records.pm_owners, records.pms)

    def fit(self, columns: Mapping[str, np.ndarray]) -> Regression:
        """Units that are off the schedule have a level and an ageing of their own."""
        columns = {**self.columns, **columns}
        if not self.worked.all():
            own = {name: columns[name] for name in AGE_COLUMNS if name in columns} | {"": 1.0}
            columns |= {f"{name} with no work": x * ~self.worked for name, x in own.items()}
        return Regression(self.panel, columns, self.levels)

    def log_ratio(self, fit: Regression, probability: float) -> tuple[float, float]:
        """That of the failures with the work over those without it, and its reach."""
        found, relief = fit.estimate({_RELIEF: 1.0}, self.clusters), fit.columns[_RELIEF]
        expected = fit.expected * self.worked
        unworked = expected * np.exp(-found.value * relief)
        # The first is the ratio's derivative. For a relief the second is larger, and leaves room
        # for the doubt about its shape.
        slope = max(np.average(relief, weights=x) for x in (expected, unworked))
        return np.log(expected.sum() / unworked.sum()), slope * found.reach(probability)


def _on_the_schedule(panel: Panel) -> tuple[np.ndarray, float]:
    """For each row, whether its unit gets the work; and the usual interval among those that do."""
    records = panel.records
    visited = np.diff(records.pm_offsets) > 0
    interval = records.watched[visited].sum() / len(records.pms)
    passed_over = ~visited & (records.watched > _OVERDUE * interval)
    if records.watched[passed_over].sum() < _MANY_PASSED_OVER * records.watched.sum():
        return np.ones(len(panel.unit), bool), records.usual_pm_interval
    return visited[panel.unit], interval


def work_finding(
    panel: Panel,
    age: AgeCurve,
    columns: Mapping[str, np.ndarray],
    groups: Mapping[str, Levels],
    period: float,
    probability: float,
    rng: np.random.Generator,
) -> WorkFinding:
    """Beside these other columns and groups, and the date in periods of this length."""
    search, visits = _Search(panel, columns, groups, period), panel.records.pms

    def best_fit(columns: dict[str, np.ndarray]) -> tuple[_Scan, Shape, Regression]:
        scan = _Scan(search.fit(columns), search.interval)
        shape = scan.shapes[np.abs(scan.after(visits)[0]).argmax()]
        for _ in range(_MOST_BENDS):
            fit = search.fit(columns | {_RELIEF: shape.at(search.since)})
            log_ratio = float(np.clip(fit.coefficient(_RELIEF), -2, 4))
            if not shape.fades or abs(log_ratio - shape.log_ratio) < _SLIGHT_BEND:
                break
            shape = shape._replace(log_ratio=log_ratio)
        return scan, shape, fit

    scan, shape, fit = best_fit(age.columns)
    face_value = search.log_ratio(fit, probability)[0]
    targeting = Targeting.of(panel, search.interval, rng)
    if reasons := targeting.columns(panel, search.interval):
        scan, shape, fit = best_fit(age.columns | reasons)

    log_ratio, reach = search.log_ratio(fit, probability)
    scores, by_shape = scan.after(visits)
    rest = _Scan(fit, search.interval)  # or a placebo would pick up some of a true effect
    chance = np.array([rest.after(x)[0] for x in rest.placebos(rng)])
    inflation = max(float(np.sqrt(np.mean(chance**2))), 1e-9)
    best_by_chance = np.quantile(np.abs(chance).max(axis=1), probability, method="higher")
    one_shape = special.ndtri((1 + probability) / 2)
    reach *= max(best_by_chance / inflation / one_shape, 1.0)
    weights = special.softmax((scores / max(inflation, 1)) ** 2 / 2)
    of_shapes = one_shape * np.sqrt(weights @ (by_shape - by_shape[weights.argmax()]) ** 2)
    # The record shows only part of the trouble that a visit was sent to, so some bias remains.
    reach = np.hypot(reach, of_shapes) + abs(log_ratio - face_value) / 3
    effect = Effect.about(log_ratio, reach)
    if np.abs(scores).max() <= best_by_chance:
        effect = effect.withheld("The same visits on made-up dates often look as good.")
    takes_age, lead = None, 0.0
    if effect.is_shown and age.columns and not targeting.after_failures:
        takes_age, score = _age_taken(search, reasons)
        lead = (score - fit.log_evidence) / max(inflation, 1) ** 2
    takes_age, relief = takes_age if lead > 0 else None, fit.columns[_RELIEF]
    return WorkFinding(effect, shape, relief, takes_age, lead > _FAR_AHEAD, targeting, inflation)


def _age_taken(search: _Search, columns: dict[str, np.ndarray]) -> tuple[float, float]:
    """The other account of a dip after each visit: its likeliest share, and the log evidence.

    The rate is a plain power of the age that is left. With a bend, it could pass for a relief.
    """
    panel = search.panel
    curves = {x: replace(AgeCurve.of(panel, virtual_ages(panel, x)), size=1) for x in _EFFECTS}
    scores = {x: search.fit(columns | curve.columns).log_evidence for x, curve in curves.items()}
    return max(scores.items(), key=lambda pair: pair[1])
