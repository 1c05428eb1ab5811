"""Which standard candidates to leave out: those that would mislead, or waste their sampling."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.checks import held_out
from bayesrepair.checks.comparison import standard_error
from bayesrepair.checks.held_out import FEWEST
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Source
from bayesrepair.inference.like_dates.ageing import calendar_effect
from bayesrepair.inference.problem import LONG_STEP, Problem
from bayesrepair.model.model import Model
from bayesrepair.model.repairs.minimal import Minimal

# Holding data out takes about one from a score for each parameter, which cannot close such a gap.
_LEAST_GAP = 40.0
_LEAST_ERRORS = 4.0  # `compare` calls a model behind at about two standard errors


def _remedy() -> str:
    return f"To try every model, use {option('models', 'all').replace('--model all', '--all')}."


def misled_by_the_calendar(fleet: Fleet, models: Mapping[str, Model]) -> dict[str, str]:
    """The names of those that would credit a drift to the repairs, with the reason.

    A log that records each repair's type has other evidence on what repairs do.
    """
    found = None if fleet.internal.repairs.any() else calendar_effect(fleet)
    if found is None or not found.drifts_apart_from_age:
        return {}
    reason = f"The rate moved with the calendar, and repairs would get the blame. {_remedy()}"
    return {name: reason for name, model in models.items() if model.repair != Minimal()}


def _at_best(problem: Problem) -> np.ndarray:
    """The log-likelihood at the mode, in the same terms as `compare` scores."""
    best = Source.single(problem.model, problem.at_mode)
    if held_out.can_leave_units_out(records := problem.records):
        return best.log_likelihood(records)[0]
    return np.diff(held_out.so_far(best, records, held_out.cuts_of(records))[:, 0])


def likeliest_to_lead(problems: Mapping[str, Problem]) -> Problem | None:
    """A quick guess from the modes. Like `compare`, it takes the simpler of two that are close."""
    running = [x for x in problems.values() if x.priors and x.modes and not x.runs_off]
    return max(running, key=lambda x: _at_best(x).sum() - 2 * len(x.priors), default=None)


def not_worth_sampling(problems: Mapping[str, Problem]) -> dict[str, str]:
    """The names of those to leave out, with the reasons. Minimal repair always stays."""
    costly = {
        name: problem
        for name, problem in problems.items()
        if problem.cost > LONG_STEP and problem.model.repair != Minimal()
    }
    slow = f"It is slow on a record of this size. {_remedy()}"
    reasons = {name: slow for name, problem in costly.items() if not problem.affordable}
    # Only some models score recorded repair types, so their likelihoods are not alike.
    if len(reasons) == len(costly) or next(iter(problems.values())).records.repairs.any():
        return reasons
    running = {n: x for n, x in problems.items() if n not in reasons and x.modes and not x.runs_off}
    scores = {name: _at_best(problem) for name, problem in running.items()}
    for name in (name for name in costly if name in scores):
        leader = max(scores, key=lambda name: scores[name].sum())
        gaps = scores[leader] - scores[name]
        if len(gaps) < FEWEST:
            continue
        (error,) = standard_error(gaps[None])
        if gaps.sum() > max(_LEAST_GAP, _LEAST_ERRORS * error):
            reasons[name] = (
                f"Even at its best, its log-likelihood is {gaps.sum():,.0f} below that of {leader} "
                f"(standard error {error:,.0f}). {_remedy()}"
            )
    return reasons
