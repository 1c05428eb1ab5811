"""A file of settings reads back as it was meant, or is refused in words."""

import os
import tomllib
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from reading.logs import histories, read
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app
from bayesrepair.reading.layout import OPTIONS

EARLIER = Path(__file__).parents[1] / "fixtures" / "settings"
DATES = ["--in-service", "2024-01-01", "--as-of", "2024-01-31"]
pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")


def run(*arguments, code=0):
    ran = CliRunner().invoke(app, list(map(str, arguments)))
    assert ran.exit_code == code, ran.output or ran.exception
    return ran


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text("Asset,Date\nA,2024-01-05\nB,2024-01-09\nA,2024-03-01\n")
    Path("units.csv").write_text("Asset,Installed\nA,2024-01-01\nB,2024-01-01\nC,2024-01-01\n")


@pytest.mark.parametrize("name", ["orders.toml", "from_the_app.toml"])
def test_an_earlier_release_s_settings_give_the_same_fleet(name):
    ran = run("inspect", EARLIER / "orders.csv", "--settings", EARLIER / name, "--tidy")
    assert ran.stdout == (EARLIER / "tidy.csv").read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time = []", "key time"),
        ('register = "~nobody/x.csv"', "x.csv"),
        ('register = "~no such user/x.csv"', "x.csv"),
        ('register = "~\\u0000/x.csv"', "key register"),
        ("register = 3", "key register"),
        (f"unit = {'[' * 2000}{']' * 2000}", "s.toml"),  # too deep to parse, or else a bad key
        (f"unit = {'[' * 90}{']' * 90}", "key unit"),
        (f"end{'.a' * 900} = 1", "key end"),
        ("sheet = [1]", "key sheet"),
        ("gaps = 'yes'", "key gaps"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_settings_are_refused(text, words):
    Path("s.toml").write_text(text)
    assert words in run("inspect", "log.csv", *DATES, "--settings", "s.toml", code=2).stderr


VALUES = ["true", "-1", "1.5", "nan", "inf", "9" * 400, '""', '"x"', "2024-01-01", "07:30:00"]
VALUES += [
    "2024-01-01T00:00:00Z",
    "[]",
    "[true, 1.5]",
    "[[1]]",
    "{}",
    "{A = 07:30:00}",
    "[{a = []}]",
]


@pytest.mark.parametrize("key", [*OPTIONS, "acceleration", "last_row", "as_of_moves"])
def test_no_type_of_value_is_a_crash(key):
    rest = {"in_service": "2024-01-01", "as_of": "2024-03-31"}
    for value in VALUES:
        Path("s.toml").write_text(f"{key} = {value}")
        with suppress(br.BayesRepairError):
            read(Path("log.csv"), settings="s.toml", **{k: x for k, x in rest.items() if k != key})


def test_an_as_of_date_before_the_last_rows_holds_for_that_log_only():
    run("inspect", "log.csv", *DATES, "--write-settings", "s.toml")
    run("inspect", "log.csv", "--settings", "s.toml", "--write-settings", "again.toml")
    for settings in ("s.toml", "again.toml"):
        assert br.read("log.csv", settings=settings).n_failures == 2
    Path("later.csv").write_text(Path("log.csv").read_text() + "B,2024-04-01\n")
    assert "2024-04-01" in run("inspect", "later.csv", "--settings", "s.toml", code=2).stderr


@pytest.mark.parametrize("title", ["Job", "Job=kind", "Job,\nkind"])
@pytest.mark.parametrize("value", ["a=b", "a, b,c", "a\nb", "a\x7fb\x1b", 'a"\\'])
@pytest.mark.parametrize("sign", ["=", "!="])
def test_any_condition_reads_back(title, value, sign):
    rows = {"Asset": ["A"] * 3, "Date": ["2024-01-05", "2024-01-07", "2024-01-09"]}
    pd.DataFrame(rows | {title: [value, "other", value]}).to_csv("log.csv", index=False)
    run("inspect", "log.csv", *DATES, "--where", title + sign + value, "--write-settings", "s.toml")
    ages = [4, 8] if sign == "=" else [6]
    assert histories(br.read("log.csv", settings="s.toml")) == {"A": (0, ages, 30)}


def write_with_register(settings, register="units.csv"):
    given = ["--register", register, "--as-of", "2024-01-31"]
    run("inspect", "log.csv", *given, "--write-settings", settings)


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
@pytest.mark.parametrize(("link", "written"), [("s.toml", "s.toml"), ("", "link/s.toml")])
def test_settings_written_through_a_link_read_back_by_either_name(link, written):
    (real := Path("deep/down")).mkdir(parents=True)
    Path(link or "link").symlink_to(real / link)
    write_with_register(written)
    Path("later.toml").symlink_to(real / "s.toml")
    for settings in (written, real / "s.toml", "later.toml"):
        assert br.read("log.csv", settings=settings).n_units == 3


def test_a_register_s_path_counts_from_the_settings(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_with_register("kept/s.toml", "~/units.csv")
    assert tomllib.loads(Path("kept/s.toml").read_text())["register"] == "../units.csv"
    Path("units.csv").rename("~")
    write_with_register("s.toml", tmp_path / "~")
    assert br.read("log.csv", settings="s.toml").n_units == 3


@pytest.mark.slow
def test_analyze_takes_what_inspect_wrote():
    write_with_register("s.toml")
    run("analyze", "log.csv", "--settings", "s.toml", "--out", "out")
