"""A horizon in dates and in periods, with units that leave and arrive."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import BASELINE, FRAILTIES, REPAIRS, fleet_of, scattered_fit, slow_except

import bayesrepair as br

POISSON = br.Model(br.Minimal(), br.Constant(0.1))
LOG = {"Pump": ["A", "B"], "Date": ["2023-03-01", "2023-05-20"]}


@pytest.fixture(scope="module")
def dated():
    register = {"Pump": ["A", "B", "C"]}
    return br.read(LOG, register=register, in_service="2023-01-01", as_of="2023-12-31")


def test_next_quarter_and_each_month_of_it(dated):
    ahead = br.forecast(POISSON, "next quarter", dated, every="month")
    table, means = ahead.periods, 0.3 * np.array([31, 29, 31])
    assert (ahead.horizon, ahead.until) == (91, pd.Timestamp("2024-03-31"))
    assert table.start.dt.strftime("%m-%d").tolist() == ["01-01", "02-01", "03-01"]
    assert table.stop.dt.strftime("%m-%d").tolist() == ["01-31", "02-29", "03-31"]
    np.testing.assert_allclose(table.expected, means)
    for name, level in {"lower": 0.05, "median": 0.5, "upper": 0.95}.items():
        # Each limit is a quantile of 20,000 samples, to within four of their standard errors.
        assert (stats.poisson.cdf(table[name], means) > level - 0.015).all()
        assert (stats.poisson.cdf(table[name] - 1, means) < level + 0.015).all()
    assert br.forecast(POISSON, "2024-03-31", dated).horizon == 91
    assert "from 1 January 2024 to 31 March 2024" in repr(ahead)


def test_planned_retirements_and_arrivals(dated):
    ahead = br.forecast(
        POISSON,
        "quarter",
        dated,
        every="month",
        retirements={"A": "2024-01-31", "B": 0},
        arrivals={"2024-03-01": 2, "2 years": 5},
    )
    assert ahead.fleet.units[3] == "new 1"
    np.testing.assert_allclose(ahead.expected, [3.1, 0, 9.1, 3.1, 3.1, *[0] * 5], atol=1e-12)
    np.testing.assert_allclose(ahead.periods.expected, [6.2, 2.9, 9.3])
    assert ahead.in_service.sum() == 4
    assert br.spares(POISSON, "quarter", fleet=dated, retirements={"A": 0}).n_units == 2


def test_an_arrival_ages_from_its_own_start_and_keeps_its_covariates():
    known = br.Model(br.Minimal(), br.PowerLaw(2, 1), covariates={"load": np.log(3)})
    fleet = fleet_of(([], 1.0), covariates={"load": [0.0]})
    new = pd.DataFrame({"unit": ["spare"], "in_service": [1.5], "load": [1.0]})
    ahead = br.forecast(known, 2, fleet, arrivals=new, every=1)
    assert ahead.expected.to_series().to_dict() == pytest.approx({"u0": 8, "spare": 0.75})
    np.testing.assert_allclose(ahead.periods.expected, [3, 5.75])


@pytest.mark.parametrize("repair", slow_except(REPAIRS, "minimal", "gpp", "kijima 1"))
def test_periods_add_up_and_match_a_simulation(repair):
    known = br.Model(REPAIRS[repair], BASELINE, FRAILTIES["classes"])
    ahead = br.forecast(known, 3, fleet_of(*[([], 0.0)] * 8), every=1)
    rows = br.simulate(known, 8 * 3000, 3, seed=1).internal
    counts = np.bincount(rows.owners // 8 * 3 + rows.ages.astype(int), minlength=9000).reshape(
        -1, 3
    )
    assert ahead.periods.expected.sum() == pytest.approx(ahead.total_expected, rel=1e-12)
    np.testing.assert_allclose(ahead.periods.expected, counts.mean(axis=0), rtol=0.03)
    for name, level in {"lower": 0.05, "upper": 0.95}.items():
        truth = np.quantile(counts, level, axis=0, method="inverted_cdf")
        np.testing.assert_allclose(ahead.periods[name], truth, atol=1, rtol=0.07)


def test_periods_leave_the_total_as_it_was(seats):
    fit = scattered_fit(br.Model(br.GPP(0.3), br.PowerLaw(1.3, 650.0)), seats, 50)
    whole, split = br.forecast(fit, 365), br.forecast(fit, 365, every="month")
    assert whole.total_pmf.equals(split.total_pmf)
    assert len(split.periods) == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": "2023-06-30"}, "already runs to 31 December 2023"),
        ({"horizon": "03/04/2024"}, "a date such as 2025-06-30"),
        ({"every": "fortnight"}, "one of day, week"),
        ({"every": 0}, "every must be greater than 0"),
        ({"every": 0.001}, "more than 400 periods"),
        ({"horizon": 0, "every": 1}, "has no periods"),
        ({"retirements": {"Z": 1}}, "no unit 'Z'"),
        ({"retirements": {"A": -1}}, "0 or more"),
        ({"retirements": ["A"]}, "must map each unit"),
        ({"arrivals": {1: 1.5}}, "number of arrivals"),
        ({"arrivals": 3}, "must map each time"),
        ({"arrivals": pd.DataFrame({"unit": ["A"], "in_service": [1]})}, "no other unit has"),
    ],
)
def test_what_cannot_be_scheduled_is_refused(dated, options, message):
    with pytest.raises(br.BayesRepairError, match=message):
        br.forecast(POISSON, fleet=dated, **{"horizon": 10} | options)


@pytest.mark.parametrize(
    ("horizon", "message"), [("year", "no named unit"), ("2030-01-01", "have none")]
)
def test_words_and_dates_need_a_calendar(horizon, message):
    with pytest.raises(br.BayesRepairError, match=message):
        br.forecast(POISSON, horizon, fleet_of(([], 1.0)))
