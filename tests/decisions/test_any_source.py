"""Every kind of source, put through every question, gives an answer or the refusal that is due."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from questions import QUESTIONS
from support import BASELINE, FRAILTIES, REPAIRS, scattered_fit, slow_except

import bayesrepair as br
from bayesrepair.inference.draws import Source
from bayesrepair.inference.result import draws_of
from bayesrepair.model.likelihood import prepare
from bayesrepair.model.process import Process

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
KINDS = ["plain", "one unit", "late", "renewals", "pm", "counts", "cohorts", "unknown ages"]


def fleet_of_kind(kind, rng):
    units = 1 if kind == "one unit" else 4
    unit = np.arange(12) % units
    details = {"cost": rng.choice([0, -5, 40, 900, np.nan], 12), "cause": [*"aaaab b abab"]}
    details |= {"downtime_hours": rng.random(12), "site": unit % 2}
    log = pd.DataFrame({"unit": unit, "time": rng.uniform(0.3, 1.5, 12), **details})
    if kind in ("counts", "cohorts"):
        start = np.arange(12) // 4 / 2
        log = log.assign(start=start, time=start + 0.5, count=rng.poisson(1.5, 12))
        return br.read(log.assign(at_risk=3) if kind == "cohorts" else log, grouped=True)
    if kind == "unknown ages":
        log["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(365 * log["time"] // 1, "D")
        dates = {"in_service": "unknown", "since": "2020-01-01", "as_of": "2021-08-01"}
        return br.read(log.assign(event="failure"), **dates, time_unit="years")
    other = {"renewals": "renewal", "pm": "pm"}.get(kind, "failure")
    log["event"] = np.resize(["failure", "failure", other], 12)
    return br.read(log, end=1.6, entry=0.2 if kind == "late" else None, time_unit="years")


def source_for(fleet, kind, form, rng):
    """The first random model that can take the fleet."""
    for name in [*rng.permutation(list(REPAIRS)), "minimal"]:
        frailty = FRAILTIES[rng.choice(list(FRAILTIES))]
        slow = name == "time memory by unit"  # it is an integral already
        known = br.Model(REPAIRS[name], BASELINE, None if slow else frailty)
        if kind == "pm":
            known = br.Model(br.Minimal(), BASELINE, frailty, preventive=br.Preventive(0.5))
        with suppress(br.BayesRepairError):
            prepare(Process(known), fleet.internal, 1)
            break
    if form == "known":
        return known
    fit = scattered_fit(known, fleet, 4)
    if form == "fit":
        return fit
    fits = fit, scattered_fit(br.Model(br.Minimal(), br.Constant(1.5)), fleet, 4)
    return Source(tuple(draws_of(x).members[0].pick(np.arange(4), 0.5) for x in fits), fleet)


def refusals_due(kind, form):
    """Words from the reason for each refusal. Every other question must be answered."""
    due = {}
    if kind != "pm":
        due["preventive_work"] = "with Preventive" if form == "known" else "has no preventive work"
    if form == "known":
        due["group_difference"] = "needs the units' histories"
        due["effects"] = "needs a log"
    elif kind == "one unit":
        due["group_difference"] = "Name two of those as the groups"
    if kind == "cohorts":
        due["replace_now"] = "needs each unit's own history"
    if kind == "unknown ages" and form != "known":  # a known model says how a unit ages
        due |= dict.fromkeys(
            ["mtbf", "replacement", "repair_policy", "burn_in"], "ages are unknown"
        )
    if kind == "unknown ages" and form in ("fit", "mix"):  # an analysis takes a constant rate
        due["counts"] = "ages are unknown"
    return due


def answers_from(source, fleet, due):
    answers = {}
    for name, ask in QUESTIONS.items():
        if name in due:
            with pytest.raises(br.BayesRepairError, match=due[name]):
                ask(source, fleet)
            continue
        answers[name] = ask(source, fleet)
        assert "nan" not in str(answers[name]).split("\n")[0].split(), name
        assert len(answers[name].to_frame()), name
    return answers


SOURCES = [f"{kind}, {form}" for kind in KINDS for form in ("known", "fit", "mix")]
QUICK = ["late, known", "pm, fit", "counts, known", "cohorts, fit", "unknown ages, fit", "pm, mix"]


@pytest.mark.parametrize("case", slow_except(SOURCES, *QUICK))
def test_each_question_is_answered_or_refused(case):
    kind, form = case.split(", ")
    rng = np.random.default_rng([KINDS.index(kind), len(form), ord(form[0])])
    fleet = fleet_of_kind(kind, rng)
    source, due = source_for(fleet, kind, form, rng), refusals_due(kind, form)
    answers = answers_from(source, fleet if form == "known" else None, due)
    assert {"mtbf now", "costs", "causes"} <= set(answers)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_an_analysis_and_its_folder_give_the_same_answers_and_refusals(kind, tmp_path):
    fleet = fleet_of_kind(kind, np.random.default_rng(KINDS.index(kind)))
    analysis, due = br.analyze(fleet, tmp_path, progress=False), refusals_due(kind, "analysis")
    assert len(analysis.weights) > 1 or kind == "one unit"
    answers, from_folder = answers_from(analysis, None, due), answers_from(tmp_path, None, due)
    for name, answer in answers.items():
        pd.testing.assert_frame_equal(from_folder[name].to_frame(), answer.to_frame(), obj=name)
