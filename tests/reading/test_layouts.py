"""Each layout, from a small file whose histories are worked out by hand."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reading.logs import histories, read, refusal

import bayesrepair as br
from bayesrepair._files import csv_text

TWO = {"A": (0, [10, 30], 50), "B": (0, [], 40)}
DATA = Path(__file__).parents[2] / "data"


@pytest.mark.parametrize(
    "text",
    [
        "unit,time,event|A,10,failure|A,30,failure|A,50,end|B,40,end",
        "Asset ID,Age (hours),Status|A,30,Repair|B,40,SUSPENDED|A,50,Retired|A,10,replacement",
        "id,time,status|A,10,1|A,30,1|A,50,0|B,40,0",
        "id,time,status|A,10,0|A,30,0|A,50,1|B,40,1",
        "id,time,status|A,10,2|A,30,2|A,50,1|B,40,1",
        "serial,miles,failed|A,10,TRUE|A,30,TRUE|A,50,FALSE|B,40,FALSE",
        "serial,miles,censored|A,10,no|A,30,no|A,50,yes|B,40,yes",
        "x,i,c,n|10,A,0,1|30,A,0,1|50,A,1,1|40,B,1,1",
        "System,Time,Type|A,10,-1|A,30,-1|A,50,0|B,40,0",
        "System ID,Event,Time to Event|A,S,0|A,F,10|A,F,30|A,E,50|B,S,0|B,E,40",
        "unit,hours,state|A,10,F|A,30,F|A,50,S|B,40,S",
        "System ID,Age,Cost|A,10,$5|A,30,$0.50|A,50,$0.00|B,40,0",
        "engine,days,count|A,10,1|A,30,1|A,50,0|B,40,0",
        "id,start,stop,event|A,0,10,1|A,10,20,0|A,20,30,1|A,30,50,0|B,0,40,0",
        "id,tstart,tstop,status|A,30,50,0|B,0,40,0|A,0,10,1|A,10,30,1",
        "unit,gap,event|A,10,failure|A,20,failure|A,20,end|B,40,end",
        "unit,age,end|A,10,50|A,30,50|B,,40",
        "unit,start,end,age|A,0,50,10|A,0,50,30|B,0,40,",
        "unit,age|A,10|A,30|A,50+|B,40+",
        "unit,age,Ereignis|A,10 h,failure|A,30 h,failure|A,50 h,end|B,40 h,end",
        "unit,hours,event|A,10:00,F|A,30:00:00,F|A,50,E|B,40:00,E",
        "id,start,stop,event|A,2024-01-01,2024-01-11,1|A,2024-01-11,2024-01-31,1"
        "|A,2024-01-31,2024-02-20,0|B,2023-01-01,2023-02-10,0",
        "id,asset,age,event|1,A,10,F|2,A,30,F|3,A,50,E|4,B,40,E",
        "Pump,Date,Event|A,2024-01-01,start|A,2024-01-11,failure|A,2024-01-31,failure"
        "|A,2024-02-20,end|B,2023-01-01,start|B,2023-02-10,end",
    ],
)
def test_needs_no_option(text):
    assert histories(read(text)) == TWO


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("A,B|10,40|30,|50,", {"end": "last-row", "gaps": False}),
        ("A,B|10,|20,", {"end": {"A": 50, "B": 40}, "gaps": True}),
        (
            "nr,wann,was|A,10,x|A,30,y|A,50,z|B,40,z",
            {"unit": "nr", "time": "wann", "event": "was", "codes": "z=end,*=failure"},
        ),
        ("A,10,1|A,30,1|A,50,0|B,40,0", {"header_row": 0, "unit": 1, "time": 2, "event": 3}),
        ("unit,age,type|A,10,CM|A,20,PM|A,30,CM|A,50,E|B,40,E", {"codes": {"pm": "ignore"}}),
        ("unit,age,event|A,10,F|A,30,F|B,40,E", {"end": 50}),
        ("unit,age,n|A,10,1|A,30,2|A,50,0|B,40,0", {"event": "n", "codes": "0=end,*=failure"}),
    ],
)
def test_options_settle_it(text, options):
    assert histories(read(text, **options)) == TWO


def test_python_lists():
    assert histories(br.read({"A": [30, 10], "B": []}, end=[50, 40])) == TWO
    assert histories(br.read([[0], np.array([1.5, 2])], end=3)) == {
        "1": (0, [0], 3),
        "2": (0, [1.5, 2], 3),
    }
    assert histories(br.read([5, 3], gaps=True, end="last-failure")) == {"1": (0, [5, 8], 8)}


def test_valve_seats_as_r_has_them(seats):
    with pytest.warns(br.BayesRepairWarning, match="rows 8, 51 repeat"):
        raw = br.read(DATA / "valve_seats.raw.csv")
    assert raw.internal.same_histories(seats.internal)
    assert (raw.n_units, raw.n_failures, (raw.internal.counts == 0).sum()) == (41, 48, 17)


@pytest.mark.parametrize(
    ("name", "size"), [("halfbeak", (1, 71)), ("grampus", (1, 56)), ("cgd", (128, 76))]
)
def test_shipped_data(name, size):
    fleet = br.dataset(name)
    assert (fleet.n_units, fleet.n_failures) == size


def test_a_single_system_takes_the_name_of_its_file(tmp_path):
    (path := tmp_path / "press.raw.csv").write_text("cumulative_hours\n5\n9\n")
    fleet = br.read(path, end=12)
    assert (histories(fleet), fleet.time_unit) == ({"press": (0, [5, 9], 12)}, "hours")


def test_hours_and_minutes():
    assert histories(read("hours|1234:30", end=2000)) == {"1": (0, [1234.5], 2000)}


def test_counts_repeat_a_failure():
    fleet = read("engine,days,count,event|A,5,3,Replacement|A,9,0,End")
    assert histories(fleet) == {"A": (0, [5, 5, 5], 9)}


def test_a_count_that_describes_the_unit_is_a_covariate():
    fleet = read("unit,time,event,failures|A,1,failure,2|A,2,failure,2|A,3,end,2|B,3,end,0")
    assert (fleet.n_failures, list(fleet.covariates["failures"])) == (2, [2, 0])


def test_late_entry():
    late = {"A": (5, [10], 20)}
    assert histories(read("id,start,stop,status|A,5,10,1|A,10,20,0")) == late
    assert histories(read("unit,time,event,entry|A,10,failure,5|A,20,end,")) == late
    assert histories(read("unit,age,event|A,5,S|A,10,F|A,20,E")) == late
    assert histories(read("unit,gap,event|A,5,F|A,10,E", entry=5)) == late


def test_rows_at_time_zero():
    text = "subj,tau,caltimes|1,9,0|1,9,4|2,8,0"
    assert histories(read(text)) == {"1": (0, [4], 9), "2": (0, [], 8)}
    assert read(text, at_zero="failure").n_failures == 3
    assert "at_zero='start'" in refusal("age|0|4", end=9)


def test_gaps_that_add_up_to_the_end_do_not_pass_it():
    assert histories(read("unit,gap|A,0.1|A,0.2", end=0.3)) == {"A": (0, [0.1, 0.3], 0.3)}


VAM = "System,Time,Type|1,10,1|1,15,-1|1,30,-1|1,30,1|2,7,-1|2,8,1|2,20,-1"


def test_renewals_stay_with_their_unit_or_split_it():
    options = {"codes": {-1: "failure", 1: "renewal"}, "end": "last-failure"}
    fleet = read(VAM, **options)
    assert histories(fleet) == {"1": (0, [15, 30], 30), "2": (0, [7, 20], 20)}
    assert fleet.to_frame().query("event == 'renewal'")["time"].tolist() == [10, 30, 8]
    cycles = read(VAM, split_renewals=True, **options)
    assert histories(cycles) == {
        "1-1": (0, [], 10),
        "1-2": (0, [5, 20], 20),
        "2-1": (0, [7], 8),
        "2-2": (0, [12], 12),
    }
    assert cycles.covariates["parent_unit"].tolist() == ["1", "1", "2", "2"]


def test_joined_columns_name_the_unit_and_stay_as_covariates():
    fleet = read("part,serial,age|10,1,5|20,1,6|10,1,7", unit=["part", "serial"], end=9)
    assert histories(fleet) == {"10/1": (0, [5, 7], 9), "20/1": (0, [6], 9)}
    assert fleet.covariates.to_dict("list") == {"part": ["10", "20"], "serial": ["1", "1"]}
    clash = read("a,b,age|x/y,z,1|x,y/z,2|x/,y,3|x,/y,4|x/y/,z,5", unit=["a", "b"], end=9)
    assert len(set(clash.units)) == 5


def test_covariates_keep_their_types_and_other_columns_are_noted():
    fleet = read(
        "unit,time,event,load,size,code,site,noise"
        "|A,1,failure,1.5,3,007,NA,4|A,2,end,1.50,3,007,NA,0|B,2,end,NA,4,010,EU,0"
    )
    expected = {"load": [1.5, np.nan], "size": [3, 4], "code": ["007", "010"], "site": ["NA", "EU"]}
    pd.testing.assert_frame_equal(
        fleet.internal.covariates, pd.DataFrame(expected), check_dtype=False
    )
    assert "Not used, having no one value for each unit: 'noise'." in fleet.notes


def test_our_own_csv_reads_back_equal():
    frame = pd.DataFrame(
        {
            "unit": ["=1+1", "=1+1", "'-x", "007", "NA", 'a,"b"\nc', "Total"],
            "time": [0.1 + 0.2, 1e-7 + 1, 2, 3, 4, 5, 6],
            "event": ["failure"] + ["end"] * 6,
            "repair": ["harmful"] + [None] * 6,
            "@site": ["+a", "+a", "b", "b", None, "b", "b"],
            "load": [-1.5, -1.5, 2, 3, np.nan, 4, 5],
            "new": [True, True, False, False, True, True, True],
        }
    )
    fleet = br.read(frame)
    again = br.read(io.StringIO(csv_text(fleet.to_frame())))
    assert again.internal.same_histories(fleet.internal)
    assert again.units.tolist() == list(dict.fromkeys(frame["unit"]))
    pd.testing.assert_frame_equal(again.covariates, fleet.covariates)


@pytest.mark.parametrize(
    ("name", "unit"),
    [("Age (hrs)", "hours"), ("days", "days"), ("Mileage", "miles"), ("time", None)],
)
def test_the_time_unit_comes_from_the_name(name, unit):
    assert read(f"unit,{name},event|A,1,end").time_unit == unit


def test_a_fleet_is_already_read(seats):
    assert br.read(seats) is seats
    assert br.read(seats, time_unit="d").time_unit == "d"
    with pytest.raises(br.BayesRepairError, match="already read"):
        br.read(seats, end=5)
