"""The PyTensor form of each likelihood, against finite differences of its NumPy form."""

import math

import numpy as np
import pymc
import pytensor
import pytensor.tensor as pt
import pytest
from support import (
    BASELINE,
    FRAILTIES,
    LATE_REPAIRS,
    REPAIRS,
    prepared,
    reference_fleet,
    slow_except,
)
from terms import ALL, fleet_with_terms, model_with

import bayesrepair as br
from bayesrepair.inference import compression, graph
from bayesrepair.model.model import model_name, with_values
from bayesrepair.model.parts import parameters_of
from bayesrepair.model.process import Process

COVARIATES = {"load": [0.5, -1.0, 2.0]}
FLEET = reference_fleet(renewals=[[1.3], [], []], covariates=COVARIATES)
LATE = reference_fleet(entry=[0.3, 1.0, 0.0], covariates=COVARIATES)


def assert_gradient(model, fleet, compressed=False, rewritten=False):
    start = {p.name: p.value for p in parameters_of(model) if isinstance(p.value, float)}
    start.pop("c", None)
    process, data = prepared(model, fleet)
    data = compression.compress(process, data) if compressed else data
    variables = {name: pt.dscalar() for name in start}
    total = graph.total(Process(with_values(model, variables)), graph.as_tensors(data, "test"))
    total = pymc.pytensorf.rewrite_pregrad(total) if rewritten else total
    outputs = [total, *pytensor.grad(total, list(variables.values()))]
    mode = pytensor.compile.mode.Mode(linker="py", optimizer=None)
    with np.errstate(all="ignore"):
        value, *gradient = pytensor.function(list(variables.values()), outputs, mode=mode)(
            *start.values()
        )
    assert value == pytest.approx(graph.total(process, data), abs=1e-9)
    for (name, x), found in zip(start.items(), gradient, strict=True):
        up, down = (
            graph.total(Process(with_values(model, {name: x + step})), data)
            for step in (1e-5, -1e-5)
        )
        assert found == pytest.approx((up - down) / 2e-5, abs=1e-6, rel=1e-6), name


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("frailty", slow_except(["none", "gamma"], "gamma"))
def test_every_repair(repair, frailty):
    assert_gradient(br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty], {"load": 0.2}), FLEET)


@pytest.mark.parametrize(
    "repair",
    slow_except(
        ["minimal", "combined", "count memory by unit", "perfect", "kijima 1", "kijima 2"],
        "kijima 1",
    ),
)
def test_every_term(repair):
    # No segment ends at this knot, where a piece's two sides would each claim the slope.
    baseline = br.PowerLaw(0.7, 1.2) + br.Piecewise([1.17], [0.5, 2]) + br.LogLinear(-1.0, 0.3)
    model = model_with(ALL, REPAIRS[repair], baseline, FRAILTIES["gamma"])
    unread = ["drift_step", "drift_shock", "drift_season", "site_spread"]  # by a likelihood
    assert_gradient(with_values(model, dict.fromkeys(unread)), fleet_with_terms())


@pytest.mark.slow
@pytest.mark.parametrize("repair", LATE_REPAIRS)
def test_late_entry(repair):
    assert_gradient(br.Model(REPAIRS[repair], BASELINE, FRAILTIES["gamma"]), LATE)


@pytest.mark.parametrize(
    "model",
    [
        br.Model(br.Combined(0.5, 0.4), BASELINE, FRAILTIES["log-normal"]),
        br.Model(br.Markov(0.3, 0.6), BASELINE, FRAILTIES["classes"]),
        br.Model(br.CountMemory(0.5, br.Geometric(2)), BASELINE, FRAILTIES["gamma"]),
        br.Model(br.TimeMemory(0.5, br.Exponential(1)), BASELINE),
        br.Model(br.Kijima(0.5), br.LogLinear(-0.3, 0.4)),
        br.Model(br.GPP(0.2), br.Piecewise([1.2], [0.5, 2]) + br.PowerLaw(0.5, 3)),
        br.Model(br.Perfect(), br.PowerLaw(0.7, 1), initial_age=2),
        br.Model(br.Perfect(), BASELINE, FRAILTIES["gamma"], initial_age=math.inf),
        br.Model(br.Minimal(), BASELINE, FRAILTIES["gamma"], initial_age=br.Gamma(2, 1)),
    ],
    ids=lambda model: model_name(model),
)
def test_the_other_parts(model):
    assert_gradient(model, FLEET)


@pytest.mark.parametrize(
    ("repair", "types"),
    [
        ("combined", [["harmful", "minimal", None, "harmful"], [], ["minimal", None]]),
        ("combined", [["harmful", "minimal", "minimal", "harmful"], [], ["minimal", "harmful"]]),
        ("markov", [["minimal", "perfect", None, "minimal"], [], [None, "perfect"]]),
    ],
)
def test_recorded_types(repair, types):
    assert_gradient(br.Model(REPAIRS[repair], BASELINE), reference_fleet(types))


@pytest.mark.parametrize(("repair", "frailty"), [("gpp", "none"), ("minimal", "log-normal")])
def test_the_compressed_form(repair, frailty):
    model = br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty], {"load": 0.2})
    assert_gradient(model, reference_fleet(covariates=COVARIATES), compressed=True)


@pytest.mark.parametrize(("repair", "frailty"), [("minimal", "log-normal"), ("markov", "gamma")])
def test_after_pymc_has_rewritten_the_graph(repair, frailty):
    # The rewrite drops PyTensor's marks that stop a gradient.
    assert_gradient(br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty]), FLEET, rewritten=True)
