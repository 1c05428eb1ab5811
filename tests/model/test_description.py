"""Describing a model: priors, printing, and what is refused."""

import dataclasses
import json
import math

import numpy as np
import pytest
from scipy import stats
from support import BASELINE, FRAILTIES, REPAIRS

import bayesrepair as br
from bayesrepair.inference.coordinates import coordinates_of
from bayesrepair.model.model import sampled_priors, with_priors_for
from bayesrepair.model.priors import distribution
from bayesrepair.model.spec import from_spec, to_spec


@pytest.mark.parametrize(
    ("prior", "lower", "upper"),
    [
        (br.PowerLaw(shape=br.Between(1, 3, 0.8)).shape, 1, 3),
        (br.Combined(p=br.Between(0.02, 0.3, 0.8)).p, 0.02, 0.3),
        (br.LogLinear(intercept=br.Between(-9, -2, 0.8)).intercept, -9, -2),
    ],
)
def test_a_range_has_its_probability_and_equal_tails(prior, lower, upper):
    np.testing.assert_allclose(distribution(prior).cdf([lower, upper]), [0.1, 0.9], atol=1e-8)


def test_the_samplers_coordinates_keep_the_prior(seats):
    model = with_priors_for(br.Model(br.Combined(), BASELINE, br.LogNormalFrailty()), seats)
    laws, rng = sampled_priors(model), np.random.default_rng(0)
    raw = {"p": distribution(laws["p"]).rvs(5000, random_state=rng)}
    for coordinate in (c for c in coordinates_of(model) if c.power):
        law = laws[coordinate.name]
        x = rng.normal(size=5000) * coordinate.spread(law, raw)
        raw[coordinate.name] = coordinate.value(x, raw)
        assert stats.kstest(raw[coordinate.name], distribution(law).cdf).pvalue > 1e-3
        np.testing.assert_allclose(coordinate.position(law, raw)[0], abs(x))
    assert set(raw) == {"alpha", "p", "sigma"}
    assert abs(stats.spearmanr(raw["alpha"], raw["p"]).statistic) < 4 / math.sqrt(5000)


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize("repair", REPAIRS)
def test_a_model_survives_json(repair, frailty, seats):
    model = br.Model(REPAIRS[repair], br.Piecewise() + br.LogLinear(), FRAILTIES[frailty])
    model = with_priors_for(model, seats)
    assert from_spec(json.loads(json.dumps(to_spec(model)))) == model


def test_a_model_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        br.Model(br.GPP()).repair.alpha = 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: br.GPP(-1), "alpha must be 0 or more"),
        (lambda: br.GPP(br.Normal(0, 1)), "values that alpha cannot take"),
        (lambda: br.Combined(p=1.2), "p must lie from 0 to 1"),
        (lambda: br.GPP(br.Logistic()), "alpha must be a finite number"),
        (lambda: br.Combined(p=br.PowerLaw()), "p must be a finite number"),
        (lambda: br.PowerLaw(shape=math.nan), "finite number"),
        (lambda: br.CountMemory(k=2.5), "whole number"),
        (lambda: br.CountMemory(k=br.Gamma(1, 1)), "Use Geometric"),
        (lambda: br.TimeMemory(c=3, per_unit=True), "give its distribution"),
        (lambda: br.Kijima(kind=3), "1 or 2"),
        (lambda: br.Between(3, 1), "lower must be less"),
        (lambda: br.Between(1, 3, 90), "Write 90% as 0.9"),
        (lambda: br.Piecewise([5, 2]), "must increase"),
        (lambda: br.Subpopulations(weights=[0.5, 0.6]), "sum to 1"),
        (lambda: br.Subpopulations(levels=[1, 0.5]), "must increase"),
        (lambda: br.Model(br.GPP), "with its brackets"),
        (lambda: br.Model(br.GPP(), br.GammaFrailty()), "must be a baseline"),
        (lambda: br.Model(br.GPP(), initial_age=math.inf), "no steady state"),
        (lambda: br.counts(br.Model(br.GPP()), 1), "alpha, shape, scale are unknown"),
    ],
)
def test_a_bad_description_names_its_fault(make, message):
    with pytest.raises(br.BayesRepairError, match=message):
        make()
