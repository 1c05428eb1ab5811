import numpy as np
import pytest
from scipy import optimize
from support import BASELINE, FRAILTIES, REFERENCE, REPAIRS, reference_model, until

import bayesrepair as br
from bayesrepair._results import sentences
from bayesrepair.inference.draws import Source

COSTS = {"replacement_cost": 5, "repair_cost": 1}


def least(cost, low, high):
    return optimize.minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-9})


@pytest.mark.parametrize("case", REFERENCE["replacement"])
def test_reference_optima(case):
    costs = {name: value for name, value in case.items() if name.endswith("_cost")}
    plan = br.replacement(reference_model(case["model"]), **costs)
    assert plan.age == pytest.approx(case["age"], abs=1e-5)
    assert plan.cost_rate == pytest.approx(case["cost_rate"], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("repair", "frailty", "price"),
    [
        ("minimal", "log-normal", 5),
        ("gpp", "classes", 5),
        ("combined", "gamma", 5),
        ("combined by age", "none", 5),
        ("count memory", "gamma", 5),
        ("count memory by unit", "none", 5),
        ("time memory", "classes", 5),
        ("time memory by unit", "none", 5),
        ("perfect", "classes", 0.1),
        ("markov", "gamma", 0.3),
        ("kijima 1", "none", 1),
    ],
)
def test_simulating_the_policy_gives_its_cost_rate(repair, frailty, price):
    model = br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty])
    special = 2 if repair.startswith(("combined", "markov")) else 1  # simulate records their types
    own = {"harmful_repair_cost": special, "perfect_repair_cost": special}
    plan = br.replacement(model, replacement_cost=price, repair_cost=1, **own)
    lot = br.simulate(model, 40_000, plan.age, seed=3)
    spent = np.bincount(
        lot.internal.owners, np.where(lot.internal.repairs > 1, special, 1), lot.n_units
    )
    rates = (price + spent) / plan.age
    assert plan.cost_rate == pytest.approx(rates.mean(), abs=4 * rates.std() / 200)


@pytest.mark.parametrize("switch", ["k", "c"])
def test_harmful_repairs_of_a_finite_memory_have_their_own_cost(switch):
    repair = br.CountMemory(0.5, 2) if switch == "k" else br.TimeMemory(0.5, 1.5)
    model = br.Model(repair, BASELINE)
    plan = br.replacement(model, **COSTS, harmful_repair_cost=0.3)
    lot = br.simulate(model, 40_000, plan.age, seed=3)
    harmful = (
        np.minimum(lot.internal.counts, 2) if switch == "k" else until(lot, 1.5).internal.counts
    )
    rates = (5 + lot.internal.counts - 0.7 * harmful) / plan.age
    assert plan.cost_rate == pytest.approx(rates.mean(), abs=4 * rates.std() / 200)


def test_the_bayes_age_minimises_the_posterior_mean_cost():
    shapes = np.linspace(0.905, 2.895, 200)
    draws = Source.single(br.Model(br.Minimal(), br.PowerLaw(scale=1)), {"shape": shapes}, None)
    plan = br.replacement(draws, **COSTS, current_age=1)
    best = least(lambda age: np.mean(5 + age**shapes) / age, 1, 9)
    assert (plan.age, plan.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-3)
    assert plan.loss == pytest.approx(6 - best.fun, rel=1e-5)
    assert plan.p_no_optimum == 0.05
    own = (5 / (shapes[20:] - 1)) ** (1 / shapes[20:])
    assert plan.optimal_age.values[20:] == pytest.approx(own, rel=0.05)
    assert "5% chance that no replacement age pays" in repr(plan)


@pytest.mark.parametrize(
    ("repair", "baseline", "limit"),
    [
        (br.Minimal(), br.Constant(0.3), 0.3),
        (br.Minimal(), br.PowerLaw(0.95, 1), 0),
        (br.Minimal(), br.PowerLaw(0.9, 1) + br.Constant(0.2), 0.2),
        (br.CountMemory(0.5, 2), br.Constant(0.3), 0.6),
        (br.Perfect(), br.PowerLaw(2, 1), 2 / np.sqrt(np.pi)),
    ],
)
def test_no_finite_optimum(repair, baseline, limit):
    plan = br.replacement(br.Model(repair, baseline), **COSTS)
    assert (plan.age, plan.cost_rate) == (np.inf, pytest.approx(limit, abs=1e-6))
    assert "no finite optimum" in sentences(plan)[0]


def test_the_lower_of_two_dips_wins_and_the_other_is_named():
    steps = br.Piecewise([10, 12, 100], [0.1, 20, 0.01, 5])
    plan = br.replacement(br.Model(br.Minimal(), steps), **COSTS)
    assert (plan.age, plan.cost_rate) == pytest.approx((100, 0.4688))
    assert "higher dip at 10 time units: 0.6" in repr(plan)


def test_an_overflow_is_no_saving():
    plan = br.replacement(br.Model(br.GPP(0.2), br.LogLinear(-7, 0.002)), **COSTS)
    best = least(lambda t: (5 + 5 * np.expm1(100 * np.exp(-7) * np.expm1(t / 500))) / t, 99, 2000)
    assert plan.age == pytest.approx(best.x, rel=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_time_unit_and_covariates(scale):
    model = br.Model(br.Minimal(), br.PowerLaw(2, scale), covariates={"site": {"a": 0, "b": 1}})
    plan = br.replacement(model, **COSTS, covariates={"site": "b"})
    assert plan.age == pytest.approx(scale * np.sqrt(5 / np.e), rel=1e-5)


def test_the_valve_seats_answer_lies_beyond_the_data(seat_fit):
    with pytest.warns(br.BayesRepairWarning, match="no unit was watched past 761 days"):
        plan = br.replacement(seat_fit("minimal"), **COSTS)
    assert plan.beyond_data
    assert plan.age_lower < 3367 < plan.age_upper  # the optimum at the maximum likelihood
    assert "beyond the data" in sentences(plan)[0]


def test_a_few_runaway_draws_are_named():
    alpha = np.append(np.full(198, 0.01), [5, 6])
    plan = br.replacement(
        Source.single(br.Model(br.GPP(), BASELINE), {"alpha": alpha}, None), **COSTS
    )
    calm = br.replacement(br.Model(br.GPP(0.01), BASELINE), **COSTS)
    assert not plan.mean_is_stable
    assert plan.age < calm.age / 3
    assert plan.median_cost_age == pytest.approx(calm.age, rel=0.02)
    assert "run away" in sentences(plan)[0]


def test_runaways_in_more_than_one_draw_in_a_hundred_are_named():
    model = br.Model(br.GPP(), BASELINE, br.GammaFrailty(0.5))
    plan = br.replacement(
        Source.single(model, {"alpha": np.repeat([0.01, 20], [95, 5])}, None), **COSTS
    )
    assert not plan.mean_is_stable


def runaway_notes(plan):
    return [note for note in plan.notes if note.code == "runaway"]


@pytest.mark.parametrize(("high", "strays"), [(12, True), (100, False)])
def test_a_long_run_cost_outside_its_own_interval_is_named(high, strays):
    rates = np.repeat([1.0, 6.0], [400 - high, high])
    source = Source.single(br.Model(br.Minimal(), br.Constant()), {"rate": rates}, None)
    plan = br.replacement(source, **COSTS)
    policy = br.repair_policy(source, perfect_repair_cost=5, minimal_repair_cost=1)
    assert (plan.age, plan.mean_is_stable) == (np.inf, not strays)
    for found in plan, policy:
        assert found.cost_rate == pytest.approx(rates.mean())
        assert (found.cost_rate > found.cost_rate_upper) == bool(runaway_notes(found)) == strays
    assert not runaway_notes(br.replacement(source, **COSTS, probability=0.1)) or strays


def test_a_cost_and_a_loss_outside_their_own_intervals_are_named():
    alpha = np.repeat([0.01, 0.3], [388, 12])
    source = Source.single(br.Model(br.GPP(), BASELINE), {"alpha": alpha}, None)
    plan = br.replacement(source, **COSTS, current_age=20)
    rates = (5 + np.expm1(alpha * (plan.age / 1.6) ** 1.4) / alpha) / plan.age
    assert plan.cost_rate == pytest.approx(rates.mean())
    assert plan.cost_rate > plan.cost_rate_upper == pytest.approx(rates[0])
    assert plan.loss > plan.loss_upper
    assert not plan.mean_is_stable
    of_cost, of_loss = runaway_notes(plan)
    assert "dominate the expected cost." in of_cost
    assert "dominate the extra cost of the present age" in of_loss


def test_a_process_that_explodes_is_named():
    plan = br.replacement(br.Model(br.Kijima(3.1, kind=2), br.PowerLaw(1.31, 618)), **COSTS)
    assert not plan.mean_is_stable
    assert plan.age < 3000


def test_an_infinite_mean_at_every_age_is_refused():
    with pytest.raises(br.BayesRepairError, match="infinite at every age"):
        br.replacement(br.Model(br.GPP(0.3), BASELINE, br.LogNormalFrailty(1)), **COSTS)


def test_the_switch_and_the_age_are_chosen_together():
    lot = br.Subpopulations(weights=[0.99, 0.01], levels=[1, 20])

    def model(repair):
        return br.Model(repair, br.PowerLaw(2, 2), lot)

    costs = COSTS | {"harmful_repair_cost": 0.2}
    plan = br.replacement(model(br.GPP(0.05)), **costs, switch="k")
    each = [br.replacement(model(br.CountMemory(0.05, k)), **costs) for k in range(25)]
    best = int(np.argmin([one.cost_rate for one in each]))
    assert 0 < best < 24
    assert (plan.switch, plan.age) == (best, pytest.approx(each[best].age))


@pytest.mark.parametrize(("harmful", "switch"), [(1, 0), (0.1, np.inf)])
def test_a_known_time_memory_switches_at_once_or_never(harmful, switch):
    model = br.Model(br.TimeMemory(0.2, 1), br.PowerLaw(2, 2))
    assert br.replacement(model, **COSTS, harmful_repair_cost=harmful, switch="c").switch == switch
