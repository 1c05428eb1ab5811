"""Tables of conditions that change with time."""

import numpy as np
import pandas as pd
import pytest
from reading.logs import file, read, refusal

import bayesrepair as br
from bayesrepair.reading.settings import write_settings

LOG = "unit,age,event,site|A,10,failure,N|A,11,failure,N|A,100,end,N|B,50,end,S"
LOADS = "unit,start,stop,load|A,0,10,1|A,10,120,2|B,0,50,3"
DATED = "unit,date,in_service|A,2024-03-05{0},2024-03-01|B,2024-04-01{0},2024-03-10"
AS_OF = {"as_of": "2024-04-10"}


def weather(first="2024-03-01", last="2024-04-15", step="D"):
    dates = pd.date_range(first, last, freq=step)
    return pd.DataFrame({"date": dates, "day": 100 * dates.month + dates.day})


def at_failures(fleet, name):
    records = fleet.internal
    rows = records.conditions.rows_at(records.owners, records.ages)
    return records.conditions.values[name].to_numpy()[rows].tolist()


def check(fleet, name, expected):
    """Each failure has these values, and keeps them through the tidy tables."""
    assert at_failures(fleet, name) == expected
    again = read(fleet.to_frame(), conditions=fleet.conditions, time_unit=fleet.time_unit)
    assert at_failures(again, name) == expected
    pd.testing.assert_frame_equal(again.conditions, fleet.conditions)
    np.testing.assert_allclose(again.internal.conditions.reach, fleet.internal.conditions.reach)


def test_a_failure_at_a_change_belongs_to_the_row_that_ends_there():
    fleet = read(LOG, conditions=file(LOADS))
    check(fleet, "load", [1, 2])
    assert fleet.internal.conditions.reach.tolist() == [120, 50]
    assert "Conditions (each unit's own): 'load'." in fleet.notes
    assert read(LOG).conditions is None


def test_a_stop_far_ahead_does_not_blur_the_changes():
    check(read(LOG, conditions=file(LOADS.replace("120", "1e15"))), "load", [1, 2])
    table = "unit,start,stop,load|A,0,1e30,1|B,20,1e30,2"
    assert "no row for unit B from 0 to 20" in refusal(LOG, conditions=file(table))


@pytest.mark.parametrize("time_unit", ["days", "hours", "years"])
@pytest.mark.parametrize("clock", ["", " 00:01", " 23:59"])
@pytest.mark.parametrize("timezone", [None, "Europe/Oslo", "America/Toronto"])
def test_a_failure_gets_the_row_of_its_own_day(time_unit, clock, timezone):
    options = {"time_unit": time_unit, "timezone": timezone, **AS_OF}
    fleet = read(DATED.format(clock), conditions=weather(), **options)
    assert at_failures(fleet, "day") == [305, 401]
    assert not any("small hole" in note for note in fleet.notes)
    if timezone is None:
        check(fleet, "day", [305, 401])
        assert fleet.conditions["date"].tolist() == weather()["date"].tolist()
        ahead = (fleet.internal.conditions.reach - fleet.internal.end)[0]
        assert ahead == pytest.approx({"days": 5, "hours": 120, "years": 5 / 365.25}[time_unit])


def test_days_on_which_the_clocks_change():
    days = ["2024-03-30", "2024-03-31", "2024-04-01", "2024-10-26", "2024-10-27", "2024-10-28"]
    options = {"in_service": "2024-03-01", "as_of": "2024-11-01", "timezone": "Europe/Oslo"}
    fleet = read(pd.DataFrame({"date": days}), conditions=weather(last="2024-11-01"), **options)
    assert at_failures(fleet, "day") == [330, 331, 401, 1026, 1027, 1028]


def test_midnight_among_times_of_day_is_in_the_day_that_it_starts():
    log = DATED.format("").replace("04-01", "04-01 08:00")
    check(read(log, conditions=weather(), **AS_OF), "day", [305, 401])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"since": "2024-03-20"}, [401]),
        ({"as_of": "2024-03-20"}, [305]),
        ({"in_service": "unknown", "ignore": "in_service", "since": "2024-03-03"}, [305, 401]),
        ({"where": "unit=B"}, [401]),
    ],
)
def test_dates_line_up_however_the_clock_was_set(options, expected):
    check(read(DATED.format(""), conditions=weather(), **AS_OF | options), "day", expected)


@pytest.mark.parametrize(
    ("clock", "stop", "start", "expected"),
    [
        ("", "03-05", "03-05", 1),
        ("", "03-05", "03-06", 1),
        ("", "03-04", "03-05", 2),
        (" 12:00", "03-05", "03-05", 2),
        (" 12:00", "03-05", "03-06", 1),
        (" 12:00", "03-04", "03-05", 2),
    ],
)
def test_a_units_rows_may_have_dates(clock, stop, start, expected):
    table = f"unit,start,stop,load|A,2024-03-01,2024-{stop},1|A,2024-{start},2024-04-10,2"
    fleet = read(DATED.format(clock), conditions=file(table + "|B,2024-01-01,,3"), **AS_OF)
    check(fleet, "load", [expected, 3])
    assert not any("small hole" in note for note in fleet.notes)


def test_counts_by_month_change_with_the_calendars_months():
    log = "unit,month,failures|A,2024-01,1|A,2024-02,0|A,2024-03,2"
    table = file("month,heat|2024-01,1|2024-02,2|2024-03,3|2024-04,4")
    fleet = read(log, in_service="2024-01-01", conditions=table)
    check(fleet, "heat", [1, 3, 3])
    assert fleet.internal.conditions.stop.tolist() == [1, 2, 3, 4]


def test_dates_at_uneven_steps_are_changes():
    table = "date,rule|2020-01-01,old|2024-03-04,new|2024-03-05,newer|2024-04-02,last|2024-05-01,x"
    check(read(DATED.format(""), conditions=file(table), **AS_OF), "rule", ["newer", "newer"])


def test_other_ways_to_write_ages():
    table = "unit,start,stop,load|A,1,10,1|A,11,50,2|A,51,100,3|B,1,50,4"
    check(read(LOG, conditions=file(table)), "load", [1, 2])
    table = "unit,start_hours,stop_hours,load|A,0,240,1|A,240,2400,2|B,0,1200,3"
    check(read(LOG, conditions=file(table), time_unit="days"), "load", [1, 2])
    assert "Convert one" in refusal(LOG, conditions=file(table), time_unit="km")


def test_time_not_watched_needs_no_row():
    log = "unit,start,stop,event|A,50,60,failure|A,200,210,failure|A,210,220,end"
    table = "unit,start,stop,load|A,50,60,1|A,200,220,2"
    check(read(log, conditions=file(table)), "load", [1, 2])


def test_cycles_keep_their_units_conditions():
    log = "unit,age,event|A,5,failure|A,8,renewal|A,10,failure|A,11,failure|A,20,end"
    fleet = read(log, conditions=file(LOADS), split_renewals=True)
    check(fleet, "load", [1, 1, 2])
    assert fleet.internal.conditions.reach.tolist() == [8, 112]


def test_blanks_and_small_holes_carry_the_last_value():
    table = weather().astype({"day": float}).drop(index=[4, 20])
    table.loc[31, "day"] = np.nan
    fleet = read(DATED.format(""), conditions=table, **AS_OF)
    check(fleet, "day", [304, 331])
    assert all(text in " ".join(fleet.notes) for text in ("2 small holes", "1 blank cell"))


def test_other_units_and_copies_are_noted():
    fleet = read(LOG, conditions=file(LOADS + "|A,0,10,1|C,0,5,9"), where="site=N")
    check(fleet, "load", [1, 2])
    assert "not in the log: 'B', 'C'" in " ".join(fleet.notes)


def test_doubtful_cells_are_warned_of():
    table = file(weather().to_csv(index=False).replace(",310", ",T"))
    with pytest.warns(br.BayesRepairWarning, match="'T' is no number"):
        br.read(read(DATED.format(""), **AS_OF), conditions=table)
    with pytest.warns(br.BayesRepairWarning, match="takes its first value"):
        br.read(read(LOG), conditions=file(LOADS.replace("10,1|", "10,|")))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("A,10,120", "A,9,120", "row 3 of unit A overlaps row 2"),
        ("B,0,50,3", "B,0,50,3|B,0,50,4", "row 5 of unit B overlaps row 4"),
        ("|B,0,50,3", "", "no row for unit 'B'"),
        ("A,10,120", "A,40,120", "no row for unit A from 10 to 40"),
        ("B,0,50", "B,20,50", "no row for unit B from 0 to 20"),
        ("B,0,50", "B,0,30", "no row for unit B from 30 to 50"),
        ("B,0,50,3", "B,0,50,3|B,90,95,3", "no row for unit B from 50 to 90"),
        ("B,0,50", "B,60,50", "row 4: unit B stops before it starts"),
        ("B,0,50", "B,x,50", "row 4: unit B has 'x' in 'start'"),
        ("50,3", "50,", "'load' is blank in every row of unit B"),
        ("load", "Site", "'Site' is also a covariate"),
        ("stop", "other", "needs the columns unit, start and stop"),
    ],
)
def test_a_bad_table_of_units_is_refused(old, new, words):
    assert words in refusal(LOG, conditions=file(LOADS.replace(old, new)))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pd.concat([weather(), weather()[:1].assign(day=0)]), "row 46 has the date of row 0"),
        (weather().drop(index=range(10, 25)), "too long to fill in"),
        (weather(last="2024-03-20"), "too long to fill in"),
        (weather(first="2024-03-20"), "too long to fill in"),
        (weather().assign(day=np.inf), "infinite in row 0"),
        (weather().assign(unit="A"), "one column date and no unit"),
        (weather()[["date"]], "Add a column for each condition"),
    ],
)
def test_a_bad_table_of_dates_is_refused(table, words):
    assert words in refusal(DATED.format(""), conditions=table, **AS_OF)


def test_dates_of_several_units_are_not_taken_for_one_units():
    table = weather().assign(unit=["A", "B"] * 23)
    assert "no unit" in refusal(DATED.format(""), conditions=table, where="unit=A", **AS_OF)


def test_logs_that_cannot_have_them():
    assert "the log has none" in refusal(LOG, conditions=weather())
    assert "under stress" in refusal(LOG, conditions=file(LOADS), acceleration=2)
    assert "under stress" in refusal(read(LOG, acceleration=2), conditions=file(LOADS))
    assert "under stress" in refusal(read(LOG, conditions=file(LOADS)), acceleration=2)


def test_a_fleet_takes_conditions_and_new_ones():
    fleet = read(read(LOG), conditions=file(LOADS))
    check(fleet, "load", [1, 2])
    check(read(fleet, conditions=fleet.conditions.assign(load=[4, 5, 6])), "load", [4, 5])


def test_the_settings_name_the_file(tmp_path):
    (tmp_path / "loads.csv").write_text(LOADS.replace("|", "\n"))
    write_settings({"conditions": tmp_path / "loads.csv"}, tmp_path / "log.toml")
    assert 'conditions = "loads.csv"' in (tmp_path / "log.toml").read_text()
    check(read(LOG, settings=tmp_path / "log.toml"), "load", [1, 2])
