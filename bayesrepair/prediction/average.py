"""The posterior predictive law: each draw's outlook, averaged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrepair._progress import tracked
from bayesrepair._results import number
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.model.evidence import Data
from bayesrepair.prediction import outlook, totals
from bayesrepair.prediction.present import Present
from bayesrepair.prediction.weights import Weights

_MOST_DRAWS, _FEWEST_DRAWS = 2000, 32
_WORK = 1.5e8  # table entries that one answer may compute, which sets how many draws it uses
_PILOT_UNITS = 200


@dataclass
class Average:
    pmf: np.ndarray
    expected: np.ndarray
    special: np.ndarray
    intensity: np.ndarray
    current: np.ndarray
    frailty: np.ndarray
    error: np.ndarray  # the Monte Carlo standard error of `expected`
    total_pmf: np.ndarray
    total_expected: float
    total_error: float
    stable: bool  # whether the means are finite, and not the work of a few draws
    draws: Draws  # those that were used
    notes: list[str]


def _mean_failures(draws: Draws, fleet: Fleet, horizon: np.ndarray) -> np.ndarray:
    """A cheap measure of each draw's forecast, from some of the units."""
    some = np.linspace(0, fleet.n_units - 1, min(_PILOT_UNITS, fleet.n_units)).astype(int)
    data = draws.prepare(fleet._take(some))
    # Where counts are simulated, this is the exposure with no failure: enough to rank the draws.
    presents = (Present.of(draws[i], data, horizon[some]) for i in range(len(draws)))
    return np.array([outlook.exact_means(present)[0].sum() for present in presents])


def _plan(draws: Draws, fleet: Fleet, data: Data, horizon: np.ndarray) -> tuple[Draws, int, int]:
    """The draws to use, the paths for each unit if counts are simulated, and a table limit."""
    rng, pilot = np.random.default_rng(0), draws.thinned(1 if fleet.n_units > 4000 else 7)
    if len(draws) == 1:
        present, failures = Present.of(draws[0], data, horizon), 0.0
        if not outlook.is_exact(present):
            expected = outlook.outlook(present, rng, 2 + 200 // fleet.n_units, 4096, 1e-6).expected
            failures = np.minimum(expected, 4096).sum()
        return draws, int(np.clip(2e7 // (10 * fleet.n_units + failures), 4, 400_000)), 2**16
    work, typical = [], []
    for i in range(len(pilot)):
        present = Present.of(pilot[i], data, horizon)
        first = outlook.outlook(present, rng, 4, 4096, 1e-6)
        futures = sum(len(part.z) for _, part in present.futures)
        typical.append(np.sum(np.cumsum(first.pmf, axis=1) < 0.5, axis=1).max())
        exact = outlook.is_exact(present)
        effort = draws.model.repair._effort() * first.pmf.shape[1] if exact else 30
        work.append(futures * effort + 20 * fleet.n_failures)
    budget = _WORK * (4 if fleet.n_units <= 1000 else 1)  # a small fleet has a wide posterior
    used = int(np.clip(budget / np.mean(work), _FEWEST_DRAWS, _MOST_DRAWS))
    used = used if exact else min(used, 500)
    each = int(np.clip(1.5e6 / (used * fleet.n_units * (1 + np.median(typical) / 10)), 2, 400))
    longest = 2 ** int(np.clip(np.log2(32 * (np.median(typical) + 1)), 9, 16))
    if used >= min(400, len(draws)):
        return draws.thinned(used), each, longest
    # So few draws span the posterior only if they are chosen to: take them at even quantiles.
    pool = draws.thinned(600)
    order = np.argsort(_mean_failures(pool, fleet, horizon), kind="stable")
    return pool.pick(order[((np.arange(used) + 0.5) * len(pool) / used).astype(int)]), each, longest


def dominated(values: np.ndarray, weights: np.ndarray | float = 1.0) -> bool:
    """Whether a mean over draws is infinite, or a fifth of it comes from the largest 1% of them."""
    if not np.isfinite(values).all():
        return True
    shares = np.sort(values * weights)
    return len(shares) >= 30 and shares[-max(1, len(shares) // 100) :].sum() > 0.2 * shares.sum()


def average(
    draws: Draws, fleet: Fleet, horizon: np.ndarray, seed: int, *, total: bool, learn: bool
) -> Average:
    """With `learn`, histories that the fit has not seen inform the parameters."""
    with np.errstate(all="ignore"):
        return _average(draws, fleet, horizon, np.random.default_rng(seed), total, learn)


def _average(
    source: Draws,
    fleet: Fleet,
    horizon: np.ndarray,
    rng: np.random.Generator,
    total: bool,
    learn: bool,
) -> Average:
    data = source.prepare(fleet)
    Present.of(source[0], data, horizon).require_possible(fleet.units)
    draws, each, longest = _plan(source, fleet, data, horizon)
    weights = Weights(draws, fleet if learn else None)
    pmf, total_pmf = np.zeros((fleet.n_units, 1)), np.zeros(1)
    sums, spread = np.zeros((5, fleet.n_units)), np.zeros((3, fleet.n_units))
    means, simulated = np.empty(len(draws)), False
    for i in tracked(range(len(draws)), "Forecasting"):
        present, weight = Present.of(draws[i], data, horizon), weights[i]
        one = outlook.outlook(present, rng, each, longest, 1e-10 if len(draws) == 1 else 1e-8)
        simulated |= not outlook.is_exact(present)
        if total:
            total_pmf = totals.added(total_pmf, weights.fleet_weight[i] * totals.total_pmf(one.pmf))
        np.multiply(one.pmf, weight[:, None], out=one.pmf)
        pmf = totals.added(pmf, one.pmf)
        values = one.expected, one.special, one.intensity, outlook.current_intensity(present)
        sums += np.where(weight > 0, weight * np.array([*values, present.frailty()]), 0.0)
        spread += weight**2 * np.array([one.expected**2, one.expected, np.ones(fleet.n_units)])
        means[i] = one.expected.sum()

    total_expected = float(
        np.where(weights.fleet_weight > 0, weights.fleet_weight * means, 0).sum()
    )
    if len(draws) == 1:
        variance, total_variance = one.variance, one.variance.sum()
    else:
        variance = spread[0] - 2 * sums[0] * spread[1] + sums[0] ** 2 * spread[2]
        total_variance = (weights.fleet_weight**2 * (means - total_expected) ** 2).sum()
    error, total_error = (
        np.sqrt(np.nan_to_num(np.abs(v), nan=np.inf, posinf=np.inf))
        for v in (variance, total_variance)
    )
    stable = not dominated(means, weights.fleet_weight)
    notes = [*weights.notes, *(weights.total_notes if total else [])]
    if not np.isfinite(total_expected):
        notes.append(
            "The mean number of failures is infinite, or too large to compute, because the model "
            "lets some units fail ever faster. Use the median and the interval."
        )
    elif not stable:
        notes.append(
            "A few posterior draws, in which failures run away, dominate the mean. Use the median "
            "and the interval."
        )
    elif simulated or len(draws) < min(400, len(source)):
        how = [f"{len(draws)} of the {len(source):,} posterior draws"] * (len(source) > 1)
        how += [f"{each * len(draws):,} simulated paths for each unit"] * simulated
        shown = total_error if total else error.max()
        notes.append(
            f"This uses {' and '.join(how)}. The Monte Carlo standard error of the "
            f"{'mean total' if total else 'mean'} is at most {number(shown, 2)}."
        )
    pmf = totals.trimmed(pmf, 1e-13 if len(draws) == 1 else 1e-9)
    if (beyond := 1 - pmf.sum(axis=1).min()) > 1e-4:
        notes.append(
            f"The table of counts stops at {pmf.shape[1] - 1:,}, and up to {100 * beyond:.2g}% of "
            "a unit's probability lies beyond it. A limit that lies there is given as infinite."
        )
    expected, special, intensity, current, frailty = sums
    return Average(
        pmf,
        expected,
        special,
        intensity,
        current,
        frailty,
        error,
        totals.trimmed(total_pmf, 1e-13 if len(draws) == 1 else 1e-9),
        total_expected,
        float(total_error),
        stable,
        draws,
        notes,
    )
