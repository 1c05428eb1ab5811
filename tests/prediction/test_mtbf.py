"""The mean time between failures, against closed forms, simulation and classical Crow-AMSAA."""

import numpy as np
import pytest
from scipy import stats
from support import BASELINE, REPAIRS, fleet_of

import bayesrepair as br

AGES = np.array([0.5, 1.0, 2.5])


@pytest.mark.parametrize("frailty", [None, br.GammaFrailty(0.7)])
@pytest.mark.parametrize("shape", [0.6, 1.0, 2.2])
def test_a_power_law(shape, frailty):
    found = br.mtbf(br.Model(br.Minimal(), br.PowerLaw(shape, 3.0), frailty), AGES)
    cumulative = AGES / (AGES / 3) ** shape
    np.testing.assert_allclose(found.cumulative, cumulative, rtol=1e-6)
    np.testing.assert_allclose(found.instantaneous, cumulative / shape, rtol=1e-6)


def test_the_gpp_grows_exponentially():
    found = br.mtbf(br.Model(br.GPP(0.4), br.Constant(0.8)), AGES)
    np.testing.assert_allclose(found.instantaneous, 1 / (0.8 * np.exp(0.32 * AGES)), rtol=1e-6)
    np.testing.assert_allclose(found.cumulative, 0.4 * AGES / np.expm1(0.32 * AGES), rtol=1e-6)


@pytest.mark.parametrize("repair", REPAIRS)
def test_every_repair_agrees_with_simulated_units(repair):
    known, units = br.Model(REPAIRS[repair], BASELINE), 60_000
    ages = br.simulate(known, units, 1.6, seed=3).internal.ages
    found = br.mtbf(known, 1.5)
    assert float(found.cumulative) == pytest.approx(1.5 * units / np.sum(ages <= 1.5), rel=0.03)
    near = np.sum(ages > 1.4)
    assert float(found.instantaneous) == pytest.approx(0.2 * units / near, rel=0.04)


def test_the_fleet_now_follows_each_units_history():
    fleet = fleet_of(([1, 2, 3], 4.0), ([], 2.0))
    found = br.mtbf(br.Model(br.GPP(0.5), br.Constant(0.2)), fleet=fleet)
    assert float(found.instantaneous) == pytest.approx(2 / (0.2 * 2.5 + 0.2))
    assert float(found.cumulative) == pytest.approx(6 / 3)


def test_the_fleet_now_allows_for_not_knowing_each_units_frailty():
    """With equal records, the frailties' sum is a gamma of shape 3/0.5 + 4 and rate 2 + 0.8."""
    fleet = fleet_of(([1, 2, 3], 4.0), ([], 4.0), ([2], 4.0))
    rate = stats.gamma(3 / 0.5 + 4, scale=0.2 / (2 + 0.8) / 3)
    known = br.Model(br.Minimal(), br.Constant(0.2), br.GammaFrailty(0.5))
    found = br.mtbf(known, fleet=fleet, target=5)
    assert float(found.instantaneous) == pytest.approx(1 / rate.mean())
    limits = [float(found.instantaneous_lower), float(found.instantaneous_upper)]
    assert limits == pytest.approx(1 / rate.ppf([0.95, 0.05]))
    assert float(found.p_target) == pytest.approx(rate.cdf(1 / 5), abs=1 / 250)
    certain = br.mtbf(br.Model(br.GPP(0.5), br.Constant(0.2)), fleet=fleet)
    assert certain.instantaneous_lower == certain.instantaneous == certain.instantaneous_upper


def test_a_target_is_met_at_once_later_or_never():
    def age(shape, target):
        known = br.Model(br.Minimal(), br.PowerLaw(shape, 4.0))
        return br.mtbf(known, 400, target=target).target_age

    assert age(0.5, 200) == pytest.approx(2500, rel=1e-6)  # the MTBF is 4·√age
    assert (age(1.0, 3), age(1.0, 5), age(2.0, 1)) == (0, np.inf, np.inf)


def test_a_fit_agrees_with_classical_crow_amsaa(seat_fit):
    ship = br.dataset("grampus")
    ages, end = ship.internal.ages, ship.internal.end[0]
    beta = len(ages) / np.log(end / ages).sum()
    found = br.mtbf(br.fit(ship, seat_fit("minimal").model, seed=1, progress=False))
    spread = float(found.instantaneous_upper - found.instantaneous_lower) / 3.29
    assert float(found.instantaneous) == pytest.approx(end / len(ages) / beta, abs=0.3 * spread)
    assert "Crow-AMSAA" in str(found)
