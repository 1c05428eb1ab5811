"""Logs of a test, with FAIL and PASS or COMPLETE."""

import io

import pandas as pd
import pytest

import bayesrepair as br


def read(rows, header="Serial,Test hours,Result", **options):
    return br.read(io.StringIO("\n".join([header, *rows.split()])), **options)


@pytest.mark.parametrize(
    ("rows", "failures", "ends"),
    [
        ("a,3,FAIL a,9,FAIL a,48,COMPLETE b,48,COMPLETE", [2, 0], [48, 48]),
        ("a,3,Fail a,48,Complete b,48,Pass", [1, 0], [48, 48]),
        ("a,3,FAIL b,48,PASS c,48,PASS", [1, 0, 0], [3, 48, 48]),  # taken off at its failure
        ("a,48,PASS b,48,PASS", [0, 0], [48, 48]),
        ("a,24,PASS a,30,FAIL a,48,PASS b,24,PASS b,48,PASS", [1, 0], [48, 48]),  # readouts
    ],
)
def test_results_read_as_they_are(rows, failures, ends):
    fleet = read(rows)
    assert (list(fleet.internal.counts), list(fleet.internal.end)) == (failures, ends)
    assert fleet.time_unit == "hours"


def test_an_end_that_is_in_doubt_is_asked_for():
    rows = "a,3,FAIL a,9,FAIL b,48,PASS"
    with pytest.raises(br.BayesRepairError, match="end=48.*end='last-failure'"):
        read(rows)
    assert list(read(rows, end=48).internal.end) == [48, 48]
    assert list(read(rows, end="last-failure").internal.end) == [9, 48]


def test_failures_at_the_very_end_may_be_verdicts():
    with pytest.warns(br.BayesRepairWarning, match="3 failures are at 48"):
        read("a,48,FAIL b,48,FAIL c,48,FAIL d,48,PASS")


def test_the_same_words_in_a_repair_log_are_no_ends():
    assert read("a,3,Completed b,9,Completed", "unit,age,Status", end=20).n_failures == 2
    assert read("a,3,PASS a,5,FAIL b,9,PASS", "unit,age,Retest", end=20).n_failures == 3


def test_a_verdict_beside_each_units_total_does_not_hide_the_total():
    text = "Serial,Hours,Failures,Result\nA,48,3,FAIL\nB,48,0,PASS\nC,48,1,FAIL\n"
    for options in {}, {"count": "Failures"}:
        fleet = br.read(io.StringIO(text), **options)
        assert (fleet.internal.counts.tolist(), fleet.internal.grouped) == ([3, 0, 1], True)


def test_a_pass_in_a_dated_log_is_asked_about_and_the_advice_works():
    text = "Serial,Timestamp,Result\nA,2025-03-03 15:00,FAIL\nA,2025-03-05 08:00,PASS\n"
    text += "B,2025-03-05 08:00,PASS\n"
    dates = {"in_service": "2025-03-03 08:00", "as_of": "2025-03-06", "time_unit": "hours"}
    with pytest.raises(br.BayesRepairError, match="If this is the log of a test"):
        br.read(io.StringIO(text), **dates)
    fleet = br.read(io.StringIO(text), **dates, event="Result", codes={"PASS": "end"})
    assert (fleet.internal.ages.tolist(), fleet.internal.end.tolist()) == ([7], [48, 48])


def test_a_rising_column_of_elapsed_hours_is_the_likeliest_time():
    rows = [(f"S{i}", i, 9.5 * k + i, "FAIL") for i in range(1, 5) for k in (1, 2)]
    rows += [(f"S{i}", i, 48, "COMPLETE") for i in range(1, 5)]
    with pytest.raises(br.BayesRepairError) as stop:
        br.read(pd.DataFrame(rows, columns=["Serial", "Slot", "Elapsed (h)", "Result"]))
    assert stop.value.answers == {"time": "Elapsed (h)"}
