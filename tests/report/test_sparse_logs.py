"""Logs that hold very little: no failure, one total, or returns by month."""

from pathlib import Path

import pytest
from scipy import stats
from support import fleet_of

import bayesrepair as br
from bayesrepair.analysis.candidates import first_round
from bayesrepair.inference.problem import Problem

EXAMPLES = Path(__file__).parents[1] / "reading/examples"
pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")


def test_no_failure_gets_a_constant_rate_and_says_on_which_prior():
    problem = Problem(br.read(EXAMPLES / "zero_failures.csv"), br.Model(br.Minimal()))
    assert problem.model.baseline == br.Constant(br.Gamma(0.5, 30))
    assert "Jeffreys' gamma(0.5)" in problem.notes[0]


def test_no_lot_is_judged_by_that_prior():
    with pytest.raises(br.BayesRepairError, match="The test has no failure"):
        br.burn_in(fleet_of(([], 72), ([], 72)), mission=100, max_failures=0, confidence=0.9)


def test_one_total_cannot_show_ageing():
    fleet = br.read(EXAMPLES / "one_failure.csv")
    assert {x.baseline for x in first_round(fleet, "standard").values()} == {br.Constant()}
    assert "totals-alone" in [x.code for x in Problem(fleet, br.Model(br.Minimal())).notes]


@pytest.mark.slow
def test_spares_for_a_part_that_never_failed(tmp_path):
    fleet, path = br.read(EXAMPLES / "zero_failures.csv"), tmp_path / "fit.nc"
    br.fit(fleet, br.Model(br.Minimal()), seed=1).save(path)
    plan = br.spares(path, 90_000, service_level=0.9)
    assert stats.nbinom.ppf(0.9, 0.5, 0.25) == 4  # with 90.2%, so a sample may need one more
    assert plan.stock in (4, 5)
    assert "rests on the prior: Jeffreys' gamma(0.5)" in repr(plan)
    with pytest.raises(br.BayesRepairError, match="no failure cannot show"):
        br.replacement(path, replacement_cost=10, repair_cost=1)


@pytest.mark.slow
def test_a_fleet_with_no_failure_reaches_a_report(tmp_path):
    analysis = br.analyze(fleet_of(([], 100), ([], 300), ([], 600)), horizon=1000, seed=1)
    # A gamma(0.5) has a spread of 0.71, and there are over 1,000 effective draws.
    assert analysis.forecast.total_expected == pytest.approx(1.5, abs=4 * 3 * 0.71 / 1000**0.5)
    assert not [x for x in analysis.reservations if "disagrees" in x]
    assert "With no failure on record, it is above 520." in repr(br.mtbf(analysis))
    analysis.save(tmp_path)
    assert "Nothing has failed yet" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_returns_next_month():
    fleet = br.read(EXAMPLES / "ships_and_returns.csv", unit="none", count="Returns")
    analysis = br.analyze(fleet, horizon="month", seed=1)
    assert analysis.forecast.total_median == round(39 / 3950 * 830)
    assert analysis.reliable


@pytest.mark.slow
def test_the_report_has_the_mttr_and_the_past_availability(tmp_path):
    window = {"in_service": "unknown", "since": "2024-01-01", "as_of": "2024-01-10"}
    br.analyze(br.read(EXAMPLES / "overlapping_downtime.csv", **window), seed=1).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Availability so far: 35.0%" in page
    assert "(MTTR) is 52 hours" in page
