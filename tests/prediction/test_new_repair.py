"""A repair with only the abstract methods goes through every question, or is refused."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from support import fleet_of, until

import bayesrepair as br
from bayesrepair.fleet.records import HARMFUL
from bayesrepair.model.evidence import UnitState, known_path
from bayesrepair.model.parts import POSITIVE, Role, Value, numeric
from bayesrepair.model.repairs.base import Repair, RepairRule


@dataclass(frozen=True, repr=False)
class Compounding(Repair):
    """Each repair multiplies the rate by `factor`, and counts as harmful from age 150 on."""

    factor: Value = Role(POSITIVE, br.LogNormal(0, 0.3), "What a repair does to the rate").field()

    @property
    def internal(self):
        return CompoundingRule(numeric(self.factor))


@dataclass(frozen=True)
class State(UnitState):
    repairs: np.ndarray


@dataclass(frozen=True)
class CompoundingRule(RepairRule):
    factor: np.ndarray
    special_type = HARMFUL

    def evidence(self, data, baseline):
        earlier, units = data.gaps.earlier_failures, data.units
        return known_path(
            baseline, lambda: State(units.age, earlier[units.last_gap]), self.factor**earlier
        )

    def new_state(self, size, rng):
        return State(np.zeros(size), np.zeros(size))

    def multiplier(self, state):
        return self.factor**state.repairs

    def mend(self, state, rng):
        return State(state.age, state.repairs + 1), state.age > 150


def known(factor, shape=2, frailty=None):
    return br.Model(Compounding(factor), br.PowerLaw(shape, 100), frailty)


def failure_ages(factor, shape=2, z=1.0, units=40_000):
    """Each unit's first 60 failure ages, simulated apart from the package."""
    waits = np.random.default_rng(1).exponential(size=(units, 60)) / factor ** np.arange(60)
    return 100 * (waits.cumsum(axis=1) / np.reshape(z, (-1, 1))) ** (1 / shape)


def by(ages, age):
    return (ages <= age).sum(axis=1)


def near(sample, error=0.0):
    return pytest.approx(
        sample.mean(), abs=5 * math.hypot(sample.std() / len(sample) ** 0.5, error)
    )


def test_the_likelihood_is_the_product_over_gaps():
    found = br.log_likelihood(known(0.5), fleet_of(([50, 100], 200)))
    rates, exposure = 0.01 * (0.5 * 0.02), 0.25 + 0.5 * 0.75 + 0.25 * 3
    assert found.item() == pytest.approx(math.log(rates) - exposure)


def test_a_new_units_counts_and_spares():
    ages, found = failure_ages(0.8), br.counts(known(0.8), 250)
    assert float(found.expected) == near(by(ages, 250), float(found.expected_error))
    assert float(found.pmf[3]) == near(by(ages, 250) == 3)
    assert float(found.expected_by_repair.sel(repair="harmful")) == near(
        by(ages, 250) - by(ages, 150)
    )
    assert float(found.rate) == near(0.05 * 0.8 ** by(ages, 250))
    assert br.simulate(known(0.8), 40_000, 250).n_failures / 40_000 == near(by(ages, 250), 0.01)
    plan = br.spares(known(0.8), 250, units=4)
    assert plan.coverage == near(by(ages, 250).reshape(-1, 4).sum(axis=1) <= plan.stock)
    assert br.mixture_failure_rate(known(0.8), 50) == pytest.approx(0.01)


@pytest.mark.slow
def test_histories_inform_forecasts_frailties_and_burn_in():
    weak = np.arange(40_000) < 8000
    ages = failure_ages(0.8, z=np.where(weak, 4.0, 1.0))
    model = known(0.8, frailty=br.Subpopulations(weights=[0.8, 0.2], levels=[1, 4]))
    on_test, later = by(ages, 100), by(ages, 150) - by(ages, 100)
    unfailed = fleet_of(([], 100))
    assert br.forecast(model, 50, unfailed).total_expected == near(later[on_test == 0])
    assert br.frailty(model, unfailed).class_probability[0, 1].item() == near(weak[on_test == 0])
    goal = {"mission": 50, "max_failures": 1, "confidence": 0.6}
    rule = br.burn_in(model, duration=100, **goal)
    assert rule.by_count.mission_probability[0].item() == near(later[on_test == 0] <= 1, 0.02)
    assert rule.populations.mission_probability[1].item() == near(later <= 1, 0.005)
    plan = br.burn_in_duration(model, min_pass_rate=0.5, longest=100, **goal)
    assert plan.shortest == 0
    assert plan.shortest_rule.best_mission_probability == near(by(ages, 50) <= 1)


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "rate"), [(0.5, 0.040), (0.9, 0.052)])
def test_repairs_that_help_never_pay_for_a_replacement(factor, rate):
    plan = br.replacement(known(factor), replacement_cost=9, repair_cost=1, current_age=300)
    at_300 = plan.curve["mean"].sel(age=300).item()
    assert at_300 == near((9 + by(failure_ages(factor), 300)) / 300)
    assert at_300 == pytest.approx(rate, abs=1e-3)
    assert plan.age == math.inf


def test_replacement_costs_each_type_of_repair():
    costs = {"replacement_cost": 9, "repair_cost": 1, "harmful_repair_cost": 1.5}
    plan, ages = br.replacement(known(0.97, shape=3), **costs), failure_ages(0.97, shape=3)

    def rates(age):
        return (9 + 1.5 * by(ages, age) - 0.5 * by(ages, min(age, 150))) / age

    assert plan.cost_rate == near(rates(plan.age))
    assert rates(plan.age).mean() < 1.005 * min(rates(age).mean() for age in range(100, 250, 5))
    assert plan.curve["mean"].sel(age=200, method="nearest").item() == near(rates(200), 2e-4)


def test_a_repair_policy_uses_only_the_life_of_a_new_unit():
    costs = {"perfect_cost": 5, "minimal_cost": 1}
    policy = br.repair_policy(known(0.5), **costs)
    minimal = br.Model(br.Minimal(), br.PowerLaw(2, 100))
    assert policy.cost_rate == br.repair_policy(minimal, **costs).cost_rate
    assert [note.code for note in policy.notes] == ["other-repair"]


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda: br.repair_cycle(known(0.5)), "no cycles"),
        (lambda: br.repair_types(known(0.5), fleet_of(([1], 2))), "chance does not decide"),
        (lambda: br.counts(known(0.5), 1).joint_pmf, "is for Combined"),
        (lambda: br.forecast(known(0.5), 1, fleet_of(([], 2), entry=[1])), "starts late"),
        (lambda: br.Model(Compounding(), initial_age=math.inf), "no steady state"),
        (
            lambda: br.replacement(known(0.5), replacement_cost=9, repair_cost=1, switch="k"),
            "no switch",
        ),
    ],
)
def test_what_needs_a_capability_is_refused(ask, reason):
    with pytest.raises(br.BayesRepairError, match=reason):
        ask()


@pytest.mark.slow
def test_it_is_fitted_compared_checked_saved_and_reported(tmp_path):
    whole = br.simulate(known(0.7), 150, 400)
    models = {"new": br.Model(Compounding()), "minimal": br.Model(br.Minimal())}
    found = br.analyze(
        until(whole, 300), tmp_path, horizon=100, models=models, backtest=True, progress=False
    )
    assert (found.recommended, found.check.passed) == ("new", True)
    factor = br.load(tmp_path).posterior["factor"]
    assert float(factor.mean()) == pytest.approx(0.7, abs=4 * float(factor.std()))
    for ahead, true in (
        (found.forecast, whole.n_failures - found.fit.fleet.n_failures),
        (found.backtest.to_frame().iloc[0], found.backtest.total_observed),
    ):
        assert abs(ahead.total_median - true) < ahead.total_upper - ahead.total_lower
    assert "What a repair does to the rate" in (tmp_path / "report.html").read_text("utf-8")
