"""A stock for each part. Every log here is simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import drifting, fit_of, take
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair._results import advice
from bayesrepair.cli.app import app
from bayesrepair.inference.draws import Source
from bayesrepair.inference.pooled_rates import pooled_rates
from bayesrepair.prediction.cause_shares import share_of, share_spreads

DAYS = 1000
KNOWN = br.Model(br.Minimal(), br.Constant(0.01))
PUMPS = pd.DataFrame(
    {"unit": [*"abcdef"], "part": [*"XXXYYZ"], "Lead (weeks)": [10, 10, 10, 20, 20, 1]}
)


def log_of(units, times, register, **columns):
    rows = pd.DataFrame({"unit": units, "time": times, **columns})
    named = {"cause": next(iter(columns))} if columns else {}
    return br.read(rows, register=register, end=DAYS, gaps=False, time_unit="days", **named)


def pumps():
    return log_of([*"aadf"], [100, 500, 300, 900], PUMPS)


def storeroom(rates, installed, layout="serials", seed=0):
    """The log of parts with these rates for each item, and the arguments that describe it."""
    rng, names = np.random.default_rng(seed), np.array([f"P{i}" for i in range(len(rates))])
    part = np.repeat(np.arange(len(rates)), rng.poisson(rates * installed * DAYS))
    times, counts = rng.uniform(0, DAYS, len(part)), dict(zip(names, installed, strict=True))
    if layout == "serials":
        register = pd.DataFrame({"unit": range(installed.sum()), "part": names.repeat(installed)})
        units = (np.cumsum(installed) - installed)[part] + rng.integers(installed[part])
        return log_of(units, times, register), {"by": "part"}
    if layout == "issues":
        register = pd.DataFrame({"unit": names, "fitted": installed})
        return log_of(names[part], times, register), {"by": "unit", "installed": "fitted"}
    machines = pd.DataFrame({"unit": range(5)})
    fleet = log_of(rng.integers(5, size=len(part)), times, machines, Spare=names[part])
    return fleet, {"by": "Spare", "installed": counts}


def one_rate(fleet):
    """The exact posterior of a model that takes all parts to be alike."""
    shares = (np.arange(100) + 0.5) / 100
    rates = stats.gamma.ppf(shares, fleet.n_failures + 0.5) / fleet.internal.exposure.sum()
    return Source.single(br.Model(br.Minimal(), br.Constant()), {"rate": rates}, fleet)


def test_a_known_model_gives_poisson_stocks_over_each_lead_time():
    plan = br.spares(KNOWN, fleet=pumps(), by="part", lead_time="Lead (weeks)")
    parts, demand = plan.parts.loc[[*"XYZ"]], stats.poisson(0.01 * np.array([3 * 70, 2 * 140, 7]))
    assert list(parts["stock"]) == list(demand.ppf(0.95))
    np.testing.assert_allclose(parts["coverage"], demand.cdf(parts["stock"]))
    assert (plan.stock, plan.horizon) == (parts["stock"].sum(), 140)


def test_an_arrival_counts_only_within_its_own_parts_lead_time():
    new = pd.DataFrame({"in_service": [30, 30], "part": ["X", "Z"]})
    asked = {"by": "part", "lead_time": "Lead (weeks)", "arrivals": new, "retirements": {"d": 40}}
    parts = br.spares(KNOWN, fleet=pumps(), **asked).parts.loc[[*"XYZ"]]
    np.testing.assert_allclose(parts["expected"], [2.5, 1.8, 0.07], rtol=1e-6)


def test_a_parts_list_gives_the_order_and_what_each_level_costs(tmp_path):
    (tmp_path / "parts.csv").write_text(
        "Part no,Qty installed,Lead time,Unit price,On hand\n"
        'x,3,100,"$1,200.50",1\nY,2,2 weeks,$10,9\nZ,1,50,,\nNew,8,25,$5,0\n'
    )
    plan = br.spares(KNOWN, fleet=pumps(), by="part", parts=tmp_path / "parts.csv")
    demand = stats.poisson([3, 0.28, 0.5, 2])
    on_hand, price = np.array([1, 9, 0, 0]), np.array([1200.5, 10, 0, 5])
    for level, row in plan.levels.iterrows():
        order = np.maximum(demand.ppf(level) - on_hand, 0)
        assert row["stock_value"] == pytest.approx(demand.ppf(level) @ price)
        assert (row["order"], row["order_value"]) == pytest.approx((order.sum(), order @ price))
    assert list(plan.parts.index) == ["New", "X", "Z", "Y"]
    assert {"blank-price", "blank-on_hand", "unlogged-parts"} <= {x.code for x in plan.notes}
    assert advice(plan).actions[0] == "Order 12 spares of 3 parts now, for $6,028."
    assert list(advice(plan).table["Part"]) == ["New", "X", "Z"]


@pytest.mark.parametrize("layout", ["serials", "issues", "causes"])
def test_mostly_rare_parts_get_the_service_level_with_little_more_stock(layout):
    rng = np.random.default_rng(1)
    installed, rates = rng.integers(1, 12, 150), rng.lognormal(np.log(2e-4), 1.5, 150)
    fleet, asked = storeroom(rates, installed, layout)
    lead_time = {f"P{i}": days for i, days in enumerate(rng.choice([60, 180], 150))}
    parts = br.spares(one_rate(fleet), lead_time=lead_time, **asked).parts.loc[list(lead_time)]
    demand = stats.poisson(rates * installed * parts["lead_time"])
    assert (parts["failures"] < 5).mean() > 0.7
    assert demand.cdf(parts["stock"]).mean() >= 0.95
    assert parts["stock"].sum() <= 1.25 * demand.ppf(0.95).sum()
    never = parts[parts["failures"] == 0]
    assert (never["expected"] / never["lead_time"]).corr(never["installed"]) > 0.8


def test_one_bad_part_among_like_ones_keeps_its_own_rate():
    rates = pooled_rates(np.append(np.random.default_rng(0).poisson(1, 200), 12), np.ones(201))
    assert rates.mean[-1] > 9
    assert np.ptp(rates.mean[:-1]) < 1


def test_pooled_rates_do_as_well_as_knowing_their_distribution():
    rng = np.random.default_rng(0)
    exposure, true = rng.uniform(0.2, 5, 5000), rng.gamma(0.6, 1 / 0.6, 5000)
    counts = rng.poisson(true * exposure)
    rates = pooled_rates(counts, exposure)
    errors, best = (rates.mean - true) ** 2, ((0.6 + counts) / (0.6 + exposure) - true) ** 2
    assert errors.mean() < 1.03 * best.mean()
    assert np.mean(rates.spread * rates.mean**2) == pytest.approx(
        errors.mean(), abs=4 * stats.sem(errors)
    )


@pytest.mark.parametrize(
    "total",
    [stats.poisson(400), stats.poisson(300_000), stats.zipf(2.5, loc=40)],
    ids=["usual", "huge", "long tail"],
)
def test_a_share_of_a_total_is_dirichlet_multinomial(total):
    counts, rng = np.array([3.0, 10, 7]), np.random.default_rng(0)
    spread = share_spreads(counts / 20, 1 / counts)[0]
    pmf = share_of(total.pmf(np.arange(400_000)), 3 / 20, spread, 1.0)
    drawn = rng.multinomial(total.rvs(40_000, rng), rng.dirichlet(counts, 40_000))[:, 0]
    below = np.cumsum(np.bincount(drawn, minlength=len(pmf)))[: len(pmf)] / len(drawn)
    np.testing.assert_allclose(np.cumsum(pmf), below, atol=4 * 0.0025)


def test_causes_gives_the_same_stock():
    fleet, _ = storeroom(np.geomspace(0.1, 0.001, 25), np.ones(25, int), "causes")
    table = br.causes(KNOWN, 200, fleet).table.drop("(other causes)")
    parts = br.spares(KNOWN, fleet=fleet, by="cause", lead_time=200).parts
    assert len(parts) > 2 * len(table)
    assert list(parts["stock"][table.index]) == list(table["spares"]) == list(table["upper"])
    np.testing.assert_allclose(parts["expected"][table.index], table["expected"], rtol=1e-5)


def test_many_lead_times_are_interpolated():
    fleet, asked = storeroom(np.full(12, 0.05), np.ones(12, int), "causes")
    days = pd.Series(np.arange(10, 130, 10), list(asked["installed"]))
    each = br.spares(KNOWN, fleet=fleet, by="cause", lead_time=days).parts["expected"]
    longest = br.spares(KNOWN, fleet=fleet, by="cause", lead_time=120).parts["expected"]
    np.testing.assert_allclose((each / longest)[days.index], days / 120, rtol=1e-5)


def test_a_busy_part_that_came_late_or_leaves_is_not_averaged_with_the_rest():
    register = pd.DataFrame({"unit": ["old", "late"], "entry": [0, 800]})
    times = np.append(np.linspace(1, 999, 100), np.linspace(801, 999, 200))
    source = one_rate(log_of(["old"] * 100 + ["late"] * 200, times, register))
    parts = br.spares(source, 100, by="unit").parts
    np.testing.assert_allclose(parts["expected"][["old", "late"]], [10, 100], rtol=0.05)
    parts = br.spares(source, 100, by="unit", retirements={"late": 10}).parts
    np.testing.assert_allclose(parts["expected"][["old", "late"]], [10, 10], rtol=0.05)


def test_some_of_the_units_learn_from_all_of_them():
    fleet, _ = storeroom(np.array([0.01, 0.001]), np.array([8, 8]))
    whole = br.spares(one_rate(fleet), 100, by="part").parts["expected"]
    some = br.spares(
        one_rate(fleet), None, take(fleet, np.arange(2)), by="part", lead_time={"P0": 100}
    )
    assert some.parts["expected"].to_dict() == pytest.approx({"P0": whole["P0"] / 4})


def test_parts_age_as_the_model_says():
    ends = pd.DataFrame({"unit": ["new", "old"], "time": [100.0, 1000.0], "entry": [0, 900]})
    times = np.append(100 * np.sqrt(np.linspace(0.01, 0.99, 100)), np.linspace(901, 999, 95))
    failures = pd.DataFrame({"unit": ["new"] * 100 + ["old"] * 95, "time": times})
    rows = [failures.assign(event="failure"), ends.assign(event="end")]
    fleet = br.read(pd.concat(rows, ignore_index=True))
    source = Source.single(br.Model(br.Minimal(), br.PowerLaw(2.0, 32.0)), {}, fleet)
    expected = br.spares(source, 50, by="unit").parts["expected"]
    ahead = [100 * (150**2 - 100**2) / 100**2, 95 * (1050**2 - 1000**2) / (1000**2 - 900**2)]
    np.testing.assert_allclose(expected[["new", "old"]], ahead, rtol=0.05)


def test_the_fleets_drift_reaches_every_part():
    rng = np.random.default_rng(0)
    times = np.append(rng.uniform(0, 700, 700), rng.uniform(700, DAYS, 900))
    units = rng.choice([*"abc"], len(times), p=[0.6, 0.3, 0.1])
    fleet = log_of(units, times, pd.DataFrame({"unit": [*"abc"]}))
    source = drifting(br.Model(br.Minimal(), br.Constant(1.6 / 3)), fleet)
    expected = br.spares(source, 30, by="unit").parts["expected"][[*"abc"]]
    np.testing.assert_allclose(expected, [54, 27, 9], rtol=0.25)
    assert expected.sum() == pytest.approx(br.forecast(source, 30).total_expected, rel=0.01)


def test_a_part_that_is_taken_in_fours_needs_more():
    times = np.linspace(5.1, 995, 200)
    units, register = ["single"] * 200 + ["set"] * 200, pd.DataFrame({"unit": ["single", "set"]})
    with pytest.warns(br.BayesRepairWarning):
        fleet = log_of(units, np.append(times, times[::4].repeat(4)), register)
    stock = br.spares(one_rate(fleet), 100, by="unit").parts["stock"]
    assert stock["single"] == pytest.approx(stats.poisson.ppf(0.95, 20), abs=1)
    assert stock["set"] == pytest.approx(4 * stats.poisson.ppf(0.95, 5), abs=4)


def test_a_fit_that_tells_units_apart_gives_its_own_forecast():
    model = br.Model(br.Minimal(), br.Constant(), br.GammaFrailty(2.0))
    fit = fit_of(pumps(), model, {"rate": np.full(4, 0.001)})
    stock = br.spares(fit, 900, by="unit").parts["stock"][[*"abd"]]
    assert list(stock) == list(stats.nbinom(0.5 + np.array([2, 0, 1]), 1.5 / 2.4).ppf(0.95))


def test_what_the_log_leaves_unsaid_is_a_caution_in_plain_words():
    fleet = log_of([*"aaab"], [1, 2, 3, 4], PUMPS, cause=["seal", "", "", "belt"])
    busy = log_of(["f"] * 60, np.arange(1, 61), PUMPS)
    for plan, code in (
        (br.spares(KNOWN, 30, fleet, by="cause"), "unnamed-parts"),
        (br.spares(KNOWN, 30, fleet, by="cause"), "few-failures"),
        (br.spares(KNOWN, 30, busy, by="part"), "parts-differ"),
        (br.spares(KNOWN, 30, pumps(), by="part", installed={"X": 9}), "installed"),
        (br.spares(KNOWN, 30, pumps(), by="part", arrivals={0: 2}), "unnamed-units"),
        (br.spares(KNOWN, 30, pumps()), "shared-stock"),
    ):
        (note,) = (x for x in plan.notes if x.code == code)
        assert note.severity.name == "CAUTION"
        assert note.plain
        assert "=" not in note.plain
    assert "by='part'" in note


def test_one_kind_of_spare_takes_a_lead_time_and_a_price():
    plan = br.spares(KNOWN, fleet=pumps(), lead_time="10 weeks", price=20, on_hand=3)
    assert plan.stock == stats.poisson.ppf(0.95, 4.2) == 8
    assert advice(plan).actions[0] == "Order 5 spares now, for 100."


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"by": "site"}, "no column 'site'.*the log again with `cause=`"),
        ({"by": "cause"}, "the log again with `cause=`"),
        ({"lead_time": None}, "Say how long an order takes"),
        ({"lead_time": "delay"}, "names no column of the parts: 'delay'"),
        ({"lead_time": {"X": 5}}, r"No lead time is given for 2 parts \(Y, Z\)"),
        ({"lead_time": 0}, "must be above 0 for some part"),
        ({"price": {"X": -1}}, "Part X's price must be 0 or more"),
        ({"price": {"X": 1, "x": 2}}, "has part 'X' twice"),
        ({"on_hand": 1.5}, "on_hand must be a whole number"),
        ({"parts": {"part": ["Q"], "price": [1]}}, "names any of the log's parts"),
        ({"parts": {"part": ["X"], "price": ["ask"]}}, "Part X's price must be a finite number"),
        ({"parts": {"part": [*"XY"], "price": ["$1", "€2"]}}, "Convert them to one"),
        ({"by": None, "lead_time": "Lead (weeks)"}, "say which part is which"),
        ({"by": None, "horizon": 5}, "with one of `horizon=` and `lead_time=`"),
    ],
)
def test_bad_input(bad, message):
    with pytest.raises(br.BayesRepairError, match=message):
        br.spares(KNOWN, fleet=pumps(), **{"by": "part", "lead_time": 30} | bad)


def test_the_command_gives_the_list_its_plot_and_its_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pumps().to_frame().to_csv("log.csv", index=False)
    pd.DataFrame({"part": [*"XYZ"], "each": [5, 6, 7], "on_hand": 1}).to_csv("parts.csv")
    asked = "--fleet log.csv --time-unit days --by part --parts parts.csv --price each"
    files = "--json --out a.csv --plot a.svg --report a.html"
    words = ["spares", "Constant(0.01)", "--lead-time", "10 weeks", *f"{asked} {files}".split()]
    done = CliRunner().invoke(app, words)
    assert done.exit_code == 0, done.stderr
    assert [x["stock"] for x in json.loads(done.stdout)["table"]] == [5, 4, 2]
    assert list(pd.read_csv("a.csv")["order_value"]) == [20, 18, 7]
    assert "To order" in (tmp_path / "a.svg").read_text()
    assert "Stock 11 spares across 3 parts" in (tmp_path / "a.html").read_text()


@pytest.mark.slow
def test_an_analysis_gives_parts_that_differ_a_hundredfold_their_own_rates():
    rates, installed = np.resize([1e-4, 1e-4, 1e-3, 1e-2], 20), np.full(20, 6)
    fleet, asked = storeroom(rates, installed)
    found = br.analyze(fleet, models=[br.Model(br.Minimal(), br.Constant())], progress=False)
    with pytest.warns(br.BayesRepairWarning, match="does not match the record"):
        plan = br.spares(found, lead_time=100, **asked)
    parts = plan.parts.loc[[f"P{i}" for i in range(20)]]
    by_rate = parts["expected"].groupby(rates).mean()
    np.testing.assert_allclose(by_rate, by_rate.index * 600, rtol=0.25, atol=0.06)


@pytest.mark.parametrize(
    ("heading", "days"),
    [("LT wk", 70), ("Lead time (mths)", 304.375), ("Lead time (working days)", 14)],
)
def test_a_lead_time_is_in_the_unit_of_its_heading(heading, days):
    parts = pd.DataFrame({"part": [*"XYZ"], heading: 10})
    plan = br.spares(KNOWN, fleet=pumps(), by="part", parts=parts, lead_time=heading)
    assert plan.parts["lead_time"].tolist() == pytest.approx([days] * 3)


def test_an_unknown_unit_of_lead_time_and_a_misspelled_part_are_named():
    parts = pd.DataFrame({"part": [*"XYZ"], "LT (viikkoa)": 10})
    with pytest.raises(br.BayesRepairError, match="'viikkoa', which is no unit of time"):
        br.spares(KNOWN, fleet=pumps(), by="part", parts=parts, lead_time="LT (viikkoa)")
    with pytest.raises(br.BayesRepairError, match="If 'Zs' is that part"):
        br.spares(KNOWN, fleet=pumps(), by="part", lead_time={"X": 5, "Y": 5, "Zs": 5})


def test_what_is_on_order_is_not_ordered_again():
    parts = pd.DataFrame(
        {"part": [*"XYZ"], "Lead time": 100, "On hand": 1, "On order": [2, 0, None]}
    )
    table = br.spares(KNOWN, fleet=pumps(), by="part", parts=parts).parts.sort_index()
    assert (table["stock"] - table["order"]).tolist() == [3, 1, 1]
