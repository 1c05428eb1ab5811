"""When each unit will next fail."""

import numpy as np
import pandas as pd
import pytest
from made_up import log_of, read
from support import BASELINE, FRAILTIES, REPAIRS, drifting, fleet_of

import bayesrepair as br

LIMITS, LEVELS = ["median", "lower", "upper"], np.array([0.5, 0.05, 0.95])


def test_a_power_law_with_a_gamma_frailty_has_its_closed_form():
    known = br.Model(br.Minimal(), br.PowerLaw(2, 1), br.GammaFrailty(0.5))
    found = br.forecast(known, 1, fleet_of(([1.0, 2.0, 2.5], 3.0)), next_failure=True).next_failure
    shape, rate = 2 + 3, 2 + 9
    exact = np.sqrt(9 + rate * ((1 - LEVELS) ** (-1 / shape) - 1)) - 3
    np.testing.assert_allclose(found[LIMITS].iloc[0], exact, rtol=1e-3)
    assert found["p_failure"].item() == pytest.approx(1 - (rate / (rate + 7)) ** shape)


@pytest.mark.parametrize("repair", REPAIRS)
def test_half_of_the_chance_is_spent_by_the_median(repair):
    known = br.Model(REPAIRS[repair], BASELINE, FRAILTIES["classes"])
    fleet = fleet_of(([0.4, 1.1], 1.5), ([0.3, 4.0, 5.5, 7.0], 8.0))
    times = br.forecast(known, 0.5, fleet, next_failure=True).next_failure["median"]
    np.testing.assert_allclose(br.forecast(known, times, fleet).p_no_failure, 0.5, atol=0.003)


def test_it_follows_the_drift_and_the_season():
    fleet = read(log_of(0, 40, season=0.8, trend=1.0))
    source = drifting(br.Model(br.Minimal(), br.Constant(0.007), br.GammaFrailty(0.1)), fleet)
    times = br.forecast(source, 10, next_failure=True).next_failure["upper"]
    np.testing.assert_allclose(br.forecast(source, times).p_no_failure, 0.05, atol=0.005)


def test_dates_retirements_and_arrivals():
    log = pd.DataFrame({"unit": [*"AB"], "time": 1000, "event": "end", "in_service": "2020-01-01"})
    ahead = br.forecast(
        br.Model(br.Minimal(), br.Constant(0.01)),
        10,
        read(log),
        next_failure=True,
        retirements={"B": 100},
        arrivals={50: 1},
    )
    found, wait = ahead.next_failure, 100 * np.log(2)
    np.testing.assert_allclose(found["median"], [wait, wait, 50 + wait], rtol=1e-6)
    assert found["date"]["A"] == pd.Timestamp("2020-01-01") + pd.Timedelta(days=1070)
    assert np.isinf(found["upper"]["B"])
    assert found["date_upper"]["B"] is pd.NaT
    assert ahead.to_frame()["next_failure_date"].equals(found["date"])


def test_the_mtbf_now_says_when_it_is_high_season():
    log = log_of(0, 150, season=0.8)
    known = br.Model(br.Minimal(), br.Constant(np.i0(0.8) / 150))
    found = br.mtbf(drifting(known, read(log), copies=400))
    sentence = next(x for x in repr(found).splitlines() if x.startswith("“Now”"))
    assert "(February)" in sentence
    over_the_year = float(sentence.split()[-2])
    assert over_the_year == pytest.approx(150 / np.i0(0.8), rel=0.05)
    assert "“Now”" not in repr(br.mtbf(drifting(known, read(log_of(0, 150)))))
