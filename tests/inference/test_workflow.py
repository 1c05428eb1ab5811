"""The Bayesian workflow: prior checks, ArviZ's groups, and a user's own PyMC model."""

import matplotlib
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats
from support import fit_of, fleet_of

import bayesrepair as br
from bayesrepair import _compat

matplotlib.use("agg")
arviz, pm = _compat.library("arviz"), _compat.library("pymc")
SHAPE, RATE = 3.0, 1000.0  # of a gamma prior on a constant failure rate, which is conjugate
CONJUGATE = br.Model(br.Minimal(), br.Constant(br.Gamma(SHAPE, RATE)))


def watched(fleet):
    return fleet.internal.end.sum()


def is_from(distribution, draws):
    """By the Kolmogorov distance, at a level of 0.001."""
    values = np.unique(draws := np.ravel(draws))
    seen = np.searchsorted(np.sort(draws), values, side="right") / len(draws)
    return np.abs(seen - distribution.cdf(values)).max() < 1.95 / np.sqrt(len(draws))


def trace_of(**draws):
    posterior = {
        name: (("chain", "draw", *[f"{name}_i"] * (np.ndim(x) - 2)), x) for name, x in draws.items()
    }
    chains, size = np.shape(next(iter(draws.values())))[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(size)}
    return _compat.inference_data({"posterior": xr.Dataset(posterior, coords)})


def elpd(idata):
    loo = arviz.loo(idata)
    return loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd


def test_a_gamma_prior_on_a_constant_rate_implies_a_negative_binomial(seats):
    found = br.prior_predictive(CONJUGATE, seats, draws=4000)
    total = stats.nbinom(SHAPE, RATE / (RATE + watched(seats)))
    assert is_from(total, found.failures.sum("unit"))
    assert (found.total_lower, found.total_upper) == pytest.approx(total.interval(0.9), rel=0.06)
    assert (found.total_observed, found.notes) == (48, ())
    # As a source, it has learnt nothing from the fleet's failures.
    assert br.forecast(found, 100).total_expected == pytest.approx(41 * 100 * SHAPE / RATE, 0.04)


def test_priors_in_the_wrong_time_unit_are_pointed_out(seats):
    in_hours = br.Model(br.Minimal(), br.PowerLaw(1.4, br.Between(10_000, 20_000)))
    assert "so many failures" in repr(br.prior_predictive(in_hours, seats))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        br.Model(br.GPP(), frailty=br.GammaFrailty()),
        br.Model(br.Combined()),
        br.Model(br.CountMemory()),
        br.Model(br.TimeMemory()),
        br.Model(br.Markov()),
        br.Model(br.Kijima(), br.LogLinear()),
        br.Model(br.Minimal(), br.Piecewise(), br.Subpopulations()),
        br.Model(br.Minimal(), br.PowerLaw(1.3, 600)),
    ],
    ids=lambda model: type(model.repair).__name__,
)
@pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
def test_default_priors_hold_the_log_and_serve_as_a_source(model, seats):
    found = br.prior_predictive(model, seats, draws=200)
    assert found.total_lower < 48 < found.total_upper
    assert "It had 48." in repr(found)
    assert br.plot.mcf(found).axes
    assert br.forecast(found, 100).total_upper > 0


def test_the_posterior_predictive_group_follows_each_draw(seats):
    rates = np.random.default_rng(0).gamma(SHAPE + 48, 1 / (RATE + watched(seats)), 4000)
    idata = fit_of(seats, CONJUGATE, {"rate": rates}).idata
    after = idata.posterior_predictive["failures"].sum("unit").values.ravel()
    chance = (RATE + watched(seats)) / (RATE + 2 * watched(seats))
    assert is_from(stats.nbinom(SHAPE + 48, chance), after)
    assert np.corrcoef(rates, after)[0, 1] == pytest.approx(np.sqrt(1 - chance), abs=0.03)
    assert is_from(stats.gamma(SHAPE, scale=1 / RATE), idata.prior["rate"])
    before = idata.prior_predictive["failures"].sum("unit")
    assert is_from(stats.nbinom(SHAPE, RATE / (RATE + watched(seats))), before)


def test_a_large_fleet_gets_some_of_the_draws(seats, monkeypatch):
    monkeypatch.setattr("bayesrepair.inference.predictive_draws._WORK", 5000)
    rates = np.linspace(0.001, 0.02, 1000)
    counts = fit_of(seats, CONJUGATE, {"rate": rates}).idata.posterior_predictive["failures"]
    assert 10 <= counts.sizes["draw"] < 100
    assert np.corrcoef(rates[counts["draw"]], counts.sum("unit")[0])[0, 1] > 0.95


@pytest.mark.slow
@pytest.mark.libraries
def test_arviz_draws_its_own_plots(seat_fit, seats):
    import matplotlib.pyplot as plt

    idata, prior = seat_fit("frailty").idata, br.prior_predictive(CONJUGATE, seats).idata
    if hasattr(arviz, "plot_ppc"):
        arviz.plot_ppc(idata, num_pp_samples=20)
        arviz.plot_ppc(prior, group="prior", num_pp_samples=20)
        arviz.plot_dist_comparison(idata)
    else:
        arviz.plot_ppc_rootogram(idata)
        arviz.plot_ppc_dist(prior, group="prior_predictive", kind="ecdf")
        arviz.plot_prior_posterior(idata)
    assert [bool(plt.figure(number).axes) for number in plt.get_fignums()] == [True] * 3
    plt.close("all")


@pytest.fixture(scope="module")
def own_model(seats):
    """A user's conjugate model, written in the log of the rate, and exact draws from it."""
    with pm.Model() as mine:
        log_rate = pm.Normal("log_rate", np.log(0.002), 0.01)
        br.observe("seats", br.Model(br.Minimal(), br.Constant(pm.math.exp(log_rate))), seats)
    rates = np.random.default_rng(0).gamma(SHAPE + 48, 1 / (RATE + watched(seats)), (2, 1000))
    return mine, rates, trace_of(log_rate=np.log(rates))


@pytest.mark.slow
@pytest.mark.libraries
def test_loo_after_observe_matches_the_closed_form(own_model, seats):
    mine, _, trace = own_model
    trace = pm.compute_log_likelihood(trace.copy(), model=mine, progressbar=False)
    own, ends = seats.internal.counts, seats.internal.end
    shape, rate = SHAPE + 48 - own, RATE + watched(seats) - ends
    exact = special.gammaln(shape + own) - special.gammaln(shape)
    exact += shape * np.log(rate) - (shape + own) * np.log(rate + ends)
    assert elpd(trace) == pytest.approx(exact.sum(), abs=0.15)


@pytest.mark.slow
@pytest.mark.libraries
def test_pymc_simulates_an_observed_fleet(own_model, seats):
    mine, _, trace = own_model
    with mine:
        before = pm.sample_prior_predictive(300, random_seed=0).prior_predictive["seats_failures"]
        after = pm.sample_posterior_predictive(trace, random_seed=0, progressbar=False)
    assert is_from(stats.poisson(0.002 * watched(seats)), before.sum("seats_unit"))
    chance = (RATE + watched(seats)) / (RATE + 2 * watched(seats))
    totals = after.posterior_predictive["seats_failures"].sum("seats_unit")
    assert is_from(stats.nbinom(SHAPE + 48, chance), totals)


def test_a_forecast_from_a_trace_is_the_negative_binomial(own_model, seats):
    mine, rates, trace = own_model
    source = br.from_trace(trace, model=mine)
    np.testing.assert_allclose(source.posterior["rate"], rates)
    chance = (RATE + watched(seats)) / (RATE + watched(seats) + 41 * 365)
    pmf = br.forecast(source, 365).total_pmf.values
    exact = stats.nbinom(SHAPE + 48, chance).cdf(np.arange(len(pmf)))
    assert np.abs(np.cumsum(pmf) - exact).max() < 0.02
    assert "checks passed" in repr(source)


def test_observe_still_gives_the_total_by_its_name(own_model, seats):
    mine = own_model[0]
    known = br.log_likelihood(br.Model(br.Minimal(), br.Constant(0.002)), seats)
    at = {mine["log_rate"]: np.log(0.002)}
    assert mine["seats"].eval(at, mode="FAST_COMPILE") == pytest.approx(float(known.sum()))
    np.testing.assert_allclose(mine["seats_log_likelihood"].eval(at, mode="FAST_COMPILE"), known)


def test_each_site_of_a_hierarchical_model_gets_its_own_effect():
    fleet = fleet_of(([1.0], 2), ([], 2), ([0.5], 2), covariates={"site": ["a", "b", "a"]})
    with pm.Model():
        spread, scores = pm.HalfNormal("spread"), pm.Normal("scores", shape=2)
        sites = {"a": spread * scores[0], "b": spread * scores[1]}
        br.observe("all", br.Model(br.Minimal(), br.Constant(1), covariates={"site": sites}), fleet)
        trace = trace_of(spread=np.full((2, 8), 0.5), scores=np.tile([2.0, -1.0], (2, 8, 1)))
        ahead = br.forecast(br.from_trace(trace), 1)
    np.testing.assert_allclose(ahead.expected, np.exp([1, -0.5, 1]), rtol=1e-6)


def test_a_summed_out_k_is_drawn_for_a_trace():
    fleet, base = fleet_of(([0.4, 0.9, 1.1, 1.2, 1.9], 2), ([1.5], 2)), br.PowerLaw(1.2, 1.0)
    with pm.Model():
        br.observe("x", br.Model(br.CountMemory(pm.HalfNormal("a"), br.Poisson(2)), base), fleet)
        draws = br.from_trace(trace_of(a=np.full((2, 1000), 0.6))).posterior["k"].values
    ks = np.arange(30)
    each = [br.log_likelihood(br.Model(br.CountMemory(0.6, k), base), fleet).sum() for k in ks]
    exact = special.softmax(each + stats.poisson(2).logpmf(ks))
    assert is_from(stats.rv_discrete(values=(ks, exact)), draws)


def test_a_trace_that_has_not_mixed_warns_in_each_answer(own_model):
    apart = np.random.default_rng(0).normal([[-6], [-7]], 0.1, (2, 500))
    with pytest.warns(br.BayesRepairWarning, match="chains disagree on rate"):
        br.forecast(br.from_trace(trace_of(log_rate=apart), model=own_model[0]), 10)


def test_mistakes_with_a_trace_are_named(own_model, tmp_path):
    mine, rates, trace = own_model
    for call, message in [
        (lambda: br.from_trace(trace), "needs your PyMC model"),
        (lambda: br.from_trace(trace, model=pm.Model()), "observe.. was not called"),
        (lambda: br.from_trace(trace, "pumps", model=mine), "'seats'"),
        (lambda: br.from_trace(rates, model=mine), "what pm.sample returned"),
        (lambda: br.from_trace(trace_of(other=rates), model=mine), "no draws of log_rate"),
        (lambda: br.forecast(trace, 10), "from_trace"),
        (lambda: br.report(br.from_trace(trace, model=mine), tmp_path / "x.html"), "needs an an"),
    ]:
        with pytest.raises(br.BayesRepairError, match=message):
            call()
