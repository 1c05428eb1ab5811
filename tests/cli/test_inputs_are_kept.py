"""No command writes over a file that it reads, and an interrupted one says what it changed."""

import json
import os
import shlex
import shutil
import signal
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair._files import write_text
from bayesrepair.cli.app import app
from bayesrepair.cli.console import guarded
from bayesrepair.report import page

KNOWN = "'Constant(rate=0.002)'"
LOG = "unit,time,event\nA,5,failure\nA,9,end\nB,9,end\n"
GOAL = "--mission 5 --max-failures 1 --confidence 0.5"
# What each command needs, beside its first argument.
NEEDS = {
    "forecast": "--horizon 5 --every 1 --by site",
    "costs": "--horizon 5 --every 1 --by site",
    "spares": "--horizon 5",
    "replace-now": "--horizon 5",
    "counts": "--age 5",
    "burn-in": GOAL,
    "burn-in-duration": GOAL,
    "replacement": "--replacement-cost 5",
    "repair-policy": "--perfect-cost 5 --minimal-cost 1",
    "group-difference": "--by site",
    "compare": "other.nc",
}
INPUTS = {"--fleet", "--register", "--windows", "--settings", "--field", "--field-register"}
INPUTS |= {"--conditions", "--parts"}
OUTPUTS = [
    (name, flag)
    for name, command in typer.main.get_command(app).commands.items()
    for option in command.params
    if (flag := option.opts[0]).startswith("--") and option.metavar in ("FILE", "PATH")
    if flag not in INPUTS and name != "analyze"
]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run").mkdir()
    for name in "run/fit.nc", "other.nc":
        shutil.copy(Path(__file__).parents[1] / "fixtures/format3.nc", name)
    texts = dict.fromkeys(["log.csv", "field.csv", "run/forecast.csv", "run/report.html"], LOG)
    texts |= {"run/summary.json": '{"decisions": [{}, {}]}', "reg.csv": "unit\nA\nB\n"}
    texts |= {"win.csv": "unit,start,stop\nA,0,9\nB,0,9\n", "s.toml": 'register = "reg.csv"'}
    for name, text in texts.items():
        Path(name).write_text(text)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def run(line, status, program=app):
    result = CliRunner().invoke(program, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stderr


def assert_refused(line, message="is an input of this command", program=app):
    before = files()
    assert message in run(line, 2, program)
    assert files() == before


@pytest.mark.parametrize(("command", "flag"), OUTPUTS)
def test_no_output_of_any_command_replaces_its_source(command, flag):
    takes_log = command in ("inspect", "fit")
    os.link("reg.csv" if takes_log else "run/fit.nc", "linked.svg")
    source = "log.csv --register reg.csv" if takes_log else "run"
    assert_refused(f"{command} {source} {NEEDS.get(command, '')} {flag} linked.svg")


@pytest.mark.parametrize(
    "line",
    [
        "forecast run --horizon 5 --out run/fit.nc",
        "forecast run --horizon 5 --out run/../run/forecast.csv",
        "report run --out run/summary.json",
        "report other.nc --compare run --no-check --out run/summary.json",
        f"forecast {KNOWN} --horizon 5 --fleet log.csv --register reg.csv --out reg.csv",
        f"forecast {KNOWN} --horizon 5 --fleet log.csv --windows win.csv --out win.csv",
        f"forecast {KNOWN} --horizon 5 --fleet log.csv --settings s.toml --out s.toml",
        f"forecast {KNOWN} --horizon 5 --fleet log.csv --settings s.toml --out reg.csv",
        f"spares {KNOWN} --horizon 5 --fleet log.csv --register reg.csv --plot p.svg --out reg.csv",
        f"burn-in log.csv {GOAL} --field field.csv --out field.csv",
        f"burn-in log.csv {GOAL} --field field.csv --field-register reg.csv --out reg.csv",
        f"burn-in log.csv {GOAL} --settings s.toml --out reg.csv",
        "inspect log.csv --settings s.toml --write-settings s.toml",
        "analyze run/forecast.csv --out run",
        "analyze run/forecast.csv --out run --decision 'spares(5)'",
    ],
)
def test_no_kind_of_input_is_replaced(line):
    assert_refused(line)


def test_an_input_is_known_through_a_symbolic_link():
    Path("link.csv").symlink_to("run/fit.nc")
    assert_refused("forecast run --horizon 5 --out link.csv")


def test_a_folder_of_groups_does_not_replace_its_log():
    Path("results.csv").write_text("unit,time,event,site\nA,5,failure,x\nA,9,end,x\nB,9,end,x\n")
    assert_refused("fit results.csv --by site --out . --workers 1")


@pytest.mark.parametrize(
    "line",
    [
        "forecast run --horizon 5 --every 1 --out a.csv --periods-out run/../a.csv",
        "preventive-work run --out a.csv --save-fit a.csv",
        "spares run --horizon 5 --out a.svg --plot a.svg",
    ],
)
def test_two_outputs_are_not_one_file(line):
    assert_refused(line, "a different file each")


def test_a_command_that_checks_nothing_is_guarded_too():
    def careless(log: Path, copy: Path):
        write_text(copy, repr(br.read(log)))

    (program := typer.Typer()).command()(guarded(careless))
    assert_refused("log.csv log.csv", program=program)


def test_a_file_that_is_no_input_is_replaced_even_in_the_sources_folder():
    for _ in range(2):
        run(f"forecast {KNOWN} --horizon 5 --fleet log.csv --out reg.csv", 0)
        run("counts run --age 5 --out run/counts.csv", 0)


def test_the_functions_that_read_and_write_keep_their_inputs():
    os.link("run/fit.nc", "page.html")
    before = files()
    with pytest.raises(br.BayesRepairError, match="page.html is an input of report"):
        br.report("run", "page.html", check=False)
    with pytest.raises(br.BayesRepairError, match="forecast.csv is an input of analyze"):
        br.analyze("run/forecast.csv", "run")
    with open("run/forecast.csv") as log, pytest.raises(br.BayesRepairError, match="is an input"):
        br.analyze(log, "run")
    assert files() == before
    br.load("other.nc").save("other.nc")  # two calls, of which the second reads nothing


@pytest.fixture(scope="module")
def analysis(seats):
    return br.analyze(seats, models=[br.Model(br.Minimal())], drift=False, progress=False)


@pytest.fixture
def _quick_analysis(analysis, monkeypatch):
    monkeypatch.setitem(vars(br), "analyze", lambda *_, **__: analysis)
    monkeypatch.setattr(page, "render", lambda case: "the page")


@pytest.mark.usefixtures("_quick_analysis", "ctrl_c")
def test_ctrl_c_in_a_decision_leaves_the_earlier_folder(monkeypatch):
    def interrupted(source, horizon):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setitem(vars(br), "spares", interrupted)
    before = files()
    said = run("analyze log.csv --out run --decision 'spares(5)'", 130)
    assert files() == before
    assert "Interrupted before anything was written. Earlier files are as they were." in said


@pytest.mark.usefixtures("_quick_analysis", "ctrl_c")
def test_ctrl_c_while_the_files_move_says_that_they_are_new(monkeypatch):
    def interrupted(source, target, move=os.replace):
        signal.raise_signal(signal.SIGINT)
        move(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    said = run("analyze log.csv --out run --decision 'spares(5)'", 130)
    assert f"Interrupted, after writing {Path('run/report.html')}, " in said


@pytest.mark.usefixtures("_quick_analysis")
@pytest.mark.parametrize("out", ["run", "new"])
def test_a_refused_decision_costs_nothing_else_and_says_what_was_replaced(out):
    said = run(f"analyze log.csv --out {out} --decision 'spares(-1)' --decision 'spares(5)'", 2)
    assert len(json.loads(Path(out, "summary.json").read_text())["decisions"]) == 1
    assert "spares(-1) was refused: horizon must" in said
    assert f"The rest of the analysis is in {out}." in said
    assert ("replaces the earlier one, and its 2 decisions" in said) == (out == "run")


def test_an_analysis_may_have_its_page_drawn_again(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "analysis", tmp_path / "old")
    (folder / "report.html").write_text("The earlier page")
    line = ["report", str(folder), "--no-check", "--out", str(folder / "report.html")]
    assert CliRunner().invoke(app, line).exit_code == 0
    assert "Expect" in (folder / "report.html").read_text()
