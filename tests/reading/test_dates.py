"""Dated logs and registers."""

import datetime

import pandas as pd
import pytest
from reading.logs import file, histories, read, refusal

import bayesrepair as br

YEAR = {"in_service": "2024-01-01", "as_of": "2024-12-31"}


@pytest.mark.parametrize(
    "spelling",
    [
        *("2024-02-13", "2024/2/13", "13/02/2024", "2/13/2024", "13.02.2024", "13-Feb-24"),
        *("13 February 2024", '"Feb 13, 2024"', "13FEB2024", "20240213", "45335", "2024年2月13日"),
        *("2024-02-13T00:00:00", '"Tuesday, February 13th, 2024"'),
    ],
)
def test_spellings(spelling):
    assert histories(read(f"unit,date|A,{spelling}", **YEAR)) == {"A": (0, [43], 365)}


def test_day_and_month_are_never_guessed():
    text = "unit,date|A,01/02/2024|A,03/04/2024"
    assert "row 2: '01/02/2024' can be read as more than one date" in refusal(text, **YEAR)
    assert histories(read(text, date_order="dmy", **YEAR))["A"][1] == [31, 93]
    assert histories(read(text, date_order="mdy", **YEAR))["A"][1] == [1, 63]
    assert histories(read(text + "|A,04/13/2024", **YEAR))["A"][1] == [1, 63, 103]
    assert "Write all dates alike" in refusal("unit,date|A,13/01/2024|A,01/13/2024", **YEAR)
    assert "as_of must be a date" in refusal("date|2024-01-02", **YEAR | {"as_of": "01/02/2025"})


def test_times_of_day_and_zones():
    def hours(text, **options):
        return histories(read(text, time_unit="hours", **YEAR, **options))["A"][1]

    assert hours("unit,date|A,2024-01-01T12:00+02:00|A,2024-01-02 01:30 PM") == [10, 37.5]
    assert hours("unit,date,time|A,2024-01-02,06:30") == [30.5]
    # Oslo's clocks went forward an hour on 31 March, which is 90 days into the year.
    assert hours("unit,date|A,2024-04-01 12:00", timezone="Europe/Oslo") == [91 * 24 + 11]


def test_the_as_of_date_lasts_all_day_where_events_have_times():
    text = "unit,date|A,2024-01-10 18:00|A,2024-01-11 00:00"
    fleet = read(text, in_service="2024-01-01", as_of=datetime.date(2024, 1, 10))
    assert histories(fleet) == {"A": (0, [9.75], 10)}
    assert fleet.set_aside[["row", "reason"]].values.tolist() == [[3, "after the as-of date"]]


def test_typed_dates_and_durations():
    stamps = pd.to_datetime(["2024-01-03 01:00"]).tz_localize("Europe/Oslo")
    dated = br.read(pd.DataFrame({"unit": ["A"], "date": stamps}), **YEAR)
    assert histories(dated) == {"A": (0, [2], 365)}
    lasted = pd.DataFrame({"unit": ["A"], "age": pd.to_timedelta(["36h"])})
    assert histories(br.read(lasted, end=2)) == {"A": (0, [1.5], 2)}


def test_a_dated_log_asks_for_both_of_its_limits_at_once():
    message = refusal("unit,date|A,2024-01-02")
    assert "in_service=" in message
    assert "as_of=" in message


LOG = (
    "ASSETID,Incident date,Status|1,2020-01-11,Repair completed|1,2019-06-01,Repair completed"
    "|2,2020-03-01,Cancelled|9,2020-02-01,Repair completed|3,2020-01-05,Repair completed"
    "|4,2020-06-01,Repair completed|1,2021-02-01,Repair completed"
)
REGISTER = (
    "MAINID,Size,Installation date,Retired|1,150,2019-01-01,|2,300,2020-02-01,2020-02-11"
    "|3,150,2020-12-01,|4,150,,|5,150,2021-06-01,|6,150,2010-01-01,2012-01-01"
)
PERIOD = {"since": "2020-01-01", "as_of": "2020-12-31"}


def test_a_log_and_its_register_account_for_every_row():
    fleet = read(LOG, register=file(REGISTER), skip_bad_rows=True, **PERIOD)
    assert histories(fleet) == {"1": (365, [375], 730), "2": (0, [], 10), "3": (0, [], 30)}
    assert fleet.covariates.to_dict("list") == {"Size": [150, 300, 150]}
    assert fleet.set_aside.values.tolist() == [
        ["The register", 5, "its unit has no in-service date"],
        ["The register", 6, "its unit entered service after the as-of date"],
        ["The register", 7, "its unit left service before the log begins"],
        ["The table", 3, "before the log begins"],
        ["The table", 4, "its event is one to ignore"],
        ["The table", 5, "its unit is not in the register"],
        ["The table", 6, "before its unit entered service"],
        ["The table", 7, "its unit has no in-service date"],
        ["The table", 8, "after the as-of date"],
    ]


def test_a_register_s_problems_come_together():
    message = refusal(LOG, register=file(REGISTER), **PERIOD)
    assert "row 5: unit '9' is not in" in message
    assert "row 5: unit 4 has no in-service date" in message
    assert "row 6: unit 3 fails at 2020-01-05, before it enters service at 2020-12-01" in message


def test_a_register_of_ages():
    register = pd.DataFrame({"unit": ["A", "B"], "current hours": [50, 40]})
    assert histories(read("unit,hours|A,10", register=register)) == {
        "A": (0, [10], 50),
        "B": (0, [], 40),
    }
    assert "is in hours" in refusal("unit,days|A,10", register=register)
    assert "No unit of" in refusal("unit,hours|Z,10", register=register, skip_bad_rows=True)
    assert "several rows" in refusal("unit,hours|A,10", register=register.iloc[[0, 0, 1]])


def test_a_retirement_with_no_date_is_warned_of():
    register = file("unit,installed,status|A,2024-01-01,Active|B,2024-01-01,Scrapped")
    fleet = read("unit,date|A,2024-02-01", register=register, as_of="2024-12-31")
    assert any("has left service in row 3" in note for note in fleet.notes)


def test_a_job_s_hours_are_not_taken_for_ages():
    fleet = read("asset,actual start,hours|A,2024-01-02,3|A,2024-01-05,4", **YEAR)
    assert histories(fleet) == {"A": (0, [1, 4], 365)}


def test_ages_with_an_as_of_date():
    fleet = read("unit,age in days,installed|A,5,2024-12-01", as_of="2024-12-31")
    assert histories(fleet) == {"A": (0, [5], 30)}
    assert "not calendar time" in refusal("unit,miles,installed|A,5,2024-12-01", as_of="2025-01-01")


def test_warnings_about_what_a_dated_log_leaves_out():
    text = "unit,date|" + "|".join(f"{day % 2},2024-01-{day:02}" for day in range(1, 29))
    notes = " ".join(read(text, in_service="2000-01-01", as_of="2024-02-01").notes)
    assert "long after units entered service" in notes
    assert "Every unit here has failed" not in notes  # as 14 failures each leave no doubt
    few = read("unit,date|A,2024-01-05|B,2024-01-09", in_service="2024-01-01", as_of="2024-02-01")
    assert "Every unit here has failed" in " ".join(few.notes)
