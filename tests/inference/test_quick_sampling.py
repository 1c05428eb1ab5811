"""Importance sampling, and the short runs of NUTS that start at a known mode."""

import os
import time
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import STANDARD
from scipy import stats
from support import fleet_of, slow_except

import bayesrepair as br
from bayesrepair.inference import compiled, problem, sampling
from bayesrepair.inference.density import Mode
from bayesrepair.inference.importance import importance_sample
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import is_approximate

SETTINGS = sampling.first_settings(1)


def quickly(problem):
    return sampling.posterior(problem, sampling.Effort.QUICK_OR_NONE, SETTINGS)


def assert_alike(fit, reference):
    for name, draws in reference.posterior.items():
        ours, spread = fit.posterior[name], float(draws.std())
        assert float(ours.mean()) == pytest.approx(float(draws.mean()), abs=0.1 * spread), name
        assert float(ours.std()) == pytest.approx(spread, rel=0.1), name


@pytest.mark.parametrize("failures", [1, 8, 3000])
def test_a_constant_rate_has_its_gamma_posterior(failures):
    fleet = fleet_of((np.linspace(1, 99, failures), 100))
    model = br.Model(br.Minimal(), br.Constant(br.Gamma(2, 30)))
    draws = quickly(Problem(fleet, model)).posterior["rate"]
    exact = stats.gamma(2 + failures, scale=1 / 130)
    assert stats.kstest(draws.values.ravel(), exact.cdf).statistic < 0.025


@pytest.mark.parametrize("name", slow_except(STANDARD, "minimal", "gpp"))
def test_it_agrees_with_nuts_on_the_valve_seats(seats, name):
    reference = br.fit(seats, STANDARD[name], draws=5000, seed=1, progress=False)
    assert_alike(quickly(Problem(seats, STANDARD[name])), reference)


@pytest.mark.parametrize("seed", range(3))
def test_exploring_finds_mass_that_lies_away_from_the_known_mode(seed):
    # A narrow peak with a fifth of the mass, and a wider one that is 12 of its deviations away.
    near = stats.multivariate_normal(np.zeros(4), 0.02**2)
    far = stats.multivariate_normal([0.24, 0, 0, 0], 0.03**2)

    def terms(points):
        prior = -0.5 * (points**2).sum(axis=1)
        return prior, np.logaddexp(near.logpdf(points), np.log(4) + far.logpdf(points)) - prior

    density, known = (
        SimpleNamespace(priors="abcd", terms=terms),
        Mode(near.mean, 0.02 * np.eye(4), 0),
    )
    found = importance_sample(density, [known], 4000, np.random.default_rng(seed), explore=True)
    assert found.weights[found.points[:, 0] > 0.1].sum() == pytest.approx(0.8, abs=0.02)


def test_an_approximate_fit_says_so_and_can_be_saved(seats, tmp_path):
    fit = quickly(Problem(seats, STANDARD["gpp"]))
    fit.save(tmp_path / "fit.nc")
    opened = br.load(tmp_path / "fit.nc")
    assert is_approximate(opened)
    assert "R-hat does not apply" in (text := " ".join(repr(opened).split()))
    assert "R-hat 1.0" not in text
    assert "importance sampling" in repr(opened)
    np.testing.assert_array_equal(opened.posterior["alpha"], fit.posterior["alpha"])


def test_a_summed_out_parameter_is_left_to_nuts(seats):
    with pytest.raises(br.BayesRepairError, match="Importance sampling failed"):
        quickly(Problem(seats, br.Model(br.CountMemory())))


def test_short_chains_are_added_until_they_pass(seats, monkeypatch):
    monkeypatch.setattr(sampling, "LONG_STEP", 0)
    monkeypatch.setattr("bayesrepair.inference.diagnostics.LEAST_ESS", 1200)
    fit = sampling.posterior(Problem(seats, STANDARD["minimal"]), sampling.Effort.THRIFTY, SETTINGS)
    chains = fit.posterior["shape"].values
    assert len(chains) > 2
    assert len(np.unique(chains[:, -1])) == len(chains)
    assert_alike(fit, br.fit(seats, STANDARD["minimal"], draws=5000, progress=False))


def test_a_fit_that_runs_off_to_zero_is_refused(monkeypatch):
    # With each failure recorded three times, a renewal process does best with a shape near 0.
    monkeypatch.setattr(problem, "LONG_STEP", 0)
    ages = np.cumsum(np.random.default_rng(0).integers(1, 4, 1000)).repeat(3)
    with pytest.raises(br.BayesRepairError, match=r"no best fit.*scale runs off to 0"):
        br.fit(fleet_of((ages, ages[-1] + 1)), br.Model(br.Kijima()), progress=False)


def test_old_compiled_models_are_pruned_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_MOST_FILES", 3)
    keys = [f"{'a' * 16}-{digit * 24}" for digit in "01234"]
    for name, days in zip([*keys, "notes.txt"], [90, 31, 3, 2, 1, 400], strict=True):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (time.time() - days * 86400,) * 2)
    compiled._prune(tmp_path / keys[0])
    assert {path.name for path in tmp_path.iterdir()} == {keys[0], *keys[3:], "notes.txt"}
