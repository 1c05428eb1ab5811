"""Columns that could change the answer, the options that settle them, and saved settings."""

import json
import string

import numpy as np
import pandas as pd
import pytest
from reading.advice import attempt, follow
from reading.logs import file, histories, read, refusal
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app

START, LENGTH = pd.Timestamp("2020-01-01"), 1400
DATED = {"in_service": "2020-01-01", "as_of": str((START + pd.Timedelta(days=LENGTH)).date())}


def word(rng, size):
    return "".join(rng.choice(list(string.ascii_uppercase), size))


def clean_log(rng):
    """A row for each failure, in order, with the unit's age in days."""
    sizes = rng.integers(3, 10, rng.integers(4, 12))
    ages = [np.sort(rng.choice(np.arange(1, LENGTH), size, replace=False)) for size in sizes]
    units = np.repeat([f"U{i}" for i in range(len(sizes))], sizes)
    return pd.DataFrame({"unit": units, "age": np.concatenate(ages)})


def dates(days):
    return (START + pd.to_timedelta(days, "D")).astype("datetime64[s]")


def in_a_layout(log, rng, ends=None):
    """As a dated log, as ages with one end, or in the tidy layout. With its options."""
    if (layout := rng.integers(3)) == 0:
        return log.assign(age=dates(log.age)).rename(columns={"age": "date"}), DATED
    if layout == 1:
        return log, {"end": LENGTH}
    ends = log[["unit"]].drop_duplicates() if ends is None else ends
    rows = pd.concat([log.assign(event="failure"), ends.assign(age=LENGTH, event="end")])
    return rows.rename(columns={"age": "time"}).reset_index(drop=True), {}


def with_codes(log, name, rng):
    spellings = [[word(rng, 3) for _ in range(4)], [10, 20, 30, 40], [0, 1], ["Y", "N"], ["", "x"]]
    codes = spellings[rng.integers(len(spellings))][: rng.integers(2, 5)]
    return in_a_layout(log.assign(**{name: rng.choice(codes, len(log))}), rng)


def with_counts(log, name, rng):
    return in_a_layout(log.assign(**{name: 1 + rng.poisson(rng.uniform(0.5, 3), len(log))}), rng)


def with_a_second_key(log, name, rng):
    number, places = log.unit.str[1:].astype(int), np.array([word(rng, 4), word(rng, 5)])
    log = log.assign(unit=(number // 2).astype(str), **{name: places[number % 2]})
    return in_a_layout(log, rng, log[["unit", name]].drop_duplicates())


def with_an_end_of_service(log, name, rng):
    register = pd.DataFrame({"unit": log.unit.unique()})
    left = np.where(register.index % 2, np.nan, rng.integers(300, 1000, len(register)))
    log = log[~(log.age > log.unit.map(dict(zip(register.unit, left, strict=True))))]
    register[name] = dates(pd.Series(left))
    return pd.DataFrame({"unit": log.unit, "date": dates(log.age)}), DATED | {"register": register}


def with_a_reset_meter(log, name, rng):
    later = (log.unit == "U0") & (log.index > 1)
    log = log.assign(**{name: dates(log.age)}, age=log.age - later * (log.age[2] - 0.5))
    return log, {"end": LENGTH}


KINDS = [with_codes, with_counts, with_a_second_key, with_an_end_of_service, with_a_reset_meter]


@pytest.mark.slow
@pytest.mark.parametrize("add", KINDS)
def test_an_unexplained_column_is_never_passed_over_in_silence(add):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        name = f"Z{word(rng, 5)}"
        source, options = add(clean_log(rng), name, rng)
        text = attempt(source, options)[1]
        assert f"'{name}'" in text, (seed, text, source.head())
        if add is not with_a_second_key:  # its user can say that it does not matter
            assert f"'{name}'" not in attempt(source, options | {"ignore": name})[1]


def test_a_clean_log_is_not_nagged():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        log = clean_log(rng)
        log["cause"] = rng.choice(["seal", "bearing", "test rig"], len(log))
        log["cost"], log["downtime_hours"] = rng.integers(1, 9, (2, len(log))) * [[100], [1]]
        log["Work order"] = [f"WO-{i}" for i in rng.permutation(len(log))]
        log["Failure no"] = log.groupby("unit").cumcount() + 1
        log["site"] = np.where(log.unit < "U2", "north", "south")
        fleet, text, _ = attempt(*in_a_layout(log, rng))
        assert fleet.n_failures == len(log)
        assert not text or text.startswith("Warning: Every unit here has failed")


def test_a_warning_reaches_the_report_through_a_saved_fit(tmp_path):
    rng = np.random.default_rng(0)
    log = clean_log(rng)
    with pytest.warns(br.BayesRepairWarning, match="'Disposition' holds"):
        fleet = br.read(log.assign(Disposition=rng.choice(["K", "Q"], len(log))), end=LENGTH)
    br.fit(fleet, br.Model(br.Minimal()), progress=False).save(tmp_path / "fit.nc")
    page = br.report(br.load(tmp_path / "fit.nc"), tmp_path / "page.html").read_text()
    assert "Disposition" in page.split("Before you rely on it")[1].split("The forecast")[0]


ORDERS = (
    "Asset,Age,Kind,Status,Site,Job|A,10,seal,done,N,J1|A,11,motor,done,N,J1|A,50,seal,,N,J2"
    '|B,20,"belt, fan",done,S,J3|C,30,seal,open,S,J4'
)


def failures(**options):
    fleet = read(ORDERS, end=99, event="none", **{"ignore": "Job"} | options)
    return {unit: history[1] for unit, history in histories(fleet).items()}


def test_where_keeps_rows_and_leaves_their_units():
    assert failures(where={"Status": "done", "kind": "SEAL"}) == {"A": [10], "B": [], "C": []}
    assert failures(where=["Status=done", "Kind=belt, fan,motor"]) == {
        "A": [11],
        "B": [20],
        "C": [],
    }
    assert failures(where={"Status": [None, "open"]}) == failures(where="Status!=done")
    assert failures(where="Status=(blank)") == {"A": [50], "B": [], "C": []}


def test_where_on_a_unit_s_own_column_keeps_whole_units_and_names_the_rest():
    fleet = read(ORDERS, end=99, event="none", merge="Job", where={"Site": "S"})
    assert fleet.units.tolist() == ["B", "C"]
    assert "Left out (its unit has another 'Site'): unit 'A'." in fleet.notes
    register = pd.DataFrame({"Asset": [*"ABCD"], "Make": [*"xyxx"]})
    assert list(failures(register=register, where={"Make": "x"})) == ["A", "C", "D"]


def test_where_keeps_the_end_rows_and_passes_over_bad_rows_that_it_drops():
    text = (
        "unit,time,event,cause|A,5,failure,seal|A,oops,failure,belt|,7,what,belt|A,9,end,|B,4,end,"
    )
    assert histories(read(text, where={"cause": "seal"})) == {"A": (0, [5], 9), "B": (0, [], 4)}


def test_a_mistake_in_where_is_named():
    assert "keeps no row" in refusal(ORDERS, where={"Status": "DNE"})
    assert "names the column 'State'" in refusal(ORDERS, where={"State": "done"})
    assert "must be pairs" in refusal(ORDERS, where="done")


def test_merging():
    assert failures(merge="Job")["A"] == failures(merge=1)["A"] == [10, 50]
    assert failures(merge=0.5)["A"] == [10, 11, 50]
    text = "unit,date|A,2024-01-05 08:00|A,2024-01-05 11:00|A,2024-01-05 18:00"
    assert read(text, in_service="2024-01-01", as_of="2024-02-01", merge="4 hours").n_failures == 2


def test_blank_is_a_code():
    text = "unit,age,flag|A,5,|A,7,|A,9,X|B,4,X"
    for codes in (
        {"": "failure", "X": "end"},
        {None: "failure", "X": "end"},
        "(blank)=failure,X=end",
    ):
        assert histories(read(text, event="flag", codes=codes)) == {
            "A": (0, [5, 7], 9),
            "B": (0, [], 4),
        }


def test_a_unit_whose_rows_are_all_ignored_does_not_vanish():
    text = "unit,age,event|A,5,CM|A,9,PM|B,4,PM"
    assert "unit B has no end" in refusal(text, codes="PM=ignore", end="last-failure")
    fleet = read(text, codes="PM=ignore", end="last-row")
    assert histories(fleet) == {"A": (0, [5], 9), "B": (0, [], 4)}
    text = "unit,installed,date,event|A,2024-01-01,2024-01-06,CM|B,2024-01-03,2024-01-05,PM"
    assert histories(read(text, codes="PM=ignore", as_of="2024-01-11"))["B"] == (0, [], 8)


def test_unknown_ages_invent_no_date():
    log = pd.DataFrame({"unit": [*"AAB"], "date": ["2024-01-05", "2024-02-01", "2024-01-20"]})
    fleet, typed = follow(log)
    assert typed == ["--in-service", "unknown", "--since", "2024-01-05", "--as-of", "2024-02-01"]
    assert fleet.in_service.isna().all()
    assert not read(fleet.to_frame()).internal.ages_known
    each = read(log, in_service="unknown", since="first-row", as_of="2024-02-04")
    assert histories(each) == {"A": (0, [27], 30), "B": (0, [], 15)}


def test_a_row_for_each_unit():
    text = "Pump,Installed,Repair date 1,Repair date 2|A,2024-01-01,2024-01-05,2024-01-09"
    text += "|B,2024-01-03,,"
    assert histories(read(text, as_of="2024-01-11")) == {"A": (0, [4, 8], 10), "B": (0, [], 8)}
    assert histories(read("id,TBF1,TBF2|A,5,2|B,3,", end=9)) == {
        "A": (0, [5, 7], 9),
        "B": (0, [3], 9),
    }
    for time in (["first", "second"], "*s*"):
        fleet = read("unit,first,second|A,5,7|B,3,", time=time, end=9, gaps=False)
        assert histories(fleet) == {"A": (0, [5, 7], 9), "B": (0, [3], 9)}


def test_a_second_key_in_the_register_is_offered():
    register = pd.DataFrame({"unit": [*"AAB"], "Org": [*"xyx"]})
    log = pd.DataFrame({"unit": [*"AA"], "Org": [*"xy"], "age": [5, 7]})
    assert follow(log, {"register": register, "end": 9})[0].units.tolist() == ["A/x", "A/y", "B/x"]


def inspect(*arguments, typed=None):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments)], input=typed)


@pytest.fixture
def export(tmp_path):
    (tmp_path / "units.csv").write_text("Asset,Installed\nA,2024-01-01\nB,2024-01-01\n")
    (tmp_path / "may.csv").write_text("Asset,Date,Status\nA,13/05/2024,DONE\nB,14/05/2024,VOID\n")
    (tmp_path / "june.csv").write_text("Asset,Date,Status\nA,03/05/2024,DONE\nB,04/06/2024,DONE\n")
    return tmp_path


def test_settings_serve_for_the_next_export(export, monkeypatch):
    given = ["--register", export / "units.csv", "--as-of", "2024-05-31", "--where", "Status!=VOID"]
    assert inspect(export / "may.csv", *given, "--write-settings", export / "s.toml").exit_code == 0
    assert 'register = "units.csv"' in (export / "s.toml").read_text()
    monkeypatch.chdir(export.parent)
    assert read(export / "may.csv", settings=export / "s.toml").n_failures == 1
    # The order of day and month is kept, and last month's as-of date is not taken in silence.
    assert "as_of='2024-06-04'" in refusal(export / "june.csv", settings=export / "s.toml")
    ran = inspect(
        export / "june.csv", "--settings", export / "s.toml", "--as-of", "2024-06-30", "--json"
    )
    assert json.loads(ran.stdout)["failures"] == 2


@pytest.mark.parametrize(("text", "words"), [("untis = 3", "'untis'"), ("unit = ", "Cannot read")])
def test_bad_settings_are_named(export, text, words):
    (export / "s.toml").write_text(text)
    assert words in refusal(export / "may.csv", settings=export / "s.toml")


def test_questions_are_put_directly(export):
    ran = inspect(
        export / "may.csv", "--ask", "--event", "none", typed="2\n2024-01-01\n1 2024-05-31\n1\n\n"
    )
    assert ran.exit_code == 0, ran.output
    assert "--in-service 2024-01-01 --as-of 2024-05-31 --where 'Status!=VOID'" in ran.stderr
    assert "Fleet: 2 units, 1 failure" in ran.stdout
    assert inspect(export / "may.csv", "--ask", typed="\n").exit_code == 2


def marked(name, marks, others=""):
    """Sixty failures, of which every fourth is none, and a column that says so."""
    log = pd.DataFrame(
        {"Asset": np.arange(60) % 5, "Date": dates(pd.Series(20 * np.arange(60) + 5))}
    )
    cells = [(others if i % 4 else marks).format(i) for i in range(60)]
    return log.assign(**{name: cells})


@pytest.mark.parametrize(
    "log",
    [
        marked("System status", "DLFL", "TECO"),
        marked("Cancelled date", "2021-03-01"),
        marked("PMNUM", "PM-1{}"),
        marked("Description", "Monthly PM route {}", "Leak at pump {}, 3 rpm"),
        marked("Art", "Wartung", "Störung"),
    ],
)
def test_other_marks_of_a_row_that_is_no_failure(log):
    assert follow(log, DATED, heeds=["where"])[0].n_failures == 45


def test_the_lines_of_a_job_under_any_name():
    log = marked("Beleg", "7{}", "7{}")
    lines = log.iloc[::4].assign(Date=lambda x: x.Date + pd.Timedelta(days=1))
    assert follow(pd.concat([log, lines]), DATED, heeds=["merge"])[0].n_failures == 60


def test_dates_of_eight_figures_under_any_name():
    text = "EQUNR,AUSVN|P1,20230210|P1,20230301"
    assert histories(read(text, in_service="2023-02-01", as_of="2023-03-03")) == {
        "P1": (0, [9, 28], 30)
    }


def test_the_date_of_a_status_retires_only_the_units_that_have_left():
    register = pd.DataFrame({"Asset": [0, 1, 2, 3, 4, 5], "Installed": "2020-01-01"})
    register["STATUS"] = ["OPERATING"] * 5 + ["DECOMMISSIONED"]
    register["STATUSDATE"] = ["2020-01-01"] * 5 + ["2020-04-10"]
    options = {"register": register, "as_of": DATED["as_of"]}
    fleet, _ = follow(marked("x", "")[["Asset", "Date"]], options, heeds=["retired"])
    assert fleet.internal.end.tolist() == [LENGTH] * 5 + [100]


def test_a_flag_beside_ages_is_offered_as_the_event():
    text = "unit,age,found|A,100,0|A,200,1|A,300,0|A,400,1|A,500,0|B,100,0|B,200,0"
    fleet, _ = follow(pd.read_csv(file(text)))
    assert histories(fleet) == {"A": (0, [200, 400], 500), "B": (0, [], 200)}


def test_a_stray_row_does_not_set_the_suggested_dates():
    days = pd.Series([0, *range(500, 700), 1400])
    typed = follow(pd.DataFrame({"unit": days.index % 4, "date": dates(days)}))[1]
    assert typed[2:] == ["--since", "2021-05-15", "--as-of", "2021-11-30"]
