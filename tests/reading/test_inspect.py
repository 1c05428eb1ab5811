"""The `inspect` command, and the options that every command shares with `read`."""

import inspect
import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app
from bayesrepair.cli.reading import OPTIONS


@pytest.fixture
def run(tmp_path):
    def run(text, *options):
        (path := tmp_path / "log.csv").write_text(text.replace("|", "\n"))
        return CliRunner().invoke(app, ["inspect", str(path), *options])

    return run


def test_the_command_line_has_every_option_of_read():
    assert [option.name for option in OPTIONS] == list(inspect.signature(br.read).parameters)[1:]


def test_tidy_output_stands_alone(run):
    result = run("id,hours|=A,5|=A,3", "--gaps", "--end", "10", "--tidy")
    assert result.stdout == "unit,time,event\n'=A,5.0,failure\n'=A,8.0,failure\n'=A,10.0,end\n"
    assert "Times are gaps" in result.stderr


def test_says_how_the_file_was_read(run):
    text = "id,days,status|A,5,1|A,9,0|B,4,0"
    output = run(text).stdout
    assert "Time watched, in all: 13 days" in output
    assert "1 = failure, 0 = end" in output
    facts = json.loads(run(text, "--json").stdout)
    assert (facts["units"], facts["failures"], facts["units_without_failure"]) == (2, 1, 1)


def test_lists_rows_set_aside(run):
    result = run("unit,age|A,x|A,2", "--end", "3", "--skip-bad-rows", "--set-aside")
    assert result.stdout == "source,row,reason\nlog.csv,2,no readable time\n"


def test_questions_name_flags(run):
    result = run("unit,time|A,5|A,3")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "If they are ages, give --ages. If they are gaps, give --gaps." in result.stderr
    assert "--end last-failure" in result.stderr


def test_needs_nothing_slow(tmp_path):
    (path := tmp_path / "log.csv").write_text("unit,time,event\nA,1,end\n")
    command = [sys.executable, "-X", "importtime", "-m", "bayesrepair", "inspect", str(path)]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert not loaded & {"pymc", "pytensor", "numba", "scipy", "xarray", "matplotlib"}
