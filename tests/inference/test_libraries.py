"""Where we lean on ArviZ, nutpie, numba and PyTensor, and where they differ or may change."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import STANDARD
from scipy import special
from support import fit_of, prepared

import bayesrepair as br
from bayesrepair import _compat
from bayesrepair.checks import held_out
from bayesrepair.inference import compiled
from bayesrepair.inference.importance import most_k, smoothed

FIT = """
import hashlib, sys
import bayesrepair as br
fit = br.fit(br.dataset("valve_seats"), br.Model(br.GPP()), seed=1, progress=False)
print(hashlib.sha256(fit.posterior.to_array().values.tobytes()).hexdigest())
"""


def python(script, cwd=None, **environment):
    kept = {key: x for key, x in (os.environ | environment).items() if x is not None}
    done = subprocess.run(
        [sys.executable, "-c", script], env=kept, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
def test_a_model_with_four_possible_values_can_be_compared(seats, seat_fit):
    def model(k):
        return br.Model(br.CountMemory(0.5, k), br.PowerLaw(1.3, 650))

    found = br.compare(br.fit(seats, model(br.DiscreteUniform(1, 4))), seat_fit("minimal"))
    each = np.array([br.log_likelihood(model(k), seats) for k in range(1, 5)])
    whole = each.sum(axis=1, keepdims=True)
    exact = special.logsumexp(whole) - special.logsumexp(whole - each, axis=0)
    assert float(found.elpd.sel(model="CountMemory repair")) == pytest.approx(exact.sum(), abs=0.1)


@pytest.mark.parametrize("size", [1, 2, 5, 20])
def test_very_few_draws_keep_their_plain_weights(size):
    ratios = np.random.default_rng(0).normal(size=(3, size))
    log_weights, k = smoothed(ratios)
    np.testing.assert_allclose(log_weights, special.log_softmax(ratios, axis=1))
    assert not np.isnan(k).any()


@pytest.mark.parametrize("sign", [1, -1])
def test_smoothing_finds_a_known_tail_whichever_sign_arviz_takes(sign, monkeypatch):
    real = _compat._psislw
    monkeypatch.setattr(_compat, "_psislw", lambda values: real(sign * values))
    monkeypatch.setattr(_compat, "_psislw_sign", _compat._psislw_sign.__wrapped__)
    ratios = -0.5 * np.log((np.arange(4000) + 0.5) / 4000)  # a Pareto's quantiles, with k = 0.5
    (log_weights,), (k,) = smoothed(ratios[None])
    assert k == pytest.approx(0.5, abs=0.03)
    np.testing.assert_allclose(log_weights, special.log_softmax(ratios), atol=0.05)


def test_the_limit_on_pareto_k_falls_with_the_draws(seats, monkeypatch):
    assert [most_k(size) for size in (100, 1000, 4000)] == pytest.approx([1 / 2, 2 / 3, 0.7])
    monkeypatch.setattr(held_out, "smoothed", lambda x: (smoothed(x)[0], np.full(len(x), 0.6)))
    for size, unreliable in (100, 41), (1000, 0):
        rates = np.linspace(0.0015, 0.0025, size)
        fit = fit_of(seats, br.Model(br.Minimal(), br.Constant()), {"rate": rates})
        assert held_out.by_unit(fit, refit=False).unreliable == unreliable


@pytest.mark.slow
@pytest.mark.libraries
def test_a_seed_gives_the_same_draws_on_the_first_run_on_later_ones_and_with_float32(tmp_path):
    cache = {"BAYESREPAIR_CACHE": str(tmp_path)}
    first = python(FIT, **cache, PYTENSOR_FLAGS="floatX=float32")
    assert len(list(tmp_path.iterdir())) == 1
    assert first == python(FIT, **cache) == python(FIT)


@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.parametrize("units", [50, 100_000])
def test_the_code_is_kept_for_a_fleet_of_any_size_and_holds_none_of_its_data(
    units, seat_fit, monkeypatch, tmp_path
):
    """Numba writes a small constant array into the code, and a large one's address."""
    model = seat_fit("minimal").model
    monkeypatch.setattr(compiled, "_loaded", {})
    monkeypatch.setenv("BAYESREPAIR_CACHE", str(tmp_path))
    ends = np.random.default_rng(0).uniform(1, 2, units)
    rows = {"unit": [*range(units)] * 2, "time": np.append(ends / 2, ends)}
    fleet = br.read(pd.DataFrame(rows | {"event": np.repeat(["failure", "end"], units)}))
    compiled.compiled_for(model, prepared(model, fleet)[1], progress=False)
    (kept,) = tmp_path.iterdir()
    code = kept.read_bytes()
    assert not any(age.tobytes() in code for age in ends[:50])


@pytest.mark.slow
@pytest.mark.libraries
def test_a_nutpie_with_other_fields_is_used_as_it_is(seats, seat_fit, monkeypatch, tmp_path):
    usual = seat_fit("minimal").summary()
    monkeypatch.setattr(_compat, "COMPILED_FUNCTIONS", ("a_field_that_was_renamed",))
    monkeypatch.setattr(compiled, "_loaded", {})
    monkeypatch.setenv("BAYESREPAIR_CACHE", str(tmp_path))
    fit = br.fit(seats, STANDARD["minimal"], progress=False)
    assert fit.diagnostics.passed
    assert (abs(fit.summary()["mean"] - usual["mean"]) < 0.15 * usual["sd"]).all()
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.libraries
def test_it_works_with_no_home_and_a_package_folder_that_cannot_be_written(tmp_path, seat_fit):
    # A file stands where each folder would be, which stops even the superuser.
    package = tmp_path / "bayesrepair"
    shutil.copytree(Path(br.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for file in package.rglob("__init__.py"):
        file.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    seat_fit("minimal").save(tmp_path / "fit.nc")
    script = """
import bayesrepair as br
from bayesrepair._compat import library
assert br.__file__.startswith(__import__("os").getcwd())
print(br.forecast(br.load("fit.nc"), 365).total_median, library("pymc").__name__)
"""
    unset = dict.fromkeys(["XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "PYTENSOR_FLAGS", "MPLCONFIGDIR"])
    said = python(script, tmp_path, HOME=str(tmp_path / "home"), BAYESREPAIR_CACHE="off", **unset)
    assert said.split() == [str(br.forecast(seat_fit("minimal"), 365).total_median), "pymc"]


@pytest.mark.slow
@pytest.mark.libraries
def test_arviz_gets_no_stamp_file_for_processes_to_race_over(tmp_path):
    # Another process has just renamed the shared scratch file, as far as ArviZ 0.23 can tell.
    (tmp_path / "arviz/daily_warning.tmp").mkdir(parents=True)
    script = "from bayesrepair._compat import library; library('arviz')"
    python(script, XDG_CACHE_HOME=str(tmp_path))
    assert not (tmp_path / "arviz/daily_warning").exists()
