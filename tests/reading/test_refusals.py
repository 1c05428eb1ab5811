"""What is asked about, refused, set aside or warned of."""

import io

import pytest
from reading.logs import file, histories, read, refusal

import bayesrepair as br


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("unit,time,event", "has no rows of data"),
        ("unit,event|A,end", "no column with a usual name for the time"),
        ("unit,time|A,5", "does not say when observation ended"),
        ("unit,time,event|A,-1,failure|A,2,end", "row 2: unit A has the negative time -1"),
        (
            "unit,time,event|P-07,912,failure|P-07,900,end",
            "row 2: unit P-07 fails at 912, after its observation ends at 900 (row 3). Correct",
        ),
        ("unit,time,event|A,1,end|A,2,end", "row 3: unit A ends at 2, and also at 1 (row 2)"),
        ("unit,time,event|A,1,end|B,2,failure", "row 3: unit B has no end"),
        ("unit,time,event|A,1,falure|A,2,end", "row 2: unit A has the unknown event 'falure'"),
        ("unit,time,event|A,inf,end", "row 2: unit A has 'inf'"),
        ("unit,time,event|A,1,5,failure|A,2,end", "row 2: more cells than the header"),
        ("unit,time,event,entry|A,1,failure,2|A,3,end,2", "before its observation starts at 2"),
        ("unit,time,event,entry|A,3,failure,1|A,3,end,2", "another value in row 2"),
        ("unit,time,event,entry|A,3,end,4", "is watched from 4 to 3"),
        ("unit,time,event,repair|A,1,failure,minimal|A,1,failure,ok|A,3,end,", "repair 'ok'"),
        ("unit,time,event,count|A,1,failure,1.5|A,3,end,0", "Write a whole number"),
        ("id,start,stop,status|A,0,5,1|A,4,9,0", "overlaps row 2"),
        ("id,time,status|1,5,1|1,9,0|2,7,0|2,8,1|3,4,0", "row 5: unit 2 fails at 8, after"),
        ("%PDF-1.4", "is a PDF"),
    ],
)
def test_bad_input_is_named(text, words):
    assert words in refusal(text)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("unit,time|A,5|A,3|A,9", "gaps=True"),
        ("unit,hours|A,5|A,9", "gaps=True"),
        ("unit,hours,event|A,30,F|A,12,F|A,80,E", "gaps=True"),
        ("id,time,status|A,5,1|B,9,1", "codes="),
        ("id,time,status|A,5,1|B,9,0", "codes="),
        ("System,Time,Type|1,5,-1|1,9,1", "'1': 'renewal'"),
        ("unit,age,failed|A,5,0|A,9,1", "codes="),
        ("id,start,stop,censored|A,0,5,0|A,5,9,1", "codes="),
        ("x,i,c|5,1,-1|9,1,0", "codes="),
        ("x,i,c|5,1,1|9,1,0", "codes="),
        ("unit,age,Ausfall|A,1,1|A,2,0", "event='Ausfall'"),
        ("unit,time,event|1,30,failure|1,12,end|2,50,failure|2,7,end", "gaps=True"),
        ("unit,age,event|A,0,S|A,5,F", "a suspension or a start"),
        ("unit,age,type|A,5,x|A,6,y", "event='none'"),
        ("unit,age,cost|A,5,0|A,6,3", "event='none'"),
        ("unit,age,count|A,5,1|A,6,2|A,7,3", "count='none'"),
        ("unit,hours,failures|A,500,3|B,600,2", "count='none'"),
        ("unit,hours,miles|A,5,50|A,6,60", "time='hours'"),
        ("asset,serial,age|A,1,5|A,2,6", "unit='asset'"),
        ("Maszyna,age|A,5|B,6", "unit='Maszyna'"),
        ("Numer,Godziny|1,5|2,6", "wide=True"),
        ("7907,7908|5,6|7,8", "header_row=1"),
    ],
)
def test_two_readings_are_asked_about(text, option):
    assert option in refusal(text, end=1000)


def test_the_end_is_never_assumed():
    message = refusal("unit,age|A,5|A,9")
    assert all(choice in message for choice in ("end=", "as_of=", "end='last-failure'"))


def test_order_or_the_end_can_rule_out_gaps():
    assert histories(read("hours|1|2|3|4|5", end=99))["1"][1] == [1, 2, 3, 4, 5]
    assert histories(read("hours|9|2|8", end=10))["1"][1] == [2, 8, 9]


@pytest.mark.parametrize("text", ["unit,time,event|A,5,end", "id,time,status|A,5,0"])
def test_a_fleet_with_no_failure_is_sound(text):
    assert histories(read(text)) == {"A": (0, [], 5)}


BAD = "unit,time,event|A,x,failure|A,2,failure|A,9,failure|A,5,end|B,1,failure|B,?,end|,3,end"


def test_problems_come_together():
    message = refusal(BAD)
    assert all(f"row {row}:" in message for row in (2, 4, 7, 8))
    assert "skip_bad_rows=True" in message


def test_bad_rows_are_set_aside_only_on_request_and_listed():
    fleet = read(BAD, skip_bad_rows=True, end=100)  # B's own end is lost, and 100 is not its end
    assert histories(fleet) == {"A": (0, [2], 5)}
    assert fleet.set_aside["row"].tolist() == [2, 4, 6, 7, 8]
    assert "The table: of 7 rows, 2 used and 5 set aside." in fleet.notes


def test_a_lost_gap_takes_its_unit_with_it():
    fleet = read("unit,gap|A,1|A,x|A,2|B,3", end=9, skip_bad_rows=True)
    assert histories(fleet) == {"B": (0, [3], 9)}
    assert "moves all later ages" in refusal("unit,gap|A,1|,2|A,2", end=9, skip_bad_rows=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("unit,age|A,1|A,1", "row 3 repeats an earlier row exactly"),
        ("unit,age,count|A,1,4|A,2,1", "3 of 5 failures are at the same age"),
        ("unit,age|p-7,1|P-7,2", "'p-7', 'P-7' are read as different units"),
        ("unit,age|007,1|7,2", "'007', '7' are read as different units"),
        ("unit,age|7.0,1|7,2", "'7.0', '7' are read as different units"),
        ("age|1||2", "blank in row 3"),
        ("unit,age,status|A,1,planned|A,2,planned", "'status' says 'planned' in every row"),
    ],
)
def test_warnings(text, words):
    with pytest.warns(br.BayesRepairWarning, match=words):
        br.read(file(text), end=9)


@pytest.mark.parametrize(
    "options",
    [
        *({"end": value} for value in (-1, "soon", True, [1, 2], {"Z": 1}, float("nan"), "1,234")),
        *({name: "?"} for name in ("time", "unit", "codes", "gaps", "encoding", "timezone")),
        *({name: "?" * 2} for name in ("delimiter", "decimal", "date_order", "at_zero", "sheet")),
        *({"header_row": 9}, {"register_unit": "unit"}, {"as_of": "2024-01-01"}),
        *({"in_service": "2024-01-01"}, {"codes": "1=failure"}, {"entry": "2024-01-01"}),
    ],
)
def test_bad_options(options):
    assert refusal("unit,age|A,5", **{"end": 9} | options)


@pytest.mark.parametrize("source", [None, 5, "missing.csv", ".", {"A": 5}, [[[1]]]])
def test_bad_sources(source):
    with pytest.raises(br.BayesRepairError):
        br.read(source, end=9)


def test_a_coded_failure_that_becomes_an_end_is_warned_of():
    with pytest.warns(br.BayesRepairWarning, match="marked as a failure"):
        fleet = br.read(io.StringIO("unit,age,event\nA,1,failure\nA,5,failure"), end="last-row")
    assert fleet.n_failures == 1


def test_a_long_file_reads_as_its_frame_does():
    known = br.Model(br.Minimal(), br.Constant(1))
    fleet = br.simulate(known, 25_000, 4)
    assert fleet.n_units + fleet.n_failures > 100_000  # where a second thread helps
    again = br.read(io.StringIO(fleet.to_frame().to_csv(index=False)))
    assert again.internal.same_histories(fleet.internal)
