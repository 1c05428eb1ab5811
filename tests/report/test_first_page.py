"""The sheet that a manager reads, and the money on it."""

import re

import numpy as np
import pandas as pd
import pytest
from report.pages import reservations_of, text_of
from support import scattered_fit

import bayesrepair as br
from bayesrepair._wording import money
from bayesrepair.analysis.last_period import last_period
from bayesrepair.fleet.details import is_a_cause

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
STEADY = br.Model(br.Minimal(), br.Constant(0.02))


def work_orders():
    """Simulated. Repairs grow dearer, half have no known cause, and a fifth name no real unit."""
    rng, size = np.random.default_rng(1), 500
    day = np.sort(rng.integers(1, 1000, size))
    rows = {
        "unit": np.where(np.arange(size) % 5, rng.choice(20, size, p=np.arange(20) / 190), 77),
        "date": pd.Timestamp("2022-01-01") + pd.to_timedelta(day, "D"),
        "cause": rng.choice(["UNKNOWN", "seal", "belt"], size, p=[0.5, 0.3, 0.2]),
        "cost": [f"€{x:,.2f}" for x in rng.lognormal(6 + day / 500, 0.5)],
    }
    options = {"in_service": "2022-01-01", "as_of": "2024-09-27", "skip_bad_rows": True}
    return br.read(pd.DataFrame(rows), register=pd.DataFrame({"unit": range(20)}), **options)


@pytest.fixture(scope="module")
def fit():
    model = br.Model(br.Minimal(), br.PowerLaw(1.3, 100), br.GammaFrailty(0.4))
    return scattered_fit(model, work_orders(), 10)


@pytest.fixture(scope="module")
def markup(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    return br.report(fit, path, check=False).read_text("utf-8")


def test_the_sheet_has_the_question_the_bill_what_to_do_and_plain_reservations(fit, markup):
    sheet, bill = text_of(markup.partition('id="behind"')[0]), br.costs(fit, 365)
    parts = ["what will they cost?", "Expect", "Repair bill €", "What to do", "Reservations"]
    assert sorted(parts, key=sheet.index) == parts
    assert f"Budget {money(bill.total_median, '€')} for repairs" in sheet
    assert "Work on seal" in sheet
    assert "UNKNOWN" not in sheet
    assert re.search(r"No cause is known for [45]\d% of the cost ahead", sheet)
    assert "20% of the log's entries (100 of 500)" in sheet
    assert not re.search(r"--\w|\w=|\(\)|\brows? \d|Minimal|frailty|power law", sheet)
    assert re.search('id="doubts".*?</div>', markup, re.DOTALL)[0].count("<li") <= 3
    assert "set aside as bad" in reservations_of(markup)
    assert "Removing UNKNOWN" not in markup


def test_the_bill_and_the_decisions_price_a_repair_alike_over_any_horizon(fit):
    each = br.replace_now(fit, 200, replacement_cost=9000).repair_cost
    assert each > 1.5 * np.mean(fit.fleet.internal.details["cost"])  # since repairs grew dearer
    for horizon in (30, 900):
        bill, ahead = br.costs(fit, horizon), br.forecast(fit, horizon)
        assert bill.total_expected / ahead.total_expected == pytest.approx(each)
    plans = [br.replacement(fit, replacement_cost=9000, repair_cost=x) for x in (None, each)]
    assert plans[0].cost_rate == plans[1].cost_rate


def test_a_saved_fit_keeps_its_currency_and_its_plain_words(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    fleet = br.load(tmp_path / "fit.nc").fleet
    assert fleet.currency == "€"
    assert [x.plain for x in fleet.notes] == [x.plain for x in fit.fleet.notes]


@pytest.mark.parametrize(
    ("heading", "cells", "currency"),
    [
        ("Cost", ["$1,200.50", "($3.00)"], "$"),
        ("Cost", ["R$ 1200.50", "-3"], "R$"),
        ("Cost", ["1200.50 NOK", "-3 NOK"], "NOK"),
        ("Total cost (chf)", [1200.5, -3], "CHF"),
        ("Cost £", [1200.5, -3], "£"),
        ("Cost", [1200.5, -3], None),
    ],
)
def test_the_currency_is_read_from_the_cells_or_the_heading(heading, cells, currency):
    fleet = br.read({"unit": ["A", "A"], "age": [1, 2], heading: cells}, end=3, gaps=False)
    assert (fleet.currency, fleet.to_frame()["cost"].sum()) == (currency, 1197.5)
    assert br.read(fleet, currency="kr").currency == "kr"


def test_two_currencies_are_not_added_up_unasked():
    rows = {"unit": ["A", "A"], "age": [1, 2], "cost": ["$5", "7 USD"]}
    with pytest.raises(br.BayesRepairError, match="cannot be added up"):
        br.read(rows, end=3, gaps=False)
    assert br.read(rows, end=3, gaps=False, currency="USD").currency == "USD"


def test_money_keeps_its_cents_only_where_they_matter():
    written = [money(*x) for x in [(1234.5, "$"), (-12.5, "€"), (40, "NOK"), (1234.5, None)]]
    assert written == ["$1,234", "-€12.50", "40 NOK", "1,234"]


def test_a_label_that_names_nothing_is_no_cause():
    vague = ["UNKNOWN", "99 Other", "N/A", "?", "Cause not known", "Sonstige", "(other causes)"]
    assert not any(map(is_a_cause, [*vague, "(not recorded)", "Undetermined"]))
    assert all(map(is_a_cause, ["No power", "A3", "12", "Other valve", "泵", "Generator"]))


def why(counts, model=STEADY, **options):
    """For 10 units with so many failures in all, in each 25 days of 400."""
    days = np.concatenate([25 * (i + (np.arange(n) + 0.5) / n) for i, n in enumerate(counts)])
    rows = pd.DataFrame({"unit": np.arange(len(days)) % 10, "age": days})
    fleet = br.read(rows, end=400, gaps=False, time_unit="days")
    return last_period(br.forecast(model, 100, fleet, **options))


def test_a_headline_far_from_the_last_period_says_why():
    assert why([5] * 16) == (100, 20, "")
    passing = why([5] * 12 + [15] * 4).why
    assert passing.startswith("The forecast is below the 60 failures of the last 100 days.")
    assert "a bad one" in passing
    assert passing.endswith("it would have had 20 failures.")
    assert "more slowly of late" in why([15] * 15 + [4]).why
    assert "been falling" in why([30] * 12 + [10] * 4).why
    fewer = why([5] * 16, retirements=dict.fromkeys(range(5), 0)).why
    assert fewer.endswith("in service 50% less, in all, than it was then.")


def test_a_decision_that_does_not_lead_still_names_its_units_and_parts(fit, tmp_path):
    plan = br.replace_now(fit, 2000, replacement_cost=100, budget=200)
    stock = br.spares(fit, 90, by="cause")
    page = br.report(fit, tmp_path / "r.html", horizon=365, decisions=[plan, stock], check=False)
    sheet = text_of(page.read_text("utf-8").partition('id="behind"')[0])
    first, second = plan.worth_replacing
    assert f"That is {first} and {second}." in sheet
    assert f"{stock.parts['stock']['seal']:.0f} of seal" in sheet
