import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import (
    BASELINE,
    FRAILTIES,
    REFERENCE,
    REPAIRS,
    fleet_of,
    prepared,
    reference_fleet,
    reference_model,
)

import bayesrepair as br
from bayesrepair.model import likelihood
from bayesrepair.model.process import Process

FLEET = reference_fleet()


def values(repair, baseline=BASELINE, frailty=None, fleet=FLEET, **options):
    return br.log_likelihood(br.Model(repair, baseline, frailty, **options), fleet).values


def close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("case", REFERENCE["log_likelihood"]["cases"])
def test_reference_values(case):
    found = br.log_likelihood(reference_model(case["model"]), reference_fleet(case["repair_types"]))
    close(found, case["by_unit"], 1e-8)


@pytest.mark.parametrize(
    ("repair", "shape", "scale", "frailty", "expected"),
    [  # SurPyval's maxima
        (br.Minimal(), 1.399579, 553.643021, None, -346.490299),
        (br.Minimal(), 1.412472, 549.879726, br.GammaFrailty(0.435506), -345.194164),
        (br.Kijima(8.776113), 1.332451, 657.990, None, -344.216885),
        (br.Kijima(3.121131, kind=2), 1.311589, 618.823, None, -344.924656),
    ],
)
def test_valve_seats(seats, repair, shape, scale, frailty, expected):
    close(values(repair, br.PowerLaw(shape, scale), frailty, seats).sum(), expected, 1e-6)


def test_covariates_give_the_maximum_found_for_cgd():
    covariates = {
        "sex": {"male": 0, "female": -0.2241625950876346},
        "treat": {"placebo": 0, "rIFN-g": -0.8041095507484569},
    }
    baseline = br.PowerLaw(1.0751210708265146, 442.77802459937766)
    found = values(
        br.GPP(0.9426194909029323), baseline, None, br.dataset("cgd"), covariates=covariates
    )
    close(found.sum(), -528.299379869107)


@pytest.mark.parametrize("entry", [None, [0.3, 1.0, 0.0]])
def test_gpp_is_its_gamma_frailty_twin(entry):
    # With Λ = rate·t, the twin's baseline (e^(αΛ) - 1)/α is log-linear.
    alpha, rate, fleet = 0.7, 0.8, reference_fleet(entry=entry)
    twin = br.LogLinear(math.log(rate), alpha * rate)
    close(
        values(br.GPP(alpha), br.Constant(rate), fleet=fleet),
        values(br.Minimal(), twin, br.GammaFrailty(alpha), fleet),
    )


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize(
    ("special", "plain"),
    [
        (br.Combined(0.6, 0), br.Minimal()),
        (br.Combined(0.6, 1), br.GPP(0.6)),
        (br.Combined(0.6, br.Logistic(0, 0)), br.Combined(0.6, 0.5)),
        (br.GPP(0), br.Minimal()),
        (br.CountMemory(0.6, 0), br.Minimal()),
        (br.CountMemory(0.6, 60), br.GPP(0.6)),
        (br.TimeMemory(0.6, 0), br.Minimal()),
        (br.TimeMemory(0.6, 99), br.GPP(0.6)),
        (br.Kijima(0), br.Perfect()),
        (br.Kijima(0, kind=2), br.Perfect()),
        (br.Kijima(1), br.Minimal()),
        (br.Kijima(1, kind=2), br.Minimal()),
        (br.Markov(1, 0.5), br.Perfect()),
        (br.Markov(0, 1), br.Minimal()),
        (br.BrownProschan(0.3), br.Markov(0.3, 0.7)),
    ],
    ids=repr,
)
def test_reductions(special, plain, frailty):
    fleets = [FLEET]
    if isinstance(special, (br.GPP, br.Combined, br.CountMemory, br.TimeMemory)):
        fleets.append(reference_fleet(entry=[0.3, 1.0, 0]))
    for fleet in fleets:
        close(*(values(r, BASELINE, FRAILTIES[frailty], fleet) for r in (special, plain)), 1e-7)


@pytest.mark.parametrize("entry", [None, [0.3, 1.0, 0.0]])
@pytest.mark.parametrize(
    "parts",
    [
        lambda x: (br.GPP(x), BASELINE, None),
        lambda x: (br.Combined(x, 0.4), BASELINE, None),
        lambda x: (br.Minimal(), BASELINE, br.GammaFrailty(x)),
        lambda x: (br.Combined(0.5, 0.4), BASELINE, br.GammaFrailty(x)),
        lambda x: (br.Minimal(), BASELINE, br.LogNormalFrailty(x**0.5)),
    ],
)
def test_the_limit_at_zero_is_smooth(parts, entry):
    fleet = reference_fleet(entry=entry)
    at_zero = values(*parts(0.0), fleet)
    slope = (values(*parts(1e-5), fleet) - at_zero) / 1e-5
    for x in (1e-6, 1e-8, 1e-12, 1e-200):
        close(values(*parts(x), fleet), at_zero + slope * x)


@pytest.mark.parametrize("repair", ["gpp", "combined", "markov"])
@pytest.mark.parametrize(
    ("frailty", "law"),
    [
        (br.GammaFrailty(0.02), stats.gamma(50, scale=0.02)),
        (br.GammaFrailty(6), stats.gamma(1 / 6, scale=6)),
        (br.LogNormalFrailty(0.1), stats.lognorm(0.1, scale=math.exp(-0.005))),
        (br.LogNormalFrailty(2), stats.lognorm(2, scale=math.exp(-2))),
    ],
)
def test_frailty_matches_adaptive_quadrature(repair, frailty, law):
    ages = np.sort(np.random.default_rng(1).uniform(0, 6, 40))
    fleet = fleet_of((ages, 6), ([], 3), ([0.1], 0.2))
    found = values(REPAIRS[repair], BASELINE, frailty, fleet)
    _, data = prepared(br.Model(REPAIRS[repair], BASELINE), fleet)

    def integrand(log_z):
        fixed = br.Subpopulations(weights=[1], levels=[math.exp(log_z)])
        given = likelihood.evaluate(Process(br.Model(REPAIRS[repair], BASELINE, fixed)), data)
        return np.exp(given - found + log_z + law.logpdf(math.exp(log_z)))

    close(
        integrate.quad_vec(integrand, -170, 14, points=[-20, -4, -1, 0, 1], epsrel=1e-8)[0], 1, 1e-7
    )


@pytest.mark.parametrize("frailty", [None, FRAILTIES["classes"], br.GammaFrailty(0.05)])
@pytest.mark.parametrize(
    "repair", ["gpp", "combined", "combined by age", "count memory", "time memory"]
)
def test_late_entry_matches_a_sum_over_the_state_at_entry(repair, frailty):
    repair, entry, ages, end = REPAIRS[repair], 1.7, [1.9, 2.2, 2.6], 3.0
    alpha, beta, harm = repair.alpha, repair.internal.beta, np.arange(400)
    cumulative = BASELINE.internal.cumulative

    def chance(age):
        if isinstance(repair, br.Combined):
            return repair.internal.harm_chance(age)
        return (harm < getattr(repair, "k", np.inf)) * (age <= getattr(repair, "c", np.inf))

    before = integrate.quad(lambda t: np.max(chance(t)) * BASELINE.internal.rate(t), 0, entry)[0]

    def given(z):
        law = stats.nbinom.pmf(harm, beta / alpha, math.exp(-alpha * z * before))
        law = np.bincount(np.minimum(harm, getattr(repair, "k", 399)), law, 400)
        for start, stop in itertools.pairwise([entry, *ages, end]):
            law = law * np.exp(-(beta + alpha * harm) * z * (cumulative(stop) - cumulative(start)))
            if stop != end:
                law = law * (beta + alpha * harm) * z * BASELINE.internal.rate(stop)
                law = law * (1 - chance(stop)) + np.roll(law * chance(stop), 1)
        return law.sum()

    if isinstance(frailty, br.GammaFrailty):
        expected = integrate.quad(lambda z: given(z) * stats.gamma.pdf(z, 20, scale=0.05), 0, 5)[0]
    else:
        expected = given(1) if frailty is None else 0.7 * given(1) + 0.3 * given(2)
    close(
        values(repair, BASELINE, frailty, fleet_of((ages, end), entry=[entry])),
        math.log(expected),
        1e-7,
    )


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize("renewals", [None, [[1.3], [], [0.95]]])
@pytest.mark.parametrize("repair", [br.CountMemory, br.TimeMemory])
def test_an_unknown_cut_is_summed_out_exactly(repair, renewals, frailty):
    fleet, frailty = reference_fleet(renewals=renewals), FRAILTIES[frailty]
    if repair is br.CountMemory:
        prior, cuts = br.Geometric(2), np.arange(6)
        mass = np.append(stats.geom.pmf(cuts[:-1] + 1, 1 / 3), stats.geom.sf(5, 1 / 3))
    else:  # every age is a multiple of 0.05, so the likelihood is constant between them
        prior, cuts, mass = br.Uniform(0, 2.5), np.arange(0.025, 2.5, 0.05), np.full(50, 0.02)
    each = np.exp([values(repair(0.5, cut), BASELINE, frailty, fleet) for cut in cuts])
    close(values(repair(0.5, prior, per_unit=True), BASELINE, frailty, fleet), np.log(mass @ each))
    shared = br.Model(repair(0.5, prior), BASELINE, frailty)
    close(likelihood.total(*prepared(shared, fleet)), np.log(mass @ each.prod(1)))


@pytest.mark.parametrize("repair", [name for name in REPAIRS if "by unit" not in name])
def test_a_renewal_restarts_the_age_and_keeps_the_frailty(repair):
    renewed = fleet_of(([0.4, 1.1, 1.5, 2.2], 2.5), renewals=[[1.1, 2.4]])
    cycles = fleet_of(([0.4, 1.1], 1.1), ([0.4, 1.1], 1.3), ([], 0.1))
    levels = [br.Subpopulations(weights=[1], levels=[z]) for z in (1, 2)]
    strong, weak = (values(REPAIRS[repair], BASELINE, z, cycles).sum() for z in levels)
    expected = np.log(0.7 * np.exp(strong) + 0.3 * np.exp(weak))
    close(values(REPAIRS[repair], BASELINE, FRAILTIES["classes"], renewed), expected)


def test_classes_with_their_own_baselines_mix():
    own = [br.PowerLaw(2, 3), br.Constant(1.5)]
    mixed = br.Subpopulations(weights=[0.6, 0.4], baselines=own)
    first, second = (np.exp(values(br.GPP(0.2), baseline)) for baseline in own)
    close(values(br.GPP(0.2), br.PowerLaw(), mixed), np.log(0.6 * first + 0.4 * second))


@pytest.mark.parametrize("shape", [0.6, 2.0])
def test_a_zero_gap_is_a_failure_within_one_recording_step(shape):
    fleet, baseline = fleet_of(([0, 4, 4], 6.5), ([2], 3)), br.PowerLaw(shape, 5)
    within, weibull = math.log((0.5 / 5) ** shape / 0.5), stats.weibull_min(shape, scale=5)
    found = br.log_likelihood(br.Model(br.Perfect(), baseline), fleet)
    close(found[0], 2 * within + weibull.logpdf(4) + weibull.logsf(2.5))
    assert "within 0.5" in found.attrs["notes"]
    close(values(br.Kijima(1e-30), baseline, fleet=fleet), found)


def test_an_impossible_record_has_no_probability():
    fleet = reference_fleet([["harmful", None, None, None], [], [None, None]])
    assert list(np.isneginf(values(br.Combined(0.5, 0), fleet=fleet))) == [True, False, False]


def test_a_long_history_does_not_underflow():
    fleet = br.simulate(br.Model(br.GPP(0.002), br.Constant(1)), units=1, until=800, seed=1)
    assert fleet.n_failures > 1500
    close(
        *(
            values(r, br.Constant(1), fleet=fleet)
            for r in (br.Combined(0.002, 1 - 1e-13), br.GPP(0.002))
        ),
        1e-7,
    )


@pytest.mark.parametrize(
    "baseline",
    [
        br.PowerLaw(0.6, 2),
        br.Constant(0.7),
        br.LogLinear(-0.5, 0.4),
        br.LogLinear(0.2, -0.3),
        br.LogLinear(0.2, 0),
        br.Piecewise([1, 2.5], [0.5, 2, 0.1]),
        br.PowerLaw(0.5, 9) + br.PowerLaw(3, 2) + br.Constant(0.1),
    ],
    ids=repr,
)
def test_a_baseline_agrees_with_its_rate_and_its_inverse(baseline):
    ages = np.array([0.3, 1.7, 4.0])
    areas = [
        integrate.quad(baseline.internal.rate, 0, age, points=[0.2, 1, 2.5], limit=200)[0]
        for age in ages
    ]
    close(baseline.internal.cumulative(ages), areas, 1e-7)
    close(baseline.internal.inverse(baseline.internal.cumulative(ages)), ages)
