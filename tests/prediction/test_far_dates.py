"""Dates such as 9999-12-31, which exports use for "never", and which nanoseconds cannot hold."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.fleet.fleet import calendar_of

KNOWN = br.Model(br.Minimal(), br.Constant(0.001))
NEVER = [
    *("9999-12-31", "9999-12-31 23:59:59", "9999-12-31T23:00-05:00", "2262-04-11", "500 years"),
    *(datetime.date.max, datetime.datetime.max, np.datetime64("9999-12-31"), pd.Timestamp.max),
]


@pytest.fixture(params=["days", "months"])
def fleet(request):
    if request.param == "days":
        log = {"unit": ["A", "B"], "date": ["2024-03-01", "2024-05-20"]}
        return br.read(
            log, register={"unit": ["A", "B"]}, in_service="2024-01-01", as_of="2024-06-30"
        )
    months = ["2024-01", "2024-02", "2024-03"] * 2
    log = {"unit": list("AAABBB"), "month": months, "failures": [1, 0, 2, 0, 1, 1]}
    return br.read(log, in_service="2024-01-01", time_unit="months")


@pytest.mark.parametrize("never", NEVER, ids=str)
def test_a_far_retirement_or_arrival_changes_nothing(fleet, never):
    found = br.forecast(KNOWN, 30, fleet, retirements={"A": never}, arrivals={never: 1})
    assert found.total_expected == pytest.approx(0.06)


def test_a_far_horizon_is_as_long_as_the_calendar_says(fleet):
    days = (datetime.date.max - datetime.date(2024, 6, 30)).days
    length = days if fleet.time_unit == "days" else 12 * (9999 - 2024) + 9
    assert calendar_of(fleet).time_ahead("horizon", "9999-12-31") == length
    rare = br.Model(br.Minimal(), br.Constant(1e-7))
    assert "Expect" in repr(br.forecast(rare, "9999-12-31", fleet, every="500 years"))


@pytest.mark.parametrize("date", ["0001-01-01", "1600-01-01", datetime.date.min], ids=str)
def test_a_date_long_ago_is_refused_as_past(fleet, date):
    with pytest.raises(br.BayesRepairError, match="Give a later date"):
        br.forecast(KNOWN, 30, fleet, retirements={"A": date})


@pytest.mark.parametrize("date", ["9999-12-31", "1000-01-01"])
def test_a_far_cut_is_refused(fleet, date):
    with pytest.raises(br.BayesRepairError):
        br.backtest(fleet, cuts=[date])
