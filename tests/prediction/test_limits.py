"""Counts that are too large for a table are refused, and those just within it are right."""

import pytest
from scipy import stats

import bayesrepair as br

STEADY = br.Model(br.Minimal(), br.Constant(1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (STEADY, "65,536"),
        (br.Model(br.GPP(0.1), br.PowerLaw(0.8, 2), br.GammaFrailty(0.3)), "65,536"),
        (br.Model(br.Perfect(), br.Constant(1)), "65,536"),
        (br.Model(br.Perfect(), br.PowerLaw(2, 1)), "10,000"),
        (br.Model(br.Kijima(0.5), br.PowerLaw(0.9, 1)), "10,000"),
    ],
)
def test_a_billion_failures_are_refused_with_the_limit(model, limit):
    with pytest.raises(br.BayesRepairError, match=f"a unit would have more than {limit} failures"):
        br.counts(model, 1e9)


def test_an_absurd_horizon_is_refused(seat_fit):
    with pytest.raises(br.BayesRepairError, match="more than 65,536 failures"):
        br.forecast(seat_fit("gpp"), 1e12)


def test_so_is_a_total_that_no_table_holds():
    with pytest.raises(br.BayesRepairError, match="the fleet would have more than 4,194,304"):
        br.forecast(STEADY, 50_000, br.simulate(STEADY, 100, 1))


def test_a_count_within_the_limit_is_exact():
    assert br.counts(STEADY, 60_000).upper == stats.poisson(60_000).ppf(0.95)


def test_a_steep_rate_is_no_bar_where_repairs_renew():
    # Λ(300) is 27 million, but a renewal process has about 300 / Γ(4/3) failures.
    found = br.counts(br.Model(br.Perfect(), br.PowerLaw(3, 1)), 300)
    assert float(found.expected) == pytest.approx(300 / 0.89298, rel=0.005)
