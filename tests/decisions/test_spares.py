import numpy as np
import pytest
from scipy import stats
from support import BASELINE, fleet_of

import bayesrepair as br
from bayesrepair.inference.draws import Source


def test_poisson_demand():
    plan = br.spares(br.Model(br.Minimal(), br.Constant(0.1)), 20, units=7, service_level=0.99)
    demand, counts = stats.poisson(14), np.arange(200)
    assert (plan.stock, plan.coverage) == pytest.approx((demand.ppf(0.99), demand.cdf(plan.stock)))
    row = plan.to_frame().loc[16]
    assert row.shortage == pytest.approx(demand.pmf(counts) @ np.maximum(counts - 16, 0))
    assert row.left_over == pytest.approx(demand.pmf(counts) @ np.maximum(16 - counts, 0))


def test_units_share_the_uncertain_rate():
    rates = stats.gamma(4, scale=0.25).ppf((np.arange(300) + 0.5) / 300)
    draws = Source.single(br.Model(br.Minimal(), br.Constant()), {"rate": rates}, None)
    assert br.spares(draws, 1, units=20).stock == stats.nbinom(4, 4 / 24).ppf(0.95)


def test_the_stock_follows_each_history():
    model = br.Model(br.GPP(0.5), br.Constant(1))
    plan = br.spares(model, 1, fleet=fleet_of(([0.2, 0.5, 0.9], 1), ([], 2)))
    assert plan.stock == stats.nbinom(2 + 3 + 2, np.exp(-0.5)).ppf(0.95)


@pytest.mark.slow
def test_simulated_demand_is_covered_as_often_as_said():
    model = br.Model(br.Kijima(0.5), BASELINE, br.GammaFrailty(0.3))
    plan = br.spares(model, 3, units=5, service_level=0.9)
    demand = br.simulate(model, 50_000, 3, seed=4).internal.counts.reshape(-1, 5).sum(axis=1)
    assert np.mean(demand <= plan.stock) == pytest.approx(plan.coverage, abs=4 * 0.003)
