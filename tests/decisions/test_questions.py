"""Costs, downtime, causes, units to replace and two groups, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import fit_of, fleet_of, scattered_fit

import bayesrepair as br
from bayesrepair._results import brief_table

STEADY = br.Model(br.Minimal(), br.Constant(0.05))


def log(size=600, units=12, **columns):
    ages = np.linspace(1, 999, size)
    table = {"unit": np.arange(size) % units, "age": ages, **columns}
    return br.read(table, end=1000, gaps=False, event="none", time_unit="days")


def test_equal_costs_give_the_poisson_quantiles():
    bill = br.costs(STEADY, 100, log(cost=np.full(600, 7.0)))
    found = [bill.total_lower, bill.total_median, bill.total_upper]
    np.testing.assert_allclose(found, 7 * stats.poisson.ppf([0.05, 0.5, 0.95], 60))


def test_zeros_credits_and_blanks_and_the_parts_add_up():
    amounts = np.resize([0.0, -50.0, np.nan, 200.0, 450.0], 600)
    fleet = log(cost=amounts, cause=np.resize(["seal", "belt", "seal"] * 2 + ["seal"], 600))
    bill = br.costs(STEADY, 100, fleet, every=25)
    assert bill.total_expected == pytest.approx(60 * 150, rel=0.01)
    for table in (bill.by_unit, bill.by_cause, bill.by_period):
        assert table["expected"].sum() == pytest.approx(bill.total_expected)
    np.testing.assert_allclose(bill.by_period[["seal", "belt"]].sum(1), bill.by_period["expected"])
    # A compound Poisson sum, and the doubt about a mean of 480 amounts.
    spread = np.sqrt(60 * np.nanmean(amounts**2) + 60**2 * np.nanvar(amounts) / 480)
    assert bill.total_upper - bill.total_lower == pytest.approx(3.29 * spread, rel=0.06)


def test_downtime_gives_the_availability():
    bill = br.costs(STEADY, 100, log(downtime_hours=np.full(600, 12.0)), of="downtime")
    assert bill.availability == pytest.approx(1 - 60 * 12 / (12 * 100 * 24))


def test_the_cost_mcf_has_the_standard_error_of_a_mean_of_units():
    amounts = np.random.default_rng(1).lognormal(3, 1, 600)
    totals = amounts.reshape(-1, 12).sum(axis=0)
    last = br.mcf(log(cost=amounts), of="cost").to_frame().iloc[-1]
    assert last["mean"] == pytest.approx(totals.mean())
    assert last["standard_error"] == pytest.approx(totals.std() / np.sqrt(12))


def test_replacement_takes_its_repair_cost_from_the_log():
    fit = scattered_fit(
        br.Model(br.Minimal(), br.PowerLaw(2.0, 200.0)),
        log(cost=np.resize([2, 6, 4, 3, 5], 600)),
        5,
    )
    each = br.costs(fit, 50).total_expected / br.forecast(fit, 50).total_expected
    assert each == pytest.approx(4, rel=0.01)  # a little more, for a record-breaking repair
    given = br.replacement(fit, replacement_cost=9, repair_cost=each)
    assert br.replacement(fit, replacement_cost=9).age == pytest.approx(given.age)


def test_causes_are_pooled_add_up_and_a_rising_one_is_named():
    names = np.where(np.random.default_rng(0).random(600) < np.linspace(0, 0.6, 600), "new", "old")
    names[[5, 300, 400]] = ["a", "b", "c"]
    found = br.causes(STEADY, 100, log(cause=names))
    assert found.rising == ("new",)
    assert list(found.table["failures"])[2:] == [3]
    assert found.table["expected"].sum() == pytest.approx(60)
    assert (found.table["spares"] >= found.table["median"]).all()


def test_a_saving_follows_the_units_own_frailty():
    fleet = fleet_of(([], 100.0), ([10, 20, 30, 40, 50], 100.0))
    known = br.Model(br.Minimal(), br.Constant(0.02), br.GammaFrailty(0.5))
    found = br.replace_now(known, 200, fleet, replacement_cost=10, repair_cost=5)
    posterior = np.array([2 + 5, 2 + 0]) / (2 + 2)
    np.testing.assert_allclose(found.table["saving"], 5 * 4 * (posterior - 1) - 10)
    assert found.worth_replacing == ("u1",)
    new, kept = np.arange(200), stats.nbinom(7, 4 / 8)
    pays = stats.nbinom.pmf(new, 2, 2 / 6) @ kept.sf(new + 2)
    assert found.table["p_pays"]["u1"] == pytest.approx(pays, abs=1e-4)


def test_the_rate_ratio_solves_the_andersen_gill_score_with_its_sandwich_error():
    fleet = br.dataset("cgd")
    found, records = br.group_difference(fleet, "treat", probability=0.95), fleet.internal
    treated = (fleet.covariates["treat"] != "placebo").to_numpy()
    weights = (records.end >= records.ages[:, None]) * found.rate_ratio**treated
    weights /= weights.sum(axis=1, keepdims=True)  # over (failure, unit)
    centred = treated - (weights @ treated)[:, None]
    failed = np.eye(fleet.n_units)[records.owners]
    assert (failed * centred).sum() == pytest.approx(0, abs=1e-8)
    scores = ((failed - weights) * centred).sum(axis=0)
    error = np.sqrt(scores @ scores) / (weights * centred**2).sum()
    assert np.log(found.rate_ratio_upper / found.rate_ratio) == pytest.approx(
        1.96 * error, rel=1e-4
    )


def test_the_difference_of_two_complete_groups_is_that_of_their_means():
    counts = np.array([1, 4, 2, 2, 7, 3, 5, 9])
    unit = np.repeat(np.arange(8), counts)
    table = pd.DataFrame({"unit": unit, "age": np.linspace(1, 9, len(unit)), "site": unit // 4})
    last = br.group_difference(br.read(table, end=10, gaps=False), "site").curve.iloc[-1]
    error = np.sqrt(counts.reshape(2, 4).var(axis=1).sum() / 4)
    assert last["difference"] == pytest.approx(6 - 2.25)
    assert last["upper"] - last["difference"] == pytest.approx(1.6449 * error, rel=1e-4)


@pytest.mark.parametrize("shape", [0.98, 0.99, 0.995])
def test_a_nearly_flat_rate_has_no_replacement_age_and_a_curve_over_the_data(shape):
    shapes = shape + 0.015 * stats.norm.ppf((np.arange(200) + 0.5) / 200)
    fleet = fleet_of(([3, 20, 41], 89.0), ([50], 89.0))
    fit = fit_of(fleet, br.Model(br.Minimal()), {"shape": shapes, "scale": np.full(200, 8.0)})
    plan = br.replacement(fit, replacement_cost=1000, repair_cost=1)
    assert plan.age == np.inf
    assert str(plan)
    assert plan.curve.age.min() < 89 < plan.curve.age.max()


def test_costs_that_have_risen_are_taken_at_their_latest_level():
    fleet = log(cost=np.repeat([10.0, 20.0, 40.0], 200), cause=np.resize([*"abb ba "], 600))
    bill = br.costs(STEADY, 100, fleet)
    assert bill.total_expected == pytest.approx(60 * 40)
    assert "has risen" in str(bill)
    assert br.causes(STEADY, 100, fleet).table["expected_cost"].sum() == pytest.approx(60 * 40)


@pytest.mark.parametrize(
    ("visits", "interval"),
    [
        ([[100, 200, 300]] * 3, 100),  # the unfinished last gaps do not lengthen it
        ([[100, 200, 300]] * 3 + [[]], 4 * 390 / 9),  # one unit is never visited
        ([[10, 200, 230]] * 3, 390 / 3),
    ],
)
def test_work_is_taken_to_go_on_at_the_interval_of_its_schedule(visits, interval):
    rows = [(unit, age, "pm") for unit, ages in enumerate(visits) for age in ages]
    rows += [(unit, 390, "end") for unit in range(len(visits))]
    fleet = br.read(pd.DataFrame([*rows, (0, 50, "failure")], columns=["unit", "time", "event"]))
    known = br.Model(br.Minimal(), br.PowerLaw(2, 100), preventive=br.Preventive(1))
    usual, stated = (br.forecast(known, 1000, fleet, pm_every=x) for x in (None, interval))
    assert usual.total_expected == pytest.approx(stated.total_expected)


def test_units_with_equal_bills_keep_the_order_of_the_log(monkeypatch):
    monkeypatch.setattr("bayesrepair.decisions.costs._MOST_UNITS", 30)
    ends = np.resize([2.0, 3.0], 100)
    rows = {"unit": [f"u{i}" for i in range(100)], "age": 1.0, "cost": 5.0, "end": ends}
    fleet = br.read(pd.DataFrame(rows), end="end", gaps=False)
    bill = br.costs(br.Model(br.Minimal(), br.PowerLaw(2, 2)), 1, fleet)
    older, younger = list(fleet.units[1::2]), list(fleet.units[::2])
    assert list(brief_table(bill).index) == older + younger
    assert list(bill.by_unit.dropna().index) == older[:30]
