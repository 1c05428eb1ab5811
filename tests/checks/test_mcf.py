import numpy as np
import pytest
from scipy import stats
from support import fleet_of, take

import bayesrepair as br
from bayesrepair.checks.replicates import predictive_mcf


def by_definition(fleet):
    ages = np.unique(fleet.internal.ages)
    watched = (fleet.internal.entry[:, None] < ages) & (ages <= fleet.internal.end[:, None])
    failures = np.zeros(watched.shape)
    np.add.at(failures, (fleet.internal.owners, np.searchsorted(ages, fleet.internal.ages)), 1)
    at_risk = watched.sum(axis=0)
    mean = failures.sum(axis=0) / at_risk
    each = np.cumsum(watched * (failures - mean) / at_risk, axis=1)
    return np.cumsum(mean), np.sqrt((each**2).sum(axis=0))


def test_the_valve_seats_match_the_reference(seats):
    last = br.mcf(seats).to_frame().loc[653]
    assert last["mean"] == pytest.approx(1.542688, abs=5e-7)
    assert last["standard_error"] == pytest.approx(0.311656, abs=5e-7)
    assert np.log(last["upper"] / last["mean"]) == pytest.approx(
        1.644854 * 0.311656 / 1.542688, 1e-5
    )


@pytest.mark.parametrize("seed", range(5))
def test_late_entry_and_ties_match_the_definition(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 6, 25)
    end = entry + rng.integers(1, 9, 25)
    histories = [
        (np.sort(rng.integers(a + 1, b + 1, rng.poisson(2))), b)
        for a, b in zip(entry, end, strict=True)
    ]
    fleet = fleet_of(*histories, entry=entry)
    found, (mean, error) = br.mcf(fleet), by_definition(fleet)
    np.testing.assert_allclose(found.mean, mean)
    np.testing.assert_allclose(found.standard_error.fillna(0), error, atol=1e-9)


def test_a_failure_at_the_start_of_a_window_is_counted():
    found = br.mcf(fleet_of(([0], 5), ([], 5), ([2], 5), entry=[0, 0, 2]))
    assert found.at_risk.values.tolist() == [2, 3]
    np.testing.assert_allclose(found.mean, [1 / 2, 1 / 2 + 1 / 3])


def test_one_unit_has_no_interval():
    found = br.mcf(br.dataset("halfbeak"))
    assert found.mean[-1] == 71
    assert found.lower.isnull().all()
    assert "no interval" in repr(found)


def test_no_failure_and_unwatched_ages_are_said():
    assert "No unit failed" in repr(br.mcf(fleet_of(([], 3), ([], 4))))
    assert "from the age of 3 to 6" in repr(br.mcf(fleet_of(([1], 3), ([7], 9), entry=[0, 6])))


def test_bad_input_is_refused(seats):
    with pytest.raises(br.BayesRepairError, match="Expected a Fleet"):
        br.mcf(seats.to_frame())
    with pytest.raises(br.BayesRepairError, match="0.9"):
        br.mcf(seats, probability=90)


@pytest.mark.parametrize(("units", "slack"), [(50, 0.1), (30_000, 0.35)])
def test_the_band_of_a_poisson_process_has_poisson_limits(units, slack):
    known = br.Model(br.Minimal(), br.PowerLaw(shape=2, scale=1))
    band = predictive_mcf(known, br.simulate(known, units=units, until=2))
    lower, upper = stats.poisson(4 * units).ppf([0.05, 0.95]) / units
    assert band.lower[-1] == pytest.approx(lower, abs=slack * (upper - lower))
    assert band.upper[-1] == pytest.approx(upper, abs=slack * (upper - lower))
    assert ("Monte Carlo error" in repr(band)) == (units > 50)


def test_a_band_says_when_failures_run_away(seats):
    wild = br.Model(br.GPP(alpha=3), br.Constant(0.003))
    assert "stopped there" in repr(predictive_mcf(wild, take(seats, np.arange(3))))
