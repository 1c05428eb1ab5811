"""Small logs that were once misread or refused, each with its right result."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reading.advice import attempt, follow
from reading.logs import histories, read
from typer.testing import CliRunner

from bayesrepair.cli.app import app
from bayesrepair.reading.questions import Unanswered

EXAMPLES = Path(__file__).with_name("examples")
DATES = {"in_service": "unknown", "since": "2024-01-01", "as_of": "2024-04-29"}


def example(name, **options):
    return read(EXAMPLES / f"{name}.csv", **options)


def total(fleet, column):
    return fleet.to_frame()[column].sum()


def stop_of(source, **options):
    with pytest.raises(Unanswered) as caught:
        read(source, **options)
    return caught.value


def test_rows_that_follow_on_or_overlap_are_one_outage():
    fleet = example("shift_split_outage", time="Failure start", **DATES)
    assert (fleet.n_failures, total(fleet, "downtime_hours")) == (4, pytest.approx(24))
    fleet = example("overlapping_downtime", **DATES | {"as_of": "2024-01-10"})
    assert (fleet.n_failures, total(fleet, "downtime_hours")) == (3, pytest.approx(156))


def test_overlapping_downtimes_with_no_time_of_restoration_are_asked_about():
    log = pd.read_csv(EXAMPLES / "overlapping_downtime.csv").drop(columns="Restored")
    fleet, typed = follow(log, DATES)
    assert typed == ["--restored", "Downtime (hours)"]
    assert (fleet.n_failures, total(fleet, "downtime_hours")) == (3, pytest.approx(156))


@pytest.mark.parametrize("states", [("Running", "Down"), ("in Betrieb", "Störung")])
def test_repeated_states_are_one_outage_and_the_last_runs_to_the_end(states):
    hours, down = [0, 10, 12, 15, 20, 30, 31, 40], [0, 1, 1, 0, 0, 1, 0, 1]
    log = {"Machine": "M", "Timestamp": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")}
    log = pd.DataFrame(log | {"Zustand": np.take(states, down)})
    fleet = read(log, in_service="2024-01-01", as_of="2024-01-02", time_unit="hours")
    assert histories(fleet) == {"M": (0, [10, 30, 40], 48)}
    assert fleet.to_frame()["downtime_hours"].dropna().tolist() == [5, 1, 8]


def test_an_outage_may_end_at_a_time_of_day_or_be_open():
    text = "Asset,Date,Time,Back|A,2024-01-05,22:00,01:30|A,2024-02-05,08:00,"
    hours = read(text, restored="Back", **DATES).to_frame()["downtime_hours"]
    np.testing.assert_allclose(hours, [3.5, np.nan, np.nan])


def test_shipments_add_up_to_the_units_at_risk():
    fleet = example("ships_and_returns", unit="none", count="Returns")
    assert (fleet.internal.members.sum(), fleet.internal.watched.sum()) == (830, 3950)


@pytest.mark.parametrize(
    "options", [{}, {"time": "Downtime Started", "downtime": "Downtime Duration"}]
)
def test_a_failure_is_dated_by_its_start_and_its_downtime_has_the_unit_beside_it(options):
    fleet = example("downtime_minutes", **options, **DATES)
    assert (fleet.internal.ages[0], total(fleet, "downtime_hours")) == pytest.approx((25 / 6, 3))


def test_two_dates_show_the_unit_of_a_downtime():
    log = pd.read_csv(EXAMPLES / "downtime_minutes.csv").drop(columns=["UOM", "Reported On"])
    log.columns = ["Asset", "Date", "Fixed", "Lost"]
    assert total(read(log, downtime="Lost", **DATES), "downtime_hours") == pytest.approx(3)


def test_the_date_of_a_report_is_not_taken_in_silence_beside_an_earlier_one():
    log = pd.read_csv(EXAMPLES / "downtime_minutes.csv")[
        ["Asset", "Downtime Started", "Reported On"]
    ]
    stop = stop_of(log.rename(columns={"Downtime Started": "Alku"}), **DATES)
    assert stop.answers == {"time": "Alku"}


@pytest.mark.parametrize("names", ["Year Month Day", "Jahr Monat Tag", "Vuosi Kuukausi Päivä"])
def test_a_date_in_three_columns(names):
    log = pd.read_csv(EXAMPLES / "year_month_day.csv").set_axis(["Machine", *names.split()], axis=1)
    fleet, _ = follow(log, {"in_service": "2024-01-01", "as_of": "2025-03-31", "gaps": False})
    assert histories(fleet) == {"A": (0, [19, 154, 318], 455), "B": (0, [68, 270, 401], 455)}


def test_spellings_of_one_unit():
    stop = stop_of(EXAMPLES / "spellings.csv", **DATES)
    fleet = example("spellings", **DATES, **stop.answers)
    assert fleet.units.tolist() == ["PRESS 04", "PRESS 01"]
    assert fleet.set_aside["reason"].tolist() == ["no unit"] * 2
    text = "Asset,Date|P-07,2024-01-05|P7,2024-02-05|1-12,2024-01-09|11-2,2024-01-19"
    assert follow(read_text(text), DATES)[0].units.tolist() == ["P-07", "1-12", "11-2"]
    assert read(text, spellings="keep", **DATES).n_units == 4


def read_text(text):
    rows = [line.split(",") for line in text.split("|")]
    return pd.DataFrame(rows[1:], columns=rows[0])


def test_a_time_of_day_is_no_job_number():
    fleet, typed = follow(EXAMPLES / "merge_on_clock.csv", DATES, heeds=["merge"])
    assert (fleet.n_failures, typed) == (30, ["--merge", "0"])


@pytest.mark.parametrize(
    ("name", "options"),
    [("growth_fn_if_ft", {"time": "FT"}), ("one_pump", {}), ("burn_in_table", {})],
)
def test_only_one_system_is_offered_where_no_column_could_name_units(name, options):
    source = EXAMPLES / f"{name}.csv"
    fleet, text, questions = attempt(source, options)
    offered = [x.options["unit"] for q in questions for x in q.choices if "unit" in x.options]
    assert offered == ["none"] or (fleet is not None and fleet.n_units == 1), text


def test_a_number_that_never_repeats_is_not_taken_for_the_units():
    days = pd.date_range("2024-01-02", periods=43, freq="2D")
    assert stop_of(pd.DataFrame({"ID": range(43), "Date": days}), **DATES).answers == {
        "unit": "none"
    }


def test_one_stop_ends_with_a_command_that_works():
    ran = CliRunner().invoke(app, ["inspect", str(EXAMPLES / "one_pump.csv")])
    assert (ran.exit_code, "There are 4 questions" in ran.stderr) == (2, True)
    again = CliRunner().invoke(app, shlex.split(ran.stderr.splitlines()[-1])[1:])
    assert "Fleet: 1 unit, 3 failures" in again.stdout


def test_amounts_with_units_and_a_currency():
    fleet = example("amounts_with_units", downtime="Downtime", **DATES)
    assert (total(fleet, "downtime_hours"), total(fleet, "cost")) == (26.25, 4580.5)
    assert fleet.currency == "R$"
    cells = ["1h 30m", "90 min", "1:30", "1h30", "0.0625 days", "1,5 Std."]
    log = pd.DataFrame({"unit": "A", "age": range(1, 7), "Downtime": cells})
    assert read(log, end=9).to_frame()["downtime_hours"].dropna().tolist() == [1.5] * 6


def test_a_free_repair_in_a_dated_log_is_a_failure():
    assert example("asset_repairs", **DATES).n_failures == 4


def test_one_row_with_a_count_is_a_total():
    records = example("one_failure").internal
    assert (records.grouped, records.n_failures, records.end[0]) == (True, 1, 250_000)


@pytest.mark.parametrize(
    ("name", "as_of"), [("shift_number", "2024-04-29"), ("bursts_end_nag", "2024-01-31")]
)
def test_what_could_change_no_answer_brings_no_warning(name, as_of):
    assert attempt(EXAMPLES / f"{name}.csv", DATES | {"as_of": as_of})[1] == ""


@pytest.mark.parametrize("heading", ["Type (a=b)", "Work\ntype"])
@pytest.mark.parametrize("code", ["PM, a, b, c, d, e, f, g", "PM=yes", "PM\nroute"])
def test_an_advised_condition_works_as_it_is_printed(heading, code, tmp_path):
    days = pd.date_range("2024-01-02", periods=12, freq="9D")
    log = pd.DataFrame(
        {"Asset": [*"AB"] * 6, "Date": days, heading: ["Leak", "Leak", "Planned " + code] * 4}
    )
    log.to_csv(path := tmp_path / "log.csv", index=False)
    flags = [word for name, x in DATES.items() for word in (f"--{name.replace('_', '-')}", x)]
    ran = CliRunner().invoke(app, ["inspect", str(path), *flags])
    again = CliRunner().invoke(app, shlex.split(ran.stderr.splitlines()[-1])[1:])
    assert "2 units, 8 failures" in again.stdout


@pytest.mark.parametrize(
    "text",
    [
        "Equipo;Fecha de falla;Tipo;Costo;Horas de parada|B1;15 de enero de 2024;Correctivo;10,5;2"
        "|B1;20 de febrero de 2024;Preventivo;3;",
        "Máquina;Data da ocorrência;Tipo;Custo;Tempo parado (min)|B1;15/01/2024;Corretiva;10,5;120"
        "|B1;20/02/2024;Preventiva;3;",
        "Équipement;Date de panne;Nature;Coût;Durée d'arrêt (h)|B1;15 janv. 2024;Curatif;10,5;2"
        "|B1;20 févr. 2024;Préventif;3;",
        "Anlagen-Nr.;Ausfalldatum;Art;Kosten;Ausfallzeit (Std)|B1;15.01.2024;Störung;10,5;2"
        "|B1;20.02.2024;Wartung;3;",
    ],
)
def test_four_other_languages_need_no_option_for_their_columns(text):
    fleet = read(text, **DATES)
    first = fleet.to_frame().iloc[0]
    assert histories(fleet) == {"B1": (0, [14], 119)}
    assert (first["cost"], first["downtime_hours"], len(fleet.internal.pms)) == (10.5, 2, 1)


def test_a_start_and_an_end_beside_the_date_show_an_outage_split_by_shifts():
    rows = [
        ("2024-01-03", "M1", "20:00", "22:00"),
        ("2024-01-03", "M1", "22:00", "01:00"),
        ("2024-02-14", "M2", "10:00", "10:45"),
        ("2024-03-25", "M1", "08:00", "12:00"),
        ("2024-03-25", "M1", "12:00", "14:00"),
    ]
    log = pd.DataFrame(rows, columns=["Date", "Machine", "Alku", "Loppu"])
    for table in log, log[["Date", "Machine", "Loppu", "Alku"]]:
        answers = stop_of(table, **DATES).answers
        assert answers == {"time": "Date + Alku", "restored": "Loppu"}
        fleet = read(table, **DATES, **answers)
        assert (fleet.n_failures, total(fleet, "downtime_hours")) == (3, pytest.approx(11.75))


def test_the_date_of_the_next_failure_does_not_stop_the_reading():
    times = pd.Series(pd.date_range("2024-01-05 08:00", periods=7, freq="250h"))
    log = pd.DataFrame({"Asset": "A", "Failure date": times, "Following": times.shift(-1)})
    assert read(log, **DATES).n_failures == 7


def test_a_date_of_retirement_does_not_stand_for_the_end_of_the_log():
    log = pd.DataFrame({"Asset": ["A", "B"], "Date": ["2024-02-01", "2024-03-01"]})
    units = {"Asset": ["A", "B"], "Installed": "2024-01-01", "Retired": ["2024-02-20", ""]}
    assert stop_of(log, register=pd.DataFrame(units)).answers == {"as_of": "2024-03-01"}


def test_a_word_for_no_value_names_no_unit_in_an_export():
    days = pd.date_range("2024-01-05", periods=4, freq="20D")
    log = pd.DataFrame({"Asset": ["A", "n/a", "B", "Unknown"], "Date": days})
    assert read(log, **DATES, skip_bad_rows=True).units.tolist() == ["A", "B"]
    assert read({"NULL": [1.0], "NaN": [2.0]}, end=5).n_units == 2
