"""A command's options come from its function."""

import inspect
import json
import re
import shlex
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli import options
from bayesrepair.cli.app import app
from bayesrepair.cli.models import parse_decision
from bayesrepair.cli.reading import OPTIONS
from bayesrepair.cli.signatures import Argument, declaration_of
from bayesrepair.cli.sources import is_log

COMMANDS = typer.main.get_command(app).commands
FUNCTIONS = [name.replace("-", "_") for name in COMMANDS if name not in ("inspect", "app")]
FUNCTIONS += ["read", "fit_groups"]
FIT = Path(__file__).parents[1] / "fixtures/format3.nc"
LOG = "unit,time,event\nA,5,failure\nA,9,end\nB,9,end\n"
WEAR = br.Model(br.Minimal(), br.PowerLaw(2.5, 1))


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return re.sub(r"\x1b\[[\d;]*m", "", result.stderr if status else result.stdout)


def flags_listed(line):
    return set(re.findall(r"(?m)^\W[ *]{1,4}(--[\w-]+)", run(line)))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_source_is_read_as_python_reads_it(name):
    function = inspect.unwrap(getattr(br, name))
    parameters = list(inspect.signature(function).parameters.values())[1:]
    parameters = [x for x in parameters if x.kind != x.VAR_KEYWORD]
    summary, arguments = declaration_of(name)
    docstring = " ".join(function.__doc__.split())
    assert docstring.startswith(summary)
    for parameter, argument in zip(parameters, arguments, strict=True):
        assert argument.name == parameter.name
        assert (argument.default is ...) == (parameter.default is parameter.empty)
        assert argument.default in (..., None, parameter.default)
        assert argument.description.endswith(".")
        assert f"{argument.name}: {argument.description}" in docstring


def test_every_exception_is_for_an_argument_that_exists():
    known = {(name, x.name) for name in FUNCTIONS for x in declaration_of(name)[1]}
    keys = {key for name, argument in known for key in (argument, f"{name}.{argument}")}
    assert {*options._FORMS, *options._HELP, *options._PANELS, *options._LEFT_OUT} <= keys


@pytest.mark.parametrize(
    ("annotation", "kind", "typed", "value"),
    [
        ("float | None", float, 2.0, 2.0),
        ("float | str | None", str, "2", 2.0),
        ("float | str | None", str, "price", "price"),
        ("str | int | None", str, "02", "02"),
        ("str | os.PathLike[str] | None", Path, Path("a"), Path("a")),
        ("When | Iterable[When] | None", str, ["9", "year"], [9.0, "year"]),
    ],
)
def test_a_new_argument_is_typed_as_its_annotation_says(annotation, kind, typed, value):
    argument = Argument("new_one", annotation, None, "Give `new_one`, or `math.inf`.")
    (option,) = options.options_of("forecast", [argument])
    assert (option.form.kind, option.parsed(typed)) == (kind, value)
    assert option.help == "Give --new-one, or inf."


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reading_flags_have_a_help_of_their_own(name):
    every = {flag for x in COMMANDS[name].params if (flag := x.opts[0]).startswith("--")}
    first = flags_listed(f"{name} --help") - {"--help"}
    if "--time-unit" not in every:
        assert first == every
        return
    second = flags_listed(f"{name} --help-reading") - {"--help"}
    assert "--help-reading" in first
    assert (first | second, first & second) == (every, set())
    reading = {"--" + option.name.replace("_", "-") for option in OPTIONS}
    assert second == reading - ({"--acceleration"} if name.startswith("burn-in") else set())


@pytest.mark.parametrize("line", ["--help", "analyze --help", "analyze --help-reading"])
def test_a_switch_shows_no_type(line):
    assert not re.search("<bool>|BOOLEAN", run(line))


def test_a_switch_that_is_left_off_does_not_override_the_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(LOG + "A,soon,failure\n")
    Path("saved.toml").write_text("skip_bad_rows = true")
    run("inspect log.csv", 2)
    assert json.loads(run("inspect log.csv --settings saved.toml --json"))["failures"] == 1


def test_a_log_is_told_from_a_fit_by_what_it_holds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("export").write_text(LOG)
    Path("saved.dat").write_bytes(FIT.read_bytes())
    assert all(map(is_log, ["export", "missing.xlsx"]))
    assert not any(map(is_log, ["saved.dat", ".", "missing.nc", "Constant(0.5)", "x" * 5000]))
    for command in "causes", "backtest --model gpp":
        assert "Cannot read missing.csv" in run(f"{command} missing.csv", 2)
    assert "--model is for a failure log" in run("backtest saved.dat --model gpp", 2)


def test_the_former_names_of_the_costs_work_and_are_not_shown():
    rate = br.repair_policy(WEAR, perfect_repair_cost=5, minimal_repair_cost=1).cost_rate
    assert br.repair_policy(WEAR, perfect_cost=5, minimal_cost=1).cost_rate == rate
    with pytest.raises(br.BayesRepairError, match="Keep one"):
        br.repair_policy(WEAR, perfect_cost=5, perfect_repair_cost=4, minimal_cost=1)
    line = "repair-policy 'PowerLaw(2.5, 1)' --json"
    for cost in "cost", "repair-cost":
        assert json.loads(run(f"{line} --perfect-{cost} 5 --minimal-{cost} 1"))["cost_rate"] == rate
    assert "Keep one" in run(f"{line} --perfect-cost 5 --perfect-repair-cost 4", 2)
    assert "--perfect-cost" not in run("repair-policy --help")


@pytest.mark.parametrize("cost", ["cost", "repair_cost"])
def test_a_decision_takes_either_name(cost):
    decide = parse_decision(f"repair_policy(perfect_{cost}=5, minimal_{cost}=1)")
    assert decide(WEAR, {"probability": 0.8}).probability == 0.8


def test_money_is_read_or_refused_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(LOG)
    line = "replace-now 'PowerLaw(2.5, 1)' --fleet log.csv --horizon 1 --replacement-cost 15000"
    plan = json.loads(run(f"{line} --budget £20,000 --json"))
    assert (plan["budget"], plan["spent"]) == (20_000, 15_000)
    assert "Write an amount" in run(f"{line} --budget plenty", 2)
    refusal = run("replacement 'PowerLaw(2.5, 1)' --repair-cost 1 --replacement-cost £20,000", 2)
    assert "Write a plain number" in refusal
