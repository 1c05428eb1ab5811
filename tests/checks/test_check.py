import numpy as np
import pytest
from scipy import stats
from support import BASELINE, FRAILTIES, REPAIRS, fleet_of, until

import bayesrepair as br
from bayesrepair._results import sentences
from bayesrepair.checks import residuals
from bayesrepair.checks.features import trend_test
from bayesrepair.checks.sensitivity import sensitivity_of
from bayesrepair.inference.draws import Source

POISSON = br.Model(br.Minimal(), br.Constant(1))


def flagged(found):
    return {finding.name for finding in found.findings if finding.status == "flagged"}


def residuals_of(model, fleet):
    return residuals.residuals_of(
        Source.single(model, {}), fleet.internal, np.random.default_rng(0)
    )


def test_a_misfit_is_flagged_by_its_size_as_well_as_its_significance():
    fleet = br.simulate(br.Model(br.Minimal(), br.Constant(1.0)), 10, 1150.0, seed=1)
    slight, large = (
        br.check(
            br.Model(br.Minimal(), br.Constant(x * fleet.n_failures / 11_500)), fleet
        ).findings[0]
        for x in (1.04, 1.08)
    )
    assert max(slight.p_value, large.p_value) <= 0.01
    assert (slight.status, large.status) == ("passed", "flagged")
    assert "too little to matter" in slight.sentence


def test_a_power_law_is_flagged_on_halfbeak():
    found = br.check(br.fit(br.dataset("halfbeak"), br.Model(br.Minimal())))
    assert "mcf" in flagged(found)
    assert "Piecewise" in sentences(found)[1]
    assert found.to_frame().status["spread"] == "skipped"


def test_minimal_repair_is_flagged_on_cgd_and_a_frailty_mends_it():
    cgd = br.dataset("cgd")
    assert flagged(br.check(br.fit(cgd, br.Model(br.Minimal())))) == {"spread"}
    assert br.check(br.fit(cgd, br.Model(br.Minimal(), frailty=br.GammaFrailty()))).passed


@pytest.mark.slow
def test_the_valve_seats_pass_and_do_not_inform_p(seat_fit):
    found = br.check(seat_fit("combined"))
    assert found.passed
    assert found.sensitivity.diagnosis[["p", "shape"]].tolist() == ["not informed", "informed"]
    assert "says little about" in sentences(found)[1]
    assert found.counts.observed.values.tolist() == [17, 9, 8, 5, 2, 0]
    assert found.residuals.failed.sum() == 48


@pytest.mark.parametrize(
    ("truth", "name", "words"),
    [
        (br.Model(br.Minimal(), br.Constant(2)), "total", "far more"),
        (br.Model(br.Minimal(), br.Constant(1), br.GammaFrailty(1)), "spread", "more than"),
        (br.Model(br.Minimal(), br.PowerLaw(2, 5**0.5)), "trend", "too early"),
        (br.Model(br.Minimal(), br.Piecewise([2, 3], [0.5, 3, 0.5])), "mcf", "wrong shape"),
        (br.Model(br.Perfect(), br.PowerLaw(3, 1)), "clustering", "even intervals"),
        (br.Model(br.Perfect(), br.PowerLaw(0.5, 0.6)), "clustering", "bursts"),
        (br.Model(br.Perfect(), br.PowerLaw(3, 1)), "residuals", "Too few"),
    ],
)
def test_each_check_finds_its_own_fault(truth, name, words):
    row = br.check(POISSON, br.simulate(truth, units=40, until=5)).to_frame().loc[name]
    assert row.status == "flagged"
    assert words in row.sentence


def test_residuals_match_the_closed_form_of_a_gamma_frailty():
    found = residuals_of(
        br.Model(br.Minimal(), br.Constant(1), br.GammaFrailty(0.5)), fleet_of(([1, 3], 4))
    )
    np.testing.assert_allclose(
        found.residual, [2 * np.log(3 / 2), 3 * np.log(5 / 3), 4 * np.log(6 / 5)]
    )
    assert found.failed.tolist() == [True, True, False]


@pytest.mark.parametrize("repair", REPAIRS)
def test_residuals_of_the_true_model_are_unit_exponentials(repair):
    model = br.Model(REPAIRS[repair], BASELINE, FRAILTIES["classes"])
    fleet = br.simulate(model, units=500, until=2.5, record_repairs=False)
    found = residuals_of(model, fleet)
    failures = found.failed.sum()
    assert found.residual.sum() == pytest.approx(failures, abs=4 * failures**0.5)
    assert residuals.exponential_test(found)[0] > 0.001


def test_the_residual_test_and_band_keep_their_levels():
    p, inside = [], []
    for seed in range(150):
        found = residuals_of(POISSON, br.simulate(POISSON, units=20, until=2, seed=seed))
        p.append(residuals.exponential_test(found)[0])
        curve = residuals.curve_of(found, 0.9)
        inside.append(
            np.mean(
                (curve.lower.values <= curve.observed.values)
                & (curve.observed.values <= curve.upper.values)
            )
        )
    assert stats.kstest(p, "uniform").pvalue > 0.001
    assert np.mean(inside) == pytest.approx(0.9, abs=0.04)


def test_the_trend_test_is_laplaces_for_a_short_record_and_ignores_frailty():
    score, _ = trend_test(fleet_of(([5, 7, 8, 9, 10], 10)).internal)
    assert score == pytest.approx((29 / 4 - 5) / (10 / 48**0.5))
    mixed = br.Model(br.Minimal(), br.Constant(1), br.GammaFrailty(1))
    p = [
        trend_test(br.simulate(mixed, units=60, until=3, seed=seed).internal)[1]
        for seed in range(150)
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("prior", "diagnosis"),
    [((1, 1), "informed"), ((2000, 2000), "not informed"), ((100, 400), "conflict")],
)
def test_a_prior_is_judged_by_its_weight_against_the_data(conjugate, prior, diagnosis):
    fit = conjugate(fleet_of((np.arange(1, 101), 100)), *prior)
    assert sensitivity_of(fit).diagnosis["rate"] == diagnosis


def test_power_scaling_splits_the_sensitivity_by_precision(conjugate):
    row = sensitivity_of(conjugate(fleet_of((np.arange(1, 301), 300)), 100, 100)).loc["rate"]
    assert row.likelihood / row.prior == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(("alpha", "diagnosis"), [(1e-6, "not informed"), (1, "informed")])
def test_k_is_informed_only_where_repairs_do_harm(alpha, diagnosis):
    fleet = br.simulate(br.Model(br.CountMemory(alpha, 2), br.Constant(1)), units=60, until=3)
    model = br.Model(br.CountMemory(alpha, br.Poisson(3)), br.Constant(1))
    assert sensitivity_of(br.fit(fleet, model, draws=100)).diagnosis["k"] == diagnosis


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fleet",
    [
        fleet_of(([], 1), ([], 2)),
        fleet_of(([0, 0, 1], 1)),
        fleet_of(([], 0), ([1.2, 3, 3.4], 5), ([5.6, 7, 7.5], 8), entry=[0, 1, 5.5]),
        fleet_of(([1, 2, 4], 5), ([0.5, 3, 3.5], 4), renewals=[[3], []]),
    ],
)
def test_odd_fleets_get_a_sound_answer(fleet):
    found = br.check(POISSON, fleet)
    assert found.passed
    assert "nan" not in " ".join(sentences(found))


def test_records_that_stop_at_a_set_failure_are_not_flagged_for_it():
    truth = br.Model(br.Minimal(), br.PowerLaw(2, 1))
    whole = br.simulate(truth, units=300, until=5)
    third = whole.internal.ages[whole.internal.offsets[:-1] + 2]
    found = br.check(truth, until(whole, third))
    assert found.passed
    assert found.to_frame().status["spread"] == "skipped"


def test_a_large_fleet_is_sampled_and_says_so():
    found = br.check(POISSON, br.simulate(POISSON, units=30_000, until=0.2))
    assert "of the 30,000 units" in found.notes[0]


def test_bad_input_is_refused(seats):
    with pytest.raises(br.BayesRepairError, match="pass fleet="):
        br.check(POISSON)
    with pytest.raises(br.BayesRepairError, match="needs a Fit"):
        br.check(seats)
