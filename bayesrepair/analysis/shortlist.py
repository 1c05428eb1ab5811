"""Which costly candidates are so far behind, even at their best, that sampling them is wasted."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrepair._spelling import option
from bayesrepair.checks import held_out
from bayesrepair.checks.comparison import standard_error
from bayesrepair.checks.held_out import FEWEST
from bayesrepair.inference.draws import Source
from bayesrepair.inference.problem import LONG_STEP, Problem
from bayesrepair.model.repairs.minimal import Minimal

# Holding data out takes about one from a score for each parameter, which cannot close such a gap.
_LEAST_GAP = 40.0
_LEAST_ERRORS = 4.0  # `compare` calls a model behind at about two standard errors


def _remedy() -> str:
    return f"To try it, use {option('models', 'all').replace('--model all', '--all')}."


def _at_best(problem: Problem) -> np.ndarray:
    """The log-likelihood at the mode, in the same terms as `compare` scores."""
    best = Source.single(problem.model, problem.at_mode)
    if held_out.can_leave_units_out(records := problem.records):
        return best.log_likelihood(records)[0]
    return np.diff(held_out.so_far(best, records, held_out.cuts_of(records))[:, 0])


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
