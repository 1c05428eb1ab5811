"""Draws from a posterior of a few parameters by importance sampling, which says when it fails.

The first proposal has a Student's t at each mode. Each later one is a mixture of them, fitted to
the weighted points so far, and every point is weighted against all the proposals together (Cornuet,
Marin, Mira and Robert's adaptive multiple importance sampling).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair._compat import smoothed_weights
from bayesrepair.inference.density import Density, Mode

_FREEDOM = 7  # of the t, whose tails are then heavier than any in normal scores
_MOST_COMPONENTS = 6
_MOST_ROUNDS = 12
_FLATTENED = (0.15, 0.15, 0.3, 0.6)  # the powers of the likelihood, in the rounds that explore
_FROM_PRIOR = 1 / 32  # the share of each round that looks for mass away from the modes


def most_k(draws: int) -> float:
    """The Pareto k above which importance weights over so many draws cannot be trusted.

    It is the limit of Vehtari, Simpson, Gelman, Yao and Gabry (2024).
    """
    return float(min(1 - 1 / np.log10(max(draws, 10)), 0.7))


def smoothed(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normalised log weights and Pareto k for each row. Weights that hardly vary have k = 0."""
    log_weights = np.nan_to_num(log_ratios, posinf=1e30, neginf=-1e30)
    k = np.zeros(len(log_ratios))
    for row in np.flatnonzero(np.ptp(log_weights, axis=1) > 1e-6):
        log_weights[row], k[row] = smoothed_weights(log_weights[row])
    log_weights -= special.logsumexp(log_weights, axis=1, keepdims=True)
    # Ties in the tail defeat the estimate of k, but bounded weights are safe.
    bounded = log_weights.max(axis=1) < np.log(5 / log_ratios.shape[1])
    return log_weights, np.where(np.isfinite(k), k, np.where(bounded, 0.0, np.inf))


class _Component(NamedTuple):
    """A multivariate t, and how many points are drawn from it."""

    size: float
    centre: np.ndarray
    axes: np.ndarray

    def distances(self, points: np.ndarray) -> tuple[np.ndarray, float]:
        """Each point's squared distance along the axes, and the log of size over volume."""
        scaled = np.einsum("ij,nj->ni", np.linalg.inv(self.axes), points - self.centre)
        return (scaled * scaled).sum(axis=1), np.log(self.size) - np.linalg.slogdet(self.axes)[1]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        squares, height = self.distances(points)
        return height - (_FREEDOM + len(self.centre)) / 2 * np.log1p(squares / _FREEDOM)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube in mirrored pairs, which is more even than independent points."""
        half, columns = int(self.size) // 2, len(self.centre) + 1
        strata = rng.permuted(np.tile(np.arange(half), (columns, 1)), axis=1).T
        even = (strata + rng.uniform(1e-9, 1, strata.shape)) / half
        stretch = np.sqrt(_FREEDOM / special.chdtri(_FREEDOM, even[:, :1]))
        offsets = np.einsum("ij,nj->ni", self.axes, special.ndtri(even[:, 1:]) * stretch)
        return self.centre + np.vstack([offsets, -offsets])


def _log_constant(size: int) -> float:
    """What a ratio of the prior's density to a `_Component`'s lacks, in so many dimensions."""
    gammas = special.gammaln(_FREEDOM / 2) - special.gammaln((_FREEDOM + size) / 2)
    return float(gammas + size / 2 * np.log(_FREEDOM / 2))


def resampled(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The positions of so many equally weighted points, by systematic resampling, shuffled."""
    reached = np.cumsum(weights)
    chosen = np.searchsorted(reached, reached[-1] * (np.arange(size) + rng.random()) / size)
    return rng.permutation(np.minimum(chosen, len(weights) - 1))


def _effective(log_weights: np.ndarray) -> float:
    weights = special.softmax(log_weights)
    return float(1 / (weights * weights).sum())


def tempered(log_ratios: np.ndarray, least: float) -> np.ndarray:
    """Flattened until they are worth so many independent points, if they can be."""
    for _ in range(40):
        if _effective(log_ratios) >= least:
            break
        log_ratios = 0.7 * log_ratios
    return log_ratios


def _refitted(
    points: np.ndarray, log_ratios: np.ndarray, rng: np.random.Generator
) -> list[_Component]:
    """A mixture fitted by EM. Weights are tempered until enough points count to give it a shape."""
    size = points.shape[1]
    effective = _effective(log_ratios := tempered(log_ratios, 15 * size))
    sample = points[resampled(special.softmax(log_ratios), 1000, rng)]
    count = int(np.clip(effective / (10 * size), 1, _MOST_COMPONENTS))
    whole = np.atleast_2d(np.cov(sample.T)) + 1e-14 * np.eye(size)
    parts = [_Component(1, centre, np.linalg.cholesky(whole) / 2) for centre in sample[:count]]
    for _ in range(15):
        logs = [height - squares / 2 for squares, height in (x.distances(sample) for x in parts)]
        parts = []
        for own in special.softmax(logs, axis=0) / len(sample) + 1e-12:
            centre, counted = np.average(sample, axis=0, weights=own), own.sum() * effective
            scatter = np.einsum("n,ni,nj->ij", own, sample - centre, sample - centre) * effective
            # One point's worth of the whole spread keeps a small component from collapsing.
            covariance = (scatter + whole) / (counted + 1)
            parts.append(_Component(own.sum(), centre, np.linalg.cholesky(covariance)))
    return parts


class WeightedPoints(NamedTuple):
    """Points that stand for a posterior."""

    points: np.ndarray
    weights: np.ndarray  # Pareto-smoothed; they sum to 1
    log_likelihood: np.ndarray
    effective: float  # the number of independent draws that they are worth
    log_evidence: float  # the log of the marginal likelihood


def importance_sample(
    density: Density, modes: list[Mode], wanted: int, rng: np.random.Generator, explore: bool
) -> WeightedPoints | None:
    """Points worth `wanted` independent draws, or None if their weights cannot be trusted.

    To `explore`, the first rounds aim at a flattened likelihood, in which the ridges and passes
    that lead away from the modes are high enough to follow.
    """
    size, density.for_draws = len(density.priors), True
    shares = special.softmax([mode.log_mass for mode in modes]) + 0.05
    powers = list(_FLATTENED) if explore else []
    reach = powers[0] ** -0.5 if powers else 1.0
    mixture = [_Component(x, m.point, reach * m.axes) for x, m in zip(shares, modes, strict=True)]
    used: list[_Component] = []
    points, terms, log_proposal = np.zeros((0, size)), np.zeros((2, 0)), np.zeros(0)
    batch = max(wanted / 3, 60 * size)
    for _ in range(_MOST_ROUNDS + len(powers)):
        total = sum(part.size for part in mixture)
        mixture.append(_Component(_FROM_PRIOR * total, np.zeros(size), np.eye(size)))
        parts = [x._replace(size=2 * np.ceil(batch * x.size / total / 2)) for x in mixture]
        new = np.vstack([part.sample(rng) for part in parts])
        earlier = np.logaddexp.reduce(
            [x.log_density(new) for x in used] or np.full((1, len(new)), -np.inf)
        )
        points, terms = np.vstack([points, new]), np.hstack([terms, density.terms(new)])
        log_proposal = np.logaddexp.reduce(
            [np.append(log_proposal, earlier), *(part.log_density(points) for part in parts)]
        )
        used += parts
        if not np.isfinite(log_ratios := terms.sum(axis=0) - log_proposal).any():
            return None
        if powers:
            mixture = _refitted(points, terms[0] + powers.pop(0) * terms[1] - log_proposal, rng)
            continue
        if (effective := _effective(log_ratios)) >= wanted:
            (log_weights,), (k,) = smoothed(log_ratios[None])
            # k reads the shape of the largest weights, and means nothing if none of them is large.
            if k <= most_k(len(points)) or special.softmax(log_ratios).max() < 4 / effective:
                evidence = float(special.logsumexp(log_ratios)) + _log_constant(size)
                return WeightedPoints(points, np.exp(log_weights), terms[1], effective, evidence)
        mixture = _refitted(points, log_ratios, rng)
        batch = (
            max(1.3 * (wanted - effective), wanted / 3) if effective > batch / 3 else batch * 1.2
        )
    return None


def rough_sample(
    density: Density, modes: list[Mode], size: int, rng: np.random.Generator
) -> np.ndarray | None:
    """So many equally weighted points from the first proposal alone, with no check of the weights.

    Those are tempered until an eighth of the points count.
    """
    shares, density.for_draws = special.softmax([mode.log_mass for mode in modes]), True
    parts = [
        _Component(2 * np.ceil(size * share / 2), mode.point, mode.axes)
        for share, mode in zip(shares, modes, strict=True)
    ]
    points = np.vstack([part.sample(rng) for part in parts])
    log_ratios = density(points) - np.logaddexp.reduce([x.log_density(points) for x in parts])
    if not np.isfinite(log_ratios).any():
        return None
    return points[resampled(special.softmax(tempered(log_ratios, size / 8)), size, rng)]
