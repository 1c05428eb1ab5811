"""Posteriors with pooled effects: Laplace's method against quadrature and NUTS, and their uses."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import fleet_of

import bayesrepair as br
from bayesrepair.inference import sampling
from bayesrepair.inference.draws import Source
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import is_approximate
from bayesrepair.model.model import linked_values, with_values

CHAINS = ("chain", "draw")


def simulated(known, units, seed=1):
    rng = np.random.default_rng(0)
    like = pd.DataFrame({"unit": range(units), "time": rng.uniform(300, 1200, units)})
    like = like.assign(event="end", site=rng.integers(15, size=units), make=np.arange(units) % 3)
    return br.simulate(known, like=br.read(like, time_unit="days"), seed=seed)


def assert_alike(quick, full):
    for name, draws in full.posterior.items():
        ours, spread = quick.posterior[name], draws.std(CHAINS)
        assert (abs(ours.mean(CHAINS) - draws.mean(CHAINS)) < 0.2 * spread).all(), name
        np.testing.assert_allclose(ours.std(CHAINS), spread, rtol=0.15, err_msg=name)


def test_groups_have_the_posterior_that_quadrature_gives():
    counts = np.array([0, 1, 2, 3, 3, 5, 8, 14, 2, 4])
    histories = [(np.linspace(0.1, 0.9, n), 1.0) for n in counts]
    fleet = fleet_of(*histories, covariates={"site": list("abcdefghij")})
    model = br.Model(br.Minimal(), br.Constant(br.LogNormal(1, 1)), groups="site")
    fit = br.fit(fleet, model, method="importance", progress=False)
    log_rate, spread, score = np.ix_(
        *(np.linspace(*x, 81) for x in ((-1, 3), (0.01, 2.5), (-6, 6)))
    )
    effect = spread * score
    each = [stats.poisson.pmf(n, np.exp(log_rate + effect)) * stats.norm.pdf(score) for n in counts]
    marginal = [x.sum(axis=2, keepdims=True) for x in each]
    weight = (
        np.prod(marginal, axis=0) * stats.norm.pdf(log_rate, 1) * stats.norm.pdf(spread, 0, 0.5)
    )
    weight /= weight.sum()
    assert fit.posterior["site_spread"].mean() == pytest.approx((weight * spread).sum(), abs=0.02)
    rates = (fit.posterior["rate"] * np.exp(fit.posterior["site_effect"])).mean(CHAINS)
    exact = [
        (weight * x / m * np.exp(log_rate + effect)).sum()
        for x, m in zip(each, marginal, strict=True)
    ]
    np.testing.assert_allclose(rates, exact, rtol=0.05)
    assert any("Laplace" in note for note in fit.notes)


def test_the_marginal_likelihood_matches_a_laplace_step_on_the_full_likelihood():
    """With drift, two columns of groups and harmful repair, so that every block is used."""
    drift, groups = br.Drift(0.15, 0.1, 0.2, period=300), {"site": 0.4, "make": 0.3}
    known = br.Model(
        br.GPP(0.1), br.PowerLaw(1.2, 400), br.GammaFrailty(0.2), drift=drift, groups=groups
    )
    problem = Problem(simulated(known, 20), with_values(known, {"shape": None}))
    density = problem.density
    found = density.terms(np.zeros((1, 1)))[1][0]
    names, sizes = ["drift_level", "drift_waves", "site_effect", "make_effect"], [3, 4, None, 3]
    sizes[2] = problem.fleet.covariates["site"].nunique()
    walk = 0.15**2 / (2 * np.sin(np.pi * np.arange(1, 4) / 8)) ** 2
    spread = np.concatenate([np.sqrt(walk + 0.1**2), np.repeat([0.2, 0.4, 0.3], sizes[1:])])

    def height(x):
        parts = dict(zip(names, np.split(x * spread, np.cumsum(sizes)[:-1], axis=1), strict=True))
        values = linked_values(problem.model, parts | {"shape": np.full(len(x), np.exp(0.2))})
        total = Source.single(problem.model, values).log_likelihood(problem.records).sum(axis=1)
        return total - (x * x).sum(axis=1) / 2

    at, steps = np.zeros(len(spread)), 1e-3 * np.eye(len(spread))
    for _ in range(8):
        corners = [
            height((at + a * steps[:, None] + b * steps).reshape(-1, len(at))) * a * b
            for a in (1, -1)
            for b in (1, -1)
        ]
        hessian = -np.sum(corners, axis=0).reshape(len(at), -1) / 4e-6
        at = at + np.linalg.solve(hessian, (height(at + steps) - height(at - steps)) / 2e-3)
    assert found == pytest.approx(height(at[None])[0] - np.linalg.slogdet(hessian)[1] / 2, abs=0.01)


@pytest.mark.slow
@pytest.mark.libraries
def test_it_agrees_with_nuts_with_drift_repeats_and_groups():
    parts = br.Minimal(), br.PowerLaw(1.3, 300), br.GammaFrailty(0.2)
    terms = {"repeats": br.Repeats(3, 10), "drift": br.Drift(0.12, 0.1, 0.2, period=150)}
    fleet = simulated(br.Model(*parts, **terms, groups={"site": 0.4}), 40)
    terms = {"repeats": br.Repeats(), "drift": br.Drift(period=150), "groups": "site"}
    model = br.Model(br.Minimal(), frailty=br.GammaFrailty(), **terms)
    quick, full = (br.fit(fleet, model, method=x, progress=False) for x in ("importance", None))
    assert (is_approximate(quick), is_approximate(full)) == (True, False)
    assert full.diagnostics.passed
    assert_alike(quick, full)
    assert full.idata.log_likelihood["failures"].shape == (4, 1000, 40)


@pytest.mark.slow
def test_a_stand_in_gives_the_posterior_that_it_stands_for(monkeypatch):
    """It is for large logs. A small one's posterior is too far from normal, and it declines."""
    known = br.Model(
        br.Minimal(), br.PowerLaw(1.3, 100), repeats=br.Repeats(3, 10), groups={"site": 0.4}
    )
    fleet, model = (
        simulated(known, 600),
        br.Model(br.Minimal(), repeats=br.Repeats(), groups="site"),
    )
    exact = br.fit(fleet, model, method="importance", progress=False)
    monkeypatch.setattr("bayesrepair.inference.density._SLOW_POINT", 0)
    smooth = br.fit(fleet, model, method="importance", progress=False)
    assert [any(x.code == "stand-in" for x in fit.notes) for fit in (exact, smooth)] == [
        False,
        True,
    ]
    assert_alike(smooth, exact)


def test_a_log_too_large_for_nuts_is_sampled_quickly_and_says_so(monkeypatch, seats):
    monkeypatch.setattr(sampling, "_TOO_SLOW", 10)
    fit = br.fit(seats, br.Model(br.Minimal(), repeats=br.Repeats()), progress=False)
    assert fit.diagnostics.passed
    assert any('method="nuts"' in note for note in fit.notes)
    with pytest.raises(br.BayesRepairError, match="method must be"):
        br.fit(seats, br.Model(br.Minimal()), method="laplace")


def test_a_condition_has_the_coefficient_of_a_poisson_regression():
    """The load is 0 up to age 1 and then 1, so the ratio of the two rates has a closed form."""
    log = pd.DataFrame({"unit": 1, "time": [*np.linspace(0.1, 1, 20), *np.linspace(1.1, 3, 90)]})
    loads = pd.DataFrame({"unit": 1, "start": [0, 1], "stop": [1, 3], "load": [0, 1]})
    fleet = br.read(log, end=3.0, conditions=loads)
    model = br.Model(br.Minimal(), br.Constant(), covariates={"load": br.Normal(0, 30)})
    found = br.fit(fleet, model, method="importance", progress=False).posterior["coef"]
    assert found.mean() == pytest.approx(
        special.digamma(90) - special.digamma(20) - np.log(2), abs=0.02
    )


def test_groups_and_drift_go_into_a_users_own_pymc_model():
    import pymc

    fleet = br.dataset("cgd")
    model = br.Model(br.Minimal(), drift=br.Drift(period=100), groups="sex")
    with pymc.Model() as mine:
        br.observe("s", model, fleet)
        prior = pymc.sample_prior_predictive(20, random_seed=1).prior
        with pytest.warns(br.BayesRepairWarning, match="sampler's checks"):
            br.forecast(source := br.from_trace(type("Trace", (), {"posterior": prior})), 1)
    assert {"s_sex_spread", "s_drift_step"} <= {x.name for x in mine.free_RVs}
    np.testing.assert_allclose(source.posterior["sex_effect"], prior["s_sex_effect"])
    np.testing.assert_allclose(source.posterior["drift_level"].sum("period"), 0, atol=1e-12)


@pytest.mark.slow
def test_burn_in_takes_a_fit_whose_groups_are_its_lots():
    known = br.Model(br.Minimal(), br.Constant(0.02), br.GammaFrailty(1), groups={"lot": 0.5})
    like = pd.DataFrame({"unit": range(200), "time": 50.0, "event": "end", "lot": [*"ABCD"] * 50})
    log = br.simulate(known, like=br.read(like), seed=2)
    goal = {"mission": 20, "max_failures": 1, "confidence": 0.8, "fleet": log}
    rules = [
        br.burn_in(br.fit(log, model, method="importance", progress=False), **goal)
        for model in (
            br.Model(br.Minimal(), br.Constant(), br.GammaFrailty(), groups=x) for x in ("lot", ())
        )
    ]
    assert len(rules[0].lots) == 4
    pd.testing.assert_frame_equal(rules[0].lots, rules[1].lots)
