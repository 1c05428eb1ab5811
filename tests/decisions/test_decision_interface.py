"""Bad input, plots, commands and report sections, for every decision."""

import json

import pandas as pd
import pytest
from support import until
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair._results import sentences
from bayesrepair.cli.app import app

TEXT = "Minimal(), PowerLaw(1.5, 100), Subpopulations(weights=[0.85, 0.15], levels=[1, 8])"
KNOWN = br.Model(
    br.Minimal(), br.PowerLaw(1.5, 100), br.Subpopulations(weights=[0.85, 0.15], levels=[1, 8])
)
GOAL = {"mission": 60, "max_failures": 1, "confidence": 0.75}
GOOD = {
    "burn_in": GOAL | {"duration": 50},
    "burn_in_duration": GOAL | {"test_cost": 0.1, "scrap_cost": 20, "failure_cost": 100},
    "replacement": {"replacement_cost": 5, "repair_cost": 1, "current_age": 100},
    "repair_policy": {"perfect_cost": 5, "minimal_cost": 1},
    "spares": {"horizon": 100, "units": 10},
}
ANSWER = dict(
    zip(GOOD, ("threshold", "cheapest", "age", "stay_minimal", "stock"), strict=True),
)


def run(name, source, *more, **arguments):
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in arguments.items()]
    return CliRunner().invoke(app, [name.replace("_", "-"), str(source), *flags, *more])


@pytest.mark.parametrize(
    ("name", "bad", "message"),
    [
        ("replacement", {"replacement_cost": -5}, "replacement_cost must be greater than 0"),
        ("replacement", {"repair_cost": -1}, "repair_cost must be 0 or more"),
        ("replacement", {"harmful_repair_cost": -1}, "harmful_repair_cost must be 0 or more"),
        ("replacement", {"current_age": 0}, "current_age must be greater than 0"),
        ("replacement", {"switch": "x"}, "switch must be 'k'"),
        ("replacement", {"switch": "k"}, "Minimal repair has no switch"),
        ("repair_policy", {"perfect_cost": -1}, "perfect_cost must be 0 or more"),
        ("repair_policy", {"minimal_cost": float("nan")}, "minimal_cost must be a finite"),
        ("repair_policy", {"stay_minimal": 2}, "stay_minimal must lie from 0 to 1"),
        ("burn_in", {"confidence": 80}, "confidence must lie strictly between 0 and 1"),
        ("burn_in", {"confidence": 0}, "confidence must lie strictly between 0 and 1"),
        ("burn_in", {"confidence": 1}, "confidence must lie strictly between 0 and 1"),
        ("burn_in", {"duration": -1}, "duration must be 0 or more"),
        ("burn_in", {"duration": None}, "needs the test's length"),
        ("burn_in", {"max_failures": -1}, "max_failures must be a whole number"),
        ("burn_in_duration", {"scrap_cost": -1}, "scrap_cost must be 0 or more"),
        ("burn_in_duration", {"scrap_cost": None}, "needs `?scrap_cost"),
        ("spares", {"service_level": 95}, "service_level must lie strictly"),
        ("spares", {"units": None}, "needs either units in service"),
    ],
)
def test_bad_input(name, bad, message):
    arguments = {key: value for key, value in (GOOD[name] | bad).items() if value is not None}
    with pytest.raises(br.BayesRepairError, match=message):
        getattr(br, name)(KNOWN, **arguments)
    done = run(name, TEXT, **arguments)
    assert (done.exit_code, done.stdout, done.stderr[:7]) == (2, "", "Error: ")


@pytest.mark.parametrize("name", GOOD)
def test_unknown_parameters_need_a_fit(name):
    with pytest.raises(br.BayesRepairError, match=f"{name} needs a Fit.*shape, scale are unknown"):
        getattr(br, name)(br.Model(br.Minimal()), **GOOD[name])


@pytest.mark.parametrize("name", GOOD)
def test_the_command_gives_the_answer_its_plot_and_its_page(name, tmp_path):
    files = {"out": tmp_path / "a.csv", "plot": tmp_path / "a.svg", "report": tmp_path / "a.html"}
    done = run(name, TEXT, "--json", **GOOD[name], **files)
    assert done.exit_code == 0, done.stderr
    result = getattr(br, name)(KNOWN, **GOOD[name])
    assert json.loads(done.stdout)[ANSWER[name]] == getattr(result, ANSWER[name])
    assert len(pd.read_csv(files["out"])) == len(result.to_frame())
    assert "time unit" in files["plot"].read_text()
    assert sentences(result)[0] in files["report"].read_text()


def test_verdicts_from_a_saved_fit(seat_fit, seats, tmp_path):
    seat_fit("frailty").save(tmp_path / "fit.nc")
    until(seats, 300).to_frame().to_csv(tmp_path / "lot.csv", index=False)
    goal = {"mission": 200, "max_failures": 1, "confidence": 0.86}
    files = {"fleet": tmp_path / "lot.csv", "out": tmp_path / "verdicts.csv"}
    done = run("burn_in", tmp_path / "fit.nc", **goal, **files)
    verdicts = pd.read_csv(files["out"])
    assert done.stdout.startswith("Pass 38 of the 41 tested units")
    assert list(verdicts.verdict == "pass") == list(verdicts.failures <= 1)
    assert verdicts.mission_probability.is_monotonic_decreasing


def test_outputs_are_checked_before_the_work(tmp_path):
    same = {"out": tmp_path / "a.svg", "plot": tmp_path / "a.svg"}
    for files in (same, {"plot": tmp_path / "a.gif"}):
        assert run("spares", TEXT, **GOOD["spares"], **files).exit_code == 2
    assert not list(tmp_path.iterdir())
