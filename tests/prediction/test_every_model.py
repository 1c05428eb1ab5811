"""One set of properties, over every repair and frailty."""

import numpy as np
import pytest
from scipy import stats
from support import BASELINE, FRAILTIES, LATE_REPAIRS, REPAIRS, prepared, slow_except, take, until

import bayesrepair as br
from bayesrepair.inference.draws import Source
from bayesrepair.model import likelihood
from bayesrepair.model.repairs.capabilities import RecordedTypes
from bayesrepair.prediction.curves import mean_curves
from bayesrepair.prediction.distributions import Accuracy, count_distributions
from bayesrepair.prediction.posterior import posteriors
from bayesrepair.prediction.subjects import new_unit

NOW, HORIZON = 2.0, 0.8
CASES = [(repair, frailty, 0.0) for repair in REPAIRS for frailty in FRAILTIES]
CASES += [(repair, frailty, 1.0) for repair in LATE_REPAIRS for frailty in ("none", "gamma")]


QUICK = [(repair, "none", 0.0) for repair in REPAIRS]
QUICK += [("gpp", "gamma", 1.0), ("minimal", "log-normal", 0.0), ("combined", "classes", 0.0)]


@pytest.fixture(
    params=slow_except(CASES, *QUICK), ids=lambda case: "-".join(map(str, case)), scope="module"
)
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
    earlier = until(later, NOW)
    # Few units are needed for the whole law, and its table is as long as the wildest needs.
    first = br.forecast(model, HORIZON, take(earlier, np.arange(6)))
    np.testing.assert_allclose(first.pmf.sum("count"), 1, atol=1e-7)
    if first.mean_is_stable:
        np.testing.assert_allclose(first.pmf @ first.pmf["count"], first.expected, rtol=1e-4)
        assert first.total_pmf @ first.total_pmf["count"] == pytest.approx(
            first.total_expected, rel=1e-4
        )

    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        (now,) = posteriors(Source.single(model, {}), earlier.internal, HORIZON)
        (pmf,) = next(count_distributions(now, rng, Accuracy(60, 16, 1e-9))).pmf
    pmf = np.pad(pmf, ((0, 0), (0, 17 - pmf.shape[1])))
    pmf[:, -1] = 1 - pmf.sum(axis=1)
    happened, unit = (
        np.minimum(later.internal.counts - earlier.internal.counts, 16),
        np.arange(later.n_units),
    )
    rank = pmf.cumsum(axis=1)[unit, happened] - rng.random(len(unit)) * pmf[unit, happened]
    # The forecast must be right for units that have failed often and for those that have not.
    for group in (earlier.internal.counts <= 1, earlier.internal.counts > 1):
        assert stats.kstest(rank[group], "uniform").pvalue > 1e-4


def test_rescaled_gaps_are_unit_exponential(case):
    model, fleet = case
    fleet = until(take(fleet, np.arange(fleet.n_units // 4)), NOW + 0.4)
    unit = np.repeat(np.arange(fleet.n_units), fleet.internal.counts + 1)
    seen = np.arange(len(unit)) - np.searchsorted(unit, unit)
    start = np.insert(fleet.internal.ages, fleet.internal.offsets[:-1], fleet.internal.entry)
    stop = np.insert(fleet.internal.ages, fleet.internal.offsets[1:], fleet.internal.end)
    copies = fleet.internal.take(unit)
    before, after = (
        likelihood.evaluate(*prepared(model, br.Fleet(copies.until(end).first_failures(seen))))
        for end in (start, stop)
    )
    # Laid end to end, rescaled histories make one Poisson process of rate 1.
    clock = np.cumsum(before - after)[seen < fleet.internal.counts[unit]]
    assert stats.kstest(np.diff(clock, prepend=0), "expon").pvalue > 1e-4


@pytest.mark.parametrize("frailty", slow_except(["none", "gamma", "classes"], "none"))
@pytest.mark.parametrize("repair", REPAIRS)
def test_means_and_rates_of_a_new_unit(repair, frailty):
    model = br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty])
    ages = np.array([2.45, 1.0, 2.55])
    source, rng = Source.single(model, {}), np.random.default_rng(0)
    failures, special = mean_curves(source, new_unit(source, None), ages, 40_000, rng)[:, 0]
    simulated = br.simulate(model, 40_000, 2.55, seed=3)
    assert failures[2] == pytest.approx(
        simulated.internal.counts.mean(), abs=5 * simulated.internal.counts.std() / 200
    )
    counted = br.counts(model, [2.5, 2.55])
    assert counted.rate[0] == pytest.approx((failures[2] - failures[0]) / 0.1, rel=0.015)
    assert counted.expected[1] == pytest.approx(failures[2], rel=0.015)
    assert counted.expected_by_repair[1, 1:].sum() == pytest.approx(special[2], rel=0.015)
    if isinstance(model.repair.internal, RecordedTypes):
        marked = np.bincount(simulated.internal.owners, simulated.internal.repairs > 1, 40_000)
        assert special[2] == pytest.approx(marked.mean(), abs=5 * marked.std() / 200)
