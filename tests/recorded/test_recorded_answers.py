"""Every question's answers, for every repair, baseline and frailty, against those on record.

A change that is meant to move an answer writes `answers.json` again, by running this file with
`PYTHONPATH=tests`, and says why in its commit.
"""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from recorded.recording import SEEDS, assert_as_recorded, entry, on_record, write
from support import BASELINE, FRAILTIES, LATE_REPAIRS, REPAIRS, fleet_of, scattered_fit, slow_except

import bayesrepair as br

RECORD = Path(__file__).with_name("answers.json")
HISTORIES = [([0.4, 1.1, 1.3, 2.0], 2.4), ([], 1.5), ([1.2, 1.9], 2.2), ([0.9], 1.0)]
LOAD = {"load": [0.5, -1.0, 1.0, 0.0]}
FLEET = fleet_of(*HISTORIES, covariates=LOAD)
LATE = fleet_of(*HISTORIES, entry=[0.3, 1.0, 0.0, 0.5])
RENEWED = fleet_of(*HISTORIES, renewals=[[1.2], [], [0.5, 2.0], []])
UNSEEN = fleet_of(([0.2, 0.5], 0.8), ([], 2.0), covariates={"load": [0.0, 1.0]})
BASELINES = {
    "constant": br.Constant(0.7),
    "log-linear": br.LogLinear(-0.9, 0.4),
    "piecewise": br.Piecewise([0.8, 1.7], [0.4, 0.7, 1.5]),
    "bathtub": br.PowerLaw(0.6, 9.0) + br.PowerLaw(2.5, 2.0),
}
OWN_BASELINES = br.Subpopulations(weights=[0.6, 0.4], baselines=[BASELINE, br.PowerLaw(2.0, 1.1)])

CASES = {
    f"{repair}, {frailty}": (br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty]), FLEET)
    for repair in REPAIRS
    for frailty in FRAILTIES
}
CASES |= {
    f"{repair}, {name}": (br.Model(REPAIRS[repair], baseline), FLEET)
    for repair in ("minimal", "gpp", "markov", "kijima 1")
    for name, baseline in BASELINES.items()
    if repair in ("minimal", "gpp") or name != "bathtub"  # which is slow to simulate
}
CASES |= {
    f"{repair}, {frailty}, late": (br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty]), LATE)
    for repair in LATE_REPAIRS
    for frailty in ("none", "gamma")
}
CASES |= {
    f"{repair}, renewed": (br.Model(REPAIRS[repair], BASELINE), RENEWED)
    for repair in ("minimal", "combined", "time memory by unit", "markov", "kijima 2")
}
CASES |= {
    name: (br.Model(*parts), FLEET)
    for name, parts in {
        "covariates": (REPAIRS["gpp"], BASELINE, FRAILTIES["gamma"], {"load": 0.3}),
        "own baselines": (REPAIRS["gpp"], br.PowerLaw(), OWN_BASELINES),
        "known initial age": (br.Perfect(), BASELINE, None, (), 1.5),
        "unknown initial age": (br.Minimal(), BASELINE, FRAILTIES["gamma"], (), br.Gamma(2, 2)),
        "steady state": (br.Perfect(), BASELINE, FRAILTIES["classes"], (), math.inf),
    }.items()
}
# The decisions are slower, so each repair and each other part meets them once.
DECIDED = [f"{repair}, none" for repair in REPAIRS]
DECIDED += [f"minimal, {part}" for part in (*list(FRAILTIES)[1:], *BASELINES)]
DECIDED += ["gpp, classes", "combined, gamma", "markov, piecewise", "covariates", "own baselines"]


def predictions(source, model, fleet, seed):
    new = {"covariates": {"load": 0.5}} if model.covariates else {}
    ahead = br.forecast(source, 0.6, fleet, seed=seed)
    for name in ("expected", "p_no_failure", "current_intensity", "intensity", "frailty"):
        yield f"forecast {name}", getattr(ahead, name)[[0, 1]]
    yield "forecast total", ahead.total_pmf[:4]
    yield "forecast unseen", br.forecast(source, 0.6, UNSEEN, seed=seed).expected
    counts = br.counts(source, [0.5, 1.5], seed=seed, **new)
    yield "counts", [*counts.pmf[1, :3], *counts.rate, *counts.expected_by_repair[1]]
    yield "mixture rate", br.mixture_failure_rate(source, [0.5, 2], **new)
    frailty = br.frailty(source, fleet)
    yield "frailty", [frailty.mean[0], frailty.lower[0], frailty.upper[2]]
    if isinstance(model.repair, (br.Combined, br.Markov, br.BrownProschan)):
        yield "repair types", br.repair_types(source, fleet).iloc[:4, -1]
    if isinstance(model.repair, (br.Perfect, br.Markov, br.BrownProschan)):
        cycle = br.repair_cycle(source, [1.0], **new)
        yield "cycle", [cycle.length, cycle.time_between_repairs_upper, cycle.survival[0]]
    if isinstance(model.repair, br.Combined) and model.frailty is None:
        yield "joint counts", [counts.joint_pmf[1, 1, 1], counts.rate_by_repair[1, 1]]


def decisions(source, model, fleet, seed):
    new = {"covariates": {"load": 0.5}} if model.covariates else {}
    costs = {"repair_cost": 1, "harmful_repair_cost": 0.8, "perfect_repair_cost": 2}
    plan = br.replacement(source, replacement_cost=0.7, current_age=1.0, seed=seed, **costs, **new)
    yield "replacement", [plan.cost_rate, plan.cost_rate_upper, plan.loss]
    policy = br.repair_policy(source, perfect_cost=3, minimal_cost=1, **new)
    yield "policy", [policy.cost_rate, policy.cost_rate_lower, policy.saving or 0]
    spares = br.spares(source, 0.6, fleet=fleet, seed=seed)
    yield "spares", spares.curve.coverage.sel(stock=2)
    goal = {"mission": 0.4, "max_failures": 0, "confidence": 0.3}
    rule = br.burn_in(source, duration=1.0, fleet=fleet, seed=seed, **goal, **new)
    yield "burn-in", [*rule.populations.mission_probability[1:], *rule.by_count.share[:2]]
    yield "verdicts", rule.verdicts.mission_probability.sel(unit=["u0", "u1"])


def checks(source, model, fleet, seed):
    found = br.check(source, fleet, seed=seed)
    yield "residuals", found.residuals.residual[:6]
    yield "band", found.mcf.upper.mean()


def planning(source, model, fleet, seed):
    goal = {"mission": 1.0, "max_failures": 1, "confidence": 0.5}
    costs = {"test_cost": 0.01, "scrap_cost": 0.2, "failure_cost": 5}
    plan = br.burn_in_duration(source, longest=2.0, seed=seed, **goal, **costs)
    yield "duration", [plan.cost, plan.cost_without_burn_in]


def switching(source, model, fleet, seed):
    costs = {"replacement_cost": 5, "repair_cost": 1, "harmful_repair_cost": 0.3}
    for switch in "kc":
        plan = br.replacement(source, switch=switch, **costs)
        yield f"switch {switch}", [plan.switch, plan.age, plan.cost_rate]


ASKED = {predictions: CASES, decisions: DECIDED, planning: ["minimal, classes"]}
ASKED |= {checks: ["gpp, gamma", "kijima 2, none"], switching: ["gpp, none"]}
QUESTIONS = {
    f"{ask.__name__}: {case}, {kind}": (ask, case, kind)
    for ask, cases in ASKED.items()
    for case in cases
    for kind in ("known", "fitted")
}


def answers(ask, case, kind, seed):
    model, fleet = CASES[case]
    source = model if kind == "known" else scattered_fit(model, fleet, draws=12)
    found = {"log-likelihood": br.log_likelihood(model, fleet)} if source is model else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesRepairWarning)
        found |= ask(source, model, fleet, seed)
    return {name: np.array(values, dtype=float).ravel() for name, values in found.items()}


# Every repair, and every other part under harmful repair.
QUICK = [f"predictions: {repair}, none, fitted" for repair in REPAIRS]
QUICK += [f"predictions: {case}, known" for case in CASES if case.startswith("gpp")]
QUICK += ["decisions: gpp, none, fitted", "decisions: markov, none, known"]
QUICK += ["checks: gpp, gamma, fitted", "switching: gpp, none, known"]


@pytest.mark.parametrize("question", slow_except(QUESTIONS, *QUICK))
def test_the_answers_are_those_on_record(question):
    recorded, found = on_record(RECORD)[question], answers(*QUESTIONS[question], 0)
    assert list(found) == list(recorded)
    assert_as_recorded(found, recorded)


def record(question):
    runs = [answers(*QUESTIONS[question], seed) for seed in range(2)]
    if not all(np.array_equal(runs[0][name], runs[1][name], equal_nan=True) for name in runs[0]):
        runs += [answers(*QUESTIONS[question], seed) for seed in range(2, SEEDS)]
    return {name: entry([run[name] for run in runs]) for name in runs[0]}


if __name__ == "__main__":
    write(RECORD, {question: record(question) for question in QUESTIONS})
