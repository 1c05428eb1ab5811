"""The review of an earlier forecast."""

import json

import numpy as np
import pandas as pd
import pytest
from report.pages import text_of
from scipy import stats
from support import scattered_fit

import bayesrepair as br
from bayesrepair.checks.review import review_of
from bayesrepair.inference.sources import as_source

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
UNITS, RATE, THEN, NOW = 20, 0.05, 400, 430
START = pd.Timestamp("2023-01-01")


def failures(start, stop, rng, rates=RATE, causes=("seal", "belt", "motor")):
    unit = np.repeat(np.arange(UNITS), rng.poisson(np.ones(UNITS) * rates * (stop - start)))
    rows = {"unit": unit, "time": rng.integers(start, stop, len(unit)) + 1, "event": "failure"}
    return pd.DataFrame(rows | {"cause": rng.choice(causes, len(unit)), "cost": 100.0})


def read(*parts, end, units=range(UNITS), **options):
    ends = pd.DataFrame({"unit": units, "time": end, "event": "end"})
    rows = pd.concat([*parts, ends])
    return br.read(rows[rows["unit"].isin(units)], **{"time_unit": "days"} | options)


def dated(rows, since, as_of, **options):
    table = rows.assign(date=START + pd.to_timedelta(rows["time"], "D"))[["unit", "date"]]
    limits = (START + pd.Timedelta(days=x) for x in (since, as_of))
    since, as_of = (f"{x:%Y-%m-%d}" for x in limits)
    return br.read(table, in_service="unknown", since=since, as_of=as_of, **options)


PAST = failures(0, THEN, np.random.default_rng(1))
MONTH = failures(THEN, NOW, np.random.default_rng(2))


def source_of(fleet):
    """It knows the true rate, so that its forecast is Poisson."""
    return as_source(scattered_fit(br.Model(br.Minimal(), br.Constant(RATE)), fleet, 1, 0), "test")


@pytest.fixture(scope="module")
def earlier():
    return source_of(read(PAST, end=THEN))


def test_the_forecast_for_the_time_since_is_set_beside_the_count(earlier):
    review = review_of(earlier, read(PAST, MONTH, end=NOW), 0.9, 0)
    limits = stats.poisson(UNITS * RATE * 30).ppf([0.05, 0.5, 0.95])
    assert [review.lower, review.median, review.upper] == limits.tolist()
    assert (review.actual, review.elapsed, review.alarm) == (len(MONTH), 30, False)
    by_unit = MONTH["unit"].astype(str).value_counts()
    assert review.units["actual"][by_unit.index].tolist() == by_unit.tolist()
    assert review.causes["actual"].to_dict() == MONTH["cause"].value_counts().to_dict()
    assert review.amounts.loc["cost", "actual"] == 100 * len(MONTH)
    assert review.amounts.loc["cost", "median"] == pytest.approx(100 * limits[1], abs=100)
    assert "No unit or cause stands out." in repr(review)


@pytest.mark.slow
def test_with_no_change_an_alarm_comes_at_most_one_month_in_ten(earlier):
    rng = np.random.default_rng(3)
    months = (read(PAST, failures(THEN, NOW, rng), end=NOW) for _ in range(100))
    assert np.mean([review_of(earlier, log, 0.9, 0).alarm for log in months]) <= 0.1


def test_a_change_in_the_whole_fleet_is_laid_to_no_unit_or_cause(earlier):
    month = failures(THEN, NOW, np.random.default_rng(4), 3 * RATE)
    review = review_of(earlier, read(PAST, month, end=NOW), 0.9, 0)
    assert (review.changed, review.alarm) == ("up", True)
    assert not review.units["moved"].any()
    assert not review.causes["moved"].any()
    assert review_of(earlier, read(PAST, end=NOW), 0.9, 0).changed == "down"


def test_a_unit_and_a_new_cause_that_move_are_named(earlier):
    rates = np.where(np.arange(UNITS) == 7, 10 * RATE, 0)
    burst = failures(THEN, NOW, np.random.default_rng(5), rates, ["gearbox"])
    review = review_of(earlier, read(PAST, MONTH, burst, end=NOW), 0.9, 0)
    for table, name in ((review.units, "7"), (review.causes, "gearbox")):
        assert table["moved"][table["moved"] != ""].to_dict() == {name: "up"}
    assert f"gearbox ({len(burst)} against 0)" in repr(review)


@pytest.mark.parametrize("since", [0, 30, THEN + 1])
def test_dates_line_up_an_export_that_starts_later(since):
    rows = pd.concat([PAST, MONTH, MONTH.head(2).assign(time=[THEN, THEN + 1])])
    register = pd.DataFrame({"unit": range(UNITS)})
    source = source_of(dated(rows, 0, THEN))
    review = review_of(source, dated(rows, since, NOW, register=register), 0.9, 0)
    assert (review.actual, review.elapsed) == (len(MONTH) + 1, pytest.approx(30))
    assert review.notes == ()


def test_an_export_of_the_month_alone_must_list_the_units_that_did_not_fail():
    with pytest.raises(br.BayesRepairError, match="lists only units that failed"):
        review_of(source_of(dated(PAST, 0, THEN)), dated(MONTH, THEN + 1, NOW), 0.9, 0)


def test_units_that_came_or_went_and_late_entries_are_told_apart(earlier):
    late = PAST.head(5).assign(time=THEN - 1)
    new = pd.DataFrame({"unit": [99], "time": [5], "event": "failure"})
    log = read(PAST, MONTH, late, new, end=NOW, units=[*range(UNITS - 2), 99])
    review = review_of(earlier, log, 0.9, 0)
    assert review.actual == (MONTH["unit"] < UNITS - 2).sum()
    assert review.median == stats.poisson((UNITS - 2) * RATE * 30).median()
    gone, came, revised = review.notes
    assert "leaves out 2 units" in gone
    assert "did not know of 1 unit, with 1 failure" in came
    assert "5 failures more" in revised


def test_a_log_of_counts_is_forecast_at_the_usage_that_it_had():
    def counts(months):
        rows = [(u, m, m + 1, 2, 300 if m > 9 else 100) for u in "AB" for m in range(months)]
        table = pd.DataFrame(rows, columns=["unit", "start", "stop", "count", "miles"])
        return br.read(table, exposure="miles", grouped=True)

    review = review_of(source_of(counts(10)), counts(11), 0.9, 0)
    assert (review.actual, review.median) == (4, stats.poisson(600 * RATE).median())


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (lambda: read(PAST, end=THEN), "ends no later than"),
        (lambda: read(end=NOW, units=["x", "y"]), "No unit of the earlier"),
        (lambda: read(PAST, end=NOW, time_unit="hours"), "in days and this log is in hours"),
        (lambda: read(end=NOW, entry=THEN + 10), "does not go on from the end"),
    ],
)
def test_a_log_that_does_not_carry_on_the_earlier_one_is_refused(earlier, log, message):
    with pytest.raises(br.BayesRepairError, match=message):
        review_of(earlier, log(), 0.9, 0)


@pytest.mark.slow
def test_analyze_reviews_a_folder_and_never_writes_over_it(tmp_path):
    options = {"models": [br.Model(br.Minimal())], "progress": False}
    first = br.analyze(read(PAST, end=THEN), tmp_path / "then", **options)
    log, options["previous"] = read(PAST, MONTH, end=NOW), tmp_path / "then"
    with pytest.raises(br.BayesRepairError, match="would be written over"):
        br.analyze(log, tmp_path / "then", **options)
    review, sent = br.analyze(log, tmp_path / "now", **options).review, br.forecast(first, 30)
    assert first.review is None
    assert (review.lower, review.median, review.upper) == (
        sent.total_lower,
        sent.total_median,
        sent.total_upper,
    )
    summary = json.loads((tmp_path / "now" / "summary.json").read_text())
    assert summary["review"]["actual"] == len(MONTH)
    sheet = (tmp_path / "now" / "report.html").read_text("utf-8").partition('id="behind"')[0]
    assert f"there were {len(MONTH)} failures, against its forecast" in text_of(sheet)


def test_another_fleet_with_the_same_names_is_no_ground_for_a_review(earlier):
    other = failures(0, NOW, np.random.default_rng(8))
    assert "If this is another fleet" in repr(review_of(earlier, read(other, end=NOW), 0.9, 0))


def test_causes_in_another_letter_case_are_the_same_and_a_large_bill_is_named(earlier):
    rows = pd.concat([PAST, MONTH.assign(cost=1e4)])
    review = review_of(earlier, read(rows.assign(cause=rows["cause"].str.title()), end=NOW), 0.9, 0)
    assert review.causes["actual"].to_dict() == MONTH["cause"].value_counts().to_dict()
    assert f"The cost came to {10_000 * len(MONTH):,}, above the" in repr(review)
