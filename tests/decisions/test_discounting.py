"""A discounted replacement age, against quadrature and simulation."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special
from support import BASELINE, REPAIRS, fleet_of, scattered_fit, slow_except

import bayesrepair as br
from bayesrepair._results import advice

COSTS = {"replacement_cost": 5, "repair_cost": 1}
pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")


def steady_cost(spending, age, rate):
    """From the rate at which a new unit costs in repairs."""
    force = math.log1p(rate)
    repairs = integrate.quad(lambda t: spending(t) * math.exp(-force * t), 0, age)[0]
    return force * (repairs + 5 * math.exp(-force * age)) / -math.expm1(-force * age)


@pytest.mark.parametrize("rate", [0.03, 0.4])
@pytest.mark.parametrize(
    ("model", "spending"),
    [
        (br.Model(br.Minimal(), br.PowerLaw(2.5, 2)), lambda t: 1.25 * (t / 2) ** 1.5),
        (br.Model(br.GPP(0.2), br.Constant(0.5)), lambda t: 0.5 * math.exp(0.1 * t)),
    ],
)
def test_the_age_and_its_cost_match_quadrature(model, spending, rate):
    plan = br.replacement(model, **COSTS, discount_rate=rate, current_age=2)
    best = optimize.minimize_scalar(lambda age: steady_cost(spending, age, rate), bounds=(1, 30))
    assert (plan.age, plan.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-3)
    assert plan.loss == pytest.approx(steady_cost(spending, 2, rate) - best.fun, rel=1e-3)


@pytest.mark.parametrize("shape", [0.6, 1.0])
def test_with_no_finite_optimum_the_cost_is_that_of_repairs_for_ever(shape):
    plan = br.replacement(br.Model(br.Minimal(), br.PowerLaw(shape, 3)), **COSTS, discount_rate=0.1)
    force = math.log(1.1)
    assert plan.age == math.inf
    assert plan.cost_rate == pytest.approx(
        force * special.gamma(1 + shape) / (3 * force) ** shape, 1e-3
    )
    assert advice(plan).answer.startswith("Do not replace")


@pytest.mark.parametrize(
    "repair",
    slow_except(["minimal", "combined", "count memory", "perfect", "kijima 1"], "combined"),
)
def test_a_vanishing_rate_gives_the_plain_answer(repair):
    model = br.Model(REPAIRS[repair], BASELINE)
    plain, slight = (br.replacement(model, **COSTS, discount_rate=x) for x in (0, 1e-9))
    assert (slight.age, slight.cost_rate) == pytest.approx((plain.age, plain.cost_rate), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("repair", "price"), [("kijima 1", 1), ("markov", 0.2), ("perfect", 5)])
def test_simulating_the_policy_gives_its_present_value(repair, price):
    model, force = br.Model(REPAIRS[repair], BASELINE), math.log(1.2)
    plan = br.replacement(model, replacement_cost=price, repair_cost=1, discount_rate=0.2)
    assert np.isinf(plan.age) == (repair == "perfect")
    age = min(plan.age, 60)
    lot = br.simulate(model, 10_000, age, seed=3).internal
    cycle = np.bincount(lot.owners, 1.2**-lot.ages, lot.n_units) + price * 1.2**-age
    rates = force * cycle / (1 - 1.2**-age)
    assert plan.cost_rate == pytest.approx(rates.mean(), abs=4 * rates.std() / 100)


def test_the_switch_is_chosen_by_discounted_cost():
    costs = COSTS | {"harmful_repair_cost": 0.7, "switch": "c"}
    model = br.Model(br.GPP(0.5), br.PowerLaw(2, 2))
    plan = br.replacement(model, **costs, discount_rate=0.9)

    def spending(t):
        harmful = 0.7 if t < plan.switch else 1.0
        return harmful * t / 2 * math.exp(0.5 * (min(t, plan.switch) / 2) ** 2)

    assert plan.cost_rate == pytest.approx(steady_cost(spending, plan.age, 0.9), rel=1e-3)


@pytest.mark.parametrize(("time_unit", "year"), [("days", 365.25), ("hours", 1.0)])
def test_the_rate_is_for_a_year_where_there_is_a_calendar(time_unit, year):
    fleet = br.Fleet(fleet_of(([year], 9 * year)).internal, time_unit)
    fit = scattered_fit(br.Model(br.Minimal(), br.PowerLaw(2.0, 2 * year)), fleet, 4, spread=0)
    plan = br.replacement(fit, **COSTS, discount_rate=0.1)
    best = optimize.minimize_scalar(
        lambda age: steady_cost(lambda t: t / 2, age, 0.1), bounds=(1, 30)
    )
    assert plan.age == pytest.approx(year * best.x, rel=1e-3)
    assert ("10% a year" if time_unit == "days" else "10% for each hour") in repr(plan)
    assert "discounted" in advice(plan).worth[0]
