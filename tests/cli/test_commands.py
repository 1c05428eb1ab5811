"""The commands, as a user runs them."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from support import FRAILTIES, REPAIRS, slow_except
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app
from bayesrepair.report.plain import plain

POISSON = "'Constant(rate=0.002)'"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch, seats):
    monkeypatch.chdir(tmp_path)
    seats.to_frame().to_csv("seats.csv", index=False)


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def as_json(line):
    return json.loads(run(line + " --json").stdout, parse_constant=pytest.fail)


def test_fit_compare_check_backtest_and_report(seat_fit):
    facts = as_json("fit seats.csv --time-unit days --seed 1 --out a.nc")
    assert facts["parameters"][0]["median"] == seat_fit("minimal").summary()["median"]["shape"]
    seat_fit("gpp").save("b.nc")
    assert as_json("compare b.nc a.nc")["recommended"] == "a.nc"
    assert as_json("check a.nc")["passed"] is True
    assert as_json("backtest a.nc --horizon 200")["total_observed"] == 22
    run("report a.nc --compare b.nc --no-check --decision 'spares(100)' --horizon 30")
    page = Path("report.html").read_text("utf-8")
    assert all(text in page for text in ("next 30 days", "<h2>Spares", "<h2>Other models"))


def test_analyze_prints_its_summary_and_its_folder_is_a_source():
    summary = as_json("analyze seats.csv --model minimal --out found --horizon 50 --backtest")
    assert summary == json.loads(Path("found/summary.json").read_text())
    assert summary["backtest"]["total_observed"] == 19
    assert run("simulate found").stdout.count(",end") == 41


def test_forecast_gives_results_on_standard_output_and_notes_on_standard_error():
    line = f"forecast {POISSON} --fleet seats.csv --time-unit days --horizon 365 --out f.csv"
    result = run(line)
    assert result.stdout.startswith("Expect 30 failures in the next 365 days")
    assert "Wrote f.csv." in result.stderr
    assert pd.read_csv("f.csv").expected.tolist() == pytest.approx([0.73] * 41)
    assert as_json(line)["total_upper"] == stats.poisson(41 * 0.73).ppf(0.95)


def test_counts_takes_a_new_units_covariates():
    model = "\"Constant(0.5), covariates={'load': 0.6931471805599453}\""
    table = as_json(f"counts {model} --age 1 --age 3 --covariate load=1")["table"]
    assert [row["expected"] for row in table] == pytest.approx([1, 3])


@pytest.mark.parametrize(
    "position", slow_except(range(len(REPAIRS)), 0, 1, 2, 3), ids=list(REPAIRS)
)
def test_every_repair_can_be_simulated_and_forecast(position):
    frailty = list(FRAILTIES.values())[position % len(FRAILTIES)]
    parts = [list(REPAIRS.values())[position], br.PowerLaw(1.2, 3), *filter(None, [frailty])]
    text = shlex.quote(", ".join(map(repr, parts)))
    Path("log.csv").write_text(run(f"simulate {text} --units 3 --until 4 --seed 5").stdout)
    made = br.simulate(br.Model(*parts), 3, 4, seed=5)
    assert br.read("log.csv").to_frame().time.tolist() == pytest.approx(
        made.to_frame().time.tolist()
    )
    assert len(as_json(f"forecast {text} --fleet log.csv --horizon 0.2")["table"]) == 3


def test_json_holds_no_bare_infinity_or_nan():
    table = pd.DataFrame({"x": [float("inf"), float("nan"), 1.5]}, pd.Index(list("abc"), name="k"))
    assert [row["x"] for row in plain(table)] == ["Infinity", None, 1.5]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("unit,time,event\na,9,failure\na,5,end\n", "after its observation ends"),
        ("unit,time,event\na,-1,failure\na,5,end\n", "row 2"),
        ("unit,event\na,failure\na,end\n", "--time"),
        ("", "empty"),
    ],
)
@pytest.mark.parametrize("command", ["analyze", "fit", "backtest --model gpp"])
def test_a_bad_log_gets_a_message_and_no_output(command, log, message):
    Path("bad.csv").write_text(log)
    result = run(f"{command} bad.csv", 2)
    assert message in result.stderr
    assert result.stdout == ""
    assert sorted(path.name for path in Path().iterdir()) == ["bad.csv", "seats.csv"]


@pytest.mark.parametrize(
    "command", ["forecast --horizon 1", "report", "check", "backtest", "simulate", "compare a.nc"]
)
def test_a_damaged_fit_gets_a_message(command, seat_fit):
    seat_fit("minimal").save("a.nc")
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:9000])
    assert "is damaged" in run(f"{command} a.nc", 2).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast seats.csv --horizon 1", "looks like a failure log"),
        ("forecast missing.nc --horizon 1", "There is no file missing.nc"),
        ("forecast gpp --horizon 1", "alpha, shape, scale are unknown"),
        (f"forecast {POISSON} --horizon 1", "add --fleet FILE"),
        (f"check {POISSON} --time-unit days", "--time-unit says how to read a log"),
        (f"forecast {POISSON} --fleet seats.csv --horizon nan", "horizon must be a finite"),
        (f"simulate {POISSON} --units 3", "--units 50 --until 1000"),
        (f"counts {POISSON} --age 1 --covariate load", "NAME=VALUE"),
        ("backtest seats.csv", "Add --model"),
        ("fit seats.csv --out seats.csv", "is an input of this command"),
        ("fit seats.csv --out .", "it is a folder"),
        ("analyze seats.csv --all --model gpp", "not both"),
        ("analyze seats.csv --out seats.csv", "is a file"),
    ],
)
def test_a_slip_gets_its_remedy(line, message):
    assert message in run(line, 2).stderr


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "bayesrepair", "analyze", "--help"]
    root = Path(br.__file__).parents[1]
    result = subprocess.run(command, capture_output=True, text=True, check=True, cwd=root)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "matplotlib", "pymc"}


def test_the_further_questions(seats):
    log = seats.to_frame()
    failed = log["event"] == "failure"
    log["cost"] = pd.Series(range(len(log))).where(failed)
    log["cause"] = log["cost"].mod(2).map({0: "seat", 1: "valve"})
    log["site"] = log["unit"].astype(int) % 2
    log.to_csv("priced.csv", index=False)
    shared = f"{POISSON} --fleet priced.csv --plot plot.png"
    assert as_json(f"mtbf {shared}")["instantaneous"] == pytest.approx(500)
    bill = as_json(f"costs {shared} --horizon 100 --every 50 --periods-out periods.csv")
    by_cause = pd.read_csv("periods.csv")[["seat", "valve"]]
    assert by_cause.sum().sum() == pytest.approx(bill["total_expected"])
    assert as_json(f"replace-now {shared} --horizon 100")["worth_replacing"] == []
    priced = "--horizon 100 --replacement-cost '10 + 5 * site' --budget 40 --out plan.csv"
    plan = as_json(f"replace-now 'PowerLaw(2, 50)' --fleet priced.csv {priced} --report plan.html")
    table = pd.read_csv("plan.csv").query("replace")
    assert (10 + 5 * table["site"]).sum() == plan["spent"] == 40
    assert "with a budget of 40" in Path("plan.html").read_text("utf-8")
    assert sum(x["failures"] for x in as_json("causes priced.csv --plot plot.png")["table"]) == 48
    groups = as_json("group-difference priced.csv --by site --plot plot.png")
    assert groups["rate_ratio_lower"] < 1 < groups["rate_ratio_upper"]
    work = "'PowerLaw(2, 100), Preventive(1)' --pm-cost 1 --repair-cost 4 --plot plot.png"
    assert as_json(f"preventive-work {work}")["interval"] == pytest.approx(50, rel=1e-3)
    run("analyze priced.csv --model minimal --no-drift --decision 'replace_now(100)'")
    page = Path("analysis/report.html").read_text("utf-8")
    assert all(text in page for text in ("(MTBF)", "<h2>Cost", "<h2>Causes", "If kept"))
