"""Drift: a factor on every unit's intensity that moves with the calendar.

In each period the fleet's count is Poisson, with the mean that a model expected times the factor.
The log of the factor is the sum of

- a level, which takes a random walk, and may have a slope of its own;
- a share of the model's own trend, taken back, since a fit mistakes part of any drift for ageing;
- a season, of two harmonics;
- and a shock, for that period alone, which now and then is a wild one.

A Kalman filter, with a Laplace step for each count, runs under every hypothesis about the sizes of
those parts. One hypothesis is that there is no drift at all, so the layer fades where none shows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair.inference.own_drift import OwnDrift
from bayesrepair.model.terms.drift import harmonics

# The priors speak of shares of the record's length, so that they need no time unit. They were
# chosen on real logs, as docs/validation.md says.
_NO_DRIFT = 0.35  # its prior probability. With less, a steady fleet's intervals held too often.
_WALK = 0.6  # the mean standard deviation of the walk over the whole record
_SHOCK = 0.04  # and of the shocks' average over it
# One period in twenty has a shock four times the usual size, so a storm does not move the level.
_SHOCK_CHANCES, _SHOCK_SIZES = np.array([[0.95], [0.05]]), np.array([[1.0], [4.0]])
_SLOPE = 0.2  # the standard deviation of what the slope adds over it
_SEASON = 0.3  # of the first harmonic's terms. The second's is half that. Even odds on none.
_TAKEN_BACK, _TAKEN_BACK_SPREAD = 1.0, 0.25  # the share of the model's trend
# Early life is unlike the present, so the sizes of the walk and the shocks are judged mostly by the
# last sixth or so of the record.
_MEMORY = 0.15
_SLOPE_LASTS = 0.25
_WALK_SHAPE = 2  # of its gamma prior. The shocks' is exponential.
_LEVEL, _TREND, _SEASONS = 0, 1, slice(3, 7)  # places in a state; the slope is the third


class PastCounts(NamedTuple):
    """The past in periods of one length, the last of which ends at the present."""

    edges: np.ndarray
    actual: np.ndarray
    expected: np.ndarray  # by the model, given all that had happened up to each moment
    trend: np.ndarray  # the log of its rate for each unit of time watched, less the last period's


@dataclass(frozen=True, eq=False)
class FittedDrift:
    """The posterior at the present. A saved fit holds these fields, by their names."""

    edges: np.ndarray  # these three as in PastCounts
    actual: np.ndarray
    expected: np.ndarray
    log_factor: np.ndarray  # in each period but for its shock, as it was judged then
    log_factor_sd: np.ndarray
    chance: np.ndarray  # these five are over the hypotheses
    walk: np.ndarray  # the standard deviation of a period's step, which is 0 with no drift
    shock: np.ndarray
    mean: np.ndarray  # of the state
    covariance: np.ndarray
    year: float  # in the time unit, or NaN where no season was tried
    trend_moments: np.ndarray  # the model's trend ahead, at these
    trend_ahead: np.ndarray
    own: OwnDrift | None = None  # where units or groups have one too

    @property
    def period(self) -> float:
        return float(self.edges[-1] - self.edges[-2])

    @property
    def span(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @property
    def p_drift(self) -> float:
        return float(self.chance[self.walk > 0].sum())

    @property
    def p_season(self) -> float:
        return float(self.chance[self.covariance[:, -1, -1] > 0].sum())

    @property
    def waves(self) -> np.ndarray:
        """The posterior mean of the heights of the season's waves."""
        return self.chance @ self.mean[:, _SEASONS]

    def season(self, edges: np.ndarray) -> np.ndarray:
        """The posterior mean of the season's part of the log factor, between these moments."""
        return harmonics(edges, self.year) @ self.waves

    def trend_at(self, moments: np.ndarray) -> np.ndarray:
        """The model's trend ahead. Past the last known moment it goes on as a power of time."""
        known, wanted = np.log(self.span + self.trend_moments), np.log(self.span + moments)
        slope = np.diff(self.trend_ahead)[-1] / np.diff(known)[-1]
        return np.interp(wanted, known, self.trend_ahead) + slope * np.maximum(
            wanted - known[-1], 0
        )

    def paths(self, edges: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        """So many draws of the factor, over (path, step). The `edges` are not in the past."""
        which = np.searchsorted(np.cumsum(self.chance), (np.arange(size) + 0.5) / size)
        which = np.minimum(which, len(self.chance) - 1)
        middles, steps = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / self.period
        # In periods from the middle of the last one. A slope dies away.
        later, fading = middles / self.period + 0.5, _SLOPE_LASTS * self.span / self.period
        design = _design(
            self.trend_at(middles), -fading * np.expm1(-later / fading), edges, self.year
        )
        sizes, axes = np.linalg.eigh(self.covariance)
        roots = (axes * np.sqrt(np.maximum(sizes, 0))[:, None])[which]
        state = np.einsum("pij,pj->pi", roots, rng.standard_normal((size, design.shape[1])))
        walk, shock = self.walk[which, None], self.shock[which, None]
        walked, shocks = rng.standard_normal((2, size, len(steps)))
        noise = np.einsum("pi,si->ps", state, design)
        noise += walk * np.cumsum(walked * np.sqrt(np.diff(later, prepend=0.0)), axis=1)
        # Shocks average out over a long step, and are larger in a short one. The mean stays.
        own = shock / np.sqrt(np.maximum(steps, 0.25))
        noise += own * shocks
        # Real logs are calm for the most part, and then jump. So a path's variance is itself
        # exponential, which keeps its mean and the 90% interval, and narrows the middle.
        noise *= np.sqrt(rng.standard_exponential((size, 1)))
        # The cube of a normal is close to a gamma, whose tail, unlike a log-normal's, stays sane
        # over a long horizon. The walk then leaves the mean rate as it is.
        kept = (1 + shock**2 / 3) / (1 + (own**2 + walk**2 * later) / 3)
        centre = np.exp(np.einsum("pi,si->ps", self.mean[which], design))
        return centre * kept * np.maximum(1 + noise / 3, 0.05) ** 3


def _design(trend: np.ndarray, later: np.ndarray, edges: np.ndarray, year: float) -> np.ndarray:
    """Over (period, place): what multiplies the state to give the log factor."""
    return np.column_stack([np.ones(len(trend)), -trend, later, harmonics(edges, year)])


def _gamma(shape: float, mean: float, levels: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """A gamma prior's quantiles at these levels, and the mass that each stands for."""
    at = np.array(levels)
    return mean / shape * special.gammaincinv(shape, at), np.diff([0, *(at[1:] + at[:-1]) / 2, 1])


def _hypotheses(periods: int, seasonal: bool) -> np.ndarray:
    """The walk, the shock, the season and the prior mass of each."""
    walks = _gamma(_WALK_SHAPE, _WALK / np.sqrt(periods), [0.03, 0.2, 0.45, 0.7, 0.9, 0.98, 0.999])
    shocks = _gamma(1, _SHOCK * np.sqrt(periods), [0.1, 0.4, 0.7, 0.9, 0.99])
    sizes = [(0.0, 0.0, _NO_DRIFT)] + [
        (walk, shock, (1 - _NO_DRIFT) * first * second)
        for walk, first in zip(*walks, strict=True)
        for shock, second in zip(*shocks, strict=True)
    ]
    seasons = (0.0, _SEASON) if seasonal else (0.0,)
    return np.transpose([(w, s, season, mass) for season in seasons for w, s, mass in sizes])


def _observe(
    mean: np.ndarray, variance: np.ndarray, expected: float, count: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A normal log factor after a count: its mode, its variance, and the log evidence."""
    seen = count + 0.5
    mode = (mean / variance + seen * np.log(seen / expected)) / (1 / variance + seen)
    for _ in range(8):
        rate = expected * np.exp(mode)
        mode += np.clip((count - rate - (mode - mean) / variance) / (rate + 1 / variance), -2, 2)
    rate = expected * np.exp(mode)
    after = 1 / (rate + 1 / variance)
    evidence = (
        count * mode - rate - (mode - mean) ** 2 / variance / 2 + np.log(after / variance) / 2
    )
    return mode, after, evidence


def fit_drift(past: PastCounts, year: float, ahead: tuple[np.ndarray, np.ndarray]) -> FittedDrift:
    """`ahead` holds two or more moments to come, and the model's trend at each."""
    size = len(past.actual)
    walk, shock, season, prior = _hypotheses(size, seasonal=not np.isnan(year))
    moving, design = walk > 0, _design(past.trend, np.arange(1.0 - size, 1), past.edges, year)
    mean = np.outer(moving, _TAKEN_BACK * np.eye(7)[_TREND])
    spreads = [1.0 + 0 * walk, moving * _TAKEN_BACK_SPREAD, moving * _SLOPE / size, *[season] * 4]
    covariance = np.transpose(spreads)[:, :, None] ** 2 * np.eye(7)
    whole, recent = np.zeros((2, len(walk)))
    centres, variances = np.zeros((2, size, len(walk)))
    for t, terms in enumerate(design):
        covariance[:, _LEVEL, _LEVEL] += walk**2
        recent *= 1 - 1 / max(_MEMORY * size, 2)
        pull = np.einsum("hij,j->hi", covariance, terms)
        centres[t], variances[t] = mean @ terms, pull @ terms
        if past.expected[t] > 0:
            before = variances[t] + (_SHOCK_SIZES * shock) ** 2
            mode, after, each = _observe(centres[t], before, past.expected[t], past.actual[t])
            evidence = np.logaddexp.reduce(each := each + np.log(_SHOCK_CHANCES))
            # The two sizes of shock give two normals, which are merged into one.
            likely, steps = np.exp(each - evidence), (mode - centres[t]) / before
            moved = np.sum(likely * steps, axis=0)
            narrowed = np.sum(
                likely * ((before - after) / before**2 - (steps - moved) ** 2), axis=0
            )
            mean += pull * moved[:, None]
            covariance -= np.einsum("hi,hj,h->hij", pull, pull, narrowed)
            centres[t] += variances[t] * moved
            variances[t] -= variances[t] ** 2 * narrowed
            whole, recent = whole + evidence, recent + evidence

    # Whether there is drift, or a season, is judged by the whole record.
    chance, kind = special.softmax(whole + np.log(prior)), moving + 2 * (season > 0)
    for alike in (kind == each for each in np.unique(kind)):
        chance[alike] = chance[alike].sum() * special.softmax((recent + np.log(prior))[alike])

    # The model's own draws already hold the doubt about the mean rate, so that is taken out.
    doubt = 1 / (past.actual.sum() + 0.5) / covariance[:, _LEVEL, _LEVEL]
    keep = np.ones(mean.shape)
    keep[:, _LEVEL] = moving * np.sqrt(np.maximum(1 - doubt, 0.05))
    covariance *= keep[:, :, None] * keep[:, None]
    mean[kind == 0], centres[:, kind == 0], variances[:, ~moving] = 0.0, 0.0, 0.0
    log_factor = centres @ chance
    log_factor_sd = np.sqrt((variances + (centres - log_factor[:, None]) ** 2) @ chance)
    kept = chance > 1e-4
    return FittedDrift(
        *(past.edges, past.actual, past.expected, log_factor, log_factor_sd),
        *(chance[kept] / chance[kept].sum(), walk[kept], shock[kept], mean[kept], covariance[kept]),
        year,
        *ahead,
    )
