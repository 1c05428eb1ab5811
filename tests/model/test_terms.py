"""Likelihoods with terms, against a literal walk of the record."""

from pathlib import Path

import numpy as np
import pytest
import terms as literal
from scipy import integrate, linalg, stats
from support import BASELINE, FRAILTIES, REPAIRS
from terms import ALL, HISTORIES, fleet_with_terms, given_frailty, model_with, walk

import bayesrepair as br
from bayesrepair.fleet.windows import Windows
from bayesrepair.model import refusals
from bayesrepair.model.terms import base

FLEET = fleet_with_terms()
SCORED = [name for name in REPAIRS if name not in ("markov", "brown-proschan")]
BASELINES = {
    "wear": BASELINE,
    "early failures": br.PowerLaw(0.6, 0.8),
    "constant": br.Constant(0.9),
    "log-linear": br.LogLinear(-0.5, 0.4),
    "piecewise": br.Piecewise([0.3, 1.1], [1.5, 0.4, 0.9]),
    "bathtub": br.PowerLaw(0.5, 2) + br.PowerLaw(3, 2.5),
}


def limits_of(repair):
    """Values of each unit's own k or c, with their probabilities."""
    if not getattr(repair, "per_unit", False):
        return [(None, 1.0)]
    if isinstance(repair, br.CountMemory):
        return [(k, stats.poisson.pmf(k, repair.k.mean)) for k in range(30)]
    ages = {t - born for failures, _ in HISTORIES for t in failures for born in (0, 1.9)}
    edges = np.unique(np.clip([*ages, 0, 9], repair.c.lower, repair.c.upper))
    return zip((edges[1:] + edges[:-1]) / 2, np.diff(edges) / np.ptp(edges), strict=True)


def walked(terms, repair, baseline, frailty):
    z, mass = literal.frailty_nodes(frailty)
    found = []
    for unit in range(len(HISTORIES)):
        events = walk(terms, repair, baseline, unit)[0]
        each = (p * sum(given_frailty(repair, events, z, x).values()) for x, p in limits_of(repair))
        found.append(np.log(sum(each) @ mass))
    return found


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize("repair", SCORED)
def test_all_terms_at_once_match_a_walk_of_the_record(repair, frailty):
    parts = REPAIRS[repair], BASELINE, FRAILTIES[frailty]
    found = br.log_likelihood(model_with(ALL, *parts), FLEET)
    np.testing.assert_allclose(found, walked(ALL, *parts), rtol=0, atol=1e-7)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("repair", ["minimal", "perfect", "kijima 1"])
def test_they_do_under_every_baseline(repair, baseline):
    parts = REPAIRS[repair], BASELINES[baseline], None
    found = br.log_likelihood(model_with(ALL, *parts), FLEET)
    np.testing.assert_allclose(found, walked(ALL, *parts), rtol=0, atol=1e-7)


@pytest.mark.parametrize("term", ALL)
@pytest.mark.parametrize("repair", ["minimal", "combined", "perfect"])
def test_each_term_alone_matches_it(repair, term):
    parts = REPAIRS[repair], BASELINE, FRAILTIES["gamma"]
    found = br.log_likelihood(model_with([term], *parts), FLEET)
    np.testing.assert_allclose(found, walked([term], *parts), rtol=0, atol=1e-7)


@pytest.mark.parametrize("repair", ["minimal", "gpp", "combined", "count memory", "time memory"])
def test_a_late_record_sums_over_the_harm_before_it_at_usual_conditions(repair):
    entry, repair = [0.3, 0.8, 0.0, 0.6], REPAIRS[repair]
    fleet, expected = fleet_with_terms(entry), []
    rows = fleet.internal.conditions
    usual = np.exp(literal.COEF * np.average(rows.values["load"], weights=rows.stop - rows.start))
    for unit, age in enumerate(entry):
        factor = usual * literal.stepping(["groups"], unit, 0)
        alpha, beta = getattr(repair, "alpha", 0.0), getattr(repair, "beta", 1.0)
        counts = np.arange(40)

        def forward(t, p, factor=factor, alpha=alpha, beta=beta, counts=counts):
            flow = p * factor * (beta + alpha * counts) * BASELINE.internal.rate(np.array(t))
            flow = flow * literal.harm_chance(repair, counts, t)
            return np.append(0, flow[:-1]) - flow

        before = integrate.solve_ivp(forward, (0, age), 1.0 * (counts == 0), rtol=1e-11, atol=1e-13)
        events = walk(ALL, repair, BASELINE, unit, age)[0]
        each = [sum(given_frailty(repair, events, 1.0, harmful=k).values()) for k in counts]
        expected.append(np.log(before.y[:, -1] @ each))
    model = model_with(ALL, repair, BASELINE)
    np.testing.assert_allclose(br.log_likelihood(model, fleet), expected, rtol=0, atol=1e-7)


def _exposure(terms, unit, start, stop, failures=()):
    def intensity(t):
        since = t - max((x for x in failures if x < t), default=-np.inf)
        factor = literal.stepping(terms, unit, t) * literal.fading(terms, since, np.inf)
        return factor * BASELINE.internal.rate(np.array(t))

    steps = [
        *failures,
        *(x for x, _ in literal.LOADS[unit]),
        *HISTORIES[unit][1] - np.arange(7) / 2,
    ]
    points = [x for x in steps if start < x < stop]
    return integrate.quad(intensity, start, stop, points=points or None)[0], intensity(stop)


@pytest.mark.parametrize("repair", ["minimal", "gpp", "count memory"])
def test_counts_take_drift_groups_and_conditions(repair):
    terms, repair = ["drift", "groups", "conditions"], REPAIRS[repair]
    edges = [[0, 1.2, end] for _, end in HISTORIES]
    start, stop = np.ravel([x[:-1] for x in edges]), np.ravel([x[1:] for x in edges])
    windows = Windows.of(4, np.repeat(np.arange(4), 2), start, stop, grouped=True)
    fleet, expected = literal.as_windows(FLEET, windows), np.zeros(4)
    births = np.arange(30)
    harm = np.minimum(births, getattr(repair, "k", np.inf))
    speed = getattr(repair, "beta", 1.0) + getattr(repair, "alpha", 0.0) * harm
    for unit, a, b in zip(windows.owners, start, stop, strict=True):
        before, after = np.searchsorted(HISTORIES[unit][0], [a, b])
        chain = (np.diag(speed[:-1], 1) - np.diag(speed)) * _exposure(terms, unit, a, b)[0]
        expected[unit] += np.log(linalg.expm(chain)[before, after])
    found = br.log_likelihood(model_with(terms, repair, BASELINE), fleet)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("repair", ["minimal", "gpp"])
def test_records_with_a_break_take_repeats_too(repair):
    terms, repair = ["drift", "groups", "repeats"], REPAIRS[repair]
    start, stop = np.tile([0.0, 1.6], 4), np.ravel([[1.1, end] for _, end in HISTORIES])
    fleet = literal.as_windows(FLEET, Windows.of(4, np.repeat(np.arange(4), 2), start, stop))
    alpha, beta, expected = getattr(repair, "alpha", 1e-9), getattr(repair, "beta", 1.0), []
    for unit, (failures, end) in enumerate(HISTORIES):
        seen, counts = [t for t in failures if not 1.1 < t < 1.6], np.arange(80)
        weight, now = 1.0 * (counts == 0), 0.0
        for t in sorted([*seen, 1.1, 1.6, end]):
            if t == 1.6:  # the break, in which only the group's factor acts
                clock = literal.stepping(["groups"], unit, 0) * BASELINE.internal.between(1.1, 1.6)
                more = counts - counts[:, None]
                shape = (beta / alpha + counts)[:, None]
                weight = weight @ stats.nbinom.pmf(more, shape, np.exp(-alpha * clock))
            else:
                exposure, rate = _exposure(terms, unit, now, t, seen)
                weight = weight * np.exp(-(beta + alpha * counts) * exposure)
            if t in seen:
                weight = np.append(0, (weight * (beta + alpha * counts) * rate)[:-1])
            now = t
        expected.append(np.log(weight.sum()))
    found = br.log_likelihood(model_with(terms, repair, BASELINE), fleet)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_a_faded_power_law_matches_quadrature_at_any_age_and_speed():
    rng = np.random.default_rng(0)
    for _ in range(300):
        shape, decay, length = np.exp(rng.uniform([-1.5, -6, -5], [2.3, 6, 5]))
        start = rng.choice([0, 1]) * np.exp(rng.uniform(-8, 8))
        rate = br.PowerLaw(shape, 2.0).internal
        found = rate.faded(np.array([start]), np.array([length]), np.array([decay]))
        # In the log of the time, where the integrand is smooth however the rate starts.
        reach = np.log(min(length, 200 / decay))
        expected = integrate.quad(
            lambda u: rate.rate(start + np.exp(u)) * np.exp(u - decay * np.exp(u)),  # noqa: B023
            reach - 150,
            reach,
            points=reach - np.arange(1, 30),
            epsabs=0,
            epsrel=1e-11,
            limit=200,
        )[0]
        assert found[0] == pytest.approx(expected, rel=1e-8, abs=0)


def test_the_luck_of_draws_is_standard_normal_and_independent():
    found = base.normals(np.arange(4000)[:, None], base.keys_for("step", range(30)))
    assert stats.kstest(found.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(found.T) - np.eye(30)).max() < 4.5 / np.sqrt(4000)
    assert abs(np.corrcoef(found[1:].ravel(), found[:-1].ravel())[0, 1]) < 0.01


def test_the_manual_prints_the_table_of_refusals():
    page = (Path(__file__).parents[2] / "docs/models/rate-terms.md").read_text(encoding="utf-8")
    printed = [line for line in page.partition("| These |")[2].splitlines()[2:] if "|" in line]
    rows = [
        f"| {', '.join(x.terms)} | {x.meeting} | {x.reason} | {x.remedy} |".lower()
        for x in refusals.TABLE
    ]
    assert [line.lower() for line in printed] == rows
