"""An option that is given twice adds up or is refused. Neither value is ever dropped."""

import io
import shlex
from pathlib import Path

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app

EXAMPLES = Path(__file__).parents[1] / "reading" / "examples"
STATUSES = "two_statuses.csv --in-service 2024-01-01 --as-of 2024-12-31"
COSTS = "two_costs.csv --in-service unknown --since 2024-01-01 --as-of 2024-04-29"


@pytest.fixture(autouse=True)
def _among_the_examples(monkeypatch):
    monkeypatch.chdir(EXAMPLES)


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def failures(arguments):
    tidy = pd.read_csv(io.StringIO(run(f"inspect --tidy {arguments}").stdout))
    return tidy[tidy["event"] == "failure"]


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        ("Status!=Cancelled", "Status!=Duplicate", 8),
        ("Status!=Cancelled", "status != Duplicate", 8),
        ("Status!=Cancelled,Duplicate", "Status!=Duplicate", 8),
        ("Status=Closed", "STATUS=Duplicate", 16),
        ("Status=Closed,Duplicate", "Status=Closed", 8),
        ("Status=Closed,Duplicate", "Status!=Duplicate", 8),
    ],
)
def test_conditions_on_one_column_all_count(first, second, count, tmp_path):
    assert len(failures(f"{STATUSES} --where '{first}' --where '{second}'")) == count
    (saved := tmp_path / "saved.toml").write_text(f'where = ["{first}"]')
    again = tmp_path / "again.toml"
    both = f"{STATUSES} --settings {saved} --where '{second}' --write-settings {again}"
    assert len(failures(both)) == count
    assert len(failures(f"two_statuses.csv --settings {again}")) == count


def test_costs_add_up(tmp_path):
    saved = tmp_path / "saved.toml"
    both = f"{COSTS} --cost 'Labour cost' --cost 'Material cost' --write-settings {saved}"
    assert list(failures(both)["cost"]) == [500, 700, 1100, 600]
    assert failures(f"two_costs.csv --settings {saved}")["cost"].sum() == 2900


def test_a_cost_is_blank_only_where_all_its_parts_are():
    log = {"age": [1, 2, 3], "Labour": [5, None, None], "Parts": [1, 2, None]}
    found = br.read(pd.DataFrame(log), end=4, cost=["Labour", "Parts"]).to_frame()
    assert found["cost"].fillna(-1).tolist() == [6, 2, -1, -1]


def test_codes_add_up():
    codes = "--event Status --codes Closed=failure --codes Cancelled=ignore,Duplicate=ignore"
    assert len(failures(f"{STATUSES} {codes}")) == 8
    assert "--codes must be" in run(f"inspect {STATUSES} {codes} --codes Closed=pm", 2).stderr


def test_every_option_that_takes_one_value_refuses_two(capsys):
    def refusal(command, *arguments):
        assert command.main(list(arguments), standalone_mode=False) == 2
        return capsys.readouterr().err

    tried = 0
    for command in typer.main.get_command(app).commands.values():
        for option in command.params:
            if option.param_type_name != "option" or option.multiple:
                continue
            flag = option.opts[0]
            if option.secondary_opts:
                assert "disagree" in refusal(command, flag, option.secondary_opts[0])
            elif not option.is_flag:
                said = refusal(command, flag, "1", f"{flag}=2")
                assert f"{flag} takes one value, and was given '1' and '2'" in said
                tried += 1
    assert tried > 100


def test_saying_the_same_twice_is_no_conflict():
    assert len(failures(f"{COSTS} --time Date --time Date --tidy")) == 4


@pytest.mark.parametrize(
    "line",
    [
        "counts 'Constant(1)' --age 1 --covariate load=1 --covariate load=2",
        f"forecast 'Constant(1)' --horizon 9 --fleet {COSTS} --retire P1=2 --retire P1=3",
    ],
)
def test_two_values_for_one_name_are_refused(line):
    assert "Keep one" in run(line, 2).stderr


def test_a_key_in_two_spellings_is_refused(tmp_path):
    (saved := tmp_path / "saved.toml").write_text('as-of = "2024-05-01"\nas_of = "2024-06-01"')
    assert "twice" in run(f"inspect {COSTS} --settings {saved}", 2).stderr
