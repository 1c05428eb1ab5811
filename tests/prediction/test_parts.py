"""The parts of a forecast: units, groups and causes, each with a drift of its own."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import BASELINE, REPAIRS, drifting, fleet_of

import bayesrepair as br
from bayesrepair.fleet.details import Amounts
from bayesrepair.inference.own_drift import Counts, Curves, own_drift
from bayesrepair.inference.part_levels import AHEAD, PartLevels, _filtered, at_moment, up_to
from bayesrepair.prediction.bills import AmountDistribution

DAYS = 960


def log_of(rates, seed=0, **columns):
    """From simulated rates over (unit, day). A column is for each unit, or a function."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rates)
    unit, day = (np.repeat(x, counts[counts > 0]) for x in np.nonzero(counts))
    failures = pd.DataFrame({"unit": unit, "time": day + rng.random(len(day)), "event": "failure"})
    ends = pd.DataFrame({"unit": np.arange(len(rates)), "time": rates.shape[1], "event": "end"})
    for name, values in columns.items():
        failures[name] = values(unit, day, rng) if callable(values) else values[unit]
        ends[name] = None if callable(values) else values
    return br.read(pd.concat([failures, ends]).assign(in_service="2020-01-01"), time_unit="days")


def by_number(values):
    found = values.to_series()
    return found.set_axis(found.index.astype(int)).sort_index().to_numpy()


def spells(rng, parts, periods, sizes):
    """Log-normal factors of mean 1, with the filter's own three states and shock."""
    kept = np.exp(-np.array([0, 3, 24]) / 48)
    state, logs = rng.normal(0, np.sqrt(sizes[:3]), (parts, 3)), []
    for _ in range(periods):
        state = kept * state + rng.normal(0, np.sqrt(sizes[:3] * (1 - kept**2)), (parts, 3))
        logs.append(state.sum(axis=1) + rng.normal(0, sizes[3] ** 0.5, parts))
    return np.exp(np.transpose(logs) - sizes.sum() / 2)


def test_with_only_a_lasting_level_the_filter_is_the_gamma_posterior():
    counts, variance = np.array([[0.0, 3, 1, 0, 7]]), 0.4
    sizes = np.array([variance, 0, 0, 0])
    _, mean, covariance = _filtered(counts, np.full((1, 5), 2.0), sizes, np.ones(3), 1.0)
    shape = 1 / variance + 0.5
    level = np.exp(mean[0, 0]) * (2 + covariance[0, 0, 0]) / (2 + variance)
    assert level == pytest.approx((shape + 11) / (shape + 10), rel=1e-12)


def test_the_evidence_of_one_count_is_negative_binomial():
    sizes, one = np.array([0.3, 0.2, 0.1, 0.4]), np.ones((1, 1))
    found = _filtered(6 * one, 2.5 * one, sizes, np.ones(3), 1.0)[0]
    assert found == pytest.approx(stats.nbinom.logpmf(6, 1.5, 1.5 / 4) + np.log(720), rel=1e-12)


@pytest.mark.parametrize("periods", [3, 12])
def test_simulated_spells_are_forecast_with_their_mean_and_spread(periods):
    rng = np.random.default_rng(0)
    factors = spells(rng, 4000, 48 + periods, np.array([0.2, 0.2, 0.2, 0.1]))
    past = rng.poisson(3 * factors[:, :48])
    mean, spread = (up_to(x, periods / 48) for x in PartLevels(past, 3 + 0 * past).ahead())
    came = factors[:, 48:].mean(axis=1)
    highest = mean > np.quantile(mean, 0.9)
    assert came[highest].mean() == pytest.approx(mean[highest].mean(), rel=0.07)
    assert np.mean((came / mean - 1) ** 2) == pytest.approx(spread.mean(), rel=0.25)


def test_the_factor_at_a_moment_is_the_slope_of_its_average():
    steps = np.arange(10.0)[None]
    averages = np.cumsum(steps * np.diff(AHEAD, prepend=0), axis=1) / AHEAD
    assert at_moment(averages, np.array([0.9 * AHEAD[4]])) == pytest.approx([4])


def test_steady_units_keep_their_whole_history():
    rng, ones = np.random.default_rng(0), np.ones((200, 1))
    actual = rng.poisson(rng.gamma(2, 0.5, (200, 1)), (200, 48)).astype(float)
    assert own_drift(ones[:, 0], Curves(ones, ones), Counts(actual, 1 + 0 * actual), {}) is None


FRAIL = br.Model(br.Minimal(), br.Constant(0.03), br.GammaFrailty(0.1))


def test_units_that_change_are_judged_by_their_recent_failures():
    worse = np.arange(100) % 2 == 0
    fleet = log_of(np.where(worse[:, None] == (np.arange(DAYS) > 480), 0.05, 0.01))
    means = by_number(br.forecast(drifting(FRAIL, fleet), 100).expected)
    assert means[worse].mean() / means[~worse].mean() > 2  # their totals so far are alike


def test_a_burst_fades():
    rng, rates = np.random.default_rng(1), np.full((100, DAYS), 0.025)
    for unit, start in enumerate([*[DAYS - 40] * 5, *rng.integers(0, DAYS - 80, 95)]):
        rates[unit, start : start + 40] = 0.3
    ahead = br.forecast(drifting(FRAIL, log_of(rates)), 480)
    now, mean, then = (
        by_number(x) for x in (ahead.current_intensity, ahead.expected, ahead.intensity)
    )
    assert now[:5].mean() > 1.8 * np.median(now)
    assert mean[:5].mean() < 1.3 * np.median(mean)
    assert then[:5].mean() < 1.2 * np.median(then)


SITES = np.repeat(["east", "north", "south", "west"], 250)
STEADY = br.Model(br.Minimal(), br.Constant(0.001))


@pytest.fixture(scope="module")
def one_site_worse():
    """A unit has about one failure, so only its site can show the change."""
    rates = np.full((1000, DAYS), 0.001)
    rates[SITES == "north", 640:] *= 3
    return drifting(STEADY, log_of(rates, site=SITES))


def test_a_group_keeps_its_own_drift(one_site_worse):
    ahead = br.forecast(one_site_worse, 120, by="site")
    truth = pd.Series({"north": 90, "east": 30, "south": 30, "west": 30})
    groups = ahead.groups.loc[truth.index]
    assert ahead.groups.index[0] == "north"
    assert truth.between(groups["lower"], groups["upper"]).all()
    assert groups["expected"]["north"] > 2 * groups["expected"].drop("north").mean()
    assert groups["expected"].sum() == pytest.approx(ahead.total_expected, rel=1e-12)


def test_a_groups_row_is_the_forecast_of_its_units_alone(one_site_worse):
    row = br.forecast(one_site_worse, 120, by="site").groups.loc["north"]
    north = one_site_worse.fleet.internal.covariates["site"].to_numpy() == "north"
    alone = br.forecast(one_site_worse, 120 * north)
    limits = [alone.total_median, alone.total_lower, alone.total_upper]
    np.testing.assert_allclose(row[["median", "lower", "upper"]], limits, rtol=0.04)


def test_a_new_unit_meets_its_groups_drift(one_site_worse):
    coming = pd.DataFrame(
        {"unit": ["n", "e", "x"], "site": ["north", "east", "new"], "in_service": 0}
    )
    means = br.forecast(one_site_worse, 120, arrivals=coming).expected.to_series()
    assert means["n"] == pytest.approx(means["300"], rel=1e-6)
    assert means["e"] == pytest.approx(means["0"], rel=1e-6)
    assert means["e"] < means["x"] < means["n"]


def test_groups_that_are_alike_get_no_drift():
    fleet = log_of(np.full((1000, DAYS), 0.001), site=SITES)
    assert drifting(STEADY, fleet).members[0].drift.own is None


def test_each_group_has_its_own_bill():
    rates = np.full((1000, DAYS), 0.001)
    fleet = log_of(rates, site=SITES, cost=lambda unit, *_: 100 + 100 * (unit < 250))
    bill = br.costs(STEADY, 120, fleet, by="site")
    each = bill.groups["expected"] / bill.groups["failures"]
    assert bill.groups["expected"].sum() == pytest.approx(bill.total_expected, rel=1e-12)
    assert each["east"] / each["west"] == pytest.approx(2, rel=0.02)
    assert (bill.groups["lower"] < bill.groups["expected"]).all()
    assert (bill.groups["expected"] < bill.groups["upper"]).all()


def test_a_known_models_groups_are_poisson():
    fleet = fleet_of(*[([], 1.0)] * 5, covariates={"site": ["a", "b", "a", None, "a"]})
    groups = br.forecast(br.Model(br.Minimal(), br.Constant(4)), 2, fleet, by="site").groups
    assert groups["units"].tolist() == [3, 1, 1]
    exact = stats.poisson.ppf([0.5, 0.05, 0.95], [[24], [8], [8]])
    np.testing.assert_array_equal(groups[["median", "lower", "upper"]], exact)


@pytest.mark.parametrize("repair", REPAIRS)
def test_every_repair_gives_a_group_the_total_of_its_units(repair):
    sites = {"site": ["a", "b", "a"]}
    fleet = fleet_of(([0.4, 1.1], 1.5), ([], 2.0), ([0.7], 1.0), covariates=sites)
    known = br.Model(REPAIRS[repair], BASELINE)
    row = br.forecast(known, 1.5, fleet, by="site").groups.loc["a"]
    alone = br.forecast(known, [1.5, 0, 1.5], fleet)
    assert row["expected"] == pytest.approx(alone.total_expected, rel=0.02)
    assert row[["lower", "upper"]].tolist() == pytest.approx(
        [alone.total_lower, alone.total_upper], abs=1
    )


def test_an_unknown_column_is_refused_with_those_on_offer(one_site_worse):
    with pytest.raises(br.BayesRepairError, match="unlike 'Site'. These units have 'site'"):
        br.forecast(one_site_worse, 10, by="Site")


def with_causes(share_of_seals):
    def cause(unit, day, rng):
        return np.where(rng.random(len(day)) < share_of_seals(day), "seal", "belt")

    fleet = log_of(np.full((50, DAYS), 0.1), cause=cause)
    return br.causes(br.Model(br.Minimal(), br.Constant(0.1)), 100, fleet).table.loc["seal"]


def test_a_cause_that_has_grown_is_forecast_at_its_new_share():
    seals = with_causes(lambda day: np.where(day > 800, 0.6, 0.1))
    assert seals["share"] < 0.2
    assert seals["lower"] < 0.6 * 500 < seals["upper"]


def test_a_steady_cause_is_nearly_as_sure_as_a_poisson_count():
    seals = with_causes(lambda day: 0.3)
    lower, upper = stats.poisson.ppf([0.05, 0.95], 150)
    assert seals["expected"] == pytest.approx(150, rel=0.08)
    assert upper - lower <= seals["upper"] - seals["lower"] < 1.6 * (upper - lower)


def test_a_bill_is_wider_only_where_the_amounts_wander():
    def width(level):
        def cost(unit, day, rng):
            return level[(day // 120).astype(int)] * rng.lognormal(0, 0.3, len(day))

        fleet = log_of(np.full((50, DAYS), 0.1), cost=cost)
        bill = br.costs(br.Model(br.Minimal(), br.Constant(0.1)), 120, fleet)
        return np.log(bill.total_upper / bill.total_lower) / (2 * stats.norm.ppf(0.95))

    assert width(np.ones(8)) == pytest.approx((np.exp(0.09) / 600) ** 0.5, rel=0.15)
    assert width(np.exp(0.2 * np.array([0, 1, 0, -1, -1, 0, 1, 0]))) > 0.2


def test_a_bills_mean_is_that_of_its_samples():
    rng = np.random.default_rng(0)
    amounts = Amounts(rng.lognormal(0, 1.2, 12), np.ones(12, int))
    each = AmountDistribution(amounts)
    sums = each.sums(np.full(400_000, 10), rng)
    assert each.mean > 1.15 * amounts.mean  # so few amounts leave room for a larger one
    assert sums.mean() == pytest.approx(10 * each.mean, rel=0.01)
