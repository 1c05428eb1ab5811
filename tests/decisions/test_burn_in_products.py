"""Burn-in of simulated products, from saved fits, and from tables of counts."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from decisions.lines import COSTS, GOAL, RATES, lot, passed
from report.pages import text_of
from scipy import stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair._notes import Severity
from bayesrepair._results import advice, sentences
from bayesrepair.analysis.product_columns import dividing_column
from bayesrepair.cli.app import app
from bayesrepair.decisions.burn_in.cohorts import levelling
from bayesrepair.inference.line import LineProblem

SPEED = {"X": 1.0, "Y": 0.4, "Z": 0.7}  # each product's failure rates, over those of `RATES`
WEAK = {"X": [0.1, 0.41, 0.12, 0.1], "Y": [0.1, 0.12, 0.09, 0.11]}


def made(product, weak, seed, name, units=300):
    log = lot(weak, seed, units, 400 * SPEED[product], name)
    return log.assign(time=log.time / SPEED[product], K7=product)


def two_products():
    shares = [(product, i, x) for product, own in WEAK.items() for i, x in enumerate(own)]
    return pd.concat(made(p, x, seed, f"L{i}") for seed, (p, i, x) in enumerate(shares))


def true_chance(product, weak, failures):
    means = 400 * SPEED[product] * RATES
    joint = [1 - weak, weak] * stats.poisson(means).pmf(np.asarray(failures)[:, None])
    return joint @ stats.poisson(means).cdf(1) / joint.sum(axis=1)


def codes(result):
    return {note.code for note in result.notes}


@pytest.fixture(scope="module")
def log():
    return br.read(two_products(), time_unit="hours")


@pytest.fixture(scope="module")
def rule(log):
    return br.burn_in(log, **GOAL)


def test_each_lot_is_judged_among_its_own_products(rule):
    assert "'K7'" in rule.notes[0]
    assert list(rule.lots["product"]) == [*"XXXXYYYY"]
    assert list(rule.lots.concern.isin(["", "many rejects"])) == [True, False] + [True] * 6
    assert rule.to_frame()["product"].value_counts().to_dict() == {"X": 1200, "Y": 1200}
    for (product, name), units in passed(rule).groupby(["product", "lot"]):
        truth = true_chance(product, WEAK[product][int(name[1])], units.failures)
        assert units.mission_probability.mean() == pytest.approx(truth.mean(), abs=0.03)


def test_the_answer_leads_with_a_bad_lot_that_is_not_the_last(rule):
    front = advice(rule)
    assert front.answer == sentences(rule)[0]
    assert front.answer.startswith("Of the 8 lots, 1 needs action: lot L1 of X")
    assert list(front.table.iloc[0][["Product", "Lot", "What to do"]]) == ["X", "L1", "Hold"]
    rejects = rule.products["X"].to_frame().query("lot == 'L1' and verdict != 'pass'")
    assert f"{len(rejects)} of its 300" in front.actions[0]
    assert all(x.plain for x in rule.notes if x.severity >= Severity.CAUTION)


def test_a_unit_that_does_not_pass_has_one_word(rule, tmp_path):
    page = text_of(br.report(rule, tmp_path / "page.html").read_text("utf-8"))
    for text in page, " ".join(sentences(rule)):
        assert set(re.findall("reject|eliminat|scrap", text.lower())) == {"reject"}


def test_a_lot_with_many_rejects_is_never_just_released(rule):
    lenient = br.burn_in(rule, **GOAL, min_pass_rate=0.2, lot="L1").products["X"]
    assert (lenient.action, lenient.lots.concern["L1"]) == ("release", "worse than usual")
    assert advice(lenient).table["What to do"][0] == "Release, but worse than usual"


def test_saved_fits_judge_the_next_lot_alike_and_fit_nothing(rule, log, tmp_path, monkeypatch):
    new = br.read(made("Y", 0.45, 20, "L1"))
    unsaved = br.burn_in(log, new, **GOAL)
    rule.save(path := tmp_path / "line.nc")
    monkeypatch.delattr(LineProblem, "__init__")
    for source in (path, rule):
        found = br.burn_in(source, new, **GOAL)
        pd.testing.assert_frame_equal(found.to_frame(), unsaved.to_frame())
        assert repr(found) == repr(unsaved)
    assert (found.product, found.lot, found.unusual) == ("Y", "L1", True)
    for arguments, text in [
        ({"acceleration": 8}, "made with no `?acceleration"),
        ({"by": "none"}, "made with .*K7"),
        ({"fleet": lot(0.1, 21, 20)}, "told apart by 'K7'"),
    ]:
        with pytest.raises(br.BayesRepairError, match=text):
            br.burn_in(path, **GOAL, **arguments)
    with pytest.raises(br.BayesRepairError, match="fits of a burn-in"):
        br.load(path)


def test_a_product_in_another_letter_case_is_the_same_product(rule):
    rows = made("Y", 0.45, 20, "L1")
    exact, lower = (br.burn_in(rule, rows.assign(K7=name), **GOAL) for name in "Yy")
    pd.testing.assert_frame_equal(lower.to_frame(), exact.to_frame())
    assert codes(lower) - codes(exact) == {"product-spelling"}
    assert "'y' is taken to be 'Y'" in repr(lower)


def test_one_log_with_a_name_in_two_letter_cases_has_one_product():
    rows = pd.concat(made("X", 0.1, seed, f"L{seed}", 100) for seed in range(2))
    rows = rows.rename(columns={"K7": "Product"})
    mixed = br.burn_in(
        rows.assign(Product=np.where(rows.lot == "L0", "PSU", "psu")), by="Product", **GOAL
    )
    assert mixed.to_frame()["product"].value_counts().to_dict() == {"PSU": 200}
    assert "product-spelling" in codes(mixed)
    later = made("X", 0.1, 2, "L2", 100).assign(Product="x")
    assert br.burn_in(rows, later, **GOAL).products is None


def test_the_plan_inside_a_rule_is_in_the_logs_currency():
    log = br.read(made("X", 0.1, 0, "L0", 200), currency="£")
    plan = br.burn_in(log, **GOAL, **COSTS).plan
    assert f"£{plan.cost:.2f} for each unit delivered" in repr(plan)


def test_a_known_model_has_no_products_and_no_fit(tmp_path):
    known = br.Model(br.Minimal(), br.Constant(0.001))
    with pytest.raises(br.BayesRepairError, match="that of one product"):
        br.burn_in(known, duration=5, by="K7", **GOAL)
    with pytest.raises(br.BayesRepairError, match="no fit to save"):
        br.burn_in(known, duration=5, **GOAL).save(tmp_path / "line.nc")


@pytest.mark.slow
def test_new_and_blank_products_are_judged_on_their_own(rule):
    partly_blank = made("X", 0.1, 22, "M").assign(K7=lambda x: x.K7.mask(x.unit.str.endswith("7")))
    blank = made("X", 0.1, 23, "O", units=3).assign(K7=None)
    found = br.burn_in(rule, pd.concat([partly_blank, made("Z", 0.1, 21, "N"), blank]), **GOAL)
    sizes = found.to_frame()["product"].value_counts().to_dict()
    assert sizes == {"X": 300, "Z": 300, "(blank)": 3}
    assert {"new-product", "blank-product", "no-failures"} <= codes(found)
    units = passed(found.products["Z"])
    truth = true_chance("Z", 0.1, units.failures).mean()
    assert units.mission_probability.mean() == pytest.approx(truth, abs=0.03)


@pytest.mark.slow
def test_a_proxy_for_the_lot_or_a_result_of_the_test_is_no_product():
    rows, rng = two_products().query("K7 == 'X'"), np.random.default_rng(0)
    counts = rows.groupby("unit").size() - 1
    slips = rng.random(len(counts)) < 0.03
    decoys = {
        "bin": (counts > 1) ^ slips,
        "reworked": (counts > 0) | slips,
        "shift": rng.integers(3, size=len(counts)),
    }
    rows = rows.join(pd.DataFrame(decoys).astype(str), on="unit")
    rows = rows.assign(stamp="w" + rows.lot, month=np.where(rows.lot < "L2", "May", "June"))
    fleet = br.read(rows)
    assert {*decoys, "stamp", "month"} <= set(fleet.covariates)
    assert dividing_column(fleet) is None


@pytest.mark.slow
def test_products_of_one_lot_each_are_asked_about_unless_named():
    rows = pd.concat([made("X", 0.1, 0, "A", 800), made("Y", 0.1, 1, "B", 800)])
    rows["time"] *= np.where(rows.K7 == "Y", 3, 1)
    asked = br.burn_in(fleet := br.read(rows), **GOAL)
    assert (asked.products, "which-products" in codes(asked)) == (None, True)
    assert "which-products" not in codes(br.burn_in(fleet, by="none", **GOAL))
    assert dividing_column(br.read(rows.rename(columns={"K7": "Artikel"}))).sure


@pytest.mark.slow
def test_a_fit_is_asked_about_and_then_fitted_to_each_product(log):
    model = br.Model(br.Minimal(), br.Constant(), br.Subpopulations(2))
    fit = br.fit(log, model, method="importance", progress=False)
    assert "which-products" in codes(br.burn_in(fit, duration=400, **GOAL))
    found = br.burn_in(fit, made("Y", 0.1, 20, "N"), by="K7", **GOAL)
    truth = true_chance("Y", 0.1, passed(found).failures).mean()
    assert passed(found).mission_probability.mean() == pytest.approx(truth, abs=0.03)


@pytest.mark.slow
def test_each_product_gets_its_own_duration(rule):
    plan = br.burn_in_duration(rule, **GOAL | {"confidence": 0.9}, min_pass_rate=0.3)
    assert plan.products["Y"].shortest == 0 < plan.products["X"].shortest
    assert set(plan.to_frame()["product"]) == set(advice(plan).table.Product) == {"X", "Y"}


@pytest.mark.slow
def test_each_product_has_its_own_acceleration_which_is_saved(tmp_path):
    tests, returns = [], []
    for seed, (product, factor) in enumerate({"X": 4, "Y": 16}.items()):
        life = lot(0.12, seed, 500, 1400).assign(K7=product)
        ends, early = life[life.event == "end"], life.time < 400
        tests += [x.assign(time=x.time / factor) for x in (life[early], ends.assign(time=400))]
        returns.append(life[~early].assign(time=lambda x: x.time - 400))
    test, field = br.read(pd.concat(tests)), pd.concat(returns)
    found = br.burn_in(test, field=field, by="K7", **GOAL)
    assert [x.acceleration for x in found.products.values()] == pytest.approx([4, 16], rel=0.3)
    found.save(tmp_path / "line.nc")
    assert repr(br.burn_in(tmp_path / "line.nc", **GOAL)) == repr(found)
    with pytest.raises(br.BayesRepairError, match="No unit of X is in the field returns"):
        br.burn_in(test, field=returns[1], by="K7", **GOAL)


@pytest.mark.slow
def test_the_command_saves_its_fits_and_reports_from_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two_products().query("lot != 'L1'").to_csv("log.csv", index=False)
    pd.concat([made("X", 0.45, 20, "N"), made("Y", 0.1, 21, "N")]).to_csv("new.csv", index=False)
    goal = "--mission 400 --max-failures 1 --confidence 0.85"
    for line in (
        "log.csv --by K7 --save-fit line.nc",
        "line.nc --fleet new.csv --report page.html --out units.csv --json",
    ):
        done = CliRunner().invoke(app, f"burn-in {line} {goal}".split())
        assert done.exit_code == 0, done.output
    found, page = json.loads(done.stdout), html.unescape((tmp_path / "page.html").read_text())
    assert found["summary"][0].startswith("Of the 2 lots, 1 needs action: lot N of X")
    assert set(found["products"]) == set(pd.read_csv("units.csv")["product"]) == {"X", "Y"}
    assert re.search("needs action.*The lots to act on.*X: The rejects.*Y: The rejects", page, re.S)


def table(failures, units=800, leave=True):
    gone = leave * (np.cumsum(failures) - failures)
    starts = 10 * np.arange(len(failures))
    columns = {"Start hour": starts, "End hour": starts + 10, "Units at start": units - gone}
    return pd.DataFrame(columns | {"Failures": failures})


def cohorts(rows, unit="none"):
    return br.read(rows, unit=unit, at_risk="Units at start")


@pytest.mark.parametrize(
    ("failures", "start", "rises"),
    [
        ([40, 21, 10, 6, 3, 3, 2, 3], 40, False),
        ([9, 11, 10, 8, 12], 0, False),
        ([160, 80, 40, 20, 10], None, False),
        ([60, 8, 9, 30, 70], 10, True),
    ],
)
def test_a_table_shows_where_the_rate_levels_off(failures, start, rises):
    found = levelling(cohorts(table(failures)).internal)
    assert (found.start, found.rises) == (start, rises)


def test_a_table_of_counts_gives_a_duration_and_says_what_it_cannot_show():
    fleet = cohorts(table([40, 21, 10, 6, 3, 3, 2, 3]))
    plan = br.burn_in_duration(fleet, mission=40, max_failures=0, confidence=0.97)
    assert sentences(plan)[0].startswith("The failure rate is level from about 40 hours")
    assert "cohorts" in codes(plan)
    rule = br.burn_in(fleet, duration=40, mission=40, max_failures=0, confidence=0.97)
    # The table's own shares: 723 of 800 reach 40 hours, and 712 of those reach 80.
    assert (rule.threshold, rule.pass_rate) == (0, pytest.approx(723 / 800, abs=0.01))
    assert rule.populations.mission_probability[0] == pytest.approx(712 / 723, abs=0.005)


@pytest.mark.slow
def test_tables_of_lots_and_products_are_judged(tmp_path):
    rng, means, rows = np.random.default_rng(0), np.array([40, 20, 10, 6, 4, 3, 3, 3]), []
    for name, times in {"X1": 1, "X2": 4, "X3": 1, "X4": 1, "Y1": 3, "Y2": 3}.items():
        rows.append(table(rng.poisson(times * means), 2000).assign(Lot=name, Product=name[0]))
    fleet, goal = cohorts(pd.concat(rows), "Lot"), GOAL | {"mission": 80, "max_failures": 0}
    found = br.burn_in(fleet, **goal)
    assert list(found.lots.index[found.lots.concern != ""]) == ["X2"]
    assert list(found.lots.passed) == [2000 - x.Failures.sum() for x in rows]
    found.save(tmp_path / "line.nc")
    new = cohorts(table(4 * means, 2000).assign(Lot="X5", Product="X"), "Lot")
    assert br.burn_in(tmp_path / "line.nc", new, **goal).lots.concern.iloc[-1] == "worse than usual"
    br.report(br.burn_in_duration(found, **goal, **COSTS), tmp_path / "page.html")


@pytest.mark.slow
def test_each_units_counts_by_interval_give_the_same_verdicts_as_its_ages():
    rows = lot(0.12, 0, 300)
    failed = rows[rows.event == "failure"]
    counts = pd.crosstab(failed.unit, failed.time // 100 * 100).reindex(rows.unit.unique())
    counts = counts.fillna(0).stack().rename_axis(["unit", "start"]).reset_index(name="failures")
    found = br.burn_in(counts.assign(stop=counts.start + 100), **GOAL).to_frame()
    exact = br.burn_in(rows, **GOAL).to_frame().loc[found.index]
    assert list(found.verdict) == list(exact.verdict)
