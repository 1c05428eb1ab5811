"""A job is the commands that the page shows, and the Python beside them does the same."""

import io
import runpy
import shlex

import pandas as pd
import pytest
import typer
from app.pages import ASSETS, MARCH, ORDERS

from bayesrepair.app.jobs import JOBS, recipe_for, takes_a_file
from bayesrepair.cli.app import app
from bayesrepair.report.plain import flat

GOAL = {"mission": "400", "max_failures": "1", "confidence": "0.85"}


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_every_input_is_an_option_of_the_command_and_of_the_function(job):
    typed = {field.name: "-1" if field.name == "title" else "1" for field in job.fields}
    files = {"log": "my log.csv"} | {x.name: "t.csv" for x in job.fields if takes_a_file(job, x)}
    recipe = recipe_for(job, typed, files)
    _, name, *arguments = shlex.split(recipe.shell.splitlines()[-1])
    given = typer.main.get_command(app).commands[name].make_context(name, arguments).params
    for field in job.fields:
        assert given[field.name] in (1, "1", "-1", (1,), [1]) or str(given[field.name]) == "t.csv"
        assert f"{field.name}=" in recipe.python
    compile(recipe.python, "shown", "exec")


def test_typed_text_is_never_a_file():
    recipe = recipe_for(JOBS["burn-in"], GOAL | {"fleet": str(MARCH)}, {"log": "log.csv"})
    assert MARCH.name not in recipe.shell


@pytest.mark.parametrize(
    ("job", "fields", "words"),
    [
        ("stock", {}, "Fill in “Stock must last” or “Lead time” or “Table of parts”."),
        ("plan", {"horizon": "1"}, "Fill in “Price of a new unit”."),
        ("age", {"replacement_cost": "£20,000"}, "plain number, such as 20000"),
        ("age", {"replacement_cost": "-5"}, "“Price of a new unit” cannot be below 0."),
        ("age", {"replacement_cost": "nan"}, "plain number"),
        ("burn-in", GOAL | {"max_failures": "0.5"}, "a whole number for “Failures allowed on it”"),
        ("burn-in", GOAL | {"acceleration": "open('x')"}, "as an acceleration"),
    ],
)
def test_a_bad_input_is_refused_before_any_work(client, job, fields, words):
    client.do("example")
    assert words in client.run(job, **fields)
    assert client.work.run is None


def test_no_job_runs_while_a_question_is_open(client):
    client.add("log", ORDERS)
    assert "Answer its questions first" in client.run("forecast")


@pytest.mark.slow
def test_a_failed_run_says_why_and_an_upload_is_never_imported(client):
    client.add("log", "numpy.py", MARCH.read_bytes())
    assert "“Chance required” must lie" in client.run("burn-in", **GOAL | {"confidence": "85"})
    assert 'value="85"' in client.parts["jobs"]
    assert client.fleet.n_units == 400


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
def test_later_jobs_take_the_fitted_models_and_the_python_gives_the_same(
    client, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for slot, path in (("log", ORDERS), ("register", ASSETS)):
        client.add(slot, path)
        (tmp_path / path.name).write_bytes(path.read_bytes())
    client.do("likeliest")
    plan = {"horizon": "3 years", "replacement_cost": "9000", "budget": "30000"}
    assert "soon" in client.run("plan", **plan | {"horizon": "soon"})
    jobs = {"plan": plan, "age": {"replacement_cost": "9000"}}
    jobs["stock"] = {"lead_time": "6 weeks", "by": "cause"}
    shown = {}
    for job, fields in jobs.items():
        assert client.run(job, **fields) == ""
        assert not any("Fitting" in stage for stage in client.work.run.stages)
        tables = io.BytesIO(client.download("tables"))
        shown[client.work.run.recipe.python] = pd.read_excel(
            tables, JOBS[job].title, engine="openpyxl"
        )
    assert client.run("mtbf", age="1000") == ""
    assert b"instantaneous MTBF is" in client.download("report")
    (tmp_path / "settings.toml").write_bytes(client.download("settings"))
    for python, table in shown.items():
        (script := tmp_path / "shown.py").write_text(python)
        result = runpy.run_path(str(script))["result"]
        pd.testing.assert_frame_equal(table, flat(result.to_frame()), check_dtype=False)

    report = client.download("report")
    client.do("set", option="as_of", value="2024-12-31")
    client.do("run", {"job": "plan"}, **plan)
    assert "Taking the models" not in client.text("progress")
    client.do("cancel")
    assert client.download("report") == report
    assert "from before you changed" in client.text("result")
