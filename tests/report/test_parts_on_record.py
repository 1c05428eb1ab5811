"""An analysis whose units, groups and causes drift: its track record, its folder and its page."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report.pages import text_of
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app

FIXTURES = Path(__file__).parents[1] / "fixtures"
SITES = np.repeat(["north", "south", "west"], 12)
MODEL = br.Model(br.Minimal(), br.Constant(), br.GammaFrailty())


@pytest.fixture(scope="module")
def failures():
    """Simulated, over 960 days. The north gets worse, and every unit has a bad spell."""
    rng, rates = np.random.default_rng(0), np.full((36, 960), 0.02)
    rates[:12, 700:] *= 3
    for unit, start in enumerate(rng.integers(0, 900, 36)):
        rates[unit, start : start + 60] *= 6
    counts = rng.poisson(rates)
    unit, day = (np.repeat(x, counts[counts > 0]) for x in np.nonzero(counts))
    table = pd.DataFrame({"unit": unit, "time": day + rng.random(len(day)), "event": "failure"})
    return table.assign(
        cause=rng.choice(["seal", "belt"], len(day)), cost=rng.gamma(2, 50, len(day))
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("parts")


@pytest.fixture(scope="module")
def analysis(failures, folder):
    log = pd.concat([failures, pd.DataFrame({"unit": range(36), "time": 960, "event": "end"})])
    log = log.assign(site=SITES[log["unit"]], in_service="2020-01-01")
    return br.analyze(
        log, folder, horizon=120, by="site", models=[MODEL], progress=False, time_unit="days"
    )


def test_the_track_record_counts_each_part_from_the_log(analysis, failures):
    parts = analysis.track_record.parts
    assert parts.groupby("part").size().to_dict() == {"cause": 8, "cost": 4, "riskiest units": 4}
    for row in parts.itertuples():
        start = 960 - 120 * (5 - row.period)
        came = failures[failures["time"].between(start, start + 120)]
        by_hand = {
            "cause": (came["cause"] == row.name).sum(),
            "cost": came["cost"].sum(),
            "riskiest units": came["unit"].astype(str).isin(row.name.split(", ")).sum(),
        }
        assert row.observed == pytest.approx(by_hand[row.part])
        assert row.covered == (row.lower <= row.observed <= row.upper)


def test_the_folder_keeps_the_parts(analysis, folder):
    own = analysis.fit.internal.mix.members[0].drift.own
    assert np.isfinite(own.half_life)
    assert own.columns.tolist() == [0]
    again = br.forecast(folder, 120, by="site").groups
    pd.testing.assert_frame_equal(again, analysis.forecast.groups)
    assert br.load(folder).internal.mix.replays == analysis.fit.internal.mix.replays


def test_the_page_and_the_summary_show_them(analysis, folder):
    text = text_of((folder / "report.html").read_text("utf-8"))
    for words in ("By site", "When they will next fail", "The parts of those forecasts"):
        assert words in text
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["groups"][0]["site"] == "north"
    assert len(summary["track_record_parts"]) == 16


def test_the_commands_write_the_groups(analysis, folder, tmp_path):
    for command, whole in (("forecast", br.forecast), ("costs", br.costs)):
        line = f"{command} {folder} --horizon 120 --by site --groups-out {tmp_path / 'g.csv'}"
        assert CliRunner().invoke(app, shlex.split(line)).exit_code == 0
        total = pd.read_csv(tmp_path / "g.csv")["expected"].sum()
        assert total == pytest.approx(whole(analysis, 120).total_expected)


def test_the_units_own_drift_of_format_3_is_kept(tmp_path):
    old = FIXTURES / "analysis_own_drift"
    said = pd.read_csv(old / "forecast.csv", dtype={"unit": str}, index_col="unit")["expected"]
    br.load(old).save(tmp_path / "fit.nc")
    for source in (old, tmp_path):
        found = br.forecast(source, 60).expected.to_series()[said.index]
        np.testing.assert_allclose(found, said, rtol=0.02)
    drift = br.load(old).internal.mix.members[0].drift
    assert drift.own.half_life * drift.span == pytest.approx(15)
