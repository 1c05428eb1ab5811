import numpy as np
import pytest
from scipy import stats
from support import fleet_of, until

import bayesrepair as br
from bayesrepair.checks import plug_in
from bayesrepair.checks.backtesting import split
from bayesrepair.model.model import with_priors_for

POISSON = br.Model(br.Minimal(), br.Constant(1))


def test_the_plug_in_power_law_is_the_maximum_likelihood_one(seats):
    found = plug_in.power_law(seats.internal)
    assert (found.shape, found.scale) == pytest.approx((1.399579, 553.643021), rel=1e-5)


def test_the_plug_in_power_law_allows_for_late_entry_and_renewals():
    fleet = fleet_of(([3, 4.5, 5], 6), ([1, 2.5, 5], 5.5), entry=[2, 0], renewals=[[], [3]])
    best = plug_in.power_law(fleet.internal)

    def score(shape, scale):
        model = br.Model(br.Minimal(), br.PowerLaw(best.shape * shape, best.scale * scale))
        return br.log_likelihood(model, fleet).sum()

    assert all(score(*step) < score(1, 1) for step in [(1.01, 1), (0.99, 1), (1, 1.01), (1, 0.99)])


def test_scores_match_the_poisson_law():
    fleet = fleet_of(([1, 2, 7, 7.5], 8), ([3.5], 4), ([], 12))
    found = br.backtest(fleet, POISSON)
    observed, horizon = np.array([2, 1, 0]), np.array([2, 1, 3])
    assert found.observed.values.tolist() == observed.tolist()
    for method, rate in (("model", 1), ("constant rate", 2 / 18)):
        row, law = found.to_frame().loc[method], stats.poisson(rate * horizon)
        lower, upper = law.ppf(0.05), law.ppf(0.95)
        assert row.log_score == pytest.approx(law.logpmf(observed).sum())
        assert row.total_log_score == pytest.approx(stats.poisson(6 * rate).logpmf(3))
        assert row.total_upper == stats.poisson(6 * rate).ppf(0.95)
        assert row.coverage == np.mean((lower <= observed) & (observed <= upper))
        assert row.expected_coverage == pytest.approx(np.mean(law.cdf(upper) - law.cdf(lower - 1)))


def test_a_closing_failure_and_what_follows_a_renewal_are_not_scored():
    fleet = fleet_of(([1, 7, 8], 8), ([6.5, 7.5], 8), ([1], 1.5), renewals=[[], [7], []])
    parts = split(fleet.internal, fleet.internal.end - 2, fleet.internal.end)
    assert parts.observed.tolist() == [1, 1, 1]
    assert parts.horizon.tolist() == [2, 1, 1.5]
    assert len(parts.notes) == 2


def test_the_true_model_covers_as_due_and_beats_its_rivals():
    truth = br.Model(br.Minimal(), br.PowerLaw(2, 1), br.GammaFrailty(1))
    found = br.backtest(br.simulate(truth, units=2000, until=3), truth)
    own = found.to_frame().loc["model"]
    assert own.coverage == pytest.approx(own.expected_coverage, abs=0.02)
    assert "better than a plug-in power law" in repr(found)


def test_a_loss_is_reported():
    found = br.backtest(
        br.simulate(POISSON, units=100, until=8), br.Model(br.Minimal(), br.Constant(3))
    )
    assert "lies below" in repr(found)
    assert "worse than a constant rate" in repr(found)


def test_the_refit_sees_nothing_of_the_hidden_part(seat_fit, seats):
    found = br.backtest(seat_fit("minimal"), holdout=0.3)
    earlier = until(seats, seats.internal.end - 0.3 * seats.internal.end)
    assert found.fit.fleet.internal.same_histories(earlier.internal)
    assert found.fit.model == with_priors_for(br.Model(br.Minimal()), earlier)
    assert found.total_observed == 48 - earlier.n_failures


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": None}, "a Fleet and a Model"),
        ({"holdout": 25}, "between 0 and 1"),
        ({"holdout": 0.2, "horizon": 3}, "not both"),
        ({"horizon": -1}, "greater than 0"),
        ({"horizon": 5000}, "Hide less"),
    ],
)
def test_bad_input_is_refused(seats, options, words):
    with pytest.raises(br.BayesRepairError, match=words):
        br.backtest(seats, **{"model": POISSON} | options)
