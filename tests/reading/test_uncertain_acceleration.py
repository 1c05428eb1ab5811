"""A prior as a log's acceleration: in Python, on the command line and in a file of settings."""

import subprocess
import sys

import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app

TYPED = {
    "8": 8,
    "17/2": 8.5,
    "Between(5, 12)": br.Between(5, 12),
    "br.LogNormal(mu=-0.123456789, sigma=1/3)": br.LogNormal(-0.123456789, 1 / 3),
    "arrhenius(125, 55, 0.7)": br.arrhenius(125, 55, 0.7),
    "Arrhenius(85, 55, Between(0.6, 0.8))": br.arrhenius(85, 55, br.Between(0.6, 0.8)),
}


@pytest.fixture(autouse=True)
def _log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("unit,time,event\nA,5,failure\nA,9,end\n")


@pytest.mark.parametrize("given", ["acceleration=br.Between(4, 9)", "settings='s.toml'"])
def test_a_prior_is_read_in_a_fresh_process_with_no_compiler(given, tmp_path):
    (tmp_path / "s.toml").write_text('acceleration = "Between(4, 9)"')
    script = f"""
import sys
import bayesrepair as br
assert abs(br.read("log.csv", {given}).to_frame().time[0] - 30) < 1e-9
assert not {{"pymc", "numba"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("text", TYPED)
def test_settings_hold_what_the_command_line_takes(text, tmp_path):
    (tmp_path / "typed.toml").write_text(f'acceleration = "{text}"')
    line = ["inspect", "log.csv", "--acceleration", text, "--write-settings", "written.toml"]
    assert CliRunner().invoke(app, line).exit_code == 0
    for settings in "typed.toml", "written.toml":
        assert br.read("log.csv", settings=settings).acceleration == TYPED[text]


@pytest.mark.parametrize(
    "text", ["fast", "Between(5", "Between(5)", "GPP(1)", "load('x')", "1/0", "Between(**a)", ""]
)
def test_other_text_is_refused_with_examples(text, tmp_path):
    (tmp_path / "s.toml").write_text(f'acceleration = "{text}"')
    with pytest.raises(br.BayesRepairError, match=r"as an acceleration.*Between\(5, 12\)"):
        br.read("log.csv", settings="s.toml")


@pytest.mark.parametrize("prior", [br.Normal(8, 1), br.Poisson(8), br.Dirichlet([1, 1])])
def test_a_prior_that_is_not_of_a_positive_number_is_refused(prior):
    with pytest.raises(br.BayesRepairError, match="values that acceleration cannot take"):
        br.read("log.csv", acceleration=prior)
