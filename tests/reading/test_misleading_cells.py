"""One simulated log, spoilt as exports are. It is read rightly, or the user is told."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font

import bayesrepair as br
from bayesrepair.reading.questions import Unanswered, with_answer
from bayesrepair.reading.steps import reading_of

DATES = {"in_service": "2022-01-01", "as_of": "2024-12-31"}
UNITS, EACH = 6, 8


def log(seed=0):
    rng = np.random.default_rng(seed)
    days = np.concatenate([np.sort(rng.choice(100, EACH, False)) * 10 for _ in range(UNITS)])
    return pd.DataFrame(
        {
            "Machine": np.repeat([f"P-{i}" for i in range(1, UNITS + 1)], EACH),
            "Date": pd.Timestamp("2022-01-05") + pd.to_timedelta(days, "D"),
            "Cost": rng.lognormal(5, 0.5, len(days)).round(2),
        }
    )


def saved(table):
    return io.StringIO(table.to_csv(index=False))


def reading(table, **options):
    """The fleet, and its warnings as one text."""
    fleet = reading_of(saved(table) if isinstance(table, pd.DataFrame) else table, options).fleet
    return fleet, " ".join(note for note in fleet.notes if note.startswith("Warning"))


def as_advised(table, about, **options):
    """The fleet by the first answer to the question, or the warning, that has these words."""
    try:
        questions = reading_of(saved(table), options).doubts
    except Unanswered as stop:
        questions = stop.questions
    (question,) = [x for x in questions if about in x.evidence]
    return reading(table, **with_answer(options, question.choices[0].options))[0]


def is_whole(fleet):
    return (fleet.n_units, fleet.n_failures) == (UNITS, UNITS * EACH)


@pytest.mark.parametrize("label", ["Razem", "合計", "All machines"])
def test_a_row_of_totals_is_known_by_its_figures(label):
    counts = np.random.default_rng(0).poisson(1.5, (5, 6))
    table = pd.DataFrame(
        [*counts, counts.sum(axis=0)], columns=[f"2024-0{i + 1}" for i in range(6)]
    )
    table.insert(0, "Machine", [*"ABCDE", label])
    fleet, _ = reading(table)
    assert (fleet.n_units, fleet.n_failures) == (5, counts.sum())
    assert fleet.set_aside["reason"].tolist() == ["it adds up the rows above it"]


@pytest.mark.parametrize("grand_total", [False, True])
def test_subtotals_with_dates_are_set_aside(grand_total):
    table, parts = log(), []
    for name, rows in table.groupby("Machine"):
        parts += [rows, rows.tail(1).assign(Machine=f"Totaal {name}", Cost=rows["Cost"].sum())]
    parts += [table.tail(1).assign(Machine="Alles", Cost=table["Cost"].sum())] * grand_total
    fleet, _ = reading(pd.concat(parts), **DATES)
    assert is_whole(fleet)
    assert fleet.to_frame()["cost"].sum() == pytest.approx(table["Cost"].sum())


@pytest.mark.parametrize(
    "rows",
    [
        "unit,age\nA,100\nA,200\nA,300\nB,600",
        "unit,age,event\nA,101,failure\nA,203,failure\nC,7,failure\nB,311,failure",
    ],
)
def test_a_record_that_is_a_sum_by_chance_is_kept(rows):
    assert reading(io.StringIO(rows), end=700, gaps=False)[0].n_failures == 4


def test_ditto_marks_and_the_feet_of_pages_name_no_unit():
    table = log()
    table["Machine"] = table["Machine"].mask(table["Machine"].duplicated(), '"')
    foot = pd.DataFrame({"Machine": ["Seite 1 von 2"], "Date": [pd.Timestamp("2024-12-31")]})
    assert is_whole(reading(pd.concat([table[:20], foot, table[20:]]), **DATES)[0])


def test_a_second_header_in_another_order_is_refused():
    text = saved(log()).read() + saved(log(1)[["Machine", "Cost", "Date"]]).read()
    with pytest.raises(br.BayesRepairError, match="row 50: the header comes again"):
        reading(io.StringIO(text), **DATES)


@pytest.mark.parametrize("name", ["P-3 - Feed pump", "P-3 & P-4", "Old P-3"])
def test_a_name_within_another_is_warned_of(name):
    table = log()
    table.loc[20, "Machine"] = name
    assert f"{name!r} beside 'P-3'" in reading(table, **DATES)[1]


def outages(wrong_end):
    table = log().drop(columns="Cost").rename(columns={"Date": "Failure start"})
    table["Failure end"] = table["Failure start"] + pd.Timedelta(hours=5)
    table.loc[0, "Failure end"] = pd.Timestamp(wrong_end)
    return table


def test_an_outage_that_ends_in_the_future_swallows_no_failure():
    fleet, warnings = reading(outages("2199-12-31"), **DATES)
    assert is_whole(fleet)
    assert fleet.to_frame()["downtime_hours"].sum() == pytest.approx(5 * (UNITS * EACH - 1))
    assert "in row 2, and counts as blank" in warnings


def test_an_outage_with_a_slip_in_its_year_is_warned_of():
    assert "the outage of row 2 lasts" in reading(outages("2023-06-01"), **DATES)[1]


def test_nines_that_stand_for_an_unknown_amount_are_blank():
    table = log().assign(**{"Downtime (h)": [9999, 9999, *[2] * 46]})
    assert reading(table, **DATES)[0].to_frame()["downtime_hours"].sum() == 92
    table["Cost"] = [999, 999, *range(400, 446)]  # among such costs, it is a price
    assert reading(table, **DATES)[0].to_frame()["cost"].max() == 999


@pytest.mark.parametrize(("others", "warned"), [("2015-01-01", True), ("1903-01-01", False)])
def test_the_day_that_stands_for_no_date_is_warned_of(others, warned):
    table = log().assign(Installed=np.where(log()["Machine"] == "P-2", "1900-01-01", others))
    warnings = reading(table, since="2022-01-01", as_of="2024-12-31")[1]
    assert ("Age 0 is 1900-01-01 for unit 'P-2'" in warnings) == warned


@pytest.mark.parametrize("lag", ["2 min", "1 day"])
def test_bursts_of_rows_are_merged_as_advised(lag):
    table = pd.concat([log(), log().assign(Date=log()["Date"] + pd.Timedelta(lag))])
    assert is_whole(as_advised(table, "more than chance", **DATES))


def test_a_busy_fleet_has_no_bursts():
    fleet = br.simulate(br.Model(br.Minimal(), br.Constant(1.0)), 3, 300).to_frame()
    rows = fleet[fleet["event"] == "failure"]
    dates = pd.Timestamp("2022-01-01") + pd.to_timedelta(rows["time"], "D").dt.round("min")
    table = pd.DataFrame({"Machine": rows["unit"], "Date": dates})
    assert "chance" not in reading(table, in_service="2022-01-01", as_of="2022-10-28")[1]


def test_child_orders_are_merged_into_their_parents():
    parents = log().assign(WONUM=[f"W{i}" for i in range(48)], PARENT="")
    children = parents[::2].assign(PARENT=parents["WONUM"], WONUM=parents["WONUM"] + "c")
    table = pd.concat([parents, children.assign(Date=children["Date"] + pd.Timedelta("2 days"))])
    assert is_whole(as_advised(table, "'PARENT' again", **DATES))


def test_a_job_number_is_not_the_likeliest_unit():
    jobs = log().assign(Nr=range(400100, 400148)).rename(columns={"Machine": "Macchina"})
    assert as_advised(pd.concat([jobs, jobs]), "name for the unit", **DATES).n_units == UNITS


def test_the_advice_on_orders_with_a_prefix_drops_them():
    table = pd.concat([log(), log(1)]).assign(
        Order=[f"{'CM' if i < 48 else 'PM'}-{4000 + i}" for i in range(96)]
    )
    assert is_whole(as_advised(table, "planned work", **DATES))


@pytest.mark.parametrize("credit", ["-{}", "{}-", "({})"])
def test_reversals_are_dropped_as_advised(credit):
    back = log(1)[:3].assign(Cost=lambda x: x["Cost"].map(credit.format))
    assert is_whole(as_advised(pd.concat([log(), back]), "negative", **DATES))


def test_a_column_of_currencies_is_heeded():
    assert reading(log().assign(Currency="NOK"), **DATES)[0].internal.currency == "NOK"
    with pytest.raises(Unanswered, match=r"'EUR' \(24\), 'JPY' \(24\), which cannot be added"):
        reading(log().assign(Currency=["EUR", "JPY"] * 24), **DATES)


@pytest.mark.parametrize("name", ["Cost (k€)", "Kosten in TEUR"])
def test_costs_in_thousands_are_warned_of(name):
    table = log().rename(columns={"Cost": name})
    assert "in thousands" in reading(table, **DATES, cost=name)[1]


@pytest.mark.parametrize(
    ("others", "advised"),
    [
        ({"Coût HT": 1, "Coût TTC": 1.2}, "['Coût HT']"),
        ({"Parts cost": 0.4, "Labour": 0.6, "Total": 1}, "['Total']"),
        ({"Cost YTD": 3, "Parts cost": 1}, "['Parts cost']"),
    ],
)
def test_the_suggested_costs_count_nothing_twice(others, advised):
    table = log().assign(**{name: (x * log()["Cost"]).round(2) for name, x in others.items()})
    fleet, _ = reading(table.drop(columns="Cost"), **DATES)
    assert any(note.endswith(f"cost={advised}.") for note in fleet.notes), fleet.notes


def readings(name="Odometer"):
    return pd.DataFrame({"Vehicle": log()["Machine"], name: np.tile(np.arange(1, 9) * 11_003, 6)})


def test_points_between_thousands_of_kilometres_are_asked_about():
    table = readings().assign(Odometer=lambda x: (x["Odometer"] / 1000).map("{:.3f}".format))
    assert as_advised(table, "three figures", end="last-failure").to_frame()["time"].max() == 88_024


def test_miles_beside_kilometres_are_warned_of():
    table = readings().assign(Measure=np.repeat(["mi", "km"], 24))
    assert "convert it to one" in reading(table, end="last-failure")[1]


def test_a_reset_shows_in_the_order_of_the_rows():
    table = readings()
    table.loc[4:7, "Odometer"] -= table.loc[3, "Odometer"]
    ages = as_advised(table, "falls from", end="last-failure").to_frame().query("event != 'end'")
    assert ages["time"].tolist() == readings()["Odometer"].tolist()


def ages(fleet):
    return fleet.to_frame()["time"].tolist()


def workbook(rows, struck=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["Machine", "Date"], *rows]:
        book.active.append(row)
    for number in struck:
        book.active.cell(number, 1).font = Font(strike=True)
    book.save(file)
    return io.BytesIO(file.getvalue())


def test_dates_that_a_spreadsheet_swapped_are_swapped_back():
    def as_opened(x):
        return datetime.datetime(x.year, x.day, x.month) if x.day <= 12 else f"{x:%d/%m/%Y}"

    rows = [[unit, as_opened(date)] for unit, date, _ in log().to_numpy()]
    fleet, warnings = reading(workbook(rows), **DATES)
    assert ages(fleet) == ages(reading(log(), **DATES)[0])
    assert "swapped back" in warnings


def test_rows_that_are_struck_out_are_warned_of():
    book = workbook(log()[["Machine", "Date"]].to_numpy().tolist(), struck=[3, 7])
    assert "2 struck-out rows: rows 3, 7" in reading(book, **DATES)[1]


@pytest.mark.parametrize("step", ["1s", "1ms"])
def test_unix_times_are_dates(step):
    table = log().assign(Date=(log()["Date"] - pd.Timestamp(0)) // pd.Timedelta(step))
    assert ages(reading(table, **DATES)[0]) == ages(reading(log(), **DATES)[0])


def test_firsts_of_months_are_likelier_than_days_of_january():
    table = pd.DataFrame({"Date": [f"01/{i:02}/2022" for i in range(1, 13)], "Failures": 2})
    with pytest.raises(Unanswered) as stop:
        reading(table)
    assert stop.value.answers["date_order"] == "dmy"


def test_a_point_between_hours_and_minutes_is_no_decimal_mark():
    table = log().assign(**{"Lost (hh.mm)": 1.30})
    fleet, _ = reading(table, **DATES, downtime="Lost (hh.mm)")
    assert fleet.to_frame()["downtime_hours"].sum() == pytest.approx(1.5 * 48)


def timed(start, end):
    """Outages of five hours from 21:30. Each name is of one column, or of a date and a time."""
    table, began = log()[["Machine"]], log()["Date"] + pd.Timedelta("21:30:00")
    for names, moments in ((start, began), (end, began + pd.Timedelta(hours=5))):
        spellings = ["%Y-%m-%d", "%H:%M"] if names[1:] else ["%Y-%m-%d %H:%M"]
        for name, spelling in zip(names, spellings, strict=True):
            table = table.assign(**{name: moments.dt.strftime(spelling)})
    return table


@pytest.mark.parametrize(
    ("start", "end", "options"),
    [
        (["outage_start"], ["outage_end"], {}),
        (["Downtime start"], ["Downtime end"], {}),
        (["Malfunct. start", "Hora"], ["Malfunct.end", "Malfunction end time"], {}),
        (["Call date", "Call time"], ["Back in service"], {"time": "Call date"}),
        (["Alku", "Klo"], ["Loppu", "Klo loppu"], {"time": "Alku", "restored": "Loppu"}),
    ],
)
def test_an_outage_runs_from_its_time_of_day_to_that_of_its_end(start, end, options):
    fleet, _ = reading(timed(start, end), **DATES, **options)
    assert fleet.to_frame()["downtime_hours"].dropna().tolist() == pytest.approx([5] * 48)


def test_outages_that_would_all_start_at_midnight_are_warned_of():
    table = timed(["Failure date", "Klo"], ["Failure end"]).drop(columns="Klo")
    assert "start at midnight" in reading(table, **DATES)[1]


@pytest.mark.parametrize("typed", [False, True])
def test_a_year_of_installation_is_offered_and_read(typed):
    register = pd.DataFrame({"Machine": log()["Machine"].unique(), "Baujahr": range(1950, 1956)})
    dates = {"since": "2022-01-01", "as_of": "2024-12-31"}
    with pytest.raises(Unanswered) as stop:
        reading(log(), **dates, register=register if typed else saved(register))
    fleet, _ = reading(log(), **dates, register=register, **stop.value.answers)
    days = [(pd.Timestamp("2024-12-31") - pd.Timestamp(x, 1, 1)).days for x in register["Baujahr"]]
    assert fleet.internal.end.tolist() == days


def test_a_column_with_no_date_in_it_is_not_asked_for_again():
    with pytest.raises(br.BayesRepairError, match=r"(?s)gives no unit a date.*'1/2/2565'"):
        reading(log().assign(Since="1/2/2565"), as_of="2024-12-31", in_service="Since")


def test_unix_times_need_no_familiar_heading():
    table = log().assign(Date=(log()["Date"] - pd.Timestamp(0)) // pd.Timedelta("1ms"))
    fleet, _ = reading(table.rename(columns={"Date": "Aika"}), **DATES, time="Aika")
    assert ages(fleet) == ages(reading(log(), **DATES)[0])


def test_a_unit_that_is_named_once_heads_the_rows_below_it():
    table = log()
    table["Machine"] = table["Machine"].mask(table["Machine"].duplicated())
    fleet, warnings = reading(table, **DATES)
    assert ages(fleet) == ages(reading(log(), **DATES)[0])
    assert "of the unit above them" in warnings


LATER = log()["Date"] > "2023-06-01"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"Cost": log().groupby("Machine")["Cost"].cumsum()}, "running total"),
        ({"Downtime (h)": log()["Cost"] / 100 * np.where(LATER, 60, 1)}, "its unit changed"),
        (
            {"Machine": np.where(LATER, "PM", "") + log()["Machine"]},
            "6 units may have been renamed",
        ),
        ({"Machine": log()["Machine"].str.replace("P-", "3.5175") + "E+14"}, "rounded numbers"),
    ],
)
def test_a_column_that_changes_its_meaning_is_warned_of(change, words):
    assert words in reading(log().assign(**change), **DATES)[1]


@pytest.mark.parametrize("seed", range(10))
def test_the_log_itself_brings_no_warning(seed):
    assert reading(log(seed), **DATES)[1] == ""


@pytest.mark.parametrize(("before", "asks"), [(200_000, True), (0, False)])
def test_an_odometer_beside_dates_is_not_counted_from_new_in_silence(before, asks):
    table = log().assign(Km=before + 100 * (log()["Date"] - pd.Timestamp("2022-01-01")).dt.days)
    table = table.rename(columns={"Date": "Dt. Ocorrência"})
    with pytest.raises(Unanswered) as stop:
        reading(table)
    assert (stop.value.answers.get("time") == "Dt. Ocorrência") == asks
    assert ("watched from 0" in reading(table, end="last-failure")[1]) == asks


def test_a_kind_of_work_is_no_place():
    table = pd.concat([log().assign(Werk="Storing"), log(1).assign(Werk="Preventief")])
    assert is_whole(as_advised(table, "'Werk'", **DATES))


def test_failures_under_ordinal_headings_are_ages():
    text = (
        "Loco,Days in service,1st fail,2nd fail,3rd fail\nA,800,19,164,278\nB,700,275,462,\nC,90,,,"
    )
    table = pd.read_csv(io.StringIO(text))
    fleet = as_advised(table, "observation ended", gaps=False)
    assert ages(fleet) == [19, 164, 278, 800, 275, 462, 700, 90]


@pytest.mark.parametrize("times", [["2", "4", "8", "24"], ["0-2", "2-4", "4-8", "8-24"]])
def test_a_table_of_read_points_is_one_cohort(times):
    table = {"Readpoint (h)": times, "Qty In": [500, 486, 478, 473], "Qty Failed": [14, 8, 5, 2]}
    found = reading(pd.DataFrame(table))[0].to_frame()
    assert found[["start", "stop", "count", "at_risk"]].to_numpy().tolist() == [
        [0, 2, 14, 500],
        [2, 4, 8, 486],
        [4, 8, 5, 478],
        [8, 24, 2, 473],
    ]


def test_the_name_of_a_zone_leaves_a_time_local():
    table = log().assign(Date=log()["Date"].dt.strftime("%Y-%m-%d 06:00 CST"))
    plain = log().assign(Date=log()["Date"] + pd.Timedelta(hours=6))
    assert ages(reading(table, **DATES)[0]) == ages(reading(plain, **DATES)[0])


def test_a_row_that_only_utc_puts_before_the_log_is_warned_of():
    table = log().assign(Date=log()["Date"].dt.strftime("%Y-%m-%dT00:30:00+01:00"))
    dates = DATES | {"since": str(log()["Date"].min().date())}
    assert "by the local clock" in reading(table, **dates)[1]
    assert is_whole(reading(table, **dates, timezone="Etc/GMT-1")[0])


def test_the_suggested_unit_of_a_downtime_fits_its_figures():
    notes = reading(log().assign(Downtime=range(30, 78)), **DATES)[0].notes
    assert any("downtime='Downtime (minutes)'" in note for note in notes)


def test_the_m_of_o_and_m_is_no_million():
    fleet, warnings = reading(log().rename(columns={"Cost": "O&M (€)"}), **DATES, cost="O&M (€)")
    assert (fleet.currency, warnings) == ("€", "")


def test_a_workbook_whose_cells_name_no_real_style_is_still_read():
    rows, spoilt = log()[["Machine", "Date"]].astype(str).to_numpy().tolist(), io.BytesIO()
    with zipfile.ZipFile(workbook(rows)) as book, zipfile.ZipFile(spoilt, "w") as copy:
        for name in book.namelist():
            copy.writestr(name, book.read(name).replace(b'<c r="A', b'<c s="9" r="A'))
    assert is_whole(reading(io.BytesIO(spoilt.getvalue()), **DATES)[0])
