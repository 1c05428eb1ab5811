"""Posteriors against quadrature, closed forms and known truths."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import STANDARD
from scipy import special, stats
from support import fleet_of, prepared, slow_except, with_records, with_samples

import bayesrepair as br
from bayesrepair import _compat
from bayesrepair.inference.result import draws_of
from bayesrepair.inference.starts import starts_for
from bayesrepair.model.model import with_priors_for


def assert_mean(fit, name, expected, other_error=0.0):
    """The mean of the log of a parameter, within four Monte Carlo standard errors."""
    draws = np.log(fit.posterior[name].values)
    error = draws.std() / np.sqrt(fit.summary().ess_bulk[name])
    assert draws.mean() == pytest.approx(expected, abs=4 * np.hypot(error, other_error))


def test_the_gpp_posterior_matches_grid_quadrature(seats, seat_fit):
    # The default priors and the negative binomial likelihood, written out apart from the package.
    log = seats.to_frame()
    ages, ends = log.time[log.event == "failure"].values, log.time[log.event == "end"].values
    counts = (log.event == "failure").groupby(log.unit, sort=False).sum().values
    log_alpha, log_shape, level = np.meshgrid(
        np.linspace(-22, 2.5, 200), np.linspace(-0.8, 1.1, 40), np.linspace(-1.6, 1.2, 40)
    )
    alpha, shape = np.exp(log_alpha), np.exp(log_shape)
    log_scale = np.log(ends.mean()) - level / shape
    density = stats.gamma(0.5, scale=4).logpdf(alpha) + log_alpha
    density += stats.norm(0.2, 0.8).logpdf(log_shape) + stats.norm(np.log(48 / 41), 3).logpdf(level)
    for age in ages:
        reached = np.exp(shape * (np.log(age) - log_scale))
        density += log_shape + np.log(reached / age) + alpha * reached
    for count, end in zip(counts, ends, strict=True):
        density += sum(np.log1p(alpha * j) for j in range(count))
        density -= (1 + alpha * count) * np.exp(shape * (np.log(end) - log_scale))
    weight, fit = special.softmax(density), seat_fit("gpp")
    for name, values in {"alpha": log_alpha, "shape": log_shape, "scale": log_scale}.items():
        assert_mean(fit, name, np.sum(weight * values))
    for share in (0.05, 0.5, 0.95):
        reached = np.cumsum(mass := weight.sum(axis=(0, 2))) - mass / 2
        found = np.interp(np.log(fit.posterior.alpha.quantile(share)), log_alpha[0, :, 0], reached)
        error = np.sqrt(share * (1 - share) / fit.summary().ess_tail["alpha"])
        assert found == pytest.approx(share, abs=4 * error)


@pytest.mark.parametrize("name", slow_except(STANDARD, "minimal", "frailty", "gpp"))
def test_the_time_unit_changes_no_answer(seats, seat_fit, name):
    slow = with_records(seats, ages=1000 * seats.internal.ages, end=1000 * seats.internal.end)
    usual, rescaled = seat_fit(name), br.fit(slow, STANDARD[name], seed=2, progress=False)
    assert usual.diagnostics.passed
    assert rescaled.diagnostics.passed
    for parameter, draws in usual.posterior.items():
        draws = np.log(draws.values * (1000 if parameter == "scale" else 1))
        error = draws.std() / np.sqrt(usual.summary().ess_bulk[parameter])
        assert_mean(rescaled, parameter, draws.mean(), error)
    same_draws = with_samples(replace(usual, fleet=slow), values=dict(usual.internal.values))
    same_draws.internal.values["scale"] = 1000 * usual.internal.values["scale"]
    ours = br.forecast(draws_of(usual).thinned(20), 365).total_pmf
    theirs = br.forecast(draws_of(same_draws).thinned(20), 365_000).total_pmf
    np.testing.assert_allclose(theirs, ours, atol=1e-12)


def assert_covers(fit, **truth):
    assert fit.diagnostics.passed
    table = fit.summary(0.999)
    for name, value in truth.items():
        assert table.lower[name] <= value <= table.upper[name], name
        assert table.sd[name] < 0.3 * value, f"{name} was not learned"


BASE = br.PowerLaw(1.5, 100)
# These put our own operations, or a summed-out parameter, through each PyTensor's compiler.
SLOW_ON_EVERY_STACK = pytest.mark.slow, pytest.mark.libraries


@pytest.mark.parametrize(
    ("known", "model", "units", "typed", "truth"),
    [
        ((br.GPP(0.3),), (br.GPP(),), 200, False, {"alpha": 0.3}),
        pytest.param(
            (br.Combined(3, 0.15),),
            (br.Combined(),),
            120,
            False,
            {"alpha": 3, "p": 0.15},
            marks=SLOW_ON_EVERY_STACK,
        ),
        pytest.param(
            (br.CountMemory(0.6, 3),),
            (br.CountMemory(),),
            200,
            False,
            {"alpha": 0.6, "k": 3},
            marks=SLOW_ON_EVERY_STACK,
        ),
        pytest.param(
            (br.TimeMemory(0.6, 120),),
            (br.TimeMemory(),),
            120,
            False,
            {"alpha": 0.6, "c": 120},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            (br.Markov(0.3, 0.7),),
            (br.Markov(),),
            150,
            True,
            {"stay_perfect": 0.3, "stay_minimal": 0.7},
            marks=SLOW_ON_EVERY_STACK,
        ),
        pytest.param(
            (br.Minimal(), br.Subpopulations(weights=[0.8, 0.2], levels=[1, 4])),
            (br.Minimal(), br.Subpopulations()),
            300,
            False,
            {"weights[1]": 0.2, "levels[1]": 4},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["gpp", "combined", "count memory", "time memory", "markov", "classes"],
)
def test_a_simulated_fleet_gives_back_its_parameters(known, model, units, typed, truth, tmp_path):
    fleet = br.simulate(br.Model(known[0], BASE, *known[1:]), units, 250, record_repairs=typed)
    fit = br.fit(fleet, br.Model(model[0], br.PowerLaw(), *model[1:]), chains=2, progress=False)
    assert_covers(fit, shape=1.5, scale=100, **truth)
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.posterior.identical(fit.posterior)
    assert loaded.model == fit.model


@pytest.mark.slow
def test_no_chain_starts_in_the_poor_mode_of_another_k():
    # From the middle of the priors, a chain often sticks at k = 1 on this fleet.
    fleet = br.simulate(br.Model(br.CountMemory(0.6, 3), BASE), 200, 250)
    model = with_priors_for(br.Model(br.CountMemory()), fleet)
    starts = starts_for(model, prepared(model, fleet)[1])
    assert starts.chance[abs(starts.points["alpha"] - 0.6) > 0.25].sum() < 1e-3


def test_an_unknown_k_alone_has_its_exact_posterior():
    fleet, values = br.simulate(br.Model(br.CountMemory(0.6, 3), BASE), 4, 220), np.arange(40)
    exact = special.softmax(
        [br.log_likelihood(br.Model(br.CountMemory(0.6, k), BASE), fleet).sum() for k in values]
        + stats.poisson(3).logpmf(values)
    )
    draws = br.fit(fleet, br.Model(br.CountMemory(0.6, br.Poisson(3)), BASE)).posterior.k.values
    found = np.bincount(draws.ravel(), minlength=40) / draws.size
    np.testing.assert_allclose(found, exact, atol=4 * 0.5 / np.sqrt(draws.size))


@pytest.mark.slow
def test_cgd_covers_its_maximum_likelihood_estimates():
    fit = br.fit(br.dataset("cgd"), br.Model(br.GPP(), covariates=["sex", "treat"]), progress=False)
    table = fit.summary()
    # The reference level is female here, so the scale is that of a female on placebo.
    best = {"alpha": 0.942619, "shape": 1.075121, "scale": 442.778 * np.exp(0.224163 / 1.075121)}
    best |= {"coef[sex=male]": 0.224163, "rate_ratio[treat=rIFN-g]": np.exp(-0.804110)}
    assert fit.diagnostics.passed
    assert all(table.lower[name] < value < table.upper[name] for name, value in best.items())


def test_observe_gives_the_log_density_at_the_users_variables(seats):
    pm = _compat.library("pymc")
    with pm.Model() as mine:
        alpha = pm.Uniform("alpha", 0, 2, default_transform=None)
        br.observe("seats", br.Model(br.Combined(alpha, 0.4), br.PowerLaw(1.3, 650)), seats)
    known = br.Model(br.Combined(0.7, 0.4), br.PowerLaw(1.3, 650))
    found = mine.compile_logp(mode="FAST_COMPILE")({"alpha": 0.7})
    assert found == pytest.approx(float(br.log_likelihood(known, seats).sum()) + np.log(0.5))
    with pytest.raises(br.BayesRepairError, match="inside `with pm.Model"):
        br.observe("seats", known, seats)


def test_arviz_reads_idata(seat_fit):
    arviz, fit = _compat.library("arviz"), seat_fit("minimal")
    assert set(arviz.summary(fit.idata).index) == {"shape", "scale"}
    loo = arviz.loo(fit.idata)
    # About the maximum log-likelihood less the two parameters, and more for the overdispersion.
    assert -351 < getattr(loo, "elpd_loo" if hasattr(loo, "elpd_loo") else "elpd") < -347.5


def test_a_seed_fixes_the_draws_on_any_number_of_cores(seats, seat_fit):
    again = br.fit(seats, STANDARD["minimal"], seed=1, cores=1, progress=False)
    assert again.posterior.equals(seat_fit("minimal").posterior)


def test_a_failed_check_warns_and_says_what_to_do(seats):
    with pytest.warns(br.BayesRepairWarning, match="too few effective draws.*Take more draws"):
        fit = br.fit(seats, STANDARD["gpp"], draws=40, progress=False)
    assert not fit.diagnostics.passed
    assert "checks failed" in repr(fit)
    with pytest.warns(br.BayesRepairWarning, match="answers from it are rough"):
        br.forecast(fit, 10)


@pytest.mark.parametrize(
    ("fleet", "model", "message"),
    [
        (fleet_of(([], 10), ([], 20)), br.Model(br.GPP()), "no failure in a total time of 30"),
        (fleet_of(([1], 10)), br.Model(br.Minimal(), BASE), "nothing to fit"),
        ("log.csv", br.Model(br.GPP()), "Expected a Fleet"),
        (fleet_of(([1], 10)), br.GPP(), "Expected a Model"),
        (fleet_of(([3], 10), entry=[2]), br.Model(br.Kijima()), "starts late.*Use Minimal"),
        (fleet_of(([3], 10), entry=[2]), br.Model(br.Markov()), "starts late"),
        (fleet_of(([3], 10), entry=[2]), br.Model(br.CountMemory()), "a known k"),
        (fleet_of(([3], 10), types=[["perfect"]]), br.Model(br.Combined()), "Use Markov"),
        (fleet_of(([3], 10)), br.Model(br.GPP(), covariates=["site"]), "covariate 'site'"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(fleet, model, message):
    with pytest.raises(br.BayesRepairError, match=message):
        br.fit(fleet, model)
