import numpy as np
import pytest
from scipy import special
from support import REFERENCE, reference_model

import bayesrepair as br
from bayesrepair.inference.draws import Source

COSTS = {"perfect_cost": 5, "minimal_cost": 1}
WEAR = br.PowerLaw(2.5, 1)


def cost(a, b, shape=2.5):
    mean = special.gamma(1 + 1 / shape) * ((a + b - 1) + (1 - a) * (1 - b) ** (-1 / shape)) / b
    return (5 + (1 - a) / (1 - b)) / mean


def test_reference_optimum():
    case = REFERENCE["repair_policy"]
    policy = br.repair_policy(reference_model(case["model"]), **COSTS)
    for name in ("stay_perfect", "stay_minimal", "cost_rate"):
        assert getattr(policy, name) == pytest.approx(case[name], abs=1e-5)


def test_one_probability_fixed_and_the_saving():
    model, grid = br.Model(br.Markov(0.3, 0.8), WEAR), np.linspace(1e-3, 0.99, 100_000)
    held = br.repair_policy(model, **COSTS, stay_perfect=0.5)
    assert held.stay_minimal == pytest.approx(grid[cost(0.5, grid).argmin()], abs=1e-4)
    assert held.saving == pytest.approx(cost(0.3, 0.8) - cost(0.5, grid).min())
    assert br.repair_policy(model, **COSTS, stay_minimal=0.5).stay_perfect == 0
    assert br.repair_policy(model, **COSTS, stay_minimal=0.95).stay_perfect == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("baseline", "frailty"),
    [
        (WEAR, None),
        (br.PowerLaw(0.6, 3) + WEAR, br.GammaFrailty(0.3)),
        (br.LogLinear(-1, 1), br.Subpopulations(weights=[0.7, 0.3], levels=[1, 4])),
    ],
)
def test_simulating_the_policy_gives_its_cost_rate(baseline, frailty):
    policy = br.repair_policy(br.Model(br.Minimal(), baseline, frailty), **COSTS)
    model = br.Model(br.Markov(policy.stay_perfect, policy.stay_minimal), baseline, frailty)
    lot = br.simulate(model, 2500, 60, entry=20, seed=2)
    rates = (
        np.bincount(lot.internal.owners, np.where(lot.internal.repairs > 1, 5, 1), lot.n_units) / 40
    )
    assert policy.cost_rate == pytest.approx(rates.mean(), abs=4 * rates.std() / 50)


@pytest.mark.parametrize(("baseline", "rate"), [(br.Constant(2), 2), (br.PowerLaw(0.7, 1), 0)])
def test_without_wear_every_repair_is_minimal(baseline, rate):
    policy = br.repair_policy(br.Model(br.Perfect(), baseline), **COSTS)
    assert (policy.stay_perfect, policy.stay_minimal) == (0, 1)
    assert policy.cost_rate == pytest.approx(rate)


def test_cheap_perfect_repairs_are_always_made():
    policy = br.repair_policy(br.Model(br.Minimal(), WEAR), perfect_cost=1, minimal_cost=1)
    assert policy.stay_perfect == 1
    assert policy.cost_rate == pytest.approx(1 / special.gamma(1.4))


def test_the_policy_minimises_the_posterior_mean_cost():
    shapes, grid = np.linspace(0.9, 3, 50), np.linspace(1e-3, 0.99, 5000)
    draws = Source.single(br.Model(br.Minimal(), br.PowerLaw(scale=1)), {"shape": shapes}, None)
    policy, mean = br.repair_policy(draws, **COSTS), cost(0, grid[:, None], shapes).mean(axis=1)
    assert policy.stay_minimal == pytest.approx(grid[mean.argmin()], abs=1e-3)
    assert policy.cost_rate == pytest.approx(mean.min())


def test_a_policy_beyond_the_data_says_so(seat_fit):
    assert "beyond the data" in repr(br.repair_policy(seat_fit("minimal"), **COSTS))
