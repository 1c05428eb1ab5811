"""What `inspect` shows of a fleet, and local time from the log to the forecast."""

import json
from pathlib import Path

import pandas as pd
import pytest
from support import fit_of
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app
from bayesrepair.fleet.overview import in_words, overview_of

EXAMPLES = Path(__file__).parent / "examples"
SINCE = "--in-service unknown --since 2024-01-01"
STEADY = br.Model(br.Minimal(), br.Constant(0.01))
ZONES = ["Europe/Oslo", "America/Los_Angeles", "Pacific/Auckland"]
pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")


def inspected(name, options):
    line = ["inspect", str(EXAMPLES / name), *options.split()]
    text, facts = (CliRunner().invoke(app, x).stdout for x in (line, [*line, "--json"]))
    return text, json.loads(facts)


def test_outages_with_their_mttr_and_availability():
    text, facts = inspected("overlapping_downtime.csv", f"{SINCE} --as-of 2024-01-10")
    figures = [facts[x] for x in ("total_downtime_hours", "mttr_hours", "past_availability")]
    assert figures == pytest.approx([156, 52, 0.35])
    assert "Unit M1 was watched from 2024-01-01 to 2024-01-10, and had 3 failures" in text
    assert "on 2024-01-06 08:00, down 60 hours" in text
    assert "(MTTR) is 52 hours, and the availability is 35.0%" in text
    assert "3 set aside, a further part of one outage" in text


def test_the_cost_is_exact_and_has_its_currency():
    options = f"{SINCE} --as-of 2024-04-29 --downtime Downtime"
    text, facts = inspected("amounts_with_units.csv", options)
    assert (facts["total_cost"], facts["currency"]) == (4580.5, "R$")
    assert "Cost of failures, in all: R$4,580.50" in text


def test_a_cohort_has_its_own_months():
    text, facts = inspected("ships_and_returns.csv", "--unit none --count Returns")
    assert list(facts["failures_by_period"].values()) == [1, 2, 3, 5, 5, 7, 8, 8]
    assert "2 among 210 units from 2024-02-01 to 2024-02-29" in text


def test_with_no_dates_it_goes_by_age_and_warnings_come_last():
    log = {"unit": [*"AAAAB"], "age": [10, 10, 25, 60, 11], "cause": [*"xxyyz"]}
    overview = overview_of(br.read(log, end=60, gaps=False))
    assert list(overview.failures_by_period.values()) == [2, 1, 1, 0, 0, 1]
    assert overview.units_with_most == {"A": 4, "B": 1}
    warned = [line.startswith("Warning") for line in in_words(overview)]
    assert warned[-1]
    assert warned == sorted(warned)


def test_a_long_log_goes_by_year_and_a_day_stays_in_its_own_month():
    log = {"unit": [*"AAA"], "date": ["2010-12-31", "2011-01-01", "2019-12-31"]}
    overview = overview_of(br.read(log, in_service="2010-01-01", as_of="2019-12-31"))
    months = {name: n for name, n in overview.failures_by_period.items() if n}
    assert months == {"2010-12": 1, "2011-01": 1, "2019-12": 1}
    assert len(overview.failures_by_period) == 120
    assert "2010: 1; 2011: 1; 2012: 0;" in "\n".join(in_words(overview))


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("clock", [("", ""), (" 00:20", " 23:40")])
# The clocks of one of these zones change on each of the later days.
@pytest.mark.parametrize("as_of", ["2024-12-31", "2024-09-29", "2024-10-27", "2024-11-03"])
def test_days_and_months_are_local(zone, clock, as_of):
    early, late = clock
    dates = [f"2024-02-01{early}", f"2024-02-29{late}", f"2024-07-01{early}", f"2024-07-31{late}"]
    log = {"unit": [*"AAAA"], "date": dates}
    fleet = br.read(log, in_service="2024-01-01", as_of=as_of, timezone=zone)
    overview = overview_of(fleet)
    assert [event["date"] for event in overview.history["events"]] == dates
    months = {name: n for name, n in overview.failures_by_period.items() if n}
    assert months == {"2024-02": 2, "2024-07": 2}
    assert fleet.in_service["A"] == pd.Timestamp("2024-01-01")
    assert overview.history["last_day"] == as_of


@pytest.mark.parametrize("zone", ZONES)
def test_the_forecast_starts_on_the_next_local_day(zone, tmp_path):
    log = {"unit": [*"AA"], "date": ["2024-02-01T10:00Z", "2024-07-31T10:00Z"]}
    fleet = br.read(log, in_service="2024-01-01", as_of="2024-12-31", timezone=zone)
    unknown = br.Model(br.Minimal(), br.Constant())
    fit_of(fleet, unknown, {"rate": [0.01, 0.02]}).save(tmp_path / "fit.nc")
    ahead = br.forecast(tmp_path / "fit.nc", "year", every="month")
    assert "from 1 January 2025 to 31 December 2025" in repr(ahead)
    assert list(ahead.periods["start"]) == list(pd.date_range("2025", periods=12, freq="MS"))

    counts = {"unit": ["A"] * 12, "month": [f"2024-{i + 1:02}" for i in range(12)]}
    monthly = br.read(counts | {"failures": range(12)}, in_service="2024-01-01", timezone=zone)
    assert list(overview_of(monthly).failures_by_period.values()) == list(range(12))
    assert "from 1 January 2025 to 31 January 2025" in repr(br.forecast(STEADY, "month", monthly))
