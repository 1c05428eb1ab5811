import numpy as np
import pytest
from support import fit_of

import bayesrepair as br
from bayesrepair.checks import held_out
from bayesrepair.inference.coordinates import log_prior
from bayesrepair.model.model import sampled_priors


def _conjugate(fleet, model):
    """The exact posterior of a constant rate under a gamma prior."""
    prior, watched = model.baseline.rate, (fleet.internal.end - fleet.internal.entry).sum()
    rng = np.random.default_rng(fleet.n_failures)
    rate = rng.gamma(prior.shape + fleet.n_failures, 1 / (prior.rate + watched), 1000)
    fit = fit_of(fleet, model, {"rate": rate})
    log_likelihood = fleet.n_failures * np.log(rate) - watched * rate
    fit.internal.stats["lp"] = log_likelihood + log_prior(sampled_priors(model), {"rate": rate})
    return fit


@pytest.fixture
def by_hand():
    return fit_of


@pytest.fixture
def conjugate(monkeypatch):
    """Fits a constant rate exactly, given a fleet and the gamma prior's shape and rate."""
    monkeypatch.setattr(held_out, "fit_again", lambda fit, fleet: _conjugate(fleet, fit.model))
    return lambda fleet, *prior: _conjugate(
        fleet, br.Model(br.Minimal(), br.Constant(br.Gamma(*prior)))
    )
