"""Decisions take ageing that is clear of the calendar, or say first what they assume."""

import math

import numpy as np
import pandas as pd
import pytest
from made_up import SPAN, log_of, read
from support import scattered_fit

import bayesrepair as br

COSTS = {"replacement_cost": 10, "repair_cost": 1}
MINIMAL = br.Model(br.Minimal())
pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")


def first_sentence(result):
    return repr(result).partition("\n")[0]


@pytest.mark.slow
@pytest.mark.parametrize("trend", [-2.0, 2.0])
def test_with_wear_and_a_trend_the_advised_age_costs_within_5_percent_of_the_best(trend, tmp_path):
    fleet = read(log_of(1, 150, failures=8, shape=2, trend=trend))
    found = br.analyze(fleet, tmp_path, models=[MINIMAL], progress=False)
    level = 8 * math.exp(trend / 2)  # at the present

    def cost(age):
        return (10 + level * (age / SPAN) ** 2) / age

    plan = br.replacement(tmp_path, **COSTS)
    assert cost(plan.age) < 1.05 * cost(SPAN * math.sqrt(10 / level))
    assert plan.age == br.replacement(found, **COSTS).age
    now = br.replace_now(found, 300, replacement_cost=1, budget=20, repair_cost=2)
    ages = now.table["age"][list(now.worth_replacing)]
    assert now.table["if_kept"].sum() == pytest.approx(br.forecast(found, 300).total_expected)
    share = now.avoided / now.table["if_kept"][ages.index].sum()
    assert share == pytest.approx(ages.sum() / (ages + 150).sum(), abs=0.05)
    assert now.avoided_lower < now.avoided < now.avoided_upper
    assert float(br.mtbf(found, SPAN).instantaneous) == pytest.approx(SPAN / 2 / level, rel=0.3)


@pytest.mark.slow
def test_a_fleet_that_only_drifts_is_not_said_to_wear_and_no_unit_is_worth_replacing():
    found = br.analyze(read(log_of(2, 150, trend=2.0)), models=[MINIMAL], progress=False)
    assert found.fit.summary()["lower"]["shape"] > 1  # which is what the calendar does to a fit
    assert "more often as a unit ages" not in repr(found)
    table = br.replace_now(found, 90).table
    assert table["if_new"].sum() == pytest.approx(table["if_kept"].sum(), rel=0.25)
    forecast = br.forecast(found, 90).expected.to_series()
    np.testing.assert_array_equal(table["if_kept"], forecast[table.index])
    oldest = table.nlargest(30, "age")
    assert oldest["if_new"].sum() == pytest.approx(oldest["if_kept"].sum(), rel=0.25)


def test_a_fit_with_no_drift_says_first_that_the_calendar_passes_for_ageing():
    model = br.Model(br.Minimal(), br.PowerLaw(1.3, 300))
    drifting, steady = (scattered_fit(model, read(log_of(3, 150, trend=x)), 20) for x in (2.0, 0.0))
    assert "moved with the calendar" in first_sentence(br.replacement(drifting, **COSTS))
    assert "moved with the calendar" in repr(drifting)
    assert "calendar" not in repr(steady) + repr(br.replacement(steady, **COSTS))


def test_a_single_start_gives_the_answer_after_what_it_assumes():
    model = br.Model(br.Minimal(), br.PowerLaw(2, 500))
    fit = scattered_fit(model, read(log_of(4, 30, shape=2, together=True)), 20)
    plan = br.replacement(fit, **COSTS)
    assert plan.age == pytest.approx(500 * math.sqrt(10), rel=0.2)
    for result in (plan, br.mtbf(fit, 500), br.replace_now(fit, 100)):
        assert "cannot tell age from date" in first_sentence(result)
    assert "cannot tell age from date" not in repr(br.mtbf(fit))


def test_no_interval_is_advised_for_work_that_only_came_while_the_fleet_improved():
    fleet = read(log_of(5, 40, failures=30, trend=-2.5, visits=150, together=True))
    found = br.preventive_work(fleet, pm_cost=1, repair_cost=20, probability=0.999)
    assert found.failure_ratio_lower < 1 < found.failure_ratio_upper
    assert found.effect_lower <= 0 <= found.effect_upper
    assert np.isnan(found.interval)
    assert "No interval is advised" in repr(found)


def test_a_passing_relief_is_found_in_units_that_do_not_wear():
    fleet = read(log_of(6, 150, failures=30, visits=60, relief=0.2))
    found = br.preventive_work(fleet, pm_cost=1, repair_cost=20)
    row = br.effects(fleet).table.loc["preventive work"]
    assert (found.verdict, found.failure_ratio) == ("helps", row["ratio"])
    assert found.failure_ratio == pytest.approx(1 - 0.8 / (1 + 2 * math.log(2)), rel=0.15)
    assert found.fit.model.preventive.relief is not None
    assert 0 < found.interval < SPAN


@pytest.mark.slow
def test_three_machines_that_differ_keep_their_frailty_though_it_is_hard_to_sample():
    rates = np.array([1.0, 2.8, 1.7])
    log = log_of(7, 3, failures=700, frailty=lambda rng, units: rates, together=True)
    found = br.analyze(read(log), progress=False, horizon=150)
    assert found.recommended == next(iter(found.weights))
    assert found.fit.diagnostics.passed
    expected = pd.Series(70 * rates, ["0", "1", "2"])
    np.testing.assert_allclose(found.forecast.expected.to_series()[expected.index], expected, 0.2)
