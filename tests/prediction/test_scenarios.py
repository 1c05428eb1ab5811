"""Conditions ahead: a user's scenario, or a path that is drawn from the record."""

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br

DAYS = pd.date_range("2019-01-01", "2022-10-31")
COLD = pd.Series(DAYS.month.isin([12, 1, 2]) * np.where(DAYS.year == 2020, 3.0, 1.0), DAYS)
BY_COLD = br.Model(br.Minimal(), br.Constant(0.1), covariates={"cold": 0.5})


@pytest.fixture(scope="module")
def fleet():
    log = {"unit": [*"AB"], "time": len(DAYS) - 1, "event": "end", "in_service": "2019-01-01"}
    weather = pd.DataFrame({"date": DAYS, "cold": COLD.to_numpy(), "wind": DAYS.day % 3})
    return br.read(pd.DataFrame(log), time_unit="days", conditions=weather)


@pytest.mark.parametrize("year", [2020, "2020", "like 2020"])
def test_a_winter_comes_again(fleet, year):
    ahead = br.forecast(BY_COLD, "2023-03-31", fleet, scenario=year)
    exact = 0.2 * np.exp(0.5 * COLD["2019-11-01":"2020-03-30"]).sum()
    assert ahead.total_expected == pytest.approx(exact, rel=1e-9)
    assert "It assumes that the conditions of 1 November 2019 to 30 March 2020" in repr(ahead)


def test_a_value_is_held_and_a_change_moves_the_drawn_path(fleet):
    def expected(**scenario):
        return br.forecast(BY_COLD, 120, fleet, scenario=scenario or None).total_expected

    assert expected(cold=2) == pytest.approx(0.2 * 120 * np.e, rel=1e-9)
    assert expected(cold="usual+1") == pytest.approx(expected() * np.exp(0.5), rel=1e-9)
    assert expected(cold="-100%") == pytest.approx(0.2 * 120, rel=1e-9)


def test_a_scenario_leaves_the_past_as_it_was(fleet):
    frail = br.Model(br.Minimal(), br.Constant(0.1), br.GammaFrailty(1), covariates={"cold": 0.5})
    usual, harsh = (br.forecast(frail, 30, fleet, scenario=x) for x in (None, {"cold": 9}))
    np.testing.assert_allclose(harsh.frailty, usual.frailty)
    assert any("outside that" in note for note in harsh.notes)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (2019, "no stretch as long as the horizon"),
        (2023, "no stretch as long as the horizon"),
        ("cold", "must be a year on record"),
        ({"heat": 1}, "not among the conditions"),
        ({"cold": "-2"}, "must be a number, or a change"),
        ({"wind": 1}, "does not use wind"),
    ],
)
def test_a_scenario_that_cannot_be_met_is_refused(fleet, scenario, words):
    with pytest.raises(br.BayesRepairError, match=words):
        br.forecast(BY_COLD, 150, fleet, scenario=scenario)


def test_a_units_load_is_drawn_from_its_record_and_its_refit_stays():
    rng, months = np.random.default_rng(0), np.arange(36)
    load = rng.choice([0.0, 2.0], (6, 36))
    load[:, -1] = 2.0
    table = pd.DataFrame(
        {
            "unit": np.repeat(np.arange(6), 36),
            "start": np.tile(months, 6),
            "stop": np.tile(months + 1, 6),
            "load": load.ravel(),
            "refitted": np.tile(months >= 15, 6).astype(float),
        }
    )
    log = pd.DataFrame({"unit": np.arange(6), "time": 36, "event": "end"})
    fleet = br.read(log, time_unit="months", conditions=table)
    known = br.Model(br.Minimal(), br.Constant(1), covariates={"load": 0.5, "refitted": -1})
    ahead = br.forecast(known, 12, fleet)
    usual = 12 * np.exp(0.5 * load - 1).mean(axis=1)
    np.testing.assert_allclose(ahead.expected, usual, rtol=0.02)
    harder = br.forecast(known, 12, fleet, scenario={"load": "+50%"})
    np.testing.assert_allclose(
        harder.expected, 12 * np.exp(0.75 * load - 1).mean(axis=1), rtol=0.03
    )
