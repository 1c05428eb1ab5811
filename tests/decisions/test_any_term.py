"""Every repair, kind of data, term and question, pair by pair, gives the answer or refusal due."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from questions import QUESTIONS as ANY_SOURCE
from support import BASELINE, FRAILTIES, LATE_REPAIRS, REPAIRS

import bayesrepair as br
from bayesrepair.fleet.windows import Windows
from bayesrepair.inference.diagnostics import Diagnostics
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.samples import Samples
from bayesrepair.model.model import prior_draws

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
TERMS = {
    "work": {"preventive": br.Preventive(0.5)},
    "relief": {"preventive": br.Preventive(0, relief=br.Relief(0.5, 0.2))},
    "repeats": {"repeats": br.Repeats(2, 0.1)},
    "drift": {"drift": br.Drift(0.1, 0.1, 0.2, period=0.4)},
    "groups": {"groups": {"site": 0.3}},
    "conditions": {"covariates": {"load": 0.3}},
}
KINDS = ["plain", "one unit", "late", "renewals", "counts", "cohorts", "breaks", "unknown ages"]
BURN_IN = {"duration": 0.3, "mission": 0.5, "max_failures": 1, "confidence": 0.5}
# Each takes the source and, for a new unit, its conditions.
QUESTIONS = {
    **{name: lambda x, _, ask=ask: ask(x, None) for name, ask in ANY_SOURCE.items()},
    "mtbf": lambda x, new: br.mtbf(x, [0.0, 0.7], covariates=new),
    "counts": lambda x, new: br.counts(x, 0.7, covariates=new),
    "mixture_failure_rate": lambda x, new: br.mixture_failure_rate(x, 0.7, covariates=new),
    "replacement": lambda x, new: br.replacement(
        x, replacement_cost=4, repair_cost=1, covariates=new
    ),
    "repair_policy": lambda x, new: br.repair_policy(
        x, perfect_repair_cost=3, minimal_repair_cost=1, covariates=new
    ),
    "repair_cycle": lambda x, new: br.repair_cycle(x, covariates=new),
    "burn_in": lambda x, new: br.burn_in(x, **BURN_IN, covariates=new),
    "repair_types": lambda x, _: br.repair_types(x),
    "simulate": lambda x, _: br.simulate(x),
    "check": lambda x, _: br.check(x),
    "arrivals": lambda x, _: br.forecast(x, 0.4, arrivals=pd.DataFrame({"in_service": [0.1]})),
    "save": None,
    "report": None,
}
BY_AGE = ["mtbf", "counts", "mixture_failure_rate", "replacement", "repair_policy", "burn_in"]


def fleet_of_kind(kind, with_work):
    rng, units = np.random.default_rng(KINDS.index(kind)), 1 if kind == "one unit" else 4
    unit = np.arange(12) % units
    details = {"cost": rng.choice([0, 40, 900], 12), "cause": [*"aaaab b abab"], "site": unit % 2}
    log = pd.DataFrame({"unit": unit, "time": rng.uniform(0.3, 1.5, 12), **details})
    log["downtime_hours"], start = rng.random(12), np.arange(12) // 4 / 2
    loads = {
        "unit": [*range(units)] * 2,
        "start": np.repeat([0, 0.9], units),
        "load": unit[: 2 * units],
    }
    loads = pd.DataFrame(loads).assign(stop=lambda x: x.start + 0.9, load=rng.random(2 * units))
    options = {"time_unit": "years", "conditions": loads}
    if kind in ("counts", "cohorts"):
        log = log.assign(start=start, time=start + 0.5, count=rng.poisson(1.5, 12))
        fleet = br.read(
            log.assign(at_risk=3) if kind == "cohorts" else log, grouped=True, **options
        )
    else:
        log["event"] = np.resize(
            ["failure"] * 4 + ["renewal" if kind == "renewals" else "failure"], 12
        )
        fleet = br.read(log, end=1.6, entry=0.2 if kind == "late" else None, **options)
    records = replace(fleet.internal, ages_known=kind != "unknown ages")
    if kind == "breaks":
        edges = np.tile([0, 1.0], 4), np.tile([0.8, 1.6], 4)
        records = records.within(Windows.of(4, np.repeat(np.arange(4), 2), *edges))
    if with_work:
        records = records.with_pms(np.repeat(np.arange(units), 2), np.tile([0.6, 1.2], units))
    return replace(fleet, internal=records)


def refusal_of_model(repair, kind, term):
    """Words from the reason, where the model cannot be fitted to this kind of data."""
    changing, worked = term != "groups", term in ("work", "relief")
    if changing and repair in ("markov", "brown-proschan"):
        return "would need a path of its own"
    if changing and repair == "perfect" and kind == "late":
        return "the age at entry is summed out"
    if kind in ("counts", "cohorts") and (worked or term == "repeats"):
        return "a count does not say"
    if kind == "breaks" and worked:
        return "that in a break is unknown"
    if kind == "late" and repair not in LATE_REPAIRS:
        return "cannot model a record that starts late"
    scored = {
        "counts": ["minimal", "gpp", "count memory", "count memory by unit"],
        "cohorts": ["minimal"],
        "breaks": ["minimal", "gpp"],
    }
    return None if repair in scored.get(kind, REPAIRS) else "cannot model these"


def refusal_of_question(repair, kind, term, question):
    """The same for a question, which must otherwise be answered."""
    renewing = repair in ("perfect", "markov", "brown-proschan")
    if kind == "unknown ages" and question in (*BY_AGE, "repair_cycle"):
        return "ages are unknown"
    if term == "repeats" and question in ("repair_policy", "repair_cycle"):
        return "nothing but the age since a perfect repair"
    due = {
        "repair_cycle": None if renewing else "has no cycles",
        "repair_types": "chance does not decide"
        if repair == "perfect" or not (renewing or "combined" in repair)
        else None,
        "preventive_work": None if term in ("work", "relief") else "has no preventive work",
        "group_difference": "Name two of those" if kind == "one unit" else None,
        "replace_now": "needs each unit's own history" if kind == "cohorts" else None,
    }
    return due.get(question)


def cases():
    """Few enough to run, with every pair of the four among them. An answer outranks a refusal."""
    models = list(itertools.product(REPAIRS, KINDS, TERMS))
    models = [models[i] for i in np.random.default_rng(0).permutation(len(models))]
    chosen, seen = {}, set()
    for allowed, least in itertools.product((True, False), (3, 2, 1)):
        for model in (x for x in models if (refusal_of_model(*x) is None) == allowed):
            if len((pairs := set(itertools.combinations(model, 2))) - seen) >= least:
                chosen[model], seen = [], seen | pairs
    fitted = [x for x in chosen if refusal_of_model(*x) is None]
    for number, question in enumerate(QUESTIONS):
        asked, turned = set(), fitted[number:] + fitted[:number]
        for answered, least in itertools.product((True, False), (3, 2, 1)):
            for model in turned:
                due = refusal_of_question(*model, question) is None
                if due == answered and len(set(model) - asked) >= least:
                    asked |= set(model)
                    chosen[model].append(question)
        assert asked == {*REPAIRS, *KINDS, *TERMS}
    return chosen


CASES = cases()
QUICK = [model for model in CASES if not CASES[model] or model[:2] == ("minimal", "counts")]


def fit_for(repair, kind, term):
    """A Fit with four draws from narrow priors, which needs no sampler."""
    frailty = list(FRAILTIES.values())[(len(repair) + len(kind)) % 4 * ("by unit" not in repair)]
    baseline = br.PowerLaw(BASELINE.shape, br.LogNormal(np.log(BASELINE.scale), 0.1))
    described = br.Model(REPAIRS[repair], baseline, frailty, **TERMS[term])
    problem = Problem(fleet_of_kind(kind, "preventive" in TERMS[term]), described)
    values = {
        n: x[None] for n, x in prior_draws(problem.model, 4, np.random.default_rng(0)).items()
    }
    stats = {"diverging": np.zeros((1, 4), bool), "lp": np.arange(4.0)[None]}
    samples = Samples(described, values, {"scale": values["scale"]}, stats)
    return br.Fit(problem.fleet, problem.model, Diagnostics(0, ()), (), 0, {}, samples)


@pytest.mark.parametrize(
    "model",
    [pytest.param(x, id=", ".join(x), marks=() if x in QUICK else pytest.mark.slow) for x in CASES],
)
def test_each_pair_is_answered_or_refused(model, tmp_path):
    if reason := refusal_of_model(*model):
        with pytest.raises(br.BayesRepairError, match=reason):
            fit_for(*model)
        return
    fit, new = fit_for(*model), {"load": 0.5} if model[2] == "conditions" else None
    assert np.isfinite(br.forecast(fit, 0.1).total_upper)
    for question in CASES[model]:
        if reason := refusal_of_question(*model, question):
            with pytest.raises(br.BayesRepairError, match=reason):
                QUESTIONS[question](fit, new)
        elif question == "save":
            fit.save(tmp_path / "fit.nc")
            again = br.forecast(tmp_path / "fit.nc", 0.3).to_frame()
            pd.testing.assert_frame_equal(again, br.forecast(fit, 0.3).to_frame())
        elif question == "report":
            br.report(fit, tmp_path / "page.html")
            page = (tmp_path / "page.html").read_text(encoding="utf-8")
            assert "Expect" in page
            assert ("also has site" in page) == (model[2] != "groups")
        else:
            answer = QUESTIONS[question](fit, new)
            assert "nan" not in str(answer).split("\n")[0].split(), question
            table = (
                answer if isinstance(answer, (pd.DataFrame, xr.DataArray)) else answer.to_frame()
            )
            assert table.size, question
