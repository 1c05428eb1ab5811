import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import BASELINE, FRAILTIES, REFERENCE, REPAIRS, fleet_of, reference_model, until

import bayesrepair as br
from bayesrepair._results import sentences
from bayesrepair.inference.draws import Source

CASE = REFERENCE["burn_in"]
MIXED = reference_model(CASE["model"])
GOAL = {name: CASE[name] for name in ("mission", "max_failures", "confidence")}
WEIGHTS, RATES = np.array([0.85, 0.15]), np.array([0.01, 0.08])
PRICES = {"test_cost": 0.1, "scrap_cost": 20, "failure_cost": 100}


def test_reference_rule():
    rule = br.burn_in(MIXED, duration=50, **GOAL)
    assert (rule.depends_on, rule.threshold) == ("count", CASE["threshold"])
    assert rule.pass_rate == pytest.approx(CASE["pass_rate"], abs=1e-9)
    assert rule.mission_probability.values[:6] == pytest.approx(CASE["mission_probability"])


def test_the_passed_population_is_that_of_cha():
    rule = br.burn_in(MIXED, duration=50, **GOAL)
    passing = stats.poisson(50 * RATES).cdf(1)
    mix, passed = WEIGHTS * passing / (WEIGHTS @ passing), rule.populations.sel(population="passed")
    assert passed.class_probability.values == pytest.approx(mix)
    assert passed.pmf.values[:9] == pytest.approx(stats.poisson(60 * RATES).pmf(np.c_[:9]) @ mix)
    assert (passed.expected, passed.intensity) == pytest.approx((60 * mix @ RATES, mix @ RATES))
    assert rule.populations.frailty.values[1:] == pytest.approx(2.05)
    assert (rule.weak_passed, rule.strong_scrapped) == pytest.approx((passing[1], 1 - passing[0]))


def test_a_gamma_frailty_in_closed_form():
    model = br.Model(br.Minimal(), br.Constant(1), br.GammaFrailty(1))
    rule = br.burn_in(model, duration=2, mission=1, max_failures=0, confidence=0.7)
    assert rule.mission_probability.values[:3] == pytest.approx(0.75 ** np.arange(1, 4))
    assert (rule.threshold, rule.pass_rate) == (0, pytest.approx(1 / 3))
    cdf = rule.populations.frailty_cdf.sel(population="passed")
    assert cdf.values == pytest.approx(-np.expm1(-3 * cdf.level.values), abs=1e-3)
    assert rule.weak_passed == pytest.approx(0.01 / 3, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("repair", "frailty", "confidence", "depends_on"),
    [
        ("minimal", "log-normal", 0.62, "count"),
        ("gpp", "none", 0.4, "count"),
        ("count memory", "none", 0.62, "count"),
        ("gpp", "classes", 0.4, "history"),
        ("combined", "gamma", 0.62, "history"),
        ("time memory by unit", "none", 0.62, "history"),
        ("markov", "classes", 0.62, "history"),
        ("kijima 1", "gamma", 0.78, "history"),
    ],
)
def test_screening_a_simulated_lot_keeps_the_promise(repair, frailty, confidence, depends_on):
    model, size = br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty]), 4000
    goal = {"mission": 1, "max_failures": 1, "confidence": confidence}
    lot = br.simulate(model, size, 3, seed=5)
    rule = br.burn_in(model, fleet=until(lot, 2), **goal)
    verdicts = rule.to_frame().loc[lot.units]
    passed, met = (
        (verdicts.verdict == "pass").values,
        lot.internal.counts - verdicts.failures.values <= 1,
    )
    assert rule.depends_on == depends_on
    assert 0.05 < rule.pass_rate < 0.99
    noise = np.hypot(rule.pass_rate_error, passed.std() / np.sqrt(size))
    assert passed.mean() == pytest.approx(rule.pass_rate, abs=4 * noise)
    predicted = float(rule.populations.mission_probability.sel(population="passed"))
    assert predicted >= confidence
    assert met[passed].mean() == pytest.approx(predicted, abs=4 * 0.5 / np.sqrt(passed.sum()))


def test_the_same_count_can_pass_or_fail_by_its_timing():
    model = br.Model(br.Perfect(), br.PowerLaw(3, 1))
    units = fleet_of(([0.1], 1), ([0.9], 1))
    rule = br.burn_in(model, fleet=units, mission=0.3, max_failures=0, confidence=0.8)
    table = rule.to_frame()
    assert (rule.threshold, list(table.index)) == (None, ["u1", "u0"])
    assert list(table.verdict) == ["pass", "eliminate"]
    expected = np.exp([0.1**3 - 0.4**3, 0.9**3 - 1.2**3])
    assert table.mission_probability.values == pytest.approx(expected)


def test_no_unit_can_pass():
    rule = br.burn_in(MIXED, duration=50, **GOAL | {"confidence": 0.95})
    assert (rule.threshold, rule.pass_rate) == (None, 0)
    assert sentences(rule)[0].startswith("No unit can pass")


@pytest.mark.parametrize(("confidence", "threshold"), [(0.8, np.inf), (0.9, None)])
def test_nothing_to_work_on(confidence, threshold):
    model = br.Model(br.Minimal(), br.Constant(0.01))
    rule = br.burn_in(model, duration=50, **GOAL | {"confidence": confidence})
    assert (rule.threshold, rule.pass_rate) == (threshold, threshold is not None)
    assert "nothing to work on" in sentences(rule)[0]


def test_a_limit_far_in_the_tail_is_found():
    model = br.Model(br.Minimal(), br.Constant(1), br.GammaFrailty(0.01))
    rule = br.burn_in(model, duration=1, mission=0.1, max_failures=0, confidence=0.85)
    assert rule.threshold == int(np.log(0.85) / np.log(101 / 101.1) - 100)


def test_a_fitted_unit_is_not_counted_twice():
    rates, fitted = np.linspace(0.2, 2, 50), fleet_of(([0.5, 0.7], 1))
    model = br.Model(br.Minimal(), br.Constant(), br.GammaFrailty(1))
    draws = Source.single(model, {"rate": rates}, fitted)
    goal = {"mission": 1, "max_failures": 0, "confidence": 0.3}
    chance, evidence = ((1 + rates) / (1 + 2 * rates)) ** 3, rates**2 / (1 + rates) ** 3
    seen = br.burn_in(draws, fleet=fitted, **goal)
    assert seen.verdicts.mission_probability.item() == pytest.approx(chance.mean())
    planned = br.burn_in(draws, duration=1, **goal)  # where a new unit informs the parameters
    assert planned.mission_probability[2].item() == pytest.approx(
        np.average(chance, weights=evidence)
    )


def test_each_unit_is_judged_with_its_own_covariates(tmp_path):
    model = br.Model(br.Minimal(), br.Constant(0.1), br.GammaFrailty(1), {"load": 1.0})
    units = fleet_of(([], 1), ([], 1), ([], 1), covariates={"load": [2, 0, 0]})
    rule = br.burn_in(model, fleet=units, mission=1, max_failures=0, confidence=0.8)
    rule.save(tmp_path / "verdicts.csv")
    saved, rates = pd.read_csv(tmp_path / "verdicts.csv"), 0.1 * np.exp([0, 0, 2])
    assert (list(saved.unit), list(saved["rank"])) == (["u1", "u2", "u0"], [1, 1, 3])
    assert saved.mission_probability.values == pytest.approx((1 + rates) / (1 + 2 * rates))
    assert "for units with load = 0" in repr(rule)


def test_a_long_test_parts_the_classes():
    rule = br.burn_in(MIXED, duration=2000, **GOAL)
    assert (rule.depends_on, rule.pass_rate) == ("count", pytest.approx(0.85))


def test_a_test_too_long_to_follow_is_refused():
    with pytest.raises(br.BayesRepairError, match="time unit"):
        br.burn_in(MIXED, duration=1e6, **GOAL)


def chance(count, duration):
    posterior = WEIGHTS * stats.poisson(duration * RATES).pmf(count)
    return posterior @ stats.poisson(60 * RATES).cdf(1) / posterior.sum()


@pytest.mark.slow
@pytest.mark.parametrize(("target", "count"), [(0.69, 0), (0.78, 2)])
def test_the_shortest_test_is_where_the_threshold_steps_up(target, count):
    plan = br.burn_in_duration(MIXED, **GOAL | {"confidence": 0.85}, min_pass_rate=target)
    step = optimize.brentq(lambda duration: chance(count, duration) - 0.85, 1, 500)
    assert step <= plan.shortest <= step + 0.11  # rounded up to three figures
    assert plan.shortest_rule.threshold == count
    assert plan.shortest_rule.pass_rate >= target


def test_the_cheapest_test_by_enumeration():
    lengths, counts = np.arange(10, 300, 0.1)[:, None, None], np.arange(12)[:, None]
    passing = WEIGHTS * stats.poisson(lengths * RATES).cdf(counts)
    rate, lengths = passing.sum(axis=2), lengths[:, 0]
    testing = (0.1 + 2 * WEIGHTS @ RATES) * lengths
    cost = (testing + 20 * (1 - rate) + 100 * 60 * passing @ RATES) / rate
    row, threshold = np.unravel_index(cost.argmin(), cost.shape)
    plan = br.burn_in_duration(MIXED, **GOAL | {"confidence": 0.01}, **PRICES, test_repair_cost=2)
    assert plan.cost == pytest.approx(cost.min(), rel=1e-5)
    assert plan.cheapest == pytest.approx(lengths[row, 0], abs=0.3)
    assert plan.cost_without_burn_in == pytest.approx(123)
    goal = GOAL | {"confidence": plan.cheapest_rule.confidence}
    assert br.burn_in(MIXED, duration=plan.cheapest, **goal).threshold == threshold


@pytest.mark.slow
def test_no_burn_in_is_a_possible_answer():
    prices = PRICES | {"test_cost": 50}
    plan = br.burn_in_duration(MIXED, **GOAL | {"confidence": 0.7}, **prices, min_pass_rate=0.9)
    assert (plan.shortest, plan.cheapest) == (0, 0)
    assert sentences(plan)[0].startswith("No burn-in is cheapest")


@pytest.mark.slow
def test_a_target_that_no_duration_meets():
    plan = br.burn_in_duration(MIXED, **GOAL, min_pass_rate=0.99)
    assert plan.shortest is None
    assert sentences(plan)[0].startswith("No test of up to")


def test_the_noise_of_draws_is_no_reason_to_test():
    rng = np.random.default_rng(0)
    values = {"alpha": rng.gamma(2, 0.2, 40), "scale": rng.lognormal(0, 0.5, 40)}
    draws = Source.single(br.Model(br.GPP(), br.PowerLaw(1.2)), values, None)
    goal = {"mission": 0.2, "max_failures": 2, "confidence": 0.5}
    assert br.burn_in_duration(draws, **goal, **PRICES, longest=0.01).cheapest == 0


def test_a_test_that_hardly_helps_is_not_advised():
    known = br.Model(br.Minimal(), br.Constant(1), br.GammaFrailty(0.05))
    rule = br.burn_in(known, duration=0.2, mission=0.3, max_failures=0, confidence=0.74)
    assert rule.threshold == 0
    assert "little or no use" in sentences(rule)[0]
