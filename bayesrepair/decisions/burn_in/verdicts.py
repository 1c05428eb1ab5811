"""The verdict on each tested unit, and on its lot: release it, test it longer, or hold it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._wording import rounded
from bayesrepair.decisions.burn_in.mission import outcomes_of_lot
from bayesrepair.decisions.burn_in.results import HOLD, RELEASE, TEST_LONGER
from bayesrepair.decisions.burn_in.trials import TooLong, Trial, TrialRunner
from bayesrepair.fleet.records import Records

_LONGER = (1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 6, 8, 10)  # times the test so far
_ENOUGH = 0.5  # the least pass rate at which a lot is released, unless the user names another
_MOST_OF_THE_BEST = 2 / 3  # of the rise that any length would bring, which is worth stopping at
_WORTH_TESTING = 0.2  # the least rise in the pass rate for which a lot is tested longer


def usual_duration(records: Records) -> float:
    """That of the units' test: their longest age if it is the commonest, and else their median."""
    ends, tally = np.unique(records.end, return_counts=True)
    return float(ends[-1] if tally[-1] > tally[:-1].max(initial=1) else np.median(records.end))


def verdicts_on(runner: TrialRunner, trial: Trial, records: Records) -> pd.DataFrame:
    """A row for each unit. A cohort's row is for those of its units that finish the test."""
    found = _of_cohorts(runner, records) if records.pooled else _of_units(runner, trial, records)
    barred = (trial.unfailed_only and not records.pooled) & (records.counts > 0)
    passes = (found[0] >= runner.mission.confidence) & ~barred
    columns = {
        "verdict": np.where(passes, "pass", "eliminate"),
        "age": records.end,
        "failures": records.counts,
        "mission_probability": found[0],
        "mission_probability_error": found[1],
        "frailty": found[2],
    }
    return pd.DataFrame(columns, pd.Index(records.units, name="unit", dtype=object))


def _of_units(runner: TrialRunner, trial: Trial, records: Records) -> np.ndarray:
    """As `outcomes_of_lot`. Where a count is all that matters, the trial has judged it already."""
    found, counts = np.empty((3, records.n_units)), records.counts
    differ = any(model.covariates or model.groups for model in runner.source.models)
    plain = trial.matters != "history" and not differ
    planned = records.were_tested_for(trial.duration) & (counts < trial.histories.n_units)
    planned &= plain and not (records.repairs.any() or len(records.renewals) or len(records.pms))
    each = trial.verdicts
    found[:, planned] = np.array([each.chance, each.error, each.frailty])[:, counts[planned]]
    if len(rest := np.flatnonzero(~planned)):
        others = records.take(rest)
        draws = runner.affordable(others)
        found[:, rest] = outcomes_of_lot(draws, others, runner.mission, runner.seed, runner.learns)
    return found


def _of_cohorts(runner: TrialRunner, records: Records) -> np.ndarray:
    """The same, for a unit that comes through each cohort's test with no failure."""
    ends, of_cohort = np.unique(records.end, return_inverse=True)
    clean = [runner.run(end).verdicts for end in ends]
    return np.array([(x.chance[0], x.error[0], x.frailty[0]) for x in clean]).T[:, of_cohort]


def action_for(
    runner: TrialRunner, trial: Trial, passed: float, min_pass_rate: float | None
) -> tuple[str, float, float]:
    """For a lot in which this share has passed: the action, the time to add, and the rate then.

    The time is what would do if the lot is in the worst quarter of what its record allows, so that
    one more test is likely to be the last.
    """
    if passed >= (min_pass_rate or _ENOUGH):
        return RELEASE, np.nan, np.nan
    lengths = np.array(_LONGER) * (trial.duration or runner.typical_duration / 10)
    lengths = trial.duration + np.array([rounded(x - trial.duration) for x in lengths])
    expected, sources = trial.outcomes.expected_by_draw / trial.draws.weights, [trial.draws]
    if not runner.learns:
        worst = expected >= np.quantile(expected, 0.75, method="lower")
        sources.insert(0, trial.draws.pick(np.flatnonzero(worst)))
    for source in sources:
        rough, rates = replace(runner.rough(source), learns=True), np.zeros(len(lengths))
        with suppress(TooLong):
            for i, length in enumerate(lengths):
                rates[i] = rough.run(length).pass_rate(runner.mission.confidence)
                if rates[i] >= (min_pass_rate or _MOST_OF_THE_BEST + passed / 3):
                    return TEST_LONGER, lengths[i] - trial.duration, rates[i]
        if min_pass_rate is None and rates.max() >= passed + _WORTH_TESTING:
            first = int(np.argmax(rates >= passed + _MOST_OF_THE_BEST * (rates.max() - passed)))
            return TEST_LONGER, lengths[first] - trial.duration, rates[first]
    return HOLD, np.nan, np.nan
