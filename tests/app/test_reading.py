"""A click reads the log as the option that it stands for would."""

import io
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from app.pages import ASSETS, MARCH, ORDERS

import bayesrepair as br
from bayesrepair.app.labels import READING, with_labels
from bayesrepair.app.roles import menu_of
from bayesrepair.app.uploads import name_for
from bayesrepair.cli.reading import OPTIONS
from bayesrepair.reading.questions import Unanswered

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
LAYOUTS = sorted((Path(__file__).parents[1] / "reading/examples").glob("*.*"))
PLANT = b"""Site,Pump,Day,Clock,Parts,Labour,Job
N,1,2024-01-05,08:00,10,1,a
S,1,2024-02-05,09:30,20,2,b
S,1,2024-02-05,09:30,40,4,b
N,2,2024-03-05,10:00,80,8,c
"""
DATES = {"in_service": "2024-01-01", "as_of": "2024-06-30"}


def same(fleet, other):
    return fleet.to_frame().equals(other.to_frame())


def read_or_stop(path, **options):
    try:
        return br.read(path, **options)
    except br.BayesRepairError as stop:
        return stop


@pytest.fixture
def pumps(client):
    client.add("log", ORDERS)
    client.add("register", ASSETS)
    client.do("likeliest")
    return client


def test_every_reading_option_has_a_label():
    assert set(READING) == {option.name for option in OPTIONS}
    said = with_labels("It isn't '--end', so give --end 5 or --ages.")
    assert said == "It isn't '--end', so give “Watched to age” 5 or “Times are gaps: no”."


@pytest.mark.parametrize("path", [x for x in LAYOUTS if x.suffix != ".md"], ids=lambda x: x.name)
def test_any_layout_reads_or_asks_as_read_does(client, path, tmp_path):
    assert client.add("log", path) == ""
    assert not re.search(r" --[a-z]", client.text("reading"))
    expected = read_or_stop(path)
    if isinstance(stop := expected, Unanswered):
        assert client.parts["reading"].count('class="question"') == len(stop.questions)
        if ... not in stop.answers.values():
            assert client.do("likeliest") == ""
            expected = read_or_stop(path, **stop.answers)
    if isinstance(expected, br.BayesRepairError):
        assert not client.work.is_ready
        assert re.search('id="(refusal|questions)"', client.parts["reading"])
    else:
        assert same(client.fleet, expected)
        (settings := tmp_path / "s.toml").write_bytes(client.download("settings-now"))
        assert same(br.read(path, settings=settings), expected)


def test_roles_can_be_shared_and_taken_back(client):
    client.add("log", "plant.csv", PLANT)
    for name, value in DATES.items():
        client.do("set", option=name, value=value)
    clicks = [("Site", "unit"), ("Pump", "+unit"), ("Day", "time"), ("Clock", "+time")]
    for name, role in [*clicks, ("Parts", "cost"), ("Labour", "+cost"), ("Job", "merge")]:
        client.role(name, role)
    options = DATES | {"unit": ["Site", "Pump"], "time": "Day + Clock", "merge": "Job"}
    assert same(client.fleet, br.read(io.BytesIO(PLANT), cost=["Parts", "Labour"], **options))
    assert (client.fleet.n_units, client.fleet.n_failures) == (3, 3)
    assert "in all: 165" in client.text("reading")
    client.role("Parts", "ignore")
    assert "in all: 15" in client.text("reading")
    client.role("Labour", "")
    assert "Cost of failures" not in client.text("reading")
    client.do("undo")
    assert "in all: 15" in client.text("reading")


@pytest.mark.slow
def test_no_role_for_any_column_is_a_crash_and_each_can_be_undone(pumps):
    before = pumps.fleet
    for table, names in (("log", ["Asset", "Status", "Cost"]), ("register", ["Installed"])):
        for name in names:
            for role in ["", *menu_of(table)]:
                pumps.role(name, role, table)
                assert f'aria-label="Role of {name}' in pumps.parts["reading"]
                pumps.do("undo")
    assert same(pumps.fleet, before)


def test_a_codes_meaning_can_be_changed(client):
    client.add("log", "log.csv", b"unit,time,event\nA,1,failure\nA,2,pm\nA,3,end\n")
    assert client.fleet.n_failures == 1
    assert '<option value="pm" selected>' in client.parts["reading"]
    client.do("meaning", code="pm", meaning="failure")
    assert client.fleet.n_failures == 2


def test_a_click_on_a_page_that_is_out_of_date_changes_nothing(pumps):
    error = pumps.do("role", version=0, table="log", column=0, role="unit")
    assert "out of date" in error
    assert pumps.fleet.n_units == 30


def test_a_fault_in_the_reader_leaves_the_page_usable(pumps, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("bayesrepair.app.workspace.preview_of", lambda *_: 1 / 0)
        assert "ZeroDivisionError" in pumps.do("set", option="currency", value="EUR")
    assert "Undo the last change" in pumps.text("reading")
    pumps.do("undo")
    assert pumps.fleet.n_failures == 118


def test_what_was_said_of_one_log_is_not_taken_for_the_next(pumps):
    pumps.add("log", "other.csv", ORDERS.read_bytes())
    assert "2 questions" in pumps.text("reading")


def test_next_months_export_needs_no_question(pumps):
    pumps.add("settings", "settings.toml", pumps.download("settings-now"))
    export = ORDERS.read_bytes()
    for month in (1, 2):  # the second with the settings that the first month saved
        export += f"900{month},P-01,2026-0{month}-20,Closed,Seal,800\n".encode()
        pumps.add("log", "next.csv", export)
        assert pumps.fleet.n_failures == 118 + month
        assert f"taken to be complete up to 2026-0{month}-20" in pumps.text("reading")
        pumps.add("settings", "settings.toml", saved := pumps.download("settings-now"))
        assert tomllib.loads(saved.decode())["as_of"] == f"2026-0{month}-20"
    pumps.add("log", "next.csv", export + b"9003,P-01,2026-03-20,Closed,Seal,800\n")
    for date, failures in (("2026-02-20", 120), ("2026-01-31", 119)):  # the user's own date holds
        pumps.do("set", option="as_of", value=date)
        assert pumps.fleet.n_failures == failures


@pytest.mark.parametrize("twice", [False, True])
def test_one_workbook_can_hold_the_log_and_the_register(client, tmp_path, twice):
    with pd.ExcelWriter(path := tmp_path / "plant.xlsx", engine="openpyxl") as book:
        pd.read_csv(ASSETS).to_excel(book, sheet_name="Assets", index=False)
        orders = pd.read_csv(ORDERS).query("Status == 'Closed'")[["Asset", "Reported date"]]
        orders.set_axis(["Gizmo", "Zeitpunkt X"], axis=1).to_excel(
            book, sheet_name="WO", index=False
        )
    client.add("log", path)
    assert "The log is on the sheet Assets WO" in client.text("reading")
    client.do("sheet", option="sheet", title="WO")
    if twice:
        client.add("register", path)
    else:
        client.do("sheet", option="register_sheet", title="Assets")
    client.role("Gizmo", "unit")
    client.role("Zeitpunkt X", "time")
    client.do("likeliest")
    assert (client.fleet.n_units, client.fleet.n_failures) == (30, 118)
    (settings := tmp_path / "s.toml").write_bytes(client.download("settings-now"))
    assert same(br.read(path, settings=settings), client.fleet)


def test_only_uploads_are_read(client):
    client.add("log", ORDERS)
    client.add("settings", "s.toml", f"register = '{ASSETS}'\nas_of = '2025-12-31'".encode())
    assert f"made with {ASSETS.name}. Add that file" in client.text("reading")
    assert "P-01" not in client.text("reading")
    for option in ("register", "settings", "conditions", "windows"):
        fields = {"option": option, "value": str(ASSETS)}
        assert client.http.post("/do/set", data=fields).status_code == 400
    client.add("register", "newer.csv", ASSETS.read_bytes())
    client.do("likeliest")
    assert client.fleet.n_units == 30


def test_an_upload_that_is_too_large_or_cut_short_leaves_the_earlier_one(client):
    client.add("log", MARCH)
    assert "more than the limit" in client.add("log", "big.csv", b"", size=2 * 10**9)
    assert "Only part" in client.add("log", "cut.csv", b"unit,time", size=500)
    assert client.fleet.n_units == 400
    assert len(list(client.work.files["log"].parents[1].iterdir())) == 1


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("../../etc/x.csv", "x.csv"),
        ("C:\\logs\\März 1.xlsx", "März 1.xlsx"),
        ("--out=x.csv", "out=x.csv"),
        ("..", "log.txt"),
        ("matplotlibrc", "matplotlibrc.txt"),
        ("a\0\n.csv", "a__.csv"),
        ("Report.html", "my_Report.html"),
        ("泵" * 300 + ".csv", "泵" * 50 + ".csv"),
    ],
)
def test_a_files_name_is_made_safe(given, name):
    assert name_for(given, {"report.html"}) == name


def test_the_rows_set_aside_can_be_downloaded(pumps):
    orders, listed = pd.read_csv(ORDERS), pd.read_csv(io.BytesIO(pumps.download("set-aside")))
    assert list(listed["row"]) == list(orders.index[orders["Status"] == "Cancelled"] + 2)
