import numpy as np
import pytest

import bayesrepair as br
from bayesrepair.checks import held_out
from bayesrepair.inference.coordinates import log_prior
from bayesrepair.inference.diagnostics import Diagnostics


def _by_hand(fleet, model, values, divergences=0):
    """A Fit from draws of parameters that the sampler would move in as they are."""
    values = {name: np.reshape(x, (1, -1)) for name, x in values.items()}
    stats = {"diverging": np.zeros(next(iter(values.values())).shape, bool)}
    model = model._for(fleet)
    return br.Fit(
        fleet, model, Diagnostics(divergences, ()), (), 0, {}, model, values, values, stats
    )


def _conjugate(fleet, model, **_):
    """The exact posterior of a constant rate under a gamma prior."""
    prior, watched = model.baseline.rate, (fleet._end - fleet._entry).sum()
    rng = np.random.default_rng(fleet.n_failures)
    rate = rng.gamma(prior.shape + fleet.n_failures, 1 / (prior.rate + watched), 1000)
    fit = _by_hand(fleet, model, {"rate": rate})
    log_likelihood = fleet.n_failures * np.log(rate) - watched * rate
    fit._stats["lp"] = log_likelihood + log_prior(model._sampled(), {"rate": rate})
    return fit


@pytest.fixture
def by_hand():
    return _by_hand


@pytest.fixture
def conjugate(monkeypatch):
    """Fits a constant rate exactly, given a fleet and the gamma prior's shape and rate."""
    monkeypatch.setattr(held_out, "fit_model", _conjugate)
    return lambda fleet, *prior: _conjugate(
        fleet, br.Model(br.Minimal(), br.Constant(br.Gamma(*prior)))
    )
