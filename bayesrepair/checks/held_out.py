"""How well a fit predicts data that it has not seen: each unit, or each later failure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair._progress import tracked
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.importance import most_k, smoothed
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.inference.sampling import Effort, first_settings, posterior
from bayesrepair.model import likelihood

FEWEST = 10  # units or steps; with fewer, a standard error means little
_DRAWS, _FEWEST_DRAWS = 1000, 40
_WORK = 2e7  # terms of the likelihood that one pass over the units may evaluate
_CHUNK = 2e6  # values in an array of draws by some of the units
_SMOOTHED = 200  # units whose weights are smoothed: those that move the posterior most
_EVEN = 0.01  # a log weight with less variance than this needs few draws and no smoothing
_MOST_REFITS = 5
_REFIT_WORK = 1e6  # terms of the likelihood, times a refit's draws
_FEWEST_STEPS, _MOST_STEPS = 12, 50
_STEP_WORK = 15_000  # steps times failures, since any step may need a refit
_CUT_WORK = 2000  # units and failures, over the cuts that are scored in one pass
_ROUGH_R_HAT = 1.05


class Scores(NamedTuple):
    """How well one fit predicts what it has not seen."""

    pointwise: np.ndarray  # the log predictive density of each unit or step
    pareto_k: np.ndarray  # NaN where no smoothing was needed, or a refit took its place
    error: float  # the Monte Carlo standard error of the sum
    draws: int
    refits: int
    unreliable: int  # the scores that rest on bad weights, or on a refit that did not mix
    k_limit: float  # the most that Pareto k may be, for the draws that were smoothed


def _draws_for(fit: Fit) -> int:
    """How many draws each refit gets."""
    cost = likelihood.cost(draws_of(fit).processes[0], fit.fleet.internal)
    return int(np.clip(_REFIT_WORK / cost, _DRAWS // 4, _DRAWS))


def fit_again(fit: Fit, fleet: Fleet) -> Fit:
    """A quick fit to other data, under the same priors, that starts from this posterior.

    It keeps the fit's knots too. Default ones were placed on the whole record, so a score from it
    slightly favours a `Piecewise` baseline that placed its own.
    """
    near = {name: x.ravel() for name, x in fit.internal.quantities.items()}
    problem, settings = (
        Problem(fleet, fit.model, near),
        first_settings(fit.seed, _DRAWS // 2, 400, 2, 0.9),
    )
    return posterior(problem, Effort.QUICK, settings, _draws_for(fit))


def _refit(fit: Fit, records: Records) -> tuple[Source, bool]:
    """The posterior from part of the data, and whether it can be trusted."""
    watched = records.take(np.flatnonzero((records.end > records.entry) | (records.counts > 0)))
    new = fit_again(fit, Fleet(watched))
    return draws_of(new).thinned(_draws_for(fit)), new.diagnostics.r_hat <= _ROUGH_R_HAT


def _predicted(log_weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log weighted mean of exp(values), and each draw's pull on the sum of those."""
    score = special.logsumexp(log_weights + values, axis=1)
    with np.errstate(invalid="ignore"):
        pull = np.exp(log_weights + values - score[:, None]) - np.exp(log_weights)
    return score, np.nansum(pull, axis=0)


def _plain_pass(draws: Source, records: Records) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unsmoothed scores, the variance of each unit's log weight, and each draw's pull."""
    scores, variances, pull = [], [], np.zeros(len(draws))
    chunks = int(np.ceil(records.n_units * len(draws) / _CHUNK))
    for some in np.array_split(np.arange(records.n_units), chunks):
        values = np.maximum(draws.log_likelihood(records.take(some)).T, -1e30)
        weights = np.exp(values.min(axis=1, keepdims=True) - values)
        total = weights.sum(axis=1)
        scores.append(values.min(axis=1) - np.log(total / len(draws)))
        variances.append(values.var(axis=1))
        pull += len(some) / len(draws) - (1 / total) @ weights
    return np.concatenate(scores), np.concatenate(variances), pull


def by_unit(fit: Fit, refit: bool, effort: float = 1.0) -> Scores:
    """Leave each unit out, by Pareto-smoothed importance sampling, with a share of the work."""
    records, many = fit.fleet.internal, draws_of(fit)
    affordable = effort * _WORK / likelihood.cost(many.processes[0], records)
    many = many.thinned(int(np.clip(2 * affordable, _DRAWS // 3, _DRAWS)))
    few, chosen, pull = many, np.arange(records.n_units), np.zeros(len(many))
    score, variance = np.zeros(records.n_units), np.zeros(records.n_units)
    if records.n_units > _SMOOTHED:
        few = many.thinned(max(_FEWEST_DRAWS, int(affordable)))
        score, variance, pull = _plain_pass(few, records)
        chosen = np.argsort(-variance, kind="stable")[:_SMOOTHED]
    values = many.log_likelihood(records.take(chosen)).T
    log_weights, k = smoothed(-values)
    finer, own_pull = _predicted(log_weights, values)
    # The errors of a few draws cancel over the units, so other draws are used sparingly.
    better = (variance[chosen] > _EVEN) | (few is many)
    score[chosen[better]] = finer[better]
    pareto_k = np.full(records.n_units, np.nan)
    pareto_k[chosen] = k
    error = np.linalg.norm(pull if records.n_units > _SMOOTHED else own_pull)

    bad = chosen[np.argsort(-k, kind="stable")][: np.sum(k > most_k(len(many)))]
    again = bad[:_MOST_REFITS].tolist() if refit else []
    unreliable = len(bad) - len(again)
    for unit in tracked(again, "Refitting without a unit"):
        draws, mixed = _refit(fit, records.take(np.delete(np.arange(records.n_units), unit)))
        left_out = draws.log_likelihood(records.take(np.array([unit]))).T
        (score[unit],), own_pull = _predicted(np.full_like(left_out, -np.log(len(draws))), left_out)
        pareto_k[unit], error = np.nan, np.hypot(error, np.linalg.norm(own_pull))
        unreliable += not mixed
    return Scores(
        score, pareto_k, float(error), len(few), len(again), unreliable, most_k(len(many))
    )


def can_leave_units_out(records: Records) -> bool:
    """Whether there are enough of them, or else nothing later to predict."""
    totals = records.windows is not None and not records.windows.show_time
    return records.n_units >= (2 if totals else FEWEST)


def cuts_of(records: Records) -> np.ndarray:
    """The ages between steps. The first third of the failures comes before them all."""
    ages = np.unique(records.ages[records.ages > records.entry.min()])
    if records.windows is not None and records.grouped and len(ages):
        ages = np.unique(records.windows.stop[records.windows.stop > ages[0]])
    if not len(ages):
        return np.array([(records.entry.min() + records.end.max()) / 2, records.end.max()])
    later = ages[(len(ages) - 1) // 3 :]
    steps = int(np.clip(_STEP_WORK / len(ages), _FEWEST_STEPS, _MOST_STEPS))
    kept = np.unique(np.linspace(0, len(later) - 1, steps + 1).round().astype(int))
    return np.append(later[kept[: max(1, len(kept) - 1)]], records.end.max())


def so_far(draws: Source, records: Records, cuts: np.ndarray) -> np.ndarray:
    """The log-likelihood of the fleet up to each cut, for each draw."""
    copies = records.take(np.tile(np.arange(records.n_units), len(cuts)))
    values = draws.log_likelihood(copies.until(np.repeat(cuts, records.n_units)))
    return np.maximum(values.reshape(len(draws), len(cuts), -1).sum(axis=2).T, -1e30)


def _reach(draws: Source, records: Records, cuts: np.ndarray) -> tuple[np.ndarray, ...]:
    """The steps from the first cut that reweighting can predict: log weights, k and likelihoods."""
    at_once = max(2, int(_CUT_WORK / (records.n_units + len(records.ages))))
    totals = np.zeros((0, len(draws)))
    while True:
        totals = np.vstack([totals, so_far(draws, records, cuts[len(totals) :][:at_once])])
        log_weights, k = smoothed(totals[:-1] - totals[0])
        steps = int(np.argmax(np.append(k > most_k(len(draws)), True)))
        if steps < len(k) or len(totals) == len(cuts):
            return log_weights[:steps], k[:steps], np.diff(totals, axis=0)[:steps]


def by_step(fit: Fit) -> Scores:
    """Predict each step from all before it: reweight an earlier fit, and refit when that fails."""
    cuts = cuts_of(records := fit.fleet.internal)
    score, pareto_k = np.zeros(len(cuts) - 1), np.zeros(len(cuts) - 1)
    done = refits = unreliable = 0
    error = 0.0
    while done < len(score):
        draws, mixed = _refit(fit, records.until(cuts[done]))
        log_weights, k, values = _reach(draws, records, cuts[done:])
        now = slice(done, done + (steps := len(k)))
        score[now], pull = _predicted(log_weights, values)
        pareto_k[now] = np.append(np.nan, k[1:])
        error = float(np.hypot(error, np.linalg.norm(pull)))
        done, refits, unreliable = done + steps, refits + 1, unreliable + steps * (not mixed)
    size = _draws_for(fit)
    return Scores(score, pareto_k, error, size, refits, unreliable, most_k(size))


def _type_counts(records: Records, group: np.ndarray, size: int) -> np.ndarray:
    """How many repairs of each recorded type each group has. There are at least two types."""
    kinds = [*np.unique(records.repairs[records.repairs > 0]), -1]
    rows = [np.bincount(group, records.repairs == kind, size) for kind in kinds]
    return np.array(rows[: max(2, len(rows) - 1)])


def _log_urn(seen: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The log probability of a run of types that come by chance, in shares learnt from `seen`."""
    weight = seen + 1.5  # as the default prior of p
    total = weight.sum(axis=0)
    each = (special.gammaln(weight + new) - special.gammaln(weight)).sum(axis=0)
    return each - special.gammaln(total + new.sum(axis=0)) + special.gammaln(total)


def types_by_unit(records: Records) -> np.ndarray:
    """The score of each unit's recorded types, for a model in which they change nothing."""
    own = _type_counts(records, records.owners, records.n_units)
    return _log_urn(own.sum(axis=1, keepdims=True) - own, own)


def types_by_step(records: Records) -> np.ndarray:
    """The same, for each step."""
    cuts = cuts_of(records)
    own = _type_counts(records, np.searchsorted(cuts, records.ages), len(cuts))
    return _log_urn(np.cumsum(own, axis=1)[:, :-1], own[:, 1:])
