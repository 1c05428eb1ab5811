"""Count laws and predictions against the papers' closed forms and independent simulations."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats
from support import REFERENCE, fleet_of, reference_model

import bayesrepair as br


def close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def test_reference_count_laws():
    case = REFERENCE["combined_joint_pmf"]
    counts = br.counts(reference_model(case["model"]), case["age"])
    close(counts.joint_pmf[:4, :4], case["harmful_by_minimal"])
    close(np.trace(counts.joint_pmf.values[:4, 3::-1]), counts.pmf[3])
    case = REFERENCE["count_memory_pmf"]
    close(br.counts(reference_model(case["model"]), case["age"]).pmf[:8], case["pmf"])


def test_combined_marginals_means_and_rates():
    # Cha and Finkelstein, eq. (9) and Proposition 4.1, with Λ = t².
    alpha, p, age = 0.6, 0.4, 1.2
    counts = br.counts(br.Model(br.Combined(alpha, p), br.PowerLaw(2, 1)), age)
    growth = math.exp(alpha * p * age**2)
    close(counts.joint_pmf.sum("minimal")[:9], stats.nbinom.pmf(range(9), 1 / alpha, 1 / growth))
    close(counts.expected_by_repair, np.array([(1 - p) / p, 1]) * (growth - 1) / alpha)
    close(counts.rate_by_repair, np.array([1 - p, p]) * 2 * age * growth)


def test_a_chance_that_changes_with_age_matches_the_forward_equations():
    alpha, size = 0.5, 30
    multiplier = 1 + alpha * np.arange(size)[:, None]

    def change(t, law):
        flow, p = law.reshape(size, size) * multiplier * 2 * t, 1 / (1 + math.exp(3 - 4 * t))
        result = -flow
        result[1:] += p * flow[:-1]
        result[:, 1:] += (1 - p) * flow[:, :-1]
        return result.ravel()

    law = integrate.solve_ivp(change, (0, 1.3), np.eye(1, size**2)[0], rtol=1e-9, atol=1e-12).y[
        :, -1
    ]
    counts = br.counts(br.Model(br.Combined(alpha, br.Logistic(-3, 4)), br.PowerLaw(2, 1)), 1.3)
    close(counts.joint_pmf[:8, :8], law.reshape(size, size)[:8, :8], 1e-5)


@pytest.mark.parametrize(
    ("alpha", "k", "clock"), [(2, 5, 2.5), (0.01, 2, 40), (1, 200, 1), (3, 1, 1e-4)]
)
def test_count_memory_matches_a_matrix_exponential(alpha, k, clock):
    rates = 1.3 + alpha * np.minimum(np.arange(160), k)
    law = linalg.expm(clock * (np.diag(-rates) + np.diag(rates[:-1], 1)))[0]
    counts = br.counts(br.Model(br.CountMemory(alpha, k, beta=1.3), br.Constant(1)), clock)
    close(counts.pmf[:160], law[: counts.pmf.size])
    close(counts.expected, law @ np.arange(160))
    close(counts.expected_by_repair.sel(repair="harmful"), law @ np.minimum(np.arange(160), k))


def test_time_memory_is_negative_binomial_and_then_poisson():
    alpha, beta, before, after = 0.8, 1.5, 1.0, 1.25
    counts = br.counts(br.Model(br.TimeMemory(alpha, 1, beta), br.PowerLaw(2, 1)), 1.5)
    first = np.arange(15)
    early = stats.nbinom.pmf(first, beta / alpha, math.exp(-alpha * before))
    close(
        counts.pmf[:15],
        [early @ stats.poisson.pmf(n - first, (beta + alpha * first) * after) for n in first],
    )
    # Langston et al., eq. (5), which holds for t ≥ c.
    close(counts.expected, beta / alpha * math.expm1(alpha) + beta * after * math.exp(alpha))


def test_a_cut_drawn_for_each_unit_averages_the_laws():
    def law(repair):
        return br.counts(br.Model(repair, br.PowerLaw(2, 1)), 1.5).pmf.values[:6]

    mixed = law(br.CountMemory(0.5, br.Categorical([0.2, 0, 0.8]), per_unit=True))
    close(mixed, 0.2 * law(br.Minimal()) + 0.8 * law(br.CountMemory(0.5, 2)))
    averaged = integrate.quad_vec(lambda c: law(br.TimeMemory(0.5, c)) * math.exp(-c), 0, 1.5)[0]
    averaged += math.exp(-1.5) * law(br.GPP(0.5))
    close(law(br.TimeMemory(0.5, br.Exponential(1), per_unit=True)), averaged, 1e-7)


@pytest.mark.parametrize("start", [None, 3.0, math.inf])
@pytest.mark.parametrize("failures", [[0.5, 0.9, 2.2], []])
def test_cha_example_2(failures, start):
    # Z is exponential with rate θ = 1. The answer does not depend on when the process began.
    rate, t, u, n = 0.8, 2.5, 1.5, len(failures)
    model = br.Model(br.Perfect(), br.Constant(rate), br.GammaFrailty(1), initial_age=start)
    found = br.forecast(model, u, fleet_of((failures, t)))
    stay = (1 + rate * t) / (1 + rate * t + rate * u)
    close(found.intensity, (n + 1) * rate / (1 + rate * t), 1e-6)
    close(found.p_no_failure, stay ** (n + 1), 1e-6)
    close(found.pmf[0, :10], stats.nbinom.pmf(range(10), n + 1, stay), 1e-6)
    close(found.expected, (n + 1) * rate * u / (1 + rate * t), 1e-6)


def assert_agrees(found, counts, rates):
    """All four of Cha's measures, within four standard errors of a sample."""
    size = len(counts)
    assert size > 4000
    for k in range(3):
        share = np.mean(counts == k)
        close(found.pmf[0, k], share, 4 * math.sqrt(share * (1 - share) / size + 0.25 / 4e5))
    close(
        found.expected,
        counts.mean(),
        4 * math.hypot(counts.std() / size**0.5, found.expected_error[0]),
    )
    close(found.intensity, rates.mean(), 4.2 * rates.std() / size**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("start", [1.5, math.inf])
@pytest.mark.parametrize("shape", [0.7, 2.0])
def test_cha_theorem_1_against_plain_renewal_processes(shape, start):
    rng, size, t, u = np.random.default_rng(5), 250_000, 0.6, 0.9
    z = rng.choice([1.0, 3.0], size, p=[0.6, 0.4])
    clock, last = np.full(size, -min(start, 25.0)), np.zeros(size)
    seen, first, future = np.zeros(size), np.zeros(size), np.zeros(size)
    live = np.arange(size)
    while len(live):
        last[live] = clock[live]
        clock[live] = now = clock[live] + (rng.exponential(size=len(live)) / z[live]) ** (1 / shape)
        first[live] = np.where((now > 0) & (now <= t), now, first[live])
        seen[live] += (now > 0) & (now <= t)
        future[live] += (now > t) & (now <= t + u)
        live = live[now <= t + u]
    rate = z * shape * (t + u - last) ** (shape - 1)

    classes = br.Subpopulations(weights=[0.6, 0.4], levels=[1, 3])
    model = br.Model(br.Perfect(), br.PowerLaw(shape, 1), classes, initial_age=start)
    for failures, match, width in (
        ([], seen == 0, 1),
        ([0.3], (seen == 1) & (abs(first - 0.3) < 0.03), 0.06),
    ):
        fleet = fleet_of((failures, t))
        assert_agrees(br.forecast(model, u, fleet), future[match], rate[match])
        close(
            br.log_likelihood(model, fleet), math.log(match.mean() / width), 4 / match.sum() ** 0.5
        )
        close(br.frailty(model, fleet).mean, z[match].mean(), 4 / match.sum() ** 0.5)


@pytest.mark.parametrize("shape", [0.7, 2.0])
def test_the_first_gap_is_a_proper_law_that_tends_to_the_steady_one(shape):
    ages, weights = np.polynomial.legendre.leggauss(30)
    histories = fleet_of(*(([age], age) for age in (ages + 1) / 2), ([], 1.0))

    def density(start):
        model = br.Model(br.Perfect(), br.PowerLaw(shape, 1), initial_age=start)
        return np.exp(br.log_likelihood(model, histories).values)

    for start in (0.8, math.inf):
        close(density(start)[:-1] @ weights / 2 + density(start)[-1], 1, 1e-5)
    steady = np.exp(-(((ages + 1) / 2) ** shape)) / math.gamma(1 + 1 / shape)
    close(density(math.inf)[:-1], steady)
    close(density(30)[:-1], steady, 1e-3)


def test_cha_theorem_2_against_importance_sampling():
    rng, size, failures, t, u = (
        np.random.default_rng(2),
        2_000_000,
        np.array([0.2, 0.5, 0.9]),
        1.0,
        0.5,
    )
    start, z = rng.gamma(2, 0.5, size), rng.gamma(2, 0.5, size)
    weight = np.exp(-z * ((start + t) ** 2 - start**2))
    for age in failures:
        weight *= 2 * z * (start + age)
    kept = rng.random(size) < weight / weight.max()
    start, z = start[kept], z[kept]
    counts = rng.poisson(z * ((start + t + u) ** 2 - (start + t) ** 2))

    model = br.Model(
        br.Minimal(), br.PowerLaw(2, 1), br.GammaFrailty(0.5), initial_age=br.Gamma(2, 2)
    )
    fleet = fleet_of((failures, t))
    assert_agrees(br.forecast(model, u, fleet), counts, 2 * z * (start + t + u))
    close(
        br.log_likelihood(model, fleet),
        math.log(weight.mean()),
        4 * weight.std() / weight.mean() / size**0.5,
    )
    law = br.frailty(model, fleet)
    close(law.initial_age, start.mean(), 4 * start.std() / len(z) ** 0.5)
    close([law.lower[0], law.upper[0]], np.quantile(z, [0.05, 0.95]), 0.01)
    below = law.joint.sel(level=1.0, method="nearest")[0]
    close(below @ below.initial_age, np.mean(start * (z <= 1)), 4 * start.std() / len(z) ** 0.5)


def test_the_mixture_failure_rate_is_density_over_survival():
    ages, classes = np.array([0.1, 0.8, 2.0]), br.Subpopulations(weights=[0.8, 0.2], levels=[1, 5])
    survival = np.array([[0.8], [0.2]]) * np.exp(-np.array([[1], [5]]) * ages**2)
    expected = 2 * ages * (np.array([1, 5]) @ survival) / survival.sum(axis=0)
    close(br.mixture_failure_rate(br.Model(br.GPP(1), br.PowerLaw(2, 1), classes), ages), expected)
