"""A table of counts costs by its cells, however large the counts in them are."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import scattered_fit, until

import bayesrepair as br
from bayesrepair._trees import arrays_in
from bayesrepair.checks import features
from bayesrepair.checks.backtesting import split
from bayesrepair.fleet import windows
from bayesrepair.model import likelihood
from bayesrepair.model.process import Process
from bayesrepair.model.rising import Rising
from bayesrepair.reading import read_quietly


def table(size, units=6, months=8, **more):
    """Simulated counts of about this size in each month, with two causes and their costs."""
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product(
        [range(units), range(months), ["seal", "belt"]], names=["unit", "start", "cause"]
    ).to_frame(index=False)
    rows = rows[rows["start"] < months - rows["unit"] % 3]
    count = rng.poisson(
        size * (1 + rows["unit"] / 10) * np.where(rows["cause"] == "seal", 0.8, 0.2)
    )
    cost = count * rng.uniform(50, 150, len(rows))
    return rows.assign(
        stop=rows["start"] + 1, count=count, cost=cost, make=rows["unit"] % 2, **more
    )


def read(rows):
    return read_quietly(rows, time_unit="months", grouped=True)


@pytest.fixture(scope="module")
def millions():
    return read(table(150_000, at_risk=10**7))


def test_nothing_that_is_kept_grows_with_the_counts(millions):
    assert millions.n_failures == table(150_000)["count"].sum() > 7_000_000
    model = br.Model(br.Minimal(), br.Constant(0.015), br.GammaFrailty(0.1))
    data = likelihood.prepare(Process(model), millions.internal)
    again = br.simulate(model, like=millions, max_failures=10**8)
    assert again.n_failures > 3_000_000
    for kept in (millions.internal, data, again.internal):
        assert max(x.size for x in arrays_in(kept)) < 2000


def test_a_saved_fit_keeps_every_count_in_a_small_file(millions, tmp_path):
    scattered_fit(br.Model(br.Minimal(), br.Constant(0.015)), millions, 50).save(tmp_path / "f.nc")
    pd.testing.assert_frame_equal(br.load(tmp_path / "f.nc").fleet.to_frame(), millions.to_frame())
    assert (tmp_path / "f.nc").stat().st_size < 300_000


def test_the_totals_are_those_of_the_table(millions):
    rows = table(150_000)
    by_cause = rows.groupby("cause")[["count", "cost"]].sum()
    found = br.causes(millions).table.loc[by_cause.index, ["failures", "cost"]]
    np.testing.assert_allclose(found, by_cause)
    by_cell = rows.groupby(["unit", "start"])[["count", "cost"]].sum()
    np.testing.assert_allclose(millions.to_frame()[["count", "cost"]], by_cell)
    by_month = rows.groupby("stop").agg(count=("count", "sum"), units=("unit", "nunique"))
    expected = (by_month["count"] / by_month["units"] / 10**7).cumsum()
    np.testing.assert_allclose(br.mcf(millions).mean, expected)
    assert until(millions, 3).n_failures == by_month["count"][:3].sum()
    records = millions.internal
    hidden = split(records, np.full(6, 3.0), np.full(6, 5.0), np.zeros(6, bool))
    assert hidden.observed.sum() == by_month["count"][3:5].sum()


def answers(fleet):
    known = br.Model(br.Minimal(), br.Constant(150.0), br.GammaFrailty(0.1))
    bill, gap = br.costs(known, 1, fleet), br.group_difference(fleet, "make")
    memory = br.Model(br.CountMemory(0.001, br.Poisson(300), per_unit=True), br.Constant(60.0))
    return {
        "mcf": br.mcf(fleet).to_frame(),
        "mcf of cost": br.mcf(fleet, of="cost").to_frame(),
        "bill": [bill.total_expected, bill.total_median, bill.total_lower, bill.total_upper],
        "causes": br.causes(fleet).table[["failures", "share", "cost", "rate_ratio"]],
        "groups": [gap.rate_ratio, gap.rate_ratio_lower, gap.rate_ratio_upper],
        "trend": features.trend_test(fleet.internal)[0],
        "memory": br.log_likelihood(memory, fleet),
    }


def test_a_few_stand_ins_answer_as_one_for_each_failure_does(monkeypatch):
    few = read(table(40, units=6, months=24))
    monkeypatch.setattr(windows, "_STAND_INS_PER_UNIT", 10**6)
    every = read(table(40, units=6, months=24))
    assert len(every.internal.ages) == every.n_failures > 5 * len(few.internal.ages)
    assert few.internal.same_histories(every.internal)
    ours, theirs = answers(few), answers(every)
    for name in theirs:
        # The causes' trends and recent shares cut across the months, where stand-ins are coarser.
        tolerance = 0.01 if name in ("bill", "causes") else 1e-8
        np.testing.assert_allclose(ours[name], theirs[name], rtol=tolerance, err_msg=name)


def test_failures_that_share_one_amount_show_no_trend_by_their_number():
    known = br.Model(br.Minimal(), br.Constant(150.0))
    rows = table(40, units=6, months=24)
    assert not any(note.code == "amounts-drift" for note in br.costs(known, 1, read(rows)).notes)
    rising = read(rows.assign(cost=rows["cost"] * (1 + rows["start"] / 24)))
    assert any(note.code == "amounts-drift" for note in br.costs(known, 1, rising).notes)


@pytest.mark.parametrize("uneven", [False, True])
def test_the_check_still_sees_months_that_vary_too_much(uneven):
    rows = table(20_000, units=4, months=12, at_risk=10**6).drop(columns="cost")
    rng = np.random.default_rng(1)
    mean = 10_000 * (rng.gamma(400, 1 / 400, len(rows)) if uneven else np.ones(len(rows)))
    fleet = read(rows.assign(count=rng.poisson(mean)))
    found = br.check(br.Model(br.Minimal(), br.Constant(0.02)), fleet).to_frame()
    assert found["status"]["clustering"] == ("flagged" if uneven else "passed")


@pytest.mark.parametrize("ratio", [1e-100, 1e-12, 1e-5, 0.3, 50.0])
def test_the_rising_product_is_its_terms_added_up(ratio):
    counts = np.array([0.0, 1, 63, 64, 65, 5000, 300_000])
    exact = [math.fsum(np.log1p(ratio * np.arange(n))) for n in counts]
    found = Rising.up_to(300_000).log_product(ratio, counts)
    np.testing.assert_allclose(found, exact, rtol=1e-12, atol=1e-9)


def test_a_cohorts_likelihood_is_negative_multinomial(millions):
    rate, variance = 0.018, 0.05
    cells = millions.to_frame().assign(mean=rate * 10**7).groupby("unit")
    n, mean = cells["count"].sum(), cells["mean"].sum()
    shared_out = [
        stats.multinomial.logpmf(list(x), x.sum(), [1 / len(x)] * len(x)) for _, x in cells["count"]
    ]
    exact = stats.nbinom.logpmf(n, 1 / variance, 1 / (1 + variance * mean)) + shared_out
    model = br.Model(br.Minimal(), br.Constant(rate), br.GammaFrailty(variance))
    np.testing.assert_allclose(br.log_likelihood(model, millions), exact, atol=1e-6)


def assert_limits(found, mean, deviation):
    """20,000 samples place such a limit within 0.015 deviations, so this allows four errors."""
    exact = mean + np.multiply.outer(special.ndtri([0.05, 0.5, 0.95]), deviation)
    assert np.abs((np.array(found) - exact) / deviation).max() < 0.06


def test_a_forecast_of_millions_is_the_gamma_poisson_one(millions):
    rate, variance, months = 0.018, 0.05, 6
    model = br.Model(br.Minimal(), br.Constant(rate), br.GammaFrailty(variance))
    ahead = br.forecast(model, months, millions, every=1)
    shape = 1 / variance + millions.internal.counts
    mean = shape / (1 / variance + rate * millions.internal.watched) * rate * 10**7 * months
    spread = mean + mean**2 / shape
    np.testing.assert_allclose(ahead.expected, mean)
    assert_limits([ahead.lower, ahead.median, ahead.upper], mean, np.sqrt(spread))
    totals = [ahead.total_lower, ahead.total_median, ahead.total_upper]
    assert_limits(totals, mean.sum(), np.sqrt(spread.sum()))
    each_month = np.sqrt(np.sum(mean / months + (mean / months) ** 2 / shape))
    limits = ahead.periods[["lower", "median", "upper"]].iloc[0]
    assert_limits(limits, mean.sum() / months, each_month)
    assert float(ahead.total_pmf.sum()) == pytest.approx(1)


@pytest.mark.parametrize(
    "known",
    [
        br.Model(br.Minimal(), br.PowerLaw(1.1, 0.02), br.GammaFrailty(0.1)),
        br.Model(
            br.Minimal(), br.Constant(50.0), br.Subpopulations(weights=[0.5, 0.5], levels=[1, 1.4])
        ),
        br.Model(br.GPP(0.001), br.Constant(50.0)),
    ],
    ids=["gamma", "classes", "gpp"],
)
def test_drawn_counts_follow_the_exact_tables(known, monkeypatch):
    fit = scattered_fit(known, read(table(50)), 40, spread=0.02)
    drawn = br.forecast(fit, 6)
    monkeypatch.setattr("bayesrepair.prediction.large_counts.LARGE", np.inf)
    exact = br.forecast(fit, 6)
    assert any("simulated counts" in note for note in drawn.notes)
    assert not any("simulated counts" in note for note in exact.notes)
    np.testing.assert_allclose(drawn.expected, exact.expected)
    for name in ("pmf", "total_pmf"):
        ours, theirs = (getattr(x, name).cumsum("count") for x in (drawn, exact))
        # Kolmogorov's distance, for 20,000 samples, passes this once in 100,000 times.
        assert abs(ours - theirs).max() < 2.5 / np.sqrt(20_000)


def test_more_than_a_table_can_hold_is_refused(millions):
    with pytest.raises(br.BayesRepairError, match="most that can be counted here"):
        br.forecast(br.Model(br.Minimal(), br.Constant(0.018)), 1000, millions)


@pytest.mark.slow
def test_an_analysis_of_millions_sees_that_the_cohorts_differ():
    rows = table(20_000, units=12, months=16, at_risk=10**7)
    found = br.analyze(read(rows), horizon=3, progress=False)
    assert sum(share for name, share in found.weights.items() if "frailty" in name) > 0.9
    truth = 3 * 20_000 * (1 + np.arange(12) / 10)
    np.testing.assert_allclose(found.forecast.median, truth, rtol=0.01)
