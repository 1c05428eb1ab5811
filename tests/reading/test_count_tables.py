"""Counts over intervals, and breaks in observation, in the layouts that they come in."""

import numpy as np
import pandas as pd
import pytest
from reading.advice import follow
from reading.logs import file, histories, read, refusal


def rows(fleet, *more):
    table = fleet.to_frame()[["unit", "start", "stop", "count", *more]]
    return [tuple(row) for row in table.to_numpy()]


TWO_UNITS = [
    ("A", 0, 1, 2),
    ("A", 1, 2, 0),
    ("A", 2, 3, 1),
    ("B", 0, 1, 0),
    ("B", 1, 2, 3),
    ("B", 2, 3, 0),
]


@pytest.mark.parametrize(
    "text",
    [
        "unit,start,stop,count|B,2,3,0|A,0,1,2|A,1,2,0|A,2,3,1|B,0,1,0|B,1,2,3",
        "Asset,Month,Failures|A,1,2|A,2,0|A,3,1|B,1,0|B,2,3|B,3,0",
        "Asset,Week,Repairs|A,0,2|A,1,0|A,2,1|B,0,0|B,1,3|B,2,0",
        "Asset,Month,Failures|A,Dec-96,2|A,Jan-97,0|A,Feb-97,1|B,Dec-96,0|B,Jan-97,3|B,Feb-97,0",
        "Asset,Date,Count|A,2024-01,2|A,2024-02,0|A,2024-03,1|B,2024-01,0|B,2024-02,3|B,2024-03,0",
        "Asset,Date,Count|A,2024-01-31,2|A,2024-02-29,0|A,2024-03-31,1"
        "|B,2024-01-31,0|B,2024-02-29,3|B,2024-03-31,0",
        "Asset,Year,Month,Failures|A,2023,12,2|A,2024,1,0|A,2024,2,1|B,2023,12,0|B,2024,1,3|B,2024,2,0",
        "Asset,Year,Month,Failures|A,2024,Jan,2|A,2024,Feb,0|A,2024,Mar,1|B,2024,Jan,0|B,2024,Feb,3|B,2024,Mar,0",
        "Asset,Jan 2024,Feb 2024,Mar 2024,Total|A,2,0,1,3|B,0,3,0,3|Total,2,3,1,6",
        "Asset,2024-01,2024-02,2024-03|A,2,0,1|B,0,3,0",
        "Asset,Month 1,Month 2,Month 3|A,2,0,1|B,0,3,0",
        "Asset,Month,Cause,Failures|A,1,seal,1|A,1,motor,1|A,2,seal,0|A,3,seal,1|B,1,seal,0|B,2,seal,3|B,3,seal,0",
    ],
)
def test_one_table_in_many_layouts(text):
    assert sorted(rows(read(text))) == TWO_UNITS


def test_periods_of_other_lengths():
    assert rows(read("Unit,Quarter,Failures|A,2023-Q4,2|A,2024-Q1,0")) == [
        ("A", 0, 3, 2),
        ("A", 3, 6, 0),
    ]
    assert rows(read("Unit,Year,Failures|A,2022,2|A,2023,0")) == [("A", 0, 12, 2), ("A", 12, 24, 0)]
    weeks = read("Unit,Week ending,Failures|A,2024-01-07,2|A,2024-01-14,0|A,2024-01-21,1")
    assert rows(weeks) == [("A", 0, 7, 2), ("A", 7, 14, 0), ("A", 14, 21, 1)]
    assert weeks.to_frame()["watched_from"][0] == pd.Timestamp("2024-01-01")


def test_first_and_last_days_follow_on():
    text = "Unit,From,To,Failures|A,2024-01-01,2024-01-31,2|A,2024-02-01,2024-02-29,0"
    text += "|A,2024-03-01,2024-03-31,3"
    assert rows(read(text)) == [("A", 0, 31, 2), ("A", 31, 60, 0), ("A", 60, 91, 3)]
    text = "Unit,Start,End,Failures|A,1,100,2|A,101,200,0|A,201,300,3"
    assert rows(read(text)) == [("A", 0, 100, 2), ("A", 100, 200, 0), ("A", 200, 300, 3)]


def test_totals_for_each_asset():
    fleet = read("Pump,Operating hours,Failures|1,94.3,5|2,15.7,0|3,62.9,14")
    assert rows(fleet) == [("1", 0, 94.3, 5), ("2", 0, 15.7, 0), ("3", 0, 62.9, 14)]


def test_counts_at_inspections_are_asked_about():
    text = "Unit,Age,Failures|A,100,2|A,260,0|A,300,1|B,120,0|B,310,0"
    assert "grouped=True" in refusal(text)
    assert rows(read(text, grouped=True))[:3] == [
        ("A", 0, 100, 2),
        ("A", 100, 260, 0),
        ("A", 260, 300, 1),
    ]
    assert histories(read(text, grouped=False)) == {
        "A": (0, [100, 100, 300], 300),
        "B": (0, [], 310),
    }


def test_rows_that_are_cut_at_each_failure_stay_exact():
    fleet = read("id,tstart,tstop,failures|1,0,219,1|1,219,300,1|1,300,414,0|2,50,439,0")
    assert histories(fleet) == {"1": (0, [219, 300], 414), "2": (50, [], 439)}
    assert not fleet.internal.grouped


def test_a_table_that_leaves_out_its_zeros():
    text = "Asset,Month,Failures|A,2024-01,2|A,2024-03,1|B,2024-02,3"
    assert "missing='zero'" in refusal(text)
    assert rows(read(text, missing="zero")) == TWO_UNITS
    assert read(text, missing="break").internal.watched.tolist() == [2, 1]
    assert rows(read("Asset,Jan 2024,Feb 2024,Mar 2024|A,2,,1|B,,3,", missing="zero")) == TWO_UNITS
    register = pd.DataFrame({"Asset": ["A", "B", "C"], "Installed": ["Jan-20", "Feb-24", "Jan-24"]})
    fleet = read(text, missing="zero", register=register, as_of="2024-04-30")
    assert fleet.internal.entry.tolist() == [48, 0, 0]
    assert fleet.internal.watched.tolist() == [4, 3, 4]


def test_a_blank_count_is_not_taken_for_zero():
    text = "Asset,Month,Failures|A,1,2|A,2,|A,3,0"
    assert "missing='zero'" in refusal(text)
    assert read(text, missing="zero").internal.watched.tolist() == [3]
    assert read(text, missing="break").internal.watched.tolist() == [2]


def test_failures_that_are_dated_by_month_are_counts():
    text = "Asset,Failure date|A,Dec-96|A,Dec-96|A,Feb-97|B,Jan-97|B,Jan-97|B,Jan-97"
    fleet = read(text, in_service="Dec-96", as_of="Feb-97")
    assert rows(fleet) == TWO_UNITS
    assert fleet.in_service.tolist() == [pd.Timestamp("1996-12-01")] * 2
    assert follow(pd.read_csv(file(text)))[0].internal.window_counts.tolist() == [2, 0, 1, 0, 3, 0]


def test_a_count_is_never_cut_in_two():
    text = "Asset,Month,Failures|A,2024-01,2|A,2024-02,0|A,2024-03,1|A,2024-04,5"
    options = {"in_service": "2024-01-16", "time_unit": "days"}
    assert rows(read(text, **options))[0] == ("A", 0, 16, 2)
    assert rows(read(text, **options, as_of="2024-03-15"))[-1] == ("A", 16, 45, 0)
    assert rows(read(text, **options, as_of="2024-04-15"))[-1] == ("A", 76, 91, 5)
    assert rows(read(text, **options, since="2024-02-10"))[0] == ("A", 45, 76, 1)
    assert "not in service" in refusal(text, in_service="2024-02-01")
    assert "not in service" in refusal(text, **options, retired="2024-03-10")


def test_a_nevada_chart_with_returns_in_the_month_of_sale():
    fleet = read("Sold in,Units sold,Jan-24,Feb-24|Jan-24,50,1,2|Feb-24,70,,3")
    assert rows(fleet, "at_risk") == [
        ("Jan-24", 0, 1, 1, 50),
        ("Jan-24", 1, 2, 2, 50),
        ("Feb-24", 0, 1, 3, 70),
    ]


def test_a_nevada_chart_s_size_and_its_blanks_are_asked_for():
    text = "Built,Qty,Feb-24,Mar-24,Apr-24|Jan-24,50,1,,2|Feb-24,70,,,3|Mar-24,20,,,|Apr-24,9,,,"
    fleet, typed = follow(pd.read_csv(file(text)))
    assert typed == ["--at-risk", "Qty", "--missing", "zero"]
    assert fleet.internal.watched.tolist() == [150, 140, 20]
    assert any("'Apr-24'" in note and "leaves those units out" in note for note in fleet.notes)


def test_usage_is_offered_and_kept():
    text = "Truck,Month,Miles,Failures|A,1,900,2|A,2,100,0|B,1,0,0|B,2,2500,1"
    assert any("exposure='Miles'" in note for note in read(text).notes)
    fleet = read(text, exposure="Miles")
    assert fleet.internal.exposure.tolist() == [1000, 2500]
    assert read(fleet.to_frame()).internal.same_histories(fleet.internal)
    assert "has failures, and 0 in 'Miles'" in refusal(text.replace("900", "0"), exposure="Miles")


def test_counts_under_a_name_that_we_do_not_know_are_asked_about():
    text = (
        "Lift,Month,Outages|A,2024-01,2|A,2024-02,0|A,2024-03,1|B,2024-01,0|B,2024-02,3|B,2024-03,0"
    )
    assert rows(follow(pd.read_csv(file(text)))[0]) == TWO_UNITS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("unit,start,stop,count|A,0,5,1|A,4,9,0", "overlaps row 2"),
        ("unit,start,stop,count|A,0,5,1|A,0,5,2", "merge=0"),
        ("unit,start,stop,count|A,0,5,1.5", "Write a whole number"),
        ("unit,start,stop,count|A,0,5,-1", "Write a whole number"),
        ("unit,start,stop,count,at_risk|A,0,5,1,0", "has failures, and 0 in 'at_risk'"),
        ("unit,start,stop,count,site|A,0,5,1,N|A,0,5,2,S", "unit=['unit', 'site']"),
    ],
)
def test_bad_counts_are_named(text, words):
    assert words in refusal(text)


def test_a_table_of_windows():
    log = "unit,age|A,5|A,26"
    windows = pd.DataFrame({"unit": [*"AAAB"], "start": [0, 8, 20, 3], "stop": [10, 12, 30, 9]})
    fleet = read(log, windows=windows)
    assert histories(fleet) == {"A": (0, [5, 26], 30), "B": (3, [], 9)}
    assert fleet.internal.watched.tolist() == [22, 6]
    assert "in none of its windows" in refusal(log + "|A,15", windows=windows)
    dates = pd.DataFrame(
        {"unit": "A", "From": ["2024-01-01", "2024-03-01"], "To": ["2024-01-31", None]}
    )
    fleet = read(
        "unit,date|A,2024-01-10", windows=dates, in_service="2024-01-01", as_of="2024-03-11"
    )
    np.testing.assert_allclose(fleet.internal.watched, [40])


def test_breaks_and_renewals_together_are_refused():
    text = "unit,start,stop,event|A,0,5,renewal|A,9,12,failure"
    assert "a renewal could have passed unseen" in refusal(text)


@pytest.mark.parametrize(
    "text",
    [
        "Asset,Month,Failures|A,202312,2|A,202401,0|A,202402,1|B,202312,0|B,202401,3|B,202402,0",
        "Asset,Month,Failures|A,Dec,2|A,Jan,0|A,Feb,1|B,Dec,0|B,Jan,3|B,Feb,0",
        "Row Labels,Jan,Feb,Mar,Grand Total|A,2,,1,3|B,,3,,3",
        "Asset,Month,Cumulative failures|A,1,2|A,2,2|A,3,3|B,1,0|B,2,3|B,3,3",
        "Asset,Month,Oil failures,Belt failures|A,1,1,1|A,2,0,0|A,3,1,0|B,1,0,0|B,2,1,2|B,3,0,0",
    ],
)
def test_the_advice_leads_to_the_same_table(text):
    fleet, _ = follow(pd.read_csv(file(text)), knows={"end": 3}, heeds=["count"])
    assert rows(fleet) == TWO_UNITS


@pytest.mark.parametrize(
    ("text", "length"),
    [
        ("Asset,Year,Week,Failures|A,2023,51,1|A,2023,52,0|A,2024,1,2", 7),
        ("Asset,Week,Failures|A,2023-W51,1|A,2023-W52,0|A,2024-W01,2", 7),
        ("Asset,Week ending,Stoppages|A,2024-01-14,1|A,2024-01-21,0|A,2024-01-28,2", 7),
        ("Asset,Year,Quarter,Failures|A,2023,3,1|A,2023,4,0|A,2024,1,2", 3),
        ("Asset,FY21,FY22,FY23|A,1,0,2", 12),
    ],
)
def test_periods_that_run_over_a_new_year(text, length):
    found = rows(follow(pd.read_csv(file(text)))[0])
    assert found == [("A", length * i, length * (i + 1), n) for i, n in enumerate([1, 0, 2])]


def test_totals_under_other_names():
    text = "Pump,Run hours,No. of trips|A,5000,3|B,4200,0"
    assert rows(follow(pd.read_csv(file(text)))[0]) == [("A", 0, 5000, 3), ("B", 0, 4200, 0)]
    assert read("Pump,Hours,Repairs|A,5000,1|B,4200,0").internal.grouped
    text = "Asset,Installed,Failures|A,2023-01-01,3|B,2023-12-01,0"
    assert rows(read(text, as_of="2024-01-01")) == [("A", 0, 365, 3), ("B", 0, 31, 0)]


def test_a_number_of_units_is_offered():
    text = "Model,Month,Trucks,Failures|A,1,100,2|A,2,90,0|B,1,40,1|B,2,40,3"
    assert follow(pd.read_csv(file(text)), heeds=["at_risk"])[0].internal.watched.sum() == 270


def test_a_nevada_chart_with_a_row_for_each_cell():
    text = "Ship month,Shipped,Return month,Returns|2024-01,200,2024-02,2|2024-01,200,2024-04,1"
    fleet, _ = follow(pd.read_csv(file(text + "|2024-02,100,2024-03,3|2024-01,200,2024-03,4")))
    assert (fleet.n_failures, fleet.internal.watched.sum()) == (10, 800)


def test_where_keeps_one_cause_or_some_periods():
    text = "Asset,Month,Cause,Failures|A,1,belt,4|A,2,seal,1|A,2,belt,2|A,3,belt,1"
    assert [row[3] for row in rows(read(text, where="Cause=seal"))] == [0, 1, 0]
    text = "Asset,Month,Audited,Failures|A,1,no,4|A,2,yes,1|A,3,no,0|A,4,yes,0"
    fleet = read(text, where="Audited=yes", missing="break")
    assert rows(fleet) == [("A", 1, 2, 1), ("A", 3, 4, 0)]
