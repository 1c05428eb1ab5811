"""Plans within a budget, against enumeration, closed forms and simulation."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import BASELINE, REPAIRS, fit_of, fleet_of, slow_except, with_records

import bayesrepair as br
from bayesrepair._notes import Severity
from bayesrepair._results import advice
from bayesrepair.decisions.replace_now import knapsack
from bayesrepair.decisions.replace_now.knapsack import best_within
from bayesrepair.inference.draws import Draws, Source

WEARING = br.Model(br.Minimal(), br.PowerLaw(2, 10))
AGES = np.array([30.0, 22, 17, 41, 9, 28, 35, 13])
LENGTHS = np.array([60.0, 25, 30, 95, 5, 41, 70, 12])
PIPES = fleet_of(*(([], age) for age in AGES), covariates={"length": LENGTHS, "age": AGES})
AVOIDED = 2 * AGES * 5 / 100  # in 5 time units


def by_enumeration(gains, prices, budget):
    plans = np.array(list(itertools.product([0, 1], repeat=len(gains))))
    return (plans @ gains)[plans @ prices <= budget].max()


@pytest.mark.parametrize("kind", ["unrelated", "nearly in step", "in step", "tied", "tiny"])
def test_the_knapsack_matches_enumeration(kind):
    rng = np.random.default_rng(0)
    for _ in range(40):
        prices, gains = rng.uniform(1, 100, 11), rng.normal(30, 30, 11)
        if "step" in kind:
            gains = prices + (10 if "nearly" in kind else 0)
        elif kind == "tied":
            prices, gains = rng.integers(0, 4, (2, 11)) * 1.0
        elif kind == "tiny":
            prices, gains = 10 ** rng.uniform(-9, 3, (2, 11))
        budget = rng.uniform(0, 1.1) * prices.sum()
        chosen = best_within(gains, prices, budget)
        assert prices[chosen].sum() <= budget
        assert gains[chosen].sum() == pytest.approx(by_enumeration(gains, prices, budget), 1e-9)


@pytest.mark.parametrize("kind", slow_except(["spread", "tied", "nearly in step"], "spread"))
def test_the_knapsack_of_a_large_fleet_matches_a_table_of_every_whole_budget(kind):
    rng, budget = np.random.default_rng(1), 5001
    prices = rng.integers(1, 300, 15_000)
    gains = prices**0.9 * rng.lognormal(0, 1, len(prices))
    if kind == "tied":
        prices = 2 + 2 * (prices % 3)
        gains = 1.0 * prices
    elif kind == "nearly in step":
        gains = prices + 10.0
    best = np.zeros(budget + 1)
    for price, gain in zip(prices, gains, strict=True):
        best[price:] = np.maximum(best[price:], best[:-price] + gain)
    chosen = best_within(gains, 1.0 * prices, budget)
    assert prices[chosen].sum() <= budget
    assert gains[chosen].sum() == pytest.approx(best[-1], rel=1e-9)


def test_the_knapsack_breaks_ties_by_order(monkeypatch):
    assert list(np.flatnonzero(best_within(np.ones(100), np.ones(100), 30))) == list(range(30))

    def argsort(values, kind=None):
        """Unless it is asked to be stable, a sort may put ties in any order."""
        rows = range(len(values))
        return np.array(sorted(rows if kind == "stable" else rows[::-1], key=values.__getitem__))

    # With room for two partial plans, one that is 3 under budget ties with one that is 3 over.
    monkeypatch.setattr(knapsack, "_MOST_PLANS", 2)
    monkeypatch.setattr(np, "argsort", argsort)
    prices = np.array([12.0, 11, 10, 9, 6])
    assert prices @ knapsack._solved(prices, prices, 15) == by_enumeration(prices, prices, 15)


def test_rounding_neither_breaks_a_budget_nor_wastes_it():
    assert best_within(np.ones(2), np.array([0.1, 0.2]), 0.3).all()
    assert best_within(np.ones(2), np.array([5e8, 5e8 + 0.01]), 1e9).sum() == 1
    assert list(best_within(np.array([np.inf, 5, 1]), np.array([2, 1, np.nan]), 2)) == [1, 0, 0]


@pytest.mark.parametrize("budget", [0, 40, 100, 170, 1000])
@pytest.mark.parametrize("repair_cost", [None, 20])
def test_the_plan_matches_enumeration(budget, repair_cost):
    plan = br.replace_now(
        WEARING, 5, PIPES, replacement_cost="length", budget=budget, repair_cost=repair_cost
    )
    gains = AVOIDED if repair_cost is None else repair_cost * AVOIDED - LENGTHS
    chosen = np.isin(PIPES.units, plan.worth_replacing)
    assert plan.saving == pytest.approx(by_enumeration(gains, LENGTHS, budget))
    assert (plan.spent, plan.avoided) == pytest.approx((LENGTHS @ chosen, AVOIDED @ chosen))
    assert plan.spent <= budget
    for each, saving in plan.curve["saving"].items():
        assert saving == pytest.approx(by_enumeration(gains, LENGTHS, each))
    assert ("Keep the remaining" in repr(plan)) == (chosen.sum() == np.sum(gains > 1e-9))
    assert all(note.plain for note in plan.notes if note.severity >= Severity.CAUTION)
    assert br.plot.replace_now(plan).axes[0].get_xlabel().startswith("Budget")


def test_every_way_to_give_prices():
    prices = pd.Series(1e3 + 4.5 * LENGTHS, PIPES.units)
    as_text = prices.map("${:,.2f}".format).to_dict()
    for given in ("1e+3 + 4.5 * length", "length*4.5+1000", prices[::-1], as_text):
        table = br.replace_now(WEARING, 5, PIPES, replacement_cost=given, budget=3000).table
        np.testing.assert_allclose(table["price"], prices[table.index])
    assert list(table.columns[-2:]) == ["length", "age_in_register"]
    np.testing.assert_allclose(table["length"][list(PIPES.units)], LENGTHS)


def test_a_column_of_flags_counts_as_ones_and_zeros():
    fleet = fleet_of(([], 30.0), ([], 20.0), covariates={"buried": [True, False]})
    plan = br.replace_now(WEARING, 5, fleet, replacement_cost="10 + 5 * buried", budget=99)
    assert plan.table["price"].to_dict() == {"u0": 15, "u1": 10}


def test_a_unit_with_no_price_is_left_out_and_a_free_one_is_named():
    plan = br.replace_now(WEARING, 5, PIPES, replacement_cost={"u0": 0, "u1": 5}, budget=9)
    assert plan.worth_replacing == ("u0", "u1")
    assert "6 units had to be left out of the plan: u2, u3, u4 and 3 more" in repr(plan)
    assert "cost nothing to replace: u0" in repr(plan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 5}, "A budget needs prices"),
        ({"replacement_cost": 5}, "to avoid the most failures"),
        ({"replacement_cost": 5, "budget": -1}, "budget must be 0 or more"),
        ({"replacement_cost": "4 * lenght"}, "'lenght', which is neither.*'length'"),
        ({"replacement_cost": "-4 * length"}, "price of unit u0 must be 0 or more"),
        ({"replacement_cost": {"u0": "dear"}}, "unit u0 has 'dear'"),
        ({"replacement_cost": "€12.000"}, "decimal marks or thousands separators"),
        ({"replacement_cost": "4 *"}, "'', which is neither"),
        ({"replacement_cost": "¥4", "budget": "$9"}, r"in ¥, and other amounts are in \$"),
        ({"replacement_cost": "4 SEK", "budget": "9 NOK"}, "Convert them to one"),
        ({"replacement_cost": 4, "budget": "£20k"}, "budget must be a finite number, not '£20k'"),
        ({"replacement_cost": {"x": 1}}, "no unit 'x'"),
        ({"replacement_cost": {}}, "no unit in service a price"),
        ({"covariates": {"make": "B"}}, "names 'make'"),
        ({"discount_rate": 0.05}, "there is none"),
        ({"discount_rate": 5, "repair_cost": 1}, "Write 5% as 0.05"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(br.BayesRepairError, match=message):
        br.replace_now(WEARING, 5, PIPES, **options)


def test_the_interval_is_of_the_count_avoided():
    plan = br.replace_now(WEARING, 50, PIPES, probability=0.8)
    kept, new = np.sum((AGES + 50) ** 2 - AGES**2) / 100, 8 * 25
    limits = stats.skellam.ppf([0.1, 0.9], kept, new)
    assert (plan.avoided_lower, plan.avoided_upper) == pytest.approx(limits, abs=2)


def test_the_two_futures_share_their_parameters():
    scales = 10 * np.exp(0.3 * stats.norm.ppf((np.arange(400) + 0.5) / 400))
    fit = fit_of(PIPES, br.Model(br.Minimal(), br.PowerLaw(shape=2)), {"scale": scales})
    plan, rng = br.replace_now(fit, 50), np.random.default_rng(0)
    levels = np.repeat(scales**-2, 500)
    avoided = rng.poisson(levels * np.sum((AGES + 50) ** 2 - AGES**2))
    avoided -= rng.poisson(levels * 8 * 50**2)
    limits = np.quantile(avoided, [0.05, 0.95])
    assert (plan.avoided_lower, plan.avoided_upper) == pytest.approx(limits, rel=0.05)


def iron_and_plastic():
    ages, material = np.arange(1.0, 81), np.repeat(["plastic", "iron"], 40)
    fleet = fleet_of(*(([age / 2], age) for age in ages), covariates={"material": material})
    model = br.Model(br.Minimal(), br.PowerLaw(shape=2), covariates={"material=iron": 1.0})
    return fit_of(fleet, model, {"scale": [10.0, 10.0]})


def test_the_new_unit_can_be_of_another_kind_and_a_fiction_is_named():
    fit, options = iron_and_plastic(), {"replacement_cost": 1, "budget": 12}
    alike = br.replace_now(fit, 5, **options)
    other = br.replace_now(fit, 5, **options, covariates={"material": "plastic"})
    assert alike.table["if_new"].iloc[0] == pytest.approx(math.e / 4)
    assert other.table["if_new"].iloc[0] == pytest.approx(1 / 4)
    assert other.table["material"].iloc[0] == "iron"
    assert (
        "installed lately. Say what they will be, as in covariates={'material': 'plastic'}"
        in repr(alike)
    )
    assert "lately" not in repr(other)
    assert "Each new unit has material plastic." in advice(other).actions
    with pytest.raises(br.BayesRepairError, match="No unit on record has material 'Plastic'"):
        br.replace_now(fit, 5, covariates={"material": "Plastic"})


def test_the_words_are_of_the_whole_plan():
    fit = iron_and_plastic()
    fit = replace(fit, fleet=with_records(fit.fleet, currency="$"))
    plan = br.replace_now(fit, 5, replacement_cost=100, repair_cost=1000, budget=1250)
    avoided = math.e * np.arange(69, 81).sum() / 10
    saved = f"saves ${1000 * avoided:,.0f} in repairs: ${1000 * avoided - 1200:,.0f} net"
    page = advice(plan)
    assert page.answer.startswith(
        f"Replace 12 of the 80 units, to avoid about {avoided:.0f} failures"
    )
    assert page.worth[0] == f"That takes $1,200 of the budget of $1,250, and {saved}."
    assert saved in repr(plan)
    assert list(page.table.index) == list(plan.worth_replacing[:8])


def test_a_plan_of_stubs_says_so():
    lengths = np.repeat([0.1, 50.0], 20)
    fleet = fleet_of(*[([], 30.0)] * 40, covariates={"length": lengths})
    assert "so small" in repr(
        br.replace_now(WEARING, 5, fleet, replacement_cost="length", budget=300)
    )


def test_with_unknown_ages_a_trend_is_not_taken_for_wear():
    plan = br.replace_now(WEARING, 5, with_records(PIPES, ages_known=False))
    assert plan.worth_replacing == ()
    assert "ages are unknown" in repr(plan)


@pytest.mark.parametrize(("time_unit", "step"), [(None, 1.0), ("months", 12.0)])
@pytest.mark.parametrize(("shape", "rate"), [(2.5, 0.05), (0.6, 0.3), (2.5, 1e-9)])
def test_a_discounted_saving_matches_quadrature(shape, rate, time_unit, step):
    model, fleet = (
        br.Model(br.Minimal(), br.PowerLaw(shape, 10)),
        br.Fleet(PIPES.internal, time_unit),
    )
    plan = br.replace_now(model, 25, fleet, replacement_cost=3, repair_cost=7, discount_rate=rate)

    def repairs(age):
        def discounted(t):
            return shape / 10 * ((age + t) / 10) ** (shape - 1) * (1 + rate) ** (-t / step)

        return 7 * integrate.quad(discounted, 0, 25)[0]

    savings = [repairs(age) - repairs(0) - 3 for age in plan.table["age"]]
    np.testing.assert_allclose(plan.table["saving"], savings, rtol=1e-4)
    assert ("a year." if time_unit else "for each time unit") in repr(plan)


@pytest.mark.parametrize("repair", slow_except(["gpp", "combined", "kijima 1", "markov"], "gpp"))
def test_any_repair_gets_an_interval_and_a_discount(repair):
    model, fleet = br.Model(REPAIRS[repair], BASELINE), fleet_of(([1.0, 2.0, 2.5], 6.0))
    plan = br.replace_now(model, 2, fleet, repair_cost=1, discount_rate=0.5)
    kept = br.forecast(model, 2, fleet, every=0.1)
    new = br.simulate(model, 40_000, 2, seed=1).internal
    gaps = np.arange(kept.pmf.shape[1])[:, None] - np.arange(new.counts.max() + 1)
    chances = np.outer(kept.pmf[0], np.bincount(new.counts))
    limits = np.quantile(gaps, [0.05, 0.95], weights=chances, method="inverted_cdf")
    assert (plan.avoided_lower, plan.avoided_upper) == pytest.approx(limits, abs=1)
    worth = kept.periods["expected"] @ 1.5 ** -np.arange(0.05, 2, 0.1)
    assert plan.saving == pytest.approx(worth - np.sum(1.5**-new.ages) / 40_000, abs=0.04)


def test_a_price_is_that_of_the_new_units_columns():
    options = {"replacement_cost": "100 + 2 * length", "repair_cost": 1000}
    plan = br.replace_now(WEARING, 5, PIPES, covariates={"length": 200}, **options)
    assert set(plan.table["price"]) == {500}


def test_a_budget_of_so_many_units_is_no_money():
    plan = br.replace_now(WEARING, 5, in_currency(PIPES, "£"), replacement_cost=1, budget=3)
    assert plan.avoided == pytest.approx(np.sort(AVOIDED)[-3:].sum())
    assert "the budget of 3 units" in repr(plan)
    assert "£" not in repr(plan)


def in_currency(fleet, currency):
    return br.read(fleet, currency=currency)


@pytest.mark.parametrize(("currency", "clashes"), [("£", True), ("EUR", True), ("AUD", False)])
def test_prices_in_another_currency_than_the_repairs_are_refused(currency, clashes):
    fleet, options = in_currency(PIPES, currency), {"replacement_cost": "$4,000", "budget": 9000}
    if clashes:
        with pytest.raises(br.BayesRepairError, match="Convert them to one"):
            br.replace_now(WEARING, 5, fleet, **options)
    else:
        assert br.replace_now(WEARING, 5, fleet, **options).spent == 8000


@pytest.mark.parametrize(
    ("currency", "price", "budget"),
    [
        ("GBP", "£4,000", "£9,000"),
        ("JPY", "¥4,000", "9,000 JPY"),
        ("NOK", "4 000 kr", "9000"),
        ("$", "US$4,000.00", "$9,000"),
        (None, "4.000,00 €", "EUR 9000"),
    ],
)
def test_money_is_read_as_the_reader_reads_it(currency, price, budget):
    fleet = in_currency(PIPES, currency)
    for given in price, f"0 * length + {price}", dict.fromkeys(PIPES.units, price):
        plan = br.replace_now(
            WEARING, 5, fleet, replacement_cost=given, budget=budget, repair_cost=budget
        )
        assert (plan.spent, plan.budget, plan.repair_cost) == (8000, 9000, 9000)


def test_its_source_is_opened_once():
    fit = iron_and_plastic()
    fit = replace(fit, diagnostics=replace(fit.diagnostics, divergences=9))
    with pytest.warns(br.BayesRepairWarning, match="failed the sampler's checks") as raised:
        br.replace_now(fit, 5)
    assert len(raised) == 1


def test_in_a_mix_the_models_that_know_the_new_kind_answer_for_it():
    fleet = fleet_of(*[([], 10.0)] * 4, covariates={"strong": [0.0, 0, 1, 1]})
    knows = br.Model(br.Minimal(), br.Constant(0.2), covariates={"strong": np.log(0.25)})
    blind = br.Model(br.Minimal(), br.Constant(0.125))
    mix = Source((Draws(blind, {}, 0.8), Draws(knows, {}, 0.2)), None)
    table = br.replace_now(mix, 5, fleet, covariates={"strong": 1.0}).table.sort_index()
    assert table["if_kept"].tolist() == pytest.approx([1, 1, 0.25, 0.25])
    assert table["if_new"].tolist() == pytest.approx([0.25] * 4)
