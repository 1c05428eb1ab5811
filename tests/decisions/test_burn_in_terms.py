"""Burn-in under a model with terms: the test, the mission and each verdict assume the same."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
SHARES, LEVELS = np.array([0.8, 0.2]), np.array([1, 4])
GOAL = {"mission": 100, "max_failures": 0, "confidence": 0.6}


def serviced(repair=None):
    weak, work = (
        br.Subpopulations(weights=list(SHARES), levels=list(LEVELS)),
        br.Preventive(1, every=30),
    )
    return br.Model(repair or br.Minimal(), br.PowerLaw(2, 100), weak, preventive=work)


@pytest.mark.parametrize(("repair", "error"), [(br.Minimal(), 1e-6), (br.Kijima(1), 0.03)])
def test_no_work_is_done_on_test_and_that_which_is_due_comes_after_it(repair, error):
    rule = br.burn_in(serviced(repair), duration=100, **GOAL)
    # The test's exposure is 1. The mission is three whole intervals from new, and a third of one.
    joint = SHARES * stats.poisson.pmf(np.arange(30)[:, None], LEVELS)
    meets = joint * np.exp(-LEVELS * (3 * 0.3**2 + 0.1**2))
    passes = meets.sum(axis=1) / joint.sum(axis=1) >= 0.6
    assert rule.pass_rate == pytest.approx(joint[passes].sum(), abs=error)
    assert rule.weak_passed == pytest.approx(joint[passes, 1].sum() / 0.2, abs=2 * error)
    untouched = rule.populations.mission_probability.values[1]
    assert untouched == pytest.approx(meets.sum(), abs=error)
    assert any("No preventive work is done on test" in note for note in rule.notes)


def test_a_verdict_heeds_the_work_on_its_units_record():
    events = ["failure", "pm", "failure", "pm", "end"]
    units = br.read(pd.DataFrame({"unit": "Z", "time": [30, 40, 70, 80, 100], "event": events}))
    found = br.burn_in(serviced(), units, **GOAL).verdicts.mission_probability.item()
    assert found == pytest.approx(br.forecast(serviced(), 100, units).pmf.values[0, 0])


def test_a_verdict_heeds_its_units_group_at_the_usual_duration_too():
    def units(last):
        log = {"unit": [*"ABCD"], "time": [50, 50, 50, last], "event": "end", "site": [*"xyxy"]}
        return br.read(pd.DataFrame(log))

    model = br.Model(br.Minimal(), br.Constant(0.005), groups="site")
    fit = br.fit(br.simulate(model_of_sites(), like=many_sites()), model, method="importance")
    chances = br.burn_in(fit, units(50 - 1e-4), **GOAL).verdicts.mission_probability
    assert chances.sel(unit="B") == pytest.approx(chances.sel(unit="D").item(), abs=0.01)
    assert abs(chances.sel(unit="A") - chances.sel(unit="B")) > 0.1
    with pytest.warns(br.BayesRepairWarning, match="'X' is taken to be a new one"):
        br.counts(fit, 100, covariates={"site": "X"})


def model_of_sites():
    return br.Model(br.Minimal(), br.Constant(0.005), covariates={"bad": 1.5})


def many_sites():
    log = {
        "unit": range(60),
        "time": 1000,
        "event": "end",
        "site": [*"xy"] * 30,
        "bad": [0, 1] * 30,
    }
    return br.read(pd.DataFrame(log))
