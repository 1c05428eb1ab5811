"""Downtime that cannot exceed the time ahead, and merged rows whose causes keep their amounts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import fit_of

import bayesrepair as br

EXAMPLES = Path(__file__).parents[1] / "reading/examples"
pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")


def steady(rate):
    return br.Model(br.Minimal(), br.Constant(rate))


def test_downtime_has_its_past_and_stops_at_the_time_ahead():
    window = {"in_service": "unknown", "since": "2024-01-01", "as_of": "2024-01-10"}
    fleet = br.read(EXAMPLES / "overlapping_downtime.csv", **window)
    bill = br.costs(steady(0.6), 10, fleet, of="downtime", every=2)
    assert (bill.mttr, bill.past_availability) == pytest.approx((52, 0.35))
    assert bill.total_expected < bill.total_upper == bill.by_unit["upper"].item() == 240
    assert bill.by_period["upper"].max() == 48
    assert bill.availability_lower == 0
    assert "The availability that it implies" in repr(bill)
    assert "(MTTR) is 52 hours" in repr(bill)


def mixed_fleet():
    """Every failure takes 60 hours."""
    log = {"unit": [*"ABCD"] * 10, "age": np.arange(40) * 2 + 1, "downtime_hours": [60] * 40}
    log |= {"cause": [*"xy"] * 20, "site": ["busy", "calm", "calm", "calm"] * 10}
    return br.read(log, end=100, gaps=False, time_unit="days", cause="cause")


def test_each_unit_has_its_own_ceiling_and_the_parts_add_up():
    rates = {"site": {"calm": 0.0, "busy": np.log(20)}}
    model = br.Model(br.Minimal(), br.Constant(0.05), covariates=rates)
    bill = br.costs(model, 10, fleet := mixed_fleet(), of="downtime", every=5, by="site")
    counts = np.arange(60)
    busy, calm = (stats.poisson.pmf(counts, x) @ np.minimum(60 * counts, 240) for x in (10, 0.5))
    assert bill.by_unit["expected"].tolist() == pytest.approx([busy, calm, calm, calm], rel=0.02)
    assert bill.groups["expected"].tolist() == pytest.approx([busy, 3 * calm], rel=0.02)
    assert bill.groups.loc["busy", "upper"] == 240
    # The busy unit is always down, and the others' median is one failure. Its steps are 60 hours.
    assert abs(bill.total_median - 300) < 60
    for table in (bill.by_unit, bill.by_cause, bill.by_period, bill.groups):
        assert table["expected"].sum() == pytest.approx(bill.total_expected)
    by_cause = br.causes(model, 10, fleet).table["expected_downtime_hours"]
    assert by_cause.sum() == pytest.approx(busy + 3 * calm, rel=0.02)


def test_a_unit_that_retires_is_down_no_longer_than_it_stays():
    leaving = dict.fromkeys("ABC", 1)
    bill = br.costs(steady(50), 10, mixed_fleet(), of="downtime", every=5, retirements=leaving)
    assert bill.by_unit["expected"].tolist() == pytest.approx([24, 24, 24, 240])
    assert bill.by_period["expected"].tolist() == pytest.approx([192, 120])
    assert [bill.total_lower, bill.total_upper] == pytest.approx([312, 312], rel=0.02)
    assert bill.by_cause["upper"].max() <= 312


def test_units_whose_failures_run_away_are_always_down():
    model = br.Model(br.GPP(3.0), br.Constant(0.1))
    bill = br.costs(model, 60, mixed_fleet(), of="downtime", every=20, by="site")
    assert [bill.total_median, bill.total_expected] == pytest.approx([4 * 1440] * 2)
    assert bill.groups["median"].to_dict() == {"calm": 3 * 1440, "busy": 1440}
    assert bill.by_period["expected"].tolist() == pytest.approx([4 * 480] * 3)


def jobs(**options):
    """On each of 20 days the seal's line comes first, and the boom's costs nine times as much."""
    log = {"unit": [*"AABB"] * 10, "age": np.repeat(np.arange(20) * 5 + 1, 2)}
    log |= {"cause": ["seal", "boom"] * 20, "cost": [100, 900] * 20, "downtime_hours": [3, 1] * 20}
    log |= {"job": np.repeat(np.arange(20), 2)}
    return br.read(log, end=100, gaps=False, time_unit="days", **options)


@pytest.mark.parametrize("merge", [0, "job", ["job", 1]])
def test_each_cause_keeps_its_own_amounts(merge):
    table = br.causes(steady(0.1), 100, jobs(merge=merge)).table
    assert table["failures"].to_dict() == {"seal": 20, "boom": 0}
    assert table["cost"].tolist() == [2000, 18000]
    assert table["downtime_hours"].tolist() == [60, 20]
    # A cause that never came first is given a quarter of a failure, with all its amounts.
    assert table["expected_cost"].tolist() == pytest.approx([2000, 18000], abs=400)
    assert table["expected_cost"].sum() == pytest.approx(20_000)


def test_they_are_kept_in_the_bill_in_parts_of_the_fleet_and_in_a_file(tmp_path):
    fleet = jobs(merge=0)
    boom = br.costs(steady(0.1), 100, fleet).by_cause.loc["boom", ["lower", "median", "upper"]]
    assert boom.tolist() == pytest.approx(900 * stats.poisson.ppf([0.05, 0.5, 0.95], 20), abs=900)
    part = replace(fleet, internal=fleet.internal.take(np.array([1])).until(50))
    assert br.causes(part).table["cost"].tolist() == [500, 4500]
    unknown = br.Model(br.Minimal(), br.Constant())
    fit_of(fleet, unknown, {"rate": [0.1, 0.1]}).save(tmp_path / "a.nc")
    assert br.causes(tmp_path / "a.nc").table["cost"].tolist() == [2000, 18000]


def test_the_rows_of_an_outage_share_its_hours():
    starts = ["2024-01-02 00:00", "2024-01-02 04:00", "2024-01-05 00:00", "2024-01-05 00:00"]
    stops = ["2024-01-02 04:00", "2024-01-02 10:00", "2024-01-05 08:00", "2024-01-05 08:00"]
    log = {"unit": [*"AAAA"], "date": starts, "restored": stops, "cause": [*"xyxy"]}
    fleet = br.read(log, restored="restored", in_service="2024-01-01", as_of="2024-01-10")
    assert fleet.n_failures == 2
    hours = br.causes(fleet).table["downtime_hours"]
    assert hours.to_dict() == pytest.approx({"x": 4 + 4, "y": 6 + 4})
