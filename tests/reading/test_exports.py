"""Layouts that maintenance systems export, each with its right reading."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from reading.advice import attempt, follow
from reading.logs import histories, read, refusal
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app

EXAMPLES = Path(__file__).with_name("examples")
TWO_YEARS = {"in_service": "2022-01-01", "as_of": "2023-12-31"}
PUMPS = {"as_of": "2023-12-31"}
MACHINES = {"register": "machines.csv", "since": "2021-01-01", "as_of": "2021-12-31"}

# The file, its options, what a question must name (or None), and its units, failures and time.
CASES = [
    ("pumps_log", PUMPS | {"register": "pumps_register.csv"}, None, (12, 57, 17_510)),
    (
        "pumps_log",
        PUMPS | {"register": "pumps_register_scrap.csv"},
        "'Scrap Date'",
        (12, 57, 17_510),
    ),
    ("van_service", PUMPS | {"register": "vans.csv"}, "'repair_priority_class'", (4, 3, 2860)),
    ("work_orders", TWO_YEARS | {"codes": "PM=ignore,EM=failure"}, "'Status'.*'CAN'", (3, 4, 2190)),
    ("work_orders", TWO_YEARS, "'EM'", (3, 4, 2190)),
    ("two_sites", TWO_YEARS, "'SITEID'", (4, 5, 2916)),
    ("inspections", {}, "'Status'", (3, 3, 3880)),
    (
        "meter_reset",
        {"time": "Hours", "gaps": False},
        "unit L1 falls.*'Date' rises",
        (2, 5, 18_500),
    ),
    ("zero_rows", {"time": "t_stop"}, None, (3, 3, 650)),
    ("row_per_unit", {}, None, (3, 5, 1470)),
    ("start_end_rows", {"gaps": False}, None, (3, 5, 4800)),
    ("start_end_rows", {"gaps": False, "end": "last-row", "at_zero": "start"}, None, (3, 5, 4800)),
    ("minus_one", {"event": "value"}, None, (3, 3, 2010)),
    ("exact_as_interval", {}, None, (2, 3, 95)),
    ("city_orders", TWO_YEARS, "--unit EQ_EQUIP_NO", (2, 3, 1460)),
    ("machine_log", MACHINES, "--entry age", (4, 5, 4 * 365 / 365.25)),
    ("grouped", {"time_unit": "hours"}, None, (8, 146, 4800)),
    ("monthly", {}, None, (2, 7, 8)),
    ("monthly", {"event": "none"}, None, (2, 7, 8)),
    ("nevada", {}, None, (1000, 37, 2360)),
    ("windows", {}, None, (2, 2, 52)),
]


@pytest.fixture(autouse=True)
def _among_the_examples(monkeypatch):
    monkeypatch.chdir(EXAMPLES)


def flags(options):
    for name, value in options.items():
        yield from ["--ages"] if name == "gaps" else [f"--{name.replace('_', '-')}", value]


@pytest.mark.parametrize(("name", "options", "question", "right"), CASES)
def test_the_advice_leads_to_the_right_reading(name, options, question, right):
    fleet, text, _ = attempt(f"{name}.csv", options)
    assert (fleet is None) == (question is not None), text
    assert question is None or re.search(question, text), text
    fleet, typed = follow(f"{name}.csv", options)
    records = fleet.internal
    assert (records.members.sum(), fleet.n_failures, records.watched.sum()) == pytest.approx(right)
    # What the messages said to type does the same.
    ran = CliRunner().invoke(app, ["inspect", f"{name}.csv", "--json", *flags(options), *typed])
    facts = json.loads(ran.stdout)
    assert (facts["units"], facts["failures"], facts["time_watched"]) == pytest.approx(right)
    again = read(fleet.to_frame(), time_unit=fleet.time_unit)
    assert again.internal.same_histories(records)


def test_a_date_that_ends_service_takes_units_out_of_the_forecast():
    fleet, _ = follow("pumps_log.csv", PUMPS | {"register": "pumps_register_scrap.csv"})
    known = br.Model(br.Minimal(), br.Constant(57 / 17_510))
    assert br.forecast(known, 365, fleet).total_expected == pytest.approx(4 * 365 * 57 / 17_510)


def test_ages_in_the_register_are_entries():
    fleet, _ = follow("machine_log.csv", MACHINES)
    assert fleet.internal.entry.tolist() == [18, 7, 8, 2]
    at_the_end = read(Path("machine_log.csv"), **MACHINES, end="age", time_unit="years")
    np.testing.assert_allclose(at_the_end.internal.end, [18, 7, 8, 2], atol=0.003)


def test_a_nevada_chart_is_dated_cohorts():
    fleet = br.read("nevada.csv")
    assert repr(fleet).startswith("Fleet: 1,000 units in 4 cohorts, 37 failures as counts")
    first = fleet.to_frame().iloc[:4]
    assert first[["start", "stop", "count", "at_risk"]].to_numpy().tolist() == [
        [0, 1, 2, 200],
        [1, 2, 4, 200],
        [2, 3, 3, 200],
        [3, 4, 6, 200],
    ]
    ahead = br.forecast(br.Model(br.Minimal(), br.Constant(0.01)), 3, fleet, every="month")
    assert ahead.periods["stop"].astype(str).tolist() == ["2024-06-30", "2024-07-31", "2024-08-31"]
    np.testing.assert_allclose(ahead.periods["expected"], 10)


@pytest.mark.slow
def test_grouped_counts_forecast_their_own_rate():
    fleet = br.read("grouped.csv", time_unit="hours")
    steady = br.fit(fleet, br.Model(br.Minimal(), br.Constant()), progress=False)
    assert br.forecast(steady, 100).total_expected == pytest.approx(146 / 6, rel=0.02)
    # These counts happen to rise a little. The maximum of their multinomial likelihood is at 1.205.
    shape = br.fit(fleet, br.Model(br.Minimal()), progress=False).summary().loc["shape"]
    assert shape["mean"] == pytest.approx(1.205, abs=0.02)


def workbook(path, rows, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(path / "log.xlsx")
    return path / "log.xlsx"


HEADER = ["unit", "time", "event"]


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        ([[*HEADER, "entry"], ["A", 5, "failure", 2], ["B", 9, "end", "=1+1"]], "D3"),
        ([HEADER, ["=A3", "=B3-1", "=C9"], ["A", 9, "end"]], "A2"),
        ([["Pump 1", "Pump 2"], [5, "=A2+1"], [7, 8]], "B2"),
    ],
)
def test_a_formula_with_no_saved_value_stops(tmp_path, rows, cell):
    assert f"formula in cell {cell}" in refusal(workbook(tmp_path, rows))


def test_such_a_formula_in_a_column_of_no_use_is_a_warning(tmp_path):
    path = workbook(tmp_path, [[*HEADER, "Check"], ["A", 9, "end", "=B2*2"]])
    with pytest.warns(br.BayesRepairWarning, match="cell D2"):
        assert br.read(path).n_units == 1
    assert br.read(path, ignore="Check").n_units == 1


@pytest.mark.parametrize("error", ["#N/A", "#REF!"])
def test_an_error_is_no_unit(tmp_path, error):
    path = workbook(tmp_path, [HEADER, ["NA", 9, "end"], [error, 5, "end"]])
    assert f"row 3: 'unit' is the error {error}" in refusal(path)
    assert read(path, skip_bad_rows=True).units.tolist() == ["NA"]


def test_an_escaped_carriage_return_is_no_part_of_a_name(tmp_path):
    path = workbook(tmp_path, [HEADER, ["A_x000D_", 5, "failure"], ["A", 9, "end"]])
    assert histories(read(path)) == {"A": (0, [5], 9)}


@pytest.mark.parametrize(("epoch", "serial"), [(None, 45_322), (CALENDAR_MAC_1904, 43_860)])
def test_a_bare_serial_number_counts_from_the_workbook_s_epoch(tmp_path, epoch, serial):
    path = workbook(tmp_path, [["Asset", "Date"], ["A", serial]], epoch)
    assert histories(read(path, in_service="2024-01-01", as_of="2024-02-10")) == {
        "A": (0, [30], 40)
    }
