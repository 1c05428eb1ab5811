"""The same few made-up failures, as plants in many countries would write them down."""

import io
import warnings
from pathlib import Path

import pytest
from reading.logs import read

import bayesrepair as br
from bayesrepair.reading.questions import Unanswered
from bayesrepair.reading.steps import reading_of

LOGS = Path(__file__).with_name("examples") / "plants"
DATES = {"in_service": "unknown", "since": "2024-01-01", "as_of": "2024-04-30"}


def after_one_stop(name, **options):
    """The fleet that the likeliest answers give, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fleet = br.read(LOGS / f"{name}.csv", **options)
        except Unanswered as stop:
            fleet = br.read(LOGS / f"{name}.csv", **options | stop.answers)
    return fleet, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            (name, {})
            for name in ("sap_en", "dur_two", "ymd_de", "state_pt", "state_de", "state_alarm")
        ),
        ("dur_mn", {"downtime": "Durée arrêt (mn)"}),
        ("dur_sec", {"downtime": "downtime_s"}),
        ("dur_bare", {"downtime": "Downtime"}),
        ("state_01", {"restored": "is_running"}),
        ("split_dur_pt", {"restored": "Duração (min)"}),
        ("clock_fr", {"time": "Date + Heure début", "restored": "Heure fin"}),
    ],
)
def test_twelve_outages_of_three_units(name, options):
    fleet, _ = after_one_stop(name, **DATES, **options)
    assert (fleet.n_units, fleet.n_failures) == (3, 12)
    assert fleet.to_frame()["downtime_hours"].sum() == pytest.approx(25.25)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("dur_id", {"downtime": "Downtime (menit)"}, "large for hours"),
        ("split_dur_pt", {}, "restored='Duração (min)'"),
    ],
)
def test_a_downtime_that_may_be_misread_is_warned_of(name, options, words):
    assert words in after_one_stop(name, **DATES, **options)[1]


@pytest.mark.parametrize(
    ("name", "units"),
    [*((f"spell_{x}", 2) for x in ("es", "de", "pt", "zh")), ("one_fr", 1), ("ymd_en", 3)],
)
def test_the_units_are_those_of_the_plant(name, units):
    fleet, _ = after_one_stop(name, **DATES)
    assert (fleet.n_units, fleet.n_failures) == (units, 12)


@pytest.mark.parametrize(("name", "cost"), [("money_clp", 2_785_000), ("money_ch", 15_812.45)])
def test_money_as_it_is_written_there(name, cost):
    assert after_one_stop(name, **DATES)[0].to_frame()["cost"].sum() == pytest.approx(cost)


@pytest.mark.parametrize("name", ["ship_en", "ship_fr", "ship_de", "ship_it", "coh_de"])
def test_the_returns_are_the_count_and_not_the_shipments(name):
    fleet, warned = after_one_stop(name)
    assert fleet.n_failures == 28
    if name == "ship_it":
        assert "shipped='Spediti'" in warned
    else:
        assert fleet.internal.members.sum() == (200 if name == "coh_de" else 1000)


@pytest.mark.parametrize("name", ["grow_en", "grow_de"])
def test_a_growth_test_is_one_system(name):
    fleet, _ = after_one_stop(name)
    assert (fleet.n_units, fleet.n_failures, fleet.internal.end[0]) == (1, 10, 1141)


def test_an_answer_that_only_the_user_knows_is_refused_by_name():
    with pytest.raises(br.BayesRepairError, match=r"Only you can know .*end"):
        br.read(LOGS / "grow_en.csv", end=...)


def written(text, **options):
    return read(io.BytesIO(text.encode()), **DATES, **options)


@pytest.mark.parametrize("label", ["{} Total", "Total {}", "{} Ergebnis"])
def test_subtotals_are_no_units(label):
    rows = [
        f"P{i},2024-0{i}-05,10\nP{i},2024-0{i}-20,20\n{label.format(f'P{i}')},,30" for i in (1, 2)
    ]
    fleet = written("\n".join(["Asset,Date,Cost", *rows, "Total Station,,"]))
    assert fleet.units.tolist() == ["P1", "P2", "Total Station"]
    assert fleet.set_aside["reason"].tolist() == ["a row of totals"] * 2


def test_words_for_an_unknown_unit_whole_euros_and_minutes_with_seconds():
    text = "Anlage;Datum;Kosten;Stopp (mm:ss)\nK1;15.01.2024;1.290,- €;12:30\n"
    text += "k.A.;17.01.2024;5 €;01:00"
    fleet = written(text, skip_bad_rows=True, downtime="Stopp (mm:ss)", decimal=",")
    totals = fleet.to_frame()[["cost", "downtime_hours"]].sum().tolist()
    assert (fleet.n_units, totals) == (1, pytest.approx([1290, 12.5 / 60]))


def test_a_jobs_downtime_on_each_of_its_lines_is_warned_of():
    rows = [f"J{i},P1,2024-0{i}-05,{i},{cost}" for i in (1, 2, 3) for cost in (10, 25)]
    notes = written("\n".join(["Job,Asset,Date,Downtime (h),Cost", *rows]), merge="Job").notes
    assert sum("repeat their first one's downtime" in note for note in notes) == 1
    assert not any("first one's cost" in note for note in notes)


def test_only_money_that_was_paid_is_offered_as_the_cost():
    rows = [f"P1,2024-0{i}-05,{100 * i},${90 * i}.50,{4000 + i}" for i in (1, 2, 3)]
    fleet = written("\n".join(["Asset,Date,Estimated Cost,Amount,Cost Center", *rows]))
    assert any(note.endswith("as in cost=['Amount'].") for note in fleet.notes)


def repairs_under_time(times):
    rows = (f"2024-02-{day + 1:02},{'AB'[day % 2]},{time}" for day, time in enumerate(times))
    return io.StringIO("\n".join(["Date,Machine,Time", *rows]))


@pytest.mark.parametrize(("longest", "hours"), [("6:00", 15.25), ("30:00", 39.25)])
def test_durations_under_the_heading_time_do_not_pass_as_times_of_day(longest, hours):
    times = ["1:30", "0:45", "2:30", "3:10", "0:20", longest, "1:00"]
    try:
        question = reading_of(repairs_under_time(times), DATES).doubts[0]
    except Unanswered as stop:
        question = stop.questions[0]
    fleet = read(repairs_under_time(times), **DATES, **question.choices[0].options)
    assert fleet.to_frame()["downtime_hours"].sum() == pytest.approx(hours)


def test_times_round_the_clock_are_not_doubted():
    doubts = reading_of(repairs_under_time([f"{hour}:30" for hour in range(24)]), DATES).doubts
    assert not any("time of day" in doubt.evidence for doubt in doubts)


def test_minutes_that_only_repeat_rounded_hours_are_not_added():
    log = {"Date": ["2024-02-01", "2024-02-09", "2024-03-01"], "Machine": "A"}
    log |= {"Downtime hours": [1, 0, 1], "Downtime minutes": [50, 10, 45]}
    assert read(log, **DATES).to_frame()["downtime_hours"].sum() == 2


@pytest.mark.parametrize("downtime", ["Lost (minutes)", "Lost hours + Lost minutes"])
def test_outages_that_overlap_are_found_however_the_downtime_is_given(downtime):
    starts = [f"2024-02-0{day} {hour}:00" for day in (1, 3, 5) for hour in (10, 11)]
    log = {"Date": starts, "Machine": "A"}
    log |= {"Lost": 90} if "(" in downtime else {"Lost hours": 1, "Lost minutes": 30}
    with pytest.raises(Unanswered) as stop:
        read(log, **DATES, downtime=downtime)
    fleet = read(log, **DATES, downtime=downtime, **stop.value.answers)
    assert fleet.to_frame()["downtime_hours"].dropna().tolist() == pytest.approx([2.5] * 3)
