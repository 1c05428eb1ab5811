"""The compressed likelihood against the full one, and the cache of compiled models."""

import os
import subprocess
import sys

import numpy as np
import pytest
from conftest import STANDARD
from support import known_model, prepared

import bayesrepair as br
from bayesrepair.inference import compiled, compression
from bayesrepair.inference.result import draws_of
from bayesrepair.model import likelihood
from bayesrepair.model.model import model_name


def gap(model, fleet):
    model, full = prepared(model, fleet)
    return abs(
        compression.total(model, compression.compress(model, full)) - likelihood.total(model, full)
    )


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.3, 1, 3, 8])
@pytest.mark.parametrize("name", ["minimal", "gpp", "frailty"])
def test_they_agree_at_posterior_draws_over_six_orders_of_magnitude(name, shape):
    repair, frailty = {
        "minimal": (br.Minimal(), None),
        "gpp": (br.GPP(0.3), None),
        "frailty": (br.Minimal(), br.GammaFrailty(2)),
    }[name]
    known = br.Model(repair, br.PowerLaw(shape, 1e6 / 5 ** (1 / shape)), frailty)
    fleet = br.simulate(known, 20_000, np.geomspace(1, 1e6, 20_000))
    fit = br.fit(fleet, STANDARD[name], progress=False)
    assert not any("compressed" in note for note in fit.notes)
    (draws,) = draws_of(fit).thinned(5).members
    assert max(gap(known_model(draws, i), fleet) for i in range(5)) < 1e-6


@pytest.mark.parametrize(
    "model",
    [
        br.Model(br.CountMemory(0.4, 2), br.LogLinear(-3, 0.01)),
        br.Model(br.TimeMemory(0.4, 40), br.Piecewise([30, 55], [0.02, 0.06, 0.01])),
        br.Model(br.Combined(0.4, 0.3), br.PowerLaw(0.5, 50) + br.PowerLaw(3, 60)),
        br.Model(br.GPP(0.2), br.Constant(0.03), covariates={"load": 0.3}),
        br.Model(br.Minimal(), br.PowerLaw(2, 50), br.GammaFrailty(1), {"load": 0.3}),
        br.Model(br.Minimal(), br.PowerLaw(2, 50), br.LogNormalFrailty(0.7)),
        br.Model(br.Minimal(), br.PowerLaw(2, 50), br.Subpopulations(None, [0.8, 0.2], [1, 4])),
    ],
    ids=lambda model: model_name(model),
)
def test_they_agree_for_the_other_parts(model):
    covariates = {"load": np.arange(3000) % 3} if model.covariates else None
    assert (
        gap(model, br.simulate(model, 3000, np.linspace(5, 90, 3000), covariates=covariates)) < 1e-6
    )


def test_merging_empty_records_changes_nothing():
    model = br.Model(br.GPP(0.5), br.PowerLaw(2, 200), br.GammaFrailty(1), {"load": 0.3})
    unit = np.arange(600)
    fleet = br.simulate(model, 600, 60 + unit % 5, entry=unit % 2, covariates={"load": unit % 3})
    process, full = prepared(model, fleet)
    merged = compression.merged(process, fleet.internal)
    assert len(merged.copies) == 30 + np.count_nonzero(fleet.internal.counts)
    whole = likelihood.total(process, full)
    assert likelihood.total(process, merged) == pytest.approx(whole, abs=1e-9)


@pytest.mark.slow
def test_a_compression_that_is_off_falls_back_to_the_full_sum(seats, seat_fit, monkeypatch):
    monkeypatch.setattr(compression, "NODES", 2)
    fit = br.fit(seats, STANDARD["minimal"], progress=False)
    assert "so the full one was used" in fit.notes[0]
    exact = seat_fit("minimal").summary()
    error = exact.sd * np.sqrt(1 / exact.ess_bulk + 1 / fit.summary().ess_bulk)
    assert (abs(fit.summary()["mean"] - exact["mean"]) < 4 * error).all()


SCRIPT = """
import sys, bayesrepair as br
fit = br.fit(br.dataset("valve_seats"), br.Model(br.Minimal()), seed=1, progress=False)
print(repr(float(fit.posterior["shape"].mean())), "pymc" in sys.modules)
"""


@pytest.mark.slow
def test_two_processes_with_no_compiler_share_a_cache_and_mend_it(tmp_path, seat_fit):
    environment = os.environ | {"PATH": str(tmp_path), "BAYESREPAIR_CACHE": str(tmp_path / "kept")}

    def start():
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    def finish(process):
        mean, imported_pymc = process.communicate()[0].split()
        assert float(mean) == pytest.approx(
            float(seat_fit("minimal").posterior["shape"].mean()), abs=0.02
        )
        return imported_pymc == "True"

    model = seat_fit("minimal").model
    key = compiled._key(model, compression.compress(*prepared(model, seat_fit("minimal").fleet)))
    (tmp_path / "kept").mkdir()
    (tmp_path / "kept" / key).write_bytes(b"damaged" * 20)
    compiling = [finish(process) for process in (start(), start())]
    assert any(compiling)
    assert [path.name for path in (tmp_path / "kept").iterdir()] == [key]
    assert compiled._restore(tmp_path / "kept" / key).used
    assert not finish(start())


@pytest.mark.slow
@pytest.mark.skipif(os.cpu_count() < 2, reason="it needs a core to spare")
def test_a_first_analysis_leaves_the_compiling_to_another_process(tmp_path):
    script = (
        "import sys, bayesrepair as br\n"
        "found = br.analyze(br.dataset('valve_seats'), progress=False)\n"
        "print(found.recommended, found.fit.diagnostics.passed, 'pymc' in sys.modules)"
    )
    environment = os.environ | {"BAYESREPAIR_CACHE": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, check=True
    )
    assert run.stdout.split() == [b"Minimal", b"True", b"False"]
