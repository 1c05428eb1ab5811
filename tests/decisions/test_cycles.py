import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesrepair as br
from bayesrepair.inference.draws import Source

AGES = np.array([0, 0.3, 1, 2.5, 6])


def theorem(survival, a, b):
    return (a + b - 1) / b * survival + (1 - a) / b * survival ** (1 - b)


@pytest.mark.parametrize(("a", "b"), [(0.3, 0.6), (0.9, 0.5), (0, 0.2), (1, 0.4)])
@pytest.mark.parametrize(
    ("baseline", "cumulative"),
    [
        (br.PowerLaw(2.5, 1.3), lambda t: (t / 1.3) ** 2.5),
        (br.PowerLaw(0.5, 4) + br.PowerLaw(3, 2), lambda t: (t / 4) ** 0.5 + (t / 2) ** 3),
        (br.Piecewise([1], [0.4, 2]), lambda t: np.where(t < 1, 0.4 * t, 2 * t - 1.6)),
    ],
)
def test_theorem_2_1(baseline, cumulative, a, b):
    cycle = br.repair_cycle(br.Model(br.Markov(a, b), baseline), AGES)
    assert cycle.survival.values == pytest.approx(theorem(np.exp(-cumulative(AGES)), a, b))
    mean = integrate.quad(lambda t: theorem(np.exp(-cumulative(t)), a, b), 0, 60, points=[1])[0]
    assert cycle.length == pytest.approx(mean, rel=1e-6)
    assert cycle.time_between_repairs == pytest.approx(mean * (1 - b) / (2 - a - b), rel=1e-6)


@pytest.mark.parametrize(("a", "b"), [(0.8, 0.6), (0.2, 0.3), (0.4, 0.6)])
def test_example_2_1(a, b):
    ages = np.linspace(0, 80, 16_001)
    cycle = br.repair_cycle(br.Model(br.Markov(a, b), br.Constant(1)), ages)
    survival = cycle.survival.values
    later = cycle.length - integrate.cumulative_simpson(survival, x=ages, initial=0)
    printed = (a + b - 1) * (1 - a) / (b * (1 - b)) * (np.exp(-(1 - b) * ages) - np.exp(-ages))
    assert later - cycle.length * survival == pytest.approx(printed, abs=1e-8)
    assert cycle.time_between_repairs == pytest.approx(1)


def test_the_ends_of_the_range():
    def cycle(repair, shape=1):
        return br.repair_cycle(br.Model(repair, br.PowerLaw(shape, 1)), AGES)

    assert cycle(br.Markov(0, 0)).survival.values == pytest.approx(stats.gamma(2).sf(AGES))
    assert cycle(br.BrownProschan(0.3)).survival.values == pytest.approx(np.exp(-0.3 * AGES))
    assert cycle(br.Perfect(), 2).length == pytest.approx(special.gamma(1.5))
    stuck = cycle(br.Markov(0.4, 1))
    assert stuck.survival.values == pytest.approx(0.6 + 0.4 * np.exp(-AGES))
    assert (stuck.length, stuck.time_between_repairs) == (np.inf, pytest.approx(1))
    assert cycle(br.Markov(0.4, 1), 2).time_between_repairs == 0


@pytest.mark.parametrize("shape", [0.4, 2])
def test_frailty_and_covariates_in_closed_form(shape):
    model = br.Model(br.Perfect(), br.PowerLaw(shape, 1), br.GammaFrailty(2), {"load": 0.5})
    cycle = br.repair_cycle(model, AGES, covariates={"load": 2})
    assert cycle.survival.values == pytest.approx((1 + 2 * np.e * AGES**shape) ** -0.5, rel=1e-5)
    moment = special.poch(0.5, 1 / shape) * (2 * np.e) ** (1 / shape)
    assert cycle.length == pytest.approx(special.gamma(1 + 1 / shape) / moment, rel=1e-5)


def test_a_posterior_averages_the_law():
    p = np.linspace(0.2, 0.8, 101)
    draws = Source.single(br.Model(br.BrownProschan(), br.Constant(1)), {"p": p}, None)
    cycle = br.repair_cycle(draws, [2.0])
    assert float(cycle.survival[0]) == pytest.approx(np.exp(-2 * p).mean())
    assert (cycle.length_lower, cycle.length) == pytest.approx((1 / 0.77, 2))


def test_a_model_with_no_perfect_repairs_is_refused():
    with pytest.raises(br.BayesRepairError, match="GPP repair has no cycles"):
        br.repair_cycle(br.Model(br.GPP(1), br.Constant(1)))
