"""Forecasts and simulated fleets with terms, against a literal simulation and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FRAILTIES, REPAIRS, fleet_of, slow_except, take, with_records
from terms import ALL, fleet_with_terms, model_with, simulated_ahead

import bayesrepair as br
from bayesrepair.fleet.conditions import Conditions
from bayesrepair.inference.draws import Source
from bayesrepair.inference.problem import Problem
from bayesrepair.model.model import for_fleet, with_values
from bayesrepair.model.process import Process
from bayesrepair.model.replication import replicate

FLEET, BASELINE = fleet_with_terms(), br.PowerLaw(1.4, 2.5)
SCORED = [x for x in REPAIRS if x not in ("markov", "brown-proschan") and "by unit" not in x]
WITHOUT_REPEATS = tuple(term for term in ALL if term != "repeats")


@pytest.mark.parametrize("terms", [ALL, WITHOUT_REPEATS], ids=["all", "no repeats"])
@pytest.mark.parametrize("repair", slow_except(SCORED, "kijima 1"))
def test_a_forecast_with_every_term_matches_simulation(repair, terms):
    parts, size = (REPAIRS[repair], BASELINE, FRAILTIES["gamma"]), 20_000
    found = br.forecast(model_with(terms, *parts), 1.2, FLEET, every=0.6)
    rng = np.random.default_rng(1)
    for unit in (1, 2):
        counts = simulated_ahead(terms, *parts, unit, 1.2, size, rng)
        error = np.hypot(counts.std() / np.sqrt(size), found.expected_error[unit])
        assert abs(found.expected[unit] - counts.mean()) < 4 * error
        below = np.mean(counts[:, None] <= np.arange(4), axis=0)
        np.testing.assert_allclose(np.cumsum(found.pmf[unit, :4]), below, atol=2 / np.sqrt(size))
    assert found.periods["expected"].sum() == pytest.approx(found.total_expected)


@pytest.mark.parametrize("entry", [None, [0.3, 0.8, 0.0, 0.6]], ids=["from new", "late"])
@pytest.mark.parametrize("repair", ["minimal", "gpp", "combined by age", "time memory", "kijima 1"])
def test_simulated_fleets_follow_the_likelihood(repair, entry):
    """Under the true model, the likelihood ratio of any other has a mean of 1."""
    if entry and repair == "kijima 1":
        repair = "count memory"
    fleet = fleet_with_terms(entry)
    model = model_with(ALL, REPAIRS[repair], BASELINE, FRAILTIES["classes"])
    made = replicate(Process.of_draws(model, {}, 3000), fleet.internal, np.random.default_rng(0))
    made = br.Fleet(made.records, "years")
    true = br.log_likelihood(model, made).values
    changes = {"ratio": 2.7, "half_life": 0.13, "relief_ratio": 0.5, "effect": 0.46}
    changes |= {"coef[load]": 0.23, "scale": 2.6, "drift_waves": np.array([0.1, 0, 0.1, 0])}
    for name, value in changes.items():
        ratio = np.exp(br.log_likelihood(with_values(model, {name: value}), made).values - true)
        assert abs(ratio.mean() - 1) < 4 * ratio.std() / np.sqrt(len(ratio)), name


def test_drift_ahead_walks_on_from_the_last_level_with_shocks():
    fleet = take(FLEET, np.array([0]))
    model = model_with(["drift"], br.Minimal(), br.Constant(1), step=0.2)
    model = with_values(model, {"drift_waves": np.zeros(4), "drift_shock": 1e-9})
    source = Source.single(with_values(model, {"rate": None}), {"rate": np.full(2000, 40.0)}, fleet)
    found = br.forecast(source, 2.0, every=0.5)
    means = 20 * np.exp(0.1 + 0.2**2 * np.arange(1, 5) / 2)
    np.testing.assert_allclose(found.periods["expected"], means, rtol=0.03)
    rng = np.random.default_rng(0)
    walks = np.exp(0.1 + 0.2 * rng.standard_normal((100_000, 4)).cumsum(axis=1))
    limits = np.quantile(rng.poisson(20 * walks.sum(axis=1)), [0.05, 0.95])
    np.testing.assert_allclose([found.total_lower, found.total_upper], limits, rtol=0.05)


def test_the_present_level_leaves_out_the_last_shock():
    """Against the conditional normal distribution of the walk, from its covariance matrix."""
    drift = model_with(["drift"], br.Minimal(), BASELINE, step=0.2, shock=0.15)
    process = Process.of_draws(drift, {}, 20_000)
    found = process.model.drift.level_now(process.luck)
    centred = np.eye(6) - 1 / 6
    walk = centred @ (0.2**2 * np.minimum.outer(np.arange(6), np.arange(6))) @ centred
    gain = walk @ np.linalg.pinv(walk + 0.15**2 * centred)
    assert found.mean() == pytest.approx((gain @ drift.drift.level)[-1], abs=0.003)
    assert found.var() == pytest.approx((walk - gain @ walk)[-1, -1], rel=0.04)


def test_a_new_group_draws_one_effect_for_all_its_units():
    model = model_with(["groups"], br.Minimal(), br.Constant(5))
    arrivals = pd.DataFrame({"in_service": 0.0, "site": ["west"] * 20 + ["north"]})
    found = br.forecast(model, [0, 0, 0, 1.0], FLEET, arrivals=arrivals, retirements={"u3": 0})
    assert found.expected[-1] == pytest.approx(5 * np.exp(-0.2))
    assert found.expected[-2] == pytest.approx(5 * np.exp(0.3**2 / 2), rel=0.02)
    rng = np.random.default_rng(0)
    totals = rng.poisson(100 * np.exp(rng.normal(0, 0.3, 100_000)) + 5 * np.exp(-0.2))
    limits = np.quantile(totals, [0.05, 0.95])
    np.testing.assert_allclose([found.total_lower, found.total_upper], limits, rtol=0.04)
    assert any("20 units" in note and "site" in note for note in found.notes)


def test_a_question_about_a_new_unit_takes_its_group_and_the_present_level():
    model = model_with(["groups", "drift"], br.Minimal(), br.Constant(2), step=0.1)
    model = with_values(model, {"drift_waves": np.array([0.2, 0, 0, 0])})
    found = br.counts(model, 3.0, covariates={"site": "east"})
    assert found.expected == pytest.approx(6 * np.exp(0.3 + 0.1) * np.i0(0.2), rel=1e-3)


def test_the_fleets_conditions_ahead_are_past_years_in_their_seasons():
    cold = np.array([[3, 0, 0, 1], [1, 0, 0, 0], [2, 0, 0, 1]], dtype=float)  # by year and quarter
    edges, zero = np.arange(13) / 4, np.zeros(1)
    table = pd.DataFrame({"cold": cold.ravel()})
    weather = Conditions(
        table, np.array([0, 12]), edges[:-1], edges[1:], zero.astype(int), zero, zero + 3, True
    )
    fleet = with_records(br.Fleet(fleet_of(([], 3.0)).internal, "years"), conditions=weather)
    model = br.Model(br.Minimal(), br.Constant(40), covariates={"cold": 0.5})
    found = br.forecast(model, 1.0, fleet, every=0.25)
    means = 10 * np.exp(0.5 * cold)
    np.testing.assert_allclose(found.periods["expected"], means.mean(axis=0), rtol=0.04)
    mixture = stats.poisson.cdf(np.arange(120)[:, None], means.sum(axis=1)).mean(axis=1)
    np.testing.assert_allclose(np.cumsum(found.total_pmf[:120]), mixture, atol=0.03)


def test_a_known_model_cannot_forecast_groups_that_it_has_not_fitted():
    known = br.Model(br.Minimal(), br.Constant(1), groups={"site": 0.3})
    with pytest.raises(br.BayesRepairError, match="site_effect.*Fit the model"):
        br.forecast(known, 1, FLEET)
    with pytest.raises(br.BayesRepairError, match="site_effect"):
        br.log_likelihood(for_fleet(known, FLEET), FLEET)


def test_work_under_kijima_has_a_cheapest_interval():
    """With q = 1 the repair is minimal, whose cheapest interval has a closed form."""
    known = br.Model(br.Kijima(1.0), br.PowerLaw(2, 100), preventive=br.Preventive(effect=1))
    found = br.preventive_work(known, pm_cost=1, repair_cost=4, life=1000)
    assert found.interval == pytest.approx(50, rel=0.05)


def _dated_fleet_with_weather():
    """Two units over four years, the last of which is unlike the others."""
    days = pd.date_range("2020-01-01", "2023-12-31", freq="MS")
    weather = pd.DataFrame({"date": days, "storms": 3.0 * (days.year == 2023)})
    log = pd.DataFrame({"unit": ["a", "a", "b", "b"], "time": [300, 1440, 100, 400]})
    log = log.assign(event=["failure", "end"] * 2, in_service="2020-01-01", site=[*"xxyy"])
    return br.read(
        log.assign(retired=["no", "no", "yes", "yes"]), time_unit="days", conditions=weather
    )


def test_a_record_that_was_cut_is_not_shown_the_conditions_after_the_cut():
    fleet = _dated_fleet_with_weather()
    earlier = br.Fleet(fleet.internal.until(1090.0), "days")
    model = br.Model(br.Minimal(), br.Constant(0.01), covariates={"storms": 1.0})
    found = br.forecast(model, 300, earlier)
    assert found.total_expected == pytest.approx(3.0)
    assert any("drawn from the years on record" in note for note in found.notes)


def test_a_fitted_model_can_be_fitted_again_to_a_longer_log_with_new_groups():
    fleet = _dated_fleet_with_weather()
    model = br.Model(br.Minimal(), drift=br.Drift(period=365, season=0), groups="site")
    first = Problem(br.Fleet(fleet.internal.take(np.array([0])).until(1000.0), "days"), model).model
    second = Problem(fleet, first).model
    assert (first.drift.periods, first.groups[0].labels) == (3, ("x",))
    assert (second.drift.periods, second.groups[0].labels) == (4, ("x", "y"))
    assert Problem(fleet, second).model == second


def test_new_units_can_be_simulated_from_a_drift_with_dates_but_no_undated_log_can():
    fleet, model = (
        _dated_fleet_with_weather(),
        br.Model(br.Minimal(), br.Constant(1), drift=br.Drift(0.1, 0, 0, 720)),
    )
    source = Source.single(for_fleet(model, fleet), {"drift_level": np.array([[-2.0, 2.0]])}, fleet)
    assert br.simulate(source, units=1, until=500).n_failures == pytest.approx(
        500 * np.exp(2), rel=0.06
    )
    with pytest.raises(br.BayesRepairError, match="fitted to a log with dates"):
        br.simulate(source, like=br.Fleet(fleet_of(([], 500)).internal, "days"))


def test_the_interval_of_work_is_for_usual_conditions_at_the_present_level():
    model = model_with(["work", "drift", "conditions"], br.Minimal(), br.PowerLaw(2, 1), step=0.1)
    model = with_values(model, {"effect": 1.0, "drift_waves": np.zeros(4), "scale": None})
    source = Source.single(model, {"scale": np.ones(2)}, FLEET)
    found = br.preventive_work(source, pm_cost=1, repair_cost=4)
    assert found.interval == pytest.approx(0.5 / np.sqrt(np.exp(0.1 + 0.25 * 1.0)), rel=0.01)
