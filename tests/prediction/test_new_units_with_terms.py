"""A question that makes up units of its own gives them the same terms as every other does."""

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br


def serviced(**parts):
    work = br.Preventive(1, every=40)
    return br.Model(br.Minimal(), br.PowerLaw(2, 100), preventive=work, **parts)


@pytest.mark.parametrize("age", [10.0, 50.0])
def test_the_schedule_starts_with_the_record_whatever_the_initial_age(age):
    known = serviced(initial_age=age)
    expected = ((age + 40) ** 2 - age**2 + 40**2 + 20**2) / 100**2
    assert br.counts(known, 100).expected.item() == pytest.approx(expected)
    assert br.counts(known, 20).rate.item() == pytest.approx(2 * (age + 20) / 100**2)
    simulated = br.simulate(known, 10_000, 100).n_failures / 10_000
    assert simulated == pytest.approx(expected, abs=4 * (expected / 10_000) ** 0.5)


def test_a_simulation_says_that_it_has_no_work_before_entry():
    notes = br.simulate(serviced(), 5, 190, entry=90).notes
    assert any("no preventive work before" in note for note in notes)


@pytest.fixture(scope="module")
def drifted():
    """The rate of 30 units rises fivefold on day 400 of 600, and age plays no part."""
    rng, rows = np.random.default_rng(0), []
    for unit in range(30):
        ages = [*rng.uniform(0, 400, rng.poisson(4)), *rng.uniform(400, 600, rng.poisson(10))]
        rows += [(unit, age, "failure") for age in ages] + [(unit, 600, "end")]
    log = pd.DataFrame(rows, columns=["unit", "time", "event"]).assign(in_service="2020-01-01")
    model = br.Model(br.Minimal(), br.Constant(), drift=br.Drift())
    return br.fit(br.read(log, time_unit="days"), model, method="importance", progress=False)


@pytest.mark.slow
def test_spares_for_new_units_are_at_the_present_rate(drifted):
    new, old = br.spares(drifted, 60, units=30), br.spares(drifted, 60)
    assert new.median_demand == pytest.approx(old.median_demand, rel=0.05)
    assert new.stock == pytest.approx(old.stock, rel=0.1)


@pytest.mark.slow
def test_a_replacement_is_judged_by_the_draws_that_forecast_the_old_unit(drifted, monkeypatch):
    monkeypatch.setattr("bayesrepair.prediction.planning._WORK", 1e6)  # so that it thins them
    plan = br.replace_now(drifted, 60)
    np.testing.assert_allclose(plan.table["if_new"], plan.table["if_kept"], rtol=1e-9)
    assert not len(plan.worth_replacing)


def test_a_new_unit_cannot_be_given_a_condition_that_would_go_unused():
    known = br.Model(br.Minimal(), br.Constant(0.01), covariates={"load": 1.0})
    loads = pd.DataFrame({"unit": ["A", "B"], "start": 0, "stop": 400, "load": [0.2, 0.4]})
    fleet = br.read({"A": [20], "B": []}, end=100, conditions=loads)
    with pytest.raises(br.BayesRepairError, match="cannot have its own load"):
        br.forecast(known, 100, fleet, arrivals=pd.DataFrame({"in_service": [0], "load": 2}))
    with pytest.raises(br.BayesRepairError, match="meets the conditions"):
        br.replace_now(known, 100, fleet, covariates={"load": 2})
