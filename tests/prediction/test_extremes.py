"""Where rounding, overflow or a cap could pass for an answer."""

import math
from decimal import Decimal, getcontext

import numpy as np
import pytest
from support import fleet_of

import bayesrepair as br
from bayesrepair.prediction import totals


def test_a_huge_virtual_age_keeps_its_exposure():
    getcontext().prec = 80
    shape, age, exact = Decimal("1.02"), Decimal(0), Decimal(0)
    for _ in range(60):
        exact += (shape * (age + 1) ** (shape - 1)).ln() - (age + 1) ** shape + age**shape
        age = 3 * (age + 1)
    model = br.Model(br.Kijima(3, kind=2), br.PowerLaw(1.02, 1))
    found = br.log_likelihood(model, fleet_of((np.arange(1.0, 61), 60)))
    assert float(found[0]) == pytest.approx(float(exact), abs=1e-7)


def test_a_huge_virtual_age_with_a_steady_rate_is_still_poisson():
    model = br.Model(br.Kijima(3, kind=2), br.PowerLaw(1 + 1e-9, 1))
    assert br.simulate(model, 400, 100).n_failures == pytest.approx(40_000, abs=4 * 200)


@pytest.mark.parametrize(
    ("model", "age"),
    [
        (br.Model(br.Kijima(3.1, 2), br.PowerLaw(1.31, 618)), 5000),
        (br.Model(br.GPP(0.2), br.LogLinear(-7, 0.002)), 1e6),
        (br.Model(br.GPP(1), br.Constant(1), br.GammaFrailty(0.5)), 2.5),
    ],
)
def test_an_explosion_has_an_infinite_mean_and_says_so(model, age):
    found = br.counts(model, age)
    assert found.expected == math.inf
    assert not found.mean_is_stable
    assert "infinite" in found.notes[0]


def test_simulation_stops_at_its_cap():
    with pytest.raises(br.BayesRepairError, match="run away"):
        br.simulate(br.Model(br.Kijima(3.1, 2), br.PowerLaw(1.31, 618)), 20, 5000)


def test_hundreds_of_failures_are_no_runaway():
    # By the renewal theorem, the mean is t/μ + (σ²/μ² - 1)/2.
    mean, second = math.gamma(1.5), math.gamma(2)
    found = br.counts(br.Model(br.Perfect(), br.PowerLaw(2, 1)), 500)
    expected = 500 / mean + second / mean**2 / 2 - 1
    assert found.expected == pytest.approx(expected, abs=4 * float(found.expected_error))
    assert found.lower < expected < found.upper < 600


@pytest.mark.parametrize("units", [3, 200, totals.EXACT_UNITS + 1])
def test_a_poisson_fleet_has_a_poisson_total(units):
    from scipy import stats

    known = br.Model(br.Minimal(), br.Constant(0.7))
    total = br.forecast(known, 2, br.simulate(known, units, 1)).total_pmf
    exact = stats.poisson.cdf(total["count"], 1.4 * units)
    tolerance = 1e-10 if units <= totals.EXACT_UNITS else 1e-5
    np.testing.assert_allclose(total.cumsum(), exact, atol=tolerance)


def test_quiet_and_busy_units_add_up_to_a_poisson_total():
    from scipy import stats

    means = np.random.default_rng(0).lognormal(0, 2.2, (2, 300)).clip(max=900)
    total = totals.total_pmf(stats.poisson.pmf(np.arange(1500), means[..., None]))
    exact = stats.poisson.cdf(np.arange(total.shape[1]), means.sum(axis=1)[:, None])
    np.testing.assert_allclose(total.cumsum(axis=1), exact, atol=1e-10)
    np.testing.assert_allclose(exact[:, -1], 1, atol=1e-10)
