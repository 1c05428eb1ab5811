"""Drift: what a model expected of the past, the filter, and carrying it into a forecast."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from support import BASELINE, FRAILTIES, LATE_REPAIRS, REPAIRS, drifting, fleet_of, with_records

import bayesrepair as br
from bayesrepair.analysis.drift_summary import _on_season
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.drift import PastCounts, _observe, fit_drift
from bayesrepair.model import paths
from bayesrepair.model.replication import replicate
from bayesrepair.prediction.expected_past import expected_between

AHEAD = np.array([-0.5, 3.0, 9.0]), np.zeros(3)


def expected(model, fleet, edges):
    records = fleet.internal
    ages = np.clip(edges, records.entry[:, None], records.end[:, None])
    return expected_between(Source.single(model, {}), records, ages)


def filtered(factor, mean=100.0, year=np.nan, seed=0):
    actual = np.random.default_rng(seed).poisson(mean * factor).astype(float)
    edges, even = np.arange(-len(factor), 1.0), np.full(len(factor), actual.mean())
    return fit_drift(PastCounts(edges, actual, even, 0 * even), year, AHEAD)


def thinned(fleet, chance):
    """With each failure kept by a chance that depends on its unit and its age."""
    rows = fleet.to_frame()
    kept = np.random.default_rng(2).random(len(rows)) < chance(rows.unit.astype(int), rows.time)
    return br.read(rows[kept | (rows.event == "end")], time_unit="days")


def test_the_expected_past_is_the_integral_of_the_intensity():
    fleet, edges = fleet_of(([1.0, 2.5], 4.0), renewals=[[3.0]]), np.array([0, 2, 3.5, 4.0])
    square = br.PowerLaw(2, 1)
    by_hand = {
        br.Minimal(): [4, 5.25, 0.75],
        br.GPP(0.5): [1 + 1.5 * 3, 1.5 * 2.25 + 2 * 2.75 + 0.25, 0.75],
        br.Perfect(): [2, 1.25 + 0.25 + 0.25, 0.75],
    }
    for repair, values in by_hand.items():
        np.testing.assert_allclose(expected(br.Model(repair, square), fleet, edges), [values])


@pytest.mark.parametrize(
    ("repair", "entry"), [(name, 0.0) for name in REPAIRS] + [(name, 1.0) for name in LATE_REPAIRS]
)
def test_under_the_right_model_each_period_brings_what_was_expected(repair, entry):
    known = br.Model(REPAIRS[repair], BASELINE, FRAILTIES["classes"])
    fleet = br.simulate(known, 1500, 3, entry=entry, record_repairs=False, seed=3)
    edges = np.linspace(entry, 3, 4)
    due, actual = (
        expected(known, fleet, edges).sum(axis=0),
        np.histogram(fleet.internal.ages, edges)[0],
    )
    assert np.abs((actual - due) / np.sqrt(due)).max() < 3.5


@pytest.mark.parametrize(
    ("mean", "variance", "count"), [(0.3, 0.2, 25), (0.0, 0.05, 0), (-1, 1, 400)]
)
def test_one_step_of_the_filter_matches_quadrature(mean, variance, count):
    at = np.linspace(-6, 6, 20_001)
    joint = stats.norm.pdf(at, mean, variance**0.5) * stats.poisson.pmf(count, 10 * np.exp(at))
    whole = integrate.trapezoid(joint, at)
    centre = integrate.trapezoid(joint * at, at) / whole
    spread = integrate.trapezoid(joint * (at - centre) ** 2, at) / whole
    mode, after, evidence = _observe(np.array([mean], float), np.array([variance]), 10, count)
    assert mode[0] == pytest.approx(centre, abs=0.1 * spread**0.5)
    assert after[0] == pytest.approx(spread, rel=0.02)
    assert evidence[0] + stats.poisson.logpmf(count, 10) + 10 == pytest.approx(
        np.log(whole), abs=0.01
    )


def test_drift_fades_where_there_is_none():
    found = [filtered(np.ones(48), seed=seed) for seed in range(20)]
    assert np.median([x.p_drift for x in found]) < 0.1  # it starts at 0.65
    factor = found[0].paths(np.arange(7.0), 2000, np.random.default_rng(0)).mean(axis=1)
    assert np.quantile(factor, [0.05, 0.95]) == pytest.approx([1, 1], abs=0.01)


def test_a_step_is_carried_forward():
    # After so large a step the filter rests on the last three counts or so, of about 50 each. So
    # one fleet's factor has a deviation of 0.04, and only the mean over many can show a bias.
    fleets, deviation, truth = 100, 0.04, 0.5 / (5 / 6)
    means = []
    for seed in range(fleets):
        found = filtered(np.repeat([1.0, 0.5], [32, 16]), seed=seed)
        factor = found.paths(np.arange(7.0), 2000, np.random.default_rng(seed)).mean(axis=1)
        assert found.p_drift > 0.999
        means.append(factor.mean())
    assert np.mean(means) == pytest.approx(truth, abs=4 * deviation / np.sqrt(fleets))
    assert np.std(means) < deviation * (1 + 4 / np.sqrt(2 * fleets))


def test_one_wild_period_is_not_carried_forward():
    storm = np.append(np.ones(47), 3.0)
    factor = filtered(storm).paths(np.arange(7.0), 2000, np.random.default_rng(0)).mean(axis=1)
    assert np.median(factor) < 1.3


def test_a_season_is_found_only_where_there_is_one():
    months = np.arange(-48, 0) + 0.5
    found = filtered(np.exp(0.3 * np.cos(2 * np.pi * months / 12)), year=12.0)
    assert found.p_season > 0.99 > 0.05 > filtered(np.ones(48), year=12.0).p_season
    truth = 0.3 * np.cos(2 * np.pi * (np.arange(12) + 0.5) / 12)
    np.testing.assert_allclose(found.season(np.arange(13.0)), truth, atol=3 * (4 / 4800) ** 0.5)


def test_a_forecast_is_the_mixture_over_the_paths():
    known = br.Model(br.Minimal(), br.Constant(0.03))
    whole = br.simulate(br.Model(br.Minimal(), br.Constant(0.04)), 100, 480, seed=1)
    source = drifting(known, thinned(whole, lambda unit, age: np.where(age > 300, 0.4, 1.0)))
    ahead = br.forecast(source, 60, every=30)
    factor = source.members[0].drift.paths(np.linspace(0, 60, 7), 40_000, np.random.default_rng(5))
    rng = np.random.default_rng(6)
    halves = rng.poisson(100 * 0.03 * 30 * factor.reshape(-1, 2, 3).mean(axis=2))
    limits = [ahead.total_lower, ahead.total_median, ahead.total_upper]
    np.testing.assert_allclose(
        limits, np.quantile(halves.sum(axis=1), [0.05, 0.5, 0.95]), rtol=0.05
    )
    assert ahead.total_expected == pytest.approx(halves.sum(axis=1).mean(), rel=0.015)
    assert ahead.total_pmf @ ahead.total_pmf["count"] == pytest.approx(
        ahead.total_expected, rel=0.003
    )
    assert ahead.periods.expected.sum() == pytest.approx(ahead.total_expected, rel=1e-12)
    np.testing.assert_allclose(
        ahead.periods[["lower", "upper"]].T, np.quantile(halves, [0.05, 0.95], axis=0), rtol=0.07
    )
    assert ahead.current_intensity.mean() == pytest.approx(0.03 * factor[:, 0].mean(), rel=0.03)


@pytest.mark.parametrize("repair", REPAIRS)
def test_every_repair_takes_the_factor_into_its_intensity(repair):
    fleet = fleet_of(([0.4, 1.1], 1.5), ([], 2.0))
    doubling = replace(
        filtered(np.ones(48)), chance=np.ones(1), walk=np.zeros(1), shock=np.zeros(1)
    )
    doubling = replace(doubling, mean=np.log(2) * np.eye(7)[:1], covariance=np.zeros((1, 7, 7)))
    known = br.Model(REPAIRS[repair], BASELINE)
    source = Source((Draws(known, {}, name="known", drift=doubling),), fleet)
    new = fleet_of(([], 0.0))
    faster = br.Model(REPAIRS[repair], br.PowerLaw(1.4, 1.6 / 2 ** (1 / 1.4)))
    ours, theirs = (br.forecast(x, 1.2, new).total_expected for x in (source, faster))
    assert ours == pytest.approx(theirs, rel=0.005)


def test_coarse_ages_do_not_pass_for_shocks():
    known = br.Model(br.Minimal(), br.Constant(1.0))
    fleet = br.simulate(known, 200, 30, seed=1)
    coarse = with_records(fleet, ages=np.ceil(fleet.internal.ages))
    assert drifting(known, coarse).members[0].drift.p_drift < 0.5


def test_records_that_stop_at_their_first_failure_show_no_drift():
    lives = np.random.default_rng(0).exponential(size=200)
    fleet = fleet_of(*(([life], life) for life in lives))
    assert drifting(br.Model(br.Minimal(), br.Constant(1.0)), fleet).members[0].drift is None


def test_the_quick_route_to_poisson_histories_matches_their_law():
    like = fleet_of(([], 3.0), entry=[1.0]).internal.take(np.zeros(4000, int))
    (process,) = Source.single(br.Model(br.Minimal(), BASELINE), {}).processes
    made = replicate(process, like, np.random.default_rng(0), paths.MOST_FAILURES, True).records
    start, stop = (1 / 1.6) ** 1.4, (3 / 1.6) ** 1.4
    assert made.counts.mean() == pytest.approx(stop - start, abs=4 * (2 / 4000) ** 0.5)
    assert made.counts.var() == pytest.approx(stop - start, rel=0.1)
    assert (
        stats.kstest((made.ages / 1.6) ** 1.4, stats.uniform(start, stop - start).cdf).pvalue
        > 0.001
    )


@pytest.mark.parametrize(
    ("size", "words"),
    [(0.2, "higher at the year's peak than at"), (0.6, "as high at the year's peak as at")],
)
def test_a_season_is_put_in_words(size, words):
    found = filtered(np.exp(size * np.cos(2 * np.pi * np.arange(48) / 12)), year=12.0)
    assert words in _on_season(found, calendar_of(fleet_of(([], 48.0))))
