import numpy as np
import pytest
from scipy import special, stats
from support import fleet_of, until

import bayesrepair as br
from bayesrepair._compat import library
from bayesrepair.checks import held_out
from bayesrepair.checks.comparison import _p_worse
from bayesrepair.inference.importance import smoothed

POISSON = br.Model(br.Minimal(), br.Constant(1))


def predictive(shape, rate, failures, watched):
    """The log density of more failures, when a constant rate has this gamma law."""
    rising = special.gammaln(shape + failures) - special.gammaln(shape)
    return rising + shape * np.log(rate) - (shape + failures) * np.log(rate + watched)


def exact_loo(fleet, shape, rate):
    n, t = fleet.internal.counts, fleet.internal.end
    return predictive(shape + n.sum() - n, rate + t.sum() - t, n, t)


def near(value, seed=0):
    return value * np.random.default_rng(seed).lognormal(0, 0.02, 200)


def test_smoothed_weights_follow_the_ratios():
    ratios = np.random.default_rng(0).normal(0, 0.5, (3, 1000))
    log_weights, k = smoothed(ratios)
    np.testing.assert_allclose(log_weights, special.log_softmax(ratios, axis=1), atol=0.5)
    np.testing.assert_allclose(np.exp(log_weights).sum(axis=1), 1)
    assert (k < 0.5).all()


def test_scores_match_arviz(seat_fit):
    fit = seat_fit("minimal")
    theirs = library("arviz").loo(fit.idata, pointwise=True)
    each = theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i
    ours = held_out.by_unit(fit, refit=False)
    np.testing.assert_allclose(ours.pointwise, each, atol=0.08)
    assert ours.pointwise.sum() == pytest.approx(float(each.sum()), abs=3 * ours.error)


@pytest.mark.parametrize("units", [15, 1000, 40_000])
def test_scores_match_exact_refits_within_their_stated_error(conjugate, units):
    fleet = br.simulate(POISSON, units=units, until=2, seed=1)
    found, exact = held_out.by_unit(conjugate(fleet, 2, 2), False), exact_loo(fleet, 2, 2)
    assert found.error < 0.15
    assert found.pointwise.sum() == pytest.approx(exact.sum(), abs=3 * found.error)
    np.testing.assert_allclose(found.pointwise, exact, atol=0.1)


@pytest.mark.slow
def test_a_subsample_of_draws_states_its_error(conjugate):
    fleet = br.simulate(POISSON, units=40_000, until=1, seed=1)
    found = br.compare(conjugate(fleet, 2, 2), conjugate(fleet, 1, 1))
    assert "Monte Carlo standard error" in repr(found)
    assert found.winner is None


def test_a_unit_with_much_sway_is_refitted_or_reported(conjugate):
    fleet = fleet_of(*[([0.5], 1)] * 11, (np.linspace(1, 199, 500), 200))
    fits = {"a": conjugate(fleet, 2, 2), "b": conjugate(fleet, 3, 2)}
    assert "unreliable" in repr(rough := br.compare(fits, refit=False))
    assert rough.pareto_k.max() > 0.7
    assert "refitting" in repr(br.compare(fits))

    fleet = fleet_of(*[([0.5], 1)] * 11, (np.linspace(1, 199, 220), 200))
    found = held_out.by_unit(conjugate(fleet, 2, 2), refit=True)
    assert found.refits == 1
    assert found.pointwise[-1] == pytest.approx(exact_loo(fleet, 2, 2)[-1], abs=3 * found.error)


def test_of_units_with_equal_sway_the_first_are_smoothed_and_refitted(conjugate, monkeypatch):
    def with_tied_k(ratios):
        return smoothed(ratios)[0], np.resize([0.1, 0.9], len(ratios))

    monkeypatch.setattr(held_out, "smoothed", with_tied_k)
    fleet = fleet_of(*[([], 1), ([0.2, 0.5, 0.7], 1)] * 300)
    found = held_out.by_unit(conjugate(fleet, 2, 2), refit=True)
    # Of the kind that sways the fit most, 200 are smoothed, and every other one has a high k.
    swaying = np.flatnonzero(np.isfinite(found.pareto_k))
    first = np.arange(swaying[0], 400, 2)
    assert list(swaying) == list(np.delete(first, [1, 3, 5, 7, 9]))


@pytest.mark.parametrize("name", ["halfbeak", "grampus"])
def test_later_failures_are_scored_as_the_closed_form_does(conjugate, name):
    fleet = br.dataset(name)
    found = br.compare({"a": conjugate(fleet, 1, 500), "b": conjugate(fleet, 2, 500)})
    cuts = held_out.cuts_of(fleet.internal)
    seen = np.searchsorted(fleet.internal.ages, cuts, "right")
    exact = predictive(1 + seen[:-1], 500 + cuts[:-1], np.diff(seen), np.diff(cuts))
    error = float(found.monte_carlo_error.sel(model="a"))
    assert float(found.elpd.sel(model="a")) == pytest.approx(exact.sum(), abs=3 * error)
    assert found.method == "leave-future-out"
    assert "too few to leave one out" in repr(found)


@pytest.mark.parametrize("ages", [[], [1], [5], [0, 0], [1, 2, 3]])
def test_hardly_any_data_names_no_winner(conjugate, ages):
    fleet = fleet_of((ages, 5))
    found = br.compare(conjugate(fleet, 1, 1), conjugate(fleet, 500, 10))
    assert found.winner is None
    assert np.isfinite(found.elpd).all()


@pytest.mark.slow
def test_the_valve_seats_tie_and_the_simplest_is_recommended(seat_fit):
    found = br.compare({n: seat_fit(n) for n in ("combined", "gpp", "frailty", "minimal")})
    assert (found.winner, found.recommended) == (None, "minimal")
    assert found.fit is seat_fit("minimal")
    assert found.tied.all()
    assert (np.diff(found.elpd) <= 0).all()
    assert "cannot tell harmful repair from differences between units" in repr(found)
    assert "harmful" not in repr(br.compare(seat_fit("minimal"), seat_fit("gpp")))


def test_a_clear_winner_is_named_unless_its_sampler_failed(by_hand):
    fleet = br.simulate(br.Model(br.Minimal(), br.PowerLaw(3, 1)), units=60, until=1.5)
    flat = by_hand(fleet, br.Model(br.Minimal(), br.Constant()), {"rate": near(2.25)})
    rising = br.Model(br.Minimal()), {"shape": near(3), "scale": near(1, 1)}
    assert br.compare({"flat": flat, "rising": by_hand(fleet, *rising)}).winner == "rising"
    found = br.compare({"flat": flat, "rising": by_hand(fleet, *rising, divergences=9)})
    assert (found.winner, found.recommended) == (None, "rising")
    assert "checks failed for rising" in repr(found)


def test_the_chance_of_being_worse_allows_for_skew():
    # One gap of 9 against n of -1 gives P(9·Exp > Gamma(n)) = (9/10)^n.
    assert _p_worse(np.array([9.0] + [-1.0] * 11), 0) == pytest.approx(0.9**11, abs=0.025)
    many = np.random.default_rng(0).normal(0.01, 1, 10_000)
    assert _p_worse(many, 0) == pytest.approx(stats.norm.cdf(many.sum() / 100), abs=0.025)


@pytest.mark.parametrize("alpha", [0, 1])
def test_recorded_types_are_scored_on_equal_terms(by_hand, alpha):
    fleet = br.simulate(br.Model(br.Combined(alpha, 0.4), br.Constant(1)), units=200, until=2)
    rate = {"rate": near(fleet.n_failures / 400)}
    blind = by_hand(fleet, br.Model(br.Minimal(), br.Constant()), rate)
    values = {"rate": near(1) if alpha else rate["rate"], "p": near(0.4, 1)}
    reading = by_hand(fleet, br.Model(br.Combined(alpha), br.Constant()), values)
    found = br.compare({"reading": reading, "blind": blind})
    assert "recorded repair types" in repr(found)
    assert found.recommended == ("reading" if alpha else "blind")
    assert alpha or abs(found.difference).max() < 3


def test_types_by_chance_are_a_polya_urn():
    fleet = fleet_of(([1, 2], 3), ([1], 3), types=[["harmful", "minimal"], ["harmful"]])
    np.testing.assert_allclose(
        np.exp(held_out.types_by_unit(fleet.internal)), [2.5 / 4 * 1.5 / 5, 2.5 / 5]
    )
    np.testing.assert_allclose(np.exp(held_out.types_by_step(fleet.internal)), [1.5 / 5])


def test_bad_input_is_refused(conjugate, seats):
    fit = conjugate(seats, 1, 500)
    with pytest.raises(br.BayesRepairError, match="different data"):
        br.compare(fit, conjugate(until(seats, 500), 1, 500))
    with pytest.raises(br.BayesRepairError, match="two or more"):
        br.compare([fit])
    with pytest.raises(br.BayesRepairError, match="not Model"):
        br.compare(fit, POISSON)
    assert len(br.compare(fit, fit).fits) == 2
