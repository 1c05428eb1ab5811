"""`effects` finds what was planted in a simulated fleet, and nothing else."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from made_up import RELIEF_HALF_LIFE, SPAN, START, dates_of, log_of, read, thinned
from scipy import stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.checks.effects.result import comparand, sentence_on
from bayesrepair.checks.effects.study import Study
from bayesrepair.cli.app import app
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference.like_dates.panel import Panel
from bayesrepair.inference.like_dates.regression import Levels, Regression

FRAILTIES = {
    "gamma": lambda rng, units: rng.gamma(1, 1, units),
    "log-normal": lambda rng, units: np.exp(1.2 * rng.standard_normal(units) - 0.72),
    "two classes": lambda rng, units: np.where(rng.random(units) < 0.1, 7, 1 / 3),
}
EVERYTHING = {
    "shape": 1.8,
    "repeats": 4,
    "relief": 0.3,
    "visits": 150,
    "season": 0.3,
    "trend": -0.7,
}
SURE = 0.999  # for a test of one fleet, so that no seed is a lucky one


def holds(row, truth):
    return row["lower"] < truth < row["upper"]


def at_most_one_in_ten(wrong):
    """But for what chance allows a method that is wrong just that often."""
    return sum(wrong) <= stats.binom.ppf(0.99, len(wrong), 0.1)


def with_columns(log, **columns):
    return log.assign(**{name: np.asarray(x)[log["unit"]] for name, x in columns.items()})


@pytest.fixture(scope="module")
def everything():
    log = with_columns(log_of(1, 160, **EVERYTHING), make=["A", "B"] * 80, load=np.arange(160) % 7)
    return br.effects(read(thinned(log, np.where(log["make"] == "B", 0.6, 1))))


def test_the_regression_has_the_closed_form_of_two_poisson_rates():
    log = with_columns(log_of(0, 200, together=True), b=[0, 1] * 100)
    fleet = read(thinned(log, np.where(log["b"], 0.5, 1)))
    panel = Panel.of(calendar_of(fleet), np.random.default_rng(0))
    fit = Regression(panel, {"b": 1.0 * (panel.unit % 2)}, {"": Levels(0 * panel.unit)})
    first, second = np.bincount(np.arange(200) % 2, fleet.internal.counts)
    found = fit.estimate({"b": 1}, [panel.unit])
    assert found.value == pytest.approx(np.log(second / first), abs=1e-3)
    for error, _ in found.errors:
        assert error == pytest.approx(np.sqrt(1 / first + 1 / second), rel=0.15)


def test_the_cgd_trial_has_the_ratio_and_robust_error_of_the_model_free_comparison():
    row = br.effects(br.dataset("cgd"), covariates=["treat"]).table.loc["treat=rIFN-g"]
    plain = br.group_difference(br.dataset("cgd"), "treat")
    assert row["ratio"] == pytest.approx(plain.rate_ratio, rel=0.08)
    assert row["upper"] / row["ratio"] == pytest.approx(
        plain.rate_ratio_upper / plain.rate_ratio, rel=0.1
    )


def test_repeats_wear_relief_and_a_season_are_found_together():
    found = br.effects(read(log_of(2, 200, **EVERYTHING)), probability=SURE)
    table, (young, old) = found.table, found.ages
    assert table["verdict"].tolist() == [*["more failures"] * 2, "fewer failures", "more failures"]
    assert holds(table.loc["repeats"], 4)
    assert found.repeat_half_life_lower < 7 < found.repeat_half_life_upper
    # Each of the others is a whole effect, so the repeats that it brings on add a little to it.
    assert table["ratio"]["age"] == pytest.approx((old / young) ** 0.8, rel=0.5)
    assert holds(table.loc["season"], np.exp(0.6))
    assert holds(table.loc["preventive work"], 1 - 0.7 / (1 + 150 * np.log(2) / RELIEF_HALF_LIFE))


def test_the_share_of_repeats_is_what_they_add_to_a_steady_rate():
    found = br.effects(read(log_of(3, 300, repeats=5, together=True)), probability=SURE)
    # A gap's mean is the integral of its chance of lasting, and 150 days with no repeats.
    days = np.linspace(0, 3000, 300_001)
    lasting = np.exp(-(days + 4 * 7 / np.log(2) * (1 - 2 ** (-days / 7))) / 150)
    assert found.repeat_share_lower < 1 - lasting.mean() * 3000 / 150 < found.repeat_share_upper


@pytest.mark.slow
@pytest.mark.parametrize("frailty", FRAILTIES)
def test_frailty_alone_shows_no_repeats(frailty):
    fleets = (read(log_of(i, 150, failures=4, frailty=FRAILTIES[frailty])) for i in range(30))
    assert at_most_one_in_ten([Study(x, 0.9, 0).repeats.effect.is_shown for x in fleets])


@pytest.mark.slow
@pytest.mark.parametrize("trend", [-1.2, 1.2])
def test_a_calendar_trend_shows_no_wear(trend):
    fleets = (read(log_of(i, trend=trend, frailty=FRAILTIES["gamma"])) for i in range(30))
    assert at_most_one_in_ten([Study(x, 0.9, 0).age.is_shown for x in fleets])


@pytest.mark.slow
def test_work_on_made_up_dates_shows_nothing_in_a_bursty_fleet_that_improves():
    fleets = (read(log_of(i, 30, failures=25, trend=-2, repeats=6, visits=150)) for i in range(30))
    assert at_most_one_in_ten([Study(x, 0.9, 0).work.effect.is_shown for x in fleets])


def test_units_that_started_together_cannot_show_ageing():
    found = br.effects(read(log_of(4, trend=1.5, together=True)))
    assert found.table.loc["age"].tolist()[1:] == [0, np.inf, "cannot tell"]
    assert np.isnan(found.table["ratio"]["age"])
    assert "may be the units' age or the date" in repr(found)


def test_a_make_that_goes_with_the_site_is_judged_within_sites():
    site = np.arange(400) // 20
    make = np.where(np.random.default_rng(0).random(400) < 0.1 + 0.8 * site / 19, "B", "A")
    log = log_of(5, 400, frailty=lambda rng, units: np.exp(site / 10 - 1))
    log = with_columns(log, make=make, site=[f"site {x}" for x in site])
    assert br.effects(read(log), covariates=["make"]).table["lower"]["make=B"] > 1.3
    assert holds(br.effects(read(log), probability=SURE).table.loc["make=B"], 1)


def test_a_make_that_is_the_site_cannot_be_told_from_it():
    site = np.arange(120) // 30
    log = log_of(6, 120, frailty=lambda rng, units: 0.5 + site)
    found = br.effects(
        read(with_columns(log, make=np.array([*"AABB"])[site], site=np.array([*"wxyz"])[site]))
    )
    assert found.table["verdict"]["make=B"] == "cannot tell"
    assert "cannot tell make apart from site" in repr(found)


def test_a_condition_of_the_whole_fleet_is_found_and_one_that_only_wanders_is_not():
    rng, days = np.random.default_rng(7), pd.date_range(START, periods=1502)
    weather = pd.DataFrame({"date": days, "heat": rng.uniform(-2, 0, len(days))})
    weather["price"] = np.linspace(0, 30, len(days)) + rng.standard_normal(len(days)).cumsum()
    log = log_of(7, 100, failures=60, trend=1.5)
    heat = weather.set_index("date")["heat"].reindex(dates_of(log).dt.floor("D")).to_numpy()
    table = br.effects(
        read(thinned(log, np.exp(0.5 * heat)), conditions=weather), probability=SURE
    ).table
    assert table["verdict"]["heat"] == "more failures"
    assert holds(table.loc["heat"], np.exp(0.5))
    assert holds(table.loc["price"], 1)


def test_a_wearing_part_is_not_hidden_among_random_faults():
    causes = {"seal": (30, 1), "wiring": (30, 1), "bearing": (1, 3)}
    first = log_of(8, 150, failures=0)  # the same seed gives the same units
    logs = [log_of(8, 150, failures=n, shape=k).assign(cause=x) for x, (n, k) in causes.items()]
    found = br.effects(
        read(
            pd.concat([first, *(x[x["event"] == "failure"] for x in logs)]).drop_duplicates(
                ["unit", "time"]
            )
        ),
        probability=SURE,
    )
    young, old = found.ages
    assert found.table["ratio"]["age"] < 1.5
    assert holds(found.age_by_cause.loc["bearing"], (old / young) ** 2)
    assert holds(found.age_by_cause.loc["seal"], 1)
    assert "rise with age more than the rest: bearing" in repr(found)


def test_work_that_is_sent_after_failures_is_not_blamed_for_their_repeats():
    log = log_of(9, 100, failures=20, repeats=6)
    visits = log[log["event"] == "failure"].sample(frac=0.4, random_state=0)
    visits = visits.assign(event="pm", time=visits["time"] + 1)
    ends = log[log["event"] == "end"].set_index("unit")["time"]
    fleet = read(pd.concat([log, visits[visits["time"] < visits["unit"].map(ends)]]))
    found = br.effects(fleet, probability=SURE)
    assert holds(found.table.loc["preventive work"], 1)
    assert "often came soon after a failure" in repr(found)


def test_each_sentence_has_its_own_rows_figures_and_verdict(everything):
    assert {"make=B", "load"} < set(everything.table.index)
    words = {"more failures": "more often|make up|is a season", "fewer failures": "helps|goes with"}
    for name, row in everything.table.iterrows():
        sentence, (effect, between) = sentence_on(everything, name), comparand(everything, name)
        step = float(between.removeprefix("higher by ")) if name == "load" else 1
        assert effect[:3] == pytest.approx(row[["ratio", "lower", "upper"]].to_numpy() ** step)
        if row["verdict"] in words:
            figures = re.search(r"(\S+) times .*\(90% interval: (\S+) to (\S+)\)", sentence)
            assert list(map(float, figures.groups())) == pytest.approx(effect[:3], rel=0.006)
            assert re.search(words[row["verdict"]], sentence)
    assert f"Repeats make up {everything.repeat_share:.0%}" in repr(everything)


def test_a_few_very_busy_units_among_quiet_ones_show_no_relief_after_a_failure():
    def levels(rng, units):
        return np.where(np.arange(units) < 3, 600.0, 1.0)

    fleets = (read(log_of(i, 600, failures=0.5, trend=1, frailty=levels)) for i in range(3))
    for found in (Study(fleet, SURE, 0).repeats.effect for fleet in fleets):
        assert found.lower < 1 < found.upper
        assert 0.3 < found.ratio < 3


def test_two_machines_that_differ_do_not_show_that_their_makes_do():
    log = log_of(13, 2, failures=200, frailty=lambda rng, units: np.array([1, 2.5]), together=True)
    found = br.effects(read(with_columns(log, make=["A", "B"])))
    assert found.table.loc["make=B", "verdict"] == "cannot tell"


def test_work_that_does_harm_has_limits_that_hold_its_ratio():
    truth = 1 + 5 / (1 + 150 * np.log(2) / RELIEF_HALF_LIFE)
    fleets = (read(log_of(i, 20, visits=150, relief=6, together=True)) for i in range(20))
    found = [Study(fleet, 0.9, 0).work.effect for fleet in fleets]
    assert sum(x.lower < truth < x.upper for x in found) >= 15


def test_units_that_never_get_the_work_do_not_water_down_its_effect():
    worked, others = log_of(14, failures=25, visits=150, relief=0.2), log_of(15, failures=25)
    both = read(pd.concat([worked, others.assign(unit=others["unit"] + 100)]))
    alone, beside = (Study(x, 0.9, 0).work.effect.ratio for x in (read(worked), both))
    assert alone < 0.9
    assert np.log(beside) == pytest.approx(np.log(alone), rel=0.2)


def test_renewals_of_units_that_wear_show_no_relief_after_a_repair():
    def renewed(seed):
        lives = log_of(seed, 150, failures=3, shape=3, together=True)
        unit, life = np.divmod(lives["unit"], 5)
        event = lives["event"].mask((lives["event"] == "end") & (life < 4), "renewal")
        return read(lives.assign(unit=unit, time=lives["time"] + SPAN * life, event=event))

    ratios = [Study(renewed(seed), 0.9, 0).repeats.effect.ratio for seed in range(7)]
    assert 0.5 < np.median(ratios) < 2


def test_a_column_of_tiny_numbers_is_worded_and_drawn_for_its_usual_step():
    log = with_columns(log_of(16, 200), gap=np.linspace(0, 4e-4, 200))
    found = br.effects(read(thinned(log, np.exp(-log["gap"] / 3e-4))))
    (ratio,) = re.findall(r"gap higher by 0.0003 goes with (\S+) times", repr(found))
    assert float(ratio) == pytest.approx(np.exp(-1), rel=0.3)
    assert np.isfinite(br.plot.effects(found).axes[0].get_xlim()).all()


def test_a_log_in_years_with_no_dates_shows_its_season_and_its_repeats_in_days():
    log = log_of(12, 150, season=0.6, repeats=8).drop(columns="in_service")
    log[["time", "entry"]] /= 365.25
    found = br.effects(br.read(log, time_unit="years"), probability=SURE)
    season = found.table.loc["season"]
    assert 1 < season["lower"] < np.exp(1.2) < season["upper"]
    assert "in the worst month as in the best" in repr(found)
    (days,) = re.findall(r"half of them come within (\S+) days", repr(found))
    assert float(days) == pytest.approx(365.25 * found.repeat_half_life, rel=0.05)


def test_a_ratio_near_1_for_a_small_step_is_no_little_effect():
    log = with_columns(log_of(10, 200), weight=np.linspace(0, 1000, 200))
    row = br.effects(read(thinned(log, np.exp(-log["weight"] / 1000)))).table.loc["weight"]
    assert (row["verdict"], row["ratio"]) == ("fewer failures", pytest.approx(0.999, abs=3e-4))


def test_the_plot_has_a_row_for_each_factor(everything):
    labels = [x.get_text() for x in br.plot.effects(everything).axes[0].get_yticklabels()]
    assert [x.split("\n")[0] for x in labels[::-1]] == list(everything.table.index)


def test_the_command_gives_the_functions_table(tmp_path):
    (log := log_of(11, 30)).to_csv(path := tmp_path / "log.csv", index=False)
    said = CliRunner().invoke(app, ["effects", str(path), "--time-unit", "days", "--json"])
    table = pd.DataFrame(json.loads(said.stdout)["table"]).set_index("factor")
    pd.testing.assert_frame_equal(table, br.effects(read(log)).table, rtol=1e-3)


@pytest.mark.parametrize(
    ("source", "options", "reason"),
    [
        (br.Model(br.Minimal(), br.Constant(1)), {}, "needs a log"),
        (br.read({"unit": [1, 2], "age": [2, 5]}, end=9, gaps=False), {}, "at least 5"),
        (br.dataset("cgd"), {"covariates": ["colour"]}, "needs the covariate 'colour'"),
    ],
)
def test_what_it_cannot_answer_is_refused(source, options, reason):
    with pytest.raises(br.BayesRepairError, match=reason):
        br.effects(source, **options)
