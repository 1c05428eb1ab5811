"""What a history says: about its repairs, and about the parameters."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import BASELINE, FRAILTIES, REPAIRS, fleet_of

import bayesrepair as br
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import with_priors_for, with_values
from bayesrepair.model.parts import parameters_of


@pytest.mark.parametrize("frailty", ["none", "gamma", "classes"])
@pytest.mark.parametrize(("repair", "special"), [("combined", "harmful"), ("markov", "perfect")])
def test_repair_types_match_enumeration(repair, special, frailty):
    model, history = (
        br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty]),
        ([0.4, 1.1, 1.3, 2], 3),
    )
    labels = [(a, "minimal", b, c) for a, b, c in itertools.product(["minimal", special], repeat=3)]
    weight = np.exp(br.log_likelihood(model, fleet_of(*[history] * 8, types=labels)).values)
    found = br.repair_types(model, fleet_of(history, types=[[None, "minimal", None, None]]))
    np.testing.assert_allclose(
        found[f"p_{special}"], weight @ (np.array(labels) == special) / weight.sum(), atol=1e-7
    )


@pytest.mark.parametrize(
    ("asked", "shape", "rate"),
    [
        (fleet_of(([1, 2, 3], 4)), 6, 5),  # the fitted unit
        (fleet_of(([1, 2, 3, 4.5, 5], 6)), 8, 7),  # the same, later
        (fleet_of(([0.5], 2)), 7, 7),  # another unit with the same name
    ],
)
def test_only_what_is_new_in_a_history_updates_the_posterior(asked, shape, rate):
    # A Gamma(6, 5) posterior for a constant rate stays gamma, and predicts a negative binomial.
    values = {"rate": stats.gamma(6, scale=1 / 5).ppf((np.arange(500) + 0.5) / 500)}
    draws = Source.single(br.Model(br.Minimal(), br.Constant()), values, fleet_of(([1, 2, 3], 4)))
    found, exact = (
        br.forecast(draws, 2, asked),
        stats.nbinom.pmf(range(8), shape, rate / (rate + 2)),
    )
    np.testing.assert_allclose(found.pmf[0, :8], exact, atol=3e-4)
    np.testing.assert_allclose(found.total_pmf[:8], exact, atol=3e-4)


def test_units_share_the_parameters_in_a_total():
    values = {"rate": stats.gamma(6, scale=1 / 5).ppf((np.arange(500) + 0.5) / 500)}
    fleet = fleet_of(*[([], 1)] * 10)
    found = br.forecast(Source.single(br.Model(br.Minimal(), br.Constant()), values, fleet), 2)
    exact = stats.nbinom(6, 5 / 25)
    assert (found.total_lower, found.total_upper) == exact.interval(0.9)


@pytest.mark.slow
@pytest.mark.parametrize("repair", REPAIRS)
def test_a_posterior_of_one_point_answers_as_the_known_model_does(repair):
    known = br.Model(REPAIRS[repair], BASELINE)
    fleet = br.simulate(known, 5, 2)
    values = {p.name: np.full(3, p.value) for p in parameters_of(known)}
    draws = Source.single(
        with_priors_for(with_values(known, dict.fromkeys(values)), fleet), values, fleet
    )
    for ask in (lambda x: br.forecast(x, 1, fleet), lambda x: br.counts(x, [3])):
        found = ask(draws)
        # Where counts are simulated, there are 1,200 paths for each unit.
        tolerance = 1e-9 if draws.is_exact else 0.1
        np.testing.assert_allclose(found.expected, ask(known).expected, rtol=tolerance)
    assert br.simulate(draws).n_units == 5


def test_extrapolation_counts_age_from_the_last_renewal():
    fleet = fleet_of(([1], 10), ([], 3), renewals=[[4, 9], []])
    draws = Source.single(br.Model(br.Minimal(), br.Constant()), {"rate": np.ones(1)}, fleet)
    assert not br.forecast(draws, 2).notes
    assert "age of 6 time units, and no unit was watched past 5" in br.forecast(draws, 3).notes[0]
