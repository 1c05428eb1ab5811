"""`analyze` on a fleet that drifts: its mix, its track record, and its use as a source."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report.pages import text_of
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.analysis import candidates, weights
from bayesrepair.analysis.forecasters import promising_covariates
from bayesrepair.checks.track_record import track_record_of
from bayesrepair.cli.app import app
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference.mix import Replay

MINIMAL = [br.Model(br.Minimal())]
EXAMPLES = Path(__file__).parents[1] / "reading" / "examples"


def stepped(after, at=450):
    """60 simulated units over 700 days. Loaded ones fail thrice as often, and all change."""
    rng, load = np.random.default_rng(4), np.arange(60) % 2
    known = br.Model(
        br.Minimal(), br.Constant(0.008 * max(after, 1)), covariates={"load": np.log(3)}
    )
    rows = br.simulate(known, 60, 700, covariates={"load": load}, seed=4).to_frame()
    kept = rng.random(len(rows)) * max(after, 1) < np.where(rows.time > at, after, 1)
    rows = rows[kept | (rows.event == "end")].assign(in_service="2022-01-01")
    return br.read(rows, time_unit="days")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("drifting")


@pytest.fixture(scope="module")
def analysis(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "_STANDARD", list(candidates.ALL)[:2])
        patch.setattr(candidates, "_ON_BASELINE", set())
        return br.analyze(stepped(0.5), folder, horizon="quarter", progress=False)


def run(line):
    result = CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_the_forecast_follows_the_drift_and_the_logs_covariate(analysis):
    ahead, truth = analysis.forecast, 0.5 * 0.016 * 60 * 91
    assert ahead.total_lower < truth < ahead.total_upper
    assert ahead.total_median == pytest.approx(truth, rel=0.25)
    assert analysis.drift.found
    assert "below the long-run model" in repr(analysis)
    assert next(iter(analysis.weights)) == "Minimal + gamma frailty + covariates"
    assert sum(analysis.weights.values()) == pytest.approx(1)
    assert analysis.recommended == next(iter(analysis.weights))
    assert list(analysis.fit.model.covariates) == ["load"]


def test_a_new_unit_has_the_usual_value_of_a_covariate_that_was_picked_unasked(analysis):
    load = analysis.fit.fleet.covariates["load"].quantile(interpolation="lower")
    with pytest.warns(br.BayesRepairWarning, match="drifts"):
        usual, given = (br.counts(analysis.fit, 100, covariates=x) for x in (None, {"load": load}))
    assert float(usual.expected) == float(given.expected)
    assert f"the unit has load {load:g}" in repr(usual)


def test_the_page_says_what_drives_failures_in_the_numbers_of_effects(analysis):
    pd.testing.assert_frame_equal(analysis.effects.table, br.effects(analysis).table)
    ratio, lower, upper = analysis.effects.table.loc["load"].iloc[:3]
    assert f"{ratio:.3g} times the failure rate (90% interval: {lower:.3g} to {upper:.3g})" in repr(
        analysis
    )


def test_every_answer_about_the_total_is_one_distribution(analysis, folder):
    ahead = analysis.forecast
    for source in (analysis, folder, str(folder)):
        np.testing.assert_array_equal(br.forecast(source, "quarter").total_pmf, ahead.total_pmf)
    stock = br.spares(folder, ahead.horizon, service_level=0.95).stock
    assert stock == ahead.total_upper
    assert ahead.periods.expected.sum() == pytest.approx(ahead.total_expected)
    assert ahead.expected.sum() == pytest.approx(ahead.total_expected)
    again = br.report(folder, folder.parent / "again.html", horizon="quarter", check=False)
    for page in (folder / "report.html", again):
        text = text_of(page.read_text("utf-8"))
        assert repr(ahead).splitlines()[0] in text
        assert "The track record" in text
    printed = run(f"forecast {folder} --horizon quarter --every month")
    assert printed["total_median"] == ahead.total_median
    assert printed["periods"][1]["start"] == "2024-01-01"


@pytest.mark.slow
def test_planned_changes_reach_the_stock_and_its_report(analysis, folder):
    changes, page = "--retire 1=0 --retire 2=month --arrive 2024-01-01=3", folder.parent / "s.html"
    printed = run(f"spares {folder} --horizon quarter {changes} --report {page}")
    ahead = br.forecast(
        analysis, "quarter", retirements={1: 0, 2: "month"}, arrivals={"2024-01-01": 3}
    )
    assert (printed["stock"], printed["n_units"]) == (ahead.total_upper, 62)
    assert repr(ahead).splitlines()[0] in text_of(page.read_text("utf-8"))


def test_a_later_log_is_told_that_the_drift_has_not_seen_it(analysis):
    assert "does not learn from these records" in repr(br.forecast(analysis, 30, stepped(1)))
    assert "does not learn" not in repr(br.forecast(analysis, 30, stepped(0.5)))


def test_the_best_fit_alone_warns_that_it_has_no_drift(analysis, folder):
    for source in (analysis.fit, folder / "fit.nc", br.load(folder)):
        with pytest.warns(br.BayesRepairWarning, match="rate drifts"):
            alone = br.forecast(source, 91)
    assert alone.total_median > analysis.forecast.total_median


@pytest.mark.slow
@pytest.mark.parametrize(
    "ask",
    [
        lambda source: br.counts(source, 100).expected,
        lambda source: br.frailty(source).mean,
        lambda source: br.simulate(source, 3, 100).n_failures,
        lambda source: br.spares(source, 30, units=5).stock,
        lambda source: br.forecast(source, 30, arrivals={0: 2}).total_median,
        lambda source: br.replacement(source, replacement_cost=9, repair_cost=1).cost_rate,
        lambda source: (
            br.burn_in(
                source, duration=9, mission=9, max_failures=1, confidence=0.5
            ).populations.mission_probability
        ),
    ],
)
def test_a_question_about_new_units_does_not_need_the_tried_covariates(analysis, folder, ask):
    np.testing.assert_array_equal(ask(analysis), ask(folder))


def test_a_replay_sees_nothing_of_what_it_forecasts():
    whole = stepped(1)
    rows = whole.to_frame()
    quiet = br.read(rows[(rows.time <= 546) | (rows.event == "end")], time_unit="days")
    ours, theirs = (
        br.backtest(x, MINIMAL[0], cuts="2023-06-30", progress=False) for x in (whole, quiet)
    )
    assert ours.start.values[0] == np.datetime64("2023-07-01")
    assert ours.observed.item() == (whole.internal.ages > 546).sum() > theirs.observed.item() == 0
    assert (ours.median.item(), ours.upper.item()) == (theirs.median.item(), theirs.upper.item())
    before = ((whole.internal.ages > 392) & (whole.internal.ages <= 546)).sum()
    assert ours.last_period.item() == pytest.approx(before)


@pytest.mark.slow
def test_a_jump_that_nothing_foretold_makes_the_answer_unreliable():
    found = br.analyze(stepped(4, at=620), models=MINIMAL, progress=False)
    assert not found.track_record.covered[-1]
    assert not found.reliable
    assert "the method missed" in found.reservations[0]


def test_without_drift_one_model_gives_its_fits_forecast(seats):
    found = br.analyze(seats, models=MINIMAL, drift=False, progress=False)
    assert found.drift is None
    np.testing.assert_allclose(found.forecast.total_pmf, br.forecast(found.fit, 365).total_pmf)


def test_the_pumps_that_still_run_get_about_five_failures():
    register = EXAMPLES / "pumps_register.csv"
    fleet = br.read(EXAMPLES / "pumps_log.csv", register=register, as_of="2023-12-31")
    found = br.analyze(fleet, models=MINIMAL, horizon=365, progress=False)
    assert 4 <= found.forecast.total_median <= 6
    assert found.to_frame().in_service.tolist() == [True] * 4 + [False] * 8


def test_a_folder_is_replayed_from_the_command_line(analysis, folder):
    printed = run(f"backtest {folder} --origins 2 --horizon 60")
    ages = analysis.fit.fleet.internal.ages
    assert [row["observed"] for row in printed["table"]] == np.histogram(ages, [580, 640, 700])[
        0
    ].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": "2021-01-01"}, "does not lie within the record"),
        ({"cuts": [1], "origins": 2}, "only one of"),
        ({"origins": 1, "horizon": 699.99}, "Nothing could be replayed"),
    ],
)
def test_a_replay_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(br.BayesRepairError, match=message):
        br.backtest(stepped(1), MINIMAL[0], progress=False, **options)


@pytest.mark.parametrize(
    ("changes", "passed"),
    [
        ([{}], True),
        ([{"observed": 16, "surprise": 0.03}], True),
        ([{"observed": 16, "surprise": 0.03}] * 2, False),
        ([{"observed": 30, "surprise": 1e-4}], False),
        ([{"coverage": 0.6}] * 4, False),
    ],
)
def test_a_track_record_fails_by_more_than_chance(seats, changes, passed):
    sound = Replay(-2, -1, 10, 10, 5, 15, 0.9, 0.5, 9, 40, 0.95, 0.95)
    replays = [sound._replace(**change) for change in [*changes, {}, {}, {}][:4]]
    assert track_record_of(replays, calendar_of(seats)).passed == passed


def test_weights_follow_the_replays_and_favour_fewer_parameters():
    found = weights.log_weights({"a": 2, "b": 3, "c": 2}, [{"a": 0, "b": np.log(9), "c": -9}])
    assert weights.shares_of(found) == pytest.approx({"b": 0.75, "a": 0.25})


def test_only_columns_that_matter_are_tried():
    rng = np.random.default_rng(0)
    length, iron = rng.lognormal(0, 1, 600), rng.random(600) < 0.3
    known = br.Model(
        br.Minimal(), br.Constant(1), br.GammaFrailty(0.3), {"log(length)": 1, "kind=iron": 1}
    )
    kinds = np.where(iron, "iron", rng.choice(["pvc", "clay"], 600))
    fleet = br.simulate(known, 600, 1, covariates={"length": length, "kind": kinds}, seed=1)
    table = fleet.internal.covariates.assign(noise=rng.random(600), gaps=pd.NA, name=fleet.units)
    assert promising_covariates(replace(fleet.internal, covariates=table)) == [
        "log(length)",
        "kind=iron",
    ]


def test_the_new_plots_draw_what_the_results_hold(analysis):
    bars = br.plot.periods(analysis.forecast).axes[0].patches
    assert sum(bar.get_height() for bar in bars[:-2]) == pytest.approx(
        analysis.fit.fleet.n_failures, rel=0.02
    )
    line = next(x for x in br.plot.drift(analysis).axes[0].lines if x.get_label() == "Drift")
    np.testing.assert_allclose(line.get_ydata(), analysis.drift.factor)
    dots = br.plot.backtest(analysis.track_record).axes[0].lines[0]
    np.testing.assert_array_equal(dots.get_ydata(), analysis.track_record.observed)
