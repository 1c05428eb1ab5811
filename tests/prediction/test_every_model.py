"""One set of properties, over every repair and frailty."""

import numpy as np
import pytest
from scipy import stats
from support import BASELINE, FRAILTIES, LATE_REPAIRS, REPAIRS

import bayesrepair as br
from bayesrepair.inference.draws import Draws
from bayesrepair.model import likelihood
from bayesrepair.prediction import outlook, present
from bayesrepair.prediction.curves import mean_curve

NOW, HORIZON = 2.0, 0.8
CASES = [(repair, frailty, 0.0) for repair in REPAIRS for frailty in FRAILTIES]
CASES += [(repair, frailty, 1.0) for repair in LATE_REPAIRS for frailty in ("none", "gamma")]


@pytest.fixture(params=CASES, ids=lambda case: "-".join(map(str, case)), scope="module")
def case(request):
    repair, frailty, entry = request.param
    model = br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty])
    # The longer simulation is each unit's continuation. Types are hidden, which is the hard case.
    costly = repair in ("combined by age", "time memory by unit") and frailty in (
        "gamma",
        "log-normal",
    )
    size = 500 if costly or (entry and repair == "perfect") else 3000
    options = {"entry": entry, "record_repairs": False, "max_failures": 10**6}
    return model, br.simulate(
        model, size, NOW + HORIZON, seed=CASES.index(request.param), **options
    )


def test_the_forecast_sums_to_one_and_agrees_with_continued_simulation(case):
    model, later = case
    earlier = later._until(NOW)
    # Few units are needed for the whole law, and its table is as long as the wildest needs.
    first = br.forecast(model, HORIZON, earlier._take(np.arange(6)))
    np.testing.assert_allclose(first.pmf.sum("count"), 1, atol=1e-7)
    if first.mean_is_stable:
        np.testing.assert_allclose(first.pmf @ first.pmf["count"], first.expected, rtol=1e-4)
        assert first.total_pmf @ first.total_pmf["count"] == pytest.approx(
            first.total_expected, rel=1e-4
        )

    rng, data = np.random.default_rng(0), likelihood.prepare(model, earlier)
    now = present.Present.of(model, data, np.full(earlier.n_units, HORIZON))
    with np.errstate(all="ignore"):
        pmf = outlook.outlook(now, rng, 60, 16, 1e-9).pmf
    pmf = np.pad(pmf, ((0, 0), (0, 17 - pmf.shape[1])))
    pmf[:, -1] = 1 - pmf.sum(axis=1)
    happened, unit = np.minimum(later._counts - earlier._counts, 16), np.arange(later.n_units)
    rank = pmf.cumsum(axis=1)[unit, happened] - rng.random(len(unit)) * pmf[unit, happened]
    # The forecast must be right for units that have failed often and for those that have not.
    for group in (earlier._counts <= 1, earlier._counts > 1):
        assert stats.kstest(rank[group], "uniform").pvalue > 1e-4


def test_rescaled_gaps_are_unit_exponential(case):
    model, fleet = case
    fleet = fleet._take(np.arange(fleet.n_units // 4))._until(NOW + 0.4)
    unit = np.repeat(np.arange(fleet.n_units), fleet._counts + 1)
    seen = np.arange(len(unit)) - np.searchsorted(unit, unit)
    start = np.insert(fleet._ages, fleet._offsets[:-1], fleet._entry)
    stop = np.insert(fleet._ages, fleet._offsets[1:], fleet._end)
    before, after = (
        likelihood.evaluate(model, likelihood.prepare(model, fleet._beginnings(unit, seen, end)))
        for end in (start, stop)
    )
    # Laid end to end, rescaled histories make one Poisson process of rate 1.
    clock = np.cumsum(before - after)[seen < fleet._counts[unit]]
    assert stats.kstest(np.diff(clock, prepend=0), "expon").pvalue > 1e-4


@pytest.mark.parametrize("frailty", ["none", "gamma", "classes"])
@pytest.mark.parametrize("repair", REPAIRS)
def test_means_and_rates_of_a_new_unit(repair, frailty):
    model = br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty])
    ages = np.array([2.45, 1.0, 2.55])
    failures, special = mean_curve(Draws.of(model, "test"), ages, each=40_000)(model)
    simulated = br.simulate(model, 40_000, 2.55, seed=3)
    assert failures[2] == pytest.approx(
        simulated._counts.mean(), abs=5 * simulated._counts.std() / 200
    )
    counted = br.counts(model, [2.5, 2.55])
    assert counted.rate[0] == pytest.approx((failures[2] - failures[0]) / 0.1, rel=0.015)
    assert counted.expected[1] == pytest.approx(failures[2], rel=0.015)
    assert counted.expected_by_repair[1, 1:].sum() == pytest.approx(special[2], rel=0.015)
    if model.repair._READS_TYPES:
        marked = np.bincount(simulated._owners, simulated._repairs > 1, 40_000)
        assert special[2] == pytest.approx(marked.mean(), abs=5 * marked.std() / 200)
