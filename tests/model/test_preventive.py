"""Preventive work: its likelihood, forecasts under a schedule, and the cheapest interval."""

import math

import numpy as np
import pandas as pd
import pytest
from support import scattered_fit

import bayesrepair as br

LOG = pd.DataFrame(
    [
        *[("A", 1.0, "failure"), ("A", 2.0, "pm"), ("A", 2.5, "failure"), ("A", 4.0, "pm")],
        *[("A", 4.5, "failure"), ("A", 5.0, "end"), ("B", 1.5, "pm"), ("B", 3.0, "end")],
    ],
    columns=["unit", "time", "event"],
)
FLEET, WEAR = br.read(LOG), br.PowerLaw(2.0, 1.0)


def worked(effect, every=None, frailty=None, baseline=WEAR):
    return br.Model(br.Minimal(), baseline, frailty, preventive=br.Preventive(effect, every))


@pytest.mark.parametrize("frailty", [None, br.GammaFrailty(0.6)])
@pytest.mark.parametrize(("effect", "code"), [(1, "renewal"), (0, "ignore")])
def test_full_effect_is_renewal_and_none_is_the_log_without_the_work(effect, code, frailty):
    other = br.read(LOG, codes={"pm": code})
    np.testing.assert_allclose(
        br.log_likelihood(worked(effect, frailty=frailty), FLEET),
        br.log_likelihood(br.Model(br.Minimal(), WEAR, frailty), other),
        rtol=1e-12,
    )


@pytest.mark.parametrize("effect", [0.4, -0.5])
def test_a_partial_effect_follows_the_virtual_age(effect):
    first = (1 - effect) * 2
    second = (1 - effect) * (first + 2)
    rates = 2 * np.array([1.0, first + 0.5, second + 0.5])
    exposure = 4 + (first + 2) ** 2 - first**2 + (second + 1) ** 2 - second**2
    found = br.log_likelihood(worked(effect), FLEET)
    assert float(found[0]) == pytest.approx(np.log(rates).sum() - exposure)


def test_a_forecast_follows_the_schedule_from_each_units_last_work():
    def ahead(every):
        return br.forecast(worked(1), 3, FLEET, pm_every=every).expected.values

    np.testing.assert_allclose(ahead(2), [(4 - 1) + 4, (4 - 2.25) + 4 + 0.25])
    np.testing.assert_allclose(ahead(math.inf), [16 - 1, 4.5**2 - 2.25])


@pytest.mark.parametrize(
    ("shape", "scale", "ratio"), [(2, 100, 0.25), (3.5, 7, 2), (1.3, 1e4, 0.1)]
)
def test_the_cheapest_interval_of_a_power_law_with_renewal(shape, scale, ratio):
    known = worked(1, baseline=br.PowerLaw(shape, scale))
    found = br.preventive_work(known, pm_cost=ratio, repair_cost=1)
    assert found.interval == pytest.approx(scale * (ratio / (shape - 1)) ** (1 / shape), rel=2e-3)


@pytest.mark.parametrize(("effect", "shape"), [(0, 2), (1, 1), (1, 0.7), (-0.3, 2)])
def test_work_that_cannot_pay_is_not_advised(effect, shape):
    known = worked(effect, baseline=br.PowerLaw(shape, 100))
    assert br.preventive_work(known, pm_cost=1, repair_cost=4, life=500).interval == math.inf


def test_a_fit_finds_the_effect_and_opens_again(tmp_path):
    fleet = br.simulate(worked(0.7, every=1.0), 60, 4.0, seed=2)
    found = br.preventive_work(fleet)
    assert found.verdict == "helps"
    assert found.effect == pytest.approx(0.7, abs=found.effect_upper - found.effect_lower)
    found.fit.save(tmp_path / "fit.nc")
    opened = br.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(opened.fleet.to_frame(), fleet.to_frame())
    assert br.forecast(opened, 2).total_expected == br.forecast(found.fit, 2).total_expected


@pytest.mark.slow
def test_with_no_ageing_the_log_seldom_shows_that_work_matters():
    """A 90% interval may be wrong one time in ten, and five times in 20 has a chance of 4%."""
    known = worked(1, every=1.0, baseline=br.Constant(0.5))
    verdicts = [br.preventive_work(br.simulate(known, 15, 4.0, seed=x)).verdict for x in range(20)]
    assert sum(x in ("helps", "harms") for x in verdicts) < 5


def test_work_that_follows_failures_is_named():
    log = br.simulate(br.Model(br.Minimal(), br.Constant(1.0)), 30, 6.0, seed=2).to_frame()
    visits = log[(log["event"] == "failure") & (log["time"] < 5.9)]
    fleet = br.read(pd.concat([log, visits.assign(event="pm", time=visits["time"] + 0.02)]))
    found = br.preventive_work(scattered_fit(worked(0.1), fleet, 20))
    assert "often came soon after a failure" in str(found)
